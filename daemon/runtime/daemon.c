/* The running daemon's settings, and their reload. */
#include "daemon.h"

#include "loop.h"

#include <inttypes.h>

struct settings *daemon_settings(struct daemon *daemon)
{
    pthread_mutex_lock(&daemon->settings_lock);
    struct settings *settings = settings_hold(daemon->settings);
    pthread_mutex_unlock(&daemon->settings_lock);
    return settings;
}

void daemon_set_overloaded(struct daemon *daemon, bool *was, bool is)
{
    if (is != *was)
        daemon->overloaded += is ? 1 : -1;
    *was = is;
}

void daemon_configure_log(const struct config *config)
{
    log_set_level(config->log_level);
    log_set_json(config->log_json);
}

static void adopt(struct daemon *daemon, struct settings *settings)
{
    daemon_configure_log(settings->config);
    pthread_mutex_lock(&daemon->settings_lock);
    settings_replace(&daemon->settings, settings);
    pthread_mutex_unlock(&daemon->settings_lock);
    loops_configure(daemon, settings);
}

bool daemon_reload(struct daemon *daemon, struct buf *ignored, struct error *error)
{
    if (daemon->draining)
        return error_set(error, "lostd is stopping");
    pthread_mutex_lock(&daemon->reload_lock);
    process_notify("RELOADING=1\nMONOTONIC_USEC=%" PRId64, clock_microseconds());
    struct config *config = config_reload(daemon->settings->config, ignored, error);
    struct settings *settings = config ? settings_new(config, false, error) : NULL;
    bool ok = settings != NULL;
    if (ok) {
        adopt(daemon, settings);
        if (ignored->len > 0)
            log_at(LOG_WARNING, "a restart is needed to change %s", ignored->data);
        /* Never throttled: whoever sent SIGHUP may be waiting for this line. */
        if (log_get_level() >= LOG_INFO)
            log_record(log_level_name(LOG_INFO), "reloaded %s", config->path);
    } else {
        log_at(LOG_ERROR, "reload failed, so the old settings stay: %s", error->message);
    }
    daemon->reload_failed = !ok;
    settings_release(settings);
    process_notify("READY=1");
    pthread_mutex_unlock(&daemon->reload_lock);
    return ok;
}
