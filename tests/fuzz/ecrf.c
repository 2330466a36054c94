/*
 * What the NG9-1-1 services read: discrepancy reports, the saved state, and messages to be logged.
 */
#include "ecrf/discrepancy.h"
#include "ecrf/log_event.h"
#include "ecrf/state.h"
#include "fuzz.h"

static void require_json(struct buf *text, const char *property)
{
    json_t *again = text->failed ? NULL : json_loadb(text->data, text->len, 0, NULL);
    require(json_is_object(again), property, text->data);
    json_decref(again);
    buf_free(text);
}

static void read_report(struct str input)
{
    struct error error = {0};
    json_t *report = discrepancy_parse(input, &error);
    if (!report) {
        require(error.code == DISCREPANCY_FAILED || error.code == DISCREPANCY_NOT_OURS,
                "a refusal has a status", error.message);
        return;
    }
    struct buf text = {0};
    ecrf_json_write(&text, discrepancy_resolution(&(struct discrepancy_responder){"a.example"},
                                                  report, "Gis", "", 1, &error));
    require_json(&text, "a report that is taken can be resolved");
    ecrf_json_write(&text, json_pack("{so}", "report", report));
    require_json(&text, "a report that is taken can be read from its record");
}

static void read_state(struct str input)
{
    json_t *packed = json_loadb(input.data, input.len, 0, NULL);
    struct state state = state_unpack(packed);
    struct buf text = {0};
    json_decref(packed);
    ecrf_json_write(&text, state_element_event(&state, "a.example"));
    require_json(&text, "any saved state can be announced");
}

/* Returns whether it could be written. */
static bool write_event(const struct log_event *event)
{
    static struct xml_parser *parser;
    if (!parser) {
        xml_init();
        parser = xml_parser_new();
    }
    struct buf text = {0};
    if (!log_event_write(
            &text, &(struct log_event_writer){"a.example", "example", parser, &fuzz_limits}, event))
        return false;
    require_json(&text, "an event is a JSON object");
    return true;
}

static void log_message(struct str input, enum log_event_kind kind)
{
    struct log_event event = {kind, true, true, 1, .text = input, .call = input}, again;
    size_t size = log_event_size(&event);
    char *packed = malloc(size);
    require(packed != NULL, "there is memory", NULL);
    log_event_pack(packed, &event);
    require(log_event_unpack((struct str){packed, size}, &again) && str_equal(again.text, input),
            "an event unpacks as it was packed", NULL);
    require(write_event(&again), "any bytes can be logged", NULL);
    free(packed);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct str input = {(const char *)data, size};
    struct log_event event;
    if (size > 0 && (data[0] == '{' || data[0] == '[')) {
        read_report(input);
        read_state(input);
    } else if (log_event_unpack(input, &event)) {
        write_event(&event);
    } else {
        log_message(input, size % 2 ? LOG_EVENT_QUERY : LOG_EVENT_RESPONSE);
    }
    return 0;
}
