/* What each thread that answers queries needs of its own: readers and a parser. */
#ifndef LOSTD_DAEMON_READERS_H
#define LOSTD_DAEMON_READERS_H

#include "settings.h"

/* Zero-initialise it. */
struct station {
    struct cache *cache;
    struct store_reader *store_reader;
    struct cache_reader *cache_reader;
    struct xml_parser *parser;
    bool may_be_slow; /* the thread is no event loop */
    int64_t reported;
};

/* Close it whether or not this succeeds. */
bool station_open(struct station *station, struct store *store, struct cache *cache,
                  struct error *error);
void station_close(struct station *station);
/* Tells the cache which entries were used, if it is time to. */
void station_report(struct station *station, int64_t steady);

static inline struct resolver_context
station_context(const struct station *station, const struct settings *settings, struct instant now)
{
    return (struct resolver_context){
        .settings = &settings->config->resolver,
        .cache = station->cache,
        .store_reader = station->store_reader,
        .cache_reader = station->cache_reader,
        .parser = station->parser,
        .now = now,
        .may_be_slow = station->may_be_slow,
    };
}

#endif
