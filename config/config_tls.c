/* The keys of the tls section. */
#include "config_options.h"

#define OWNER struct config
static const struct config_option tls_options[] = {
    {"certificate", &config_path, AT(tls.certificate)},
    {"key", &config_path, AT(tls.key)},
    {"ca", &config_path, AT(tls.ca)},
    {"require-client-certificate", &config_flag, AT(tls.require_client_certificate), "false"},
    {NULL},
};
#undef OWNER

static bool finish_tls(struct config *config, void *target, struct error *error)
{
    (void)target;
    if (!config->tls.certificate != !config->tls.key)
        return error_set(error, "certificate and key go together");
    if (config->tls.require_client_certificate && !config->tls.certificate)
        return error_set(error, "require-client-certificate needs a certificate and key");
    return true;
}

const struct config_section config_tls_section = {"tls", NULL, tls_options, NULL, finish_tls};
