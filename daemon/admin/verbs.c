/* What lostctl can ask of the daemon. */
#include "verbs.h"

#include "daemon/resolve/cache_thread.h"
#include "daemon/resolve/prefill_thread.h"

#include <lostd/control_socket.h>

#include <inttypes.h>
#include <lostd/cache_follow.h>
#include <strings.h>

static bool run_reload(struct inspection *inspection, struct config_list words)
{
    (void)words;
    struct buf ignored = {0};
    struct config_list keys = {0};
    bool ok = daemon_reload(inspection->daemon, &ignored, &inspection->error);
    for (char *rest = ignored.data, *key; (key = strsep(&rest, ", "));) {
        const char **slot = *key ? ARENA_PUSH(&inspection->arena, keys.items, keys.count) : NULL;
        if (slot)
            *slot = key;
    }
    report_text(&inspection->report, "reloaded", inspection->settings->config->path);
    if (keys.count > 0 || inspection->report.json)
        report_list(&inspection->report, "needs_restart", keys.items, keys.count);
    buf_free(&ignored);
    inspection->error.code = CONTROL_FAILED;
    return ok ? verbs_report_judgement(inspection)
              : error_prefix(&inspection->error, "the old settings stay");
}

static const char *take_service(struct config_list *words)
{
    return words->count > 1 && strncasecmp(words->items[words->count - 1], "urn:", 4) == 0
               ? words->items[--words->count]
               : NULL;
}

static bool run_lookup(struct inspection *inspection, struct config_list words)
{
    struct lookup lookup = {.service = take_service(&words)};
    /* An address may have the word "at" in it, but no time after that. */
    for (size_t taken = 1; taken <= 2 && words.count > taken + 1 && !lookup.at; taken++) {
        struct config_list rest = verbs_after(words, words.count - taken);
        char *time = arena_strdup(&inspection->arena, verbs_join(inspection, rest));
        if (!time || strcmp(rest.items[-1], "at") != 0 || (taken == 2 && !strchr(time, ':')) ||
            strspn(time, "0123456789") < 4)
            continue;
        if (strchr(time, ' '))
            *strchr(time, ' ') = 'T';
        if (!lost_parse_time(time, &lookup.at))
            return error_set_code(&inspection->error, CONTROL_USAGE,
                                  "%s is no time; write it as 2027-01-31T13:30:00Z", time);
        words.count -= taken + 1;
    }
    lookup.service = lookup.service ? lookup.service : take_service(&words);
    lookup.location = verbs_join(inspection, words);
    return lookup_report(inspection, &lookup);
}

static bool parse_filter(struct inspection *inspection, struct config_list words,
                         struct cache_filter *filter)
{
    struct arena *arena = &inspection->arena;
    struct error *error = &inspection->error;
    for (; words.count > 1; words = verbs_after(words, 2)) {
        if (verbs_is_word(words, "location")) {
            filter->location = arena_alloc(arena, sizeof(*filter->location));
            return filter->location &&
                   lost_parse_location(arena, verbs_join(inspection, verbs_after(words, 1)),
                                       filter->location, error);
        }
        if (verbs_is_word(words, "service") && !filter->service) {
            if (!(filter->service = lost_parse_service(arena, words.items[1], error)))
                return false;
        } else if (verbs_is_word(words, "source") && !filter->source) {
            if (!(filter->source = lost_parse_name(arena, words.items[1], error)))
                return false;
        } else {
            break;
        }
    }
    return words.count == 0 ||
           error_set(error, "flush takes all, dns, or service URN, source NAME, location LOCATION");
}

struct flush {
    struct cache_filter filter;
    uint64_t count;
};

static void flush_cache(struct cache *cache, void *argument)
{
    struct flush *flush = argument;
    flush->count = cache_flush(cache, &flush->filter);
}

