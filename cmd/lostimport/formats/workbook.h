/* What GDAL does not tell of a workbook: merged cells, times, missing results, hidden sheets. */
#ifndef LOSTIMPORT_FORMATS_WORKBOOK_H
#define LOSTIMPORT_FORMATS_WORKBOOK_H

#include "table/problems.h"

/* Rows and columns count from 1. */
struct cell_place {
    int64_t row, column;
};

struct sheet {
    const char *name;
    const char *part_id; /* in xlsx */
    bool hidden;

    /* Both lists are in the order of reading. */
    struct cell_note {
        struct cell_place place;
        bool uncomputed; /* a formula that was saved without its result */
        double days;     /* else a formatted number with a fraction, which may be a time */
    } * notes;
    size_t note_count;
    struct merge {
        struct cell_place first, last;
        const char *value; /* of the first cell, once it has been read below the header */
    } * merges;
    size_t merge_count;

    size_t next_note, first_merge; /* how far sheet_mend has come */
};

/* Zero-initialise it. */
struct workbook {
    struct arena arena;
    struct sheet *sheets;
    size_t sheet_count;
    bool mac_days; /* counts days from 1904 */
};

/* Reports what cannot be read. */
/* `root` is the directory of its parts, as GDAL names it. */
void workbook_read_xlsx(struct workbook *book, const char *root, struct problems *problems);
void workbook_read_ods(struct workbook *book, const char *root, struct problems *problems);
/* Or NULL. */
struct sheet *workbook_sheet(const struct workbook *book, const char *name);
void workbook_free(struct workbook *book);

#endif
