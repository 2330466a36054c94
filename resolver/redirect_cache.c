/*
 * Large redirects that have been read. A guide sends the same coverage region with every miss
 * inside it, and reading that again would cost far more than the rest of the walk.
 */
#include "walk.h"

#include <stdlib.h>

enum { MEMORY_MAX = 12 << 20 };

struct known_redirect {
    TAILQ_ENTRY(known_redirect) link;
    struct arena arena;
    size_t size;
    const char *server;
    struct str reply;
    const char *target, *source;
    const struct geo_region *region;
};

static void forget(struct resolver *resolver, struct known_redirect *known)
{
    TAILQ_REMOVE(&resolver->redirects, known, link);
    resolver->redirects_size -= known->size;
    arena_free(&known->arena);
    free(known);
}

static void shrink(struct resolver *resolver, size_t size)
{
    struct known_redirect *next = TAILQ_FIRST(&resolver->redirects);
    while (next && resolver->redirects_size > size) {
        struct known_redirect *oldest = next;
        next = TAILQ_NEXT(oldest, link);
        forget(resolver, oldest);
    }
}

void redirect_cache_free(struct resolver *resolver)
{
    shrink(resolver, 0);
}

static struct known_redirect *find(struct resolver *resolver, const struct resolver_ask *ask)
{
    struct known_redirect *known;
    TAILQ_FOREACH(known, &resolver->redirects, link)
    {
        if (str_equal(known->reply, ask->job.body) && strcmp(known->server, ask->server) == 0)
            return known;
    }
    return NULL;
}

void redirect_cache_note(struct resolver *resolver, const struct resolver_ask *ask)
{
    const struct lost_answer *answer = &ask->job.reply.answer;
    const struct geo_region *region = ask->job.reply.response.boundary.region;
    if (answer->outcome != LOST_REDIRECT || !region || find(resolver, ask))
        return;
    size_t size = ask->job.body.len + geo_region_size(region);
    struct known_redirect *known = size <= MEMORY_MAX / 2 ? calloc(1, sizeof(*known)) : NULL;
    if (!known)
        return;
    shrink(resolver, MEMORY_MAX - size);
    struct arena *arena = &known->arena;
    known->size = size;
    known->server = arena_strdup(arena, ask->server);
    known->target = arena_strdup(arena, answer->target);
    known->source = arena_strdup(arena, answer->error.source);
    known->reply = arena_str(arena, ask->job.body);
    known->region = geo_region_copy(arena, region);
    TAILQ_INSERT_TAIL(&resolver->redirects, known, link);
    resolver->redirects_size += size;
    if (arena->failed)
        forget(resolver, known);
}

bool redirect_cache_recall(struct resolver *resolver, struct resolver_ask *ask)
{
    struct known_redirect *known = find(resolver, ask);
    if (!known)
        return false;
    TAILQ_REMOVE(&resolver->redirects, known, link);
    TAILQ_INSERT_TAIL(&resolver->redirects, known, link);
    struct arena *arena = &ask->job.arena;
    ask->job.reply = (struct reply){
        .answer = {.outcome = LOST_REDIRECT,
                   .target = arena_strdup(arena, known->target),
                   .error.source = arena_strdup(arena, known->source)},
        .response = {.confined = true, .boundary.region = geo_region_copy(arena, known->region)},
    };
    return !arena->failed;
}
