/* Choosing among the answers of servers that may each have an address. */
#include "walk.h"

bool ask_has_rivals(const struct resolver_ask *ask)
{
    for (const struct resolver_ask *redirect = ask->previous; redirect;
         redirect = redirect->previous) {
        const struct lost_response *response = &redirect->job.reply.response;
        if (response->alternative_count > 0 && response->alternatives->rank > 0)
            return true;
    }
    return ask->walk->route.has_rivals;
}

/* Whether it is on the way that the best match of each guide leads. */
static bool is_first(const struct resolver_ask *ask)
{
    return !ask->is_alternative && ask->target->group == 0;
}

bool ask_is_contested(const struct resolver_ask *ask)
{
    return ask->is_alternative ||
           (ask_has_rivals(ask) && (!is_first(ask) || ask->job.reply.response.answer.evidence));
}

/* A server without address data, and other software, count as the coverage that led to them. */
static size_t weight_of(const struct resolver_ask *ask)
{
    const struct lost_answer *answer = &ask->job.reply.answer;
    if (answer->warning_mask & LOST_BIT(LOST_DEFAULT_MAPPING))
        return LOST_UNSTATED;
    if (answer->evidence)
        return answer->evidence;
    return is_first(ask) ? LOST_BY_HOUSE_AND_POSTCODE : LOST_BY_BOUNDARY + ask->rival_rank;
}

/* A byte for each redirect on the way, the first at the top. */
uint64_t rivals_order(const struct resolver_ask *previous, size_t place)
{
    uint64_t digit = (uint64_t)(place < UINT8_MAX ? place : UINT8_MAX) << 56;
    for (const struct resolver_ask *ask = previous; ask; ask = ask->previous)
        digit >>= 8;
    return (previous ? previous->order : 0) | digit;
}

/* Two claims that rest on addresses are a tie, unless both servers list the very house. */
void rivals_weigh(struct walk *walk, struct resolver_ask *ask)
{
    size_t weight = weight_of(ask), best = walk->chosen ? weight_of(walk->chosen) : 0;
    bool may_tie = weight >= LOST_BY_INFERENCE && weight < LOST_BY_HOUSE_AND_POSTCODE;
    if (!walk->chosen || weight > best ||
        (weight == best && !may_tie && ask->order < walk->chosen->order)) {
        walk->chosen = ask;
        walk->is_tied = false;
    } else if (weight == best && may_tie) {
        walk->is_tied |= answer_hash_uris(&ask->job.reply.answer) !=
                         answer_hash_uris(&walk->chosen->job.reply.answer);
    }
}

/* Who replies first must not matter, so the better matches are waited for. */
bool rivals_are_decided(const struct walk *walk)
{
    bool decided = walk->chosen && weight_of(walk->chosen) >= LOST_BY_HOUSE_AND_POSTCODE;
    for (const struct resolver_ask *ask = LIST_FIRST(&walk->asks); decided && ask;
         ask = LIST_NEXT(ask, link))
        decided = ask->order >= walk->chosen->order || (ask->state == ASK_OVER && !ask->has_failed);
    return decided;
}
