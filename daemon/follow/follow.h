/* What the files of the follow thread share. */
#ifndef LOSTD_DAEMON_FOLLOW_FOLLOW_H
#define LOSTD_DAEMON_FOLLOW_FOLLOW_H

#include "thread.h"

/* Milliseconds. Three confirmations a minute keep within the idle limits of most proxies. */
enum { FOLLOW_WAIT = 20000 };

struct follow_thread {
    struct loop loop;
    struct event *soon; /* runs the tick without waiting for it */
    bool stopped;

    /* As the cache had them when we last looked. */
    struct cache_followed *followed;
    size_t followed_count;
    struct arena followed_arena;
    uint64_t looks, additions;

    /* client.c */
    LIST_HEAD(, link) links;
    bool has_news;
    int64_t next_look;
    uint64_t requests;

    /* relay.c */
    TAILQ_HEAD(, relayed) relayed;
    size_t relayed_bytes;
    bool has_had_followers; /* until then, nothing is kept for them */

    /* server.c */
    LIST_HEAD(, follower) followers;
    atomic_size_t follower_count;
    uint64_t state, looks_served; /* when the followers were last gone through */
};

void client_tick(struct follow_thread *thread);
/* Every request is sent anew. */
void client_reset(struct follow_thread *thread);
const char *client_error(const struct follow_thread *thread, const char *name);

/* Keeps an update that has reached our cache, for those who follow that server through us. */
void relay_keep(struct follow_thread *thread, const struct lost_update *update);
/* Appends what has changed from `since` to the state that we have. False if that is not known. */
bool relay_changes(const struct follow_thread *thread, const struct cache_followed *server,
                   uint64_t since, struct buf *out);
void relay_free(struct follow_thread *thread);

void server_tick(struct follow_thread *thread);

#endif
