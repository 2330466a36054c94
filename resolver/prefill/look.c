/* The locations that prefill asks about, and what records and cache hold for one of them. */
#include "prefill.h"

#include <xxhash.h>

enum { PACKED_POINT = 'p', PACKED_CIVIC = 'c' };

/* Milliseconds. */
enum {
    LEAST_LEAD = 1000,       /* before the expiry, unless that is more than half of the life */
    ARRIVED_EXPIRED = 60000, /* upstream is serving stale answers itself */
};

struct str prefill_pack(struct arena *arena, const struct lost_location *location)
{
    struct buf packed = {0};
    struct arena scratch = {0};
    struct civic_address civic = {0};
    buf_putc(&packed, location->is_civic ? PACKED_CIVIC : PACKED_POINT);
    /* No server needs a subscriber's name to route a house. */
    for (size_t i = 0; location->is_civic && i < location->civic.count; i++) {
        if (location->civic.fields[i].element != CIVIC_NAM)
            packed.failed |= !civic_add(&scratch, &civic, &location->civic.fields[i]);
    }
    if (location->is_civic)
        civic_pack(&packed, &civic);
    else
        buf_add(&packed, &location->shape.centre, sizeof(location->shape.centre));
    arena_free(&scratch);
    return buf_move(&packed, arena);
}

bool prefill_unpack(struct arena *arena, struct str row, struct lost_location *location)
{
    if (row.len == 0)
        return false;
    struct str packed = {row.data + 1, row.len - 1};
    *location = (struct lost_location){.is_civic = row.data[0] == PACKED_CIVIC};
    if (location->is_civic)
        return civic_unpack(arena, &packed, &location->civic);
    memcpy(&location->shape.centre, packed.data, sizeof(location->shape.centre));
    return true;
}

bool spot_location(const struct task *task, size_t index, struct arena *arena,
                   struct lost_location *location)
{
    *location = (struct lost_location){.shape = {GEO_POINT, task->spots[index].point}};
    return !task->of_addresses ||
           prefill_unpack(arena, task->section->input->addresses[index], location);
}

static void make_query(const char *service, const struct lost_location *location,
                       struct resolver_query *query)
{
    query->request =
        (struct lost_request){LOST_FIND_SERVICE, *location, service, .recursive = true};
    query->request.location.id = "prefill";
    query->may_recurse = query->prefill = true;
}

void prefill_make_query(const struct prefill_ask *ask, struct resolver_query *query)
{
    make_query(ask->server ? ask->task->section->input->settings->services[0] : ask->task->service,
               &ask->location, query);
    query->server = ask->server;
    query->request.query = ask->server ? LOST_LIST_SERVICES : LOST_FIND_SERVICE;
}

/* Our own mappings need no renewal: a change to them shows in the store's generation. */
static struct finding look_at_response(const struct resolver_context *context,
                                       const struct resolver_query *query,
                                       const struct geo_region **region, bool needs_region)
{
    const struct resolver_settings *settings = context->settings;
    struct lost_response response;
    struct error error;
    const struct xml_node *root = xml_parse(context->parser, query->arena, buf_str(query->response),
                                            &settings->limits.xml, &error);
    if (!root ||
        !lost_read_response(query->arena, root, settings->name, &settings->limits, &response,
                            &error) ||
        response.mapping_count == 0 ||
        (response.answer.warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)))
        return (struct finding){0};
    const struct geo_region *boundary = response.mappings[0].boundary.region;
    if (needs_region &&
        (!boundary || geo_locate_point(boundary, query->request.location.shape.centre,
                                       GEO_CACHE_MARGIN) != GEO_INSIDE))
        return (struct finding){0};
    if (region)
        *region = boundary;
    return (struct finding){PREFILL_COVERED, .expires = INT64_MAX, .due = INT64_MAX};
}

