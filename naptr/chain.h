/*
 * One pass over the tree of NAPTR, SRV and address records, as far as it is known. It keeps no
 * state and does no I/O: when more is known, follow it again.
 */
#ifndef LOSTD_NAPTR_CHAIN_H
#define LOSTD_NAPTR_CHAIN_H

#include "records.h"
#include "system.h"

struct naptr_chain {
    /* Set by the caller. */
    struct dns_view (*get)(void *context, const char *name, enum dns_type type);
    void *context;
    const struct dns_hosts *hosts;
    struct arena *arena; /* for the URLs */
    bool require_dnssec;
    unsigned seed; /* for SRV weights */

    /* Set by naptr_chain. */
    struct naptr_result result;
    int64_t patience;     /* the latest among the pending questions */
    int64_t tls_patience; /* the same, longer, if HTTP is ahead only because DNS is slow */
    struct naptr_target targets[NAPTR_MAX_TARGETS];
    unsigned steps, next_rank;
    bool toward_tls; /* the records being fetched may lead to an https URL */
};

void naptr_chain(struct naptr_chain *chain, const struct naptr_query *query);

#endif
