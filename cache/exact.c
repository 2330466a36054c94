/*
 * Exact entries are found by a keyed hash of the query, so that the file holds no location.
 * The first half of an address's hash is that of its building, so one building's entries lie
 * together.
 */
#include "answers.h"

#include <errno.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <stdlib.h>

#define SECRET_NAME STR("siphash")

#define NAMES_BUILDING (CIVIC_BIT(CIVIC_HNO) | CIVIC_BIT(CIVIC_BLD) | CIVIC_BIT(CIVIC_LMK))
#define WITHIN_BUILDING                                                                            \
    (CIVIC_BIT(CIVIC_FLR) | CIVIC_BIT(CIVIC_UNIT) | CIVIC_BIT(CIVIC_UNIT_PRETYPE) |                \
     CIVIC_BIT(CIVIC_UNIT_VALUE) | CIVIC_BIT(CIVIC_ROOM) | CIVIC_BIT(CIVIC_SEAT) |                 \
     CIVIC_BIT(CIVIC_LOC) | CIVIC_BIT(CIVIC_PLC) | CIVIC_BIT(CIVIC_NAM))

enum { BUILDING_HASH_SIZE = QUERY_HASH_SIZE / 2 };

struct query_hasher {
    EVP_MAC_CTX *mac;
    struct buf query;
};

struct query_hasher *query_hasher_new(void)
{
    struct query_hasher *hasher = calloc(1, sizeof(*hasher));
    EVP_MAC *siphash = hasher ? EVP_MAC_fetch(NULL, "SIPHASH", NULL) : NULL;
    /* Where OpenSSL is set up without SipHash, there are no exact or hidden entries. */
    if (siphash)
        hasher->mac = EVP_MAC_CTX_new(siphash);
    EVP_MAC_free(siphash);
    return hasher;
}

void query_hasher_free(struct query_hasher *hasher)
{
    if (!hasher)
        return;
    EVP_MAC_CTX_free(hasher->mac);
    buf_free(&hasher->query);
    free(hasher);
}

static void add_text(struct buf *out, const char *text)
{
    buf_puts(out, text);
    buf_putc(out, '\0');
}

static void add_civic(struct buf *out, const struct civic_address *civic, uint64_t left_out)
{
    buf_putc(out, 'c');
    for (const struct civic_field *f = civic->fields; f && f < civic->fields + civic->count; f++) {
        if (left_out & CIVIC_BIT(f->element))
            continue;
        buf_putc(out, (char)f->element);
        if (f->element == CIVIC_OTHER) {
            add_text(out, f->ns);
            add_text(out, f->name);
        }
        add_text(out, f->key);
    }
}

static void add_shape(struct buf *out, const struct geo_shape *shape)
{
    const double values[] = {shape->centre.lon, shape->centre.lat, shape->radius,
                             shape->minor,      shape->angle,      shape->opening};
    buf_putc(out, (char)shape->kind);
    buf_add(out, values, shape->kind == GEO_POINT ? sizeof(shape->centre) : sizeof(values));
    for (size_t i = 0; i < shape->ring_count; i++) {
        const struct geo_ring *ring = &shape->rings[i];
        uint64_t head = (uint64_t)ring->count << 1 | ring->hole;
        buf_add(out, &head, sizeof(head));
        buf_add(out, ring->points, ring->count * sizeof(*ring->points));
    }
}

static bool get_secret(struct db_txn *txn, uint8_t secret[SECRET_SIZE])
{
    struct str value;
    if (db_get(txn, ANSWERS_SECRET, SECRET_NAME, &value)) {
        if (value.len != SECRET_SIZE)
            return db_check(txn, MDB_CORRUPTED);
        memcpy(secret, value.data, SECRET_SIZE);
        return true;
    }
    return txn->writing && RAND_bytes(secret, SECRET_SIZE) == 1 &&
           db_put(txn, ANSWERS_SECRET, SECRET_NAME, (struct str){(char *)secret, SECRET_SIZE});
}

