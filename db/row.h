/*
 * Rows: a count, a table of offsets, then fields that each end in a NUL. They are read in place
 * and are not aligned, so a structure kept in a field must be PACKED.
 */
#ifndef LOSTD_DB_ROW_H
#define LOSTD_DB_ROW_H

#include "db.h"

void row_write(struct buf *out, const struct str *fields, size_t count);

static inline uint32_t row_word(struct str row, size_t index)
{
    uint32_t word;
    memcpy(&word, row.data + index * sizeof(word), sizeof(word));
    return word;
}

/* 0 if the row is too short for its offsets. */
static inline size_t row_count(struct str row)
{
    size_t words = row.len / sizeof(uint32_t);
    return words >= 2 && row_word(row, 0) <= words - 2 ? row_word(row, 0) : 0;
}

/* Terminated. Empty if the row has no such field, or its offsets lead outside. */
static inline struct str row_field(struct str row, size_t index)
{
    if (index >= row_count(row))
        return STR("");
    uint32_t start = row_word(row, index + 1);
    uint32_t end = row_word(row, index + 2);
    if (start >= end || end > row.len || row.data[end - 1] != '\0')
        return STR("");
    return (struct str){row.data + start, end - start - 1};
}

/* The start of a field that row_field or row_fixed has already found to be there. */
static inline const void *row_checked(struct str row, size_t index)
{
    return row.data + row_word(row, index + 1);
}

static inline const char *row_text(struct str row, size_t index)
{
    return row_field(row, index).data;
}

/* A field of exactly `size` bytes, or NULL. */
static inline const void *row_fixed(struct str row, size_t index, size_t size)
{
    struct str field = row_field(row, index);
    return field.len == size ? field.data : NULL;
}

#endif
