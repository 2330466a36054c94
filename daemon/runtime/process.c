/* The daemon as a Unix process: signals, limits, its user, and its service manager. */
#include "process.h"

#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <pwd.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { OWN_FILES = 64, FILES_PER_WORKER = 4, MOST_FILES = 1 << 20 };

static sigset_t awaited_signals(void)
{
    sigset_t set;
    sigemptyset(&set);
    sigaddset(&set, SIGHUP);
    sigaddset(&set, SIGINT);
    sigaddset(&set, SIGTERM);
    return set;
}

void process_block_signals(void)
{
    sigset_t set = awaited_signals();
    pthread_sigmask(SIG_BLOCK, &set, NULL);
    /* Both then come back as errors from the write that caused them. */
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
}

int process_signal_fd(struct error *error)
{
    sigset_t set = awaited_signals();
    int fd = signalfd(-1, &set, SFD_NONBLOCK | SFD_CLOEXEC);
    if (fd < 0)
        error_set(error, "cannot wait for signals: %s", strerror(errno));
    return fd;
}

static void on_alarm(int number)
{
    static const char message[] = "lostd: exiting without waiting for unfinished work\n";
    (void)number;
    ssize_t written = write(STDERR_FILENO, message, sizeof(message) - 1);
    (void)written;
    _exit(EXIT_SUCCESS);
}

void process_exit_within(unsigned seconds)
{
    (void)signal(SIGALRM, on_alarm);
    alarm(seconds);
}

void process_raise_file_limit(void)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur >= MOST_FILES)
        return;
    limit.rlim_cur = limit.rlim_max < MOST_FILES ? limit.rlim_max : MOST_FILES;
    (void)setrlimit(RLIMIT_NOFILE, &limit); /* process_connection_limit reports what is left */
}

size_t process_connection_limit(const struct config *config)
{
    struct rlimit limit;
    if (getrlimit(RLIMIT_NOFILE, &limit) != 0 || limit.rlim_cur == RLIM_INFINITY)
        return config->max_connections;
    size_t files = limit.rlim_cur, outgoing = 2 * config->resolver.max_recursions;
    size_t reserved = OWN_FILES + config->workers * (FILES_PER_WORKER + config->listen.count) +
                      (outgoing < files / 4 ? outgoing : files / 4);
    size_t room = files > reserved ? files - reserved : 1;
    if (room >= config->max_connections)
        return config->max_connections;
    log_at(LOG_WARNING, "max-connections is lowered to %zu, since only %zu files may be open", room,
           files);
    return room;
}

bool process_find_user(const struct config *config, struct process_user *user, struct error *error)
{
    struct stat status;
    const struct passwd *entry = NULL;
    *user = (struct process_user){geteuid(), getegid()};
    if (config->user) {
        if (!(entry = getpwnam(config->user))) {
            error_set(error, "there is no user \"%s\"", config->user);
            return config_blame(config, config->user, error);
        }
    } else if (user->uid == 0 && stat(config->data_dir, &status) == 0 && status.st_uid != 0) {
        *user = (struct process_user){status.st_uid, status.st_gid};
        entry = getpwuid(status.st_uid);
    }
    if (entry) {
        *user = (struct process_user){entry->pw_uid, entry->pw_gid};
        (void)snprintf(user->name, sizeof(user->name), "%s", entry->pw_name);
    }
    return true;
}

int process_claim_data_dir(const struct config *config, const struct process_user *user,
                           struct error *error)
{
    bool existed = access(config->data_dir, F_OK) == 0;
    if (!config_make_data_dir(config, error))
        return -1;
    int directory = open(config->data_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool usable = directory >= 0 &&
                  (existed || geteuid() != 0 || fchown(directory, user->uid, user->gid) == 0);
    /* Not on the directory itself, which every program that opens the store locks as shared. */
    int fd =
        usable ? openat(directory, "lostd.lock", O_RDONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0640)
               : -1;
    int cause = errno;
    struct stat owner;
    if (fd >= 0 && geteuid() == 0 && fstat(directory, &owner) == 0 &&
        fchown(fd, owner.st_uid, owner.st_gid) != 0)
        log_at(LOG_WARNING, "cannot give lostd.lock to the owner of %s", config->data_dir);
    if (directory >= 0)
        close(directory);
    if (fd < 0)
        error_set(error, "cannot use %s: %s", config->data_dir, strerror(cause));
    else if (flock(fd, LOCK_EX | LOCK_NB) != 0 && errno == EWOULDBLOCK)
        error_set(error, "another lostd is running on %s", config->data_dir);
    else
        return fd;
    if (fd >= 0)
        close(fd);
    config_blame(config, config->data_dir, error);
    return -1;
}

bool process_become(const struct process_user *user, struct error *error)
{
    if (user->uid == geteuid()) {
        if (user->uid == 0)
            log_at(LOG_INFO, "running as root; set user to give that up");
        return true;
    }
    if ((*user->name ? initgroups(user->name, user->gid) : setgroups(0, NULL)) != 0 ||
        setresgid(user->gid, user->gid, user->gid) != 0 ||
        setresuid(user->uid, user->uid, user->uid) != 0)
        return error_set(error, "cannot become user %s (%ju): %s", user->name, (uintmax_t)user->uid,
                         strerror(errno));
    return true;
}

void process_notify(const char *format, ...)
{
    const char *path = getenv("NOTIFY_SOCKET");
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    size_t len = path ? strlen(path) : 0;
    if (len < 2 || len >= sizeof(address.sun_path) || (path[0] != '/' && path[0] != '@'))
        return;
    memcpy(address.sun_path, path, len);
    if (path[0] == '@')
        address.sun_path[0] = '\0';

    char state[256];
    va_list arguments;
    va_start(arguments, format);
    (void)vsnprintf(state, sizeof(state), format, arguments);
    va_end(arguments);

    int fd = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    if (fd < 0 || sendto(fd, state, strlen(state), MSG_DONTWAIT, (struct sockaddr *)&address,
                         (socklen_t)(offsetof(struct sockaddr_un, sun_path) + len)) < 0)
        log_at(LOG_WARNING, "cannot notify the service manager: %s", strerror(errno));
    if (fd >= 0)
        close(fd);
}
