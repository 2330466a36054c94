/*
 * Versions of our own records that a peer holds in place of ours, as after a restore from a backup.
 * What a peer shows is only its word, so it raises an alarm and never changes a record.
 */
#include "sync/state.h"
#include <inttypes.h>

/* In the store. It stays there when it has ceased to matter, so each reader weighs it again. */
struct PACKED claim {
    int64_t last_updated;
    uint64_t checksum;
    uint8_t deleted, differs;
};

static bool has_replicas(const struct sync *sync)
{
    bool any = policy_signer(sync->policy, sync->settings->name) != NULL;
    for (size_t i = 0; i < sync->peer_count; i++)
        any |= sync->peers[i].settings->share_mappings;
    return any;
}

/* Replicas announce the same coverage, each at its own time, so there only the content counts. */
static bool coverage_differs(const struct sync *sync, const struct store_record *ours,
                             const struct claim *claim)
{
    if (!coverage_is_wanted(sync))
        return false;
    if (!claim->deleted && !claim->checksum)
        return !has_replicas(sync);
    return claim->checksum != (ours ? version_of(ours).checksum : 0);
}

static bool matters(const struct sync *sync, struct store_reader *reader, const char *id,
                    const struct claim *claim)
{
    struct store_record ours;
    bool holds = store_find(reader, sync->settings->name, id, &ours);
    bool live = holds && ours.kind != STORE_TOMBSTONE;
    bool wins_tie = claim->differs || claim->deleted;
    if ((holds && *ours.peer) || (!live && claim->deleted) ||
        (holds && claim->last_updated + wins_tie <= ours.last_updated) ||
        sync_fill_obstacle(reader, sync->settings))
        return false;
    if (coverage_has_id(id))
        return coverage_differs(sync, holds ? &ours : NULL, claim);
    /* A replica is merely behind. */
    return holds || !policy_signer(sync->policy, sync->settings->name) ||
           promotion_is_ours(sync, reader);
}

void divergence_weigh(struct sync *sync, struct peer *peer, const struct version *theirs)
{
    int64_t latest = sync->now.wall + sync->settings->max_clock_skew;
    const struct claim claim = {theirs->last_updated < latest ? theirs->last_updated : latest,
                                theirs->checksum, theirs->deleted, theirs->differs};
    if (strcmp(theirs->source, sync->settings->name) != 0 || !*theirs->source_id ||
        !matters(sync, sync->reader, theirs->source_id, &claim))
        return;
    struct arena arena = {0};
    const char *key = KEY(&arena, KEY_DIVERGED, peer->name, theirs->source_id);
    struct str noted;
    if (!keys_get(sync->reader, key, &noted) || !str_equal(noted, BYTES_OF(claim))) {
        log_at(LOG_WARNING,
               "sync: peer %s holds another version of our record %s; see `lostctl republish`",
               peer->name, theirs->source_id);
        (void)deferred_put(sync, key, BYTES_OF(claim));
    }
    arena_free(&arena);
}

struct finding {
    const char *id;
    int64_t last_updated;
};

struct survey {
    const struct sync *sync;
    struct store_reader *reader;
    struct arena arena;
    struct finding *findings;
    size_t count;
};

static bool collect(void *context, const char *key, struct str value)
{
    struct survey *survey = context;
    const struct claim *claim = (const void *)value.data;
    const char *slash = strchr(key + strlen(keys_prefix(KEY_DIVERGED)), '/');
    if (!slash || value.len != sizeof(*claim) ||
        !matters(survey->sync, survey->reader, slash + 1, claim))
        return true;
    struct finding *slot = ARENA_PUSH(&survey->arena, survey->findings, survey->count);
    if (slot)
        *slot = (struct finding){arena_strdup(&survey->arena, slash + 1), claim->last_updated};
    return !survey->arena.failed;
}

uint64_t divergence_count(const struct sync *sync, const struct peer *peer)
{
    struct survey survey = {sync, sync->reader};
    const char *prefix = KEY(&survey.arena, KEY_DIVERGED, peer->name, "");
    if (prefix)
        store_each_value(sync->reader, prefix, collect, &survey);
    arena_free(&survey.arena);
    return survey.count;
}

/* An inventory has times only, so it cannot show other content under the same time. */
static bool shows_in_inventory(void *context, const char *key, struct str value)
{
    (void)context, (void)key;
    return value.len != sizeof(struct claim) ||
           !((const struct claim *)(const void *)value.data)->differs;
}

void divergence_forget(struct sync *sync, const struct peer *peer)
{
    struct arena arena = {0};
    struct error error;
    const char *prefix = KEY(&arena, KEY_DIVERGED, peer->name, "");
    bool reads = prefix && store_read_begin(sync->reader, NULL);
    bool any = reads && keys_any(sync->reader, prefix);
    if (reads && store_read_end(sync->reader, NULL) && any) {
        struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, &error);
        bool ok = writer && keys_delete_where(writer, prefix, shows_in_inventory, NULL, &error);
        if (!finish_write(writer, ok, &error))
            log_at(LOG_WARNING, "sync: cannot note an inventory: %s", error.message);
    }
    arena_free(&arena);
}

/* Gives every record that has diverged a later time than the peers' copies have. */
static bool overrule(const struct sync *sync, struct store_writer *writer, uint64_t *withdrawn,
                     struct error *error)
{
    struct survey survey = {sync, store_writer_reader(writer)};
    store_each_value(survey.reader, keys_prefix(KEY_DIVERGED), collect, &survey);
    bool ok = !survey.arena.failed || error_set(error, "out of memory");
    for (size_t i = 0; ok && i < survey.count; i++) {
        const struct finding *finding = &survey.findings[i];
        struct store_record ours;
        *withdrawn += !store_find(survey.reader, sync->settings->name, finding->id, &ours);
        ok = republish_record(sync, writer, finding->id, NULL, finding->last_updated, error);
    }
    arena_free(&survey.arena);
    return ok && keys_delete_all(writer, keys_prefix(KEY_DIVERGED), error);
}

bool sync_republish(struct sync *sync, struct instant now, struct sync_republished *result,
                    struct error *error)
{
    sync->now = now;
    *result = (struct sync_republished){0};
    /*
     * First what is known to differ, while it still shows: a new time could tie with the peer's.
     * Then all, since other software cannot tell us of every difference.
     */
    struct store_writer *writer = store_write_begin(sync->store, now.wall, error);
    bool ok = writer && overrule(sync, writer, &result->withdrawn, error) &&
              addresses_republish(sync, writer, error) &&
              republish_all(sync, writer, &result->records, error);
    if (!finish_write(writer, ok, error))
        return false;
    result->records -= result->withdrawn;
    log_record("audit",
               "the operator republished %" PRIu64 " records, and withdrew %" PRIu64
               " that only peers held",
               result->records, result->withdrawn);
    return true;
}
