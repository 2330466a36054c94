/* Summing up sorted records as streets, places, names and aliases. */
#include "summary.h"

#include "store/spelling.h"

#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#define HASH_NONFATAL_OOM 1
#include <uthash.h>

enum { RECENT = 1 << 14, FILED_MAX = 64 };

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

uint32_t summary_hash(enum civic_element element, const char *stem)
{
    uint32_t hash = (uint32_t)address_entry_hash(element, str_from(stem));
    return hash ? hash : 1;
}

const char *summary_postcode_name(struct arena *arena, const struct civic_name *postcode)
{
    return arena_printf(arena, "%s:%u", postcode->stem, postcode->title);
}

struct civic_street summary_street(struct arena *arena, unsigned spelling,
                                   const struct entry *entry)
{
    const char *keys[CIVIC_KNOWN];
    memcpy((void *)keys, (const void *)entry->keys, sizeof(keys));
    for (int i = CIVIC_A6; !keys[CIVIC_RD] && i >= CIVIC_A3; i--)
        keys[CIVIC_RD] = keys[i];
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

/* What the rows of one summary share. Fill the first three, and call next_filing. */
struct filing {
    struct summariser *summariser;
    const struct entry *entry;
    struct error *error;
    unsigned spelling;
    uint32_t county, towns[4]; /* the first town is A3, or 0 */
    size_t town_count;
    uint64_t filed[FILED_MAX]; /* the first keys, since most languages give the same */
    size_t filed_count;
};

static const char *stem_of(const struct filing *filing, enum civic_element element, const char *key)
{
    return civic_name(&filing->summariser->scratch, filing->spelling,
                      filing->entry->keys[CIVIC_COUNTRY], element, key)
        .stem;
}

/* Data with no country is read in the caller's language, so it is filed once for each. */
static bool next_filing(struct filing *filing)
{
    const char *country = filing->entry->keys[CIVIC_COUNTRY];
    bool is_first = filing->town_count == 0;
    if (!is_first && (country || filing->spelling + 1 == civic_spelling_count()))
        return false;
    filing->spelling = is_first ? civic_spelling_of(country) : filing->spelling + 1;
    filing->summariser->spellings |= UINT64_C(1) << civic_spelling_of(country);
    filing->town_count = 1;
    filing->towns[0] = filing->towns[1] = 0;
    arena_reset(&filing->summariser->scratch);
    return true;
}

static void hash_place(struct filing *filing, bool data_has_towns)
{
    const char *const *keys = filing->entry->keys;
    if (keys[CIVIC_A2])
        filing->county = summary_hash(CIVIC_A2, stem_of(filing, CIVIC_A2, keys[CIVIC_A2]));
    for (uint64_t left = data_has_towns ? filing->entry->mask & TOWN_NAMES : 0; left;
         left &= left - 1) {
        int element = __builtin_ctzll(left);
        uint32_t town = summary_hash(CIVIC_A3, stem_of(filing, CIVIC_A3, keys[element]));
        if (element == CIVIC_A3)
            filing->towns[0] = town;
        else if (town != filing->towns[0] && town != filing->towns[1])
            filing->towns[filing->town_count++] = town;
    }
    if (data_has_towns && keys[CIVIC_PC])
        filing->towns[filing->town_count++] =
            summary_hash(CIVIC_PC, stem_of(filing, CIVIC_PC, keys[CIVIC_PC]));
}

static void pack(const struct filing *filing, const struct summary_head *head, uint64_t mask)
{
    struct buf *value = &filing->summariser->value;
    buf_clear(value);
    buf_add(value, head, sizeof(*head));
    address_entry_pack(value, filing->entry, mask);
}

static bool emit(struct filing *filing, uint8_t key[KEY_SIZE], uint64_t identity)
{
    struct summariser *summariser = filing->summariser;
    db_encode(key + KEY_IDENTITY, identity, sizeof(identity));
    uint64_t hash = XXH3_64bits(key, KEY_SIZE);
    for (size_t i = 0; i < filing->filed_count; i++)
        if (filing->filed[i] == hash)
            return true;
    if (filing->filed_count < FILED_MAX)
        filing->filed[filing->filed_count++] = hash;
    return summariser->value.failed || summariser->scratch.failed
               ? error_set(filing->error, "out of memory")
               : sorter_add(summariser->sorter, key, buf_str(&summariser->value), filing->error);
}

static bool file_under(struct filing *filing, enum tier tier, enum civic_element element,
                       const char *name, uint64_t identity)
{
    uint8_t key[KEY_SIZE] = {(uint8_t)tier};
    db_encode(key + KEY_STREET, summary_hash(element, name), 4);
    db_encode(key + KEY_COUNTY, filing->county, 4);
    for (size_t i = 0; i < filing->town_count; i++) {
        db_encode(key + KEY_TOWN, filing->towns[i], 4);
        key[KEY_REPEAT] = i > 0;
        if (!emit(filing, key, identity))
            return false;
    }
    return true;
}

static bool file_under_names(struct filing *filing, enum tier tier,
                             const struct civic_street *street, uint64_t identity)
{
    const char *names[CIVIC_STREET_NAMES];
    for (size_t i = civic_street_names(&filing->summariser->scratch, street, names); i-- > 0;)
        if (!file_under(filing, tier, CIVIC_RD, names[i], identity))
            return false;
    return true;
}

static bool file_place(struct filing *filing, const struct summary_head *street, uint64_t identity)
{
    struct summariser *summariser = filing->summariser;
    const char *const *keys = filing->entry->keys;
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

static bool file_street_names(struct filing *filing, uint64_t identity)
{
    struct arena *arena = &filing->summariser->scratch;
    const char *const *keys = filing->entry->keys;
    struct civic_street spelt = summary_street(arena, filing->spelling, filing->entry);
    bool ok =
        file_under_names(filing, TIER_STREET, &spelt, identity) &&
        file_under(filing, TIER_STREET, CIVIC_RD,
                   keys[CIVIC_RD] ? civic_short_street(arena, filing->spelling, keys).key : "",
                   identity);
    if (!ok || !keys[CIVIC_PC] || !civic_has_rule(filing->spelling, CIVIC_POSTCODE_NAMES_STREET))
        return ok;
    struct civic_name postcode =
        civic_name(arena, filing->spelling, NULL, CIVIC_PC, keys[CIVIC_PC]);
    return postcode.title == 0 || file_under(filing, TIER_STREET, CIVIC_RD,
                                             summary_postcode_name(arena, &postcode), identity);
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
    struct filing filing = {summariser, &entry, error};
    uint8_t member[KEY_SIZE] = {TIER_MEMBER};
    db_encode(member + 1, place, sizeof(place));
    bool ok = true, is_new_place = summariser->recent[place % RECENT] != place;
    summariser->recent[place % RECENT] = place;
    while (ok && next_filing(&filing)) {
        hash_place(&filing, (first.kind == ADDRESS_POINT ? generation->point_elements
                                                         : generation->road_elements) &
                                CIVIC_BIT(CIVIC_A3));
        pack(&filing, &street->head, STREET_SUMMARY);
        ok = file_street_names(&filing, street->identity) &&
             emit(&filing, member, street->identity) &&
             (!is_new_place || file_place(&filing, &street->head, place));
    }
    return ok;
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

static bool file_alias_as_spelt(struct filing *filing)
{
    struct arena *arena = &filing->summariser->scratch;
    const struct address *alias = &filing->entry->address;
    enum civic_element element = alias->from;
    uint64_t identity = index_hash(buf_str(&filing->summariser->value));
    if (address_is_whole(alias)) {
        hash_place(filing, filing->entry->keys[CIVIC_A3] != NULL);
        return file_under(filing, TIER_WHOLE, CIVIC_COUNTRY, "", identity);
    }
    const char *keys[CIVIC_KNOWN] = {0};
    keys[element] = civic_normalise(arena, alias->id);
    if (!keys[element])
        return error_set(filing->error, "an alias is not UTF-8, or memory has run out");
    if (element != CIVIC_RD)
        return file_under(filing, TIER_ALIASED, element, stem_of(filing, element, keys[element]),
                          identity);
    struct civic_street street = civic_street(arena, filing->spelling, keys);
    return file_under_names(filing, TIER_ALIASED, &street, identity);
}

static bool file_alias(struct summariser *summariser, const struct entry *entry,
                       struct error *error)
{
    struct filing filing = {summariser, entry, error};
    bool ok = true;
    pack(&filing, &(struct summary_head){{TIER_ALIAS}}, STREET_SUMMARY);
    while (ok && next_filing(&filing))
        ok = file_alias_as_spelt(&filing);
    return ok;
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
        street->head.box = geo_box_join(street->head.box, box);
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
        return entry.address.from != CIVIC_KNOWN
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
