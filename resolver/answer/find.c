/* findService against our own records (RFC 5222 section 8). */
#include "all_mappings.h"
#include "gap.h"

#include <lostd/address.h>
#include <lostd/lost_i3.h>

/*
 * Bytes of a boundary that may go out by value with every redirect, if that is asked for and if it
 * is not. Many misses pass through one region, so a reference to it soon pays for itself.
 */
enum { CONFINEMENT_MAX = 2 << 20, CONFINEMENT_UNASKED_MAX = 2048 };

/* Address data is the finer judge, unless it has never heard of the town. */
static bool judge_address(struct decision *decision, struct civic_validation *validation)
{
    const struct lost_chain *chain = &decision->route.chain;
    struct address_verdict verdict = {0};
    if (address_available(decision->search.reader) &&
        !address_validate(&decision->search, &verdict))
        return false;
    if (!verdict.place_known && !store_validate(&decision->search, chain->services, chain->count,
                                                decision->settings->civic_complete, validation))
        return false;
    if (__builtin_popcountll(verdict.validation.valid) >= __builtin_popcountll(validation->valid) &&
        (verdict.validation.valid | verdict.validation.invalid))
        *validation = verdict.validation;
    return !decision->request->suggestions ||
           address_suggest(&decision->search, decision->request->suggestions,
                           decision->settings->max_similar, validation);
}

static bool add_validation(struct decision *decision, struct lost_answer *answer)
{
    if (!request_validates(decision->request))
        return true;
    struct civic_validation validation = {0};
    const char *excuse = "This server holds no data to validate the address against";
    if (!decision->settings->validation) {
        excuse = "This server does not validate addresses";
    } else if (decision->query->overloaded) {
        excuse = "The server is overloaded and does not validate for now";
        decision->query->shed = true;
    } else if (!judge_address(decision, &validation)) {
        return false;
    }
    if (!(validation.valid | validation.invalid)) {
        answer_warn(decision->arena, answer, decision->settings->name, LOST_VALIDATION_UNAVAILABLE,
                    excuse);
        return true;
    }
    struct buf rendered = {0};
    lost_write_validation(&rendered, &decision->request->location.civic, &validation);
    answer->validation = buf_move(&rendered, decision->arena);
    return true;
}

static bool add_boundary(struct decision *decision, const struct candidate *candidate,
                         struct lost_fragments *fragments)
{
    if (decision->request->location.is_civic) {
        struct address_route route = {&candidate->match, candidate->by_address,
                                      decision->settings->derive_civic,
                                      decision->route.chain.services, candidate->level};
        return address_true_boundary(&decision->search, &route, fragments);
    }
    return store_true_boundary(&decision->search, &candidate->match, decision->route.chain.services,
                               candidate->level, fragments);
}

static bool has_records(struct decision *decision)
{
    const struct lost_chain *chain = &decision->route.chain;
    for (size_t level = 0; level < chain->count; level++) {
        if (store_has_service(decision->search.reader, chain->services[level]))
            return true;
    }
    return false;
}

/* The next server's boundaries may reach beyond its region, or over what lies inside that. */
struct str find_confinement(struct decision *decision)
{
    const struct candidate *best = decision->best;
    struct lost_fragments fragments = {0};
    struct buf text = {0};
    if (decision->request->moved && decision->request->path.count > 0) {
        lost_write_confinement(&text, STR(""), 0);
        lost_write_nearest(&text, decision->request->location.shape.centre);
        return buf_move(&text, decision->arena);
    }
    if (decision->request->path.count == 0 || (!best && !has_records(decision)))
        return STR("");
    /* No boundary describes all that our records leave to upstream, so that stays empty. */
    /* Another address in it must not bring in a rival that the client is not told of. */
    decision->search.excludes_sharers = !decision->route.has_rivals;
    if (best)
        (void)add_boundary(decision, best, &fragments);
    /* A resolver that cannot follow the reference reads the region as empty, which is safe. */
    bool has_choice = fragments.key && !decision->request->by_value;
    if (fragments.boundary.len > (has_choice ? CONFINEMENT_UNASKED_MAX : CONFINEMENT_MAX))
        fragments.boundary = STR("");
    lost_write_boundary_of(&text, decision->settings->name, decision->request, &fragments);
    struct str region = buf_move(&text, decision->arena);
    lost_write_confinement(&text, region, 0);
    return buf_move(&text, decision->arena);
}

