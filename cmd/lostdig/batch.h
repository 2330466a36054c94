/* --batch: asks about every row of a table, and writes the table again with the answers. */
#ifndef LOSTD_LOSTDIG_BATCH_H
#define LOSTD_LOSTDIG_BATCH_H

#include "dig.h"

enum dig_status batch_run(struct dig *dig);

/* batch_csv.c. A line is the input's cells, and then one of the three endings. */
void batch_write_cell(struct buf *out, const char *text);
void batch_write_headings(struct buf *out, bool validate);
void batch_write_failure(struct buf *out, bool validate, const char *cause);
/* `elements` are those of the row's civic address. */
void batch_write_response(struct buf *out, bool validate, uint64_t elements,
                          const struct lost_response *response);
/* Whether the response leaves the column of errors empty. */
bool batch_is_routed(const struct lost_response *response);

#endif
