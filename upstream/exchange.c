/* An exchange's life and settings. */
#include "exchange_private.h"

#include <stdlib.h>

enum { HEALTH_LIMIT = 1024 };

struct exchange_settings exchange_settings_of(const struct config *config, struct net_tls *tls)
{
    return (struct exchange_settings){
        .pins = config->servers,
        .pin_count = config->server_count,
        .dns_servers = config->dns_servers,
        .allow_addresses = config->allow_addresses,
        .require_dnssec = config->require_dnssec,
        .stale_max_age = config->resolver.stale_max_age,
        .hedge_delay = config->resolver.hedge_delay,
        .timeout = config->resolver.timeout,
        .data_dir = config->data_dir,
        .max_reply_size = config->max_reply_size,
        .tls = tls,
    };
}

static int compare_pins(const void *left, const void *right)
{
    const struct config_server *a = left, *b = right;
    return strcmp(a->name, b->name);
}

const struct config_server *exchange_find_pin(const struct exchange *exchange, const char *name)
{
    const struct config_server *pin =
        bsearch(&(struct config_server){.name = name}, exchange->settings.pins,
                exchange->settings.pin_count, sizeof(struct config_server), compare_pins);
    return pin && pin->urls.count > 0 ? pin : NULL;
}

static bool copy_settings(struct arena *arena, struct exchange_settings *to,
                          const struct exchange_settings *from)
{
    struct config_server *pins = arena_array(arena, from->pin_count, sizeof(*pins));
    for (size_t i = 0; pins && i < from->pin_count; i++) {
        const struct config_list *urls = &from->pins[i].urls;
        pins[i].name = arena_strdup(arena, from->pins[i].name);
        pins[i].urls.items = arena_array(arena, urls->count, sizeof(*urls->items));
        pins[i].urls.count = urls->count;
        for (size_t u = 0; pins[i].urls.items && u < urls->count; u++)
            pins[i].urls.items[u] = arena_strdup(arena, urls->items[u]);
    }
    struct net_cidr *allowed = arena_array(arena, from->allow_addresses.count, sizeof(*allowed));
    const char *data_dir = arena_strdup(arena, from->data_dir);
    if (!pins || !allowed || arena->failed)
        return false;
    for (size_t i = 0; i < from->allow_addresses.count; i++)
        allowed[i] = from->allow_addresses.items[i];
    qsort(pins, from->pin_count, sizeof(*pins), compare_pins);
    *to = *from;
    to->pins = pins;
    to->data_dir = data_dir;
    to->dns_servers = (struct config_list){0};
    to->allow_addresses.items = allowed;
    return true;
}

static bool configure_dns(struct exchange *exchange, const struct exchange_settings *settings,
                          struct error *error)
{
    struct naptr_settings dns = {.servers = settings->dns_servers.items,
                                 .server_count = settings->dns_servers.count,
                                 .require_dnssec = settings->require_dnssec,
                                 .stale_max_age = settings->stale_max_age};
    if (exchange->dns)
        return naptr_configure(exchange->dns, &dns, error);
    exchange->dns = naptr_new(exchange->base, &dns, error);
    return exchange->dns;
}

bool exchange_configure(struct exchange *exchange, const struct exchange_settings *settings,
                        struct error *error)
{
    struct arena arena = {0};
    struct exchange_settings copy;
    if (!copy_settings(&arena, &copy, settings)) {
        arena_free(&arena);
        return error_set(error, "out of memory");
    }
    if (!configure_dns(exchange, settings, error)) {
        arena_free(&arena);
        return false;
    }
    /* The new settings may be the cure. */
    watch_clear(exchange);
    net_tls_ref(copy.tls);
    net_tls_unref(exchange->settings.tls);
    arena_free(&exchange->settings_arena);
    exchange->settings = copy;
    exchange->settings_arena = arena;
    return true;
}

struct exchange *exchange_new(struct event_base *base, const struct exchange_settings *settings,
                              struct error *error)
{
    struct exchange *exchange = calloc(1, sizeof(*exchange));
    if (exchange) {
        exchange->base = base;
        exchange->client = net_client_new(base);
        exchange->select = select_new(HEALTH_LIMIT);
    }
    if (!exchange || !exchange->client || !exchange->select)
        error_set(error, "out of memory");
    else if (exchange_configure(exchange, settings, error))
        return exchange;
    exchange_free(exchange);
    return NULL;
}

void exchange_free(struct exchange *exchange)
{
    if (!exchange)
        return;
    watch_clear(exchange);
    while (exchange->asks)
        exchange_cancel(exchange->asks);
    attempt_cancel_abandoned(exchange);
    if (exchange->client)
        net_client_free(exchange->client);
    naptr_free(exchange->dns);
    select_free(exchange->select);
    net_tls_unref(exchange->settings.tls);
    arena_free(&exchange->settings_arena);
    buf_free(&exchange->probe);
    free(exchange);
}

const struct select *exchange_health(const struct exchange *exchange)
{
    return exchange->select;
}

struct naptr *exchange_dns(struct exchange *exchange)
{
    return exchange->dns;
}
