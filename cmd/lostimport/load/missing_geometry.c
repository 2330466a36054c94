/* Telling a row that is meant as a civic boundary from one whose polygon is lost or unread. */
#include "loader.h"
#include "table/cells.h"

#include <strings.h>

enum { WKB_DIGITS_MIN = 100 };

/* What follows the name of a kind of polygon, with any Z and M; or NULL. */
static const char *after_polygon_word(const char *text)
{
    static const char *const words[] = {"POLYGON", "MULTIPOLYGON", "CURVEPOLYGON", "MULTISURFACE",
                                        "GEOMETRYCOLLECTION"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        size_t len = strlen(words[i]);
        if (strncasecmp(text, words[i], len) == 0)
            return text + len + strspn(text + len, " ZMzm");
    }
    return NULL;
}

static bool is_wkt(const char *text)
{
    const char *rest = after_polygon_word(text);
    return rest && *rest == '(';
}

/* A polygon in another notation, or what an attribute table keeps of one. */
static bool is_trace_of_polygon(const char *column, const char *text)
{
    static const char *const marks[] = {"\"coordinates\"", "\"rings\"", "\"curveRings\"",
                                        "<coordinates>", "posList>"};
    static const char *const areas[] = {"Shape_Area", "Shape.STArea()", "st_area(shape)"};
    const char *rest = after_polygon_word(text);
    bool found = (rest && !*rest) || is_wkt(text) || strncasecmp(text, "SRID=", 5) == 0 ||
                 strspn(text, "0123456789ABCDEFabcdef\\x") >= WKB_DIGITS_MIN;
    for (size_t i = 0; i < ARRAY_LEN(marks); i++)
        found |= strstr(text, marks[i]) != NULL;
    for (size_t i = 0; i < ARRAY_LEN(areas); i++)
        found |= field_names_equal(str_from(column), str_from(areas[i])) &&
                 text[strspn(text, "0.,")] != '\0';
    return found;
}

bool missing_geometry_find_wkt(struct loader *loader, const struct row *row, const char **wkt)
{
    const struct layer *layer = loader->layer;
    size_t trace = SIZE_MAX, column = 0, count = 0;
    for (size_t i = 0; i < layer->column_count; i++) {
        const char *text = cell_clean(&loader->scratch, row->values[i]);
        if (!text || schema_uses_column(&loader->schema, i) ||
            !is_trace_of_polygon(layer->columns[i], text))
            continue;
        trace = trace == SIZE_MAX ? i : trace;
        if (is_wkt(text)) {
            *wkt = text;
            column = i;
            count++;
        }
    }
    if (count == 1 && layer->tabular && !schema_has(&loader->schema, FIELD_WKT)) {
        if (!loader->told_wkt)
            problems_notice(loader->problems, "polygons are read from the column %s",
                            layer->columns[column]);
        loader->told_wkt = true;
        loader->wkt_column = column;
        return true;
    }
    return trace == SIZE_MAX ||
           problems_error(loader->problems,
                          "has no geometry, but %s (\"%.30s\") shows that it is a polygon: export "
                          "the layer with its geometry, or name a column of WKT with --set "
                          "'WKT={column}'",
                          layer->columns[trace], row->values[trace]);
}

/* Notes each run of leading civic elements that a polygon has: {US}, {US, PA}, and so on. */
void missing_geometry_note_polygon(struct loader *loader, const struct values *values)
{
    struct buf place = {0};
    loader->has_polygons = true;
    for (int i = 0; i < CIVIC_KNOWN; i++) {
        const char *value = values->of[SIDE_BOTH][i];
        const char *key = value ? civic_normalise(&loader->scratch, value) : NULL;
        if (!key)
            continue;
        loader->polygon_elements |= CIVIC_BIT(i);
        buf_printf(&place, "%d=%s\n", i, key);
        if (!pair_map_get(&loader->places, buf_str(&place).data, ""))
            loader->arena.failed |= !pair_map_put(
                &loader->places, arena_str(&loader->arena, buf_str(&place)).data, "", loader);
    }
    buf_free(&place);
}

void missing_geometry_note_row(struct loader *loader, const struct civic_address *civic)
{
    struct missing_geometry *row =
        ARENA_PUSH(&loader->arena, loader->missing_geometry, loader->missing_geometry_count);
    if (row)
        *row = (struct missing_geometry){subject_copy(&loader->arena, &loader->problems->subject),
                                         *civic};
}

/* A column of the boundary that has NENA's name and not RFC 5139's; or NULL. */
static const struct binding *nena_column(const struct schema *schema,
                                         const struct civic_address *civic, bool by_spelling)
{
    for (size_t i = 0; i < schema->count; i++) {
        const struct binding *binding = &schema->bindings[i];
        int field = binding->meaning.field;
        if (field < CIVIC_KNOWN && !binding->setting && (civic->mask & CIVIC_BIT(field)) &&
            (binding->meaning.rank > 0 || (by_spelling && strcmp(binding->name, "Country") == 0)))
            return binding;
    }
    return NULL;
}

static bool takes_in_polygons(const struct loader *loader, const struct civic_address *civic)
{
    struct buf place = {0};
    for (size_t i = 0; i < civic->count; i++)
        buf_printf(&place, "%d=%s\n", civic->fields[i].element, civic->fields[i].key);
    bool found = pair_map_get(&loader->places, buf_str(&place).data, "") != NULL;
    buf_free(&place);
    return found;
}

static void judge(struct loader *loader, const struct civic_address *civic)
{
    bool spatial =
        !loader->layer->tabular || loader->has_polygons || schema_has(&loader->schema, FIELD_WKT);
    bool like_polygons = (civic->mask & ~loader->polygon_elements) == 0;
    bool state_wide = (civic->mask & ~(CIVIC_BIT(CIVIC_COUNTRY) | CIVIC_BIT(CIVIC_A1))) == 0;
    const struct binding *nena = nena_column(&loader->schema, civic, like_polygons);
    if (loader->has_polygons && takes_in_polygons(loader, civic)) {
        problems_error(loader->problems,
                       "has no geometry, and as a civic boundary it would take in polygons of the "
                       "same layer: if that is meant, put it in a file of its own");
    } else if (nena && spatial) {
        problems_error(loader->problems,
                       "has no geometry, and a polygon's %s is no civic boundary: restore the "
                       "polygon or, if a civic boundary is meant, name the column %s",
                       nena->name, field_name(nena->meaning.field));
    } else if (like_polygons) {
        problems_warning(loader->problems,
                         "has no geometry and becomes a civic boundary, though the "
                         "polygons fill the same columns: has it lost its own?");
    } else if (nena && state_wide && !loader->told_state_wide) {
        problems_warning(loader->problems,
                         "has no geometry, so it serves its whole %s: if that is meant, name the "
                         "column A1",
                         nena->name);
        loader->told_state_wide = true;
    }
}

void missing_geometry_judge(struct loader *loader)
{
    struct subject layer = loader->problems->subject;
    for (size_t i = 0; i < loader->missing_geometry_count; i++) {
        loader->problems->subject = loader->missing_geometry[i].origin;
        judge(loader, &loader->missing_geometry[i].civic);
    }
    loader->problems->subject = layer;
}
