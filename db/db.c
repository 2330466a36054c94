/* Opening, closing and remapping an LMDB file. */
#include "db_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { MAX_READERS = 2046, LOCK_FILE_SIZE = (MAX_READERS + 2) * 64 };
enum { SMALLEST_MAP = 1 << 20, MAP_UNIT = 1 << 16, REMAP_PATIENCE_MS = 1000 };

/* Every version keeps its format here: the key is the kind, the value four bytes, big-endian. */
#define FORMAT_TABLE "format"

struct db *db_new(const char *path, const struct db_config *config)
{
    struct db *db = calloc(1, sizeof(*db));
    if (!db)
        return NULL;
    struct buf lock_path = {0};
    buf_printf(&lock_path, "%s-lock", path);
    db->config = *config;

    db->path = strdup(path);
    db->lock_path = lock_path.data;
    pthread_mutex_init(&db->mutex, NULL);
    if (db->path && !lock_path.failed)
        return db;
    db_free(db);
    return NULL;
}

void db_free(struct db *db)
{
    if (!db)
        return;
    db_close(db);
    pthread_mutex_destroy(&db->mutex);
    free(db->path);
    free(db->lock_path);
    free(db);
}

const char *db_path(const struct db *db)
{
    return db->path;
}

uint32_t db_format(const struct db *db)
{
    return db->format;
}

bool db_explain(const struct db *db, int failure, struct error *error)
{
    const char *cause = mdb_strerror(failure);
    if (failure == DB_CLOSED)
        cause = "not open";
    else if (failure == MDB_INVALID)
        cause = "damaged, or not a file of lostd's";
    else if (failure == MDB_MAP_FULL)
        cause = "larger than the address space reserved for it";
    else if (failure == DB_SAME_PID)
        cause =
            "in use by a process that has the same process ID, which LMDB cannot tell from this "
            "one; containers that share data-dir must share their PID namespace too";
    else if (failure == EIO) /* LMDB's word for a short write */
        cause = "Input/output error (is the disk full?)";
    return error_set_code(error, failure, "%s: %s", db->path, cause);
}

/* When running as root, hands a file to the owner of its directory. */
static void db_give_away(const char *path)
{
    char copy[PATH_MAX];
    struct stat directory;
    struct stat file;
    if (geteuid() != 0 || snprintf(copy, sizeof(copy), "%s", path) >= (int)sizeof(copy) ||
        stat(dirname(copy), &directory) != 0 || directory.st_uid == 0)
        return;
    /* The directory's owner could have put a link to anything here. */
    int fd = open(path, O_PATH | O_NOFOLLOW | O_CLOEXEC);
    if (fd < 0)
        return;
    if (fstat(fd, &file) == 0 && file.st_uid == 0 && S_ISREG(file.st_mode) && file.st_nlink == 1 &&
        fchownat(fd, "", directory.st_uid, directory.st_gid, AT_EMPTY_PATH) != 0)
        log_at(LOG_WARNING, "%s: cannot change the owner: %s", path, strerror(errno));
    close(fd); /* an O_PATH descriptor does not take LMDB's locks with it */
}

/* The most that can be mapped of `size`, leaving the heap its share of a limited address space. */
static size_t mappable(uint64_t size)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && size > limit.rlim_cur / 4)
        size = limit.rlim_cur / 4;
    if (size > SIZE_MAX / 4)
        size = SIZE_MAX / 4;
    for (; size > SMALLEST_MAP; size /= 2) {
        void *probe = mmap(NULL, size, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        if (probe != MAP_FAILED) {
            munmap(probe, size);
            break;
        }
    }
    return size > MAP_UNIT ? size / MAP_UNIT * MAP_UNIT : MAP_UNIT;
}

/* LMDB writes its lock file through a map, where a hole is SIGBUS once the disk is full. */
static int prepare_lock_file(struct db *db)
{
    int fd = open(db->lock_path,
                  O_RDWR | O_CREAT | O_CLOEXEC | (db->config.disposable ? O_NOFOLLOW : 0), 0660);
    if (fd < 0)
        return errno;
    int result = fallocate(fd, 0, 0, LOCK_FILE_SIZE) == 0 || errno == EOPNOTSUPP ? 0 : errno;

    /* LMDB shows that a reader is alive by a lock on the byte that its process ID names. */
    struct flock own = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = getpid(), .l_len = 1};
    if (!result && fcntl(fd, F_GETLK, &own) == 0 && own.l_type != F_UNLCK)
        result = DB_SAME_PID;
    close(fd);
    return result;
}

