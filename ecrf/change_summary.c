/*
 * The summary has a sum for each place and time. A record or an address adds its hash at the time
 * when it takes effect, and takes it off at the time when it expires. All past times count as one.
 * So the mere passing of time changes nothing, while an import changes exactly the sums of the
 * places and times that it touches.
 */
#include "change_summary.h"

#include <lostd/address_datasets.h>

#include <math.h>
#include <xxhash.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

const enum civic_element change_elements[CHANGE_LEVELS] = {CIVIC_COUNTRY, CIVIC_A1, CIVIC_A2,
                                                           CIVIC_A3, CIVIC_RD};

enum { TOWN_LEVELS = CHANGE_LEVELS - 1 };

/* A key is this, then a box or else the values of change_elements, each ending in a NUL. */
struct PACKED key_head {
    int64_t time;
    uint8_t is_box;
};

/* In a summary, each is followed by its key. */
struct PACKED stored_sum {
    uint64_t sum;
    uint32_t len;
};

struct item {
    UT_hash_handle hh;
    uint64_t sum;
    struct geo_box box; /* of a town's addresses */
    struct str key;
};

struct census {
    int64_t now;
    struct arena *arena, scratch;
    struct item *sums, *towns;
    struct buf key;
    struct change *changes;
    size_t count;
};

/* The item for `census->key`; NULL when memory has run out. */
static struct item *item_of(struct census *census, struct item **table)
{
    struct str key = buf_str(&census->key);
    struct item *item = NULL;
    HASH_FIND(hh, *table, key.data, (unsigned)key.len, item);
    if (!item && (item = arena_alloc(census->arena, sizeof(*item)))) {
        item->box = (struct geo_box){180, 90, -180, -90};
        item->key = arena_str(census->arena, key);
        HASH_ADD_KEYPTR(hh, *table, item->key.data, (unsigned)item->key.len, item);
        census->arena->failed |= !item->hh.tbl;
    }
    census->arena->failed |= census->key.failed;
    return census->arena->failed ? NULL : item;
}

static void begin_key(struct census *census, bool is_box)
{
    buf_clear(&census->key);
    buf_add(&census->key, &(struct key_head){0, is_box}, sizeof(struct key_head));
}

static void make_place_key(struct census *census, const char *const values[CIVIC_KNOWN],
                           size_t levels)
{
    begin_key(census, false);
    for (size_t i = 0; i < CHANGE_LEVELS; i++) {
        buf_puts(&census->key, i < levels ? values[change_elements[i]] : NULL);
        buf_putc(&census->key, '\0');
    }
}

static void add_at(struct census *census, int64_t time, uint64_t hash)
{
    time = time > census->now ? time : 0;
    if (census->key.len >= sizeof(time))
        memcpy(census->key.data, &time, sizeof(time));
    struct item *item = item_of(census, &census->sums);
    if (item)
        item->sum += hash;
}

static void add_life(struct census *census, int64_t effective, int64_t expires, uint64_t hash)
{
    bool ends = expires != LOST_NO_EXPIRATION && expires != LOST_NO_CACHE;
    if (ends && expires <= effective)
        return;
    add_at(census, effective, hash);
    if (ends)
        add_at(census, expires, -hash);
}

static uint64_t mix(uint64_t seed, struct str text)
{
    return XXH3_64bits_withSeed(text.data, text.len, seed);
}

static void widen_town(struct census *census, const struct address *address)
{
    make_place_key(census, address->values, TOWN_LEVELS);
    struct item *town = item_of(census, &census->towns);
    /* fmin and fmax pass over the NaNs between the parts of a road. */
    for (size_t i = 0; town && i < address->point_count; i++) {
        struct geo_point point = address->points[i];
        struct geo_box box = town->box;
        town->box = (struct geo_box){fmin(box.west, point.lon), fmin(box.south, point.lat),
                                     fmax(box.east, point.lon), fmax(box.north, point.lat)};
    }
}

static void count_address(void *context, const struct address *address)
{
    const uint32_t numbers[] = {address->kind, address->from, address->to, address->parity,
                                address->validates};
    uint64_t hash =
        XXH3_64bits_withSeed(address->points, address->point_count * sizeof(*address->points),
                             XXH3_64bits(numbers, sizeof(numbers)));
    for (unsigned i = 0; i < CIVIC_KNOWN; i++) {
        if (address->values[i])
            hash = mix(hash + i, str_from(address->values[i]));
    }
    make_place_key(context, address->values, CHANGE_LEVELS);
    add_life(context, address->effective, address->expires, hash);
    widen_town(context, address);
}

static void count_civic(struct census *census, const struct store_record *record,
                        const struct civic_address *civic, uint64_t hash)
{
    const char *values[CIVIC_KNOWN] = {0};
    for (const struct civic_field *field = civic->fields; field < civic->fields + civic->count;
         field++) {
        hash = mix(mix(hash, str_from(field->name)), str_from(field->value));
        if (field->element < CIVIC_KNOWN)
            values[field->element] = field->value;
    }
    make_place_key(census, values, CHANGE_LEVELS);
    add_life(census, record->effective, record->expires, hash);
}

