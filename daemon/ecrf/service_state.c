/* The state that this server announces, and the log events that tell of its changes. */
#include "service_state.h"

#include "daemon/runtime/jobs.h"
#include "log_events.h"

#include <lostd/file.h>

#include <stdlib.h>

struct service_state {
    struct daemon *daemon;
    struct single_job check;
    pthread_mutex_t lock;
    struct store_reader *reader;
    struct state set;    /* by the operator */
    struct state logged; /* as the log services last heard it, perhaps before a restart */
    struct file_path path;
};

static bool save(const struct service_state *keeper, const struct state *set, struct error *error)
{
    json_t *file =
        json_pack("{soso}", "set", state_pack(set), "logged", state_pack(&keeper->logged));
    bool ok = ecrf_json_save(keeper->path.text, file, error);
    json_decref(file);
    return ok;
}

static struct state present(struct service_state *keeper)
{
    struct state state = keeper->set;
    struct error error;
    if (keeper->daemon->draining)
        (void)state_set(&state, STATE_ELEMENT, "GoingDown", "lostd is stopping", NULL);
    else if (state.of[STATE_ELEMENT].name != state_normal().of[STATE_ELEMENT].name)
        return state;
    else if (!store_read_begin(keeper->reader, &error) || !store_read_end(keeper->reader, &error))
        (void)state_set(&state, STATE_ELEMENT, "ServiceDisruption", "the store cannot be read",
                        NULL);
    else if (keeper->daemon->overloaded)
        (void)state_set(&state, STATE_ELEMENT, "Overloaded", "some queries are shed", NULL);
    return state;
}

static void log_changes(struct service_state *keeper, const struct state *state,
                        const struct config *config)
{
    const struct state_value *now = state->of, *before = keeper->logged.of;
    bool element = !state_value_equal(&now[STATE_ELEMENT], &before[STATE_ELEMENT]);
    bool service = !state_value_equal(&now[STATE_SERVICE], &before[STATE_SERVICE]) ||
                   !state_value_equal(&now[STATE_POSTURE], &before[STATE_POSTURE]);
    struct log_events *events = keeper->daemon->log_events;
    struct error error;
    if (config->log_events.urls.count == 0 || (!element && !service))
        return;
    if (element)
        log_events_other(events, false, NULL, state_element_event(state, config->name));
    if (service)
        log_events_other(events, false, NULL, state_service_event(state, config->ecrf.domain));
    keeper->logged = *state;
    if (!save(keeper, &keeper->set, &error))
        log_at(LOG_WARNING, "cannot note the state that was logged: %s", error.message);
}

struct state service_state_get(struct service_state *keeper)
{
    struct settings *settings = daemon_settings(keeper->daemon);
    pthread_mutex_lock(&keeper->lock);
    struct state state = present(keeper);
    log_changes(keeper, &state, settings->config);
    pthread_mutex_unlock(&keeper->lock);
    settings_release(settings);
    return state;
}

bool service_state_set(struct service_state *keeper, enum state_subject subject, const char *name,
                       const char *reason, struct error *error)
{
    pthread_mutex_lock(&keeper->lock);
    struct state set = keeper->set;
    bool known = state_set(&set, subject, name, reason, error);
    bool ok = known && save(keeper, &set, error);
    if (ok)
        keeper->set = set;
    pthread_mutex_unlock(&keeper->lock);
    error->code = !known;
    if (ok) {
        log_at(LOG_INFO, "the %s is now %s", state_subject_name(subject), set.of[subject].name);
        (void)service_state_get(keeper);
    }
    return ok;
}

static void check(struct daemon *daemon, struct readers *readers)
{
    (void)readers;
    (void)service_state_get(daemon->service_state);
}

static void tick(struct daemon *daemon)
{
    struct settings *settings = daemon_settings(daemon);
    if (settings->config->log_events.urls.count > 0)
        jobs_request(&daemon->service_state->check);
    settings_release(settings);
}

static bool create(struct daemon *daemon, struct error *error)
{
    struct service_state *keeper = daemon->service_state = malloc(sizeof(*keeper));
    error_set(error, "out of memory");
    if (!keeper)
        return false;
    *keeper = (struct service_state){
        daemon, {daemon, JOB_OPERATOR, check}, .lock = PTHREAD_MUTEX_INITIALIZER};
    keeper->path = file_path("%s/state.json", daemon->settings->config->data_dir);
    struct error fault;
    json_t *file = NULL;
    if (file_exists(keeper->path.text) && !(file = ecrf_json_load(keeper->path.text, &fault)))
        log_at(LOG_ERROR, "the state is taken to be normal: %s", fault.message);
    keeper->set = state_unpack(json_object_get(file, "set"));
    keeper->logged = state_unpack(json_object_get(file, "logged"));
    json_decref(file);
    return (keeper->reader = store_reader_new(daemon->store)) != NULL;
}

static void destroy(struct daemon *daemon)
{
    struct service_state *keeper = daemon->service_state;
    if (keeper && keeper->reader) {
        (void)service_state_get(keeper); /* so that a log service hears of the stop */
        store_reader_free(keeper->reader);
    }
    free(keeper);
}

const struct part service_state_part = {create, destroy, tick};
