/* Delimited text (RFC 4180 and what spreadsheets make of it). Does no I/O but report. */
#ifndef LOSTD_TABLE_CSV_H
#define LOSTD_TABLE_CSV_H

#include "rows.h"

/* Finds the encoding (unless given), the separator and the header. */
void csv_read(struct str bytes, const char *encoding, const struct row_sink *sink,
              struct problems *problems);

#endif
