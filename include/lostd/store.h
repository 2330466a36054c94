/*
 * The durable store: own and synced records in LMDB, with their indexes and true boundaries.
 * Any number of processes and threads may read while one writes.
 */
#ifndef LOSTD_STORE_H
#define LOSTD_STORE_H

#include <lostd/lost.h>

/* Creates the store if need be. `name` is this server's: coverage that names it never matches. */
struct store *store_open(const char *data_dir, const char *name, struct error *error);
/* For looking at a store that another version may have open: never creates or converts one. */
struct store *store_open_to_read(const char *data_dir, const char *name, struct error *error);
/* An empty one, which has no name in `directory` and is gone once it is closed. */
struct store *store_open_scratch(const char *directory, const char *name, struct error *error);
/* As store_open, but a store that needs converting is left as it is, and such a copy is opened. */
struct store *store_open_unchanged(const char *data_dir, const char *directory, const char *name,
                                   struct error *error);
void store_close(struct store *store); /* after its readers are freed */

/* A reader serves one thread. Whatever it returns is valid until store_read_end. */
struct store_reader *store_reader_new(struct store *store);
void store_reader_free(struct store_reader *reader);
/* Takes a snapshot, without a lock. Never hold one across a wait for the network. */
bool store_read_begin(struct store_reader *reader, struct error *error);
/* False if a read has failed since store_read_begin: results must then not be used. */
bool store_read_end(struct store_reader *reader, struct error *error);

bool store_is_reading(const struct store_reader *reader);

/* Grows with every commit that can change an answer; 0 while there has been none. */
uint64_t store_generation(struct store_reader *reader);

enum store_kind {
    STORE_MAPPING,
    STORE_COVERAGE,
    STORE_ANNOUNCEMENT, /* our own coverage, kept for Sync; matches nothing */
    STORE_TOMBSTONE,    /* keeps the service of the record it replaced */
};

/* How far a synced record is believed. Rows keep these numbers. */
enum store_standing {
    STORE_TRUSTED,
    STORE_CLIPPED,    /* matches only the part of its boundary that is permitted */
    STORE_SUSPENDED,  /* kept, but matches nothing */
    STORE_UNVERIFIED, /* suspended, because nothing shows any more that its source made it */
};

struct store_record {
    uint64_t id;
    uint64_t sequence; /* of its last change */
    enum store_kind kind;
    enum store_standing standing;
    bool overrides; /* see lost_mapping */
    const char *source, *source_id, *service;
    const char *server;  /* coverage only */
    const char *dataset; /* "" unless imported here */
    const char *peer;    /* "" unless it came by Sync */
    int64_t last_updated, effective, expires;
    const struct geo_region *region; /* as given or clipped; or NULL */
    struct lost_fragments fragments; /* without `boundary` and `key` */
    struct str row;                  /* private */
};

/* Moves it into the arena, so that it outlasts the read. */
bool store_record_copy(struct arena *arena, struct store_record *record);
/* The record in full, with its boundary as given or clipped, and its URIs as given. */
bool store_record_mapping(struct arena *arena, const struct store_record *record,
                          struct lost_mapping *mapping);
/* The same, but with the URIs that callers get, and the diversions that led to them. */
bool store_record_diverted(struct arena *arena, const struct store_record *record,
                           struct lost_mapping *mapping);
bool store_record_diversions(struct arena *arena, const struct store_record *record,
                             struct lost_diversion **diversions, size_t *count);

/* Negative if `a` answers at a point that both hold. */
int store_record_compare(const struct store_record *a, const struct store_record *b);
bool store_is_not_implemented(const struct store_record *record); /* see LOST_URI_NOT_IMPLEMENTED */

/* A search of one snapshot for one location. */
struct store_search {
    struct store_reader *reader;
    struct arena *arena;
    struct lost_location *location;
    int64_t now;
    bool foresees; /* `now` is the future time that a client asks about */
    /* See geo_overlap. Once negative, results are the best found so far, and may be none. */
    int64_t budget;
    /* Only ever lowered: when a record that is not yet in effect would change the result. */
    int64_t valid_until;
    struct error error;    /* `code` is a lost_code once a call has returned false */
    bool excludes_sharers; /* from the civic boundaries of coverage; see store_shares_place */
};

