/* What this server tells a lostd that follows it. */
#include "plan.h"

#include <lostd/lost_follow.h>
#include <lostd/store_journal.h>

#include <xxhash.h>

uint64_t guides_digest(const struct resolver_guides *guides)
{
    uint64_t digest = 0;
    for (size_t i = 0; guides && i < guides->count; i++)
        digest += XXH3_64bits(guides->names[i], strlen(guides->names[i]));
    return digest;
}

/* Of whatever decides answers and is not in the store's digest. A change to it touches them all. */
static uint64_t settings_digest(const struct resolver_settings *settings,
                                struct store_reader *reader)
{
    uint64_t facts[] = {(uint64_t)(settings->gap_width * 1000),
                        settings->derive_civic,
                        settings->max_mappings,
                        settings->all_mappings,
                        settings->recursion,
                        settings->default_count,
                        0,
                        0};
    for (size_t i = 0; i < settings->guide_count; i++) {
        struct str service = str_from(settings->guides[i].service);
        facts[6] +=
            XXH3_64bits_withSeed(service.data, service.len, guides_digest(&settings->guides[i]));
    }
    /* A diversion of our own mappings shows in the journal, and alike on replicas. */
    if (store_diversions_digest(reader)) {
        struct store_usage usage;
        store_usage(reader, &usage);
        facts[7] =
            settings->guide_count > 0 || usage.coverage > 0 ? store_diversions_digest(reader) : 0;
    }
    return XXH3_64bits_withSeed(facts, sizeof(facts),
                                XXH3_64bits(LOSTD_VERSION, sizeof(LOSTD_VERSION)));
}

uint64_t resolver_state(const struct resolver_settings *settings, struct store_reader *reader)
{
    uint64_t state = store_digest(reader) ^ settings_digest(settings, reader);
    return state ? state : 1;
}

bool resolver_changes_since(const struct resolver_settings *settings, struct store_reader *reader,
                            uint64_t state, struct buf *out)
{
    return store_changes_since(reader, state ^ settings_digest(settings, reader), out);
}

struct lost_state state_own(struct decision *decision)
{
    const struct resolver_settings *settings = decision->settings;
    const char *asked = decision->request->service, **services;
    struct buf below = {0};
    size_t count = 0;
    if (!decision->request->wants_state)
        return (struct lost_state){0};
    store_services(decision->search.reader, decision->arena, &services, &count);
    for (size_t i = 0; asked && i < count; i++) {
        if (strcmp(services[i], asked) != 0 && lost_service_within(services[i], asked))
            buf_printf(&below, "%s ", services[i]);
    }
    struct str text = buf_move(&below, decision->arena);
    return (struct lost_state){.until = decision->search.valid_until,
                               .services = text.len ? text.data : "",
                               .by_overlap =
                                   settings->max_mappings == 1 && !settings->all_mappings};
}

void state_rest_on(struct resolver_query *query, struct lost_answer *own,
                   const struct lost_answer *upstream)
{
    const struct lost_state *told = &upstream->state;
    bool is_fact = query->request.wants_state && told->hop_count > 0 && !upstream->makeshift &&
                   (upstream->outcome != LOST_ERROR || code_means_absent(upstream->error.code));
    struct lost_hop *hops =
        is_fact ? arena_array(query->arena, told->hop_count + 1, sizeof(*hops)) : NULL;
    if (!hops)
        return;
    memcpy(hops, told->hops, told->hop_count * sizeof(*hops));
    /* The last hop is the mapping's authority. */
    hops[told->hop_count] = (struct lost_hop){"", query->state};
    own->state = (struct lost_state){hops, told->hop_count + 1,
                                     earlier(own->state.until, told->until), told->services};
}

void state_add_self(struct resolver_query *query, struct lost_answer *answer,
                    enum resolver_origin origin)
{
    struct lost_state *state = &answer->state;
    bool is_fact = origin == RESOLVER_FROM_RECORDS
                       ? state->services != NULL
                       : (origin == RESOLVER_FROM_CACHE || origin == RESOLVER_FROM_UPSTREAM) &&
                             state->hop_count > 0;
    bool is_lasting =
        answer->outcome == LOST_ERROR ? code_means_absent(answer->error.code) : !answer->makeshift;
    struct lost_hop *hops = is_fact && is_lasting && query->state
                                ? arena_array(query->arena, state->hop_count + 1, sizeof(*hops))
                                : NULL;
    for (size_t i = 0; hops && i <= state->hop_count; i++)
        hops[i] = i > 0 ? state->hops[i - 1] : (struct lost_hop){"", query->state};
    state->hops = hops;
    state->hop_count = hops ? state->hop_count + 1 : 0;
}
