/* Service URNs (RFC 5031), and the services that may stand in for one. */
#include "base/ascii.h"
#include "message.h"

/* Where the dotted labels start. */
static const char *labels_of(const char *service)
{
    const char *colon = strrchr(service, ':');
    return colon ? colon + 1 : service;
}

static bool is_service(const char *service)
{
    const char *labels = labels_of(service);
    if (strncmp(service, "urn:", 4) != 0 || labels == service + 4)
        return false;
    for (const char *c = service + 4; *c; c++) {
        bool separator = *c == '.' || *c == ':';
        if (separator ? !c[1] || c[-1] == '.' || c[-1] == ':'
                      : !ascii_is_alnum(*c) && *c != '-' && *c != '_')
            return false;
    }
    return true;
}

static size_t depth_of(const char *service)
{
    size_t depth = 1;
    for (const char *c = labels_of(service); *c; c++)
        depth += *c == '.';
    return depth;
}

const char *lost_parse_service(struct arena *arena, const char *text, struct error *error)
{
    struct str trimmed = str_trim(str_from(text));
    const char *service = ascii_lower_copy(arena, trimmed);
    if (!service)
        error_set_code(error, LOST_INTERNAL_ERROR, "out of memory");
    else if (!is_service(service))
        error_set_code(error, LOST_BAD_REQUEST,
                       "\"%.80s\" is not a service URN such as urn:service:sos", text);
    else if (trimmed.len > LOST_SERVICE_MAX || depth_of(service) > LOST_SERVICE_DEPTH)
        error_set_code(error, LOST_BAD_REQUEST,
                       "a service URN may have at most %d characters and %d levels",
                       LOST_SERVICE_MAX, LOST_SERVICE_DEPTH);
    else
        return service;
    return NULL;
}

bool lost_service_within(const char *service, const char *ancestor)
{
    size_t len = strlen(ancestor);
    return strncmp(service, ancestor, len) == 0 &&
           (service[len] == '\0' || (service[len] == '.' && service + len > labels_of(service)));
}

const char *lost_service_step(struct arena *arena, const char *parent, const char *service)
{
    const char *label = labels_of(service);
    if (parent) {
        if (!lost_service_within(service, parent) || service[strlen(parent)] == '\0')
            return NULL;
        label = service + strlen(parent) + 1;
    }
    return arena_copy(arena, service, (size_t)(label - service) + strcspn(label, "."));
}

bool lost_service_chain(struct arena *arena, const char *service, struct lost_chain *chain)
{
    static const char test[] = "test.";
    size_t prefix = (size_t)(labels_of(service) - service);
    size_t skip = text_starts_with(service + prefix, test) ? strlen(test) : 0;
    chain->count = 0;
    chain->exact = skip ? 2 : 1;
    for (const char *level = service; level && chain->count + 2 <= LOST_CHAIN_MAX;) {
        const char *labels = level + prefix + skip;
        chain->services[chain->count++] = level;
        if (skip)
            chain->services[chain->count++] =
                arena_printf(arena, "%.*s%s", (int)prefix, level, labels);
        const char *dot = strrchr(labels, '.');
        level = dot ? arena_copy(arena, level, (size_t)(dot - level)) : NULL;
    }
    return !arena->failed;
}
