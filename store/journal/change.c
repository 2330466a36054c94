/* Working out which answers a commit may have changed, so that followers ask again about no others.
 */
#include "journal.h"

#include <lostd/geo_gap.h>

#include <stdlib.h>
#include <xxhash.h>

/* Beyond this many records it is said that everything has changed. */
enum { RECORDS_MAX = 2000 };

/* A mapping that leads elsewhere now. */
struct move {
    uint64_t from, to;
};

struct description {
    struct store_writer *writer;
    struct entry_head *head;
    struct lost_change change;
    struct move *moves;
    size_t move_count;
};

static bool touch(void *context, const struct store_record *record)
{
    struct description *description = context;
    struct lost_change *change = &description->change;
    uint64_t *slot =
        ARENA_PUSH(&description->writer->arena, change->touched, change->touched_count);
    if (slot)
        *slot = lost_touched(record->server ? str_from(record->server)
                                            : lost_identity_name(record->fragments.identity));
    return slot != NULL;
}

static void note_place(struct description *description, const struct store_record *record)
{
    struct lost_change *change = &description->change;
    change->records = true;
    if (!record->region)
        return;
    touch(description, record);
    /* A gap beside it goes to the nearer side. */
    struct geo_box box = geo_box_widen(geo_region_box(record->region), GEO_GAP_WIDTH_MAX);
    const struct geo_box *last =
        change->area_count > 0 ? &change->areas[change->area_count - 1] : NULL;
    if (last && last->south == box.south && last->west == box.west && last->north == box.north &&
        last->east == box.east)
        return;
    struct geo_box *slot =
        ARENA_PUSH(&description->writer->arena, change->areas, change->area_count);
    if (slot)
        *slot = box;
    store_each_in_box(&description->writer->reader, NULL, box, touch, description);
}

static bool has_civics(const struct store_record *record)
{
    return record && row_field(record->row, RECORD_CIVICS).len > 0;
}

static uint64_t destination_of(const struct store_record *record)
{
    struct str uris = record->fragments.uris,
               diversions = row_field(record->row, RECORD_DIVERSIONS);
    return XXH3_64bits_withSeed(uris.data, uris.len, index_hash(diversions));
}

static void note_version(struct description *description, const struct store_record *before,
                         const struct store_record *after)
{
    struct store_writer *writer = description->writer;
    struct lost_change *change = &description->change;
    struct store_search search = {&writer->reader, &writer->arena, .now = writer->now,
                                  .budget = INT64_MAX};
    struct lost_fragments *version =
        ARENA_PUSH(&writer->arena, change->mappings, change->mapping_count);
    if (version)
        store_record_answer(&search, after, true, version);
    struct move move = {destination_of(before), destination_of(after)};
    struct move *slot = move.from != move.to ? ARENA_PUSH(&writer->arena, description->moves,
                                                          description->move_count)
                                             : NULL;
    if (slot)
        *slot = move;
}

static bool note_change(void *context, const struct store_record *before,
                        const struct store_record *after)
{
    struct description *description = context;
    struct entry_head *head = description->head;
    struct lost_change *change = &description->change;
    head->added += !before;
    head->removed += !after;
    head->changed += before && after;
    if ((change->everything |= head->added + head->changed + head->removed > RECORDS_MAX))
        return true;

    bool same_role = before && after && record_same_role(before, after) &&
                     store_is_not_implemented(before) == store_is_not_implemented(after);
    bool same_civics = same_role && str_equal(row_field(before->row, RECORD_CIVICS),
                                              row_field(after->row, RECORD_CIVICS));
    if (!same_civics && (has_civics(before) || has_civics(after)))
        change->addresses = change->records = true;
    if (same_role && after->kind == STORE_MAPPING)
        note_version(description, before, after);
    if (same_role && record_same_claim(before, after))
        return true;
    if (before)
        note_place(description, before);
    if (after)
        note_place(description, after);
    return true;
}

static int compare_moves(const void *left, const void *right)
{
    return compare_uint64(&((const struct move *)left)->from, &((const struct move *)right)->from);
}

static bool find_left_behind(void *context, const struct store_record *record)
{
    struct description *description = context;
    struct move key = {destination_of(record)};
    description->change.addresses |=
        record_is_indexed(record) &&
        bsearch(&key, description->moves, description->move_count, sizeof(key), compare_moves);
    return !description->change.addresses;
}

/* A civic boundary may span several mappings that led to one centre, and is untrue once they part.
 */
static void check_splits(struct description *description)
{
    struct move *moves = description->moves;
    if (description->move_count == 0 || !address_available(&description->writer->reader))
        return;
    qsort(moves, description->move_count, sizeof(*moves), compare_moves);
    for (size_t i = 1; i < description->move_count; i++)
        description->change.addresses |=
            moves[i].from == moves[i - 1].from && moves[i].to != moves[i - 1].to;
    store_each_since(&description->writer->reader, 0, find_left_behind, description);
}

static void drop_repeats(struct lost_change *change)
{
    size_t kept = 0;
    if (change->touched_count > 1)
        qsort(change->touched, change->touched_count, sizeof(*change->touched), compare_uint64);
    for (size_t i = 0; i < change->touched_count; i++) {
        if (kept == 0 || change->touched[kept - 1] != change->touched[i])
            change->touched[kept++] = change->touched[i];
    }
    change->touched_count = kept;
}

void journal_describe(struct store_writer *writer, struct entry_head *head, struct buf *out)
{
    struct description description = {
        writer,
        head,
        {.everything = writer->is_conversion || writer->timed_count > RECORDS_MAX,
         .addresses = writer->has_new_addresses}};
    struct lost_change *change = &description.change;
    store_each_change(&writer->reader, writer->reader.journal.last + 1, note_change, &description);
    for (size_t i = 0; i < writer->timed_count && !change->everything; i++) {
        struct store_record record;
        if (!record_load(&writer->reader, writer->timed[i], &record))
            break;
        change->addresses |= has_civics(&record);
        note_place(&description, &record);
    }
    check_splits(&description);
    drop_repeats(change);
    lost_write_change(out, change->everything ? &(struct lost_change){.everything = true} : change);
}
