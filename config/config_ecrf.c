/* The keys of the sections log-events and ecrf. */
#include "config_options.h"

#define OWNER struct config
static const struct config_option log_events_options[] = {
    {"url", &config_url, LIST(log_events.urls), .required = true},
    {"agency", &config_name, AT(log_events.agency), .required = true},
    {"certificate", &config_path, AT(log_events.certificate)},
    {"key", &config_path, AT(log_events.key)},
    {"queue-size", &config_size, AT(log_events.queue_size), "256M", 16 * KIB, 1024 * GIB},
    {NULL},
};

static const struct config_option ecrf_options[] = {
    {"service-domain", &config_name, AT(ecrf.domain)},
    {"contact", &config_string, AT(ecrf.contact)},
    {"planned-changes", &config_flag, AT(ecrf.planned_changes), "true"},
    {"discrepancy-size", &config_size, AT(ecrf.discrepancy_size), "16M", 0, GIB},
    {"gap-report-area", &config_count, AT(ecrf.gap_report_area), "100", 1, UINT32_MAX},
    {NULL},
};
#undef OWNER

static bool finish_log_events(struct config *config, void *target, struct error *error)
{
    (void)target;
    struct config_list urls = config->log_events.urls;
    for (size_t i = 0; i < urls.count; i++) {
        for (size_t j = 0; j < i; j++) {
            if (strcmp(urls.items[i], urls.items[j]) == 0)
                return error_set(error, "%s is listed twice", urls.items[i]);
        }
    }
    return !config->log_events.certificate == !config->log_events.key ||
           error_set(error, "certificate and key go together");
}

const struct config_section config_log_events_section = {"log-events", NULL, log_events_options,
                                                         NULL, finish_log_events};
const struct config_section config_ecrf_section = {"ecrf", NULL, ecrf_options};
