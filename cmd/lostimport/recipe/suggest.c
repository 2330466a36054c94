/* Profiles the columns, gives each field its likeliest one, and writes that down. */
#include "suggest.h"

#include "cmd/lostimport/formats/shape.h"
#include "cmd/lostimport/formats/source.h"
#include "guess.h"
#include "recipe.h"

enum { ROWS_MAX = 20000 };

struct survey {
    struct job *job;
    struct arena *arena;
    struct buf layer_names;
    size_t layers;
    const char *first_layer;
    const struct national_register *known; /* or NULL */
    enum shape_kind shapes;
    bool tabular;
    struct schema schema; /* the columns that are known by name */
    struct profile *profiles;
    size_t count;
    uint64_t rows;
    struct choice {
        const struct profile *profile;
        struct guess guess;
    } choices[FIELDS][SIDES];
};

/* With nothing known, the header is the first row of several cells, none of them a number. */
static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    (void)context;
    size_t names = 0;
    for (size_t i = 0; i < count; i++) {
        struct str cell = str_trim(str_from(cells[i]));
        if (cell.len > 0 && strspn(cell.data, "0123456789+-., ") >= cell.len)
            return 0;
        names += cell.len > 0;
    }
    return names >= 2 ? names : 0;
}

static bool begin(void *context, const struct layer *layer)
{
    struct survey *survey = context;
    /* The files of an archive may be parts of one layer. */
    if (layer->empty ||
        (survey->layers > 0 && str_equal(str_from(layer->name), str_from(survey->first_layer))))
        return false;
    buf_printf(&survey->layer_names, "%s%s", survey->layers ? ", " : "",
               layer->name ? layer->name : survey->job->problems.subject.file);
    if (survey->layers++ > 0)
        return false;
    survey->first_layer = arena_strdup(survey->arena, layer->name);
    survey->shapes = layer->shapes;
    survey->tabular = layer->tabular;
    survey->count = layer->column_count - !layer->tabular;
    survey->profiles = arena_array(survey->arena, layer->column_count, sizeof(*survey->profiles));
    for (size_t i = 0; survey->profiles && i < survey->count; i++)
        survey->profiles[i].name = arena_str(survey->arena, str_from(layer->columns[i])).data;
    return survey->profiles && schema_init(&survey->schema, survey->arena, layer) &&
           schema_add_dialects(&survey->schema, survey->arena, layer, NULL, 0);
}

static void take_row(void *context, const struct row *row)
{
    struct survey *survey = context;
    if (survey->shapes == SHAPE_MIXED && row->geometry)
        survey->shapes = shape_kind_of_geometry(row->geometry);
    if (survey->rows++ < ROWS_MAX)
        for (size_t i = 0; i < survey->count; i++)
            profile_add(&survey->profiles[i], survey->arena, row->values[i]);
}

static void end(void *context)
{
    (void)context;
}

/* A spreadsheet with URIs or polygons in it holds boundaries. */
static void settle_shapes(struct survey *survey)
{
    for (size_t i = 0; survey->tabular && i < survey->count; i++) {
        const struct profile *profile = &survey->profiles[i];
        if (profile_looks(profile, LOOK_URI) || profile_looks(profile, LOOK_WKT_POLYGON))
            survey->shapes = SHAPE_POLYGONS;
    }
}

static void choose(struct survey *survey)
{
    survey->known = survey->shapes == SHAPE_POLYGONS || survey->shapes == SHAPE_LINES
                        ? NULL
                        : register_find(survey->profiles, survey->count);
    for (size_t i = 0; i < survey->count; i++) {
        struct guess guess = survey->known ? guess_by_register(&survey->profiles[i], survey->known)
                                           : (struct guess){0};
        if (guess.weight == 0)
            guess = guess_field(&survey->profiles[i], survey->shapes);
        /* A register has no parts of an address but those that it is known for. */
        if (survey->known && guess.field < FIELD_LONGITUDE && !survey->known->columns[guess.field])
            continue;
        struct choice *choice = &survey->choices[guess.field][guess.side];
        bool is_geometry = guess.field >= FIELD_LONGITUDE && guess.field <= FIELD_WKT;
        /* A template has no way to name a column with a brace. */
        if (guess.weight > choice->guess.weight && !schema_uses_column(&survey->schema, i) &&
            !schema_has(&survey->schema, guess.field) && (survey->tabular || !is_geometry) &&
            !strpbrk(survey->profiles[i].name, "{}#\r\n"))
            *choice = (struct choice){&survey->profiles[i], guess};
    }
}

