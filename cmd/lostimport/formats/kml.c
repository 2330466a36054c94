/* GDAL writes dates into KML without declaring them, and reads only what is declared. */
#include "kml.h"

#include "table/fields.h"

#include <cpl_minixml.h>
#include <cpl_string.h>
#include <inttypes.h>
#include <strings.h>

struct document {
    struct kml *kml;
    CPLXMLNode **schemas;
    size_t schema_count;
    bool changed;
};

static bool is_element(const CPLXMLNode *node, const char *name)
{
    const char *colon = strchr(node->pszValue, ':');
    return node->eType == CXT_Element && strcmp(colon ? colon + 1 : node->pszValue, name) == 0;
}

static void count_value(struct kml *kml, const char *name)
{
    for (size_t i = 0; i < kml->field_count; i++) {
        if (field_names_equal(str_from(kml->fields[i].name), str_from(name))) {
            kml->fields[i].values++;
            return;
        }
    }
    name = arena_strdup(&kml->arena, name);
    struct kml_field *field = name ? ARENA_PUSH(&kml->arena, kml->fields, kml->field_count) : NULL;
    if (field)
        *field = (struct kml_field){name, 1};
}

static bool declare(CPLXMLNode *schema, const char *name)
{
    for (const CPLXMLNode *field = schema->psChild; field; field = field->psNext)
        if (is_element(field, "SimpleField") &&
            strcasecmp(CPLGetXMLValue(field, "name", ""), name) == 0)
            return false;
    CPLXMLNode *field = CPLCreateXMLNode(schema, CXT_Element, "SimpleField");
    CPLAddXMLAttributeAndValue(field, "name", name);
    CPLAddXMLAttributeAndValue(field, "type", "string");
    return true;
}

static void take_value(struct document *document, const CPLXMLNode *parent, const CPLXMLNode *node)
{
    const char *name = CPLGetXMLValue(node, "name", "");
    const char *value = CPLGetXMLValue(node, is_element(node, "Data") ? "value" : "", "");
    const char *url = strrchr(CPLGetXMLValue(parent, "schemaUrl", ""), '#');
    struct meaning meaning;
    if (str_trim(str_from(value)).len == 0 || !field_named(name, &meaning) ||
        (meaning.field >= FIELD_LONGITUDE && meaning.field <= FIELD_WKT))
        return;
    count_value(document->kml, name);
    for (size_t i = 0; i < document->schema_count; i++)
        if (url ? strcmp(CPLGetXMLValue(document->schemas[i], "id", ""), url + 1) == 0
                : document->schema_count == 1)
            document->changed |= declare(document->schemas[i], name);
}

static void walk(struct document *document, CPLXMLNode *parent, bool in_placemark)
{
    for (CPLXMLNode *node = parent->psChild; node; node = node->psNext) {
        if (is_element(node, "Schema")) {
            CPLXMLNode **slot =
                ARENA_PUSH(&document->kml->arena, document->schemas, document->schema_count);
            if (slot)
                *slot = node;
        } else if (in_placemark && (is_element(node, "SimpleData") || is_element(node, "Data"))) {
            take_value(document, parent, node);
        } else if (node->eType == CXT_Element) {
            walk(document, node, in_placemark || is_element(node, "Placemark"));
        }
    }
}

/* The tree of one file, with its schemas completed; NULL after a warning. */
static CPLXMLNode *complete(struct kml *kml, const char *path, bool *changed,
                            struct problems *problems)
{
    struct document document = {kml};
    CPLPushErrorHandler(CPLQuietErrorHandler);
    CPLXMLNode *tree = CPLParseXMLFile(path);
    CPLPopErrorHandler();
    if (!tree)
        problems_warning(problems, "%s is not well-formed XML in UTF-8, so values may be missed",
                         CPLGetFilename(path));
    for (CPLXMLNode *node = tree; node; node = node->psNext)
        walk(&document, node, false);
    *changed |= document.changed;
    return tree;
}

static bool has_ending(const char *path, const char *ending)
{
    return strcasecmp(CPLGetExtension(path), ending) == 0;
}

