/* Delimited text (RFC 4180 and what spreadsheets make of it). Does no I/O but report. */
#ifndef LOSTD_TABLE_CSV_H
#define LOSTD_TABLE_CSV_H

#include "rows.h"

/* Finds the encoding (unless given), the separator and the header. */
void csv_read(struct str bytes, const char *encoding, const struct row_sink *sink,
              struct problems *problems);

/* Where the header is in the start of a text, from 1; or 0 if that is no table. */
int64_t csv_header_line(struct str start, const char *encoding, const struct row_sink *sink);

#endif
