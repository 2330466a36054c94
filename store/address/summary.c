/* Summing up sorted records as streets, places, names and aliases. */
#include "summary.h"

#include "store/spelling.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

enum { RECENT = 1 << 14 };

struct street {
    uint64_t identity;
    struct str first; /* record */
    struct summary_head head;
    UT_hash_handle hh;
};

struct road_alias {
    struct str record;
    struct road_alias *next; /* of the same road */
    UT_hash_handle hh;
};

struct summariser {
    struct sorter *sorter;
    const struct generation *generation;
    int64_t now;
    uint64_t spellings;
    struct arena scratch, run_arena, alias_arena;
    struct buf value;
    struct street *streets; /* of the present run */
    struct road_alias *road_aliases;
    /* Places seen lately. This spares the sorter most repeats; merging drops the rest. */
    uint64_t recent[RECENT];
};

uint32_t summary_hash(unsigned spelling, enum civic_element element, const char *stem)
{
    uint32_t hash = (uint32_t)address_entry_hash(spelling << 8 | element, str_from(stem));
    return hash ? hash : 1;
}

struct civic_street summary_street(struct arena *arena, unsigned spelling,
                                   const struct entry *entry)
{
    const char *keys[CIVIC_KNOWN];
    memcpy((void *)keys, (const void *)entry->keys, sizeof(keys));
    if (!keys[CIVIC_RD])
        keys[CIVIC_RD] = keys[CIVIC_A6];
    return civic_street(arena, spelling, keys);
}

struct summariser *summariser_new(const char *directory, size_t memory, int64_t now,
                                  const struct generation *generation)
{
    struct summariser *summariser = calloc(1, sizeof(*summariser));
    if (!summariser)
        return NULL;
    summariser->sorter = sorter_new(directory, memory);
    summariser->generation = generation;
    summariser->now = now;
    if (summariser->sorter)
        return summariser;
    free(summariser);
    return NULL;
}

void summariser_free(struct summariser *summariser)
{
    if (!summariser)
        return;
    HASH_CLEAR(hh, summariser->streets);
    HASH_CLEAR(hh, summariser->road_aliases);
    sorter_free(summariser->sorter);
    arena_free(&summariser->scratch);
    arena_free(&summariser->run_arena);
    arena_free(&summariser->alias_arena);
    buf_free(&summariser->value);
    free(summariser);
}

/* What the rows of one summary share. */
struct filing {
    struct summariser *summariser;
    const struct entry *entry;
    unsigned spelling;
    uint32_t county, towns[3]; /* the first town is A3, or 0 */
    size_t town_count;
    struct error *error;
};

static const char *stem_of(const struct filing *filing, enum civic_element element, const char *key)
{
    return civic_name(&filing->summariser->scratch, filing->spelling,
                      filing->entry->keys[CIVIC_COUNTRY], element, key)
        .stem;
}

static struct filing begin_filing(struct summariser *summariser, const struct entry *entry,
                                  struct error *error)
{
    unsigned spelling = civic_spelling_of(entry->keys[CIVIC_COUNTRY]);
    summariser->spellings |= UINT64_C(1) << spelling;
    arena_reset(&summariser->scratch);
    return (struct filing){summariser, entry, spelling, .town_count = 1, .error = error};
}

static void hash_place(struct filing *filing, bool data_has_towns)
{
    const char *const *keys = filing->entry->keys;
    if (keys[CIVIC_A2])
        filing->county =
            summary_hash(filing->spelling, CIVIC_A2, stem_of(filing, CIVIC_A2, keys[CIVIC_A2]));
    for (uint64_t left = data_has_towns ? filing->entry->mask & TOWN_NAMES : 0; left;
         left &= left - 1) {
        int element = __builtin_ctzll(left);
        uint32_t town =
            summary_hash(filing->spelling, CIVIC_A3, stem_of(filing, CIVIC_A3, keys[element]));
        if (element == CIVIC_A3)
            filing->towns[0] = town;
        else if (town != filing->towns[0] && town != filing->towns[1])
            filing->towns[filing->town_count++] = town;
    }
}

static void pack(const struct filing *filing, const struct summary_head *head, uint64_t mask)
{
    struct buf *value = &filing->summariser->value;
    buf_clear(value);
    buf_add(value, head, sizeof(*head));
    address_entry_pack(value, filing->entry, mask);
}

static bool emit(const struct filing *filing, uint8_t key[KEY_SIZE], uint64_t identity)
{
    struct summariser *summariser = filing->summariser;
    db_encode(key + KEY_IDENTITY, identity, sizeof(identity));
    return summariser->value.failed || summariser->scratch.failed
               ? error_set(filing->error, "out of memory")
               : sorter_add(summariser->sorter, key, buf_str(&summariser->value), filing->error);
}

