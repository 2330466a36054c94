/* Packs addresses for the store's sorter, and unpacks them a group at a time. */
#include "sorted_addresses.h"

#include "store/address/sorter.h"

#include <ctype.h>
#include <inttypes.h>
#include <math.h>
#include <strings.h>

enum { SORT_MEMORY = 16 << 20, OWN_KEY = 0x80 };

/* Then the points, the identifier, and for each value its element, itself and perhaps its key. */
struct head {
    struct address_origin origin;
    int64_t effective, expires;
    uint32_t from, to, point_count;
    uint8_t kind, parity;
};

/* Most values differ from their normal form only in case, and normalising is slow. */
static const char *key_of(struct arena *scratch, const char *value)
{
    for (const char *c = value; *c; c++)
        if (*c < ' ' || *c > '~' || (*c == ' ' && (c == value || c[1] == ' ' || !c[1])))
            return civic_normalise(scratch, value);
    return value;
}

/* FNV-1a. */
static uint64_t hash_text(uint64_t hash, const char *text, bool fold)
{
    static const uint64_t prime = 0x100000001B3;
    for (hash *= prime; text && *text; text++)
        hash = (hash ^ (uint64_t)(fold ? tolower((unsigned char)*text) : (unsigned char)*text)) *
               prime;
    return hash;
}

uint64_t address_hash(struct arena *scratch, const struct address *address, uint64_t elements)
{
    uint64_t hash = 1;
    for (int i = 0; i < CIVIC_KNOWN; i++)
        if ((elements & CIVIC_BIT(i)) && address->values[i])
            hash = hash_text(hash + (uint64_t)i, key_of(scratch, address->values[i]), true);
    return hash;
}

uint64_t address_id_hash(const struct address *address)
{
    return hash_text(address->kind + 1U, address->id, false);
}

static void pack(struct sorted_addresses *sorted, const struct address *address,
                 const struct address_origin *origin)
{
    struct buf *out = &sorted->value;
    struct head head = {*origin,
                        address->effective,
                        address->expires,
                        address->from,
                        address->to,
                        (uint32_t)address->point_count,
                        (uint8_t)address->kind,
                        (uint8_t)address->parity};
    buf_clear(out);
    buf_add(out, &head, sizeof(head));
    buf_add(out, address->points, address->point_count * sizeof(*address->points));
    buf_add(out, address->id, strlen(address->id) + 1);
    for (int i = 0; i < CIVIC_KNOWN; i++) {
        const char *value = address->values[i],
                   *key = value ? key_of(&sorted->scratch, value) : NULL;
        if (!key)
            continue;
        buf_putc(out, (char)(key != value ? i | OWN_KEY : i));
        buf_add(out, value, strlen(value) + 1);
        if (key != value)
            buf_add(out, key, strlen(key) + 1);
    }
}

static const char *take_text(const char **at)
{
    const char *text = *at;
    *at += strlen(text) + 1;
    return text;
}

static void unpack(struct str bytes, struct sorted_address *member)
{
    struct head head;
    memcpy(&head, bytes.data, sizeof(head));
    const char *at = bytes.data + sizeof(head);
    member->origin = head.origin;
    member->address = (struct address){.kind = head.kind,
                                       .effective = head.effective,
                                       .expires = head.expires,
                                       .points = (const void *)at,
                                       .point_count = head.point_count,
                                       .from = head.from,
                                       .to = head.to,
                                       .parity = head.parity};
    at += head.point_count * sizeof(struct geo_point);
    member->address.id = take_text(&at);
    while (at < bytes.data + bytes.len) {
        int tag = (unsigned char)*at++, i = tag & ~OWN_KEY;
        member->address.values[i] = take_text(&at);
        member->keys[i] = tag & OWN_KEY ? take_text(&at) : member->address.values[i];
        member->mask |= CIVIC_BIT(i);
    }
}

