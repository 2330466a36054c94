/*
 * Civic boundaries by their spelling: a second civic index, keyed by stems, and a list of the
 * counties and towns that they name.
 */
#ifndef LOSTD_STORE_SPELLING_H
#define LOSTD_STORE_SPELLING_H

#include "tables.h"

#include <lostd/civic_spelling.h>

void spelling_index(struct store_writer *writer, const struct store_record *record,
                    const struct civic_address *civics, size_t count, bool add);
/* What to look an address up by in TABLE_SPELLINGS. */
struct civic_address spelling_key(struct arena *arena, const struct civic_address *address);
/*
 * The elements of `address` that decide that it lies in `boundary` in another spelling. There are
 * none if it lacks a country, since adding one would change the rules.
 */
struct civic_address spelling_as_asked(struct arena *arena, const struct civic_address *boundary,
                                       const struct civic_address *address);
/* The most elements that a boundary filed there under this mask can have. */
size_t spelling_mask_rank(uint64_t mask);

/*
 * The row that says that a place of this name, in A2 or A3, exists. The address table has them too.
 */
void spelling_write_place(struct buf *out, const char *const keys[CIVIC_KNOWN],
                          enum civic_element element);
uint64_t spelling_place_hash(enum civic_element element, const char *stem);

/* A search for the known places whose names come closest to one in a query. */
struct spelling_rivalry {
    struct arena *arena;
    const char *const *keys; /* of the query */
    enum civic_element element;
    enum civic_likeness closest; /* start with CIVIC_UNLIKE */
    unsigned title;              /* of a closest one */
    bool ambiguous;              /* the closest have different titles: a county and a city */
};

#define SPELLING_KEY STR("spelling")
/* For whoever writes a hash of a spelling: notes which tables were used. */
void spelling_note_version(struct db_txn *txn);

void spelling_consider_place(struct spelling_rivalry *rivalry, struct str row);
void spelling_consider_boundaries(struct spelling_rivalry *rivalry, struct db_txn *txn);

/*
 * boundary/civic.c. As true_boundary_exclude_rivals, for a record that counts as `rank`
 * elements and loses every tie: one that matched by another spelling, or by a derived boundary.
 */
bool true_boundary_exclude_ranked(struct store_search *search, const struct store_record *record,
                                  size_t rank, const char *const *before, size_t before_count,
                                  struct civic_address *boundary);

/* TABLE_SPELLINGS; with `partly`, where coverage is filed for calls that omit coarser elements. */
struct index spelling_index_of(const struct store_reader *reader, const char *service, bool partly);

#endif
