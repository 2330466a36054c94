/* --revert: reading a dataset as it was, from the history. */
#include "load.h"

#include <lostd/store_journal.h>

#include <inttypes.h>

struct past {
    struct job *job;
    struct dataset *dataset;
    uint64_t count;
};

static bool take_record(void *context, const struct store_record *record)
{
    struct past *past = context;
    struct job *job = past->job;
    struct lost_mapping mapping;
    if (strcmp(record->dataset, past->dataset->name) != 0)
        return true;
    /* The mapping would point into the snapshot, which ends before it is written. */
    struct store_record copy = *record;
    if (!store_record_copy(&job->arena, &copy) ||
        !store_record_mapping(&job->arena, &copy, &mapping))
        return problems_error(&job->problems, "cannot read the record %s", record->source_id);
    mapping.last_updated = 0;
    mapping.last_updated_text = NULL;
    job->problems.subject.label = mapping.source_id;
    dataset_add(job, past->dataset, &mapping);
    past->count++;
    return true;
}

static void take_address(void *context, const struct address *address)
{
    struct past *past = context;
    dataset_add_address(past->job, past->dataset, address);
    past->count++;
}

/* The last import of the dataset up to entry `end`. A diversion changes its records too, and has no
 * file. */
static bool find_import(struct store_reader *reader, const char *name, uint64_t end,
                        struct store_entry *found)
{
    struct store_entry entry = {0};
    *found = entry;
    while (store_next_entry(reader, entry.number, &entry) && entry.number <= end)
        if (*entry.cause.file && store_entry_names(&entry, name))
            *found = entry;
    return found->number > 0;
}

void load_past(struct job *job, struct store_reader *reader)
{
    const char *name = job->options->arguments[0];
    struct store_entry last, model;
    uint64_t first = 0, number = job->options->to;
    int64_t time;
    if (reader)
        store_history_start(reader, &first, &time);
    if (!reader || !find_import(reader, name, UINT64_MAX, &last)) {
        problems_error(&job->problems,
                       "the history has no import of a dataset %s; lostctl history lists them",
                       name);
        return;
    }
    job->reverted_to = number = number == NO_LIMIT ? last.number - 1 : number;
    if (number < first || number > store_last_entry(reader)) {
        problems_error(&job->problems, "the history reaches from entry %" PRIu64 " to %" PRIu64,
                       first, store_last_entry(reader));
        return;
    }
    bool is_known =
        find_import(reader, name, number, &model) && strcmp(model.cause.dataset, name) == 0;
    struct past past = {
        job, job_add_dataset(
                 job, name, arena_strdup(&job->arena, is_known ? model.cause.file : "(reverted)"))};
    if (!past.dataset)
        return;
    past.dataset->hashes = is_known ? arena_strdup(&job->arena, model.cause.hash) : NULL;
    job->problems.subject = (struct subject){.file = name};
    store_each_at(reader, number, take_record, &past);
    address_each_at(reader, number, name, take_address, &past);
    job->problems.subject.label = NULL;
    if (past.count == 0)
        problems_error(&job->problems,
                       "has no earlier version after entry %" PRIu64 "; --remove takes it away",
                       number);
    dataset_finish(job, past.dataset);
}
