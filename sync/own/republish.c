/* Giving our own records a later lastUpdated, so that they replace every copy at our peers. */
#include "sync/state.h"

#include <inttypes.h>

bool republish_record(const struct sync *sync, struct store_writer *writer, const char *id,
                      const char *dataset, int64_t after, struct error *error)
{
    struct arena arena = {0};
    struct store_record record = {.dataset = ""};
    struct lost_mapping mapping = {sync->settings->name, id, .expires = LOST_NO_EXPIRATION,
                                   .deleted = true};
    bool ok = !store_find(store_writer_reader(writer), mapping.source, id, &record) ||
              store_record_mapping(&arena, &record, &mapping) ||
              error_set(error, "%s cannot be read", id);
    mapping.last_updated =
        republish_time(sync->now.wall, after > record.last_updated ? after : record.last_updated);
    mapping.last_updated_text = NULL;
    struct store_origin origin = {.dataset = *record.dataset ? record.dataset : dataset,
                                  .announcement = record.kind == STORE_ANNOUNCEMENT};
    ok = ok && store_put(writer, &mapping, &origin, error);
    arena_free(&arena);
    return ok;
}

bool republish_some(const struct sync *sync, struct store_writer *writer, selection_test *test,
                    const void *context, uint64_t *count, struct error *error)
{
    struct selection selection = {sync->settings->name, test, context};
    bool ok = selection_make(store_writer_reader(writer), &selection, error);
    for (size_t i = 0; ok && i < selection.count; i++)
        ok = republish_record(sync, writer, selection.ids[i], NULL, 0, error);
    *count = selection.count;
    arena_free(&selection.arena);
    return ok;
}

/* The time of a promotion says which replica came last, so it never changes. */
static bool is_own(const struct store_record *record, const void *context)
{
    (void)context;
    return !*record->peer && strcmp(record->source_id, PROMOTION_ID) != 0;
}

bool republish_all(const struct sync *sync, struct store_writer *writer, uint64_t *count,
                   struct error *error)
{
    return republish_some(sync, writer, is_own, NULL, count, error);
}
