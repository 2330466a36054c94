/* Ranking the locations of a PIDF-LO document by how much they say. */
#include "proto/civic/internal.h"
#include "proto/gml/gml.h"
#include "proto/message.h"

#include <lostd/lost_call.h>

#include <math.h>

static const double SPOT_METRES = 2000, DISTRICT_METRES = 50000, METRES_PER_DEGREE = 111320;

static enum lost_grade grade_of_civic(const struct civic_address *civic)
{
    enum lost_grade best = LOST_GRADE_COUNTRY;
    for (size_t i = 0; i < civic->count; i++) {
        enum civic_element element = civic->fields[i].element;
        enum lost_grade grade = LOST_GRADE_COUNTRY;
        if (element == CIVIC_A1 || element == CIVIC_A2)
            grade = element == CIVIC_A1 ? LOST_GRADE_STATE : LOST_GRADE_COUNTY;
        else if (element == CIVIC_RD || element == CIVIC_A6 || element == CIVIC_LMK)
            grade = LOST_GRADE_SPOT;
        else if ((element >= CIVIC_A3 && element <= CIVIC_A5) || element == CIVIC_PC ||
                 element == CIVIC_PCN)
            grade = LOST_GRADE_TOWN;
        if (*civic->fields[i].key && grade < best)
            best = grade;
    }
    return best;
}

static enum lost_grade grade_of_shape(const struct geo_shape *shape)
{
    struct geo_box box;
    double radius = shape->radius;
    if (shape->kind == GEO_POLYGON)
        radius =
            geo_shape_box(shape, &box)
                ? fmax(box.north - box.south, (box.east - box.west) * cos(box.south * M_PI / 180)) *
                      METRES_PER_DEGREE / 2
                : DISTRICT_METRES;
    return radius <= SPOT_METRES       ? LOST_GRADE_SPOT
           : radius <= DISTRICT_METRES ? LOST_GRADE_DISTRICT
                                       : LOST_GRADE_WIDE_AREA;
}

static enum lost_grade grade_of(const struct lost_location *location)
{
    return location->is_civic ? grade_of_civic(&location->civic) : grade_of_shape(&location->shape);
}

static void insert(struct lost_call *call, const struct lost_graded *graded)
{
    size_t place = call->count;
    while (place > 0 && call->locations[place - 1]->grade > graded->grade)
        place--;
    struct lost_graded *copy =
        place < LOST_CALL_LOCATIONS ? ARENA_COPY_ARRAY(call->arena, graded, 1) : NULL;
    if (!copy)
        return;
    call->count += call->count < LOST_CALL_LOCATIONS;
    for (size_t i = call->count - 1; i > place; i--)
        call->locations[i] = call->locations[i - 1];
    call->locations[place] = copy;
}

void lost_call_add_location(struct lost_call *call, const struct lost_location *location)
{
    insert(call, &(struct lost_graded){*location, grade_of(location)});
}

/* Returns how many locations the node holds. */
static size_t consider(struct lost_call *call, const struct xml_node *node, bool by_reference)
{
    if (!gml_is_shape(node) && !civic_is_address(node)) {
        size_t count = 0;
        for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
            count += consider(call, child, by_reference);
        return count;
    }
    struct error error;
    error.code = 0;
    struct reader reader = {call->arena, &error};
    struct lost_graded graded = {.grade = LOST_GRADE_UNREADABLE, .by_reference = by_reference};
    if (reader_finish(&reader,
                      lost_read_content(&reader, node, call->limits->vertices, &graded.location)))
        graded.grade = grade_of(&graded.location);
    else
        graded.fault = (struct lost_exception){(enum lost_code)error.code,
                                               .message = arena_strdup(call->arena, error.message)};
    insert(call, &graded);
    return 1;
}

void lost_call_add_root(struct lost_call *call, const struct xml_node *root, bool by_reference)
{
    /* RFC 5491 section 3, rule 8. */
    static const char *const holders[] = {"device", "tuple", "person"};
    const struct xml_node *in_response = xml_child(root, NULL, "presence");
    size_t count = 0;
    root = in_response ? in_response : root;
    for (size_t i = 0; i < ARRAY_LEN(holders); i++)
        for (const struct xml_node *child = xml_first(root); child; child = xml_next(child))
            if (xml_is(child, NULL, holders[i]))
                count += consider(call, child, by_reference);
    if (count == 0)
        consider(call, root, by_reference);
}

bool lost_read_pidf(struct arena *arena, const struct xml_node *root,
                    const struct lost_limits *limits, struct lost_location *location,
                    struct error *error)
{
    struct lost_call call = {.arena = arena, .limits = limits};
    lost_call_add_root(&call, root, false);
    *location = call.count > 0 ? call.locations[0]->location : (struct lost_location){0};
    if (call.count == 0)
        return error_set_code(error, LOST_PROFILE_UNRECOGNIZED,
                              "the document holds neither a shape nor a civic address");
    const struct lost_exception *fault = &call.locations[0]->fault;
    return call.locations[0]->grade != LOST_GRADE_UNREADABLE ||
           error_set_code(error, (int)fault->code, "%s",
                          fault->message ? fault->message : "out of memory");
}
