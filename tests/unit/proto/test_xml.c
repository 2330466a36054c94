/* The XML reader's limits and encodings, and the writer's fidelity. */
#include "fixture.h"

#include <malloc.h>

#ifdef __SANITIZE_ADDRESS__
size_t __sanitizer_get_current_allocated_bytes(void); /* NOLINT(bugprone-reserved-identifier) */
#define heap_in_use __sanitizer_get_current_allocated_bytes
#else
static size_t heap_in_use(void)
{
    return mallinfo2().uordblks + mallinfo2().hblkhd;
}
#endif

static const char *refusal_of(struct str text)
{
    assert_null(xml_parse(parser, &arena, text, &limits.xml, &error));
    assert_false(arena.failed);
    assert_true(xml_is(parse("<next/>"), "", "next"));
    return error.message;
}

static const char *refusal(const char *text)
{
    return refusal_of(str_from(text));
}

static const char *rewritten(const struct xml_node *node)
{
    xml_write_node(&out, node);
    return written();
}

static void builds_a_tree(void **state)
{
    (void)state;
    const struct xml_node *root =
        parse("\n <?xml version='1.0'?>\n<a xmlns='urn:a' xmlns:p='urn:p' "
              "p:k='1' k='x &amp;#38; &lt;'>\n"
              "<p:b> one<!--c--> <![CDATA[<two>]]> </p:b><c xmlns=''/></a>");
    assert_true(xml_is(root, "urn:a", "a"));
    assert_string_equal(xml_attribute(root, "k"), "x &#38; <");
    const struct xml_node *child = xml_child(root, "urn:p", "b");
    assert_string_equal(xml_text(&arena, child), "one <two>");
    assert_int_equal(child->line, 4);
    assert_true(xml_is(xml_next(child), "", "c"));
    assert_null(xml_child(root, "urn:a", "b"));
}

static void names_what_is_malformed(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"", "empty"},
        {"{\"a\": 1}", "not XML"},
        {"<a>\n<b></a>", "line 2: Opening and ending tag mismatch"},
        {"<a><b>text", "ends inside <b>"},
        {"<a/><a/>", "Extra content"},
        {"<p:a/>", "prefix p"},
        {"<a k='1' k='2'/>", "redefined"},
        {"<a>&nbsp;</a>", "nbsp"},
        {"<a>K\xe4rnten</a>", "UTF-8"},
        {"<?xml version='1.0' encoding='UTF-7'?><a/>", "UTF-7 is not supported"},
        {"<!DOCTYPE a><a/>", "DOCTYPE"},
        {"<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "DOCTYPE"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_contains(refusal(cases[i][0]), cases[i][1]);
    assert_contains(refusal_of(STR("\xff\xfe<\0a\0/\0>")), "not valid UTF-16LE");
}

static struct str utf16(const char *latin1, bool big_endian, bool mark)
{
    if (mark)
        buf_puts(&out, big_endian ? "\xfe\xff" : "\xff\xfe");
    for (; *latin1; latin1++) {
        buf_putc(&out, (char)(big_endian ? 0 : *latin1));
        buf_putc(&out, (char)(big_endian ? *latin1 : 0));
    }
    return buf_move(&out, &arena);
}

static void reads_each_encoding(void **state)
{
    (void)state;
    const struct str texts[] = {
        utf16("<?xml version='1.0' encoding='UTF-16'?><a>\xe4</a>", false, true),
        utf16("<?xml version='1.0' encoding='UTF-8'?><a>\xe4</a>", true, true),
        utf16("<a>\xe4</a>", false, false),
        utf16("\n<a>\xe4</a>", true, false),
        STR("\xef\xbb\xbf<a>ä</a>"),
        STR("<?xml version='1.0' encoding='utf-16'?><a>ä</a>"),
        STR("<?xml version=\"1.0\" encoding=\"ISO-8859-1\"?><a>\xe4</a>"),
        STR("<?xml version='1.0' encoding='windows-1252'?><a>\xe4</a>"),
    };
    for (size_t i = 0; i < ARRAY_LEN(texts); i++)
        assert_string_equal(
            xml_text(&arena, xml_parse(parser, &arena, texts[i], &limits.xml, &error)), "ä");
}

static const char *numbered(const char *before, const char *start, const char *end, size_t count,
                            const char *after)
{
    buf_puts(&out, before);
    for (size_t i = 0; i < count; i++)
        buf_printf(&out, "%s%zu%s", start, i, end);
    buf_puts(&out, after);
    return written();
}

