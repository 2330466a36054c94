/* The tables of the answer cache, and what its files share. */
#ifndef LOSTD_CACHE_ANSWERS_H
#define LOSTD_CACHE_ANSWERS_H

#include "db/index.h"

#include <lostd/cache.h>

#include <lostd/cache_follow.h>
#include <pthread.h>
#include <sys/stat.h>

/* Format 1 held civic boundaries in clear; upkeep.c converts it. */
enum { CACHE_FORMAT = 2 };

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
    ANSWERS_VERSIONS,  /* shared: a mapping -> its newest version */
    ANSWERS_FOLLOWED,  /* shared: a server -> its state */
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
    uint8_t flags;
};

enum {
    USE_ERROR = 1,    /* for one query, and so of no use once it has expired */
    USE_DENIED = 2,   /* see cache_entry */
    USE_UNWANTED = 4, /* see cache_prefilled_unwanted */
    USE_NAMED = 8,    /* a named boundary, which is no answer */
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
    _Atomic uint64_t limit;
    bool grows; /* the limit does, with what prefill needs */
    struct hidden_names *hidden_names;
    atomic_bool writable;
    atomic_uint_least64_t opening; /* counts the files that have been opened */
    atomic_uint_least64_t damaged; /* the last of them in which damage was found */
    atomic_uint_least64_t evictions, prefilled_evictions, rebuilds, denials, unwanted;
    atomic_uint_least64_t followed_additions, staled;
    atomic_uint_least64_t distrusted[CACHE_DISTRUSTED_MAX]; /* hashes of sources, or 0 */

    pthread_mutex_t reports_lock;
    struct buf reports; /* the ids that readers have used */

    /* For the thread that writes. */
    char *path;
    struct db_txn *txn;
    struct query_hasher *hasher;
    bool is_open, is_scrubbed, has_new_server;

    struct stat seen; /* the file as we last left it */
    uint64_t next_id;
    uint64_t capacity; /* the limit, unless less could be mapped */
    int64_t stale_max_age;
    int64_t retry_at; /* for opening */
    unsigned failures;
    uint64_t compacted; /* the bytes in use after the last compaction */
    bool has_remains;   /* of entries that must leave no trace */
    int64_t purged_at, compacted_at;
};

/* file.c */

typedef void transaction_body(struct db_txn *txn, void *context);

/* Whether a transaction's failure says that the file is damaged. */
bool failure_is_damage(int failure);
/* From any thread. Readers miss from now on, until the writer has rebuilt the file. */
void file_report_damage(struct cache *cache, uint64_t opening, int failure);
/* Rebuilds or opens the file if need be. False if it cannot be written to now. */
bool file_prepare(struct cache *cache, int64_t now);
/* One transaction of the writer's, after file_prepare. Returns the failure, or 0. */
int file_read(struct cache *cache, transaction_body *body, void *context);
int file_write(struct cache *cache, transaction_body *body, void *context);
/* As file_write, but MDB_MAP_FULL is never a slow reader's doing. The body may run twice. */
int file_write_patiently(struct cache *cache, transaction_body *body, void *context);
/* Replaces the file with an empty one. */
void file_discard(struct cache *cache, int64_t now);
/* Replaces it with a copy in full pages, which holds nothing that was deleted. */
bool file_compact(struct cache *cache, int64_t now);
/* Lets the file outgrow the limit until it is compacted. */
bool file_make_room(struct cache *cache);
/* False only when memory has run out. */
bool file_init(struct cache *cache, const char *data_dir, int64_t now);

/* scrub.c: reads every page of the file, and fails the transaction if one is not in order. */
transaction_body scrub_file;

/* In ANSWERS_SECRET, with a value of that size: see cache_was_prefilled. */
#define PREFILLED_KEY STR("prefilled")

/* exact.c. A hasher serves one thread. */

struct query_hasher *query_hasher_new(void);
void query_hasher_free(struct query_hasher *hasher);
/* False while the file has no secret, or if the transaction has failed. A write makes a secret. */
bool query_hash(struct query_hasher *hasher, struct db_txn *txn, const char *service,
                const char *scope, const struct lost_location *location,
                uint8_t hash[QUERY_HASH_SIZE]);
bool keyed_hash(struct query_hasher *hasher, struct db_txn *txn, struct str text,
                uint8_t hash[QUERY_HASH_SIZE]);
/* The id of the exact entry with this hash, or 0. */
uint64_t exact_find(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE]);
/* The address without floor, unit, name and the like. False if it names no building. */
bool exact_building_of(struct arena *arena, const struct civic_address *address,
                       struct civic_address *building);
/* The exact entries for the building that has this hash, and for any part of it. */
void exact_each_in_building(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE],
                            geo_index_visitor *visit, void *context);

/* hidden.c */

/* Puts keyed hashes in place of what is finer than a town. False if the transaction has failed. */
bool hide_address(struct query_hasher *hasher, struct db_txn *txn, struct arena *arena,
                  struct civic_address *address);
