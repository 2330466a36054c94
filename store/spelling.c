/* Indexing civic boundaries by their spelling, and the names of the places in them. */
#include "spelling.h"

#include "private.h"

enum { HASH_SIZE = 8, COUNT_SIZE = 8 };

struct civic_address spelling_key(struct arena *arena, const struct civic_address *address)
{
    const char *keys[CIVIC_KNOWN];
    civic_keys(address, keys);
    unsigned spelling = civic_spelling_of(keys[CIVIC_COUNTRY]);
    struct civic_address key = {arena_array(arena, address->count + 1, sizeof(*key.fields))};
    for (size_t i = 0; key.fields && i < address->count; i++) {
        struct civic_field field = address->fields[i];
        if (field.element == CIVIC_RD && !*field.key)
            continue;
        if (field.element == CIVIC_RD)
            field.key = civic_street(arena, spelling, keys).name;
        else if (field.element == CIVIC_HNO)
            field.key = civic_number(arena, spelling, keys).digits;
        else if (field.element != CIVIC_OTHER)
            field.key =
                civic_name(arena, spelling, keys[CIVIC_COUNTRY], field.element, field.key).stem;
        key.fields[key.count++] = field;
        key.mask |= CIVIC_BIT(field.element);
    }
    return key;
}

struct civic_address spelling_as_asked(struct arena *arena, const struct civic_address *boundary,
                                       const struct civic_address *address)
{
    uint64_t mask = boundary->mask;
    mask |= mask & CIVIC_BIT(CIVIC_RD) ? CIVIC_STREET_ELEMENTS : 0;
    mask |= mask & CIVIC_BIT(CIVIC_HNO) ? CIVIC_NUMBER_ELEMENTS : 0;
    /* In another state or country, a place with a closer name may take the address away. */
    if (mask & CIVIC_RANGE(CIVIC_A2, CIVIC_A3))
        mask |= CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A1);
    return civic_part(arena, address, civic_get(address, CIVIC_COUNTRY) ? mask : 0);
}

size_t spelling_mask_rank(uint64_t mask)
{
    return mask & (CIVIC_BIT(CIVIC_RD) | CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_OTHER))
               ? SIZE_MAX
               : mask_rank(mask);
}

/* A street is filed under each name that a caller may have in RD, and without its other parts. */
static void file_boundary(struct arena *arena, const struct index *index, uint64_t id, size_t place,
                          const struct civic_address *boundary, bool add)
{
    const char *keys[CIVIC_KNOWN], *names[CIVIC_STREET_NAMES];
    civic_keys(boundary, keys);
    struct civic_address key = spelling_key(arena, boundary);
    if (keys[CIVIC_HNO])
        key.mask &= ~CIVIC_NUMBER_ELEMENTS | CIVIC_BIT(CIVIC_HNO);
    struct civic_field *name = (struct civic_field *)civic_get(&key, CIVIC_RD);
    if (!name) {
        civic_index_file(index, id, place, &key, boundary, add);
        return;
    }
    key.mask &= ~CIVIC_STREET_ELEMENTS | CIVIC_BIT(CIVIC_RD);
    struct civic_street street = civic_street(arena, civic_spelling_of(keys[CIVIC_COUNTRY]), keys);
    for (size_t i = civic_street_names(arena, &street, names); i-- > 0;) {
        name->key = names[i];
        civic_index_file(index, id, place, &key, boundary, add);
    }
}

void spelling_write_place(struct buf *out, const char *const keys[CIVIC_KNOWN],
                          enum civic_element element)
{
    const char *parts[] = {keys[CIVIC_COUNTRY], keys[CIVIC_A1], keys[element]};
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        buf_puts(out, parts[i]);
        buf_putc(out, '\0');
    }
}

uint64_t spelling_place_hash(enum civic_element element, const char *stem)
{
    return index_hash(str_from(stem)) + element;
}

/* The key is the hashes of the stem and of the row; the value is a count of boundaries, and the
 * row. */
static void count_place(struct store_writer *writer, const char *const keys[CIVIC_KNOWN],
                        enum civic_element element, bool add)
{
    struct db_txn *txn = writer->reader.txn;
    const char *country = keys[CIVIC_COUNTRY];
    struct civic_name name =
        civic_name(&writer->scratch, civic_spelling_of(country), country, element, keys[element]);
    struct buf row = {0};
    buf_add(&row, (char[COUNT_SIZE]){0}, COUNT_SIZE);
    spelling_write_place(&row, keys, element);
    uint8_t key[2 * HASH_SIZE];
    db_encode(key, spelling_place_hash(element, name.stem), HASH_SIZE);
    db_encode(key + HASH_SIZE, index_hash(buf_str(&row)), HASH_SIZE);
    struct str old;
    bool known = db_get(txn, TABLE_PLACES, DB_BYTES(key), &old) && old.len >= COUNT_SIZE;
    uint64_t count = known ? db_decode(old.data, COUNT_SIZE) : 0;
    if (!add && count <= 1) {
        db_delete(txn, TABLE_PLACES, DB_BYTES(key), NULL);
    } else if (db_check(txn, row.failed ? ENOMEM : 0)) {
        db_encode(row.data, add ? count + 1 : count - 1, COUNT_SIZE);
        db_put(txn, TABLE_PLACES, DB_BYTES(key), buf_str(&row));
    }
    buf_free(&row);
}

