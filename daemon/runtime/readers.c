/* What each thread that answers queries needs of its own: readers and a parser. */
#include "readers.h"

enum { REPORT_PERIOD_MS = 2000 };

bool readers_open(struct readers *readers, struct store *store, struct cache *cache,
                  struct error *error)
{
    readers->cache = cache;
    readers->store_reader = store_reader_new(store);
    readers->cache_reader = cache_reader_new(cache);
    readers->parser = xml_parser_new();
    return (readers->store_reader && readers->cache_reader && readers->parser) ||
           error_set(error, "out of memory");
}

void readers_close(struct readers *readers)
{
    if (readers->store_reader)
        store_reader_free(readers->store_reader);
    if (readers->cache_reader)
        cache_reader_free(readers->cache_reader);
    if (readers->parser)
        xml_parser_free(readers->parser);
    *readers = (struct readers){0};
}

void readers_report(struct readers *readers, int64_t steady)
{
    if (steady - readers->reported < REPORT_PERIOD_MS)
        return;
    readers->reported = steady;
    cache_reader_report(readers->cache_reader);
}
