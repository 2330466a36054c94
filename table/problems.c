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

void subject_write(struct buf *out, const struct subject *subject)
{
    buf_puts(out, subject->file);
    if (subject->layer)
        buf_printf(out, ": layer %s", subject->layer);
    if (subject->unit)
        buf_printf(out, ": %s %" PRId64, subject->unit, subject->number);
    if (subject->label)
        buf_printf(out, " (%.100s)", subject->label);
}

static void write_feature(struct problems *problems, const char *kind, const char *where,
                          const char *message)
{
    const struct subject *subject = &problems->subject;
    struct buf out = {0};
    buf_puts(&out, problems->errors + problems->warnings > 1 ? ",\n" : "\n");
    buf_printf(&out, "{\"type\":\"Feature\",\"properties\":{\"kind\":\"%s\",\"where\":", kind);
    buf_add_json(&out, *where ? where : NULL);
    buf_puts(&out, ",\"message\":");
    buf_add_json(&out, message);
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
    (void)fputs(buf_str(&out).data, problems->geojson);
    buf_free(&out);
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
    problems_progress_end(problems);
    if (problems->hear)
        problems->hear(problems->context, severity, buf_str(&where).data, message);
    if (problems->text)
        print_line(problems->text, "%s%s%s: %s", buf_str(&where).data, where.len ? ": " : "",
                   names[severity], message);
    if (problems->geojson && severity != SEVERITY_NOTICE)
        write_feature(problems, kind, buf_str(&where).data, message);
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
