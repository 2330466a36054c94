/*
 * Two addresses, a line each, compared by the rules of spelling; and the same bytes as an address
 * in the store, and as one that a primary sends to its replicas.
 */
#include "fuzz.h"

#include "store/address/entry.h"
#include "sync/address/addresses.h"

/* A street of more words, which no real one has, matches nothing. */
enum { MOST_WORDS = 64 };

struct reading {
    struct civic_address address;
    const char *keys[CIVIC_KNOWN];
    struct civic_street street;
    struct civic_number number;
    struct civic_short_street shortened;
};

static bool read_line(struct arena *arena, struct str line, struct reading *reading)
{
    if (!civic_parse_text(arena, arena_str(arena, line).data, &reading->address, NULL))
        return false;
    civic_keys(&reading->address, reading->keys);
    unsigned spelling = civic_spelling_of(reading->keys[CIVIC_COUNTRY]);
    reading->street = civic_street(arena, spelling, reading->keys);
    reading->shortened = civic_short_street(arena, spelling, reading->keys);
    reading->number = civic_number(arena, spelling, reading->keys);
    return true;
}

static void compare_with_itself(struct arena *arena, const struct reading *one, const char *text)
{
    const char *names[CIVIC_STREET_NAMES];
    require(civic_street_names(arena, &one->street, names) <= CIVIC_STREET_NAMES,
            "a street's names fit", text);
    require(one->street.count > MOST_WORDS ||
                civic_street_compare(&one->street, &one->street) == CIVIC_SAME_PARTS,
            "a street is itself", text);
    require(civic_number_compare(&one->number, &one->number) == CIVIC_SAME_PARTS,
            "a number is itself", text);
}

static void compare(struct arena *arena, const struct reading *held, const struct reading *asked,
                    const char *text)
{
    enum civic_likeness likeness[CIVIC_RD];
    civic_street_compare(&asked->street, &held->street);
    civic_number_compare(&asked->number, &held->number);
    civic_house_compare(&asked->number, &held->number);
    civic_street_same_name(&asked->street, &held->street);
    civic_short_name_fits(0, &asked->shortened, &held->shortened);
    civic_short_parts_fit(&asked->shortened, &held->shortened);
    bool contains = civic_respelt_contains(arena, &held->address, &asked->address, likeness);
    /* Spelling reads all parts of a number together, and 12 1/2 is not number 12. */
    require(contains || !civic_contains(&held->address, &asked->address) ||
                asked->keys[CIVIC_HNS] || asked->keys[CIVIC_HNP] ||
                asked->street.count > MOST_WORDS,
            "what matches exactly also matches by spelling", text);
    require(!contains || civic_respelt_conflicts(arena, &held->address, &asked->address) == 0,
            "what matches has no conflict", text);
    require(!contains || civic_may_overlap(&held->address, &asked->address),
            "what matches overlaps", text);
    civic_within_limit(&held->address, &asked->address);
}

static void unpack_entry(struct str bytes)
{
    struct entry entry, again;
    struct buf packed = {0};
    if (!address_entry_unpack(bytes, &entry))
        return;
    address_entry_pack(&packed, &entry, entry.mask);
    require(address_entry_unpack(buf_str(&packed), &again) && again.mask == entry.mask,
            "a stored address unpacks as it was packed", NULL);
    buf_free(&packed);
}

static void read_record(struct arena *arena, struct str bytes)
{
    struct address address, again;
    struct buf written = {0};
    if (!address_record_read(arena, &bytes, &address))
        return;
    address_record_write(&written, &address);
    bytes = buf_move(&written, arena);
    require(address_record_read(arena, &bytes, &again) && bytes.len == 0 &&
                again.point_count == address.point_count && strcmp(again.id, address.id) == 0,
            "an address is received as it was sent", NULL);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    struct str rest = {(const char *)data, size};
    const char *text = arena_str(&arena, rest).data;
    struct reading held, asked;
    unpack_entry(rest);
    read_record(&arena, rest);
    if (read_line(&arena, fuzz_take(&rest, '\n'), &held)) {
        compare_with_itself(&arena, &held, text);
        if (read_line(&arena, rest, &asked))
            compare(&arena, &held, &asked, text);
    }
    arena_free(&arena);
    return 0;
}
