/* The cache's file: opening it, noticing damage, and starting afresh. */
#include "answers.h"
#include "guard.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

enum {
    SMALLEST_LIMIT = 1 << 20,
    LEASE_PATIENCE_MS = 200,
    FIRST_RETRY_MS = 1000,
    LAST_RETRY_MS = 30000,
    IDS_PER_MS = 1024,
};

static const struct db_table tables[ANSWERS_TABLES] = {
    [ANSWERS_ENTRIES] = {"entries"},     [ANSWERS_USE] = {"use"},
    [ANSWERS_EXACT] = {"exact"},         [ANSWERS_CELLS] = {"cells", GEO_INDEX_FLAGS},
    [ANSWERS_CIVICS] = {"civics"},       [ANSWERS_TEXTS] = {"texts"},
    [ANSWERS_TEXT_USES] = {"text-uses"}, [ANSWERS_SERVICES] = {"services"},
    [ANSWERS_OVERLAID] = {"overlaid"},   [ANSWERS_SECRET] = {"secret"},
    [ANSWERS_REGIONS] = {"regions"},     [ANSWERS_NAMES] = {"names"},
};

static bool make_handle(struct cache *cache)
{
    struct db_config config = {
        .kind = "cache",
        .format = CACHE_FORMAT,
        .tables = tables,
        .table_count = ANSWERS_TABLES,
        .map_size = cache->limit,
        .flags = MDB_NOSYNC,
        .on_assert = guard_assert,
        .disposable = true,
    };
    cache->db = db_new(cache->path, &config);
    cache->txn = cache->db ? db_txn_new(cache->db) : NULL;
    return cache->txn;
}

static void abandon(struct cache *cache)
{
    db_abandon(cache->db, cache->txn);
    cache->is_open = false;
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

struct opening {
    struct db *db;
    struct error *error;
    bool done;
};

static void open_guarded(void *context)
{
    struct opening *opening = context;
    opening->done = db_open(opening->db, opening->error);
}

static bool open_file(struct cache *cache, struct error *error)
{
    struct stat file;
    if (stat(cache->path, &file) == 0 && (uint64_t)file.st_size > cache->limit)
        return error_set(error, "%s: larger than cache-size", cache->path);
    struct opening opening = {cache->db, error, false};
    cache->opening++;
    if (!guard_run(open_guarded, &opening)) {
        abandon(cache);
        return error_set(error, "%s: damaged", cache->path);
    }
    cache->writable = opening.done;
    cache->is_open = opening.done;
    cache->is_scrubbed = false;
    return opening.done;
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

static void give_up_for_now(struct cache *cache, int64_t now, const struct error *error)
{
    if (cache->retry_delay == 0)
        log_at(LOG_ERROR, "%s; answering without a cache until that is mended", error->message);
    cache->retry_delay = cache->retry_delay ? 2 * cache->retry_delay : FIRST_RETRY_MS;
    if (cache->retry_delay > LAST_RETRY_MS)
        cache->retry_delay = LAST_RETRY_MS;
    cache->retry_at = now + cache->retry_delay;
}

void file_discard(struct cache *cache, int64_t now)
{
    struct error error;
    cache->writable = false;
    cache->is_open = false;
    db_close(cache->db);
    /* Whatever stays behind is not to be opened again. */
    cache->damaged = cache->opening;
    if (!remove_path(cache->path, "", &error) || !remove_path(cache->path, "-lock", &error) ||
        !open_file(cache, &error)) {
        give_up_for_now(cache, now, &error);
        return;
    }
    if (cache->retry_delay > 0)
        log_at(LOG_INFO, "%s: the cache works again", cache->path);
    cache->retry_delay = 0;
}

static void rebuild(struct cache *cache, int64_t now)
{
    file_discard(cache, now);
    cache->rebuilds += cache->is_open;
}

struct transaction {
    struct db_txn *txn;
    bool writing;
    transaction_body *body;
    void *context;
    struct error error;
};

static void transact_guarded(void *context)
{
    struct transaction *t = context;
    if (!(t->writing ? db_write_begin : db_read_begin)(t->txn, &t->error))
        return;
    t->body(t->txn, t->context);
    (t->writing ? db_commit : db_read_end)(t->txn, &t->error);
}

static int transact(struct cache *cache, struct transaction *t)
{
    if (!cache->is_open || cache->damaged == cache->opening)
        return DB_CLOSED;
    int failure = MDB_CORRUPTED;
    if (guard_run(transact_guarded, t))
        failure = t->txn->failure;
    else if (t->writing)
        abandon(cache);
    else
        db_abort(t->txn);
    if (failure_is_damage(failure))
        file_report_damage(cache, cache->opening, failure);
    return failure;
}

int file_read(struct cache *cache, transaction_body *body, void *context)
{
    return transact(cache, &(struct transaction){cache->txn, false, body, context});
}

static void take_stock(struct db_txn *txn, void *context)
{
    struct cache *cache = context;
    MDB_envinfo info;
    if (db_check(txn, mdb_env_info(mdb_txn_env(txn->mdb), &info)) && info.me_mapsize < cache->limit)
        cache->capacity = info.me_mapsize;
    db_check(txn, db_check_pages(cache->db));
    scrub_file(txn, NULL);
    struct db_cursor last = db_cursor_open(txn, ANSWERS_ENTRIES);
    if (db_move(&last, MDB_LAST) && db_decode(last.key.data, last.key.len) >= cache->next_id)
        cache->next_id = db_decode(last.key.data, last.key.len) + 1;
    db_cursor_close(&last);
}

/* Files are stamped by a coarse clock. Stepping ours back lets a write in the same tick show. */
static void remember_file(struct cache *cache)
{
    if (stat(cache->path, &cache->seen) != 0)
        return;
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT}, cache->seen.st_mtim};
    times[1].tv_sec--;
    if (utimensat(AT_FDCWD, cache->path, times, 0) == 0)
        cache->seen.st_mtim = times[1];
}

