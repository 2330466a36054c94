/* Applies a sheet's merged ranges and cell notes to its rows. */
#include "sheet.h"

#include <inttypes.h>
#include <math.h>
#include <time.h>

enum { DAYS_TO_1970 = 25569, DAYS_MAX = 2958466, SECONDS_A_DAY = 86400 };

static bool is_blank(const char *cell)
{
    return str_trim(str_from(cell)).len == 0;
}

static const char *place_name(struct arena *arena, struct cell_place place)
{
    char letters[16] = "", *start = letters + sizeof(letters) - 1;
    for (int64_t column = place.column; column > 0; column = (column - 1) / 26)
        *--start = (char)('A' + (column - 1) % 26);
    const char *name = arena_printf(arena, "%s%" PRId64, start, place.row);
    return name ? name : "";
}

/* GDAL gives only the day, unless the cell's format is one of the few that it knows for times. */
static const char *with_time(struct arena *arena, const char *text, double days)
{
    if (strlen(text) != strlen("2024/02/01") || text[4] != '/' || text[7] != '/' ||
        !(days > 0 && days < DAYS_MAX))
        return text;
    time_t seconds = (time_t)llround((days - DAYS_TO_1970) * SECONDS_A_DAY);
    struct tm tm;
    char full[32];
    if (!gmtime_r(&seconds, &tm) || !strftime(full, sizeof(full), "%Y/%m/%d %H:%M:%S", &tm))
        return text;
    return arena_str(arena, str_from(full)).data;
}

static const char *describe_uncomputed(struct arena *arena, struct cell_place place)
{
    return arena_printf(arena,
                        "cell %s is a formula that was saved without its result: open the file in "
                        "a spreadsheet program and save it",
                        place_name(arena, place));
}

const char *sheet_header_fault(const struct sheet *sheet, int64_t row, struct arena *scratch)
{
    for (size_t i = 0; i < sheet->note_count && sheet->notes[i].place.row <= row; i++)
        if (sheet->notes[i].place.row == row && sheet->notes[i].uncomputed)
            return describe_uncomputed(scratch, sheet->notes[i].place);
    return NULL;
}

static void apply_notes(struct sheet *sheet, const struct sheet_row *row, struct arena *scratch)
{
    for (; sheet->next_note < sheet->note_count; sheet->next_note++) {
        const struct cell_note *note = &sheet->notes[sheet->next_note];
        size_t i = (size_t)note->place.column - 1;
        if (note->place.row > row->number)
            return;
        if (note->place.row < row->number || i >= row->count)
            continue;
        row->cells[i] = note->uncomputed ? "=" : with_time(scratch, row->cells[i], note->days);
        if (note->uncomputed)
            row->faults[i] = describe_uncomputed(scratch, note->place);
    }
}

/* A value holds for all the rows that it spans. Of several columns, any one may be meant. */
static void apply_merge(struct workbook *book, struct merge *merge, const struct sheet_row *row,
                        struct arena *scratch)
{
    size_t first = (size_t)merge->first.column - 1;
    if (first >= row->count)
        return;
    if (merge->first.row == row->number && !is_blank(row->cells[first]))
        merge->value = arena_strdup(&book->arena, row->cells[first]);
    if (!merge->value)
        return;
    if (is_blank(row->cells[first]))
        row->cells[first] = merge->value;
    if (merge->last.column == merge->first.column && strcmp(row->cells[first], merge->value) == 0)
        return;
    for (size_t i = first; i < row->count && i < (size_t)merge->last.column; i++)
        row->faults[i] =
            arena_printf(scratch, "cells %s:%s are merged: unmerge them, and give each its value",
                         place_name(scratch, merge->first), place_name(scratch, merge->last));
}

void sheet_mend(struct workbook *book, struct sheet *sheet, const struct sheet_row *row,
                struct arena *scratch)
{
    bool blank = true;
    apply_notes(sheet, row, scratch);
    for (size_t i = 0; i < row->count; i++)
        blank &= is_blank(row->cells[i]);
    while (sheet->first_merge < sheet->merge_count &&
           sheet->merges[sheet->first_merge].last.row < row->number)
        sheet->first_merge++;
    for (size_t i = sheet->first_merge;
         !blank && i < sheet->merge_count && sheet->merges[i].first.row <= row->number; i++)
        if (sheet->merges[i].last.row >= row->number)
            apply_merge(book, &sheet->merges[i], row, scratch);
    scratch->failed |= book->arena.failed;
}
