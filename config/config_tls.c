/* The keys of the tls section. */
#include "config_options.h"

#define OWNER struct config
static const struct config_option tls_options[] = {
    {"certificate", &config_path, AT(tls.certificate)},
    {"key", &config_path, AT(tls.key)},
    {"ca", &config_path, AT(tls.ca)},
    {"require-client-certificate", &config_flag, AT(require_client_certificate), "false"},
    {"client-certificate", &config_path, AT(tls.client_certificate)},
    {"client-key", &config_path, AT(tls.client_key)},
    {"require-subject-alt-name", &config_flag, AT(tls.require_alt_name), "true"},
    {"ciphers", &config_string, AT(tls.ciphers), "ECDHE+AESGCM:ECDHE+CHACHA20"},
    {"ciphersuites", &config_string, AT(tls.ciphersuites)},
    {NULL},
};
#undef OWNER

static bool finish_tls(struct config *config, void *target, struct error *error)
{
    (void)target;
    if (!config->tls.certificate != !config->tls.key)
        return error_set(error, "certificate and key go together");
    if (!config->tls.client_certificate != !config->tls.client_key)
        return error_set(error, "client-certificate and client-key go together");
    if (config->require_client_certificate && !config->tls.certificate)
        return error_set(error, "require-client-certificate needs a certificate and key");
    if (config->require_client_certificate && !config->tls.ca)
        return error_set(
            error,
            "require-client-certificate needs ca, or any public authority could admit a client");
    return true;
}

const struct config_section config_tls_section = {"tls", NULL, tls_options, NULL, finish_tls};
