/*
 * An entry as a row: checksums, the answer, and the place where it holds. The answer is a row of
 * its own, so that a hit copies and checks it in one piece.
 */
#include "answers.h"
#include "db/row.h"

#include <errno.h>
#include <xxhash.h>

enum { ROW_SUMS, ROW_ANSWER, ROW_PLACE, ROW_FIELDS };

enum {
    FIELD_HEAD,
    FIELD_SERVICE,
    FIELD_SCOPE,
    FIELD_HASH,
    FIELD_ASKED,
    FIELD_ANSWERED,
    FIELD_WARNINGS,
    FIELD_PATH,
    FIELD_EXTENSIONS,
    FIELD_ERROR_SOURCE,
    FIELD_ERROR_MESSAGE,
    FIELD_ERROR_LANG,
    FIELD_ERROR_EXTENSIONS,
    FIELD_MAPPINGS, /* each has its expiry, its key, and then `pieces` */
};

static const size_t pieces[] = {
    offsetof(struct lost_fragments, identity),  offsetof(struct lost_fragments, expires_text),
    offsetof(struct lost_fragments, names),     offsetof(struct lost_fragments, service),
    offsetof(struct lost_fragments, tail),      offsetof(struct lost_fragments, uris),
    offsetof(struct lost_fragments, reference),
};

enum { MAPPING_EXPIRES, MAPPING_KEY, MAPPING_PIECES };
enum { MAPPING_FIELDS = MAPPING_PIECES + ARRAY_LEN(pieces) };

/* What ROW_PLACE holds: a region, packed addresses, or the key of a shared region. */
enum place_kind { PLACE_REGION, PLACE_CIVICS, PLACE_KEY };
enum {
    FLAG_EXACT = 1,
    FLAG_PROVISIONAL = 2,
    FLAG_CUT = 4,
    FLAG_CIVIC = 8,
    FLAG_HIDDEN = 16,
    FLAG_FOLLOWED = 32,
    FLAG_BY_OVERLAP = 64,
};

#define UNTOLD "?"

struct PACKED sums {
    uint64_t answer, place;
    uint8_t kind;
};

/* If the answer has a state, its `until` and `services` follow, and then each hop as a state and a
 * name. */
struct PACKED head {
    uint64_t generation;
    int64_t stored, expires, redirect_until;
    uint32_t warning_mask;
    uint8_t outcome, code, flags, evidence;
};

uint64_t checksum(struct str bytes, uint64_t seed)
{
    /* Seeding XXH3 itself would have it derive a secret on every call. */
    return XXH3_64bits(bytes.data, bytes.len) ^ seed;
}

static void list_mapping(struct str *fields, const struct lost_fragments *mapping)
{
    fields[MAPPING_EXPIRES] = DB_BYTES(mapping->expires);
    if (mapping->key)
        fields[MAPPING_KEY] = (struct str){(const char *)mapping->key, LOST_KEY_SIZE};
    for (size_t i = 0; i < ARRAY_LEN(pieces); i++)
        memcpy(&fields[MAPPING_PIECES + i], (const char *)mapping + pieces[i], sizeof(*fields));
}

