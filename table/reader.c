/* The public face of the folder: rows by callback, and the first problem as an error. */
#include "cells.h"
#include "csv.h"
#include "values.h"

#include <lostd/table.h>

#include <math.h>

struct table_reading {
    const struct table_reader *reader;
    struct problems problems;
    struct error *error;
    struct error *row_error; /* while set, an error is one row's and goes here */
    struct arena arena, scratch;
    struct setting *settings;
    const struct layer *layer;
    struct schema schema;
};

/* Messages put whatever they take from a file between double quotes. */
static void write_message(struct buf *out, const char *message, bool confidential)
{
    const char *first = confidential ? strchr(message, '"') : NULL;
    if (!first) {
        buf_puts(out, message);
        return;
    }
    const char *last = strrchr(message, '"');
    bool cut_off = last == first || strlen(message) >= PROBLEM_TEXT_MAX - 1;
    buf_printf(out, "%.*s\"...\"%s", (int)(first - message), message, cut_off ? "" : last + 1);
}

static void hear(void *context, enum severity severity, const char *where, const char *message)
{
    struct table_reading *reading = context;
    const struct table_reader *reader = reading->reader;
    struct buf text = {0};
    if (!reading->row_error)
        buf_printf(&text, "%s: ", where);
    write_message(&text, message, reader->confidential);
    const char *line = text.failed ? "out of memory" : buf_str(&text).data;
    if (severity != SEVERITY_ERROR) {
        if (reader->notice)
            reader->notice(reader->context, line);
    } else if (reading->row_error) {
        if (!reading->row_error->message[0])
            error_set(reading->row_error, "%s", line);
    } else if (!reading->problems.abandoned) {
        reading->problems.abandoned = true;
        error_set(reading->error, "%s", line);
    }
    buf_free(&text);
}

static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    const struct table_reading *reading = context;
    return schema_rate_header(reading->settings, reading->reader->setting_count, cells, count);
}

static bool deliver(struct table_reading *reading, const char *const *cells, const char *fault,
                    bool (*callback)(void *, const struct table_row *, struct error *))
{
    struct table_row row = {reading->layer->columns,          cells, reading->layer->column_count,
                            reading->problems.subject.number, fault, reading};
    struct error error;
    error.message[0] = '\0';
    if (reading->problems.abandoned)
        return false;
    bool ok = !callback || callback(reading->reader->context, &row, &error);
    if (!ok || reading->scratch.failed)
        ok = problems_error(&reading->problems, "%s", ok ? "out of memory" : error.message);
    arena_reset(&reading->scratch);
    return ok;
}

static bool is_location_field(int field)
{
    return field < CIVIC_KNOWN || field == FIELD_LONGITUDE || field == FIELD_LATITUDE;
}

static bool bind_locations(struct table_reading *reading)
{
    struct schema *schema = &reading->schema;
    if (!schema_init(schema, &reading->arena, reading->layer) ||
        !schema_add_dialects(schema, &reading->arena, reading->layer, reading->settings,
                             reading->reader->setting_count))
        return problems_error(&reading->problems, "out of memory");
    for (size_t i = 0; i < reading->reader->setting_count; i++)
        if (!schema_set(schema, &reading->arena, reading->layer, &reading->settings[i],
                        &reading->problems))
            return false;
    size_t kept = 0;
    for (size_t i = 0; i < schema->count; i++)
        if (is_location_field(schema->bindings[i].meaning.field) &&
            schema->bindings[i].meaning.side == SIDE_BOTH)
            schema->bindings[kept++] = schema->bindings[i];
    schema->count = kept;
    return kept > 0 ||
           problems_error(&reading->problems, "no column holds a part of an address or a position");
}

static bool begin(void *context, const struct layer *layer)
{
    struct table_reading *reading = context;
    reading->layer = layer;
    return bind_locations(reading) &&
           deliver(reading, layer->columns, NULL, reading->reader->header);
}

static void take_row(void *context, const struct row *row)
{
    struct table_reading *reading = context;
    deliver(reading, row->values, NULL, reading->reader->row);
}

static void take_bad_row(void *context, const char *const *cells, size_t count, const char *why)
{
    struct table_reading *reading = context;
    size_t width = reading->layer->column_count;
    const char **fitted = arena_array(&reading->scratch, width, sizeof(*fitted));
    for (size_t i = 0; fitted && i < width; i++)
        fitted[i] = i < count ? cells[i] : "";
    if (fitted)
        deliver(reading, fitted, why, reading->reader->row);
    else
        problems_error(&reading->problems, "out of memory");
}

