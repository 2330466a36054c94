/* The part of --check that looks at address points and road ranges. */
#ifndef LOSTIMPORT_CHECK_ADDRESS_H
#define LOSTIMPORT_CHECK_ADDRESS_H

#include "cmd/lostimport/effect/routes.h"
#include "cmd/lostimport/effect/sorted_addresses.h"

struct address_checker {
    struct job *job;
    struct sorted_addresses by_street, by_id;
    struct address_origin origin; /* of the latest address, with its strings in the job's arena */
    uint64_t points, done;
    struct routes routes;
    bool finds_strays;
    struct arena scratch;
};

/* From now on the job's addresses are kept, since the polygons may come after them. */
void check_address_begin(struct address_checker *checker, struct job *job);
/* Reports the findings. The polygons are the job's, and those of `reader` unless that is NULL. */
void check_address_end(struct address_checker *checker, struct store_reader *reader);

/* For the parts. Makes the address, at that point, the subject of the next finding. */
void check_address_point_at(struct address_checker *checker, const struct sorted_address *member,
                            const struct geo_point *point);
/* As "roads.gpkg: feature 7 (rcl-7)". */
const char *check_address_name(struct address_checker *checker,
                               const struct sorted_address *member);
/* Whether both are in effect at some time to come, and may lie in one place. */
bool check_address_coincide(const struct address_checker *checker, const struct sorted_address *a,
                            const struct sorted_address *b);

/* check_range.c. The sides and points are those of one street; the sides are in order of number. */
void check_range_overlaps(struct address_checker *checker, struct sorted_address *const *sides,
                          size_t count);
void check_range_point(struct address_checker *checker, const struct sorted_address *point,
                       struct sorted_address *const *sides, size_t count);

#endif
