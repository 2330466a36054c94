/* Opening the store, and reading its state. */
#include "memo.h"
#include "private.h"
#include "upgrade.h"

#include <fcntl.h>
#include <lostd/file.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#define TABLE_ENTRY(constant, name, flags, since) {name, flags, since},
static const struct db_table tables[] = {STORE_TABLES(TABLE_ENTRY)};

const struct db_config store_db_config = {
    .kind = "store",
    .format = STORE_FORMAT,
    .opens_older = true,
    .tables = tables,
    .table_count = TABLE_COUNT,
    .map_size = UINT64_C(256) << 30,
};

static bool open_files(struct store *store, const char *data_dir, bool to_read, struct error *error)
{
    if (mkdir(data_dir, 0750) != 0 && errno != EEXIST)
        return error_set(error, "%s: cannot create the directory: %s", data_dir, strerror(errno));
    store->directory = open(data_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->directory < 0 || flock(store->directory, LOCK_SH) != 0)
        return error_set(error, "%s: %s", data_dir, strerror(errno));

    struct buf path = {0};
    buf_printf(&path, "%s/" STORE_FILE, data_dir);
    struct db_config config = store_db_config;
    config.leaves_older = to_read;
    store->db = path.failed ? NULL : db_new(path.data, &config);
    buf_free(&path);
    return store->db && store->name && store->memo ? db_open(store->db, error)
                                                   : error_set(error, "out of memory");
}

static struct store *open_as_it_is(const char *data_dir, const char *name, bool to_read,
                                   struct error *error)
{
    struct store *store = malloc(sizeof(*store));
    if (!store) {
        error_set(error, "out of memory");
        return NULL;
    }
    *store = (struct store){.name = strdup(name ? name : ""), .directory = -1, .memo = memo_new()};
    if (open_files(store, data_dir, to_read, error))
        return store;
    store_close(store);
    return NULL;
}

struct store *store_open(const char *data_dir, const char *name, struct error *error)
{
    struct store *store = open_as_it_is(data_dir, name, false, error);
    if (!store || upgrade_store(store, data_dir, error))
        return store;
    store_close(store);
    return NULL;
}

struct store *store_open_to_read(const char *data_dir, const char *name, struct error *error)
{
    struct buf path = {0};
    buf_printf(&path, "%s/" STORE_FILE, data_dir);
    bool exists = access(buf_str(&path).data, F_OK) == 0 ||
                  error_set_code(error, errno, "%s: %s", buf_str(&path).data, strerror(errno));
    buf_free(&path);
    return exists ? open_as_it_is(data_dir, name, true, error) : NULL;
}

/* The files stay open, and so nothing is left behind whatever happens. */
static struct store *open_nameless(const char *directory, const char *name, struct store *model,
                                   struct error *error)
{
    struct file_path path = file_path("%s/scratch-XXXXXX", directory);
    if (!mkdtemp(path.text)) {
        file_fail(error, directory);
        return NULL;
    }
    struct file_path file = file_path("%s/" STORE_FILE, path.text);
    struct store *store =
        !model || store_backup(model, file.text, error) ? store_open(path.text, name, error) : NULL;
    (void)unlink(file.text);
    (void)unlink(file_path("%s-lock", file.text).text);
    (void)rmdir(path.text);
    if (store)
        store->is_nameless = true;
    return store;
}

struct store *store_open_scratch(const char *directory, const char *name, struct error *error)
{
    return open_nameless(directory, name, NULL, error);
}

struct store *store_open_unchanged(const char *data_dir, const char *directory, const char *name,
                                   struct error *error)
{
    struct store *store = store_open_to_read(data_dir, name, error);
    if (!store || !upgrade_is_needed(store))
        return store;
    struct store *copy = open_nameless(directory, name, store, error);
    store_close(store);
    return copy;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    db_free(store->db);
    if (store->directory >= 0)
        close(store->directory);
    free(store->memo);
    free(store->name);
    free(store);
}

struct store_reader *store_reader_new(struct store *store)
{
    struct store_reader *reader = calloc(1, sizeof(*reader));
    if (!reader)
        return NULL;
    reader->store = store;
    reader->txn = db_txn_new(store->db);
    if (reader->txn)
        return reader;
    free(reader);
    return NULL;
}

void store_reader_free(struct store_reader *reader)
{
    if (reader)
        db_txn_free(reader->txn);
    free(reader);
}

struct db_txn *store_reader_txn(struct store_reader *reader)
{
    return reader->txn;
}

/* LMDB's codes would pass for lost_codes. */
static bool as_internal(struct error *error)
{
    if (error)
        error->code = LOST_INTERNAL_ERROR;
    return false;
}

bool store_read_begin(struct store_reader *reader, struct error *error)
{
    return db_read_begin(reader->txn, error) || as_internal(error);
}

bool store_read_end(struct store_reader *reader, struct error *error)
{
    return db_read_end(reader->txn, error) || as_internal(error);
}

bool store_is_reading(const struct store_reader *reader)
{
    return reader->txn->mdb != NULL;
}

bool store_sound(struct store_reader *reader, const struct arena *arena)
{
    return db_check(reader->txn, arena->failed ? ENOMEM : 0) && !reader->txn->failure;
}

const struct store_state *store_state(struct store_reader *reader)
{
    if (reader->state_epoch == reader->txn->epoch)
        return &reader->state;
    struct str row;
    reader->state = (struct store_state){0};
    if (db_get(reader->txn, TABLE_STATE, STATE_KEY, &row) &&
        db_check(reader->txn, row.len == sizeof(reader->state) ? 0 : MDB_CORRUPTED))
        memcpy(&reader->state, row.data, row.len);
    reader->journal = (struct journal_state){0};
    if (db_get(reader->txn, TABLE_STATE, JOURNAL_KEY, &row) &&
        db_check(reader->txn, row.len == sizeof(reader->journal) ? 0 : MDB_CORRUPTED))
        memcpy(&reader->journal, row.data, row.len);
    if (!reader->txn->failure)
        reader->state_epoch = reader->txn->epoch;
    return &reader->state;
}

bool store_is_renamed(struct store_reader *reader)
{
    const struct store_state *state = store_state(reader);
    return state->counts[STORE_COVERAGE] > 0 &&
           state->name != index_hash(str_from(reader->store->name));
}

uint64_t store_generation(struct store_reader *reader)
{
    return store_state(reader)->generation;
}

uint64_t store_last_sequence(struct store_reader *reader)
{
    return store_state(reader)->sequence;
}

static uint64_t count_of(struct store_reader *reader, struct str key)
{
    struct str value;
    return db_get(reader->txn, TABLE_STATE, key, &value) ? db_decode(value.data, value.len) : 0;
}

void store_usage(struct store_reader *reader, struct store_usage *usage)
{
    const struct store_state *state = store_state(reader);
    uint64_t live;
    *usage = (struct store_usage){.mappings = state->counts[STORE_MAPPING],
                                  .coverage = state->counts[STORE_COVERAGE],
                                  .tombstones = state->counts[STORE_TOMBSTONE],
                                  .suspended = count_of(reader, SUSPENDED_KEY),
                                  .clipped = count_of(reader, CLIPPED_KEY)};
    db_size(reader->txn, &live, &usage->bytes);
}
