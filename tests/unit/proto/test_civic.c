/* Comparing, storing and spelling civic addresses. */
#include "fixture.h"

static struct civic_address *address(const char *text)
{
    struct civic_address *made = arena_alloc(&arena, sizeof(*made));
    if (!civic_parse_text(&arena, text, made, &error))
        fail_msg("%s", error.message);
    return made;
}

static const char *text_of(const struct civic_address *civic)
{
    civic_write_text(&out, civic);
    return written();
}

static void ignores_case_normal_form_and_spacing(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"  Sankt \t ANTON\n", "sankt anton"},
        {"KA\u0308RNTEN", "kärnten"},
        {"Große\u00a0 Straße", "grosse strasse"},
        {"１２", "12"},
        {"ΟΔΌΣ", "οδόσ"},
        {"", ""},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_string_equal(civic_normalise(&arena, cases[i][0]), cases[i][1]);
    assert_string_equal(civic_normalise(&arena, repeated("", "A\u0308b ", 500, "c")),
                        repeated("", "äb ", 500, "c"));
    assert_non_null(civic_normalise(&arena, repeated("a", "\u0301\u0316", 100000, "")));
    assert_non_null(civic_normalise(&arena, repeated("", "\ufdfa", 500, "")));
    assert_null(civic_normalise(&arena, "K\xe4rnten"));
}

static void reads_and_writes_text(void **state)
{
    (void)state;
    assert_string_equal(
        text_of(address(
            "a3=Sankt  Anton, COUNTRY=AT,A1=Tirol {urn:x}pole=7 LOC=\"a b=\"\"c\"\"\" A4=")),
        "country=AT A1=Tirol A3=Sankt Anton A4= LOC=\"a b=\"\"c\"\"\" {urn:x}pole=7");
    static const char *const bad[][2] = {{"Wien", "NAME=VALUE"},
                                         {"city=Wien", "not a civic element"},
                                         {"A1=Wien A1=Tirol", "twice"},
                                         {"A1=\"Wien", "closing quote"},
                                         {" ", "empty"}};
    for (size_t i = 0; i < ARRAY_LEN(bad); i++) {
        struct civic_address civic;
        assert_false(civic_parse_text(&arena, bad[i][0], &civic, &error));
        assert_contains(error.message, bad[i][1]);
    }
    for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
        assert_int_equal(civic_element_named(civic_element_name(element)), element);
}

static void matches_when_every_element_does(void **state)
{
    (void)state;
    const struct civic_address *caller = address("country=at A1=TIROL A3=Kufstein {urn:x}zone=B");
    assert_true(civic_contains(address("country=AT A3=Kufstein"), caller));
    assert_true(civic_contains(address("{urn:x}zone=b"), caller));
    assert_false(civic_contains(address("{urn:y}zone=b"), caller));
    assert_false(civic_contains(address("country=AT PC=6330"), caller));
    assert_true(civic_compatible(address("country=AT PC=6330"), caller));
    assert_false(civic_compatible(address("country=AT A3=Innsbruck"), caller));
}

static void copies_grow_apart(void **state)
{
    (void)state;
    const struct civic_address *boundary = address("country=AT A3=Wien");
    const struct civic_address *caller = address("country=FI A1=Wien PC=1010 HNO=1 RD=Ring");
    struct civic_address copy;
    assert_true(civic_copy(&arena, &copy, boundary));
    for (size_t i = 0; i < caller->count; i++)
        assert_true(civic_add(&arena, &copy, &caller->fields[i]));
    assert_string_equal(text_of(&copy), "country=AT A1=Wien A3=Wien RD=Ring HNO=1 PC=1010");
    assert_string_equal(text_of(boundary), "country=AT A3=Wien");
}

static void unpacks_what_it_packs_and_nothing_shorter(void **state)
{
    (void)state;
    struct civic_address *first = address("country=AT A1=Kärnten {urn:x}pole=7");
    first->lang = "de";
    civic_pack(&out, first);
    size_t first_len = out.len;
    civic_pack(&out, address("PC=00100"));
    struct str bytes = buf_move(&out, &arena);
    struct civic_address read;
    for (size_t len = 0; len < first_len; len++)
        assert_false(civic_unpack(&arena, &(struct str){bytes.data, len}, &read));
    assert_true(civic_unpack(&arena, &bytes, &read));
    assert_string_equal(text_of(&read), text_of(first));
    assert_string_equal(read.lang, "de");
    assert_true(civic_contains(&read, first));
    assert_true(civic_unpack(&arena, &bytes, &read));
    assert_string_equal(text_of(&read), "PC=00100");
    assert_int_equal(bytes.len, 0);
}

static void lists_each_element_under_its_verdict(void **state)
{
    (void)state;
    struct civic_validation validation = {CIVIC_BIT(CIVIC_COUNTRY) | CIVIC_BIT(CIVIC_STP),
                                          CIVIC_BIT(CIVIC_A1), "Address"};
    lost_write_validation(&out, address("country=US STP=Avenue HNO=1 {urn:x}pole=7"), &validation);
    const char *text = written();
    assert_contains(text, "<valid>ca:country cae:STP</valid><invalid>ca:A1</invalid>"
                          "<unchecked>ca:HNO x4:pole</unchecked><nena:matchType");
    assert_string_equal(xml_resolve(parse(text), "x4"), "urn:x");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(ignores_case_normal_form_and_spacing),
        cmocka_unit_test(reads_and_writes_text),
        cmocka_unit_test(matches_when_every_element_does),
        cmocka_unit_test(copies_grow_apart),
        cmocka_unit_test(unpacks_what_it_packs_and_nothing_shorter),
        cmocka_unit_test(lists_each_element_under_its_verdict),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
