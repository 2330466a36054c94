/* The course of an import: read, lock, compare, stage the addresses, commit, sweep. */
#include "import.h"

#include "cmd/lostimport/effect/effect.h"
#include "cmd/lostimport/effect/sorted_addresses.h"
#include "cmd/lostimport/load/catalog.h"
#include "cmd/lostimport/load/load.h"
#include "namesake.h"
#include "overlap_limit.h"
#include "plan.h"
#include "record_run.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <lostd/config.h>
#include <lostd/store_journal.h>
#include <lostd/sync.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

/* Returns a descriptor that holds the lock, or -1 after reporting why not. */
static int lock_out_importers(struct job *job)
{
    const char *path = arena_printf(&job->arena, "%s/import.lock", job->data_dir);
    int fd = path ? open(path, O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0644) : -1;
    struct stat directory, file;
    bool ok = fd >= 0 && stat(job->data_dir, &directory) == 0 && fstat(fd, &file) == 0;
    if (ok && geteuid() == 0 && file.st_uid != directory.st_uid && file.st_nlink == 1)
        ok = fchown(fd, directory.st_uid, directory.st_gid) == 0;
    if (ok && flock(fd, LOCK_EX | LOCK_NB) != 0) {
        problems_notice(&job->problems, "waiting for another lostimport to finish");
        problems_flush(&job->problems);
        ok = flock(fd, LOCK_EX) == 0;
    }
    if (ok)
        return fd;
    problems_error(&job->problems, "%s/import.lock: %s", job->data_dir, strerror(errno));
    if (fd >= 0)
        close(fd);
    return -1;
}

static bool is_named(const struct record *record)
{
    return !text_starts_with(record->mapping.source_id, DERIVED_ID);
}

static struct address_changes count_changes(const struct dataset *dataset)
{
    struct address_changes changes = {0};
    for (size_t i = 0; i < dataset->count; i++) {
        const struct record *record = dataset->records[i];
        changes.added += record->change == '+';
        changes.changed += record->change == '~';
        changes.removed += record->change == '-';
        changes.unchanged += record->change == 0;
        changes.removed_named += record->change == '-' && is_named(record);
    }
    return changes;
}

/* The changes as a caller sees them now: a record that is put out of effect is as good as gone. */
static struct address_changes count_changes_in_effect(const struct dataset *dataset, int64_t now)
{
    struct address_changes changes = {0};
    for (size_t i = 0; i < dataset->count; i++) {
        const struct record *record = dataset->records[i];
        bool was = record->was_in_effect;
        bool is = record->change != '-' &&
                  is_in_effect(record->mapping.effective, record->mapping.expires, now);
        changes.added += !was && is;
        changes.unchanged += was && is;
        changes.removed += was && !is;
        changes.removed_named += was && !is && is_named(record);
    }
    return changes;
}

static bool any(const struct address_changes *changes)
{
    return changes->added + changes->changed + changes->removed > 0;
}

static bool is_drastic(const struct address_changes *changes)
{
    uint64_t kept = changes->changed + changes->unchanged;
    return plan_is_drastic(kept + changes->removed, kept + changes->added, changes->removed,
                           changes->removed_named);
}

static void guard(struct job *job, const struct dataset *dataset, const char *what,
                  const struct address_changes *stored, const struct address_changes *in_effect)
{
    const struct address_changes *changes = is_drastic(stored) ? stored : in_effect;
    if (!options_mean_loss(job->options) && is_drastic(changes))
        problems_add(
            &job->problems, job->options->dry_run ? SEVERITY_WARNING : SEVERITY_ERROR, "error",
            "would remove %" PRIu64 " of the %" PRIu64 " %s of the dataset %s%s; if that "
            "is meant, use --force",
            changes->removed, changes->changed + changes->unchanged + changes->removed, what,
            dataset->name, changes == stored ? "" : " from service, going by Effective and Expire");
}

static void print_record(const struct dataset *dataset, const struct record *record)
{
    const struct lost_mapping *mapping = &record->mapping;
    if (record->change == '-')
        print_line(stdout, "- %s %s %s", dataset->name, mapping->source_id, record->origin.label);
    else if (record->differences)
        print_line(stdout, "~ %s %s %s %s (%s)", dataset->name, mapping->source_id,
                   mapping->service, mapping_target(mapping), record->differences);
    else if (record->change)
        print_line(stdout, "%c %s %s %s %s", record->change, dataset->name, mapping->source_id,
                   mapping->service, mapping_target(mapping));
}

struct watch {
    struct problems *problems;
    const struct dataset *dataset;
    const char *doing;
    uint64_t total;
    bool listing;
    int64_t now;
    struct address_changes dormant; /* the added and changed addresses that are not in effect */
};

