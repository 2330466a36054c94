/* The names of NENA's GIS model (versions 2 and 3) and of RFC 5139, bound to a layer's columns. */
#include "fields.h"

#include <lostd/lost.h>

#include <ctype.h>
#include <stdio.h>
#include <strings.h>

/* Civic elements also go by their own names, which rank first. */
static const char *const NAMES[FIELDS][7] = {
    [CIVIC_A1] = {"State"},
    [CIVIC_A2] = {"County"},
    [CIVIC_A3] = {"Inc_Muni"},
    [CIVIC_A4] = {"Uninc_Comm", "UnincCom"},
    [CIVIC_A5] = {"Nbrhd_Comm", "NbrhdCom"},
    [CIVIC_PRM] = {"St_PreMod"},
    [CIVIC_PRD] = {"St_PreDir"},
    [CIVIC_STP] = {"St_PreTyp"},
    [CIVIC_STPS] = {"St_PreSep"},
    [CIVIC_RD] = {"St_Name"},
    [CIVIC_STS] = {"St_PosTyp"},
    [CIVIC_POD] = {"St_PosDir"},
    [CIVIC_POM] = {"St_PosMod"},
    [CIVIC_HNP] = {"AddNum_Pre", "AdNumPre"},
    [CIVIC_HNO] = {"Add_Number"},
    [CIVIC_HNS] = {"AddNum_Suf"},
    [CIVIC_PCN] = {"Post_Comm"},
    [CIVIC_PC] = {"Post_Code"},
    [CIVIC_LMK] = {"LandmkName"},
    [CIVIC_BLD] = {"Structure", "Building"},
    [CIVIC_FLR] = {"Floor"},
    [CIVIC_UNIT_PRETYPE] = {"UnitPreTyp"},
    [CIVIC_LOC] = {"Addtl_Loc"},
    [CIVIC_PLC] = {"Place_Type"},
    [CIVIC_MP] = {"DistMarker", "Mile_Post"},
    [FIELD_URN] = {"ServiceURN"},
    [FIELD_URI] = {"ServiceURI"},
    [FIELD_SERVER] = {"Server"},
    [FIELD_NUMBER] = {"ServiceNum", "ServiceNumber"},
    [FIELD_NAME] = {"DsplayName", "DisplayName"},
    [FIELD_LANGUAGE] = {"DsplayLang"},
    [FIELD_ID] = {"NGUID", "ES_NGUID", "Site_NGUID", "RCL_NGUID"},
    [FIELD_UPDATED] = {"DateUpdate", "DateUpdated"},
    [FIELD_EFFECTIVE] = {"Effective", "EffectiveDate"},
    [FIELD_EXPIRE] = {"Expire", "Expires", "ExpirationDate"},
    [FIELD_ALIAS] = {"Alias"},
    [FIELD_COMPLETE] = {"CompletePlace"},
    [FIELD_WHOLE_NUMBER] = {"AddNum_Cmp"},
    [FIELD_SITE] = {"Site"},
    [FIELD_TRAVEL] = {"Dir_Travel"},
    [FIELD_DATA_URI] = {"AddDataURI"},
    [FIELD_LONGITUDE] = {"Longitude", "Long", "Lon", "Lng", "X", "Easting"},
    [FIELD_LATITUDE] = {"Latitude", "Lat", "Y", "Northing"},
    [FIELD_WKT] = {"WKT", "geometry", "geom", "the_geom", "wkt_geom"},
    [FIELD_FROM] = {"FromAddr"},
    [FIELD_TO] = {"ToAddr"},
    [FIELD_PARITY] = {"Parity"},
    [FIELD_VALID] = {"Valid"},
};

const char *field_name(int field)
{
    return field < CIVIC_KNOWN ? civic_element_name((enum civic_element)field) : NAMES[field][0];
}

static size_t skip_filler(struct str text, size_t at)
{
    while (at < text.len && !isalnum((unsigned char)text.data[at])) {
        struct str rest = {text.data + at, text.len - at};
        if (strchr(" \t\r\n_-:@", rest.data[0]))
            at++;
        else if (rest.len >= 2 && memcmp(rest.data, "\xC2\xA0", 2) == 0)
            at += 2;
        else if (rest.len >= 3 && memcmp(rest.data, "\xEF\xBB\xBF", 3) == 0)
            at += 3;
        else
            break;
    }
    return at;
}

