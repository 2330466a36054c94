/* The whole run as one JSON object. lostdig(1) lists its members. */
#include "dig.h"

/* Puts a comma unless this is the first thing in its object or array. */
static void item(struct buf *out)
{
    if (out->len > 0 && !strchr("[{", out->data[out->len - 1]))
        buf_putc(out, ',');
}

static void key(struct buf *out, const char *name)
{
    item(out);
    buf_add_json(out, name);
    buf_putc(out, ':');
}

static void begin(struct buf *out, const char *name, char bracket)
{
    if (name)
        key(out, name);
    else
        item(out);
    buf_putc(out, bracket);
}

static void member(struct buf *out, const char *name, const char *value)
{
    key(out, name);
    buf_add_json(out, value);
}

static void strings(struct buf *out, const char *name, const char *const *values, size_t count)
{
    begin(out, name, '[');
    for (size_t i = 0; i < count; i++) {
        item(out);
        buf_add_json(out, values[i]);
    }
    buf_putc(out, ']');
}

static void address(struct buf *out, const char *name, const struct civic_address *civic)
{
    begin(out, name, '{');
    for (size_t i = 0; i < civic->count; i++)
        member(out, civic->fields[i].name, civic->fields[i].value);
    buf_putc(out, '}');
}

static void addresses(struct buf *out, const char *name, const struct civic_address *civics,
                      size_t count)
{
    begin(out, name, '[');
    for (size_t i = 0; i < count; i++)
        address(out, NULL, &civics[i]);
    buf_putc(out, ']');
}

static void write_boundary(struct buf *out, const struct lost_boundary *boundary)
{
    if (!boundary->region && boundary->civic_count == 0)
        return;
    begin(out, "boundary", '{');
    key(out, "geometry");
    if (boundary->region)
        geo_region_write_geojson(out, boundary->region, 0);
    else
        buf_puts(out, "null");
    addresses(out, "civic", boundary->civics, boundary->civic_count);
    buf_putc(out, '}');
}

static void write_mapping(struct buf *out, const struct lost_mapping *mapping)
{
    begin(out, NULL, '{');
    strings(out, "uris", mapping->uris, mapping->uri_count);
    begin(out, "display_names", '[');
    for (size_t i = 0; i < mapping->name_count; i++) {
        begin(out, NULL, '{');
        member(out, "text", mapping->names[i].text);
        member(out, "lang", mapping->names[i].lang);
        buf_putc(out, '}');
    }
    buf_putc(out, ']');
    member(out, "service", mapping->service);
    member(out, "service_number", mapping->number);
    member(out, "source", mapping->source);
    member(out, "source_id", mapping->source_id);
    member(out, "last_updated", mapping->last_updated_text);
    begin(out, "expires", '"');
    lost_write_time(out, mapping->expires);
    buf_putc(out, '"');
    write_boundary(out, &mapping->boundary);
    if (mapping->reference_key) {
        begin(out, "boundary_reference", '{');
        member(out, "source", mapping->reference_source);
        member(out, "key", mapping->reference_key);
        buf_putc(out, '}');
    }
    buf_putc(out, '}');
}

static void write_exception(struct buf *out, const char *name,
                            const struct lost_exception *exception)
{
    begin(out, name, '{');
    member(out, "kind", lost_code_name(exception->code));
    member(out, "source", exception->source);
    member(out, "message", exception->message);
    buf_putc(out, '}');
}

static void write_validation(struct buf *out, const struct dig *dig,
                             const struct civic_validation *validation)
{
    struct dig_verdict verdicts[DIG_VERDICTS];
    dig_verdicts(dig->request.location.civic.mask, validation, verdicts);
    begin(out, "validation", '{');
    for (size_t i = 0; i < DIG_VERDICTS; i++) {
        const char *names[CIVIC_KNOWN];
        size_t count = 0;
        for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
            if (verdicts[i].elements & CIVIC_BIT(element))
                names[count++] = civic_element_name(element);
        strings(out, verdicts[i].name, names, count);
    }
    member(out, "match_type", validation->match_type);
    if (validation->complete.count > 0)
        address(out, "complete", &validation->complete);
    if (validation->similar_count > 0) {
        addresses(out, "similar", validation->similar, validation->similar_count);
        key(out, "similar_omitted");
        buf_printf(out, "%zu", validation->omitted);
    }
    buf_putc(out, '}');
}

static void write_answer(struct buf *out, const struct dig *dig,
                         const struct lost_response *response)
{
    if (response->query == LOST_FIND_SERVICE) {
        begin(out, "mappings", '[');
        for (size_t i = 0; i < response->mapping_count; i++)
            write_mapping(out, &response->mappings[i]);
        buf_putc(out, ']');
    }
    if (dig->options.list)
        strings(out, "services", response->answer.services, response->answer.service_count);
    write_boundary(out, &response->boundary);
    if (response->answer.validation.len > 0)
        write_validation(out, dig, &response->validation);
    if (response->answer.as_of) {
        begin(out, "as_of", '"');
        lost_write_time(out, response->answer.as_of);
        buf_putc(out, '"');
    } else if (dig->options.as_of) {
        member(out, "as_of", NULL);
    }
    begin(out, "warnings", '[');
    for (size_t i = 0; i < response->warning_count; i++)
        write_exception(out, NULL, &response->warnings[i]);
    buf_putc(out, ']');
    begin(out, "path", '[');
    for (size_t i = 0; i < response->path.count; i++) {
        item(out);
        buf_add_json(out, response->path.vias[i].source);
    }
    buf_putc(out, ']');
}

static void write_outcome(struct buf *out, const struct step *step)
{
    static const char *const names[] = {
        [LOST_ANSWER] = "answer", [LOST_ERROR] = "error", [LOST_REDIRECT] = "redirect"};
    const struct lost_answer *answer = &step->response.answer;
    member(out, "outcome", step->failure ? "failure" : names[answer->outcome]);
    if (step->failure)
        member(out, "failure", step->failure);
    else if (answer->outcome == LOST_REDIRECT)
        member(out, "redirect", answer->target);
    else if (answer->outcome == LOST_ERROR)
        write_exception(out, "error", &answer->error);
}

static void write_step(struct buf *out, const struct step *step)
{
    char address[NET_ADDRESS_TEXT];
    begin(out, NULL, '{');
    member(out, "server", step->server);
    member(out, "url", step->url);
    member(out, "address", step->url ? net_address_format(&step->address, address) : NULL);
    key(out, "time_ms");
    buf_printf(out, "%.3f", step->elapsed);
    strings(out, "skipped", step->setbacks, step->setback_count);
    write_outcome(out, step);
    buf_putc(out, '}');
}

void dig_write_json(struct buf *out, const struct dig *dig, bool last)
{
    if (!last)
        return;
    const struct step *step = &dig->steps[dig->step_count - 1];
    begin(out, NULL, '{');
    member(out, "query", lost_query_name(dig->request.query));
    write_outcome(out, step);
    if (!step->failure && step->response.answer.outcome == LOST_ANSWER)
        write_answer(out, dig, &step->response);
    begin(out, "steps", '[');
    for (size_t i = 0; i < dig->step_count; i++)
        write_step(out, &dig->steps[i]);
    buf_puts(out, "]}\n");
}
