/* The DNS cache. It asks for what it lacks, once however many are waiting. */
#ifndef LOSTD_NAPTR_RECORDS_H
#define LOSTD_NAPTR_RECORDS_H

#include "question.h"

#include <lostd/naptr.h>

/* Zero-initialise it, and fill the first part. */
struct dns_records {
    struct event_base *base;
    struct dns_servers servers;
    int64_t stale_max_age;
    size_t max_size;                /* bytes */
    void (*changed)(void *context); /* a question has ended */
    void *context;

    struct naptr_stats stats;
    struct dns_entry *table, *by_age;
    size_t size, pending;
};

/*
 * What is known about one name and type. It lasts until the next trim, flush or turn of the loop.
 */
struct dns_view {
    const struct dns_answer *answer; /* or NULL */
    bool stale;
    const char *failure; /* why there is no fresh answer, unless one is pending */
    bool pending, failed_before;
    int64_t patience; /* until when it is worth waiting for, by one who has something else */
};

/* Whatever was fresh at `since` still counts, so that even a TTL of 0 serves those who waited. */
struct dns_view dns_records_get(struct dns_records *records, const char *name, enum dns_type type,
                                int64_t since, int64_t now);
/* Drops what was used longest ago, down to the size limit. */
void dns_records_trim(struct dns_records *records);
/* Drops everything, questions in flight included. */
void dns_records_flush(struct dns_records *records);

#endif
