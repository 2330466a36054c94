/*
 * Responses that carry a large boundary. Copying or rendering one would hold up an event loop, so
 * the response is first written with a reference, and completed on another thread.
 */
#include "plan.h"

enum { LARGEST_ON_LOOP = 64 << 10 };

/* The text of our own or a cached boundary, in the query's arena. */
static struct str find_text(const struct resolver_context *context, struct resolver_query *query,
                            const uint8_t *key)
{
    struct str text = STR("");
    if (store_read_begin(context->store_reader, NULL)) {
        text = arena_str(query->arena,
                         store_boundary_by_key(context->store_reader, query->arena, key));
        if (!store_read_end(context->store_reader, NULL))
            text = STR("");
    }
    return text.len > 0 || !query->may_recurse
               ? text
               : cache_boundary_by_key(context->cache_reader, query->arena, key);
}

static size_t own_size(const struct resolver_context *context, struct resolver_query *query,
                       const uint8_t *key)
{
    if (!store_read_begin(context->store_reader, NULL))
        return 0;
    size_t size = store_boundary_by_key(context->store_reader, query->arena, key).len;
    return store_read_end(context->store_reader, NULL) ? size : 0;
}

void boundary_respond_unknown(const struct resolver_context *context, struct resolver_query *query)
{
    (void)respond_error(context, query, LOST_NOT_FOUND,
                        "No boundary has this key; it may have changed since");
}

static bool respond_with_text(const struct resolver_context *context, struct resolver_query *query,
                              const uint8_t *key, enum resolver_origin origin)
{
    struct lost_answer answer = answer_own(context, query);
    answer.boundary = find_text(context, query, key);
    if (answer.boundary.len > 0)
        respond(context, query, &answer, origin);
    return answer.boundary.len > 0;
}

bool boundary_respond(const struct resolver_context *context, struct resolver_query *query)
{
    uint8_t key[LOST_KEY_SIZE];
    if (!lost_parse_key(query->request.key, key))
        return false;
    size_t size = own_size(context, query, key);
    enum resolver_origin origin = size > 0 ? RESOLVER_FROM_RECORDS : RESOLVER_FROM_CACHE;
    if (size == 0 && query->may_recurse)
        size = cache_boundary_size(context->cache_reader, key);
    if (size <= LARGEST_ON_LOOP)
        return size > 0 && respond_with_text(context, query, key, origin);
    /* This stands if there is no room to complete the response. */
    (void)respond_error(context, query, LOST_INTERNAL_ERROR,
                        "The server is overloaded and sends no large boundary for now");
    query->origin = origin;
    query->values_size = size;
    return true;
}

/* Of a findService. It then outlives the snapshot or the walk that it came from. */
static void copy_answer(struct arena *arena, struct lost_answer *answer)
{
    struct str *parts[] = {&answer->validation, &answer->warnings, &answer->path,
                           &answer->extensions};
    for (size_t i = 0; i < ARRAY_LEN(parts); i++)
        *parts[i] = arena_str(arena, *parts[i]);
    struct lost_state *state = &answer->state;
    state->services = arena_strdup(arena, state->services);
    state->hops = ARENA_COPY_ARRAY(arena, state->hops, state->hop_count);
    for (size_t i = 0; state->hops && i < state->hop_count; i++)
        state->hops[i].name = arena_strdup(arena, state->hops[i].name);
    for (size_t i = 0; i < answer->mapping_count; i++) {
        struct lost_fragments *m = &answer->mappings[i];
        struct str *pieces[] = {&m->identity, &m->expires_text, &m->names,
                                &m->service,  &m->tail,         &m->uris,
                                &m->boundary, &m->reference,    &m->future};
        for (size_t j = 0; j < ARRAY_LEN(pieces); j++)
            *pieces[j] = arena_str(arena, *pieces[j]);
        if (m->key)
            m->key = (const uint8_t *)arena_copy(arena, m->key, LOST_KEY_SIZE);
    }
}

/* A value that has just come from upstream may not be in the cache yet, so it goes out as it is. */
static bool is_put_off(const struct lost_fragments *mapping, enum resolver_origin origin)
{
    return mapping->key &&
           (mapping->boundary.len == 0 ||
            (mapping->boundary.len > LARGEST_ON_LOOP && origin != RESOLVER_FROM_UPSTREAM));
}

const struct lost_answer *respond_put_off_values(const struct resolver_context *context,
                                                 struct resolver_query *query,
                                                 const struct lost_answer *answer,
                                                 enum resolver_origin origin)
{
    bool any = false;
    for (size_t i = 0; i < answer->mapping_count; i++)
        any |= is_put_off(&answer->mappings[i], origin);
    if (!any || answer == query->unfinished)
        return answer;
    struct arena *arena = query->arena;
    struct lost_answer *copy = (void *)arena_copy(arena, answer, sizeof(*answer));
    if (copy)
        copy->mappings = (void *)arena_copy(arena, answer->mappings,
                                            answer->mapping_count * sizeof(*answer->mappings));
    if (!copy || !copy->mappings)
        return answer;
    for (size_t i = 0; i < copy->mapping_count; i++) {
        struct lost_fragments *mapping = &copy->mappings[i];
        if (!is_put_off(mapping, origin))
            continue;
        size_t size = mapping->boundary.len;
        query->values_size +=
            size ? size : cache_boundary_size(context->cache_reader, mapping->key);
        mapping->boundary = STR("");
    }
    copy_answer(arena, copy);
    query->unfinished = copy;
    return copy;
}

void resolver_finish(const struct resolver_context *context, struct resolver_query *query)
{
    struct lost_answer *answer = query->unfinished;
    uint8_t key[LOST_KEY_SIZE];
    if (query->request.query == LOST_GET_BOUNDARY) {
        if (!lost_parse_key(query->request.key, key) ||
            !respond_with_text(context, query, key, query->origin))
            boundary_respond_unknown(context, query);
        return;
    }
    for (size_t i = 0; i < answer->mapping_count; i++) {
        struct lost_fragments *mapping = &answer->mappings[i];
        if (mapping->key && mapping->boundary.len == 0)
            mapping->boundary = find_text(context, query, mapping->key);
    }
    /* The response with the reference is better than none. */
    if (!query->arena->failed)
        respond(context, query, answer, query->origin);
}
