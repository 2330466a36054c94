/* The table of keys, and the kinds of value that they take. */
#ifndef LOSTD_CONFIG_CONFIG_OPTIONS_H
#define LOSTD_CONFIG_CONFIG_OPTIONS_H

#include <lostd/config.h>

#define KIB UINT64_C(1024)
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define YEAR (366 * 86400)
#define MANY 100000000

/* OWNER is the structure that the table being written describes. */
#define AT(field) offsetof(OWNER, field), 0
#define ARRAY(items, count) offsetof(OWNER, items), offsetof(OWNER, count)
#define LIST(field) ARRAY(field.items, field.count) /* NOLINT(bugprone-macro-parentheses) */

struct config_option;

/* One value, on its way from text to its field. */
struct config_value {
    struct arena *arena;
    const char *directory; /* where relative paths start */
    const struct config_option *option;
    const char *text; /* in the arena */
    void *field;
    struct error *error;
};

struct config_kind {
    bool (*read)(const struct config_value *value);
    size_t size;
    bool is_string;
};

struct config_option {
    const char *name;
    const struct config_kind *kind;
    size_t offset;
    size_t count_offset;  /* not 0: a list, and this is where its length goes */
    const char *fallback; /* as one would write it; for a list, with spaces between the items */
    uint64_t min, max;    /* of a number; `max` also bounds a list */
    bool required, needs_restart;
};

struct config_section {
    const char *name;
    const struct config_kind *title; /* NULL: it has none, and appears at most once */
    const struct config_option *options;
    /*
     * Returns the structure that `options` describes, or NULL when memory has run out. Without this
     * function, they describe `struct config` itself.
     */
    void *(*add)(struct config *config, const char *title);
    /* Checks what no one value shows, and fills in what follows from the values. May be NULL. */
    bool (*finish)(struct config *config, void *target, struct error *error);
};

/* The first ends with a NULL name, the second with NULL. */
extern const struct config_option config_options[];
extern const struct config_section *const config_sections[];
extern const struct config_section config_log_events_section, config_ecrf_section;
extern const struct config_section config_tls_section, config_prefill_section;
extern const struct config_section config_signing_section, config_sync_section, config_peer_section,
    config_signer_section;
/* As `finish`, for the whole file. The error names the place. */
bool config_finish(struct config *config, struct error *error);
size_t config_default_workers(void);

extern const struct config_kind config_string, config_path, config_name, config_service, config_url,
    config_https_url, config_listen_url, config_admin_address, config_dns_server, config_uri,
    config_language, config_digits, config_encoding, config_tile_url, config_flag, config_count,
    config_small_count, config_size, config_seconds, config_milliseconds, config_metres,
    config_network, config_civic, config_log_level, config_log_format, config_share;

/* Does nothing if `uri` is NULL. */
bool config_add_standby(struct config *config, const char *server, const char *uri,
                        struct error *error);

#endif
