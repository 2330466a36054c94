/* Writing DNS queries and reading replies. */
#include "unit.h"
#include "zone.h"

enum { FLAGS = 2, CODES = 3, QUESTION = 12 };

struct fixture {
    struct dns_query query;
    struct reply reply;
    struct dns_answer answer;
    struct error error;
};

static void prepare(struct fixture *f, enum dns_type type, const char *const *lines)
{
    *f = (struct fixture){0};
    assert_true(dns_write_query(&f->query, "a.example", type, 0x1234, true));
    zone_reply(&f->reply, &f->query, lines);
}

static enum dns_verdict read_reply(struct fixture *f)
{
    dns_answer_free(&f->answer);
    return dns_read_reply(&f->query, f->reply.bytes, f->reply.len, &f->answer, &f->error);
}

static void a_query_asks_for_recursion_validation_and_edns(void **state)
{
    (void)state;
    static const char expected[] = "\x12\x34\x01\x20\0\1\0\0\0\0\0\1"
                                   "\1a\7example\0\0\x23\0\1"
                                   "\0\0\x29\x04\xd0\0\0\0\0\0\0";
    struct dns_query query;
    assert_true(dns_write_query(&query, "a.example", DNS_NAPTR, 0x1234, true));
    assert_int_equal(query.len, sizeof(expected) - 1);
    assert_memory_equal(query.bytes, expected, query.len);
    assert_true(dns_write_query(&query, "a.example", DNS_NAPTR, 1, false));
    assert_int_equal(query.len, query.question_end);
    assert_false(dns_write_query(&query, "a..example", DNS_A, 1, true));
}

static void records_come_sorted_with_the_least_ttl(void **state)
{
    (void)state;
    struct fixture f;
    prepare(&f, DNS_NAPTR,
            LINES("a.example. 90 NAPTR 200 1 \"s\" \"LoST:http\" \"\" _Lost._tcp.Example.",
                  "a.example. 30 NAPTR 100 20 \"u\" \"LoST:http\" \"!.*!http://b/\\000\\027!\" .",
                  "A.EXAMPLE. 60 NAPTR 100 10 \"u\" \"LoST:http\" \"!.*!http://a/!\" ."));
    assert_int_equal(read_reply(&f), DNS_ANSWERED);
    assert_int_equal(f.answer.count, 3);
    assert_int_equal(f.answer.ttl, 30);
    assert_false(f.answer.secure);
    assert_string_equal(f.answer.records[0].regexp, "!.*!http://a/!");
    assert_string_equal(f.answer.records[0].target, "");
    assert_string_equal(f.answer.records[1].regexp, "!.*!http://b/  !");
    assert_string_equal(f.answer.records[2].target, "_lost._tcp.example");
    f.reply.bytes[CODES] |= 0x20;
    assert_int_equal(read_reply(&f), DNS_ANSWERED);
    assert_true(f.answer.secure);
    dns_answer_free(&f.answer);
}

static void only_the_end_of_the_cname_chain_is_believed(void **state)
{
    (void)state;
    struct fixture f;
    prepare(&f, DNS_A,
            LINES("other.example. A 192.0.2.9", "c.example. A 192.0.2.3", "c.example. CH TXT \"x\"",
                  "b.example. 7 CNAME c.example.", "a.example. CNAME b.example."));
    assert_int_equal(read_reply(&f), DNS_ANSWERED);
    assert_int_equal(f.answer.count, 1);
    assert_int_equal(f.answer.records[0].ip[3], 3);
    assert_int_equal(f.answer.ttl, 7);
    dns_answer_free(&f.answer);

    prepare(&f, DNS_A, LINES("a.example. CNAME Elsewhere.test."));
    assert_int_equal(read_reply(&f), DNS_ANSWERED);
    assert_string_equal(f.answer.alias, "elsewhere.test");
    dns_answer_free(&f.answer);

    prepare(&f, DNS_A, LINES("a.example. CNAME b.example.", "b.example. CNAME a.example."));
    assert_int_equal(read_reply(&f), DNS_FAILED);
    assert_contains(f.error.message, "loop");
}

