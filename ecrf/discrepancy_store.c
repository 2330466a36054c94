/* Discrepancy reports on disk: a JSON file for each, and a small index in memory. */
#include "discrepancy.h"

#include <lostd/file.h>

#include <inttypes.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define SUFFIX ".json"

/* A file takes whole blocks, and the limit is about the disk. */
enum { BLOCK = 4096 };

struct discrepancies {
    pthread_mutex_t lock;
    char *directory;
    bool loaded;
    struct discrepancy_entry *entries;
    size_t count;
    uint64_t last_number;
};

struct discrepancies *discrepancies_new(const char *directory)
{
    struct discrepancies *all = malloc(sizeof(*all));
    if (all)
        *all = (struct discrepancies){PTHREAD_MUTEX_INITIALIZER, strdup(directory)};
    if (all && all->directory)
        return all;
    free(all);
    return NULL;
}

void discrepancies_free(struct discrepancies *all)
{
    if (!all)
        return;
    free(all->entries);
    free(all->directory);
    free(all);
}

static struct file_path path_of(const struct discrepancies *all, uint64_t number)
{
    return file_path("%s/%" PRIu64 SUFFIX, all->directory, number);
}

static uint64_t in_blocks(uint64_t bytes)
{
    return (bytes / BLOCK + 1) * BLOCK;
}

static uint64_t name_of(const char *agency, const char *id)
{
    return XXH3_64bits_withSeed(id, str_from(id).len, XXH3_64bits(agency, str_from(agency).len));
}

static const char *agency_of(const json_t *report)
{
    return ecrf_json_member(report, "reportingAgencyName");
}

static const char *id_of(const json_t *report)
{
    return ecrf_json_member(report, "discrepancyReportId");
}

static struct discrepancy_entry entry_of(const struct discrepancies *all, uint64_t number,
                                         const json_t *record)
{
    const json_t *report = json_object_get(record, "report");
    struct stat status = {0};
    (void)stat(path_of(all, number).text, &status);
    return (struct discrepancy_entry){number, in_blocks((uint64_t)status.st_size),
                                      name_of(agency_of(report), id_of(report)),
                                      json_object_get(record, "resolution") != NULL};
}

static bool reserve_entry(struct discrepancies *all, struct error *error)
{
    struct discrepancy_entry *grown = reallocarray(all->entries, all->count + 1, sizeof(*grown));
    if (grown)
        all->entries = grown;
    return grown || error_set(error, "out of memory");
}

static bool load_index(struct discrepancies *all, struct error *error)
{
    struct arena arena = {0};
    uint64_t *numbers;
    size_t count;
    bool ok = file_list_numbers(&arena, all->directory, SUFFIX, &numbers, &count, error);
    all->count = 0;
    for (size_t i = 0; ok && i < count && (ok = reserve_entry(all, error)); i++) {
        struct error fault;
        json_t *record = ecrf_json_load(path_of(all, numbers[i]).text, &fault);
        if (record)
            all->entries[all->count++] = entry_of(all, numbers[i], record);
        else
            log_at(LOG_ERROR, "a discrepancy report is passed over: %s", fault.message);
        json_decref(record);
        all->last_number = numbers[i];
    }
    arena_free(&arena);
    return ok;
}

/* Takes the lock, also on failure. */
static bool enter(struct discrepancies *all, struct error *error)
{
    pthread_mutex_lock(&all->lock);
    error->code = 0;
    return all->loaded || (all->loaded = load_index(all, error));
}

static void leave(struct discrepancies *all, bool ok, struct error *error)
{
    pthread_mutex_unlock(&all->lock);
    if (!ok && error->code == 0)
        error->code = DISCREPANCY_FAILED;
}

static json_t *find(struct discrepancies *all, const char *agency, const char *id,
                    struct error *error)
{
    uint64_t name = name_of(agency, id);
    for (size_t i = 0; i < all->count; i++) {
        if (all->entries[i].name != name)
            continue;
        json_t *record = ecrf_json_load(path_of(all, all->entries[i].number).text, error);
        const json_t *report = json_object_get(record, "report");
        if (!record || (str_equal(str_from(agency_of(report)), str_from(agency)) &&
                        str_equal(str_from(id_of(report)), str_from(id))))
            return record;
        json_decref(record);
    }
    error_set_code(error, DISCREPANCY_UNKNOWN, "that agency has no report with that id here");
    return NULL;
}

