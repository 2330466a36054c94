/* Writes DNS queries and reads their replies, with ldns as the codec. */
#include "message.h"

#include <ldns/ldns.h>
#include <stdlib.h>

enum {
    HEADER_SIZE = 12,
    TYPE_AND_CLASS = 4,
    OPT_SIZE = 11,
    MAX_ALIASES = 16,
    MAX_TTL = 86400,
    /* A server that has just been published must not stay hidden for hours. */
    MAX_NEGATIVE_TTL = 300,
    NEGATIVE_TTL_WITHOUT_SOA = 5,
};

const char *dns_type_name(enum dns_type type)
{
    switch (type) {
    case DNS_A:
        return "A";
    case DNS_AAAA:
        return "AAAA";
    case DNS_SRV:
        return "SRV";
    default:
        return "NAPTR";
    }
}

bool dns_write_query(struct dns_query *query, const char *name, enum dns_type type, uint16_t id,
                     bool edns)
{
    ldns_pkt *packet = NULL;
    if (ldns_pkt_query_new_frm_str(&packet, name, (ldns_rr_type)type, LDNS_RR_CLASS_IN,
                                   LDNS_RD | LDNS_AD) != LDNS_STATUS_OK)
        return false;
    ldns_pkt_set_id(packet, id);
    if (edns)
        ldns_pkt_set_edns_udp_size(packet, DNS_UDP_SIZE);
    uint8_t *wire = NULL;
    size_t len = 0;
    bool ok = ldns_pkt2wire(&wire, packet, &len) == LDNS_STATUS_OK && len <= DNS_QUERY_MAX &&
              LDNS_ARCOUNT(wire) == edns;
    if (ok) {
        *query = (struct dns_query){
            .type = type, .len = len, .question_end = edns ? len - OPT_SIZE : len};
        memcpy(query->bytes, wire, len);
    }
    free(wire);
    ldns_pkt_free(packet);
    return ok;
}

static uint8_t lower(uint8_t byte)
{
    return byte >= 'A' && byte <= 'Z' ? (uint8_t)(byte + ('a' - 'A')) : byte;
}

/* Compared as bytes, because a truncated reply may not parse. */
static bool repeats_question(const struct dns_query *query, const uint8_t *bytes, size_t len)
{
    if (LDNS_QDCOUNT(bytes) != 1 || len < query->question_end)
        return false;
    size_t name_end = query->question_end - TYPE_AND_CLASS;
    for (size_t i = HEADER_SIZE; i < name_end; i++)
        if (lower(bytes[i]) != lower(query->bytes[i]))
            return false;
    return memcmp(bytes + name_end, query->bytes + name_end, TYPE_AND_CLASS) == 0;
}

static char *copy_name(const ldns_rdf *field, struct dns_answer *answer)
{
    char *name = ldns_rdf2str(field);
    if (!name)
        return NULL;
    size_t len = strlen(name);
    if (len > 0 && name[len - 1] == '.')
        name[--len] = '\0';
    for (size_t i = 0; i < len; i++)
        name[i] = (char)lower((uint8_t)name[i]);
    answer->size += len;
    return name;
}

/* Anything unprintable becomes a space, which no flag, tag or URL may hold. */
static char *copy_string(const ldns_rdf *field, struct dns_answer *answer)
{
    size_t len = ldns_rdf_size(field) - 1;
    const uint8_t *bytes = ldns_rdf_data(field) + 1;
    char *text = calloc(len + 1, 1);
    for (size_t i = 0; text && i < len; i++)
        text[i] = (char)(bytes[i] > ' ' && bytes[i] <= '~' ? bytes[i] : ' ');
    answer->size += len;
    return text;
}

static uint16_t number(const ldns_rr *rr, size_t field)
{
    return ldns_rdf2native_int16(ldns_rr_rdf(rr, field));
}

