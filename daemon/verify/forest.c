/* A guide's checks: does each server answer for what it announces, and does each signer announce?
 */
#include "round.h"

#include <lostd/geo_gap.h>

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

enum { POINTS_PER_REGION = 6, POINTS_MAX = 24, PLACES_MAX = 4 };
/* In degrees. An outline is simplified before it is announced, so its rim proves nothing. */
static const double MARGIN = 0.002;
/* A signer's region is drawn wider than the land, so a rim of these metres may be missing. */
static const double RIM = 3100, RIM_SHARE = 0.25, LEAST_SHARE = 0.01;

struct forest_server {
    const char *name;
    struct probe *probes;
    size_t count, places;
    bool is_in_doubt;
};

struct survey {
    struct round *round;
    struct forest *forest;
    struct arena scratch;
    struct store_record *records;
    size_t count;
    bool *has_records; /* of each signer */
};

static bool note_record(void *context, const struct store_record *record)
{
    struct survey *survey = context;
    const struct sync_settings *sync = &survey->round->settings->config->sync;
    if ((record->kind != STORE_MAPPING && record->kind != STORE_COVERAGE) ||
        record->standing > STORE_CLIPPED)
        return true;
    bool is_signed = false;
    for (size_t i = 0; *record->peer && i < sync->signer_count; i++) {
        if (strcmp(sync->signers[i].source, record->source) == 0)
            is_signed = survey->has_records[i] = true;
    }
    struct store_record *slot = is_signed || record->kind == STORE_COVERAGE
                                    ? ARENA_PUSH(&survey->scratch, survey->records, survey->count)
                                    : NULL;
    if (slot)
        *slot = *record;
    return true;
}

static struct forest_server *server_named(struct forest *forest, const char *name)
{
    for (size_t i = forest->server_count; i-- > 0;) {
        if (strcmp(forest->servers[i].name, name) == 0)
            return &forest->servers[i];
    }
    const char *copy = arena_strdup(&forest->arena, name);
    struct forest_server *server =
        copy ? ARENA_PUSH(&forest->arena, forest->servers, forest->server_count) : NULL;
    if (server)
        server->name = copy;
    return server;
}

/* A place that lies in a better record is not this server's to answer for. */
static void add_probe(struct survey *survey, struct forest_server *server,
                      const struct store_record *record, struct lost_location location)
{
    struct arena *arena = &survey->forest->arena;
    struct store_search search = {survey->round->readers->store_reader,
                                  &survey->scratch,
                                  &location,
                                  clock_wall(),
                                  .budget = INT64_MAX,
                                  .valid_until = LOST_NO_EXPIRATION};
    struct store_match *matches;
    size_t count;
    if (!store_match(&search, record->service, 1, &matches, &count) || count == 0 ||
        matches->record.kind != STORE_COVERAGE || strcmp(matches->record.server, server->name) != 0)
        return;
    struct probe probe = {server->name, arena_strdup(arena, record->service), location};
    struct probe *slot = probe.service && civic_copy(arena, &probe.location.civic, &location.civic)
                             ? ARENA_PUSH(arena, server->probes, server->count)
                             : NULL;
    if (slot)
        *slot = probe;
    server->places += slot && location.is_civic;
}

static void add_probes(struct survey *survey, const struct store_record *record)
{
    struct forest_server *server = server_named(survey->forest, record->server);
    /* The same points each time, so that a finding stays until its cause has gone. */
    uint64_t seed = XXH3_64bits(record->source_id, strlen(record->source_id));
    struct lost_location location = {0};
    struct lost_mapping mapping;
    for (int i = 0; server && record->region && i < POINTS_PER_REGION &&
                    server->count - server->places < POINTS_MAX;
         i++) {
        if (geo_region_draw_point(record->region, &seed, MARGIN, &location.shape.centre))
            add_probe(survey, server, record, location);
    }
    if (!server || server->places == PLACES_MAX ||
        !store_record_mapping(&survey->scratch, record, &mapping))
        return;
    for (size_t i = 0; i < mapping.boundary.civic_count && server->places < PLACES_MAX; i++)
        add_probe(survey, server, record,
                  (struct lost_location){.is_civic = true, .civic = mapping.boundary.civics[i]});
}

static void add_signer_finding(struct forest *forest, struct verify_finding finding)
{
    finding.server = arena_strdup(&forest->arena, finding.server);
    struct verify_finding *slot = ARENA_PUSH(&forest->arena, forest->signers, forest->signer_count);
    if (slot)
        *slot = finding;
}

