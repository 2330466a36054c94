/* Reading queries, and forwarding them. */
#include "fixture.h"

#define POINT "<g:Point><g:pos>48 16</g:pos></g:Point>"
#define HERE "<location id='a'>" POINT "</location>"
#define SOS "<service>urn:service:sos</service>"
#define QUERY(name, attributes, content)                                                           \
    "<" name NAMESPACES " " attributes ">" content "</" name ">"
#define FIND(attributes, content) QUERY("findService", attributes, content)

static struct lost_request request;

static void accept_query(const char *text)
{
    if (!lost_read_request(&arena, parse(text), &limits, &request, &error))
        fail_msg("%s: %s", error.message, text);
}

static const char *forwarded(const char *text)
{
    accept_query(text);
    lost_write_request(&out, &request);
    return written();
}

static void applies_the_defaults(void **state)
{
    (void)state;
    accept_query(FIND("", HERE SOS));
    assert_false(request.recursive || request.iterative || request.by_value || request.validate);
    accept_query(FIND("recursive=' 0 ' serviceBoundary='value' validateLocation='true'", SOS HERE));
    assert_true(request.iterative && request.by_value && !request.validate);
    accept_query(QUERY("listServicesByLocation", "", HERE "<service/>"));
    assert_true(request.recursive && !request.service);
    accept_query(QUERY("getServiceBoundary", "key=' k '", ""));
    assert_string_equal(request.key, "k");
}

static void uses_the_first_profile_that_it_knows(void **state)
{
    (void)state;
    accept_query(FIND(
        "", "<location id='1' profile='future'>" POINT "</location>"
            "<location id='2'><x:cell/></location>"
            "<location id='3' profile='urn:ietf:params:lost:location-profile:basic-civic'>" CIVIC(
                "<country>AT</country>") "</location>" HERE SOS));
    assert_string_equal(request.location.id, "3");
    assert_false(request.unknown_extension);
}