static bool count_record(void *context, const struct store_record *record)
{
    struct census *census = context;
    struct lost_mapping mapping;
    if ((record->kind != STORE_MAPPING && record->kind != STORE_COVERAGE) ||
        record->standing >= STORE_SUSPENDED)
        return true;
    arena_reset(&census->scratch);
    if (!store_record_mapping(&census->scratch, record, &mapping)) {
        census->arena->failed = true;
        return false;
    }
    uint64_t hash =
        mix(mix(0, str_from(record->service)),
            record->kind == STORE_COVERAGE ? str_from(record->server) : record->fragments.uris);
    for (size_t i = 0; i < mapping.boundary.civic_count; i++)
        count_civic(census, record, &mapping.boundary.civics[i], hash);
    if (record->region) {
        struct geo_box box = geo_region_box(record->region);
        begin_key(census, true);
        buf_add(&census->key, &box, sizeof(box));
        add_life(census, record->effective, record->expires,
                 XXH3_64bits_withSeed(record->region, geo_region_size(record->region), hash));
    }
    return !census->arena->failed;
}

static void write_sums(const struct census *census, struct buf *out)
{
    for (const struct item *item = census->sums; item; item = item->hh.next) {
        if (item->sum == 0)
            continue;
        buf_add(out, &(struct stored_sum){item->sum, (uint32_t)item->key.len},
                sizeof(struct stored_sum));
        buf_add_str(out, item->key);
    }
}

/* False if the summary is damaged. */
static bool subtract_sums(struct census *census, struct str summary)
{
    while (summary.len > 0) {
        struct stored_sum stored;
        struct key_head head;
        if (summary.len < sizeof(stored) + sizeof(head))
            return false;
        memcpy(&stored, summary.data, sizeof(stored));
        memcpy(&head, summary.data + sizeof(stored), sizeof(head));
        if (stored.len < sizeof(head) || stored.len > summary.len - sizeof(stored) ||
            (head.is_box && stored.len != sizeof(head) + sizeof(struct geo_box)))
            return false;
        buf_clear(&census->key);
        buf_add(&census->key, summary.data + sizeof(stored), stored.len);
        add_at(census, head.time, -stored.sum);
        summary.data += sizeof(stored) + stored.len;
        summary.len -= sizeof(stored) + stored.len;
    }
    return true;
}

/* An empty key stands for every place. Keys in the arena end in a NUL, even damaged ones. */
static void add_change(struct census *census, int64_t time, struct str key)
{
    struct change *change = ARENA_PUSH(census->arena, census->changes, census->count);
    if (!change)
        return;
    change->time = time;
    for (size_t i = 0, at = sizeof(struct key_head); i < CHANGE_LEVELS; i++) {
        change->values[i] = at < key.len ? key.data + at : "";
        at += strlen(change->values[i]) + 1;
    }
}

/* A polygon has no civic name, so the towns whose addresses it may hold stand for it. */
static void add_towns(struct census *census, int64_t time, struct geo_box box)
{
    size_t before = census->count;
    for (const struct item *town = census->towns; town; town = town->hh.next) {
        if (town->box.west <= box.east && box.west <= town->box.east &&
            town->box.south <= box.north && box.south <= town->box.north)
            add_change(census, time, town->key);
    }
    if (census->count == before)
        add_change(census, time, STR(""));
}

static void list_changes(struct census *census)
{
    for (const struct item *item = census->sums; item; item = item->hh.next) {
        struct key_head head;
        struct geo_box box;
        if (item->sum == 0)
            continue;
        memcpy(&head, item->key.data, sizeof(head));
        if (!head.is_box) {
            add_change(census, head.time, item->key);
            continue;
        }
        memcpy(&box, item->key.data + sizeof(head), sizeof(box));
        add_towns(census, head.time, box);
    }
}

bool change_summary_compare(struct store_reader *reader, int64_t now, struct str before,
                            struct buf *after, struct arena *arena, struct change **changes,
                            size_t *count, struct error *error)
{
    struct census census = {now, arena};
    store_each_since(reader, 0, count_record, &census);
    bool ok = address_each_of_all(reader, count_address, &census, error);
    if (ok && !arena->failed) {
        write_sums(&census, after);
        if (!subtract_sums(&census, before))
            add_change(&census, 0, STR(""));
    }
    if (ok && !arena->failed)
        list_changes(&census);
    *changes = census.changes;
    *count = census.count;
    HASH_CLEAR(hh, census.sums);
    HASH_CLEAR(hh, census.towns);
    buf_free(&census.key);
    arena_free(&census.scratch);
    return ok && ((!arena->failed && !after->failed) || error_set(error, "out of memory"));
}
