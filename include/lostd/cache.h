/*
 * The cache of other servers' answers: LMDB, bounded, disposable, kept across restarts.
 * It never fails a query. When full, unwritable or corrupt it logs, misses, and rebuilds itself.
 */
#ifndef LOSTD_CACHE_H
#define LOSTD_CACHE_H

#include <lostd/lost.h>

/* A limit of 0 is one that grows with what prefill needs. NULL only when memory has run out. */
struct cache *cache_open(const char *data_dir, uint64_t size_limit);
void cache_close(struct cache *cache); /* after its readers are freed */
/* False while writes are failing, so that nobody promises a boundary by reference. */
bool cache_is_writable(const struct cache *cache);

/* Whether the region is so large that entries share one copy of it, and no text is kept. */
bool cache_shares_region(const struct geo_region *region);
/* Whether a boundary, which has a region or not, is small enough to be kept. */
bool cache_has_room(const struct cache *cache, const struct geo_region *region, struct str text);

/* Whether it names something finer than a town. The file holds no text or key of such a boundary.
 */
bool cache_hides(const struct lost_boundary *boundary);

/* Sources whose boundaries are not to be used. Any thread may ask, and one at a time may set. */
enum { CACHE_DISTRUSTED_MAX = 256 };
void cache_distrust(struct cache *cache, const char *source, bool is_distrusted);
bool cache_distrusts(const struct cache *cache, const char *source);

/* Appends a copy of the file, if there is one, to `fd`. For any process. */
bool cache_backup(const char *data_dir, int fd, struct error *error);
#define CACHE_FILE "cache.mdb"

/*
 * Put before a scope, for boundaries that answer no query by themselves: those of substituted
 * answers, and regions in which nothing is found.
 */
#define CACHE_SUBSTITUTE_SCOPE "~"

struct cache_entry {
    uint64_t id;          /* set by the cache, and never used again */
    const char *service;  /* as requested */
    const char *scope;    /* the coverage region's server that it came through; "" for upstream */
    const char *asked;    /* the last server that we asked */
    const char *answered; /* the last server on the path */
    uint64_t generation;  /* of all at this server that decided where the query went */
    int64_t stored, expires; /* `expires` is when to ask again */
    int64_t redirect_until;  /* until then, `asked` may be asked first (RFC 5222 section 13.3) */
    int64_t confirmed; /* set by the cache: `stored`, or when its servers last said that it holds */
    bool exact;        /* valid for the identical query only */
    bool provisional;  /* exact only until its boundary, which is on its way, has come */
    bool followed;     /* set by the cache: all of its servers will tell of a change to it */
    bool is_outdated;  /* set by the cache: something has made it stale before its time */
    bool denied; /* set by the cache: upstream has since said that nobody serves a place in it */
    bool cut, is_civic, is_hidden; /* private */
    struct lost_answer answer;     /* of findService: mappings, or an error */
    struct lost_boundary boundary; /* of the first mapping; unless `exact`, the entry's key */
};

/* A reader serves one thread, and takes no lock. */
struct cache_reader *cache_reader_new(struct cache *cache);
void cache_reader_free(struct cache_reader *reader);

struct cache_question {
    const char *service, *scope;
    struct lost_location *location;
    bool want_value;  /* fill the mappings' `boundary` if it is small; `key` is always filled */
    bool want_region; /* fill the entry's `boundary` */
    bool on_edge;     /* a point on a boundary's edge will do */

    int64_t budget; /* see geo_overlap; once negative, a miss means "not sure" */
    bool routes;    /* pass over errors and default mappings */
};

/*
 * The newest entry, expired or not, whose boundary holds the whole location, or that was stored
 * for this very location. It is copied into the arena.
 */
bool cache_find(struct cache_reader *reader, struct arena *arena, struct cache_question *question,
                struct cache_entry *entry);
