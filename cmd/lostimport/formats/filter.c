/* Tests a row by making it the only feature of a filtered layer in memory. */
#include "filter.h"

#include <gdal.h>
#include <stdlib.h>

struct filter {
    GDALDatasetH dataset;
    OGRLayerH layer;
    OGRFeatureH feature;
    int width;
};

struct filter *filter_new(const struct layer *layer, const char *where, struct problems *problems)
{
    struct filter *filter = calloc(1, sizeof(*filter));
    if (!filter) {
        problems_error(problems, "out of memory");
        return NULL;
    }
    const char *driver = GDAL_VERSION_NUM >= GDAL_COMPUTE_VERSION(3, 11, 0) ? "MEM" : "Memory";
    filter->dataset = GDALCreate(GDALGetDriverByName(driver), "", 0, 0, 0, GDT_Unknown, NULL);
    filter->layer = GDALDatasetCreateLayer(filter->dataset, "rows", NULL, wkbNone, NULL);
    filter->width = (int)layer->column_count;
    for (int i = 0; i < filter->width; i++) {
        OGRFieldDefnH field = OGR_Fld_Create(layer->columns[i], OFTString);
        (void)OGR_L_CreateField(filter->layer, field, FALSE);
        OGR_Fld_Destroy(field);
    }
    filter->feature = OGR_F_Create(OGR_L_GetLayerDefn(filter->layer));
    OGR_F_SetFID(filter->feature, 0);
    if (OGR_L_SetAttributeFilter(filter->layer, where) == OGRERR_NONE)
        return filter;
    problems_error(problems,
                   "--where %s does not fit the columns, which in a spreadsheet are all text",
                   where);
    filter_free(filter);
    return NULL;
}

bool filter_passes(struct filter *filter, const struct row *row)
{
    for (int i = 0; i < filter->width; i++) {
        if (*row->values[i])
            OGR_F_SetFieldString(filter->feature, i, row->values[i]);
        else
            OGR_F_SetFieldNull(filter->feature, i);
    }
    if (OGR_L_SetFeature(filter->layer, filter->feature) != OGRERR_NONE)
        return false; /* GDAL has reported it, which refuses the run */
    OGR_L_ResetReading(filter->layer);
    OGRFeatureH found = OGR_L_GetNextFeature(filter->layer);
    OGR_F_Destroy(found);
    return found != NULL;
}

void filter_free(struct filter *filter)
{
    if (!filter)
        return;
    OGR_F_Destroy(filter->feature);
    GDALClose(filter->dataset);
    free(filter);
}
