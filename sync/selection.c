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
