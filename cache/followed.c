/*
 * The state that we have reached of each followed server. It lies in the file with the entries, so
 * a reader sees both at one moment, and a restart takes up where it left off.
 */
#include "answers.h"

#include <errno.h>

/* Enough to know an answer that was on its way, or that comes from a replica which lags. */
enum { PAST_STATES = 8 };

/* The name follows. */
struct PACKED server {
    uint64_t state, past[PAST_STATES];
    int64_t confirmed, until;
};

static uint64_t key_of(const char *name)
{
    return index_hash(str_from(name));
}

/* NULL if there is none. `is_taken` is then set if another name has the same key. */
static const struct server *find_server(struct db_txn *txn, const char *name, bool *is_taken)
{
    struct str row;
    *is_taken = shared_get(txn, ANSWERS_FOLLOWED, key_of(name), &row);
    const size_t head = sizeof(struct server);
    return *is_taken && str_equal((struct str){row.data + head, row.len - head}, str_from(name))
               ? (const void *)row.data
               : NULL;
}

static void put_server(struct db_txn *txn, const char *name, struct server server, int uses)
{
    struct buf out = {0};
    buf_add(&out, &server, sizeof(server));
    buf_puts(&out, name);
    struct str row = buf_str(&out);
    if (db_check(txn, out.failed ? ENOMEM : 0))
        shared_put(txn, ANSWERS_FOLLOWED, key_of(name), &row, uses);
    buf_free(&out);
}

static enum recency hold(struct cache *cache, struct db_txn *txn, const struct lost_hop *hop)
{
    bool is_taken;
    const struct server *server = find_server(txn, hop->name, &is_taken);
    if (!is_taken) {
        put_server(txn, hop->name, (struct server){hop->state}, 1);
        cache->has_new_server = true;
        return RECENCY_CURRENT;
    }
    enum recency recency =
        server && server->state == hop->state ? RECENCY_CURRENT : RECENCY_UNKNOWN;
    for (size_t i = 0; server && recency == RECENCY_UNKNOWN && i < PAST_STATES; i++)
        recency = server->past[i] == hop->state ? RECENCY_PAST : recency;
    shared_put(txn, ANSWERS_FOLLOWED, key_of(hop->name), NULL, 1);
    return recency;
}

enum recency followed_hold(struct cache *cache, struct db_txn *txn, const struct lost_state *state)
{
    enum recency worst = RECENCY_CURRENT;
    for (size_t i = 0; i < state->hop_count; i++) {
        enum recency recency =
            state->hops[i].state ? hold(cache, txn, &state->hops[i]) : RECENCY_UNKNOWN;
        worst = recency > worst ? recency : worst;
    }
    return worst;
}

void followed_release(struct db_txn *txn, const struct lost_state *state)
{
    for (size_t i = 0; i < state->hop_count; i++) {
        if (state->hops[i].state)
            shared_put(txn, ANSWERS_FOLLOWED, key_of(state->hops[i].name), NULL, -1);
    }
}

void followed_apply(struct db_txn *txn, struct cache_entry *entry)
{
    struct lost_state *state = &entry->answer.state;
    int64_t until = state->until ? state->until : INT64_MAX, confirmed = INT64_MAX;
    for (size_t i = 0; i < state->hop_count; i++) {
        bool is_taken;
        const struct server *server = find_server(txn, state->hops[i].name, &is_taken);
        if (!server)
            return;
        state->hops[i].state = server->state;
        until = server->until < until ? server->until : until;
        confirmed = server->confirmed < confirmed ? server->confirmed : confirmed;
    }
    if (confirmed > entry->confirmed)
        entry->confirmed = confirmed;
    if (until <= entry->expires)
        return;
    entry->expires = until;
    for (size_t i = 0; i < entry->answer.mapping_count; i++) {
        entry->answer.mappings[i].expires = until;
        entry->answer.mappings[i].expires_text = STR("");
    }
}

void followed_confirm(struct db_txn *txn, const struct lost_update *update, int64_t now)
{
    bool is_taken;
    const struct server *known = find_server(txn, update->name, &is_taken);
    if (!known || known->state != update->since)
        return;
    struct server server = *known;
    for (size_t i = 0; update->state != known->state && i < PAST_STATES; i++)
        server.past[i] = i > 0 ? known->past[i - 1] : known->state;
    server.state = update->state;
    server.confirmed = now;
    server.until = update->until;
    put_server(txn, update->name, server, 0);
}

struct cache_followed followed_read(struct arena *arena, struct str row)
{
    const struct server *server = (const void *)row.data;
    return (struct cache_followed){arena_copy(arena, server + 1, row.len - sizeof(*server)),
                                   server->state, server->confirmed, server->until};
}
