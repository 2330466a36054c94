/*
 * What pulls and inventories between two lostds share. Records are ordered by the digests of their
 * names, so a page is a range of digests, and neither side keeps anything between two pages.
 */
#include "sync/state.h"

#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

uint64_t number_of(const struct xml_node *node, const char *name)
{
    const char *text = xml_attribute(node, name);
    return text && *text >= '0' && *text <= '9' ? strtoull(text, NULL, 10) : 0;
}

size_t page_size(const struct sync *sync)
{
    size_t half = sync->settings->max_message_size / 2;
    return sync->settings->batch_size < half ? sync->settings->batch_size : half;
}

size_t page_size_asked(const struct sync *sync, const struct xml_node *request)
{
    uint64_t asked = number_of(request, "size");
    return asked < sync->settings->batch_size ? asked : sync->settings->batch_size;
}

void page_write_digest(struct buf *out, const char *name, const uint8_t digest[LOST_KEY_SIZE])
{
    buf_printf(out, " %s=\"", name);
    buf_add_hex(out, digest, LOST_KEY_SIZE);
    buf_putc(out, '"');
}

bool page_read_digest(const struct xml_node *node, const char *name, uint8_t digest[LOST_KEY_SIZE])
{
    const char *text = xml_attribute(node, name);
    return text && lost_parse_key(text, digest);
}

bool page_advance(const struct xml_node *page, uint8_t from[LOST_KEY_SIZE])
{
    uint8_t next[LOST_KEY_SIZE];
    /* A peer that does not move forward must not keep us asking. */
    bool more = page_read_digest(page, "next", next) && memcmp(next, from, LOST_KEY_SIZE) > 0;
    if (more)
        memcpy(from, next, LOST_KEY_SIZE);
    else
        memset(from, 0, LOST_KEY_SIZE);
    return more;
}

uint64_t version_checksum(const struct lost_boundary *boundary)
{
    const struct geo_region *region = boundary->region;
    uint64_t sum = region ? XXH3_64bits(region, geo_region_size(region)) : 0;
    for (size_t i = 0; i < boundary->civic_count; i++) {
        uint64_t hash = 0;
        for (size_t j = 0; j < boundary->civics[i].count; j++) {
            const struct civic_field *field = &boundary->civics[i].fields[j];
            hash = XXH3_64bits_withSeed(field->key, strlen(field->key), hash + field->element);
        }
        sum += hash;
    }
    return sum ? sum : 1;
}

struct version version_of(const struct store_record *record)
{
    struct version version = {record->source, record->source_id, record->last_updated,
                              .deleted = record->kind == STORE_TOMBSTONE};
    struct arena arena = {0};
    struct lost_mapping mapping;
    if (!version.deleted && record->standing == STORE_TRUSTED &&
        coverage_has_id(record->source_id) && store_record_mapping(&arena, record, &mapping))
        version.checksum = version_checksum(&mapping.boundary);
    arena_free(&arena);
    return version;
}

void version_write(struct buf *out, const char *element, const struct version *version)
{
    buf_printf(out, "<%s", element);
    xml_write_attribute(out, "source", version->source);
    xml_write_attribute(out, "sourceId", version->source_id);
    buf_puts(out, " lastUpdated=\"");
    lost_write_time(out, version->last_updated);
    buf_puts(out, version->deleted ? "\" deleted=\"true\"" : "\"");
    if (version->checksum)
        buf_printf(out, " checksum=\"%" PRIu64 "\"", version->checksum);
    buf_puts(out, "/>");
}

bool version_read(struct arena *arena, const struct xml_node *node, struct version *version,
                  struct error *error)
{
    const char *source = xml_attribute(node, "source");
    const char *source_id = xml_attribute(node, "sourceId");
    const char *last_updated = xml_attribute(node, "lastUpdated");
    *version = (struct version){.deleted = xml_attribute(node, "deleted") != NULL,
                                .checksum = number_of(node, "checksum")};
    if (!source || !source_id || !last_updated ||
        !lost_parse_time(last_updated, &version->last_updated))
        return error_set(error, "line %u: a %s needs source, sourceId and a lastUpdated time",
                         node->line, node->name);
    /* No record of ours has a source that is not a name. */
    const char *name = lost_parse_name(arena, source, NULL);
    version->source = name ? name : "";
    version->source_id = arena_str(arena, str_trim(str_from(source_id))).data;
    return !arena->failed || error_set(error, "out of memory");
}
