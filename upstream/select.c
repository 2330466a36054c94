/* Chooses among a server's URLs and addresses, by what each has done before. */
#include <lostd/select.h>

#include <lostd/back_off.h>

#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>
#include <utlist.h>

/* Milliseconds. */
enum {
    PREFERENCE_STEP = 100, /* how much faster a target must be to overtake one the zone prefers */
    FIRST_BACK_OFF = 1000,
    LONGEST_BACK_OFF = 60000,
    REMEASURE_AFTER = 300000,
};

enum { RTT_SCALE = 16, RTT_GAIN = 4, SERVER_MAX = 256 };
enum { ADDRESS_SIZE = 18, KEY_MAX = ADDRESS_SIZE + NET_URL_TEXT };

struct entry {
    struct select_health health; /* first, so that each leads to the other */
    UT_hash_handle hh;
    struct entry *prev, *next;
    int64_t scaled_rtt, sampled_at, remeasure_at, failed_at;
    char server[SERVER_MAX];
    char key[]; /* address, port and URL */
};

struct select {
    struct entry *table, *by_age;
    size_t limit;
};

struct select *select_new(size_t limit)
{
    struct select *select = calloc(1, sizeof(*select));
    if (select)
        select->limit = limit;
    return select;
}

void select_free(struct select *select)
{
    if (!select)
        return;
    HASH_CLEAR(hh, select->table);
    for (struct entry *entry = select->by_age, *next; entry; entry = next) {
        next = entry->next;
        free(entry);
    }
    free(select);
}

static unsigned make_key(const struct naptr_target *target, char key[KEY_MAX])
{
    size_t len = strnlen(target->url, NET_URL_TEXT);
    memcpy(key, target->address.ip, sizeof(target->address.ip));
    memcpy(key + sizeof(target->address.ip), &target->address.port, sizeof(target->address.port));
    memcpy(key + ADDRESS_SIZE, target->url, len);
    return (unsigned)(ADDRESS_SIZE + len);
}

static struct entry *find(const struct select *select, const struct naptr_target *target)
{
    char key[KEY_MAX];
    unsigned len = make_key(target, key);
    struct entry *entry;
    HASH_FIND(hh, select->table, key, len, entry);
    return entry;
}

static void drop_oldest(struct select *select)
{
    struct entry *oldest = select->by_age;
    HASH_DELETE(hh, select->table, oldest);
    DL_DELETE(select->by_age, oldest);
    free(oldest);
}

static struct entry *add(struct select *select, const struct naptr_target *target)
{
    char key[KEY_MAX];
    unsigned len = make_key(target, key);
    struct entry *entry = calloc(1, sizeof(*entry) + len + 1);
    if (!entry)
        return NULL;
    memcpy(entry->key, key, len);
    entry->health = (struct select_health){.server = entry->server,
                                           .url = entry->key + ADDRESS_SIZE,
                                           .address = target->address,
                                           .rtt = -1};
    HASH_ADD_KEYPTR(hh, select->table, entry->key, len, entry);
    if (entry->hh.tbl)
        return entry;
    free(entry);
    return NULL;
}

static struct entry *use(struct select *select, const struct naptr_target *target)
{
    struct entry *entry = find(select, target);
    if (entry)
        DL_DELETE(select->by_age, entry);
    else
        entry = add(select, target);
    if (select->by_age && HASH_COUNT(select->table) > select->limit)
        drop_oldest(select);
    if (entry)
        DL_APPEND(select->by_age, entry);
    return entry;
}

bool select_is_plain(const struct naptr_target *target)
{
    return !text_starts_with(target->url, "https:");
}

/* Plain HTTP of this rank or worse would be standing in for a bad certificate. */
static unsigned barred_rank(const struct select *select, const struct select_choice *choices,
                            size_t count)
{
    unsigned rank = UINT32_MAX;
    for (size_t i = 0; i < count; i++) {
        const struct naptr_target *target = &choices[i].target;
        const struct entry *entry = select_is_plain(target) ? NULL : find(select, target);
        if (entry && entry->health.bad_certificate && target->rank < rank)
            rank = target->rank;
    }
    return rank;
}

static bool is_open(const struct select_choice *choice, unsigned barred)
{
    return !choice->tried && !(select_is_plain(&choice->target) && choice->target.rank >= barred);
}

/* Compared field by field; less is better. */
struct standing {
    int64_t fields[4];
};

/* HTTP is always the faster, so it comes after HTTPS unless the zone itself prefers it. */
static bool yields_to_tls(const struct select_choice *choices, size_t count,
                          const struct naptr_target *target)
{
    for (size_t i = 0; i < count && select_is_plain(target); i++) {
        const struct naptr_target *other = &choices[i].target;
        if (other->rank == target->rank && other->preference <= target->preference &&
            !select_is_plain(other))
            return true;
    }
    return false;
}

