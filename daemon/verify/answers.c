/* A resolver's checks: does upstream answer as the cache does, and are other software's boundaries
 * true? */
#include "round.h"

#include "daemon/resolve/cache_thread.h"
#include "daemon/resolve/prefill_thread.h"

#include <xxhash.h>

enum {
    BATCH = 256,
    /* Places for each service of each section, and points in other software's boundaries. */
    PLACES_IN_BACKGROUND = 2,
    PLACES_IN_SAMPLE = 200,
    POINTS_IN_BACKGROUND = 4,
    POINTS_ON_REQUEST = 256,
    WITNESSES = 4,
    FLUSHES_MAX = 16, /* each reads the whole cache */
    REST_MS = 600000,
    SAMPLE_EVERY_MS = 90000,
};

struct comparison {
    struct round *round;
    struct answers *answers;
    struct arena arena;
    size_t flushes;
};

/* Finds what a call would get, and whom it would ask. False if our own records answer. */
static bool look(struct comparison *comparison, const struct prefill_place *place,
                 struct probe *probe, struct cache_entry *entry)
{
    const struct round *round = comparison->round;
    struct resolver_context context = readers_context(round->readers, round->settings, clock_now());
    struct buf response = {0};
    *entry = (struct cache_entry){0};
    *probe = (struct probe){.service = place->service, .recursive = true};
    if (!prefill_unpack(&comparison->arena, place->location, &probe->location))
        return false;
    struct resolver_query query = {
        &comparison->arena,
        {LOST_FIND_SERVICE, probe->location, place->service, .recursive = true},
        .may_recurse = true,
        .response = &response,
        .entry = entry};
    (void)resolver_answer(&context, &query);
    buf_free(&response);
    return (probe->server = query.onward) != NULL;
}

/* The URIs that the entry routes to, or NULL. */
static const char *uris_of(struct arena *arena, const struct cache_entry *entry)
{
    if (entry->answer.mapping_count == 0 || entry->denied ||
        (entry->answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)))
        return NULL;
    struct lost_fragments mapping = entry->answer.mappings[0];
    return lost_future_advance(&mapping, clock_wall())
               ? arena_printf(arena, "%.*s", (int)mapping.uris.len, mapping.uris.data)
               : NULL;
}

static const char *source_of(struct arena *arena, const struct cache_entry *entry)
{
    static const char opening[] = " source=\"";
    const char *at = strstr(entry->answer.mappings->identity.data, opening);
    return at ? lost_parse_name(
                    arena,
                    arena_copy(arena, at + strlen(opening), strcspn(at + strlen(opening), "\"")),
                    NULL)
              : NULL;
}

static void flush_cache(struct cache *cache, void *filter)
{
    (void)cache_flush(cache, filter);
}

static void flush(const struct round *round, struct cache_filter filter)
{
    cache_thread_call(round->daemon->cache_thread, flush_cache, &filter);
    prefill_thread_on_flush(round->daemon->prefill_thread, false);
}

/* Asks at places of `boundary`, each by value. Returns how many. */
static size_t ask_within(struct comparison *comparison, const struct evidence *evidence,
                         const struct lost_boundary *boundary, struct probe probes[WITNESSES])
{
    struct round *round = comparison->round;
    bool is_civic = evidence->place.is_civic;
    size_t count = 0;
    for (size_t i = 0; i < WITNESSES; i++) {
        struct probe *probe = &probes[count];
        *probe =
            (struct probe){evidence->server, evidence->service, {.is_civic = is_civic}, true, true};
        if (is_civic && i < boundary->civic_count)
            probe->location.civic = boundary->civics[i];
        count += is_civic
                     ? i < boundary->civic_count
                     : boundary->region && geo_region_draw_point(boundary->region, &round->seed, 0,
                                                                 &probe->location.shape.centre);
    }
    probes_run(round, &comparison->arena, probes, count);
    return count;
}

