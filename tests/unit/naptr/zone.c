/* Builds DNS replies with ldns. */
#include "zone.h"

#include "unit.h"

#include <ldns/ldns.h>

void zone_reply(struct reply *reply, const struct dns_query *query, const char *const *lines)
{
    ldns_pkt *packet;
    assert_int_equal(ldns_wire2pkt(&packet, query->bytes, query->len), LDNS_STATUS_OK);
    ldns_pkt_set_qr(packet, true);
    ldns_pkt_set_aa(packet, true);
    ldns_pkt_set_ad(packet, false);
    for (; *lines; lines++) {
        ldns_rr *rr;
        assert_int_equal(ldns_rr_new_frm_str(&rr, *lines, 60, NULL, NULL), LDNS_STATUS_OK);
        bool soa = ldns_rr_get_type(rr) == LDNS_RR_TYPE_SOA;
        ldns_pkt_push_rr(packet, soa ? LDNS_SECTION_AUTHORITY : LDNS_SECTION_ANSWER, rr);
    }
    uint8_t *wire;
    assert_int_equal(ldns_pkt2wire(&wire, packet, &reply->len), LDNS_STATUS_OK);
    assert_true(reply->len <= sizeof(reply->bytes));
    memcpy(reply->bytes, wire, reply->len);
    free(wire);
    ldns_pkt_free(packet);
}
