/* Records as rows, and their rank. */
#include "private.h"

#include <stdlib.h>
#include <strings.h>

struct str boundary_render(struct arena *arena, const struct geo_region *region,
                           const struct civic_address *civic, uint8_t key[LOST_KEY_SIZE])
{
    struct civic_address copy = civic ? *civic : (struct civic_address){0};
    struct buf out = {0};
    lost_write_boundary(&out, &(struct lost_boundary){region, &copy, civic ? 1 : 0});
    if (key)
        lost_boundary_key(buf_str(&out), key);
    return buf_move(&out, arena);
}

static void add_listed(struct buf *list, const char *text)
{
    buf_puts(list, text);
    buf_putc(list, '\0');
}

static void fill_content(struct arena *arena, const struct lost_mapping *mapping,
                         struct str *fields)
{
    struct lost_fragments fragments = {0};
    arena->failed |= !lost_render_mapping(arena, mapping, &fragments);
    fields[RECORD_IDENTITY_XML] = fragments.identity;
    fields[RECORD_EXPIRES_XML] = fragments.expires_text;
    fields[RECORD_NAMES_XML] = fragments.names;
    fields[RECORD_SERVICE_XML] = fragments.service;
    fields[RECORD_TAIL_XML] = fragments.tail;
    fields[RECORD_URI_LIST] = fragments.uris;
    fields[RECORD_REFERENCE_XML] = fragments.reference;

    struct buf list = {0};
    for (size_t i = 0; i < mapping->name_count; i++) {
        add_listed(&list, mapping->names[i].lang);
        add_listed(&list, mapping->names[i].text);
    }
    fields[RECORD_NAMES] = buf_move(&list, arena);
    for (size_t i = 0; i < mapping->uri_count; i++)
        add_listed(&list, mapping->uris[i]);
    fields[RECORD_URIS] = buf_move(&list, arena);
    diversion_pack(&list, mapping);
    fields[RECORD_DIVERSIONS] = buf_move(&list, arena);
    fields[RECORD_SERVER] = str_from(mapping->server);
    fields[RECORD_NUMBER] = str_from(mapping->number);
    fields[RECORD_REFERENCE_SOURCE] = str_from(mapping->reference_source);
    fields[RECORD_REFERENCE_KEY] = str_from(mapping->reference_key);
}

static struct str pack_civics(struct arena *arena, const struct lost_boundary *boundary)
{
    struct buf civics = {0};
    for (size_t i = 0; i < boundary->civic_count; i++)
        civic_pack(&civics, &boundary->civics[i]);
    return buf_move(&civics, arena);
}

static void fill_boundary(struct arena *arena, const struct lost_boundary *boundary,
                          struct record_head *head, struct str *fields)
{
    fields[RECORD_CIVICS] = pack_civics(arena, boundary);
    bool answers = head->kind != STORE_ANNOUNCEMENT;
    if (answers && boundary->civic_count == 1)
        fields[RECORD_CIVIC_XML] = boundary_render(arena, NULL, boundary->civics, head->civic_key);

    const struct geo_region *region = boundary->region;
    if (!region || geo_region_is_empty(region))
        return;
    head->area = (float)geo_region_area(region);
    fields[RECORD_REGION] = (struct str){(const char *)region, geo_region_size(region)};
    if (answers)
        fields[RECORD_REGION_XML] = boundary_render(arena, region, NULL, head->region_key);
}

/* It keeps its rank, or a state that is clipped to one town would take that town's callers. */
static void fill_clipped(struct arena *arena, const struct lost_boundary *given,
                         const struct lost_boundary *permitted, struct record_head *head,
                         struct str *fields)
{
    fill_boundary(arena, permitted, head, fields);
    fields[RECORD_GIVEN_CIVICS] = pack_civics(arena, given);
    if (given->region)
        head->area = (float)geo_region_area(given->region);
}

static enum store_kind kind_of(const struct lost_mapping *mapping,
                               const struct store_origin *origin)
{
    if (mapping->deleted)
        return STORE_TOMBSTONE;
    if (origin->announcement)
        return STORE_ANNOUNCEMENT;
    return mapping->uri_count > 0 ? STORE_MAPPING : STORE_COVERAGE;
}

