/* Streams through the XML of xlsx and ods files. */
#include "workbook.h"

#include <cpl_vsi.h>
#include <ctype.h>
#include <libxml/xmlreader.h>
#include <math.h>
#include <stdlib.h>

enum { PLACE_MAX = 1 << 24 };

struct scan {
    struct workbook *book;
    struct problems *problems;
    const char *root;
    xmlTextReaderPtr reader;
    struct arena scratch; /* for one element */
    struct sheet *sheet;
    struct cell_place place;
    bool stale; /* the writer asks for all formulas to be computed */

    bool formatted, numeric, textual, pending; /* of the cell; `pending` if it awaits a result */
    int64_t next_row;                          /* in ods */
    const char *style;
    const char **hidden_styles;
    size_t hidden_style_count;
};

/* By its local name; "" if absent. */
static const char *attribute(struct scan *scan, const char *name)
{
    const char *value = NULL;
    while (!value && xmlTextReaderMoveToNextAttribute(scan->reader) == 1)
        if (strcmp((const char *)xmlTextReaderConstLocalName(scan->reader), name) == 0)
            value =
                arena_strdup(&scan->scratch, (const char *)xmlTextReaderConstValue(scan->reader));
    xmlTextReaderMoveToElement(scan->reader);
    return value ? value : "";
}

static const char *kept_attribute(struct scan *scan, const char *name)
{
    const char *value = arena_strdup(&scan->book->arena, attribute(scan, name));
    return value ? value : "";
}

static bool is_true(const char *text)
{
    return strcmp(text, "1") == 0 || strcmp(text, "true") == 0;
}

static int64_t count_attribute(struct scan *scan, const char *name, int64_t otherwise)
{
    int64_t count = strtoll(attribute(scan, name), NULL, 10);
    return count > 0 && count <= PLACE_MAX ? count : otherwise;
}

static int read_bytes(void *file, char *bytes, int len)
{
    return (int)VSIFReadL(bytes, 1, (size_t)len, file);
}

static void scan_part(struct scan *scan, const char *part,
                      void (*take)(struct scan *scan, const char *element))
{
    const char *path =
        scan->root ? arena_printf(&scan->book->arena, "%s/%s", scan->root, part) : NULL;
    VSILFILE *file = path ? VSIFOpenL(path, "rb") : NULL;
    xmlTextReaderPtr outer = scan->reader;
    int status = -1, options = XML_PARSE_NONET | XML_PARSE_NOERROR | XML_PARSE_NOWARNING;
    scan->reader = file ? xmlReaderForIO(read_bytes, NULL, file, NULL, NULL, options) : NULL;
    while (scan->reader && (status = xmlTextReaderRead(scan->reader)) == 1) {
        if (xmlTextReaderNodeType(scan->reader) == XML_READER_TYPE_ELEMENT)
            take(scan, (const char *)xmlTextReaderConstLocalName(scan->reader));
        scan->book->arena.failed |= scan->scratch.failed;
        arena_reset(&scan->scratch);
    }
    if (status != 0)
        problems_error(scan->problems, "is damaged: %s cannot be read", part);
    xmlFreeTextReader(scan->reader);
    scan->reader = outer;
    if (file)
        VSIFCloseL(file);
}

static void add_sheet(struct scan *scan, struct sheet sheet)
{
    scan->sheet = ARENA_PUSH(&scan->book->arena, scan->book->sheets, scan->book->sheet_count);
    if (scan->sheet)
        *scan->sheet = sheet;
}

static bool add_note(struct scan *scan, bool uncomputed, double days)
{
    struct cell_note *note =
        ARENA_PUSH(&scan->book->arena, scan->sheet->notes, scan->sheet->note_count);
    if (note)
        *note = (struct cell_note){scan->place, uncomputed, days};
    return note != NULL;
}

static void add_merge(struct scan *scan, struct cell_place first, struct cell_place last)
{
    struct merge *merge =
        ARENA_PUSH(&scan->book->arena, scan->sheet->merges, scan->sheet->merge_count);
    if (merge)
        *merge = (struct merge){first, last};
}

/* Such as AB12. */
static struct cell_place parse_place(const char *text)
{
    struct cell_place place = {0};
    for (; isupper((unsigned char)*text) && place.column < PLACE_MAX; text++)
        place.column = 26 * place.column + (*text - 'A' + 1);
    place.row = strtoll(text, NULL, 10);
    return place;
}

static void take_xlsx_value(struct scan *scan)
{
    const char *text = "";
    double number;
    if (!xmlTextReaderIsEmptyElement(scan->reader) && xmlTextReaderRead(scan->reader) == 1 &&
        xmlTextReaderHasValue(scan->reader) == 1)
        text = (const char *)xmlTextReaderConstValue(scan->reader);
    /* Libraries that compute nothing write no result, or a 0. */
    if (scan->pending && (*text ? scan->stale && strcmp(text, "0") == 0 : !scan->textual))
        return;
    scan->sheet->note_count -= scan->pending;
    scan->pending = false;
    if (scan->formatted && scan->numeric && geo_parse_number(str_from(text), &number) &&
        number != floor(number))
        add_note(scan, false, number);
}

