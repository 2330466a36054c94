/* Values that are made during a read of the store, and saved once it has ended. */
#include "state.h"

bool deferred_put(struct sync *sync, const char *key, struct str value)
{
    struct arena *arena = &sync->deferred_arena;
    struct deferred copy = {arena_strdup(arena, key), arena_str(arena, value)};
    struct deferred *slot = copy.key && copy.value.len == value.len
                                ? ARENA_PUSH(arena, sync->deferred, sync->deferred_count)
                                : NULL;
    if (slot)
        *slot = copy;
    return slot != NULL;
}

void deferred_save(struct sync *sync)
{
    struct error error;
    if (sync->deferred_count > 0) {
        struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
        bool ok = writer != NULL;
        for (size_t i = 0; ok && i < sync->deferred_count; i++)
            ok = store_put_value(writer, sync->deferred[i].key, sync->deferred[i].value, &error);
        if (!finish_write(writer, ok, &error))
            log_at(LOG_WARNING, "sync: cannot save what was signed and sent: %s", error.message);
    }
    arena_free(&sync->deferred_arena);
    sync->deferred = NULL;
    sync->deferred_count = 0;
}
