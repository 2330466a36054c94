/* Who our peers are, who may speak for what, and the keys to check it. */
#include "policy.h"

#include <lostd/civic_spelling.h>

#include <lostd/geo_gap.h>
#include <stdlib.h>

static bool load_signer(struct arena *arena, struct signer *signer, struct error *error)
{
    const struct sync_signer_settings *settings = signer->settings;
    for (size_t i = 0; i < settings->certificate_count; i++) {
        struct signature_key **key = ARENA_PUSH(arena, signer->keys, signer->key_count);
        if (!key)
            return error_set(error, "out of memory");
        *key = signature_key_load(settings->certificates[i], NULL, error);
        if (!*key)
            return false;
    }
    return !settings->region ||
           (signer->region = geo_region_from_file(arena, settings->region, error));
}

static void free_signer(struct signer *signer)
{
    for (size_t i = 0; i < signer->key_count; i++)
        signature_key_free(signer->keys[i]);
    *signer = (struct signer){0};
}

static bool digest_signer(struct sync_policy *policy, struct signer *signer, struct error *error)
{
    const struct sync_signer_settings *settings = signer->settings;
    for (size_t i = 0; i < policy->settings->peer_count; i++) {
        const struct sync_peer_settings *peer = &policy->settings->peers[i];
        signer->may_be_unsigned |=
            peer->allow_unsigned && policy_speaks_for(peer, settings->source);
    }
    struct buf text = {0};
    for (size_t i = 0; i < settings->civic_count; i++)
        civic_pack(&text, &settings->civics[i]);
    lost_boundary_key(buf_str(&text), signer->civic_digest);
    buf_printf(&text, "%s %d %a\n", settings->source, signer->may_be_unsigned,
               policy->settings->tolerance);
    for (size_t i = 0; i < settings->service_count; i++)
        buf_printf(&text, "%s\n", settings->services[i]);
    for (size_t i = 0; i < signer->key_count; i++)
        buf_add_str(&text, signature_key_certificate(signer->keys[i]));
    if (signer->region)
        buf_add(&text, signer->region, geo_region_size(signer->region));
    lost_boundary_key(buf_str(&text), signer->digest);
    buf_add(&policy->signer_digests, signer->digest, sizeof(signer->digest));
    bool ok = !(text.failed || policy->signer_digests.failed) || error_set(error, "out of memory");
    buf_free(&text);
    return ok;
}

static bool load(struct sync_policy *policy, bool is_start, struct error *error)
{
    const struct sync_settings *settings = policy->settings;
    policy->signers = arena_array(&policy->arena, settings->signer_count, sizeof(*policy->signers));
    if (!policy->signers)
        return error_set(error, "out of memory");
    for (size_t i = 0; i < settings->signer_count; i++) {
        struct signer *signer = &policy->signers[policy->signer_count++];
        signer->settings = &settings->signers[i];
        if (load_signer(&policy->arena, signer, error) && digest_signer(policy, signer, error))
            continue;
        error_prefix(error, "signer \"%s\"", signer->settings->source);
        const char **fault =
            is_start ? ARENA_PUSH(&policy->arena, policy->faults, policy->fault_count) : NULL;
        if (!fault || !(*fault = arena_strdup(&policy->arena, error->message)))
            return false;
        free_signer(signer);
        policy->signer_count--;
    }
    if (!settings->signing_key)
        return true;
    policy->signing =
        signature_key_load(settings->signing_certificate, settings->signing_key, error);
    if (policy->signing)
        signature_key_fingerprint(policy->signing, policy->signing_fingerprint);
    return policy->signing || error_prefix(error, "signing");
}

struct sync_policy *sync_policy_load(const struct sync_settings *settings, bool is_start,
                                     struct error *error)
{
    struct sync_policy *policy = calloc(1, sizeof(*policy));
    if (!policy) {
        error_set(error, "out of memory");
        return NULL;
    }
    policy->settings = settings;
    if (load(policy, is_start, error))
        return policy;
    sync_policy_free(policy);
    return NULL;
}

