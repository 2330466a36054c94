/* Mappings, boundaries and responses: what is read, and what is written from it. */
#include "fixture.h"

#define IDENTITY "source='Up.example' sourceId='1' lastUpdated='2020-01-01T01:00:00+01:00'"
#define RECORD(content)                                                                            \
    "<mapping" NAMESPACES " expires='NO-EXPIRATION' " IDENTITY ">" content "</mapping>"
#define SOS "<service>urn:service:sos</service>"
#define URI "<uri>sip:psap@example.org</uri>"
#define FOUND(content) "<findServiceResponse" NAMESPACES ">" content "</findServiceResponse>"
#define AREA(shapes) "<serviceBoundary profile='geodetic-2d'>" shapes "</serviceBoundary>"
#define SQUARE POLYGON("0 0 0 1 1 1 1 0")

static struct lost_response response;
static struct lost_mapping mapping;

static bool try_response(const char *text)
{
    return lost_read_response(&arena, parse(text), "asked.example", &limits, &response, &error);
}

static const char *passed_on(const char *text)
{
    if (!try_response(text))
        fail_msg("%s: %s", error.message, text);
    struct lost_request request = {response.query, .service = "urn:service:sos.gas",
                                   .path = response.path};
    struct lost_fragments fragments;
    struct lost_answer answer = response.answer;
    if (response.mapping_count > 0) {
        assert_true(lost_render_mapping(&arena, response.mappings, &fragments));
        answer.mappings = &fragments;
        answer.mapping_count = 1;
    }
    lost_write_response(&out, "us.example", &request, &answer);
    return written();
}

static void mends_a_sloppy_answer(void **state)
{
    (void)state;
    assert_string_equal(
        passed_on(FOUND("<mapping expires='tomorrow'><uri>not a uri</uri><x:e/><odd/>\n" URI
                        "<serviceNumber>9-1-1</serviceNumber><displayName/></mapping>")),
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><findServiceResponse xmlns=\"" LOST_NS "\">"
        "<mapping expires=\"NO-CACHE\" lastUpdated=\"1970-01-01T00:00:00Z\" "
        "source=\"asked.example\" "
        "sourceId=\"unknown\"><displayName xml:lang=\"en\">psap@example.org</displayName>"
        "<service>urn:service:sos.gas</service>" URI "<x:e xmlns=\"" LOST_NS "\" "
        "xmlns:g=\"http://www.opengis.net/gml\" xmlns:x=\"urn:x\"/></mapping>"
        "<path><via source=\"us.example\"/></path></findServiceResponse>");
    assert_contains(passed_on(FOUND("<mapping expires='2030-01-01T00:00:00-00:0' " IDENTITY ">"
                                    "<displayName>\n A\n B</displayName>" URI "</mapping>")),
                    "expires=\"2030-01-01T00:00:00Z\" lastUpdated=\"2020-01-01T01:00:00+01:00\" "
                    "source=\"Up.example\" sourceId=\"1\"><displayName xml:lang=\"und\">A B<");
    assert_string_equal(response.mappings->source, "up.example");
}

static void refuses_what_is_no_answer(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "<html/>",
        FOUND(""),
        FOUND(RECORD(SOS "<uri>psap</uri>")),
        "<redirect" NAMESPACES "/>",
        "<redirect" NAMESPACES " target='ftp://a.example/'/>",
        "<listServicesResponse" NAMESPACES "/>",
        "<getServiceBoundaryResponse" NAMESPACES ">" AREA("") "</getServiceBoundaryResponse>",
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        assert_false(try_response(cases[i]));
        assert_int_equal(error.code, LOST_SERVER_ERROR);
    }
}

static void passes_on_one_error(void **state)
{
    (void)state;
    assert_contains(
        passed_on("<errors" NAMESPACES " source='up.example'>text<!--c--><serviceSubstitution/>"
                  "<locationProfileError message='nein' xml:lang='de'/><loop/></errors>"),
        "source=\"up.example\"><locationProfileUnrecognized message=\"nein\" "
        "xml:lang=\"de\"/></errors>");
    assert_contains(passed_on("<errors" NAMESPACES "><busy message='later'/></errors>"),
                    "<serverError message=\"An error that LoST does not define: busy: later\"");
    assert_contains(passed_on("<redirect" NAMESPACES " target='lost:Next.example.'/>"),
                    "target=\"next.example\"");
    assert_contains(passed_on("<redirect" NAMESPACES " target='http://next.example:81/'/>"),
                    "<serverError");
    assert_string_equal(response.answer.target, "http://next.example:81/");
}

