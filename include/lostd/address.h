/*
 * Address points and road ranges, kept in the store: finding a civic address on the map, and
 * validating it by NENA's rules. Queries take the civic location of a store_search, draw on its
 * budget, lower its `valid_until`, and return false only with `search->error` set.
 */
#ifndef LOSTD_ADDRESS_H
#define LOSTD_ADDRESS_H

#include <lostd/civic_spelling.h>
#include <lostd/store.h>

/* Whether the store holds any address data. Costs one look-up. */
bool address_available(struct store_reader *reader);

struct address_spots {
    struct geo_point *items; /* the address is routed if they all lead one way */
    size_t count;
    enum lost_evidence evidence;
    size_t rank; /* if it is inferred: as how many elements that counts against a boundary */
};

/*
 * Where the address is: at the houses and road ranges that nothing fits better or, with `infer`,
 * between its neighbours. There are no spots if nothing matches, or if the budget ran out.
 */
bool address_locate(struct store_search *search, bool infer, struct address_spots *spots);

/* Whether both send a call to the same centre, or a query to the same server. */
bool address_same_destination(const struct store_record *a, const struct store_record *b);

struct address_matches {
    struct store_match *items; /* best first */
    size_t count;
    bool derived;   /* the first has no civic boundary, but holds all of the street or the place */
    bool by_street; /* of the two, the street */
    bool doubted;   /* some were left out, since two spellings led different ways */
};

/* store_match for a civic location, with other spellings, aliases and derived boundaries. */
bool address_match(struct store_search *search, const char *service, bool derive, size_t limit,
                   struct address_matches *found);

/* How a civic location came to its record. `before` is as for store_true_boundary. */
struct address_route {
    const struct store_match *match;
    bool by_address; /* through its spots or a derived boundary */
    bool derive;
    const char *const *before;
    size_t before_count;
};

/* store_true_boundary for a civic location. The boundary is spelt as the query is. */
bool address_true_boundary(struct store_search *search, const struct address_route *route,
                           struct lost_fragments *fragments);

struct address_verdict {
    /* `match_type` is set only if the address is valid. Zeroed if the budget ran out. */
    struct civic_validation validation;
    /* The data has addresses in this place (country to A5). If not, others may know better. */
    bool place_known;
    bool has_sample;
    struct geo_point sample; /* in the finest street, town or county that matched */
};

bool address_validate(struct store_search *search, struct address_verdict *verdict);
/* Adds to a verdict what is `wanted` of the complete location and at most `limit` similar ones. */
bool address_suggest(struct store_search *search, unsigned wanted, size_t limit,
                     struct civic_validation *validation);

/*
 * Whether address data or an alias could route some address that `boundary` matches, in which case
 * that boundary is not true. Also says so if the budget ran out.
 */
bool address_any_within(struct store_search *search, const struct civic_address *boundary,
                        bool *any);

/* The distinct places (country, A1, A2, A3) that have addresses. Ignores `search->location`. */
bool address_places(struct store_search *search, struct civic_address **places, size_t *count);
/*
 * Those by which a guide is to find us for `service`: each name and postcode of those places, with
 * their aliases, and the derived places. There may be repeats.
 */
bool address_place_names(struct store_search *search, const char *service,
                         struct civic_address **places, size_t *count);

/* The rest is for importing. */

enum address_kind { ADDRESS_POINT, ADDRESS_LEFT, ADDRESS_RIGHT };
enum address_parity { ADDRESS_NEITHER, ADDRESS_ODD, ADDRESS_EVEN, ADDRESS_BOTH };

/* An address point, or one side of a road. */
struct address {
    enum address_kind kind;
    const char *id;                  /* may be "" */
    const char *values[CIVIC_KNOWN]; /* UTF-8; NULL where empty */
    int64_t effective, expires;      /* as in a lost_mapping */
    /* One point, or a road's line, whose parts are separated by a point of NaNs. */
    const struct geo_point *points;
    size_t point_count;
    uint32_t from, to; /* the numbers at the start and the end of the line */
    enum address_parity parity;
    bool validates;
};

struct address_counts {
    uint64_t points, sides, aliases;
};

enum { ADDRESS_DIGEST_SIZE = 16 };

