/* What the parts of the store share. */
#ifndef LOSTD_STORE_PRIVATE_H
#define LOSTD_STORE_PRIVATE_H

#include "db/id_set.h"
#include "db/row.h"
#include "tables.h"

#include <errno.h>
#include <lostd/lost_follow.h>
#include <lostd/store_journal.h>

#define STORE_FILE "store.mdb"
#define STATE_KEY STR("state")
#define JOURNAL_KEY STR("journal")
/* More rows of TABLE_STATE, which count the records of a standing. */
#define SUSPENDED_KEY STR("suspended")
#define CLIPPED_KEY STR("clipped")
/* TABLE_DATASETS lists the diverted mappings under this name, which no dataset can have. */
#define DIVERTED_DATASET ""

extern const struct db_config store_db_config;

enum { STORE_ALONE_MEMOS = 8192 };

struct store {
    _Atomic uint64_t alone[STORE_ALONE_MEMOS]; /* see store_is_alone */
    struct db *db;
    char *name;
    const char *user;
    struct memo *memo;
    bool is_nameless; /* its own directory has gone */
    int directory;    /* its shared lock tells store_restore that the store is open */
};

/* The one row of TABLE_STATE; all zero until the first change. */
struct PACKED store_state {
    uint64_t generation, sequence, last_id;
    uint64_t counts[STORE_TOMBSTONE + 1]; /* by kind */
    /* What the true boundaries were worked out for: a moment, and the hash of the server's name. */
    int64_t clock;
    uint64_t name;
};

/* Another row of TABLE_STATE. */
struct PACKED journal_state {
    uint64_t last;                        /* entry */
    uint64_t records, digest, diversions; /* digests: of the records, and see store_journal.h */
    uint64_t start;                       /* see store_history_start */
    int64_t start_time;
};

struct store_reader {
    struct store *store;
    struct db_txn *txn;
    struct store_state state;
    struct journal_state journal; /* store_state loads both */
    uint64_t state_epoch;
};

/* A place where a record came, went or changed, so that those it cuts into need reworking. */
struct disturbance {
    const char *service;
    struct geo_box box;
    float area;
};

struct store_writer {
    struct store_reader reader; /* its `state` is the one being changed */
    int64_t now;
    bool touched;
    bool decisive; /* an answer may have changed, so cached ones must be fitted again */
    uint64_t
        first_new_id; /* this record and all later ones are new, and have no true boundary yet */
    struct arena arena, scratch;
    struct buf row;
    struct disturbance *disturbances;
    size_t disturbance_count;
    uint64_t *outdated; /* older records whose true boundary needs reworking */
    size_t outdated_count;
    struct id_set outdated_set;

    /* For the journal's entry. */
    struct store_cause cause;
    uint64_t notes, addresses_added, addresses_removed;
    bool has_new_addresses, is_conversion;
    uint64_t *timed; /* records whose time has come */
    size_t timed_count;
};

struct id_key {
    uint8_t id[8];
};

/* The key of an entry that ties a name, by its digest, to a record. */
struct link_key {
    uint8_t digest[LOST_KEY_SIZE], id[8];
};

static inline struct id_key id_key(uint64_t id)
{
    struct id_key key;
    db_encode(key.id, id, sizeof(key.id));
    return key;
}

static inline struct link_key link_key(const uint8_t digest[LOST_KEY_SIZE], uint64_t id)
{
    struct link_key key;
    memcpy(key.digest, digest, sizeof(key.digest));
    db_encode(key.id, id, sizeof(key.id));
    return key;
}

static inline struct index index_of(const struct store_reader *reader, enum store_table table,
                                    const char *service)
{
    return (struct index){reader->txn, table, index_hash(str_from(service))};
}

/* store.c */
const struct store_state *store_state(struct store_reader *reader);
/* Whether the true boundaries were worked out under another name, and so for other coverage. */
bool store_is_renamed(struct store_reader *reader);
/* Fails the transaction if the arena has failed, and tells whether all is well. */
bool store_sound(struct store_reader *reader, const struct arena *arena);

