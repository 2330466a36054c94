/* From a row to another name for a place or a street. */
#include "loader.h"
#include "table/cells.h"

/*
 * An exported dataset has its aliases among its other rows, as those without a shape or a service.
 */
bool row_is_alias(const struct loader *loader, const struct row *row, const struct values *values)
{
    const char *const *of = values->of[SIDE_BOTH];
    return loader->holds == HOLDS_ALIASES ||
           (of[FIELD_ALIAS] && !loader->layer->tabular && !row->geometry && !of[FIELD_URN] &&
            !of[FIELD_URI] && !of[FIELD_SERVER] && !of[CIVIC_HNO]);
}

static bool names_place_or_street(const struct address_alias *alias)
{
    for (int i = CIVIC_A1; i < CIVIC_KNOWN; i++)
        if (alias->values[i])
            return true;
    return false;
}

void load_alias(struct loader *loader, const struct values *values)
{
    struct address_alias alias = {values->of[SIDE_BOTH][FIELD_ALIAS]};
    struct dataset *dataset = loader->dataset;
    struct error error;
    loader->has_aliases = true;
    if (!alias.alias) {
        problems_warning(loader->problems, "skipped: it gives no alias");
        return;
    }
    if (cell_damage(alias.alias)) {
        problems_error(loader->problems, "Alias: \"%s\" is %s", alias.alias,
                       cell_damage(alias.alias));
        return;
    }
    if (!values_elements(loader, values, SIDE_BOTH, alias.values) ||
        !values_period(loader, values, &alias.effective, &alias.expires))
        return;
    if (dialects_is_nena_alias_table(loader->layer) || !names_place_or_street(&alias))
        alias.road = values->of[SIDE_BOTH][FIELD_ID];
    if (!alias.road && dialects_is_nena_alias_table(loader->layer)) {
        problems_warning(loader->problems, "skipped: RCL_NGUID names no road");
        return;
    }
    if (!alias.road && !confine_address(loader, alias.values, NULL, 0))
        return;
    dataset->has_road_aliases |= alias.road != NULL;
    if (!address_alias_check(&alias, &error) ||
        (dataset->addresses && !address_batch_add_alias(dataset->addresses, &alias, &error)))
        problems_error(loader->problems, "%s", error.message);
}
