/*
 * An address point, a side of a road or an alias as it travels: little-endian numbers, the points,
 * the identifier, and each element's number and value, with END after the last.
 */
#include "addresses.h"

#include <endian.h>

enum { END = 255 };

struct PACKED head {
    uint8_t kind, parity, validates;
    uint64_t effective, expires;
    uint32_t from, to, point_count;
};

/* It is its own inverse. */
static void copy_little_endian(void *to, const void *from)
{
    uint64_t bits[2];
    memcpy(bits, from, sizeof(bits));
    bits[0] = htole64(bits[0]);
    bits[1] = htole64(bits[1]);
    memcpy(to, bits, sizeof(bits));
}

void address_record_write(struct buf *out, const struct address *address)
{
    const struct head head = {(uint8_t)address->kind,
                              (uint8_t)address->parity,
                              address->validates,
                              htole64((uint64_t)address->effective),
                              htole64((uint64_t)address->expires),
                              htole32(address->from),
                              htole32(address->to),
                              htole32((uint32_t)address->point_count)};
    buf_add(out, &head, sizeof(head));
    for (size_t i = 0; i < address->point_count; i++) {
        struct geo_point point;
        copy_little_endian(&point, &address->points[i]);
        buf_add(out, &point, sizeof(point));
    }
    buf_add(out, address->id, strlen(address->id) + 1);
    for (int i = 0; i < CIVIC_KNOWN; i++) {
        if (!address->values[i])
            continue;
        buf_putc(out, (char)i);
        buf_add(out, address->values[i], strlen(address->values[i]) + 1);
    }
    buf_putc(out, (char)END);
}

static const void *take(struct str *bytes, uint64_t len)
{
    if (bytes->len < len)
        return NULL;
    *bytes = (struct str){bytes->data + len, bytes->len - len};
    return bytes->data - len;
}

static const char *take_text(struct str *bytes)
{
    return take(bytes, strnlen(bytes->data, bytes->len) + 1);
}

bool address_record_read(struct arena *arena, struct str *bytes, struct address *address)
{
    const struct head *head = take(bytes, sizeof(*head));
    uint32_t count = head ? le32toh(head->point_count) : 0;
    const struct geo_point *given = take(bytes, (uint64_t)count * sizeof(*given));
    struct geo_point *points = count && given ? arena_raw(arena, count * sizeof(*points)) : NULL;
    if (!points)
        return false;
    for (size_t i = 0; i < count; i++)
        copy_little_endian(&points[i], &given[i]);
    *address = (struct address){.kind = head->kind,
                                .id = take_text(bytes),
                                .effective = (int64_t)le64toh(head->effective),
                                .expires = (int64_t)le64toh(head->expires),
                                .points = points,
                                .point_count = count,
                                .from = le32toh(head->from),
                                .to = le32toh(head->to),
                                .parity = head->parity,
                                .validates = head->validates};
    const uint8_t *element;
    while ((element = take(bytes, 1)) && *element < CIVIC_KNOWN) {
        if (!(address->values[*element] = take_text(bytes)))
            return false;
    }
    return address->id && element && *element == END && address_is_sound(address);
}
