/* How status crosses threads: its owner publishes a copy that never changes, and anyone holds it.
 */
#ifndef LOSTD_DAEMON_SNAPSHOT_H
#define LOSTD_DAEMON_SNAPSHOT_H

#include <lostd/base.h>

#include <pthread.h>
#include <stdatomic.h>

struct snapshot {
    const void *data; /* in the arena */
    struct arena arena;
    atomic_uint references;
};

/* Where the latest snapshot stands. Start it as PUBLICATION_EMPTY. */
struct publication {
    pthread_mutex_t lock;
    pthread_cond_t renewed;
    struct snapshot *latest;
    uint64_t number; /* how often snapshot_publish has been called */
};
#define PUBLICATION_EMPTY                                                                          \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER, PTHREAD_COND_INITIALIZER                                        \
    }

/* Takes the arena over. If it has failed, or `data` is NULL, the last snapshot stays. */
void snapshot_publish(struct publication *publication, struct arena *arena, const void *data);
uint64_t snapshot_number(struct publication *publication);
/*
 * The latest snapshot, or NULL if there has been none. It waits for up to `patience` milliseconds
 * for the publication's number to reach `number`.
 */
struct snapshot *snapshot_hold(struct publication *publication, uint64_t number, int64_t patience);
void snapshot_release(struct snapshot *snapshot); /* NULL is allowed */

#endif