/* A target that was never measured counts as instant, so that each gets its turn. */
static struct standing standing_of(const struct select *select, const struct select_choice *choices,
                                   size_t count, const struct naptr_target *target)
{
    const struct entry *entry = find(select, target);
    int64_t rtt = entry && entry->health.rtt > 0 ? entry->health.rtt : 0;
    return (struct standing){{entry && entry->health.streak > 0, target->rank,
                              yields_to_tls(choices, count, target),
                              rtt + (int64_t)target->preference * PREFERENCE_STEP}};
}

static bool is_better(const struct standing *a, const struct standing *b)
{
    size_t i = 0;
    while (i + 1 < ARRAY_LEN(a->fields) && a->fields[i] == b->fields[i])
        i++;
    return a->fields[i] < b->fields[i];
}

struct select_choice *select_pick(const struct select *select, struct select_choice *choices,
                                  size_t count, bool may_go_plain)
{
    unsigned barred = barred_rank(select, choices, count);
    struct select_choice *best = NULL;
    struct standing best_standing;
    for (size_t i = 0; i < count; i++) {
        if (!is_open(&choices[i], may_go_plain ? barred : 0))
            continue;
        struct standing standing = standing_of(select, choices, count, &choices[i].target);
        if (!best || is_better(&standing, &best_standing)) {
            best = &choices[i];
            best_standing = standing;
        }
    }
    return best;
}

struct select_choice *select_probe(struct select *select, struct select_choice *choices,
                                   size_t count, const struct select_choice *picked, int64_t now)
{
    unsigned barred = barred_rank(select, choices, count);
    for (size_t i = 0; i < count; i++) {
        const struct naptr_target *target = &choices[i].target;
        /* Only what could take the picked one's place is worth a caller's location. */
        if (&choices[i] == picked || !is_open(&choices[i], barred) ||
            target->rank > picked->target.rank ||
            (!select_is_plain(&picked->target) && yields_to_tls(choices, count, target)))
            continue;
        struct entry *entry = find(select, target);
        if (!entry ||
            now < (entry->health.streak > 0 ? entry->health.retry_at : entry->remeasure_at))
            continue;
        entry->health.retry_at =
            now + back_off(entry->health.streak, FIRST_BACK_OFF, LONGEST_BACK_OFF);
        entry->remeasure_at = now + REMEASURE_AFTER;
        return &choices[i];
    }
    return NULL;
}

static void measure(struct entry *entry, int64_t elapsed, bool afresh, int64_t now)
{
    int64_t sample = elapsed * RTT_SCALE;
    entry->scaled_rtt += (sample - entry->scaled_rtt) / (afresh ? 1 : RTT_GAIN);
    entry->health.rtt = (entry->scaled_rtt + RTT_SCALE / 2) / RTT_SCALE;
    entry->sampled_at = now;
    entry->remeasure_at = now + REMEASURE_AFTER;
}

static void record_failure(struct entry *entry, const struct select_report *report, int64_t now)
{
    struct select_health *health = &entry->health;
    health->failures++;
    /* Requests that were in flight together fail together, and count as one. */
    if (health->streak == 0 || now - report->elapsed >= entry->failed_at) {
        health->streak++;
        health->retry_at = now + back_off(health->streak, FIRST_BACK_OFF, LONGEST_BACK_OFF);
        entry->failed_at = now;
    }
    if (health->retry_at < now + report->retry_after)
        health->retry_at = now + report->retry_after;
    health->bad_certificate |= report->event == SELECT_BAD_CERTIFICATE;
    strncpy(health->last_error, report->cause, sizeof(health->last_error) - 1);
}

bool select_report(struct select *select, const struct select_report *report, int64_t now)
{
    struct entry *entry = use(select, report->target);
    if (!entry)
        return false;
    struct select_health *health = &entry->health;
    bool was_backed_off = health->streak > 0;
    if (strcmp(entry->server, report->server) != 0)
        strncpy(entry->server, report->server, sizeof(entry->server) - 1);
    if (report->event == SELECT_REPLY) {
        measure(entry, report->elapsed,
                health->rtt < 0 || was_backed_off || now - entry->sampled_at >= REMEASURE_AFTER,
                now);
        health->replies++;
        health->streak = 0;
        health->bad_certificate = false;
    } else if (report->event == SELECT_SLOW) {
        if (report->elapsed > health->rtt)
            measure(entry, report->elapsed, health->rtt < 0, now);
    } else {
        record_failure(entry, report, now);
    }
    return was_backed_off != (health->streak > 0);
}

const struct select_health *select_next(const struct select *select,
                                        const struct select_health *previous)
{
    const struct entry *entry =
        previous ? ((const struct entry *)previous)->hh.next : select->table;
    return entry ? &entry->health : NULL;
}