static void ttls_are_bounded(void **state)
{
    (void)state;
    static const struct {
        const char *line;
        uint32_t ttl;
    } cases[] = {
        {"a.example. 999999 A 192.0.2.1", 86400},       {"a.example. 2147483648 A 192.0.2.1", 0},
        {"example. 100 SOA ns. h. 1 1 1 1 40", 40},     {"example. 20 SOA ns. h. 1 1 1 1 40", 20},
        {"example. 9000 SOA ns. h. 1 1 1 1 9000", 300}, {NULL, 5},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct fixture f;
        prepare(&f, DNS_A, LINES(cases[i].line));
        assert_int_equal(read_reply(&f), DNS_ANSWERED);
        assert_int_equal(f.answer.ttl, cases[i].ttl);
        dns_answer_free(&f.answer);
    }
}

static void the_header_and_question_decide_the_verdict(void **state)
{
    (void)state;
    static const struct {
        size_t at;
        uint8_t flip;
        enum dns_verdict verdict;
    } cases[] = {
        {1, 0x01, DNS_UNRELATED},             /* the id */
        {FLAGS, 0x80, DNS_UNRELATED},         /* a query */
        {FLAGS, 0x08, DNS_UNRELATED},         /* another opcode */
        {5, 0x01, DNS_UNRELATED},             /* no question */
        {QUESTION + 1, 0x02, DNS_UNRELATED},  /* another name */
        {QUESTION + 1, 0x20, DNS_ANSWERED},   /* the name in another case */
        {QUESTION + 12, 0x20, DNS_UNRELATED}, /* another type */
        {QUESTION + 14, 0x02, DNS_UNRELATED}, /* another class */
        {FLAGS, 0x02, DNS_TRUNCATED},
        {CODES, 1, DNS_NO_EDNS},
        {CODES, 2, DNS_FAILED},
        {CODES, 5, DNS_FAILED},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct fixture f;
        prepare(&f, DNS_A, LINES("a.example. A 192.0.2.1"));
        f.reply.bytes[cases[i].at] ^= cases[i].flip;
        assert_int_equal(read_reply(&f), cases[i].verdict);
        dns_answer_free(&f.answer);
    }
}

static void a_referral_is_no_denial(void **state)
{
    (void)state;
    struct fixture f;
    prepare(&f, DNS_A, LINES(NULL));
    f.reply.bytes[FLAGS] &= (uint8_t)~0x04;
    assert_int_equal(read_reply(&f), DNS_FAILED);
    assert_contains(f.error.message, "does not recurse");
}

static void records_with_missing_fields_are_passed_over(void **state)
{
    (void)state;
    struct fixture f;
    prepare(&f, DNS_NAPTR, LINES("a.example. NAPTR \\# 4 00010002", "a.example. NAPTR \\# 0"));
    assert_int_equal(read_reply(&f), DNS_ANSWERED);
    assert_int_equal(f.answer.count, 0);
}

static void a_reply_cut_anywhere_is_not_used(void **state)
{
    (void)state;
    struct fixture f;
    prepare(&f, DNS_SRV, LINES("a.example. SRV 1 2 3 b.example."));
    while (f.reply.len-- > 0)
        assert_int_equal(read_reply(&f), DNS_UNRELATED);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_query_asks_for_recursion_validation_and_edns),
        cmocka_unit_test(records_come_sorted_with_the_least_ttl),
        cmocka_unit_test(only_the_end_of_the_cname_chain_is_believed),
        cmocka_unit_test(ttls_are_bounded),
        cmocka_unit_test(the_header_and_question_decide_the_verdict),
        cmocka_unit_test(a_referral_is_no_denial),
        cmocka_unit_test(records_with_missing_fields_are_passed_over),
        cmocka_unit_test(a_reply_cut_anywhere_is_not_used),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
