/* Towns and counties that the data holds whole: their outlines, and those that are vouched for. */
#include "loader.h"

static void add(struct loader *loader, const struct address_whole_place *place)
{
    struct error error;
    struct address_batch *batch = loader->dataset->addresses;
    if (batch && !address_batch_add_whole_place(batch, place, &error))
        problems_error(loader->problems, "%s", error.message);
}

/* An exported dataset marks them, since it has them among its other rows. */
bool row_is_whole_place(const struct loader *loader, const struct values *values)
{
    return loader->holds == HOLDS_OUTLINES || values->of[SIDE_BOTH][FIELD_COMPLETE];
}

void load_whole_place(struct loader *loader, const struct values *values)
{
    struct address_whole_place place = {0};
    uint64_t mask = 0;
    if (!values_elements(loader, values, SIDE_BOTH, place.values) ||
        !values_period(loader, values, &place.effective, &place.expires))
        return;
    for (int i = 0; i < CIVIC_KNOWN; i++)
        mask |= place.values[i] ? CIVIC_BIT(i) : 0;
    if (!(mask & ADDRESS_WHOLE_ELEMENTS) ||
        (values->shape.kind != SHAPE_POLYGONS && !values->of[SIDE_BOTH][FIELD_COMPLETE])) {
        problems_warning(loader->problems,
                         "skipped: an outline needs a polygon, and the name of a county or a town");
        return;
    }
    if (values->shape.kind == SHAPE_POLYGONS &&
        !(place.outline = load_region(loader, &values->shape)))
        return;
    if (place.outline && loader->within
            ? confine_mapping(loader, &(struct lost_mapping){.boundary = {place.outline}})
            : confine_address(loader, place.values, NULL, 0))
        add(loader, &place);
}

void load_vouch(struct loader *loader, const struct address *address)
{
    uint64_t complete = loader->options->complete;
    /* A whole county holds its towns whole. Their post may come from beyond it. */
    complete |= complete & CIVIC_BIT(CIVIC_A2) ? CIVIC_BIT(CIVIC_A3) : 0;
    for (; complete; complete &= complete - 1) {
        int element = __builtin_ctzll(complete);
        struct address_whole_place place = {.expires = LOST_NO_EXPIRATION};
        struct buf name = {0};
        for (int i = 0; i <= element; i++) {
            place.values[i] = i == element || i <= (element == CIVIC_PCN ? CIVIC_A2 : CIVIC_A5)
                                  ? address->values[i]
                                  : NULL;
            buf_printf(&name, "%s\n", place.values[i] ? place.values[i] : "");
        }
        if (place.values[element] && !pair_map_get(&loader->vouched, buf_str(&name).data, "")) {
            loader->job->arena.failed |= !pair_map_put(
                &loader->vouched, arena_str(&loader->job->arena, buf_str(&name)).data, "", loader);
            add(loader, &place);
            loader->has_vouched = true;
        }
        buf_free(&name);
    }
}
