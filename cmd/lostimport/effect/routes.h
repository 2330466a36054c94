/*
 * Where calls go before an import and after it, found without writing to the store. Afterwards
 * the stored records answer, less those that are leaving and plus those that are coming.
 */
#ifndef LOSTIMPORT_ROUTES_H
#define LOSTIMPORT_ROUTES_H

#include "box_index.h"
#include "cmd/lostimport/load/dataset.h"

enum view { BEFORE, AFTER };

/* A record that is in effect, as far as routing needs it. */
struct route {
    const char *service, *source, *source_id;
    const char *target; /* its URIs, or its server; NULL if it says that there is no service */
    bool is_coverage;
    const struct geo_region *region;    /* or NULL */
    float area;                         /* as the store rounds it, so that ties fall the same way */
    size_t level;                       /* of its service, in the chain that was searched */
    const struct civic_address *civics; /* of a record that is leaving or coming */
    size_t civic_count;
};

struct routed_service {
    const char *name;
    struct lost_chain chain;
    bool changes; /* some record of its own is leaving or coming */
};

struct routes {
    struct job *job;
    struct store_reader *reader; /* or NULL */
    struct arena arena;
    struct route *changes[2]; /* by view: those that are leaving, and those that are coming */
    size_t change_count[2];
    struct box_index boxes[2];
    bool civics_change;
    size_t postponed; /* changed records that take effect or expire at a later time */
    struct routed_service *services;
    size_t service_count;
    struct pair_map leaving;       /* (source, sourceId) */
    struct pair_map coming_civics; /* (service, elements and values) */
    uint64_t *masks;               /* the sets of elements that those have */
    size_t mask_count;
};

/*
 * Under --check all of the job's records are coming, those of a later time included. A failure,
 * here or later, is reported through the job's arena or the reader.
 */
void routes_init(struct routes *routes, struct job *job, struct store_reader *reader);
void routes_free(struct routes *routes);

bool routes_is_leaving(const struct routes *routes, const struct route *route);
/* Whether the box of a polygon that is leaving or coming holds the point. */
bool routes_may_change_at(const struct routes *routes, struct geo_point point);
/* Whether some polygon that is coming holds the point. */
bool routes_cover(const struct routes *routes, struct geo_point point);

/* What a call says of its place. The polygons are asked first, if there is a point. */
struct place {
    const struct geo_point *point;
    const struct civic_address *civic; /* or else made from `address`, if need be */
    const struct address *address;     /* may be NULL too */
};

/* The record that answers; its `service` is NULL if there is none. It lives in `arena`. */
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
