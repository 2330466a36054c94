/* A digest of the store by place and time, from which to tell later what has changed. */
#ifndef LOSTD_ECRF_CHANGE_SUMMARY_H
#define LOSTD_ECRF_CHANGE_SUMMARY_H

#include <lostd/store.h>

enum { CHANGE_LEVELS = 5 };

/* The elements that name a changed place, coarse to fine. */
extern const enum civic_element change_elements[CHANGE_LEVELS];

struct change {
    int64_t time;                      /* when it takes effect; 0 if it has */
    const char *values[CHANGE_LEVELS]; /* "" where any value will do */
};

/*
 * Compares the reader's snapshot with `before`, a summary from an earlier call or empty, and writes
 * the new summary. A change may be listed more than once.
 */
bool change_summary_compare(struct store_reader *reader, int64_t now, struct str before,
                            struct buf *after, struct arena *arena, struct change **changes,
                            size_t *count, struct error *error);

#endif