bool keyed_hash(struct query_hasher *hasher, struct db_txn *txn, struct str text,
                uint8_t hash[QUERY_HASH_SIZE])
{
    uint8_t secret[SECRET_SIZE];
    size_t len = 0;
    if (!hasher->mac || !get_secret(txn, secret))
        return false;
    bool done = EVP_MAC_init(hasher->mac, secret, SECRET_SIZE, NULL) &&
                EVP_MAC_update(hasher->mac, (const uint8_t *)text.data, text.len) &&
                EVP_MAC_final(hasher->mac, hash, &len, QUERY_HASH_SIZE) && len == QUERY_HASH_SIZE;
    return db_check(txn, done ? 0 : ENOMEM);
}

static bool hash_without(struct query_hasher *hasher, struct db_txn *txn,
                         const struct cache_question *question, uint64_t left_out,
                         uint8_t hash[QUERY_HASH_SIZE])
{
    const struct lost_location *location = question->location;
    struct buf *query = &hasher->query;
    buf_clear(query);
    add_text(query, question->service);
    add_text(query, question->scope);
    if (location->is_civic)
        add_civic(query, &location->civic, left_out);
    else
        add_shape(query, &location->shape);
    return db_check(txn, query->failed ? ENOMEM : 0) &&
           keyed_hash(hasher, txn, buf_str(query), hash);
}

bool query_hash(struct query_hasher *hasher, struct db_txn *txn, const char *service,
                const char *scope, const struct lost_location *location,
                uint8_t hash[QUERY_HASH_SIZE])
{
    const struct cache_question question = {service, scope, (struct lost_location *)location};
    uint8_t building[QUERY_HASH_SIZE];
    if (!hash_without(hasher, txn, &question, 0, hash))
        return false;

    if (!location->is_civic || !(location->civic.mask & WITHIN_BUILDING))
        return true;
    if (!hash_without(hasher, txn, &question, WITHIN_BUILDING, building))
        return false;
    memcpy(hash, building, BUILDING_HASH_SIZE);
    return true;
}

bool exact_building_of(struct arena *arena, const struct civic_address *address,
                       struct civic_address *building)
{
    *building = (struct civic_address){0};
    for (size_t i = 0; i < address->count; i++) {
        const struct civic_field *field = &address->fields[i];
        if (!(WITHIN_BUILDING & CIVIC_BIT(field->element)) && !civic_add(arena, building, field))
            return false;
    }
    for (size_t i = 0; i < building->count; i++) {
        const struct civic_field *field = &building->fields[i];
        if ((NAMES_BUILDING & CIVIC_BIT(field->element)) && *field->key)
            return true;
    }
    return false;
}

void exact_each_in_building(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE],
                            geo_index_visitor *visit, void *context)
{
    const struct str prefix = {(const char *)hash, BUILDING_HASH_SIZE};
    struct db_cursor cursor = db_cursor_open(txn, ANSWERS_EXACT);
    for (bool more = db_seek(&cursor, prefix); more && str_starts_with(cursor.key, prefix);)
        more = db_check(txn, cursor.value.len == sizeof(struct id_key) ? 0 : MDB_CORRUPTED) &&
               visit(context, db_decode(cursor.value.data, cursor.value.len)) &&
               db_move(&cursor, MDB_NEXT);
    db_cursor_close(&cursor);
}

uint64_t exact_find(struct db_txn *txn, const uint8_t hash[QUERY_HASH_SIZE])
{
    struct str value;
    if (!db_get(txn, ANSWERS_EXACT, (struct str){(const char *)hash, QUERY_HASH_SIZE}, &value) ||
        !db_check(txn, value.len == sizeof(struct id_key) ? 0 : MDB_CORRUPTED))
        return 0;
    return db_decode(value.data, value.len);
}