/*
 * A mapping as it goes out. Its `future` has the ends of its diversions and, with `with_end`, its
 * own end, and what follows that everywhere in it if there is such a mapping.
 */
bool store_record_answer(struct store_search *search, const struct store_record *record,
                         bool with_end, struct lost_fragments *fragments);

struct store_match {
    struct store_record record;
    double overlap;             /* area queries: square metres of its true boundary */
    struct civic_address civic; /* civic queries: the boundary that matched */
    bool best;                  /* private */
};

/* How many elements the civic boundary of a match counts as. Those that clipping added do not. */
size_t store_civic_rank(const struct store_match *match);

/* In the sourceId of coverage that lists the towns and postcodes of a server's address data. */
#define STORE_PLACES_PROFILE "places"
bool store_announces_places(const struct store_record *record);
/* Whether a worse match leads to another server that may have the house, and so is asked too. */
bool store_shares_place(struct store_search *search, const struct store_match *best,
                        const struct store_match *other);

/*
 * The records of exactly `service` that match and are in effect, best first, at most `limit`.
 * Records that better ones hide from an area query come last, with an overlap of zero.
 */
bool store_match(struct store_search *search, const char *service, size_t limit,
                 struct store_match **matches, size_t *count);

/*
 * Fills `boundary` and `key` with the match's true boundary, in the location's profile, or leaves
 * them empty if there is none. `before` lists the services that would have answered in its place.
 */
bool store_true_boundary(struct store_search *search, const struct store_match *match,
                         const char *const *before, size_t before_count,
                         struct lost_fragments *fragments);

/*
 * Narrows a boundary from another server to the places where this store would send the query the
 * same way: inside the true boundary of the coverage record `through` (0: none, the query went
 * upstream), and outside every record of the services `before`. Nothing may be left. Sets
 * `*changed` if it is no longer the same. Takes the budget below zero rather than run GEOS on a
 * budget of less than STORE_OVERLAY_COST.
 */
enum { STORE_OVERLAY_COST = 1000000 };
bool store_clip_boundary(struct store_search *search, uint64_t through, const char *const *before,
                         size_t before_count, struct lost_boundary *boundary, bool *changed);
/* Takes the cost of running GEOS on that many vertices from the budget; false if it falls short. */
bool store_afford_overlay(struct store_search *search, size_t vertices);

/*
 * Validates the civic location against the civic boundaries of `services`. With `complete`, the
 * values that they list under a place are taken to be all there are. Leaves `validation` zeroed
 * if those services have no civic boundary.
 */
bool store_validate(struct store_search *search, const char *const *services, size_t count,
                    bool complete, struct civic_validation *validation);

/* The rendered boundary that has this key, or the empty string. */
struct str store_boundary_by_key(struct store_reader *reader, struct arena *arena,
                                 const uint8_t key[LOST_KEY_SIZE]);
/* The services that have a mapping or a coverage region, sorted. */
bool store_services(struct store_reader *reader, struct arena *arena, const char ***services,
                    size_t *count);
bool store_has_service(struct store_reader *reader, const char *service);

/* Finds tombstones too. */
bool store_find(struct store_reader *reader, const char *source, const char *source_id,
                struct store_record *record);
/* Returns false to stop. It must not write to the store. */
typedef bool store_visitor(void *context, const struct store_record *record);
/* Every record changed after `sequence` (0: all), tombstones too, oldest change first. */
void store_each_since(struct store_reader *reader, uint64_t sequence, store_visitor *visit,
                      void *context);
/*
 * Every record, tombstones too, in the order of the digests of source and sourceId, which is the
 * same in all stores. It starts at the digest `first`.
 */
typedef bool store_digest_visitor(void *context, const struct store_record *record,
                                  const uint8_t digest[LOST_KEY_SIZE]);
void store_each_by_digest(struct store_reader *reader, const uint8_t first[LOST_KEY_SIZE],
                          store_digest_visitor *visit, void *context);
/* Without tombstones. */
void store_each_in_dataset(struct store_reader *reader, const char *dataset, store_visitor *visit,
                           void *context);
/* Each record of `service` (NULL: any) whose region's box meets `box`, once. */
void store_each_in_box(struct store_reader *reader, const char *service, struct geo_box box,
                       store_visitor *visit, void *context);