static void names_the_fault(void **state)
{
    (void)state;
    static const struct {
        const char *xml;
        enum lost_code code;
        const char *cause;
    } cases[] = {
        {"<findService/>", LOST_BAD_REQUEST, "namespace"},
        {QUERY("errors", "", ""), LOST_BAD_REQUEST, "not a LoST query"},
        {FIND("", HERE), LOST_BAD_REQUEST, "no service"},
        {FIND("", SOS), LOST_BAD_REQUEST, "no location"},
        {FIND("", HERE SOS "<service>urn:service:sos.gas</service>"), LOST_BAD_REQUEST,
         "more than one"},
        {FIND("recursive='yes'", HERE SOS), LOST_BAD_REQUEST, "true or false"},
        {FIND("serviceBoundary='both'", HERE SOS), LOST_BAD_REQUEST, "value or reference"},
        {FIND("", HERE SOS "<path><via/><via/><via/><via/></path>"), LOST_BAD_REQUEST,
         "more than 3"},
        {QUERY("getServiceBoundary", "", ""), LOST_BAD_REQUEST, "no key"},
        {FIND("", "<location profile='future'>" POINT "</location>" SOS), LOST_PROFILE_UNRECOGNIZED,
         "future"},
        {FIND("", "<location profile='civic'>" POINT "</location>" SOS), LOST_LOCATION_INVALID,
         "civicAddress"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_false(lost_read_request(&arena, parse(cases[i].xml), &limits, &request, &error));
        assert_contains(error.message, cases[i].cause);
        assert_int_equal(error.code, cases[i].code);
    }
}

static void keeps_extensions_from_every_position(void **state)
{
    (void)state;
    static const char *const unknown[] = {
        FIND("", "<x:mark/>" HERE SOS),
        FIND("", HERE SOS "<mark/>"),
        FIND("", "<location><x:mark/>" POINT "</location>" SOS),
        FIND("", "<location><g:Point><x:mark/><g:pos>1 2</g:pos></g:Point></location>" SOS),
        FIND("", "<location>" CIVIC("<A1>W</A1><x:mark><x:n/></x:mark>") "</location>" SOS),
        FIND("", HERE SOS "<path><via source='a.example'><x:mark/></via></path>"),
        FIND("", HERE SOS "<path><x:mark/></path>"),
    };
    for (size_t i = 0; i < ARRAY_LEN(unknown); i++) {
        assert_contains(forwarded(unknown[i]), "mark xmlns");
        assert_true(request.unknown_extension);
    }
    const char *text = forwarded(
        FIND("", CALL_ID
             "<location>" CIVIC("<x:pole>7</x:pole>") "<confidence "
                                                      "xmlns='urn:ietf:params:xml:ns:geopriv:conf'>"
                                                      "95</confidence></location>" SOS));
    assert_false(request.unknown_extension);
    assert_contains(text, "<pole xmlns=\"urn:x\">7</pole></civicAddress><confidence");
    assert_contains(text, "</service><emergencyCallIncidentId");
}

static void bounds_what_extensions_grow_to(void **state)
{
    (void)state;
    const char *start = "<listServices" NAMESPACES ">";
    accept_query(repeated(start, "<x:e/>", 1000, "</listServices>"));
    assert_false(lost_read_request(&arena,
                                   parse(repeated(start, "<x:e/>", 1001, "</listServices>")),
                                   &limits, &request, &error));
    start = repeated("<listServices" NAMESPACES " xmlns:y='urn:", "y", 4000, "'>");
    assert_false(lost_read_request(&arena, parse(repeated(start, "<x:e/>", 40, "</listServices>")),
                                   &limits, &request, &error));
    assert_contains(error.message, "bytes of namespaces");
}

static void forwards_strictly(void **state)
{
    (void)state;
    assert_string_equal(
        forwarded(FIND("recursive='1'",
                       "<service>URN:service:SOS</service><path><via source='A.example'/></path>"
                       "<location profile='geodetic-3d'><g:Sphere srsName='epsg:4979'><g:pos>48.2, "
                       "16.37, 9</g:pos>"
                       "<g:radius>5</g:radius></g:Sphere></location>")),
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><findService xmlns=\"" LOST_NS
        "\" recursive=\"true\" "
        "serviceBoundary=\"reference\"><location id=\"location\" profile=\"geodetic-2d\" "
        "xmlns:gml=\"http://www.opengis.net/gml\"><gs:Circle "
        "xmlns:gs=\"http://www.opengis.net/pidflo/1.0\" "
        "srsName=\"urn:ogc:def:crs:EPSG::4326\"><gml:pos>48.2 16.37</gml:pos>"
        "<gs:radius uom=\"urn:ogc:def:uom:EPSG::9001\">5</gs:radius></gs:Circle></location>" SOS
        "<path><via source=\"A.example\"/></path></findService>");
    assert_true(lost_path_has(&request.path, "a.example"));
    assert_contains(
        forwarded(FIND("", "<location>" POLYGON("0 179 1 179 1 -179") "</location>" SOS)),
        "<gml:pos>0 179</gml:pos><gml:pos>1 -179</gml:pos><gml:pos>1 179</gml:pos><gml:pos>0 "
        "179</gml:pos>");
    assert_contains(
        forwarded(
            FIND("", "<location>" CIVIC(
                         "<PC>1</PC><RD>R</RD><PRD xml:lang='de_AT'>N</PRD>") "</location>" SOS)),
        "<PRD xml:lang=\"de-AT\">N</PRD><RD>R</RD><PC>1</PC>");
}

static void reads_the_dialect_of_2006(void **state)
{
    (void)state;
    const struct xml_node *root = parse(QUERY(
        "findServiceByLocation", "validate='true'",
        "<locationInfo><civicLocation><country>AT</country></civicLocation></locationInfo>" SOS));
    assert_true(lost_2006_is_request(root));
    assert_true(lost_2006_read_request(&arena, root, &limits, &request, &error));
    assert_true(request.recursive && request.validate && request.by_value);
    assert_string_equal(civic_get(&request.location.civic, CIVIC_COUNTRY)->value, "AT");
    root = parse(
        QUERY("listServices", "operation='false'", "<locationInfo>" POINT "</locationInfo>" SOS));
    assert_true(lost_2006_is_request(root));
    assert_true(lost_2006_read_request(&arena, root, &limits, &request, &error));
    assert_true(request.query == LOST_LIST_BY_LOCATION && request.iterative);
    assert_false(lost_2006_is_request(parse(QUERY("listServices", "", SOS))));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(applies_the_defaults),
        cmocka_unit_test(uses_the_first_profile_that_it_knows),
        cmocka_unit_test(names_the_fault),
        cmocka_unit_test(keeps_extensions_from_every_position),
        cmocka_unit_test(bounds_what_extensions_grow_to),
        cmocka_unit_test(forwards_strictly),
        cmocka_unit_test(reads_the_dialect_of_2006),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
