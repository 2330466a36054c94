/* A mapping as it goes out, with what will become of it, so that others can switch without us. */
#include "private.h"

struct succession {
    struct store_search *search;
    const struct store_record *record;
    struct store_record
        best; /* of those that hold all of it when it has ended; its id is 0 if none */
    struct store_record rival; /* the best of those that will take only a part of it */
};

/* One that outranks it now has been cut out of its boundary. */
static bool competes(const struct succession *succession, const struct store_record *other)
{
    const struct store_record *record = succession->record;
    return other->id != record->id && record_in_effect(other, record_end(record)) &&
           !(other->region && record_in_effect(other, succession->search->now) &&
             store_record_compare(other, record) < 0);
}

static bool consider(void *context, const struct store_record *other)
{
    struct succession *succession = context;
    const struct store_record *record = succession->record;
    struct str civics = row_field(record->row, RECORD_CIVICS);
    int64_t *budget = &succession->search->budget;
    if (!competes(succession, other))
        return true;
    bool holds =
        (civics.len == 0 || str_equal(civics, row_field(other->row, RECORD_CIVICS))) &&
        (!record->region || (other->region && (geo_regions_equal(other->region, record->region) ||
                                               geo_covers(other->region, record->region, budget))));
    struct store_record *slot = holds ? &succession->best : &succession->rival;
    if ((holds || !record->region || geo_overlap(other->region, record->region, budget) != 0) &&
        (!slot->id || store_record_compare(other, slot) < 0))
        *slot = *other;
    return *budget >= 0;
}

static bool find_successor(struct store_search *search, const struct store_record *record,
                           struct store_record *next)
{
    struct succession succession = {search, record};
    struct civic_address *civics;
    size_t count;
    if (record->region)
        store_each_in_box(search->reader, record->service, geo_region_box(record->region), consider,
                          &succession);
    else if (record_civics(search->arena, record, &civics, &count) && count > 0)
        store_each_compatible(search->reader, record->service, civics, consider, &succession);
    *next = succession.best;
    return next->id && next->kind == STORE_MAPPING && !store_is_not_implemented(next) &&
           search->budget >= 0 &&
           (!succession.rival.id || store_record_compare(next, &succession.rival) < 0);
}

/* As it is at `time`. Lowers `*until` to the end of the first diversion that is then in force. */
static bool render_at(struct arena *arena, const struct store_record *record, int64_t time,
                      int64_t *until, struct lost_fragments *fragments)
{
    struct lost_mapping mapping;
    *fragments = record->fragments;
    if (row_field(record->row, RECORD_DIVERSIONS).len == 0)
        return true;
    if (!store_record_diverted(arena, record, &mapping))
        return false;
    for (size_t i = 0, next = 0; i < mapping.uri_count && next < mapping.diversion_count; i++) {
        const struct lost_diversion *diversion = &mapping.diversions[next];
        if (strcmp(mapping.uris[i], diversion->to) != 0)
            continue;
        next++;
        if (diversion->until <= time) {
            mapping.uris[i] = diversion->from;
        } else {
            mapping.name_count = 0; /* a call taker must not be shown the centre that has left */
            *until = diversion->until < *until ? diversion->until : *until;
        }
    }
    return lost_render_mapping(arena, &mapping, fragments);
}

/* Adds the stages after `time`, up to the record's end. */
static void add_stages(struct arena *arena, const struct store_record *record, int64_t time,
                       struct buf *future)
{
    struct lost_fragments stage;
    for (int64_t until; time < record_end(record); time = until) {
        until = LOST_NO_EXPIRATION;
        if (!render_at(arena, record, time, &until, &stage))
            return;
        lost_future_add(future, time, &stage);
    }
}

bool store_record_answer(struct store_search *search, const struct store_record *record,
                         bool with_end, struct lost_fragments *fragments)
{
    int64_t until = LOST_NO_EXPIRATION, end = record_end(record);
    struct store_record next;
    struct buf future = {0};
    if (!render_at(search->arena, record, search->now, &until, fragments))
        return false;
    add_stages(search->arena, record, until, &future);
    if (with_end && end != LOST_NO_EXPIRATION && find_successor(search, record, &next)) {
        add_stages(search->arena, &next, end, &future);
        end = record_end(&next);
    }
    if (with_end && end != LOST_NO_EXPIRATION)
        lost_future_add(&future, end, NULL);
    if (future.len > 0 || future.failed)
        fragments->future = buf_move(&future, search->arena);
    return !search->arena->failed;
}
