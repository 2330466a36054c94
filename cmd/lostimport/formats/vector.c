/* Opening files with GDAL, and walking their layers, sheets and features. */
#include "vector.h"

#include "archive.h"
#include "gml.h"
#include "json_scan.h"
#include "kml.h"
#include "shape.h"
#include "sheet.h"
#include "table/csv.h"
#include "table/decode.h"
#include "table/header.h"

#include <cpl_http.h>
#include <cpl_string.h>
#include <gdal.h>
#include <math.h>
#include <ogr_srs_api.h>
#include <strings.h>

/* Declared only in GDAL's C++ headers. VRT, which names other files and URLs, is not among them. */
void RegisterOGRESRIJSON(void);
void RegisterOGRFlatGeobuf(void);
void RegisterOGRGeoJSON(void);
void RegisterOGRGeoJSONSeq(void);
void RegisterOGRGeoPackage(void);
void RegisterOGRGML(void);
void RegisterOGRLIBKML(void);
void RegisterOGRODS(void);
void RegisterOGROpenFileGDB(void);
void RegisterOGRShape(void);
void RegisterOGRTopoJSON(void);
void RegisterOGRXLSX(void);
#if GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 11, 0)
#define RegisterOGRMEM GDALRegister_MEM /* one driver serves rasters and vectors since then */
#endif
void RegisterOGRMEM(void);

static void problems_gdal_error(CPLErr level, CPLErrorNum number, const char *message)
{
    (void)number;
    struct problems *problems = CPLGetErrorHandlerUserData();
    if (level >= CE_Failure)
        problems_error(problems, "%s", message);
    else if (level == CE_Warning && !strstr(message, "may only be partially supported"))
        problems_notice(problems, "%s", message);
}

static CPLHTTPResult *refuse_fetch(const char *url, CSLConstList options, GDALProgressFunc progress,
                                   void *progress_context, CPLHTTPFetchWriteFunc write,
                                   void *write_context, void *context)
{
    (void)options, (void)progress, (void)progress_context, (void)write, (void)write_context;
    (void)context;
    CPLError(CE_Failure, CPLE_AppDefined, "refers to %s, but only local files are read", url);
    CPLHTTPResult *result = CPLCalloc(1, sizeof(*result));
    result->nStatus = 1;
    return result;
}

void vector_init(struct problems *problems)
{
    static void (*const drivers[])(void) = {
        RegisterOGRShape,      RegisterOGRGeoPackage, RegisterOGROpenFileGDB, RegisterOGRGeoJSON,
        RegisterOGRGeoJSONSeq, RegisterOGRESRIJSON,   RegisterOGRTopoJSON,    RegisterOGRLIBKML,
        RegisterOGRFlatGeobuf, RegisterOGRXLSX,       RegisterOGRODS,         RegisterOGRGML,
        RegisterOGRMEM,
    };
    static const char *const settings[][2] = {
        {"CPL_VSIL_CURL_ALLOWED_FILENAME", "none"},
        {"GDAL_PAM_ENABLED", "NO"},
        {"SPATIALITE_LOAD", "NO"},
        {"LIBKML_EXTERNAL_STYLE", "NO"},
        {"OGR_GEOJSON_MAX_OBJ_SIZE", "0"},
        {"OGR_GEOJSON_DATE_AS_STRING", "YES"},
        {"GML_DOWNLOAD_WFS_SCHEMA", "NO"},
        {"GML_SKIP_RESOLVE_ELEMS", "ALL"},
        {"GML_FIELDTYPES", "ALWAYS_STRING"}, /* or a postcode would lose its zeros */
        {"OGR_XLSX_HEADERS", "DISABLE"},
        {"OGR_XLSX_FIELD_TYPES", "STRING"},
        {"OGR_ODS_HEADERS", "DISABLE"},
        {"OGR_ODS_FIELD_TYPES", "STRING"},
    };
    for (size_t i = 0; i < ARRAY_LEN(settings); i++)
        CPLSetConfigOption(settings[i][0], settings[i][1]);
    CPLSetErrorHandlerEx(problems_gdal_error, problems);
    CPLHTTPSetFetchCallback(refuse_fetch, NULL);
    OSRSetPROJEnableNetwork(FALSE);
    for (size_t i = 0; i < ARRAY_LEN(drivers); i++)
        drivers[i]();
}

