/* Putting a store together as it was, so that the code which answers calls can be asked about then.
 */
#include "journal.h"

#include <lostd/address_datasets.h>
#include <lostd/geo_gap.h>

#include <stdlib.h>

struct copy {
    struct store_reader *reader;
    uint64_t number;
    struct store_writer *writer;
    struct address_batch *batch;
    struct arena arena;
    const struct geo_box *box; /* or NULL for everywhere */
    struct error *error;
    bool ok;
};

static bool copy_record(void *context, const struct store_record *record)
{
    struct copy *copy = context;
    if (copy->box && record->region && !geo_boxes_meet(*copy->box, geo_region_box(record->region)))
        return true;
    copy->ok = store_copy_record(copy->writer, record, copy->error);
    return copy->ok;
}

/* Newest first, so that what the first change after the entry replaced is what stays. */
static void copy_diversions(struct copy *copy)
{
    struct store_diversion *now;
    struct db_cursor cursor = db_cursor_open(copy->reader->txn, TABLE_HISTORY);
    struct history_key key;
    struct str *replaced = NULL;
    size_t count, changes = 0;
    store_diversions(copy->reader, &copy->arena, false, &now, &count);
    for (size_t i = 0; copy->ok && i < count; i++)
        copy->ok = store_put_diversion(copy->writer, &now[i].diversion, copy->error);
    while (history_next(&cursor, HISTORY_DIVERSION, copy->number + 1, 0, &key) &&
           ARENA_PUSH(&copy->arena, replaced, changes))
        replaced[changes - 1] = cursor.value;
    db_cursor_close(&cursor);
    while (copy->ok && changes-- > 0) {
        struct lost_diversion diversion = diversion_read_replaced(replaced[changes]);
        copy->ok = store_put_diversion(copy->writer, &diversion, copy->error);
    }
}

static void copy_address(void *context, const struct address *address)
{
    struct copy *copy = context;
    copy->ok = copy->ok && address_batch_add(copy->batch, address, copy->error);
}

static void copy_dataset(struct copy *copy, const char *dataset, struct store *to, int64_t time)
{
    struct store_writer *writer = NULL;
    copy->batch = address_batch_beside(to, &copy->arena, time);
    copy->ok = copy->batch || error_set(copy->error, "out of memory");
    if (copy->ok)
        address_each_at(copy->reader, copy->number, dataset, copy_address, copy);
    copy->ok = copy->ok && address_batch_finish(copy->batch, copy->error) &&
               address_batch_stage(copy->batch, to, &(struct address_observer){0}, copy->error) &&
               (writer = store_write_begin(to, time, copy->error)) &&
               address_batch_publish(copy->batch, writer, dataset, copy->error);
    if (copy->ok)
        copy->ok = store_write_commit(writer, copy->error);
    else
        store_write_abort(writer);
    address_batch_free(copy->batch);
}

static void copy_addresses(struct copy *copy, struct store *to, int64_t time)
{
    struct address_dataset *present;
    const char **names;
    size_t count = address_datasets_changed(copy->reader, copy->number, &copy->arena, &names);
    for (size_t i = address_datasets(copy->reader, &copy->arena, &present); i-- > 0;) {
        if (ARENA_PUSH(&copy->arena, names, count))
            names[count - 1] = present[i].name;
    }
    if (count > 1)
        qsort(names, count, sizeof(*names), compare_strings);
    for (size_t i = 0; copy->ok && i < count; i++) {
        if (i == 0 || strcmp(names[i - 1], names[i]) != 0)
            copy_dataset(copy, names[i], to, time);
    }
}

bool store_copy_past(struct store_reader *reader, uint64_t number,
                     const struct lost_location *location, struct store *to, int64_t time,
                     struct error *error)
{
    struct copy copy = {reader, number, store_write_begin(to, time, error), .error = error,
                        .ok = true};
    struct geo_box box;
    if (!copy.writer)
        return false;
    if (!location->is_civic && geo_shape_box(&location->shape, &box)) {
        box = geo_box_widen(box, 2 * GEO_GAP_WIDTH_MAX);
        copy.box = &box;
    }
    store_each_at(reader, number, copy_record, &copy);
    copy_diversions(&copy);
    if (copy.ok)
        copy.ok = store_write_commit(copy.writer, error);
    else
        store_write_abort(copy.writer);
    if (copy.ok && location->is_civic)
        copy_addresses(&copy, to, time);
    copy.ok = copy.ok && (!copy.arena.failed || error_set(error, "out of memory"));
    arena_free(&copy.arena);
    return copy.ok && db_ok(reader->txn, error);
}
