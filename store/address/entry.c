/* Packing addresses, hashing their elements, and finding a spot beside a road. */
#include "entry.h"

#include "db/db.h"

#include <math.h>

/* A value is flags, [period], [range], points, identifier, then element, value, [key] of each. */
enum { FLAG_KIND = 3, PARITY_SHIFT = 2, FLAG_VALIDATES = 16, FLAG_PERIOD = 32, HAS_KEY = 128 };

static const double METRES_PER_DEGREE = 111320, SET_OFF_METRES = 5;

static unsigned char fold(char c)
{
    return (unsigned char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

static bool is_own_key(const char *value)
{
    for (const char *c = value; *c; c++)
        if ((unsigned char)*c < ' ' || (unsigned char)*c > '~' ||
            (*c == ' ' && (c == value || c[1] == ' ' || c[1] == '\0')))
            return false;
    return true;
}

bool address_entry_init(struct arena *arena, struct entry *entry, const struct address *address)
{
    entry->address = *address;
    entry->mask = 0;
    for (int i = 0; i < CIVIC_KNOWN; i++) {
        const char *value = address->values[i];
        const char *key = !value || is_own_key(value) ? value : civic_normalise(arena, value);
        if (value && !key)
            return false;
        entry->keys[i] = key && *key ? key : NULL;
        entry->mask |= entry->keys[i] ? CIVIC_BIT(i) : 0;
    }
    return true;
}

static void pack_text(struct buf *out, const char *text)
{
    buf_add(out, text, strlen(text) + 1);
}

void address_entry_pack(struct buf *out, const struct entry *entry, uint64_t mask)
{
    const struct address *address = &entry->address;
    bool period = address->effective != 0 || address->expires != LOST_NO_EXPIRATION;
    buf_putc(out, (char)(address->kind | address->parity << PARITY_SHIFT |
                         (address->validates ? FLAG_VALIDATES : 0) | (period ? FLAG_PERIOD : 0)));
    if (period) {
        int64_t times[] = {address->effective, address->expires};
        buf_add(out, times, sizeof(times));
    }
    if (address->kind != ADDRESS_POINT) {
        uint32_t range[] = {address->from, address->to, (uint32_t)address->point_count};
        buf_add(out, range, sizeof(range));
    }
    buf_add(out, address->points, address->point_count * sizeof(*address->points));
    pack_text(out, address->id);
    for (mask &= entry->mask; mask; mask &= mask - 1) {
        int i = __builtin_ctzll(mask);
        bool has_key = entry->keys[i] != address->values[i];
        buf_putc(out, (char)(i | (has_key ? HAS_KEY : 0)));
        pack_text(out, address->values[i]);
        if (has_key)
            pack_text(out, entry->keys[i]);
    }
}

static const char *take(struct str *bytes, size_t len)
{
    if (bytes->len < len)
        return NULL;
    *bytes = (struct str){bytes->data + len, bytes->len - len};
    return bytes->data - len;
}

static bool take_copy(struct str *bytes, void *to, size_t len)
{
    const char *from = take(bytes, len);
    return from && memcpy(to, from, len);
}

static const char *take_text(struct str *bytes)
{
    return take(bytes, strnlen(bytes->data, bytes->len) + 1);
}

bool address_entry_unpack(struct str bytes, struct entry *entry)
{
    uint8_t flags;
    int64_t times[] = {0, LOST_NO_EXPIRATION};
    uint32_t range[] = {0, 0, 1};
    if (!take_copy(&bytes, &flags, 1) ||
        ((flags & FLAG_PERIOD) && !take_copy(&bytes, times, sizeof(times))) ||
        ((flags & FLAG_KIND) && !take_copy(&bytes, range, sizeof(range))))
        return false;
    *entry = (struct entry){.address = {.kind = flags & FLAG_KIND,
                                        .parity = flags >> PARITY_SHIFT & ADDRESS_BOTH,
                                        .validates = flags & FLAG_VALIDATES,
                                        .effective = times[0],
                                        .expires = times[1],
                                        .from = range[0],
                                        .to = range[1],
                                        .point_count = range[2]}};
    struct address *address = &entry->address;
    address->points = (const void *)take(&bytes, range[2] * sizeof(*address->points));
    address->id = take_text(&bytes);
    for (uint8_t tag; take_copy(&bytes, &tag, 1);) {
        int i = tag & ~HAS_KEY;
        if (i >= CIVIC_KNOWN)
            return false;
        address->values[i] = take_text(&bytes);
        entry->keys[i] = tag & HAS_KEY ? take_text(&bytes) : address->values[i];
        entry->mask |= CIVIC_BIT(i);
        if (!entry->keys[i])
            return false;
    }
    return address->points && address->id && range[2] > 0;
}

bool address_entry_keys_equal(const char *a, const char *b)
{
    a = a ? a : "";
    b = b ? b : "";
    for (; *a && (*a == *b || fold(*a) == fold(*b)); a++)
        b++;
    return *a == *b;
}

/* FNV-1a, which can fold case as it goes. */
uint64_t address_entry_hash(uint64_t seed, struct str key)
{
    static const uint64_t basis = 0xCBF29CE484222325, prime = 0x100000001B3;
    uint64_t hash = (basis ^ seed) * prime;
    for (size_t i = 0; i < key.len; i++)
        hash = (hash ^ fold(key.data[i])) * prime;
    return hash ^ hash >> 32;
}

uint64_t address_entry_hash_elements(uint64_t seed, const struct entry *entry, uint64_t mask)
{
    for (mask &= entry->mask; mask; mask &= mask - 1) {
        int i = __builtin_ctzll(mask);
        seed = address_entry_hash(seed + (uint64_t)i, str_from(entry->keys[i]));
    }
    return seed;
}

uint32_t address_entry_number_hash(const char *const keys[CIVIC_KNOWN])
{
    struct str digits = civic_number_digits(keys[CIVIC_HNO]);
    return (uint32_t)address_entry_hash(0, digits.len > 0 ? digits : str_from(keys[CIVIC_LMK]));
}

/* In degrees of latitude. NaN at a break between parts. */
static double measure(const struct geo_point *from, double scale, double *east, double *north)
{
    *east = remainder(from[1].lon - from[0].lon, 360) * scale;
    *north = from[1].lat - from[0].lat;
    return sqrt(*east * *east + *north * *north);
}

struct geo_point address_entry_spot(const struct address *address, double fraction)
{
    const struct geo_point *points = address->points;
    if (address->point_count == 1)
        return points[0];
    double scale = fmax(cos(points[0].lat * M_PI / 180), 1e-6), total = 0, east, north;
    size_t last = 0;
    for (size_t i = 0; i + 1 < address->point_count; i++) {
        double length = measure(points + i, scale, &east, &north);
        if (length > 0) {
            total += length;
            last = i;
        }
    }
    double left = fraction * total;
    for (size_t i = 0; total > 0 && i <= last; i++) {
        double length = measure(points + i, scale, &east, &north);
        if (length > 0 && (left <= length || i == last)) {
            double along = left / length;
            double aside = (address->kind == ADDRESS_LEFT ? SET_OFF_METRES : -SET_OFF_METRES) /
                           METRES_PER_DEGREE / length;
            return (struct geo_point){
                remainder(points[i].lon + (east * along - north * aside) / scale, 360),
                fmax(-90, fmin(90, points[i].lat + north * along + east * aside))};
        }
        left -= length > 0 ? length : 0;
    }
    return points[0];
}

struct geo_point address_entry_number_spot(const struct address *address, int64_t number)
{
    /* Each number has an equal stretch and stands in its middle, so none is on a crossing. */
    double step = address->parity == ADDRESS_BOTH ? 1 : 2, from = address->from;
    return address_entry_spot(address, (fabs((double)number - from) + step / 2) /
                                           (fabs(address->to - from) + step));
}

struct geo_box address_entry_box(const struct address *address)
{
    struct geo_point first = address->points[0];
    struct geo_box box = {first.lon, first.lat, first.lon, first.lat};
    if (address->point_count == 1)
        return box;
    /* fmin and fmax pass over the NaNs between the parts of a line. */
    for (size_t i = 1; i < address->point_count; i++) {
        struct geo_point point = address->points[i];
        box = (struct geo_box){fmin(box.west, point.lon), fmin(box.south, point.lat),
                               fmax(box.east, point.lon), fmax(box.north, point.lat)};
    }
    double north = SET_OFF_METRES / METRES_PER_DEGREE;
    double east = north / fmax(cos(first.lat * M_PI / 180), 1e-6);
    box = (struct geo_box){box.west - east, box.south - north, box.east + east, box.north + north};
    bool wraps = box.west < -180 || box.east > 180 || box.east - box.west > 180;
    return wraps ? (struct geo_box){-180, box.south, 180, box.north} : box;
}
