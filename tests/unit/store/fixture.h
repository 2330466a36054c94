/* A store in a temporary directory, and short ways to fill it and ask it. */
#ifndef LOSTD_TESTS_STORE_FIXTURE_H
#define LOSTD_TESTS_STORE_FIXTURE_H

#include "unit.h"

#include <lostd/store.h>

#define SOS "urn:service:sos"
#define POLICE SOS ".police"
#define OWN_NAME "here.example"

enum { START = 1000000, AMPLE_BUDGET = 100 * STORE_OVERLAY_COST };

struct fixture {
    char directory[64];
    struct store *store;
    struct store_reader *reader;
    struct store_writer *writer; /* from the first put until the next commit or query */
    bool reading;
    struct arena arena;
    struct error error;
    int64_t now, budget;
    struct store_search search; /* of the last query, as are the next three */
    struct lost_location location;
    struct store_match *matches;
    size_t count;
};

int fixture_setup(void **state);
int fixture_teardown(void **state);
#define STORE_TEST(function)                                                                       \
    cmocka_unit_test_setup_teardown(function, fixture_setup, fixture_teardown)

const char *path_in(struct fixture *f, const char *name);
void close_store(struct fixture *f);
void open_store(struct fixture *f, const char *name);

const struct geo_region *box(struct fixture *f, double west, double south, double east,
                             double north);
/* Zero is a sound value for each member. */
struct entry {
    const char *id, *service, *source, *dataset;
    const char *server; /* makes it coverage */
    const struct geo_region *region;
    const char *civic; /* alternatives are separated by "|" */
    int64_t effective, expires;
    bool deleted, announcement;
};
struct lost_mapping mapping_of(struct fixture *f, struct entry entry);
struct store_writer *writer_of(struct fixture *f);
void put_entry(struct fixture *f, struct entry entry);
#define PUT(f, ...) put_entry((f), (struct entry){__VA_ARGS__})
void commit(struct fixture *f);
/* Commits what is pending, and takes a new snapshot. */
struct store_reader *snapshot(struct fixture *f);
void maintain(struct fixture *f, int64_t now);

struct lost_location point(double lon, double lat);
struct lost_location circle(double lon, double lat, double metres);
struct lost_location rectangle(struct fixture *f, double west, double south, double east,
                               double north);
struct lost_location address(struct fixture *f, const char *text);
void begin_search(struct fixture *f, struct lost_location location);
/* The sourceIds of the matches, joined by spaces. */
const char *ask(struct fixture *f, const char *service, struct lost_location location,
                size_t limit);
/* The true boundary of the last query's first match. `before` may be NULL. */
struct lost_fragments true_boundary(struct fixture *f, const char *before);
/* Compares with the rendering of a region or civic text; of neither, with the empty string. */
void assert_boundary(struct fixture *f, struct str xml, const struct geo_region *region,
                     const char *civic);
/* Reproducible: from 0 to `limit` - 1. */
unsigned draw(uint64_t *seed, unsigned limit);

#endif
