/* Working out what each layer holds, and handing its rows to the right reader. */
#include "load.h"

#include "cmd/lostimport/formats/filter.h"
#include "join.h"
#include "loader.h"

#include <inttypes.h>
#include <strings.h>

static bool is_service_field(int field)
{
    return field >= FIELD_URN && field <= FIELD_LANGUAGE;
}

static bool will_have(const struct loader *loader, int field)
{
    const struct options *options = loader->options;
    for (size_t i = 0; i < options->read.setting_count; i++)
        if (options->read.settings[i].meaning.field == field)
            return true;
    return schema_has(&loader->schema, field);
}

/* Polygons in NENA's model that are no service boundaries, whatever --set says. */
static bool is_other_nena_layer(const char *name)
{
    static const char *const names[] = {
        "A1Polygon", "A2Polygon",        "A3Polygon",           "A4Polygon",
        "A5Polygon", "HydrologyPolygon", "ProvisioningPolygon", "SiteStructureAddressPolygon",
    };
    for (size_t i = 0; name && i < ARRAY_LEN(names); i++)
        if (strcasecmp(name, names[i]) == 0)
            return true;
    return false;
}

/* Among the layers of a file, a table that merely has a column Alias is none. */
static bool is_alias_file(const struct loader *loader, const struct layer *layer)
{
    bool named = layer->chosen;
    for (int field = CIVIC_A1; field < CIVIC_KNOWN; field++)
        named |= schema_has(&loader->schema, field);
    return named && will_have(loader, FIELD_ALIAS) && !will_have(loader, FIELD_WKT) &&
           !will_have(loader, FIELD_LONGITUDE) &&
           (layer->tabular || layer->shapes == SHAPE_NONE || layer->shapes == SHAPE_MIXED);
}

static unsigned classify(const struct loader *loader, const struct layer *layer)
{
    const struct schema *schema = &loader->schema;
    bool has_wkt = will_have(loader, FIELD_WKT);
    bool any = layer->tabular ? has_wkt : layer->shapes == SHAPE_MIXED;
    bool points = any || layer->shapes == SHAPE_POINT ||
                  (will_have(loader, FIELD_LONGITUDE) && will_have(loader, FIELD_LATITUDE));
    bool own_service = schema_has(schema, FIELD_URN) || schema_has(schema, FIELD_URI) ||
                       (schema_has(schema, FIELD_SERVER) && will_have(loader, FIELD_URN));
    bool set_service = will_have(loader, FIELD_URN) || will_have(loader, FIELD_URI) ||
                       will_have(loader, FIELD_SERVER);
    unsigned holds = 0;
    if (!layer->chosen && is_other_nena_layer(layer->name))
        return job_is_check(loader->job) && strcasecmp(layer->name, "ProvisioningPolygon") == 0
                   ? HOLDS_PROVISIONED
                   : 0;
    if (dialects_is_nena_alias_table(layer))
        return HOLDS_ALIASES;
    if ((will_have(loader, CIVIC_HNO) || will_have(loader, CIVIC_LMK)) &&
        (points || (layer->shapes == SHAPE_POLYGONS && layer->chosen && !set_service)))
        holds |= HOLDS_POINTS;
    if (will_have(loader, FIELD_FROM) && (any || layer->shapes == SHAPE_LINES))
        holds |= HOLDS_ROADS;
    if (own_service ||
        (set_service && !holds && layer->shapes != SHAPE_POINT && layer->shapes != SHAPE_LINES))
        holds |= HOLDS_BOUNDARIES;
    return !holds && is_alias_file(loader, layer) ? HOLDS_ALIASES : holds;
}