/*
 * Reading a bad page can only fault, but writing to one can overrun the heap. So a file that we
 * did not leave as it is now, because of a power cut or another program, is read through first.
 */
static void inspect(struct cache *cache)
{
    struct stat file;
    const struct stat *seen = &cache->seen;
    bool exists = stat(cache->path, &file) == 0;
    if (!exists && errno != ENOENT)
        return;
    if (!exists || (cache->is_scrubbed && file.st_ino != seen->st_ino)) {
        file_report_damage(cache, cache->opening, ENOENT);
    } else if (!cache->is_scrubbed || file.st_size != seen->st_size ||
               memcmp(&file.st_mtim, &seen->st_mtim, sizeof(file.st_mtim)) != 0) {
        remember_file(cache);
        cache->is_scrubbed = file_read(cache, take_stock, cache) == 0;
    }
}

/*
 * Keeps other programs from changing the file between inspect and the end of our write. One that
 * has it open for long, such as a backup, is not waited for again.
 */
static void exclude_others(struct cache *cache)
{
    int64_t deadline = clock_steady() + (cache->is_shared ? 0 : LEASE_PATIENCE_MS);
    while ((cache->is_shared = db_lease(cache->db) == EAGAIN) && clock_steady() < deadline)
        nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

int file_write(struct cache *cache, transaction_body *body, void *context)
{
    struct transaction t = {cache->txn, true, body, context};
    if (!cache->is_open)
        return DB_CLOSED;
    exclude_others(cache);
    inspect(cache);
    int failure = cache->damaged == cache->opening ? MDB_CORRUPTED : DB_CLOSED;
    if (failure == DB_CLOSED && cache->is_scrubbed) {
        failure = transact(cache, &t);
        remember_file(cache);
    }
    db_end_lease(cache->db);
    if (failure > 0 && cache->writable)
        log_at(LOG_ERROR, "%s; new answers are not being cached", t.error.message);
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
    if (cache->is_open)
        inspect(cache);
    bool is_due = now >= cache->retry_at || now < cache->retry_at - cache->retry_delay;
    if (cache->is_open ? cache->damaged == cache->opening : is_due) {
        rebuild(cache, now);
        if (cache->is_open)
            inspect(cache);
    }
    return cache->is_open && cache->is_scrubbed;
}

struct cache *cache_open(const char *data_dir, uint64_t size_limit)
{
    struct cache *cache = calloc(1, sizeof(*cache));
    if (!cache)
        return NULL;
    int64_t now = clock_wall();
    cache->limit = cache->capacity = size_limit;
    /* Ids outgrow those of any earlier file. */
    cache->next_id = (uint64_t)now * IDS_PER_MS + 1;
    cache->stale_max_age = INT64_MAX / 4;
    pthread_mutex_init(&cache->reports_lock, NULL);
    cache->hasher = query_hasher_new();
    if (asprintf(&cache->path, "%s/cache.mdb", data_dir) < 0)
        cache->path = NULL;
    if (!cache->hasher || !cache->path || !make_handle(cache)) {
        cache_close(cache);
        return NULL;
    }
    guard_install();
    struct error error;
    if (size_limit < SMALLEST_LIMIT) {
        log_at(LOG_WARNING, "cache-size is less than 1M; answering without a cache");
    } else if (!open_file(cache, &error)) {
        log_at(LOG_WARNING, "%s; the cache starts afresh",
               error.code == DB_OTHER_FORMAT ? "the cache is of another version of lostd"
                                             : error.message);
        rebuild(cache, now);
    }
    return cache;
}

void cache_close(struct cache *cache)
{
    if (!cache)
        return;
    db_txn_free(cache->txn);
    db_free(cache->db);
    query_hasher_free(cache->hasher);
    pthread_mutex_destroy(&cache->reports_lock);
    buf_free(&cache->reports);
    free(cache->path);
    free(cache);
}

bool cache_is_writable(const struct cache *cache)
{
    return cache->writable && cache->damaged != cache->opening;
}
