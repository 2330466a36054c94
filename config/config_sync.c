/* The keys of LoST Sync: the sections signing, sync, peer and signer. */
#include "config_options.h"

#define OWNER struct config
static const struct config_option signing_options[] = {
    {"certificate", &config_path, AT(sync.signing_certificate), .required = true},
    {"key", &config_path, AT(sync.signing_key), .required = true},
    {NULL},
};

static const struct config_option sync_options[] = {
    {"open-pulls", &config_flag, AT(sync.open_pulls), "false"},
    {"hold-changes", &config_flag, AT(sync.hold_changes), "false"},
    {"tolerance", &config_metres, AT(sync.tolerance), "50", 0, 100000},
    {"max-clock-skew", &config_seconds, AT(sync.max_clock_skew), "3600", 0, YEAR},
    {"batch-size", &config_size, AT(sync.batch_size), "4M", KIB, GIB},
    {NULL},
};
#undef OWNER

#define OWNER struct sync_peer_settings
static const struct config_option peer_options[] = {
    {"url", &config_https_url, AT(url)},
    {"certificate", &config_path, ARRAY(certificates, certificate_count)},
    {"ca", &config_path, AT(ca)},
    {"allow-from", &config_network, ARRAY(networks, network_count)},
    {"standby", &config_uri, AT(standby)},
    {"push", &config_flag, AT(push), "false"},
    {"pull-interval", &config_seconds, AT(pull_interval), "0", 0, YEAR},
    {"share", &config_share, AT(share_mappings), "coverage"},
    {"child", &config_flag, AT(child), "false"},
    {"adopt-children", &config_flag, AT(adopt_children), "true"},
    {"allow-unsigned", &config_flag, AT(allow_unsigned), "false"},
    {"sources", &config_name, ARRAY(sources, source_count)},
    {"services", &config_service, ARRAY(services, service_count)},
    {NULL},
};
#undef OWNER

#define OWNER struct sync_signer_settings
static const struct config_option signer_options[] = {
    {"certificate", &config_path, ARRAY(certificates, certificate_count), .max = 2},
    {"region", &config_path, AT(region)},
    {"civic", &config_civic, ARRAY(civics, civic_count)},
    {"services", &config_service, ARRAY(services, service_count)},
    {NULL},
};
#undef OWNER

static void *add_peer(struct config *config, const char *title)
{
    struct sync_peer_settings *peer =
        ARENA_PUSH(&config->arena, config->sync.peers, config->sync.peer_count);
    if (peer)
        peer->name = title;
    return peer;
}

static void *add_signer(struct config *config, const char *title)
{
    struct sync_signer_settings *signer =
        ARENA_PUSH(&config->arena, config->sync.signers, config->sync.signer_count);
    if (signer)
        signer->source = title;
    return signer;
}

static bool finish_peer(struct config *config, void *target, struct error *error)
{
    const struct sync_peer_settings *peer = target;
    bool calls = peer->push || peer->pull_interval > 0;
    if (peer->certificate_count == 0 && !peer->ca && peer->network_count == 0)
        return error_set(error, "one of certificate, ca and allow-from must be set");
    if (calls && !peer->url)
        return error_set(error, "%s needs a url", peer->push ? "push" : "pull-interval");
    if (peer->push && !config->tls.certificate && !config->tls.client_certificate)
        return error_set(error, "push needs a certificate and key in the tls section");
    config->resolver.has_peers = true;
    return config_add_standby(config, peer->name, peer->standby, error);
}

const struct config_section config_signing_section = {"signing", NULL, signing_options, NULL};
const struct config_section config_sync_section = {"sync", NULL, sync_options, NULL};
const struct config_section config_peer_section = {"peer", &config_name, peer_options, add_peer,
                                                   finish_peer};
const struct config_section config_signer_section = {"signer", &config_name, signer_options,
                                                     add_signer};
