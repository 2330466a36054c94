/* How long to wait before trying again what keeps failing. */
#ifndef LOSTD_BACK_OFF_H
#define LOSTD_BACK_OFF_H

#include <stdint.h>

/* The pause after `failures` in a row: `first` after one, and doubling up to `longest`. */
static inline int64_t back_off(unsigned failures, int64_t first, int64_t longest)
{
    int64_t pause = first;
    for (; failures > 1 && pause < longest; failures--)
        pause *= 2;
    return pause < longest ? pause : longest;
}

#endif
