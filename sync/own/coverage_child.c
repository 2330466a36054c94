/* Standing in for a child whose records our parent refuses, because it knows only us. */
#include "sync/state.h"

/* We push upwards and sideways, so a peer that we push to may be our parent or a neighbour. */
static bool could_be_child(const struct sync *sync, const struct peer *parent, const char *source)
{
    if (!parent->settings->adopt_children || !parent->settings->push ||
        parent->settings->share_mappings || strcmp(source, sync->settings->name) == 0)
        return false;
    for (size_t i = 0; i < sync->peer_count; i++) {
        if (strcmp(sync->peers[i].name, source) == 0)
            return !sync->peers[i].settings->push;
    }
    return false;
}

static bool is_noted(struct store_reader *reader, const struct peer *parent, const char *source)
{
    struct arena arena = {0};
    const char *key = KEY(&arena, KEY_ADOPTED, parent->name, source);
    struct str value;
    bool noted = keys_get(reader, key, &value);
    arena_free(&arena);
    return noted;
}

bool coverage_child_covers(const struct sync *sync, const char *source)
{
    for (size_t i = 0; i < sync->peer_count; i++) {
        const struct peer *parent = &sync->peers[i];
        if (could_be_child(sync, parent, source) && is_noted(sync->reader, parent, source))
            return true;
    }
    return false;
}

static bool save(struct sync *sync, const struct peer *parent, const char *source, bool adopted,
                 struct error *error)
{
    struct arena arena = {0};
    const char *key = KEY(&arena, KEY_ADOPTED, parent->name, source);
    error_set(error, "out of memory");
    struct store_writer *writer =
        key ? store_write_begin(sync->store, sync->now.wall, error) : NULL;
    bool ok = writer && (adopted ? store_put_value(writer, key, STR(""), error)
                                 : store_delete_value(writer, key, error));
    arena_free(&arena);
    return finish_write(writer, ok, error);
}

void coverage_child_note(struct sync *sync, const struct peer *parent, const char *source,
                         bool has_signer)
{
    if (!could_be_child(sync, parent, source) || !store_read_begin(sync->reader, NULL))
        return;
    bool adopted = is_noted(sync->reader, parent, source);
    if (!store_read_end(sync->reader, NULL) || adopted != has_signer)
        return;
    struct error error;
    if (!save(sync, parent, source, !has_signer, &error))
        log_at(LOG_ERROR, "sync: cannot note whether %s knows %s: %s", parent->name, source,
               error.message);
    else if (has_signer)
        log_at(LOG_INFO, "sync: %s now takes the records of %s", parent->name, source);
    else
        log_at(LOG_WARNING, "sync: %s has no signer for %s, whose area we now announce as ours",
               parent->name, source);
    sync->must_announce = true;
}