struct sync_policy *sync_policy_load_own(const struct sync_settings *settings, struct error *error)
{
    struct sync_settings own = {.name = settings->name, .tolerance = settings->tolerance};
    for (size_t i = 0; i < settings->signer_count; i++) {
        if (strcmp(settings->signers[i].source, settings->name) != 0)
            continue;
        own.signers = &settings->signers[i];
        own.signer_count = 1;
    }
    struct sync_policy *policy = sync_policy_load(&own, false, error);
    if (policy)
        policy->settings = settings;
    return policy;
}

bool sync_own_allows(struct sync_policy *policy, const struct lost_mapping *mapping,
                     struct error *error)
{
    struct signer *signer = policy_signer(policy, policy->settings->name);
    struct arena arena = {0};
    bool allows = !signer || policy_authorises(policy, signer, mapping, error) ||
                  (mapping->uri_count == 0 &&
                   policy_clip(&arena, signer, mapping, &(struct lost_boundary){0}));
    arena_free(&arena);
    return allows;
}

void sync_policy_free(struct sync_policy *policy)
{
    if (!policy)
        return;
    for (size_t i = 0; i < policy->signer_count; i++)
        free_signer(&policy->signers[i]);
    signature_key_free(policy->signing);
    buf_free(&policy->signer_digests);
    arena_free(&policy->arena);
    free(policy);
}

const char *sync_policy_fault(const struct sync_policy *policy, size_t index)
{
    return index < policy->fault_count ? policy->faults[index] : NULL;
}

struct signer *policy_signer(const struct sync_policy *policy, const char *source)
{
    for (size_t i = 0; i < policy->signer_count; i++) {
        if (strcmp(policy->signers[i].settings->source, source) == 0)
            return &policy->signers[i];
    }
    return NULL;
}

const struct geo_region *sync_policy_region(const struct sync_policy *policy, const char *source)
{
    const struct signer *signer = policy_signer(policy, source);
    return signer ? signer->region : NULL;
}

static bool lists_service(const char *const *services, size_t count, const char *service)
{
    for (size_t i = 0; i < count; i++) {
        if (lost_service_within(service, services[i]))
            return true;
    }
    return count == 0;
}

static bool lists_source(const struct sync_peer_settings *peer, const char *source)
{
    for (size_t i = 0; i < peer->source_count; i++) {
        if (strcmp(peer->sources[i], source) == 0)
            return true;
    }
    return false;
}

bool policy_speaks_for(const struct sync_peer_settings *peer, const char *source)
{
    return strcmp(peer->name, source) == 0 || lists_source(peer, source);
}

/* By source, since any peer may be the first to bring a child's record. */
bool policy_is_child(const struct sync_policy *policy, const char *source)
{
    for (size_t i = 0; i < policy->settings->peer_count; i++) {
        const struct sync_peer_settings *peer = &policy->settings->peers[i];
        if (peer->child && strcmp(peer->name, source) == 0)
            return true;
    }
    return false;
}

bool policy_passes(const struct sync_peer_settings *peer, const char *source, const char *service)
{
    return (peer->source_count == 0 || lists_source(peer, source)) &&
           (!service || !*service || lists_service(peer->services, peer->service_count, service));
}

bool policy_follows(const struct sync_peer_settings *peer, const struct store_record *held)
{
    return policy_passes(peer, held->source,
                         strcmp(held->peer, peer->name) == 0 ? NULL : held->service);
}

