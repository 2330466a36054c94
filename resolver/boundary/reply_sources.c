/*
 * Finding the boundary that we can give for a mapping. Its sources are the mapping's own boundary
 * and the region of each redirect on the way. They came in the replies, or are held in the cache,
 * or have yet to be fetched. What is cut from them is kept under a name, so that it is cut once.
 */
#include "resolver/walk/reply.h"

/* A region of more bytes (some 3,000 vertices) is not copied or cut while a caller waits. */
enum { LARGEST_IN_PASSING = 64 << 10, BUDGET_IN_PASSING = 2 * STORE_OVERLAY_COST, MINUTE = 60000 };

struct source {
    struct offer *offer;
    struct resolver_ask *ask;
};

struct sources {
    struct source *items; /* the mapping's own comes first */
    size_t count;
    bool are_small_values, is_cut_alike; /* the latter: for every location */
};

static void add_source(struct work *work, struct sources *sources, struct resolver_ask *ask,
                       struct offer *offer)
{
    struct source *source = ARENA_PUSH(work->arena, sources->items, sources->count);
    if (source)
        *source = (struct source){offer, ask};
    const struct geo_region *region = offer->value.region;
    sources->are_small_values &=
        offer->kind == OFFER_VALUE && (!region || geo_region_size(region) <= LARGEST_IN_PASSING);
}

static struct sources list_sources(struct work *work, size_t index)
{
    struct sources sources = {.are_small_values = true, .is_cut_alike = !work->location.is_civic};
    add_source(work, &sources, work->ask, &work->ask->job.reply.offers[index]);
    for (struct resolver_ask *ask = work->ask->previous; ask; ask = ask->previous) {
        struct offer *within = ask->job.reply.offers;
        if (within->kind == OFFER_NONE)
            continue;
        add_source(work, &sources, ask, within);
    }
    return sources;
}

/* A region that was promised and cannot be had confines the answer to its query. */
static bool can_be_had(const struct sources *sources)
{
    for (size_t i = 0; i < sources->count; i++) {
        const struct offer *offer = sources->items[i].offer;
        if (offer->kind == OFFER_NONE || offer->kind == OFFER_LOST ||
            (offer->kind == OFFER_VALUE && boundary_is_empty(&offer->value)))
            return false;
    }
    return true;
}

/* Of everything that decides what is left after cutting. */
static struct cache_name name_of_result(struct work *work, const struct sources *sources)
{
    const struct walk *walk = work->ask->walk;
    const struct target *target = work->ask->target;
    const uint64_t records[] = {work->route->generation, target->through, reply_level(work)};
    const uint64_t occasion[] = {(uintptr_t)walk, (uint64_t)work->context->now.wall};
    struct str *parts = arena_array(work->arena, sources->count + 4, sizeof(*parts));
    size_t count = 0;
    if (!parts)
        return (struct cache_name){0};
    for (; count < sources->count; count++)
        parts[count] = BYTES_OF(sources->items[count].offer->name);
    if (!sources->is_cut_alike)
        parts[count++] = BYTES_OF(occasion);
    if (work->route->generation > 0) {
        parts[count++] = BYTES_OF(records);
        parts[count++] = BYTES_OF(work->context->settings->gap_width);
        parts[count++] = str_from(walk->request.service);
    }
    return name_of_parts(parts, count);
}

/*
 * Whoever is given a key may keep its boundary for good. A boundary cut to our own records can
 * change with the time alone, and differ on a replica, so its key is given out for a minute only.
 */
static struct cache_name name_to_promise(const struct work *work, struct cache_name name)
{
    int64_t minute = work->context->now.wall / MINUTE;
    const struct str parts[] = {BYTES_OF(name), BYTES_OF(minute)};
    return work->route->generation > 0 ? name_of_parts(parts, ARRAY_LEN(parts)) : name;
}

static bool find_held(struct work *work, struct cache_name name, struct usable *usable)
{
    struct cache_lookup lookup = {
        .named.name = name, .location = &work->location, .budget = &work->search.budget};
    if (!cache_find_named(work->context->cache_reader, work->arena, &lookup) ||
        lookup.named.until <= work->context->now.wall)
        return false;
    work->search.valid_until = earlier(work->search.valid_until, lookup.named.until);
    *usable = (struct usable){lookup.named, lookup.side, .is_held = true};
    return true;
}

static void note_missing(struct work *work, const struct source *source)
{
    if (!work->reply->missing) {
        work->reply->missing = source->offer;
        work->reply->missing_from = source->ask;
    }
}

/* False if one is missing, or too large for this thread. The redirects' regions are asked for
 * first. */
static bool load_sources(struct work *work, const struct sources *sources,
                         struct cache_named *loaded)
{
    bool complete = true;
    for (size_t i = sources->count; i-- > 0;) {
        const struct offer *offer = sources->items[i].offer;
        struct cache_lookup lookup = {.named.name = offer->name,
                                      .copy_limit = work->in_bulk ? SIZE_MAX : LARGEST_IN_PASSING};
        if (offer->kind == OFFER_VALUE) {
            lookup.named.boundary = offer->value;
            lookup.is_copied =
                !offer->value.region || geo_region_size(offer->value.region) <= lookup.copy_limit;
        } else if (!cache_find_named(work->context->cache_reader, work->arena, &lookup)) {
            note_missing(work, &sources->items[i]);
        }
        loaded[i] = lookup.named;
        complete &= lookup.is_copied;
    }
    return complete;
}