bool hide_boundary(struct query_hasher *hasher, struct db_txn *txn, struct arena *arena,
                   struct lost_boundary *boundary);
/* Gives a hidden entry the alternative `matched`, in the words of the address that it holds. */
void hide_rebuild(struct arena *arena, struct cache_entry *entry,
                  const struct civic_address *matched, const struct civic_address *address);

/* hidden_names.c: named boundaries that may not go into the file. From any thread. */

struct hidden_names *hidden_names_new(void);
void hidden_names_free(struct hidden_names *names);
void hidden_names_clear(struct hidden_names *names);
void hidden_names_add(struct hidden_names *names, const struct cache_named *named);
/* Fills in a copy of the one that has `named->name`. */
bool hidden_names_find(struct hidden_names *names, struct arena *arena, struct cache_named *named);

/* shared.c: rows that last for as long as an entry uses them. */

/* False if there is none. `value` is checked, and lies in the file. */
bool shared_get(struct db_txn *txn, size_t table, uint64_t key, struct str *value);
bool shared_open(struct db_txn *txn, struct str key, struct str row, struct str *value);
/* Adds `uses`, which may be negative. Unless `value` is NULL, the row gets it. */
void shared_put(struct db_txn *txn, size_t table, uint64_t key, const struct str *value, int uses);

/* followed.c */

/* How the state that came with an answer compares with the one that we have reached. */
enum recency { RECENCY_CURRENT, RECENCY_UNKNOWN, RECENCY_PAST };
/* Notes that the entry uses its servers, and returns the worst of their states. */
enum recency followed_hold(struct cache *cache, struct db_txn *txn, const struct lost_state *state);
void followed_release(struct db_txn *txn, const struct lost_state *state);
/* Gives a followed entry the states and the expiry that its servers have confirmed. */
void followed_apply(struct db_txn *txn, struct cache_entry *entry);
/* Moves the server on, if it is where the update begins. */
void followed_confirm(struct db_txn *txn, const struct lost_update *update, int64_t now);
struct cache_followed followed_read(struct arena *arena, struct str row);

/* versions.c */

/* What says that a mapping is a later version of the one that has its source and sourceId. */
enum evidence { EVIDENCE_NONE, EVIDENCE_OUTDATED, EVIDENCE_TIME, EVIDENCE_STATE };
/* Notes a version from the server `authority`, which entries before `id` do not have. */
void versions_note(struct db_txn *txn, const char *authority, const struct lost_fragments *mapping,
                   enum evidence evidence, uint64_t id, int uses);
void versions_release(struct db_txn *txn, const struct cache_entry *entry);
/* Puts the newest versions in place of the entry's own. */
void versions_apply(struct db_txn *txn, struct arena *arena, struct cache_entry *entry);

static inline const char *entry_authority(const struct cache_entry *entry)
{
    const struct lost_state *state = &entry->answer.state;
    return state->hop_count > 0 ? state->hops[state->hop_count - 1].name : NULL;
}

/* Whether it sends a call somewhere for a reason, and not for want of an answer. */
static inline bool answer_routes(const struct lost_answer *answer)
{
    return answer->outcome == LOST_ANSWER &&
           !(answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING));
}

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
bool entry_routes(const struct entry_row *row); /* see answer_routes */
/* The hash that entry_write was given, or NULL. */
const uint8_t *entry_hash(const struct entry_row *row);
/* The entry as it was stored, without its boundary. Its strings are `answer`'s. */
bool entry_parse(struct db_txn *txn, struct arena *arena, uint64_t id, struct str answer,
                 struct cache_entry *entry);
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
uint64_t tables_newest(struct db_txn *txn); /* the highest id, or 0 */
bool tables_get_use(struct db_txn *txn, uint64_t id, struct use *use);
void tables_put_use(struct db_txn *txn, uint64_t id, struct use use);

/* Returns whether the entry's id goes on the list. The entry is as it was stored. */
typedef bool entry_test(void *context, struct db_txn *txn, struct arena *arena,
                        const struct entry_row *row, struct cache_entry *entry);
/* In one read of every entry. False if that failed. */
bool tables_select(struct cache *cache, entry_test *test, void *context, struct arena *arena,
                   struct id_list *list);
/* Runs `change` for each id, in as many writes as it takes. False if one failed. */
typedef void entry_change(void *context, struct db_txn *txn, uint64_t id);
bool tables_change(struct cache *cache, struct id_list list, entry_change *change, void *context);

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

/* One transaction. False if it failed: its results must then not be used. */
bool reader_run(struct cache_reader *reader, transaction_body *body, void *context);
/* As entry_check_place, but a large place is checked only now and then. */
bool reader_check_place(struct cache_reader *reader, struct db_txn *txn,
                        const struct entry_row *row);

#endif
