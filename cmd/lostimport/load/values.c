/* From a row's cells to the values of its fields: templates, shapes, times and civic elements. */
#include "cells.h"
#include "loader.h"

#include <ctype.h>
#include <strings.h>

static const char *expand(struct loader *loader, const struct binding *binding,
                          const struct row *row, const struct piece **empty)
{
    struct buf text = {0};
    for (size_t i = 0; i < binding->setting->piece_count; i++) {
        const struct piece *piece = &binding->setting->pieces[i];
        const char *value = piece->is_column
                                ? cell_clean(&loader->scratch, row->values[binding->columns[i]])
                                : NULL;
        if (piece->is_column && (!value || cell_damage(value)))
            *empty = piece;
        buf_add_str(&text, piece->is_column ? str_from(value) : piece->text);
    }
    return buf_move(&text, &loader->scratch).data;
}

static bool is_number_field(int field)
{
    return field == CIVIC_HNO || field == CIVIC_PC || field == FIELD_NUMBER ||
           field == FIELD_FROM || field == FIELD_TO;
}

static bool is_house_field(int field)
{
    return field == CIVIC_HNO || field == CIVIC_HNS || field == CIVIC_UNIT ||
           field == CIVIC_UNIT_VALUE || field == CIVIC_FLR || field == CIVIC_ROOM;
}

static bool read_binding(struct loader *loader, const struct binding *binding,
                         const struct row *row, struct values *values)
{
    int field = binding->meaning.field;
    const struct piece *empty = NULL;
    const char *value =
        binding->setting ? expand(loader, binding, row, &empty) : row->values[binding->column];
    value = *value ? cell_clean(&loader->scratch, value) : NULL;
    if (!value)
        return true;
    /* A URI with a piece left out may still be well-formed. */
    if (empty && (field == FIELD_ID || (field >= FIELD_URN && field <= FIELD_SERVER)))
        return problems_error(loader->problems, "--set %s: %.*s has no usable value%s",
                              binding->setting->text, (int)empty->text.len, empty->text.data,
                              loader->layer->chosen ? "" : " (choose layers with --layer)");
    const char *damage = cell_damage(value);
    if (damage && field != FIELD_LONGITUDE && field != FIELD_LATITUDE)
        return problems_error(loader->problems, "%s: \"%s\" is %s", binding->name, value, damage);
    if (is_house_field(field) && cell_is_date(value))
        return problems_error(loader->problems,
                              "%s: \"%s\" is what a spreadsheet makes of a number such as 1-2: "
                              "format the column as text, and enter it again",
                              binding->name, value);
    if (is_number_field(field)) {
        const char *whole = cell_whole(&loader->scratch, value, field != CIVIC_PC);
        if (!whole)
            return problems_error(
                loader->problems,
                "%s: \"%s\" may have decimals or thousands: write only its digits", binding->name,
                value);
        value = whole;
    }
    if (field == FIELD_URI || field == FIELD_NAME) {
        struct extra *extra = ARENA_PUSH(&loader->scratch, values->extras, values->extra_count);
        if (extra)
            *extra = (struct extra){binding, value};
    }
    const char **slot = &values->of[binding->meaning.side][field];
    if (binding->meaning.variant[0])
        return true;
    if (*slot && strcmp(*slot, value) != 0)
        return problems_error(loader->problems, "two columns give %s, as \"%s\" and as \"%s\"",
                              field_name(field), *slot, value);
    *slot = value;
    return true;
}

bool values_read(struct loader *loader, const struct row *row, struct values *values)
{
    const char **label = &loader->problems->subject.label;
    bool ok = true;
    *values = (struct values){0};
    if (loader->label_column != SIZE_MAX && *row->values[loader->label_column])
        *label = row->values[loader->label_column];
    for (size_t i = 0; i < loader->schema.count; i++) {
        ok &= read_binding(loader, &loader->schema.bindings[i], row, values);
        if (values->of[SIDE_BOTH][FIELD_ID])
            *label = values->of[SIDE_BOTH][FIELD_ID];
    }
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

static bool read_position(struct loader *loader, struct values *values, struct error *error)
{
    double position[2];
    for (int i = 0; i < 2; i++) {
        const char *text = values->of[SIDE_BOTH][FIELD_LONGITUDE + i];
        if (!text || !cell_coordinate(text, &position[i]))
            return error_set(error, "%s: \"%s\" is not a decimal number",
                             field_name(FIELD_LONGITUDE + i), text ? text : "");
    }
    if (projection_is_planar(loader->projection) &&
        !settle_decimal_mark(loader, &values->of[SIDE_BOTH][FIELD_LONGITUDE], error))
        return false;
    if (position[0] == 0 && position[1] == 0)
        return error_set(error, "lies at 0, 0, which stands for a missing position");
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
    if (wkt)
        ok = shape_from_wkt(&loader->scratch, loader->projection, wkt, &values->shape, &error);
    else if (position)
        ok = read_position(loader, values, &error);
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
    struct survey survey = {loader->job->options};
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

bool values_civic(struct loader *loader, const struct values *values, enum side side,
                  const char *elements[CIVIC_KNOWN])
{
    struct arena *arena = &loader->scratch;
    for (int i = 0; i < CIVIC_KNOWN; i++)
        elements[i] = values->of[side][i] ? values->of[side][i] : values->of[SIDE_BOTH][i];
    const char *country = elements[CIVIC_COUNTRY];
    if (country && (!isalpha((unsigned char)country[0]) || !isalpha((unsigned char)country[1]) ||
                    country[2] != '\0'))
        return problems_error(loader->problems,
                              "country: \"%s\" is not a two-letter code, such as US", country);
    if (country && (islower((unsigned char)country[0]) || islower((unsigned char)country[1])))
        elements[CIVIC_COUNTRY] = arena_printf(arena, "%c%c", toupper((unsigned char)country[0]),
                                               toupper((unsigned char)country[1]));
    const char *postcode = elements[CIVIC_PC];
    if (!postcode)
        return true;
    const char *restored = cell_restore_postcode(arena, country, postcode);
    if (restored && !loader->told_postcodes)
        problems_notice(loader->problems,
                        "postcodes have lost leading zeros, which are restored: %s is read as %s",
                        postcode, restored);
    loader->told_postcodes |= restored != NULL;
    elements[CIVIC_PC] = restored ? restored : postcode;
    return true;
}