static const struct profile *source_of(const struct survey *survey, int field)
{
    for (size_t i = 0; i < survey->schema.count; i++)
        if (survey->schema.bindings[i].meaning.field == field &&
            survey->schema.bindings[i].column < survey->count)
            return &survey->profiles[survey->schema.bindings[i].column];
    for (int side = 0; side < SIDES; side++)
        if (survey->choices[field][side].profile)
            return survey->choices[field][side].profile;
    return NULL;
}

static const char *samples(struct arena *arena, const struct profile *profile)
{
    size_t count = profile->distinct < PROFILE_SAMPLES ? profile->distinct : PROFILE_SAMPLES;
    return count > 0 ? columns_text(arena, profile->samples, count) : "empty";
}

static void write_given(FILE *out, const struct options *options)
{
    const char *const texts[][2] = {
        {"dataset", options->dataset},   {"where", options->read.where},
        {"srs", options->srs},           {"encoding", options->read.encoding},
        {"language", options->language},
    };
    for (size_t i = 0; i < options->read.layer_count; i++)
        print_line(out, "layer = %s", options->read.layers[i]);
    for (size_t i = 0; i < ARRAY_LEN(texts); i++)
        if (texts[i][1])
            print_line(out, "%s = %s", texts[i][0], texts[i][1]);
}

static void write_guesses(FILE *out, const struct survey *survey)
{
    static const char *const suffixes[] = {"", "_L", "_R"};
    for (int field = 0; field < FIELDS; field++) {
        for (int side = 0; side < SIDES; side++) {
            const struct choice *choice = &survey->choices[field][side];
            const char *line =
                choice->profile ? arena_printf(survey->arena, "set %s%s = {%s}", field_name(field),
                                               suffixes[side], choice->profile->name)
                                : NULL;
            if (line)
                print_line(out, "%-30s # guess from %s: %s", line, choice->guess.reason,
                           samples(survey->arena, choice->profile));
        }
    }
}

static void write_address_gaps(FILE *out, const struct survey *survey)
{
    const struct profile *state = source_of(survey, CIVIC_A1), *zip = source_of(survey, CIVIC_PC);
    const struct profile *east = source_of(survey, FIELD_LONGITUDE);
    bool has_country =
        source_of(survey, CIVIC_COUNTRY) || schema_has(&survey->schema, CIVIC_COUNTRY);
    if (!has_country && survey->known)
        print_line(out, "set country = %-16s # guess from the national register's columns",
                   survey->known->country);
    else if (!has_country && state && profile_looks(state, LOOK_US_STATE) &&
             (!zip || profile_looks(zip, LOOK_ZIP)))
        print_line(out, "%-30s # guess from the state codes in %s", "set country = US",
                   state->name);
    else if (!has_country)
        print_line(out, "%-30s # to fill in: the two-letter code", "# set country =");
    if (!source_of(survey, CIVIC_A2) && !source_of(survey, CIVIC_A3) && !survey->known)
        print_line(out, "%-30s # to fill in: the county; or A3, the town", "# set A2 =");
    if (!source_of(survey, CIVIC_RD))
        print_line(out, "%-30s # to fill in: the column of street names", "# set RD = {column}");
    if (survey->shapes != SHAPE_LINES && !source_of(survey, CIVIC_HNO))
        print_line(out, "%-30s # to fill in: the column of house numbers", "# set HNO = {column}");
    if (east && !survey->job->options->srs && !profile_looks(east, LOOK_DEGREES))
        print_line(out, "%-30s # to fill in: %s is not in degrees", "# srs = EPSG:", east->name);
}

