/* The tables of the answer cache, and what its files share. */
#ifndef LOSTD_CACHE_ANSWERS_H
#define LOSTD_CACHE_ANSWERS_H

#include "db/index.h"

#include <lostd/cache.h>

#include <pthread.h>
#include <sys/stat.h>

/*
 * Raise this when an older file can no longer be read. Shared regions were added without that: to
 * a lostd from before them, an entry that has one looks damaged, and the cache starts afresh.
 */
enum { CACHE_FORMAT = 1 };

enum answers_table {
    ANSWERS_ENTRIES,   /* id -> entry */
    ANSWERS_USE,       /* id -> struct use */
    ANSWERS_EXACT,     /* keyed hash of a query -> id */
    ANSWERS_CELLS,     /* the geodetic index */
    ANSWERS_CIVICS,    /* the civic index */
    ANSWERS_TEXTS,     /* boundary key -> checksum, rendered boundary */
    ANSWERS_TEXT_USES, /* boundary key, id -> nothing */
    ANSWERS_SERVICES,  /* service, NUL, id of an entry with a boundary -> nothing */
    ANSWERS_OVERLAID,  /* id of an entry that newer answers lie over -> an earlier expiry */
    ANSWERS_SECRET,    /* the key of the keyed hash */
    ANSWERS_REGIONS,   /* boundary key -> checksum, a region that entries share */
    ANSWERS_NAMES,     /* name of a boundary -> id */
    ANSWERS_TABLES,
};

enum { QUERY_HASH_SIZE = LOST_KEY_SIZE, SECRET_SIZE = 16 };
/* In bytes: about 400 vertices, and the text that a hit may copy on an event loop. */
enum { LARGEST_OWN_REGION = 8 << 10, LARGEST_TEXT_ON_LOOP = 64 << 10 };

struct id_key {
    uint8_t bytes[8];
};

static inline struct id_key id_key(uint64_t id)
{
    struct id_key key;
    db_encode(key.bytes, id, sizeof(key.bytes));
    return key;
}

/* What eviction goes by. It is kept apart from the entry, since it is rewritten and scanned. */
struct PACKED use {
    int64_t last_used, expires;
    uint32_t count; /* 0 or 1 at first; then 1 more than the minutes in which it was used */
    uint8_t is_error;
};

/* The top bit of `count`, so that a successor inherits it along with the count. */
#define USE_PREFILLED UINT32_C(0x80000000)
enum { USES_PER_ENTRY = 8 }; /* writing a use dirties about an eighth of an entry's pages */

struct id_list {
    uint64_t *ids;
    size_t count;
};

struct cache {
    /* For every thread. */
    struct db *db;
    uint64_t limit;
    atomic_bool writable;
    atomic_uint_least64_t opening; /* counts the files that have been opened */
    atomic_uint_least64_t damaged; /* the last of them in which damage was found */
    atomic_uint_least64_t evictions, prefilled_evictions, rebuilds;

    pthread_mutex_t reports_lock;
    struct buf reports; /* the ids that readers have used */

    /* For the thread that writes. */
    char *path;
    struct db_txn *txn;
    struct query_hasher *hasher;
    bool is_open, is_scrubbed;
    bool is_shared;   /* another program had the file open at our last write */
    struct stat seen; /* the file as we last left it */
    uint64_t next_id;
    uint64_t capacity; /* the limit, unless less could be mapped */
    int64_t stale_max_age;
    int64_t retry_at, retry_delay; /* for opening */
};

/* file.c */

typedef void transaction_body(struct db_txn *txn, void *context);

/* Whether a transaction's failure says that the file is damaged. */
bool failure_is_damage(int failure);
/* From any thread. Readers miss from now on, until the writer has rebuilt the file. */
void file_report_damage(struct cache *cache, uint64_t opening, int failure);
/* Rebuilds or opens the file if need be. False if it cannot be written to now. */
bool file_prepare(struct cache *cache, int64_t now);
/* One guarded transaction of the writer's, after file_prepare. Returns the failure, or 0. */
int file_read(struct cache *cache, transaction_body *body, void *context);
int file_write(struct cache *cache, transaction_body *body, void *context);
/* As file_write, but MDB_MAP_FULL is never a slow reader's doing. The body may run twice. */
int file_write_patiently(struct cache *cache, transaction_body *body, void *context);
/* Replaces the file with an empty one. */
void file_discard(struct cache *cache, int64_t now);

/* scrub.c: reads every page of the file, and fails the transaction if one is not in order. */
transaction_body scrub_file;

/* exact.c. A hasher serves one thread. */

struct query_hasher *query_hasher_new(void);
void query_hasher_free(struct query_hasher *hasher);
/* False while the file has no secret, or if the transaction has failed. A write makes a secret. */
bool query_hash(struct query_hasher *hasher, struct db_txn *txn, const char *service,
                const char *scope, const struct lost_location *location,
                uint8_t hash[QUERY_HASH_SIZE]);
/* The id of the exact entry with this hash, or 0. */
uint64_t exact_find(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE]);
/* The address without floor, unit, name and the like. False if it names no building. */
bool exact_building_of(struct arena *arena, const struct civic_address *address,
                       struct civic_address *building);
/* The exact entries for the building that has this hash, and for any part of it. */
void exact_each_in_building(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE],
                            geo_index_visitor *visit, void *context);

/* entry.c. Damage that is found fails the transaction. */

