/* What a reply says about a boundary: a mapping's, or the region in which a redirect holds. */
#ifndef LOSTD_RESOLVER_BOUNDARY_OFFER_H
#define LOSTD_RESOLVER_BOUNDARY_OFFER_H

#include <lostd/cache.h>

struct offer {
    enum {
        OFFER_NONE,      /* a mapping without a boundary; a redirect that holds everywhere */
        OFFER_VALUE,     /* in the query's profile; an empty one holds nothing */
        OFFER_REFERENCE, /* `server` has it under `key`, and we may hold it under `name` */

        OFFER_LOST, /* there is one, but it cannot be had */
    } kind;
    struct lost_boundary value;
    const char *server, *key;
    struct cache_name name;
    bool fetched; /* if it is still not held, there is no use in trying again */
};

/* To whom the reply was addressed, and what was asked of them. */
struct offer_origin {
    const char *server;
    bool is_civic;
};

/* One for each mapping, or else one for a redirect or an error. They borrow from the response. */
struct offer *offers_read(struct arena *arena, const struct lost_response *response,
                          const struct offer_origin *origin, size_t *count);

/* The boundary in one profile only. */
struct lost_boundary boundary_in_profile(struct lost_boundary boundary, bool is_civic);

static inline bool boundary_is_empty(const struct lost_boundary *boundary)
{
    return !boundary->region && boundary->civic_count == 0;
}

/* Renders the boundary to find its key. The text of a shared region is kept only if `with_text`. */
bool boundary_render_key(struct arena *arena, struct cache_named *named, bool with_text);

/* A hash of the parts, which nobody can make equal to that of other parts. */
struct cache_name name_of_parts(const struct str *parts, size_t count);
/* A key means something only to the server that gave it out, so its name includes that server. */
struct cache_name name_of_key(const char *server, struct str key, bool is_civic);

static inline bool names_equal(const struct cache_name *a, const struct cache_name *b)
{
    return memcmp(a->bytes, b->bytes, sizeof(a->bytes)) == 0;
}

#define BYTES_OF(object) ((struct str){(const char *)&(object), sizeof(object)})

#endif
