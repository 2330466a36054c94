/*
 * The geodetic index. A cell of level L is 360 / 2^L degrees square. A region goes into the finest
 * level whose cells are as large as its largest part, so each part touches at most four cells.
 */
#include "id_set.h"
#include "index.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

enum { LEVEL_STEP = 2, FINEST_LEVEL = 22, SEEK_COST = 16 };

/* Degrees around every box: well above the margins that geo_locate_point is given. */
#define PADDING (10 * GEO_CACHE_MARGIN)

struct cell_key {
    uint8_t service[8], level[1], row[3], column[3];
};

/* The box is around the parts that touch the cell, rounded outward. */
struct PACKED cell_value {
    uint8_t id[8];
    float west, south, east, north;
};

struct cell_range {
    uint32_t south, north, west, east;
};

struct entry {
    struct cell_key key;
    struct cell_value value;
};

static uint32_t cell_number(double degrees, unsigned level)
{
    double cells = (double)(1U << level);
    double number = degrees / 360 * cells;
    return number >= cells ? (uint32_t)cells - 1 : number > 0 ? (uint32_t)number : 0;
}

static struct cell_range cells_of(struct geo_box box, unsigned level)
{
    return (struct cell_range){
        cell_number(box.south + 90, level), cell_number(box.north + 90, level),
        cell_number(box.west + 180, level), cell_number(box.east + 180, level)};
}

static struct cell_key key_of(const struct index *index, unsigned level, uint32_t row,
                              uint32_t column)
{
    struct cell_key key = {.level = {(uint8_t)level}};
    db_encode(key.service, index->service, sizeof(key.service));
    db_encode(key.row, row, sizeof(key.row));
    db_encode(key.column, column, sizeof(key.column));
    return key;
}

static struct geo_box part_box(const struct geo_region *region, size_t ring)
{
    struct geo_box box = geo_region_ring_box(region, ring);
    return (struct geo_box){box.west - PADDING, box.south - PADDING, box.east + PADDING,
                            box.north + PADDING};
}

static unsigned level_of(const struct geo_region *region)
{
    unsigned level = FINEST_LEVEL;
    for (size_t i = 0; i < geo_region_ring_count(region); i++) {
        struct geo_box box = part_box(region, i);
        double extent = fmax(box.east - box.west, box.north - box.south);
        while (level > 0 && 360 / (double)(1U << level) < extent)
            level -= LEVEL_STEP;
    }
    return level;
}

static bool add_part(struct arena *arena, const struct index *index, unsigned level,
                     struct geo_box box, struct entry **entries, size_t *count)
{
    struct cell_value value = {.west = nextafterf((float)box.west, -INFINITY),
                               .south = nextafterf((float)box.south, -INFINITY),
                               .east = nextafterf((float)box.east, INFINITY),
                               .north = nextafterf((float)box.north, INFINITY)};
    struct cell_range cells = cells_of(box, level);
    for (uint32_t row = cells.south; row <= cells.north; row++) {
        for (uint32_t column = cells.west; column <= cells.east; column++) {
            struct entry *entry = ARENA_PUSH(arena, *entries, *count);
            if (!entry)
                return false;
            *entry = (struct entry){key_of(index, level, row, column), value};
        }
    }
    return true;
}

static int compare_entries(const void *a, const void *b)
{
    return memcmp(a, b, sizeof(struct cell_key));
}

static bool update(const struct index *index, uint64_t id, const struct geo_region *region,
                   bool add)
{
    struct arena arena = {0};
    struct entry *entries = NULL;
    size_t count = 0;
    unsigned level = level_of(region);
    for (size_t i = 0; i < geo_region_ring_count(region); i++) {
        if (!geo_region_ring(region, i).hole &&
            !add_part(&arena, index, level, part_box(region, i), &entries, &count))
            db_check(index->txn, ENOMEM);
    }
    if (count > 1)
        qsort(entries, count, sizeof(*entries), compare_entries);

    for (size_t i = 0; i < count;) {
        struct entry cell = entries[i++];
        for (; i < count && compare_entries(&cell, &entries[i]) == 0; i++) {
            cell.value.west = fminf(cell.value.west, entries[i].value.west);
            cell.value.south = fminf(cell.value.south, entries[i].value.south);
            cell.value.east = fmaxf(cell.value.east, entries[i].value.east);
            cell.value.north = fmaxf(cell.value.north, entries[i].value.north);
        }
        db_encode(cell.value.id, id, sizeof(cell.value.id));
        if (add)
            db_put(index->txn, index->table, DB_BYTES(cell.key), DB_BYTES(cell.value));
        else
            db_delete(index->txn, index->table, DB_BYTES(cell.key), &DB_BYTES(cell.value));
    }
    arena_free(&arena);
    return !index->txn->failure;
}

bool geo_index_add(const struct index *index, uint64_t id, const struct geo_region *region)
{
    return update(index, id, region, true);
}

