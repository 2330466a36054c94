/* Areas on the WGS 84 ellipsoid. */
#include "region.h"

/*
 * sin(x) / x for |x| <= pi / 2, by its Taylor series. The C library picks its sine by processor,
 * and replicas that disagreed on the last bit of an area could rank boundaries differently.
 */
static double sinc(double x)
{
    static const double terms[] = {
        1 / 51090942171709440000.0,
        -1 / 121645100408832000.0,
        1 / 355687428096000.0,
        -1 / 1307674368000.0,
        1 / 6227020800.0,
        -1 / 39916800.0,
        1 / 362880.0,
        -1 / 5040.0,
        1 / 120.0,
        -1 / 6.0,
        1,
    };
    double square = x * x, sum = 0;
    size_t first = square < 1e-4 ? ARRAY_LEN(terms) - 4 : 0;
    for (size_t i = first; i < ARRAY_LEN(terms); i++)
        sum = sum * square + terms[i];
    return sum;
}

/*
 * The area from the equator up to latitude x is a series in sin x, sin 3x and sin 5x, true to two
 * parts in ten million. The mean of each term over an interval has a closed form, so the areas
 * under the pieces of an edge add up to the area under the whole, wherever it is cut.
 */
double area_under(double from_lat, double to_lat)
{
    const double cubic = 2 * ECCENTRICITY2 / 3, quintic = 3 * ECCENTRICITY2 * ECCENTRICITY2 / 5;
    const double scale = EQUATOR_RADIUS * METRES_PER_DEGREE * (1 - ECCENTRICITY2);
    double middle = (from_lat + to_lat) * (RADIANS / 2), half = (to_lat - from_lat) * (RADIANS / 2);
    double damping = sinc(half), h = half * damping, h2 = h * h;
    double s = middle * sinc(middle), s2 = s * s;
    double third = (3 - 4 * s2) * (1 - h2 * (4.0 / 3));
    double fifth = (5 - s2 * (20 - 16 * s2)) * (1 - h2 * (4 - h2 * (16.0 / 5)));
    return scale * s * damping *
           (1 + cubic * 3 / 4 + quintic * 10 / 16 - (cubic / 4 + quintic * 5 / 16) * third +
            quintic / 16 * fifth);
}

double geo_box_area(struct geo_box box)
{
    double south = greater(box.south, -90), north = lesser(box.north, 90);
    return (box.east - box.west) * (area_under(north, north) - area_under(south, south));
}
