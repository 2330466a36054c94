/* Writing records, with their entries in every index. */
#include "journal/journal.h"
#include "private.h"
#include "spelling.h"

#include <stdlib.h>
#include <unistd.h>

static void free_writer(struct store_writer *writer)
{
    db_txn_free(writer->reader.txn);
    arena_free(&writer->arena);
    arena_free(&writer->scratch);
    buf_free(&writer->row);
    id_set_free(&writer->outdated_set);
    free(writer);
}

struct store_writer *store_write_begin(struct store *store, int64_t now, struct error *error)
{
    struct store_writer *writer = calloc(1, sizeof(*writer));
    struct db_txn *txn = writer ? db_txn_new(store->db) : NULL;
    if (!txn) {
        free(writer);
        error_set(error, "out of memory");
        return NULL;
    }
    writer->reader = (struct store_reader){.store = store, .txn = txn, .state_epoch = UINT64_MAX};
    writer->now = now;
    if (db_write_begin(txn, error))
        writer->first_new_id = store_state(&writer->reader)->last_id + 1;
    if (db_ok(txn, error))
        return writer;
    free_writer(writer);
    return NULL;
}

struct store_reader *store_writer_reader(struct store_writer *writer)
{
    return &writer->reader;
}

void store_touch(struct store_writer *writer)
{
    writer->touched = writer->decisive = true;
}

void store_write_abort(struct store_writer *writer)
{
    if (writer)
        free_writer(writer);
}

bool store_write_commit(struct store_writer *writer, struct error *error)
{
    struct store_state *state = &writer->reader.state;
    bool first = writer->touched && state->generation == 0;
    if (writer->touched) {
        timers_run(writer);
        true_boundary_update(writer);
        /* By the clock, so that a store made anew or restored repeats none that a cache knows. */
        state->generation += writer->decisive;
        if (writer->decisive && writer->now > 0 && state->generation < (uint64_t)writer->now)
            state->generation = (uint64_t)writer->now;
        db_put(writer->reader.txn, TABLE_STATE, STATE_KEY, DB_BYTES(*state));
    }
    if (writer->decisive || writer->is_conversion || writer->notes > 0)
        journal_commit(writer);
    bool committed = db_commit(writer->reader.txn, error);
    if (committed && first)
        (void)fsync(writer->reader.store->directory); /* the file's name must last too */
    free_writer(writer);
    return committed;
}

void writer_outdate(struct store_writer *writer, uint64_t id)
{
    if (id >= writer->first_new_id || !id_set_add(&writer->outdated_set, writer->reader.txn, id))
        return;
    uint64_t *slot = ARENA_PUSH(&writer->arena, writer->outdated, writer->outdated_count);
    if (store_sound(&writer->reader, &writer->arena))
        *slot = id;
}

static bool has_true_boundary(const struct store_writer *writer, const struct store_record *record)
{
    return record_is_indexed(record) && record->region && writer->first_new_id != 1;
}

static void disturb_neighbours(struct store_writer *writer, const struct store_record *record)
{
    if (!has_true_boundary(writer, record))
        return;
    size_t count = writer->disturbance_count;
    const char *service = count > 0 ? writer->disturbances[count - 1].service : NULL;
    if (!service || strcmp(service, record->service) != 0)
        service = arena_strdup(&writer->arena, record->service);
    struct disturbance *slot =
        ARENA_PUSH(&writer->arena, writer->disturbances, writer->disturbance_count);
    if (store_sound(&writer->reader, &writer->arena))
        *slot = (struct disturbance){service, geo_region_box(record->region),
                                     record_head(record)->area};
}

static void writer_disturb(struct store_writer *writer, const struct store_record *record)
{
    if (has_true_boundary(writer, record))
        writer_outdate(writer, record->id);
    disturb_neighbours(writer, record);
}

static void set_entry(struct db_txn *txn, enum store_table table, struct str key, struct str value,
                      bool add)
{
    if (add)
        db_put(txn, table, key, value);
    else
        db_delete(txn, table, key, NULL);
}

static void count_in(struct db_txn *txn, enum store_table table, struct str key, bool add)
{
    struct str value;
    uint64_t count = db_get(txn, table, key, &value) ? db_decode(value.data, value.len) : 0;
    count = add ? count + 1 : count - 1;
    struct id_key bytes = id_key(count);
    set_entry(txn, table, key, DB_BYTES(bytes), count > 0);
}