static bool bind_settings(struct loader *loader)
{
    const struct options *options = loader->options;
    bool ok = true, polygons = loader->layer->shapes == SHAPE_POLYGONS;
    /* Its rows have no place of their own, and the settings are meant for the other layers. */
    if (dialects_is_nena_alias_table(loader->layer))
        return true;
    for (size_t i = 0; i < options->read.setting_count; i++) {
        int field = options->read.settings[i].meaning.field;
        bool applies = true;
        if (is_service_field(field))
            applies = loader->holds & HOLDS_BOUNDARIES;
        else if (field < CIVIC_KNOWN)
            applies = !polygons || (loader->holds & HOLDS_POINTS);
        else if (field >= FIELD_FROM)
            applies = loader->holds & HOLDS_ROADS;
        if (applies && loader->holds != HOLDS_PROVISIONED)
            ok &= schema_set(&loader->schema, &loader->arena, loader->layer,
                             &options->read.settings[i], loader->problems);
    }
    return ok;
}

/* Returns whether the layer is worth reading all the same. */
static bool problems_missing_fields(struct loader *loader)
{
    const struct layer *layer = loader->layer;
    bool urn = will_have(loader, FIELD_URN);
    bool target = will_have(loader, FIELD_URI) || will_have(loader, FIELD_SERVER);
    if (loader->holds && (!(loader->holds & HOLDS_BOUNDARIES) || (urn && target)))
        return true;
    if (!loader->holds && !layer->chosen) {
        problems_notice(loader->problems,
                        "skipped: not service boundaries, address points or roads");
        return false;
    }
    bool addresses = !loader->holds && (layer->shapes == SHAPE_POINT ||
                                        layer->shapes == SHAPE_LINES || (urn && target));
    const char *missing = urn ? "ServiceURI or Server" : "ServiceURN";
    if (addresses)
        missing = layer->shapes == SHAPE_LINES ? "FromAddr_L or FromAddr_R" : "Add_Number";
    problems_error(loader->problems,
                   "no field %s%s; fill fields from the columns (%.900s) with --set, as in --set "
                   "'ServiceURI=sip:psap@{id}.example', or let --suggest write a recipe",
                   missing, !addresses && !urn && !target ? " or ServiceURI" : "",
                   columns_text(&loader->arena, layer->columns, layer->column_count));
    loader->lacks_service = true;
    loader->holds = HOLDS_BOUNDARIES;
    return job_is_check(loader->job) && !addresses && !layer->tabular;
}

static void release_layer(struct loader *loader)
{
    projection_free(loader->projection);
    filter_free(loader->filter);
    pair_map_free(&loader->places);
    if (loader->arena.failed)
        problems_error(loader->problems, "out of memory");
    arena_reset(&loader->arena);
    loader->projection = NULL;
    loader->filter = NULL;
    loader->missing_geometry = NULL;
    loader->missing_geometry_count = loader->unnamed_roads = loader->expired = 0;
    loader->polygon_elements = 0;
    loader->lacks_service = loader->has_polygons = loader->has_aliases = false;
}

static bool prepare_layer(struct loader *loader, const struct layer *own)
{
    const struct options *options = loader->options;
    bool joins = loader->join && !own->empty && (own->chosen || !is_other_nena_layer(own->name));
    const struct layer *layer = joins ? join_layer(loader->join, &loader->arena, own) : own;
    loader->layer = layer;
    loader->joined = layer != own;
    loader->own_width = own->column_count;
    loader->wkt_column = SIZE_MAX;
    if (!layer || !schema_init(&loader->schema, &loader->arena, layer) ||
        !schema_add_dialects(&loader->schema, &loader->arena, layer, options->read.settings,
                             options->read.setting_count))
        return false;
    loader->holds = classify(loader, layer);
    loader->layers_read += loader->holds != 0 || layer->chosen;
    if (layer->empty || !problems_missing_fields(loader) || !bind_settings(loader))
        return false;
    if ((loader->holds & (HOLDS_POINTS | HOLDS_ROADS)) && !will_have(loader, CIVIC_RD))
        problems_warning(loader->problems,
                         "no field St_Name, so these addresses have no street; if a "
                         "column holds it, use --set 'St_Name={column}'");
    loader->label_column = SIZE_MAX;
    for (size_t i = 0; i < layer->column_count; i++)
        if (strcasecmp(layer->columns[i], "name") == 0)
            loader->label_column = i;
    if (layer->tabular && options->read.where) {
        loader->filter = filter_new(own, options->read.where, loader->problems);
        if (!loader->filter)
            return false;
    }
    loader->projection = projection_new(layer->crs, options->srs, loader->problems);
    return loader->projection != NULL;
}