static void take_xlsx_cells(struct scan *scan, const char *element)
{
    if (strcmp(element, "row") == 0) {
        scan->place = (struct cell_place){count_attribute(scan, "r", scan->place.row + 1)};
    } else if (strcmp(element, "c") == 0) {
        const char *type = attribute(scan, "t");
        int64_t column = parse_place(attribute(scan, "r")).column;
        scan->place.column = column > 0 ? column : scan->place.column + 1;
        scan->formatted = count_attribute(scan, "s", 0) > 0;
        scan->numeric = !*type || strcmp(type, "n") == 0;
        scan->textual = strcmp(type, "str") == 0;
        scan->pending = false;
    } else if (strcmp(element, "f") == 0 && xmlTextReaderDepth(scan->reader) == 4) {
        scan->pending = add_note(scan, true, 0);
    } else if (strcmp(element, "v") == 0 && (scan->pending || scan->formatted)) {
        take_xlsx_value(scan);
    } else if (strcmp(element, "is") == 0) {
        scan->sheet->note_count -= scan->pending;
        scan->pending = false;
    } else if (strcmp(element, "mergeCell") == 0) {
        const char *range = attribute(scan, "ref"), *colon = strchr(range, ':');
        if (colon)
            add_merge(scan, parse_place(range), parse_place(colon + 1));
    }
}

static void take_xlsx_relation(struct scan *scan, const char *element)
{
    if (strcmp(element, "Relationship") != 0)
        return;
    const char *id = attribute(scan, "Id"), *target = attribute(scan, "Target");
    for (size_t i = 0; i < scan->book->sheet_count; i++) {
        scan->sheet = &scan->book->sheets[i];
        if (strcmp(scan->sheet->part_id, id) != 0)
            continue;
        const char *part = arena_printf(&scan->book->arena, "%s%s", *target == '/' ? "" : "xl/",
                                        target + (*target == '/'));
        scan->place = (struct cell_place){0};
        scan->pending = scan->formatted = false;
        if (part && *target)
            scan_part(scan, part, take_xlsx_cells);
        return;
    }
}

static void take_xlsx_book(struct scan *scan, const char *element)
{
    if (strcmp(element, "workbookPr") == 0)
        scan->book->mac_days |= is_true(attribute(scan, "date1904"));
    else if (strcmp(element, "calcPr") == 0)
        scan->stale = is_true(attribute(scan, "fullCalcOnLoad"));
    else if (strcmp(element, "sheet") == 0)
        add_sheet(scan, (struct sheet){kept_attribute(scan, "name"), kept_attribute(scan, "id"),
                                       strcasestr(attribute(scan, "state"), "hidden") != NULL});
}

static void take_ods_cell(struct scan *scan)
{
    struct cell_place first = scan->place;
    int64_t rows = count_attribute(scan, "number-rows-spanned", 1);
    int64_t columns = count_attribute(scan, "number-columns-spanned", 1);
    if (rows > 1 || columns > 1)
        add_merge(scan, first,
                  (struct cell_place){first.row + rows - 1, first.column + columns - 1});
    scan->place.column += count_attribute(scan, "number-columns-repeated", 1);
}

static void take_ods(struct scan *scan, const char *element)
{
    if (strcmp(element, "style") == 0) {
        scan->style = kept_attribute(scan, "name");
    } else if (strcmp(element, "table-properties") == 0 && scan->style &&
               strcmp(attribute(scan, "display"), "false") == 0) {
        const char **slot =
            ARENA_PUSH(&scan->book->arena, scan->hidden_styles, scan->hidden_style_count);
        if (slot)
            *slot = scan->style;
    } else if (strcmp(element, "table") == 0) {
        struct sheet sheet = {kept_attribute(scan, "name")};
        for (size_t i = 0; i < scan->hidden_style_count; i++)
            sheet.hidden |= strcmp(scan->hidden_styles[i], attribute(scan, "style-name")) == 0;
        add_sheet(scan, sheet);
        scan->next_row = 1;
    } else if (strcmp(element, "table-row") == 0) {
        scan->place = (struct cell_place){scan->next_row, 1};
        scan->next_row += count_attribute(scan, "number-rows-repeated", 1);
    } else if (scan->sheet && strstr(element, "table-cell") &&
               !strstr(element, "properties")) { /* covered ones too */
        take_ods_cell(scan);
    }
}

static int compare_merges(const void *left, const void *right)
{
    const struct merge *a = left, *b = right;
    return (a->first.row > b->first.row) - (a->first.row < b->first.row);
}

static void finish(struct scan *scan)
{
    for (size_t i = 0; i < scan->book->sheet_count; i++) {
        struct sheet *sheet = &scan->book->sheets[i];
        if (sheet->merge_count > 1)
            qsort(sheet->merges, sheet->merge_count, sizeof(*sheet->merges), compare_merges);
    }
    if (scan->book->arena.failed)
        problems_error(scan->problems, "out of memory");
    arena_free(&scan->scratch);
}

void workbook_read_xlsx(struct workbook *book, const char *root, struct problems *problems)
{
    struct scan scan = {book, problems, root};
    scan_part(&scan, "xl/workbook.xml", take_xlsx_book);
    scan_part(&scan, "xl/_rels/workbook.xml.rels", take_xlsx_relation);
    finish(&scan);
}

void workbook_read_ods(struct workbook *book, const char *root, struct problems *problems)
{
    struct scan scan = {book, problems, root};
    scan_part(&scan, "content.xml", take_ods);
    finish(&scan);
}

struct sheet *workbook_sheet(const struct workbook *book, const char *name)
{
    for (size_t i = 0; i < book->sheet_count; i++)
        if (strcmp(book->sheets[i].name, name) == 0)
            return &book->sheets[i];
    return NULL;
}

void workbook_free(struct workbook *book)
{
    arena_free(&book->arena);
}
