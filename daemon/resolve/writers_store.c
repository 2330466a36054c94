/* The thread that updates the store when an Effective or Expire time passes. */
#include "writers.h"

enum { TICK_MS = 250 };

static void maintain(void *context)
{
    struct daemon *daemon = context;
    struct error error;
    if (!store_maintain(daemon->store, clock_wall(), &error))
        log_at(LOG_ERROR, "cannot bring the store up to date: %s", error.message);
}

bool writers_store_init(struct loop *loop, struct daemon *daemon, struct error *error)
{
    return loop_init(loop, daemon, maintain, TICK_MS, error);
}
