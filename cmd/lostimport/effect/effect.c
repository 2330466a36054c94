/* Sums the changes by service and by pair of centres, and puts the sums into words. */
#include "effect.h"

#include <inttypes.h>
#include <lostd/config.h>
#include <stdlib.h>

enum { FLOWS_SHOWN = 10 };
enum direction { LOSS, MOVE, GAIN, DIRECTIONS };

static enum direction direction_of(const struct flow *flow)
{
    return !flow->to ? LOSS : !flow->from ? GAIN : MOVE;
}

static struct flow *find_flow(struct effect *effect, const struct flow *change)
{
    struct flow *flow = effect->latest;
    if (flow && targets_equal(flow->to, change->to) && targets_equal(flow->from, change->from) &&
        strcmp(flow->service, change->service) == 0)
        return flow;
    const char *ends = arena_printf(&effect->scratch, "%s\n%s", change->from ? change->from : "",
                                    change->to ? change->to : "");
    flow = ends ? pair_map_get(&effect->flows_by_name, change->service, ends) : NULL;
    if (flow || !ends)
        return flow;
    struct arena *arena = &effect->arena;
    struct flow made = {arena_strdup(arena, change->service), arena_strdup(arena, change->from),
                        arena_strdup(arena, change->to)};
    ends = arena_strdup(arena, ends);
    flow = arena_alloc(arena, sizeof(*flow));
    struct flow **slot =
        arena->failed ? NULL : ARENA_PUSH(arena, effect->flows, effect->flow_count);
    if (!slot)
        return NULL;
    *flow = made;
    *slot = flow;
    arena->failed |= !pair_map_put(&effect->flows_by_name, flow->service, ends, flow);
    return flow;
}

static const char *describe_ends(struct arena *arena, const struct flow *flow)
{
    const char *text =
        arena_printf(arena, "%s%s%s%s", flow->from ? " from " : "", flow->from ? flow->from : "",
                     flow->to ? " to " : "", flow->to ? flow->to : "");
    return text ? text : "";
}

static void list_change(struct effect *effect, const struct flow *change, const char *what)
{
    static const char *const kinds[] = {"lost", "moved", "gained"};
    struct buf properties = {0}, message = {0};
    property_write(&properties, "service", change->service);
    property_write(&properties, "from", change->from);
    property_write(&properties, "to", change->to);
    buf_printf(&message, "%s:%s, for %s", what, describe_ends(&effect->scratch, change),
               change->service);
    problems_detail(&effect->job->problems, kinds[direction_of(change)], buf_str(&properties).data,
                    buf_str(&message).data);
    effect->arena.failed |= properties.failed || message.failed;
    buf_free(&properties);
    buf_free(&message);
}

void effect_add(struct effect *effect, const struct flow *change, const char *what)
{
    effect->latest = find_flow(effect, change);
    for (int i = 0; effect->latest && i < MEASURES; i++)
        effect->latest->amounts[i] += change->amounts[i];
    if (effect->job->problems.list)
        list_change(effect, change, what);
}

/* As "13708 addresses and 9950.12 square km". */
static const char *describe_amounts(struct arena *arena, const double amounts[MEASURES])
{
    static const char *const units[][2] = {{"address", "addresses"},
                                           {"road side", "road sides"},
                                           {"civic boundary", "civic boundaries"}};
    struct buf text = {0};
    int left = 0;
    for (int i = 0; i < MEASURES; i++)
        left += amounts[i] > 0;
    for (int i = 0; i < MEASURES; i++) {
        if (amounts[i] <= 0)
            continue;
        if (i != MEASURE_AREA)
            buf_printf(&text, "%.0f %s", amounts[i], units[i][amounts[i] > 1]);
        else if (amounts[i] >= 1e5)
            buf_printf(&text, "%.2f square km", amounts[i] / 1e6);
        else
            buf_printf(&text, "%.0f square metres", amounts[i]);
        left--;
        buf_puts(&text, left > 1 ? ", " : left == 1 ? " and " : "");
    }
    return buf_move(&text, arena).data;
}

static int compare_flows(const void *left, const void *right)
{
    const struct flow *a = *(struct flow *const *)left, *b = *(struct flow *const *)right;
    int order = strcmp(a->service, b->service);
    if (order == 0)
        order = (int)direction_of(a) - (int)direction_of(b);
    for (int i = 0; order == 0 && i < MEASURES; i++)
        order = (a->amounts[i] < b->amounts[i]) - (a->amounts[i] > b->amounts[i]);
    if (order == 0 && a->from)
        order = strcmp(a->from, b->from);
    return order == 0 && a->to ? strcmp(a->to, b->to) : order;
}

static struct flow sum(struct flow *const *flows, size_t count)
{
    struct flow total = {0};
    for (size_t i = 0; i < count; i++)
        for (int k = 0; k < MEASURES; k++)
            total.amounts[k] += flows[i]->amounts[k];
    return total;
}

