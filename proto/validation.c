/* The locationValidation element. Its lists are written as QNames (erratum 2511, RFC 6848). */
#include "base/ascii.h"
#include "message.h"
#include "proto/civic/internal.h"

#include <stdlib.h>

#define MATCH_TYPE_NS "urn:emergency:xml:ns:lostExt:validation1"
#define OMITTED "similarLocationsOmitted"

enum verdict { VALID, INVALID, UNCHECKED, VERDICTS };

static const char *const list_names[VERDICTS] = {"valid", "invalid", "unchecked"};

struct labels {
    struct {
        const char *ns, *name;
        enum verdict verdict;
    } items[CIVIC_FIELDS_MAX + CIVIC_KNOWN];
    size_t count;
};

static void add_label(struct labels *labels, const struct civic_field *field, enum verdict verdict)
{
    if (labels->count == ARRAY_LEN(labels->items) || !field->ns[0])
        return;
    labels->items[labels->count].ns = field->ns;
    labels->items[labels->count].name = field->name;
    labels->items[labels->count++].verdict = verdict;
}

static size_t first_in_namespace(const struct labels *labels, size_t index)
{
    size_t first = 0;
    while (labels->items[first].ns != labels->items[index].ns &&
           strcmp(labels->items[first].ns, labels->items[index].ns) != 0)
        first++;
    return first;
}

static void write_prefix(struct buf *out, const struct labels *labels, size_t index)
{
    const char *prefix = civic_prefix(labels->items[index].ns);
    if (prefix)
        buf_puts(out, prefix);
    else
        buf_printf(out, "x%zu", first_in_namespace(labels, index));
}

/* Leaves the element open for extensions. */
static void write_lists(struct buf *out, const struct labels *labels, size_t omitted)
{
    buf_puts(out, "<locationValidation");
    if (omitted > 0)
        buf_printf(out, " xmlns:rli=\"" CIVIC_SUGGESTION_NS "\" rli:" OMITTED "=\"%zu\"", omitted);
    for (size_t i = 0; i < labels->count; i++) {
        if (first_in_namespace(labels, i) != i)
            continue;
        buf_puts(out, " xmlns:");
        write_prefix(out, labels, i);
        buf_puts(out, "=\"");
        xml_write_text(out, labels->items[i].ns);
        buf_putc(out, '"');
    }
    buf_putc(out, '>');
    for (enum verdict verdict = 0; verdict < VERDICTS; verdict++) {
        bool open = false;
        for (size_t i = 0; i < labels->count; i++) {
            if (labels->items[i].verdict != verdict)
                continue;
            if (open)
                buf_putc(out, ' ');
            else
                buf_printf(out, "<%s>", list_names[verdict]);
            open = true;
            write_prefix(out, labels, i);
            buf_putc(out, ':');
            buf_puts(out, labels->items[i].name);
        }
        if (open)
            buf_printf(out, "</%s>", list_names[verdict]);
    }
}

static void write_suggestion(struct buf *out, const char *name, const struct civic_address *address)
{
    buf_printf(out, "<rli:%s xmlns:rli=\"" CIVIC_SUGGESTION_NS "\" profile=\"civic\">", name);
    civic_write(out, address);
    buf_printf(out, "</rli:%s>", name);
}

void lost_write_validation(struct buf *out, const struct civic_address *address,
                           const struct civic_validation *validation)
{
    struct labels labels;
    labels.count = 0;
    for (enum civic_element element = 0; element < CIVIC_KNOWN; element++) {
        struct civic_field field = civic_known_field(element);
        if (validation->invalid & CIVIC_BIT(element))
            add_label(&labels, &field, INVALID);
        else if (address->mask & CIVIC_BIT(element))
            add_label(&labels, &field, validation->valid & CIVIC_BIT(element) ? VALID : UNCHECKED);
    }
    for (size_t i = 0; i < address->count; i++)
        if (address->fields[i].element == CIVIC_OTHER && xml_is_name(address->fields[i].name))
            add_label(&labels, &address->fields[i], UNCHECKED);
    write_lists(out, &labels, validation->omitted);
    if (validation->match_type) {
        buf_puts(out, "<nena:matchType xmlns:nena=\"" MATCH_TYPE_NS "\">");
        xml_write_text(out, validation->match_type);
        buf_puts(out, "</nena:matchType>");
    }
    if (validation->complete.count > 0)
        write_suggestion(out, "completeLocation", &validation->complete);
    for (size_t i = 0; i < validation->similar_count; i++)
        write_suggestion(out, "similarLocation", &validation->similar[i]);
    buf_puts(out, "</locationValidation>");
}

