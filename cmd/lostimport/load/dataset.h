/* One run of lostimport, and the datasets that it has read. */
#ifndef LOSTIMPORT_LOAD_DATASET_H
#define LOSTIMPORT_LOAD_DATASET_H

#include "job_options.h"
#include "pair_map.h"

#include <lostd/address.h>

/* Begins the sourceId of a record that has no NGUID. */
#define DERIVED_ID "auto-"
/* NENA asks for the data about an address as for a service. No call goes there. */
#define ADDITIONAL_DATA "urn:emergency:service:additionaldata"

struct record {
    struct lost_mapping mapping; /* `last_updated` is DateUpdate, or 0, until it is planned */
    struct subject origin;
    const struct geo_region **parts; /* from several rows, until they are united */
    size_t part_count;
    bool placed;             /* has its final sourceId */
    char change;             /* '+', '~', '-', or 0 for none */
    const char *differences; /* the fields that make it a '~', for a dry run; or NULL */
    bool was_in_effect;      /* the stored record that it replaces or deletes */
};

struct dataset {
    const char *name;
    const char *path;   /* as it may be shown; NULL if the dataset is being removed */
    const char *hashes; /* the SHA-256 of each of its files; or NULL */
    struct record **records;
    size_t count;
    struct pair_map by_id;           /* (sourceId, service) */
    struct address_batch *addresses; /* none under --check */
    struct address_changes address_changes;
    uint64_t dormant_addresses; /* those that are not in effect now */
    bool has_roads, has_road_aliases;
    bool finished, changed;
};

/* A data file, with the options of the command line and of its recipe. */
struct input {
    const char *path, *recipe; /* `recipe` may be NULL */

    struct options options;
};

struct job {
    const struct options *options;
    const struct config *config; /* or NULL */
    const char *name;            /* this server's */
    const char *data_dir;        /* NULL if there is no configuration */
    const char *temp_dir;
    int64_t now;
    double tolerance, gap_width; /* metres */
    struct problems problems;
    struct arena arena;
    struct dataset **datasets;
    size_t dataset_count;

    struct input *inputs;
    size_t input_count;
    uint64_t max_stranded;
    const char **feeds; /* their names, even if a recipe is at fault */
    size_t feed_count;
    uint64_t reverted_to;

    /* For --check. */
    void (*check_address)(void *context, const struct address *address);
    void *check_context;
    const struct geo_region **provisioned; /* the area that the boundaries should fill */
    size_t provisioned_count;
};

static inline bool job_is_check(const struct job *job)
{
    return job->options->action == ACTION_CHECK;
}

/* All of these report their failures. */
struct dataset *job_add_dataset(struct job *job, const char *name, const char *path);
struct dataset *job_find_dataset(const struct job *job, const char *name);
void job_free(struct job *job);

/*
 * Adds a mapping that lives in the job's arena, from the current subject. Derives a
 * sourceId if it has none, and merges it with an earlier row of the same record.
 */
void dataset_add(struct job *job, struct dataset *dataset, const struct lost_mapping *mapping);
void dataset_add_address(struct job *job, struct dataset *dataset, const struct address *address);
/* After the last row. */
void dataset_finish(struct job *job, struct dataset *dataset);

bool is_in_effect(int64_t effective, int64_t expires, int64_t now);
/* Whether two mappings say the same, whatever their identity and lastUpdated. */
bool mappings_agree(const struct lost_mapping *a, const struct lost_mapping *b);
/* Lists the fields in which they disagree, as in "ServiceURI, geometry". */
void mappings_write_differences(struct buf *out, const struct lost_mapping *a,
                                const struct lost_mapping *b);
/* The first URI, or the server of a coverage region. */
const char *mapping_target(const struct lost_mapping *mapping);

#endif