static void list_in_dataset(struct db_txn *txn, const char *dataset, uint64_t id, bool add)
{
    uint8_t digest[LOST_KEY_SIZE];
    lost_boundary_key(str_from(dataset), digest);
    struct link_key key = link_key(digest, id);
    set_entry(txn, TABLE_DATASETS, DB_BYTES(key), STR(""), add);
}

static void index_civics(struct store_writer *writer, const struct store_record *record, bool add)
{
    struct db_txn *txn = writer->reader.txn;
    struct civic_address *civics;
    size_t count;
    if (!record_civics(&writer->scratch, record, &civics, &count)) {
        db_check(txn, writer->scratch.failed ? ENOMEM : MDB_CORRUPTED);
        return;
    }
    struct index index = index_of(&writer->reader, TABLE_CIVIC, record->service);
    (add ? civic_index_add : civic_index_remove)(&index, record->id, civics, count);
    spelling_index(writer, record, civics, count, add);
    for (size_t i = 0; i < count; i++) {
        uint8_t digest[LOST_KEY_SIZE];
        struct str xml = boundary_render(&writer->scratch, NULL, &civics[i], digest);
        struct link_key key = link_key(digest, record->id);
        set_entry(txn, TABLE_BOUNDARIES, DB_BYTES(key), xml, add);
    }
}

/* Adds or removes all that points to a record, which must be a copy outside the database. */
static void index_record(struct store_writer *writer, const struct store_record *record, bool add)
{
    struct db_txn *txn = writer->reader.txn;
    struct id_key id = id_key(record->id);
    struct id_key sequence = id_key(record->sequence);
    writer->reader.state.counts[record->kind] += add ? 1 : UINT64_MAX;
    set_entry(txn, TABLE_CHANGES, DB_BYTES(sequence), DB_BYTES(id), add);
    if (*record->dataset && record->kind != STORE_TOMBSTONE)
        list_in_dataset(txn, record->dataset, record->id, add);
    if (record->standing != STORE_TRUSTED && record->kind != STORE_TOMBSTONE)
        count_in(txn, TABLE_STATE, record->standing == STORE_CLIPPED ? CLIPPED_KEY : SUSPENDED_KEY,
                 add);
    if (!record_is_indexed(record))
        return;
    if (row_field(record->row, RECORD_DIVERSIONS).len > 0 || record->overrides)
        list_in_dataset(txn, DIVERTED_DATASET, record->id, add);
    count_in(txn, TABLE_SERVICES, str_from(record->service), add);
    timers_update(writer, record, add);
    index_civics(writer, record, add);
    if (record->region) {
        struct index index = index_of(&writer->reader, TABLE_CELLS, record->service);
        (add ? geo_index_add : geo_index_remove)(&index, record->id, record->region);
        struct link_key key = link_key(record_head(record)->region_key, record->id);
        set_entry(txn, TABLE_BOUNDARIES, DB_BYTES(key), STR(""), add);
    }
}

static bool load_copy(struct store_writer *writer, uint64_t id, struct store_record *record)
{
    if (!record_load(&writer->reader, id, record))
        return false;
    struct str row = arena_str(&writer->scratch, record->row);
    return store_sound(&writer->reader, &writer->scratch) && record_read(id, row, record);
}

static void replace(struct store_writer *writer, const struct store_record *old,
                    const struct store_record *record)
{
    if (!old || !record_same_claim(old, record)) {
        if (old) {
            true_boundary_remove(writer, old);
            writer_disturb(writer, old);
        }
        writer_disturb(writer, record);
    }
    journal_note_record(writer, old, record);
    if (old)
        index_record(writer, old, false);
    struct id_key id = id_key(record->id);
    (old ? db_put : db_append)(writer->reader.txn, TABLE_RECORDS, DB_BYTES(id), record->row);
    index_record(writer, record, true);
    writer->touched = true;
    writer->decisive |= record_is_indexed(record) || (old && record_is_indexed(old));
}

static bool check_mapping(const struct lost_mapping *mapping, struct error *error)
{
    if (!mapping->source || !mapping->source_id)
        return error_set(error, "a record needs a source and a sourceId");
    size_t len = str_from(mapping->service).len;
    if (!mapping->deleted && (len == 0 || len > LOST_SERVICE_MAX))
        return error_set(error, "record %s needs a service URN of at most %d bytes",
                         mapping->source_id, LOST_SERVICE_MAX);
    if (mapping->boundary_fault)
        return error_set(error, "record %s: %s", mapping->source_id, mapping->boundary_fault);
    return true;
}

