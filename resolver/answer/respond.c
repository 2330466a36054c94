/* Putting answers together, and writing them to the client. */
#include "plan.h"

#include <stdio.h>
#include <xxhash.h>

bool request_validates(const struct lost_request *request)
{
    /* RFC 5222 section 8.3.5: ignored for a geodetic location. */
    return request->query == LOST_FIND_SERVICE && request->validate && request->location.is_civic;
}

void explain(struct resolver_query *query, const char *format, ...)
{
    if (!query->why)
        return;
    char line[1024];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    buf_add_printable(query->why, line);
    buf_putc(query->why, '\n');
}

struct lost_answer answer_own(const struct resolver_context *context, struct resolver_query *query)
{
    struct lost_answer answer = {.outcome = LOST_ANSWER};
    const struct lost_path *path = &query->request.path;
    const char *name = context->settings->name;
    if (path->count > 0 && strcmp(path->vias[path->count - 1].source, name) == 0)
        return answer;
    /* The response is not written yet, and borrowing its memory saves a malloc on every hit. */
    buf_clear(query->response);
    lost_write_via(query->response, &(struct lost_via){.source = name});
    answer.path = arena_str(query->arena, buf_str(query->response));
    query->arena->failed |= query->response->failed;
    return answer;
}

struct lost_answer answer_error(const char *source, enum lost_code code, const char *message)
{
    return (struct lost_answer){
        .outcome = LOST_ERROR,
        .error = {.code = code, .source = source, .message = message},
    };
}

void answer_warn(struct arena *arena, struct lost_answer *answer, const char *source,
                 enum lost_code code, const char *message)
{
    struct buf warnings = {0};
    buf_add_str(&warnings, answer->warnings);
    lost_write_warning(
        &warnings, &(struct lost_exception){.code = code, .source = source, .message = message});
    answer->warnings = buf_move(&warnings, arena);
    answer->warning_mask |= LOST_BIT(code);
}

int64_t answer_expiry(const struct resolver_context *context)
{
    int64_t ttl = context->settings->mapping_ttl;
    return ttl > 0 ? context->now.wall / 1000 * 1000 + ttl : LOST_NO_CACHE;
}

uint64_t answer_hash_uris(const struct lost_answer *answer)
{
    struct str uris = answer->mapping_count > 0 ? answer->mappings[0].uris : STR("");
    return XXH3_64bits(uris.data, uris.len);
}

bool services_add(struct arena *arena, const char ***services, size_t *count, const char *service)
{
    size_t place = *count;
    while (place > 0 && strcmp((*services)[place - 1], service) > 0)
        place--;
    if (place > 0 && strcmp((*services)[place - 1], service) == 0)
        return true;
    const char *copy = arena_strdup(arena, service);
    if (!copy || !ARENA_PUSH(arena, *services, *count))
        return false;
    memmove(*services + place + 1, *services + place, (*count - 1 - place) * sizeof(**services));
    (*services)[place] = copy;
    return true;
}

void respond(const struct resolver_context *context, struct resolver_query *query,
             const struct lost_answer *answer, enum resolver_origin origin)
{
    const char *name = context->settings->name;
    struct lost_answer failure, final;
    query->values_size = 0;
    if (answer != query->unfinished) {
        final = *answer;
        answer = &final;
        if (final.mapping_count > 0)
            diversions_apply(context, query, &final);
        if (query->request.wants_state)
            state_add_self(query, &final, origin);
    }
    if (query->keeps_mapping && answer->mapping_count > 0) {
        query->identity = arena_str(query->arena, answer->mappings->identity);
        query->uris = arena_str(query->arena, answer->mappings->uris);
    }
    query->is_default |= (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)) != 0;
    if (query->request.by_value && !query->request.moved)
        answer = respond_put_off_values(context, query, answer, origin);
    buf_clear(query->response);
    if (!query->arena->failed)
        lost_write_response(query->response, name, &query->request, answer);
    if (query->arena->failed || query->response->failed) {
        failure = answer_error(name, LOST_INTERNAL_ERROR, "The server is out of memory");
        answer = &failure;
        query->values_size = 0;
        buf_clear(query->response);
        lost_write_error(query->response, &failure.error);
    }
    query->outcome = answer->outcome;
    query->code = answer->outcome == LOST_ERROR ? answer->error.code : LOST_OK;
    query->origin = origin;
}