struct reading {
    const struct read_options *options;
    const struct row_sink *sink;
    struct problems *problems;
    struct arena arena, scratch;
    struct buf layer_names;
    bool *found; /* for each --layer */
    bool several;
    bool missing_geometry; /* a row of the layer had no geometry */
    struct workbook *book; /* NULL unless the file is one */

    bool undecodable;
    bool short_srs; /* the file is GML that writes "EPSG:4326", which leaves the order of the axes
                       open */
};

/* Shapefiles need not say what code page they are in. */
static const char *recode(struct reading *reading, struct str text)
{
    struct buf storage = {0};
    reading->undecodable = reading->undecodable || !decode_text(&text, reading->options->encoding,
                                                                &storage, reading->problems);
    const char *copy = reading->undecodable ? "?" : arena_str(&reading->scratch, text).data;
    buf_free(&storage);
    return copy;
}

static const char *field_text(struct reading *reading, OGRFeatureH feature, int index,
                              OGRFieldType type)
{
    if (!OGR_F_IsFieldSetAndNotNull(feature, index))
        return "";
    struct buf text = {0};
    if (type == OFTStringList) {
        for (char **item = OGR_F_GetFieldAsStringList(feature, index); item && *item; item++)
            buf_printf(&text, "%s ", *item);
        return buf_move(&text, &reading->scratch).data;
    }
    if (type == OFTReal && isfinite(OGR_F_GetFieldAsDouble(feature, index))) {
        /* Without the decimals that the column's width would add. */
        geo_write_number(&text, OGR_F_GetFieldAsDouble(feature, index));
        return buf_move(&text, &reading->scratch).data;
    }
    struct str value = str_from(OGR_F_GetFieldAsString(feature, index));
    if (type != OFTString)
        return arena_str(&reading->scratch, value).data; /* GDAL reuses its buffer */
    return utf8_prefix(value) == value.len ? value.data : recode(reading, value);
}

static bool add_to_table(struct reading *reading, struct table *table, const char **cells,
                         size_t count)
{
    struct sheet *sheet = workbook_sheet(reading->book, table->layer.name);
    struct problems *problems = reading->problems;
    size_t width = table->layer.column_count;
    if (!sheet)
        return table_add(table, cells, count, false);
    if (!table->has_header) {
        bool more = table_add(table, cells, count, false);
        const char *fault =
            table->begun ? sheet_header_fault(sheet, problems->subject.number, &reading->scratch)
                         : NULL;
        return fault ? problems_error(problems, "%s", fault) : more;
    }
    struct sheet_row row = {problems->subject.number, cells,
                            arena_array(&reading->scratch, width, sizeof(*row.faults)), width};
    if (row.faults)
        sheet_mend(reading->book, sheet, &row, &reading->scratch);
    table->faults = row.faults;
    return reading->scratch.failed ? problems_error(problems, "out of memory")
                                   : table_add(table, cells, count, false);
}

/* Delivers to `table` if there is one, else to the sink, with the FID as a last value. */
static void read_rows(struct reading *reading, OGRLayerH handle, struct table *table)
{
    struct problems *problems = reading->problems;
    OGRFeatureDefnH definition = OGR_L_GetLayerDefn(handle);
    size_t count = (size_t)OGR_FD_GetFieldCount(definition);
    const char **values = arena_array(&reading->arena, count + 1, sizeof(*values));
    OGRFieldType *types = arena_array(&reading->arena, count, sizeof(*types));
    bool more = values && types;
    for (size_t i = 0; more && i < count; i++)
        types[i] = OGR_Fld_GetType(OGR_FD_GetFieldDefn(definition, (int)i));
    problems->subject.unit = NULL;
    for (OGRFeatureH feature; more && (feature = OGR_L_GetNextFeature(handle));) {
        char fid[24];
        problems->subject.unit = table ? "row" : "feature";
        problems->subject.number = OGR_F_GetFID(feature);
        (void)snprintf(fid, sizeof(fid), "%lld", OGR_F_GetFID(feature));
        for (size_t i = 0; i < count; i++)
            values[i] = field_text(reading, feature, (int)i, types[i]);
        values[count] = fid;
        reading->missing_geometry |= !OGR_F_GetGeometryRef(feature);
        if (reading->scratch.failed)
            more = problems_error(problems, "out of memory");
        else if (table)
            more = add_to_table(reading, table, values, count);
        else
            reading->sink->row(reading->sink->context,
                               &(struct row){values, OGR_F_GetGeometryRef(feature)});
        OGR_F_Destroy(feature);
        arena_reset(&reading->scratch);
        problems->subject.unit = table ? "after row" : "after feature";
    }
    problems->subject.unit = NULL;
}

