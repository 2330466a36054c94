/* From a row to an address point, or to the sides of a road. */
#include "loader.h"

#include <math.h>
#include <stdlib.h>
#include <strings.h>

static bool read_common(struct loader *loader, const struct values *values, enum side side,
                        struct address *address)
{
    const char *id = values->of[SIDE_BOTH][FIELD_ID];
    address->id = id ? id : "";
    if (!values_elements(loader, values, side, address->values))
        return false;
    for (int i = CIVIC_A1; i <= CIVIC_A5; i++)
        if (address->values[i])
            return true;
    return address->values[CIVIC_PC] || address->values[CIVIC_PCN] ||
           problems_error(loader->problems,
                          "names no place or postcode, so it would match the same "
                          "street in any town: fill A3 or another, with --set");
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
        dataset_add_address(loader->job, loader->dataset, &address);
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
            dataset_add_address(loader->job, loader->dataset, &address);
    }
    loader->unnamed_roads += !used;
}