static void keeps_warnings_validation_and_extensions(void **state)
{
    (void)state;
    const char *text = passed_on(FOUND(
        CALL_ID "<warnings "
                "source='w.example'><x:odd/><odd/><defaultMappingReturned/><defaultMappingReturned/"
                "></warnings>"
                "<path><via source='us.example'><x:hop/></via></path>" RECORD(
                    SOS URI) "<locationValidation><unchecked>x:pole 1x</unchecked><valid>country "
                             "ca:A1</valid><invalid>PC</invalid></locationValidation>"));
    assert_int_equal(response.answer.warning_mask, LOST_BIT(LOST_DEFAULT_MAPPING));
    assert_int_equal(response.warning_count, 1);
    assert_contains(
        text,
        "<valid>ca:country ca:A1</valid><invalid>ca:PC</invalid><unchecked>x0:pole</unchecked>"
        "</locationValidation><warnings source=\"w.example\"><defaultMappingReturned message=");
    assert_int_equal(response.validation.invalid, CIVIC_BIT(CIVIC_PC));
    assert_contains(text, "/><x:odd ");
    assert_contains(text, "<via source=\"us.example\"><x:hop ");
    assert_lacks(text, "<odd");
    assert_lacks(text, "callId");
    assert_contains(response.call_extensions.data, "callId");
}

static bool try_record(const char *text)
{
    return lost_read_mapping(&arena, parse(text), &mapping, &error);
}

static bool holds(double lat, double lon)
{
    return geo_locate_point(mapping.boundary.region, (struct geo_point){lon, lat}, 0) == GEO_INSIDE;
}

static void unites_the_shapes_of_a_boundary(void **state)
{
    (void)state;
    static const char *const parts[] = {
        AREA(SQUARE "<g:MultiGeometry><g:geometryMember><g:Circle><g:pos>9 9</g:pos>"
                    "<g:radius>5000</g:radius></g:Circle></g:geometryMember></g:MultiGeometry>"),
        "<serviceBoundary><g:MultiPolygon><g:polygonMember><g:polygon>",
        RING("exterior", "<g:posList>2 2 2 6 6 6 6 2</g:posList>"),
        RING("interior", "<g:posList>3 3 3 4 4.123456789012345 4 4 3</g:posList>"),
        "</g:polygon></g:polygonMember></g:MultiPolygon></serviceBoundary>",
        "<serviceBoundary profile='future'><x:e/></serviceBoundary>",
        ("<serviceBoundary>" CIVIC("<A1>a</A1>") CIVIC("<A1>b</A1>") "</serviceBoundary>"),
    };
    for (size_t i = 0; i < ARRAY_LEN(parts); i++)
        buf_puts(&out, parts[i]);
    assert_true(try_record(arena_printf(&arena, RECORD(SOS "%s"), written())));
    assert_true(holds(0.5, 0.5) && holds(9.04, 9) && holds(5, 5));
    assert_false(holds(3.5, 3.5) || holds(9.05, 9));
    assert_int_equal(mapping.boundary.civic_count, 2);

    const struct geo_region *before = mapping.boundary.region;
    lost_write_mapping(&out, &mapping);
    assert_true(try_record(written()));
    assert_int_equal(geo_region_size(mapping.boundary.region), geo_region_size(before));
    assert_memory_equal(mapping.boundary.region, before, geo_region_size(before));
}