static void read_features(struct reading *reading, OGRLayerH handle, struct layer *layer)
{
    OGRFeatureDefnH definition = OGR_L_GetLayerDefn(handle);
    size_t count = (size_t)OGR_FD_GetFieldCount(definition);
    const char **columns = arena_array(&reading->arena, count + 1, sizeof(*columns));
    if (!columns)
        return;
    for (size_t i = 0; i < count; i++)
        columns[i] = OGR_Fld_GetNameRef(OGR_FD_GetFieldDefn(definition, (int)i));
    columns[count] = "FID";
    layer->columns = columns;
    layer->column_count = count + 1;
    layer->shapes = shape_kind_of(OGR_L_GetGeomType(handle));
    layer->crs = OGR_L_GetSpatialRef(handle);
    layer->empty = OGR_L_GetFeatureCount(handle, FALSE) == 0;
    /* A first coordinate beyond 90 degrees can only be a longitude. */
    OGREnvelope extent;
    layer->axes_in_doubt = reading->short_srs && layer->crs && OSRIsGeographic(layer->crs) &&
                           !(OGR_L_GetExtent(handle, &extent, TRUE) == OGRERR_NONE &&
                             fmax(-extent.MinX, extent.MaxX) > 90);
    OGR_L_ResetReading(handle);
    if (!reading->sink->begin(reading->sink->context, layer))
        return;
    const char *where = reading->options->where;
    if (where && !layer->empty && OGR_L_SetAttributeFilter(handle, where) != OGRERR_NONE)
        problems_error(reading->problems, "--where %s does not fit the columns", where);
    else
        read_rows(reading, handle, NULL);
    reading->sink->end(reading->sink->context);
}

static void read_layer(struct reading *reading, OGRLayerH handle)
{
    const struct read_options *options = reading->options;
    struct layer layer = {.name = OGR_L_GetName(handle)};
    buf_printf(&reading->layer_names, "%s%s", reading->layer_names.len ? ", " : "", layer.name);
    for (size_t i = 0; i < options->layer_count; i++)
        if (strcasecmp(options->layers[i], layer.name) == 0)
            layer.chosen = reading->found[i] = true;
    if (options->layer_count > 0 && !layer.chosen)
        return;
    layer.chosen |= !reading->several;
    reading->problems->subject.layer = reading->several ? layer.name : NULL;
    if (reading->book) {
        const struct sheet *sheet = workbook_sheet(reading->book, layer.name);
        layer.mac_days = reading->book->mac_days;
        layer.hidden = sheet && sheet->hidden;
        struct table table = {reading->sink, reading->problems, layer};
        read_rows(reading, handle, &table);
        table_end(&table);
    } else {
        read_features(reading, handle, &layer);
    }
    reading->problems->subject.layer = NULL;
}

static void require_attributes(struct reading *reading, OGRLayerH layer)
{
    if (OGR_FD_GetFieldCount(OGR_L_GetLayerDefn(layer)) == 0)
        problems_add(reading->problems,
                     reading->options->setting_count > 0 ? SEVERITY_WARNING : SEVERITY_ERROR,
                     "error",
                     "%s.dbf, which holds the Shapefile's fields, is missing or unreadable: "
                     "keep it beside the .shp",
                     OGR_L_GetName(layer));
}

