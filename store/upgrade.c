/* Converting a store in place. The new indexes and the new format number are one commit. */
#include "upgrade.h"

#include "journal/journal.h"
#include "private.h"
#include "spelling.h"

#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

#define FORMAT_KEY STR("store")

enum { FORMAT_SIZE = 4, PATIENCE_MS = 2000, PAUSE_US = 20000 };

struct version {
    uint32_t format;
    bool spelt_alike, current;
};

static bool read_version(struct store *store, struct version *version, struct error *error)
{
    struct db_txn *txn = db_txn_new(store->db);
    bool ok = txn ? db_read_begin(txn, error) : error_set(error, "out of memory");
    if (ok) {
        struct str value;
        if (db_get(txn, TABLE_FORMAT, FORMAT_KEY, &value))
            version->format = (uint32_t)db_decode(value.data, value.len);
        version->spelt_alike =
            version->format > 1 && (!db_get(txn, TABLE_FORMAT, SPELLING_KEY, &value) ||
                                    str_equal(value, str_from(civic_spelling_version)));
        version->current = version->format == STORE_FORMAT && version->spelt_alike;
        ok = db_read_end(txn, error);
    }
    db_txn_free(txn);
    return ok;
}

static void index_spellings(struct store_writer *writer)
{
    struct db_txn *txn = writer->reader.txn;
    db_check(txn, mdb_drop(txn->mdb, db_dbi(txn, TABLE_SPELLINGS), 0));
    db_check(txn, mdb_drop(txn->mdb, db_dbi(txn, TABLE_PLACES), 0));
    struct db_cursor cursor = db_cursor_open(txn, TABLE_RECORDS);
    /* This transaction changes no page of the records, so they stay where they are. */
    while (db_move(&cursor, MDB_NEXT)) {
        struct store_record record;
        struct civic_address *civics;
        size_t count;
        arena_reset(&writer->scratch);
        if (!record_read(db_decode(cursor.key.data, cursor.key.len), cursor.value, &record) ||
            !record_civics(&writer->scratch, &record, &civics, &count))
            db_check(txn, writer->scratch.failed ? ENOMEM : MDB_CORRUPTED);
        else if (record_is_indexed(&record))
            spelling_index(writer, &record, civics, count, true);
        store_sound(&writer->reader, &writer->scratch);
    }
    db_cursor_close(&cursor);
}

static bool convert(struct store *store, const char *data_dir, struct version version,
                    struct error *error)
{
    struct store_writer *writer = version.spelt_alike
                                      ? store_write_begin(store, clock_wall(), error)
                                      : upgrade_addresses(store, data_dir, version.format, error);
    if (!writer)
        return false;
    writer->is_conversion = true;
    store_write_cause(writer,
                      &(struct store_cause){.action = "the store was converted for a new version"});
    if (version.format < 3)
        journal_begin(writer);
    struct db_txn *txn = writer->reader.txn;
    uint8_t number[FORMAT_SIZE];
    db_encode(number, STORE_FORMAT, sizeof(number));
    db_put(txn, TABLE_FORMAT, FORMAT_KEY, DB_BYTES(number));
    db_put(txn, TABLE_FORMAT, SPELLING_KEY, str_from(civic_spelling_version));
    if (!version.spelt_alike)
        index_spellings(writer);
    /* Cached boundaries were fitted to our civic boundaries as they matched before. */
    if (!version.spelt_alike &&
        (db_count(txn, TABLE_CIVIC) > 0 || address_available(&writer->reader)))
        store_touch(writer);
    if (!store_write_commit(writer, error))
        return false;
    upgrade_addresses_done(store);
    return true;
}

/* A program of the earlier version would misread what we write, so none may have the store open. */
static bool have_alone(struct store *store, struct error *error)
{
    for (int64_t end = clock_steady() + PATIENCE_MS; clock_steady() < end; usleep(PAUSE_US))
        if (flock(store->directory, LOCK_EX | LOCK_NB) == 0)
            return true;
    return error_set(error, "another program has it open; stop the lostd or lostimport of the "
                            "earlier version first");
}

/* Programs of this version that start together take turns, and the later ones find it done. */
static bool upgrade_in_turn(struct store *store, const char *data_dir, struct error *error)
{
    struct version version = {0};
    int turn = open(db_path(store->db), O_RDONLY | O_CLOEXEC);
    bool ok = (turn >= 0 && flock(store->directory, LOCK_UN) == 0 && flock(turn, LOCK_EX) == 0) ||
              error_set(error, "%s", strerror(errno));
    ok =
        ok && read_version(store, &version, error) &&
        (version.current || (have_alone(store, error) && convert(store, data_dir, version, error)));
    ok = ok && (flock(store->directory, LOCK_SH) == 0 || error_set(error, "%s", strerror(errno)));
    if (turn >= 0)
        close(turn);
    return ok;
}

bool upgrade_is_needed(struct store *store)
{
    struct version version = {0};
    return read_version(store, &version, NULL) && !version.current;
}

bool upgrade_store(struct store *store, const char *data_dir, struct error *error)
{
    struct version version = {0};
    if (!read_version(store, &version, error))
        return false;
    return version.current || upgrade_in_turn(store, data_dir, error) ||
           error_prefix(error, "%s: cannot convert the store for this version", db_path(store->db));
}