/* Within revalidate-after, or as soon as a change that we know of could alter the answer. */
static void advise_revalidation(struct decision *decision, const struct store_record *record,
                                struct lost_answer *answer)
{
    int64_t period = decision->settings->revalidate_after;
    if (period == 0 || decision->request->as_of || answer->validation.len == 0)
        return;
    int64_t time =
        earlier(decision->context->now.wall / 1000 * 1000 + period, decision->search.valid_until);
    if (record->expires != LOST_NO_CACHE)
        time = earlier(time, record->expires);
    answer->validation = lost_add_revalidation(decision->arena, answer->validation, time);
}

static void explain_diversions(struct decision *decision, const struct store_record *record)
{
    struct lost_diversion *diversions;
    size_t count;
    decision->query->is_diverted |= record->overrides;
    if (record->overrides)
        explain(decision->query, "the area is diverted, as %s", record->source_id);
    store_record_diversions(decision->arena, record, &diversions, &count);
    for (size_t i = 0; i < count; i++) {
        if (diversions[i].until <= decision->search.now)
            continue;
        explain(decision->query, "%s is diverted to %s", diversions[i].from, diversions[i].to);
        decision->query->is_diverted = true;
    }
}

static bool answer_mappings(struct decision *decision, const struct candidate *candidates,
                            size_t count, bool with_boundaries, struct lost_answer *answer)
{
    if (store_is_not_implemented(&candidates[0].match.record)) {
        *answer = answer_error(decision->settings->name, LOST_SERVICE_NOT_IMPLEMENTED,
                               "The service is not offered at this location");
        return true;
    }
    *answer = answer_own(decision->context, decision->query);
    answer->mappings = arena_raw(decision->arena, count * sizeof(*answer->mappings));
    answer->mapping_count = count;
    if (!answer->mappings || !add_validation(decision, answer))
        return false;
    /* Before the boundaries, whose life ends with any change to a neighbour within them. */
    advise_revalidation(decision, &candidates[0].match.record, answer);
    for (size_t i = 0; i < count; i++) {
        if (!store_record_answer(&decision->search, &candidates[i].match.record,
                                 decision->request->wants_state, &answer->mappings[i]))
            return false;
        explain_diversions(decision, &candidates[i].match.record);
        fragments_drop_boundary(&answer->mappings[i]);
        if (with_boundaries && !add_boundary(decision, &candidates[i], &answer->mappings[i]))
            return false;
    }
    answer->as_of = decision->request->as_of;
    answer->state = state_own(decision);
    if (candidates->evidence && address_available(decision->search.reader))
        answer->evidence = candidates->evidence;
    if (candidates[0].match.record.expires > 0)
        answer->state.until = earlier(answer->state.until, candidates[0].match.record.expires);
    int64_t expires = earlier(answer_expiry(decision->context), decision->search.valid_until);
    for (size_t i = 0; i < count; i++) {
        answer->mappings[i].expires = earlier(expires, candidates[i].match.record.expires);
        answer->mappings[i].expires_text = STR("");
    }
    answer_name_service(decision->context, decision->query, answer,
                        candidates[0].level < decision->route.chain.exact);
    return true;
}

/* Keeps the mapping under the coverage regions beyond the end of the snapshot. */
static bool keep_behind(struct decision *decision, const struct candidate *candidate)
{
    struct arena *arena = decision->arena;
    decision->behind = arena_alloc(arena, sizeof(*decision->behind));
    if (!decision->behind || !answer_mappings(decision, candidate, 1, false, decision->behind))
        return false;
    for (size_t i = 0; i < decision->behind->mapping_count; i++) {
        struct lost_fragments *kept = &decision->behind->mappings[i];
        struct str *pieces[] = {&kept->identity, &kept->names, &kept->service,
                                &kept->tail,     &kept->uris,  &kept->future};
        for (size_t j = 0; j < ARRAY_LEN(pieces); j++)
            *pieces[j] = arena_str(arena, *pieces[j]);
    }
    return !arena->failed;
}

