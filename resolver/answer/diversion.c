/*
 * The last step of every answer, whatever it was made from: each mapping becomes what its source
 * said it would be by now, and then follows the diversions that this server knows.
 */
#include "plan.h"

#include <lostd/store_journal.h>

struct known {
    struct store_diversion *items;
    size_t count;
};

/* A replica knows its primary's diversions from the mappings, which matters only for a default. */
static struct known read_diversions(const struct resolver_context *context,
                                    struct resolver_query *query)
{
    struct store_reader *reader = context->store_reader;
    struct known known = {0};
    bool was_reading = store_is_reading(reader);
    if (!was_reading && !store_read_begin(reader, NULL))
        return known;
    if (query->is_default || store_diversions_digest(reader))
        store_diversions(reader, query->arena, query->is_default, &known.items, &known.count);
    if (!was_reading)
        store_read_end(reader, NULL);
    return known;
}

static const struct lost_diversion *find(struct known known, const char *uri, int64_t now)
{
    for (size_t i = 0; i < known.count; i++) {
        const struct lost_diversion *diversion = &known.items[i].diversion;
        if (!known.items[i].of_area && now < diversion->until && strcmp(diversion->from, uri) == 0)
            return diversion;
    }
    return NULL;
}

static void divert(struct resolver_query *query, struct known known, int64_t now,
                   struct lost_fragments *mapping)
{
    const struct lost_fragments before = *mapping;
    int64_t until = LOST_NO_EXPIRATION;
    const char **uris;
    size_t count, diverted = 0;
    if (!lost_fragments_uris(query->arena, mapping, &uris, &count))
        return;
    for (size_t i = 0; i < count; i++) {
        const struct lost_diversion *diversion;
        for (size_t hops = 0;
             hops < STORE_DIVERSION_HOPS && (diversion = find(known, uris[i], now)); hops++) {
            explain(query, "%s is diverted to %s", diversion->from, diversion->to);
            uris[i] = diversion->to;
            until = hops == 0 ? earlier(until, diversion->until) : until;
            diverted++;
        }
    }
    if (diverted == 0 || !lost_fragments_divert(query->arena, mapping, uris, count))
        return;
    struct buf future = {0};
    if (until != LOST_NO_EXPIRATION)
        lost_future_add(&future, until, &before);
    mapping->future = buf_move(&future, query->arena);
    query->is_diverted = true;
}

static void expire_by(struct lost_fragments *mapping, int64_t time)
{
    if (time >= mapping->expires)
        return;
    mapping->expires = time;
    mapping->expires_text = STR("");
}

void diversions_apply(const struct resolver_context *context, struct resolver_query *query,
                      struct lost_answer *answer)
{
    struct known known = read_diversions(context, query);
    int64_t now =
        query->request.as_of > context->now.wall ? query->request.as_of : context->now.wall;
    bool changes = known.count > 0;
    for (size_t i = 0; i < answer->mapping_count; i++)
        changes |= answer->mappings[i].future.len > 0;
    struct lost_fragments *mappings =
        changes ? ARENA_COPY_ARRAY(query->arena, answer->mappings, answer->mapping_count) : NULL;
    for (size_t i = 0; mappings && i < answer->mapping_count; i++) {
        (void)lost_future_advance(&mappings[i], now);
        expire_by(&mappings[i], lost_future_next(&mappings[i]));
        if (known.count > 0)
            divert(query, known, now, &mappings[i]);
        expire_by(&mappings[i], lost_future_next(&mappings[i]));
    }
    answer->mappings = mappings ? mappings : answer->mappings;
}

bool answer_has_ended(const struct lost_answer *answer, int64_t now)
{
    struct lost_fragments first =
        answer->mapping_count > 0 ? answer->mappings[0] : (struct lost_fragments){0};
    return !lost_future_advance(&first, now);
}
