/* From a row to an address point, or to the sides of a road. */
#include "loader.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <strings.h>

void load_skip_address(struct loader *loader, const char *why)
{
    loader->skipped++;
    problems_add(loader->problems, SEVERITY_WARNING, "skipped", "skipped: %s", why);
}

void load_judge_skipped(struct loader *loader)
{
    uint64_t rows = loader->addresses + loader->skipped, few = rows < 100 ? rows / 10 : 10;
    if (loader->skipped > few && loader->skipped > rows / 50)
        problems_error(loader->problems,
                       "%" PRIu64 " of its %" PRIu64
                       " addresses would be skipped, which is too many: mend them, or leave them "
                       "out with --where",
                       loader->skipped, rows);
}

static bool read_common(struct loader *loader, const struct values *values, enum side side,
                        struct address *address)
{
    /* NENA's fields for which RFC 5139 has no element of their own. */
    static const int fallbacks[][2] = {
        {CIVIC_HNO, FIELD_WHOLE_NUMBER}, {CIVIC_LMK, FIELD_SITE}, {CIVIC_POM, FIELD_TRAVEL}};
    const char *const *of = values->of[SIDE_BOTH];
    address->id = of[FIELD_ID] ? of[FIELD_ID] : "";
    if (!values_elements(loader, values, side, address->values))
        return false;
    if (!address->values[CIVIC_HNO] && of[FIELD_WHOLE_NUMBER])
        address->values[CIVIC_HNP] = address->values[CIVIC_HNS] = NULL;
    for (size_t i = 0; i < ARRAY_LEN(fallbacks); i++)
        if (!address->values[fallbacks[i][0]])
            address->values[fallbacks[i][0]] = of[fallbacks[i][1]];
    if (!address->values[CIVIC_COUNTRY] && !loader->told_country)
        problems_warning(loader->problems, "names no country, as later rows may, and so will match "
                                           "callers in any: fill it, as with --set country=US");
    loader->told_country |= !address->values[CIVIC_COUNTRY];
    bool has_place = address->values[CIVIC_PC] || address->values[CIVIC_PCN];
    for (int i = CIVIC_A1; i <= CIVIC_A5; i++)
        has_place |= address->values[i] != NULL;
    if (!has_place)
        load_skip_address(loader, "names no place or postcode, so it would match the same street "
                                  "in any town: fill A3 or another, with --set");
    return has_place;
}

static void add(struct loader *loader, const struct address *address)
{
    if (!confine_address(loader, address->values, address->points, address->point_count))
        return;
    loader->addresses++;
    load_vouch(loader, address);
    dataset_add_address(loader->job, loader->dataset, address);
}

static void add_data_uri(struct loader *loader, const struct address *address, const char *uri)
{
    const uint64_t elements =
        CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_HNS) | CIVIC_RANGE(CIVIC_BLD, CIVIC_SEAT);
    struct arena *arena = &loader->job->arena;
    struct civic_address *civic = arena_alloc(arena, sizeof(*civic));
    const char **uris = arena_alloc(arena, sizeof(*uris));
    struct error error;
    if (!lost_uri_check(uri, &error)) {
        problems_warning(loader->problems, "AddDataURI is not used: %s", error.message);
        return;
    }
    for (enum civic_element i = 0; civic && i < CIVIC_KNOWN; i++)
        if (address->values[i] && ((elements & CIVIC_BIT(i)) || !address->values[CIVIC_HNO]))
            civic_set(arena, civic, i, address->values[i], NULL);
    if (civic && uris && (*uris = arena_strdup(arena, uri)))
        dataset_add(loader->job, loader->dataset,
                    &(struct lost_mapping){.service = ADDITIONAL_DATA,
                                           .uris = uris,
                                           .uri_count = 1,
                                           .boundary = {NULL, civic, 1},
                                           .effective = address->effective,
                                           .expires = address->expires});
}

static bool read_position(struct loader *loader, const struct shape *shape, struct geo_point *point)
{
    if (shape->kind == SHAPE_POINT) {
        *point = shape->rings[0].points[0];
        return shape->count == 1 ||
               problems_error(loader->problems, "has %zu points, but an address has one",
                              shape->count);
    }
    struct error error;
    const struct geo_region *region =
        geo_region_build(&loader->scratch, shape->rings, shape->count, NULL, &error);
    if (!region)
        return problems_error(loader->problems, "invalid polygon: %s", error.message);
    return (!geo_region_is_empty(region) && geo_region_interior_point(region, point)) ||
           problems_error(loader->problems, "the polygon has no area");
}

void load_point(struct loader *loader, const struct values *values)
{
    struct geo_point point;
    struct address address = {ADDRESS_POINT, .points = &point, .point_count = 1, .validates = true};
    bool ok = read_common(loader, values, SIDE_BOTH, &address);
    ok &= values_period(loader, values, &address.effective, &address.expires);
    ok &= read_position(loader, &values->shape, &point);
    if (ok)
        add(loader, &address);
    if (ok && values->of[SIDE_BOTH][FIELD_DATA_URI])
        add_data_uri(loader, &address, values->of[SIDE_BOTH][FIELD_DATA_URI]);
}

