/* The whole run as one JSON object. lostdig(1) lists its members. */
#include "dig.h"

#include <lostd/json_write.h>

static void address(struct buf *out, const char *name, const struct civic_address *civic)
{
    json_write_open(out, name, '{');
    for (size_t i = 0; i < civic->count; i++)
        json_write_text(out, civic->fields[i].name, civic->fields[i].value);
    buf_putc(out, '}');
}

static void addresses(struct buf *out, const char *name, const struct civic_address *civics,
                      size_t count)
{
    json_write_open(out, name, '[');
    for (size_t i = 0; i < count; i++)
        address(out, NULL, &civics[i]);
    buf_putc(out, ']');
}

static void write_boundary(struct buf *out, const struct lost_boundary *boundary)
{
    if (!boundary->region && boundary->civic_count == 0)
        return;
    json_write_open(out, "boundary", '{');
    json_write_key(out, "geometry");
    if (boundary->region)
        geo_region_write_geojson(out, boundary->region, 0);
    else
        buf_puts(out, "null");
    addresses(out, "civic", boundary->civics, boundary->civic_count);
    buf_putc(out, '}');
}

static void write_mapping(struct buf *out, const struct lost_mapping *mapping)
{
    json_write_open(out, NULL, '{');
    json_write_texts(out, "uris", mapping->uris, mapping->uri_count);
    json_write_open(out, "display_names", '[');
    for (size_t i = 0; i < mapping->name_count; i++) {
        json_write_open(out, NULL, '{');
        json_write_text(out, "text", mapping->names[i].text);
        json_write_text(out, "lang", mapping->names[i].lang);
        buf_putc(out, '}');
    }
    buf_putc(out, ']');
    json_write_text(out, "service", mapping->service);
    json_write_text(out, "service_number", mapping->number);
    json_write_text(out, "source", mapping->source);
    json_write_text(out, "source_id", mapping->source_id);
    json_write_text(out, "last_updated", mapping->last_updated_text);
    json_write_open(out, "expires", '"');
    lost_write_time(out, mapping->expires);
    buf_putc(out, '"');
    write_boundary(out, &mapping->boundary);
    if (mapping->reference_key) {
        json_write_open(out, "boundary_reference", '{');
        json_write_text(out, "source", mapping->reference_source);
        json_write_text(out, "key", mapping->reference_key);
        buf_putc(out, '}');
    }
    buf_putc(out, '}');
}

static void write_exception(struct buf *out, const char *name,
                            const struct lost_exception *exception)
{
    json_write_open(out, name, '{');
    json_write_text(out, "kind", lost_code_name(exception->code));
    json_write_text(out, "source", exception->source);
    json_write_text(out, "message", exception->message);
    buf_putc(out, '}');
}

static void write_validation(struct buf *out, const struct dig *dig,
                             const struct civic_validation *validation)
{
    struct dig_verdict verdicts[DIG_VERDICTS];
    dig_verdicts(dig->request.location.civic.mask, validation, verdicts);
    json_write_open(out, "validation", '{');
    for (size_t i = 0; i < DIG_VERDICTS; i++) {
        const char *names[CIVIC_KNOWN];
        size_t count = 0;
        for (enum civic_element element = 0; element < CIVIC_KNOWN; element++)
            if (verdicts[i].elements & CIVIC_BIT(element))
                names[count++] = civic_element_name(element);
        json_write_texts(out, verdicts[i].name, names, count);
    }
    json_write_text(out, "match_type", validation->match_type);
    if (validation->complete.count > 0)
        address(out, "complete", &validation->complete);
    if (validation->similar_count > 0) {
        addresses(out, "similar", validation->similar, validation->similar_count);
        json_write_number(out, "similar_omitted", (double)validation->omitted, 0);
    }
    buf_putc(out, '}');
}

static void write_answer(struct buf *out, const struct dig *dig,
                         const struct lost_response *response)
{
    if (response->query == LOST_FIND_SERVICE) {
        json_write_open(out, "mappings", '[');
        for (size_t i = 0; i < response->mapping_count; i++)
            write_mapping(out, &response->mappings[i]);
        buf_putc(out, ']');
    }
    if (dig->options.list)
        json_write_texts(out, "services", response->answer.services,
                         response->answer.service_count);
    write_boundary(out, &response->boundary);
    if (response->answer.validation.len > 0)
        write_validation(out, dig, &response->validation);
    if (response->answer.as_of) {
        json_write_open(out, "as_of", '"');
        lost_write_time(out, response->answer.as_of);
        buf_putc(out, '"');
    } else if (dig->options.as_of) {
        json_write_text(out, "as_of", NULL);
    }
    json_write_open(out, "warnings", '[');
    for (size_t i = 0; i < response->warning_count; i++)
        write_exception(out, NULL, &response->warnings[i]);
    buf_putc(out, ']');
    json_write_open(out, "path", '[');
    for (size_t i = 0; i < response->path.count; i++)
        json_write_text(out, NULL, response->path.vias[i].source);
    buf_putc(out, ']');
}

static void write_outcome(struct buf *out, const struct step *step)
{
    static const char *const names[] = {
        [LOST_ANSWER] = "answer", [LOST_ERROR] = "error", [LOST_REDIRECT] = "redirect"};
    const struct lost_answer *answer = &step->response.answer;
    json_write_text(out, "outcome", step->failure ? "failure" : names[answer->outcome]);
    if (step->failure)
        json_write_text(out, "failure", step->failure);
    else if (answer->outcome == LOST_REDIRECT)
        json_write_text(out, "redirect", answer->target);
    else if (answer->outcome == LOST_ERROR)
        write_exception(out, "error", &answer->error);
}

static void write_step(struct buf *out, const struct step *step)
{
    char address[NET_ADDRESS_TEXT];
    json_write_open(out, NULL, '{');
    json_write_text(out, "server", step->server);
    json_write_text(out, "url", step->url);
    json_write_text(out, "address", step->url ? net_address_format(&step->address, address) : NULL);
    json_write_number(out, "time_ms", step->elapsed, 3);
    json_write_texts(out, "skipped", step->setbacks, step->setback_count);
    write_outcome(out, step);
    buf_putc(out, '}');
}

void dig_write_json(struct buf *out, const struct dig *dig, bool last)
{
    if (!last)
        return;
    const struct step *step = &dig->steps[dig->step_count - 1];
    json_write_open(out, NULL, '{');
    json_write_text(out, "query", lost_query_name(dig->request.query));
    write_outcome(out, step);
    if (!step->failure && step->response.answer.outcome == LOST_ANSWER)
        write_answer(out, dig, &step->response);
    json_write_open(out, "steps", '[');
    for (size_t i = 0; i < dig->step_count; i++)
        write_step(out, &dig->steps[i]);
    buf_puts(out, "]}\n");
}