static bool begin_layer(void *context, const struct layer *layer)
{
    if (prepare_layer(context, layer))
        return true;
    release_layer(context);
    return false;
}

/* A postcode under an unknown name must not vanish in silence. */
static void tell_unused_columns(struct loader *loader)
{
    const struct layer *layer = loader->layer;
    const char **unused = arena_array(&loader->arena, layer->column_count, sizeof(*unused));
    const char *where = loader->options->read.where;
    size_t count = 0;
    for (size_t i = 0; unused && i < layer->column_count; i++) {
        const char *column = layer->columns[i];
        bool is_fid = !layer->tabular && i + 1 == loader->own_width;
        if (*column && !is_fid && i != loader->wkt_column &&
            (!schema_uses_column(&loader->schema, i) ||
             (!loader->has_aliases && field_names_equal(str_from(column), STR("Alias")))) &&
            !(loader->joined && join_is_key(loader->join, i)) &&
            !(where && strcasestr(where, column)))
            unused[count++] = column;
    }
    if (count > 0 && !loader->lacks_service && loader->holds != HOLDS_PROVISIONED)
        problems_notice(loader->problems, "columns not used: %s",
                        columns_text(&loader->arena, unused, count));
}

static void end_layer(void *context)
{
    struct loader *loader = context;
    tell_unused_columns(loader);
    missing_geometry_judge(loader);
    if (loader->expired > 0)
        problems_warning(loader->problems,
                         "Expire has passed in %" PRIu64 " row%s, which will match no query",
                         loader->expired, plural(loader->expired));
    if (loader->unnamed_roads > 0)
        problems_notice(loader->problems,
                        "skipped %" PRIu64 " road%s with neither name nor numbers",
                        loader->unnamed_roads, plural(loader->unnamed_roads));
    release_layer(loader);
}

static void dispatch(struct loader *loader, const struct row *row, struct values *values)
{
    if (row_is_alias(loader, row, values)) {
        load_alias(loader, values);
        return;
    }
    bool has_shape = values_read_shape(loader, row, values);
    enum shape_kind kind = values->shape.kind;
    bool boundaries = loader->holds & HOLDS_BOUNDARIES;
    if (loader->holds == HOLDS_PROVISIONED) {
        if (has_shape && kind == SHAPE_POLYGONS)
            load_provisioned(loader, values);
    } else if (!has_shape) {
        if (loader->holds == HOLDS_BOUNDARIES)
            load_boundary(loader, values, false);
    } else if (kind == SHAPE_EMPTY) {
        problems_warning(loader->problems, "skipped: its geometry is empty");
    } else if (boundaries && (kind == SHAPE_POLYGONS || kind == SHAPE_NONE)) {
        load_boundary(loader, values, true);
    } else if (kind == SHAPE_NONE) {
        problems_error(loader->problems, "has no coordinates");
    } else if ((loader->holds & HOLDS_POINTS) && kind != SHAPE_LINES &&
               !(boundaries && values->of[SIDE_BOTH][FIELD_URN])) {
        load_point(loader, values);
    } else if ((loader->holds & HOLDS_ROADS) && kind == SHAPE_LINES) {
        load_road(loader, values);
    } else if (boundaries) {
        problems_error(loader->problems, "is a %s, but a service boundary is a polygon",
                       kind == SHAPE_POINT ? "point" : "line");
    } else {
        problems_error(loader->problems, "its geometry is not a %s",
                       loader->holds & HOLDS_ROADS ? "line" : "point");
    }
}

/* A cell whose value is unknown matters only if it is used. */
static bool cells_are_sound(struct loader *loader, const struct row *row, bool for_filter)
{
    const struct layer *layer = loader->layer;
    const char *told = NULL;
    for (size_t i = 0; row->faults && i < (for_filter ? loader->own_width : layer->column_count);
         i++) {
        const char *fault = row->faults[i], *column = layer->columns[i];
        if (!fault || (told && strcmp(told, fault) == 0))
            continue;
        if (for_filter ? *column && strcasestr(loader->options->read.where, column)
                       : schema_uses_column(&loader->schema, i)) {
            problems_error(loader->problems, "%s: %s", column, fault);
            told = fault;
        }
    }
    return !told;
}