/* Whether `name` begins with `start`; if so, `rest` is what follows. */
static bool begins_with(struct str name, struct str start, struct str *rest)
{
    size_t at = skip_filler(name, 0);
    for (size_t i = skip_filler(start, 0); i < start.len; i = skip_filler(start, i + 1)) {
        if (at >= name.len || !name.data ||
            tolower((unsigned char)name.data[at]) != tolower((unsigned char)start.data[i]))
            return false;
        at = skip_filler(name, at + 1);
    }
    *rest = str_trim((struct str){name.data + at, name.len - at});
    return true;
}

bool field_names_equal(struct str a, struct str b)
{
    struct str rest;
    return begins_with(a, b, &rest) && rest.len == 0;
}

bool field_is_language(const char *tag)
{
    size_t len = strcspn(tag, "-");
    return len >= 2 && len <= 3 && lost_language_is_valid(tag);
}

bool field_has_sides(int field)
{
    return field <= CIVIC_A5 || field == CIVIC_HNP || field == CIVIC_PCN || field == CIVIC_PC ||
           field == CIVIC_ADDCODE || field >= FIELD_FROM;
}

/* What may follow a field's name: _L or _R, the number of a URI, or the language of a name. */
static bool take_suffix(struct str rest, struct meaning *meaning)
{
    int field = meaning->field;
    if (rest.len == 0)
        return field < FIELD_FROM;
    if (rest.len >= sizeof(meaning->variant))
        return false;
    if (field == FIELD_URI || field == FIELD_NAME) {
        for (size_t i = 0; i < rest.len; i++)
            meaning->variant[i] = (char)(rest.data[i] == '_' ? '-' : rest.data[i]);
        return field == FIELD_NAME ? field_is_language(meaning->variant)
                                   : strspn(meaning->variant, "0123456789") == rest.len;
    }
    meaning->side = tolower((unsigned char)rest.data[0]) == 'l' ? SIDE_LEFT : SIDE_RIGHT;
    return field_has_sides(field) && rest.len == 1 && strchr("lLrR", rest.data[0]);
}

bool field_named(const char *name, struct meaning *meaning)
{
    struct str text = str_from(name), rest;
    /* Every cell above the header is tried against every name, and most differ at once. */
    int first = tolower((unsigned char)name[skip_filler(text, 0)]);
    for (int field = 0; field < FIELDS && isalpha(first); field++) {
        const char *known = field_name(field);
        for (unsigned rank = 0; known; known = NAMES[field][rank++]) {
            if (tolower((unsigned char)known[0]) != first ||
                !begins_with(text, str_from(known), &rest))
                continue;
            *meaning = (struct meaning){field, .rank = rank};
            if (take_suffix(rest, meaning))
                return true;
        }
    }
    return false;
}

bool setting_parse(struct arena *arena, const char *text, struct setting *setting,
                   struct error *error)
{
    const char *at = strchr(text, '=');
    if (!at)
        return error_set(error, "write FIELD=TEMPLATE, as in 'ServiceURI=sip:psap@{id}.example'");
    *setting = (struct setting){.text = text};
    const char *name = arena_str(arena, (struct str){text, (size_t)(at - text)}).data;
    if (!field_named(name, &setting->meaning))
        return error_set(error, "%s is not a field; lostimport(8) lists them", name);
    for (at++; *at;) {
        struct piece *piece = ARENA_PUSH(arena, setting->pieces, setting->piece_count);
        if (!piece)
            return error_set(error, "out of memory");
        size_t len = strcspn(at + 1, "{}");
        if (*at != '{' && *at != '}') {
            piece->text = (struct str){at, len + 1};
            at += len + 1;
        } else if (at[1] == at[0]) {
            piece->text = (struct str){at, 1};
            at += 2;
        } else if (*at == '{' && len > 0 && at[len + 1] == '}') {
            *piece = (struct piece){{at + 1, len}, true};
            at += len + 2;
        } else {
            return error_set(error, "a brace without its partner; write {{ or }} for a plain one");
        }
    }
    return true;
}

static bool same_target(const struct meaning *a, const struct meaning *b)
{
    return a->field == b->field && a->side == b->side && strcasecmp(a->variant, b->variant) == 0;
}

bool settings_fill(const struct setting *settings, size_t count, const struct meaning *meaning)
{
    for (size_t i = 0; i < count; i++)
        if (same_target(&settings[i].meaning, meaning))
            return true;
    return false;
}

