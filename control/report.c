/* Writes one description as JSON or as plain text. */
#include <lostd/json_write.h>
#include <lostd/lost.h>
#include <lostd/report.h>

#include <inttypes.h>
#include <math.h>

struct report report_begin(struct buf *out, bool json)
{
    if (json)
        buf_putc(out, '{');
    return (struct report){.out = out, .json = json};
}

void report_end(struct report *report)
{
    if (report->json)
        buf_puts(report->out, "}\n");
}

void report_raw(struct report *report, const char *key)
{
    struct buf *out = report->out;
    if (report->json) {
        json_write_key(out, key);
    } else if (report->in_row) {
        buf_puts(out, report->first ? "" : "\t");
        if (report->rows == 1)
            buf_printf(&report->heading, "%s%s", report->first ? "" : "\t", key);
    } else {
        if (report->group)
            buf_printf(out, "%s.", report->group);
        buf_add_printable(out, key);
        buf_puts(out, ":\t");
    }
    report->first = false;
}

static void end_field(const struct report *report)
{
    if (!report->json && !report->in_row)
        buf_putc(report->out, '\n');
}

static void close_level(const struct report *report, char bracket)
{
    if (report->json)
        buf_putc(report->out, bracket);
}

void report_group(struct report *report, const char *key)
{
    if (report->json)
        json_write_open(report->out, key, '{');
    report->group = key;
}

void report_group_end(struct report *report)
{
    close_level(report, '}');
    report->group = NULL;
}

void report_table(struct report *report, const char *key)
{
    if (report->json)
        json_write_open(report->out, key, '[');
    report->rows = 0;
    report->table_start = report->out->len;
}

void report_row(struct report *report)
{
    if (report->json)
        json_write_open(report->out, NULL, '{');
    report->rows++;
    report->in_row = report->first = true;
}

/* The heading is known only once the first row has been written. */
static void insert_heading(struct report *report)
{
    struct buf *out = report->out, *heading = &report->heading;
    buf_putc(heading, '\n');
    if (!out->failed)
        buf_add(heading, out->data + report->table_start, out->len - report->table_start);
    out->len = report->table_start;
    buf_add_str(out, buf_str(heading));
    out->failed |= heading->failed;
    buf_free(heading);
}

void report_row_end(struct report *report)
{
    buf_putc(report->out, report->json ? '}' : '\n');
    report->in_row = false;
    if (!report->json && report->rows == 1)
        insert_heading(report);
}

void report_table_end(struct report *report)
{
    close_level(report, ']');
}

static void add_text(const struct report *report, const char *text)
{
    if (report->json)
        buf_add_json(report->out, text);
    else
        buf_add_printable(report->out, text && *text ? text : "-");
}

void report_text(struct report *report, const char *key, const char *text)
{
    report_raw(report, key);
    add_text(report, text);
    end_field(report);
}

void report_count(struct report *report, const char *key, uint64_t count)
{
    report_raw(report, key);
    buf_printf(report->out, "%" PRIu64, count);
    end_field(report);
}

void report_number(struct report *report, const char *key, double number)
{
    report_raw(report, key);
    if (isfinite(number))
        buf_printf(report->out, "%.15g", round(number * 1e6) / 1e6);
    else
        add_text(report, NULL);
    end_field(report);
}

void report_flag(struct report *report, const char *key, bool flag)
{
    report_raw(report, key);
    buf_puts(report->out, flag ? "true" : "false");
    end_field(report);
}

void report_time(struct report *report, const char *key, int64_t time)
{
    struct buf text = {0};
    if (time != 0 && time != LOST_NO_EXPIRATION)
        lost_write_time(&text, time == LOST_NO_CACHE ? time : time - time % 1000);
    report_text(report, key, text.data);
    report->out->failed |= text.failed;
    buf_free(&text);
}

void report_list(struct report *report, const char *key, const char *const *items, size_t count)
{
    if (report->json) {
        json_write_texts(report->out, key, items, count);
        return;
    }
    report_raw(report, key);
    buf_puts(report->out, count ? "" : "-");
    for (size_t i = 0; i < count; i++) {
        buf_puts(report->out, i == 0 ? "" : ", ");
        add_text(report, items[i]);
    }
    end_field(report);
}

void report_lines(struct report *report, const char *key, const char *const *items, size_t count)
{
    if (report->json)
        report_list(report, key, items, count);
    for (size_t i = 0; !report->json && i < count; i++)
        report_text(report, key, items[i]);
}