static bool run_flush(struct inspection *inspection, struct config_list words)
{
    struct flush flush = {0};
    bool dns = words.count == 1 && verbs_is_word(words, "dns");
    bool all = words.count == 0 || (words.count == 1 && verbs_is_word(words, "all"));
    if (!dns && !all && !parse_filter(inspection, words, &flush.filter))
        return verbs_misused(inspection);
    if (dns || all)
        loops_flush_dns(inspection->daemon);
    if (!dns) {
        cache_thread_call(inspection->daemon->cache_thread, flush_cache, &flush);
        prefill_thread_on_flush(inspection->daemon->prefill_thread, all);
    }
    log_at(LOG_INFO, "flushed %" PRIu64 " cached answers%s", flush.count,
           dns || all ? " and DNS" : "");
    report_count(&inspection->report, "flushed", flush.count);
    return true;
}

static void expire_cache(struct cache *cache, void *count)
{
    if (!cache_expire(cache, clock_wall(), count))
        *(uint64_t *)count = UINT64_MAX;
}

static bool run_refresh(struct inspection *inspection)
{
    uint64_t count;
    cache_thread_call(inspection->daemon->cache_thread, expire_cache, &count);
    if (count == UINT64_MAX)
        return error_set(&inspection->error, "the cache cannot be written");
    prefill_thread_on_flush(inspection->daemon->prefill_thread, true);
    log_at(LOG_INFO, "%" PRIu64 " cached answers will be asked for again", count);
    report_count(&inspection->report, "stale", count);
    return true;
}

static bool run_log_level(struct inspection *inspection, struct config_list words)
{
    enum log_level level = log_get_level();
    if (words.count > 0 && !log_level_parse(words.items[0], &level))
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "the levels are error, warning, info and debug");
    log_set_level(level);
    report_text(&inspection->report, "log_level", log_level_name(level));
    return true;
}

static const struct verb {
    const char *name;
    bool (*show)(struct inspection *inspection);
    bool (*run)(struct inspection *inspection, struct config_list words);
    size_t min, max; /* arguments */
} verbs[] = {
    {"status", status_overview},
    {"stats", metrics_report},
    {"dump", status_cache},
    {"upstreams", status_upstreams},
    {"peers", status_peers},
    {"approvals", NULL, verbs_approvals, 0, 1},
    {"reload", NULL, run_reload},
    {"lookup", NULL, run_lookup, 1, SIZE_MAX},
    {"flush", NULL, run_flush, 0, SIZE_MAX},
    {"refresh", run_refresh},
    {"prefill", NULL, verbs_prefill, 0, 1},
    {"sync", NULL, verbs_sync, 0, 2},
    {"approve", NULL, verbs_approve, 1, 1},
    {"reject", NULL, verbs_reject, 1, 1},
    {"forget", NULL, verbs_forget, 1, 1},
    {"promote", NULL, verbs_promote},
    {"republish", NULL, verbs_republish},
    {"divert", NULL, verbs_divert, 2, 5},
    {"undivert", NULL, verbs_undivert, 1, 2},
    {"history", NULL, verbs_history, 0, SIZE_MAX},
    {"log-level", NULL, run_log_level, 0, 1},
    {"state", NULL, verbs_state, 0, SIZE_MAX},
    {"gaps", NULL, verbs_gaps, 0, SIZE_MAX},
    {"verify", NULL, verbs_verify, 0, 1},
    {"discrepancies", NULL, verbs_discrepancies, 0, 1},
    {"resolve", NULL, verbs_resolve, 2, SIZE_MAX},
};

bool verbs_run(struct inspection *inspection, struct config_list words)
{
    for (const struct verb *verb = verbs; verb < verbs + ARRAY_LEN(verbs); verb++) {
        if (!verbs_is_word(words, verb->name))
            continue;
        words = verbs_after(words, 1);
        if (words.count < verb->min || words.count > verb->max)
            return error_set_code(&inspection->error, CONTROL_USAGE, "too %s arguments for %s",
                                  words.count < verb->min ? "few" : "many", verb->name);
        return verb->show ? verb->show(inspection) : verb->run(inspection, words);
    }
    return error_set_code(&inspection->error, CONTROL_USAGE,
                          "lostd " LOSTD_VERSION " does not know this verb");
}