bool record_write(struct buf *out, struct arena *arena, const struct lost_mapping *mapping,
                  const char *service, const struct store_origin *origin, uint64_t sequence)
{
    struct record_head head = {.sequence = sequence,
                               .last_updated = mapping->last_updated,
                               .effective = mapping->effective,
                               .expires = mapping->expires,
                               .kind = (uint8_t)kind_of(mapping, origin)};
    const char standing = (char)origin->standing;
    struct str fields[RECORD_FIELDS] = {
        [RECORD_HEAD] = DB_BYTES(head),
        [RECORD_SOURCE] = str_from(mapping->source),
        [RECORD_SOURCE_ID] = str_from(mapping->source_id),
        [RECORD_SERVICE] = str_from(service),
        [RECORD_DATASET] = str_from(origin->dataset),
        [RECORD_PEER] = str_from(origin->peer),
        [RECORD_SOURCE_TEXT] = str_from(mapping->source_text),
        [RECORD_UPDATED_TEXT] = str_from(mapping->last_updated_text),
        [RECORD_EXPIRES_TEXT] = str_from(mapping->expires_text),
        [RECORD_EXTENSIONS] = mapping->extensions,
        [RECORD_STANDING] = {&standing, standing != STORE_TRUSTED},
    };
    if (!mapping->deleted) {
        fill_content(arena, mapping, fields);
        if (origin->standing == STORE_CLIPPED)
            fill_clipped(arena, &mapping->boundary, origin->permitted, &head, fields);
        else
            fill_boundary(arena, &mapping->boundary, &head, fields);
        /* The smallest area wins, and among those that override, the smallest still does. */
        if (mapping->overrides && head.area > 0)
            head.area = -1 / head.area;
    }
    row_write(out, fields, RECORD_FIELDS);
    return !out->failed && !arena->failed;
}

static const char *text_or_null(struct str row, enum record_field field)
{
    struct str text = row_field(row, field);
    return text.len > 0 ? text.data : NULL;
}

bool record_read(uint64_t id, struct str row, struct store_record *record)
{
    const struct record_head *head = row_fixed(row, RECORD_HEAD, sizeof(*head));
    struct str standing = row_field(row, RECORD_STANDING);
    if (!head || head->kind > STORE_TOMBSTONE)
        return false;
    *record = (struct store_record){
        .id = id,
        .sequence = head->sequence,
        .kind = (enum store_kind)head->kind,
        .overrides = (head->area < 0),
        .standing = (standing.len > 0) ? (enum store_standing)standing.data[0] : STORE_TRUSTED,
        .source = row_text(row, RECORD_SOURCE),
        .source_id = row_text(row, RECORD_SOURCE_ID),
        .service = row_text(row, RECORD_SERVICE),
        .dataset = row_text(row, RECORD_DATASET),
        .peer = row_text(row, RECORD_PEER),
        .last_updated = head->last_updated,
        .effective = head->effective,
        .expires = head->expires,
        .region = (const struct geo_region *)text_or_null(row, RECORD_REGION),
        .fragments = {.identity = row_field(row, RECORD_IDENTITY_XML),
                      .expires_text = row_field(row, RECORD_EXPIRES_XML),
                      .expires = head->expires,
                      .names = row_field(row, RECORD_NAMES_XML),
                      .service = row_field(row, RECORD_SERVICE_XML),
                      .tail = row_field(row, RECORD_TAIL_XML),
                      .uris = row_field(row, RECORD_URI_LIST),
                      .reference = row_field(row, RECORD_REFERENCE_XML)},
        .row = row,
    };
    if (record->kind == STORE_COVERAGE || record->kind == STORE_ANNOUNCEMENT) {
        const char *server = text_or_null(row, RECORD_SERVER);
        record->server = server ? server : record->source;
    }
    return !record->region || geo_region_size(record->region) == row_field(row, RECORD_REGION).len;
}

bool store_record_copy(struct arena *arena, struct store_record *record)
{
    return record_read(record->id, arena_str(arena, record->row), record);
}

bool record_load(struct store_reader *reader, uint64_t id, struct store_record *record)
{
    struct id_key key = id_key(id);
    struct str row;
    if (db_get(reader->txn, TABLE_RECORDS, DB_BYTES(key), &row) && record_read(id, row, record))
        return true;
    db_check(reader->txn, MDB_CORRUPTED);
    return false;
}

bool record_load_candidate(struct store_reader *reader, uint64_t id, const char *service,
                           struct store_record *record)
{
    return record_load(reader, id, record) && strcmp(record->service, service) == 0 &&
           !(record->server && strcmp(record->server, reader->store->name) == 0);
}

bool record_civics(struct arena *arena, const struct store_record *record,
                   struct civic_address **civics, size_t *count)
{
    *civics = NULL;
    *count = 0;
    for (struct str packed = row_field(record->row, RECORD_CIVICS); packed.len > 0;) {
        struct civic_address *civic = ARENA_PUSH(arena, *civics, *count);
        if (!civic || !civic_unpack(arena, &packed, civic))
            return false;
    }
    return true;
}

static const char *take_listed(struct str *list)
{
    const char *text = list->data;
    size_t len = strlen(text);
    len += len < list->len;
    *list = (struct str){text + len, list->len - len};
    return text;
}

