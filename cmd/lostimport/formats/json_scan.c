/* Follows only strings and nesting: the syntax is GDAL's to judge. */
#include "json_scan.h"

#include <cpl_vsi.h>
#include <ctype.h>
#include <inttypes.h>

enum { GEOMETRY_DEPTH = 4 };

struct word {
    char text[32];
    size_t len;
};

struct scan {
    int64_t features, geometries;
    int64_t matched; /* as WFS and OGC API Features tell the size of the whole result */
    bool cut_off, curves;

    size_t depth;
    bool in_string, escaped, before_geometry;
    struct word latest, outer; /* the start of the latest string, and of that at depth 1 */
};

static bool is(const struct word *word, const char *text)
{
    return str_equal((struct str){word->text, word->len}, str_from(text));
}

static void take_quoted(struct scan *scan, char c)
{
    if (c == '"' && !scan->escaped) {
        scan->in_string = false;
        if (scan->depth == 1)
            scan->outer = scan->latest;
    } else if (scan->latest.len < sizeof(scan->latest.text)) {
        scan->latest.text[scan->latest.len++] = c;
    }
    scan->escaped = c == '\\' && !scan->escaped;
}

static void take_bare(struct scan *scan, char c)
{
    if (isspace((unsigned char)c))
        return;
    scan->geometries += scan->before_geometry && c != 'n';
    scan->before_geometry =
        c == ':' && is(&scan->latest, "geometry") &&
        (scan->depth == 1 || (scan->depth == GEOMETRY_DEPTH - 1 && is(&scan->outer, "features")));
    if (c == '"') {
        scan->in_string = true;
        scan->latest.len = 0;
    } else if (c == '{' || c == '[') {
        scan->features += scan->depth == 2 && is(&scan->outer, "features");
        scan->curves |= scan->depth == GEOMETRY_DEPTH &&
                        (is(&scan->latest, "curveRings") || is(&scan->latest, "curvePaths"));
        scan->depth++;
    } else if (c == '}' || c == ']') {
        scan->depth--;
    } else if (c == 't' && scan->depth <= 2) {
        scan->cut_off |= is(&scan->latest, "exceededTransferLimit");
    } else if (scan->depth == 1 && isdigit((unsigned char)c) && scan->matched < INT32_MAX &&
               is(&scan->latest, "numberMatched")) {
        scan->matched = 10 * scan->matched + (c - '0');
    }
}

static void require_geometries(OGRLayerH layer, int64_t missing, struct problems *problems)
{
    OGR_L_ResetReading(layer);
    for (OGRFeatureH feature; (feature = OGR_L_GetNextFeature(layer)); OGR_F_Destroy(feature))
        missing -= OGR_F_GetGeometryRef(feature) != NULL;
    if (missing > 0)
        problems_error(problems,
                       "the geometry of %" PRId64 " feature%s cannot be read: check its type and "
                       "the nesting of its coordinates, or write null for a civic boundary",
                       missing, plural((uint64_t)missing));
}

void json_scan(const char *path, OGRLayerH layer, bool missing_geometry, struct problems *problems)
{
    VSILFILE *file = VSIFOpenL(path, "rb");
    if (!file)
        return;
    struct scan scan = {0};
    char piece[BUFSIZ];
    for (size_t len; (len = VSIFReadL(piece, 1, sizeof(piece), file)) > 0;)
        for (size_t i = 0; i < len; i++)
            (scan.in_string ? take_quoted : take_bare)(&scan, piece[i]);
    VSIFCloseL(file);
    if (scan.cut_off || scan.matched > scan.features)
        problems_error(problems,
                       "is a download that the server cut off after %" PRId64 " feature%s (%s): "
                       "export the whole layer, or join all its pages into one file",
                       scan.features, plural((uint64_t)scan.features),
                       scan.cut_off ? "exceededTransferLimit" : "numberMatched is greater");
    if (scan.curves)
        problems_error(problems,
                       "has curveRings or curvePaths, which cannot be read from JSON: "
                       "download it with returnTrueCurves=false, or as a File Geodatabase");
    OGR_L_SetAttributeFilter(layer, NULL);
    int64_t readable = OGR_L_GetFeatureCount(layer, TRUE);
    if (scan.features > readable)
        problems_error(problems,
                       "%" PRId64 " of its %" PRId64 " features cannot be read: each needs "
                       "\"type\": \"Feature\", or \"attributes\" in Esri JSON",
                       scan.features - readable, scan.features);
    else if (missing_geometry && scan.geometries > 0 && !scan.curves)
        require_geometries(layer, scan.geometries, problems);
}
