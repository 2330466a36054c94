/* A CSV file, in whatever encoding and dialect: rows must be UTF-8, and as wide as the header. */
#include "table/csv.h"
#include "fuzz.h"
#include "table/cells.h"
#include "table/fields.h"

#include <lostd/table.h>

struct reading {
    struct arena arena;
    size_t columns;
};

static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    (void)context;
    return schema_rate_header(NULL, 0, cells, count);
}

static bool begin(void *context, const struct layer *layer)
{
    struct reading *reading = context;
    struct schema schema = {0};
    reading->columns = layer->column_count;
    return schema_init(&schema, &reading->arena, layer);
}

static void take_row(void *context, const struct row *row)
{
    struct reading *reading = context;
    for (size_t i = 0; i < reading->columns; i++) {
        require(utf8_prefix(str_from(row->values[i])) == strlen(row->values[i]), "a cell is UTF-8",
                row->values[i]);
        const char *value = cell_clean(&reading->arena, row->values[i]);
        if (value && !cell_damage(value) && (value = cell_whole(&reading->arena, value, true)))
            cell_restore_postcode(&reading->arena, "US", value);
    }
}

static void end(void *context)
{
    (void)context;
}

static bool take_location(void *arena, const struct table_row *row, struct error *error)
{
    struct lost_location location;
    if (table_location(arena, row, &location, error))
        require(location.is_civic ? location.civic.count > 0
                                  : geo_shape_check(&location.shape, error),
                "a location can be asked about", NULL);
    return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct reading reading = {0};
    struct problems problems = {.subject.file = "fuzz.csv"};
    struct row_sink sink = {rate_header, begin, take_row, end, &reading};
    struct table_reader reader = {.confidential = true,
                                  .takes_faulty_rows = true,
                                  .row = take_location,
                                  .context = &reading.arena};
    struct str input = {(const char *)data, size};
    /* As lostimport reads it, or as lostdig and prefill do. UTF-16 has no odd sizes. */
    if (size / 2 % 2)
        csv_read(input, NULL, &sink, &problems);
    else
        table_read("fuzz.csv", input, &reader, NULL);
    arena_free(&reading.arena);
    return 0;
}
