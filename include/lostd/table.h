/*
 * Tables of locations, with the columns that lostimport knows, from CSV files as people save them:
 * with any separator, under a title.
 * Column names are compared without regard to case, spaces, underscores and hyphens.
 * Reading blocks, so it is not for an event loop that serves calls. Thread-safe.
 */
#ifndef LOSTD_TABLE_H
#define LOSTD_TABLE_H

#include <lostd/lost.h>

/* Valid during the callback only. Text is UTF-8. */
struct table_row {
    const char *const *columns, *const *cells; /* as written; never NULL */
    size_t count;
    int64_t line;      /* from 1 */
    const char *fault; /* why the cells do not fit the header, or NULL */
    struct table_reading *reading;
};

/* A callback that returns false stops the reading, and says why in `error`. */
struct table_reader {
    const char *encoding; /* of a file with no byte-order mark; NULL is UTF-8 */
    /* FIELD=TEMPLATE, as after lostimport --set. */
    const char *const *settings;
    size_t setting_count;
    bool confidential;      /* no message quotes the file */
    bool takes_faulty_rows; /* else a row with a `fault` ends the reading */
    /* Optional. The cells of `header` are its columns. */
    bool (*header)(void *context, const struct table_row *header, struct error *error);
    bool (*row)(void *context, const struct table_row *row, struct error *error);
    /* Optional: hears how the file was read, as in "x.csv: line 3: taken as the header". */
    void (*notice)(void *context, const char *message);
    void *context;
};

/* The message of a failure, a callback's included, begins with the file and the line. */
bool table_read_file(const char *path, const struct table_reader *reader, struct error *error);
bool table_read(const char *name, struct str bytes, const struct table_reader *reader,
                struct error *error);

/*
 * The row's civic address if it names a street, a house or a landmark, or
 * has no coordinates; else its point. The location lives in `arena`, and has no `id`.
 */
bool table_location(struct arena *arena, const struct table_row *row,
                    struct lost_location *location, struct error *error);
/* In a table of locations: whether the column has a part in them. */
bool table_column_is_used(const struct table_row *row, size_t column);

#endif
