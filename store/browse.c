/* Finding and listing records, other than by the location of a query. */
#include "private.h"
#include "spelling.h"

bool store_find(struct store_reader *reader, const char *source, const char *source_id,
                struct store_record *record)
{
    uint8_t digest[LOST_KEY_SIZE];
    struct str id;
    return record_digest(reader->txn, source, source_id, digest) &&
           db_get(reader->txn, TABLE_NAMES, DB_BYTES(digest), &id) &&
           record_load(reader, db_decode(id.data, id.len), record);
}

bool store_has_service(struct store_reader *reader, const char *service)
{
    const struct store_state *state = store_state(reader);
    struct str name = str_from(service);
    struct str count;
    return state->counts[STORE_MAPPING] + state->counts[STORE_COVERAGE] > 0 && name.len > 0 &&
           name.len <= LOST_SERVICE_MAX && db_get(reader->txn, TABLE_SERVICES, name, &count);
}

bool store_services(struct store_reader *reader, struct arena *arena, const char ***services,
                    size_t *count)
{
    *services = NULL;
    *count = 0;
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_SERVICES);
    for (bool more = db_move(&cursor, MDB_FIRST); more; more = db_move(&cursor, MDB_NEXT)) {
        const char **service = ARENA_PUSH(arena, *services, *count);
        if (service)
            *service = arena_copy(arena, cursor.key.data, cursor.key.len);
    }
    db_cursor_close(&cursor);
    return store_sound(reader, arena);
}

struct tour {
    struct store_reader *reader;
    const char *service; /* NULL: any */
    store_visitor *visit;
    void *context;
    struct id_set seen;
};

static bool visit_id(void *context, uint64_t id)
{
    struct tour *tour = context;
    struct store_record record;
    return record_load(tour->reader, id, &record) &&
           ((tour->service && strcmp(record.service, tour->service) != 0) ||
            tour->visit(tour->context, &record));
}

void store_each_since(struct store_reader *reader, uint64_t sequence, store_visitor *visit,
                      void *context)
{
    struct tour tour = {reader, NULL, visit, context};
    struct id_key start = id_key(sequence + 1);
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_CHANGES);
    bool more = sequence < UINT64_MAX && db_seek(&cursor, DB_BYTES(start));
    while (more && visit_id(&tour, db_decode(cursor.value.data, cursor.value.len)))
        more = db_move(&cursor, MDB_NEXT);
    db_cursor_close(&cursor);
}

void store_each_by_digest(struct store_reader *reader, const uint8_t first[LOST_KEY_SIZE],
                          store_digest_visitor *visit, void *context)
{
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_NAMES);
    struct store_record record;
    bool more = db_seek(&cursor, (struct str){(const char *)first, LOST_KEY_SIZE});
    while (more && cursor.key.len == LOST_KEY_SIZE &&
           record_load(reader, db_decode(cursor.value.data, cursor.value.len), &record) &&
           visit(context, &record, (const uint8_t *)cursor.key.data))
        more = db_move(&cursor, MDB_NEXT);
    db_cursor_close(&cursor);
}

void store_each_in_dataset(struct store_reader *reader, const char *dataset, store_visitor *visit,
                           void *context)
{
    struct tour tour = {reader, NULL, visit, context};
    uint8_t digest[LOST_KEY_SIZE];
    lost_boundary_key(str_from(dataset), digest);
    struct db_cursor cursor = db_cursor_open(reader->txn, TABLE_DATASETS);
    bool more = db_seek(&cursor, DB_BYTES(digest));
    while (more && str_starts_with(cursor.key, DB_BYTES(digest)) &&
           visit_id(&tour,
                    db_decode(cursor.key.data + sizeof(digest), cursor.key.len - sizeof(digest))))
        more = db_move(&cursor, MDB_NEXT);
    db_cursor_close(&cursor);
}

void store_each_in_box(struct store_reader *reader, const char *service, struct geo_box box,
                       store_visitor *visit, void *context)
{
    struct arena arena = {0};
    const char **services = &service;
    size_t count = 1;
    bool more = service || store_services(reader, &arena, &services, &count);
    for (size_t i = 0; more && i < count; i++) {
        struct tour tour = {reader, services[i], visit, context};
        struct index index = index_of(reader, TABLE_CELLS, services[i]);
        more = geo_index_scan(&index, box, NULL, visit_id, &tour);
    }
    arena_free(&arena);
}

static bool visit_once(void *context, uint64_t id, const struct civic_address *boundary)
{
    struct tour *tour = context;
    (void)boundary;
    return !id_set_add(&tour->seen, tour->reader->txn, id) || visit_id(tour, id);
}

void store_each_compatible(struct store_reader *reader, const char *service,
                           const struct civic_address *civic, store_visitor *visit, void *context)
{
    struct arena arena = {0};
    struct tour tour = {reader, service, visit, context};
    struct civic_scan scan = {index_of(reader, TABLE_CIVIC, service), &arena, NULL, visit_once,
                              &tour};
    struct civic_address key = spelling_key(&arena, civic);
    if (civic_index_compatible(&scan, civic)) {
        scan.index = index_of(reader, TABLE_SPELLINGS, service);
        scan.unchecked = true;
        civic_index_compatible(&scan, &key);
    }
    id_set_free(&tour.seen);
    arena_free(&arena);
}
