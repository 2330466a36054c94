/* Reading what a reply offers in the way of boundaries, and naming them. */
#include "offer.h"

/* Unlike their EVP replacements, the SHA256_ functions allocate nothing and cannot fail. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>
#include <xxhash.h>

struct cache_name name_of_parts(const struct str *parts, size_t count)
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    struct cache_name name;
    SHA256_CTX context;
    SHA256_Init(&context);
    for (size_t i = 0; i < count; i++) {
        uint64_t len = parts[i].len;
        SHA256_Update(&context, &len, sizeof(len));
        SHA256_Update(&context, parts[i].data, parts[i].len);
    }
    SHA256_Final(digest, &context);
    memcpy(name.bytes, digest, sizeof(name.bytes));
    return name;
}

struct cache_name name_of_key(const char *server, struct str key, bool is_civic)
{
    const struct str parts[] = {is_civic ? STR("civic key") : STR("geodetic key"), str_from(server),
                                key};
    return name_of_parts(parts, ARRAY_LEN(parts));
}

struct lost_boundary boundary_in_profile(struct lost_boundary boundary, bool is_civic)
{
    return is_civic ? (struct lost_boundary){NULL, boundary.civics, boundary.civic_count}
                    : (struct lost_boundary){.region = boundary.region};
}

bool boundary_render_key(struct arena *arena, struct cache_named *named, bool with_text)
{
    uint8_t *key = arena_raw(arena, LOST_KEY_SIZE);
    struct buf text = {0};
    lost_write_boundary(&text, &named->boundary);
    arena->failed |= text.failed;
    if (key)
        lost_boundary_key(buf_str(&text), key);
    named->key = key;
    if (with_text || !cache_shares_region(named->boundary.region))
        named->text = buf_move(&text, arena);
    buf_free(&text);
    return !arena->failed;
}

static struct offer offer_value(const struct offer_origin *origin, struct lost_boundary boundary)
{
    struct offer offer = {OFFER_VALUE, boundary_in_profile(boundary, origin->is_civic)};
    const struct geo_region *region = offer.value.region;
    /* A quick hash will do: a server that makes two collide confuses only its own boundaries. */
    if (region) {
        XXH128_hash_t hash = XXH3_128bits(region, geo_region_size(region));
        const struct str parts[] = {STR("value"), str_from(origin->server), BYTES_OF(hash)};
        offer.name = name_of_parts(parts, ARRAY_LEN(parts));
    }
    return offer;
}

static struct offer offer_reference(const struct offer_origin *origin, const char *server,
                                    const char *key)
{
    return (struct offer){OFFER_REFERENCE, .server = server, .key = key,
                          .name = name_of_key(server, str_from(key), origin->is_civic)};
}

static struct offer offer_of_mapping(struct arena *arena, const struct lost_mapping *mapping,
                                     const struct offer_origin *origin)
{
    if (!boundary_is_empty(&mapping->boundary))
        return offer_value(origin, mapping->boundary);
    if (!mapping->reference_key || !mapping->reference_source)
        return (struct offer){OFFER_NONE};
    /* A server that we know by its URL may have no name in DNS. */
    const char *name = lost_name_of(arena, origin->server);
    bool same = name && strcmp(name, mapping->reference_source) == 0;
    return offer_reference(origin, same ? origin->server : mapping->reference_source,
                           mapping->reference_key);
}

static struct offer offer_of_redirect(const struct lost_response *response,
                                      const struct offer_origin *origin)
{

    if (response->within_key && boundary_is_empty(&response->boundary))
        return offer_reference(origin, origin->server, response->within_key);
    return response->confined ? offer_value(origin, response->boundary)
                              : (struct offer){OFFER_NONE};
}

struct offer *offers_read(struct arena *arena, const struct lost_response *response,
                          const struct offer_origin *origin, size_t *count)
{
    bool redirects = response->answer.outcome != LOST_ANSWER;
    size_t wanted = redirects ? 1 : response->mapping_count;
    struct offer *offers = arena_array(arena, wanted, sizeof(*offers));
    *count = offers ? wanted : 0;
    for (size_t i = 0; i < *count; i++)
        offers[i] = redirects ? offer_of_redirect(response, origin)
                              : offer_of_mapping(arena, &response->mappings[i], origin);
    return offers;
}
