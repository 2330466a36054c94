/* The keys of a prefill section. */
#include "config_options.h"

#define OWNER struct prefill_settings
static const struct config_option prefill_options[] = {
    {"region", &config_path, AT(region)},
    {"addresses", &config_path, AT(addresses)},
    {"encoding", &config_encoding, AT(encoding)},
    {"services", &config_service, ARRAY(services, service_count)},
    {"rate", &config_count, AT(rate), NULL, 1, 1000000},
    {"resolution", &config_metres, AT(resolution), "500", 0, 1000000},
    {NULL},
};
#undef OWNER

static void *add_prefill(struct config *config, const char *title)
{
    struct prefill_settings *prefill =
        ARENA_PUSH(&config->arena, config->prefills, config->prefill_count);
    if (prefill)
        prefill->name = title;
    return prefill;
}

static bool finish_prefill(struct config *config, void *target, struct error *error)
{
    static const char *sos[] = {"urn:service:sos"};
    struct prefill_settings *prefill = target;
    if (!prefill->region && !prefill->addresses)
        return error_set(error, "it needs a region, addresses, or both");
    if ((prefill->finds_services = prefill->service_count == 0)) {
        prefill->services = sos;
        prefill->service_count = 1;
    }
    for (size_t i = 0; i < prefill->service_count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (strcmp(prefill->services[i], prefill->services[j]) == 0)
                return error_set(error, "services names %s twice", prefill->services[i]);
        }
    }
    if (prefill->resolution < 1)
        return error_set(error, "resolution must be at least 1 metre");
    return config->resolver.recursion ||
           error_set(error, "with recursion = false, nothing is cached");
}

const struct config_section config_prefill_section = {"prefill", &config_string, prefill_options,
                                                      add_prefill, finish_prefill};