static void drops_a_boundary_unless_all_of_it_reads(void **state)
{
    (void)state;
    static const char *const boundaries[] = {
        AREA(""),
        AREA(SQUARE "<g:Surface/>"),
        AREA(SQUARE "<x:except/>"),
        AREA(POLYGON("0 0 1 1 0 1 1 0")),
        AREA(POLYGON("0 0 1 1 2 2")),
        AREA("<g:Point><g:pos>1 1</g:pos></g:Point>"),
        AREA("<g:MultiSurface srsName='epsg:3857'>" SQUARE "</g:MultiSurface>"),
        AREA("<g:Polygon>" RING(
            "exterior",
            "<g:posList>0 0 0 1 1 1</g:posList>") "<g:interior><g:Ring/></g:interior></g:Polygon>"),
        "<serviceBoundary profile='future'>" SQUARE "</serviceBoundary>",
        "<serviceBoundary profile='civic'>" CIVIC("<A1>a</A1>") CIVIC("") "</serviceBoundary>",
    };
    for (size_t i = 0; i < ARRAY_LEN(boundaries); i++) {
        assert_true(try_response(arena_printf(&arena, FOUND(RECORD(SOS "%s" URI)), boundaries[i])));
        assert_non_null(response.mappings->boundary_fault);
        assert_null(response.mappings->boundary.region);
        assert_int_equal(response.mappings->boundary.civic_count, 0);
        assert_false(try_record(arena_printf(&arena, RECORD(SOS "%s" URI), boundaries[i])));
    }
}

static void tells_coverage_from_deletion_and_damage(void **state)
{
    (void)state;
    assert_true(try_record(RECORD(SOS AREA(SQUARE) "<uri/>")));
    assert_true(!mapping.deleted && mapping.uri_count == 0);
    assert_string_equal(mapping.server, "up.example");
    assert_true(try_record(RECORD("\n<Signature xmlns='http://www.w3.org/2000/09/xmldsig#'/>")));
    assert_true(mapping.deleted);
    static const char *const bad[][2] = {
        {RECORD(URI), "no service"},
        {RECORD(SOS "<uri>psap</uri>" URI), "not a URI"},
        {RECORD(SOS "<URI>sip:a@b</URI>"), "<URI>"},
        {"<mapping" NAMESPACES " expires='soon' " IDENTITY ">" SOS "</mapping>",
         "expires \"soon\""},
        {"<mapping" NAMESPACES " source='a.example' sourceId='1'/>", "no lastUpdated"},
        {"<mapping" NAMESPACES " source='a'/>", "source \"a\""},
    };
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        assert_false(try_record(bad[i][0]));
        assert_contains(error.message, bad[i][1]);
    }
}

static void carries_what_lost_has_no_words_for(void **state)
{
    (void)state;
    assert_true(try_record(RECORD(SOS "<x:e/>")));
    mapping.effective = 1234;
    mapping.server = "child.example";
    lost_write_mapping(&out, &mapping);
    assert_true(try_record(written()));
    assert_int_equal(mapping.effective, 1234);
    assert_string_equal(mapping.server, "child.example");
    assert_contains(mapping.extensions.data, "<x:e");
    assert_lacks(mapping.extensions.data, LOST_OWN_NS);
}

static const char *answered(bool by_value, struct lost_fragments fragments)
{
    struct lost_request request = {.by_value = by_value, .location.id = "a\"b"};
    lost_write_response(&out, "us.example", &request,
                        &(struct lost_answer){.mappings = &fragments, .mapping_count = 1});
    return written();
}

static void chooses_between_value_and_reference(void **state)
{
    (void)state;
    static const uint8_t key[LOST_KEY_SIZE] = {0xab};
    struct lost_fragments fragments = {.boundary = STR("<value/>"), .key = key};
    assert_contains(answered(true, fragments), "<value/>");
    assert_contains(answered(true, fragments), "<locationUsed id=\"a&quot;b\"/>");
    assert_contains(answered(false, fragments), "source=\"us.example\" key=\"ab0000");
    fragments.key = NULL;
    assert_contains(answered(false, fragments), "<value/>");
    fragments.boundary = str_from(repeated("", "<value/>", 1000, ""));
    assert_lacks(answered(false, fragments), "<value/>");
    assert_contains(answered(true, (struct lost_fragments){.reference = STR("<theirs/>")}),
                    "<theirs/>");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(mends_a_sloppy_answer),
        cmocka_unit_test(refuses_what_is_no_answer),
        cmocka_unit_test(passes_on_one_error),
        cmocka_unit_test(keeps_warnings_validation_and_extensions),
        cmocka_unit_test(unites_the_shapes_of_a_boundary),
        cmocka_unit_test(drops_a_boundary_unless_all_of_it_reads),
        cmocka_unit_test(tells_coverage_from_deletion_and_damage),
        cmocka_unit_test(carries_what_lost_has_no_words_for),
        cmocka_unit_test(chooses_between_value_and_reference),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
