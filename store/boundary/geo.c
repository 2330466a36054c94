/*
 * Working out geodetic true boundaries at commit. A record's rivals are the better-ranked records
 * of its service. Its relatives are the services that may come before its own in a chain.
 */
#include "store/private.h"
#include <math.h>

enum { MANY_RIVALS = 16 };

/* The chains that a request for a service, and for its test form, goes through. */
struct lineage {
    const char *service;
    struct lost_chain chains[2];
};

struct update {
    struct store_writer *writer;
    struct store_reader *reader;
    struct arena *arena;
    struct lineage *lineages;
    size_t lineage_count;
};

static bool trace(struct arena *arena, const char *service, struct lineage *lineage)
{
    const char *colon = strrchr(service, ':');
    const char *label = colon ? colon + 1 : service;
    const char *test =
        text_starts_with(label, "test.")
            ? service
            : arena_printf(arena, "%.*stest.%s", (int)(label - service), service, label);
    *lineage = (struct lineage){.service = service};
    return test && lost_service_chain(arena, service, &lineage->chains[0]) &&
           lost_service_chain(arena, test, &lineage->chains[1]);
}

/* `chain->count` if it is not there. */
static size_t place_in(const struct lost_chain *chain, const char *service)
{
    size_t place = 0;
    while (place < chain->count && strcmp(chain->services[place], service) != 0)
        place++;
    return place;
}

static bool comes_before(const struct lost_chain *chain, const char *first, const char *second)
{
    size_t place = place_in(chain, second);
    return place < chain->count && place_in(chain, first) < place;
}

static bool precedes(const struct lineage *lineage, const char *service)
{
    return comes_before(&lineage->chains[0], lineage->service, service) ||
           comes_before(&lineage->chains[1], lineage->service, service);
}

struct neighbours {
    struct store_writer *writer;
    float least_area;
};

static bool outdate_neighbour(void *context, uint64_t id)
{
    struct neighbours *neighbours = context;
    struct store_writer *writer = neighbours->writer;
    struct store_record record;
    if (id < writer->first_new_id && record_load(&writer->reader, id, &record) &&
        record_head(&record)->area >= neighbours->least_area)
        writer_outdate(writer, id);
    return true;
}

static void outdate_neighbours(struct update *update)
{
    struct store_writer *writer = update->writer;
    struct lineage lineage = {0};
    for (size_t i = 0; i < writer->disturbance_count; i++) {
        const struct disturbance *change = &writer->disturbances[i];
        if (i == 0 || change->service != lineage.service) {
            arena_reset(update->arena);
            trace(update->arena, change->service, &lineage);
        }
        if (!store_sound(update->reader, update->arena))
            return;
        for (size_t j = 0; j < update->lineage_count; j++) {
            const char *service = update->lineages[j].service;
            bool same = strcmp(service, change->service) == 0;
            if (!same && !precedes(&lineage, service))
                continue;
            struct neighbours neighbours = {writer, same ? change->area : -INFINITY};
            struct index index = index_of(update->reader, TABLE_CELLS, service);
            geo_index_scan(&index, change->box, NULL, outdate_neighbour, &neighbours);
        }
    }
}

/* The records of one service that cut into the one being reworked. */
struct cutters {
    const struct lineage *lineage;
    struct store_record *records;
    size_t count;
};

struct job {
    struct update *update;
    struct store_record record;
    struct true_boundary_head head;
    struct cutters rivals, *relatives, *filling;
    size_t relative_count;
    struct str *fields;
    size_t field_count;
};

static void note_time(struct job *job, int64_t time)
{
    if (time > job->update->writer->now && time < job->head.until)
        job->head.until = time;
    if (time <= job->update->writer->now && time > job->head.from)
        job->head.from = time;
}

static bool note_cutter(void *context, uint64_t id)
{
    struct job *job = context;
    struct cutters *cutters = job->filling;
    bool rival = cutters == &job->rivals;
    const char *service = rival ? job->record.service : cutters->lineage->service;
    struct store_record other;
    if (id == job->record.id || !record_load_candidate(job->update->reader, id, service, &other) ||
        !other.region || (rival && store_record_compare(&other, &job->record) > 0))
        return true;
    /* Among many rivals, geo_remainder finds more cheaply which of them still cut. */
    bool may_wait = rival && cutters->count >= MANY_RIVALS && !other.effective &&
                    record_end(&other) == LOST_NO_EXPIRATION;
    if (!may_wait && geo_overlap(other.region, job->record.region, NULL) == 0)
        return true;
    if (other.effective)
        note_time(job, other.effective);
    note_time(job, record_end(&other));
    if (!record_in_effect(&other, job->update->writer->now))
        return true;
    struct store_record *slot = ARENA_PUSH(job->update->arena, cutters->records, cutters->count);
    if (slot)
        *slot = other;
    return slot != NULL;
}

