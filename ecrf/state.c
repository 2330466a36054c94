/* NENA's ElementState and ServiceState: their values and their JSON. */
#include "state.h"

#include <strings.h>

/* The first of each is the normal one. Unreachable is missing: only a subscriber can infer it. */
static const struct {
    const char *name;
    const char *values[10];
} subjects[STATE_SUBJECTS] = {
    {"element",
     {"Normal", "ScheduledMaintenance", "ServiceDisruption", "Overloaded", "GoingDown", "Down"}},
    {"service",
     {"Normal", "Unstaffed", "ScheduledMaintenanceDown", "ScheduledMaintenanceAvailable",
      "MajorIncidentInProgress", "Partial", "Overloaded", "GoingDown", "Down"}},
    {"posture", {"Green", "Yellow", "Orange", "Red"}},
};

const char *state_subject_name(enum state_subject subject)
{
    return subjects[subject].name;
}

struct state state_normal(void)
{
    struct state state = {0};
    for (enum state_subject subject = 0; subject < STATE_SUBJECTS; subject++)
        state.of[subject].name = subjects[subject].values[0];
    return state;
}

bool state_set(struct state *state, enum state_subject subject, const char *name,
               const char *reason, struct error *error)
{
    struct state_value *value = &state->of[subject];
    const char *const *known = subjects[subject].values;
    size_t size = strlen(reason) + 1;
    if (size > sizeof(value->reason))
        return error_set(error, "a reason has at most %zu bytes", sizeof(value->reason) - 1);
    for (size_t i = 0; known[i]; i++) {
        if (strcasecmp(known[i], name) == 0) {
            value->name = known[i];
            memcpy(value->reason, reason, size);
            return true;
        }
    }
    struct buf names = {0};
    for (size_t i = 0; known[i]; i++)
        buf_printf(&names, "%s%s", i == 0 ? "" : known[i + 1] ? ", " : " or ", known[i]);
    error_set(error, "the %s can be %s", subjects[subject].name, buf_str(&names).data);
    buf_free(&names);
    return false;
}

bool state_value_equal(const struct state_value *a, const struct state_value *b)
{
    return a->name == b->name && strcmp(a->reason, b->reason) == 0;
}

static json_t *value_of(const struct state *state, enum state_subject subject)
{
    return json_pack("{ssso}", "state", state->of[subject].name, "reason",
                     ecrf_json_text(str_from(state->of[subject].reason)));
}

json_t *state_pack(const struct state *state)
{
    return json_pack("{sososo}", subjects[STATE_ELEMENT].name, value_of(state, STATE_ELEMENT),
                     subjects[STATE_SERVICE].name, value_of(state, STATE_SERVICE),
                     subjects[STATE_POSTURE].name, value_of(state, STATE_POSTURE));
}

struct state state_unpack(const json_t *packed)
{
    struct state state = state_normal();
    for (enum state_subject subject = 0; subject < STATE_SUBJECTS; subject++) {
        const json_t *value = json_object_get(packed, subjects[subject].name);
        const char *name = ecrf_json_member(value, "state");
        const char *reason = ecrf_json_member(value, "reason");
        if (name && !(reason && state_set(&state, subject, name, reason, NULL)))
            (void)state_set(&state, subject, name, "", NULL);
    }
    return state;
}

json_t *state_element_body(const struct state *state, const char *element)
{
    const struct state_value *value = &state->of[STATE_ELEMENT];
    return json_pack("{ssssso}", "elementId", element, "state", value->name, "reason",
                     ecrf_json_text(str_from(value->reason)));
}

json_t *state_service_body(const struct state *state, const char *service, const char *domain)
{
    return json_pack("{s{ssssss}sos{ss}}", "service", "name", service, "serviceId", domain,
                     "domain", domain, "serviceState", value_of(state, STATE_SERVICE),
                     "securityPosture", "posture", state->of[STATE_POSTURE].name);
}

json_t *state_element_event(const struct state *state, const char *element)
{
    struct buf body = {0};
    ecrf_json_write(&body, state_element_body(state, element));
    json_t *event =
        body.failed ? NULL
                    : json_pack("{ssssss}", "logEventType", "ElementStateChangeLogEvent",
                                "notificationContents", body.data, "affectedElementId", element);
    buf_free(&body);
    return event;
}

json_t *state_service_event(const struct state *state, const char *domain)
{
    return json_pack("{ssssssss}", "logEventType", "ServiceStateChangeLogEvent", "newState",
                     state->of[STATE_SERVICE].name, "newSecurityPosture",
                     state->of[STATE_POSTURE].name, "affectedServiceIdentifier", domain);
}
