/* The query log, which holds callers' locations and so is off unless the operator turns it on. */
#include "query.h"

struct line {
    struct arena arena;
    struct buf text, members;
};

/* `name` is the key in JSON. In text only the first few facts are written, and NULL is left out. */
static void add(struct line *line, const char *name, const char *value, bool in_text)
{
    if (value && in_text)
        buf_printf(&line->text, "%s%s=%s", line->text.len ? " " : "", name, value);
    buf_printf(&line->members, ",\"%s\":", name);
    buf_add_json(&line->members, value);
}

/* The text is our own writing, so a search for the opening finds nothing else. */
static const char *find_value(struct line *line, struct str text, const char *opening)
{
    static const char *const entities[][2] = {
        {"&amp;", "&"}, {"&lt;", "<"}, {"&gt;", ">"}, {"&quot;", "\""}};
    const char *at = text.len > 0 ? strstr(text.data, opening) : NULL;
    struct buf value = {0};
    if (!at)
        return NULL;
    for (at += strlen(opening); *at && !strchr("<\"", *at);) {
        size_t i = 0;
        while (i < ARRAY_LEN(entities) && !text_starts_with(at, entities[i][0]))
            i++;
        buf_putc(&value, *(i < ARRAY_LEN(entities) ? entities[i][1] : at));
        at += i < ARRAY_LEN(entities) ? strlen(entities[i][0]) : 1;
    }
    return buf_move(&value, &line->arena).data;
}

void query_log(const struct query *query, int64_t microseconds)
{
    const struct resolver_query *core = &query->core;
    const struct lost_request *request = &core->request;
    struct line line = {0};
    struct buf location = {0};
    struct str response = query->gzipped ? STR("") : buf_str(&query->response);
    const char *uri = find_value(&line, response, "<uri>"),
               *call_id =
                   query->parsed ? find_value(&line, request->extensions, " callId=\"") : NULL;
    char client[NET_ADDRESS_TEXT];
    add(&line, "client", net_address_format_ip(&query->request->client, client), true);
    add(&line, "type", counters_type_name(query_type(query)), true);
    add(&line, "service", query->parsed ? request->service : NULL, true);
    add(&line, "outcome", counters_outcome_name(query_outcome(query)), true);
    add(&line, "origin", query->decided ? counters_origin_of(core) : NULL, true);
    add(&line, "uri",
        uri || core->uris.len == 0
            ? uri
            : arena_copy(&line.arena, core->uris.data, strcspn(core->uris.data, " ")),
        true);
    add(&line, "target",
        core->outcome == LOST_REDIRECT ? find_value(&line, response, " target=\"") : NULL, true);
    add(&line, "fallback", counters_fallback_name(core->fallback), true);
    add(&line, "call_id", query->call_id ? query->call_id : call_id, false);
    add(&line, "source", find_value(&line, core->identity, " source=\""), false);
    add(&line, "source_id", find_value(&line, core->identity, " sourceId=\""), false);
    add(&line, "last_updated", find_value(&line, core->identity, " lastUpdated=\""), false);
    buf_printf(&line.text, " ms=%d.%03d", (int)(microseconds / 1000), (int)(microseconds % 1000));
    buf_printf(&line.members, ",\"diverted\":%s,\"ms\":%.3f", core->is_diverted ? "true" : "false",
               (double)microseconds / 1000);

    if (request->is_check)
        add(&line, "purpose", "check", true);
    if (query->parsed && !(query->call && (core->has_no_location || !request->service)) &&
        (request->query == LOST_FIND_SERVICE || request->query == LOST_LIST_BY_LOCATION)) {
        lost_write_location_text(&location, &request->location);
        buf_puts(&line.text, " location=");
        buf_add_json(&line.text, buf_str(&location).data);
    }
    add(&line, "location", location.data, false);
    log_record_members("query", arena_printf(&line.arena, "%.2000s", buf_str(&line.text).data),
                       line.members.failed ? STR("") : buf_str(&line.members));
    buf_free(&line.text);
    buf_free(&line.members);
    buf_free(&location);
    arena_free(&line.arena);
}
