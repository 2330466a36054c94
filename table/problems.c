/* Problems as lines of text and as GeoJSON features; the progress line. */
#include "problems.h"

#include <inttypes.h>

enum { PROGRESS_STEP = 256, PROGRESS_INTERVAL = 250 };

void print_line(FILE *stream, const char *format, ...)
{
    char text[2 * PROBLEM_TEXT_MAX];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(text, sizeof(text), format, args);
    va_end(args);
    struct buf line = {0};
    buf_add_printable(&line, text);
    (void)fprintf(stream, "%s\n", line.failed ? "out of memory" : buf_str(&line).data);
    buf_free(&line);
}

struct subject subject_copy(struct arena *arena, const struct subject *subject)
{
    struct subject copy = *subject;
    copy.file = arena_strdup(arena, subject->file);
    copy.layer = arena_strdup(arena, subject->layer);
    copy.label = arena_strdup(arena, subject->label);
    copy.id = subject->id ? copy.label : NULL;
    copy.partner = NULL;
    return copy;
}

void subject_write(struct buf *out, const struct subject *subject)
{
    buf_puts(out, subject->file);
    if (subject->layer)
        buf_printf(out, ": layer %s", subject->layer);
    if (subject->unit)
        buf_printf(out, ": %s %" PRId64, subject->unit, subject->number);
    if (subject->label)
        buf_printf(out, " (%.100s)", subject->label);
    if (subject->partner) {
        buf_puts(out, " with ");
        subject_write(out, subject->partner);
    }
}

void property_write(struct buf *out, const char *name, const char *value)
{
    if (!value || !*value)
        return;
    buf_printf(out, ",\"%s\":", name);
    buf_add_json(out, value);
}

static void write_feature(struct problems *problems, const char *kind, const char *where,
                          const char *properties, const char *message)
{
    const struct subject *subject = &problems->subject;
    struct buf out = {0};
    buf_puts(&out, problems->features++ > 0 ? ",\n" : "\n");
    buf_printf(&out, "{\"type\":\"Feature\",\"properties\":{\"kind\":\"%s\",\"where\":", kind);
    buf_add_json(&out, *where ? where : NULL);
    buf_puts(&out, ",\"message\":");
    buf_add_json(&out, message);
    property_write(&out, "NGUID", subject->id);
    property_write(&out, "file", subject->file);
    property_write(&out, "layer", subject->layer);
    if (subject->unit)
        buf_printf(&out, ",\"row\":%" PRId64, subject->number);
    buf_puts(&out, properties);
    if (subject->area > 0)
        buf_printf(&out, ",\"area_m2\":%.1f", subject->area);
    buf_puts(&out, "},\"geometry\":");
    if (subject->region && !geo_region_is_empty(subject->region))
        geo_region_write_geojson(&out, subject->region, 0);
    else if (subject->point)
        buf_printf(&out, "{\"type\":\"Point\",\"coordinates\":[%.7f,%.7f]}", subject->point->lon,
                   subject->point->lat);
    else
        buf_puts(&out, "null");
    buf_putc(&out, '}');
    (void)fputs(buf_str(&out).data, problems->list);
    buf_free(&out);
}

static void write_line(FILE *stream, const char *where, const char *kind, const char *message)
{
    print_line(stream, "%s%s%s: %s", where, *where ? ": " : "", kind, message);
}

void problems_detail(struct problems *problems, const char *kind, const char *properties,
                     const char *message)
{
    struct buf where = {0};
    subject_write(&where, &problems->subject);
    if (problems->list && problems->geojson)
        write_feature(problems, kind, buf_str(&where).data, properties, message);
    else if (problems->list)
        write_line(problems->list, buf_str(&where).data, kind, message);
    buf_free(&where);
}

void problems_flush(struct problems *problems)
{
    problems_progress_end(problems);
    if (!problems->text)
        return;
    grouping_flush(&problems->grouping, problems->text,
                   problems->list ? "" : "; -o FILE lists them all");
    (void)fflush(problems->text);
}

void problems_begin_list(struct problems *problems, FILE *list, bool geojson)
{
    problems->list = list;
    problems->geojson = geojson;
    if (geojson)
        (void)fputs("{\"type\":\"FeatureCollection\",\"features\":[", list);
}

void problems_end_list(struct problems *problems)
{
    problems_flush(problems);
    if (problems->list && problems->geojson)
        (void)fputs("\n]}\n", problems->list);
    problems->list = NULL;
}

bool problems_add(struct problems *problems, enum severity severity, const char *kind,
                  const char *format, ...)
{
    static const char *const names[] = {"error", "warning", "notice"};
    problems->errors += severity == SEVERITY_ERROR;
    problems->warnings += severity == SEVERITY_WARNING;
    if (severity == SEVERITY_NOTICE && problems->quiet)
        return false;

    char message[PROBLEM_TEXT_MAX];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    struct buf where = {0};
    subject_write(&where, &problems->subject);
    const char *place = buf_str(&where).data;
    if (problems->hear)
        problems->hear(problems->context, severity, place, message);
    if (problems->text && problems->grouped)
        grouping_add(&problems->grouping, names[severity], format, place, message);
    else if (problems->text)
        write_line(problems->text, place, names[severity], message);
    if (problems->list && !problems->geojson)
        write_line(problems->list, place, names[severity], message);
    else if (problems->list && severity != SEVERITY_NOTICE)
        write_feature(problems, kind, place, "", message);
    buf_free(&where);
    return false;
}

void problems_progress(struct problems *problems, const char *doing, uint64_t done, uint64_t total)
{
    if (!problems->terminal || done % PROGRESS_STEP != 0)
        return;
    int64_t now = clock_steady();
    if (now < problems->next_progress)
        return;
    problems->next_progress = now + PROGRESS_INTERVAL;
    problems->progress_shown = true;
    if (total > 0)
        (void)fprintf(stderr, "\r%s: %" PRIu64 " of %" PRIu64 "\033[K", doing, done, total);
    else
        (void)fprintf(stderr, "\r%s: %" PRIu64 "\033[K", doing, done);
}

void problems_progress_end(struct problems *problems)
{
    if (problems->progress_shown)
        (void)fputs("\r\033[K", stderr);
    problems->progress_shown = false;
}