/* The place may be a caller's, which is never written down. Its own boundary yields another. */
static void find_public_place(struct comparison *comparison, struct evidence *evidence,
                              const struct probe *witness)
{
    struct probe own = {evidence->server, evidence->service, evidence->place, true, true};
    struct probe others[WITNESSES];
    probes_run(comparison->round, &comparison->arena, &own, 1);
    size_t count =
        cache_hides(&own.boundary) ? 0 : ask_within(comparison, evidence, &own.boundary, others);
    for (size_t i = 0; i < count && !evidence->is_public; i++) {
        evidence->is_public = is_contradiction(&comparison->arena, &others[i], witness);
        if (evidence->is_public)
            evidence->place = others[i].location;
    }
}

/*
 * Upstream contradicts the entry at `place`. That is no mere change if it still gives the entry's
 * answer elsewhere in the boundary, and with it a boundary that holds the place.
 */
static void examine_boundary(struct comparison *comparison, const char *server, struct probe *place,
                             const struct cache_entry *held)
{
    struct round *round = comparison->round;
    struct arena *arena = &comparison->arena;
    struct cache_question question = {held->service, held->scope, &place->location,
                                      .want_region = true, .budget = INT64_MAX};
    struct cache_entry entry;
    const char *source = source_of(arena, held), *uris = uris_of(arena, held);
    if (!source || !uris || cache_distrusts(round->daemon->cache, source) ||
        !cache_find(round->readers->cache_reader, arena, &question, &entry))
        return;
    struct evidence evidence = {source, server, place->service, place->location};
    struct probe witnesses[WITNESSES];
    size_t count = ask_within(comparison, &evidence, &entry.boundary, witnesses);
    for (const struct probe *witness = witnesses; witness < witnesses + count; witness++) {
        if (!is_contradiction(arena, place, witness) || strcmp(witness->said, uris) != 0)
            continue;
        evidence.witness = witness->location;
        if (!cache_hides(&entry.boundary))
            find_public_place(comparison, &evidence, witness);
        if (suspects_add(round, &comparison->answers->suspects, evidence))
            flush(round, (struct cache_filter){.source = source});
        return;
    }
}

/* Places without a section are callers', or drawn from a boundary: an answer may well have changed
 * there. */
static void judge(struct comparison *comparison, const char *section, const char *server,
                  struct probe *probe, const struct cache_entry *entry)
{
    struct round *round = comparison->round;
    struct arena *arena = &comparison->arena;
    const char *held = uris_of(arena, entry);
    bool is_routed = probe->result == PROBE_ANSWERED;
    if (probe->result == PROBE_FAILED) {
        if (section)
            round_add(round,
                      (struct verify_finding){VERIFY_DOWN, probe->server, .detail = probe->said});
        return;
    }
    /* An answer with a warning is kept for its own query alone, so it is not missed. */
    if (held ? is_routed && strcmp(held, probe->said) == 0 : !is_routed || probe->has_warnings)
        return;
    if (section)
        round_add(round, (struct verify_finding){
                             held ? VERIFY_DIFFERS : VERIFY_MISSING, probe->server, probe->service,
                             probe_place(arena, &probe->location),
                             arena_printf(arena, "prefill \"%s\" has %s, and upstream says %s",
                                          section, held ? held : "no answer", probe->said)});
    /* What upstream denies stays, as the last resort in an outage. */
    if (!held || !is_routed || comparison->flushes++ >= FLUSHES_MAX)
        return;
    if (!entry->exact && !entry->answer.state.services)
        examine_boundary(comparison, server, probe, entry);
    flush(round, (struct cache_filter){probe->service, .location = &probe->location});
}

/* False if nobody has answered, so that more would only time out. */
static bool compare_batch(struct comparison *comparison, const struct prefill_place *places,
                          size_t count)
{
    struct arena *arena = &comparison->arena;
    struct probe *probes = arena_array(arena, count, sizeof(*probes));
    struct {
        const char *section, *server;
        struct cache_entry entry;
    } *held = arena_array(arena, count, sizeof(*held));
    size_t asked = 0, failures = 0;
    for (size_t i = 0; probes && held && i < count; i++) {
        bool goes_upstream = look(comparison, &places[i], &probes[asked], &held[asked].entry);
        held[asked].section = places[i].section;
        held[asked].server = probes[asked].server;
        asked += goes_upstream;
    }
    probes_run(comparison->round, arena, probes, asked);
    for (size_t i = 0; i < asked && !comparison->round->daemon->draining; i++) {
        failures += probes[i].result == PROBE_FAILED;
        judge(comparison, held[i].section, held[i].server, &probes[i], &held[i].entry);
    }
    comparison->round->arena.failed |= arena->failed;
    arena_reset(arena);
    return asked == 0 || failures < asked;
}

