/*
 * Where calls go before an import and after it, by the store's own matching. For afterwards, the
 * records are put into a scratch store, so that the real one is neither changed nor locked.
 */
#ifndef LOSTIMPORT_ROUTES_H
#define LOSTIMPORT_ROUTES_H

#include "box_index.h"
#include "cmd/lostimport/load/dataset.h"

enum view { BEFORE, AFTER };

/* A record that is in effect. */
struct route {
    struct store_record record; /* its `service` is NULL if there is none */
    const char *target; /* its URIs, or its server; NULL if it says that there is no service */
    size_t level;       /* of its service, in the chain that was searched */
};

struct routed_service {
    const char *name;
    struct lost_chain chain;
    bool changes; /* some record of its own is leaving or coming */
};

struct routes {
    struct job *job;
    struct store_reader *readers[2]; /* by view; either may be NULL */
    struct store *scratch;
    struct store_writer *writer; /* of `scratch`; it never commits */
    struct arena arena;
    struct route *changes[2]; /* by view: those that are leaving, and those that are coming */
    size_t change_count[2];
    struct box_index boxes; /* of both, with the gaps around them */
    bool has_failed, civics_change, polygons_come;
    size_t postponed; /* changed records that take effect or expire at a later time */
    struct routed_service *services;
    size_t service_count;
    struct pair_map leaving; /* (source, sourceId) */
};

/*
 * Under --check all of the job's records are coming, those of a later time included. Unless
 * `for_addresses`, the view afterwards holds only around the changes. Failures go to the job.
 */
void routes_init(struct routes *routes, struct job *job, struct store_reader *reader,
                 bool for_addresses);
void routes_free(struct routes *routes);

bool routes_is_leaving(const struct routes *routes, const struct route *route);
/* Whether a polygon that is leaving or coming may decide at the point. */
bool routes_may_change_at(const struct routes *routes, struct geo_point point);

/* What a call says of its place. The polygons are asked first, if there is a point. */
struct place {
    const struct geo_point *point;
    const struct civic_address *civic; /* or else made from `address`, if need be */
    const struct address *address;     /* may be NULL too */
};

/* The record that answers. It lives in `arena`. */
struct route routes_find(const struct routes *routes, struct arena *arena, enum view view,
                         const struct lost_chain *chain, struct place *place);
/* The polygons of the chain whose boxes meet that of `region`, best first. */
size_t routes_near(const struct routes *routes, struct arena *arena, enum view view,
                   const struct lost_chain *chain, const struct geo_region *region,
                   struct route **found);
/* Negative if `a` answers at a point that both hold. */
int route_compare(const struct route *a, const struct route *b);

static inline bool targets_equal(const char *a, const char *b)
{
    return str_equal(str_from(a), str_from(b));
}

#endif
