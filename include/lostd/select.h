/*
 * Server selection: round-trip times, back-off and probing for each URL and address. It does no I/O
 * and reads no clock: `now` is steady time in milliseconds. For one thread.
 */
#ifndef LOSTD_SELECT_H
#define LOSTD_SELECT_H

#include <lostd/naptr.h>

/* What is known of one URL at one address. */
struct select_health {
    const char *server; /* the name under which it was last used */
    const char *url;
    struct net_address address;
    int64_t rtt;                /* smoothed, in milliseconds; -1 if never measured */
    uint64_t replies, failures; /* in all */
    unsigned streak;            /* failures since the last reply; not 0 means backed off */
    int64_t retry_at;           /* when backed off: the time of the next probe */
    bool bad_certificate;       /* one was seen since the last reply */
    char last_error[160];
};

/* Remembers the `limit` targets used most recently. NULL when memory has run out. */
struct select *select_new(size_t limit);
void select_free(struct select *select);

/* Whether its URL is http, not https. */
bool select_is_plain(const struct naptr_target *target);

struct select_choice {
    struct naptr_target target;
    bool tried; /* no longer to be picked, though its history still counts */
};

/*
 * The untried choice to ask next, or NULL. One that is backed off comes last, but still comes.
 * Plain HTTP never stands in for a choice that has shown a bad certificate.
 */
struct select_choice *select_pick(const struct select *select, struct select_choice *choices,
                                  size_t count, bool may_go_plain);
/* An untried choice that is due to be asked alongside `picked`, to see how it does; or NULL. */
struct select_choice *select_probe(struct select *select, struct select_choice *choices,
                                   size_t count, const struct select_choice *picked, int64_t now);

enum select_event {
    SELECT_REPLY,
    SELECT_SLOW, /* still no reply after `elapsed` */
    SELECT_FAILURE,
    SELECT_BAD_CERTIFICATE,
};

struct select_report {
    enum select_event event;
    const char *server;
    const struct naptr_target *target;
    int64_t elapsed;
    const char *cause;   /* of a failure */
    int64_t retry_after; /* no probe for this long */
};

/* Returns whether the target has just been backed off or has just recovered. */
bool select_report(struct select *select, const struct select_report *report, int64_t now);

/* for (h = select_next(s, NULL); h; h = select_next(s, h)), with no other call in between. */
const struct select_health *select_next(const struct select *select,
                                        const struct select_health *previous);

#endif
