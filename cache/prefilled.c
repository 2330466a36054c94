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

uint64_t cache_prefilled_evictions(const struct cache *cache)
{
    return cache->prefilled_evictions;
}

struct marking {
    struct id_list list;
    bool prefilled;
};

static void write_marks(struct db_txn *txn, void *context)
{
    const struct marking *marking = context;
    for (size_t i = 0; i < marking->list.count; i++) {
        struct id_key key = id_key(marking->list.ids[i]);
        struct use use;
        if (!tables_get_use(txn, marking->list.ids[i], &use) ||
            marking->prefilled == ((use.count & USE_PREFILLED) != 0))
            continue;
        use.count ^= USE_PREFILLED;
        db_put(txn, ANSWERS_USE, DB_BYTES(key), DB_BYTES(use));
    }
}

static bool mark(struct cache *cache, struct id_list list, bool prefilled)
{
    size_t batch = evict_batch(cache) * USES_PER_ENTRY;
    for (size_t done = 0; done < list.count; done += batch) {
        size_t left = list.count - done;
        struct marking marking = {{list.ids + done, left < batch ? left : batch}, prefilled};
        if (file_write(cache, write_marks, &marking) != 0)
            return false;
    }
    return true;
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
        if ((((const struct use *)cursor.value.data)->count & USE_PREFILLED) &&
            (wanted->count == 0 ||
             !bsearch(&id, wanted->ids, wanted->count, sizeof(id), compare_uint64)))
            id_list_add(&leftovers->list, txn, &leftovers->arena, id);
    }
    db_cursor_close(&cursor);
}

static bool unmark_others(struct cache *cache, const struct cache_prefilled *wanted)
{
    struct leftovers leftovers = {wanted};
    bool ok =
        file_read(cache, find_leftovers, &leftovers) == 0 && mark(cache, leftovers.list, false);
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
           mark(cache, (struct id_list){prefilled->ids, prefilled->count}, true) &&
           (!prefilled->only_these || unmark_others(cache, prefilled)) &&
           (!prefilled->durable || (file_read(cache, sync_file, &synced) == 0 && synced));
}