static void measure_signer(struct survey *survey, const char *source,
                           const struct geo_region *region)
{
    struct arena *scratch = &survey->scratch, *arena = &survey->forest->arena;
    const struct geo_region **parts = NULL;
    size_t count = 0;
    struct error error;
    for (const struct store_record *record = survey->records;
         record && record < survey->records + survey->count; record++) {
        const struct geo_region **slot = record->region && strcmp(record->source, source) == 0
                                             ? ARENA_PUSH(scratch, parts, count)
                                             : NULL;
        if (slot)
            *slot = record->region;
    }
    const struct geo_region *announced = count == 0   ? NULL
                                         : count == 1 ? parts[0]
                                                      : geo_union(scratch, parts, count, &error);
    double share =
        1 - (announced ? geo_overlap(region, announced, NULL) / geo_region_area(region) : 0);
    if ((count > 0 && !announced) || share <= LEAST_SHARE ||
        (share <= RIM_SHARE && geo_keeps_within(region, announced, RIM)))
        return;
    const struct geo_region *rest =
        announced ? geo_subtract(scratch, region, &announced, 1, &error) : region;
    struct lost_location location = {0};
    bool has_point =
        rest && geo_region_draw_point(rest, &(uint64_t){1}, MARGIN, &location.shape.centre);
    add_signer_finding(
        survey->forest,
        (struct verify_finding){
            VERIFY_PARTIAL, source, .location = has_point ? probe_place(arena, &location) : NULL,
            .detail = arena_printf(arena, "it announces %.0f%% of its signer's region",
                                   100 * (1 - share))});
}

static bool survey_store(struct round *round, struct forest *forest)
{
    const struct config *config = round->settings->config;
    struct survey survey = {round, forest};
    arena_free(&forest->arena);
    *forest = (struct forest){.answered = forest->answered, .rounds = forest->rounds};
    struct store_usage usage;
    store_usage(round->readers->store_reader, &usage);
    survey.has_records = arena_array(&survey.scratch, config->sync.signer_count + 1, sizeof(bool));
    if (survey.has_records && (usage.coverage > 0 || config->sync.signer_count > 0))
        store_each_since(round->readers->store_reader, 0, note_record, &survey);
    for (size_t i = 0; i < survey.count; i++) {
        if (survey.records[i].kind == STORE_COVERAGE &&
            strcmp(survey.records[i].server, config->name) != 0)
            add_probes(&survey, &survey.records[i]);
    }
    for (size_t i = 0;
         survey.has_records && i < config->sync.signer_count && !round->daemon->draining; i++) {
        const char *source = config->sync.signers[i].source;
        const struct geo_region *region = sync_policy_region(round->settings->policy, source);
        if (strcmp(source, config->name) == 0)
            continue;
        if (!survey.has_records[i])
            add_signer_finding(forest,
                               (struct verify_finding){
                                   VERIFY_SILENT, source,
                                   .detail = "it has a signer section, and announces nothing"});
        else if (region)
            measure_signer(&survey, source, region);
    }
    bool ok = !survey.scratch.failed && !forest->arena.failed;
    arena_free(&survey.scratch);
    return ok;
}

/* Whether it has been answered now or ever before. */
static bool was_answered(struct forest *forest, const char *server, const char *place,
                         bool is_answered)
{
    uint64_t hash = XXH3_64bits_withSeed(place, strlen(place), XXH3_64bits(server, strlen(server)));
    if (forest->answered.len > 0 &&
        memmem(forest->answered.data, forest->answered.len, &hash, sizeof(hash)))
        return true;
    if (is_answered)
        buf_add(&forest->answered, &hash, sizeof(hash));
    return is_answered;
}

/* An authority announces a town in which it has streets, so only a bare town that it used to route
 * counts. */
static bool is_denial(struct forest *forest, struct arena *arena, const struct probe *probe)
{
    const char *place = probe->location.is_civic && probe->result != PROBE_FAILED
                            ? probe_place(arena, &probe->location)
                            : NULL;
    return (!place ||
            was_answered(forest, probe->server, place, probe->result == PROBE_ANSWERED)) &&
           probe->result == PROBE_DENIED;
}

static const struct sync_peer_settings *peer_with_url(const struct config *config, const char *name)
{
    for (size_t i = 0; i < config->sync.peer_count; i++) {
        if (config->sync.peers[i].url && strcmp(config->sync.peers[i].name, name) == 0)
            return &config->sync.peers[i];
    }
    return NULL;
}

/*
 * A guide that only redirects may be unable to find a server that its clients reach. So calls go to
 * the standby only if the guide has been told where the server is, or has found it before.
 */
static void tell_standby(const struct round *round, struct forest *forest, const char *name,
                         bool is_down)
{
    const struct config *config = round->settings->config;
    bool can_be_found = was_answered(forest, name, "", !is_down) || peer_with_url(config, name);
    for (size_t i = 0; i < config->server_count; i++)
        can_be_found |=
            config->servers[i].urls.count > 0 && strcmp(config->servers[i].name, name) == 0;
    for (size_t i = 0; i < config->resolver.standby_count; i++) {
        if (strcmp(config->resolver.standbys[i].server, name) == 0)
            config->resolver.standbys[i].is_down = is_down && can_be_found;
    }
}