static bool copy_record(const ldns_rr *rr, enum dns_type type, struct dns_answer *answer)
{
    struct dns_record *record = &answer->records[answer->count++];
    if (type == DNS_A || type == DNS_AAAA) {
        memcpy(record->ip, ldns_rdf_data(ldns_rr_rdf(rr, 0)), type == DNS_A ? 4 : 16);
        return true;
    }
    record->order = number(rr, 0);
    record->preference = number(rr, 1);
    record->target = copy_name(ldns_rr_rdf(rr, ldns_rr_rd_count(rr) - 1), answer);
    if (type == DNS_SRV) {
        record->port = number(rr, 2);
        return record->target;
    }
    record->flags = copy_string(ldns_rr_rdf(rr, 2), answer);
    record->service = copy_string(ldns_rr_rdf(rr, 3), answer);
    record->regexp = copy_string(ldns_rr_rdf(rr, 4), answer);
    return record->target && record->flags && record->service && record->regexp;
}

/* ldns accepts a record whose data stops early, so count its fields. A NULL `owner` is any. */
static bool is_record(const ldns_rr *rr, const ldns_rdf *owner, ldns_rr_type type)
{
    return ldns_rr_get_type(rr) == type && ldns_rr_get_class(rr) == LDNS_RR_CLASS_IN &&
           ldns_rr_rd_count(rr) == ldns_rr_descriptor_minimum(ldns_rr_descript(type)) &&
           (!owner || ldns_dname_compare(ldns_rr_owner(rr), owner) == 0);
}

static const ldns_rr *find_record(const ldns_rr_list *list, const ldns_rdf *owner,
                                  ldns_rr_type type)
{
    for (size_t i = 0; i < ldns_rr_list_rr_count(list); i++)
        if (is_record(ldns_rr_list_rr(list, i), owner, type))
            return ldns_rr_list_rr(list, i);
    return NULL;
}

static void limit_ttl(struct dns_answer *answer, uint32_t ttl)
{
    if (ttl > INT32_MAX) /* RFC 2181 section 8 */
        ttl = 0;
    if (ttl < answer->ttl)
        answer->ttl = ttl;
}

/* Ties break by content, so that a server that rotates its records changes nothing. */
static int compare_records(const void *left, const void *right)
{
    const struct dns_record *a = left, *b = right;
    if (a->order != b->order)
        return a->order - b->order;
    if (a->preference != b->preference)
        return a->preference - b->preference;
    int difference = a->regexp ? strcmp(a->regexp, b->regexp) : 0;
    if (difference == 0 && a->target)
        difference = strcmp(a->target, b->target);
    return difference;
}

static bool copy_records(const ldns_rr_list *list, const ldns_rdf *owner, enum dns_type type,
                         struct dns_answer *answer)
{
    answer->records = calloc(ldns_rr_list_rr_count(list), sizeof(*answer->records));
    if (!answer->records)
        return false;
    answer->size += ldns_rr_list_rr_count(list) * sizeof(*answer->records);
    for (size_t i = 0; i < ldns_rr_list_rr_count(list); i++) {
        const ldns_rr *rr = ldns_rr_list_rr(list, i);
        if (!is_record(rr, owner, (ldns_rr_type)type))
            continue;
        if (!copy_record(rr, type, answer))
            return false;
        limit_ttl(answer, ldns_rr_ttl(rr));
    }
    if (type == DNS_NAPTR || type == DNS_SRV)
        qsort(answer->records, answer->count, sizeof(*answer->records), compare_records);
    return true;
}

/* RFC 2308. */
static bool read_denial(const ldns_pkt *packet, struct dns_answer *answer, struct error *error)
{
    const ldns_rr *soa = find_record(ldns_pkt_authority(packet), NULL, LDNS_RR_TYPE_SOA);
    if (!soa && !answer->no_name && !ldns_pkt_aa(packet) && !ldns_pkt_ra(packet))
        return error_set(error, "it does not recurse");
    limit_ttl(answer, soa ? MAX_NEGATIVE_TTL : NEGATIVE_TTL_WITHOUT_SOA);
    if (soa) {
        limit_ttl(answer, ldns_rr_ttl(soa));
        limit_ttl(answer, ldns_rdf2native_int32(ldns_rr_rdf(soa, 6)));
    }
    return true;
}

