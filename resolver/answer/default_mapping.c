/* The configured mapping that answers when nothing else does (RFC 5222 section 13.2). */
#include "plan.h"

static const struct lost_mapping *find_default(const struct resolver_settings *settings,
                                               const struct lost_chain *chain, size_t *level)
{
    for (*level = 0; *level < chain->count; ++*level) {
        for (size_t i = 0; i < settings->default_count; i++) {
            if (strcmp(settings->defaults[i].service, chain->services[*level]) == 0)
                return &settings->defaults[i];
        }
    }
    return NULL;
}

/* The errors that leave a caller with nobody to call, through no fault in the request. */
static bool default_applies(const struct resolver_query *query, enum lost_code code)
{
    const unsigned codes = LOST_BIT(LOST_NOT_FOUND) | LOST_BIT(LOST_SERVICE_NOT_IMPLEMENTED) |
                           LOST_BIT(LOST_SERVER_TIMEOUT) | LOST_BIT(LOST_SERVER_ERROR) |
                           LOST_BIT(LOST_INTERNAL_ERROR) | LOST_BIT(LOST_LOOP) |
                           LOST_BIT(LOST_FORBIDDEN);
    return query->request.query == LOST_FIND_SERVICE && (codes & LOST_BIT(code));
}

struct resolver_standby *standby_find(const struct resolver_settings *settings, const char *server)
{
    for (size_t i = 0; i < settings->standby_count; i++) {
        if (strcmp(settings->standbys[i].server, server) == 0)
            return &settings->standbys[i];
    }
    return NULL;
}

bool default_mapping_answer(const struct resolver_context *context, struct resolver_query *query,
                            const struct lost_exception *cause, struct lost_answer *answer)
{
    const struct resolver_settings *settings = context->settings;
    struct arena *arena = query->arena;
    struct lost_chain chain;
    size_t level = 0;
    bool stands_by = query->standby && !code_means_absent(cause->code);
    if ((settings->default_count == 0 && !stands_by) || !default_applies(query, cause->code) ||
        !lost_service_chain(arena, query->request.service, &chain))
        return false;
    const struct lost_mapping standby = {settings->name, "standby", query->request.service,
                                         .uris = &query->standby, .uri_count = 1};
    const struct lost_mapping *mapping =
        stands_by ? &standby : find_default(settings, &chain, &level);
    struct lost_fragments *fragments = mapping ? arena_alloc(arena, sizeof(*fragments)) : NULL;
    if (!fragments || !lost_render_mapping(arena, mapping, fragments))
        return false;

    /* A default that stands in for a failure must not outlive the failure in anyone's cache. */
    fragments->expires = code_means_absent(cause->code) ? answer_expiry(context) : LOST_NO_CACHE;
    fragments->expires_text = STR("");
    if (!code_means_absent(cause->code))
        query->fallback = stands_by ? RESOLVER_FALLBACK_STANDBY : RESOLVER_FALLBACK_DEFAULT;
    query->is_default = true;
    *answer = answer_own(context, query);
    answer->mappings = fragments;
    answer->mapping_count = 1;
    /* The journal does not hold the configuration, so no confirmation may prolong a default. */
    answer->state.until = fragments->expires;
    if (!code_means_absent(cause->code) && query->request.path.count > 0)
        answer->extensions = STR("<lostd:makeshift xmlns:lostd=\"" LOST_OWN_NS "\"/>");
    answer_name_service(context, query, answer, level < chain.exact);
    answer_warn(arena, answer, settings->name, LOST_DEFAULT_MAPPING,
                arena_printf(arena, "This is the default mapping, after %s: %s",
                             lost_code_name(cause->code), cause->message ? cause->message : ""));
    explain(query, "%s, so the %s for %s answers", lost_code_name(cause->code),
            stands_by ? "standby" : "default mapping", mapping->service);
    return true;
}
