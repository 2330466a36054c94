/* The cache's file: opening it, noticing damage, and starting afresh. */
#include "answers.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <lostd/back_off.h>
#include <lostd/file.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum {
    SMALLEST_LIMIT = 1 << 20,

    FIRST_RETRY_MS = 1000,
    LAST_RETRY_MS = 30000,

};

static const struct db_table tables[ANSWERS_TABLES] = {
    [ANSWERS_ENTRIES] = {"entries"},     [ANSWERS_USE] = {"use"},
    [ANSWERS_EXACT] = {"exact"},         [ANSWERS_CELLS] = {"cells", GEO_INDEX_FLAGS},
    [ANSWERS_CIVICS] = {"civics"},       [ANSWERS_TEXTS] = {"texts"},
    [ANSWERS_TEXT_USES] = {"text-uses"}, [ANSWERS_SERVICES] = {"services"},
    [ANSWERS_OVERLAID] = {"overlaid"},   [ANSWERS_SECRET] = {"secret"},
    [ANSWERS_REGIONS] = {"regions"},     [ANSWERS_NAMES] = {"names"},
    [ANSWERS_VERSIONS] = {"versions"},   [ANSWERS_FOLLOWED] = {"followed"},
};

static uint64_t map_size(const struct cache *cache)
{
    return cache->grows ? UINT64_C(256) << 30 : cache->limit;
}

bool failure_is_damage(int failure)
{
    if (failure == MDB_MAP_FULL || failure == MDB_READERS_FULL || failure == MDB_TXN_FULL)
        return false;
    return failure >= MDB_KEYEXIST && failure <= MDB_LAST_ERRCODE;
}

void file_report_damage(struct cache *cache, uint64_t opening, int failure)
{
    uint64_t known = cache->damaged;
    if (known >= opening || !atomic_compare_exchange_strong(&cache->damaged, &known, opening))
        return;
    log_at(LOG_WARNING, "%s is damaged (%s); the cache starts afresh", cache->path,
           failure == MDB_CORRUPTED ? "its contents make no sense" : mdb_strerror(failure));
}

static void remember_file(struct cache *cache)
{
    (void)stat(cache->path, &cache->seen);
}

static bool open_file(struct cache *cache, struct error *error)
{
    cache->opening++;
    cache->writable = cache->is_open = db_open(cache->db, error);
    cache->is_scrubbed = false;
    cache->compacted = 0;
    cache->followed_additions++;
    remember_file(cache);
    if (!cache->is_open && (failure_is_damage(error->code) || error->code == DB_OTHER_FORMAT))
        file_report_damage(cache, cache->opening,
                           error->code == DB_OTHER_FORMAT ? MDB_VERSION_MISMATCH : error->code);
    return cache->is_open;
}

static bool remove_path(const char *path, const char *suffix, struct error *error)
{
    char name[PATH_MAX], aside[PATH_MAX];
    (void)snprintf(name, sizeof(name), "%s%s", path, suffix);
    (void)snprintf(aside, sizeof(aside), "%s%s.in-the-way", path, suffix);
    /* A directory with files in it is not ours to delete. */
    if (remove(name) == 0 || errno == ENOENT || (errno == ENOTEMPTY && rename(name, aside) == 0))
        return true;
    return error_set(error, "%s: cannot be removed: %s", name, strerror(errno));
}

static bool replace_file(struct cache *cache, struct error *error)
{
    /* Whatever stays behind is not to be opened again. */
    cache->damaged = cache->opening;
    cache->has_remains = false;
    return remove_path(cache->path, "", error) && remove_path(cache->path, "-lock", error) &&
           open_file(cache, error);
}

/* Only damage costs the file. Any other failure, such as a full disk, may pass. */
static void reopen(struct cache *cache, int64_t now, bool discard)
{
    struct error error;
    bool was_damaged = cache->opening > 0 && cache->damaged == cache->opening;
    cache->writable = cache->is_open = false;
    db_close(cache->db);
    if (!discard && !was_damaged && !open_file(cache, &error))
        was_damaged = cache->damaged == cache->opening;
    if ((discard || was_damaged) && replace_file(cache, &error))
        cache->rebuilds += was_damaged;

    if (cache->is_open && cache->failures > 0)
        log_at(LOG_INFO, "%s: the cache works again", cache->path);
    else if (!cache->is_open && cache->failures == 0)
        log_at(LOG_ERROR, "%s; answering without a cache until that is mended", error.message);
    cache->failures = cache->is_open ? 0 : cache->failures + 1;
    cache->retry_at = now + back_off(cache->failures, FIRST_RETRY_MS, LAST_RETRY_MS);
}

void file_discard(struct cache *cache, int64_t now)
{
    reopen(cache, now, true);
}

static int transact(struct cache *cache, bool writing, transaction_body *body, void *context,
                    struct error *error)
{
    struct db_txn *txn = cache->txn;
    if (!cache->is_open || cache->damaged == cache->opening)
        return DB_CLOSED;
    if ((writing ? db_write_begin : db_read_begin)(txn, error)) {
        body(txn, context);
        (writing ? db_commit : db_read_end)(txn, error);
    }
    if (failure_is_damage(txn->failure))
        file_report_damage(cache, cache->opening, txn->failure);
    return txn->failure;
}

int file_read(struct cache *cache, transaction_body *body, void *context)
{
    return transact(cache, false, body, context, NULL);
}