static void keeps_to_its_limits(void **state)
{
    (void)state;
    parse(repeated(repeated("", "<a>", 16, ""), "</a>", 16, ""));
    assert_contains(refusal(repeated("", "<a>", 17, "")), "more than 16 deep");
    parse(numbered("<a", " k", "=''", 8, "/>"));
    assert_contains(refusal(numbered("<a", " k", "=''", 9, "/>")), "more than 8 attributes");
    parse(numbered("<a>", "<b xmlns:p", "='urn:p'/>", 100, "</a>"));
    assert_contains(refusal(numbered("<a xmlns='urn:a'><b", " xmlns:p", "='urn:p'", 8, "/></a>")),
                    "more than 8 namespaces");
    assert_contains(refusal(numbered("<a>", "<n", "/>", 30000, "</a>")), "different names");
    assert_contains(refusal(repeated("<a>", "<b/>x", 400000, "</a>")), "too many elements");
}

static void refuses_a_long_tag_before_libxml2_reads_it(void **state)
{
    (void)state;
    parse(repeated("<a k='", "v", XML_START_TAG_MAX - 10, repeated("'>", "t", 100000, "</a>")));
    parse(repeated("<a><!--", "c", 100000, "--></a>"));
    assert_contains(refusal(numbered("<a", " k", "='>'", 100000, "/>")), "tag is longer");
    const char *late = repeated("<a>", "<b/>", 70000, "<c");
    assert_contains(refusal(numbered(late, " k", "=''", 10000, "/></a>")), "tag is longer");
}

static void reads_a_text_of_over_ten_megabytes(void **state)
{
    (void)state;
    const struct xml_node *root = parse(repeated("<a>", "48.20000 16.37000 ", 600000, "</a>"));
    assert_int_equal(root->children->text.len, 10800000);
    arena_reset(&arena);
}

static void outlasts_twenty_megabytes_of_names(void **state)
{
    (void)state;
    size_t before = heap_in_use();
    for (int i = 0; i < 1000; i++) {
        parse(repeated(arena_printf(&arena, "<n%d", i), "nnnnnnnnnnnnnnnnnnnnnnnnn", 1000, "/>"));
        arena_reset(&arena);
        assert_in_range(heap_in_use(), 0, before + 1024 * 1024);
    }
}

static void stops_at_the_root_when_asked(void **state)
{
    (void)state;
    const struct xml_node *root =
        xml_parse_root(parser, &arena, STR("<a xmlns='urn:a' k='1'><b></a>"), &limits.xml, &error);
    assert_true(xml_is(root, "urn:a", "a"));
    assert_null(root->children);
    assert_null(xml_parse_root(parser, &arena, STR("<!DOCTYPE a><a/>"), &limits.xml, &error));
}

static void writes_a_node_that_stands_alone(void **state)
{
    (void)state;
    const struct xml_node *root = parse("<r xmlns='urn:r' xmlns:p='urn:old' xmlns:q='urn:q'>"
                                        "<p:a xmlns:p='urn:p' q:k='a&#9;&quot;' xml:lang='de'>\n"
                                        " <b/>&#13;</p:a></r>");
    assert_string_equal(rewritten(xml_first(root)),
                        "<p:a xmlns:p=\"urn:p\" xmlns=\"urn:r\" xmlns:q=\"urn:q\" "
                        "q:k=\"a&#9;&quot;\" xml:lang=\"de\">&#10; <b/>&#13;</p:a>");
    assert_string_equal(rewritten(xml_first(parse("<r xmlns:p='urn:p'><p:a><b/></p:a></r>"))),
                        "<p:a xmlns:p=\"urn:p\" xmlns=\"\"><b/></p:a>");
}

static void writes_any_bytes_as_text(void **state)
{
    (void)state;
    xml_write_text(&out, "]]>&\x01\xff\xef\xbf\xbfä\xe2\x80\xa8\xe2\x80");
    assert_string_equal(written(), "]]&gt;&amp;\ufffd\ufffd\ufffdä&#8232;\ufffd\ufffd");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(builds_a_tree),
        cmocka_unit_test(names_what_is_malformed),
        cmocka_unit_test(reads_each_encoding),
        cmocka_unit_test(keeps_to_its_limits),
        cmocka_unit_test(refuses_a_long_tag_before_libxml2_reads_it),
        cmocka_unit_test(reads_a_text_of_over_ten_megabytes),
        cmocka_unit_test(outlasts_twenty_megabytes_of_names),
        cmocka_unit_test(stops_at_the_root_when_asked),
        cmocka_unit_test(writes_a_node_that_stands_alone),
        cmocka_unit_test(writes_any_bytes_as_text),
    };
    return cmocka_run_group_tests(tests, set_up, tear_down);
}
