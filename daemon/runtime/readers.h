/* What each thread that answers queries needs of its own: readers and a parser. */
#ifndef LOSTD_DAEMON_RUNTIME_READERS_H
#define LOSTD_DAEMON_RUNTIME_READERS_H

#include "settings.h"

/* Zero-initialise it. */
struct readers {
    struct cache *cache;
    struct store_reader *store_reader;
    struct cache_reader *cache_reader;
    struct xml_parser *parser;
    bool may_be_slow; /* the thread is no event loop */
    int64_t reported;
    int64_t fit_until; /* steady: see query_obstacle */
};

/* Close it whether or not this succeeds. */
bool readers_open(struct readers *readers, struct store *store, struct cache *cache,
                  struct error *error);
void readers_close(struct readers *readers);
/* Tells the cache which entries were used, if it is time to. */
void readers_report(struct readers *readers, int64_t steady);

static inline struct resolver_context
readers_context(const struct readers *readers, const struct settings *settings, struct instant now)
{
    return (struct resolver_context){
        .settings = &settings->config->resolver,
        .cache = readers->cache,
        .store_reader = readers->store_reader,
        .cache_reader = readers->cache_reader,
        .parser = readers->parser,
        .now = now,
        .may_be_slow = readers->may_be_slow,
    };
}

#endif