/* In rank order, so that GEOS gives every replica the same bytes, whatever order they came in. */
static void find_cutters(struct job *job, const char *service, struct cutters *cutters)
{
    struct index index = index_of(job->update->reader, TABLE_CELLS, service);
    job->filling = cutters;
    geo_index_scan(&index, geo_region_box(job->record.region), NULL, note_cutter, job);
    job->filling = NULL;
    records_sort(cutters->records, cutters->count);
}

static void find_relatives(struct job *job)
{
    for (size_t i = 0; i < job->update->lineage_count; i++) {
        struct cutters cutters = {&job->update->lineages[i], NULL, 0};
        if (precedes(cutters.lineage, job->record.service))
            find_cutters(job, cutters.lineage->service, &cutters);
        struct cutters *slot =
            cutters.count > 0 ? ARENA_PUSH(job->update->arena, job->relatives, job->relative_count)
                              : NULL;
        if (slot)
            *slot = cutters;
    }
}

static struct true_boundary subtract(struct job *job, struct true_boundary from,
                                     const struct cutters *groups, uint64_t which)
{
    struct arena *arena = job->update->arena;
    const struct geo_region **regions = NULL;
    size_t count = 0;
    for (; from.region && which; which &= which - 1) {
        const struct cutters *group = &groups[__builtin_ctzll(which)];
        for (size_t i = 0; i < group->count; i++) {

            const struct geo_region **slot = ARENA_PUSH(arena, regions, count);
            if (!slot)
                return (struct true_boundary){.state = TRUE_BOUNDARY_UNKNOWN};
            *slot = group->records[i].region;
        }
    }
    if (count == 0)
        return from;
    struct error error;
    const struct geo_region *rest = geo_remainder(arena, from.region, regions, count, &error);
    if (rest == from.region)
        return from;
    if (!rest) {
        log_at(LOG_WARNING, "record %s of %s will be sent without a boundary: %s",
               job->record.source_id, job->record.source, error.message);
        return (struct true_boundary){.state = TRUE_BOUNDARY_UNKNOWN};
    }
    if (geo_region_is_empty(rest))
        return (struct true_boundary){.state = TRUE_BOUNDARY_HIDDEN};
    return (struct true_boundary){.state = TRUE_BOUNDARY_CUT, .region = rest};
}

static void add_field(struct job *job, struct str value)
{
    struct str *field = ARENA_PUSH(job->update->arena, job->fields, job->field_count);
    if (field)
        *field = value;
}

static void add_variant(struct job *job, uint64_t relatives, struct true_boundary true_boundary)
{
    struct arena *arena = job->update->arena;
    struct variant_head head = {.relatives = relatives, .state = (uint8_t)true_boundary.state};
    struct str region = {0};
    struct str xml = {0};
    if (true_boundary.state == TRUE_BOUNDARY_CUT) {
        region =
            (struct str){(const char *)true_boundary.region, geo_region_size(true_boundary.region)};
        xml = boundary_render(arena, true_boundary.region, NULL, head.key);
    }
    add_field(job, arena_str(arena, DB_BYTES(head)));
    add_field(job, region);
    add_field(job, xml);
}

/*
 * One variant for each set of relatives that some chain puts before the record's service.
 *
 * Each relative has two chains because a client may ask for it or for its test form, and the second
 * passes more services on its way here: test.sos.police tries sos.police and test.sos before sos.
 * Other requests need no chains of their own: theirs meet the same relatives as one of these.
 *
 * A set is a 64-bit mask, so only the first 64 relatives get variants. The others are still named
 * in the row. A request that passes one of them finds no variant, and is answered without a
 * boundary.
 */
