/* What a row's values mean in their file: shapes, times and civic elements. */
#include "loader.h"
#include "table/cells.h"

#include <strings.h>

bool values_of_row(struct loader *loader, const struct row *row, struct values *values)
{
    const char **label = &loader->problems->subject.label;
    if (loader->label_column != SIZE_MAX && *row->values[loader->label_column])
        *label = row->values[loader->label_column];
    bool ok = values_read(&loader->scratch, &loader->schema, row, values, loader->problems);
    if (!*label)
        *label = values->of[SIDE_BOTH][FIELD_NAME];
    return ok;
}

/* In metres or feet, 625.500 is a decimal only if another coordinate has shown that mark as one. */
static bool settle_decimal_mark(struct loader *loader, const char *const texts[2],
                                struct error *error)
{
    for (int i = 0; i < 2; i++)
        if (strpbrk(texts[i], ".,") && !cell_may_have_thousands(texts[i]))
            loader->decimal_mark = texts[i][strcspn(texts[i], ".,")];
    for (int i = 0; i < 2; i++)
        if (cell_may_have_thousands(texts[i]) &&
            texts[i][strcspn(texts[i], ".,")] != loader->decimal_mark)
            return error_set(error,
                             "%s: \"%s\" may have decimals or thousands: write it without a "
                             "thousands mark, or with a fourth decimal",
                             i == 0 ? "X" : "Y", texts[i]);
    return true;
}

static bool project_position(struct loader *loader, const double position[2], struct values *values,
                             struct error *error)
{
    if (projection_is_planar(loader->projection) &&
        !settle_decimal_mark(loader, &values->of[SIDE_BOTH][FIELD_LONGITUDE], error))
        return false;
    return shape_from_point(&loader->scratch, loader->projection, position[0], position[1],
                            &values->shape, error);
}

bool values_read_shape(struct loader *loader, const struct row *row, struct values *values)
{
    const char *const *of = values->of[SIDE_BOTH];
    struct error error;
    const char *wkt = of[FIELD_WKT];
    bool ok = true, position = of[FIELD_LONGITUDE] || of[FIELD_LATITUDE];
    if (!wkt && !position && !row->geometry && (loader->holds & HOLDS_BOUNDARIES) &&
        !missing_geometry_find_wkt(loader, row, &wkt))
        return false;
    double xy[2];
    if (!wkt && position && !values_position(values, xy, loader->problems))
        return false;
    if (wkt)
        ok = shape_from_wkt(&loader->scratch, loader->projection, wkt, &values->shape, &error);
    else if (position)
        ok = project_position(loader, xy, values, &error);
    else if (row->geometry)
        ok = shape_from_geometry(&loader->scratch, loader->projection, row->geometry,
                                 &values->shape, &error);
    if (ok) {
        if (values->shape.count > 0)
            loader->problems->subject.point = values->shape.rings[0].points;
        projection_check_area(loader->projection, &values->shape, loader->problems);
        return true;
    }
    /* If the very first row is not in degrees, the cause is the file's and not the row's. */
    if (error.code != SHAPE_NOT_DEGREES || !loader->told_system)
        problems_error(loader->problems, "%s", error.message);
    loader->told_system |= error.code == SHAPE_NOT_DEGREES && loader->rows == 1;
    return false;
}

struct survey {
    const struct options *options;
    struct arena arena;
    struct schema schema;
    bool seen[DATE_MONTH_FIRST + 1];
};

static size_t survey_header(void *context, const char *const *cells, size_t count)
{
    const struct options *options = ((struct survey *)context)->options;
    return schema_rate_header(options->read.settings, options->read.setting_count, cells, count);
}

static bool survey_begin(void *context, const struct layer *layer)
{
    struct survey *survey = context;
    struct problems unheard = {0};
    bool ok = schema_init(&survey->schema, &survey->arena, layer);
    for (size_t i = 0; ok && i < survey->options->read.setting_count; i++) {
        const struct setting *setting = &survey->options->read.settings[i];
        if (setting->meaning.field >= FIELD_UPDATED && setting->meaning.field <= FIELD_EXPIRE)
            ok = schema_set(&survey->schema, &survey->arena, layer, setting, &unheard);
    }
    return ok;
}