static bool match_chain(struct decision *decision, struct matches *matches)
{
    const struct lost_chain *chain = &decision->route.chain;
    for (size_t level = 0; level < chain->count && !match_is_settled(matches); level++) {
        if (!match_service(decision, chain->services[level], level, matches))
            return false;
    }
    return true;
}

/*
 * An error cannot carry a verdict, so someone who is validating a wrong address gets the mapping
 * of the nearest place that was right, marked as a default (RFC 5222 section 13.2).
 */
static bool answer_nearby(struct decision *decision, struct lost_answer *answer)
{
    struct address_verdict verdict = {0};
    if (!request_validates(decision->request) || !decision->settings->validation ||
        decision->query->overloaded || !address_available(decision->search.reader) ||
        !address_validate(&decision->search, &verdict) || !verdict.has_sample)
        return false;
    struct matches matches = {.spots = {&verdict.sample, 1}};
    if (!match_chain(decision, &matches) || matches.count != 1 || !match_is_settled(&matches) ||
        !answer_mappings(decision, matches.candidates, 1, false, answer) ||
        answer->outcome != LOST_ANSWER)
        return false;
    answer->mappings[0].expires = LOST_NO_CACHE;
    answer_warn(decision->arena, answer, decision->settings->name, LOST_DEFAULT_MAPPING,
                "The address could not be placed; this mapping serves a place near it");
    return true;
}

static struct lost_answer nothing_found(struct decision *decision)
{
    const char *name = decision->settings->name;
    const char *service = decision->request->service;
    if (decision->search.budget < 0)
        return answer_error(name, LOST_INTERNAL_ERROR,
                            "The location takes more work to match than one query is allowed");
    if (has_records(decision))
        return answer_error(
            name, LOST_NOT_FOUND,
            arena_printf(decision->arena, "No boundary for %s holds this location", service));
    const char **services = NULL;
    size_t count = 0;
    bool is_empty =
        store_services(decision->search.reader, decision->arena, &services, &count) && count == 0;
    /* notFound would say that nobody serves the place, and resolvers would believe it. */
    decision->query->is_unfit = is_empty && decision->settings->guide_count == 0;
    if (decision->query->is_unfit)
        return answer_error(name, LOST_INTERNAL_ERROR,
                            "This server has no mappings and no upstream");
    if (is_empty)
        return answer_error(name, LOST_NOT_FOUND,
                            "This server has no mappings, and no upstream for the service");
    return answer_error(name, LOST_SERVICE_NOT_IMPLEMENTED,
                        arena_printf(decision->arena,
                                     "This server has no mappings for %s, nor for a parent of it",
                                     service));
}

static enum resolver_step respond_unmatched(struct decision *decision)
{
    struct lost_answer failure = nothing_found(decision);
    struct lost_answer answer;
    explain(decision->query, "%s: %s", lost_code_name(failure.error.code),
            failure.error.message ? failure.error.message : "");
    if (default_mapping_answer(decision->context, decision->query, &failure.error, &answer)) {
        decision->query->is_unfit &= decision->settings->has_peers; /* a replica may do better */
        int64_t until = answer.state.until;
        answer.state = state_own(decision);
        answer.state.until = earlier(answer.state.until, until);
        answer.as_of = decision->request->as_of;
        if (!add_validation(decision, &answer))
            return respond_failed_search(decision);
    } else if (!answer_nearby(decision, &answer)) {
        answer = failure;
        if (failure.error.code == LOST_NOT_FOUND)
            answer.extensions = empty_region_find(decision);
        answer.state = state_own(decision);
    }
    respond(decision->context, decision->query, &answer, RESOLVER_FROM_RECORDS);
    return RESOLVER_DONE;
}