static void write_boundary_gaps(FILE *out, const struct survey *survey)
{
    if (!source_of(survey, FIELD_URN))
        print_line(out, "set ServiceURN = urn:service:sos # guess: no column holds a service");
    if (source_of(survey, FIELD_URI) || source_of(survey, FIELD_SERVER))
        return;
    const struct profile *key = source_of(survey, FIELD_ID);
    (void)fputc('\n', out);
    print_line(
        out,
        "# To fill in: no column holds a URI. Take it from a table, or make it up from a column.");
    print_line(out, "# join = centres.csv");
    print_line(out, "# join-on = %s", key ? key->name : "column");
    print_line(out, "# set ServiceURI = sip:psap@{%s}.example", key ? key->name : "column");
}

static bool is_chosen(const struct survey *survey, const struct profile *profile)
{
    for (int field = 0; field < FIELDS; field++)
        for (int side = 0; side < SIDES; side++)
            if (survey->choices[field][side].profile == profile)
                return true;
    return false;
}

static void write_columns(FILE *out, const struct survey *survey)
{
    const char *heading = "\n# Known by name, so that no line is needed:\n";
    for (size_t i = 0; i < survey->schema.count; i++) {
        const struct binding *binding = &survey->schema.bindings[i];
        if (binding->column >= survey->count)
            continue;
        (void)fputs(heading, out);
        heading = "";
        print_line(out, "#   %s is %s", survey->profiles[binding->column].name,
                   field_name(binding->meaning.field));
    }
    heading = "\n# Not used:\n";
    for (size_t i = 0; i < survey->count; i++) {
        const struct profile *profile = &survey->profiles[i];
        if (schema_uses_column(&survey->schema, i) || is_chosen(survey, profile) || !*profile->name)
            continue;
        (void)fputs(heading, out);
        heading = "";
        print_line(out, "#   %s: %s", profile->name, samples(survey->arena, profile));
    }
}

static void write_recipe(FILE *out, struct survey *survey, const char *path)
{
    const char *slash = strrchr(path, '/');
    settle_shapes(survey);
    choose(survey);
    print_line(out, "# A recipe for %s. Check each guess; lostimport(8) explains the fields.",
               slash && slash[1] ? slash + 1 : path);
    write_given(out, survey->job->options);
    write_guesses(out, survey);
    (survey->shapes == SHAPE_POLYGONS ? write_boundary_gaps : write_address_gaps)(out, survey);
    write_columns(out, survey);
    if (!survey->job->options->output)
        problems_notice(&survey->job->problems, "an import will use this if it is saved as %s",
                        recipe_path(survey->arena, path));
}

void suggest_run(struct job *job, FILE *out)
{
    struct problems *problems = &job->problems;
    const char *path = job->options->arguments[0];
    struct survey survey = {job, &job->arena};
    struct row_sink sink = {rate_header, begin,   take_row,
                            end,         &survey, .header_hint = "two or more columns"};
    struct source source;
    vector_init(problems);
    problems->subject = (struct subject){.file = path};
    if (source_open(&source, path, &job->options->read, problems) && source.kind != SOURCE_LOST)
        source_read(&source, &job->options->read, &sink, problems);
    source_close(&source);
    if (job->arena.failed)
        problems_error(problems, "out of memory");
    else if (survey.layers > 1)
        problems_error(problems, "has several layers (%s): choose one with --layer",
                       buf_str(&survey.layer_names).data);
    else if (survey.rows == 0 && problems->errors == 0)
        problems_error(problems, "has no rows with columns to guess from");
    if (problems->errors == 0)
        write_recipe(out, &survey, path);
    for (size_t i = 0; survey.profiles && i < survey.count; i++)
        pair_map_free(&survey.profiles[i].seen);
    buf_free(&survey.layer_names);
}
