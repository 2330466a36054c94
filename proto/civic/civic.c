/* Civic addresses: their elements, building them, comparing them and storing them. */
#include "base/ascii.h"
#include "internal.h"

#define BASE(name) [CIVIC_##name] = {CIVIC_NS, #name}

static const struct {
    const char *ns, *name;
} elements[CIVIC_KNOWN] = {
    [CIVIC_COUNTRY] = {CIVIC_NS, "country"},
    BASE(A1),
    BASE(A2),
    BASE(A3),
    BASE(A4),
    BASE(A5),
    BASE(A6),
    BASE(RD),
    BASE(PRM),
    BASE(PRD),
    BASE(STS),
    BASE(POD),
    BASE(POM),
    BASE(RDSEC),
    BASE(RDBR),
    BASE(RDSUBBR),
    BASE(HNO),
    BASE(HNS),
    BASE(PCN),
    BASE(PC),
    BASE(LMK),
    BASE(BLD),
    BASE(FLR),
    BASE(UNIT),
    BASE(ROOM),
    BASE(SEAT),
    BASE(LOC),
    BASE(PLC),
    BASE(NAM),
    BASE(POBOX),
    BASE(ADDCODE),
    [CIVIC_STP] = {CIVIC_EXT_NS, "STP"},
    [CIVIC_HNP] = {CIVIC_EXT_NS, "HNP"},
    [CIVIC_PN] = {CIVIC_EXT_NS, "PN"},
    [CIVIC_MP] = {CIVIC_EXT_NS, "MP"},
    [CIVIC_STPS] = {CIVIC_NENA_NS, "STPS"},
    [CIVIC_UNIT_PRETYPE] = {CIVIC_NENA2_NS, "UNIT_PRETYPE"},
    [CIVIC_UNIT_VALUE] = {CIVIC_NENA2_NS, "UNIT_VALUE"},
};

enum { PACKED_END = 0xff };

const char *civic_element_name(enum civic_element element)
{
    return element < CIVIC_KNOWN ? elements[element].name : "other";
}

enum civic_element civic_element_named(const char *name)
{
    /* Most names are ruled out by their first letter, but for the bit that gives its case. */
    for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
        if (!((*elements[element].name ^ *name) & ~0x20) &&
            ascii_same(elements[element].name, name))
            return element;
    return CIVIC_OTHER;
}

struct civic_field civic_known_field(enum civic_element element)
{
    return (struct civic_field){element, elements[element].ns, elements[element].name};
}

struct civic_field civic_field_named(const char *ns, const char *name)
{
    /* Senders mix up the civic namespaces, and no name occurs in two of them. */
    enum civic_element element = civic_prefix(ns) ? civic_element_named(name) : CIVIC_OTHER;
    return element == CIVIC_OTHER ? (struct civic_field){CIVIC_OTHER, ns, name}
                                  : civic_known_field(element);
}

static int compare_names(const struct civic_field *a, const struct civic_field *b)
{
    if (a->element != b->element)
        return a->element < b->element ? -1 : 1;
    if (a->element != CIVIC_OTHER)
        return 0;
    int order = strcmp(a->name, b->name);
    return order != 0 ? order : strcmp(a->ns, b->ns);
}

static bool insert(struct arena *arena, struct civic_address *address, struct civic_field field)
{
    if (!ARENA_PUSH(arena, address->fields, address->count))
        return false;
    size_t at = address->count - 1;
    for (; at > 0 && compare_names(&address->fields[at - 1], &field) > 0; at--)
        address->fields[at] = address->fields[at - 1];
    address->fields[at] = field;
    address->mask |= CIVIC_BIT(field.element);
    return true;
}

bool civic_put(struct arena *arena, struct civic_address *address, struct civic_field field,
               const char *value, struct error *error)
{
    if (address->count >= CIVIC_FIELDS_MAX)
        return error_set(error, "the address has more than %d elements", CIVIC_FIELDS_MAX);
    field.value = civic_collapse(arena, str_from(value));
    field.key = field.value ? civic_normalise(arena, field.value) : NULL;
    if (!field.key && !arena->failed)
        return error_set(error, "the value of %s is not UTF-8", field.name);
    const struct civic_field *present = civic_get(address, field.element);
    if (field.key && present && field.element != CIVIC_OTHER)
        return strcmp(present->key, field.key) == 0 ||
               error_set(error, "%s is given twice, with different values", field.name);
    return (field.key && insert(arena, address, field)) || error_set(error, "out of memory");
}

bool civic_set(struct arena *arena, struct civic_address *address, enum civic_element element,
               const char *value, struct error *error)
{
    if (element >= CIVIC_KNOWN)
        return error_set(error, "not a known civic element");
    return civic_put(arena, address, civic_known_field(element), value, error);
}

