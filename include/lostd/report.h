/*
 * Writes one description as JSON or as plain text. In text a field is a line, "key:", tab, value;
 * and a table is a heading and rows, with tabs between the columns.
 */
#ifndef LOSTD_REPORT_H
#define LOSTD_REPORT_H

#include <lostd/base.h>

struct report {
    struct buf *out;
    bool json;

    /* Private. */
    bool first;        /* nothing has been written in this row of text */
    const char *group; /* the open group's key */
    bool in_row;
    size_t rows, table_start;
    struct buf heading;
};

struct report report_begin(struct buf *out, bool json);
void report_end(struct report *report);

/* Groups and tables hold fields only. */
void report_group(struct report *report, const char *key);
void report_group_end(struct report *report);
void report_table(struct report *report, const char *key);
void report_row(struct report *report); /* each row has the same fields */
void report_row_end(struct report *report);
void report_table_end(struct report *report);

/* NULL is null, or "-" in text. */
void report_text(struct report *report, const char *key, const char *text);
void report_count(struct report *report, const char *key, uint64_t count);
/* NAN is null. */
void report_number(struct report *report, const char *key, double number);
void report_flag(struct report *report, const char *key, bool flag);
/* Milliseconds since 1970; 0 and LOST_NO_EXPIRATION are null. */
void report_time(struct report *report, const char *key, int64_t time);
/* In text, on one line with ", " between them. */
void report_list(struct report *report, const char *key, const char *const *items, size_t count);
/* In text, a line each. */
void report_lines(struct report *report, const char *key, const char *const *items, size_t count);
/* Starts a field whose value the caller then writes, as JSON. */
void report_raw(struct report *report, const char *key);

#endif