static void conclude(struct round *round, struct forest *forest, struct arena *arena,
                     struct forest_server *server, const struct probe *probes, size_t count)
{
    const struct probe *denial = NULL;
    size_t failures = 0, denials = 0;
    for (const struct probe *probe = probes; probe < probes + count; probe++) {
        failures += probe->result == PROBE_FAILED;
        if (is_denial(forest, arena, probe) && denials++ == 0)
            denial = probe;
    }
    server->is_in_doubt = failures == count || denial;
    tell_standby(round, forest, server->name, failures == count);
    if (failures == count) {
        round_add(round,
                  (struct verify_finding){VERIFY_DOWN, server->name, .detail = probes->said});
        return;
    }
    const char **slot =
        ARENA_PUSH(&round->arena, round->status.reached.items, round->status.reached.count);
    if (slot)
        *slot = arena_strdup(&round->arena, server->name);
    if (denial)
        round_add(round,
                  (struct verify_finding){
                      VERIFY_DENIES, server->name, denial->service,
                      probe_place(arena, &denial->location),
                      arena_printf(arena, "no mapping at %zu of %zu places that it announces; %s",
                                   denials, count, denial->said)});
}

/* Each pass is for the servers that the one before has left unsettled. */
enum pass { ONE_PLACE, ONE_AT_PEER_URL, ALL_PLACES };

struct progress {
    size_t first, count; /* among the pass's probes */
    bool is_settled, has_failed;
    const struct sync_peer_settings *peer;
};

static void run_pass(struct round *round, struct forest *forest, struct arena *arena,
                     struct progress *all, enum pass pass)
{
    struct probe *probes = NULL;
    size_t count = 0;
    for (size_t i = 0; i < forest->server_count; i++) {
        const struct forest_server *server = &forest->servers[i];
        struct progress *progress = &all[i];
        const struct sync_peer_settings *peer =
            pass != ONE_AT_PEER_URL ? progress->peer
            : progress->has_failed  ? peer_with_url(round->settings->config, server->name)
                                    : NULL;
        progress->first = count;
        progress->count =
            progress->is_settled || server->count == 0 || (pass == ONE_AT_PEER_URL && !peer) ? 0
            : pass == ALL_PLACES && !progress->has_failed ? server->count
                                                          : 1;
        for (size_t j = 0; j < progress->count; j++) {
            struct probe *probe = ARENA_PUSH(arena, probes, count);
            if (!probe)
                return;
            *probe = server->probes[progress->count == 1 ? forest->rounds % server->count : j];
            probe->peer = peer;
        }
    }
    probes_run(round, arena, probes, count);
    for (size_t i = 0; probes && i < forest->server_count && !round->daemon->draining; i++) {
        struct forest_server *server = &forest->servers[i];
        struct progress *progress = &all[i];
        if (progress->count == 0)
            continue;
        const struct probe *first = &probes[progress->first];
        progress->has_failed = first->result == PROBE_FAILED;
        progress->peer = progress->has_failed ? NULL : first->peer;
        progress->is_settled =
            pass == ALL_PLACES || (round->depth == VERIFY_IN_BACKGROUND && !server->is_in_doubt &&
                                   !progress->has_failed && !is_denial(forest, arena, first));
        if (progress->is_settled)
            conclude(round, forest, arena, server, first, progress->count);
    }
}

void forest_check(struct round *round, struct forest *forest)
{
    struct store_reader *reader = round->readers->store_reader;
    if (!store_read_begin(reader, NULL))
        return;
    uint64_t generation = store_generation(reader);
    bool has_changed = !forest->is_known || forest->generation != generation,
         ok = !has_changed || survey_store(round, forest);
    forest->is_known = store_read_end(reader, NULL) && ok;
    forest->generation = generation;
    round->arena.failed |= !forest->is_known;
    for (size_t i = 0; forest->is_known && i < forest->signer_count; i++)
        round_add(round, forest->signers[i]);
    for (size_t i = 0; has_changed && i < forest->server_count; i++)
        forest->servers[i].is_in_doubt = round->last->totals[VERIFY_DENIES] > 0;

    struct arena arena = {0};
    struct progress *progress =
        forest->is_known ? arena_array(&arena, forest->server_count + 1, sizeof(*progress)) : NULL;
    for (enum pass pass = ONE_PLACE; progress && pass <= ALL_PLACES; pass++)
        run_pass(round, forest, &arena, progress, pass);
    forest->rounds++;
    round->arena.failed |= arena.failed;
    arena_free(&arena);
}

void forest_free(struct forest *forest)
{
    arena_free(&forest->arena);
    buf_free(&forest->answered);
}