static void write_answer(struct buf *out, const struct cache_entry *entry, const uint8_t *hash)
{
    const struct lost_answer *answer = &entry->answer;
    size_t count = FIELD_MAPPINGS + answer->mapping_count * MAPPING_FIELDS;
    struct arena arena = {0};
    struct str *fields = arena_array(&arena, count, sizeof(*fields));
    if (!fields) {
        out->failed = true;
        return;
    }
    struct head head = {
        .generation = entry->generation,
        .stored = entry->stored,
        .expires = entry->expires,
        .redirect_until = entry->redirect_until,
        .warning_mask = answer->warning_mask,
        .outcome = (uint8_t)answer->outcome,
        .code = (uint8_t)answer->error.code,
        .evidence = (uint8_t)answer->evidence,
        .flags =
            (uint8_t)((entry->exact ? FLAG_EXACT : 0) |
                      (entry->provisional ? FLAG_PROVISIONAL : 0) | (entry->cut ? FLAG_CUT : 0) |
                      (entry->is_civic ? FLAG_CIVIC : 0) | (entry->is_hidden ? FLAG_HIDDEN : 0) |
                      (entry->followed ? FLAG_FOLLOWED : 0) |
                      (answer->state.by_overlap ? FLAG_BY_OVERLAP : 0)),
    };
    struct buf packed = {0};
    buf_add(&packed, &head, sizeof(head));
    if (answer->state.hop_count > 0) {
        buf_add(&packed, &answer->state.until, sizeof(answer->state.until));
        buf_puts(&packed, answer->state.services ? answer->state.services : UNTOLD);
        buf_putc(&packed, '\0');
    }
    for (size_t i = 0; i < answer->state.hop_count; i++) {
        const struct lost_hop *hop = &answer->state.hops[i];
        buf_add(&packed, &hop->state, sizeof(hop->state));
        buf_add(&packed, hop->name, strlen(hop->name) + 1);
    }
    fields[FIELD_HEAD] = buf_move(&packed, &arena);
    out->failed |= arena.failed;
    fields[FIELD_SERVICE] = str_from(entry->service);
    fields[FIELD_SCOPE] = str_from(entry->scope);
    fields[FIELD_HASH] = (struct str){(const char *)hash, entry->exact ? QUERY_HASH_SIZE : 0};
    fields[FIELD_ASKED] = str_from(entry->asked);
    fields[FIELD_ANSWERED] = str_from(entry->answered);
    fields[FIELD_WARNINGS] = answer->warnings;
    fields[FIELD_PATH] = answer->path;
    fields[FIELD_EXTENSIONS] = answer->extensions;
    fields[FIELD_ERROR_SOURCE] = str_from(answer->error.source);
    fields[FIELD_ERROR_MESSAGE] = str_from(answer->error.message);
    fields[FIELD_ERROR_LANG] = str_from(answer->error.lang);
    fields[FIELD_ERROR_EXTENSIONS] = answer->error.extensions;
    for (size_t i = 0; i < answer->mapping_count; i++)
        list_mapping(fields + FIELD_MAPPINGS + i * MAPPING_FIELDS, &answer->mappings[i]);
    row_write(out, fields, count);
    arena_free(&arena);
}

void entry_write(struct buf *out, const struct cache_entry *entry, const uint8_t *hash)
{
    const struct lost_boundary *boundary = &entry->boundary;
    struct buf answer = {0}, civics = {0};
    write_answer(&answer, entry, hash);
    for (size_t i = 0; i < boundary->civic_count; i++)
        civic_pack(&civics, &boundary->civics[i]);
    const uint8_t *key = entry->answer.mapping_count > 0 ? entry->answer.mappings[0].key : NULL;
    struct str place = buf_str(&civics);
    struct sums sums = {.answer = checksum(buf_str(&answer), entry->id), .kind = PLACE_CIVICS};
    if (key && cache_shares_region(boundary->region)) {
        place = (struct str){(const char *)key, LOST_KEY_SIZE};
        sums.kind = PLACE_KEY;
    } else if (boundary->region) {
        place = (struct str){(const char *)boundary->region, geo_region_size(boundary->region)};
        sums.kind = PLACE_REGION;
    }
    sums.place = checksum(place, entry->id + sums.kind);
    const struct str fields[ROW_FIELDS] = {DB_BYTES(sums), buf_str(&answer), place};
    row_write(out, fields, ROW_FIELDS);
    out->failed |= answer.failed || civics.failed;
    buf_free(&answer);
    buf_free(&civics);
}

static bool expect(struct db_txn *txn, bool sound)
{
    return db_check(txn, sound ? 0 : MDB_CORRUPTED) && sound;
}

static bool open_shared(struct db_txn *txn, struct entry_row *row)
{
    struct held_boundary held;
    row->shared_key = (const uint8_t *)row->place.data;
    if (!entry_check_place(txn, row) ||
        !expect(txn, row->place.len == LOST_KEY_SIZE &&
                         boundaries_get(txn, ANSWERS_REGIONS, row->shared_key, &held)))
        return false;
    row->place = held.bytes;
    row->place_sum = held.sum;
    row->place_seed = held.seed;
    return true;
}

