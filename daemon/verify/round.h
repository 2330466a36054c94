/* What the files of verify share. A round runs as one job, and waits for its own queries. */
#ifndef LOSTD_DAEMON_VERIFY_ROUND_H
#define LOSTD_DAEMON_VERIFY_ROUND_H

#include "verify.h"

/* An event loop and connections of its own, so that no call waits behind a check. */
struct prober {
    struct event_base *base;
    struct event *wake;
    struct exchange *exchange;
    struct settings *settings;
    _Atomic uint64_t queries; /* of this round */
};

struct round {
    struct daemon *daemon;
    struct readers *readers;
    struct prober *prober;
    const struct settings *settings;
    enum verify_depth depth;
    uint64_t seed;
    const struct verify_status *last;
    struct arena arena;
    struct verify_status status;
};

/* Copies the finding, and gives it its `since`. */
void round_add(struct round *round, struct verify_finding finding);

/* probe.c */

struct probe {
    const char *server, *service;
    struct lost_location location;
    bool recursive, by_value;
    const struct sync_peer_settings *peer; /* if set, it is asked at this peer's URL */

    enum { PROBE_FAILED, PROBE_DENIED, PROBE_ANSWERED } result;
    const char *said; /* the first mapping's URIs, as in lost_fragments; or else the cause */
    bool has_warnings;
    struct lost_boundary boundary;

    /* Private. */
    struct batch *batch;
    struct exchange_ask *ask;
    struct exchange_http http;
    unsigned redirects;
};

bool prober_configure(struct prober *prober, struct settings *settings, struct error *error);
void prober_free(struct prober *prober);
/* Returns when all have their results, which are in the arena. `server` becomes the last one asked.
 */
void probes_run(struct round *round, struct arena *arena, struct probe *probes, size_t count);
const char *probe_place(struct arena *arena, const struct lost_location *location);

/* forest.c: the servers that our coverage regions name, and the signers. Zero-initialise it. */
struct forest {
    struct arena arena;
    uint64_t generation;
    bool is_known;
    struct forest_server *servers;
    struct verify_finding *signers;
    size_t server_count, signer_count, rounds;
    struct buf answered; /* hashes of the servers, and of the civic places, that ever were */
};

void forest_check(struct round *round, struct forest *forest);
void forest_free(struct forest *forest);

/* suspects.c */

/* `server` routes `place` elsewhere, though it is in the boundary that it gives for `witness`. */
struct evidence {
    const char *source, *server, *service;
    struct lost_location place, witness; /* points or addresses */
    bool is_public;                      /* neither tells where a caller was */
};

struct suspects {
    struct suspect *items[CACHE_DISTRUSTED_MAX];
    size_t count;
};

/* A server that gives no boundary by value has not shown a better one. */
bool is_contradiction(struct arena *arena, struct probe *place, const struct probe *witness);
void suspects_load(struct suspects *suspects, struct cache *cache, const char *data_dir);
/* Copies the evidence. From then on, the cache takes no boundary of the source. */
bool suspects_add(struct round *round, struct suspects *suspects, struct evidence evidence);
void suspects_try_again(struct round *round, struct suspects *suspects);
void suspects_report(struct round *round, const struct suspects *suspects);
void suspects_free(struct suspects *suspects);

/* answers.c: the cache. Zero-initialise it. */
struct answers {
    struct suspects suspects;
    int64_t next_comparison, next_scan; /* steady */
};

void answers_check(struct round *round, struct answers *answers, const struct prefill_place *hits,
                   size_t hit_count);

#endif