bool store_record_diverted(struct arena *arena, const struct store_record *record,
                           struct lost_mapping *mapping)
{
    struct str row = record->row;
    *mapping = (struct lost_mapping){
        .source = record->source,
        .source_id = record->source_id,
        .service = record->kind == STORE_TOMBSTONE ? NULL : record->service,
        .last_updated = record->last_updated,
        .expires = record->expires,
        .source_text = text_or_null(row, RECORD_SOURCE_TEXT),
        .last_updated_text = text_or_null(row, RECORD_UPDATED_TEXT),
        .expires_text = text_or_null(row, RECORD_EXPIRES_TEXT),
        .number = text_or_null(row, RECORD_NUMBER),
        .boundary.region = record->region,
        .reference_source = text_or_null(row, RECORD_REFERENCE_SOURCE),
        .reference_key = text_or_null(row, RECORD_REFERENCE_KEY),
        .extensions = row_field(row, RECORD_EXTENSIONS),
        .deleted = record->kind == STORE_TOMBSTONE,
        .effective = record->effective,
        .overrides = record->overrides,
        .server = record->server ? record->server : text_or_null(row, RECORD_SERVER),
    };
    for (struct str list = row_field(row, RECORD_NAMES); list.len > 0;) {
        struct lost_display_name *name = ARENA_PUSH(arena, mapping->names, mapping->name_count);
        if (!name)
            return false;
        const char *lang = take_listed(&list);
        *name = (struct lost_display_name){*lang ? lang : NULL, take_listed(&list)};
    }
    for (struct str list = row_field(row, RECORD_URIS); list.len > 0;) {
        const char **uri = ARENA_PUSH(arena, mapping->uris, mapping->uri_count);
        if (!uri)
            return false;
        *uri = take_listed(&list);
    }
    return store_record_diversions(arena, record, &mapping->diversions,
                                   &mapping->diversion_count) &&
           record_civics(arena, record, &mapping->boundary.civics, &mapping->boundary.civic_count);
}

bool store_record_mapping(struct arena *arena, const struct store_record *record,
                          struct lost_mapping *mapping)
{
    return store_record_diverted(arena, record, mapping) && diversion_undo(arena, mapping);
}

size_t store_civic_rank(const struct store_match *match)
{
    if (store_announces_places(&match->record))
        return mask_rank(match->civic.mask);
    if (match->record.standing != STORE_CLIPPED)
        return match->civic.count;
    struct str packed = row_field(match->record.row, RECORD_GIVEN_CIVICS);
    struct arena arena = {0};
    struct civic_address given;
    size_t rank = 0;
    while (packed.len > 0 && civic_unpack(&arena, &packed, &given)) {
        if (given.count > rank && civic_contains(&given, &match->civic))
            rank = given.count;
    }
    arena_free(&arena);
    return rank;
}

bool record_same_role(const struct store_record *a, const struct store_record *b)
{
    return a->kind == b->kind && a->standing == b->standing && a->effective == b->effective &&
           a->expires == b->expires && strcmp(a->service, b->service) == 0 &&
           str_equal(str_from(a->server), str_from(b->server));
}

bool record_same_claim(const struct store_record *a, const struct store_record *b)
{
    return record_same_role(a, b) && record_head(a)->area == record_head(b)->area &&
           str_equal(row_field(a->row, RECORD_REGION), row_field(b->row, RECORD_REGION));
}

bool store_is_not_implemented(const struct store_record *record)
{
    struct str uris = record->fragments.uris;
    return uris.len == strlen(LOST_URI_NOT_IMPLEMENTED) &&
           strncasecmp(uris.data, LOST_URI_NOT_IMPLEMENTED, uris.len) == 0;
}

int record_compare_names(const struct store_record *a, const struct store_record *b)
{
    int order = strcmp(a->source, b->source);
    if (!order)
        order = (int)a->kind - (int)b->kind;
    return order ? order : strcmp(a->source_id, b->source_id);
}

int store_record_compare(const struct store_record *a, const struct store_record *b)
{
    float first = record_head(a)->area;
    float second = record_head(b)->area;
    return first < second ? -1 : first > second ? 1 : record_compare_names(a, b);
}

static int by_rank(const void *a, const void *b)
{
    return store_record_compare(a, b);
}

void records_sort(struct store_record *records, size_t count)
{
    if (count > 1)
        qsort(records, count, sizeof(*records), by_rank);
}

bool record_digest(struct db_txn *txn, const char *source, const char *source_id,
                   uint8_t digest[LOST_KEY_SIZE])
{
    struct buf name = {0};
    add_listed(&name, source);
    buf_puts(&name, source_id);
    lost_boundary_key(buf_str(&name), digest);
    bool made = db_check(txn, name.failed ? ENOMEM : 0);
    buf_free(&name);
    return made;
}

bool store_announces_places(const struct store_record *record)
{
    return record->kind == STORE_COVERAGE && text_starts_with(record->source_id, "coverage:") &&
           strstr(record->source_id, ":" STORE_PLACES_PROFILE ":");
}
