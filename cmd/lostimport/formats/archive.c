/* Sorts the files of a zip archive into data to read, data that is skipped, and the rest. */
#include "archive.h"

#include "gml.h"
#include "table/csv.h"
#include "table/decode.h"

#include <cpl_conv.h>
#include <cpl_string.h>
#include <gdal.h>
#include <strings.h>

enum { NESTING_MAX = 2 };

struct listing {
    struct arena *arena;
    struct problems *problems;
    const char *encoding;
    const struct row_sink *sink;
    struct member *members;
    size_t count;
};

/* `endings` has a space on either side of each. */
static bool ends_in(const char *name, const char *endings)
{
    const char *dot = strrchr(name, '.');
    char word[16];
    return dot && (size_t)snprintf(word, sizeof(word), " %s ", dot + 1) < sizeof(word) &&
           strcasestr(endings, word);
}

static void add(struct listing *listing, struct member member)
{
    struct member *slot = ARENA_PUSH(listing->arena, listing->members, listing->count);
    if (slot)
        *slot = member;
}

static void warn_skipped(struct listing *listing, const char *name, const char *why)
{
    problems_warning(listing->problems, "skipped %s: %s", name, why);
}

static bool belongs_to_shapefile(CSLConstList names, const char *name)
{
    return ends_in(name, " shx prj cpg sbn sbx qix qpj fbn fbx ain aih atx ixs mxs qmd qml ") ||
           strcasestr(name, ".shp.xml") ||
           (ends_in(name, " dbf ") && CSLFindString(names, CPLResetExtension(name, "shp")) >= 0);
}

/* For endings that say nothing: .txt may be a table or a licence, and .xml features or metadata. */
static bool take_by_content(struct listing *listing, const char *path, const char *name)
{
    char bytes[DECODE_SNIFF], text[DECODE_SNIFF];
    VSILFILE *file = VSIFOpenL(path, "rb");
    struct str start = {bytes, file ? VSIFReadL(bytes, 1, sizeof(bytes), file) : 0};
    if (file)
        VSIFCloseL(file);
    decode_sniff(start, text);
    int64_t line =
        ends_in(name, " xml ") ? 0 : csv_header_line(start, listing->encoding, listing->sink);
    if (line > 0)
        add(listing, (struct member){path, name, MEMBER_CSV, line > 1});
    else if (gml_is_features(text))
        add(listing, (struct member){path, name, MEMBER_GML});
    return line > 0 || gml_is_features(text);
}

static void list(struct listing *listing, const char *path, const char *prefix, int depth);

static void take_file(struct listing *listing, const char *path, const char *name, int depth)
{
    if (ends_in(name, " txt tab xml ") && take_by_content(listing, path, name))
        return;
    if (ends_in(name, " gml "))
        add(listing, (struct member){path, name, MEMBER_GML});
    else if (ends_in(name, " shp gpkg geojson topojson geojsonl geojsons kml kmz fgb ") ||
             (ends_in(name, " json ") && GDALIdentifyDriver(path, NULL)))
        add(listing, (struct member){path, name, MEMBER_GIS});
    else if (ends_in(name, " xlsx xlsm ods "))
        add(listing, (struct member){path, name, MEMBER_WORKBOOK});
    else if (ends_in(name, " csv tsv dsv psv "))
        add(listing, (struct member){path, name, MEMBER_CSV});
    else if (ends_in(name, " zip ") && depth < NESTING_MAX)
        list(listing, path, arena_printf(listing->arena, "%s/", name), depth + 1);
    else if (ends_in(name, " zip 7z rar gz tgz tar json xls dbf gpx tab mif mdb accdb sqlite "
                           "db dxf dwg parquet lpk lpkx "))
        warn_skipped(listing, name, "it is not data in a form that is read from an archive");
    else
        problems_notice(listing->problems, "skipped %s", name);
}

static bool is_in_geodatabase(CSLConstList names, const char *name)
{
    const char *catalog = CPLFormFilename(CPLGetPath(name), "a00000001.gdbtable", NULL);
    return CSLFindString(names, catalog) >= 0 &&
           !ends_in(name, " shp gpkg geojson json kml kmz fgb csv xlsx zip ");
}

/*
 * GDAL knows a geodatabase only by the ending of its folder, or of the archive that stands for it.
 */
static void take_loose_geodatabase(struct listing *listing, const char *path, const char *name)
{
    const char *ending = strcasestr(path, ".gdb.zip");
    if (ending && !ending[strlen(".gdb.zip")] && !strchr(name, '/'))
        add(listing, (struct member){arena_printf(listing->arena, "/vsizip/%s", path),
                                     "geodatabase", MEMBER_GIS});
    else
        problems_error(
            listing->problems,
            "%s is part of a File Geodatabase: put its files in a folder whose name ends "
            "in .gdb",
            name);
}

static void list(struct listing *listing, const char *path, const char *prefix, int depth)
{
    struct arena *arena = listing->arena;
    const char *root = arena_printf(arena, "/vsizip/{%s}", path);
    char **names = root && prefix ? VSIReadDirRecursive(root) : NULL;
    if (!names)
        problems_error(listing->problems, "%s%sis a damaged or empty archive", depth ? prefix : "",
                       depth ? " " : "");
    for (char **each = names; each && *each; each++) {
        const char *base = CPLGetFilename(*each);
        bool catalog = strcasecmp(base, "a00000001.gdbtable") == 0;
        if (!*base || *base == '.' || strstr(*each, "__MACOSX/") ||
            (!catalog && (belongs_to_shapefile(names, *each) || is_in_geodatabase(names, *each))))
            continue;
        const char *member = arena_printf(arena, "%s/%s", root, *each);
        const char *name = arena_printf(arena, "%s%s", prefix, *each);
        if (!member || !name)
            break;
        if (!catalog)
            take_file(listing, member, name, depth);
        else if (ends_in(CPLGetPath(member), " gdb "))
            add(listing, (struct member){arena_strdup(arena, CPLGetPath(member)),
                                         arena_strdup(arena, CPLGetPath(name)), MEMBER_GIS});
        else
            take_loose_geodatabase(listing, path, name);
    }
    CSLDestroy(names);
}

size_t archive_members(struct arena *arena, const char *path, const char *encoding,
                       const struct row_sink *sink, struct member **members,
                       struct problems *problems)
{
    struct listing listing = {arena, problems, encoding, sink};
    size_t errors = problems->errors, kept = 0;
    bool has_gis = false, has_sure = false;
    list(&listing, path, "", 0);
    for (size_t i = 0; i < listing.count; i++) {
        has_gis |= listing.members[i].kind <= MEMBER_GML;
        has_sure |= !listing.members[i].doubtful;
    }
    /* Beside polygons, a spreadsheet is often their attribute table, and no civic boundaries. */
    for (size_t i = 0; i < listing.count; i++) {
        if (has_sure && listing.members[i].doubtful)
            problems_notice(problems, "skipped %s", listing.members[i].name);
        else if (has_gis && listing.members[i].kind > MEMBER_GML)
            warn_skipped(&listing, listing.members[i].name,
                         "a spreadsheet beside GIS files is not read; unpack it to import it");
        else
            listing.members[kept++] = listing.members[i];
    }
    if (kept == 0 && problems->errors == errors)
        problems_error(problems,
                       "holds no Shapefile, File Geodatabase, GeoPackage, GeoJSON, KML, GML or "
                       "spreadsheet");
    *members = listing.members;
    return arena->failed ? 0 : kept;
}