static void print_address(const struct dataset *dataset, char sign, const struct address *address)
{
    struct arena arena = {0};
    print_line(stdout, "%c %s %s %s", sign, dataset->name, *address->id ? address->id : "-",
               address_text(&arena, address));
    arena_free(&arena);
}

static void note_address(void *context, char sign, const struct address *address)
{
    struct watch *watch = context;
    if (watch->listing)
        print_address(watch->dataset, sign, address);
    if (sign == '-' || is_in_effect(address->effective, address->expires, watch->now))
        return;
    watch->dormant.added += sign == '+';
    watch->dormant.changed += sign == '~';
    watch->dormant.removed_named += sign == '~' && *address->id;
}

static void show_progress(void *context, uint64_t done)
{
    const struct watch *watch = context;
    problems_progress(watch->problems, watch->doing, done, watch->total);
}

static void compare(struct job *job, const struct catalog *catalog, struct dataset *dataset)
{
    bool listing = job->options->dry_run && !job->options->quiet;
    struct watch watch = {&job->problems, dataset, "comparing addresses", .listing = listing,
                          .now = job->now};
    struct address_observer observer = {listing || dataset->dormant_addresses ? note_address : NULL,
                                        listing ? NULL : show_progress, &watch};
    struct address_changes records = count_changes(dataset), *addresses = &dataset->address_changes;
    struct error error;
    job->problems.subject = (struct subject){.file = dataset->path};
    if (listing)
        problems_flush(&job->problems);
    for (size_t i = 0; listing && i < dataset->count; i++)
        print_record(dataset, dataset->records[i]);
    if (!address_batch_compare(dataset->addresses, catalog->reader, dataset->name, &observer,
                               addresses, &error))
        problems_error(&job->problems, "%s", error.message);
    if (addresses->repeated > 0)
        problems_notice(&job->problems,
                        "%" PRIu64 " address%s repeated in every detail, and kept once",
                        addresses->repeated, addresses->repeated == 1 ? " is" : "es are");
    namesake_guard(job, catalog, dataset);
    struct address_changes in_effect = count_changes_in_effect(dataset, job->now);
    guard(job, dataset, "records", &records, &in_effect);
    in_effect = *addresses;
    in_effect.added -= watch.dormant.added;
    in_effect.changed -= watch.dormant.changed;
    in_effect.removed += watch.dormant.changed;
    in_effect.removed_named += watch.dormant.removed_named;
    guard(job, dataset, "addresses", addresses, &in_effect);
    dataset->changed =
        any(&records) || any(addresses) || !dataset->path || !catalog_has(catalog, dataset->name);
}

static bool write_dataset(struct job *job, struct store_writer *writer, struct dataset *dataset,
                          struct error *error)
{
    struct store_origin origin = {.dataset = dataset->name};
    for (size_t i = 0; i < dataset->count; i++) {
        const struct record *record = dataset->records[i];
        problems_progress(&job->problems, "writing records", i + 1, dataset->count);
        if (record->change && !store_put(writer, &record->mapping, &origin, error))
            return error_prefix(error, "%s: record %s", dataset->name, record->mapping.source_id);
    }
    if (any(&dataset->address_changes) &&
        !address_batch_publish(dataset->addresses, writer, dataset->name, error))
        return false;
    return !dataset->changed || catalog_note(writer, dataset, job->now, error);
}

static bool write_all(struct job *job, struct store *store, struct error *error)
{
    if (!address_sweep(store, error))
        return false;
    bool changed = false;
    for (size_t i = 0; i < job->dataset_count; i++) {
        struct dataset *dataset = job->datasets[i];
        const struct address_changes *changes = &dataset->address_changes;
        struct watch watch = {&job->problems, dataset, "writing addresses",
                              changes->added + changes->changed + changes->unchanged};
        struct address_observer observer = {NULL, show_progress, &watch};
        changed |= dataset->changed;
        if (any(changes) && !address_batch_stage(dataset->addresses, store, &observer, error))
            return false;
    }
    if (!changed)
        return true;
    store_set_user(store, user_name());
    struct store_writer *writer = store_write_begin(store, clock_wall(), error);
    if (writer)
        record_run_cause(job, writer);
    for (size_t i = 0; writer && i < job->dataset_count; i++) {
        if (!write_dataset(job, writer, job->datasets[i], error)) {
            store_write_abort(writer);
            return false;
        }
    }
    return writer && store_write_commit(writer, error);
}

static void apply(struct job *job, struct catalog *catalog)
{
    struct error error;
    if (!catalog->store)
        catalog->store = store_open(job->data_dir, job->name, &error);
    bool ok = catalog->store && write_all(job, catalog->store, &error);
    if (!ok)
        problems_error(&job->problems, "%s", error.message);
    if (catalog->store && !address_sweep(catalog->store, &error) && ok)
        problems_warning(&job->problems, "the next import will free the old addresses' space: %s",
                         error.message);
}

