/* Every spelling of a location, shown as the text that lostdig takes. */
#include "fixture.h"

#define POINT(srs, pos) "<g:Point srsName='" srs "'><g:pos>" pos "</g:pos></g:Point>"
#define AT(pos) POINT("epsg:4326", pos)
#define POS "<g:pos>48 16</g:pos>"
#define MEASURE(name, unit, value)                                                                 \
    "<g:" name " uom='urn:ogc:def:uom:EPSG::" unit "'>" value "</g:" name ">"
#define AXES(major, minor)                                                                         \
    MEASURE("semiMajorAxis", "9001", major) MEASURE("semiMinorAxis", "9001", minor)

static bool read_shape(const char *xml, struct lost_location *location)
{
    const char *text = arena_printf(&arena, "<location" NAMESPACES ">%s</location>", xml);
    return lost_read_pidf(&arena, parse(text), &limits, location, &error);
}

static const char *text_of(const struct lost_location *location)
{
    lost_write_location_text(&out, location);
    return written();
}

static const char *const spellings[][2] = {
    {POINT("urn:ogc:def:crs:EPSG::4326", "\n 48.2  16.37 "), "48.2,16.37"},
    {POINT("urn:ogc:def::crs:EPSG::4326", "48.2, -16.37"), "48.2,-16.37"},
    {POINT("urn:ogc:def:crs:EPSG:4326", "48,16"), "48,16"},
    {POINT("urn:ogc:def:crs:EPSG:6.6:4326", "+4.82e1 16"), "48.2,16"},
    {POINT("urn:ogc:def:crs:EPSG::4979", "48.2 16.37 171.5"), "48.2,16.37"},
    {"<Point xmlns='urn:opengis:specification:gml:schema-xsd:feature:v3.0'>"
     "<coordinates>37:46:30N 122:22:30W</coordinates></Point>",
     "37.775,-122.375"},
    {"<g:location>" AT("16:30E 48.5S") "</g:location>", "-48.5,16.5"},
    {"<g:Circle>" POS MEASURE("radius", "9001", " 850.5 ") "</g:Circle>", "circle:48,16,850.5"},
    {"<g:Sphere>" POS MEASURE("radius", "9036", "2") "</g:Sphere>", "circle:48,16,2000"},
    {"<g:Ellipse>" POS AXES("90", "20")
         MEASURE("orientation", "9101", "3.141592653589793") "</g:Ellipse>",
     "ellipse:48,16,90,20,180"},
    {"<g:Ellipsoid>" POS AXES("20", "90") MEASURE("verticalAxis", "9001", "5")
         MEASURE("orientation", "9002", "40") "</g:Ellipsoid>",
     "ellipse:48,16,90,20,130"},
    {"<g:ArcBand>" POS MEASURE("innerRadius", "9001", "1") MEASURE("outerRadius", "9001", "2")
         MEASURE("startAngle", "9102", "-10") MEASURE("openingAngle", "9102", "4") "</g:ArcBand>",
     "arcband:48,16,1,2,350,4"},
    {POLYGON("0 0 0 4 4 4"), "polygon:0,0,0,4,4,4"},
    {"<g:polygon>" RING("outerBoundaryIs", "<g:coordinates>0,0,9 0,4,9 4,4,9</g:coordinates>")
         RING("interior", "<g:pos>1 2</g:pos><g:pos>1 3</g:pos><g:pos>2 3</g:pos>") "</g:polygon>",
     "polygon:0,0,0,4,4,4 hole:1,2,1,3,2,3"},
    {"<g:Prism><g:base>" POLYGON(
         "0 0 9 0 4 9 4 4 9 0 0 9") "</g:base><g:height>2</g:height></g:Prism>",
     "polygon:0,0,0,4,4,4,0,0"},
    {CIVIC("<a1> Wien </a1><country>AT</country><A1 xml:lang='en'>Vienna</A1><x:A3>n</x:A3>"
           "<STP xmlns='urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr:ext'>Am</STP>"),
     "country=AT A1=Wien STP=Am {urn:x}A3=n"},
};

static void reads_each_spelling(void **state)
{
    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(spellings); i++) {
        struct lost_location location;
        if (!read_shape(spellings[i][0], &location))
            fail_msg("%s: %s", spellings[i][0], error.message);
        assert_string_equal(text_of(&location), spellings[i][1]);
        assert_true(lost_parse_location(&arena, spellings[i][1], &location, &error));
        assert_string_equal(text_of(&location), spellings[i][1]);
    }
}

