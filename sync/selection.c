/* Listing some records of a source, to change them afterwards: a visitor may not write. */
#include "state.h"

static bool consider(void *context, const struct store_record *record)
{
    struct selection *selection = context;
    if (strcmp(record->source, selection->source) != 0 ||
        !selection->test(record, selection->context))
        return true;
    const char **slot = ARENA_PUSH(&selection->arena, selection->ids, selection->count);
    if (slot)
        *slot = arena_strdup(&selection->arena, record->source_id);
    return !selection->arena.failed;
}

bool selection_make(struct store_reader *reader, struct selection *selection, struct error *error)
{
    store_each_since(reader, 0, consider, selection);
    return !selection->arena.failed || error_set(error, "out of memory");
}

bool forget_records(struct store_writer *writer, const char *source, selection_test *test,
                    uint64_t *count, struct error *error)
{
    struct selection selection = {.source = source, .test = test};
    bool ok = selection_make(store_writer_reader(writer), &selection, error);
    for (size_t i = 0; ok && i < selection.count; i++) {
        const char *id = selection.ids[i];
        ok = store_remove(writer, source, id, error) &&
             keys_delete(writer, KEY(&selection.arena, KEY_WIRE, source, id), error);
    }
    *count = selection.count;
    arena_free(&selection.arena);
    return ok;
}