/* The flows from `first` on that have its service and its direction. */
static size_t run_length(const struct effect *effect, size_t first)
{
    struct flow *const *flows = effect->flows;
    size_t end = first + 1;
    while (end < effect->flow_count && direction_of(flows[end]) == direction_of(flows[first]) &&
           strcmp(flows[end]->service, flows[first]->service) == 0)
        end++;
    return end - first;
}

/* A server with peers announces its area, so its guide would find nobody else there. */
bool effect_is_last_word(const struct effect *effect, const struct lost_chain *chain)
{
    const struct resolver_settings *settings = &effect->job->config->resolver;
    for (size_t i = 0; !settings->has_peers && i < settings->guide_count; i++) {
        const char *service = settings->guides[i].service;
        if (!service || lost_service_within(chain->services[0], service))
            return false;
    }
    return true;
}

static void judge_losses(struct effect *effect)
{
    struct job *job = effect->job;

    for (size_t first = 0, count; first < effect->flow_count; first += count) {
        count = run_length(effect, first);
        if (direction_of(effect->flows[first]) != LOSS)
            continue;

        problems_add(&job->problems, SEVERITY_WARNING, "stranded",
                     "no route is left for %s, for %s%s",
                     describe_amounts(&effect->scratch, sum(effect->flows + first, count).amounts),
                     effect->flows[first]->service,
                     job->problems.list ? "" : "; -o FILE.geojson shows where");
    }
    bool is_limited = job->max_stranded != NO_LIMIT;
    uint64_t limit = is_limited ? job->max_stranded : 0;
    enum severity severity =
        !is_limited && job->options->dry_run ? SEVERITY_WARNING : SEVERITY_ERROR;
    if (!is_limited && options_mean_loss(job->options))
        return;
    if (effect->stranded > limit)
        problems_add(&job->problems, severity, "stranded",
                     "would strand %" PRIu64 " address%s, and --max-stranded allows %" PRIu64 "%s",
                     effect->stranded, effect->stranded == 1 ? "" : "es", limit,
                     is_limited ? "" : "; if that is meant, raise it or use --force");
    /* People live where no address is listed, too. */
    else if (effect->loses_places && limit == 0)
        problems_add(
            &job->problems, severity, "stranded", "would leave a place without a route%s",
            is_limited ? ", which --max-stranded 0 forbids"
                       : "; if that is meant, use --force, or allow some loss with --max-stranded");
}

void effect_measure(struct effect *effect, struct job *job, const struct catalog *catalog)
{
    *effect = (struct effect){job, catalog};
    bool has_addresses = catalog->reader && address_available(catalog->reader);
    for (size_t i = 0; i < job->dataset_count; i++)
        has_addresses |= job->datasets[i]->address_changes.added > 0;
    routes_init(&effect->routes, job, catalog->reader, has_addresses);
    effect->has_routes = effect->routes.service_count > 0;
    effect->postponed = effect->routes.postponed;
    if (effect->has_routes && !job->arena.failed) {
        effect_measure_areas(effect);
        effect_measure_addresses(effect);
    }
    routes_free(&effect->routes);
    job->problems.subject = (struct subject){0};
    job->arena.failed |= effect->arena.failed;
    if (effect->flow_count > 1)
        qsort(effect->flows, effect->flow_count, sizeof(*effect->flows), compare_flows);
    judge_losses(effect);
}

static void print_run(struct effect *effect, struct flow *const *flows, size_t count)
{
    static const char *const headings[] = {"lose their route", "move to another centre",
                                           "gain a route"};
    struct arena *arena = &effect->scratch;
    print_line(stderr, "  %s: %s", headings[direction_of(flows[0])],
               describe_amounts(arena, sum(flows, count).amounts));
    for (size_t i = 0; i < count && i < FLOWS_SHOWN; i++)
        print_line(stderr, "    %s%s", describe_amounts(arena, flows[i]->amounts),
                   describe_ends(arena, flows[i]));
    if (count > FLOWS_SHOWN)
        print_line(stderr, "    %s in %zu smaller change%s",
                   describe_amounts(arena, sum(flows + FLOWS_SHOWN, count - FLOWS_SHOWN).amounts),
                   count - FLOWS_SHOWN, plural(count - FLOWS_SHOWN));
}

void effect_print(struct effect *effect, bool applied)
{
    if (!effect->has_routes && effect->postponed == 0)
        return;
    for (size_t first = 0, count; first < effect->flow_count; first += count) {
        const char *service = effect->flows[first]->service;
        count = run_length(effect, first);
        if (first == 0 || strcmp(service, effect->flows[first - 1]->service) != 0)
            print_line(stderr, "Effect on calls to %s%s:", service, applied ? "" : ", if imported");
        print_run(effect, effect->flows + first, count);
    }
    if (effect->flow_count == 0)
        print_line(stderr, "Effect on calls: none");
    if (effect->postponed > 0)
        print_line(stderr, "  not counted: %zu record%s with a later Effective or a new Expire",
                   effect->postponed, plural(effect->postponed));
}

void effect_free(struct effect *effect)
{
    pair_map_free(&effect->flows_by_name);
    arena_free(&effect->arena);
    arena_free(&effect->scratch);
}