struct index spelling_index_of(const struct store_reader *reader, const char *service, bool partly)
{
    struct index index = index_of(reader, TABLE_SPELLINGS, service);
    index.service += partly;
    return index;
}

/* A letter names a town or a postcode, and seldom the county or the state. */
static void file_partly(struct store_writer *writer, const struct store_record *record,
                        size_t place, const struct civic_address *boundary, bool add)
{
    const uint64_t country = CIVIC_BIT(CIVIC_COUNTRY),
                   local = CIVIC_RANGE(CIVIC_A2, CIVIC_A5) | CIVIC_RANGE(CIVIC_PCN, CIVIC_PC);
    if (!(boundary->mask & local) ||
        (boundary->mask & ~(local | CIVIC_RANGE(CIVIC_COUNTRY, CIVIC_A1))))
        return;
    struct index index = spelling_index_of(&writer->reader, record->service, true);
    struct civic_address key = spelling_key(&writer->scratch, boundary);
    key.mask &= country | CIVIC_BIT(63 - __builtin_clzll(boundary->mask));
    if (key.mask != boundary->mask)
        civic_index_file(&index, record->id, place, &key, boundary, add);
}

void spelling_note_version(struct db_txn *txn)
{
    struct str noted;
    if (!db_get(txn, TABLE_FORMAT, SPELLING_KEY, &noted))
        db_put(txn, TABLE_FORMAT, SPELLING_KEY, str_from(civic_spelling_version));
}

void spelling_index(struct store_writer *writer, const struct store_record *record,
                    const struct civic_address *civics, size_t count, bool add)
{
    struct index index = index_of(&writer->reader, TABLE_SPELLINGS, record->service);
    for (size_t i = 0; i < count; i++) {
        const char *keys[CIVIC_KNOWN];
        civic_keys(&civics[i], keys);
        file_boundary(&writer->scratch, &index, record->id, i, &civics[i], add);
        if (record->kind == STORE_COVERAGE)
            file_partly(writer, record, i, &civics[i], add);
        for (enum civic_element element = CIVIC_A2; element <= CIVIC_A3; element++)
            if (keys[element])
                count_place(writer, keys, element, add);
    }
    if (count > 0)
        spelling_note_version(writer->reader.txn);
}

static enum civic_likeness compare(const struct spelling_rivalry *rivalry, const char *country,
                                   enum civic_element element, const char *key, unsigned *title)
{
    const char *asked = rivalry->keys[element];
    if (!*key || !asked || !*asked)
        return CIVIC_EXACT;
    unsigned spelling = civic_spelling_of(country);
    struct civic_name ours = civic_name(rivalry->arena, spelling, country, element, asked);
    struct civic_name theirs = civic_name(rivalry->arena, spelling, country, element, key);
    *title = theirs.title;
    return civic_name_compare(&ours, &theirs);
}

void spelling_consider_place(struct spelling_rivalry *rivalry, struct str row)
{
    const char *parts[3];
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        size_t size = strnlen(row.data, row.len) + 1;
        if (size > row.len)
            return;
        parts[i] = row.data;
        row = (struct str){row.data + size, row.len - size};
    }
    unsigned title = 0;
    if (compare(rivalry, parts[0], CIVIC_COUNTRY, parts[0], &title) == CIVIC_UNLIKE ||
        compare(rivalry, parts[0], CIVIC_A1, parts[1], &title) == CIVIC_UNLIKE)
        return;
    enum civic_likeness likeness = compare(rivalry, parts[0], rivalry->element, parts[2], &title);
    if (likeness > rivalry->closest)
        return;
    rivalry->ambiguous =
        likeness == rivalry->closest && (rivalry->ambiguous || title != rivalry->title);
    rivalry->closest = likeness;
    rivalry->title = title;
}

void spelling_consider_boundaries(struct spelling_rivalry *rivalry, struct db_txn *txn)
{
    if (db_count(txn, TABLE_PLACES) == 0)
        return;
    const char *country = rivalry->keys[CIVIC_COUNTRY];
    struct civic_name name = civic_name(rivalry->arena, civic_spelling_of(country), country,
                                        rivalry->element, rivalry->keys[rivalry->element]);
    uint8_t start[HASH_SIZE];
    db_encode(start, spelling_place_hash(rivalry->element, name.stem), HASH_SIZE);
    struct db_cursor cursor = db_cursor_open(txn, TABLE_PLACES);
    for (bool more = db_seek(&cursor, DB_BYTES(start));
         more && str_starts_with(cursor.key, DB_BYTES(start)) && cursor.value.len > COUNT_SIZE;
         more = db_move(&cursor, MDB_NEXT))
        spelling_consider_place(
            rivalry, (struct str){cursor.value.data + COUNT_SIZE, cursor.value.len - COUNT_SIZE});
    db_cursor_close(&cursor);
}
