/*
 * A primary that steps down after a split. Its diversions go to the new primary, signed and inside
 * its summaries, until it has been filled again. Its other changes are saved for the operator.
 */
#include "sync/state.h"

#include <lostd/file.h>
#include <lostd/store_journal.h>

#include <inttypes.h>

/* Starts the sourceId, so that no ordinary record which we have signed can pass for one of these.
 */
#define CARRIED "lostd:carried:"

struct leaving {
    struct sync *sync;
    struct arena arena;
    uint64_t acknowledged; /* the sequence up to which some replica has our changes */
    bool has_news;
    struct buf file;
    struct str *carried;
    size_t count;
};

static void carry(struct leaving *leaving, const struct lost_mapping *mapping)
{
    struct buf text = {0}, wire = {0};
    struct error error;
    lost_write_mapping(&text, mapping);
    if (!leaving->sync->policy->signing || text.failed ||
        !signature_sign(leaving->sync->policy->signing, buf_str(&text), &wire, &error))
        log_at(LOG_ERROR,
               "sync: the diversion to %s cannot be signed; repeat it on the new primary",
               mapping->uris[0]);
    else if (ARENA_PUSH(&leaving->arena, leaving->carried, leaving->count))
        leaving->carried[leaving->count - 1] = arena_str(&leaving->arena, buf_str(&wire));
    buf_free(&text);
    buf_free(&wire);
}

static bool note_record(void *context, const struct store_record *record)
{
    struct leaving *leaving = context;
    struct arena arena = {0};
    struct lost_mapping mapping;
    if (!*record->dataset || *record->peer)
        return true;
    leaving->has_news |= !record->overrides && strcmp(record->dataset, STORE_AREAS_DATASET) != 0 &&
                         record->sequence > leaving->acknowledged;
    bool is_read =
        record->kind != STORE_TOMBSTONE && store_record_mapping(&arena, record, &mapping);
    if (is_read && !record->overrides) {
        lost_write_mapping(&leaving->file, &mapping);
        buf_putc(&leaving->file, '\n');
    } else if (is_read && strcmp(record->service, "urn:service:sos") == 0) {
        mapping.source_id =
            arena_printf(&arena, CARRIED "%s", mapping.source_id + strlen(STORE_AREAS_DATASET));
        if (mapping.source_id)
            carry(leaving, &mapping);
    }
    arena_free(&arena);
    return true;
}

static bool save(struct leaving *leaving, struct error *error)
{
    const struct sync *sync = leaving->sync;
    if (!leaving->has_news || !sync->settings->data_dir)
        return true;
    struct file_path path = file_path("%s/" SYNC_GIVEN_UP "%" PRId64 ".xml",
                                      sync->settings->data_dir, sync->now.wall / 1000);
    buf_puts(&leaving->file, "</getMappingsResponse>\n");
    if (leaving->file.failed)
        return error_set(error, "out of memory");
    if (!file_replace(path.text, buf_str(&leaving->file), error))
        return false;
    log_at(LOG_ERROR,
           "sync: changes made here may not have reached the new primary, so this server's records "
           "are saved in %s; import that there, or remove it",
           path.text);
    return true;
}

bool carry_prepare(struct sync *sync, struct store_writer *writer, struct error *error)
{
    struct store_reader *reader = store_writer_reader(writer);
    struct leaving leaving = {sync};
    struct store_diversion *all;
    size_t count;
    for (size_t i = 0; i < sync->peer_count; i++) {
        leaving.has_news |= sync->peers[i].has_ignored_ours;
        uint64_t acknowledged = sync->peers[i].settings->share_mappings
                                    ? progress_acknowledged(sync, reader, &sync->peers[i])
                                    : UINT64_MAX;
        leaving.acknowledged =
            i == 0 || acknowledged < leaving.acknowledged ? acknowledged : leaving.acknowledged;
    }
    buf_puts(&leaving.file, XML_DECLARATION "\n<getMappingsResponse xmlns=\"" LOST_SYNC_NS "\">\n");
    store_each_since(reader, 0, note_record, &leaving);
    store_diversions(reader, &leaving.arena, false, &all, &count);
    for (size_t i = 0; i < count; i++)
        carry(&leaving, &(struct lost_mapping){
                            sync->settings->name, CARRIED, "urn:service:sos", sync->now.wall,
                            all[i].diversion.until, .uris = &all[i].diversion.to, .uri_count = 1,
                            .diversions = &all[i].diversion, .diversion_count = 1});
    store_write_cause(writer, &(struct store_cause){.action = "another replica was promoted"});
    bool ok = (!leaving.arena.failed || error_set(error, "out of memory")) && save(&leaving, error);
    for (size_t i = 0; ok && i < leaving.count; i++)
        ok =
            keys_put(writer, KEY(&leaving.arena, KEY_CARRY, arena_printf(&leaving.arena, "%zu", i)),
                     leaving.carried[i], error);
    buf_free(&leaving.file);
    arena_free(&leaving.arena);
    return ok;
}

