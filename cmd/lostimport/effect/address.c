/* Routes each address that may be affected twice: as it is stored, and as it will be. */
#include "effect.h"
#include "sorted_addresses.h"

/* What makes two points one address, whatever else has been corrected, their NGUID included. */
#define IDENTITY (SPAN_STREET | SPAN_NUMBER | CIVIC_BIT(CIVIC_LMK))

struct counter {
    struct effect *effect;
    const char *dataset;
    bool removes; /* an added point may be a removed one under another identifier */
    struct sorted_addresses unpaired;
    uint64_t done;
};

/* Either address may be NULL. Returns whether the route changes for any service. */
static bool count_call(struct counter *counter, const struct address *before,
                       const struct address *after, int64_t number)
{
    struct effect *effect = counter->effect;
    const struct routes *routes = &effect->routes;
    const struct address *addresses[] = {before, after}, *shown = after ? after : before;
    struct geo_point spots[2];
    struct place places[2];
    for (enum view view = BEFORE; view <= AFTER; view++) {
        spots[view] = address_spot(addresses[view] ? addresses[view] : shown, number);
        places[view] = (struct place){&spots[view], .address = addresses[view]};
    }
    if (before == after && !routes->civics_change && !routes_may_change_at(routes, spots[AFTER]))
        return false;
    bool changes = false, stranded = false;
    for (size_t i = 0; i < routes->service_count; i++) {
        const struct routed_service *service = &routes->services[i];
        struct route found[2] = {0};
        for (enum view view = BEFORE; view <= AFTER && (before != after || service->changes);
             view++)
            if (addresses[view])
                found[view] =
                    routes_find(routes, &effect->scratch, view, &service->chain, &places[view]);
        /* Where another service stands in both times, the change is told under that one. */
        bool own = (found[BEFORE].record.service && found[BEFORE].level == 0) ||
                   (found[AFTER].record.service && found[AFTER].level == 0);
        if (!own || targets_equal(found[BEFORE].target, found[AFTER].target))
            continue;
        struct flow change = {service->name, found[BEFORE].target, found[AFTER].target};
        change.amounts[shown->kind == ADDRESS_POINT ? MEASURE_POINTS : MEASURE_SIDES] = 1;
        effect->job->problems.subject =
            (struct subject){counter->dataset, .label = *shown->id ? shown->id : NULL,
                             .id = shown->id, .point = &spots[AFTER]};
        effect_add(effect, &change,
                   effect->job->problems.list ? address_text(&effect->scratch, shown) : NULL);
        changes = true;
        stranded |= after && !change.to && effect_is_last_word(effect, &service->chain);
    }
    effect->stranded += stranded;
    effect->arena.failed |= effect->scratch.failed;
    arena_reset(&effect->scratch);
    return changes;
}

enum { SAMPLES = 3 };

/* A road side is judged by its first, middle and last number. Returns how many there are. */
static int sample_numbers(const struct address *side, int64_t numbers[SAMPLES])
{
    struct number_range range = side_numbers(side);
    numbers[0] = range.low;
    numbers[1] = range.low + (range.high - range.low) / range.step / 2 * range.step;
    numbers[2] = range.high;
    return range.low <= range.high ? SAMPLES : 0;
}

static void count_unchanged(void *context, const struct address *address)
{
    struct counter *counter = context;
    int64_t numbers[SAMPLES] = {0};
    int count = address->kind == ADDRESS_POINT ? 1 : sample_numbers(address, numbers);
    problems_progress(&counter->effect->job->problems, "routing addresses", ++counter->done, 0);
    if (!is_in_effect(address->effective, address->expires, counter->effect->job->now))
        return;
    for (int i = 0; i < count; i++)
        if (count_call(counter, address, address, numbers[i]))
            return;
}

static void put_aside(struct counter *counter, const struct address *address, enum view view)
{
    struct arena *scratch = &counter->effect->scratch;
    if (!address)
        return;
    uint64_t group = address->kind == ADDRESS_POINT ? address_hash(scratch, address, IDENTITY)
                                                    : ~address_hash(scratch, address, SPAN_STREET);
    sorted_addresses_add(&counter->unpaired, group, address,
                         &(struct address_origin){counter->dataset, .tag = (int)view});
    arena_reset(scratch);
}

static void count_pair(void *context, const struct address *before, const struct address *after)
{
    struct counter *counter = context;
    struct job *job = counter->effect->job;
    const struct address *either = after ? after : before;
    if (before == after) {
        if (either)
            count_unchanged(counter, either);
        return;
    }
    problems_progress(&job->problems, "routing addresses", ++counter->done, 0);
    if (before && !is_in_effect(before->effective, before->expires, job->now))
        before = NULL;
    if (after && !is_in_effect(after->effective, after->expires, job->now))
        after = NULL;
    /* A road that is split in two keeps its numbers, though in other rows. */
    if (either->kind != ADDRESS_POINT || !after || (!before && counter->removes)) {
        put_aside(counter, before, BEFORE);
        put_aside(counter, after, AFTER);
    } else {
        count_call(counter, before, after, 0);
    }
}

