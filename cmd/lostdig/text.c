/* Responses for people to read. Whatever a server wrote goes through buf_add_printable. */
#include "dig.h"

static void label(struct buf *out, const char *name)
{
    buf_printf(out, "%-11s ", name);
}

static void add(struct buf *out, const char *ours, const char *theirs)
{
    if (!theirs)
        return;
    buf_puts(out, ours);
    buf_add_printable(out, theirs);
}

static void row(struct buf *out, const char *name, const char *value)
{
    if (!value)
        return;
    label(out, name);
    buf_add_printable(out, value);
    buf_putc(out, '\n');
}

/* Empties `value`. */
static void row_from(struct buf *out, const char *name, struct buf *value)
{
    row(out, name, buf_str(value).data);
    out->failed |= value->failed;
    buf_free(value);
}

static void write_span(struct buf *out, int64_t milliseconds)
{
    static const struct {
        const char *name;
        int64_t seconds;
    } units[] = {{"days", 86400}, {"hours", 3600}, {"minutes", 60}, {"seconds", 1}};
    int64_t seconds = (milliseconds + 500) / 1000;
    size_t i = 0;
    while (i + 1 < ARRAY_LEN(units) && seconds < 2 * units[i].seconds)
        i++;
    long long count = (seconds + units[i].seconds / 2) / units[i].seconds;
    buf_printf(out, "%lld %s", count, count == 1 ? "second" : units[i].name);
}

static void write_expiry(struct buf *out, int64_t expires)
{
    label(out, "Expires");
    lost_write_time(out, expires);
    int64_t now = clock_wall();
    if (expires != LOST_NO_CACHE && expires != LOST_NO_EXPIRATION) {
        buf_puts(out, expires >= now ? " (in " : " (stale: ");
        write_span(out, expires >= now ? expires - now : now - expires);
        buf_puts(out, expires >= now ? ")" : " ago)");
    }
    buf_putc(out, '\n');
}

static void write_region(struct buf *out, const struct geo_region *region)
{
    size_t rings = geo_region_ring_count(region), holes = 0;
    for (size_t i = 0; i < rings; i++)
        holes += geo_region_ring(region, i).hole;
    label(out, "Boundary");
    buf_printf(out, "%zu polygon%s", rings - holes, rings - holes == 1 ? "" : "s");
    if (holes > 0)
        buf_printf(out, " with %zu hole%s", holes, holes == 1 ? "" : "s");
    struct geo_box box = geo_region_box(region);
    buf_printf(out, ", %.2f square km, from %g,%g to %g,%g\n", geo_region_area(region) / 1e6,
               box.south, box.west, box.north, box.east);
}

static void write_boundary(struct buf *out, const struct lost_boundary *boundary)
{
    if (boundary->region)
        write_region(out, boundary->region);
    for (size_t i = 0; i < boundary->civic_count; i++) {
        struct buf address = {0};
        civic_write_text(&address, &boundary->civics[i]);
        row_from(out, "Boundary", &address);
    }
}

static void write_mapping(struct buf *out, const struct lost_mapping *mapping)
{
    for (size_t i = 0; i < mapping->uri_count; i++)
        row(out, "URI", mapping->uris[i]);
    for (size_t i = 0; i < mapping->name_count; i++) {
        label(out, "Name");
        buf_add_printable(out, mapping->names[i].text);
        if (mapping->name_count > 1 && mapping->names[i].lang) {
            add(out, " (", mapping->names[i].lang);
            buf_putc(out, ')');
        }
        buf_putc(out, '\n');
    }
    row(out, "Service", mapping->service);
    row(out, "Dial", mapping->number);
    label(out, "Source");
    add(out, "", mapping->source);
    add(out, ", id ", mapping->source_id);
    add(out, ", updated ", mapping->last_updated_text);
    buf_putc(out, '\n');
    write_expiry(out, mapping->expires);
    write_boundary(out, &mapping->boundary);
    if (mapping->boundary_fault || mapping->reference_key) {
        label(out, "Boundary");
        add(out, "unreadable: ", mapping->boundary_fault);
        add(out, "key ", mapping->reference_key);
        add(out, " at ", mapping->reference_source);
        buf_putc(out, '\n');
    }
}

static void address_row(struct buf *out, const char *name, const struct civic_address *address)
{
    struct buf text = {0};
    civic_write_text(&text, address);
    row_from(out, name, &text);
}

static void write_validation(struct buf *out, const struct dig *dig,
                             const struct civic_validation *validation)
{
    struct dig_verdict verdicts[DIG_VERDICTS];
    dig_verdicts(dig->request.location.civic.mask, validation, verdicts);
    for (size_t i = 0; i < DIG_VERDICTS; i++) {
        label(out, i == 0 ? "Validation" : "");
        buf_printf(out, "%s:", verdicts[i].name);
        size_t start = out->len;
        for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
            if (verdicts[i].elements & CIVIC_BIT(element))
                add(out, " ", civic_element_name(element));
        buf_puts(out, out->len == start ? " none\n" : "\n");
    }
    row(out, "Match type", validation->match_type);
    if (validation->complete.count > 0)
        address_row(out, "Complete", &validation->complete);
    for (size_t i = 0; i < validation->similar_count; i++)
        address_row(out, i == 0 ? "Similar" : "", &validation->similar[i]);
    if (validation->omitted > 0) {
        label(out, "");
        buf_printf(out, "and at least %zu more\n", validation->omitted);
    }
}