bool entry_open(struct db_txn *txn, uint64_t id, struct str value, struct entry_row *row)
{
    const struct sums *sums = row_fixed(value, ROW_SUMS, sizeof(*sums));
    if (!expect(txn, sums != NULL))
        return false;
    *row = (struct entry_row){
        .id = id,
        .answer_sum = sums->answer,
        .place_sum = sums->place,
        .place_seed = id + sums->kind,
        .answer = row_field(value, ROW_ANSWER),
        .place = row_field(value, ROW_PLACE),
        .is_civic = sums->kind == PLACE_CIVICS,
    };
    return sums->kind != PLACE_KEY || open_shared(txn, row);
}

bool entry_get(struct db_txn *txn, uint64_t id, struct entry_row *row)
{
    struct id_key key = id_key(id);
    struct str value;
    return expect(txn, db_get(txn, ANSWERS_ENTRIES, DB_BYTES(key), &value)) &&
           entry_open(txn, id, value, row);
}

bool entry_check_place(struct db_txn *txn, const struct entry_row *row)
{
    return expect(txn, checksum(row->place, row->place_seed) == row->place_sum);
}

bool entry_serves(const struct entry_row *row, const char *service, const char *scope)
{
    return str_equal(row_field(row->answer, FIELD_SCOPE), str_from(scope)) &&
           str_equal(row_field(row->answer, FIELD_SERVICE), str_from(service));
}

const uint8_t *entry_hash(const struct entry_row *row)
{
    return row_fixed(row->answer, FIELD_HASH, QUERY_HASH_SIZE);
}

static const char *optional_text(struct str row, size_t index)
{
    struct str field = row_field(row, index);
    return field.len > 0 ? field.data : NULL;
}

static void read_mapping(struct str row, size_t first, struct lost_fragments *mapping)
{
    *mapping = (struct lost_fragments){.key = row_fixed(row, first + MAPPING_KEY, LOST_KEY_SIZE)};
    memcpy(&mapping->expires, row_text(row, first + MAPPING_EXPIRES), sizeof(mapping->expires));
    for (size_t i = 0; i < ARRAY_LEN(pieces); i++) {
        struct str piece = row_field(row, first + MAPPING_PIECES + i);
        memcpy((char *)mapping + pieces[i], &piece, sizeof(piece));
    }
}

static void read_state(struct arena *arena, struct str head, struct lost_state *state)
{
    if (head.len <= sizeof(struct head))
        return;
    const char *at = head.data + sizeof(struct head), *end = head.data + head.len;
    memcpy(&state->until, at, sizeof(state->until));
    at += sizeof(state->until);
    state->services = strcmp(at, UNTOLD) == 0 ? NULL : at;
    at += strlen(at) + 1;
    for (struct lost_hop *hop; at < end && (hop = ARENA_PUSH(arena, state->hops, state->hop_count));
         at = hop->name + strlen(hop->name) + 1) {
        memcpy(&hop->state, at, sizeof(hop->state));
        hop->name = at + sizeof(hop->state);
    }
}