static const char *suffix(enum side side)
{
    return side == SIDE_LEFT ? "_L" : "_R";
}

static bool read_end(struct loader *loader, const struct values *values, enum side side, int field,
                     uint32_t *number)
{
    const char *text = values->of[side][field];
    const char *whole = text ? text : "0";
    size_t digits = strspn(whole, "0123456789");
    *number = (uint32_t)strtoul(whole, NULL, 10);
    return (digits <= 9 && whole[digits] == '\0') ||
           problems_error(loader->problems, "%s%s: \"%s\" is not a whole number", field_name(field),
                          suffix(side), text);
}

/* Finds the text, or its initial, among `words`. */
static bool read_word(const char *text, const char *const *words, int count, int *index)
{
    for (*index = 0; *index < count; (*index)++)
        if (strncasecmp(text, words[*index], text[1] ? SIZE_MAX : 1) == 0)
            return true;
    return false;
}

static bool read_range(struct loader *loader, const struct values *values, enum side side,
                       struct address *address)
{
    static const char *const parities[] = {"Zero", "Odd", "Even", "Both"};
    static const char *const answers[] = {"No", "Yes", "false", "true", "0", "1"};
    const char *const *of = values->of[side];
    bool ok = read_end(loader, values, side, FIELD_FROM, &address->from);
    ok &= read_end(loader, values, side, FIELD_TO, &address->to);
    if (ok && !of[FIELD_FROM] != !of[FIELD_TO] && (address->from || address->to))
        ok = problems_error(loader->problems, "only one of FromAddr%s and ToAddr%s has a value",
                            suffix(side), suffix(side));
    int parity = address->from % 2 ? ADDRESS_ODD : ADDRESS_EVEN, valid = 1;
    if (address->from % 2 != address->to % 2)
        parity = ADDRESS_BOTH;
    if (of[FIELD_PARITY] && !read_word(of[FIELD_PARITY], parities, ARRAY_LEN(parities), &parity))
        ok = problems_error(loader->problems, "Parity%s: \"%s\" is not O, E, B or Z", suffix(side),
                            of[FIELD_PARITY]);
    if (of[FIELD_VALID] && !read_word(of[FIELD_VALID], answers, ARRAY_LEN(answers), &valid))
        ok = problems_error(loader->problems, "Valid%s: \"%s\" is not Y or N", suffix(side),
                            of[FIELD_VALID]);
    address->parity = address->from || address->to ? (enum address_parity)parity : ADDRESS_NEITHER;
    address->validates = valid % 2 == 1;
    return ok;
}

static bool join_parts(struct loader *loader, const struct shape *shape, struct address *address)
{
    size_t count = 0;
    for (size_t i = 0; i < shape->count; i++)
        count += shape->rings[i].count + 1;
    struct geo_point *points = arena_array(&loader->scratch, count, sizeof(*points));
    address->points = points;
    address->point_count = count - 1;
    for (size_t i = 0; points && i < shape->count; i++) {
        memcpy(points, shape->rings[i].points, shape->rings[i].count * sizeof(*points));
        points += shape->rings[i].count;
        *points++ = (struct geo_point){NAN, NAN};
    }
    return points != NULL;
}

static bool is_described(const struct values *values, enum side side)
{
    for (int field = 0; field < FIELDS; field++)
        if (values->of[side][field])
            return true;
    return false;
}

static bool names_place(const struct values *values, enum side side)
{
    for (int i = CIVIC_A1; i <= CIVIC_A5; i++)
        if (values->of[side][i] || values->of[SIDE_BOTH][i])
            return true;
    return false;
}

void load_road(struct loader *loader, const struct values *values)
{
    struct address road = {0};
    if (!values_period(loader, values, &road.effective, &road.expires) ||
        !join_parts(loader, &values->shape, &road))
        return;
    bool used = false, any = is_described(values, SIDE_LEFT) || is_described(values, SIDE_RIGHT);
    for (enum side side = SIDE_LEFT; side <= SIDE_RIGHT; side++) {
        struct address address = road;
        address.kind = side == SIDE_LEFT ? ADDRESS_LEFT : ADDRESS_RIGHT;
        if ((any && !is_described(values, side)) || !read_range(loader, values, side, &address))
            continue;
        /* A side without numbers still tells that the street exists in its place. */
        if (address.parity == ADDRESS_NEITHER &&
            (!values->of[SIDE_BOTH][CIVIC_RD] || !names_place(values, side)))
            continue;
        used = true;
        if (read_common(loader, values, side, &address))
            add(loader, &address);
    }
    loader->unnamed_roads += !used;
}
