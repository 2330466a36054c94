/* lostdig's command line. */
#ifndef LOSTD_LOSTDIG_OPTIONS_H
#define LOSTD_LOSTDIG_OPTIONS_H

#include <lostd/config.h>

/* Zero-initialise it. Strings are the arguments' own, or live in the arena. */
struct options {
    const char *server, *location, *service; /* as typed; each may be NULL */
    bool list, validate, boundary, norecurse, trace;
    const char *boundary_key, *pidf, *as_of;
    const char *batch, *rate, *concurrency, *encoding;
    struct config_list settings;
    bool brief, xml, json;
    const char *config, *ca, *certificate, *key, *timeout;
    struct config_list dns_servers, pins;
    bool require_dnssec;
    bool help, version;
};

bool options_parse(struct arena *arena, char **arguments, struct options *options,
                   struct error *error);
const char *options_help(void);

#endif
