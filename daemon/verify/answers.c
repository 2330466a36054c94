/* A resolver's checks: does upstream answer as the cache does, and are other software's boundaries
 * true? */
#include "round.h"

#include "daemon/resolve/cache_thread.h"
#include "daemon/resolve/prefill_thread.h"

#include <stdlib.h>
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

/* A source that was caught. `place` is in the boundary that it gave for `witness`. */
struct suspect {
    LIST_ENTRY(suspect) link;
    struct arena arena;
    const char *source;
    struct probe place, witness;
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

/* Both have their answers. A server that gives no boundary by value has not shown a better one. */
static bool is_contradiction(struct arena *arena, struct probe *place, const struct probe *witness)
{
    const struct lost_boundary *boundary = &witness->boundary;
    return strcmp(place->said, witness->said) != 0 &&
           ((!boundary->region && boundary->civic_count == 0) ||
            lost_boundary_locate(arena, boundary, &place->location, NULL) == GEO_INSIDE);
}

static struct probe copy_question(struct arena *arena, const char *server,
                                  const struct probe *probe)
{
    struct probe copy = {arena_strdup(arena, server), arena_strdup(arena, probe->service),
                         probe->location, true, probe->by_value};
    (void)civic_copy(arena, &copy.location.civic, &probe->location.civic);
    return copy;
}

static void distrust(struct comparison *comparison, const char *source, const char *server,
                     const struct probe *place, const struct probe *witness)
{
    struct answers *answers = comparison->answers;
    struct cache *cache = comparison->round->daemon->cache;
    struct suspect *suspect =
        answers->suspect_count < CACHE_DISTRUSTED_MAX ? calloc(1, sizeof(*suspect)) : NULL;
    if (!suspect)
        return;
    suspect->source = arena_strdup(&suspect->arena, source);
    suspect->place = copy_question(&suspect->arena, server, place);
    suspect->witness = copy_question(&suspect->arena, server, witness);
    if (suspect->arena.failed) {
        arena_free(&suspect->arena);
        free(suspect);
        return;
    }
    LIST_INSERT_HEAD(&answers->suspects, suspect, link);
    answers->suspect_count++;
    cache_distrust(cache, source, true);
    flush(comparison->round, (struct cache_filter){.source = source});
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
    struct probe witnesses[WITNESSES];
    size_t count = 0;
    for (size_t i = 0; i < WITNESSES; i++) {
        struct probe *witness = &witnesses[count];
        *witness = (struct probe){
            server, place->service, {.is_civic = place->location.is_civic}, true, true};
        if (witness->location.is_civic && i < entry.boundary.civic_count)
            witness->location.civic = entry.boundary.civics[i];
        count += witness->location.is_civic
                     ? i < entry.boundary.civic_count
                     : entry.boundary.region &&
                           geo_region_draw_point(entry.boundary.region, &round->seed, 0,
                                                 &witness->location.shape.centre);
    }
    probes_run(round, arena, witnesses, count);
    for (const struct probe *witness = witnesses; witness < witnesses + count; witness++) {
        if (witness->result == PROBE_ANSWERED && strcmp(witness->said, uris) == 0 &&
            is_contradiction(arena, place, witness)) {
            distrust(comparison, source, server, place, witness);
            return;
        }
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

static void release(struct answers *answers, struct suspect *suspect)
{
    LIST_REMOVE(suspect, link);
    answers->suspect_count--;
    arena_free(&suspect->arena);
    free(suspect);
}

static void try_again(struct comparison *comparison, struct suspect *suspect)
{
    struct probe probes[] = {suspect->place, suspect->witness};
    probes_run(comparison->round, &comparison->arena, probes, ARRAY_LEN(probes));
    if (probes[0].result == PROBE_ANSWERED && probes[1].result == PROBE_ANSWERED &&
        !is_contradiction(&comparison->arena, &probes[0], &probes[1])) {
        log_at(LOG_INFO, "the boundaries of %s are used again", suspect->source);
        cache_distrust(comparison->round->daemon->cache, suspect->source, false);
        prefill_thread_on_flush(comparison->round->daemon->prefill_thread, true);
        release(comparison->answers, suspect);
    }
    arena_reset(&comparison->arena);
}

void answers_check(struct round *round, struct answers *answers, const struct prefill_place *hits,
                   size_t hit_count)
{
    struct comparison comparison = {round, answers};
    for (struct suspect *suspect = LIST_FIRST(&answers->suspects), *next; suspect; suspect = next) {
        next = LIST_NEXT(suspect, link);
        try_again(&comparison, suspect);
    }
    compare(&comparison, hits, hit_count);
    sample_boundaries(&comparison, hit_count > 0);
    compare_prefill(&comparison);
    for (const struct suspect *suspect = LIST_FIRST(&answers->suspects); suspect;
         suspect = LIST_NEXT(suspect, link))
        round_add(round, (struct verify_finding){
                             VERIFY_UNTRUE, suspect->source, suspect->place.service,
                             .detail = "a boundary of it holds a place that it routes elsewhere, "
                                       "so none of its boundaries is used"});
    arena_free(&comparison.arena);
}

void answers_free(struct answers *answers)
{
    for (struct suspect *suspect = LIST_FIRST(&answers->suspects), *next; suspect; suspect = next) {
        next = LIST_NEXT(suspect, link);
        release(answers, suspect);
    }
}
