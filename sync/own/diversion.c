/* Sending a call centre's callers elsewhere for a while, here and at our replicas. */
#include "sync/state.h"

#include <inttypes.h>
#include <lostd/store_journal.h>

struct search {
    struct store_reader *reader;
    const char *uri;
    bool *failed;
};

/* Follows the diversions from `uri`. The number of them, or STORE_DIVERSION_HOPS + 1 if more. */
static size_t follow(struct store_reader *reader, const char *uri, const char *wanted, bool *met)
{
    struct lost_diversion next = {.to = uri};
    size_t hops = 0;
    do
        *met |= strcmp(next.to, wanted) == 0;
    while (store_find_diversion(reader, next.to, &next) && ++hops <= STORE_DIVERSION_HOPS);
    return hops;
}

static bool leads_there(const struct store_record *record, const void *context)
{
    const struct search *search = context;
    struct arena arena = {0};
    struct lost_mapping mapping = {0};
    bool met = false;
    if (*record->dataset && record->kind == STORE_MAPPING &&
        !store_record_mapping(&arena, record, &mapping))
        *search->failed = true;
    for (size_t i = 0; !*search->failed && i < mapping.uri_count; i++)
        (void)follow(search->reader, mapping.uris[i], search->uri, &met);
    arena_free(&arena);
    return met;
}

static bool check_chains(struct store_reader *reader, const struct lost_diversion *added,
                         struct error *error)
{
    struct arena arena = {0};
    struct store_diversion *all;
    size_t count;
    bool circular = false, met = false;
    (void)follow(reader, added->to, added->from, &circular);
    bool ok = store_diversions(reader, &arena, false, &all, &count) ||
              error_set(error, "the diversions cannot be read");
    if (circular)
        ok = error_set(error, "calls to %s would come back to %s", added->to, added->from);
    for (size_t i = 0; ok && i < count; i++) {
        if (follow(reader, all[i].diversion.from, "", &met) > STORE_DIVERSION_HOPS)
            ok = error_set(error, "calls to %s would be diverted more than %d times",
                           all[i].diversion.from, STORE_DIVERSION_HOPS);
    }
    arena_free(&arena);
    return ok;
}

static bool change(struct sync *sync, struct store_writer *writer,
                   const struct lost_diversion *diversion, bool is_relayed, uint64_t *count,
                   struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct lost_diversion before;
    bool failed = false;
    if (!diversion->to && !store_find_diversion(reader, diversion->from, &before))
        return error_set(error, "%s has not been diverted on this server", diversion->from);
    if (!store_put_diversion(writer, diversion, error) ||
        (diversion->to && !check_chains(reader, diversion, error)) ||
        !republish_some(sync, writer, leads_there,
                        &(struct search){reader, diversion->from, &failed}, count, error))
        return false;
    if (failed)
        return error_set(error, "out of memory");
    /* A slip of the finger must not look like an evacuation that has worked. */
    return !diversion->to || is_relayed || *count > 0 ||
           error_set(error,
                     "none of this server's own mappings points to %s; on a replica, use the "
                     "primary, or `lostctl promote` first",
                     diversion->from);
}

void diversion_describe(struct store_writer *writer, const char *what,
                        const struct lost_diversion *diversion)
{
    struct buf text = {0};
    if (diversion->to) {
        buf_printf(&text, "diverted %s%s to %s until ", what, diversion->from, diversion->to);
        lost_write_time(&text, diversion->until);
    } else {
        buf_printf(&text, "ended the diversion of %s%s", what, diversion->from);
    }
    store_write_cause(writer, &(struct store_cause){.action = buf_str(&text).data});
    buf_free(&text);
}

static bool commit(struct sync *sync, const struct lost_diversion *diversion, bool is_relayed,
                   uint64_t *count, struct error *error)
{
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    if (writer)
        diversion_describe(writer, "", diversion);
    return finish_write(writer, writer && change(sync, writer, diversion, is_relayed, count, error),
                        error);
}

bool sync_divert(struct sync *sync, const struct lost_diversion *diversion, bool is_relayed,
                 struct instant now, uint64_t *count, struct error *error)
{
    sync->now = now;
    if (!commit(sync, diversion, is_relayed, count, error))
        return false;
    struct buf until = {0};
    lost_write_time(&until, diversion->until);
    if (diversion->to)
        log_record("audit", "the operator diverted %s to %s: mappings=%" PRIu64 " until=%s",
                   diversion->from, diversion->to, *count, buf_str(&until).data);
    else
        log_record("audit", "the operator ended the diversion of %s: mappings=%" PRIu64,
                   diversion->from, *count);
    buf_free(&until);
    return true;
}

void diversion_tick(struct sync *sync)
{
    struct arena arena = {0};
    struct store_diversion *all;
    size_t count = 0;
    if (sync->now.steady < sync->diversions_due || !store_read_begin(sync->reader, NULL))
        return;
    bool ok = store_diversions(sync->reader, &arena, false, &all, &count);
    ok = store_read_end(sync->reader, NULL) && ok;
    for (size_t i = 0; ok && i < count; i++) {
        const struct lost_diversion end = {all[i].diversion.from};
        struct error error;
        uint64_t mappings = 0;
        if (all[i].diversion.until > sync->now.wall)
            continue;
        if ((ok = commit(sync, &end, true, &mappings, &error)))
            log_record("audit", "the diversion of %s has run out: mappings=%" PRIu64, end.from,
                       mappings);
        else
            log_at(LOG_ERROR, "cannot end the diversion of %s: %s", end.from, error.message);
    }
    if (!ok || !area_diversion_tick(sync))
        sync->diversions_due = sync->now.steady + STORE_RETRY_PAUSE;
    arena_free(&arena);
}