bool carry_end(struct store_writer *writer, struct error *error)
{
    struct arena arena = {0};
    struct store_diversion *all;
    size_t count = 0;
    if (keys_any(store_writer_reader(writer), keys_prefix(KEY_CARRY)))
        store_diversions(store_writer_reader(writer), &arena, false, &all, &count);
    bool ok = keys_delete_all(writer, keys_prefix(KEY_CARRY), error);
    for (size_t i = 0; ok && i < count; i++)
        ok = store_put_diversion(writer, &(struct lost_diversion){all[i].diversion.from}, error);
    arena_free(&arena);
    return ok;
}

static bool write_one(void *out, const char *key, struct str wire)
{
    (void)key;
    buf_add_str(out, wire);
    return true;
}

void carry_write(const struct sync *sync, const struct peer *peer, struct buf *out)
{
    if (peer && peer->settings->share_mappings)
        store_each_value(sync->reader, keys_prefix(KEY_CARRY), write_one, out);
}

static const char *key_of(struct arena *arena, const struct lost_diversion *diversion)
{
    return KEY(arena, KEY_CARRIED,
               arena_printf(arena, "%" PRId64 " %s", diversion->until, diversion->to),
               diversion->from);
}

bool carry_note_known(struct store_writer *writer, struct error *error)
{
    struct arena arena = {0};
    struct store_diversion *all;
    size_t count = 0;
    store_diversions(store_writer_reader(writer), &arena, true, &all, &count);
    bool ok = keys_delete_all(writer, keys_prefix(KEY_CARRIED), error);
    for (size_t i = 0; ok && i < count; i++) {
        struct lost_diversion known = all[i].diversion;
        if (all[i].of_area)
            known.from = arena_printf(&arena, "%s:urn:service:sos", known.from);
        ok = keys_put(writer, known.from ? key_of(&arena, &known) : NULL, STR(""), error);
    }
    arena_free(&arena);
    return ok;
}

/* One that the operator has ended here since must not come back with the next summary. */
static bool is_new(struct sync *sync, const char *key)
{
    if (!key || !store_read_begin(sync->reader, NULL))
        return false;
    bool is =
        promotion_is_ours(sync, sync->reader) && !keys_get(sync->reader, key, &(struct str){0});
    return store_read_end(sync->reader, NULL) && is;
}

static bool take(struct sync *sync, struct arena *arena, const struct xml_node *node,
                 struct error *error)
{
    const struct signer *signer = policy_signer(sync->policy, sync->settings->name);
    struct buf text = {0};
    struct lost_mapping mapping;
    uint64_t count;
    xml_write_node(&text, node);
    struct str wire = buf_move(&text, arena);
    if (!lost_read_mapping(arena, node, &mapping, error))
        return false;
    const char *what = mapping.diversion_count == 1 ? mapping.diversions->from
                       : text_starts_with(mapping.source_id, CARRIED)
                           ? mapping.source_id + strlen(CARRIED)
                           : "";
    const char *key =
        mapping.uri_count == 1
            ? key_of(arena, &(struct lost_diversion){what, mapping.uris[0], mapping.expires})
            : NULL;
    if (!signer || !text_starts_with(mapping.source_id, CARRIED) ||
        mapping.expires <= sync->now.wall || mapping.uri_count != 1 || !is_new(sync, key))
        return true;
    if (!signature_verify(signer->keys, signer->key_count, wire, error))
        return false;
    if (mapping.overrides && mapping.boundary.region && mapping.diversion_count == 0) {
        struct lost_diversion area = {arena_copy(arena, what, strcspn(what, ":")), mapping.uris[0],
                                      mapping.expires};
        return area.from &&
               sync_divert_area(sync, &area, mapping.boundary.region, sync->now, &count, error) &&
               keys_save(sync->store, sync->now.wall, key, STR(""), error);
    }
    if (mapping.diversion_count != 1)
        return true;
    return sync_divert(sync, mapping.diversions, true, sync->now, &count, error) &&
           keys_save(sync->store, sync->now.wall, key, STR(""), error);
}

void carry_read(struct sync *sync, const struct peer *peer, const struct xml_node *summary)
{
    struct arena arena = {0};
    struct error error = {.message = "out of memory"};
    for (const struct xml_node *node = xml_first(summary); node && peer->settings->share_mappings;
         node = xml_next(node)) {
        if (xml_is(node, LOST_NS, "mapping") && !take(sync, &arena, node, &error))
            log_at(LOG_ERROR, "sync: a diversion of the old primary %s is not carried over: %s",
                   peer->name, error.message);
    }
    arena_free(&arena);
}
