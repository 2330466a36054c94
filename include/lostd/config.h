/* The configuration file that the programs share. lostd.conf(5) describes each key. */
#ifndef LOSTD_CONFIG_H
#define LOSTD_CONFIG_H

#include <lostd/net/address.h>
#include <lostd/net/tls.h>
#include <lostd/resolver_prefill.h>
#include <lostd/sync.h>

#define CONFIG_DEFAULT_PATH "/etc/lostd/lostd.conf"

struct config_list {
    const char **items;
    size_t count;
};

/* A name pinned to URLs, in place of U-NAPTR. */
struct config_server {
    const char *name;
    struct config_list urls; /* none if it has only a standby */
    const char *standby;
};

/*
 * Never changes once loaded, so any thread may read it. Paths are absolute,
 * times are milliseconds, and a string that was not set is NULL.
 */
struct config {
    const char *path; /* of the file itself, as given */
    const char *name, *data_dir, *user;
    struct config_list listen;         /* see config_listen_address */
    struct config_list proxy_protocol; /* those of `listen` that require it */
    size_t workers;

    const char *admin, *map_tiles;
    struct config_list admin_hosts;
    struct net_cidrs allow_admin; /* besides loopback */
    enum log_level log_level;
    bool log_json, query_log;

    struct resolver_settings resolver;
    struct sync_settings sync;
    size_t history_days, cache_size;
    struct prefill_settings *prefills;
    size_t prefill_count;

    struct config_server *servers;
    size_t server_count;
    struct config_list upstream, dns_servers, location_servers;
    struct net_cidrs allow_addresses;
    bool require_dnssec;

    struct net_tls_settings tls;
    bool require_client_certificate;

    struct {
        struct config_list urls;
        const char *agency, *certificate, *key;
        size_t queue_size;
    } log_events;
    struct {
        const char *domain, *contact;
        bool planned_changes;
        size_t discrepancy_size, gap_report_area;
    } ecrf;

    struct net_cidrs allow_query, allow_recursion, trusted_proxies;
    size_t rate_limit, rate_burst;
    size_t max_request_size, max_header_size, max_reply_size, max_sync_size, max_connections;
    int64_t request_timeout, idle_timeout;

    /* Private. */
    struct arena arena;
    int64_t modified;
    struct config_place *places;
    size_t place_count;
};

/*
 * Reads and checks the file, but opens none of the files that it names: lostimport and lostctl may
 * not be allowed to. The error reads "FILE:LINE: KEY: cause". The caller frees it.
 */
struct config *config_load(const char *path, struct error *error);
/* The same, but adds a line to the empty `faults` for each thing that it refuses. */
struct config *config_check(const char *path, struct buf *faults);
/*
 * Reads the file of `running` again. Keys that need a restart keep their running values, and the
 * names of those that differ are added to `ignored`, with commas between them.
 */
struct config *config_reload(const struct config *running, struct buf *ignored,
                             struct error *error);
/* For a file that does not load: only `path` and `data_dir`, if a line plainly sets that. */
struct config *config_load_data_dir(const char *path);
void config_free(struct config *config); /* NULL is allowed */

/* Puts "FILE:LINE: KEY: " before an error about `value`, one of its strings. Returns false. */
bool config_blame(const struct config *config, const char *value, struct error *error);
/* The same for an error that names one of the files which the configuration names. */
bool config_blame_file(const struct config *config, struct error *error);

/* Reads an item of `listen` or, with NULL for `tls`, the value of `admin`. */
bool config_listen_address(const char *text, struct net_address *address, bool *tls,
                           struct error *error);

/* Creates data-dir, and its parents, if missing. */
bool config_make_data_dir(const struct config *config, struct error *error);

#endif
