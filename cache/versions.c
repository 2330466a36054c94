/*
 * The newest version of each mapping. It stands in for the older one in every entry, whatever its
 * service and kind of location, so that a centre that was diverted gets no call from any of them.
 */
#include "answers.h"

#include "db/row.h"

#include <errno.h>

enum { HEAD, AUTHORITY, IDENTITY, NAMES, TAIL, URIS, FUTURE, FIELDS };

struct PACKED head {
    uint64_t since;       /* entries with a lower id have an older version */
    uint8_t is_ambiguous; /* the server gives one sourceId to several mappings */
};

static uint64_t key_of(const char *authority, const struct lost_fragments *mapping)
{
    return checksum(lost_identity_name(mapping->identity), index_hash(str_from(authority)));
}

/* The key is a quick hash, and one server must never speak for another's mappings. */
static bool is_about(struct str row, const char *authority, const struct lost_fragments *mapping)
{
    return str_equal(row_field(row, AUTHORITY), str_from(authority)) &&
           str_equal(lost_identity_name(row_field(row, IDENTITY)),
                     lost_identity_name(mapping->identity));
}

static struct lost_fragments read_version(struct str row)
{
    return (struct lost_fragments){.identity = row_field(row, IDENTITY),
                                   .names = row_field(row, NAMES),
                                   .tail = row_field(row, TAIL),
                                   .uris = row_field(row, URIS),
                                   .future = row_field(row, FUTURE)};
}

/* Whether `mapping` takes the place of `known`. */
static bool judge(struct head *head, const struct lost_fragments *known,
                  const struct lost_fragments *mapping, enum evidence evidence, uint64_t id)
{
    if (str_equal(known->identity, mapping->identity) && str_equal(known->tail, mapping->tail) &&
        str_equal(known->names, mapping->names) && str_equal(known->future, mapping->future))
        return false;
    bool is_newer = evidence == EVIDENCE_STATE ||
                    (evidence == EVIDENCE_TIME &&
                     lost_identity_time(mapping->identity) > lost_identity_time(known->identity));
    if (is_newer)
        head->since = id;
    else if (evidence == EVIDENCE_OUTDATED)
        head->since = id + 1;
    else if (evidence == EVIDENCE_NONE)
        head->is_ambiguous |= !str_equal(known->uris, mapping->uris);
    return is_newer;
}

void versions_note(struct db_txn *txn, const char *authority, const struct lost_fragments *mapping,
                   enum evidence evidence, uint64_t id, int uses)
{
    uint64_t key = key_of(authority, mapping);
    struct lost_fragments version = *mapping;
    struct head head = {0};
    struct str row;
    if (shared_get(txn, ANSWERS_VERSIONS, key, &row)) {
        if (!is_about(row, authority, mapping)) {
            shared_put(txn, ANSWERS_VERSIONS, key, NULL, uses);
            return;
        }
        struct lost_fragments known = read_version(row);
        memcpy(&head, row_checked(row, HEAD), sizeof(head));
        if (!judge(&head, &known, mapping, evidence, id))
            version = known;
        else if (!str_equal(known.uris, mapping->uris))
            log_record("audit", "upstream has changed the mapping%s from %s to %.*s",
                       lost_identity_name(known.identity).data, known.uris.data,
                       (int)mapping->uris.len, mapping->uris.data);
    }
    const struct str fields[FIELDS] = {DB_BYTES(head), str_from(authority), version.identity,
                                       version.names,  version.tail,        version.uris,
                                       version.future};
    struct buf out = {0};
    row_write(&out, fields, FIELDS);
    row = buf_str(&out);
    if (db_check(txn, out.failed ? ENOMEM : 0))
        shared_put(txn, ANSWERS_VERSIONS, key, &row, uses);
    buf_free(&out);
}

void versions_release(struct db_txn *txn, const struct cache_entry *entry)
{
    const char *authority = entry_authority(entry);
    for (size_t i = 0; authority && i < entry->answer.mapping_count; i++)
        shared_put(txn, ANSWERS_VERSIONS, key_of(authority, &entry->answer.mappings[i]), NULL, -1);
}

void versions_apply(struct db_txn *txn, struct arena *arena, struct cache_entry *entry)
{
    const char *authority = entry_authority(entry);
    for (size_t i = 0; authority && i < entry->answer.mapping_count; i++) {
        struct lost_fragments *mapping = &entry->answer.mappings[i];
        struct str row;
        if (!shared_get(txn, ANSWERS_VERSIONS, key_of(authority, mapping), &row))
            continue;
        const struct head *head = row_checked(row, HEAD);
        bool is_older = entry->id < head->since && !head->is_ambiguous;
        if ((!is_older && row_field(row, FUTURE).len == 0) || !is_about(row, authority, mapping))
            continue;
        struct lost_fragments version = read_version(arena_str(arena, row));
        if (arena->failed || (!is_older && !str_equal(version.identity, mapping->identity)))
            continue;
        mapping->identity = version.identity;
        mapping->names = version.names;
        mapping->tail = version.tail;
        mapping->uris = version.uris;
        mapping->future = version.future;
    }
}
