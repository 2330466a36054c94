/* Gathering rows into records: derived identifiers, and rows that are parts of one record. */
#include "dataset.h"

#include <stdlib.h>
#include <strings.h>

enum { DATASET_NAME_MAX = 200, DERIVED_ID_BYTES = 12 };

struct dataset *job_find_dataset(const struct job *job, const char *name)
{
    for (size_t i = 0; i < job->dataset_count; i++)
        if (strcmp(job->datasets[i]->name, name) == 0)
            return job->datasets[i];
    return NULL;
}

struct dataset *job_add_dataset(struct job *job, const char *name, const char *path)
{
    if (!*name || strlen(name) > DATASET_NAME_MAX) {
        problems_error(&job->problems,
                       "a dataset's name has 1 to %d bytes; give one with --dataset",
                       DATASET_NAME_MAX);
        return NULL;
    }
    struct dataset *dataset = arena_alloc(&job->arena, sizeof(*dataset));
    struct dataset **slot =
        dataset ? ARENA_PUSH(&job->arena, job->datasets, job->dataset_count) : NULL;
    if (slot) {
        *slot = dataset;
        *dataset = (struct dataset){name, path};
        if (job_is_check(job))
            return dataset;
        dataset->addresses = address_batch_new(job->temp_dir, job->now);
        if (dataset->addresses)
            return dataset;
    }
    problems_error(&job->problems, "out of memory");
    return NULL;
}

void job_free(struct job *job)
{
    for (size_t i = 0; i < job->dataset_count; i++) {
        pair_map_free(&job->datasets[i]->by_id);
        address_batch_free(job->datasets[i]->addresses);
    }
    arena_free(&job->arena);
}

bool is_in_effect(int64_t effective, int64_t expires, int64_t now)
{
    return effective <= now && (expires == LOST_NO_CACHE || now < expires);
}

const char *mapping_target(const struct lost_mapping *mapping)
{
    if (mapping->uri_count > 0)
        return mapping->uris[0];
    return mapping->server ? mapping->server : "no URI";
}

/* All but the identity and the region, which is cheaper to compare as it is. */
static void write_content(struct buf *out, const struct lost_mapping *mapping)
{
    struct lost_mapping copy = *mapping;
    copy.source = "content.invalid";
    copy.source_id = "-";
    copy.last_updated = 0;
    copy.last_updated_text = copy.expires_text = NULL;
    copy.boundary.region = NULL;
    if (copy.uri_count > 0)
        copy.server = NULL;
    lost_write_mapping(out, &copy);
}

static struct str region_bytes(const struct geo_region *region)
{
    return (struct str){(const char *)region, region ? geo_region_size(region) : 0};
}

bool mappings_agree(const struct lost_mapping *a, const struct lost_mapping *b)
{
    struct buf first = {0}, second = {0};
    write_content(&first, a);
    write_content(&second, b);
    bool same = !first.failed && !second.failed && str_equal(buf_str(&first), buf_str(&second)) &&
                str_equal(region_bytes(a->boundary.region), region_bytes(b->boundary.region));
    buf_free(&first);
    buf_free(&second);
    return same;
}

/* Names the field if taking it over into `mixed` makes a difference, and puts `mixed` back. */
static void try_field(struct buf *out, const char *name, struct lost_mapping *mixed,
                      const struct lost_mapping *original)
{
    if (!mappings_agree(mixed, original))
        buf_printf(out, "%s%s", out->len ? ", " : "", name);
    *mixed = *original;
}

