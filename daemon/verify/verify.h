/* Checks what other servers answer against what they announced, and against what the cache holds.
 */
#ifndef LOSTD_DAEMON_VERIFY_VERIFY_H
#define LOSTD_DAEMON_VERIFY_VERIFY_H

#include "daemon/runtime/loop.h"

extern const struct part verify_part;

enum verify_kind {
    VERIFY_DOWN,    /* a server that we send calls to does not answer */
    VERIFY_DENIES,  /* it finds nothing in what it announces */
    VERIFY_SILENT,  /* a signer announces nothing */
    VERIFY_PARTIAL, /* or only a part of its region */
    VERIFY_DIFFERS, /* upstream's answer is not the cache's */
    VERIFY_MISSING, /* the cache lacks an answer that prefill is to hold */
    VERIFY_UNTRUE,  /* a source's boundary holds a place that the source routes elsewhere */
    VERIFY_KINDS,
};

const char *verify_kind_name(enum verify_kind kind);

struct verify_finding {
    enum verify_kind kind;
    const char *server, *service, *location; /* the last two may be NULL; never a caller's */
    const char *detail;
    int64_t since;
};

struct verify_status {
    struct verify_finding *findings;
    size_t count;
    uint64_t totals[VERIFY_KINDS]; /* with those that are too many to list */
    struct config_list reached;    /* the servers of our coverage regions that have answered */
    uint64_t queries;
    int64_t time;
};

/* The last `struct verify_status`, or NULL. */
struct snapshot *verify_last(struct verify *verify);

enum verify_depth { VERIFY_IN_BACKGROUND, VERIFY_SAMPLE, VERIFY_ALL };

/*
 * Starts a round, unless one that was asked for is under way or has yet to be fetched. NULL if it
 * takes more than a few seconds: ask again, and `*queries` says how far it has come.
 */
struct snapshot *verify_now(struct verify *verify, enum verify_depth depth, uint64_t *queries);

/* From any thread: this query has hit a boundary of other software, so its place may be checked. */
void verify_note_hit(struct verify *verify, const struct lost_request *request);

#endif