/* Zero for a dataset without addresses. */
struct address_counts address_count(struct store_reader *reader, const char *dataset);
/* The address is valid during the call. */
typedef void address_visitor(void *context, const struct address *address);
bool address_each(struct store_reader *reader, const char *dataset, address_visitor *visit,
                  void *context, struct error *error);

/*
 * The new addresses of one dataset, sorted in a nameless file in `directory` so that memory does
 * not grow with their number. Add, finish, compare, stage, publish: in that order.
 */
struct address_batch *address_batch_new(const char *directory, int64_t now);
void address_batch_free(struct address_batch *batch); /* NULL is allowed */
bool address_batch_add(struct address_batch *batch, const struct address *address,
                       struct error *error);

/* Another name for a place or a street. */
struct address_alias {
    const char *alias;
    /* The finest of these, or the street, gets the alias. The others say where it holds. */
    const char *values[CIVIC_KNOWN];
    const char *road; /* in place of `values`: the identifier of a road in the same batch */
    int64_t effective, expires;
};

/* Whether the alias says what it is for. */
bool address_alias_check(const struct address_alias *alias, struct error *error);

/* A town or county that the data holds whole: by its outline, or on the operator's word. */
struct address_whole_place {
    const char *values[CIVIC_KNOWN];
    const struct geo_region *outline; /* or NULL */
    int64_t effective, expires;
};

/* The elements that can name such a place. */
#define ADDRESS_WHOLE_ELEMENTS (CIVIC_RANGE(CIVIC_A2, CIVIC_A5) | CIVIC_RANGE(CIVIC_PCN, CIVIC_PC))

/* It is counted and hidden as an alias is. */
bool address_batch_add_whole_place(struct address_batch *batch,
                                   const struct address_whole_place *place, struct error *error);
typedef void address_whole_place_visitor(void *context, const struct address_whole_place *place);
bool address_each_whole_place(struct store_reader *reader, const char *dataset,
                              address_whole_place_visitor *visit, void *context,
                              struct error *error);

/* As address_each, which leaves the aliases out. */
typedef void address_alias_visitor(void *context, const struct address_alias *alias);
bool address_each_alias(struct store_reader *reader, const char *dataset,
                        address_alias_visitor *visit, void *context, struct error *error);

/* Aliases count among the changes of a batch, but no visitor or observer is shown them. */
bool address_batch_add_alias(struct address_batch *batch, const struct address_alias *alias,
                             struct error *error);
bool address_batch_finish(struct address_batch *batch, struct error *error);

struct address_changes {
    uint64_t added, changed, removed, unchanged;
    uint64_t removed_named; /* those of `removed` that have an identifier */
    uint64_t repeated;      /* copies, equal in every way, of which one is kept */
};

struct address_observer {
    /* `sign` is '+', '~' or '-'. Either function may be NULL. */
    void (*change)(void *context, char sign, const struct address *address);
    void (*progress)(void *context, uint64_t done);
    void *context;
    /* Optional. `before` is NULL for an added address, and `after` for a removed one. */
    void (*pair)(void *context, const struct address *before, const struct address *after);
    bool pairs_unchanged; /* also call it for the unchanged ones, with `before` == `after` */
};

/* A NULL `reader` stands for an empty store. */
bool address_batch_compare(struct address_batch *batch, struct store_reader *reader,
                           const char *dataset, const struct address_observer *observer,
                           struct address_changes *changes, struct error *error);
/*
 * Copies the batch into the store, in transactions of its own, where no query sees it yet.
 * From here to address_sweep the caller must keep other importers out.
 */
bool address_batch_stage(struct address_batch *batch, struct store *store,
                         const struct address_observer *observer, struct error *error);
/* Puts a staged batch in place of the dataset's addresses. An empty batch removes them. */
bool address_batch_publish(struct address_batch *batch, struct store_writer *writer,
                           const char *dataset, struct error *error);
/* Deletes what was replaced, or was staged and never published. */
bool address_sweep(struct store *store, struct error *error);

/* One transaction of each, for a thread that has other work. Call it until it is `done`. */
bool address_batch_stage_step(struct address_batch *batch, struct store *store,
                              const struct address_observer *observer, bool *done,
                              struct error *error);
bool address_sweep_step(struct store *store, bool *done, struct error *error);

#endif
