/* Reads the certificates, keys and regions that the configuration names. */
#include "settings.h"

#include "ecrf/jws.h"
#include "prefill_input.h"
#include "process.h"

#include <stdlib.h>

static bool is_listed(const struct settings *settings, const struct settings_certificate *wanted)
{
    for (size_t i = 0; i < settings->certificate_count; i++) {
        const struct settings_certificate *entry = &settings->certificates[i];
        if (strcmp(entry->use, wanted->use) == 0 && strcmp(entry->name, wanted->name) == 0 &&
            strcmp(entry->path, wanted->path) == 0)
            return true;
    }
    return false;
}

/* Lists it for the metric of expiry times. */
static bool list_certificate(struct settings *settings, struct settings_certificate entry,
                             struct error *error)
{
    if (is_listed(settings, &entry))
        return true;
    if (entry.not_after < clock_wall())
        log_at(LOG_WARNING, "the certificate %s has expired", entry.path);
    struct settings_certificate *slot =
        ARENA_PUSH(&settings->arena, settings->certificates, settings->certificate_count);
    if (!slot)
        return error_set(error, "out of memory");
    *slot = entry;
    return true;
}

static bool add_certificate(struct settings *settings, const char *use, const char *name,
                            const char *path, struct net_fingerprint *fingerprint,
                            struct error *error)
{
    struct net_certificate certificate;
    if (!path)
        return true;
    if (!net_certificate_load(&certificate, path, error))
        return config_blame(settings->config, path, error);
    if (fingerprint)
        *fingerprint = certificate.fingerprint;
    return list_certificate(
        settings, (struct settings_certificate){use, name, path, certificate.not_after}, error);
}

/* A file of authorities often keeps expired ones, so only its last to expire is worth an alert. */
static bool add_authorities(struct settings *settings, const char *use, const char *name,
                            const char *path, struct error *error)
{
    struct net_certificate latest;
    return !path || !net_certificate_load_latest(&latest, path, NULL) ||
           list_certificate(
               settings, (struct settings_certificate){use, name, path, latest.not_after}, error);
}

/* One peer's missing file must not keep a guide from routing the calls of all the others. */
static bool leave_out(struct settings *settings, const char *fault)
{
    const char **slot =
        ARENA_PUSH(&settings->arena, settings->faults.items, settings->faults.count);
    log_at(LOG_ERROR, "%s; it is suspended until that is mended, and lostd is reloaded", fault);
    return slot && (*slot = arena_strdup(&settings->arena, fault));
}

static bool add_certificates(struct settings *settings, bool is_start, struct error *error)
{
    const struct config *config = settings->config;
    const struct sync_settings *sync = &config->sync;
    const char *name = config->name;
    bool ok =
        add_certificate(settings, "tls", name, config->tls.certificate, NULL, error) &&
        add_certificate(settings, "client", name, config->tls.client_certificate, NULL, error) &&
        add_authorities(settings, "ca", name, config->tls.ca, error) &&
        add_certificate(settings, "signing", name, sync->signing_certificate, NULL, error);
    for (size_t i = 0; i < sync->signer_count; i++) {
        const struct sync_signer_settings *signer = &sync->signers[i];
        for (size_t j = 0; ok && j < signer->certificate_count; j++)
            ok = add_certificate(settings, "signer", signer->source, signer->certificates[j], NULL,
                                 error) ||
                 is_start;
    }
    return ok;
}

static bool add_peer(struct settings *settings, const struct sync_peer_settings *peer,
                     struct error *error)
{
    struct net_fingerprint *pins =
        arena_array(&settings->arena, peer->certificate_count, sizeof(*pins));
    if (!pins)
        return error_set(error, "out of memory");
    for (size_t i = 0; i < peer->certificate_count; i++) {
        if (!add_certificate(settings, "peer", peer->name, peer->certificates[i], &pins[i], error))
            return false;
    }
    if (peer->network_count > 0 && peer->allow_unsigned)
        log_at(LOG_WARNING,
               "peer %s has allow-from and allow-unsigned: anyone at those addresses can change "
               "its records",
               peer->name);
    struct net_peer *made =
        net_peer_new(&(struct net_peer_settings){peer->name,
                                                 pins,
                                                 peer->certificate_count,
                                                 peer->ca,
                                                 {peer->networks, peer->network_count}},
                     error);
    if (!made)
        return config_blame_file(settings->config, error);
    if (!ARENA_PUSH(&settings->arena, settings->peers, settings->peer_count)) {
        net_peer_unref(made);
        return error_set(error, "out of memory");
    }
    settings->peers[settings->peer_count - 1] = made;
    return add_authorities(settings, "peer-ca", peer->name, peer->ca, error);
}

