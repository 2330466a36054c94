/*
 * The XML parts of an xlsx or ods file, separated by form feeds. What is found in them is applied
 * to a small sheet, whose cells must all keep a value.
 */
#include "cmd/lostimport/formats/sheet.h"
#include "fuzz_gdal.h"

enum { ROWS = 8, COLUMNS = 4 };

#define BOOK "/vsimem/book"

static void mend_rows(struct workbook *book, struct sheet *sheet)
{
    struct arena scratch = {0};
    sheet_header_fault(sheet, 1, &scratch);
    for (int64_t number = 2; number <= ROWS; number++) {
        const char *cells[COLUMNS] = {"a", "", "2024/02/01", number % 2 ? "" : "b"};
        const char *faults[COLUMNS] = {0};
        sheet_mend(book, sheet, &(struct sheet_row){number, cells, faults, COLUMNS}, &scratch);
        for (size_t i = 0; i < COLUMNS; i++)
            require(cells[i] && strlen(cells[i]) < 32, "a cell has a value", faults[i]);
    }
    arena_free(&scratch);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char *const xlsx[] = {BOOK "/xl/workbook.xml", BOOK "/xl/_rels/workbook.xml.rels",
                                       BOOK "/xl/sheet.xml"};
    struct problems *problems = fuzz_problems();
    struct str rest = {(const char *)data, size};
    bool is_xlsx = memchr(data, '\f', size) != NULL;
    for (size_t i = 0; is_xlsx && i < ARRAY_LEN(xlsx); i++)
        fuzz_write(xlsx[i], fuzz_take(&rest, '\f'));
    if (!is_xlsx)
        fuzz_write(BOOK "/content.xml", rest);
    struct workbook book = {0};
    (is_xlsx ? workbook_read_xlsx : workbook_read_ods)(&book, BOOK, problems);
    for (size_t i = 0; i < book.sheet_count; i++)
        mend_rows(&book, &book.sheets[i]);
    workbook_free(&book);
    return 0;
}
