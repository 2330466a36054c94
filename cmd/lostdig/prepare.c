/* From the command line to a request, and to an exchange that can send it. */
#include "dig.h"

#include <lostd/lost_i3.h>
#include <lostd/net/thread.h>

#include <strings.h>
#include <unistd.h>

enum {
    MAX_PIDF_SIZE = 16 << 20,
    MAX_REPLY_SIZE = 256 << 20,
    DEFAULT_TIMEOUT = 5000,
    LONGEST_TIMEOUT = 3600, /* seconds */
    HEDGE_DELAY = 300,
    DEFAULT_CONCURRENCY = 32,
    MOST_CONCURRENCY = 128, /* as many connections as the HTTP client keeps alive */
};

static bool ends_with(const char *text, const char *suffix)
{
    size_t len = strlen(text), suffix_len = strlen(suffix);
    return len >= suffix_len && strcasecmp(text + len - suffix_len, suffix) == 0;
}

static bool read_server(struct dig *dig, struct error *error)
{
    const char *text = dig->options.server;
    if (strncasecmp(text, "lost:", strlen("lost:")) == 0) {
        text += strlen("lost:");
        text += strspn(text, "/");
    } else if (strstr(text, "://")) {
        struct net_url url;
        char formatted[NET_URL_TEXT];
        if (!net_url_parse(&url, text, error))
            return false;
        dig->server = arena_strdup(&dig->arena, net_url_format(&url, formatted));
        return true;
    }
    struct net_address address;
    if (strchr(text, ':') || net_address_parse(&address, text, 1, NULL) ||
        strcmp(text, "localhost") == 0)
        return error_set(error, "@%s is no LoST name; for a host, give a URL: @http://%s/", text,
                         text);
    dig->server = lost_parse_name(&dig->arena, text, error);
    return dig->server;
}

static bool read_pidf(struct dig *dig, const char *path, struct error *error)
{
    struct buf text = {0};
    bool piped = strcmp(path, "-") == 0;
    bool ok = buf_read_file(&text, piped ? "/dev/stdin" : path, MAX_PIDF_SIZE, error);
    if (ok) {
        const struct xml_node *root =
            xml_parse(dig->parser, &dig->arena, buf_str(&text), &dig->limits.xml, error);
        ok = (root &&
              lost_read_pidf(&dig->arena, root, &dig->limits, &dig->request.location, error)) ||
             error_prefix(error, "%s", piped ? "standard input" : path);
    }
    buf_free(&text);
    return ok;
}

static bool read_location(struct dig *dig, struct error *error)
{
    const char *text = dig->options.location;
    if (!text)
        return read_pidf(dig, dig->options.pidf, error);
    if (lost_parse_location(&dig->arena, text, &dig->request.location, error))
        return true;
    bool is_file = strcmp(text, "-") == 0 || ends_with(text, ".xml") || access(text, F_OK) == 0;
    return is_file && read_pidf(dig, text, error);
}

static bool build_request(struct dig *dig, struct error *error)
{
    const struct options *options = &dig->options;
    struct lost_request *request = &dig->request;
    bool has_location = options->location || options->pidf;
    if (has_location && !read_location(dig, error))
        return false;
    request->location.id = "lostdig";
    request->query = options->boundary_key ? LOST_GET_BOUNDARY
                     : !options->list      ? LOST_FIND_SERVICE
                     : has_location        ? LOST_LIST_BY_LOCATION
                                           : LOST_LIST_SERVICES;
    request->key = options->boundary_key;
    request->iterative = options->trace || options->norecurse;
    request->recursive = !request->iterative;
    request->by_value = options->boundary;
    request->validate = options->validate;
    if (options->validate)
        request->attributes = STR(CIVIC_WANTS_ANY_XML);
    if (options->as_of && !lost_parse_as_of(options->as_of, request, error))
        return error_prefix(error, "+asof");
    if (options->service) {
        request->service = lost_parse_service(&dig->arena, options->service, error);
        return request->service;
    }
    if (request->query == LOST_FIND_SERVICE)
        request->service = "urn:service:sos";
    return true;
}

static bool read_timeout(struct dig *dig, struct error *error)
{
    const char *text = dig->options.timeout;
    double seconds = DEFAULT_TIMEOUT / 1000.0;
    if (text && !(geo_parse_number(str_from(text), &seconds) && seconds >= 0.001 &&
                  seconds <= LONGEST_TIMEOUT))
        return error_set(error, "--timeout %s: expected seconds, from 0.001 to %d", text,
                         LONGEST_TIMEOUT);
    dig->timeout = (int64_t)(seconds * 1000);
    return true;
}

static bool read_pace(struct dig *dig, struct error *error)
{
    const char *rate = dig->options.rate, *text = dig->options.concurrency;
    double count = DEFAULT_CONCURRENCY;
    if (rate && !(geo_parse_number(str_from(rate), &dig->rate) && dig->rate >= 0.001))
        return error_set(error, "--rate %s: expected queries a second, above 0", rate);
    if (text &&
        !(geo_parse_number(str_from(text), &count) && count >= 1 && count <= MOST_CONCURRENCY))
        return error_set(error, "--concurrency %s: expected a number from 1 to %d", text,
                         MOST_CONCURRENCY);
    dig->concurrency = (size_t)count;
    return true;
}

