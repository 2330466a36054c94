/* Our extensions for following a server: the state in an answer, the request, and its reply. */
#include "message.h"

#include <lostd/lost_follow.h>

#include <endian.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <xxhash.h>

#define OWN_XMLNS " xmlns:lostd=\"" LOST_OWN_NS "\""

enum { HOPS_MAX = 32, HOP_NAME_MAX = 2048 };

static uint64_t read_hex(const struct xml_node *node, const char *name)
{
    const char *text = xml_attribute(node, name);
    return text ? strtoull(text, NULL, 16) : 0;
}

static int64_t read_until(const struct xml_node *node)
{
    int64_t until;
    return lost_parse_time(xml_attribute(node, "until"), &until) ? until : 0;
}

static void write_until(struct buf *out, int64_t until)
{
    if (until <= 0 || until == LOST_NO_EXPIRATION)
        return;
    buf_puts(out, " until=\"");
    lost_write_time(out, until);
    buf_putc(out, '"');
}

static const char *read_name(const struct xml_node *node)
{
    const char *name = xml_is(node, LOST_OWN_NS, "server") ? xml_attribute(node, "name") : NULL;
    return name && strlen(name) <= HOP_NAME_MAX ? name : NULL;
}

static bool read_hops(struct arena *arena, const struct xml_node *parent, struct lost_hop **hops,
                      size_t *count)
{
    for (const struct xml_node *child = xml_first(parent); child; child = xml_next(child)) {
        struct lost_hop *hop = read_name(child) ? ARENA_PUSH(arena, *hops, *count) : NULL;
        if (!hop)
            return false;
        *hop = (struct lost_hop){read_name(child), read_hex(child, "state")};
    }
    return true;
}

/* Leaves the tag open. */
static void begin_server(struct buf *out, const char *name, uint64_t state)
{
    uint64_t bytes = htobe64(state);
    buf_puts(out, "<lostd:server");
    xml_write_attribute(out, "name", name);
    buf_puts(out, " state=\"");
    buf_add_hex(out, &bytes, sizeof(bytes));
    buf_putc(out, '"');
}

static void write_hops(struct buf *out, const struct lost_hop *hops, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        begin_server(out, hops[i].name, hops[i].state);
        buf_puts(out, "/>");
    }
}

struct lost_state lost_read_state(struct arena *arena, const struct xml_node *root)
{
    const struct xml_node *node = xml_child(root, LOST_OWN_NS, "state");
    struct lost_state state = {0};
    if (!node || !read_hops(arena, node, &state.hops, &state.hop_count) || state.hop_count == 0 ||
        state.hop_count > HOPS_MAX || *state.hops->name)
        return (struct lost_state){0};
    state.until = read_until(node);
    state.services = xml_attribute(node, "services");
    state.by_overlap = str_equal(str_from(xml_attribute(node, "rule")), STR("overlap"));
    return state;
}

void lost_write_state(struct buf *out, const struct lost_state *state)
{
    buf_puts(out, "<lostd:state" OWN_XMLNS);
    write_until(out, state->until);
    if (state->services)
        xml_write_attribute(out, "services", state->services);
    buf_puts(out, state->by_overlap ? " rule=\"overlap\">" : ">");
    write_hops(out, state->hops, state->hop_count);
    buf_puts(out, "</lostd:state>");
}

bool lost_is_follow(const struct xml_node *root)
{
    return xml_is(root, LOST_OWN_NS, "follow");
}

bool lost_read_follow(struct arena *arena, const struct xml_node *root, struct lost_follow *follow,
                      struct error *error)
{
    const char *wait = xml_attribute(root, "wait");
    *follow = (struct lost_follow){.wait = wait ? strtoll(wait, NULL, 10) : 0};
    return (read_hops(arena, root, &follow->servers, &follow->count) && follow->count > 0 &&
            follow->wait >= 0) ||
           error_set_code(error, LOST_BAD_REQUEST,
                          "<follow> takes a time to wait, and named servers");
}

void lost_write_follow(struct buf *out, const struct lost_follow *follow)
{
    buf_printf(out, LOST_PROLOGUE "<lostd:follow" OWN_XMLNS " wait=\"%" PRId64 "\">", follow->wait);
    write_hops(out, follow->servers, follow->count);
    buf_puts(out, "</lostd:follow>");
}

uint64_t lost_touched(struct str name)
{
    return XXH3_64bits(name.data, name.len);
}

/* In millionths of a degree, rounded outwards. */
static void write_area(struct buf *out, struct geo_box box)
{
    buf_printf(out, "<lostd:area west=\"%.0f\" south=\"%.0f\" east=\"%.0f\" north=\"%.0f\"/>",
               floor(box.west * 1e6), floor(box.south * 1e6), ceil(box.east * 1e6),
               ceil(box.north * 1e6));
}

