/* Handing out true boundaries, with an answer or by their key. */
#include "store/private.h"

static struct str variant_field(struct str row, size_t number, enum variant_field field)
{
    return row_field(row, TRUE_BOUNDARY_VARIANTS + number * VARIANT_FIELDS + field);
}

const struct variant_head *true_boundary_variant(struct str row, size_t number)
{
    struct str head = variant_field(row, number, VARIANT_HEAD);
    return head.len == sizeof(struct variant_head) ? (const void *)head.data : NULL;
}

/* Which of the row's relatives are in `before`. False if one of them has no bit. */
static bool relatives_among(struct str row, const char *const *before, size_t before_count,
                            uint64_t *set)
{
    struct str names = row_field(row, TRUE_BOUNDARY_RELATIVES);
    size_t place = 0;
    *set = 0;
    for (size_t at = 0; at < names.len; at += strlen(names.data + at) + 1, place++) {
        for (size_t i = 0; i < before_count; i++) {
            if (strcmp(before[i], names.data + at) != 0)
                continue;
            if (place >= TRUE_BOUNDARY_MAX_RELATIVES)
                return false;
            *set |= UINT64_C(1) << place;
        }
    }
    return true;
}

struct true_boundary true_boundary_as_given(const struct store_record *record)
{
    return (struct true_boundary){TRUE_BOUNDARY_AS_GIVEN, record->region,
                                  row_field(record->row, RECORD_REGION_XML),
                                  record_head(record)->region_key};
}

struct true_boundary true_boundary_of(struct store_search *search,
                                      const struct store_record *record, const char *const *before,
                                      size_t before_count)
{
    const struct true_boundary unknown = {.state = TRUE_BOUNDARY_UNKNOWN};
    struct id_key key = id_key(record->id);
    struct str row;
    if (!record->region || store_is_renamed(search->reader))
        return unknown;
    if (!db_get(search->reader->txn, TABLE_TRUTHS, DB_BYTES(key), &row))
        return true_boundary_as_given(record);

    const struct true_boundary_head *times = row_fixed(row, TRUE_BOUNDARY_HEAD, sizeof(*times));
    uint64_t set;
    if (!times || search->now < times->from || search->now >= times->until)
        return search->foresees ? true_boundary_foresee(search, record, before, before_count)
                                : unknown;
    search_until(search, times->until);
    if (!relatives_among(row, before, before_count, &set))
        return unknown;
    const struct variant_head *head;
    for (size_t i = 0; (head = true_boundary_variant(row, i)); i++) {
        if (head->relatives != set)
            continue;
        if (head->state == TRUE_BOUNDARY_AS_GIVEN)
            return true_boundary_as_given(record);
        if (head->state != TRUE_BOUNDARY_CUT)
            return (struct true_boundary){.state = (enum true_boundary_state)head->state};
        return (struct true_boundary){TRUE_BOUNDARY_CUT,
                                      (const void *)variant_field(row, i, VARIANT_REGION).data,
                                      variant_field(row, i, VARIANT_XML), head->key};
    }
    return unknown;
}

static void geodetic_boundary(struct store_search *search, const struct store_match *match,
                              const char *const *before, size_t before_count,
                              struct lost_fragments *fragments)
{
    const struct geo_shape *shape = &search->location->shape;
    struct true_boundary true_boundary =
        true_boundary_of(search, &match->record, before, before_count);
    if (true_boundary.state == TRUE_BOUNDARY_CUT && shape->kind == GEO_POINT &&
        geo_locate_point(true_boundary.region, shape->centre, GEO_EDGE_TOLERANCE) == GEO_OUTSIDE)
        return;
    fragments->boundary = true_boundary.xml;
    fragments->key = true_boundary.key;
}

static void civic_boundary(struct store_search *search, const struct store_match *match,
                           const char *const *before, size_t before_count,
                           struct lost_fragments *fragments)
{
    struct civic_address boundary = match->civic;
    if (!true_boundary_exclude_rivals(search, match, before, before_count, &boundary))
        return;
    bool stored = boundary.count == match->civic.count;
    struct str xml = row_field(match->record.row, RECORD_CIVIC_XML);
    if (stored && xml.len > 0) {
        fragments->boundary = xml;
        fragments->key = record_head(&match->record)->civic_key;
        return;
    }
    uint8_t *key = stored ? arena_raw(search->arena, LOST_KEY_SIZE) : NULL;
    fragments->boundary = boundary_render(search->arena, NULL, &boundary, key);
    fragments->key = key;
}

bool store_true_boundary(struct store_search *search, const struct store_match *match,
                         const char *const *before, size_t before_count,
                         struct lost_fragments *fragments)
{
    fragments->boundary = STR("");
    fragments->key = NULL;
    if (search->location->is_civic)
        civic_boundary(search, match, before, before_count, fragments);
    else
        geodetic_boundary(search, match, before, before_count, fragments);
    return search_finish(search);
}

static struct str region_by_key(struct store_reader *reader, uint64_t id,
                                const uint8_t key[LOST_KEY_SIZE])
{
    struct store_record record;
    if (record_load(reader, id, &record) &&
        memcmp(record_head(&record)->region_key, key, LOST_KEY_SIZE) == 0)
        return row_field(record.row, RECORD_REGION_XML);
    struct id_key row_key = id_key(id);
    struct str row = {0};
    db_get(reader->txn, TABLE_TRUTHS, DB_BYTES(row_key), &row);
    const struct variant_head *head;
    for (size_t i = 0; (head = true_boundary_variant(row, i)); i++) {
        if (memcmp(head->key, key, LOST_KEY_SIZE) == 0)
            return variant_field(row, i, VARIANT_XML);
    }
    return STR("");
}

struct str store_boundary_by_key(struct store_reader *reader, struct arena *arena,
                                 const uint8_t key[LOST_KEY_SIZE])
{
    (void)arena;
    struct str prefix = {(const char *)key, LOST_KEY_SIZE};
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_BOUNDARIES);
    bool found = db_seek(&cursor, prefix) && cursor.key.len == sizeof(struct link_key) &&
                 str_starts_with(cursor.key, prefix);
    db_cursor_close(&cursor);
    if (!found)
        return STR("");
    /* A civic boundary is in the entry itself; a region is too large to keep twice. */
    if (cursor.value.len > 0)
        return cursor.value;
    return region_by_key(reader, db_decode(cursor.key.data + LOST_KEY_SIZE, 8), key);
}