static int open_env(struct db *db, size_t size)
{
    int result = prepare_lock_file(db);
    if (!result)
        result = mdb_env_create(&db->env);

    if (!result)
        result = mdb_env_set_maxdbs(db->env, (MDB_dbi)db->config.table_count + 1);
    if (!result)
        result = mdb_env_set_maxreaders(db->env, MAX_READERS);
    if (!result)
        result = mdb_env_set_mapsize(db->env, size);
    if (!result)
        result = mdb_env_open(db->env, db->path, MDB_NOSUBDIR | MDB_NOTLS | db->config.flags, 0660);
    int fd = -1;
    if (!result)
        result = mdb_env_get_fd(db->env, &fd);
    if (!result && fcntl(fd, F_SETFD, FD_CLOEXEC) != 0)
        result = errno;

    return result ? result : mdb_reader_check(db->env, NULL);
}

/* Whether every page from `first` to the last is on LMDB's list of free pages, in table 0. */
static bool tail_is_free(MDB_txn *txn, size_t first, size_t last)
{
    MDB_cursor *cursor;
    MDB_val key;
    MDB_val list;
    size_t found = 0;
    if (mdb_cursor_open(txn, 0, &cursor) != 0)
        return false;
    while (mdb_cursor_get(cursor, &key, &list, MDB_NEXT) == 0) {
        size_t count;
        size_t page;
        memcpy(&count, list.mv_data, sizeof(count));
        for (size_t i = 1; i <= count && i < list.mv_size / sizeof(page); i++) {
            memcpy(&page, (char *)list.mv_data + i * sizeof(page), sizeof(page));
            found += page >= first;
        }
    }
    mdb_cursor_close(cursor);
    return found > last - first;
}

/*
 * A file that was cut short would raise SIGBUS later. A sound one can be short too, as LMDB does
 * not write pages that it frees at once. To tell them apart safely, pad the file meanwhile.
 */
static int check_length(struct db *db)
{
    MDB_envinfo info;
    MDB_stat pages;
    struct stat file;
    int fd;
    if (mdb_env_info(db->env, &info) || mdb_env_stat(db->env, &pages) ||
        mdb_env_get_fd(db->env, &fd) || fstat(fd, &file))
        return EIO;
    off_t length = (off_t)((info.me_last_pgno + 1) * pages.ms_psize);
    MDB_txn *txn;
    if (file.st_size >= length || mdb_txn_begin(db->env, NULL, MDB_RDONLY, &txn) != 0)
        return 0;
    bool sound = mdb_txn_id(txn) != info.me_last_txnid || posix_fallocate(fd, length - 1, 1) != 0 ||
                 tail_is_free(txn, (size_t)file.st_size / pages.ms_psize, info.me_last_pgno);
    mdb_txn_abort(txn);
    if (sound)
        return 0;
    return ftruncate(fd, file.st_size) == 0 ? MDB_INVALID : errno;
}

/* MDB_NOTFOUND if the file is new and `create` is 0. */
static int read_format(struct db *db, MDB_txn *txn, unsigned create)
{
    MDB_dbi dbi;
    MDB_stat root;
    int result = mdb_dbi_open(txn, NULL, 0, &dbi);
    if (!result)
        result = mdb_stat(txn, dbi, &root);
    if (result)
        return result;

    uint8_t bytes[4];
    db_encode(bytes, db->config.format, sizeof(bytes));
    MDB_val key = {strlen(db->config.kind), (void *)db->config.kind};
    MDB_val value = {sizeof(bytes), bytes};
    if (root.ms_entries == 0) {
        db->format = db->config.format;
        result = mdb_dbi_open(txn, FORMAT_TABLE, create, &dbi);
        return result ? result : mdb_put(txn, dbi, &key, &value, 0);
    }
    if (mdb_dbi_open(txn, FORMAT_TABLE, 0, &dbi) || mdb_get(txn, dbi, &key, &value) ||
        value.mv_size != sizeof(bytes))
        return MDB_INVALID;
    db->format = (uint32_t)db_decode(value.mv_data, sizeof(bytes));
    bool older = db->config.opens_older && db->format < db->config.format;
    return db->format == db->config.format || older ? 0 : DB_OTHER_FORMAT;
}

static int open_tables(struct db *db, unsigned create)
{
    MDB_txn *txn;
    int result = mdb_txn_begin(db->env, NULL, create ? 0 : MDB_RDONLY, &txn);
    if (result)
        return result;
    result = read_format(db, txn, create);
    for (size_t i = 0; !result && i < db->config.table_count; i++) {
        const struct db_table *table = &db->config.tables[i];
        if (!db->config.leaves_older || table->since <= db->format)
            result = mdb_dbi_open(txn, table->name, table->flags | create, &db->dbis[i]);
    }
    if (!result)
        return mdb_txn_commit(txn);
    mdb_txn_abort(txn);
    return result;
}

