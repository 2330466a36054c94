/* Filing every dataset's addresses anew, for a new format or new spelling tables. */
#include "batch.h"
#include "store/private.h"
#include "store/upgrade.h"

struct rebuilt {
    const char *dataset;
    struct address_batch *batch;
};

struct rebuild {
    struct arena arena;
    struct store *store;
    struct store_reader *reader;
    const char *directory;
    enum tier first_tier;
    struct rebuilt *datasets;
    size_t count;
};

static bool list_datasets(struct rebuild *rebuild, struct error *error)
{
    if (!store_read_begin(rebuild->reader, error))
        return false;
    struct generation generation;
    const char *name;
    for (struct str list = address_generation_list(store_reader_txn(rebuild->reader));
         address_generation_next(&list, &generation, &name);) {
        struct rebuilt *slot = ARENA_PUSH(&rebuild->arena, rebuild->datasets, rebuild->count);
        if (slot)
            slot->dataset = arena_strdup(&rebuild->arena, name);
    }
    return store_read_end(rebuild->reader, error) &&
           (!rebuild->arena.failed || error_set(error, "out of memory"));
}

static bool stage_dataset(struct rebuild *rebuild, struct rebuilt *rebuilt, struct error *error)
{
    log_at(LOG_INFO, "converting the addresses of %s for this version", rebuilt->dataset);
    rebuilt->batch = address_batch_new(rebuild->directory, clock_wall());
    if (!rebuilt->batch)
        return error_set(error, "out of memory");
    if (!store_read_begin(rebuild->reader, error))
        return false;
    struct db_txn *txn = store_reader_txn(rebuild->reader);
    struct generation old = {0};
    struct walk walk;
    bool ok = true;
    address_generation_find(txn, rebuilt->dataset, &old);
    address_walk_begin_records(&walk, txn, old.number, rebuild->first_tier);
    while (ok && address_walk_next(&walk))
        ok = address_batch_add_packed(rebuilt->batch, walk.cursor.value, error);
    db_cursor_close(&walk.cursor);
    return store_read_end(rebuild->reader, ok ? error : NULL) && ok &&
           address_batch_finish(rebuilt->batch, error) &&
           address_batch_stage(rebuilt->batch, rebuild->store, &(struct address_observer){0},
                               error);
}

struct store_writer *upgrade_addresses(struct store *store, const char *data_dir, uint32_t format,
                                       struct error *error)
{
    struct rebuild rebuild = {.store = store,
                              .reader = store_reader_new(store),
                              .directory = data_dir,
                              .first_tier = format == 1 ? TIER_ROAD : TIER_ALIAS};
    /* The sweep takes away what an earlier attempt staged. */
    bool ok = (rebuild.reader || error_set(error, "out of memory")) &&
              address_sweep(store, error) && list_datasets(&rebuild, error);
    for (size_t i = 0; ok && i < rebuild.count; i++)
        ok = stage_dataset(&rebuild, &rebuild.datasets[i], error);
    struct store_writer *writer = ok ? store_write_begin(store, clock_wall(), error) : NULL;
    if (writer)
        writer->is_conversion = true;
    for (size_t i = 0; i < rebuild.count; i++) {
        const struct rebuilt *rebuilt = &rebuild.datasets[i];
        if (writer && !address_batch_publish(rebuilt->batch, writer, rebuilt->dataset, error)) {
            store_write_abort(writer);
            writer = NULL;
        }
        address_batch_free(rebuilt->batch);
    }
    store_reader_free(rebuild.reader);
    arena_free(&rebuild.arena);
    return writer;
}

void upgrade_addresses_done(struct store *store)
{
    struct error error;
    if (!address_sweep(store, &error))
        log_at(LOG_WARNING, "the next import will free the old addresses' space: %s",
               error.message);
}