void sorted_addresses_add(struct sorted_addresses *sorted, uint64_t group,
                          const struct address *address, const struct address_origin *origin)
{
    uint8_t key[KEY_SIZE] = {0};
    if (sorted->failed)
        return;
    if (!sorted->sorter)
        sorted->sorter = sorter_new(sorted->directory, SORT_MEMORY);
    memcpy(key, &group, sizeof(group));
    pack(sorted, address, origin);
    sorted->failed =
        !sorted->sorter || sorted->value.failed || sorted->scratch.failed
            ? !error_set(&sorted->error, "out of memory")
            : !sorter_add(sorted->sorter, key, buf_str(&sorted->value), &sorted->error);
    arena_reset(&sorted->scratch);
}

static bool visit_groups(struct sorted_addresses *sorted, group_visitor *visit, void *context)
{
    struct sorted item;
    sorter_rewind(sorted->sorter);
    for (bool more = sorter_next(sorted->sorter, &item); more; arena_reset(&sorted->scratch)) {
        struct sorted_address **members = NULL;
        size_t count = 0;
        for (const uint8_t *key = item.key; more && memcmp(key, item.key, sizeof(uint64_t)) == 0;
             more = sorter_next(sorted->sorter, &item)) {
            struct sorted_address **slot = ARENA_PUSH(&sorted->scratch, members, count);
            if (!slot || !(*slot = arena_alloc(&sorted->scratch, sizeof(**slot))))
                return error_set(&sorted->error, "out of memory");
            unpack(item.value, *slot);
        }
        visit(context, members, count);
    }
    return true;
}

void sorted_addresses_end(struct sorted_addresses *sorted, group_visitor *visit, void *context,
                          struct problems *problems)
{
    if (sorted->sorter && !sorted->failed)
        sorted->failed =
            !sorter_finish(sorted->sorter, &sorted->error) || !visit_groups(sorted, visit, context);
    problems->subject = (struct subject){0};
    if (sorted->failed)
        problems_error(problems, "%s", sorted->error.message);
    sorter_free(sorted->sorter);
    arena_free(&sorted->scratch);
    buf_free(&sorted->value);
}

bool addresses_agree(const struct sorted_address *a, const struct sorted_address *b,
                     uint64_t elements, bool strictly)
{
    if (strictly && ((a->mask ^ b->mask) & elements))
        return false;
    for (elements &= a->mask & b->mask; elements; elements &= elements - 1)
        if (strcasecmp(a->keys[__builtin_ctzll(elements)], b->keys[__builtin_ctzll(elements)]) != 0)
            return false;
    return true;
}

struct number_range side_numbers(const struct address *side)
{
    struct number_range range = {side->from < side->to ? side->from : side->to,
                                 side->from < side->to ? side->to : side->from, 1};
    if (side->parity == ADDRESS_NEITHER)
        return (struct number_range){1, 0, 1};
    if (side->parity != ADDRESS_BOTH) {
        range.step = 2;
        range.low += range.low % 2 != (side->parity == ADDRESS_ODD);
        range.high -= range.high % 2 != (side->parity == ADDRESS_ODD);
    }
    return range;
}

bool side_has_number(const struct address *side, int64_t number)
{
    struct number_range range = side_numbers(side);
    return number >= range.low && number <= range.high && (number - range.low) % range.step == 0;
}

struct geo_point address_spot(const struct address *address, int64_t number)
{
    double step = address->parity == ADDRESS_BOTH ? 1 : 2, from = address->from;
    return address_entry_spot(address, (fabs((double)number - from) + step / 2) /
                                           (fabs(address->to - from) + step));
}

const char *address_text(struct arena *arena, const struct address *address)
{
    struct buf text = {0};
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++)
        if (address->values[i])
            buf_printf(&text, "%s%s=%s", text.len ? " " : "", civic_element_name(i),
                       address->values[i]);
    if (address->kind != ADDRESS_POINT)
        buf_printf(&text, " %s %" PRIu32 "-%" PRIu32,
                   address->kind == ADDRESS_LEFT ? "left" : "right", address->from, address->to);
    const char *result = buf_move(&text, arena).data;
    return result ? result : "";
}