static void load_joined_row(void *context, const struct row *row)
{
    struct loader *loader = context;
    struct problems *problems = loader->problems;
    struct values values;
    if (cells_are_sound(loader, row, false) && values_of_row(loader, row, &values))
        dispatch(loader, row, &values);
    if (loader->scratch.failed)
        problems_error(problems, "out of memory");
    problems->subject.label = problems->subject.id = NULL;
    problems->subject.region = NULL;
    problems->subject.point = NULL;
    arena_reset(&loader->scratch);
}

static void load_row(void *context, const struct row *row)
{
    struct loader *loader = context;
    problems_progress(loader->problems, "reading rows", ++loader->rows, 0);
    if (loader->filter &&
        !(cells_are_sound(loader, row, true) && filter_passes(loader->filter, row)))
        return;
    if (loader->joined)
        join_row(loader->join, row, load_joined_row, loader);
    else
        load_joined_row(loader, row);
}

static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    const struct loader *loader = context;
    const struct read_options *read = &loader->options->read;
    return schema_rate_header(read->settings, read->setting_count, cells, count) +
           join_rate_header(loader->join, cells, count);
}

static void read_source(struct loader *loader)
{
    struct problems *problems = loader->problems;
    struct row_sink sink = {rate_header,
                            begin_layer,
                            load_row,
                            end_layer,
                            loader,
                            .header_hint = "fields such as ServiceURN and ServiceURI (--set fills "
                                           "them from other columns, and --suggest guesses them)"};
    size_t errors = problems->errors;
    if (loader->source->kind == SOURCE_LOST)
        load_lost(loader);
    else
        source_read(loader->source, &loader->options->read, &sink, problems);
    if (loader->layers_read == 0 && problems->errors == errors)
        problems_error(problems, "no layer has the fields ServiceURN and ServiceURI, or "
                                 "those of addresses or roads; use --layer and --set");
}

static void load_file(struct job *job, struct dataset *dataset, const struct input *input)
{
    const struct options *options = &input->options;
    struct source source;
    struct loader loader = {job,     &job->problems, dataset,
                            &source, options,        .date_order = options->date_order};
    size_t errors = job->problems.errors;
    if (options->join && !(loader.join = join_new(options, &job->problems)))
        return;
    if (source_open(&source, input->path, &options->read, &job->problems))
        read_source(&loader);
    source_close(&source);
    join_end(loader.join, job->problems.errors == errors);
    arena_free(&loader.arena);
    arena_free(&loader.scratch);
}

/* Whether a later file of the run is given the same dataset. */
static bool is_continued(const struct job *job, const struct input *input)
{
    for (const struct input *later = input + 1;
         input->options.dataset && later < job->inputs + job->input_count; later++)
        if (str_equal(str_from(later->options.dataset), str_from(input->options.dataset)))
            return true;
    return false;
}

void load_files(struct job *job)
{
    vector_init(&job->problems);
    for (size_t i = 0; i < job->input_count; i++) {
        const struct input *input = &job->inputs[i];
        const char *name = input->options.dataset ? input->options.dataset
                                                  : source_dataset_name(&job->arena, input->path);
        struct dataset *dataset = job_find_dataset(job, name);
        job->problems.subject = (struct subject){.file = input->path};
        if (dataset && (dataset->finished || !input->options.dataset)) {
            problems_error(
                &job->problems,
                "would replace %s, as both make the dataset %s: rename one, or join them "
                "with --dataset",
                dataset->path, name);
            continue;
        }
        if (!dataset)
            dataset = job_add_dataset(job, name, input->path);
        if (!dataset)
            continue;
        load_file(job, dataset, input);
        if (!is_continued(job, input))
            dataset_finish(job, dataset);
    }
    job->problems.subject = (struct subject){0};
}