static enum resolver_step follow_coverage(struct decision *decision, const struct matches *matches)
{
    decision->best = matches->candidates;
    const struct candidate *last = &matches->candidates[matches->count - 1];
    while (last > matches->candidates && last[-1].match.record.kind == STORE_MAPPING)
        last--;
    if (!rivals_add(decision, matches) ||
        (last->match.record.kind == STORE_MAPPING && !keep_behind(decision, last)))
        return respond_failed_search(decision);
    return route_onward(decision);
}

/* A past time means now. For a future one, the records are read as they will then be. */
static void set_time(struct decision *decision)
{
    struct lost_request *request = decision->request;
    if (request->as_of <= decision->context->now.wall) {
        request->as_of = 0;
        return;
    }
    decision->search.now = request->as_of;
    decision->search.foresees = true;
    /* Like any extension that may change the answer, it keeps that out of the cache. */
    request->unknown_extension = true;
}

/* A gap is only where the whole chain has nothing, so that no boundary of ours ever includes it. */
static bool match_records(struct decision *decision, struct matches *matches)
{
    const struct lost_chain *chain = &decision->route.chain;
    if (!match_locate(decision, matches) || !match_chain(decision, matches))
        return false;
    return matches->count > 0 || !gap_leave(decision, chain->services, chain->count, matches) ||
           match_chain(decision, matches);
}

static enum resolver_step respond_matched(struct decision *decision, struct matches *matches,
                                          bool is_partial)
{
    struct lost_answer answer;
    if (!all_mappings_add(decision, matches) ||
        !answer_mappings(decision, matches->candidates, matches->count,
                         !is_partial && all_mappings_allow_boundary(decision, matches), &answer))
        return respond_failed_search(decision);
    /* A search for the other mappings that was cut short has left some out. */
    is_partial |= decision->settings->all_mappings && decision->search.budget < 0;
    for (size_t i = 0; is_partial && i < answer.mapping_count; i++)
        answer.mappings[i].expires = LOST_NO_CACHE;
    respond(decision->context, decision->query, &answer, RESOLVER_FROM_RECORDS);
    return RESOLVER_DONE;
}

enum resolver_step find_service(struct decision *decision)
{
    struct matches matches = {0};
    if (decision->query->has_no_location)
        return respond_error(decision->context, decision->query, LOST_NOT_FOUND,
                             "The call has no location that can be used");
    set_time(decision);
    if (!lost_service_chain(decision->arena, decision->request->service, &decision->route.chain))
        return respond_failed_search(decision);
    /* A pure resolver has never had a record. */
    if (decision->route.generation > 0 && !match_records(decision, &matches))
        return respond_failed_search(decision);
    if (decision->search.budget < 0 && (matches.count == 0 || !decision->context->may_be_slow))
        return respond_unmatched(decision);

    if (matches.count == 0) {
        if (!route_add_guides(decision))
            return respond_failed_search(decision);
        return decision->route.target_count > 0 || decision->looped ? route_onward(decision)
                                                                    : respond_unmatched(decision);
    }
    /*
     * The best match found so far meets the location, so it may route the call (RFC 5222 section
     * 12.2). A better one may have gone unmeasured, so nobody is to reuse that choice.
     */
    bool is_partial = decision->search.budget < 0;
    if (is_partial)
        explain(decision->query, "too much work to compare all records; this is the best so far");
    decision->route.uncacheable |= is_partial;
    const struct candidate *best = matches.candidates;
    if (best->match.record.kind == STORE_COVERAGE)
        return follow_coverage(decision, &matches);
    if (best->level < decision->route.chain.exact || best->match.record.overrides ||
        !route_yields(decision))
        return respond_matched(decision, &matches, is_partial);
    explain(decision->query,
            "that is only a substitute, so upstream is asked for the service itself");
    decision->query->yields = true;
    return keep_behind(decision, best) && route_add_guides(decision)
               ? route_onward(decision)
               : respond_failed_search(decision);
}