static void end(void *context)
{
    (void)context;
}

static bool prepare(struct table_reading *reading, struct error *error)
{
    const struct table_reader *reader = reading->reader;
    if (reader->encoding && !text_knows_encoding(reader->encoding))
        return error_set(error, "the encoding %s is not known; iconv -l lists them",
                         reader->encoding);
    reading->settings =
        arena_array(&reading->arena, reader->setting_count + 1, sizeof(*reading->settings));
    if (!reading->settings)
        return error_set(error, "out of memory");
    for (size_t i = 0; i < reader->setting_count; i++)
        if (!setting_parse(&reading->arena, reader->settings[i], &reading->settings[i], error))
            return error_prefix(error, "--set %s", reader->settings[i]);
    return true;
}

bool table_read(const char *name, struct str bytes, const struct table_reader *reader,
                struct error *error)
{
    struct table_reading reading = {
        reader, {.hear = hear, .context = &reading, .subject.file = name}, error};
    struct row_sink sink = {rate_header, begin, take_row, end, &reading};
    sink.bad_row = reader->takes_faulty_rows ? take_bad_row : NULL;
    sink.header_hint = "columns such as country, A3, RD and HNO, or Latitude and Longitude";
    bool ok = prepare(&reading, error);
    if (ok && bytes.len >= 4 &&
        (memcmp(bytes.data, "PK\3\4", 4) == 0 || memcmp(bytes.data, "\xD0\xCF\x11\xE0", 4) == 0))
        problems_error(&reading.problems, "is a workbook or an archive: save the table as CSV");
    else if (ok)
        csv_read(bytes, reader->encoding, &sink, &reading.problems);
    arena_free(&reading.arena);
    arena_free(&reading.scratch);
    return ok && !reading.problems.abandoned;
}

/* Not mapped, since a file that is saved again meanwhile would kill the daemon with SIGBUS. */
bool table_read_file(const char *path, const struct table_reader *reader, struct error *error)
{
    struct buf bytes = {0};
    bool ok = buf_read_file(&bytes, path, SIZE_MAX / 4, error) &&
              table_read(path, buf_str(&bytes), reader, error);
    buf_free(&bytes);
    return ok;
}

bool table_column_is_used(const struct table_row *row, size_t column)
{
    return schema_uses_column(&row->reading->schema, column);
}

static bool read_point(const struct values *values, struct geo_shape *shape,
                       struct problems *problems)
{
    double position[2];
    if (!values_position(values, position, problems))
        return false;
    *shape = (struct geo_shape){GEO_POINT, {position[0], position[1]}};
    return (fabs(position[0]) <= 180 && fabs(position[1]) <= 90) ||
           problems_error(problems, "\"%s, %s\" cannot be a latitude and a longitude in degrees",
                          values->of[SIDE_BOTH][FIELD_LATITUDE],
                          values->of[SIDE_BOTH][FIELD_LONGITUDE]);
}

static bool read_location(struct arena *arena, const struct table_row *row,
                          struct lost_location *location)
{
    struct table_reading *reading = row->reading;
    struct problems *problems = &reading->problems;
    struct values values;
    if (!values_read(&reading->scratch, &reading->schema, &(struct row){row->cells}, &values,
                     problems))
        return false;
    const char *const *of = values.of[SIDE_BOTH];
    location->is_civic = of[CIVIC_RD] || of[CIVIC_A6] || of[CIVIC_HNO] || of[CIVIC_LMK] ||
                         !(of[FIELD_LONGITUDE] || of[FIELD_LATITUDE]);
    if (!location->is_civic)
        return read_point(&values, &location->shape, problems);
    const char *elements[CIVIC_KNOWN];
    if (!values_civic(&reading->scratch, &values, SIDE_BOTH, elements, problems))
        return false;
    struct error error;
    for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
        if (elements[element] &&
            !civic_set(arena, &location->civic, element, elements[element], &error))
            return problems_error(problems, "%s", error.message);
    return location->civic.count > 0 || problems_error(problems, "has no address and no position");
}

bool table_location(struct arena *arena, const struct table_row *row,
                    struct lost_location *location, struct error *error)
{
    struct error first;
    first.message[0] = '\0';
    *location = (struct lost_location){0};
    if (row->fault)
        return error_set(error, "%s", row->fault);
    row->reading->row_error = &first;
    bool ok = read_location(arena, row, location);
    row->reading->row_error = NULL;
    return ok || error_set(error, "%s", first.message);
}