/* An entry in the file, not yet checked. */
struct entry_row {
    uint64_t id;
    uint64_t answer_sum, place_sum, place_seed;
    struct str answer;
    struct str place;          /* a region, or packed civic addresses; empty in an exact entry */
    const uint8_t *shared_key; /* if `place` lies in ANSWERS_REGIONS */
    bool is_civic;
};

uint64_t checksum(struct str bytes, uint64_t seed);
/* `hash` is that of the query, for an exact entry. */
void entry_write(struct buf *out, const struct cache_entry *entry, const uint8_t *hash);
bool entry_open(struct db_txn *txn, uint64_t id, struct str value, struct entry_row *row);
/* An id that an index gave: it is damage if there is no such entry. */
bool entry_get(struct db_txn *txn, uint64_t id, struct entry_row *row);
bool entry_check_place(struct db_txn *txn, const struct entry_row *row);
bool entry_serves(const struct entry_row *row, const char *service, const char *scope);
/* The hash that entry_write was given, or NULL. */
const uint8_t *entry_hash(const struct entry_row *row);
/* These check what they copy into the arena. The first leaves out the boundary and its texts. */
bool entry_read(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                struct cache_entry *entry);
bool entry_read_place(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                      struct lost_boundary *boundary);

/* For the writer, which has read the file through: a shared region is left where it is. */
bool entry_borrow_place(struct db_txn *txn, struct arena *arena, const struct entry_row *row,
                        struct lost_boundary *boundary);
static inline bool entry_is_named(const struct cache_entry *entry)
{
    return entry->service[0] == '\0';
}

/* boundaries.c */

/* A value of ANSWERS_TEXTS or ANSWERS_REGIONS, in place and not yet checked. */
struct held_boundary {
    struct str bytes;
    uint64_t sum, seed;
};

bool boundaries_open(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], struct str value,
                     struct held_boundary *held);
bool boundaries_get(struct db_txn *txn, size_t table, const uint8_t key[LOST_KEY_SIZE],
                    struct held_boundary *held);
bool boundaries_check(struct db_txn *txn, const struct held_boundary *held);
/* A checked copy of a boundary that is kept as at most `limit` bytes of text; or empty. */
struct str boundaries_text(struct db_txn *txn, struct arena *arena,
                           const uint8_t key[LOST_KEY_SIZE], size_t limit);
/* For the writer: a shared region in place, or NULL. */
const struct geo_region *boundaries_region(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE]);
/* Notes that the entry `id` uses the boundary. False if that is neither given nor held. */
bool boundaries_hold(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], struct str text,
                     const struct geo_region *region, uint64_t id);
void boundaries_release(struct db_txn *txn, const uint8_t key[LOST_KEY_SIZE], uint64_t id);

/* names.c */

void names_add(struct cache *cache, struct db_txn *txn, const struct cache_named *named,
               int64_t now);
/* The key of the boundary with this name, or NULL. */
const uint8_t *names_key(struct db_txn *txn, struct arena *arena, const uint8_t *name);

/* tables.c */

struct index tables_index(struct db_txn *txn, const char *service, bool is_civic);
/* Notes or forgets that an entry is among those that have `name`. */
void tables_set_member(struct db_txn *txn, size_t table, struct str name, uint64_t id, bool member);
/* `row` is from entry_write. The caller has had boundaries_hold note the entry's boundaries. */
void tables_add(struct db_txn *txn, const struct cache_entry *entry, struct str row,
                const struct use *use);
/* Whether the entry was there. */
bool tables_remove(struct db_txn *txn, uint64_t id);
/* Notes that a newer answer lies over this entry, which now expires by `expires`. */
void tables_overlay(struct db_txn *txn, uint64_t id, int64_t expires);
/* `expires`, or the earlier time that tables_overlay has set. */
int64_t tables_expiry(struct db_txn *txn, uint64_t id, int64_t expires);
bool tables_get_use(struct db_txn *txn, uint64_t id, struct use *use);
/* Running out of memory fails the transaction. */
bool id_list_add(struct id_list *list, struct db_txn *txn, struct arena *arena, uint64_t id);

/* find.c: a box that every region which holds the whole shape meets. */
struct geo_box shape_anchor(struct arena *arena, struct geo_shape *shape);

/* evict.c */

/* How many entries one transaction may add or remove, and how many bytes it may add. */
size_t evict_batch(const struct cache *cache);
size_t evict_batch_bytes(const struct cache *cache);
/* Evicts if the file is getting full, or in any case if `is_full`. */
void evict(struct cache *cache, int64_t now, bool is_full);
/* Removes entries in order while more than `keep` bytes are in use. Returns how many went. */
uint64_t evict_ids(struct cache *cache, const struct id_list *list, uint64_t keep, int64_t now);

/* reader.c */

enum { READER_SLOTS = 4096 };
/* In bytes. A place up to this size is checked on every use. */
enum { SMALL_PLACE = 1024 };

struct cache_reader {
    struct cache *cache;
    struct db_txn *txn;
    struct query_hasher *hasher;
    bool has_used;
    size_t next_to_forget;
    /* Ids, each in the slot that its low bits name. */
    uint64_t used[READER_SLOTS];
    uint64_t checked[READER_SLOTS]; /* large places that were found sound */
};

/* One guarded transaction. False if it failed: its results must then not be used. */
bool reader_run(struct cache_reader *reader, transaction_body *body, void *context);
/* As entry_check_place, but a large place is checked only now and then. */
bool reader_check_place(struct cache_reader *reader, struct db_txn *txn,
                        const struct entry_row *row);

#endif
