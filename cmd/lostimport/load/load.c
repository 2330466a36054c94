/* Working out what each layer holds, and handing its rows to the right reader. */
#include "load.h"

#include "cmd/lostimport/formats/feed.h"
#include "cmd/lostimport/formats/filter.h"
#include "join.h"
#include "loader.h"
#include "table/cells.h"

#include <inttypes.h>
#include <lostd/store_journal.h>
#include <openssl/sha.h>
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
        "A1Polygon",
        "HydrologyPolygon",
        "ProvisioningPolygon",
        "SiteStructureAddressPolygon",
    };
    for (size_t i = 0; name && i < ARRAY_LEN(names); i++)
        if (strcasecmp(name, names[i]) == 0)
            return true;
    return false;
}

/* NENA's outlines of counties and towns, by their names in versions 3 and 2. */
static bool is_nena_outline_layer(const char *name)
{
    static const char *const names[] = {"A2Polygon",
                                        "A3Polygon",
                                        "A4Polygon",
                                        "A5Polygon",
                                        "CountyPolygon",
                                        "IncMunicipalityPolygon",
                                        "UnincCommunityPolygon",
                                        "NeighborhoodCommunityPolygon"};
    for (size_t i = 0; name && i < ARRAY_LEN(names); i++)
        if (strcasecmp(name, names[i]) == 0)
            return true;
    return false;
}

static bool names_whole_places(const struct loader *loader)
{
    for (uint64_t left = ADDRESS_WHOLE_ELEMENTS; left; left &= left - 1)
        if (will_have(loader, __builtin_ctzll(left)))
            return true;
    return false;
}

