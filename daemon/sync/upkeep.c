/* Changes whose time has come, the audit log of the journal, and forgetting old history. */
#include "upkeep.h"

#include <lostd/store_journal.h>

#include <inttypes.h>

/* So that an import made while the daemon was stopped is logged at its start, and only then. */
#define AUDITED_KEY "daemon/audited"

#define HOUR INT64_C(3600000)

static void log_entry(const struct store_entry *entry)
{
    const struct store_cause *cause = &entry->cause;
    log_record("audit",
               "change %" PRIu64 " by %s: %s%s%s%s%s%s%s: added=%" PRIu64 " changed=%" PRIu64
               " removed=%" PRIu64 " addresses_added=%" PRIu64 " addresses_removed=%" PRIu64,
               entry->number, entry->user, *cause->action ? cause->action : "changed",
               *cause->hash ? " the dataset " : "", *cause->hash ? cause->dataset : "",
               *cause->file ? " from " : "", cause->file, *cause->file ? " sha256=" : "",
               *cause->file ? cause->hash : "", entry->added, entry->changed, entry->removed,
               entry->addresses_added, entry->addresses_removed);
}

/* What peers send is logged as it arrives. */
static bool audit(struct loop *loop, uint64_t *audited, struct error *error)
{
    struct store_reader *reader = loop->readers.store_reader;
    struct store_entry entry;
    struct str value;
    bool any = false;
    if (!store_read_begin(reader, error))
        return false;
    if (*audited == 0 && store_get_value(reader, AUDITED_KEY, &value) &&
        value.len == sizeof(*audited))
        memcpy(audited, value.data, value.len);
    for (; store_next_entry(reader, *audited, &entry); *audited = entry.number) {
        if (*entry.user)
            log_entry(&entry);
        any |= *entry.user != '\0';
    }
    if (!store_read_end(reader, error) || !any)
        return !any;

    struct store_writer *writer = store_write_begin(loop->daemon->store, clock_wall(), error);
    if (writer && store_put_value(writer, AUDITED_KEY,
                                  (struct str){(const char *)audited, sizeof(*audited)}, error))
        return store_write_commit(writer, error);
    store_write_abort(writer);
    return false;
}

void upkeep_run(struct loop *loop, uint64_t *audited)
{
    struct store *store = loop->daemon->store;
    struct error error;
    /* Followers need the latest entries even where no history is wanted. */
    int64_t days = (int64_t)loop->settings->config->history_days,
            kept = days > 0 ? days * 24 * HOUR : HOUR;
    if (!store_maintain(store, clock_wall(), &error) || !audit(loop, audited, &error) ||
        !store_prune(store, clock_wall() - kept, &error))
        log_at(LOG_ERROR, "cannot bring the store up to date: %s", error.message);
}
