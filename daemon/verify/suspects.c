/* The sources whose boundaries were found untrue. They stay so across restarts, until they pass. */
#include "round.h"

#include "daemon/resolve/prefill_thread.h"

#include <lostd/file.h>
#include <stdlib.h>

#define FILE_NAME "untrue-sources"

enum { FILE_MAX = 1 << 20 };

struct suspect {
    struct arena arena;
    struct evidence evidence; /* without a server if only the source is known */
};

bool is_contradiction(struct arena *arena, struct probe *place, const struct probe *witness)
{
    const struct lost_boundary *boundary = &witness->boundary;
    return place->result == PROBE_ANSWERED && witness->result == PROBE_ANSWERED &&
           strcmp(place->said, witness->said) != 0 &&
           ((!boundary->region && boundary->civic_count == 0) ||
            lost_boundary_locate(arena, boundary, &place->location, NULL) == GEO_INSIDE);
}

static void copy_location(struct arena *arena, struct lost_location *location)
{
    struct civic_address borrowed = location->civic;
    (void)civic_copy(arena, &location->civic, &borrowed);
}

static bool add(struct suspects *suspects, struct cache *cache, struct evidence evidence)
{
    struct suspect *suspect =
        suspects->count < CACHE_DISTRUSTED_MAX ? calloc(1, sizeof(*suspect)) : NULL;
    if (!suspect)
        return false;
    struct arena *arena = &suspect->arena;
    evidence.source = arena_strdup(arena, evidence.source);
    evidence.server = arena_strdup(arena, evidence.server);
    evidence.service = arena_strdup(arena, evidence.service);
    copy_location(arena, &evidence.place);
    copy_location(arena, &evidence.witness);
    if (arena->failed) {
        arena_free(arena);
        free(suspect);
        return false;
    }
    suspect->evidence = evidence;
    suspects->items[suspects->count++] = suspect;
    cache_distrust(cache, evidence.source, true);
    return true;
}

static void release(struct suspects *suspects, size_t index)
{
    struct suspect *suspect = suspects->items[index];
    suspects->items[index] = suspects->items[--suspects->count];
    arena_free(&suspect->arena);
    free(suspect);
}

/* A line holds the source and, unless that would keep a caller's place, the rest of the evidence.
 */
static void save(const struct round *round, const struct suspects *suspects)
{
    struct buf text = {0};
    struct error error;
    for (size_t i = 0; i < suspects->count; i++) {
        const struct evidence *evidence = &suspects->items[i]->evidence;
        buf_puts(&text, evidence->source);
        if (evidence->is_public) {
            buf_printf(&text, "\t%s\t%s\t", evidence->server, evidence->service);
            lost_write_location_text(&text, &evidence->place);
            buf_putc(&text, '\t');
            lost_write_location_text(&text, &evidence->witness);
        }
        buf_putc(&text, '\n');
    }
    struct file_path path = file_path("%s/" FILE_NAME, round->settings->config->data_dir);
    if (!text.failed && !file_replace(path.text, buf_str(&text), &error))
        log_at(LOG_WARNING, "cannot note whose boundaries are untrue: %s", error.message);
    buf_free(&text);
}

static bool read_place(struct arena *arena, const char *text, struct lost_location *location)
{
    return text && lost_parse_location(arena, text, location, NULL) &&
           (location->is_civic || location->shape.kind == GEO_POINT);
}

void suspects_load(struct suspects *suspects, struct cache *cache, const char *data_dir)
{
    struct arena arena = {0};
    struct buf text = {0};
    (void)buf_read_file(&text, file_path("%s/" FILE_NAME, data_dir).text, FILE_MAX, NULL);
    for (char *rest = text.data, *line; (line = strsep(&rest, "\n"));) {
        struct evidence evidence = {lost_parse_name(&arena, strsep(&line, "\t"), NULL)};
        const char *server = strsep(&line, "\t"), *service = strsep(&line, "\t");
        evidence.is_public = read_place(&arena, strsep(&line, "\t"), &evidence.place) &&
                             read_place(&arena, line, &evidence.witness);
        evidence.server = evidence.is_public ? server : NULL;
        evidence.service = service;
        if (evidence.source && !cache_distrusts(cache, evidence.source))
            (void)add(suspects, cache, evidence);
    }
    buf_free(&text);
    arena_free(&arena);
}

bool suspects_add(struct round *round, struct suspects *suspects, struct evidence evidence)
{
    if (!add(suspects, round->daemon->cache, evidence))
        return false;
    save(round, suspects);
    return true;
}

static bool passes(struct round *round, const struct evidence *evidence)
{
    struct arena arena = {0};
    struct probe probes[] = {
        {evidence->server, evidence->service, evidence->place, .recursive = true},
        {evidence->server, evidence->service, evidence->witness, true, .by_value = true}};
    probes_run(round, &arena, probes, ARRAY_LEN(probes));
    bool has_passed = probes[0].result == PROBE_ANSWERED && probes[1].result == PROBE_ANSWERED &&
                      !is_contradiction(&arena, &probes[0], &probes[1]) && !arena.failed;
    arena_free(&arena);
    return has_passed;
}

void suspects_try_again(struct round *round, struct suspects *suspects)
{
    for (size_t i = suspects->count; i-- > 0;) {
        const struct evidence *evidence = &suspects->items[i]->evidence;
        if (!evidence->server || !passes(round, evidence))
            continue;
        log_at(LOG_INFO, "the boundaries of %s are used again", evidence->source);
        cache_distrust(round->daemon->cache, evidence->source, false);
        prefill_thread_on_flush(round->daemon->prefill_thread, true);
        release(suspects, i);
        save(round, suspects);
    }
}

void suspects_report(struct round *round, const struct suspects *suspects)
{
    for (size_t i = 0; i < suspects->count; i++) {
        const struct evidence *evidence = &suspects->items[i]->evidence;
        const char *detail =
            evidence->server
                ? "a boundary of it holds a place that it routes elsewhere, so none of its "
                  "boundaries is used"
                : "a boundary of it was untrue at a caller's place, which was not kept; once that "
                  "is mended, remove its line from " FILE_NAME " in data-dir and restart";
        round_add(round, (struct verify_finding){VERIFY_UNTRUE, evidence->source, evidence->service,
                                                 .detail = detail});
    }
}

void suspects_free(struct suspects *suspects)
{
    while (suspects->count > 0)
        release(suspects, suspects->count - 1);
}
