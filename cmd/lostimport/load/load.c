/* Working out what each layer holds, and handing its rows to the right reader. */
#include "load.h"

#include "cmd/lostimport/formats/filter.h"
#include "loader.h"

#include <inttypes.h>
#include <strings.h>

static bool is_service_field(int field)
{
    return field >= FIELD_URN && field <= FIELD_LANGUAGE;
}

static bool will_have(const struct loader *loader, int field)
{
    const struct options *options = loader->job->options;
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
        return loader->job->address_ids && strcasecmp(layer->name, "ProvisioningPolygon") == 0
                   ? HOLDS_PROVISIONED
                   : 0;
    if ((will_have(loader, CIVIC_HNO) || will_have(loader, CIVIC_LMK)) &&
        (points || (layer->shapes == SHAPE_POLYGONS && layer->chosen && !set_service)))
        holds |= HOLDS_POINTS;
    if (will_have(loader, FIELD_FROM) && (any || layer->shapes == SHAPE_LINES))
        holds |= HOLDS_ROADS;
    if (own_service ||
        (set_service && !holds && layer->shapes != SHAPE_POINT && layer->shapes != SHAPE_LINES))
        holds |= HOLDS_BOUNDARIES;
    return holds;
}

static bool bind_settings(struct loader *loader)
{
    const struct options *options = loader->job->options;
    bool ok = true, polygons = loader->layer->shapes == SHAPE_POLYGONS;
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
    struct buf columns = {0};
    for (size_t i = 0; i < layer->column_count; i++)
        buf_printf(&columns, "%s%s", i > 0 ? ", " : "", layer->columns[i]);
    bool addresses = !loader->holds && (layer->shapes == SHAPE_POINT ||
                                        layer->shapes == SHAPE_LINES || (urn && target));
    const char *missing = urn ? "ServiceURI or Server" : "ServiceURN";
    if (addresses)
        missing = layer->shapes == SHAPE_LINES ? "FromAddr_L or FromAddr_R" : "Add_Number";
    problems_error(loader->problems,
                   "no field %s%s; fill fields from the columns (%.900s) with --set, as in --set "
                   "'ServiceURI=sip:psap@{id}.example'",
                   missing, !addresses && !urn && !target ? " or ServiceURI" : "",
                   buf_str(&columns).data);
    buf_free(&columns);
    loader->lacks_service = true;
    loader->holds = HOLDS_BOUNDARIES;
    return loader->job->address_ids && !addresses && !layer->tabular;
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
    loader->lacks_service = loader->has_polygons = false;
}

static bool prepare_layer(struct loader *loader, const struct layer *layer)
{
    const struct options *options = loader->job->options;
    loader->layer = layer;
    if (!schema_init(&loader->schema, &loader->arena, layer))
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
        loader->filter = filter_new(layer, options->read.where, loader->problems);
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

static void end_layer(void *context)
{
    struct loader *loader = context;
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
    for (size_t i = 0; row->faults && i < layer->column_count; i++) {
        const char *fault = row->faults[i], *column = layer->columns[i];
        if (!fault || (told && strcmp(told, fault) == 0))
            continue;
        if (for_filter ? *column && strcasestr(loader->job->options->read.where, column)
                       : schema_uses_column(&loader->schema, i)) {
            problems_error(loader->problems, "%s: %s", column, fault);
            told = fault;
        }
    }
    return !told;
}

static void load_row(void *context, const struct row *row)
{
    struct loader *loader = context;
    struct problems *problems = loader->problems;
    struct values values;
    problems_progress(problems, "reading rows", ++loader->rows, 0);
    if (loader->filter &&
        !(cells_are_sound(loader, row, true) && filter_passes(loader->filter, row)))
        return;
    if (cells_are_sound(loader, row, false) && values_of_row(loader, row, &values))
        dispatch(loader, row, &values);
    if (loader->scratch.failed)
        problems_error(problems, "out of memory");
    problems->subject.label = NULL;
    problems->subject.region = NULL;
    problems->subject.point = NULL;
    arena_reset(&loader->scratch);
}

static size_t rate_header(void *context, const char *const *cells, size_t count)
{
    const struct options *options = ((struct loader *)context)->job->options;
    return schema_rate_header(options->read.settings, options->read.setting_count, cells, count);
}

static void load_file(struct job *job, struct dataset *dataset, const char *path)
{
    struct source source;
    struct loader loader = {job, &job->problems, dataset, &source,
                            .date_order = job->options->date_order};
    size_t errors = job->problems.errors;
    if (source_open(&source, path, &job->options->read, &job->problems)) {
        struct row_sink sink = {
            rate_header,
            begin_layer,
            load_row,
            end_layer,
            &loader,
            .header_hint =
                "fields such as ServiceURN and ServiceURI (--set fills them from other columns)"};
        if (source.kind == SOURCE_LOST)
            load_lost(&loader);
        else
            source_read(&source, &job->options->read, &sink, &job->problems);
        if (loader.layers_read == 0 && job->problems.errors == errors)
            problems_error(&job->problems, "no layer has the fields ServiceURN and ServiceURI, or "
                                           "those of addresses or roads; use --layer and --set");
    }
    source_close(&source);
    arena_free(&loader.arena);
    arena_free(&loader.scratch);
}

void load_files(struct job *job)
{
    const struct options *options = job->options;
    vector_init(&job->problems);
    for (size_t i = 0; i < options->argument_count; i++) {
        const char *path = options->arguments[i];
        const char *name =
            options->dataset ? options->dataset : source_dataset_name(&job->arena, path);
        struct dataset *dataset = job_find_dataset(job, name);
        job->problems.subject = (struct subject){.file = path};
        if (dataset && !options->dataset) {
            problems_error(
                &job->problems,
                "would replace %s, as both make the dataset %s: rename one, or join them "
                "with --dataset",
                dataset->path, name);
            continue;
        }
        if (!dataset)
            dataset = job_add_dataset(job, name, path);
        if (!dataset)
            continue;
        load_file(job, dataset, path);
        if (!options->dataset || i + 1 == options->argument_count)
            dataset_finish(job, dataset);
    }
    job->problems.subject = (struct subject){0};
}
