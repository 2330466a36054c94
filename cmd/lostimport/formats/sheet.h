/* Putting right the rows that GDAL reads from a workbook. */
#ifndef LOSTIMPORT_FORMATS_SHEET_H
#define LOSTIMPORT_FORMATS_SHEET_H

#include "workbook.h"

struct sheet_row {
    int64_t number;
    const char **cells;
    const char **faults; /* for each cell, why its value is unknown; or NULL */
    size_t count;
};

/*
 * For each row below the header, in order. Restores times and merged values, and fills `faults`.
 * New text lives in `scratch`, or in the workbook.
 */
void sheet_mend(struct workbook *book, struct sheet *sheet, const struct sheet_row *row,
                struct arena *scratch);
/* Why a cell of the header row has no value, or NULL. */
const char *sheet_header_fault(const struct sheet *sheet, int64_t row, struct arena *scratch);

#endif