static bool names_houses(const struct loader *loader)
{
    return will_have(loader, CIVIC_HNO) || will_have(loader, CIVIC_LMK) ||
           will_have(loader, CIVIC_MP) || will_have(loader, FIELD_SITE) ||
           will_have(loader, FIELD_WHOLE_NUMBER);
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
    if (is_nena_outline_layer(layer->name) && !own_service && !(layer->chosen && set_service))
        return HOLDS_OUTLINES;
    if (dialects_is_nena_alias_table(layer))
        return HOLDS_ALIASES;
    if (names_houses(loader) &&
        (points || (layer->shapes == SHAPE_POLYGONS && layer->chosen && !set_service)))
        holds |= HOLDS_POINTS;
    if (will_have(loader, FIELD_FROM) && (any || layer->shapes == SHAPE_LINES))
        holds |= HOLDS_ROADS;
    if (own_service ||
        (set_service && !holds && layer->shapes != SHAPE_POINT && layer->shapes != SHAPE_LINES))
        holds |= HOLDS_BOUNDARIES;
    if (!holds && is_alias_file(loader, layer))
        return HOLDS_ALIASES;
    /* --check looks at polygons with no service as at boundaries that have yet to get one. */
    bool outlines = !holds && layer->chosen && names_whole_places(loader) &&
                    !will_have(loader, CIVIC_RD) &&
                    (any || layer->shapes == SHAPE_POLYGONS || will_have(loader, FIELD_COMPLETE)) &&
                    !job_is_check(loader->job);
    return outlines ? HOLDS_OUTLINES : holds;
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
            applies =
                !polygons || (loader->holds & HOLDS_POINTS) ||
                (loader->holds == HOLDS_OUTLINES && (loader->layer->chosen || field <= CIVIC_A1));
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
    const char *columns = columns_text(&loader->arena, layer->columns, layer->column_count);
    bool is_table =
        !loader->holds && !urn && !target && (layer->tabular || layer->shapes == SHAPE_NONE);
    if (is_table && names_houses(loader))
        problems_error(loader->problems,
                       "has addresses, but no field Longitude or Latitude; fill those from the "
                       "columns (%.900s), as in --set 'Longitude={east}' --set 'Latitude={north}', "
                       "with --srs unless they are in degrees",
                       columns);
    else if (is_table && (names_whole_places(loader) || will_have(loader, CIVIC_RD)))
        problems_error(
            loader->problems,
            "has places, but does not say what for: a table of aliases needs the field Alias, "
            "addresses need Add_Number and coordinates, and boundaries need ServiceURN and "
            "ServiceURI; fill fields from the columns (%.900s) with --set",
            columns);
    else
        problems_error(loader->problems,
                       "no field %s%s; fill fields from the columns (%.900s) with --set, as in "
                       "--set 'ServiceURI=sip:psap@{id}.example', or let --suggest write a recipe",
                       missing, !addresses && !urn && !target ? " or ServiceURI" : "", columns);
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
    bool joins =
        loader->join && !own->empty &&
        (own->chosen || !(is_other_nena_layer(own->name) || is_nena_outline_layer(own->name)));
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
    if (loader->holds == HOLDS_OUTLINES && layer->chosen)
        problems_notice(
            loader->problems,
            "has no ServiceURN or ServiceURI, so it is read as the outlines of counties or towns");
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
    loader->projection = projection_new(layer, options->srs, loader->problems);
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

static bool lacks_position(const struct row *row, const struct values *values)
{
    const char *const *of = values->of[SIDE_BOTH];
    double x, y;
    if (of[FIELD_WKT] || (row->geometry && !of[FIELD_LONGITUDE] && !of[FIELD_LATITUDE]))
        return false;
    return !of[FIELD_LONGITUDE] || !of[FIELD_LATITUDE] ||
           (cell_coordinate(of[FIELD_LONGITUDE], &x) && cell_coordinate(of[FIELD_LATITUDE], &y) &&
            x == 0 && y == 0);
}

static void dispatch(struct loader *loader, const struct row *row, struct values *values)
{
    if (row_is_alias(loader, row, values)) {
        load_alias(loader, values);
        return;
    }
    bool only_addresses = !(loader->holds & ~(unsigned)(HOLDS_POINTS | HOLDS_ROADS)) &&
                          !row_is_whole_place(loader, values);
    if (only_addresses && lacks_position(row, values)) {
        load_skip_address(loader,
                          "has no coordinates, or 0, 0, which stands for a missing position");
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
    } else if (row_is_whole_place(loader, values)) {
        load_whole_place(loader, values);
    } else if (kind == SHAPE_EMPTY && only_addresses) {
        load_skip_address(loader, "its geometry is empty");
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

static void note_hash(struct job *job, struct dataset *dataset, struct str bytes)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    struct buf text = {0};
    if (bytes.len == 0)
        return;
    buf_printf(&text, "%s%s", dataset->hashes ? dataset->hashes : "",
               dataset->hashes ? STORE_CAUSE_SEPARATOR : "");
    buf_add_hex(&text, SHA256((const uint8_t *)bytes.data, bytes.len, digest), sizeof(digest));
    dataset->hashes = buf_move(&text, &job->arena).data;
}

static bool open_source(struct source *source, struct feed *feed, const char *path,
                        struct options *options, struct problems *problems)
{
    struct error error;
    if (!options->source || !feed_is_remote(options->source))
        return source_open(source, path, &options->read, problems);
    if (feed_is_database(options->source)) {
        source_open_database(source, options->source);
        return true;
    }
    if (!feed_fetch(feed, options->source, &options->read, &error))
        return problems_error(problems, "%s", error.message);
    options->read.layer_count = feed->has_layer ? 0 : options->read.layer_count;
    return source_open(source, feed->file.text, &options->read, problems);
}

static void load_file(struct job *job, struct dataset *dataset, const struct input *input)
{
    struct options options = input->options;
    struct source source = {0};
    struct feed feed = {0};
    struct loader loader = {job,     &job->problems, dataset,
                            &source, &options,       .date_order = options.date_order};
    size_t errors = job->problems.errors;
    if (options.join && !(loader.join = join_new(&options, &job->problems)))
        return;
    if (confine_begin(&loader) &&
        open_source(&source, &feed, input->path, &options, &job->problems))
        read_source(&loader);
    job->problems.subject = (struct subject){.file = input->path};
    load_judge_skipped(&loader);
    if (options.complete && loader.addresses > 0 && !loader.has_vouched)
        problems_error(&job->problems,
                       "--complete names an element that none of its addresses has");
    note_hash(job, dataset, source.mapped);
    source_close(&source);
    feed_free(&feed);
    join_end(loader.join, job->problems.errors == errors);
    pair_map_free(&loader.vouched);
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
