/* NENA's ElementState, of this server, and ServiceState, of the service that it is part of. */
#ifndef LOSTD_ECRF_STATE_H
#define LOSTD_ECRF_STATE_H

#include "json.h"

enum state_subject { STATE_ELEMENT, STATE_SERVICE, STATE_POSTURE, STATE_SUBJECTS };

struct state_value {
    const char *name; /* static */
    char reason[256];
};

struct state {
    struct state_value of[STATE_SUBJECTS];
};

/* "element", "service" or "posture". */
const char *state_subject_name(enum state_subject subject);
struct state state_normal(void);
/* `name` may be in any letter case. The error lists the names that there are. */
bool state_set(struct state *state, enum state_subject subject, const char *name,
               const char *reason, struct error *error);
bool state_value_equal(const struct state_value *a, const struct state_value *b);

/* The stored form. Whatever is missing or unknown in it reads as normal. */
json_t *state_pack(const struct state *state);
struct state state_unpack(const json_t *packed);

/* The bodies of the two SIP event packages. `service` is "ECRF" or "LVF". */
json_t *state_element_body(const struct state *state, const char *element);
json_t *state_service_body(const struct state *state, const char *service, const char *domain);
/* The members of the log events that tell of a change. */
json_t *state_element_event(const struct state *state, const char *element);
json_t *state_service_event(const struct state *state, const char *domain);

#endif