static bool make_room(struct discrepancies *all, uint64_t wanted, uint64_t limit,
                      struct error *error)
{
    uint64_t used = wanted, open = wanted;
    for (size_t i = 0; i < all->count; i++) {
        used += all->entries[i].bytes;
        open += all->entries[i].resolved ? 0 : all->entries[i].bytes;
    }
    if (open > limit) {
        log_at(LOG_WARNING, "a discrepancy report is refused: open ones fill discrepancy-size");
        return error_set(error, "there is no room for more open reports; send it again later");
    }
    size_t kept = 0;
    for (size_t i = 0; i < all->count; i++) {
        struct discrepancy_entry entry = all->entries[i];
        if (used > limit && entry.resolved && unlink(path_of(all, entry.number).text) == 0)
            used -= entry.bytes;
        else
            all->entries[kept++] = entry;
    }
    all->count = kept;
    return true;
}

static bool add(struct discrepancies *all, json_t *report, const char *client, int64_t now,
                uint64_t limit, struct error *error)
{
    uint64_t number = all->last_number + 1;
    json_t *record = json_pack("{sIsosssO}", "number", (json_int_t)number, "received",
                               ecrf_json_time(now), "client", client, "report", report);
    bool ok =
        (record || error_set(error, "out of memory")) &&
        file_make_directory(all->directory, error) && reserve_entry(all, error) &&
        make_room(all, in_blocks(json_dumpb(record, NULL, 0, JSON_COMPACT) + 1), limit, error) &&
        ecrf_json_save(path_of(all, number).text, record, error);
    if (ok) {
        all->entries[all->count++] = entry_of(all, number, record);
        all->last_number = number;
    }
    json_decref(record);
    return ok;
}

bool discrepancies_add(struct discrepancies *all, json_t *report, const char *client, int64_t now,
                       uint64_t limit, bool *is_new, struct error *error)
{
    json_t *held = enter(all, error) ? find(all, agency_of(report), id_of(report), error) : NULL;
    bool ok = false;
    *is_new = !held && error->code == DISCREPANCY_UNKNOWN;
    error->code = 0;
    if (*is_new)
        ok = add(all, report, client, now, limit, error);
    else if (held)
        ok = json_equal(json_object_get(held, "report"), report) ||
             error_set(error, "that agency has another report with that id here");
    json_decref(held);
    leave(all, ok, error);
    return ok;
}

static struct discrepancy_entry *entry_numbered(struct discrepancies *all, uint64_t number,
                                                struct error *error)
{
    for (size_t i = 0; i < all->count; i++) {
        if (all->entries[i].number == number)
            return &all->entries[i];
    }
    error_set_code(error, DISCREPANCY_UNKNOWN, "there is no report %" PRIu64, number);
    return NULL;
}

json_t *discrepancies_get(struct discrepancies *all, uint64_t number, struct error *error)
{
    json_t *record = enter(all, error) && entry_numbered(all, number, error)
                         ? ecrf_json_load(path_of(all, number).text, error)
                         : NULL;
    leave(all, record != NULL, error);
    return record;
}

json_t *discrepancies_find(struct discrepancies *all, const char *agency, const char *id,
                           struct error *error)
{
    json_t *record = enter(all, error) ? find(all, agency, id, error) : NULL;
    leave(all, record != NULL, error);
    return record;
}

bool discrepancies_resolve(struct discrepancies *all, uint64_t number, json_t *resolution,
                           struct error *error)
{
    struct file_path path = path_of(all, number);
    struct discrepancy_entry *entry = enter(all, error) ? entry_numbered(all, number, error) : NULL;
    json_t *record = entry ? ecrf_json_load(path.text, error) : NULL;
    bool ok = record &&
              (json_object_set(record, "resolution", resolution) == 0 ||
               error_set(error, "out of memory")) &&
              ecrf_json_save(path.text, record, error);
    if (ok)
        *entry = entry_of(all, number, record);
    json_decref(record);
    leave(all, ok, error);
    return ok;
}

bool discrepancies_list(struct discrepancies *all, struct arena *arena,
                        struct discrepancy_entry **entries, size_t *count, struct error *error)
{
    bool ok = enter(all, error);
    *entries = NULL;
    *count = 0;
    for (size_t i = 0; ok && i < all->count; i++) {
        struct discrepancy_entry *slot = ARENA_PUSH(arena, *entries, *count);
        if (slot)
            *slot = all->entries[i];
        else
            ok = error_set(error, "out of memory");
    }
    leave(all, ok, error);
    return ok;
}
