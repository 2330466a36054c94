/* The messages of NENA's discrepancy report service. */
#include "discrepancy.h"

#include <lostd/lost.h>

#include <strings.h>

/* The reply to a status request must name a time, and nobody has told us one. */
#define ESTIMATE_MS (INT64_C(7) * 86400 * 1000)

static const char *const common_members[] = {
    "reportType",
    "discrepancyReportId",
    "reportingAgencyName",
    "resolutionUri",
    "reportingContactJcard",
    "problemSeverity",
    NULL,
};

/* The types that can be about an ECRF or LVF. The others are for call handling and policies. */
static const struct report_type {
    const char *name;
    const char *members[5];
} types[] = {
    {"LostDiscrepancyReport", {"query", "request", "response", "problem"}},
    {"GisDiscrepancyReport", {"problem"}},
    {"NetworkDiscrepancyReport"},
    {"PermissionsDiscrepancyReport"},
    {"LogSignatureCertificateDiscrepancyReport"},
};

static const char *const resolutions[] = {
    "DiscrepancyCorrected", "NoDiscrepancy", "DataCorrected", "EntryAdded",   "ProblemCorrected",
    "PermissionsCorrected", "NoError",       "Gis",           "Acknowledged", "OtherResponse",
};

static bool has_members(const json_t *report, const char *const *names, struct error *error)
{
    for (; *names; names++) {
        /* A jCard is an array, which the schema wants inside a string. Both are sent. */
        bool is_card = strcmp(*names, "reportingContactJcard") == 0 &&
                       json_is_array(json_object_get(report, *names));
        if (!is_card && !ecrf_json_member(report, *names))
            return error_set_code(error, DISCREPANCY_FAILED, "the report has no string %s", *names);
    }
    return true;
}

static bool has_time(const json_t *report, struct error *error)
{
    /* NENA's schema has the first spelling, and its prose the second. */
    const char *text = ecrf_json_member(report, "discrepancyReportSubmitTimeStamp");
    int64_t time;
    if (!text)
        text = ecrf_json_member(report, "discrepancyReportSubmittalTimeStamp");
    return (text && lost_parse_time(text, &time)) ||
           error_set_code(error, DISCREPANCY_FAILED,
                          "the report has no time in discrepancyReportSubmitTimeStamp");
}

static bool check(const json_t *report, struct error *error)
{
    if (!has_members(report, common_members, error) || !has_time(report, error))
        return false;
    if (!*ecrf_json_member(report, "discrepancyReportId") ||
        !*ecrf_json_member(report, "reportingAgencyName"))
        return error_set_code(error, DISCREPANCY_FAILED,
                              "discrepancyReportId and reportingAgencyName must not be empty");
    for (const struct report_type *type = types; type < types + ARRAY_LEN(types); type++) {
        if (strcmp(type->name, ecrf_json_member(report, "reportType")) == 0)
            return has_members(report, type->members, error);
    }
    return error_set_code(error, DISCREPANCY_NOT_OURS,
                          "this is a LoST server, and that reportType is for another service");
}

/* A stored report lies inside its record, and must not be too deep to be read from there. */
static bool is_shallow(json_t *value, int depth)
{
    const char *name;
    size_t index;
    json_t *inner;
    bool shallow = depth > 0;
    json_object_foreach(value, name, inner) shallow = shallow && is_shallow(inner, depth - 1);
    json_array_foreach(value, index, inner) shallow = shallow && is_shallow(inner, depth - 1);
    return shallow;
}

json_t *discrepancy_parse(struct str text, struct error *error)
{
    enum { DEPTH_MAX = 32 };
    json_error_t fault;
    if (text.len > DISCREPANCY_MAX) {
        error_set_code(error, DISCREPANCY_FAILED, "a report has at most %d bytes", DISCREPANCY_MAX);
        return NULL;
    }
    json_t *report =
        json_loadb(text.len ? text.data : "", text.len, JSON_REJECT_DUPLICATES, &fault);
    if (!report)
        error_set_code(error, DISCREPANCY_FAILED, "not JSON: line %d: %s", fault.line, fault.text);
    else if (!is_shallow(report, DEPTH_MAX))
        error_set_code(error, DISCREPANCY_FAILED, "a report has at most %d levels", DEPTH_MAX);
    else if (check(report, error))
        return report;
    json_decref(report);
    return NULL;
}

/* RFC 7095, as a string. */
static json_t *card_of(const struct discrepancy_responder *responder)
{
    struct buf text = {0};
    json_t *mail =
        responder->contact ? json_pack("[s{}ss]", "email", "text", responder->contact) : NULL;
    ecrf_json_write(&text, json_pack("[s[[s{}ss][s{}ss]o*]]", "vcard", "version", "text", "4.0",
                                     "fn", "text", responder->agency, mail));
    json_t *card = text.failed ? NULL : json_string(text.data);
    buf_free(&text);
    return card;
}

json_t *discrepancy_receipt(const struct discrepancy_responder *responder)
{
    return json_pack("{ssso}", "respondingAgencyName", responder->agency, "respondingContactJcard",
                     card_of(responder));
}

/* A receipt with more members, which it releases. */
static json_t *receipt_with(const struct discrepancy_responder *responder, json_t *more)
{
    json_t *receipt = discrepancy_receipt(responder);
    if (json_object_update_new(receipt, more) == 0)
        return receipt;
    json_decref(receipt);
    return NULL;
}

json_t *discrepancy_progress(const struct discrepancy_responder *responder, int64_t received,
                             int64_t now)
{
    int64_t weeks = now > received ? (now - received) / ESTIMATE_MS + 1 : 1;
    return receipt_with(responder,
                        json_pack("{soss}", "responseEstimatedReturnTime",
                                  ecrf_json_time(received + weeks * ESTIMATE_MS), "statusComments",
                                  "The report waits for an operator; the time is no promise"));
}

json_t *discrepancy_resolution(const struct discrepancy_responder *responder, const json_t *report,
                               const char *resolution, const char *comments, int64_t now,
                               struct error *error)
{
    const char *service = ecrf_json_member(report, "problemService");
    error_set(error, "out of memory");
    for (size_t i = 0; i < ARRAY_LEN(resolutions); i++) {
        if (strcasecmp(resolutions[i], resolution) != 0)
            continue;
        return receipt_with(
            responder,
            json_pack("{sssssssossso}", "discrepancyReportId",
                      ecrf_json_member(report, "discrepancyReportId"), "reportingAgencyName",
                      ecrf_json_member(report, "reportingAgencyName"), "problemService",
                      service ? service : "ECRF", "responseTime", ecrf_json_time(now), "resolution",
                      resolutions[i], "responseComments", ecrf_json_text(str_from(comments))));
    }
    struct buf names = {0};
    for (size_t i = 0; i < ARRAY_LEN(resolutions); i++)
        buf_printf(&names, "%s%s", i ? ", " : "", resolutions[i]);
    error_set(error, "the resolutions are %s", buf_str(&names).data);
    buf_free(&names);
    return NULL;
}