bool geo_index_remove(const struct index *index, uint64_t id, const struct geo_region *region)
{
    return update(index, id, region, false);
}

struct scan {
    const struct index *index;
    struct geo_box box;
    int64_t *budget;
    geo_index_visitor *visit;
    void *context;
    struct db_cursor cursor;
    struct id_set *seen; /* NULL while only one cell is looked at */
};

static bool spend(const struct scan *scan, size_t cost)
{
    return !scan->budget || (*scan->budget -= (int64_t)cost) >= 0;
}

static bool scan_values(struct scan *scan, struct str bytes)
{
    const struct cell_value *values = (const void *)bytes.data;
    size_t count = values ? bytes.len / sizeof(*values) : 0;
    for (size_t i = 0; i < count; i++) {
        if (values[i].west > scan->box.east || values[i].east < scan->box.west ||
            values[i].south > scan->box.north || values[i].north < scan->box.south)
            continue;
        uint64_t id = db_decode(values[i].id, sizeof(values[i].id));
        if (scan->seen && !id_set_add(scan->seen, scan->index->txn, id))
            continue;
        if (!scan->visit(scan->context, id))
            return false;
    }
    return spend(scan, count);
}

static bool scan_cell(struct scan *scan)
{
    /* For a key with a single value, MDB_GET_MULTIPLE leaves that value in place. */
    for (bool more = db_move(&scan->cursor, MDB_GET_MULTIPLE); more;
         more = db_move(&scan->cursor, MDB_NEXT_MULTIPLE)) {
        if (!scan_values(scan, scan->cursor.value))
            return false;
    }
    return true;
}

/* Seeks past empty cells, so that the cost follows what is stored and not the size of the box. */
static bool scan_range(struct scan *scan, unsigned level, struct cell_range cells)
{
    uint32_t row = cells.south;
    uint32_t column = cells.west;
    while (row <= cells.north) {
        struct cell_key key = key_of(scan->index, level, row, column);
        if (!spend(scan, SEEK_COST))
            return false;
        if (!db_seek(&scan->cursor, DB_BYTES(key)) || scan->cursor.key.len != sizeof(key) ||
            memcmp(scan->cursor.key.data, &key, offsetof(struct cell_key, row)) != 0)
            break;
        memcpy(&key, scan->cursor.key.data, sizeof(key));
        row = (uint32_t)db_decode(key.row, sizeof(key.row));
        column = (uint32_t)db_decode(key.column, sizeof(key.column));
        if (column < cells.west) {
            column = cells.west;
            continue;
        }
        if (row <= cells.north && column <= cells.east && !scan_cell(scan))
            return false;
        if (++column > cells.east) {
            row++;
            column = cells.west;
        }
    }
    return true;
}

static void open_cursor(struct scan *scan)
{
    if (!scan->cursor.mdb)
        scan->cursor = db_cursor_open(scan->index->txn, scan->index->table);
}

/* The hit path. Nearly every cell's values lie together on one page, so they can be remembered. */
static bool scan_one_cell(struct scan *scan, struct cell_key key)
{
    struct db_txn *txn = scan->index->txn;
    struct db_cursor *cursor = &scan->cursor;
    struct str values = {0};
    if (db_recall(txn, scan->index->table, DB_BYTES(key), &values))
        return scan_values(scan, values);
    open_cursor(scan);
    cursor->key = DB_BYTES(key);
    if (db_move(cursor, MDB_SET_KEY) && db_move(cursor, MDB_GET_MULTIPLE))
        values = cursor->value;
    bool more = values.data && db_move(cursor, MDB_NEXT_MULTIPLE);
    cursor->key = STR("");
    if (!more)
        db_remember(txn, scan->index->table, DB_BYTES(key), values);
    return scan_values(scan, values) && (!more || scan_cell(scan));
}

static bool scan_level(struct scan *scan, unsigned level)
{
    struct cell_range cells = cells_of(scan->box, level);
    if (cells.south == cells.north && cells.west == cells.east)
        return scan_one_cell(scan, key_of(scan->index, level, cells.south, cells.west)) &&
               spend(scan, SEEK_COST);
    open_cursor(scan);
    struct id_set seen = {0};
    scan->seen = &seen;
    bool whole = scan_range(scan, level, cells);
    scan->seen = NULL;
    id_set_free(&seen);
    return whole;
}

bool geo_index_scan(const struct index *index, struct geo_box box, int64_t *budget,
                    geo_index_visitor *visit, void *context)
{
    struct scan scan = {index, box, budget, visit, context, {.mdb = NULL}, NULL};
    struct index_groups levels;
    bool whole = true;
    for (index_groups_start(&levels, index, GEO_INDEX_GROUP);
         whole && index_groups_next(&levels);) {
        whole = levels.group <= FINEST_LEVEL ? scan_level(&scan, (unsigned)levels.group)
                                             : db_check(index->txn, MDB_CORRUPTED);
    }
    db_cursor_close(&scan.cursor);
    return whole && !index->txn->failure;
}