/* A quarter of the life is left for waiting in line, and for trying again. */
int64_t renewal_time(int64_t since, int64_t expires)
{
    int64_t life = expires - since, lead = earlier(life / 2, LEAST_LEAD);
    return expires - (life / 4 > lead ? life / 4 : lead);
}

static int64_t due_of(const struct resolver_context *context, const struct route *route,
                      const struct cache_entry *entry)
{
    int64_t expires = route_cache_expiry(context, entry),
            due = renewal_time(entry->confirmed, expires), until = entry->answer.state.until;
    if (entry->generation != route->basis || entry->stored > context->now.wall + LEAST_LEAD)
        return 0;
    if (expires <= entry->stored)
        return entry->is_outdated ? 0 : entry->stored + ARRIVED_EXPIRED;
    /* Its servers will say when it changes, and a survey follows if they cease to. */
    bool is_kept_fresh = entry->followed && entry->confirmed > entry->stored &&
                         (context->now.wall < due || expires == until);
    return is_kept_fresh ? until : due;
}

static struct finding judge(const struct resolver_context *context, const struct route *route,
                            const struct cache_entry *entry)
{
    const struct lost_answer *answer = &entry->answer;
    if ((answer->outcome != LOST_ANSWER && entry->exact) ||
        (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING)))
        return (struct finding){PREFILL_NO_SERVICE, .stored = entry->stored};
    struct finding found = {
        .state = PREFILL_COVERED,
        .is_empty = answer->outcome != LOST_ANSWER,
        .is_lostd = answer->state.services != NULL,
        .server =
            (uint8_t)(1 + XXH3_64bits(entry->answered, strlen(entry->answered)) % (BACK_OFFS - 1)),
        .id = entry->id,
        .stored = entry->stored,
        .due = due_of(context, route, entry),
    };
    found.expires = found.due == INT64_MAX              ? INT64_MAX
                    : entry->generation == route->basis ? route_cache_expiry(context, entry)
                                                        : 0;
    if (found.is_empty)
        found.key = entry->id;
    else if (answer->mappings[0].key)
        memcpy(&found.key, answer->mappings[0].key, sizeof(found.key));
    else if (!entry->exact)
        found.key =
            XXH3_64bits(answer->mappings[0].boundary.data, answer->mappings[0].boundary.len);
    return found;
}

/* An entry for the point alone covers no part of a region, but a substitute's boundary does. */
static bool find_entry(const struct task *task, const struct resolver_context *context,
                       struct arena *arena, struct cache_question *question,
                       struct cache_entry *entry)
{
    bool found = cache_find(context->cache_reader, arena, question, entry);
    found = found && !entry->denied;
    if (found && (task->of_addresses || !entry->exact))
        return true;
    int64_t newest = found ? entry->stored : 0;
    bool substituted = found && (entry->answer.warning_mask & LOST_BIT(LOST_SERVICE_SUBSTITUTION));
    question->scope = arena_printf(arena, CACHE_SUBSTITUTE_SCOPE "%s", question->scope);
    return question->scope && cache_find(context->cache_reader, arena, question, entry) &&
           !entry->denied && (substituted || entry->stored >= newest);
}

struct finding prefill_look(struct task *task, const struct resolver_context *context,
                            struct arena *arena, struct lost_location *location,
                            const struct geo_region **region)
{
    struct resolver_query query = {.arena = arena, .response = &task->prefill->response};
    make_query(task->service, location, &query);
    query.request.by_value = !task->of_addresses;
    if (resolver_answer(context, &query) != RESOLVER_WALK)
        return look_at_response(context, &query, region, !task->of_addresses);
    struct cache_question question = {.service = task->service,
                                      .scope = query.plan->route.scope,
                                      .location = location,
                                      .want_region = region != NULL,
                                      .budget = BUDGET_ELSEWHERE};
    struct cache_entry entry;
    if (!find_entry(task, context, arena, &question, &entry))
        return (struct finding){0};
    if (region)
        *region = entry.boundary.region;
    services_on_entry(task, &entry);
    return judge(context, &query.plan->route, &entry);
}