bool entry_parse(struct db_txn *txn, struct arena *arena, uint64_t id, struct str answer,
                 struct cache_entry *entry)
{
    size_t count = (row_count(answer) - FIELD_MAPPINGS) / MAPPING_FIELDS;
    struct lost_fragments *mappings = arena_raw(arena, count * sizeof(*mappings));
    const struct head *head = row_checked(answer, FIELD_HEAD);
    if (!mappings) {
        db_check(txn, ENOMEM);
        return false;
    }
    for (size_t i = 0; i < count; i++)
        read_mapping(answer, FIELD_MAPPINGS + i * MAPPING_FIELDS, &mappings[i]);
    *entry = (struct cache_entry){
        .id = id,
        .service = row_text(answer, FIELD_SERVICE),
        .scope = row_text(answer, FIELD_SCOPE),
        .asked = row_text(answer, FIELD_ASKED),
        .answered = row_text(answer, FIELD_ANSWERED),
        .generation = head->generation,
        .stored = head->stored,
        .expires = head->expires,
        .redirect_until = head->redirect_until,
        .exact = head->flags & FLAG_EXACT,
        .provisional = head->flags & FLAG_PROVISIONAL,
        .cut = head->flags & FLAG_CUT,
        .is_civic = head->flags & FLAG_CIVIC,
        .is_hidden = head->flags & FLAG_HIDDEN,
        .followed = head->flags & FLAG_FOLLOWED,
        .confirmed = head->stored,
        .answer = {.outcome = (enum lost_outcome)head->outcome,
                   .mappings = mappings,
                   .mapping_count = count,
                   .warnings = row_field(answer, FIELD_WARNINGS),
                   .warning_mask = head->warning_mask,
                   .path = row_field(answer, FIELD_PATH),
                   .extensions = row_field(answer, FIELD_EXTENSIONS)},
    };
    entry->answer.evidence = head->evidence;
    entry->answer.state.by_overlap = head->flags & FLAG_BY_OVERLAP;
    read_state(arena, row_field(answer, FIELD_HEAD), &entry->answer.state);
    if (entry->answer.outcome != LOST_ANSWER)
        entry->answer.error = (struct lost_exception){
            .code = (enum lost_code)head->code,
            .source = optional_text(answer, FIELD_ERROR_SOURCE),
            .message = optional_text(answer, FIELD_ERROR_MESSAGE),
            .lang = optional_text(answer, FIELD_ERROR_LANG),
            .extensions = row_field(answer, FIELD_ERROR_EXTENSIONS),
        };
    return db_check(txn, arena->failed ? ENOMEM : 0);
}

bool entry_read(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                struct cache_entry *entry)
{
    if (!expect(txn, checksum(row->answer, row->id) == row->answer_sum))
        return false;
    struct str copy = arena_str(arena, row->answer);
    if (arena->failed)
        return db_check(txn, ENOMEM);
    if (!entry_parse(txn, arena, row->id, copy, entry))
        return false;

    struct use use;
    int64_t overlaid = tables_expiry(txn, row->id, INT64_MAX);
    bool was_followed = entry->followed;
    entry->followed &= overlaid == INT64_MAX;
    entry->is_outdated = overlaid < INT64_MAX;
    entry->denied =
        entry->is_outdated && tables_get_use(txn, row->id, &use) && (use.flags & USE_DENIED);
    if (entry->followed)
        followed_apply(txn, entry);
    else if (overlaid < entry->expires || (was_followed && overlaid < INT64_MAX))
        entry->expires = overlaid;
    versions_apply(txn, arena, entry);
    return db_check(txn, arena->failed ? ENOMEM : 0);
}

bool entry_routes(const struct entry_row *row)
{
    struct str field = row_field(row->answer, FIELD_HEAD);
    const struct head *head = (const void *)field.data;
    return field.len >= sizeof(*head) &&
           answer_routes(&(struct lost_answer){(enum lost_outcome)head->outcome,
                                               .warning_mask = head->warning_mask});
}

bool entry_read_place(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                      struct lost_boundary *boundary)
{
    *boundary = (struct lost_boundary){0};
    if (!entry_check_place(txn, row))
        return false;
    struct str copy = arena_str(arena, row->place);
    if (copy.len != row->place.len)
        return db_check(txn, ENOMEM);
    if (copy.len > 0 && !row->is_civic)
        boundary->region = (const struct geo_region *)copy.data;
    while (copy.len > 0 && row->is_civic) {
        struct civic_address *civic = ARENA_PUSH(arena, boundary->civics, boundary->civic_count);
        if (!civic || !civic_unpack(arena, &copy, civic))
            return db_check(txn, ENOMEM);
    }
    return true;
}

bool entry_borrow_place(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                        struct lost_boundary *boundary)
{
    if (!row->shared_key)
        return entry_read_place(txn, arena, row, boundary);
    *boundary = (struct lost_boundary){.region = (const void *)row->place.data};
    return true;
}