static void print_changes(const struct job *job, const struct dataset *dataset, const char *what,
                          const struct address_changes *changes)
{
    print_line(stdout,
               "%s: %s%" PRIu64 " added, %" PRIu64 " changed, %" PRIu64 " removed, %" PRIu64
               " unchanged%s",
               dataset->name, what, changes->added, changes->changed, changes->removed,
               changes->unchanged, job->options->dry_run ? " (dry run)" : "");
}

static void summarise(struct job *job)
{
    for (size_t i = 0; !job->options->quiet && i < job->dataset_count; i++) {
        const struct dataset *dataset = job->datasets[i];
        struct address_changes records = count_changes(dataset);
        bool addresses = any(&dataset->address_changes) || dataset->address_changes.unchanged > 0;
        if (dataset->count > 0 || !addresses)
            print_changes(job, dataset, "", &records);
        if (addresses)
            print_changes(job, dataset, "addresses: ", &dataset->address_changes);
    }
}

/* Removing a dataset is importing nothing in its place. */
static void empty_datasets(struct job *job, const struct catalog *catalog)
{
    for (size_t i = 0; i < job->options->argument_count; i++) {
        const char *name = job->options->arguments[i];
        struct dataset *dataset =
            catalog_require(catalog, job, name) && !job_find_dataset(job, name)
                ? job_add_dataset(job, name, NULL)
                : NULL;
        if (dataset)
            dataset_finish(job, dataset);
    }
}

/* Whatever its replicas do not get would make a server answer differently from them. */
static void keep_replicas_alike(struct job *job, const struct catalog *catalog)
{
    const struct sync_settings *settings = &job->config->sync;
    struct problems *problems = &job->problems;
    struct error error;
    if (job->options->action == ACTION_REMOVE || settings->signer_count == 0)
        return;
    const char *primary = catalog->reader ? sync_primary(catalog->reader, job->name) : NULL;
    problems->subject = (struct subject){0};
    if (primary)
        problems_error(problems,
                       "this server is a replica of %s: import there, or make this one the primary "
                       "with `lostctl promote`",
                       primary);
    struct sync_policy *policy = sync_init(&error) ? sync_policy_load_own(settings, &error) : NULL;
    if (!policy)
        problems_error(problems, "%s", error.message);
    for (size_t i = 0; policy && i < job->dataset_count; i++) {
        for (size_t k = 0; k < job->datasets[i]->count; k++) {
            const struct record *record = job->datasets[i]->records[k];
            problems->subject = record->origin;
            if (!sync_own_allows(policy, &record->mapping, &error))
                problems_error(problems, "the replicas would refuse it, by the signer for %s: %s",
                               job->name, error.message);
        }
    }
    sync_policy_free(policy);
}

static void plan(struct job *job, struct catalog *catalog, struct effect *effect)
{
    if (job->options->action == ACTION_REMOVE)
        empty_datasets(job, catalog);
    if (job->options->action == ACTION_REVERT)
        load_past(job, catalog->reader);
    size_t errors = job->problems.errors;
    keep_replicas_alike(job, catalog);
    for (size_t i = 0; i < job->dataset_count; i++)
        overlap_limit_guard(job, job->datasets[i]);
    if (job->problems.errors == errors)
        plan_records(job, catalog->reader);
    /* What a faulty file seems to remove says nothing. */
    bool sound = job->problems.errors == 0;
    for (size_t i = 0; sound && i < job->dataset_count; i++)
        compare(job, catalog, job->datasets[i]);
    if (sound)
        effect_measure(effect, job, catalog);
    catalog_end_read(catalog, job);
}

void import_run(struct job *job, struct output *output)
{
    const struct options *options = job->options;
    struct problems *problems = &job->problems;
    struct catalog catalog = {0};
    struct effect effect = {0};
    if (output->path)
        problems_begin_list(problems, output->stream, options->format == FORMAT_GEOJSON);
    if (options->action == ACTION_IMPORT)
        load_files(job);
    int lock = options->dry_run || problems->errors > 0 ? -1 : lock_out_importers(job);
    job->now = clock_wall();
    if (catalog_open(&catalog, job))
        plan(job, &catalog, &effect);
    /* First, so that a list which cannot be written leaves the store unchanged. */
    problems_end_list(problems);
    if (output->path)
        output_close(job, output, true);
    if (problems->errors == 0 && !options->dry_run)
        apply(job, &catalog);
    if (!options->dry_run)
        record_run_outcome(job);
    problems_flush(problems);
    if (problems->errors == 0)
        summarise(job);
    (void)fflush(stdout);
    if (!options->quiet)
        effect_print(&effect, problems->errors == 0 && !options->dry_run);
    if (problems->errors > 0)
        print_line(stderr, "lostimport: %zu error%s; the store is unchanged", problems->errors,
                   plural(problems->errors));
    effect_free(&effect);
    catalog_close(&catalog);
    if (lock >= 0)
        close(lock);
}
