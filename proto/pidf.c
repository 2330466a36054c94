/* Choosing, among the locations of a PIDF-LO document, the one that says most. */
#include "message.h"
#include "proto/civic/internal.h"
#include "proto/gml/gml.h"

#include <math.h>

/*
 * The grades are coarse, so that the order of RFC 5491 still decides between two good locations.
 * One that cannot be read outranks a mere county: its error is of more use than a distant centre.
 */
enum grade { SPOT, DISTRICT, TOWN, UNREADABLE, WIDE_AREA, COUNTY, STATE, COUNTRY, NO_LOCATION };

static const double SPOT_METRES = 2000, DISTRICT_METRES = 50000, METRES_PER_DEGREE = 111320;

static enum grade grade_of_civic(const struct civic_address *civic)
{
    enum grade best = COUNTRY;
    for (size_t i = 0; i < civic->count; i++) {
        enum civic_element element = civic->fields[i].element;
        enum grade grade = COUNTRY;
        if (element == CIVIC_A1 || element == CIVIC_A2)
            grade = element == CIVIC_A1 ? STATE : COUNTY;
        else if (element == CIVIC_RD || element == CIVIC_A6 || element == CIVIC_LMK)
            grade = SPOT;
        else if ((element >= CIVIC_A3 && element <= CIVIC_A5) || element == CIVIC_PC ||
                 element == CIVIC_PCN)
            grade = TOWN;
        if (*civic->fields[i].key && grade < best)
            best = grade;
    }
    return best;
}

static enum grade grade_of_shape(const struct geo_shape *shape)
{
    struct geo_box box;
    double radius = shape->radius;
    if (shape->kind == GEO_POLYGON)
        radius =
            geo_shape_box(shape, &box)
                ? fmax(box.north - box.south, (box.east - box.west) * cos(box.south * M_PI / 180)) *
                      METRES_PER_DEGREE / 2
                : DISTRICT_METRES;
    return radius <= SPOT_METRES ? SPOT : radius <= DISTRICT_METRES ? DISTRICT : WIDE_AREA;
}

struct choice {
    struct arena *arena;
    const struct lost_limits *limits;
    enum grade grade;
    struct lost_location *location;
    struct error *error;
};

static void consider(struct choice *choice, const struct xml_node *node)
{
    if (choice->grade == SPOT)
        return;
    if (!gml_is_shape(node) && !civic_is_address(node)) {
        for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
            consider(choice, child);
        return;
    }
    struct error error = {0};
    struct reader reader = {choice->arena, &error};
    struct lost_location location = {0};
    bool read = reader_finish(
        &reader, lost_read_content(&reader, node, choice->limits->vertices, &location));
    enum grade grade = !read               ? UNREADABLE
                       : location.is_civic ? grade_of_civic(&location.civic)
                                           : grade_of_shape(&location.shape);
    if (grade >= choice->grade)
        return;
    choice->grade = grade;
    *choice->location = location;
    if (!read)
        error_set_code(choice->error, error.code, "%s", error.message);
}

bool lost_read_pidf(struct arena *arena, const struct xml_node *root,
                    const struct lost_limits *limits, struct lost_location *location,
                    struct error *error)
{
    /* RFC 5491 section 3, rule 8. */
    static const char *const holders[] = {"device", "tuple", "person"};
    struct choice choice = {arena, limits, NO_LOCATION, location, error};
    *location = (struct lost_location){0};
    for (size_t i = 0; i < ARRAY_LEN(holders); i++)
        for (const struct xml_node *child = xml_first(root); child; child = xml_next(child))
            if (xml_is(child, NULL, holders[i]))
                consider(&choice, child);
    if (choice.grade == NO_LOCATION)
        consider(&choice, root);
    if (choice.grade == NO_LOCATION)
        return error_set_code(error, LOST_PROFILE_UNRECOGNIZED,
                              "the document holds neither a shape nor a civic address");
    return choice.grade != UNREADABLE;
}
