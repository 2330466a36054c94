/* The keys of the configuration file that have no file of their own, and their rules. */
#include "config_options.h"

#include <lostd/geo_gap.h>

#include <sched.h>
#include <unistd.h>

enum { WORKERS_MAX = 256, DEFAULT_WORKERS_MAX = 64 };

#define OWNER struct config
const struct config_option config_options[] = {
    {"name", &config_name, AT(name), .required = true, .needs_restart = true},
    {"data-dir", &config_path, AT(data_dir), "/var/lib/lostd", .needs_restart = true},
    {"user", &config_string, AT(user), .needs_restart = true},
    {"listen", &config_listen_url, LIST(listen), "http://127.0.0.1:8080", .needs_restart = true},
    {"workers", &config_count, AT(workers), NULL, 1, WORKERS_MAX, .needs_restart = true},

    {"admin", &config_admin_address, AT(admin), .needs_restart = true},
    {"admin-hosts", &config_string, LIST(admin_hosts)},
    {"allow-admin", &config_network, LIST(allow_admin)},
    {"map-tiles", &config_tile_url, AT(map_tiles)},
    {"log-level", &config_log_level, AT(log_level), "info"},
    {"log-format", &config_log_format, AT(log_json), "text"},
    {"query-log", &config_flag, AT(query_log), "false"},

    {"mapping-ttl", &config_seconds, AT(resolver.mapping_ttl), "90", 0, YEAR},
    {"max-mappings", &config_count, AT(resolver.max_mappings), "1", 1, 100},
    {"all-mappings", &config_flag, AT(resolver.all_mappings), "false"},
    {"gap-width", &config_metres, AT(resolver.gap_width), "25", 0, GEO_GAP_WIDTH_MAX},
    {"revalidate-after", &config_seconds, AT(resolver.revalidate_after), "2592000", 0, 10 * YEAR},
    {"validation", &config_flag, AT(resolver.validation), "true"},
    {"civic-complete", &config_flag, AT(resolver.civic_complete), "false"},
    {"derive-civic", &config_flag, AT(resolver.derive_civic), "true"},
    {"max-similar-locations", &config_count, AT(resolver.max_similar), "5", 0, 20},
    {"history-days", &config_count, AT(history_days), "400", 0, 36500},

    {"upstream", &config_name, LIST(upstream)},
    {"recursion", &config_flag, AT(resolver.recursion), "true"},
    {"max-hops", &config_count, AT(resolver.max_hops), "10", 1, 100},
    {"boundary-wait-ms", &config_milliseconds, AT(resolver.boundary_wait), "500", 0, 600000},
    {"query-timeout-ms", &config_milliseconds, AT(resolver.timeout), "3000", 10, 600000},
    {"hedge-delay-ms", &config_milliseconds, AT(resolver.hedge_delay), "300", 0, 600000},
    {"dns-servers", &config_dns_server, LIST(dns_servers)},
    {"require-dnssec", &config_flag, AT(require_dnssec), "false"},
    {"allow-addresses", &config_network, LIST(allow_addresses)},
    {"location-servers", &config_url, LIST(location_servers)},

    {"cache-size", &config_size, AT(cache_size), NULL, MIB, 1024 * GIB, .needs_restart = true},
    {"cache-max-ttl", &config_seconds, AT(resolver.max_ttl), "86400", 0, YEAR},
    {"negative-ttl", &config_seconds, AT(resolver.negative_ttl), "5", 0, 3600},
    {"follow", &config_flag, AT(resolver.follow), "true"},
    {"prefetch", &config_flag, AT(resolver.prefetch), "true"},
    {"serve-stale", &config_flag, AT(resolver.serve_stale), "true"},
    {"stale-max-age", &config_seconds, AT(resolver.stale_max_age), "604800", 0, 10 * YEAR},
    {"stale-delay-ms", &config_milliseconds, AT(resolver.stale_delay), "500", 0, 600000},

    {"allow-query", &config_network, LIST(allow_query), "0.0.0.0/0 ::/0"},
    {"allow-recursion", &config_network, LIST(allow_recursion), "0.0.0.0/0 ::/0"},
    {"trusted-proxies", &config_network, LIST(trusted_proxies)},
    {"proxy-protocol", &config_listen_url, LIST(proxy_protocol)},
    {"rate-limit", &config_count, AT(rate_limit), "0", 0, 1000000},
    {"rate-burst", &config_count, AT(rate_burst), "0", 0, 1000000},

    {"max-request-size", &config_size, AT(max_request_size), "1M", KIB, GIB},
    {"max-header-size", &config_size, AT(max_header_size), "32K", KIB, 16 * MIB},
    {"max-reply-size", &config_size, AT(max_reply_size), "64M", KIB, GIB},
    {"max-sync-size", &config_size, AT(max_sync_size), "256M", KIB, GIB},
    {"max-xml-depth", &config_small_count, AT(resolver.limits.xml.depth), "64", 16, 256},
    {"max-xml-attributes", &config_small_count, AT(resolver.limits.xml.attributes), "64", 8, 4096},
    {"max-xml-namespaces", &config_small_count, AT(resolver.limits.xml.namespaces), "128", 8, 4096},
    {"max-query-vertices", &config_count, AT(resolver.limits.vertices), "10000", 4, 1000000},
    {"max-path-length", &config_count, AT(resolver.limits.path), "32", 1, 1000},
    {"max-connections", &config_count, AT(max_connections), "10000", 1, MANY},
    {"max-recursions", &config_count, AT(resolver.max_recursions), "2000", 1, MANY},
    {"request-timeout", &config_seconds, AT(request_timeout), "10", 1, 86400},
    {"idle-timeout", &config_seconds, AT(idle_timeout), "60", 1, 86400},
    {NULL},
};
#undef OWNER