static bool is_listener(const struct config *config, const struct net_address *address)
{
    for (size_t i = 0; i < config->listen.count; i++) {
        struct net_address other;
        bool tls;
        if (config_listen_address(config->listen.items[i], &other, &tls, NULL) &&
            net_address_equal(address, &other))
            return true;
    }
    return false;
}

static bool add_proxy_listeners(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    struct net_address *addresses = settings->proxy_listeners =
        arena_array(&settings->arena, config->proxy_protocol.count, sizeof(*addresses));
    if (!addresses)
        return error_set(error, "out of memory");
    for (size_t i = 0; i < config->proxy_protocol.count; i++) {
        const char *url = config->proxy_protocol.items[i];
        bool tls;
        if (!config_listen_address(url, &addresses[i], &tls, NULL) ||
            !is_listener(config, &addresses[i]))
            error_set(error, "%s is not in listen", url);
        else if (config->trusted_proxies.count == 0)
            error_set(error, "nobody could use %s, since trusted-proxies is empty", url);
        else
            continue;
        return config_blame(config, url, error);
    }
    return true;
}

static bool load_tls(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    if ((settings->tls = net_tls_new(&config->tls, error)))
        return true;
    if (error->code == NET_TLS_BAD_CIPHERS)
        return config_blame(config, config->tls.ciphers, error);
    if (error->code == NET_TLS_BAD_CIPHERSUITES)
        return config_blame(config, config->tls.ciphersuites, error);
    return config_blame_file(config, error);
}

static bool load_event_signer(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    const char *certificate = config->log_events.certificate;
    if (!certificate)
        return true;
    if (!(settings->event_signer = jws_signer_load(certificate, config->log_events.key, error)))
        return config_blame_file(config, error);
    return add_certificate(settings, "log-events", config->name, certificate, NULL, error);
}

static bool load_prefills(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    struct prefill_input *inputs =
        arena_array(&settings->arena, config->prefill_count + 1, sizeof(*inputs));
    bool ok = (settings->prefills = inputs) || error_set(error, "out of memory");
    for (size_t i = 0; ok && inputs && i < config->prefill_count; i++) {
        inputs[i].settings = &config->prefills[i];
        ok = prefill_input_load(&settings->arena, config, &inputs[i], error);
    }
    return ok;
}

static bool load(struct settings *settings, bool is_start, struct error *error)
{
    const struct config *config = settings->config;
    settings->max_connections = process_connection_limit(config);
    bool ok = add_proxy_listeners(settings, error) && add_certificates(settings, is_start, error);
    for (size_t i = 0; ok && i < config->sync.peer_count; i++)
        ok = add_peer(settings, &config->sync.peers[i], error) ||
             (is_start && !error_prefix(error, "peer \"%s\"", config->sync.peers[i].name) &&
              leave_out(settings, error->message));
    if (!ok || !load_tls(settings, error) || !load_event_signer(settings, error) ||
        !(is_start || load_prefills(settings, error)))
        return false;
    settings->policy = sync_policy_load(&config->sync, is_start, error);
    for (size_t i = 0; settings->policy && sync_policy_fault(settings->policy, i); i++)
        leave_out(settings, sync_policy_fault(settings->policy, i));
    return settings->policy || config_blame_file(config, error);
}

struct settings *settings_new(struct config *config, bool is_start, struct error *error)
{
    struct settings *settings = malloc(sizeof(*settings));
    if (!settings) {
        config_free(config);
        error_set(error, "out of memory");
        return NULL;
    }
    *settings = (struct settings){.config = config, .references = 1};
    if (load(settings, is_start, error))
        return settings;
    settings_release(settings);
    return NULL;
}

struct settings *settings_hold(struct settings *settings)
{
    atomic_fetch_add(&settings->references, 1);
    return settings;
}

void settings_release(struct settings *settings)
{
    if (!settings || atomic_fetch_sub(&settings->references, 1) > 1)
        return;
    if (settings->policy)
        sync_policy_free(settings->policy);
    if (settings->tls)
        net_tls_unref(settings->tls);
    for (size_t i = 0; i < settings->peer_count; i++)
        net_peer_unref(settings->peers[i]);
    jws_signer_free(settings->event_signer);
    config_free(settings->config);
    arena_free(&settings->arena);
    free(settings);
}

void settings_replace(struct settings **slot, struct settings *settings)
{
    struct settings *old = *slot;
    *slot = settings_hold(settings);
    settings_release(old);
}

struct net_peer *settings_peer(const struct settings *settings, const char *name)
{
    for (size_t i = 0; i < settings->peer_count; i++) {
        if (strcmp(net_peer_name(settings->peers[i]), name) == 0)
            return settings->peers[i];
    }
    return NULL;
}