static double read_degrees(const struct xml_node *node, const char *name, double otherwise)
{
    const char *text = xml_attribute(node, name);
    return text ? (double)strtoll(text, NULL, 10) / 1e6 : otherwise;
}

void lost_write_change(struct buf *out, const struct lost_change *change)
{
    buf_puts(out, change->everything ? "<lostd:everything/>" : "");
    buf_puts(out, change->addresses ? "<lostd:addresses/>" : "");
    buf_puts(out, change->records ? "<lostd:records/>" : "");
    for (size_t i = 0; i < change->area_count; i++)
        write_area(out, change->areas[i]);
    for (size_t i = 0; i < change->touched_count; i++)
        buf_printf(out, "<lostd:touched id=\"%" PRIx64 "\"/>", change->touched[i]);
    for (size_t i = 0; i < change->mapping_count; i++) {
        const struct lost_fragments *mapping = &change->mappings[i];
        buf_puts(out, "<mapping");
        buf_add_str(out, mapping->identity);
        buf_putc(out, '>');
        buf_add_str(out, mapping->names);
        buf_add_str(out, mapping->tail);
        lost_write_future(out, mapping);
        buf_puts(out, "</mapping>");
    }
}

static bool read_version(struct arena *arena, const struct xml_node *node,
                         struct lost_change *change)
{
    struct reader reader = {arena, .only_foreign = true};
    struct lost_mapping mapping;
    struct lost_fragments *fragments;
    return reader_finish(&reader,
                         lost_read_answer_mapping(&reader, node, "unknown.invalid", &mapping)) &&
           mapping.uri_count > 0 &&
           (fragments = ARENA_PUSH(arena, change->mappings, change->mapping_count)) &&
           lost_render_mapping(arena, &mapping, fragments);
}

static void read_change(struct arena *arena, const struct xml_node *node,
                        struct lost_change *change)
{
    if (xml_is(node, LOST_OWN_NS, "addresses")) {
        change->addresses = true;
    } else if (xml_is(node, LOST_OWN_NS, "records")) {
        change->records = true;
    } else if (xml_is(node, LOST_OWN_NS, "area")) {
        struct geo_box *box = ARENA_PUSH(arena, change->areas, change->area_count);
        if (box)
            *box =
                (struct geo_box){read_degrees(node, "west", -180), read_degrees(node, "south", -90),
                                 read_degrees(node, "east", 180), read_degrees(node, "north", 90)};
    } else if (xml_is(node, LOST_OWN_NS, "touched")) {
        uint64_t *id = ARENA_PUSH(arena, change->touched, change->touched_count);
        if (id)
            *id = read_hex(node, "id");
    } else if (!xml_is(node, LOST_NS, "mapping") || !read_version(arena, node, change)) {
        /* A change that we cannot read, perhaps of a later version, may touch any answer. */
        change->everything = true;
    }
}

bool lost_read_updates(struct arena *arena, const struct xml_node *root,
                       struct lost_update **updates, size_t *count, struct error *error)
{
    *updates = NULL;
    *count = 0;
    if (!xml_is(root, LOST_OWN_NS, "changes")) {
        const char *message = xml_attribute(xml_first(root), "message");
        return error_set(error, "it replied with <%.40s>%s%.300s", root->name, message ? ": " : "",
                         message ? message : "");
    }
    for (const struct xml_node *node = xml_first(root); node; node = xml_next(node)) {
        struct lost_update *update =
            read_name(node) && read_hex(node, "state") ? ARENA_PUSH(arena, *updates, *count) : NULL;
        if (!update)
            continue;
        *update = (struct lost_update){read_name(node), read_hex(node, "since"),
                                       read_hex(node, "state"), read_until(node)};
        for (const struct xml_node *child = xml_first(node); child; child = xml_next(child))
            read_change(arena, child, &update->change);
        if (update->change.touched_count > 1)
            qsort(update->change.touched, update->change.touched_count, sizeof(uint64_t),
                  compare_uint64);
    }
    return !arena->failed || error_set(error, "out of memory");
}

void lost_write_updates(struct buf *out, const struct lost_update *updates, size_t count)
{
    buf_puts(out, LOST_PROLOGUE "<lostd:changes" OWN_XMLNS LOST_XMLNS ">");
    for (const struct lost_update *update = updates; update && update < updates + count; update++) {
        begin_server(out, update->name, update->state);
        buf_printf(out, " since=\"%" PRIx64 "\"", update->since);
        write_until(out, update->until);
        buf_putc(out, '>');
        buf_add_str(out, update->change_text);
        buf_puts(out, "</lostd:server>");
    }
    buf_puts(out, "</lostd:changes>");
}
