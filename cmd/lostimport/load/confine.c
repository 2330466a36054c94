/* Keeps a dataset to its own area and places, as a signer keeps a source to its own. */
#include "loader.h"

#include <lostd/geo_gap.h>

#include <math.h>

bool confine_begin(struct loader *loader)
{
    const char *path = loader->options->within;
    struct error error;
    loader->within = path ? geo_region_from_file(&loader->job->arena, path, &error) : NULL;
    return !path || loader->within || problems_error(loader->problems, "within: %s", error.message);
}

static bool is_confined(const struct loader *loader)
{
    return loader->within || loader->options->civic_count > 0;
}

static bool confine_civic(struct loader *loader, const struct civic_address *civic)
{
    const struct options *options = loader->options;
    for (size_t i = 0; i < options->civic_count; i++)
        if (civic_within_limit(&options->civics[i], civic))
            return true;
    struct buf text = {0};
    civic_write_text(&text, civic);
    return problems_error(
        loader->problems,
        options->civic_count > 0
            ? "%s lies outside the dataset's civic limits"
            : "%s has no place on the map, and the dataset has within but no civic",
        buf_move(&text, &loader->scratch).data);
}

bool confine_mapping(struct loader *loader, const struct lost_mapping *mapping)
{
    const struct geo_region *region = mapping->boundary.region;
    for (size_t i = 0; is_confined(loader) && i < mapping->boundary.civic_count; i++)
        if (!confine_civic(loader, &mapping->boundary.civics[i]))
            return false;
    if (!is_confined(loader) || !region ||
        (loader->within && geo_keeps_within(region, loader->within, loader->job->tolerance)))
        return true;
    if (!loader->within)
        return problems_error(loader->problems,
                              "is a polygon, and the dataset has civic but no within");
    const struct geo_region *outside =
        geo_subtract(&loader->scratch, region, &loader->within, 1, NULL);
    struct geo_point point = {0};
    if (outside)
        geo_region_interior_point(outside, &point);
    return problems_error(loader->problems,
                          "%.0f square metres of it lie outside %s, the area that the dataset must "
                          "keep within, as at %.5f,%.5f",
                          outside ? geo_region_area(outside) : 0, loader->options->within,
                          point.lat, point.lon);
}

bool confine_address(struct loader *loader, const char *const values[CIVIC_KNOWN],
                     const struct geo_point *points, size_t count)
{
    struct geo_point nearest;
    for (size_t i = 0; loader->within && i < count; i++) {
        if (!isnan(points[i].lon) &&
            geo_locate_point(loader->within, points[i], GEO_EDGE_TOLERANCE) == GEO_OUTSIDE &&
            !geo_nearest(loader->within, points[i], loader->job->tolerance, &nearest))
            return problems_error(
                loader->problems,
                "%.5f,%.5f lies outside %s, the area that the dataset must keep within",
                points[i].lat, points[i].lon, loader->options->within);
    }
    if (!is_confined(loader) || (count > 0 && loader->options->civic_count == 0))
        return true;
    struct civic_address civic = {0};
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++)
        if (values[i])
            civic_set(&loader->scratch, &civic, i, values[i], NULL);
    return confine_civic(loader, &civic);
}
