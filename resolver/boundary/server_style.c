/*
 * How to ask each server for boundaries. We ask by reference, so that a call never waits for
 * geometry. A server that has shown no sign of serving references is asked by value for a while,
 * which spares it a second query for every miss. Forgetting a server costs only such a query.
 */
#include "fetch.h"

#include <xxhash.h>

enum { BY_VALUE_FOR = 3600 * 1000, SMALL_REPLY = 256 << 10 };

static struct server_style *style_of(struct resolver *resolver, const char *server, bool is_civic)
{
    uint64_t hash = XXH3_64bits_withSeed(server, strlen(server), is_civic);
    struct server_style *style = &resolver->styles[hash % STYLE_SLOTS];
    if (style->server != hash)
        *style = (struct server_style){.server = hash};
    return style;
}

static struct server_style *style_of_ask(const struct resolver_ask *ask)
{
    return style_of(ask->walk->resolver, ask->server, ask->walk->request.location.is_civic);
}

bool server_style_is_by_value(const struct resolver_ask *ask,
                              const struct resolver_context *context)
{
    return context->now.steady < style_of_ask(ask)->by_value_until;
}

void server_style_note_reply(const struct resolver_ask *ask, const struct resolver_context *context)
{
    const struct reply *reply = &ask->job.reply;
    if (reply->answer.outcome != LOST_ANSWER || reply->offer_count == 0)
        return;
    struct server_style *style = style_of_ask(ask);
    style->gives_references |= reply->offers->kind == OFFER_REFERENCE;
    /* Some servers send a boundary only to those who ask for its value. */
    if (reply->offers->kind == OFFER_NONE && !ask->by_value && !style->gives_references &&
        reply->answer.warnings.len == 0)
        style->by_value_until = context->now.steady + BY_VALUE_FOR;
    /* The call has waited for this, and a second query in the background would have spared it. */
    if (ask->job.body.len > SMALL_REPLY && style->gives_references)
        style->by_value_until = 0;
}

void server_style_note_silence(const struct resolver_ask *ask)
{
    /* The value may have been too large to arrive. */
    if (ask->by_value)
        style_of_ask(ask)->by_value_until = 0;
}

void server_style_note_fetch(const struct fetch *fetch, const struct resolver_context *context)
{
    if (fetch->outcome != FETCH_DONE)
        return;
    struct server_style *style = style_of(fetch->resolver, fetch->server, fetch->is_civic);
    if (!fetch->repeats)
        style->serves_references = true;
    else if (!style->serves_references && fetch->reply_size <= SMALL_REPLY &&
             fetch->repeats->job.reply.response.answer.outcome == LOST_ANSWER)
        style->by_value_until = context->now.steady + BY_VALUE_FOR;
}