/* record.c. Rows keep these numbers: add at the end. */
enum record_field {
    RECORD_HEAD,
    RECORD_SOURCE,
    RECORD_SOURCE_ID,
    RECORD_SERVICE,
    RECORD_SERVER,
    RECORD_DATASET,
    RECORD_PEER,
    RECORD_IDENTITY_XML,
    RECORD_EXPIRES_XML,
    RECORD_NAMES_XML,
    RECORD_SERVICE_XML,
    RECORD_TAIL_XML,
    RECORD_URI_LIST,
    RECORD_REFERENCE_XML,
    RECORD_CIVIC_XML, /* only if there is exactly one civic boundary */
    RECORD_REGION,
    RECORD_REGION_XML,
    RECORD_CIVICS,
    RECORD_NAMES, /* language and text in turn, each ending in a NUL */
    RECORD_URIS,  /* each ending in a NUL */
    RECORD_NUMBER,
    RECORD_SOURCE_TEXT,
    RECORD_UPDATED_TEXT,
    RECORD_EXPIRES_TEXT,
    RECORD_REFERENCE_SOURCE,
    RECORD_REFERENCE_KEY,
    RECORD_EXTENSIONS,
    RECORD_STANDING,     /* one byte, unless it is trusted */
    RECORD_GIVEN_CIVICS, /* of a clipped record */
    RECORD_DIVERSIONS,
    RECORD_FIELDS,
};

struct PACKED record_head {
    uint64_t sequence;
    int64_t last_updated, effective, expires;
    float area; /* coarse on purpose, so that areas which differ by rounding noise tie */
    uint8_t kind;
    uint8_t region_key[LOST_KEY_SIZE], civic_key[LOST_KEY_SIZE];
};

static inline const struct record_head *record_head(const struct store_record *record)
{
    return row_checked(record->row, RECORD_HEAD); /* by record_read */
}

static inline bool record_is_indexed(const struct store_record *record)
{
    return (record->kind == STORE_MAPPING || record->kind == STORE_COVERAGE) &&
           record->standing < STORE_SUSPENDED;
}

/* When it stops being in effect. NO-CACHE speaks of its answers, and sets no end to the record. */
static inline int64_t record_end(const struct store_record *record)
{
    return record->expires == LOST_NO_CACHE ? LOST_NO_EXPIRATION : record->expires;
}

static inline bool record_is_pending(const struct store_record *record, int64_t now)
{
    return record->effective != 0 && now < record->effective &&
           record->effective < record_end(record);
}

static inline bool record_in_effect(const struct store_record *record, int64_t now)
{
    return record->standing < STORE_SUSPENDED &&
           (record->effective == 0 || record->effective <= now) && now < record_end(record);
}

/* `service` is the mapping's, or the one that a tombstone keeps. */
bool record_write(struct buf *out, struct arena *arena, const struct lost_mapping *mapping,
                  const char *service, const struct store_origin *origin, uint64_t sequence);
bool record_read(uint64_t id, struct str row, struct store_record *record);
/* Fails the transaction unless the record exists. */
bool record_load(struct store_reader *reader, uint64_t id, struct store_record *record);
/* Loads what an index found; false unless it is of `service` and can match at some time. */
bool record_load_candidate(struct store_reader *reader, uint64_t id, const char *service,
                           struct store_record *record);
bool record_civics(struct arena *arena, const struct store_record *record,
                   struct civic_address **civics, size_t *count);

/* The most that a boundary with these elements can count. An announced postcode counts twice. */
static inline size_t mask_rank(uint64_t mask)
{
    return (size_t)__builtin_popcountll(mask) + ((mask & CIVIC_BIT(CIVIC_PC)) != 0);
}

/* Negative if `a` is the better one: by identity alone. */
int record_compare_names(const struct store_record *a, const struct store_record *b);

void records_sort(struct store_record *records, size_t count);
/* Whether both compete for the same service at the same times, and send queries on alike. */
bool record_same_role(const struct store_record *a, const struct store_record *b);
/* Whether they also win the same points, so that no true boundary changes. */
bool record_same_claim(const struct store_record *a, const struct store_record *b);
/* The key of TABLE_NAMES. Collisions would let one source replace another's record. */
bool record_digest(struct db_txn *txn, const char *source, const char *source_id,
                   uint8_t digest[LOST_KEY_SIZE]);
struct str boundary_render(struct arena *arena, const struct geo_region *region,
                           const struct civic_address *civic, uint8_t key[LOST_KEY_SIZE]);