static void compare(struct comparison *comparison, const struct prefill_place *places, size_t count)
{
    for (size_t i = 0;
         i < count && compare_batch(comparison, places + i, count - i < BATCH ? count - i : BATCH);)
        i += BATCH;
}

static void compare_prefill(struct comparison *comparison)
{
    static const size_t limits[] = {[VERIFY_IN_BACKGROUND] = PLACES_IN_BACKGROUND,
                                    [VERIFY_SAMPLE] = PLACES_IN_SAMPLE,
                                    [VERIFY_ALL] = 0};
    struct round *round = comparison->round;
    const struct verify_status *last = round->last;
    struct arena arena = {0};
    struct prefill_places places = {&arena, limits[round->depth], round->seed,
                                    .once_complete = round->depth == VERIFY_IN_BACKGROUND};
    bool has_found =
        last->totals[VERIFY_DOWN] + last->totals[VERIFY_DIFFERS] + last->totals[VERIFY_MISSING] > 0;
    bool is_routine = round->depth == VERIFY_IN_BACKGROUND && !has_found;
    if (is_routine && clock_steady() < comparison->answers->next_comparison)
        return;
    comparison->answers->next_comparison = clock_steady() + SAMPLE_EVERY_MS;
    prefill_thread_list_places(round->daemon->prefill_thread, &places);
    /* One place, so that the load on upstream does not grow with what is prefilled. */
    if (!arena.failed && is_routine && places.count > 0)
        compare(comparison, places.items + round->seed % places.count, 1);
    else if (!arena.failed)
        compare(comparison, places.items, places.count);
    round->arena.failed |= arena.failed;
    arena_free(&arena);
}

/* Each slot ends up with a point from any one of the boundaries, with equal chance. */
struct reservoir {
    struct arena arena;
    uint64_t seed;
    struct prefill_place places[POINTS_ON_REQUEST];
    size_t size, seen;
};

static bool offer_entry(void *context, const struct cache_entry *entry)
{
    struct reservoir *reservoir = context;
    struct lost_location location = {0};
    if (entry->exact || entry->answer.mapping_count == 0 || entry->answer.state.services ||
        !entry->boundary.region)
        return true;
    reservoir->seen++;
    for (size_t i = 0; i < reservoir->size; i++) {
        if (XXH3_64bits_withSeed(&entry->id, sizeof(entry->id), reservoir->seed + i) %
                    reservoir->seen ==
                0 &&
            geo_region_draw_point(entry->boundary.region, &reservoir->seed, 0,
                                  &location.shape.centre))
            reservoir->places[i] =
                (struct prefill_place){NULL, arena_strdup(&reservoir->arena, entry->service),
                                       prefill_pack(&reservoir->arena, &location)};
    }
    return true;
}

static void sample_boundaries(struct comparison *comparison, bool has_hits)
{
    struct round *round = comparison->round;
    bool in_background = round->depth == VERIFY_IN_BACKGROUND;
    struct reservoir reservoir = {.seed = round->seed,
                                  .size = in_background ? POINTS_IN_BACKGROUND : POINTS_ON_REQUEST};
    if (in_background && !has_hits && clock_steady() < comparison->answers->next_scan)
        return;
    cache_each(round->readers->cache_reader, &(struct geo_box){-180, -90, 180, 90}, offer_entry,
               &reservoir);
    comparison->answers->next_scan = reservoir.seen > 0 ? 0 : clock_steady() + REST_MS;
    if (reservoir.seen > 0 && !reservoir.arena.failed)
        compare(comparison, reservoir.places, reservoir.size);
    arena_free(&reservoir.arena);
}

void answers_check(struct round *round, struct answers *answers, const struct prefill_place *hits,
                   size_t hit_count)
{
    struct comparison comparison = {round, answers};
    suspects_try_again(round, &answers->suspects);
    compare(&comparison, hits, hit_count);
    sample_boundaries(&comparison, hit_count > 0);
    compare_prefill(&comparison);
    suspects_report(round, &answers->suspects);
    arena_free(&comparison.arena);
}
