/*
 * The keys and values of the address table. After the generation (4 bytes) and the tier (1), the
 * key of a record, which is an alias, a side of a road or a point, goes on with hashes:
 *
 *     RD (4) | country to A3 (4) | number (4) | identity (8) | content (8)
 *
 * The records that share the first two are a run. The later tiers are described in summary.h.
 */
#ifndef LOSTD_STORE_ADDRESS_ENTRY_H
#define LOSTD_STORE_ADDRESS_ENTRY_H

#include <lostd/address.h>
#include <lostd/civic_spelling.h>

enum tier {
    TIER_ALIAS = 2, /* format 1 had summaries here */
    TIER_ROAD,
    TIER_POINT,
    TIER_WHOLE,
    TIER_STREET, /* these numbers are on disk */
    TIER_PLACE,
    TIER_MEMBER,
    TIER_NAME,
    TIER_ALIASED,
    TIER_FACTS,
};

/* Offsets in a key without its generation. */
enum {
    GENERATION_SIZE = 4,
    KEY_STREET = 1,
    KEY_PLACE = 5,
    KEY_NUMBER = 9,
    KEY_IDENTITY = 13,
    KEY_CONTENT = 21,
    KEY_SIZE = 29,
};

#define PLACE_ELEMENTS CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A6)
#define TOWN_ELEMENTS CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A3)
#define POSTAL_ELEMENTS CIVIC_RANGE(CIVIC_PCN, CIVIC_PC)
/* Where a caller, or the data, may have the name of a town. */
#define TOWN_NAMES (CIVIC_RANGE(CIVIC_A3, CIVIC_A4) | CIVIC_BIT(CIVIC_PCN))

/*
 * An alias is kept as an address of a kind of its own. `from` is the element that it renames, and
 * `id` the other name. Or `from` is CIVIC_KNOWN, `id` names a road, and RD is the other name.
 */
#define ADDRESS_ALIAS ((enum address_kind)3)
/* A whole place has that kind too, and this in `from`. Its points are its rings, or one dummy. */
enum { ADDRESS_WHOLE = 64 };

static inline bool address_is_whole(const struct address *address)
{
    return address->kind == ADDRESS_ALIAS && address->from == ADDRESS_WHOLE;
}

struct entry {
    struct address address;
    /* Comparable but for the case of ASCII letters: most values are their own key. */
    const char *keys[CIVIC_KNOWN];
    uint64_t mask;
};

bool address_entry_init(struct arena *arena, struct entry *entry, const struct address *address);
/* Writes the elements in `mask`. */
void address_entry_pack(struct buf *out, const struct entry *entry, uint64_t mask);
/* The entry points into the bytes. False if they are damaged. */
bool address_entry_unpack(struct str bytes, struct entry *entry);

/* Of keys, where NULL is the empty one. */
bool address_entry_keys_equal(const char *a, const char *b);
uint64_t address_entry_hash(uint64_t seed, struct str key);
uint64_t address_entry_hash_elements(uint64_t seed, const struct entry *entry, uint64_t mask);
/* What a point is filed under in its run. One without a number is found by its landmark. */
uint32_t address_entry_number_hash(const char *const keys[CIVIC_KNOWN]);

/* The spot of a number on a road that has it; or the point itself. */
struct geo_point address_entry_number_spot(const struct address *address, int64_t number);
/* The box that holds every spot of the address. */
struct geo_box address_entry_box(const struct address *address);
/* The spot at a fraction of a road's length, set off to its side; or the point itself. */
struct geo_point address_entry_spot(const struct address *address, double fraction);

#endif