static void close_env(struct db *db)
{
    for (struct db_txn *txn = db->txns; txn; txn = txn->next)
        db_txn_release(txn);
    mdb_env_close(db->env);
    db->env = NULL;
}

static int open_file(struct db *db, uint64_t map_size)
{
    size_t size = mappable(map_size);
    int result;
    while ((result = open_env(db, size)) == ENOMEM && size > SMALLEST_MAP) {
        close_env(db);
        size = mappable(size / 2);
    }
    db_give_away(db->path);
    db_give_away(db->lock_path);
    if (!result)
        result = check_length(db);
    if (!result)
        result = open_tables(db, 0);
    if (result == MDB_NOTFOUND)
        result = open_tables(db, MDB_CREATE);
    if (result)
        close_env(db);
    atomic_store(&db->state, result ? DB_STATE_CLOSED : DB_STATE_OPEN);
    return result;
}

bool db_open(struct db *db, struct error *error)
{
    pthread_mutex_lock(&db->mutex);

    int result = !db->env && db->config.disposable ? db_check_pages(db) : 0;
    if (!db->env && !result)
        result = open_file(db, db->config.map_size);

    pthread_mutex_unlock(&db->mutex);
    if (result != DB_OTHER_FORMAT)
        return !result || db_explain(db, result, error);
    return error_set_code(error, result,
                          "%s: this %s has format %u, from %s lostd; this version reads format %u "
                          "and has left the file as it is",
                          db->path, db->config.kind, db->format,
                          db->format > db->config.format ? "a newer" : "an older",
                          db->config.format);
}

void db_nap(void)
{
    nanosleep(&(struct timespec){.tv_nsec = 200000}, NULL);
}

/* With the mutex held. False if a transaction is still under way at the deadline. */
static bool pause_txns(struct db *db, enum db_state state, int64_t deadline)
{
    atomic_store(&db->state, state);
    for (struct db_txn *txn = db->txns; txn; txn = txn->next) {
        while (atomic_load(&txn->active)) {
            if (clock_steady() > deadline)
                return false;
            db_nap();
        }
    }
    return true;
}

void db_outwait_readers(struct db *db)
{
    pthread_mutex_lock(&db->mutex);
    pause_txns(db, atomic_load(&db->state), INT64_MAX);
    pthread_mutex_unlock(&db->mutex);
}

void db_close(struct db *db)
{
    pthread_mutex_lock(&db->mutex);
    pause_txns(db, DB_STATE_CLOSED, INT64_MAX);
    close_env(db);
    pthread_mutex_unlock(&db->mutex);
}

bool db_reopen(struct db *db, const char *replacement, uint64_t map_size, struct error *error)
{
    pthread_mutex_lock(&db->mutex);
    pause_txns(db, DB_STATE_REMAPPING, INT64_MAX);
    close_env(db);
    int failure = replacement && rename(replacement, db->path) != 0 ? errno : 0;
    /* It counts the old file's transactions, and a backup may still have it open. */
    if (replacement && !failure)
        (void)unlink(db->lock_path);
    db->config.map_size = map_size;
    int result = open_file(db, map_size);
    pthread_mutex_unlock(&db->mutex);
    return (!failure && !result) || db_explain(db, failure ? failure : result, error);
}

/* Opens the file anew, since a mdb_env_set_mapsize that fails leaves no map at all. */
static int grow_map(struct db *db)
{
    MDB_envinfo info;
    MDB_stat pages;
    if (!db->env || mdb_env_info(db->env, &info) || mdb_env_stat(db->env, &pages))
        return DB_CLOSED;
    uint64_t used = (info.me_last_pgno + 1) * (uint64_t)pages.ms_psize;
    if (used <= info.me_mapsize)
        return 0; /* another thread came first */
    if (!pause_txns(db, DB_STATE_REMAPPING, clock_steady() + REMAP_PATIENCE_MS)) {
        atomic_store(&db->state, DB_STATE_OPEN);
        return MDB_MAP_RESIZED;
    }
    close_env(db);
    return open_file(db, 2 * used);
}

int db_remap(struct db *db)
{
    /* No other process makes it grow, so its size is damaged. */
    if (db->config.disposable)
        return MDB_CORRUPTED;
    pthread_mutex_lock(&db->mutex);
    int result = grow_map(db);
    pthread_mutex_unlock(&db->mutex);
    return result;
}

bool db_unlink(struct db *db, struct error *error)
{
    if ((unlink(db->path) != 0 && errno != ENOENT) ||
        (unlink(db->lock_path) != 0 && errno != ENOENT))
        return db_explain(db, errno, error);
    return true;
}
