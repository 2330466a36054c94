/* The daemon's side of the control socket: the main loop accepts, and jobs do the rest. */
#include "control_server.h"

#include "daemon/runtime/jobs.h"
#include "verbs.h"

#include <lostd/control_socket.h>

#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <lostd/file.h>
#include <stdlib.h>
#include <unistd.h>

enum {

    WAITING_MAX = 64,
    REQUEST_MAX = 64 << 20,
    PATIENCE_SECONDS = 5,
    PAUSE_MS = 200,
};

struct control_server {
    struct daemon *daemon;
    struct event *acceptor, *pause;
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
    inspection->patience = PATIENCE_SECONDS * 1000;
    inspection->report = report_begin(out, strncmp(words.items[0], "json", 4) == 0);
    inspection->user = strchr(words.items[0], ' ') ? strchr(words.items[0], ' ') + 1 : "unknown";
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
        char status = (char)('0' + (ok ? inspection.has_findings ? CONTROL_FINDINGS : CONTROL_OK
                                    : stands ? code
                                             : CONTROL_FAILED));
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
    struct session *session = jobs_waiting(control_server->daemon, JOB_OPERATOR) < WAITING_MAX
                                  ? malloc(sizeof(*session))
                                  : NULL;
    if (!session) {
        close(fd);
        return;
    }
    *session = (struct session){.daemon = control_server->daemon, .fd = fd};
    jobs_post(control_server->daemon, JOB_OPERATOR, &session->task, serve);
}

static void on_pause_over(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    struct control_server *control_server = context;
    if (event_add(control_server->acceptor, NULL) != 0)
        loop_arm(control_server->pause, PAUSE_MS);
}

static struct file_path socket_path(const struct daemon *daemon)
{
    return file_path("%s/" CONTROL_SOCKET_NAME, daemon->settings->config->data_dir);
}

bool control_server_bind(struct daemon *daemon, const struct process_user *user,
                         struct error *error)
{
    struct file_path path = socket_path(daemon);
    daemon->control_fd = control_socket_listen(daemon->settings->config->data_dir);
    return (daemon->control_fd >= 0 &&
            (user->uid == geteuid() || lchown(path.text, user->uid, user->gid) == 0)) ||
           error_set(error, "cannot create %s: %s", path.text, strerror(errno));
}

void control_server_unbind(struct daemon *daemon)
{
    if (daemon->control_fd < 0)
        return;
    (void)unlink(socket_path(daemon).text);
    close(daemon->control_fd);
}

static bool create(struct daemon *daemon, struct error *error)
{
    struct control_server *server = daemon->control_server = calloc(1, sizeof(*server));
    error_set(error, "out of memory");
    if (!server)
        return false;
    server->daemon = daemon;
    return (server->acceptor = event_new(daemon->base, daemon->control_fd, EV_READ | EV_PERSIST,
                                         on_connection, server)) &&
           (server->pause = evtimer_new(daemon->base, on_pause_over, server)) &&
           event_add(server->acceptor, NULL) == 0;
}

static void destroy(struct daemon *daemon)
{
    struct control_server *server = daemon->control_server;
    if (server && server->acceptor)
        event_free(server->acceptor);
    if (server && server->pause)
        event_free(server->pause);
    free(server);
}

const struct part control_server_part = {create, destroy};
