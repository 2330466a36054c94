/* Datasets are listed among the store's values, as "<milliseconds> <file>". */
#include "catalog.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

#define PREFIX STORE_DATASET_PREFIX

enum { KEY_MAX = 512 };

/*
 * If a writer is killed just after its commit has reached the disk, readers see that commit only
 * once the next writer has begun. An import must be compared with what it will be written over.
 */
static bool show_last_commit(struct store *store, struct error *error)
{
    struct store_writer *writer = store_write_begin(store, clock_wall(), error);
    if (!writer)
        return false;
    store_write_abort(writer);
    return true;
}

bool catalog_open(struct catalog *catalog, struct job *job)
{
    struct error error = {.message = "out of memory"};
    const char *path = arena_printf(&job->arena, "%s/store.mdb", job->data_dir);
    if (path && access(path, F_OK) != 0 && errno == ENOENT)
        return true;
    bool writes =
        options_change_store(job->options) && !job->options->dry_run && job->problems.errors == 0;
    catalog->store = writes ? store_open(job->data_dir, job->name, &error)
                            : store_open_unchanged(job->data_dir, job->temp_dir, job->name, &error);
    struct store_reader *reader = catalog->store ? store_reader_new(catalog->store) : NULL;
    catalog->reader = reader;
    catalog->reading = reader && (!writes || show_last_commit(catalog->store, &error)) &&
                       store_read_begin(reader, &error);
    return catalog->reading || problems_error(&job->problems, "%s", error.message);
}

bool catalog_end_read(struct catalog *catalog, struct job *job)
{
    struct error error;
    bool ok = !catalog->reading || store_read_end(catalog->reader, &error);
    catalog->reading = false;
    job->problems.subject = (struct subject){0};
    if (job->arena.failed)
        return problems_error(&job->problems, "out of memory");
    return ok || problems_error(&job->problems, "%s", error.message);
}

void catalog_close(struct catalog *catalog)
{
    if (catalog->reading)
        store_read_end(catalog->reader, NULL);
    if (catalog->reader)
        store_reader_free(catalog->reader);
    if (catalog->store)
        store_close(catalog->store);
    *catalog = (struct catalog){0};
}

struct listing {
    struct arena *arena;
    struct catalog_entry *entries;
    size_t count;
};

static bool add_entry(void *context, const char *key, struct str value)
{
    struct listing *listing = context;
    struct catalog_entry *entry = ARENA_PUSH(listing->arena, listing->entries, listing->count);
    if (!entry)
        return false;
    char *rest;
    entry->name = arena_str(listing->arena, str_from(key + strlen(PREFIX))).data;
    entry->changed = strtoll(arena_str(listing->arena, value).data, &rest, 10);
    entry->path = rest + (*rest == ' ');
    return true;
}

static int compare_entries(const void *a, const void *b)
{
    return strcmp(((const struct catalog_entry *)a)->name, ((const struct catalog_entry *)b)->name);
}

size_t catalog_entries(const struct catalog *catalog, struct arena *arena,
                       struct catalog_entry **entries)
{
    struct listing listing = {arena};
    if (catalog->reader)
        store_each_value(catalog->reader, PREFIX, add_entry, &listing);
    if (listing.count > 0)
        qsort(listing.entries, listing.count, sizeof(*listing.entries), compare_entries);
    *entries = listing.entries;
    return listing.count;
}

static bool find(const struct catalog *catalog, const char *name, struct str *value)
{
    char key[KEY_MAX];
    (void)snprintf(key, sizeof(key), PREFIX "%s", name);
    return catalog->reader && store_get_value(catalog->reader, key, value);
}

bool catalog_has(const struct catalog *catalog, const char *name)
{
    struct str value;
    return find(catalog, name, &value);
}

const char *catalog_path(const struct catalog *catalog, struct arena *arena, const char *name)
{
    struct str value;
    const char *text = find(catalog, name, &value) ? arena_str(arena, value).data : NULL;
    const char *space = text ? strchr(text, ' ') : NULL;
    return space ? space + 1 : NULL;
}

bool catalog_require(const struct catalog *catalog, struct job *job, const char *name)
{
    return catalog_has(catalog, name) ||
           problems_error(&job->problems, "there is no dataset %s; --list shows their names", name);
}

bool catalog_note(struct store_writer *writer, const struct dataset *dataset, int64_t now,
                  struct error *error)
{
    char key[KEY_MAX];
    (void)snprintf(key, sizeof(key), PREFIX "%s", dataset->name);
    if (!dataset->path)
        return store_delete_value(writer, key, error);
    struct buf value = {0};
    char *path = realpath(dataset->path, NULL);
    buf_printf(&value, "%" PRId64 " %s", now, path ? path : dataset->path);
    bool ok = value.failed ? error_set(error, "out of memory")
                           : store_put_value(writer, key, buf_str(&value), error);
    free(path);
    buf_free(&value);
    return ok;
}

static bool count_record(void *counts, const struct store_record *record)
{
    ((uint64_t *)counts)[record->kind]++;
    return true;
}

void catalog_list(struct job *job)
{
    struct catalog catalog = {0};
    struct catalog_entry *entries;
    size_t count =
        catalog_open(&catalog, job) ? catalog_entries(&catalog, &job->arena, &entries) : 0;
    int width = (int)strlen("DATASET");
    for (size_t i = 0; i < count; i++)
        if ((int)strlen(entries[i].name) > width)
            width = (int)strlen(entries[i].name);
    if (!job->options->quiet)
        print_line(stdout, "%-*s %9s %9s %9s %9s  %-20s  %s", width, "DATASET", "MAPPINGS",
                   "COVERAGE", "POINTS", "ROADSIDES", "CHANGED", "FILE");
    for (size_t i = 0; i < count; i++) {
        uint64_t counts[STORE_TOMBSTONE + 1] = {0};
        store_each_in_dataset(catalog.reader, entries[i].name, count_record, counts);
        struct address_counts addresses = address_count(catalog.reader, entries[i].name);
        struct buf time = {0};
        lost_write_time(&time, entries[i].changed / 1000 * 1000);
        print_line(stdout, "%-*s %9" PRIu64 " %9" PRIu64 " %9" PRIu64 " %9" PRIu64 "  %s  %s",
                   width, entries[i].name, counts[STORE_MAPPING], counts[STORE_COVERAGE],
                   addresses.points, addresses.sides, buf_str(&time).data, entries[i].path);
        buf_free(&time);
    }
    catalog_end_read(&catalog, job);
    catalog_close(&catalog);
}
