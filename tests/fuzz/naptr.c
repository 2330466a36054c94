/* A DNS reply, read as the answer to each type of question that discovery asks. */
#include "fuzz.h"

#include "naptr/message.h"

static void check(const struct dns_answer *answer, enum dns_type type)
{
    for (size_t i = 0; i < answer->count; i++) {
        const struct dns_record *record = &answer->records[i];
        require(i == 0 || record[-1].order <= record->order, "records are in order", NULL);
        if (type == DNS_NAPTR)
            require(strlen(record->flags) + strlen(record->service) + strlen(record->regexp) <=
                        3 * 255,
                    "strings are terminated", record->regexp);
        /* The next step of a walk asks for it. */
        struct dns_query next;
        if (type == DNS_NAPTR || type == DNS_SRV)
            dns_write_query(&next, record->target, DNS_A, 1, true);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const enum dns_type types[] = {DNS_NAPTR, DNS_SRV, DNS_A, DNS_AAAA};
    static struct dns_query queries[ARRAY_LEN(types)];
    for (size_t i = 0; i < ARRAY_LEN(types); i++) {
        if (queries[i].len == 0)
            dns_write_query(&queries[i], "lost.example", types[i], 0x1234, true);
        struct dns_answer answer;
        struct error error;
        if (dns_read_reply(&queries[i], data, size, &answer, &error) != DNS_ANSWERED)
            continue;
        check(&answer, types[i]);
        dns_answer_free(&answer);
    }
    return 0;
}
