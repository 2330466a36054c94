/* Lines up text whose columns are separated by tabs. */
#include "columns.h"

#include <string.h>

enum { COLUMNS_MAX = 32, WIDTH_MAX = 64, GAP = 2 };

static size_t characters(const char *text, size_t len)
{
    size_t count = 0;
    for (size_t i = 0; i < len; i++)
        count += ((unsigned char)text[i] & 0xc0) != 0x80;
    return count;
}

void columns_print(FILE *stream, const char *text)
{
    size_t widths[COLUMNS_MAX] = {0};
    /* The first pass measures, and the second prints. */
    for (int pass = 0; pass < 2; pass++) {
        size_t column = 0;
        for (const char *cell = text; *cell;) {
            size_t len = strcspn(cell, "\t\n"), width = characters(cell, len);
            size_t *widest = &widths[column % COLUMNS_MAX];
            int last = cell[len] != '\t';
            if (pass == 0 && !last && width > *widest && width <= WIDTH_MAX)
                *widest = width;
            if (pass == 1) {
                size_t padding = last ? 0 : GAP + (*widest > width ? *widest - width : 0);
                (void)fprintf(stream, "%.*s%*s%s", (int)len, cell, (int)padding, "",
                              last ? "\n" : "");
            }
            column = last ? 0 : column + 1;
            cell += len + (cell[len] != '\0');
        }
    }
}