/* False if that is more work than a caller should wait for. */
static bool cut_loaded(struct work *work, const struct cache_named *loaded, size_t count,
                       struct cache_named *result)
{
    int64_t *budget = &work->search.budget, whole = *budget;
    bool rationed = work->context->may_be_slow && !work->in_bulk;
    *result = (struct cache_named){.boundary = loaded[0].boundary};
    if (rationed)
        *budget = earlier(whole, BUDGET_IN_PASSING);
    for (size_t i = 1; i < count; i++)
        result->cut |= reply_boundary_confine(work, &result->boundary, &loaded[i].boundary);
    result->cut |= reply_boundary_fit_records(work, &result->boundary);
    bool done = *budget >= 0;
    if (rationed)
        *budget = whole;
    if (!result->cut) {
        result->key = loaded[0].key;
        result->text = loaded[0].text;
    }
    result->until = work->search.valid_until;
    return done;
}

/* Gives the boundary its key and finds the location in it. False if it is too large to keep. */
static bool complete(struct work *work, struct usable *usable)
{
    struct cache_named *named = &usable->named;
    if (boundary_is_empty(&named->boundary))
        return true;
    const struct cache *cache = work->context->cache;
    bool fits = cache_has_room(cache, named->boundary.region, named->text);
    /* A client that waits for the value gets it from the cache if it can. */
    if (!named->key && !boundary_render_key(work->arena, named, !work->in_bulk || !fits))
        return true;
    usable->side =
        lost_boundary_locate(work->arena, &named->boundary, &work->location, &work->search.budget);
    usable->is_too_large = !cache_has_room(cache, named->boundary.region, named->text);
    return !usable->is_too_large;
}

static struct usable to_come(struct work *work, struct cache_name name)
{
    return (struct usable){.named.name = name_to_promise(work, name), .is_to_come = !work->in_bulk};
}

/* False if that has to wait for a source, or for another thread. */
static bool cut_now(struct work *work, const struct sources *sources, struct usable *usable)
{
    struct cache_named *loaded = arena_array(work->arena, sources->count, sizeof(*loaded));
    return loaded && load_sources(work, sources, loaded) &&
           cut_loaded(work, loaded, sources->count, &usable->named);
}

static struct usable cut_once(struct work *work, const struct sources *sources)
{
    struct usable usable = {0};
    struct reply *reply = work->reply;
    struct cache_name name = name_of_result(work, sources);
    bool is_named = sources->is_cut_alike;
    if (is_named && find_held(work, name, &usable))
        return usable;
    if (is_named && !reply->cut_in_vain) {
        reply->cut_offer = sources->items->offer;
        reply->cut_name = name;
    }
    if (!cut_now(work, sources, &usable))
        return to_come(work, name);
    if (complete(work, &usable) && is_named && usable.named.key)
        reply_keep_named(work, &usable, name);
    else
        reply->cut_in_vain |= is_named && work->in_bulk;
    return usable;
}

/* Small values are cheaper to cut again than to keep, unless our own records are detailed. */
static struct usable cut_sources(struct work *work, const struct sources *sources)
{
    struct usable usable = {0};
    if (!sources->are_small_values || work->is_again || !cut_now(work, sources, &usable))
        return cut_once(work, sources);
    (void)complete(work, &usable);
    return usable;
}

static struct usable take_whole(struct work *work, const struct source *source)
{
    struct usable usable = {
        .named = {.boundary = source->offer->value, .until = LOST_NO_EXPIRATION}};
    if (source->offer->kind == OFFER_VALUE) {
        (void)complete(work, &usable);
    } else if (!find_held(work, source->offer->name, &usable)) {
        note_missing(work, source);
        usable = to_come(work, source->offer->name);
    }
    return usable;
}

void reply_keep_named(struct work *work, struct usable *usable, struct cache_name name)
{
    struct cache_update *update = &work->reply->update;
    if (!cache_is_writable(work->context->cache))
        return;
    struct cache_named *named = ARENA_PUSH(work->arena, update->named, update->named_count);
    if (!named)
        return;
    *named = usable->named;
    named->name = name;
    usable->named.name = name;
    usable->is_held = true;
}

struct usable reply_sources_find(struct work *work, size_t index)
{
    struct sources sources = list_sources(work, index);
    struct usable usable = {0};
    if (work->arena->failed)
        return usable;
    const struct lost_response *response = &work->ask->job.reply.response;
    bool is_distrusted = index < response->mapping_count &&
                         cache_distrusts(work->context->cache, response->mappings[index].source);
    if (can_be_had(&sources) && !ask_is_contested(work->ask) && !is_distrusted)
        usable = sources.count == 1 && work->route->generation == 0
                     ? take_whole(work, sources.items)
                     : cut_sources(work, &sources);
    work->confined |= ask_is_contested(work->ask) ||
                      (sources.count > 1 && (!usable.named.key || usable.named.cut));
    return usable;
}