/* The order is kept, as the first file of a KMZ is its root. Images are left behind. */
static bool copy_archive(struct kml *kml, const char *path, bool *changed,
                         struct problems *problems)
{
    const char *root = arena_printf(&kml->arena, "/vsizip/{%s}", path);
    char **names = root ? VSIReadDirRecursive(root) : NULL;
    bool ok = true;
    for (char **name = names; name && *name; name++) {
        const char *from = arena_printf(&kml->arena, "%s/%s", root, *name);
        const char *to = arena_printf(&kml->arena, "/vsizip/%s/%s", kml->copy, *name);
        if (!from || !to || !has_ending(*name, "kml") || strstr(*name, "__MACOSX/"))
            continue;
        CPLXMLNode *tree = complete(kml, from, changed, problems);
        ok &= tree && CPLSerializeXMLTreeToFile(tree, to);
        CPLDestroyXMLNode(tree);
    }
    CSLDestroy(names);
    return ok;
}

/* The only document of a KMZ, or NULL. Read as a KMZ, its folders would lose their schemas. */
static const char *only_document(struct kml *kml, const char *path)
{
    const char *root = arena_printf(&kml->arena, "/vsizip/{%s}", path), *found = NULL;
    char **names = root ? VSIReadDirRecursive(root) : NULL;
    size_t count = 0;
    for (char **name = names; name && *name; name++) {
        if (has_ending(*name, "kml") && !strstr(*name, "__MACOSX/") && count++ == 0)
            found = arena_printf(&kml->arena, "%s/%s", root, *name);
    }
    CSLDestroy(names);
    return count == 1 ? found : NULL;
}

const char *kml_prepare(struct kml *kml, const char *path, struct problems *problems)
{
    const char *document = has_ending(path, "kmz") ? only_document(kml, path) : NULL;
    path = document ? document : path;
    bool zipped = has_ending(path, "kmz"), changed = false, ok = false;
    if (!zipped && !has_ending(path, "kml"))
        return path;
    kml->copy = arena_printf(&kml->arena, "/vsimem/%p/%s", (void *)kml, CPLGetFilename(path));
    if (kml->copy && zipped) {
        ok = copy_archive(kml, path, &changed, problems);
    } else if (kml->copy) {
        CPLXMLNode *tree = complete(kml, path, &changed, problems);
        ok = changed && CPLSerializeXMLTreeToFile(tree, kml->copy);
        CPLDestroyXMLNode(tree);
    }
    if (kml->arena.failed)
        problems_error(problems, "out of memory");
    return ok && changed ? kml->copy : path;
}

static int64_t count_in_layer(OGRLayerH layer, const char *name)
{
    OGRFeatureDefnH definition = OGR_L_GetLayerDefn(layer);
    int64_t count = 0;
    for (int i = 0; i < OGR_FD_GetFieldCount(definition); i++) {
        const char *column = OGR_Fld_GetNameRef(OGR_FD_GetFieldDefn(definition, i));
        if (!field_names_equal(str_from(column), str_from(name)))
            continue;
        for (OGRFeatureH feature; (feature = OGR_L_GetNextFeature(layer)); OGR_F_Destroy(feature))
            count += *OGR_F_GetFieldAsString(feature, i) != '\0';
        OGR_L_ResetReading(layer);
    }
    return count;
}

void kml_require_values(const struct kml *kml, GDALDatasetH dataset, struct problems *problems)
{
    CPLPushErrorHandler(CPLQuietErrorHandler); /* the rows are read again, and tell theirs then */
    for (size_t i = 0; i < kml->field_count; i++) {
        int64_t missing = kml->fields[i].values;
        for (int k = 0; k < GDALDatasetGetLayerCount(dataset); k++)
            missing -= count_in_layer(GDALDatasetGetLayer(dataset, k), kml->fields[i].name);
        if (missing > 0)
            problems_error(problems,
                           "%" PRId64 " value%s of %s cannot be read: declare it as a SimpleField "
                           "in the placemarks' Schema, or export a GeoPackage",
                           missing, plural((uint64_t)missing), kml->fields[i].name);
    }
    CPLPopErrorHandler();
}

void kml_free(struct kml *kml)
{
    if (kml->copy)
        VSIUnlink(kml->copy);
    arena_free(&kml->arena);
}