/* Each record of `service` with a civic boundary that may fit `civic` in some spelling, once. */
void store_each_compatible(struct store_reader *reader, const char *service,
                           const struct civic_address *civic, store_visitor *visit, void *context);
uint64_t store_last_sequence(struct store_reader *reader);

/* Named values that commit together with records. Keys are "<owner>/...", of any length. */
bool store_get_value(struct store_reader *reader, const char *key, struct str *value);
typedef bool store_value_visitor(void *context, const char *key, struct str value);
void store_each_value(struct store_reader *reader, const char *prefix, store_value_visitor *visit,
                      void *context);

struct store_usage {
    uint64_t mappings, coverage, tombstones, bytes;
    uint64_t suspended, clipped; /* among the mappings and the coverage */
};

void store_usage(struct store_reader *reader, struct store_usage *usage);
/* A consistent, compacted copy in a new file. */
bool store_backup(struct store *store, const char *path, struct error *error);
/*
 * Checks a backup, then puts it in the store's place, with an empty value named STORE_RESTORED.
 * Refuses while the store is open anywhere.
 */
#define STORE_RESTORED "store/restored"
bool store_restore(const char *data_dir, const char *path, uint64_t size /* or 0 for all */,
                   struct error *error);

/* Waits for other writers, so it does not belong on a loop that answers queries. */
struct store_writer *store_write_begin(struct store *store, int64_t now, struct error *error);
/* Sees the writer's changes. What it returns is valid until the next change. */
struct store_reader *store_writer_reader(struct store_writer *writer);

struct store_origin {
    const char *dataset, *peer; /* either may be NULL */
    bool announcement;
    enum store_standing standing;
    const struct lost_boundary *permitted; /* with STORE_CLIPPED */
};

/*
 * Holds the records that a promotion took over from no known dataset, until an import claims them.
 */
#define STORE_PROMOTED_DATASET "promoted"
/* Holds the mappings that divert areas. The sourceId of each is this, its name, ":" and its
 * service. */
#define STORE_AREAS_DATASET "lostd:diversion:"
/* Followed by its name, the value that lists a dataset: "<milliseconds> <file>". */
#define STORE_DATASET_PREFIX "import/dataset/"
enum { STORE_DATASET_NAME_MAX = 200 };

/*
 * Adds or replaces the record with this source and sourceId; a deletion leaves a tombstone.
 * The diversions in force apply to a record of a dataset.
 */
bool store_put(struct store_writer *writer, const struct lost_mapping *mapping,
               const struct store_origin *origin, struct error *error);
/* Adds a record of another store as it is, for matching only. */
bool store_copy_record(struct store_writer *writer, const struct store_record *record,
                       struct error *error);
/* Leaves no tombstone. The record must be one that this writer has not put. */
bool store_remove(struct store_writer *writer, const char *source, const char *source_id,
                  struct error *error);
bool store_put_value(struct store_writer *writer, const char *key, struct str value,
                     struct error *error);
bool store_delete_value(struct store_writer *writer, const char *key, struct error *error);
/* Works out the true boundaries affected, and returns once all is on disk. Frees the writer. */
bool store_write_commit(struct store_writer *writer, struct error *error);
void store_write_abort(struct store_writer *writer);

/* A diversion to a URI that is itself diverted is followed, through this many in all. */
enum { STORE_DIVERSION_HOPS = 16 };

/* Takes effect for records that are put afterwards. A NULL `to` ends the diversion. */
bool store_put_diversion(struct store_writer *writer, const struct lost_diversion *diversion,
                         struct error *error);
bool store_find_diversion(struct store_reader *reader, const char *from,
                          struct lost_diversion *diversion);

struct store_diversion {
    bool of_area; /* then `from` is its name */
    struct lost_diversion diversion;
    uint64_t mappings;
};

/*
 * Copies of the diversions in force here. With `in_use` it counts their mappings, and adds those
 * that synced mappings show, and those of areas.
 */
bool store_diversions(struct store_reader *reader, struct arena *arena, bool in_use,
                      struct store_diversion **diversions, size_t *count);

/*
 * For a background thread, a few times a second. Reworks the true boundaries that an Effective
 * or Expire time has outdated, and gives a record that took effect or expired a new sequence.
 */
bool store_maintain(struct store *store, int64_t now, struct error *error);

#endif
