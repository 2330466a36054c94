/* The arena, parser and error that the tests of proto/ work with. */
#ifndef LOSTD_TESTS_PROTO_FIXTURE_H
#define LOSTD_TESTS_PROTO_FIXTURE_H

#include "unit.h"

#include <lostd/lost.h>

#define NAMESPACES " xmlns='" LOST_NS "' xmlns:g='http://www.opengis.net/gml' xmlns:x='urn:x'"
#define CIVIC(fields)                                                                              \
    "<civicAddress xmlns='urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr'>" fields                \
    "</civicAddress>"
#define RING(side, content) "<g:" side "><g:LinearRing>" content "</g:LinearRing></g:" side ">"
#define POLYGON(list)                                                                              \
    "<g:Polygon>" RING("exterior", "<g:posList>" list "</g:posList>") "</g:Polygon>"
#define CALL_ID "<emergencyCallIncidentId xmlns='urn:emergency:xml:ns:lostExt:Ids' callId='7'/>"

static const struct lost_limits limits = {{16, 8, 8}, 6, 3};
static struct arena arena;
static struct xml_parser *parser;
static struct buf out;
static struct error error;

static int set_up(void **state)
{
    (void)state;
    xml_init();
    parser = xml_parser_new();
    return !parser;
}

static int tear_down(void **state)
{
    (void)state;
    xml_parser_free(parser);
    arena_free(&arena);
    buf_free(&out);
    return 0;
}

static inline const struct xml_node *parse(const char *text)
{
    const struct xml_node *root = xml_parse(parser, &arena, str_from(text), &limits.xml, &error);
    if (!root)
        fail_msg("%s: %.300s", error.message, text);
    return root;
}

/* What has been written to `out`, which is then empty again. */
static inline const char *written(void)
{
    return buf_move(&out, &arena).data;
}

static inline const char *repeated(const char *before, const char *piece, size_t count,
                                   const char *after)
{
    buf_puts(&out, before);
    for (size_t i = 0; i < count; i++)
        buf_puts(&out, piece);
    buf_puts(&out, after);
    return written();
}

#define assert_lacks(text, part) assert_null(strstr((text), (part)))

#endif
