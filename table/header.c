/* Header detection, and rows checked against the header. */
#include "header.h"

enum { TITLE_ROWS_MAX = 50 };

static bool is_blank(const char *cell)
{
    return str_trim(str_from(cell)).len == 0;
}

static size_t without_blank_end(const char *const *cells, size_t count)
{
    while (count > 0 && is_blank(cells[count - 1]))
        count--;
    return count;
}

static bool take_header(struct table *table, const char *const *cells, size_t count)
{
    const char **columns = arena_array(&table->arena, count, sizeof(*columns));
    table->values = arena_array(&table->arena, count, sizeof(*table->values));
    for (size_t i = 0; columns && i < count; i++)
        columns[i] = arena_str(&table->arena, str_trim(str_from(cells[i]))).data;
    table->has_header = true;
    if (table->arena.failed)
        return problems_error(table->problems, "out of memory");
    if (table->layer.hidden && !table->layer.chosen)
        return problems_warning(table->problems,
                                "skipped: the sheet is hidden; show it, or name it with --layer");
    if (table->rows_above > 0)
        problems_notice(table->problems, "taken as the header, and what is above it as a title");
    table->layer.columns = columns;
    table->layer.column_count = count;
    table->layer.tabular = true;
    table->begun = table->sink->begin(table->sink->context, &table->layer);
    return table->begun;
}

static bool pass_title(struct table *table, const char *const *cells, size_t count)
{
    if (!table->first_row) {
        struct buf text = {0};
        for (size_t i = 0; i < count; i++)
            buf_printf(&text, "%s%s", i > 0 ? ", " : "", cells[i]);
        table->first_row = buf_move(&text, &table->arena).data;
    }
    return ++table->rows_above < TITLE_ROWS_MAX;
}

static bool repeats_header(const struct table *table, const char *const *cells, size_t count)
{
    for (size_t i = 0; i < count; i++)
        if (!str_equal(str_trim(str_from(cells[i])), str_from(table->layer.columns[i])))
            return false;
    return count == table->layer.column_count;
}

bool table_refuse(struct table *table, const char *const *cells, size_t count, const char *why)
{
    if (table->begun && table->sink->bad_row)
        table->sink->bad_row(table->sink->context, cells, count, why);
    else
        problems_error(table->problems, "%s", why);
    return !table->problems->abandoned;
}

bool table_add(struct table *table, const char *const *cells, size_t count, bool unfinished)
{
    size_t filled = without_blank_end(cells, count), width = table->layer.column_count;
    if (filled == 0)
        return true;
    if (!table->has_header)
        return table->sink->rate_header(table->sink->context, cells, filled) > 0
                   ? take_header(table, cells, filled)
                   : pass_title(table, cells, filled);
    struct error why;
    if (filled > width) {
        error_set(&why,
                  "%zu cells under a header of %zu: a value that holds the separator, such as "
                  "a decimal comma, needs quotes",
                  filled, width);
        return table_refuse(table, cells, filled, why.message);
    }
    if (count < width && unfinished) {
        error_set(&why, "the file ends after %zu of %zu cells: is it cut off?", count, width);
        return table_refuse(table, cells, filled, why.message);
    }
    if (count < width && !table->told_short) {
        problems_warning(table->problems,
                         "only %zu of %zu cells; in such rows the last are left empty", count,
                         width);
        table->told_short = true;
    }
    if (repeats_header(table, cells, filled))
        return true;
    for (size_t i = 0; i < width; i++)
        table->values[i] = i < filled ? cells[i] : "";
    table->sink->row(table->sink->context,
                     &(struct row){.values = table->values, .faults = table->faults});
    return !table->problems->abandoned;
}

void table_end(struct table *table)
{
    table->problems->subject.unit = NULL;
    if (table->begun)
        table->sink->end(table->sink->context);
    else if (!table->has_header && table->first_row)
        problems_add(table->problems, table->layer.chosen ? SEVERITY_ERROR : SEVERITY_NOTICE,
                     "error", "no header row that names %s; the first row is \"%.200s\"",
                     table->sink->header_hint ? table->sink->header_hint : "known columns",
                     table->first_row);
    else if (!table->has_header && table->layer.chosen)
        problems_error(table->problems, "is empty");
    arena_free(&table->arena);
}
