/* lostd: the command line. */
#include "check.h"
#include "daemon/runtime/process.h"
#include "run.h"

#include <errno.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { EXIT_USAGE = 2 };

static const char usage[] = "usage: lostd [-c FILE] [--check]\n";
static const char help[] =
    "\n"
    "A LoST server (RFC 5222): resolver, forest guide or authoritative server.\n"
    "It stays in the foreground and logs to standard error.\n"
    "SIGHUP reloads the configuration; SIGTERM finishes the queries in hand and exits.\n"
    "\n"
    "  -c, --config FILE  the configuration (default " CONFIG_DEFAULT_PATH ")\n"
    "      --check        check it, with the files that it names, and exit\n"
    "  -h, --help         show this text\n"
    "  -V, --version      show the version\n"
    "\n"
    "Examples:\n"
    "  lostd -c resolver.conf --check\n"
    "  lostd -c resolver.conf\n"
    "\n"
    "See lostd(8) and lostd.conf(5).\n";

/* A reload reads the files as the daemon's user, so the check must. */
static bool become_user(const struct config *config, struct error *error)
{
    struct process_user user;
    if (!process_find_user(config, &user, error))
        return false;
    if (geteuid() != 0 || user.uid == 0)
        return true;
    return process_become(&user, error) &&
           (access(config->path, R_OK) == 0 ||
            error_set(error, "%s: the daemon's user could not read it for a reload: %s",
                      config->path, strerror(errno)));
}

static bool check(struct settings *settings, struct error *error)
{
    (void)error;
    printf("%s: ok\n", settings->config->path);
    check_store(settings);
    settings_release(settings);
    return true;
}

static int run(const char *path, bool only_check)
{
    struct error error = {0};
    if (!only_check)
        process_block_signals();
    process_raise_file_limit();
    net_init();
    xml_init();
    struct buf faults = {0};
    struct config *config = sync_init(&error) ? config_check(path, &faults) : NULL;
    if (config && only_check && !become_user(config, &error)) {
        config_free(config);
        config = NULL;
    }
    struct settings *settings = config ? settings_new(config, !only_check, &error) : NULL;
    if (settings && (only_check ? check : daemon_run)(settings, &error))
        return EXIT_SUCCESS;
    if (faults.len == 0)
        buf_add_printable(&faults, error.message);
    char *rest = faults.data;
    for (const char *line; (line = strsep(&rest, "\n")) && *line;) {
        if (only_check)
            (void)fprintf(stderr, "%s\n", line);
        else
            log_at(LOG_ERROR, "%s", line);
    }
    buf_free(&faults);
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"check", no_argument, NULL, 'n'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL},
    };
    const char *path = CONFIG_DEFAULT_PATH;
    bool only_check = false;
    for (int option; (option = getopt_long(argc, argv, "c:hV", options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            path = optarg;
            break;
        case 'n':
            only_check = true;
            break;
        case 'h':
            printf("%s%s", usage, help);
            return EXIT_SUCCESS;
        case 'V':
            puts("lostd " LOSTD_VERSION);
            return EXIT_SUCCESS;
        default:
            (void)fputs(usage, stderr);
            return EXIT_USAGE;
        }
    }
    if (optind < argc) {
        (void)fprintf(stderr, "lostd: unexpected argument \"%s\"\n%s", argv[optind], usage);
        return EXIT_USAGE;
    }
    return run(path, only_check);
}
