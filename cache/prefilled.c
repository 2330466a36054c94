/* Marking the entries that prefill wants kept. */
#include "answers.h"

#include <lostd/cache_outage.h>

#include <stdlib.h>

struct inquiry {
    uint64_t id;
    bool prefilled;
};

static void read_mark(struct db_txn *txn, void *context)
{
    struct inquiry *inquiry = context;
    struct use use;
    inquiry->prefilled = tables_get_use(txn, inquiry->id, &use) && (use.count & USE_PREFILLED);
}

bool cache_is_prefilled(struct cache_reader *reader, uint64_t id)
{
    struct inquiry inquiry = {id};
    return reader_run(reader, read_mark, &inquiry) && inquiry.prefilled;
}

static void read_newest(struct db_txn *txn, void *id)
{
    *(uint64_t *)id = tables_newest(txn);
}

uint64_t cache_newest(struct cache_reader *reader)
{
    uint64_t id = 0;
    return reader_run(reader, read_newest, &id) ? id : 0;
}

static void read_pass(struct db_txn *txn, void *found)
{
    *(bool *)found = db_get(txn, ANSWERS_SECRET, PREFILLED_KEY, &(struct str){0});
}

static void write_pass(struct db_txn *txn, void *context)
{
    (void)context;
    db_put(txn, ANSWERS_SECRET, PREFILLED_KEY,
           (struct str){(const char[SECRET_SIZE]){0}, SECRET_SIZE});
}

bool cache_was_prefilled(struct cache_reader *reader)
{
    bool found = false;
    return reader_run(reader, read_pass, &found) && found;
}

uint64_t cache_prefilled_evictions(const struct cache *cache)
{
    return cache->prefilled_evictions;
}

uint64_t cache_prefilled_unwanted(const struct cache *cache)
{
    return cache->unwanted;
}

enum mark { MARK_NONE, MARK_UNWANTED, MARK_WANTED };

static void write_mark(void *context, struct db_txn *txn, uint64_t id)
{
    enum mark mark = *(const enum mark *)context;
    struct use old, use;
    if (!tables_get_use(txn, id, &old))
        return;
    use = old;
    use.count = mark == MARK_NONE ? old.count & ~USE_PREFILLED : old.count | USE_PREFILLED;
    use.flags =
        (uint8_t)(mark == MARK_UNWANTED ? old.flags | USE_UNWANTED : old.flags & ~USE_UNWANTED);
    if (use.count != old.count || use.flags != old.flags)
        tables_put_use(txn, id, use);
}

static bool mark(struct cache *cache, struct id_list list, enum mark mark)
{
    return tables_change(cache, list, write_mark, &mark);
}

struct leftovers {
    const struct cache_prefilled *wanted;
    struct arena arena;
    struct id_list list;
};

static void find_leftovers(struct db_txn *txn, void *context)
{
    struct leftovers *leftovers = context;
    const struct cache_prefilled *wanted = leftovers->wanted;
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_USE);
    for (bool more = db_move(&cursor, MDB_FIRST); more; more = db_move(&cursor, MDB_NEXT)) {
        uint64_t id = db_decode(cursor.key.data, sizeof(struct id_key));
        const struct use *use = (const void *)cursor.value.data;
        if (id > wanted->newest)
            break;
        /* A denial may be upstream's mistake, so the answer before it stays protected. */
        if ((use->count & USE_PREFILLED) && !(use->flags & (USE_DENIED | USE_ERROR)) &&
            (wanted->count == 0 ||
             !bsearch(&id, wanted->ids, wanted->count, sizeof(id), compare_uint64)))
            id_list_add(&leftovers->list, txn, &leftovers->arena, id);
    }
    db_cursor_close(&cursor);
}

static bool unmark_others(struct cache *cache, const struct cache_prefilled *wanted)
{
    struct leftovers leftovers = {wanted};
    bool ok = file_read(cache, find_leftovers, &leftovers) == 0;
    size_t count = leftovers.list.count;
    bool keeps = !wanted->may_shrink && count > wanted->count / 4;
    if (keeps && count != cache->unwanted)
        log_at(LOG_WARNING,
               "prefill no longer wants %zu entries, and keeps them all the same; if that is "
               "meant, run lostctl prefill accept",
               count);
    cache->unwanted = keeps ? count : 0;
    ok = ok && mark(cache, leftovers.list, keeps ? MARK_UNWANTED : MARK_NONE);
    arena_free(&leftovers.arena);
    return ok;
}

static void sync_file(struct db_txn *txn, void *context)
{
    *(bool *)context = mdb_env_sync(mdb_txn_env(txn->mdb), 1) == 0;
}

bool cache_set_prefilled(struct cache *cache, const struct cache_prefilled *prefilled, int64_t now)
{
    bool synced = false;
    if (prefilled->count > 1)
        qsort(prefilled->ids, prefilled->count, sizeof(*prefilled->ids), compare_uint64);
    return file_prepare(cache, now) &&
           mark(cache, (struct id_list){prefilled->ids, prefilled->count}, MARK_WANTED) &&
           (!prefilled->only_these || unmark_others(cache, prefilled)) &&
           (!prefilled->durable || (file_write(cache, write_pass, NULL) == 0 &&
                                    file_read(cache, sync_file, &synced) == 0 && synced));
}
