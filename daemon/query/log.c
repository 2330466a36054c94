/* The query log, which holds callers' locations and so is off unless the operator turns it on. */
#include "query.h"

/* The response is our own writing, so a search for the tag finds nothing else. */
static void add_destination(struct buf *line, const struct query *query)
{
    bool redirect = query->core.outcome == LOST_REDIRECT;
    const char *opening = redirect ? " target=\"" : "<uri>";
    const char *start = strstr(buf_str(&query->response).data, opening);
    if (!start)
        return;
    start += strlen(opening);
    buf_puts(line, redirect ? " target=" : " uri=");
    for (; *start && !strchr("<\"", *start); start++) {
        buf_putc(line, *start);
        if (strncmp(start, "&amp;", 5) == 0)
            start += 4;
    }
}

void query_log(const struct query *query, int64_t microseconds)
{
    const struct lost_request *request = &query->core.request;
    struct buf line = {0}, location = {0};
    char client[NET_ADDRESS_TEXT];
    buf_printf(&line, "client=%s type=%s", net_address_format_ip(&query->request->client, client),
               counters_type_name(query_type(query)));
    if (query->parsed && request->service)
        buf_printf(&line, " service=%s", request->service);
    buf_printf(&line, " outcome=%s", counters_outcome_name(query_outcome(query)));
    if (query->decided)
        buf_printf(&line, " origin=%s", counters_origin_name(query->core.origin));
    add_destination(&line, query);
    buf_printf(&line, " ms=%d.%03d", (int)(microseconds / 1000), (int)(microseconds % 1000));
    /* Last, so that a long one is what gets cut short. */
    if (query->parsed &&
        (request->query == LOST_FIND_SERVICE || request->query == LOST_LIST_BY_LOCATION)) {
        lost_write_location_text(&location, &request->location);
        buf_puts(&line, " location=");
        buf_add_json(&line, buf_str(&location).data);
    }
    log_record("query", "%s", buf_str(&line).data);
    buf_free(&line);
    buf_free(&location);
}
