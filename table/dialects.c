/*
 * The column names of public address collections. Names such as CITY, ID or Zip_Code are common
 * in other layers too, where they must not become part of a boundary, so each set counts only in
 * a layer that is recognisably of its kind.
 */
#include "fields.h"

struct alias {
    const char *name;
    int field;
};

static const struct alias OPEN_ADDRESSES[] = {
    {"NUMBER", CIVIC_HNO},
    {"STREET", CIVIC_RD},
    {"CITY", CIVIC_A3},
    {"DISTRICT", CIVIC_A2},
    {"REGION", CIVIC_A1},
    {"ID", FIELD_ID},
    {0},
};

/* The US National Address Database, where it departs from NENA: now, and in its first schema. */
static const struct alias NAD[] = {
    {"Zip_Code", CIVIC_PC},     {"Post_City", CIVIC_PCN},
    {"UUID", FIELD_ID},         {"StN_PreMod", CIVIC_PRM},
    {"StN_PreDir", CIVIC_PRD},  {"StN_PreTyp", CIVIC_STP},
    {"StN_PreSep", CIVIC_STPS}, {"StreetName", CIVIC_RD},
    {"StN_PosTyp", CIVIC_STS},  {"StN_PosDir", CIVIC_POD},
    {"StN_PosMod", CIVIC_POM},  {"GUID", FIELD_ID},
    {"Expired", FIELD_EXPIRE},  {0},
};

struct binder {
    struct schema *schema;
    struct arena *arena;
    const struct layer *layer;
    const struct setting *settings;
    size_t setting_count;
};

static size_t column_of(const struct layer *layer, const char *name)
{
    return field_find_column(layer->columns, layer->column_count, str_from(name));
}

static bool has_column(const struct layer *layer, const char *name)
{
    return column_of(layer, name) < layer->column_count;
}

static bool is_filled(const struct binder *binder, int field)
{
    for (size_t i = 0; i < binder->setting_count; i++)
        if (binder->settings[i].meaning.field == field)
            return true;
    return schema_has(binder->schema, field);
}

static void bind(const struct binder *binder, struct binding binding)
{
    struct binding *slot =
        ARENA_PUSH(binder->arena, binder->schema->bindings, binder->schema->count);
    if (slot)
        *slot = binding;
}

static void bind_aliases(const struct binder *binder, const struct alias *aliases)
{
    const struct layer *layer = binder->layer;
    for (const struct alias *alias = aliases; alias->name; alias++) {
        size_t column = column_of(layer, alias->name);
        if (column < layer->column_count && !is_filled(binder, alias->field) &&
            !settings_use_column(binder->settings, binder->setting_count, alias->name))
            bind(binder, (struct binding){{alias->field}, layer->columns[column], column});
    }
}

/* The parts of a name in NENA's street name alias table, in the order in which they are spoken. */
static const char *const NENA_ALIAS_PARTS[] = {"ASt_PreMod", "ASt_PreDir", "ASt_PreTyp",
                                               "ASt_PreSep", "ASt_Name",   "ASt_PosTyp",
                                               "ASt_PosDir", "ASt_PosMod"};

static bool bind_template(const struct binder *binder, const char *text)
{
    struct setting *setting = arena_alloc(binder->arena, sizeof(*setting));
    struct problems unheard = {0}; /* the columns are known to be there */
    return text && setting && setting_parse(binder->arena, text, setting, NULL) &&
           schema_set(binder->schema, binder->arena, binder->layer, setting, &unheard);
}

/* The table's own NGUID names the row; the road that gets the alias is in RCL_NGUID. */
static bool bind_nena_aliases(const struct binder *binder)
{
    struct buf name = {0};
    buf_puts(&name, "Alias=");
    for (size_t i = 0; i < ARRAY_LEN(NENA_ALIAS_PARTS); i++)
        if (has_column(binder->layer, NENA_ALIAS_PARTS[i]))
            buf_printf(&name, " {%s}", NENA_ALIAS_PARTS[i]);
    return bind_template(binder, buf_move(&name, binder->arena).data) &&
           bind_template(binder, "NGUID={RCL_NGUID}");
}

bool dialects_is_nena_alias_table(const struct layer *layer)
{
    return layer->shapes != SHAPE_LINES && has_column(layer, "ASt_Name") &&
           has_column(layer, "RCL_NGUID");
}

bool schema_add_dialects(struct schema *schema, struct arena *arena, const struct layer *layer,
                         const struct setting *settings, size_t setting_count)
{
    struct binder binder = {schema, arena, layer, settings, setting_count};
    if (dialects_is_nena_alias_table(layer))
        return bind_nena_aliases(&binder);
    if (schema_has(schema, FIELD_URN) || schema_has(schema, FIELD_URI) ||
        schema_has(schema, FIELD_SERVER) || layer->shapes == SHAPE_LINES)
        return true;
    if (is_filled(&binder, CIVIC_HNO)) {
        bind_aliases(&binder, NAD);
        /* The NAD has no column for the one country that it covers. */
        if (has_column(layer, "Zip_Code") && !is_filled(&binder, CIVIC_COUNTRY) &&
            (has_column(layer, "Plus_4") || has_column(layer, "Post_City")))
            bind(&binder, (struct binding){{CIVIC_COUNTRY}, "country", SIZE_MAX, .constant = "US"});
    } else if (has_column(layer, "NUMBER") && has_column(layer, "STREET") &&
               !is_filled(&binder, FIELD_URN) && (layer->chosen || has_column(layer, "HASH"))) {
        bind_aliases(&binder, OPEN_ADDRESSES);
    }
    return !arena->failed;
}

bool dialects_know(const char *name)
{
    const struct alias *const sets[] = {OPEN_ADDRESSES, NAD};
    for (size_t i = 0; i < ARRAY_LEN(sets); i++)
        for (const struct alias *alias = sets[i]; alias->name; alias++)
            if (alias->field < CIVIC_KNOWN &&
                field_names_equal(str_from(alias->name), str_from(name)))
                return true;
    return field_names_equal(STR("ASt_Name"), str_from(name));
}