static bool file_under(const struct filing *filing, enum tier tier, enum civic_element element,
                       const char *name, uint64_t identity)
{
    uint8_t key[KEY_SIZE] = {(uint8_t)tier};
    db_encode(key + KEY_STREET, summary_hash(filing->spelling, element, name), 4);
    db_encode(key + KEY_COUNTY, filing->county, 4);
    for (size_t i = 0; i < filing->town_count; i++) {
        db_encode(key + KEY_TOWN, filing->towns[i], 4);
        key[KEY_REPEAT] = i > 0;
        if (!emit(filing, key, identity))
            return false;
    }
    return true;
}

static bool file_under_names(const struct filing *filing, enum tier tier,
                             const struct civic_street *street, uint64_t identity)
{
    const char *names[CIVIC_STREET_NAMES];
    for (size_t i = civic_street_names(&filing->summariser->scratch, street, names); i-- > 0;)
        if (!file_under(filing, tier, CIVIC_RD, names[i], identity))
            return false;
    return true;
}

static bool file_place(const struct filing *filing, const struct summary_head *street,
                       uint64_t identity)
{
    struct summariser *summariser = filing->summariser;
    const char *const *keys = filing->entry->keys;
    if (summariser->recent[identity % RECENT] == identity)
        return true;
    summariser->recent[identity % RECENT] = identity;
    pack(filing, &(struct summary_head){{street->run[0]}}, PLACE_SUMMARY);
    bool ok = file_under(filing, TIER_PLACE, CIVIC_COUNTRY, "", identity);
    for (enum civic_element element = CIVIC_A2; ok && element <= CIVIC_A3; element++) {
        if (!keys[element])
            continue;
        uint8_t key[KEY_SIZE] = {TIER_NAME};
        db_encode(key + 1, spelling_place_hash(element, stem_of(filing, element, keys[element])),
                  8);
        buf_clear(&summariser->value);
        spelling_write_place(&summariser->value, keys, element);
        ok = emit(filing, key, index_hash(buf_str(&summariser->value)));
    }
    return ok;
}

/* Dates that have passed would only split a street into many. */
static uint64_t identity_of(const struct summariser *summariser, const struct address *address,
                            const struct entry *entry, uint64_t mask)
{
    int64_t facts[] = {address->effective > summariser->now ? address->effective : 0,
                       address->expires, address->kind == ADDRESS_POINT};
    return address_entry_hash_elements(XXH3_64bits(facts, sizeof(facts)), entry, mask);
}

static bool file_street(struct summariser *summariser, const struct street *street,
                        struct error *error)
{
    struct entry entry;
    address_entry_unpack(street->first, &entry);
    const struct address first = entry.address;
    uint64_t place = identity_of(summariser, &first, &entry, PLACE_SUMMARY);
    struct geo_point sample = first.parity == ADDRESS_NEITHER
                                  ? address_entry_spot(&first, 0.5)
                                  : address_entry_number_spot(&first, first.from);
    entry.address.kind = ADDRESS_POINT;
    entry.address.id = "";
    entry.address.effective = first.effective > summariser->now ? first.effective : 0;
    entry.address.points = &sample;
    entry.address.point_count = 1;

    const struct generation *generation = summariser->generation;
    struct filing filing = begin_filing(summariser, &entry, error);
    hash_place(&filing, (first.kind == ADDRESS_POINT ? generation->point_elements
                                                     : generation->road_elements) &
                            CIVIC_BIT(CIVIC_A3));
    struct civic_street spelt = summary_street(&summariser->scratch, filing.spelling, &entry);
    uint8_t member[KEY_SIZE] = {TIER_MEMBER};
    db_encode(member + 1, place, sizeof(place));
    pack(&filing, &street->head, STREET_SUMMARY);
    return file_under_names(&filing, TIER_STREET, &spelt, street->identity) &&
           (entry.keys[CIVIC_RD] ||
            file_under(&filing, TIER_STREET, CIVIC_RD, "", street->identity)) &&
           emit(&filing, member, street->identity) && file_place(&filing, &street->head, place);
}

static bool end_run(struct summariser *summariser, struct error *error)
{
    bool ok = true;
    for (const struct street *street = summariser->streets; ok && street; street = street->hh.next)
        ok = file_street(summariser, street, error);
    HASH_CLEAR(hh, summariser->streets);
    arena_reset(&summariser->run_arena);
    return ok;
}

