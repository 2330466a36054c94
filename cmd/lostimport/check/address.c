/* Takes the addresses a street at a time, and finds those that a call cannot be routed by. */
#include "address.h"

#include <stdlib.h>
#include <strings.h>

static const char *kept(struct arena *arena, const char *former, const char *text)
{
    return str_equal(str_from(former), str_from(text)) ? former : arena_strdup(arena, text);
}

static void keep_address(void *context, const struct address *address)
{
    struct address_checker *checker = context;
    struct job *job = checker->job;
    const struct subject *subject = &job->problems.subject;
    struct address_origin *origin = &checker->origin;
    *origin = (struct address_origin){kept(&job->arena, origin->file, subject->file),
                                      kept(&job->arena, origin->layer, subject->layer),
                                      subject->unit, subject->number};
    struct address bare = {
        .kind = address->kind, .id = address->id, .points = address->points, .point_count = 1};
    if (*address->id)
        sorted_addresses_add(&checker->by_id, address_id_hash(address), &bare, origin);
    if (!is_in_effect(0, address->expires, job->now))
        return;
    uint64_t street = address->values[CIVIC_RD] ? SPAN_STREET : CIVIC_BIT(CIVIC_LMK) | SPAN_PLACE;
    sorted_addresses_add(&checker->by_street, address_hash(&checker->scratch, address, street),
                         address, origin);
    checker->points += address->kind == ADDRESS_POINT;
    arena_reset(&checker->scratch);
}

void check_address_begin(struct address_checker *checker, struct job *job)
{
    *checker = (struct address_checker){job, {job->temp_dir}, {job->temp_dir}};
    job->check_address = keep_address;
    job->check_context = checker;
}

static struct subject subject_of(const struct sorted_address *member)
{
    const struct address_origin *origin = &member->origin;
    const char *id = *member->address.id ? member->address.id : NULL;
    return (struct subject){origin->file, origin->layer, origin->unit, origin->number, id, id};
}

void check_address_point_at(struct address_checker *checker, const struct sorted_address *member,
                            const struct geo_point *point)
{
    checker->job->problems.subject = subject_of(member);
    checker->job->problems.subject.point = point;
}

const char *check_address_name(struct address_checker *checker, const struct sorted_address *member)
{
    struct buf text = {0};
    struct subject subject = subject_of(member);
    subject_write(&text, &subject);
    return buf_move(&text, &checker->scratch).data;
}

bool check_address_coincide(const struct address_checker *checker, const struct sorted_address *a,
                            const struct sorted_address *b)
{
    int64_t start =
        a->address.effective > b->address.effective ? a->address.effective : b->address.effective;
    start = start > checker->job->now ? start : checker->job->now;
    return is_in_effect(0, a->address.expires, start) &&
           is_in_effect(0, b->address.expires, start) &&
           addresses_agree(a, b, SPAN_PLACE | CIVIC_BIT(CIVIC_HNP), false);
}

/* For each service, the centre at the point; NULL if no service has one. */
static const char **targets_at(struct address_checker *checker, const struct geo_point *point)
{
    const struct routes *routes = &checker->routes;
    const char **targets =
        arena_array(&checker->scratch, routes->service_count + 1, sizeof(*targets));
    bool any = false;
    for (size_t i = 0; targets && i < routes->service_count; i++) {
        targets[i] = routes_find(routes, &checker->scratch, AFTER, &routes->services[i].chain,
                                 &(struct place){point})
                         .target;
        any |= targets[i] != NULL;
    }
    return any ? targets : NULL;
}

/* The first service in which they differ, or SIZE_MAX. A point in no polygon is told as a stray. */
static size_t first_difference(const struct routes *routes, const char **a, const char **b)
{
    for (size_t i = 0; a && b && i < routes->service_count; i++)
        if (!targets_equal(a[i], b[i]))
            return i;
    return SIZE_MAX;
}

/* The points have one street and number. A call that omits the flat matches all of them. */
static void check_namesakes(struct address_checker *checker, struct sorted_address *const *points,
                            size_t count)
{
    const struct routes *routes = &checker->routes;
    const char ***targets = arena_array(&checker->scratch, count, sizeof(*targets));
    for (size_t i = 0; targets && i < count; i++)
        targets[i] = targets_at(checker, points[i]->address.points);
    for (size_t i = 0; targets && i < count; i++) {
        for (size_t k = 0; k < count; k++) {
            size_t service = first_difference(routes, targets[i], targets[k]);
            if (service == SIZE_MAX || !check_address_coincide(checker, points[i], points[k]) ||
                !addresses_agree(points[i], points[k], ~UINT64_C(0), false))
                continue;
            check_address_point_at(checker, points[i], points[i]->address.points);
            problems_add(&checker->job->problems, SEVERITY_WARNING, "ambiguous-address",
                         "one address at two places: %s leads to %s here, but to %s at %s, for %s",
                         address_text(&checker->scratch, &points[i]->address),
                         targets[i][service] ? targets[i][service] : "no centre",
                         targets[k][service] ? targets[k][service] : "no centre",
                         check_address_name(checker, points[k]), routes->services[service].name);
            break;
        }
    }
}

