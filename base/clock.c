/* The system's clocks. */
#include <lostd/base.h>

#include <time.h>

static int64_t read_clock(clockid_t clock)
{
    struct timespec now;
    clock_gettime(clock, &now);
    return (int64_t)now.tv_sec * 1000000 + now.tv_nsec / 1000;
}

int64_t clock_wall(void)
{
    return read_clock(CLOCK_REALTIME) / 1000;
}

int64_t clock_microseconds(void)
{
    return read_clock(CLOCK_MONOTONIC);
}

int64_t clock_steady(void)
{
    return clock_microseconds() / 1000;
}

struct instant clock_now(void)
{
    return (struct instant){clock_wall(), clock_steady()};
}
