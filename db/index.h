/*
 * The geodetic and civic indexes, each in one table of its user's. Failures go to the transaction.
 * A visitor returns false to stop, and must not write. A budget is as for geo_overlap.
 */
#ifndef LOSTD_DB_INDEX_H
#define LOSTD_DB_INDEX_H

#include "db.h"

#include <lostd/civic.h>
#include <lostd/geo.h>

/* The entries of one service in one table. */
struct index {
    struct db_txn *txn;
    size_t table;
    uint64_t service; /* a hash of its name, so check the rows that are found */
};

uint64_t index_hash(struct str name);

/*
 * Every key goes on with a group: a level of cells, or a mask of elements. The groups in use are
 * read off the keys, so they need no upkeep, and are remembered until the next commit.
 */
struct index_groups {
    const struct index *index;
    size_t width, position;
    struct db_memo known;
    uint64_t group;
};

void index_groups_start(struct index_groups *groups, const struct index *index, size_t width);
/* Sets `group` to the next one, in rising order. */
bool index_groups_next(struct index_groups *groups);

#define GEO_INDEX_FLAGS (MDB_DUPSORT | MDB_DUPFIXED)
enum { GEO_INDEX_GROUP = 1 };

/* Removal takes the region that was added. It may point into the database. */
bool geo_index_add(const struct index *index, uint64_t id, const struct geo_region *region);
bool geo_index_remove(const struct index *index, uint64_t id, const struct geo_region *region);

typedef bool geo_index_visitor(void *context, uint64_t id);
/*
 * Each region that may come within GEO_CACHE_MARGIN of the box (or point), once, large ones first.
 * False if the visitor stopped, the budget ran out, or the transaction failed.
 */
bool geo_index_scan(const struct index *index, struct geo_box box, int64_t *budget,
                    geo_index_visitor *visit, void *context);

static inline struct geo_box geo_index_point(struct geo_point point)
{
    return (struct geo_box){point.lon, point.lat, point.lon, point.lat};
}

/* The civic table has no flags. Removal takes the list that was added. */
enum { CIVIC_INDEX_GROUP = 8 };

/* The addresses must not point into the database. */
bool civic_index_add(const struct index *index, uint64_t id, const struct civic_address *civics,
                     size_t count);
bool civic_index_remove(const struct index *index, uint64_t id, const struct civic_address *civics,
                        size_t count);

/* Adds or removes a record's boundary number `place` under the elements and keys of `key`. */
void civic_index_file(const struct index *index, uint64_t id, size_t place,
                      const struct civic_address *key, const struct civic_address *boundary,
                      bool add);

/* Called for each boundary, so perhaps more than once for an id. Its fields are in the arena. */
typedef bool civic_index_visitor(void *context, uint64_t id, const struct civic_address *boundary);

struct civic_scan {
    struct index index;
    struct arena *arena;
    int64_t *budget;
    civic_index_visitor *visit;
    void *context;
    bool unchecked; /* for civic_index_file: the visitor gets all whose hashes fit */
};

/* These return false as geo_index_scan does. The boundaries that contain the address: */
bool civic_index_match(const struct civic_scan *scan, const struct civic_address *address);
/* Those that are compatible with it: */
bool civic_index_compatible(const struct civic_scan *scan, const struct civic_address *address);
/* Those that are compatible with it, and have exactly the elements of `mask`: */
bool civic_index_scan(const struct civic_scan *scan, uint64_t mask,
                      const struct civic_address *address);

#endif