/* write.c */
void writer_outdate(struct store_writer *writer, uint64_t id);
/* Gives the record a new sequence, and disturbs its place. */
void writer_renew(struct store_writer *writer, uint64_t id);

/* diversion.c. Both leave the arrays that the mapping pointed to as they are. */
bool diversion_apply(struct store_reader *reader, struct arena *arena,
                     struct lost_mapping *mapping);
bool diversion_undo(struct arena *arena, struct lost_mapping *mapping);
void diversion_pack(struct buf *out, const struct lost_mapping *mapping);
uint64_t diversions_digest(struct store_reader *reader);
/* From a row of the history. `to` is NULL if there was none. */
struct lost_diversion diversion_read_replaced(struct str row);

/* timers.c */
void timers_update(struct store_writer *writer, const struct store_record *record, bool add);
/* Renews the records that time, or a change of name, has switched on or off. */
void timers_run(struct store_writer *writer);
/* The latest such time up to the store's clock, or 0. */
int64_t timers_last_passed(struct store_reader *reader);

/* true_boundary.c, and true_boundary_geo.c, which writes what that reads. */
enum { TRUE_BOUNDARY_MAX_RELATIVES = 64 };
enum true_boundary_field { TRUE_BOUNDARY_HEAD, TRUE_BOUNDARY_RELATIVES, TRUE_BOUNDARY_VARIANTS };
enum variant_field { VARIANT_HEAD, VARIANT_REGION, VARIANT_XML, VARIANT_FIELDS };
enum true_boundary_state {
    TRUE_BOUNDARY_AS_GIVEN,
    TRUE_BOUNDARY_CUT,
    TRUE_BOUNDARY_HIDDEN,
    TRUE_BOUNDARY_UNKNOWN
};

struct PACKED true_boundary_head {
    int64_t from, until;
};

struct PACKED variant_head {
    uint64_t relatives; /* a bit for each service of TRUE_BOUNDARY_RELATIVES that was subtracted */
    uint8_t state, key[LOST_KEY_SIZE];
};

struct true_boundary {
    enum true_boundary_state state;
    const struct geo_region *region; /* NULL when hidden or unknown */
    struct str xml;
    const uint8_t *key;
};

struct true_boundary true_boundary_of(struct store_search *search,
                                      const struct store_record *record, const char *const *before,
                                      size_t before_count);
struct true_boundary true_boundary_as_given(const struct store_record *record);
/* true_boundary_future.c. As true_boundary_of, from the records themselves. */
struct true_boundary true_boundary_foresee(struct store_search *search,
                                           const struct store_record *record,
                                           const char *const *before, size_t before_count);
/* NULL after the last variant of a row of TABLE_TRUTHS. */
const struct variant_head *true_boundary_variant(struct str row, size_t number);
void true_boundary_remove(struct store_writer *writer, const struct store_record *record);
void true_boundary_update(struct store_writer *writer);

/* match.c */
enum { RECORD_COST = 64 }; /* what loading a record takes from a budget */

static inline void search_until(struct store_search *search, int64_t time)
{
    if (time < search->valid_until)
        search->valid_until = time;
}

/* Like record_load_candidate, but only if in effect. One that is pending lowers `valid_until`. */
bool search_load(struct store_search *search, uint64_t id, const char *service,
                 struct store_record *record);
/* What a search returns: false, with the error set, if memory or a read has failed. */
bool search_finish(struct store_search *search);

struct matches {
    struct store_match *items;
    size_t count;
};

void match_point(struct store_search *search, const char *service, size_t limit,
                 struct matches *found);
/* Negative if `a` is the better civic match. */
int match_compare_civic(const struct store_match *a, const struct store_match *b);

/* area.c. False, with the error set, for a shape that is invalid. */
bool match_area(struct store_search *search, const char *service, size_t limit,
                struct matches *found);

/*
 * true_boundary_civic.c. Adds elements of the query to `boundary` until no address within it could
 * match a record of `before`, or one that outranks `match` (may be NULL). False if that cannot be
 * done.
 */
bool true_boundary_exclude_rivals(struct store_search *search, const struct store_match *match,
                                  const char *const *before, size_t before_count,
                                  struct civic_address *boundary);
/* A copy of the fields, which shares their strings and may be added to. */
bool civic_merge(struct arena *arena, struct civic_address *to, const struct civic_address *from);

#endif
