/* The civicAddress element (RFC 5139) and its extensions (RFC 6848). */
#include "base/ascii.h"
#include "internal.h"

/* RFC 4119's, which RFC 5139 replaced. */
#define CIVIC_OLD_NS "urn:ietf:params:xml:ns:pidf:geopriv10:civicLoc"

static const struct xml_namespace prefixes[] = {
    {"ca", CIVIC_NS},         {"cae", CIVIC_EXT_NS}, {"cdx1", CIVIC_NENA_NS},
    {"cdx2", CIVIC_NENA2_NS}, {"cl", CIVIC_OLD_NS},
};

/* The schema of RFC 5139 is a sequence; extensions follow it. */
static const enum civic_element schema_order[] = {
    CIVIC_COUNTRY, CIVIC_A1,      CIVIC_A2,      CIVIC_A3,   CIVIC_A4,   CIVIC_A5,   CIVIC_A6,
    CIVIC_PRM,     CIVIC_PRD,     CIVIC_RD,      CIVIC_STS,  CIVIC_POD,  CIVIC_POM,  CIVIC_RDSEC,
    CIVIC_RDBR,    CIVIC_RDSUBBR, CIVIC_HNO,     CIVIC_HNS,  CIVIC_LMK,  CIVIC_LOC,  CIVIC_FLR,
    CIVIC_NAM,     CIVIC_PC,      CIVIC_BLD,     CIVIC_UNIT, CIVIC_ROOM, CIVIC_SEAT, CIVIC_PLC,
    CIVIC_PCN,     CIVIC_POBOX,   CIVIC_ADDCODE,
};

const char *civic_prefix(const char *ns)
{
    for (size_t i = 0; i < ARRAY_LEN(prefixes); i++)
        if (strcmp(prefixes[i].uri, ns) == 0)
            return prefixes[i].prefix;
    return NULL;
}

/* What a sender's element ends up in when it forgets the civic namespace. */
static bool is_stray(const char *ns)
{
    return !ns[0] || strcmp(ns, LOST_NS) == 0;
}

bool civic_is_address(const struct xml_node *node)
{
    if (!ascii_same(node->name, "civicAddress") && !ascii_same(node->name, "civicLocation"))
        return false;
    /* PIDF-LO documents of RFC 4119's day have the element in the geopriv namespace. */
    return civic_prefix(node->ns) || is_stray(node->ns) ||
           strcmp(node->ns, "urn:ietf:params:xml:ns:pidf:geopriv10") == 0;
}

static bool read_field(struct reader *reader, const struct xml_node *node,
                       struct civic_address *address)
{
    struct civic_field field =
        civic_field_named(is_stray(node->ns) ? CIVIC_NS : node->ns, node->name);
    field.lang = reader_language(reader, node);
    const struct civic_field *present = civic_get(address, field.element);
    if (present && field.element != CIVIC_OTHER) {
        const char *first = present->lang ? present->lang : address->lang;
        const char *second = field.lang ? field.lang : address->lang;
        if (!ascii_same(first ? first : "", second ? second : ""))
            return true; /* a translation */
    }
    struct error cause;
    return civic_put(reader->arena, address, field, xml_text(reader->arena, node), &cause) ||
           reader_fail(reader, LOST_LOCATION_INVALID, "%s", cause.message);
}

bool civic_read(struct reader *reader, const struct xml_node *node, struct civic_address *address,
                struct str *extensions)
{
    *address = (struct civic_address){.lang = reader_language(reader, node)};
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        bool is_field = !xml_first(child) &&
                        (strcmp(child->ns, CIVIC_NS) == 0 || !reader_is_harmless(child)) &&
                        !(child->prefix && strcmp(child->prefix, "xml") == 0);
        if (!is_field && (!extensions || civic_prefix(child->ns)))
            return reader_fail(reader, LOST_LOCATION_INVALID,
                               "<%.60s> in a civic address must hold only text", child->name);
        if (is_field ? !read_field(reader, child, address)
                     : !reader_keep(reader, child, extensions))
            return false;
    }
    return address->count > 0 ||
           reader_fail(reader, LOST_LOCATION_INVALID, "the civic address has no elements");
}

static void write_field(struct buf *out, const struct civic_field *field)
{
    bool foreign = strcmp(field->ns, CIVIC_NS) != 0;
    buf_putc(out, '<');
    buf_puts(out, field->name);
    if (foreign)
        xml_write_attribute(out, "xmlns", field->ns);
    if (field->lang && field->element != CIVIC_COUNTRY && field->element != CIVIC_PLC)
        xml_write_attribute(out, "xml:lang", field->lang);
    buf_putc(out, '>');
    xml_write_text(out, field->value);
    buf_puts(out, "</");
    buf_puts(out, field->name);
    buf_putc(out, '>');
}

void civic_write(struct buf *out, const struct civic_address *address)
{
    buf_puts(out, "<civicAddress xmlns=\"" CIVIC_NS "\"");
    if (address->lang)
        xml_write_attribute(out, "xml:lang", address->lang);
    buf_putc(out, '>');
    uint64_t written = 0;
    for (size_t i = 0; i < ARRAY_LEN(schema_order); i++) {
        if (address->mask & CIVIC_BIT(schema_order[i]))
            write_field(out, civic_get(address, schema_order[i]));
        written |= CIVIC_BIT(schema_order[i]);
    }
    for (size_t i = 0; i < address->count; i++)
        if (!(written & CIVIC_BIT(address->fields[i].element)))
            write_field(out, &address->fields[i]);
    buf_puts(out, "</civicAddress>");
}