static bool file_alias(struct summariser *summariser, const struct entry *entry,
                       struct error *error)
{
    struct filing filing = begin_filing(summariser, entry, error);
    enum civic_element element = entry->address.from;
    const char *keys[CIVIC_KNOWN] = {0};
    keys[element] = civic_normalise(&summariser->scratch, entry->address.id);
    if (!keys[element])
        return error_set(error, "an alias is not UTF-8, or memory has run out");
    pack(&filing, &(struct summary_head){{TIER_ALIAS}}, STREET_SUMMARY);
    uint64_t identity = index_hash(buf_str(&summariser->value));
    if (element != CIVIC_RD)
        return file_under(&filing, TIER_ALIASED, element, stem_of(&filing, element, keys[element]),
                          identity);
    struct civic_street street = civic_street(&summariser->scratch, filing.spelling, keys);
    return file_under_names(&filing, TIER_ALIASED, &street, identity);
}

static bool keep_road_alias(struct summariser *summariser, const char *road, struct str record)
{
    struct road_alias *first, *alias = arena_alloc(&summariser->alias_arena, sizeof(*alias));
    if (!alias)
        return false;
    alias->record = record;
    HASH_FIND(hh, summariser->road_aliases, road, (unsigned)strlen(road), first);
    if (!first) {
        HASH_ADD_KEYPTR(hh, summariser->road_aliases, road, (unsigned)strlen(road), alias);
        return alias->hh.tbl != NULL;
    }
    alias->next = first->next;
    first->next = alias;
    return true;
}

/* An alias of one stretch of a road becomes an alias of its street in that town. */
static bool file_road_aliases(struct summariser *summariser, const struct entry *road,
                              struct error *error)
{
    const struct road_alias *alias;
    HASH_FIND(hh, summariser->road_aliases, road->address.id, (unsigned)strlen(road->address.id),
              alias);
    for (; alias && road->keys[CIVIC_RD]; alias = alias->next) {
        struct entry given, entry = *road;
        if (!address_entry_unpack(alias->record, &given) || !given.keys[CIVIC_RD])
            continue;
        entry.address = given.address;
        memcpy((void *)entry.address.values, (const void *)road->address.values,
               sizeof(entry.address.values));
        entry.address.id = given.address.values[CIVIC_RD];
        entry.address.from = CIVIC_RD;
        entry.mask &= TOWN_ELEMENTS | CIVIC_STREET_ELEMENTS;
        if (!file_alias(summariser, &entry, error))
            return false;
    }
    return true;
}

static bool add_to_street(struct summariser *summariser, struct sorted record,
                          const struct entry *entry)
{
    uint64_t identity = identity_of(summariser, &entry->address, entry, STREET_SUMMARY);
    struct geo_box box = address_entry_box(&entry->address);
    struct street *street;
    HASH_FIND(hh, summariser->streets, &identity, sizeof(identity), street);
    if (street) {
        struct geo_box old = street->head.box;
        street->head.box = (struct geo_box){fmin(old.west, box.west), fmin(old.south, box.south),
                                            fmax(old.east, box.east), fmax(old.north, box.north)};
        return true;
    }
    street = arena_alloc(&summariser->run_arena, sizeof(*street));
    if (!street)
        return false;
    *street = (struct street){identity, record.value, .head.box = box};
    memcpy(street->head.run, record.key, sizeof(street->head.run));
    HASH_ADD(hh, summariser->streets, identity, sizeof(identity), street);
    return street->hh.tbl != NULL;
}

bool summariser_add(struct summariser *summariser, struct sorted record, struct error *error)
{
    struct entry entry;
    if (!address_entry_unpack(record.value, &entry))
        return error_set(error, "the file of sorted addresses is damaged");
    if (entry.address.expires <= summariser->now)
        return true;
    if (record.key[0] == TIER_ALIAS)
        return entry.address.from < CIVIC_KNOWN
                   ? file_alias(summariser, &entry, error)
                   : keep_road_alias(summariser, entry.address.id, record.value) ||
                         error_set(error, "out of memory");
    if (summariser->streets && memcmp(summariser->streets->head.run, record.key, KEY_NUMBER) != 0 &&
        !end_run(summariser, error))
        return false;
    if (record.key[0] == TIER_ROAD && !file_road_aliases(summariser, &entry, error))
        return false;
    return add_to_street(summariser, record, &entry) || error_set(error, "out of memory");
}

struct sorter *summariser_finish(struct summariser *summariser, uint64_t *spellings,
                                 struct error *error)
{
    bool ok = end_run(summariser, error) && sorter_finish(summariser->sorter, error);
    *spellings = summariser->spellings;
    return ok ? summariser->sorter : NULL;
}