static bool lie_together(const struct sorted_address *a, const struct sorted_address *b)
{
    return a->address.points->lon == b->address.points->lon &&
           a->address.points->lat == b->address.points->lat;
}

/* The points are those of one street and number. Each removed one takes an added one, if it can. */
static void count_points(struct counter *counter, struct sorted_address **members, size_t count)
{
    /* A point that has stayed where it was is the same one, even if its place has a new name. */
    for (int pass = 0; pass < 2; pass++) {
        for (size_t i = 0; i < count; i++) {
            for (size_t k = 0; k < count && members[i] && members[i]->origin.tag == BEFORE; k++) {
                if (!members[k] || members[k]->origin.tag != AFTER ||
                    !(pass == 0 ? lie_together(members[i], members[k])
                                : addresses_agree(members[i], members[k], ~UINT64_C(0), false)))
                    continue;
                counter->dataset = members[k]->origin.file;
                count_call(counter, &members[i]->address, &members[k]->address, 0);
                members[i] = members[k] = NULL;
            }
        }
    }
    for (size_t i = 0; i < count; i++) {
        if (!members[i])
            continue;
        bool old = members[i]->origin.tag == BEFORE;
        counter->dataset = members[i]->origin.file;
        count_call(counter, old ? &members[i]->address : NULL, old ? NULL : &members[i]->address,
                   0);
    }
}

static const struct address *other_side(struct sorted_address *const *members, size_t count,
                                        const struct sorted_address *side, int64_t number)
{
    for (size_t i = 0; i < count; i++)
        if (members[i]->origin.tag != side->origin.tag &&
            side_has_number(&members[i]->address, number) &&
            (addresses_agree(members[i], side, SPAN_PLACE, false) ||
             lie_together(members[i], side)))
            return &members[i]->address;
    return NULL;
}

/* The sides are those of one street. A new one counts only for numbers that no old one had. */
static void count_sides(struct counter *counter, struct sorted_address **members, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct address *side = &members[i]->address;
        int64_t numbers[SAMPLES];
        bool counted = false;
        counter->dataset = members[i]->origin.file;
        for (int k = 0, samples = sample_numbers(side, numbers); k < samples && !counted; k++) {
            const struct address *other = other_side(members, count, members[i], numbers[k]);
            counted = members[i]->origin.tag == BEFORE
                          ? count_call(counter, side, other, numbers[k])
                          : !other && count_call(counter, NULL, side, numbers[k]);
        }
    }
}

static void count_group(void *context, struct sorted_address **members, size_t count)
{
    (members[0]->address.kind == ADDRESS_POINT ? count_points : count_sides)(context, members,
                                                                             count);
}

static void count_other_datasets(struct counter *counter)
{
    struct effect *effect = counter->effect;
    struct catalog_entry *entries;
    struct error error;
    size_t count = catalog_entries(effect->catalog, &effect->arena, &entries);
    for (size_t i = 0; i < count; i++) {
        counter->dataset = entries[i].name;
        if (!job_find_dataset(effect->job, counter->dataset) &&
            !address_each(effect->catalog->reader, counter->dataset, count_unchanged, counter,
                          &error))
            problems_error(&effect->job->problems, "%s", error.message);
    }
}

void effect_measure_addresses(struct effect *effect)
{
    struct job *job = effect->job;
    struct counter counter = {effect, .unpaired.directory = job->temp_dir};
    bool borders_move =
        effect->routes.change_count[BEFORE] + effect->routes.change_count[AFTER] > 0;
    struct address_observer observer = {
        .context = &counter, .pair = count_pair, .pairs_unchanged = borders_move};
    for (size_t i = 0; i < job->dataset_count; i++)
        counter.removes |=
            job->datasets[i]->address_changes.removed + job->datasets[i]->dormant_addresses > 0;
    for (size_t i = 0; i < job->dataset_count; i++) {
        const struct dataset *dataset = job->datasets[i];
        struct address_changes changes = dataset->address_changes;
        struct error error;
        counter.dataset = dataset->name;

        if ((borders_move || changes.added + changes.changed + changes.removed > 0) &&
            !address_batch_compare(dataset->addresses, effect->catalog->reader, dataset->name,
                                   &observer, &changes, &error))
            problems_error(&job->problems, "%s", error.message);
    }
    if (borders_move)
        count_other_datasets(&counter);
    sorted_addresses_end(&counter.unpaired, count_group, &counter, &job->problems);
}
