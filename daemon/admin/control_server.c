/* The daemon's side of the control socket: the main loop accepts, and a pool does the rest. */
#include "control_server.h"

#include "verbs.h"

#include <lostd/control_socket.h>

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

enum {
    THREADS = 3,
    WAITING_MAX = 64,
    REQUEST_MAX = 1 << 20,
    PATIENCE_SECONDS = 5,
    PAUSE_MS = 200,
};

struct control_server {
    struct daemon *daemon;
    int fd;
    struct buf path;
    struct event *acceptor, *pause;
    struct net_pool *pool;
    struct net_task reload;
    atomic_bool reload_waiting;
};

struct session {
    struct net_task task;
    struct daemon *daemon;
    int fd;
};

static bool obey(struct inspection *inspection, struct str request, struct buf *out)
{
    struct config_list words = {0};
    for (size_t at = 0; at < request.len; at += strlen(request.data + at) + 1) {
        const char **word = ARENA_PUSH(&inspection->arena, words.items, words.count);
        if (!word)
            return false;
        *word = request.data + at;
    }
    if (words.count < 2)
        return error_set_code(&inspection->error, CONTROL_USAGE, "the request has no verb");
    inspection->sync_patience = PATIENCE_SECONDS * 1000;
    inspection->report = report_begin(out, strcmp(words.items[0], "json") == 0);
    bool ok = verbs_run(inspection, (struct config_list){words.items + 1, words.count - 1});
    report_end(&inspection->report);
    return ok;
}

static void serve(struct net_task *task, void *context)
{
    (void)context;
    struct session *session = NET_TASK_OWNER(task, struct session, task);
    struct timeval patience = {PATIENCE_SECONDS};
    struct buf request = {0}, out = {0};
    (void)setsockopt(session->fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
    (void)setsockopt(session->fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
    if (control_socket_read(session->fd, &request, REQUEST_MAX)) {
        struct inspection inspection;
        bool ok = status_end(&inspection, status_begin(&inspection, session->daemon) &&
                                              obey(&inspection, buf_str(&request), &out));
        int code = inspection.error.code;
        bool stands = code == CONTROL_USAGE || code == CONTROL_PENDING;
        char status = (char)('0' + (ok ? CONTROL_OK : stands ? code : CONTROL_FAILED));
        struct str text = ok ? buf_str(&out) : str_from(inspection.error.message);
        if (!control_socket_write(session->fd, text) ||
            !control_socket_write(session->fd, (struct str){(const char[]){'\0', status}, 2}))
            log_at(LOG_DEBUG, "cannot reply to lostctl: %s", strerror(errno));
    }
    buf_free(&request);
    buf_free(&out);
    close(session->fd);
    free(session);
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
    (void)what;
    struct control_server *control_server = context;
    int fd = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (fd < 0) {
        /* Out of descriptors, the socket stays readable: do not spin. */
        if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
            log_at(LOG_WARNING, "cannot accept lostctl: %s", strerror(errno));
            event_del(control_server->acceptor);
            loop_arm(control_server->pause, PAUSE_MS);
        }
        return;
    }
    struct session *session =
        net_pool_waiting(control_server->pool) < WAITING_MAX ? malloc(sizeof(*session)) : NULL;
    if (!session) {
        close(fd);
        return;
    }
    *session = (struct session){.daemon = control_server->daemon, .fd = fd};
    net_pool_post(control_server->pool, &session->task, serve);
}

static void on_pause_over(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct control_server *control_server = context;
    if (event_add(control_server->acceptor, NULL) != 0)
        loop_arm(control_server->pause, PAUSE_MS);
}

struct control_server *control_server_new(struct daemon *daemon, const char *data_dir,
                                          const struct process_user *user, struct error *error)
{
    struct control_server *control_server = calloc(1, sizeof(*control_server));
    if (!control_server) {
        error_set(error, "out of memory");
        return NULL;
    }
    control_server->daemon = daemon;
    buf_printf(&control_server->path, "%s/" CONTROL_SOCKET_NAME, data_dir);
    control_server->fd = control_server->path.failed ? -1 : control_socket_listen(data_dir);
    if (control_server->fd >= 0 &&
        (user->uid == geteuid() || lchown(control_server->path.data, user->uid, user->gid) == 0))
        return control_server;
    error_set(error, "cannot create %s/" CONTROL_SOCKET_NAME ": %s", data_dir, strerror(errno));
    control_server_free(control_server);
    return NULL;
}

bool control_server_start(struct control_server *control_server, struct error *error)
{
    struct event_base *base = control_server->daemon->loop.base;
    if (!(control_server->pool = net_pool_new("control", THREADS, NULL, error)))
        return false;
    control_server->acceptor =
        event_new(base, control_server->fd, EV_READ | EV_PERSIST, on_connection, control_server);
    control_server->pause = evtimer_new(base, on_pause_over, control_server);
    return (control_server->acceptor && control_server->pause &&
            event_add(control_server->acceptor, NULL) == 0) ||
           error_set(error, "out of memory");
}

static void reload(struct net_task *task, void *context)
{
    (void)context;
    struct control_server *control_server = NET_TASK_OWNER(task, struct control_server, reload);
    struct buf ignored = {0};
    struct error error;
    control_server->reload_waiting = false;
    daemon_reload(control_server->daemon, &ignored, &error);
    buf_free(&ignored);
}

void control_server_reload(struct control_server *control_server)
{
    if (!atomic_exchange(&control_server->reload_waiting, true))
        net_pool_post(control_server->pool, &control_server->reload, reload);
}

void control_server_free(struct control_server *control_server)
{
    if (control_server->acceptor)
        event_free(control_server->acceptor);
    if (control_server->pause)
        event_free(control_server->pause);
    if (control_server->fd >= 0) {
        (void)unlink(control_server->path.data);
        close(control_server->fd);
    }
    if (control_server->pool)
        net_pool_free(control_server->pool);
    buf_free(&control_server->path);
    free(control_server);
}