static void add_variants(struct job *job)
{
    struct true_boundary given = {.state = TRUE_BOUNDARY_AS_GIVEN, .region = job->record.region};
    struct true_boundary base = subtract(job, given, &job->rivals, 1);
    add_variant(job, 0, base);

    uint64_t done[2 * TRUE_BOUNDARY_MAX_RELATIVES + 1] = {0};
    size_t done_count = 1;
    size_t count = job->relative_count < TRUE_BOUNDARY_MAX_RELATIVES ? job->relative_count
                                                                     : TRUE_BOUNDARY_MAX_RELATIVES;
    for (size_t i = 0; i < 2 * count; i++) {
        const struct lost_chain *chain = &job->relatives[i / 2].lineage->chains[i % 2];
        uint64_t set = 0;
        for (size_t j = 0; j < count; j++) {
            if (comes_before(chain, job->relatives[j].lineage->service, job->record.service))
                set |= UINT64_C(1) << j;
        }
        size_t known = 0;
        while (known < done_count && done[known] != set)
            known++;
        if (known < done_count)
            continue;
        done[done_count++] = set;
        add_variant(job, set, subtract(job, base, job->relatives, set));
    }
}

/* Empty if nothing ever cuts into the record, which then needs no row. */
static struct str make_row(struct job *job)
{
    struct arena *arena = job->update->arena;
    find_cutters(job, job->record.service, &job->rivals);
    find_relatives(job);
    if (job->rivals.count + job->relative_count == 0 && job->head.from == INT64_MIN &&
        job->head.until == INT64_MAX)
        return STR("");

    struct buf text = {0};
    for (size_t i = 0; i < job->relative_count; i++) {
        buf_puts(&text, job->relatives[i].lineage->service);
        buf_putc(&text, '\0');
    }
    add_field(job, DB_BYTES(job->head));
    add_field(job, buf_move(&text, arena));
    add_variants(job);
    row_write(&text, job->fields, job->field_count);
    return buf_move(&text, arena);
}

/* `row` must be a copy outside the database. */
static void link_variants(struct db_txn *txn, uint64_t id, struct str row, const uint8_t *own_key,
                          bool add)
{
    const struct variant_head *head;
    for (size_t i = 0; (head = true_boundary_variant(row, i)); i++) {
        struct link_key key = link_key(head->key, id);
        if (head->state != TRUE_BOUNDARY_CUT || memcmp(head->key, own_key, LOST_KEY_SIZE) == 0)
            continue;
        if (add)
            db_put(txn, TABLE_BOUNDARIES, DB_BYTES(key), STR(""));
        else
            db_delete(txn, TABLE_BOUNDARIES, DB_BYTES(key), NULL);
    }
}

static void set_row(struct store_writer *writer, const struct store_record *record, struct str row)
{
    struct db_txn *txn = writer->reader.txn;
    struct record_head head = *record_head(record);
    struct id_key key = id_key(record->id);
    struct str old = {0};
    db_get(txn, TABLE_TRUTHS, DB_BYTES(key), &old);
    if (str_equal(old, row))
        return;
    old = arena_str(&writer->scratch, old);
    if (!store_sound(&writer->reader, &writer->scratch))
        return;
    link_variants(txn, record->id, old, head.region_key, false);
    link_variants(txn, record->id, row, head.region_key, true);
    if (row.len > 0)
        db_put(txn, TABLE_TRUTHS, DB_BYTES(key), row);
    else
        db_delete(txn, TABLE_TRUTHS, DB_BYTES(key), NULL);
}

void true_boundary_remove(struct store_writer *writer, const struct store_record *record)
{
    set_row(writer, record, STR(""));
}

static void update_record(struct update *update, uint64_t id)
{
    struct job job = {.update = update, .head = {INT64_MIN, INT64_MAX}};
    arena_reset(update->arena);
    if (!record_load(update->reader, id, &job.record) || !record_is_indexed(&job.record) ||
        !job.record.region)
        return;
    struct str row = make_row(&job);
    if (store_sound(update->reader, update->arena))
        set_row(update->writer, &job.record, row);
}

void true_boundary_update(struct store_writer *writer)
{
    struct update update = {writer, &writer->reader, &writer->scratch, NULL, 0};
    const char **services;
    if (!store_services(update.reader, &writer->arena, &services, &update.lineage_count))
        return;
    update.lineages = arena_array(&writer->arena, update.lineage_count, sizeof(*update.lineages));
    for (size_t i = 0; update.lineages && i < update.lineage_count; i++)
        trace(&writer->arena, services[i], &update.lineages[i]);
    if (!update.lineages || !store_sound(update.reader, &writer->arena))
        return;

    outdate_neighbours(&update);
    for (size_t i = 0; i < writer->outdated_count; i++)
        update_record(&update, writer->outdated[i]);
    for (uint64_t id = writer->first_new_id; id <= writer->reader.state.last_id; id++)
        update_record(&update, id);
}
