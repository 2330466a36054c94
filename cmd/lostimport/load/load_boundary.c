/* From a row to a mapping or a coverage region. */
#include "loader.h"

#include <strings.h>

enum { ID_MAX = 254 };

static bool starts_uri(const char *text)
{
    static const char *const schemes[] = {
        "sip:", "sips:", "tel:", "xmpp:", "http:", "https:", "im:", "urn:", "mailto:"};
    for (size_t i = 0; i < ARRAY_LEN(schemes); i++)
        if (strncasecmp(text, schemes[i], strlen(schemes[i])) == 0)
            return true;
    return false;
}

/* A URI may hold commas and semicolons, so they separate only before a space or another URI. */
static size_t uri_length(const char *text, size_t *gap)
{
    for (size_t len = 0;; len++) {
        *gap = strspn(text + len, " \t\r\n,;|");
        const char *next = text + len + *gap;
        bool spaced = strcspn(text + len, " \t\r\n") < *gap;
        if (!*next || (*gap > 0 && starts_uri(next)) ||
            (spaced && next[strcspn(next, ":@ ")] == ':'))
            return len;
    }
}

static bool add_uri(struct loader *loader, struct lost_mapping *mapping, struct str text)
{
    struct arena *arena = &loader->job->arena;
    const char *uri = arena_str(arena, text).data;
    struct error error;
    if (!lost_uri_check(uri, &error))
        return problems_add(loader->problems, SEVERITY_ERROR, "bad-uri", "ServiceURI: %s",
                            error.message);
    for (size_t i = 0; i < mapping->uri_count; i++) {
        if (strcmp(mapping->uris[i], uri) == 0)
            return true;
        if (strncasecmp(mapping->uris[i], uri, strcspn(uri, ":") + 1) == 0)
            return problems_add(loader->problems, SEVERITY_ERROR, "bad-uri",
                                "ServiceURI: %s and %s have one scheme, but a mapping has one "
                                "URI per scheme",
                                mapping->uris[i], uri);
    }
    const char **slot = ARENA_PUSH(arena, mapping->uris, mapping->uri_count);
    if (slot)
        *slot = uri;
    return slot != NULL;
}

static bool add_uris(struct loader *loader, struct lost_mapping *mapping, const char *text)
{
    bool ok = true;
    for (size_t len, gap; *text; text += len + gap) {
        len = uri_length(text, &gap);
        ok &= add_uri(loader, mapping, (struct str){text, len});
    }
    return ok;
}

static bool add_name(struct loader *loader, struct lost_mapping *mapping, const char *lang,
                     const char *text)
{
    struct arena *arena = &loader->job->arena;
    if (!lost_language_is_valid(lang))
        return problems_error(loader->problems, "DsplayLang: \"%s\" is not a language tag", lang);
    for (size_t i = 0; i < mapping->name_count; i++)
        if (strcasecmp(mapping->names[i].lang, lang) == 0 &&
            strcmp(mapping->names[i].text, text) == 0)
            return true;
    struct lost_display_name *name = ARENA_PUSH(arena, mapping->names, mapping->name_count);
    if (name)
        *name = (struct lost_display_name){arena_strdup(arena, lang), arena_strdup(arena, text)};
    return name && !arena->failed;
}

/* The plain columns come first, wherever they stand. */
static bool read_extras(struct loader *loader, const struct values *values,
                        struct lost_mapping *mapping)
{
    const char *lang = values->of[SIDE_BOTH][FIELD_LANGUAGE];
    if (!lang)
        lang = loader->options->language ? loader->options->language : "en";
    bool ok = true;
    size_t count = values->extra_count;
    for (size_t i = 0; i < 2 * count; i++) {
        const struct extra *extra = &values->extras[i < count ? i : i - count];
        const char *variant = extra->binding->meaning.variant;
        if ((*variant != '\0') != (i >= count))
            continue;
        if (extra->binding->meaning.field == FIELD_URI)
            ok &= add_uris(loader, mapping, extra->value);
        else
            ok &= add_name(loader, mapping, *variant ? variant : lang, extra->value);
    }
    return ok;
}

static bool read_target(struct loader *loader, const struct values *values,
                        struct lost_mapping *mapping)
{
    const char *server = values->of[SIDE_BOTH][FIELD_SERVER];
    struct error error;
    if (!read_extras(loader, values, mapping))
        return false;
    if (!server)
        return mapping->uri_count > 0 ||
               problems_add(loader->problems, SEVERITY_ERROR, "bad-uri",
                            "ServiceURI is empty, and there is no Server");
    if (mapping->uri_count > 0)
        return problems_error(loader->problems, "has both ServiceURI and Server, but is either a "
                                                "mapping or a coverage region");
    mapping->server = lost_parse_name(&loader->job->arena, server, &error);
    if (!mapping->server)
        return problems_error(loader->problems, "Server: %s", error.message);
    if (strcmp(mapping->server, loader->job->name) == 0)
        problems_notice(loader->problems, "names this server, so it will match no query here");
    return true;
}

