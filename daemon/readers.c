/* What each thread that answers queries needs of its own: readers and a parser. */
#include "readers.h"

enum { REPORT_PERIOD_MS = 2000 };

bool station_open(struct station *station, struct store *store, struct cache *cache,
                  struct error *error)
{
    station->cache = cache;
    station->store_reader = store_reader_new(store);
    station->cache_reader = cache_reader_new(cache);
    station->parser = xml_parser_new();
    return (station->store_reader && station->cache_reader && station->parser) ||
           error_set(error, "out of memory");
}

void station_close(struct station *station)
{
    if (station->store_reader)
        store_reader_free(station->store_reader);
    if (station->cache_reader)
        cache_reader_free(station->cache_reader);
    if (station->parser)
        xml_parser_free(station->parser);
    *station = (struct station){0};
}

void station_report(struct station *station, int64_t steady)
{
    if (steady - station->reported < REPORT_PERIOD_MS)
        return;
    station->reported = steady;
    cache_reader_report(station->cache_reader);
}
