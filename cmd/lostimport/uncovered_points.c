/* Tests each address point against the polygons, starting at the one that held the last. */
#include "uncovered_points.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <unistd.h>

enum { LISTED_MAX = 100 };

FILE *uncovered_points_open(struct job *job)
{
    char *path = arena_printf(&job->arena, "%s/lostimport.XXXXXX", job->temp_dir);
    int fd = path ? mkstemp(path) : -1;
    FILE *file = fd >= 0 && unlink(path) == 0 ? fdopen(fd, "w+") : NULL;
    if (!file)
        problems_notice(&job->problems, "address points are not compared with boundaries: %s: %s",
                        job->temp_dir, strerror(errno));
    if (!file && fd >= 0)
        close(fd);
    return file;
}

static bool holds(const struct lost_mapping *mapping, struct geo_point point, int64_t now)
{
    return is_in_effect(0, mapping->expires, now) &&
           geo_locate_point(mapping->boundary.region, point, GEO_EDGE_TOLERANCE) != GEO_OUTSIDE;
}

void uncovered_points_report(struct job *job, struct record *const *records, size_t count)
{
    struct problems *problems = &job->problems;
    struct geo_point point;
    uint64_t done = 0, strays = 0;
    size_t last = 0;
    if (!job->points)
        return;
    bool ok = fseek(job->points, 0, SEEK_SET) == 0;
    while (ok && fread(&point, sizeof(point), 1, job->points) == 1) {
        size_t tried = 0;
        problems_progress(problems, "placing address points", ++done, 0);
        for (; tried < count && !holds(&records[last]->mapping, point, job->now); tried++)
            last = (last + 1) % count;
        if (tried < count || ++strays > LISTED_MAX)
            continue;
        problems->subject = (struct subject){.point = &point};
        problems_add(problems, SEVERITY_WARNING, "stray",
                     "the address point at %.6f,%.6f lies in no service boundary", point.lat,
                     point.lon);
    }
    problems->subject = (struct subject){0};
    if (strays > LISTED_MAX)
        problems_add(problems, SEVERITY_WARNING, "stray",
                     "in all, %" PRIu64 " address points lie in no service boundary", strays);
    if (!ok || ferror(job->points))
        problems_error(problems, "cannot keep the address points in %s: is it full?",
                       job->temp_dir);
}
