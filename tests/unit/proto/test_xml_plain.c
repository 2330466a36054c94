/* The reader of plain XML gives libxml2's tree or none. */
#include "unit.h"

#include "same_tree.h"

static const struct xml_limits limits = {4, 3, 3};

static const char *const documents[] = {
    "<a/>",
    "<?xml version=\"1.0\" encoding=\"UTF-8\" standalone='no' ?>\r\n"
    "<a xmlns=\"urn:a:b\" b='1' bb=\"\"\n>\r\n\t<g:c xmlns:g=\"http://a.example/g\" g:d=\"> \">1 -2"
    "</g:c><e xml:lang=\"de\">W\xc3\xb6rgl \xe2\x82\xac \xef\xbf\xbd \"it's\"</e>\n</a>\n",
    "\n <p:a xmlns:p='urn:p' xmlns:pp='urn:q' p:x='' pp:xx=''><p:b xmlns:p='urn:q'/><p:b/>x</p:a>",
    "<a><b><c><d e='' f='' g='\xc3\xa4'/></c></b></a>",
};

static int make_parser(void **state)
{
    xml_init();
    return (*state = xml_parser_new()) == NULL;
}

static int free_parser(void **state)
{
    xml_parser_free(*state);
    return 0;
}

static void plain_documents_take_the_shortcut(void **state)
{
    for (size_t i = 0; i < ARRAY_LEN(documents); i++)
        assert_int_equal(judge_plain(*state, str_from(documents[i]), &limits), PLAIN_AGREES);
}

static void all_else_is_left_to_libxml2(void **state)
{
    static const char *const others[] = {
        "",
        "<!DOCTYPE a><a/>",
        " <?xml version='1.0'?><a/>",
        "<?xml version='1.0' encoding='latin1'?><a>\xc3\xa4</a>",
        "<a>&amp;</a>",
        "<a>]]></a>",
        "<a>\xef\xbf\xbe</a>",
        "<a>\xed\xa0\x80</a>",
        "<a/><a/>",
        "<a xmlns='urn:a' xmlns='urn:a'/>",
        "<a xmlns:xml='urn:a'/>",
        "<a xmlns:xmlns='urn:a'/>",
        "<a xmlns:p='http://www.w3.org/XML/1998/namespace'/>",
        "<a xmlns='http://www.w3.org/2000/xmlns/'/>",
        "<a xmlns:p='urn:a' xmlns:q='urn:a' p:b='' q:b=''/>",
        "<a><b xmlns:p='urn:a'/><p:b/></a>",
        "<a><b><c><d><e/></d></c></b></a>",
        "<a b='' c='' d='' e=''/>",
        "<a xmlns:b='urn:a' xmlns:c='urn:a'><a xmlns:d='urn:a' xmlns:e='urn:a'/></a>",
    };
    for (size_t i = 0; i < ARRAY_LEN(others); i++)
        if (judge_plain(*state, str_from(others[i]), &limits) != PLAIN_DECLINES)
            fail_msg("taken for plain: %s", others[i]);
}

/* Takes `removed` bytes out at `place`, and puts in `byte` unless it is negative. */
static enum plain_verdict judge_edit(struct xml_parser *parser, const char *document, size_t place,
                                     size_t removed, int byte)
{
    struct buf text = {0};
    buf_add(&text, document, place);
    if (byte >= 0)
        buf_putc(&text, (char)byte);
    buf_puts(&text, document + place + removed);
    enum plain_verdict verdict = judge_plain(parser, buf_str(&text), &limits);
    if (verdict == PLAIN_DIFFERS)
        fail_msg("the readers differ on: %s", text.data);
    buf_free(&text);
    return verdict;
}

static void no_edit_of_one_byte_tells_the_readers_apart(void **state)
{
    size_t agreed = 0;
    for (size_t i = 0; i < ARRAY_LEN(documents); i++)
        for (size_t place = 0; documents[i][place]; place++)
            for (int byte = -1; byte < 256; byte++)
                for (size_t removed = 0; removed < 2; removed++)
                    agreed +=
                        judge_edit(*state, documents[i], place, removed, byte) == PLAIN_AGREES;
    assert_true(agreed > 10000);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(plain_documents_take_the_shortcut),
        cmocka_unit_test(all_else_is_left_to_libxml2),
        cmocka_unit_test(no_edit_of_one_byte_tells_the_readers_apart),
    };
    return cmocka_run_group_tests(tests, make_parser, free_parser);
}
