/* Going through all entries, and changing many. */
#include "answers.h"

struct selection {
    entry_test *test;
    void *context;
    struct arena *arena;
    struct id_list *list;
};

static void select_entries(struct db_txn *txn, void *context)
{
    const struct selection *selection = context;
    struct arena arena = {0};
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_ENTRIES);
    struct entry_row row;
    struct cache_entry entry;
    while (db_move(&cursor, MDB_NEXT) &&
           entry_open(txn, db_decode(cursor.key.data, sizeof(struct id_key)), cursor.value, &row) &&
           db_check(txn, checksum(row.answer, row.id) == row.answer_sum ? 0 : MDB_CORRUPTED) &&
           entry_parse(txn, &arena, row.id, row.answer, &entry)) {
        if (selection->test(selection->context, txn, &arena, &row, &entry))
            id_list_add(selection->list, txn, selection->arena, entry.id);
        arena_reset(&arena);
    }
    db_cursor_close(&cursor);
    arena_free(&arena);
}

bool tables_select(struct cache *cache, entry_test *test, void *context, struct arena *arena,
                   struct id_list *list)
{
    return file_read(cache, select_entries, &(struct selection){test, context, arena, list}) == 0;
}

struct batch {
    struct id_list list;
    entry_change *change;
    void *context;
};

static void change_batch(struct db_txn *txn, void *context)
{
    const struct batch *batch = context;
    for (size_t i = 0; i < batch->list.count && !txn->failure; i++)
        batch->change(batch->context, txn, batch->list.ids[i]);
}

bool tables_change(struct cache *cache, struct id_list list, entry_change *change, void *context)
{
    size_t size = evict_batch(cache) * USES_PER_ENTRY;
    for (size_t done = 0; done < list.count; done += size) {
        size_t left = list.count - done;
        if (file_write_patiently(
                cache, change_batch,
                &(struct batch){{list.ids + done, left < size ? left : size}, change, context}) !=
            0)
            return false;
    }
    return true;
}