static bool read_number(struct loader *loader, const char *text, struct lost_mapping *mapping)
{
    char *number = arena_strdup(&loader->job->arena, text);
    if (!number)
        return true;
    size_t len = 0;
    for (const char *c = number; *c; c++)
        if (c == number || (*c != '-' && *c != ' '))
            number[len++] = *c;
    number[len] = '\0';
    mapping->number = number;
    if (strcmp(number, "0") == 0)
        problems_warning(loader->problems, "ServiceNum is 0: has a spreadsheet dropped zeros?");
    return lost_number_is_valid(number) ||
           problems_error(loader->problems, "ServiceNum: \"%s\" may hold only digits, * and #",
                          text);
}

static bool read_attributes(struct loader *loader, const struct values *values,
                            struct lost_mapping *mapping)
{
    const char *const *of = values->of[SIDE_BOTH];
    struct error error;
    bool ok = true;
    if (of[FIELD_ID] && strlen(of[FIELD_ID]) > ID_MAX)
        ok = problems_error(loader->problems, "NGUID is longer than %d bytes", ID_MAX);
    mapping->source_id = arena_strdup(&loader->job->arena, of[FIELD_ID]);
    mapping->service =
        of[FIELD_URN] ? lost_parse_service(&loader->job->arena, of[FIELD_URN], &error) : NULL;
    if (!mapping->service)
        ok = problems_error(loader->problems, "ServiceURN: %s",
                            of[FIELD_URN] ? error.message : "is empty");
    ok &= read_target(loader, values, mapping);
    ok &= read_number(loader, of[FIELD_NUMBER], mapping);
    ok &= values_time(loader, values, FIELD_UPDATED, &mapping->last_updated);
    ok &= values_period(loader, values, &mapping->effective, &mapping->expires);
    return ok;
}

const struct geo_region *load_region(struct loader *loader, const struct shape *shape)
{
    struct problems *problems = loader->problems;
    struct geo_repair repair = {0};
    struct error error;
    const struct geo_region *region =
        geo_region_build(&loader->scratch, shape->rings, shape->count, &repair, &error);
    if (!region) {
        problems_add(problems, SEVERITY_ERROR, "invalid", "invalid polygon: %s", error.message);
        return NULL;
    }
    if (geo_region_is_empty(region)) {
        problems_add(problems, SEVERITY_WARNING, "invalid", "skipped: the polygon has no area");
        return NULL;
    }
    region = problems->subject.region = geo_region_copy(&loader->job->arena, region);
    if (repair.repaired && repair.safe)
        problems_add(problems, SEVERITY_WARNING, "repaired", "repaired the polygon: %s",
                     repair.reason);
    else if (repair.repaired)
        problems_add(problems, SEVERITY_ERROR, "invalid",
                     "invalid polygon, with no safe repair: %s", repair.reason);
    return region;
}

static bool read_civic(struct loader *loader, const struct values *values,
                       struct lost_boundary *boundary)
{
    struct arena *arena = &loader->job->arena;
    const char *elements[CIVIC_KNOWN];
    struct civic_address *civic = arena_alloc(arena, sizeof(*civic));
    struct error error;
    if (!civic || !values_elements(loader, values, SIDE_BOTH, elements))
        return false;
    for (int i = 0; i < CIVIC_KNOWN; i++)
        if (elements[i] && !civic_set(arena, civic, (enum civic_element)i, elements[i], &error))
            return problems_error(loader->problems, "%s: %s", field_name(i), error.message);
    if (civic->count == 0)
        return problems_error(loader->problems, "has no boundary: neither a geometry nor civic "
                                                "columns such as country and A1");
    *boundary = (struct lost_boundary){.civics = civic, .civic_count = 1};
    missing_geometry_note_row(loader, civic);
    return true;
}

void load_boundary(struct loader *loader, const struct values *values, bool has_shape)
{
    struct lost_mapping mapping = {.expires = LOST_NO_EXPIRATION};
    bool has_boundary = false;
    if (has_shape && values->shape.kind == SHAPE_POLYGONS) {
        mapping.boundary.region = load_region(loader, &values->shape);
        has_boundary = mapping.boundary.region != NULL;
        missing_geometry_note_polygon(loader, values);
    } else if (has_shape) {
        has_boundary = read_civic(loader, values, &mapping.boundary);
    }
    bool ok = true;
    if (loader->lacks_service)
        mapping.service = "urn:service:sos";
    else
        ok = read_attributes(loader, values, &mapping);
    /* A row with a bad URI still has a place on the map, which is no gap. */
    if (has_boundary && (ok || (job_is_check(loader->job) && mapping.service)) &&
        confine_mapping(loader, &mapping))
        dataset_add(loader->job, loader->dataset, &mapping);
}

void load_provisioned(struct loader *loader, const struct values *values)
{
    struct job *job = loader->job;
    const struct geo_region *region = load_region(loader, &values->shape);
    const struct geo_region **slot =
        region ? ARENA_PUSH(&job->arena, job->provisioned, job->provisioned_count) : NULL;
    if (slot)
        *slot = region;
}
