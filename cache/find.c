/* Finding the entry that answers a query. */
#include "answers.h"

struct search {
    struct cache_reader *reader;
    struct db_txn *txn;
    struct arena *arena;
    struct cache_question *question;
    struct cache_entry *entry;
    struct civic_address hidden,
        matched;           /* the query, and the alternative of `best` that holds it */
    struct entry_row best; /* its id is 0 until one is found */
};

struct geo_box shape_anchor(struct arena *arena, struct geo_shape *shape)
{
    struct geo_box box = geo_index_point(shape->centre);
    /* Only an arc band lies away from its centre. */
    if (shape->kind != GEO_ARC_BAND || geo_shape_box(shape, &box))
        return box;
    const struct geo_region *region = geo_shape_region(arena, shape, NULL);
    if (!region || geo_region_is_empty(region))
        return geo_index_point(shape->centre);
    return geo_index_point(geo_region_ring(region, 0).points[0]);
}

static bool get_rival(struct search *search, uint64_t id, struct entry_row *row)
{
    return id > search->best.id && entry_get(search->txn, id, row) &&
           entry_serves(row, search->question->service, search->question->scope) &&
           (!search->question->routes || entry_routes(row));
}

static bool consider_region(void *context, uint64_t id)
{
    struct search *search = context;
    struct cache_question *question = search->question;
    struct geo_shape *shape = &question->location->shape;
    struct entry_row row;
    if (!get_rival(search, id, &row) || row.is_civic ||
        !reader_check_place(search->reader, search->txn, &row))
        return !search->txn->failure;
    enum geo_side side = geo_locate_shape(search->arena, (const struct geo_region *)row.place.data,
                                          shape, GEO_CACHE_MARGIN, &question->budget);
    if (side == GEO_INSIDE ||
        (side == GEO_ON_EDGE && question->on_edge && shape->kind == GEO_POINT))
        search->best = row;
    return question->budget >= 0;
}

/* The index has no checksums. A long list of addresses is taken on its word, to save the time. */
static bool bears_out(struct search *search, const struct entry_row *row)
{
    if (row->place.len > SMALL_PLACE)
        return true;
    struct civic_address civic;
    for (struct str left = row->place; left.len > 0 && civic_unpack(search->arena, &left, &civic);)
        if (civic_contains(&civic, &search->hidden))
            return true;
    return false;
}

static bool consider_civic(void *context, uint64_t id, const struct civic_address *boundary)
{

    struct search *search = context;
    struct entry_row row;
    if (get_rival(search, id, &row) && row.is_civic &&
        reader_check_place(search->reader, search->txn, &row) && bears_out(search, &row)) {
        search->best = row;
        search->matched = *boundary;
    }
    return !search->txn->failure;
}

static bool consider_boundaries(struct search *search)
{
    struct cache_question *question = search->question;
    struct lost_location *location = question->location;
    struct index index = tables_index(search->txn, question->service, location->is_civic);
    if (!location->is_civic)
        return geo_index_scan(&index, shape_anchor(search->arena, &location->shape),
                              &question->budget, consider_region, search);
    struct civic_scan scan = {index, search->arena, &question->budget, consider_civic, search};
    search->hidden = location->civic;
    return db_count(search->txn, ANSWERS_CIVICS) == 0 ||
           (hide_address(search->reader->hasher, search->txn, search->arena, &search->hidden) &&
            civic_index_match(&scan, &search->hidden));
}

/* Hashing the query is a third of the work, and most hits can do without. */
static bool boundary_is_newest(const struct search *search)
{
    struct id_key key = id_key(search->best.id);
    struct str value;
    return search->best.id && !search->question->on_edge &&
           !db_get(search->txn, ANSWERS_OVERLAID, DB_BYTES(key), &value);
}

static void consider_exact(struct search *search)
{
    const struct cache_question *question = search->question;
    uint8_t hash[QUERY_HASH_SIZE];
    struct entry_row row;
    if (boundary_is_newest(search) || db_count(search->txn, ANSWERS_EXACT) == 0 ||
        !query_hash(search->reader->hasher, search->txn, question->service, question->scope,
                    question->location, hash) ||
        !get_rival(search, exact_find(search->txn, hash), &row))
        return;
    const uint8_t *own = entry_hash(&row);
    if (db_check(search->txn, own && memcmp(own, hash, sizeof(hash)) == 0 ? 0 : MDB_CORRUPTED))
        search->best = row;
}

static void find(struct db_txn *txn, void *context)
{
    struct search *search = context;
    struct cache_entry *entry = search->entry;
    search->txn = txn;
    if (consider_boundaries(search))
        consider_exact(search);
    else
        search->best.id = 0;
    if (!search->best.id || !entry_read(txn, search->arena, &search->best, entry))
        return;
    /* The strings of what the index gave lie in the file. */
    struct civic_address matched;
    if (entry->is_hidden && civic_copy(search->arena, &matched, &search->matched))
        hide_rebuild(search->arena, entry, &matched, &search->question->location->civic);
    else if (search->question->want_region)
        entry_read_place(txn, search->arena, &search->best, &entry->boundary);
    for (size_t i = 0; search->question->want_value && i < entry->answer.mapping_count; i++) {
        struct lost_fragments *mapping = &entry->answer.mappings[i];
        if (mapping->key)
            mapping->boundary =
                boundaries_text(txn, search->arena, mapping->key, LARGEST_TEXT_ON_LOOP);
    }
}

bool cache_find(struct cache_reader *reader, struct arena *arena, struct cache_question *question,
                struct cache_entry *entry)
{
    struct search search = {.reader = reader, .arena = arena, .question = question, .entry = entry};
    if (!reader_run(reader, find, &search) || !search.best.id || arena->failed)
        return false;
    reader->used[entry->id % READER_SLOTS] = entry->id;
    reader->has_used = true;
    return true;
}
