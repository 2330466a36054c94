/* Keeps identities stable from one import to the next, and lastUpdated moving forward. */
#include "plan.h"

enum { SECOND = 1000, LEAD_MAX = 60 * SECOND, MANY_NAMED = 10 };

struct planner {
    struct job *job;
    struct store_reader *reader;
    struct pair_map claimed; /* by sourceId */
    struct dataset *dataset;
    struct arena scratch;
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

/* A sourceId is the NGUID, followed by what it takes to make it unique. */
enum { WITH_SERVICE = 1, WITH_DATASET = 2, FORMS = 4 };

static const char *id_form(struct planner *planner, const struct record *record, int form)
{
    const char *id = arena_printf(
        &planner->scratch, "%s%s%s%s%s", record->mapping.source_id, form & WITH_SERVICE ? "/" : "",
        form & WITH_SERVICE ? record->mapping.service : "", form & WITH_DATASET ? "/" : "",
        form & WITH_DATASET ? planner->dataset->name : "");
    planner->job->arena.failed |= !id;
    return id ? id : "";
}

static void claim(struct planner *planner, struct record *record, const char *id)
{
    struct arena *arena = &planner->job->arena;
    if (strcmp(id, record->mapping.source_id) != 0)
        record->mapping.source_id = arena_str(arena, str_from(id)).data;
    record->placed = true;
    arena->failed |= !pair_map_put(&planner->claimed, record->mapping.source_id, "", record);
}

/* A promotion could not tell its dataset, so any import may claim it. */
static bool is_promoted(const struct store_record *stored)
{
    return strcmp(stored->dataset, STORE_PROMOTED_DATASET) == 0;
}

static void reclaim_id(struct planner *planner, struct record *record)
{
    for (int form = 0; form < FORMS && !record->placed; form++) {
        const char *id = id_form(planner, record, form);
        struct store_record stored;
        if (find(planner, id, &stored) && stored.kind != STORE_TOMBSTONE &&
            (strcmp(stored.dataset, planner->dataset->name) == 0 || is_promoted(&stored)) &&
            strcmp(stored.service, record->mapping.service) == 0 &&
            !pair_map_get(&planner->claimed, id, ""))
            claim(planner, record, id);
    }
}

/* A record of this run, or a stored one that this run does not replace. */
struct holder {
    const char *service;
    const struct geo_region *region;
    const struct record *rival;
    const char *dataset;
};

static bool find_holder(const struct planner *planner, const char *id, struct holder *holder)
{
    const struct record *rival = pair_map_get(&planner->claimed, id, "");
    struct store_record stored;
    if (rival)
        *holder = (struct holder){rival->mapping.service, rival->mapping.boundary.region, rival};
    else if (find(planner, id, &stored) && stored.kind != STORE_TOMBSTONE &&
             !is_promoted(&stored) && !job_find_dataset(planner->job, stored.dataset))
        *holder = (struct holder){stored.service, stored.region, NULL, stored.dataset};
    else
        return false;
    return true;
}

static bool lie_apart(const struct geo_region *first, const struct geo_region *second)
{
    if (!first || !second)
        return false;
    struct geo_box a = geo_region_box(first), b = geo_region_box(second);
    return a.east < b.west || b.east < a.west || a.north < b.south || b.north < a.south;
}

static void problems_taken(struct planner *planner, const struct holder *holder)
{
    struct problems *problems = &planner->job->problems;
    if (holder->rival) {
        struct buf origin = {0};
        subject_write(&origin, &holder->rival->origin);
        problems_error(
            problems,
            "duplicate identifier: %s has the same NGUID; make them differ, as with --set "
            "'NGUID=north-{NGUID}'",
            buf_str(&origin).data);
        buf_free(&origin);
    } else if (holder->dataset && *holder->dataset) {
        problems_error(
            problems,
            "its NGUID belongs to the dataset %s: replace that with --dataset %s, remove "
            "it with --remove, or make the identifiers differ with --set 'NGUID=...'",
            holder->dataset, holder->dataset);
    } else {
        problems_error(
            problems,
            "its NGUID belongs to a record of LoST Sync: make this replica the primary with "
            "`lostctl promote`, or make it differ with --set 'NGUID=...'");
    }
}

/* The same NGUID and service in the same place is one record in two files; far away, chance. */
static void choose_id(struct planner *planner, struct record *record)
{
    struct holder holder = {0};
    const char *vacant[FORMS] = {0};
    bool namesake = false;
    if (record->placed)
        return;
    for (int form = 0; form < FORMS; form++) {
        const char *id = id_form(planner, record, form);
        if (!find_holder(planner, id, &holder)) {
            vacant[form] = id;
        } else if (strcmp(holder.service, record->mapping.service) == 0) {
            if (!lie_apart(holder.region, record->mapping.boundary.region)) {
                problems_taken(planner, &holder);
                return;
            }
            namesake = true;
        }
    }
    int form = namesake ? WITH_DATASET : 0;
    while (form < FORMS && !vacant[form])
        form++;
    if (form == FORMS) {
        problems_taken(planner, &holder);
        return;
    }
    if (namesake)
        problems_warning(&planner->job->problems,
                         "another dataset uses this NGUID elsewhere, so its sourceId is %s",
                         vacant[form]);
    claim(planner, record, vacant[form]);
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

static const char *list_differences(struct planner *planner, const struct record *record,
                                    const struct store_record *stored)
{
    struct buf list = {0};
    struct lost_mapping old;
    if (store_record_mapping(&planner->scratch, stored, &old))
        mappings_write_differences(&list, &old, &record->mapping);
    if (strcmp(stored->dataset, planner->dataset->name) != 0)
        buf_puts(&list, list.len ? ", dataset" : "dataset");
    if (list.len == 0)
        buf_puts(&list, "DateUpdate");
    return buf_move(&list, &planner->job->arena).data;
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
    record->was_in_effect = live && is_in_effect(stored.effective, stored.expires, job->now);
    if (live && (stated <= previous || stated > job->now) && is_stored(planner, record, &stored))
        return;
    if (stated > job->now && !planner->told_future) {
        problems_notice(&job->problems, "DateUpdate lies in the future; the present time is used");
        planner->told_future = true;
    }
    if (live && job->options->dry_run)
        record->differences = list_differences(planner, record, &stored);
    record->change = live ? '~' : '+';
    record->mapping.last_updated = plan_time(stated, previous, job->now);
}

static bool delete_if_unclaimed(void *context, const struct store_record *stored)
{
    struct planner *planner = context;
    struct job *job = planner->job;
    if (stored->kind == STORE_TOMBSTONE || (strcmp(stored->source, job->name) == 0 &&
                                            pair_map_get(&planner->claimed, stored->source_id, "")))
        return true;
    struct record *record = arena_alloc(&job->arena, sizeof(*record));
    struct dataset *dataset = planner->dataset;
    struct record **slot =
        record ? ARENA_PUSH(&job->arena, dataset->records, dataset->count) : NULL;
    if (!slot)
        return false;
    *slot = record;
    record->change = '-';
    record->was_in_effect = is_in_effect(stored->effective, stored->expires, job->now);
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

static bool warn_if_unclaimed(void *context, const struct store_record *stored)
{
    struct planner *planner = context;
    bool claimed = pair_map_get(&planner->claimed, stored->source_id, "") != NULL;
    if (!claimed)
        problems_warning(&planner->job->problems,
                         "records from a promotion, such as %s, are in no file so far; once all "
                         "files are imported, drop them with --remove " STORE_PROMOTED_DATASET,
                         stored->source_id);
    return claimed;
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
                job->problems.subject = planner.dataset->records[k]->origin;
                steps[step](&planner, planner.dataset->records[k]);
                arena_reset(&planner.scratch);
            }
        }
    }
    for (size_t i = 0; reader && i < job->dataset_count; i++) {
        planner.dataset = job->datasets[i];
        store_each_in_dataset(reader, planner.dataset->name, delete_if_unclaimed, &planner);
    }
    job->problems.subject = (struct subject){0};
    if (reader && !job_find_dataset(job, STORE_PROMOTED_DATASET))
        store_each_in_dataset(reader, STORE_PROMOTED_DATASET, warn_if_unclaimed, &planner);
    pair_map_free(&planner.claimed);
    arena_free(&planner.scratch);
}
