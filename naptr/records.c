/* Keeps DNS answers for their TTL, and beyond it for when DNS fails. */
#include "records.h"

#include <stdlib.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>
#include <utlist.h>

enum {
    MAX_PENDING = 256, /* each holds a descriptor per server */
    KEY_MAX = 1024,
    PATIENCE = 200,     /* milliseconds */
    FAILURE_HOLD = 250, /* milliseconds before a failed question is asked again */
    FAILURE_MAX = 160,
    STAND_IN_MIN = 2000, /* milliseconds for which another server is asked before the first */
    STAND_IN_MAX = 64000,
};

struct dns_entry {
    UT_hash_handle hh;
    struct dns_entry *prev, *next;
    struct dns_records *records;
    struct dns_question *question;
    struct dns_answer answer;
    bool answered;
    int64_t expires, patience, failed_until;
    char failure[FAILURE_MAX]; /* empty unless the last question failed */
    size_t size;
    char key[]; /* the type, then the name */
};

static void drop(struct dns_records *records, struct dns_entry *entry)
{
    if (entry->question) {
        dns_question_cancel(entry->question);
        records->pending--;
    }
    /* NOLINTNEXTLINE(clang-analyzer-*): it cannot tell that the table and the list agree */
    HASH_DELETE(hh, records->table, entry);
    DL_DELETE(records->by_age, entry);
    records->size -= entry->size + entry->answer.size;
    records->stats.entries--;
    dns_answer_free(&entry->answer);
    free(entry);
}

void dns_records_trim(struct dns_records *records)
{
    struct dns_entry *entry = records->by_age;
    while (entry && records->size > records->max_size) {
        struct dns_entry *next = entry->next;
        if (!entry->question)
            drop(records, entry);
        entry = next;
    }
}

void dns_records_flush(struct dns_records *records)
{
    for (struct dns_entry *entry = records->by_age, *next; entry; entry = next) {
        next = entry->next;
        drop(records, entry);
    }
}

/*
 * The order is the operator's choice: the first server may be the validating or the internal one.
 * So it gets its place back soon, and only one that keeps failing is passed over for longer.
 */
static void note_answer(struct dns_servers *servers, size_t server, int64_t now)
{
    servers->stand_in = server;
    if (server == 0) {
        servers->stand_in_until = servers->stand_in_period = 0;
    } else if (now >= servers->stand_in_until) {
        int64_t period = servers->stand_in_period ? 2 * servers->stand_in_period : STAND_IN_MIN;
        servers->stand_in_period = period < STAND_IN_MAX ? period : STAND_IN_MAX;
        servers->stand_in_until = now + servers->stand_in_period;
    }
}

static void on_outcome(void *context, const struct dns_outcome *outcome)
{
    struct dns_entry *entry = context;
    struct dns_records *records = entry->records;
    int64_t now = clock_steady();
    entry->question = NULL;
    records->pending--;
    if (outcome->answer) {
        records->size = records->size - entry->answer.size + outcome->answer->size;
        note_answer(&records->servers, outcome->server, now);
        dns_answer_free(&entry->answer);
        entry->answer = *outcome->answer;
        entry->answered = true;
        entry->expires = now + (int64_t)entry->answer.ttl * 1000;
        entry->failure[0] = '\0';
    } else {
        records->stats.failures++;
        entry->failed_until = now + FAILURE_HOLD;
        strncpy(entry->failure, outcome->failure, sizeof(entry->failure) - 1);
    }
    records->changed(records->context);
}

static struct dns_entry *add_entry(struct dns_records *records, const char *key, unsigned len)
{
    size_t size = sizeof(struct dns_entry) + len + 1;
    struct dns_entry *entry = calloc(1, size);
    if (!entry)
        return NULL;
    entry->records = records;
    entry->size = size;
    memcpy(entry->key, key, len);
    HASH_ADD_KEYPTR(hh, records->table, entry->key, len, entry);
    if (!entry->hh.tbl) {
        free(entry);
        return NULL;
    }
    records->size += size;
    records->stats.entries++;
    return entry;
}

static struct dns_entry *use_entry(struct dns_records *records, const char *name,
                                   enum dns_type type)
{
    char key[KEY_MAX];
    unsigned len = (unsigned)strnlen(name, sizeof(key) - 1) + 1;
    key[0] = (char)type;
    memcpy(key + 1, name, len - 1);
    struct dns_entry *entry;
    HASH_FIND(hh, records->table, key, len, entry);
    if (entry)
        DL_DELETE(records->by_age, entry);
    else
        entry = add_entry(records, key, len);
    if (entry)
        DL_APPEND(records->by_age, entry);
    return entry;
}

/* Returns the cause of a failure, or NULL. */
static const char *ask(struct dns_entry *entry, enum dns_type type, int64_t now)
{
    struct dns_records *records = entry->records;
    if (records->pending >= MAX_PENDING)
        return "too many DNS questions are in flight";
    entry->question = dns_question_start(records->base, &records->servers, entry->key + 1, type,
                                         on_outcome, entry);
    if (!entry->question)
        return "out of memory";
    records->pending++;
    records->stats.questions++;
    entry->patience = entry->failure[0] ? now : now + PATIENCE;
    return NULL;
}

struct dns_view dns_records_get(struct dns_records *records, const char *name, enum dns_type type,
                                int64_t since, int64_t now)
{
    struct dns_entry *entry = use_entry(records, name, type);
    if (!entry)
        return (struct dns_view){.failure = "out of memory"};
    if (entry->answered && entry->expires >= since)
        return (struct dns_view){.answer = &entry->answer};

    struct dns_view view = {0};
    if (entry->answered && now - entry->expires < records->stale_max_age)
        view = (struct dns_view){.answer = &entry->answer, .stale = true};
    if (entry->failure[0] && entry->failed_until >= since)
        view.failure = entry->failure;
    else if (!entry->question)
        view.failure = ask(entry, type, now);
    view.pending = !view.failure;
    view.failed_before = entry->failure[0];
    view.patience = entry->patience;
    return view;
}
