/* How status crosses threads. */
#include "snapshot.h"

#include <stdlib.h>

void snapshot_publish(struct publication *publication, struct arena *arena, const void *data)
{
    struct snapshot *snapshot = data && !arena->failed ? malloc(sizeof(*snapshot)) : NULL;
    if (snapshot)
        *snapshot = (struct snapshot){data, *arena, 1};
    else
        arena_free(arena);
    *arena = (struct arena){0};
    pthread_mutex_lock(&publication->lock);
    struct snapshot *old = snapshot ? publication->latest : NULL;
    if (snapshot)
        publication->latest = snapshot;
    publication->number++;
    pthread_cond_broadcast(&publication->renewed);
    pthread_mutex_unlock(&publication->lock);
    snapshot_release(old);
}

uint64_t snapshot_number(struct publication *publication)
{
    pthread_mutex_lock(&publication->lock);
    uint64_t number = publication->number;
    pthread_mutex_unlock(&publication->lock);
    return number;
}

struct snapshot *snapshot_hold(struct publication *publication, uint64_t number, int64_t patience)
{
    int64_t end = clock_steady() + patience;
    struct timespec deadline = {end / 1000, end % 1000 * 1000000};
    pthread_mutex_lock(&publication->lock);
    while (publication->number < number && patience > 0 &&
           pthread_cond_clockwait(&publication->renewed, &publication->lock, CLOCK_MONOTONIC,
                                  &deadline) == 0)
        continue;
    struct snapshot *snapshot = publication->latest;
    if (snapshot)
        snapshot->references++;
    pthread_mutex_unlock(&publication->lock);
    return snapshot;
}

void snapshot_release(struct snapshot *snapshot)
{
    if (!snapshot || atomic_fetch_sub(&snapshot->references, 1) > 1)
        return;
    arena_free(&snapshot->arena);
    free(snapshot);
}