static void write_exception(struct buf *out, const char *name,
                            const struct lost_exception *exception)
{
    label(out, name);
    buf_puts(out, lost_code_name(exception->code));
    add(out, " from ", exception->source);
    add(out, ": ", exception->message);
    buf_putc(out, '\n');
}

static void write_answer(struct buf *out, const struct dig *dig,
                         const struct lost_response *response)
{
    for (size_t i = 0; i < response->mapping_count; i++) {
        if (i > 0)
            buf_putc(out, '\n');
        write_mapping(out, &response->mappings[i]);
    }
    write_boundary(out, &response->boundary);
    const struct lost_answer *answer = &response->answer;
    for (size_t i = 0; i < answer->service_count; i++)
        row(out, i == 0 ? "Services" : "", answer->services[i]);
    if (dig->options.list && answer->service_count == 0)
        row(out, "Services", "none");
    if (answer->as_of) {
        struct buf time = {0};
        lost_write_time(&time, answer->as_of);
        row_from(out, "As of", &time);
    } else if (dig->options.as_of) {
        row(out, "As of", "now: the server did not answer for the time that was asked");
    }
    if (answer->validation.len > 0)
        write_validation(out, dig, &response->validation);
    for (size_t i = 0; i < response->warning_count; i++)
        write_exception(out, "Warning", &response->warnings[i]);
}

static void write_question(struct buf *out, const struct lost_request *request)
{
    struct buf text = {0};
    buf_puts(&text, lost_query_name(request->query));
    if (request->service || request->key)
        buf_printf(&text, " %s", request->service ? request->service : request->key);
    if (request->query == LOST_FIND_SERVICE || request->query == LOST_LIST_BY_LOCATION) {
        buf_puts(&text, " at ");
        lost_write_location_text(&text, &request->location);
    }
    row_from(out, "Question", &text);
}

static void write_server(struct buf *out, const struct step *step)
{
    buf_add_printable(out, step->server);
    if (step->url) {
        char address[NET_ADDRESS_TEXT];
        if (strcmp(step->url, step->server) != 0)
            add(out, " at ", step->url);
        if (!strstr(step->url, net_address_format_ip(&step->address, address)))
            buf_printf(out, " (%s)", address);
        buf_printf(out, ", %.1f ms", step->elapsed);
    }
    buf_putc(out, '\n');
}

static void write_step(struct buf *out, const struct dig *dig, const struct step *step)
{
    const struct lost_answer *answer = &step->response.answer;
    if (dig->options.trace)
        buf_printf(out, "Step %-6zu ", dig->step_count);
    else
        label(out, "Server");
    write_server(out, step);
    /* A failure lists them itself. */
    for (size_t i = 0; i < step->setback_count && step->url; i++)
        row(out, "Skipped", step->setbacks[i]);
    if (!step->failure && answer->outcome == LOST_REDIRECT) {
        label(out, "Redirect");
        add(out, "to ", answer->target);
        add(out, ": ", answer->error.message);
        buf_putc(out, '\n');
    }
}

void dig_write_text(struct buf *out, const struct dig *dig, bool last)
{
    const struct step *step = &dig->steps[dig->step_count - 1];
    const struct lost_response *response = &step->response;
    if (step->failure && !dig->options.trace)
        return;
    if (step == dig->steps)
        write_question(out, &dig->request);
    if (dig->options.trace)
        buf_putc(out, '\n');
    write_step(out, dig, step);
    if (!last || step->failure || response->answer.outcome == LOST_REDIRECT)
        return;
    if (response->path.count > 0) {
        label(out, "Path");
        for (size_t i = 0; i < response->path.count; i++)
            add(out, i > 0 ? " -> " : "", response->path.vias[i].source);
        buf_putc(out, '\n');
    }
    buf_putc(out, '\n');
    if (response->answer.outcome == LOST_ERROR)
        write_exception(out, "Error", &response->answer.error);
    else
        write_answer(out, dig, response);
}

static void write_line(struct buf *out, const char *text)
{
    buf_add_printable(out, text);
    buf_putc(out, '\n');
}

void dig_write_short(struct buf *out, const struct dig *dig, bool last)
{
    const struct step *step = &dig->steps[dig->step_count - 1];
    const struct lost_response *response = &step->response;
    if (!last || step->failure)
        return;
    for (size_t i = 0; i < response->mapping_count; i++)
        for (size_t u = 0; u < response->mappings[i].uri_count; u++)
            write_line(out, response->mappings[i].uris[u]);
    for (size_t i = 0; i < response->answer.service_count; i++)
        write_line(out, response->answer.services[i]);
    write_boundary(out, &response->boundary);
}