static int compare_keys(const struct sorted_address *a, const struct sorted_address *b,
                        uint64_t elements)
{
    int order = 0;
    for (; order == 0 && elements; elements &= elements - 1) {
        int i = __builtin_ctzll(elements);
        order = strcasecmp(a->keys[i] ? a->keys[i] : "", b->keys[i] ? b->keys[i] : "");
    }
    return order;
}

/* By place; then the sides by their lowest number; then the points by number; then as read. */
static int compare_members(const void *left, const void *right, void *place)
{
    const struct sorted_address *a = *(struct sorted_address *const *)left;
    const struct sorted_address *b = *(struct sorted_address *const *)right;
    int order = compare_keys(a, b, *(uint64_t *)place);
    if (order == 0)
        order = (a->address.kind == ADDRESS_POINT) - (b->address.kind == ADDRESS_POINT);
    if (order == 0 && a->address.kind == ADDRESS_POINT)
        order = compare_keys(a, b, SPAN_NUMBER);
    int64_t gap = side_numbers(&a->address).low - side_numbers(&b->address).low;
    gap = gap != 0 ? gap : a->origin.number - b->origin.number;
    return order != 0 ? order : (gap > 0) - (gap < 0);
}

static void check_stray(struct address_checker *checker, const struct sorted_address *member)
{
    const struct geo_point *point = member->address.points;
    if (!checker->finds_strays || targets_at(checker, point))
        return;
    check_address_point_at(checker, member, point);
    problems_add(&checker->job->problems, SEVERITY_WARNING, "stray",
                 "the address point at %.6f,%.6f lies in no service boundary", point->lat,
                 point->lon);
}

static void check_street_in_place(struct address_checker *checker, struct sorted_address **members,
                                  size_t count)
{
    size_t sides = 0;
    while (sides < count && members[sides]->address.kind != ADDRESS_POINT)
        sides++;
    check_range_overlaps(checker, members, sides);
    for (size_t first = sides, end; first < count; first = end) {
        for (end = first;
             end < count && compare_keys(members[first], members[end], SPAN_NUMBER) == 0; end++) {
            problems_progress(&checker->job->problems, "checking addresses", ++checker->done,
                              checker->points);
            check_stray(checker, members[end]);
            check_range_point(checker, members[end], members, sides);
        }
        if (end - first > 1 && (members[first]->keys[CIVIC_HNO] || members[first]->keys[CIVIC_LMK]))
            check_namesakes(checker, members + first, end - first);
        checker->job->arena.failed |= checker->scratch.failed;
        arena_reset(&checker->scratch);
    }
}

/* Every town has a Main Street. They are parted by the elements that all of the members have. */
static void check_street(void *context, struct sorted_address **members, size_t count)
{
    uint64_t place = SPAN_PLACE;
    for (size_t i = 0; i < count; i++)
        place &= members[i]->mask;
    qsort_r(members, count, sizeof(*members), compare_members, &place);
    for (size_t first = 0, end; first < count; first = end) {
        for (end = first + 1;
             end < count && compare_keys(members[first], members[end], place) == 0;)
            end++;
        check_street_in_place(context, members + first, end - first);
    }
}

static void check_id(void *context, struct sorted_address **members, size_t count)
{
    struct address_checker *checker = context;
    for (size_t i = 1; i < count; i++) {
        const struct address *address = &members[i]->address;
        if (strcmp(address->id, members[0]->address.id) != 0)
            continue;
        check_address_point_at(checker, members[i], address->points);
        problems_add(
            &checker->job->problems, SEVERITY_WARNING, "duplicate-id",
            "duplicate identifier: another %s has the NGUID %s, besides that at %.6f,%.6f: %s",
            address->kind == ADDRESS_POINT ? "address point" : "road", address->id,
            address->points->lat, address->points->lon, check_address_name(checker, members[0]));
        arena_reset(&checker->scratch);
    }
}

void check_address_end(struct address_checker *checker, struct store_reader *reader)
{
    struct job *job = checker->job;
    job->check_address = NULL;
    job->problems.subject = (struct subject){0};
    if (!checker->by_street.sorter && !checker->by_id.sorter && !checker->by_street.failed)
        return;
    routes_init(&checker->routes, job, reader, true);
    checker->finds_strays = checker->routes.polygons_come;
    if (checker->points > 0 && checker->routes.service_count == 0)
        problems_notice(&job->problems,
                        "address points are not compared with boundaries: name those too, "
                        "or the configuration of a store that has them");
    sorted_addresses_end(&checker->by_street, check_street, checker, &job->problems);
    sorted_addresses_end(&checker->by_id, check_id, checker, &job->problems);
    routes_free(&checker->routes);
    arena_free(&checker->scratch);
}