static void survey_row(void *context, const struct row *row)
{
    struct survey *survey = context;
    for (size_t i = 0; i < survey->schema.count; i++) {
        const struct binding *binding = &survey->schema.bindings[i];
        size_t column = binding->column;
        if (binding->setting && binding->setting->piece_count > 0)
            column = binding->columns[0];
        if (binding->meaning.field >= FIELD_UPDATED && binding->meaning.field <= FIELD_EXPIRE &&
            column != SIZE_MAX)
            survey->seen[date_order_shown(row->values[column])] = true;
    }
}

static void survey_end(void *context)
{
    (void)context;
}

/* Reads the whole file ahead, for dates that can only be read one way. */
static void survey_dates(struct loader *loader)
{
    struct survey survey = {loader->options};
    struct row_sink sink = {survey_header, survey_begin, survey_row, survey_end, &survey};
    struct problems unheard = {0};
    source_read(loader->source, &survey.options->read, &sink, &unheard);
    arena_free(&survey.arena);
    loader->dates_surveyed = true;
    if (survey.seen[DATE_DAY_FIRST] && survey.seen[DATE_MONTH_FIRST]) {
        problems_notice(loader->problems,
                        "the file has dates with the day first and the month first");
    } else if (survey.seen[DATE_DAY_FIRST] || survey.seen[DATE_MONTH_FIRST]) {
        loader->date_order = survey.seen[DATE_DAY_FIRST] ? DATE_DAY_FIRST : DATE_MONTH_FIRST;
        problems_notice(loader->problems,
                        "dates are read with the %s first, as others in the file show",
                        survey.seen[DATE_DAY_FIRST] ? "day" : "month");
    }
}

bool values_time(struct loader *loader, const struct values *values, int field, int64_t *time)
{
    const char *text = values->of[SIDE_BOTH][field];
    struct error error;
    if (!text)
        return true;
    if (loader->layer->mac_days && strspn(text, "0123456789") == 4 && text[4] == '/') {
        if (!loader->told_mac_days)
            problems_error(loader->problems,
                           "the workbook counts its dates from 1904: save it as CSV");
        loader->told_mac_days = true;
        return false;
    }
    if (date_parse(text, loader->date_order, time, &error))
        return true;
    if (error.code == DATE_AMBIGUOUS && !loader->dates_surveyed) {
        survey_dates(loader);
        if (date_parse(text, loader->date_order, time, &error))
            return true;
    }
    if (error.code != DATE_AMBIGUOUS || !loader->told_date_order)
        problems_error(loader->problems, "%s: %s", field_name(field), error.message);
    loader->told_date_order |= error.code == DATE_AMBIGUOUS;
    return false;
}

bool values_period(struct loader *loader, const struct values *values, int64_t *effective,
                   int64_t *expires)
{
    const char *expire = values->of[SIDE_BOTH][FIELD_EXPIRE];
    *effective = 0;
    *expires = LOST_NO_EXPIRATION;
    bool ok = values_time(loader, values, FIELD_EFFECTIVE, effective);
    if (*effective < 0)
        *effective = 0;
    if (expire && strcasecmp(expire, "NO-CACHE") == 0)
        *expires = LOST_NO_CACHE;
    else if (expire && strcasecmp(expire, "NO-EXPIRATION") != 0)
        ok &= values_time(loader, values, FIELD_EXPIRE, expires);
    loader->expired += ok && *expires > *effective && !is_in_effect(0, *expires, loader->job->now);
    if (!ok || *expires == LOST_NO_CACHE || *expires > *effective)
        return ok;
    return problems_error(loader->problems, "Expire \"%s\" is not after %s", expire,
                          *effective ? "Effective" : "1970; leave it empty for no end");
}

bool values_elements(struct loader *loader, const struct values *values, enum side side,
                     const char *elements[CIVIC_KNOWN])
{
    if (!values_civic(&loader->scratch, values, side, elements, loader->problems))
        return false;
    const char *postcode = values->of[values->of[side][CIVIC_PC] ? side : SIDE_BOTH][CIVIC_PC];
    bool restored = elements[CIVIC_PC] && elements[CIVIC_PC] != postcode;
    if (restored && !loader->told_postcodes)
        problems_notice(loader->problems,
                        "postcodes have lost leading zeros, which are restored: %s is read as %s",
                        postcode, elements[CIVIC_PC]);
    loader->told_postcodes |= restored;
    return true;
}
