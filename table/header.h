/* A spreadsheet as people keep it: finds the header under any title, and passes on the rows. */
#ifndef LOSTD_TABLE_HEADER_H
#define LOSTD_TABLE_HEADER_H

#include "rows.h"

/* Set the first three members and zero the rest. */
struct table {
    const struct row_sink *sink;
    struct problems *problems;
    struct layer layer;
    const char *const *faults; /* of the next row, as in struct row */

    struct arena arena;
    const char **values;
    const char *first_row;
    size_t rows_above;
    bool has_header, begun, told_short;
};

/*
 * Takes the row at which the report points. `unfinished` says that no line break followed it.
 * Returns false when no more rows are wanted.
 */
bool table_add(struct table *table, const char *const *cells, size_t count, bool unfinished);
/* In place of table_add, for a row that cannot be read. */
bool table_refuse(struct table *table, const char *const *cells, size_t count, const char *why);
/* Reports a missing header, and frees the table. */
void table_end(struct table *table);

#endif