static void read_dataset(struct reading *reading, const char *path, GDALDatasetH dataset)
{
    const char *driver = GDALGetDriverShortName(GDALGetDatasetDriver(dataset));
    int count = GDALDatasetGetLayerCount(dataset);
    bool xlsx = strcmp(driver, "XLSX") == 0;
    struct workbook book = {0};
    reading->several |= count > 1;
    if (xlsx || strcmp(driver, "ODS") == 0) {
        const char *root = arena_printf(&book.arena, "/vsizip/{%s}", path);
        (xlsx ? workbook_read_xlsx : workbook_read_ods)(&book, root, reading->problems);
        reading->book = &book;
    }
    for (int i = 0; i < count; i++) {
        OGRLayerH layer = GDALDatasetGetLayer(dataset, i);
        size_t errors = reading->problems->errors;
        if (strcmp(driver, "ESRI Shapefile") == 0 && reading->options->layer_count == 0) {
            require_attributes(reading, layer);
            if (reading->problems->errors > errors)
                continue;
        }
        reading->missing_geometry = false;
        read_layer(reading, layer);
        if ((strstr(driver, "GeoJSON") || strcmp(driver, "ESRIJSON") == 0) && count == 1)
            json_scan(path, layer, reading->missing_geometry, reading->problems);
    }
    reading->book = NULL;
    workbook_free(&book);
}

/* Writers put language driver 87 into a Shapefile whatever its text is in, so it states nothing. */
static bool assumes_encoding(GDALDatasetH dataset)
{
    for (int i = 0; i < GDALDatasetGetLayerCount(dataset); i++) {
        OGRLayerH layer = GDALDatasetGetLayer(dataset, i);
        const char *driver = GDALGetMetadataItem(layer, "LDID_VALUE", "SHAPEFILE");
        if (driver && strcmp(driver, "87") == 0 &&
            !GDALGetMetadataItem(layer, "CPG_VALUE", "SHAPEFILE"))
            return true;
    }
    return false;
}

static GDALDatasetH open_dataset(const char *path, const char *encoding)
{
    CPLSetConfigOption("SHAPE_ENCODING", encoding);
    GDALDatasetH dataset = GDALOpenEx(path, GDAL_OF_VECTOR | GDAL_OF_READONLY, NULL, NULL, NULL);
    if (!dataset || encoding || !assumes_encoding(dataset))
        return dataset;
    GDALClose(dataset);
    CPLSetConfigOption("SHAPE_ENCODING", ""); /* the bytes as they are */
    return GDALOpenEx(path, GDAL_OF_VECTOR | GDAL_OF_READONLY, NULL, NULL, NULL);
}

static void read_path(struct reading *reading, const char *path)
{
    struct problems *problems = reading->problems;
    size_t errors = problems->errors;
    struct kml kml = {0};
    GDALDatasetH dataset =
        open_dataset(kml_prepare(&kml, path, problems), reading->options->encoding);
    if (dataset) {
        kml_require_values(&kml, dataset, problems);
        read_dataset(reading, path, dataset);
        GDALClose(dataset);
    } else if (problems->errors == errors) {
        problems_error(problems, "is damaged, or is not a Shapefile, GeoPackage, File Geodatabase, "
                                 "GeoJSON, TopoJSON, KML, GML, CSV, xlsx or LoST file");
    }
    kml_free(&kml);
}

/* A second reading may begin while the first is under way, so each has a folder of its own. */
static const char *put_in_memory(struct reading *reading, const char *file, struct str bytes)
{
    const char *name = arena_printf(&reading->arena, "/vsimem/%p/%s", (void *)reading, file);
    if (name)
        VSIFCloseL(VSIFileFromMemBuffer(name, (GByte *)bytes.data, bytes.len, FALSE));
    return name;
}

static void read_gml(struct reading *reading, struct str bytes)
{
    struct problems *problems = reading->problems;
    const char *name = put_in_memory(reading, "data.gml", bytes);
    size_t errors = problems->errors;
    char start[DECODE_SNIFF];
    if (!name)
        return;
    decode_sniff(bytes, start);
    gml_require_whole(start, problems);
    reading->short_srs = gml_has_short_srs(bytes);
    GDALDatasetH dataset = gml_open(name);
    if (dataset) {
        read_dataset(reading, name, dataset);
        GDALClose(dataset);
    } else if (problems->errors == errors) {
        problems_error(problems, "is damaged, or is not a collection of GML features in UTF-8");
    }
    reading->short_srs = false;
    VSIUnlink(name);
}

static void read_member(struct reading *reading, const struct member *member)
{
    GByte *bytes = NULL;
    vsi_l_offset len = 0;
    if (member->kind != MEMBER_CSV && member->kind != MEMBER_GML)
        read_path(reading, member->path);
    else if (!VSIIngestFile(NULL, member->path, &bytes, &len, -1))
        problems_error(reading->problems, "cannot be unpacked");
    else if (member->kind == MEMBER_GML)
        read_gml(reading, (struct str){(char *)bytes, len});
    else
        csv_read((struct str){(char *)bytes, len}, reading->options->encoding, reading->sink,
                 reading->problems);
    VSIFree(bytes);
}

