/* libevent's timers, in milliseconds. */
#ifndef LOSTD_NET_TIMER_H
#define LOSTD_NET_TIMER_H

#include <event2/event.h>
#include <stdbool.h>

/* False when memory has run out. */
static inline bool timer_arm(struct event *timer, int milliseconds)
{
    int delay = milliseconds > 0 ? milliseconds : 0;
    return event_add(timer, &(struct timeval){delay / 1000, delay % 1000 * 1000}) == 0;
}

#endif
