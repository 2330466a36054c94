/* Compares the ranges of a street with one another, and its address points with them. */
#include "address.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

static const double METRES_PER_DEGREE = 111320;
/* A point this near to a centreline is on neither side of it. */
static const double ON_LINE = 2;
/* A house at a corner or up a drive may lie somewhat nearer to the next stretch of its street. */
static const double NEARER_BY = 100, TOO_FAR = 2000;

/* The lowest number that both have, or -1. */
static int64_t shared_number(const struct address *a, const struct address *b)
{
    int64_t low =
        side_numbers(a).low > side_numbers(b).low ? side_numbers(a).low : side_numbers(b).low;
    for (int64_t number = low; number <= low + 1; number++)
        if (side_has_number(a, number) && side_has_number(b, number))
            return number;
    return -1;
}

void check_range_overlaps(struct address_checker *checker, struct sorted_address *const *sides,
                          size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const struct address *side = &sides[i]->address;
        int64_t high = side_numbers(side).high;
        for (size_t k = i + 1; k < count && side_numbers(&sides[k]->address).low <= high; k++) {
            const struct address *other = &sides[k]->address;
            int64_t number = shared_number(side, other);
            if (number < 0 || !check_address_coincide(checker, sides[i], sides[k]))
                continue;
            struct geo_point spot = address_spot(other, number);
            check_address_point_at(checker, sides[k], &spot);
            problems_add(&checker->job->problems, SEVERITY_WARNING, "overlapping-range",
                         "overlapping ranges: %s shares numbers from %" PRId64
                         " on with the range %" PRIu32 "-%" PRIu32 " of %s",
                         address_text(&checker->scratch, other), number, side->from, side->to,
                         check_address_name(checker, sides[i]));
            arena_reset(&checker->scratch);
        }
    }
}

/* Where a point lies, as seen from a line. */
struct offset {
    double metres;
    enum address_kind side; /* ADDRESS_POINT if it cannot be told */
};

static struct offset offset_from(const struct address *road, struct geo_point point)
{
    struct offset best = {INFINITY};
    double scale = cos(point.lat * M_PI / 180) * METRES_PER_DEGREE;
    for (size_t i = 0; i + 1 < road->point_count; i++) {
        const struct geo_point *from = &road->points[i];
        double x = remainder(point.lon - from->lon, 360) * scale;
        double y = (point.lat - from->lat) * METRES_PER_DEGREE;
        double dx = remainder(from[1].lon - from->lon, 360) * scale;
        double dy = (from[1].lat - from->lat) * METRES_PER_DEGREE;
        double square = dx * dx + dy * dy; /* NaN at a break between parts */
        if (!(square > 0))
            continue;
        double along = (x * dx + y * dy) / square, within = fmax(0, fmin(1, along));
        double metres = hypot(x - within * dx, y - within * dy);
        if (metres >= best.metres)
            continue;
        /* Beyond an end, as round a cul-de-sac, or off a bend, left and right mean little. */
        best = (struct offset){metres, ADDRESS_POINT};
        if (along == within && metres > ON_LINE)
            best.side = dx * y - dy * x > 0 ? ADDRESS_LEFT : ADDRESS_RIGHT;
    }
    return best;
}

struct nearest {
    const struct sorted_address *side; /* or NULL */
    struct offset offset;
};

/* Among the sides that have `number`, or any number if that is negative. */
static struct nearest find_nearest(const struct address_checker *checker,
                                   const struct sorted_address *point, int64_t number,
                                   struct sorted_address *const *sides, size_t count)
{
    struct nearest best = {NULL, {INFINITY}};
    for (size_t i = 0; i < count; i++) {
        const struct address *side = &sides[i]->address;
        if ((number < 0 ? side->parity == ADDRESS_NEITHER : !side_has_number(side, number)) ||
            !check_address_coincide(checker, point, sides[i]))
            continue;
        struct offset offset = offset_from(side, *point->address.points);
        /* The two sides of a road are equally near. */
        if (offset.metres < best.offset.metres ||
            (offset.metres == best.offset.metres && offset.side == side->kind))
            best = (struct nearest){sides[i], offset};
    }
    return best;
}

void check_range_point(struct address_checker *checker, const struct sorted_address *point,
                       struct sorted_address *const *sides, size_t count)
{
    struct problems *problems = &checker->job->problems;
    const char *digits = point->keys[CIVIC_HNO];
    int64_t number = digits && count > 0 ? strtoll(digits, NULL, 10) : 0;
    if (number <= 0)
        return;
    struct nearest own = find_nearest(checker, point, number, sides, count);
    struct nearest any =
        own.offset.metres > NEARER_BY ? find_nearest(checker, point, -1, sides, count) : own;
    bool wrong_side =
        own.side && own.offset.side != ADDRESS_POINT && own.offset.side != own.side->address.kind;
    bool far = own.offset.metres > fmin(any.offset.metres + NEARER_BY, TOO_FAR);
    if (!any.side || !(far || wrong_side))
        return;
    const char *text = address_text(&checker->scratch, &point->address);
    const struct sorted_address *road = own.side ? own.side : any.side;
    const char *name = check_address_name(checker, road);
    check_address_point_at(checker, point, point->address.points);
    if (!own.side)
        problems_add(problems, SEVERITY_WARNING, "outside-range",
                     "outside its road's ranges: %s is in none; the nearest is %" PRIu32 "-%" PRIu32
                     " of %s",
                     text, road->address.from, road->address.to, name);
    else if (far)
        problems_add(problems, SEVERITY_WARNING, "outside-range",
                     "away from its range: %s lies %.0f metres from %" PRIu32 "-%" PRIu32 " of %s",
                     text, own.offset.metres, road->address.from, road->address.to, name);
    else
        problems_add(
            problems, SEVERITY_WARNING, "wrong-side",
            "on the wrong side: %s lies to the %s of %s, which has that number on its other side",
            text, own.offset.side == ADDRESS_LEFT ? "left" : "right", name);
}
