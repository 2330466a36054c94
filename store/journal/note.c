/* Noting, during a write, its cause and what it replaces. */
#include "journal.h"

uint64_t journal_next_number(const struct store_writer *writer)
{
    return writer->reader.journal.last + 1;
}

void store_set_user(struct store *store, const char *user)
{
    store->user = user;
}

void store_write_cause(struct store_writer *writer, const struct store_cause *cause)
{
    const char *const from[] = {cause->peer, cause->dataset, cause->file, cause->hash,
                                cause->action};
    struct store_cause *own = &writer->cause;
    const char **to[] = {&own->peer, &own->dataset, &own->file, &own->hash, &own->action};
    for (size_t i = 0; i < ARRAY_LEN(from); i++)
        *to[i] = from[i] ? arena_strdup(&writer->arena, from[i]) : *to[i];
}

void journal_note_time(struct store_writer *writer, uint64_t id)
{
    uint64_t *slot = ARENA_PUSH(&writer->arena, writer->timed, writer->timed_count);
    if (slot)
        *slot = id;
}

void journal_note(struct store_writer *writer, enum history_kind kind, struct str value)
{
    struct history_key key = history_key(kind, journal_next_number(writer), writer->notes++);
    db_put(writer->reader.txn, TABLE_HISTORY, DB_BYTES(key), value);
}