/* About how long the text of the boundary with this key, or name, is; 0 if it is not held. */
size_t cache_boundary_size(struct cache_reader *reader, const uint8_t key[LOST_KEY_SIZE]);
/* That text in the arena, or the empty string. A large one takes too long for an event loop. */
struct str cache_boundary_by_key(struct cache_reader *reader, struct arena *arena,
                                 const uint8_t key[LOST_KEY_SIZE]);

/* What a boundary is found by besides its key, such as a hash of a server and that server's key. */
struct cache_name {
    uint8_t bytes[LOST_KEY_SIZE];
};

/* A boundary in one profile, kept under a name whether or not an answer uses it. */
struct cache_named {
    struct cache_name name;
    const uint8_t *key;            /* NULL if the boundary is empty */
    struct str text;               /* not needed for a shared region */
    struct lost_boundary boundary; /* not needed for a shared region that is held already */
    int64_t until;                 /* when it ceases to be true, or LOST_NO_EXPIRATION */
    bool cut;                      /* it is less than the boundary that it was made from */
};

struct cache_lookup {
    struct cache_named named;       /* the caller sets its name */
    size_t copy_limit;              /* a shared region of more bytes stays in the file */
    struct lost_location *location; /* NULL, or placed in the boundary, wherever that is */
    int64_t *budget;
    bool is_copied; /* `named.boundary` is filled */
    enum geo_side side;
};

bool cache_find_named(struct cache_reader *reader, struct arena *arena,
                      struct cache_lookup *lookup);

/* The services that have a cached boundary, sorted. */
bool cache_services(struct cache_reader *reader, struct arena *arena, const char ***services,
                    size_t *count);
/* Answers with their regions, or with `box` those whose region's box meets it. Return false to
 * stop. */
typedef bool cache_visitor(void *context, const struct cache_entry *entry);
void cache_each(struct cache_reader *reader, const struct geo_box *box, cache_visitor *visit,
                void *context);
/* Tells eviction which entries this reader has used. Call it every few seconds. */
void cache_reader_report(struct cache_reader *reader);

/* A change to the cache. All that it points to must stay as it is until cache_apply returns. */
struct cache_update {
    /* A mapping with a key but no boundary refers to one that is held, or is among `named`. */
    struct cache_entry entry;      /* without a service, there are only boundaries to keep */
    struct lost_location location; /* of the query that got the answer */
    bool retire_only; /* drop what the answer contradicts, but do not keep the answer */
    bool on_edge;     /* the location cannot hit the boundary, so it gets an exact entry too */
    bool unconfirmed; /* not the tree's own word: what it contradicts stays, as stale */
    bool prefilled;   /* prefill has asked for it, so it is evicted last from the start */
    int64_t answered; /* if its boundary came later: when the answer did. Newer entries prevail */
    const char *guess_scope; /* if set, an exact entry is also kept there, under its boundary */
    struct cache_named *named;
    size_t named_count;
};

/* The rest writes, so it belongs on a background thread; one at a time. */

/* Stores answers, each displacing the older entries that it contradicts. */
void cache_apply(struct cache *cache, struct cache_update *const *updates, size_t count,
                 int64_t now);
/* Every second or so: records use, evicts, and rebuilds after damage. */
void cache_maintain(struct cache *cache, int64_t now, int64_t stale_max_age);

struct cache_filter {
    const char *service;            /* with its sub-services; NULL: any */
    const char *source;             /* NULL: any */
    struct lost_location *location; /* NULL: any */
};

/* Returns how many entries went. Nothing of them stays in the file. */
uint64_t cache_flush(struct cache *cache, const struct cache_filter *filter);

struct cache_usage {
    uint64_t boundaries, exact, bytes, limit, evictions, rebuilds;
    bool grows;       /* the limit does */
    uint64_t denials; /* answers that upstream has since denied, counted from the start */
};

void cache_usage(struct cache_reader *reader, struct cache_usage *usage); /* any thread */

#endif
