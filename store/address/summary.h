/*
 * Summaries: what a query reads first, and all that depends on the spelling tables. After the tier,
 * their keys are hashes too:
 *
 *     STREET, PLACE, WHOLE, ALIASED
 *                            name (4) | town (4) | county (4) | identity (8) | repeat (1)
 *     MEMBER                   place's identity (8) | 0 (4) | street's identity (8)
 *     NAME                     stem (8) | 0 (4) | row (8)
 *
 * A street is the records of a run that agree in place, street, postal elements and period. It is
 * filed under each name that a caller may have in RD, and again (a repeat) for each further name of
 * its town, and for its postcode. A place lists its streets as members. A name is as for
 * spelling_write_place.
 */
#ifndef LOSTD_STORE_ADDRESS_SUMMARY_H
#define LOSTD_STORE_ADDRESS_SUMMARY_H

#include "generation.h"
#include "sorter.h"

enum { KEY_TOWN = KEY_PLACE, KEY_COUNTY = KEY_NUMBER, KEY_REPEAT = KEY_CONTENT };

#define PLACE_SUMMARY (PLACE_ELEMENTS | POSTAL_ELEMENTS)
#define STREET_SUMMARY (PLACE_ELEMENTS | POSTAL_ELEMENTS | CIVIC_STREET_ELEMENTS)

/* A value is this head and a packed entry, whose point is one of the spots. */
struct PACKED summary_head {
    uint8_t run[KEY_NUMBER]; /* how the keys of its records start, tier included */
    struct geo_box box;      /* of a street's spots */
};

/* Of the name in a key, and of a town or county. Never 0, which stands for none. */
uint32_t summary_hash(enum civic_element element, const char *stem);
/* The name under which a full postcode is filed, where that names a street. */
const char *summary_postcode_name(struct arena *arena, const struct civic_name *postcode);
/* The street of an entry. One that has no RD has it in A6, as in RFC 4119, or goes by its hamlet.
 */
struct civic_street summary_street(struct arena *arena, unsigned spelling,
                                   const struct entry *entry);

/* `generation` must have its elements by the first addition. NULL when memory has run out. */
struct summariser *summariser_new(const char *directory, size_t memory, int64_t now,
                                  const struct generation *generation);
void summariser_free(struct summariser *summariser); /* NULL is allowed */
/* Takes the records in order. They must stay in place until summariser_finish. */
bool summariser_add(struct summariser *summariser, struct sorted record, struct error *error);
/* The summaries, which the summariser owns; or NULL. */
struct sorter *summariser_finish(struct summariser *summariser, uint64_t *spellings,
                                 struct error *error);

#endif