#define OWNER struct config_server
static const struct config_option server_options[] = {
    {"url", &config_url, LIST(urls)},
    {"standby", &config_uri, AT(standby)},
    {NULL},
};
#undef OWNER

#define OWNER struct resolver_guides
static const struct config_option service_options[] = {
    {"upstream", &config_name, ARRAY(names, count), .required = true},
    {NULL},
};
#undef OWNER

struct default_mapping {
    struct lost_mapping mapping;
    struct lost_display_name name;
};

#define OWNER struct default_mapping
static const struct config_option default_options[] = {
    {"uri", &config_uri, ARRAY(mapping.uris, mapping.uri_count), .required = true},
    {"display-name", &config_string, AT(name.text)},
    {"language", &config_language, AT(name.lang), "en"},
    {"service-number", &config_digits, AT(mapping.number)},
    {NULL},
};
#undef OWNER

static void *add_server(struct config *config, const char *title)
{
    struct config_server *server =
        ARENA_PUSH(&config->arena, config->servers, config->server_count);
    if (server)
        server->name = title;
    return server;
}

bool config_add_standby(struct config *config, const char *server, const char *uri,
                        struct error *error)
{
    struct resolver_settings *resolver = &config->resolver;
    for (size_t i = 0; uri && i < resolver->standby_count; i++) {
        if (strcmp(resolver->standbys[i].server, server) == 0)
            return error_set(error, "%s has a standby already", server);
    }
    struct resolver_standby *standby =
        uri ? ARENA_PUSH(&config->arena, resolver->standbys, resolver->standby_count) : NULL;
    if (standby)
        *standby = (struct resolver_standby){server, uri};
    return standby || !uri || error_set(error, "out of memory");
}

static bool finish_server(struct config *config, void *target, struct error *error)
{
    const struct config_server *server = target;
    if (server->urls.count == 0 && !server->standby)
        return error_set(error, "url or standby must be set");
    return config_add_standby(config, server->name, server->standby, error);
}