static bool region_is_allowed(struct sync_policy *policy, struct signer *signer,
                              const struct geo_region *region, struct error *error)
{
    if (!signer->region)
        return error_set(error, "it has a geodetic boundary, and its signer has no region");
    if (geo_keeps_within(region, signer->region, policy->settings->tolerance))
        return true;
    struct arena arena = {0};
    const struct geo_region *outside = geo_subtract(&arena, region, &signer->region, 1, NULL),
                            **parts = NULL;
    struct geo_point point = {0};
    size_t count = 0, largest = 0;
    if (outside)
        geo_region_parts(&arena, outside, 0, &parts, &count, NULL);
    for (size_t i = 0; i < count; i++)
        largest = geo_region_area(parts[i]) > geo_region_area(parts[largest]) ? i : largest;
    if (count > 0)
        geo_region_interior_point(parts[largest], &point);
    error_set(error,
              "%.0f square metres of its boundary lie outside the signer's region, most of them "
              "around %.5f,%.5f",
              outside ? geo_region_area(outside) : 0, point.lat, point.lon);
    arena_free(&arena);
    return false;
}

bool policy_allows_civic(const struct signer *signer, const struct civic_address *civic)
{
    for (size_t i = 0; i < signer->settings->civic_count; i++) {
        if (civic_within_limit(&signer->settings->civics[i], civic))
            return true;
    }
    return false;
}

static bool civic_is_allowed(const struct signer *signer, const struct civic_address *boundary,
                             struct error *error)
{
    if (policy_allows_civic(signer, boundary))
        return true;
    struct buf text = {0};
    civic_write_text(&text, boundary);
    error_set(error,
              signer->settings->civic_count > 0
                  ? "its civic boundary (%s) lies outside the signer's `civic`"
                  : "it has a civic boundary (%s), and its signer has no `civic`",
              buf_str(&text).data);
    buf_free(&text);
    return false;
}

bool policy_authorises(struct sync_policy *policy, struct signer *signer,
                       const struct lost_mapping *mapping, struct error *error)
{
    const struct sync_signer_settings *settings = signer->settings;
    const struct lost_boundary *boundary = &mapping->boundary;
    /* A source can withdraw only what it was once allowed to say. */
    if (mapping->deleted)
        return true;
    if (!lists_service(settings->services, settings->service_count, mapping->service))
        return error_set(error, "its signer is not configured for the service %s",
                         mapping->service);
    for (size_t i = 0; i < boundary->civic_count; i++) {
        if (!civic_is_allowed(signer, &boundary->civics[i], error))
            return false;
    }
    return !boundary->region || region_is_allowed(policy, signer, boundary->region, error);
}

static void clip_civic(struct arena *arena, const struct signer *signer,
                       const struct civic_address *given, struct lost_boundary *permitted)
{
    bool whole = policy_allows_civic(signer, given);
    for (size_t i = 0; i < (whole ? 1 : signer->settings->civic_count); i++) {
        const struct civic_address *limit = &signer->settings->civics[i];
        struct civic_address *part =
            whole || civic_compatible(limit, given)
                ? ARENA_PUSH(arena, permitted->civics, permitted->civic_count)
                : NULL;
        if (!part || !civic_copy(arena, part, given))
            continue;
        for (size_t j = 0; !whole && j < limit->count; j++)
            (void)civic_add(arena, part, &limit->fields[j]);
    }
}

/* Without the tolerance: a sliver along the border would take callers from its neighbour. */
bool policy_clip(struct arena *arena, const struct signer *signer,
                 const struct lost_mapping *mapping, struct lost_boundary *permitted)
{
    const struct sync_signer_settings *settings = signer->settings;
    const struct lost_boundary *given = &mapping->boundary;
    struct error error;
    *permitted = (struct lost_boundary){0};
    if (!lists_service(settings->services, settings->service_count, mapping->service))
        return false;
    for (size_t i = 0; i < given->civic_count; i++)
        clip_civic(arena, signer, &given->civics[i], permitted);
    if (given->region && signer->region && geo_overlap(given->region, signer->region, NULL) > 0) {
        const struct geo_region *part = geo_intersect(arena, given->region, signer->region, &error);
        if (!part)
            log_at(LOG_ERROR, "sync: %s of %s cannot be clipped, so its polygons are unused: %s",
                   mapping->source_id, mapping->source, error.message);
        permitted->region = part && !geo_region_is_empty(part) ? part : NULL;
    }
    return !arena->failed && (permitted->region || permitted->civic_count > 0);
}
