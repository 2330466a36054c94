/* Keeps identities stable from one import to the next, and lastUpdated moving forward. */
#include "plan.h"

enum { SECOND = 1000, LEAD_MAX = 60 * SECOND, MANY_NAMED = 10 };

struct planner {
    struct job *job;
    struct store_reader *reader;
    struct names claimed; /* by sourceId */
    struct dataset *dataset;
    bool told_future;
};

int64_t plan_time(int64_t stated, int64_t previous, int64_t now)
{
    if (stated > previous && stated <= now)
        return stated;
    /* Whole seconds where possible, for peers that keep no fraction. */
    int64_t second = now - now % SECOND;
    if (previous + SECOND <= second)
        return second;
    return previous + SECOND <= now + LEAD_MAX ? previous + SECOND : previous + 1;
}

bool plan_is_drastic(uint64_t before, uint64_t after, uint64_t removed, uint64_t removed_named)
{
    return 2 * removed > before && (2 * after < before || removed_named >= MANY_NAMED);
}

static bool find(const struct planner *planner, const char *id, struct store_record *stored)
{
    return planner->reader && store_find(planner->reader, planner->job->name, id, stored);
}

/* Whether a stored record is out of this run's reach. */
static bool is_foreign(const struct planner *planner, const struct store_record *stored)
{
    return stored->kind != STORE_TOMBSTONE && !job_find_dataset(planner->job, stored->dataset);
}

static bool has_service(const struct store_record *stored, const struct record *record)
{
    return stored->service && strcmp(stored->service, record->mapping.service) == 0;
}

static void claim(struct planner *planner, struct record *record, const char *id)
{
    record->mapping.source_id = id;
    record->placed = true;
    planner->job->arena.failed |= !names_put(&planner->claimed, id, "", record);
}

static const char *with_service(const struct planner *planner, const struct record *record)
{
    const char *id = arena_printf(&planner->job->arena, "%s/%s", record->mapping.source_id,
                                  record->mapping.service);
    return id ? id : "";
}

static void reclaim_id(struct planner *planner, struct record *record)
{
    const char *ids[] = {record->mapping.source_id, with_service(planner, record)};
    for (size_t i = 0; i < ARRAY_LEN(ids) && !record->placed; i++) {
        struct store_record stored;
        if (find(planner, ids[i], &stored) && stored.kind != STORE_TOMBSTONE &&
            !is_foreign(planner, &stored) && has_service(&stored, record) &&
            !names_get(&planner->claimed, ids[i], ""))
            claim(planner, record, ids[i]);
    }
}

static void report_taken(struct planner *planner, const struct record *rival,
                         const struct store_record *stored)
{
    struct report *report = &planner->job->report;
    if (rival) {
        struct buf origin = {0};
        subject_write(&origin, &rival->origin);
        report_error(report,
                     "duplicate identifier: %s has the same NGUID; make them differ, as with "
                     "--set 'NGUID=north-{NGUID}'",
                     buf_str(&origin).data);
        buf_free(&origin);
    } else if (*stored->dataset) {
        report_error(report,
                     "its NGUID belongs to the dataset %s: replace that with --dataset %s, remove "
                     "it with --remove, or make the identifiers differ with --set 'NGUID=...'",
                     stored->dataset, stored->dataset);
    } else {
        report_error(report, "its NGUID belongs to a record of LoST Sync: make it differ with "
                             "--set 'NGUID=...'");
    }
}

static void choose_id(struct planner *planner, struct record *record)
{
    if (record->placed)
        return;
    const char *ids[] = {record->mapping.source_id, with_service(planner, record)};
    const char *choice = NULL;
    for (size_t i = 0; i < ARRAY_LEN(ids); i++) {
        struct store_record stored;
        const struct record *rival = names_get(&planner->claimed, ids[i], "");
        if (!rival && !(find(planner, ids[i], &stored) && is_foreign(planner, &stored))) {
            choice = choice ? choice : ids[i];
        } else if (i > 0   ? !choice || rival || has_service(&stored, record)
                   : rival ? strcmp(rival->mapping.service, record->mapping.service) == 0
                           : has_service(&stored, record)) {
            report_taken(planner, rival, &stored);
            return;
        }
    }
    claim(planner, record, choice);
}

static bool is_stored(struct planner *planner, const struct record *record,
                      const struct store_record *stored)
{
    struct arena arena = {0};
    struct lost_mapping old;
    bool same = strcmp(stored->dataset, planner->dataset->name) == 0 &&
                store_record_mapping(&arena, stored, &old) &&
                mappings_agree(&old, &record->mapping);
    arena_free(&arena);
    return same;
}

static void settle_change(struct planner *planner, struct record *record)
{
    struct job *job = planner->job;
    int64_t stated = record->mapping.last_updated;
    struct store_record stored;
    if (!record->placed)
        return;
    bool known = find(planner, record->mapping.source_id, &stored);
    bool live = known && stored.kind != STORE_TOMBSTONE;
    int64_t previous = known ? stored.last_updated : 0;
    if (live && (stated <= previous || stated > job->now) && is_stored(planner, record, &stored))
        return;
    if (stated > job->now && !planner->told_future) {
        report_notice(&job->report, "DateUpdate lies in the future; the present time is used");
        planner->told_future = true;
    }
    record->change = live ? '~' : '+';
    record->mapping.last_updated = plan_time(stated, previous, job->now);
}

static bool delete_if_unclaimed(void *context, const struct store_record *stored)
{
    struct planner *planner = context;
    struct job *job = planner->job;
    if (stored->kind == STORE_TOMBSTONE || (strcmp(stored->source, job->name) == 0 &&
                                            names_get(&planner->claimed, stored->source_id, "")))
        return true;
    struct record *record = arena_alloc(&job->arena, sizeof(*record));
    struct dataset *dataset = planner->dataset;
    struct record **slot =
        record ? ARENA_PUSH(&job->arena, dataset->records, dataset->count) : NULL;
    if (!slot)
        return false;
    *slot = record;
    record->change = '-';
    record->mapping = (struct lost_mapping){
        .source = arena_strdup(&job->arena, stored->source),
        .source_id = arena_strdup(&job->arena, stored->source_id),
        .last_updated = plan_time(0, stored->last_updated, job->now),
        .expires = LOST_NO_EXPIRATION,
        .deleted = true,
    };
    record->origin.label =
        arena_printf(&job->arena, "%s %.*s", stored->service,
                     stored->kind == STORE_COVERAGE ? (int)strlen(stored->server)
                                                    : (int)stored->fragments.uris.len,
                     stored->kind == STORE_COVERAGE ? stored->server : stored->fragments.uris.data);
    return true;
}

void plan_records(struct job *job, struct store_reader *reader)
{
    /* Records that are stored keep their identifiers before any newcomer may choose one. */
    static void (*const steps[])(struct planner *, struct record *) = {reclaim_id, choose_id,
                                                                       settle_change};
    struct planner planner = {job, reader};
    for (size_t step = 0; step < ARRAY_LEN(steps); step++) {
        for (size_t i = 0; i < job->dataset_count; i++) {
            planner.dataset = job->datasets[i];
            for (size_t k = 0; k < planner.dataset->count; k++) {
                job->report.subject = planner.dataset->records[k]->origin;
                steps[step](&planner, planner.dataset->records[k]);
            }
        }
    }
    for (size_t i = 0; reader && i < job->dataset_count; i++) {
        planner.dataset = job->datasets[i];
        store_each_in_dataset(reader, planner.dataset->name, delete_if_unclaimed, &planner);
    }
    job->report.subject = (struct subject){0};
    names_free(&planner.claimed);
}
