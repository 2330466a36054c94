/* What marks records as ours: their times, the ids of our coverage, and who is the primary. */
#include "sync/state.h"

enum { DRIFT_MAX = 60000 };

/* Whole seconds suit every peer; only a burst of changes falls back on milliseconds. */
int64_t republish_time(int64_t now, int64_t previous)
{
    int64_t second = now / 1000 * 1000;
    if (second > previous)
        return second;
    return previous < now + DRIFT_MAX ? previous / 1000 * 1000 + 1000 : previous + 1;
}

bool coverage_has_id(const char *source_id)
{
    return text_starts_with(source_id, ANNOUNCEMENT_PREFIX);
}

bool promotion_is_marker(const struct sync *sync, const struct lost_mapping *mapping)
{
    return mapping->deleted && strcmp(mapping->source_id, PROMOTION_ID) == 0 &&
           strcmp(mapping->source, sync->settings->name) == 0;
}

bool promotion_is_ours(const struct sync *sync, struct store_reader *reader)
{
    struct store_record marker;
    struct str value;
    if (store_find(reader, sync->settings->name, PROMOTION_ID, &marker))
        return !*marker.peer;
    return store_get_value(reader, keys_prefix(KEY_PRIMARY), &value);
}