static bool find_copy(struct store_writer *writer, const uint8_t digest[LOST_KEY_SIZE],
                      struct store_record *record)
{
    struct str id;
    arena_reset(&writer->scratch);
    return db_get(writer->reader.txn, TABLE_NAMES,
                  (struct str){(const char *)digest, LOST_KEY_SIZE}, &id) &&
           load_copy(writer, db_decode(id.data, id.len), record);
}

/* An import chooses its times before it writes, and a diversion may have come in between. */
static bool prepare_own(struct store_writer *writer, const struct store_record *old,
                        struct lost_mapping *mapping)
{
    if (old && *old->dataset && old->last_updated > 0 &&
        mapping->last_updated <= old->last_updated) {
        mapping->last_updated = old->last_updated + 1;
        mapping->last_updated_text = NULL;
    }
    return diversion_apply(&writer->reader, &writer->scratch, mapping);
}

bool store_put(struct store_writer *writer, const struct lost_mapping *mapping,
               const struct store_origin *origin, struct error *error)
{
    struct db_txn *txn = writer->reader.txn;
    struct store_state *state = &writer->reader.state;
    uint8_t digest[LOST_KEY_SIZE];
    if (!check_mapping(mapping, error))
        return false;
    if (!record_digest(txn, mapping->source, mapping->source_id, digest))
        return db_ok(txn, error);
    buf_clear(&writer->row);

    struct store_record old;
    struct lost_mapping served = *mapping;
    bool exists = find_copy(writer, digest, &old);
    const char *service = mapping->deleted && exists ? old.service : mapping->service;
    /* The mapping may point into the database, so it is not looked at after the first change. */
    struct store_record record;
    if ((origin && origin->dataset && !prepare_own(writer, exists ? &old : NULL, &served)) ||
        !record_write(&writer->row, &writer->scratch, &served, service,
                      origin ? origin : &(struct store_origin){0}, ++state->sequence) ||
        !record_read(exists ? old.id : ++state->last_id, buf_str(&writer->row), &record)) {
        db_check(txn, ENOMEM);
        return db_ok(txn, error);
    }
    struct id_key id = id_key(record.id);
    if (!exists)
        db_put(txn, TABLE_NAMES, DB_BYTES(digest), DB_BYTES(id));
    replace(writer, exists ? &old : NULL, &record);
    store_sound(&writer->reader, &writer->scratch);
    return db_ok(txn, error);
}

bool store_copy_record(struct store_writer *writer, const struct store_record *record,
                       struct error *error)
{
    struct store_state *state = &writer->reader.state;
    struct store_record copy;
    arena_reset(&writer->scratch);
    struct str row = arena_str(&writer->scratch, record->row);
    if (store_sound(&writer->reader, &writer->scratch) &&
        record_read(++state->last_id, row, &copy)) {
        copy.sequence = ((struct record_head *)record_head(&copy))->sequence = ++state->sequence;
        replace(writer, NULL, &copy);
    }
    return db_ok(writer->reader.txn, error);
}

bool store_remove(struct store_writer *writer, const char *source, const char *source_id,
                  struct error *error)
{
    struct db_txn *txn = writer->reader.txn;
    uint8_t digest[LOST_KEY_SIZE];
    struct store_record old;
    if (!record_digest(txn, source, source_id, digest) || !find_copy(writer, digest, &old))
        return db_ok(txn, error);
    struct id_key id = id_key(old.id);
    true_boundary_remove(writer, &old);
    disturb_neighbours(writer, &old);
    journal_note_record(writer, &old, NULL);
    index_record(writer, &old, false);
    db_delete(txn, TABLE_RECORDS, DB_BYTES(id), NULL);
    db_delete(txn, TABLE_NAMES, DB_BYTES(digest), NULL);
    writer->touched = true;
    writer->decisive |= record_is_indexed(&old);
    return db_ok(txn, error);
}

void writer_renew(struct store_writer *writer, uint64_t id)
{
    struct db_txn *txn = writer->reader.txn;
    struct store_record record;
    arena_reset(&writer->scratch);
    if (!load_copy(writer, id, &record))
        return;
    struct record_head *head = (struct record_head *)record_head(&record);
    head->sequence = ++writer->reader.state.sequence;
    struct id_key key = id_key(id);
    struct id_key before = id_key(record.sequence);
    struct id_key after = id_key(head->sequence);
    db_delete(txn, TABLE_CHANGES, DB_BYTES(before), NULL);
    db_put(txn, TABLE_CHANGES, DB_BYTES(after), DB_BYTES(key));
    db_put(txn, TABLE_RECORDS, DB_BYTES(key), record.row);
    writer_disturb(writer, &record);
}