/* The draft's schema puts its attributes in its namespace, and its examples do not always. */
static struct str suggestion_attribute(const struct xml_node *node, const char *name)
{
    for (unsigned i = 0; i < node->attribute_count; i++) {
        const struct xml_attribute *attribute = &node->attributes[i];
        if (strcmp(attribute->name, name) == 0 &&
            (!attribute->prefix || strcmp(attribute->ns, CIVIC_SUGGESTION_NS) == 0))
            return str_trim(str_from(attribute->value));
    }
    return STR("");
}

unsigned lost_read_suggestions_wanted(const struct xml_node *root)
{
    struct str wanted = suggestion_attribute(root, "returnAdditionalLocation");
    bool any = ascii_is(wanted, "any");
    return (any || ascii_is(wanted, "similar") ? CIVIC_WANTS_SIMILAR : 0U) |
           (any || ascii_is(wanted, "complete") ? CIVIC_WANTS_COMPLETE : 0U);
}

/* A suggestion that cannot be read is passed on, but must not cost the client its answer. */
static void read_suggestion(struct arena *arena, const struct xml_node *node,
                            struct civic_validation *validation)
{
    bool complete = xml_is(node, CIVIC_SUGGESTION_NS, "completeLocation");
    const struct xml_node *content = xml_first(node);
    struct error error;
    struct reader reader = {arena, &error};
    struct civic_address address, *slot = &validation->complete;
    if ((complete || xml_is(node, CIVIC_SUGGESTION_NS, "similarLocation")) && content &&
        civic_is_address(content) && civic_read(&reader, content, &address, NULL) &&
        (complete || (slot = ARENA_PUSH(arena, validation->similar, validation->similar_count))))
        *slot = address;
}

/* A bare name, or one whose prefix was never declared, is taken for a standard element. */
static bool read_label(struct arena *arena, const struct xml_node *list, struct str word,
                       struct civic_field *field)
{
    char *name = arena_copy(arena, word.data, word.len);
    if (!name)
        return false;
    char *colon = strchr(name, ':');
    const char *ns = NULL;
    if (colon) {
        *colon = '\0';
        ns = xml_resolve(list, name);
        name = colon + 1;
    }
    *field = civic_field_named(ns ? ns : CIVIC_NS, name);
    return field->element != CIVIC_OTHER || ((ns || !colon) && xml_is_name(name));
}

static void read_list(struct arena *arena, const struct xml_node *list, enum verdict verdict,
                      struct labels *labels, struct civic_validation *validation)
{
    struct str text = str_from(xml_text(arena, list));
    for (struct str word = ascii_word(&text); word.len > 0; word = ascii_word(&text)) {
        struct civic_field field;
        if (!read_label(arena, list, word, &field))
            continue;
        add_label(labels, &field, verdict);
        if (field.element != CIVIC_OTHER && verdict != UNCHECKED)
            *(verdict == VALID ? &validation->valid : &validation->invalid) |=
                CIVIC_BIT(field.element);
    }
}

bool lost_read_validation(struct reader *reader, const struct xml_node *node,
                          struct lost_response *response)
{
    struct labels labels;
    labels.count = 0;
    struct str extensions = {0};
    for (const struct xml_node *child = xml_first(node); child; child = xml_next(child)) {
        for (enum verdict verdict = 0; verdict < VERDICTS; verdict++)
            if (xml_is(child, LOST_NS, list_names[verdict]))
                read_list(reader->arena, child, verdict, &labels, &response->validation);
        if (xml_is(child, MATCH_TYPE_NS, "matchType"))
            response->validation.match_type = xml_text(reader->arena, child);
        read_suggestion(reader->arena, child, &response->validation);
        if (!reader_keep(reader, child, &extensions))
            return false;
    }
    struct buf out = {0};
    long omitted = strtol(suggestion_attribute(node, OMITTED).data, NULL, 10);
    response->validation.omitted = omitted > 0 ? (size_t)omitted : 0;
    write_lists(&out, &labels, response->validation.omitted);
    buf_add_str(&out, extensions);
    buf_puts(&out, "</locationValidation>");
    response->answer.validation = buf_move(&out, reader->arena);
    return true;
}