struct pins {
    struct config_server *items;
    size_t count;
};

static struct config_server *find_pin(const struct pins *pins, const char *name)
{
    for (size_t i = 0; i < pins->count; i++)
        if (strcmp(pins->items[i].name, name) == 0)
            return &pins->items[i];
    return NULL;
}

static bool add_pin(struct arena *arena, struct pins *pins, const char *text, struct error *error)
{
    const char *equals = strchr(text, '=');
    if (!equals)
        return error_set(error, "expected NAME=URL");
    const char *typed = arena_copy(arena, text, (size_t)(equals - text));
    const char *name = typed ? lost_parse_name(arena, typed, error) : NULL;
    struct net_url url;
    if (!name || !net_url_parse(&url, equals + 1, error))
        return false;
    struct config_server *pin = find_pin(pins, name);
    if (!pin)
        pin = ARENA_PUSH(arena, pins->items, pins->count);
    const char **slot = pin ? ARENA_PUSH(arena, pin->urls.items, pin->urls.count) : NULL;
    if (!slot)
        return false;
    pin->name = name;
    *slot = equals + 1;
    return true;
}

/* A name pinned on the command line loses the URLs that the configuration gave it. */
static bool add_pins(struct dig *dig, struct exchange_settings *settings, struct error *error)
{
    struct pins pins = {0};
    for (size_t i = 0; i < dig->options.pins.count; i++)
        if (!add_pin(&dig->arena, &pins, dig->options.pins.items[i], error))
            return error_prefix(error, "--pin %s", dig->options.pins.items[i]);
    for (size_t i = 0; i < settings->pin_count; i++) {
        if (find_pin(&pins, settings->pins[i].name))
            continue;
        struct config_server *pin = ARENA_PUSH(&dig->arena, pins.items, pins.count);
        if (!pin)
            return false;
        *pin = settings->pins[i];
    }
    settings->pins = pins.items;
    settings->pin_count = pins.count;
    return true;
}

/* This is the user's own tool, so it follows names to loopback, as dig would. */
static bool allow_loopback(struct arena *arena, struct net_cidrs *allowed, struct error *error)
{
    struct net_cidr *items = arena_array(arena, allowed->count + 2, sizeof(*items));
    if (!items)
        return false;
    for (size_t i = 0; i < allowed->count; i++)
        items[i + 2] = allowed->items[i];
    *allowed = (struct net_cidrs){items, allowed->count + 2};
    return net_cidr_parse(&items[0], "127.0.0.0/8", error) &&
           net_cidr_parse(&items[1], "::1", error);
}

static struct net_tls *load_tls(const struct options *options, const struct config *config,
                                struct error *error)
{
    struct net_tls_settings files = {0};
    if (config)
        files = config->tls;
    if (options->ca)
        files.ca = options->ca;
    if (options->certificate) {
        files.client_certificate = options->certificate;
        files.client_key = options->key ? options->key : options->certificate;
    }
    return net_tls_new(&files, error);
}

static bool open_exchange(struct dig *dig, const struct config *config, struct error *error)
{
    const struct options *options = &dig->options;
    struct exchange_settings settings =
        config ? exchange_settings_of(config, NULL)
               : (struct exchange_settings){.hedge_delay = HEDGE_DELAY};
    settings.max_reply_size = MAX_REPLY_SIZE;
    settings.require_dnssec |= options->require_dnssec;
    if (options->dns_servers.count > 0)
        settings.dns_servers = options->dns_servers;
    if (!add_pins(dig, &settings, error) ||
        !allow_loopback(&dig->arena, &settings.allow_addresses, error))
        return false;
    dig->base = net_loop_new(error);
    settings.tls = dig->base ? load_tls(options, config, error) : NULL;
    if (settings.tls)
        dig->exchange = exchange_new(dig->base, &settings, error);
    net_tls_unref(settings.tls);
    return dig->exchange;
}

bool dig_prepare(struct dig *dig, struct error *error)
{
    error_set(error, "out of memory"); /* unless a step knows better */
    /* Above any server's defaults, so that it is the server that refuses. */
    dig->limits = (struct lost_limits){.xml = {.depth = 200, .attributes = 256, .namespaces = 512},
                                       .vertices = 1000000,
                                       .path = 256};
    dig->parser = xml_parser_new();
    if (!dig->parser || !read_server(dig, error) || !build_request(dig, error) ||
        !read_timeout(dig, error) || !read_pace(dig, error))
        return false;
    struct config *config = dig->options.config ? config_load(dig->options.config, error) : NULL;
    bool ok = (config || !dig->options.config) && open_exchange(dig, config, error);
    config_free(config);
    return ok && !dig->arena.failed;
}
