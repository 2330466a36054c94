/* lostctl: passes a verb to the running daemon, or backs up and restores its store. */
#include "columns.h"
#include "command.h"

#include <lostd/report.h>

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum { PATIENCE_SECONDS = 300 };

static enum control_status fail_to_connect(struct command *command)
{
    const char *data_dir = command->config->data_dir;
    if (errno == ENOENT || errno == ECONNREFUSED) {
        error_set(&command->error, "lostd is not running: nothing listens on %s/%s", data_dir,
                  CONTROL_SOCKET_NAME);
        return CONTROL_NOT_RUNNING;
    }
    error_set(&command->error, "cannot open %s/%s: %s%s", data_dir, CONTROL_SOCKET_NAME,
              strerror(errno), errno == EACCES ? "; it is for lostd's user and group" : "");
    return CONTROL_FAILED;
}

static void add_word(struct buf *request, const char *word)
{
    buf_add(request, word, strlen(word) + 1);
}

static enum control_status ask_daemon(struct command *command)
{
    struct buf request = {0}, *out = &command->out;
    struct timeval patience = {PATIENCE_SECONDS};
    int fd = control_socket_connect(command->config->data_dir);
    if (fd < 0)
        return fail_to_connect(command);
    (void)setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
    buf_puts(&request, command->json ? "json " : "text ");
    add_word(&request, user_name());
    add_word(&request, command->verb);
    for (size_t i = 0; i < command->argument_count; i++)
        add_word(&request, command->arguments[i]);
    bool ok = !request.failed && control_socket_write(fd, buf_str(&request)) &&
              shutdown(fd, SHUT_WR) == 0 && control_socket_read(fd, out, SIZE_MAX);
    error_set(&command->error, "no reply from lostd: %s",
              ok ? "it closed the connection" : strerror(errno));
    close(fd);
    buf_free(&request);
    if (!ok || out->len < 2 || out->data[out->len - 2] != '\0')
        return CONTROL_FAILED;
    enum control_status status = (enum control_status)(out->data[out->len - 1] - '0');
    out->len -= 2;
    error_set(&command->error, "%s", out->data);
    return status;
}

static const struct verb {
    const char *name, *arguments, *help;
    enum control_status (*run_here)(struct command *command); /* it then takes one argument */
} verbs[] = {
    {"status", "", "what the daemon is and holds"},
    {"stats", "", "every counter"},
    {"reload", "", "read the configuration again"},
    {"lookup", "LOCATION [URN]", "the answer for a location, and why; may end in: at TIME"},
    {"history", "[WHAT]", "list the changes, of all or of a dataset or a location"},
    {"verify", "[WHAT]", "check what the other servers say; all, or unrouted"},
    {"dump", "", "list the cached answers"},
    {"flush", "[WHAT]", "all, dns, service URN, source NAME or location LOCATION"},
    {"refresh", "", "ask again about every answer, keeping each until then"},
    {"prefill", "[wait|accept]", "how much is prefilled; wait for it; accept a smaller file"},
    {"upstreams", "", "the health of the servers that it asks"},
    {"peers", "", "the state of each Sync peer"},
    {"sync", "now [PEER]", "push and pull at once"},
    {"approvals", "[rejected]", "list the changes that wait for approval, or were rejected"},
    {"approve", "ID", "apply one of them"},
    {"reject", "ID", "turn one of them down"},
    {"divert", "FROM TO", "send one URI's callers to another; may end in: for DURATION"},
    {"divert", "within FILE TO", "likewise, for every call from the area in a GeoJSON file"},
    {"undivert", "FROM", "end one, by its URI, within FILE, or its id"},
    {"forget", "SOURCE", "remove the synced records and tombstones of a source"},
    {"promote", "", "make this replica the primary"},
    {"republish", "", "make the peers agree with us, as after a restore"},
    {"backup", "FILE", "copy the store and the cache, even while they serve", backup_make},
    {"restore", "FILE", "replace both, while lostd is stopped", backup_restore},
    {"log-level", "[LEVEL]", "show or set it: error, warning, info or debug"},
    {"state", "[WHAT STATE]", "show or set what is announced: element, service or posture"},
    {"gaps", "[accept [ID]]", "list the gaps and overlaps between sources, or accept them"},
    {"discrepancies", "[NUMBER]", "list the discrepancy reports, or show one"},
    {"resolve", "NUMBER HOW", "close one of them, and tell its reporter"},
};

static const char usage[] = "usage: lostctl [-c FILE] [--json] VERB [ARGUMENT...]\n";

static void print_help(void)
{
    printf("%s\nControls a running lostd.\n\n", usage);
    for (size_t i = 0; i < ARRAY_LEN(verbs); i++)
        printf("  %s %-*s%s\n", verbs[i].name, (int)(22 - strlen(verbs[i].name)),
               verbs[i].arguments, verbs[i].help);
    puts("\n"
         "  -c, --config FILE      lostd's configuration (default " CONFIG_DEFAULT_PATH ")\n"
         "  -j, --json             write JSON\n"
         "  -h, --help             show this text\n"
         "  -V, --version          show the version\n"
         "\n"
         "Examples:\n"
         "  lostctl lookup 48.2,16.37\n"
         "  lostctl lookup country=AT A1=Wien urn:service:sos.police\n"
         "  lostctl flush source vienna.example\n"
         "  lostctl --json status\n"
         "\n"
         "Exit status: 0 done, 1 failed, 2 wrong usage, 3 lostd is not running. See lostctl(8).");
}