void mappings_write_differences(struct buf *out, const struct lost_mapping *a,
                                const struct lost_mapping *b)
{
    struct lost_mapping mixed = *a;
    mixed.service = b->service;
    try_field(out, "ServiceURN", &mixed, a);
    mixed.uris = b->uris;
    mixed.uri_count = b->uri_count;
    mixed.server = b->server;
    try_field(out, b->uri_count > 0 ? "ServiceURI" : "Server", &mixed, a);
    mixed.number = b->number;
    try_field(out, "ServiceNum", &mixed, a);
    mixed.names = b->names;
    mixed.name_count = b->name_count;
    try_field(out, "DsplayName", &mixed, a);
    mixed.effective = b->effective;
    try_field(out, "Effective", &mixed, a);
    mixed.expires = b->expires;
    try_field(out, "Expire", &mixed, a);
    mixed.boundary.region = b->boundary.region;
    try_field(out, "geometry", &mixed, a);
    mixed.boundary.civics = b->boundary.civics;
    mixed.boundary.civic_count = b->boundary.civic_count;
    try_field(out, "civic boundary", &mixed, a);
    mixed.extensions = b->extensions;
    try_field(out, "extensions", &mixed, a);
}

/* From the place and not the target, so that a new URI shows as a change to the same record. */
static const char *derive_id(struct job *job, const struct dataset *dataset,
                             const struct lost_mapping *mapping, bool with_content)
{
    const struct geo_region *region = mapping->boundary.region;
    struct buf text = {0};
    buf_printf(&text, "%s\n%s\n%lld\n", dataset->name, mapping->service,
               (long long)mapping->effective);
    for (size_t i = 0; region && i < geo_region_ring_count(region); i++) {
        struct geo_ring ring = geo_region_ring(region, i);
        buf_add(&text, ring.points, ring.count * sizeof(*ring.points));
    }
    for (size_t i = 0; i < mapping->boundary.civic_count; i++) {
        const struct civic_address *civic = &mapping->boundary.civics[i];
        for (size_t k = 0; k < civic->count; k++)
            buf_printf(&text, "%s=%s\n", civic->fields[k].name, civic->fields[k].key);
    }
    if (with_content)
        write_content(&text, mapping);
    uint8_t digest[LOST_KEY_SIZE];
    lost_boundary_key(buf_str(&text), digest);
    buf_clear(&text);
    buf_puts(&text, DERIVED_ID);
    buf_add_hex(&text, digest, DERIVED_ID_BYTES);
    return buf_move(&text, &job->arena).data;
}

static const char *origin_of(struct job *job, const struct record *record)
{
    struct buf text = {0};
    subject_write(&text, &record->origin);
    return buf_move(&text, &job->arena).data;
}

static void add_boundary(struct job *job, struct record *record, const struct lost_boundary *more)
{
    struct lost_boundary *boundary = &record->mapping.boundary;
    const struct geo_region **part =
        more->region ? ARENA_PUSH(&job->arena, record->parts, record->part_count) : NULL;
    if (part)
        *part = more->region;
    for (size_t i = 0; i < more->civic_count; i++) {
        const struct civic_address *civic = &more->civics[i];
        bool known = false;
        for (size_t k = 0; k < boundary->civic_count && !known; k++)
            known = boundary->civics[k].count == civic->count &&
                    civic_contains(&boundary->civics[k], civic);
        struct civic_address *slot =
            known ? NULL : ARENA_PUSH(&job->arena, boundary->civics, boundary->civic_count);
        if (slot)
            *slot = *civic;
    }
}

static bool agrees_but_for_boundary(const struct record *record, const struct lost_mapping *mapping)
{
    struct lost_mapping first = record->mapping, second = *mapping;
    first.boundary = second.boundary = (struct lost_boundary){0};
    return mappings_agree(&first, &second);
}

static void merge(struct job *job, struct record *record, const struct lost_mapping *mapping)
{
    if (!agrees_but_for_boundary(record, mapping)) {
        problems_add(&job->problems, SEVERITY_ERROR, "duplicate-id",
                     "duplicate identifier: %s has the same NGUID and service, but other values",
                     origin_of(job, record));
        return;
    }
    if (mapping->boundary.region && record->part_count > 0)
        problems_add(&job->problems, SEVERITY_WARNING, "duplicate-id",
                     text_starts_with(mapping->source_id, DERIVED_ID)
                         ? "is a copy of %s, and is kept once"
                         : "duplicate identifier: joined with %s, which differs in no other field",
                     origin_of(job, record));
    if (mapping->last_updated > record->mapping.last_updated)
        record->mapping.last_updated = mapping->last_updated;
    add_boundary(job, record, &mapping->boundary);
}

