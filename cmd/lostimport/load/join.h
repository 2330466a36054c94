/* --join: adding the columns of a table, such as one of URIs, to the rows that have its keys. */
#ifndef LOSTIMPORT_LOAD_JOIN_H
#define LOSTIMPORT_LOAD_JOIN_H

#include "job_options.h"

/* Reads the whole table. NULL after an error. */
struct join *join_new(const struct options *options, struct problems *problems);
/* Tells of a table that no layer could use, and of its rows that nothing named. NULL is allowed. */
void join_end(struct join *join, bool complete);

/* How many of the cells could be the key. */
size_t join_rate_header(const struct join *join, const char *const *cells, size_t count);
/*
 * The layer with the table's columns after its own, which lives in the arena; or the layer itself
 * if the join is not for it. NULL after an error.
 */
const struct layer *join_layer(struct join *join, struct arena *arena, const struct layer *layer);
/* Whether the column of the joined layer is a key. */
bool join_is_key(const struct join *join, size_t column);
/* Calls `take` with the row joined to each of its partners. Reports a row that has none. */
void join_row(struct join *join, const struct row *row,
              void (*take)(void *context, const struct row *row), void *context);

#endif
