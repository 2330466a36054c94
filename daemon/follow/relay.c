/* The latest changes of the servers that we follow. After a restart our followers ask again
 * instead. */
#include "follow.h"

#include <stdlib.h>

enum { BYTES_MAX = 8 << 20 };

struct relayed {
    TAILQ_ENTRY(relayed) link;
    uint64_t since, state;
    struct buf text; /* the server's name, a NUL, and the change */
};

static void drop_oldest(struct follow_thread *thread)
{
    struct relayed *oldest = TAILQ_FIRST(&thread->relayed);
    TAILQ_REMOVE(&thread->relayed, oldest,
                 link); /* NOLINT(clang-analyzer-unix.Malloc): it does not follow this */
    thread->relayed_bytes -= sizeof(*oldest) + oldest->text.capacity;
    buf_free(&oldest->text);
    free(oldest);
}

void relay_keep(struct follow_thread *thread, const struct lost_update *update)
{
    struct relayed *relayed = thread->has_had_followers && update->since != update->state
                                  ? calloc(1, sizeof(*relayed))
                                  : NULL;
    if (!relayed)
        return;
    relayed->since = update->since;
    relayed->state = update->state;
    buf_add(&relayed->text, update->name, strlen(update->name) + 1);
    lost_write_change(&relayed->text, &update->change);
    TAILQ_INSERT_TAIL(&thread->relayed, relayed, link);
    thread->relayed_bytes += sizeof(*relayed) + relayed->text.capacity;
    while (thread->relayed_bytes > BYTES_MAX)
        drop_oldest(thread);
}

bool relay_changes(const struct follow_thread *thread, const struct cache_followed *server,
                   uint64_t since, struct buf *out)
{
    size_t skipped = strlen(server->name) + 1;
    for (const struct relayed *relayed = TAILQ_FIRST(&thread->relayed);
         relayed && since != server->state; relayed = TAILQ_NEXT(relayed, link)) {
        if (relayed->since != since || relayed->text.failed ||
            strcmp(relayed->text.data, server->name) != 0)
            continue;
        buf_add(out, relayed->text.data + skipped, relayed->text.len - skipped);
        since = relayed->state;
    }
    return since == server->state;
}

void relay_free(struct follow_thread *thread)
{
    while (!TAILQ_EMPTY(&thread->relayed))
        drop_oldest(thread);
}