void answer_name_service(const struct resolver_context *context, struct resolver_query *query,
                         struct lost_answer *answer, bool exact)
{
    const char *service = query->request.service;
    if (exact) {
        for (size_t i = 0; i < answer->mapping_count; i++)
            answer->mappings[i].service = str_from(service);
        return;
    }
    struct str offered = answer->mappings[0].service;
    answer_warn(query->arena, answer, context->settings->name, LOST_SERVICE_SUBSTITUTION,
                arena_printf(query->arena, "%s is not offered here; %.*s takes its place", service,
                             (int)offered.len, offered.data));
}

bool answer_is_closer(const struct resolver_query *query, const struct lost_answer *answer,
                      const struct lost_answer *own)
{
    if (!answer || answer->mapping_count == 0 ||
        (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)))
        return false;
    struct str offered = answer->mappings->service, asked = str_from(query->request.service);
    if (own->mapping_count > 0 && str_equal(offered, own->mappings->service))
        return false;
    return !(answer->warning_mask & LOST_BIT(LOST_SERVICE_SUBSTITUTION)) ||
           (own->mapping_count > 0 && offered.len > own->mappings->service.len &&
            offered.len < asked.len && memcmp(offered.data, asked.data, offered.len) == 0);
}

void respond_or_default(const struct resolver_context *context, struct resolver_query *query,
                        const struct lost_answer *answer, const struct lost_answer *behind,
                        enum resolver_origin origin)
{
    struct lost_answer other;
    const struct lost_answer *upstream = answer;
    enum lost_code code = answer->outcome == LOST_ERROR ? answer->error.code : LOST_OK;
    if (behind && query->yields && !answer_is_closer(query, answer, behind)) {
        explain(query, "upstream has no closer service, so our own mapping answers");
        answer = behind;
    } else if (behind && code_means_absent(code)) {
        explain(query, "the coverage has no answer, so the mapping under it answers");
        answer = behind;
    } else if (code != LOST_OK && default_mapping_answer(context, query, &answer->error, &other)) {
        if (request_validates(&query->request))
            answer_warn(query->arena, &other, context->settings->name, LOST_VALIDATION_UNAVAILABLE,
                        "No server could validate the address");
        answer = &other;
    } else if (code != LOST_OK && !code_means_absent(code) && query->plan && query->plan->ended) {
        explain(query, "there is no default, so the cached answer goes out although it has ended");
        query->fallback = RESOLVER_FALLBACK_ENDED;
        answer = query->plan->ended;
        origin = RESOLVER_FROM_STALE;
    }
    if (answer != upstream) {
        other = *answer;
        state_rest_on(query, &other, upstream);
        answer = &other;
    }
    respond(context, query, answer, origin);
}

bool code_means_absent(enum lost_code code)
{
    return code == LOST_NOT_FOUND || code == LOST_SERVICE_NOT_IMPLEMENTED;
}

enum resolver_step respond_error(const struct resolver_context *context,
                                 struct resolver_query *query, enum lost_code code,
                                 const char *format, ...)
{
    char message[1024];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    struct lost_answer answer = answer_error(context->settings->name, code, message);
    explain(query, "%s: %s", lost_code_name(code), message);
    respond_or_default(context, query, &answer, NULL, RESOLVER_FROM_RECORDS);
    return RESOLVER_DONE;
}

enum resolver_step respond_failed_search(struct decision *decision)
{
    const struct error *error = &decision->search.error;
    return respond_error(decision->context, decision->query,
                         error->code ? (enum lost_code)error->code : LOST_INTERNAL_ERROR, "%s",
                         error->message[0] ? error->message : "The server is out of memory");
}

void fragments_drop_boundary(struct lost_fragments *fragments)
{
    fragments->boundary = fragments->reference = STR("");
    fragments->key = NULL;
}