bool civic_add(struct arena *arena, struct civic_address *address, const struct civic_field *field)
{
    return civic_counterpart(address, field) || insert(arena, address, *field);
}

struct civic_address civic_part(struct arena *arena, const struct civic_address *address,
                                uint64_t mask)
{
    struct civic_address part = {.lang = address->lang};
    for (size_t i = 0; i < address->count; i++)
        if (mask & CIVIC_BIT(address->fields[i].element))
            insert(arena, &part, address->fields[i]);
    return part;
}

bool civic_copy(struct arena *arena, struct civic_address *to, const struct civic_address *from)
{
    struct civic_address copy = {.lang = arena_strdup(arena, from->lang)};
    for (size_t i = 0; i < from->count; i++) {
        struct civic_field field = from->fields[i];
        if (field.element == CIVIC_OTHER) {
            field.ns = arena_strdup(arena, field.ns);
            field.name = arena_strdup(arena, field.name);
        }
        field.lang = arena_strdup(arena, field.lang);
        field.value = arena_strdup(arena, field.value);
        field.key = arena_strdup(arena, field.key);
        if (arena->failed || !insert(arena, &copy, field))
            return false;
    }
    *to = copy;
    return !arena->failed;
}

const struct civic_field *civic_get(const struct civic_address *address, enum civic_element element)
{
    for (size_t i = 0; (address->mask & CIVIC_BIT(element)) && i < address->count; i++)
        if (address->fields[i].element == element)
            return &address->fields[i];
    return NULL;
}

const struct civic_field *civic_counterpart(const struct civic_address *address,
                                            const struct civic_field *field)
{
    for (size_t i = 0; i < address->count; i++)
        if (compare_names(&address->fields[i], field) == 0)
            return &address->fields[i];
    return NULL;
}

static bool has_value(const struct civic_address *address, const struct civic_field *field)
{
    for (size_t i = 0; i < address->count; i++)
        if (compare_names(&address->fields[i], field) == 0 &&
            strcmp(address->fields[i].key, field->key) == 0)
            return true;
    return false;
}

bool civic_contains(const struct civic_address *boundary, const struct civic_address *address)
{
    for (size_t i = 0; i < boundary->count; i++)
        if (!has_value(address, &boundary->fields[i]))
            return false;
    return true;
}

bool civic_compatible(const struct civic_address *a, const struct civic_address *b)
{
    for (size_t i = 0; i < a->count; i++)
        if (civic_counterpart(b, &a->fields[i]) && !has_value(b, &a->fields[i]))
            return false;
    return true;
}

static void pack_string(struct buf *out, const char *text)
{
    buf_puts(out, text);
    buf_putc(out, '\0');
}

/* The language; for each field its number, its names if unknown, language, value and key; 0xff. */
void civic_pack(struct buf *out, const struct civic_address *address)
{
    pack_string(out, address->lang);
    for (size_t i = 0; i < address->count; i++) {
        const struct civic_field *field = &address->fields[i];
        buf_putc(out, (char)field->element);
        if (field->element == CIVIC_OTHER) {
            pack_string(out, field->ns);
            pack_string(out, field->name);
        }
        pack_string(out, field->lang);
        pack_string(out, field->value);
        pack_string(out, field->key);
    }
    buf_putc(out, (char)PACKED_END);
}

static bool unpack_string(struct str *bytes, const char **text)
{
    const char *end = bytes->len > 0 ? memchr(bytes->data, '\0', bytes->len) : NULL;
    if (!end)
        return false;
    *text = bytes->data;
    ascii_skip(bytes, (size_t)(end - bytes->data) + 1);
    return true;
}

static bool unpack_language(struct str *bytes, const char **lang)
{
    if (!unpack_string(bytes, lang))
        return false;
    if (!**lang)
        *lang = NULL;
    return true;
}

bool civic_unpack(struct arena *arena, struct str *bytes, struct civic_address *address)
{
    *address = (struct civic_address){0};
    if (!unpack_language(bytes, &address->lang))
        return false;
    while (bytes->len > 0) {
        uint8_t number = (uint8_t)bytes->data[0];
        ascii_skip(bytes, 1);
        if (number == PACKED_END)
            return true;
        struct civic_field field = {CIVIC_OTHER};
        if (number < CIVIC_KNOWN)
            field = civic_known_field(number);
        else if (number != CIVIC_OTHER || !unpack_string(bytes, &field.ns) ||
                 !unpack_string(bytes, &field.name))
            return false;
        if (!unpack_language(bytes, &field.lang) || !unpack_string(bytes, &field.value) ||
            !unpack_string(bytes, &field.key) || !insert(arena, address, field))
            return false;
    }
    return false;
}
