/* Writing rows. */
#include "row.h"

#include <errno.h>

static size_t row_size(const struct str *fields, size_t count)
{
    size_t size = (count + 2) * sizeof(uint32_t);
    for (size_t i = 0; i < count; i++)
        size += fields[i].len + 1;
    return size;
}

static void set_word(char *row, size_t index, size_t value)
{
    uint32_t word = (uint32_t)value;
    memcpy(row + index * sizeof(word), &word, sizeof(word));
}

static void fill(char *row, const struct str *fields, size_t count)
{
    size_t offset = (count + 2) * sizeof(uint32_t);
    set_word(row, 0, count);
    for (size_t i = 0; i < count; i++) {
        set_word(row, i + 1, offset);
        if (fields[i].len > 0)
            memcpy(row + offset, fields[i].data, fields[i].len);
        offset += fields[i].len;
        row[offset++] = '\0';
    }
    set_word(row, count + 1, offset);
}

void row_write(struct buf *out, const struct str *fields, size_t count)
{
    size_t size = row_size(fields, count);
    if (!buf_reserve(out, size > UINT32_MAX ? SIZE_MAX : size))
        return;
    fill(out->data + out->len, fields, count);
    out->len += size;
    out->data[out->len] = '\0';
}
