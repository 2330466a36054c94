/*
 * The grid for sampling. It depends on the resolution alone, so every survey arrives at the same
 * cells and finds the samples of the last one in them.
 */
#include "prefill.h"

#include <math.h>

#define METRES_PER_DEGREE 111700.0 /* the most that a degree has anywhere */
#define ON_LINE 1e-7               /* of a cell: rounding must not make a box cross a line */

/* The rows of one band have cells of one width, so that a band divides along straight lines. */
enum { BAND_ROWS = 64 };

static double row_height(double resolution)
{
    return resolution / METRES_PER_DEGREE;
}

static double cell_width(double lat, double resolution)
{
    double band = BAND_ROWS * row_height(resolution), south = band * floor(lat / band);
    return row_height(resolution) /
           fmax(cos(fmin(fabs(south), fabs(south + band)) * M_PI / 180), 1e-3);
}

/* How many lines, `step` apart, run between the two; and the middle one. */
static double lines_between(double low, double high, double step, double *middle)
{
    double first = floor(low / step + ON_LINE) + 1, last = ceil(high / step - ON_LINE) - 1;
    *middle = floor((first + last) / 2) * step;
    return fmax(last - first + 1, 0);
}

bool grid_divide(struct geo_box box, double resolution, struct geo_box halves[2])
{
    double height = row_height(resolution), lat, lon = 0;
    double columns = 0, rows = lines_between(box.south, box.north, BAND_ROWS * height, &lat);
    if (rows == 0) {
        rows = lines_between(box.south, box.north, height, &lat);
        columns = lines_between(box.west, box.east,
                                cell_width((box.south + box.north) / 2, resolution), &lon);
    }
    halves[0] = halves[1] = box;
    if (columns > rows)
        halves[0].east = halves[1].west = lon;
    else
        halves[0].north = halves[1].south = lat;
    return rows + columns > 0;
}

struct geo_point grid_centre(struct geo_point point, double resolution)
{
    double height = row_height(resolution), width = cell_width(point.lat, resolution);
    return (struct geo_point){(floor(point.lon / width) + 0.5) * width,
                              (floor(point.lat / height) + 0.5) * height};
}