static void *add_service(struct config *config, const char *title)
{
    struct resolver_guides *guides =
        ARENA_PUSH(&config->arena, config->resolver.guides, config->resolver.guide_count);
    if (guides)
        guides->service = title;
    return guides;
}

static void *add_default(struct config *config, const char *title)
{
    struct default_mapping *draft = arena_alloc(&config->arena, sizeof(*draft));
    if (draft)
        draft->mapping.service = title;
    return draft;
}

static bool finish_default(struct config *config, void *target, struct error *error)
{
    struct default_mapping *draft = target;
    struct lost_mapping *mapping =
        ARENA_PUSH(&config->arena, config->resolver.defaults, config->resolver.default_count);
    if (!mapping)
        return error_set(error, "out of memory");
    *mapping = draft->mapping;
    mapping->names = &draft->name;
    mapping->name_count = draft->name.text ? 1 : 0;
    mapping->source = mapping->server = config->name;
    mapping->source_id = arena_printf(&config->arena, "default:%s", mapping->service);
    mapping->last_updated = config->modified;
    mapping->expires = LOST_NO_EXPIRATION;
    return true;
}

static const struct config_section config_server_section = {"server", &config_name, server_options,
                                                            add_server, finish_server};
static const struct config_section config_service_section = {"service", &config_service,
                                                             service_options, add_service};
static const struct config_section config_default_mapping_section = {
    "default-mapping", &config_service, default_options, add_default, finish_default};

/* In the order in which they are read. */
const struct config_section *const config_sections[] = {
    &config_tls_section,     &config_log_events_section,
    &config_ecrf_section,    &config_signing_section,
    &config_sync_section,    &config_server_section,
    &config_service_section, &config_default_mapping_section,
    &config_peer_section,    &config_signer_section,
    &config_prefill_section, NULL,
};

static bool check_listeners(const struct config *config, struct error *error)
{
    for (size_t i = 0; i < config->listen.count; i++) {
        const char *text = config->listen.items[i];
        struct net_address address, other;
        bool tls = false, other_tls;
        if (!config_listen_address(text, &address, &tls, error))
            return false;
        if (tls && !config->tls.certificate) {
            error_set(error, "%s needs a certificate and key in the tls section", text);
            return config_blame(config, text, error);
        }
        if (!tls && config->require_client_certificate && !net_address_is_loopback(&address)) {
            error_set(error,
                      "%s would get past require-client-certificate; make it https, or move it to "
                      "loopback",
                      text);
            return config_blame(config, text, error);
        }
        bool taken = config->admin && config_listen_address(config->admin, &other, NULL, NULL) &&
                     net_address_equal(&address, &other);
        for (size_t j = 0; j < i && !taken; j++)
            taken = config_listen_address(config->listen.items[j], &other, &other_tls, NULL) &&
                    net_address_equal(&address, &other);
        if (taken) {
            error_set(error, "the address of %s is used twice", text);
            return config_blame(config, text, error);
        }
    }
    return true;
}

size_t config_default_workers(void)
{
    cpu_set_t set;
    long cores = sched_getaffinity(0, sizeof(set), &set) == 0 ? CPU_COUNT(&set)
                                                              : sysconf(_SC_NPROCESSORS_ONLN);
    return cores < 1 ? 1 : cores > DEFAULT_WORKERS_MAX ? DEFAULT_WORKERS_MAX : (size_t)cores;
}

bool config_finish(struct config *config, struct error *error)
{
    config->resolver.name = config->sync.name = config->name;
    config->ecrf.domain = config->ecrf.domain ? config->ecrf.domain : config->name;
    config->sync.limits = config->resolver.limits.xml;
    config->sync.data_dir = config->data_dir;
    config->sync.max_message_size = config->max_sync_size;
    if (config->upstream.count > 0) {
        struct resolver_guides *guides = add_service(config, NULL);
        if (!guides)
            return error_set(error, "out of memory");
        guides->names = config->upstream.items;
        guides->count = config->upstream.count;
    }
    return check_listeners(config, error);
}
