/* Holds lines back, so that one mistake in every row prints a few lines and a count. */
#ifndef LOSTD_TABLE_GROUPING_H
#define LOSTD_TABLE_GROUPING_H

#include <lostd/base.h>

#include <stdio.h>

/* Zero-initialise it. */
struct grouping {
    struct arena arena;
    struct line_group *groups;
    size_t count;
};

/*
 * Lines are of one kind if they have one `severity` and one `format`, which are compared by
 * address and borrowed. `message` is the formatted text, which follows `where` in the line.
 */
void grouping_add(struct grouping *grouping, const char *severity, const char *format,
                  const char *where, const char *message);
/* Prints the kinds in the order of their first lines, and forgets them. */
void grouping_flush(struct grouping *grouping, FILE *stream, const char *hint);

#endif
