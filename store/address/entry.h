/*
 * The keys and values of the address table. A key is
 *
 *     generation (4) | tier (1) | street (4) | number (4) | town (4) | identity (8) | content (8)
 *
 * of which the last five are hashes. Places and streets are summaries of the roads and points:
 * each has one spot as a sample.
 */
#ifndef LOSTD_STORE_ADDRESS_ENTRY_H
#define LOSTD_STORE_ADDRESS_ENTRY_H

#include <lostd/address.h>

/* TIER_ID exists only in the sorter. */
enum tier { TIER_PLACE = 1, TIER_STREET, TIER_ROAD, TIER_POINT, TIER_ID };

/* Offsets in a key without its generation. A place has the hash of an element as its street. */
enum {
    GENERATION_SIZE = 4,
    KEY_STREET = 1,
    KEY_NUMBER = 5,
    KEY_TOWN = 9,
    KEY_IDENTITY = 13,
    KEY_CONTENT = 21,
    KEY_SIZE = 29,
};

#define ELEMENTS(first, last) ((CIVIC_BIT(last) << 1) - CIVIC_BIT(first))
#define PLACE_ELEMENTS ELEMENTS(CIVIC_COUNTRY, CIVIC_A6)
#define TOWN_ELEMENTS ELEMENTS(CIVIC_COUNTRY, CIVIC_A3)
#define STREET_ELEMENTS ELEMENTS(CIVIC_RD, CIVIC_RDSUBBR)
#define NUMBER_ELEMENTS ELEMENTS(CIVIC_HNO, CIVIC_HNS)
#define POSTAL_ELEMENTS ELEMENTS(CIVIC_PCN, CIVIC_PC)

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
uint64_t address_entry_hash(uint64_t seed, const char *key);
/* Fills a key up to its identity. An address without a number is found by its landmark. */
void address_entry_key(uint8_t key[KEY_SIZE], enum tier tier, const char *const keys[CIVIC_KNOWN]);
/* Fills a place's key up to its identity. CIVIC_KNOWN stands for the list of all places. */
void address_entry_place_key(uint8_t key[KEY_SIZE], int element, const char *value);

/* The spot at a fraction of a road's length, set off to its side; or the point itself. */
struct geo_point address_entry_spot(const struct address *address, double fraction);

#endif