static const struct {
    const char *xml;
    enum lost_code code;
    const char *cause;
} faults[] = {
    {POINT("urn:ogc:def:crs:EPSG::3857", "48 16"), LOST_SRS_INVALID, "3857"},
    {POINT("urn:ogc:def:crs:OGC:1.3:CRS84", "16 48"), LOST_SRS_INVALID, "CRS84"},
    {"<g:Point><g:pos srsName='epsg:14326'>48 16</g:pos></g:Point>", LOST_SRS_INVALID, "14326"},
    {AT("91 16"), LOST_LOCATION_INVALID, "latitude"},
    {AT("48 181"), LOST_LOCATION_INVALID, "longitude"},
    {AT("NaN 16"), LOST_LOCATION_INVALID, "pos"},
    {AT("48"), LOST_LOCATION_INVALID, "pos"},
    {AT("48,2 16,37"), LOST_LOCATION_INVALID, "decimal points"},
    {AT("48,2 16"), LOST_LOCATION_INVALID, "decimal points"},
    {AT("48N 16N"), LOST_LOCATION_INVALID, "pos"},
    {AT("48:61N 16E"), LOST_LOCATION_INVALID, "pos"},
    {"<g:Point>" POS POS "</g:Point>", LOST_LOCATION_INVALID, "not understood"},
    {"<g:ArcBand>" POS "</g:ArcBand>", LOST_LOCATION_INVALID, "has no innerRadius"},
    {"<g:Circle>" POS MEASURE("radius", "9001", "-1") "</g:Circle>", LOST_LOCATION_INVALID,
     "radius"},
    {"<g:Circle>" POS MEASURE("radius", "9102", "1") "</g:Circle>", LOST_LOCATION_INVALID,
     "metres"},
    {POLYGON("0 0 0 4"), LOST_LOCATION_INVALID, "three points"},
    {POLYGON("0 0 0 4 4"), LOST_LOCATION_INVALID, "pairs"},
    {POLYGON("1,5 2,5 3,5 4,5"), LOST_LOCATION_INVALID, "decimal points"},
    {POLYGON("1 2 9 1 4 9 4 4 9 1 2 9"), LOST_LOCATION_INVALID, "dimension"},
    {POLYGON("0 0 0 1 0 2 0 3 0 4 0 5 4 4"), LOST_BAD_REQUEST, "more than 6 vertices"},
    {CIVIC(""), LOST_LOCATION_INVALID, "no elements"},
    {CIVIC("<A1>Wien</A1><A1>Tirol</A1>"), LOST_LOCATION_INVALID, "A1 is given twice"},
    {"<x:Point>" POS "</x:Point>", LOST_PROFILE_UNRECOGNIZED, "neither"},
};

static void refuses_to_guess_and_never_quotes_the_place(void **state)
{
    (void)state;
    struct lost_location location;
    for (size_t i = 0; i < ARRAY_LEN(faults); i++) {
        if (read_shape(faults[i].xml, &location))
            fail_msg("accepted: %s", faults[i].xml);
        assert_contains(error.message, faults[i].cause);
        assert_int_equal(error.code, faults[i].code);
        assert_lacks(error.message, "48");
        assert_lacks(error.message, "Wien");
    }
    assert_true(read_shape(POLYGON("0 0 0 1 0 2 0 3 0 4 4 4 0 0"), &location));
    assert_false(
        read_shape(repeated("<civicAddress>", "<x:e/>", 129, "</civicAddress>"), &location));
}

static void prefers_a_device_to_a_person(void **state)
{
    (void)state;
    struct lost_location location;
    assert_true(read_shape(
        "<x:person>" AT("1 1") "</x:person><x:device><x:geopriv><x:location-info>" AT("2 2")
            CIVIC("<FLR>2</FLR>") "</x:location-info></x:geopriv></x:device>",
        &location));
    assert_string_equal(text_of(&location), "2,2");
}

static void reads_what_people_type(void **state)
{
    (void)state;
    static const char *const good[][2] = {
        {" 48.2, 16.37 ", "48.2,16.37"},
        {"-33.9 151.2", "-33.9,151.2"},
        {"48:30N,16:15W", "48.5,-16.25"},
        {"geo:48.2,16.37,170;crs=wgs84;u=35", "circle:48.2,16.37,35"},
        {"Circle:48,16 500", "circle:48,16,500"},
    };
    static const char *const bad[] = {"",
                                      "Wien",
                                      "48.2",
                                      "48,2 16,37",
                                      "48,2,16",
                                      "100,0",
                                      "circle:48,16",
                                      "circle:48,16,1,2",
                                      "polygon:0,0,1,1",
                                      "polygon:0,0,1,1,1,0 x",
                                      "geo:1,2;crs=moon"};
    struct lost_location location;
    for (size_t i = 0; i < ARRAY_LEN(good); i++) {
        assert_true(lost_parse_location(&arena, good[i][0], &location, &error));
        assert_string_equal(text_of(&location), good[i][1]);
    }
    for (size_t i = 0; i < ARRAY_LEN(bad); i++)
        assert_false(lost_parse_location(&arena, bad[i], &location, &error));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(reads_each_spelling),
        cmocka_unit_test(refuses_to_guess_and_never_quotes_the_place),
        cmocka_unit_test(prefers_a_device_to_a_person),
        cmocka_unit_test(reads_what_people_type),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
