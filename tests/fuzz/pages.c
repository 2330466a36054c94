/*
 * Damage to the cache's file. Every four bytes of the input change one byte of a sound file, which
 * has each kind of page. If the check of its pages passes, LMDB must be able to change it safely.
 */
#include "fuzz_file.h"

#include "db/db_file.h"

#include <fcntl.h>
#include <sys/mman.h>

enum { PLAIN, DUPLICATES, FIXED_DUPLICATES, TABLES };
enum { KEYS = 40, MOST_EDITS = 16, PAGE_HEAD = 160 };

static const struct db_table tables[TABLES] = {
    {"plain"}, {"duplicates", MDB_DUPSORT}, {"fixed", MDB_DUPSORT | MDB_DUPFIXED}};

static struct db *db;
static struct db_txn *txn;
static uint8_t *file;
static size_t page_size, page_count, last_commit;

/* `from` tells the values of one call from those of another. */
static void put_rows(uint8_t from, uint8_t step)
{
    static char value[5000];
    for (int number = 0; number < KEYS; number += step) {
        uint8_t key = (uint8_t)number;
        db_put(txn, PLAIN, DB_BYTES(key), (struct str){value, key == 0 ? sizeof(value) : 100});
        value[0] = (char)(from + key);
        /* The first key's duplicates outgrow their node, and become a tree. */
        uint8_t holder = key % 8 == 0;
        db_put(txn, DUPLICATES, DB_BYTES(holder), (struct str){value, holder ? 2 : 70});
        db_put(txn, FIXED_DUPLICATES, DB_BYTES(holder), (struct str){value, 80});
    }
}

static void set_up(void)
{
    static struct arena arena;
    struct error error = {0};
    db = db_new(arena_printf(&arena, "%s/cache.mdb", fuzz_scratch()),
                &(struct db_config){"cache", 1, tables, TABLES, 1 << 24, .disposable = true});
    require(db && db_unlink(db, &error) && db_open(db, &error) && (txn = db_txn_new(db)) &&
                db_write_begin(txn, &error),
            "the file opens", error.message);
    last_commit = mdb_txn_id(txn->mdb);
    put_rows(0, 1);
    struct stat status;
    int fd = open(db_path(db), O_RDWR | O_CLOEXEC);
    require(db_commit(txn, &error) && db_check_pages(db) == 0 && fstat(fd, &status) == 0,
            "the file starts sound", error.message);
    page_size = (size_t)getpagesize();
    page_count = (size_t)status.st_size / page_size;
    file = mmap(NULL, page_count * page_size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    require(file != MAP_FAILED, "the file can be mapped", NULL);
}

/* A page's head is at its start, and its nodes fill it from the end. */
static size_t place_of(const uint8_t edit[4])
{
    size_t offset = (size_t)db_decode(edit + 1, 2);
    return edit[0] % page_count * page_size +
           (edit[0] & 0x80 ? edit[2] % PAGE_HEAD : page_size - 1 - offset % page_size);
}

/* This file stays open, so it must keep the last commit and the tables that opening it found. */
static bool is_as_opened(void)
{
    MDB_envinfo info;
    MDB_dbi names;
    bool same = mdb_env_info(db->env, &info) == 0 && info.me_last_txnid == last_commit &&
                mdb_dbi_open(txn->mdb, NULL, 0, &names) == 0;
    for (size_t i = 0; same && i < TABLES; i++)
        same = mdb_get(txn->mdb, names, &(MDB_val){strlen(tables[i].name), (void *)tables[i].name},
                       &(MDB_val){0}) == 0;
    return same;
}

static void change_file(void)
{
    if (!db_write_begin(txn, NULL))
        return;
    if (is_as_opened()) {
        put_rows(KEYS, 20);
        for (size_t table = 0; table < TABLES; table++)
            db_delete(txn, table, STR("\1"), NULL);
    }
    db_abort(txn);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t before[MOST_EDITS];
    size_t edits = size / 4 < MOST_EDITS ? size / 4 : MOST_EDITS;
    if (!db)
        set_up();
    for (size_t i = 0; i < edits; i++) {
        before[i] = file[place_of(data + 4 * i)];
        file[place_of(data + 4 * i)] = data[4 * i + 3];
    }
    if (db_check_pages(db) == 0)
        change_file();
    while (edits-- > 0)
        file[place_of(data + 4 * edits)] = before[edits];
    return 0;
}
