/* Reads the certificates, keys and regions that the configuration names. */
#include "settings.h"

#include "process.h"

#include <stdlib.h>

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
    if (certificate.not_after < clock_wall())
        log_at(LOG_WARNING, "the certificate %s has expired", path);
    struct settings_certificate *entry =
        ARENA_PUSH(&settings->arena, settings->certificates, settings->certificate_count);
    if (!entry)
        return error_set(error, "out of memory");
    *entry = (struct settings_certificate){use, name, path, certificate.not_after};
    return true;
}

static bool add_certificates(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    const struct sync_settings *sync = &config->sync;
    bool ok =
        add_certificate(settings, "tls", config->name, config->tls.certificate, NULL, error) &&
        add_certificate(settings, "signing", config->name, sync->signing_certificate, NULL, error);
    for (size_t i = 0; ok && i < sync->peer_count; i++) {
        struct net_fingerprint *fingerprint =
            ARENA_PUSH(&settings->arena, settings->peers, settings->peer_count);
        if (!fingerprint)
            return error_set(error, "out of memory");
        ok = add_certificate(settings, "peer", sync->peers[i].name, sync->peers[i].certificate,
                             fingerprint, error);
    }
    for (size_t i = 0; i < sync->signer_count; i++) {
        const struct sync_signer_settings *signer = &sync->signers[i];
        for (size_t j = 0; ok && j < signer->certificate_count; j++)
            ok = add_certificate(settings, "signer", signer->source, signer->certificates[j], NULL,
                                 error);
    }
    return ok;
}

static bool load(struct settings *settings, struct error *error)
{
    const struct config *config = settings->config;
    struct net_tls_files files = {config->tls.certificate, config->tls.key, config->tls.ca};
    settings->max_connections = process_connection_limit(config);
    if (!add_certificates(settings, error))
        return false;
    if (!(settings->tls = net_tls_new(&files, error)) ||
        !(settings->policy = sync_policy_load(&config->sync, error)))
        return config_blame_file(config, error);
    return true;
}

struct settings *settings_new(struct config *config, struct error *error)
{
    struct settings *settings = malloc(sizeof(*settings));
    if (!settings) {
        config_release(config);
        error_set(error, "out of memory");
        return NULL;
    }
    *settings = (struct settings){.config = config, .references = 1};
    if (load(settings, error))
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
    config_release(settings->config);
    arena_free(&settings->arena);
    free(settings);
}

void settings_replace(struct settings **slot, struct settings *settings)
{
    struct settings *old = *slot;
    *slot = settings_hold(settings);
    settings_release(old);
}

bool settings_is_peer(const struct settings *settings, const struct net_fingerprint *certificate)
{
    for (size_t i = 0; certificate && i < settings->peer_count; i++) {
        if (net_fingerprint_equal(&settings->peers[i], certificate))
            return true;
    }
    return false;
}