/* Takes the verb off the arguments. "cache dump", "cache flush" and "log level" are spellings. */
static const struct verb *take_verb(struct command *command)
{
    static const char *const phrases[][3] = {
        {"cache", "dump", "dump"}, {"cache", "flush", "flush"}, {"log", "level", "log-level"}};
    const char *name = command->arguments[0];
    size_t taken = 1;
    for (size_t i = 0; i < ARRAY_LEN(phrases) && command->argument_count > 1; i++) {
        if (strcmp(command->arguments[0], phrases[i][0]) == 0 &&
            strcmp(command->arguments[1], phrases[i][1]) == 0) {
            name = phrases[i][2];
            taken = 2;
        }
    }
    command->verb = name;
    command->arguments += taken;
    command->argument_count -= taken;
    for (size_t i = 0; i < ARRAY_LEN(verbs); i++) {
        if (strcmp(verbs[i].name, name) == 0)
            return &verbs[i];
    }
    return NULL;
}

/* The daemon could not read the file: it has another user and another directory. */
static bool read_area(struct command *command, struct arena *arena)
{
    bool ends = strcmp(command->verb, "undivert") == 0;
    if ((!ends && strcmp(command->verb, "divert") != 0) || command->argument_count < 2 ||
        strcmp(command->arguments[0], "within") != 0)
        return true;
    const char *path = command->arguments[1];
    if (ends && strspn(path, "0123456789abcdef") == strlen(path) && access(path, F_OK) != 0)
        return true;
    const struct geo_region *region = geo_region_from_file(arena, path, &command->error);
    struct buf text = {0};
    if (region)
        geo_region_write_geojson(&text, region, 0);
    command->arguments[1] = (char *)buf_move(&text, arena).data;
    return region && (!arena->failed || error_set(&command->error, "out of memory"));
}

static enum control_status execute(struct command *command, const char *path)
{
    const struct verb *verb = command->argument_count ? take_verb(command) : NULL;
    if (!verb || (verb->run_here && command->argument_count != 1)) {
        if (verb)
            error_set(&command->error, "%s takes one %s", verb->name, verb->arguments);
        else if (command->verb)
            error_set(&command->error, "there is no verb \"%s\"; see lostctl --help",
                      command->verb);
        else
            error_set(&command->error, "a verb is needed; see lostctl --help");
        return CONTROL_USAGE;
    }
    struct config *config = config_load(path, &command->error);
    /* A mistake in the file must not cut the operator off from the daemon. */
    if (!config && !verb->run_here)
        config = config_load_data_dir(path);
    if (!config)
        return CONTROL_FAILED;
    command->config = config;
    struct arena arena = {0};
    enum control_status status = verb->run_here               ? verb->run_here(command)
                                 : read_area(command, &arena) ? wait_until_done(command, ask_daemon)
                                                              : CONTROL_FAILED;
    arena_free(&arena);
    config_free(config);
    return status;
}

static enum control_status print_result(struct command *command, enum control_status status)
{
    struct buf *out = &command->out;
    if (status == CONTROL_FINDINGS) {
        status = CONTROL_FAILED;
    } else if (status != CONTROL_OK) {
        buf_clear(out);
        buf_add_printable(out, command->error.message);
        (void)fprintf(stderr, "lostctl: %s\n", buf_str(out).data);
        buf_clear(out);
        struct report report = report_begin(out, command->json);
        if (command->json)
            report_text(&report, "error", command->error.message);
        report_end(&report);
    }
    if (command->json)
        (void)fputs(buf_str(out).data, stdout);
    else
        columns_print(stdout, buf_str(out).data);
    if (fflush(stdout) == 0 && !ferror(stdout))
        return status;
    (void)fprintf(stderr, "lostctl: cannot write: %s\n", strerror(errno));
    return CONTROL_FAILED;
}

/* A location may start with a minus sign, and is then no option. */
static bool is_operand(const char *word)
{
    return word[0] != '-' || !word[1] || strchr("0123456789.", word[1]);
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {"version", no_argument, NULL, 'V'},
        {NULL},
    };
    const char *path = CONFIG_DEFAULT_PATH;
    /* Operands move to the front, over words that have been read. */
    struct command command = {.arguments = argv + 1};
    for (bool only_operands = false; optind < argc;) {
        if (only_operands || is_operand(argv[optind])) {
            command.arguments[command.argument_count++] = argv[optind++];
            continue;
        }
        switch (getopt_long(argc, argv, "+c:jhV", options, NULL)) {
        case -1:
            only_operands = true;
            break;
        case 'c':
            path = optarg;
            break;
        case 'j':
            command.json = true;
            break;
        case 'h':
            print_help();
            return CONTROL_OK;
        case 'V':
            puts("lostctl " LOSTD_VERSION);
            return CONTROL_OK;
        default:
            (void)fputs(usage, stderr);
            return CONTROL_USAGE;
        }
    }
    (void)signal(SIGXFSZ, SIG_IGN);
    enum control_status status = print_result(&command, execute(&command, path));
    buf_free(&command.out);
    return (int)status;
}