bool settings_use_column(const struct setting *settings, size_t count, const char *column)
{
    for (size_t i = 0; i < count; i++)
        for (size_t k = 0; k < settings[i].piece_count; k++)
            if (settings[i].pieces[k].is_column &&
                field_names_equal(str_from(column), settings[i].pieces[k].text))
                return true;
    return false;
}

const char *columns_text(struct arena *arena, const char *const *columns, size_t count)
{
    struct buf list = {0};
    for (size_t i = 0; i < count; i++)
        if (*columns[i])
            buf_printf(&list, "%s%s", list.len > 0 ? ", " : "", columns[i]);
    return buf_move(&list, arena).data;
}

static void unbind(struct schema *schema, const struct meaning *meaning, unsigned from_rank)
{
    size_t kept = 0;
    for (size_t i = 0; i < schema->count; i++) {
        const struct meaning *other = &schema->bindings[i].meaning;
        if (!same_target(other, meaning) || other->rank < from_rank)
            schema->bindings[kept++] = schema->bindings[i];
    }
    schema->count = kept;
}

bool schema_init(struct schema *schema, struct arena *arena, const struct layer *layer)
{
    *schema = (struct schema){0};
    for (size_t i = 0; i < layer->column_count; i++) {
        struct meaning meaning;
        if (!field_named(layer->columns[i], &meaning))
            continue;
        if (!layer->tabular && meaning.field >= FIELD_LONGITUDE && meaning.field <= FIELD_WKT)
            continue;
        struct binding *binding = ARENA_PUSH(arena, schema->bindings, schema->count);
        if (!binding)
            return false;
        *binding = (struct binding){meaning, layer->columns[i], i};
    }
    for (size_t i = 0; i < schema->count;) {
        struct meaning meaning = schema->bindings[i].meaning;
        size_t before = schema->count;
        unbind(schema, &meaning, meaning.rank + 1);
        i = schema->count == before ? i + 1 : 0;
    }
    return true;
}

size_t field_find_column(const char *const *columns, size_t count, struct str name)
{
    for (size_t i = 0; i < count; i++)
        if (str_equal(str_from(columns[i]), name))
            return i;
    size_t i = 0;
    while (i < count && !field_names_equal(str_from(columns[i]), name))
        i++;
    return i;
}

bool schema_set(struct schema *schema, struct arena *arena, const struct layer *layer,
                const struct setting *setting, struct problems *problems)
{
    unbind(schema, &setting->meaning, 0);
    size_t *columns = arena_array(arena, setting->piece_count, sizeof(*columns));
    struct binding *binding = columns ? ARENA_PUSH(arena, schema->bindings, schema->count) : NULL;
    if (!binding)
        return problems_error(problems, "out of memory");
    *binding = (struct binding){setting->meaning, field_name(setting->meaning.field), SIZE_MAX,
                                setting, columns};
    bool ok = true;
    for (size_t i = 0; i < setting->piece_count; i++) {
        const struct piece *piece = &setting->pieces[i];
        columns[i] = piece->is_column
                         ? field_find_column(layer->columns, layer->column_count, piece->text)
                         : SIZE_MAX;
        if (columns[i] == layer->column_count)
            ok = problems_error(problems, "--set %s: there is no column %.*s, only %s%s",
                                setting->text, (int)piece->text.len, piece->text.data,
                                columns_text(arena, layer->columns, layer->column_count),
                                layer->chosen ? "" : " (choose layers with --layer)");
    }
    return ok;
}

bool schema_has(const struct schema *schema, int field)
{
    for (size_t i = 0; i < schema->count; i++)
        if (schema->bindings[i].meaning.field == field)
            return true;
    return false;
}

bool schema_uses_column(const struct schema *schema, size_t column)
{
    for (size_t i = 0; i < schema->count; i++) {
        const struct binding *binding = &schema->bindings[i];
        if (binding->column == column)
            return true;
        for (size_t k = 0; binding->setting && k < binding->setting->piece_count; k++)
            if (binding->columns[k] == column)
                return true;
    }
    return false;
}

size_t schema_rate_header(const struct setting *settings, size_t setting_count,
                          const char *const *cells, size_t count)
{
    size_t rating = 0;
    for (size_t i = 0; i < count; i++) {
        struct meaning meaning;
        rating += field_named(cells[i], &meaning) || dialects_know(cells[i]) ||
                  settings_use_column(settings, setting_count, cells[i]);
    }
    return rating >= 2 || setting_count > 0 ? rating : 0;
}