static void read_archive(struct reading *reading, const char *path)
{
    struct subject *subject = &reading->problems->subject;
    const char *file = subject->file;
    struct member *members;
    size_t count = archive_members(&reading->arena, path, reading->options->encoding, reading->sink,
                                   &members, reading->problems);
    reading->several = count > 1;
    for (size_t i = 0; i < count; i++) {
        if (count > 1 && file)
            subject->file = arena_printf(&reading->arena, "%s/%s", file, members[i].name);
        read_member(reading, &members[i]);
    }
    subject->file = file;
}

/*
 * Some builds of GDAL have this driver as a plug-in, with no function to link to. The others that
 * come with it are dropped again, since they would read the files that follow.
 */
static void register_postgresql(void)
{
    char **wanted = CSLAddString(NULL, "PostgreSQL");
    for (int i = 0; i < GDALGetDriverCount(); i++)
        wanted = CSLAddString(wanted, GDALGetDriverShortName(GDALGetDriver(i)));
    GDALAllRegister();
    for (int i = GDALGetDriverCount() - 1; i >= 0; i--) {
        GDALDriverH driver = GDALGetDriver(i);
        if (CSLFindString(wanted, GDALGetDriverShortName(driver)) < 0) {
            GDALDeregisterDriver(driver);
            GDALDestroyDriver(driver);
        }
    }
    CSLDestroy(wanted);
}

/* The driver takes only names that start with "PG:", as no real path does. */
static void read_database(struct reading *reading, const char *connection)
{
    size_t errors = reading->problems->errors;
    register_postgresql();
    if (!GDALGetDriverByName("PostgreSQL")) {
        problems_error(reading->problems, "GDAL's driver for PostgreSQL is not installed");
        return;
    }
    CPLPushErrorHandler(CPLQuietErrorHandler);
    GDALDatasetH dataset = GDALOpenEx(connection, GDAL_OF_VECTOR | GDAL_OF_READONLY,
                                      (const char *[]){"PostgreSQL", NULL},
                                      (const char *[]){"LIST_ALL_TABLES=YES", NULL}, NULL);
    CPLPopErrorHandler();
    /* libpq quotes what it cannot parse, which may be a part of the password. */
    const char *cause = strstr(CPLGetLastErrorMsg(), "connection to server");
    if (dataset)
        read_dataset(reading, connection, dataset);
    else if (reading->problems->errors == errors)
        problems_error(reading->problems, "cannot connect: %s",
                       cause ? cause
                             : "the connection string is malformed, or its host is unknown");
    if (dataset)
        GDALClose(dataset);
}

static void read_json(struct reading *reading, struct str json)
{
    const char *name = put_in_memory(reading, "data.json", json);
    if (!name)
        return;
    read_path(reading, name);
    VSIUnlink(name);
}

void vector_read(const struct vector_file *file, const struct read_options *options,
                 const struct row_sink *sink, struct problems *problems)
{
    struct reading reading = {options, sink, problems};
    size_t errors = problems->errors;
    reading.found = arena_array(&reading.arena, options->layer_count, sizeof(bool));
    CPLPushErrorHandlerEx(problems_gdal_error, problems);
    if (reading.found && file->is_database)
        read_database(&reading, file->path);
    else if (reading.found && file->zipped)
        read_archive(&reading, file->path);
    else if (reading.found && file->json.len > 0)
        read_json(&reading, file->json);
    else if (reading.found && file->gml.len > 0)
        read_gml(&reading, file->gml);
    else if (reading.found)
        read_path(&reading, file->path);
    CPLPopErrorHandler();
    bool opened = reading.layer_names.len > 0 || problems->errors == errors;
    for (size_t i = 0; reading.found && opened && i < options->layer_count; i++)
        if (!reading.found[i])
            problems_error(problems, "there is no layer %s, only %s", options->layers[i],
                           buf_str(&reading.layer_names).data);
    if (reading.arena.failed)
        problems_error(problems, "out of memory");
    buf_free(&reading.layer_names);
    arena_free(&reading.arena);
    arena_free(&reading.scratch);
}
