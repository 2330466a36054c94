/* What lostctl can ask about the state and discrepancy reports. */
#include "daemon/ecrf/log_events.h"
#include "daemon/ecrf/service_state.h"
#include "daemon/ecrf/web_services.h"
#include "verbs.h"

#include <lostd/control_socket.h>

#include <math.h>
#include <stdlib.h>
#include <strings.h>

static bool set_state(struct inspection *inspection, struct config_list words)
{
    struct error *error = &inspection->error;
    enum state_subject subject = 0;
    while (subject < STATE_SUBJECTS && !verbs_is_word(words, state_subject_name(subject)))
        subject++;
    if (subject == STATE_SUBJECTS || words.count < 2 ||
        (subject == STATE_POSTURE && words.count > 2))
        return error_set_code(error, CONTROL_USAGE,
                              "state takes element STATE [REASON], service STATE [REASON], or "
                              "posture COLOUR");
    return service_state_set(inspection->daemon->service_state, subject, words.items[1],
                             verbs_join(inspection, verbs_after(words, 2)), error) ||
           (error->code && verbs_misused(inspection));
}

bool verbs_state(struct inspection *inspection, struct config_list words)
{
    if (words.count > 0 && !set_state(inspection, words))
        return false;
    struct report *report = &inspection->report;
    struct state state = service_state_get(inspection->daemon->service_state);
    const struct state_value *element = &state.of[STATE_ELEMENT],
                             *service = &state.of[STATE_SERVICE];
    report_text(report, "element", element->name);
    report_text(report, "element_reason", *element->reason ? element->reason : NULL);
    report_text(report, "service", service->name);
    report_text(report, "service_reason", *service->reason ? service->reason : NULL);
    report_text(report, "posture", state.of[STATE_POSTURE].name);
    return true;
}

static struct discrepancies *discrepancies_of(const struct inspection *inspection)
{
    return web_services_discrepancies(inspection->daemon->web_services);
}

static json_t *get_record(struct inspection *inspection, const char *text, uint64_t *number)
{
    char *end;
    *number = strtoull(text, &end, 10);
    if (end == text || *end) {
        error_set_code(&inspection->error, CONTROL_USAGE,
                       "a report is named by its number in lostctl discrepancies");
        return NULL;
    }
    json_t *record = discrepancies_get(discrepancies_of(inspection), *number, &inspection->error);
    inspection->error.code = CONTROL_FAILED;
    return record;
}

/* Every member, whatever its type. Names come from the reporter, and so are made printable. */
static void report_members(struct report *report, const char *group, json_t *object)
{
    const char *name;
    json_t *value;
    report_group(report, group);
    json_object_foreach(object, name, value)
    {
        struct buf key = {0}, text = {0};
        for (const char *c = name; *c; c++)
            buf_putc(&key, (char)(*c > ' ' && *c <= '~' && *c != '"' && *c != '\\' ? *c : '?'));
        if (!json_is_string(value))
            ecrf_json_write(&text, json_incref(value));
        report_text(report, buf_str(&key).data, text.data ? text.data : json_string_value(value));
        buf_free(&key);
        buf_free(&text);
    }
    report_group_end(report);
}

static bool show_discrepancy(struct inspection *inspection, const char *text)
{
    struct report *report = &inspection->report;
    uint64_t number;
    json_t *record = get_record(inspection, text, &number);
    if (!record)
        return false;
    report_count(report, "number", number);
    report_text(report, "received", ecrf_json_member(record, "received"));
    report_text(report, "client", ecrf_json_member(record, "client"));
    report_members(report, "report", json_object_get(record, "report"));
    report_members(report, "resolution", json_object_get(record, "resolution"));
    json_decref(record);
    return true;
}

bool verbs_discrepancies(struct inspection *inspection, struct config_list words)
{
    static const char *const columns[][2] = {{"agency", "reportingAgencyName"},
                                             {"id", "discrepancyReportId"},
                                             {"type", "reportType"},
                                             {"problem", "problem"},
                                             {"severity", "problemSeverity"}};
    struct report *report = &inspection->report;
    struct discrepancy_entry *entries;
    size_t count;
    if (words.count > 0)
        return show_discrepancy(inspection, words.items[0]);
    if (!discrepancies_list(discrepancies_of(inspection), &inspection->arena, &entries, &count,
                            &inspection->error))
        return error_set(&inspection->error, "%s", inspection->error.message);
    report_table(report, "discrepancies");
    for (size_t i = 0; i < count; i++) {
        struct error error;
        json_t *record = discrepancies_get(discrepancies_of(inspection), entries[i].number, &error);
        report_row(report);
        report_count(report, "number", entries[i].number);
        report_text(report, "received", ecrf_json_member(record, "received"));
        for (size_t j = 0; j < ARRAY_LEN(columns); j++)
            report_text(report, columns[j][0],
                        ecrf_json_member(json_object_get(record, "report"), columns[j][1]));
        report_text(report, "resolution",
                    ecrf_json_member(json_object_get(record, "resolution"), "resolution"));
        report_row_end(report);
        json_decref(record);
    }
    report_table_end(report);
    return true;
}

/* The reporter can also fetch the resolution, so a failure here undoes nothing. */
static void tell_reporter(struct inspection *inspection, const char *url, json_t *resolution)
{
    struct buf body = {0};
    struct error error;
    ecrf_json_write(&body, json_incref(resolution));
    error_set(&error, "%s", body.failed ? "out of memory" : "its resolutionUri is no https URL");
    bool told = !body.failed && url && strncasecmp(url, "https:", strlen("https:")) == 0 &&
                log_events_post(inspection->daemon->log_events, url, buf_str(&body), &error);
    report_flag(&inspection->report, "reporter_told", told);
    if (!told || inspection->report.json)
        report_text(&inspection->report, "cause", told ? NULL : error.message);
    buf_free(&body);
}

bool verbs_resolve(struct inspection *inspection, struct config_list words)
{
    struct error *error = &inspection->error;
    struct discrepancy_responder responder = web_services_responder(inspection->settings->config);
    uint64_t number;
    json_t *record = get_record(inspection, words.items[0], &number);
    if (!record)
        return false;
    const json_t *report = json_object_get(record, "report");
    json_t *resolution =
        discrepancy_resolution(&responder, report, words.items[1],
                               verbs_join(inspection, verbs_after(words, 2)), clock_wall(), error);
    bool ok = resolution &&
              discrepancies_resolve(discrepancies_of(inspection), number, resolution, error);
    error->code = resolution ? CONTROL_FAILED : CONTROL_USAGE;
    if (ok) {
        report_count(&inspection->report, "resolved", number);
        tell_reporter(inspection, ecrf_json_member(report, "resolutionUri"), resolution);
    }
    json_decref(resolution);
    json_decref(record);
    return ok;
}