/* Takes only the records of the name asked for, or of the end of its CNAME chain. */
static bool read_answer(const ldns_pkt *packet, enum dns_type type, struct dns_answer *answer,
                        struct error *error)
{
    const ldns_rr_list *list = ldns_pkt_answer(packet);
    const ldns_rdf *owner = ldns_rr_owner(ldns_rr_list_rr(ldns_pkt_question(packet), 0));
    answer->ttl = MAX_TTL;
    answer->secure = ldns_pkt_ad(packet);
    answer->no_name = ldns_pkt_get_rcode(packet) == LDNS_RCODE_NXDOMAIN;

    unsigned aliases = 0;
    for (const ldns_rr *alias; (alias = find_record(list, owner, LDNS_RR_TYPE_CNAME));) {
        if (++aliases > MAX_ALIASES)
            return error_set(error, "its CNAME records form a loop");
        owner = ldns_rr_rdf(alias, 0);
        limit_ttl(answer, ldns_rr_ttl(alias));
    }
    if (answer->no_name)
        return read_denial(packet, answer, error);
    if (find_record(list, owner, (ldns_rr_type)type))
        return copy_records(list, owner, type, answer) || error_set(error, "out of memory");
    if (aliases == 0)
        return read_denial(packet, answer, error);
    answer->alias = copy_name(owner, answer);
    return answer->alias || error_set(error, "out of memory");
}

static enum dns_verdict refusal(const struct dns_query *query, int code, struct error *error)
{
    if (query->len > query->question_end &&
        (code == LDNS_RCODE_FORMERR || code == LDNS_RCODE_NOTIMPL))
        return DNS_NO_EDNS;
    const ldns_lookup_table *entry = ldns_lookup_by_id(ldns_rcodes, code);
    error_set(error, "it answered %s", entry ? entry->name : "with an unknown error");
    return DNS_FAILED;
}

enum dns_verdict dns_read_reply(const struct dns_query *query, const uint8_t *bytes, size_t len,
                                struct dns_answer *answer, struct error *error)
{
    *answer = (struct dns_answer){0};
    if (len < HEADER_SIZE || LDNS_ID_WIRE(bytes) != LDNS_ID_WIRE(query->bytes) ||
        !LDNS_QR_WIRE(bytes) || LDNS_OPCODE_WIRE(bytes) != LDNS_PACKET_QUERY)
        return DNS_UNRELATED;
    int code = LDNS_RCODE_WIRE(bytes);
    bool refused = code != LDNS_RCODE_NOERROR && code != LDNS_RCODE_NXDOMAIN;
    /* A server that did not understand the question cannot repeat it. */
    if (!repeats_question(query, bytes, len) && !(refused && LDNS_QDCOUNT(bytes) == 0))
        return DNS_UNRELATED;
    if (refused)
        return refusal(query, code, error);
    if (LDNS_TC_WIRE(bytes))
        return DNS_TRUNCATED;

    ldns_pkt *packet = NULL;
    if (ldns_wire2pkt(&packet, bytes, len) != LDNS_STATUS_OK)
        return DNS_UNRELATED;
    bool ok = ldns_pkt_edns_extended_rcode(packet) == 0
                  ? read_answer(packet, query->type, answer, error)
                  : error_set(error, "it answered with an EDNS error");
    ldns_pkt_free(packet);
    if (!ok)
        dns_answer_free(answer);
    return ok ? DNS_ANSWERED : DNS_FAILED;
}

void dns_answer_free(struct dns_answer *answer)
{
    for (size_t i = 0; i < answer->count; i++) {
        struct dns_record *record = &answer->records[i];
        free(record->flags);
        free(record->service);
        free(record->regexp);
        free(record->target);
    }
    free(answer->records);
    free(answer->alias);
    *answer = (struct dns_answer){0};
}
