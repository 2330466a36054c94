/* Lookups: each walks the records again whenever an answer arrives, until it has enough. */
#include "chain.h"

#include <event2/event.h>
#include <stdlib.h>
#include <sys/param.h>
#include <utlist.h>

enum { CACHE_SIZE = 4 << 20 };

struct naptr {
    struct dns_records records;
    struct dns_hosts hosts;
    bool require_dnssec;
    unsigned seed;
    struct naptr_lookup *lookups;
    struct naptr_chain cached; /* what naptr_cached last returned */
    struct arena cached_arena;
};

struct naptr_lookup {
    struct naptr_lookup *prev, *next;
    struct naptr *naptr;
    struct naptr_query query;
    naptr_callback *callback;
    void *context;
    struct event *timer;
    int64_t started;
    char name[];
};

struct pass {
    struct naptr *naptr;
    int64_t started, now;
};

static struct dns_view get_records(void *context, const char *name, enum dns_type type)
{
    const struct pass *pass = context;
    return dns_records_get(&pass->naptr->records, name, type, pass->started, pass->now);
}

/* Returns when to follow it again at the latest, or `now` if this result is the one to give. */
static int64_t run_walk(struct pass *pass, const struct naptr_query *query, struct arena *arena,
                        struct naptr_chain *chain)
{
    struct naptr *naptr = pass->naptr;
    chain->get = get_records;
    chain->context = pass;
    chain->hosts = &naptr->hosts;
    chain->arena = arena;
    chain->require_dnssec = naptr->require_dnssec && !query->configured;
    chain->seed = naptr->seed;
    naptr_chain(chain, query);
    naptr->seed = chain->seed;
    dns_records_trim(&naptr->records);

    /* A dead branch or a dead DNS server must not hold up one who has somewhere to go. */
    int64_t due = pass->started + query->timeout;
    int64_t half_time = pass->started + query->timeout / 2;
    int64_t patience = MAX(chain->patience, MIN(chain->tls_patience, half_time));
    if (chain->result.count > query->known)
        due = MIN(due, patience);
    if (!chain->result.complete && due > pass->now)
        return due;
    naptr->records.stats.stale += chain->result.stale && chain->result.count > 0;
    return pass->now;
}

const struct naptr_result *naptr_cached(struct naptr *naptr, const struct naptr_query *query)
{
    int64_t now = clock_steady();
    arena_reset(&naptr->cached_arena);
    struct pass pass = {naptr, now, now};
    bool ready = run_walk(&pass, query, &naptr->cached_arena, &naptr->cached) == now;
    return ready ? &naptr->cached.result : NULL;
}

void naptr_cancel(struct naptr_lookup *lookup)
{
    DL_DELETE(lookup->naptr->lookups, lookup);
    event_free(lookup->timer);
    free(lookup);
}

static void on_wake(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct naptr_lookup *lookup = context;
    struct pass pass = {lookup->naptr, lookup->started, clock_steady()};
    struct arena arena = {0};
    struct naptr_chain chain;
    int64_t wait = run_walk(&pass, &lookup->query, &arena, &chain) - pass.now;
    if (wait == 0 ||
        evtimer_add(lookup->timer, (&(struct timeval){wait / 1000, wait % 1000 * 1000})) != 0) {
        naptr_callback *callback = lookup->callback;
        void *callback_context = lookup->context;
        naptr_cancel(lookup);
        callback(callback_context, &chain.result);
    }
    arena_free(&arena);
}

static void wake_all(void *context)
{
    const struct naptr *naptr = context;
    for (const struct naptr_lookup *lookup = naptr->lookups; lookup; lookup = lookup->next)
        event_active(lookup->timer, EV_TIMEOUT, 0);
}

struct naptr_lookup *naptr_lookup(struct naptr *naptr, const struct naptr_query *query,
                                  naptr_callback *callback, void *context)
{
    size_t len = strlen(query->name);
    struct naptr_lookup *lookup = calloc(1, sizeof(*lookup) + len + 1);
    struct event *timer = lookup ? evtimer_new(naptr->records.base, on_wake, lookup) : NULL;
    if (!timer) {
        free(lookup);
        return NULL;
    }
    *lookup = (struct naptr_lookup){.naptr = naptr,
                                    .query = *query,
                                    .callback = callback,
                                    .context = context,
                                    .timer = timer,
                                    .started = clock_steady()};
    memcpy(lookup->name, query->name, len);
    lookup->query.name = lookup->name;
    DL_APPEND(naptr->lookups, lookup);
    event_active(timer, EV_TIMEOUT, 0);
    return lookup;
}

void naptr_flush(struct naptr *naptr)
{
    dns_records_flush(&naptr->records);
    wake_all(naptr);
}

static bool same_servers(const struct dns_servers *a, const struct dns_servers *b)
{
    for (size_t i = 0; i < a->count && i < b->count; i++)
        if (!net_address_equal(&a->addresses[i], &b->addresses[i]))
            return false;
    return a->count == b->count;
}

bool naptr_configure(struct naptr *naptr, const struct naptr_settings *settings,
                     struct error *error)
{
    struct dns_servers servers;
    struct dns_hosts hosts = {0};
    if (!dns_read_servers(settings, &servers, error) ||
        !dns_read_hosts(settings->hosts, &hosts, error)) {
        arena_free(&hosts.arena);
        return false;
    }
    if (!same_servers(&servers, &naptr->records.servers)) {
        naptr_flush(naptr);
        naptr->records.servers = servers;
    }
    arena_free(&naptr->hosts.arena);
    naptr->hosts = hosts;
    naptr->require_dnssec = settings->require_dnssec;
    naptr->records.stale_max_age = settings->stale_max_age;
    return true;
}

struct naptr *naptr_new(struct event_base *base, const struct naptr_settings *settings,
                        struct error *error)
{
    struct naptr *naptr = calloc(1, sizeof(*naptr));
    if (!naptr) {
        error_set(error, "out of memory");
        return NULL;
    }
    naptr->records = (struct dns_records){
        .base = base, .max_size = CACHE_SIZE, .changed = wake_all, .context = naptr};
    naptr->seed = (unsigned)clock_wall();
    if (naptr_configure(naptr, settings, error))
        return naptr;
    free(naptr);
    return NULL;
}

void naptr_free(struct naptr *naptr)
{
    if (!naptr)
        return;
    for (struct naptr_lookup *lookup = naptr->lookups, *next; lookup; lookup = next) {
        next = lookup->next;
        naptr_cancel(lookup);
    }
    dns_records_flush(&naptr->records);
    arena_free(&naptr->hosts.arena);
    arena_free(&naptr->cached_arena);
    free(naptr);
}

struct naptr_stats naptr_stats(const struct naptr *naptr)
{
    return naptr->records.stats;
}