static int compare_names(const void *a, const void *b)
{
    return strcasecmp(((const struct lost_display_name *)a)->lang,
                      ((const struct lost_display_name *)b)->lang);
}

void dataset_add(struct job *job, struct dataset *dataset, const struct lost_mapping *given)
{
    struct lost_mapping mapping = *given;
    bool derived = !mapping.source_id;
    mapping.source = job->name;
    /* The order of columns is no part of the data. */
    if (mapping.name_count > 2)
        qsort(mapping.names + 1, mapping.name_count - 1, sizeof(*mapping.names), compare_names);
    if (derived)
        mapping.source_id = derive_id(job, dataset, &mapping, false);
    struct record *record = pair_map_get(&dataset->by_id, mapping.source_id, mapping.service);
    if (record && derived && !agrees_but_for_boundary(record, &mapping)) {
        if (!mapping.boundary.region && !job_is_check(job)) /* else --check tells of the overlap */
            problems_warning(&job->problems, "has the same boundary as %s; only one will be used",
                             origin_of(job, record));
        mapping.source_id = derive_id(job, dataset, &mapping, true);
        record = pair_map_get(&dataset->by_id, mapping.source_id, mapping.service);
    }
    if (record) {
        merge(job, record, &mapping);
        return;
    }
    record = arena_alloc(&job->arena, sizeof(*record));
    struct record **slot =
        record ? ARENA_PUSH(&job->arena, dataset->records, dataset->count) : NULL;
    if (!slot)
        return;
    *slot = record;
    *record = (struct record){mapping, subject_copy(&job->arena, &job->problems.subject)};
    record->mapping.boundary = (struct lost_boundary){0};
    add_boundary(job, record, &mapping.boundary);
    job->arena.failed |= !pair_map_put(&dataset->by_id, mapping.source_id, mapping.service, record);
}

void dataset_add_address(struct job *job, struct dataset *dataset, const struct address *address)
{
    struct error error;
    dataset->dormant_addresses += !is_in_effect(address->effective, address->expires, job->now);
    dataset->has_roads |= address->kind != ADDRESS_POINT;
    if (job->check_address)
        job->check_address(job->check_context, address);
    if (!dataset->addresses || address_batch_add(dataset->addresses, address, &error))
        return;
    problems_error(&job->problems, "%s", error.message);
    address_batch_free(dataset->addresses);
    dataset->addresses = NULL;
}

void dataset_finish(struct job *job, struct dataset *dataset)
{
    struct error error;
    for (size_t i = 0; i < dataset->count; i++) {
        struct record *record = dataset->records[i];
        struct lost_boundary *boundary = &record->mapping.boundary;
        if (record->part_count == 0)
            continue;
        boundary->region = record->part_count == 1
                               ? record->parts[0]
                               : geo_union(&job->arena, record->parts, record->part_count, &error);
        job->problems.subject = record->origin;
        if (!boundary->region)
            problems_error(&job->problems, "its parts cannot be joined: %s", error.message);
    }
    job->problems.subject = (struct subject){.file = dataset->path};
    if (dataset->has_road_aliases && !dataset->has_roads)
        problems_warning(&job->problems,
                         "its aliases have no effect, since the dataset %s has no roads: import "
                         "both files together, with --dataset",
                         dataset->name);
    if (dataset->addresses && !address_batch_finish(dataset->addresses, &error))
        problems_error(&job->problems, "%s", error.message);
    if (job->arena.failed)
        problems_error(&job->problems, "out of memory");
    pair_map_free(&dataset->by_id);
    dataset->finished = true;
}