static void take_stock(struct db_txn *txn, void *context)
{
    struct cache *cache = context;
    MDB_envinfo info;
    uint64_t live, file;
    db_size(txn, &live, &file);
    while (cache->grows && live > cache->capacity / 4 * 3)
        cache->limit = cache->capacity = 2 * cache->capacity;
    if (db_check(txn, mdb_env_info(mdb_txn_env(txn->mdb), &info)) && info.me_mapsize < cache->limit)
        cache->capacity = info.me_mapsize;

    scrub_file(txn, NULL);
    uint64_t newest = tables_newest(txn);
    if (newest >= cache->next_id)
        cache->next_id = newest + 1;
}

/* Whether another program has removed, replaced or changed the file since our last write. */
static bool was_touched(const struct cache *cache)
{
    struct stat file;
    const struct stat *seen = &cache->seen;
    if (stat(cache->path, &file) != 0)
        return errno == ENOENT;
    return file.st_ino != seen->st_ino || file.st_size != seen->st_size ||
           memcmp(&file.st_mtim, &seen->st_mtim, sizeof(file.st_mtim)) != 0;
}

int file_write(struct cache *cache, transaction_body *body, void *context)
{
    struct error error;
    if (!cache->is_scrubbed || was_touched(cache))
        return DB_CLOSED;
    int failure = transact(cache, true, body, context, &error);
    remember_file(cache);
    if (failure > 0 && cache->writable)
        log_at(LOG_ERROR, "%s; new answers are not being cached", error.message);
    if (failure >= 0)
        cache->writable = failure == 0;
    return failure;
}

/* No page that was freed since a reader began can be used again, so even deleting may fail. */
int file_write_patiently(struct cache *cache, transaction_body *body, void *context)
{
    int failure = file_write(cache, body, context);
    if (failure != MDB_MAP_FULL)
        return failure;
    db_outwait_readers(cache->db);
    return file_write(cache, body, context);
}

bool file_prepare(struct cache *cache, int64_t now)
{
    if (cache->limit < SMALLEST_LIMIT)
        return false;
    bool is_due = now >= cache->retry_at || now < cache->retry_at - LAST_RETRY_MS;
    if (cache->is_open && cache->damaged != cache->opening && was_touched(cache)) {
        log_at(LOG_WARNING, "another program has changed %s; opening it again", cache->path);
        reopen(cache, now, false);
    } else if (!cache->is_open && is_due) {
        reopen(cache, now, false);
    }
    if (cache->is_open && !cache->is_scrubbed)
        cache->is_scrubbed = file_read(cache, take_stock, cache) == 0;
    if (cache->is_open && cache->damaged == cache->opening) {
        reopen(cache, now, true);
        cache->is_scrubbed = file_read(cache, take_stock, cache) == 0;
    }
    return cache->is_open && cache->is_scrubbed;
}

static bool resize(struct cache *cache, const char *replacement, uint64_t size, struct error *error)
{
    bool ok = db_reopen(cache->db, replacement, size, error);
    remember_file(cache);
    if (!ok) {
        db_close(cache->db);
        cache->writable = cache->is_open = false;
    }
    return ok;
}

bool file_make_room(struct cache *cache)
{
    return resize(cache, NULL, map_size(cache) + 2 * (uint64_t)cache->seen.st_size, NULL);
}

struct compaction {
    struct file_path path;
    struct error error;
    bool copied;
};

static void write_copy(struct db_txn *txn, void *context)
{
    struct compaction *compaction = context;
    compaction->copied = db_copy(txn, compaction->path.text, &compaction->error);
}

bool file_compact(struct cache *cache, int64_t now)
{
    struct compaction compaction = {file_path("%s.new", cache->path)};
    cache->compacted_at = now;
    if (file_read(cache, write_copy, &compaction) != 0)
        return false;
    if (!compaction.copied ||
        !resize(cache, compaction.path.text, map_size(cache), &compaction.error)) {
        log_at(LOG_WARNING, "cannot compact the cache: %s", compaction.error.message);
        return false;
    }
    cache->has_remains = false;
    return true;
}

bool file_init(struct cache *cache, const char *data_dir, int64_t now)
{
    struct db_config config = {
        .kind = "cache",
        .format = CACHE_FORMAT,
        .tables = tables,
        .table_count = ANSWERS_TABLES,
        .map_size = map_size(cache),
        .flags = MDB_NOSYNC,
        .opens_older = true,
        .disposable = true,
    };
    if (!(cache->path = strdup(file_path("%s/" CACHE_FILE, data_dir).text)) ||
        !(cache->db = db_new(cache->path, &config)) || !(cache->txn = db_txn_new(cache->db)))
        return false;
    if (cache->limit < SMALLEST_LIMIT)
        log_at(LOG_WARNING, "cache-size is less than 1M; answering without a cache");
    else
        reopen(cache, now, false);
    return true;
}

bool cache_backup(const char *data_dir, int fd, struct error *error)
{
    /* The daemon may be writing, and may be of another version, so no table is opened. */
    const struct db_config config = {"cache", CACHE_FORMAT, .opens_older = true};
    struct file_path path = file_path("%s/" CACHE_FILE, data_dir);
    if (!file_exists(path.text))
        return true;
    struct db *db = db_new(path.text, &config);
    struct db_txn *txn = db ? db_txn_new(db) : NULL;
    if (!txn) {
        db_free(db);
        return error_set(error, "out of memory");
    }
    bool ok = db_open(db, error) && db_read_begin(txn, error);
    if (ok) {
        db_check(txn, mdb_env_copyfd2(mdb_txn_env(txn->mdb), fd, MDB_CP_COMPACT));
        ok = db_read_end(txn, error);
    }
    db_txn_free(txn);
    db_free(db);
    return ok;
}

bool cache_is_writable(const struct cache *cache)
{
    return cache->writable && cache->damaged != cache->opening;
}
