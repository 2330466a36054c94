/* The cause of an import's entry in the journal, and the time of each dataset's last check. */
#include "record_run.h"

#include <lostd/store_checks.h>
#include <lostd/store_journal.h>

#include <inttypes.h>
#include <stdlib.h>

static void add(struct buf *list, const char *item)
{
    if (item)
        buf_printf(list, "%s%s", list->len > 0 ? STORE_CAUSE_SEPARATOR : "", item);
}

void record_run_cause(struct job *job, struct store_writer *writer)
{
    struct buf names = {0}, files = {0}, hashes = {0};
    struct arena *arena = &job->arena;
    enum action action = job->options->action;
    for (size_t i = 0; i < job->dataset_count; i++) {
        const struct dataset *dataset = job->datasets[i];
        if (!dataset->changed)
            continue;
        char *path = dataset->path ? realpath(dataset->path, NULL) : NULL;
        add(&names, dataset->name);
        add(&files, path ? path : dataset->path ? dataset->path : "(none)");
        add(&hashes, dataset->hashes);
        free(path);
    }
    store_write_cause(
        writer, &(struct store_cause){
                    .dataset = buf_move(&names, arena).data,
                    .file = buf_move(&files, arena).data,
                    .hash = buf_move(&hashes, arena).data,
                    .action = action == ACTION_REVERT
                                  ? arena_printf(arena, "reverted to %" PRIu64, job->reverted_to)
                              : action == ACTION_REMOVE ? "removed"
                                                        : "imported"});
}

static void note(struct job *job, const char *dataset, bool has_failed, bool is_feed)
{
    struct error error;
    if (!dataset_check_note(job->data_dir,
                            (struct dataset_check){dataset, job->now, has_failed, is_feed},
                            &error) &&
        !has_failed)
        problems_warning(&job->problems, "the time of this import cannot be noted: %s",
                         error.message);
}

void record_run_outcome(struct job *job)
{
    bool has_failed = job->problems.errors > 0;
    for (size_t i = 0; !has_failed && i < job->dataset_count; i++) {
        if (job->options->action == ACTION_REMOVE)
            dataset_check_forget(job->data_dir, job->datasets[i]->name);
        else if (job->options->action == ACTION_IMPORT)
            note(job, job->datasets[i]->name, false, false);
    }
    for (size_t i = 0; i < job->feed_count; i++)
        note(job, job->feeds[i], has_failed, true);
}
