/* The log: one line per event on stderr, as text or JSON. */
#include <lostd/base.h>

#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { BURST = 10, WINDOW_MS = 10000, THROTTLES = 128, MESSAGE_MAX = 2048 };

static const struct {
    const char *name;
    int priority; /* syslog's, which journald reads from a "<N>" prefix */
} levels[] = {
    [LOG_ERROR] = {"error", 3},
    [LOG_WARNING] = {"warning", 4},
    [LOG_INFO] = {"info", 6},
    [LOG_DEBUG] = {"debug", 7},
};

struct throttle {
    const char *format;
    int64_t since;
    unsigned printed, suppressed;
};

/* A process has one stderr, so this is the one mutable global. */
static struct {
    _Atomic enum log_level level;
    atomic_bool json;
    pthread_mutex_t lock;
    struct throttle throttles[THROTTLES];
} logger = {.level = LOG_INFO, .lock = PTHREAD_MUTEX_INITIALIZER};

void log_set_level(enum log_level level)
{
    logger.level = level;
}

enum log_level log_get_level(void)
{
    return logger.level;
}

void log_set_json(bool json)
{
    logger.json = json;
}

const char *log_level_name(enum log_level level)
{
    return levels[level].name;
}

bool log_level_parse(const char *name, enum log_level *level)
{
    for (size_t i = 0; i < ARRAY_LEN(levels); i++) {
        if (strcasecmp(name, levels[i].name) == 0) {
            *level = (enum log_level)i;
            return true;
        }
    }
    return false;
}

/* systemd names the journal's stream as "device:inode"; children inherit the variable alone. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];
    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return false;
    (void)snprintf(ours, sizeof(ours), "%ju:%ju", (uintmax_t)status.st_dev,
                   (uintmax_t)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static void add_time(struct buf *line)
{
    int64_t now = clock_wall();
    time_t seconds = (time_t)(now / 1000);
    struct tm parts;
    char text[32] = "";
    if (gmtime_r(&seconds, &parts))
        (void)strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%S", &parts);
    buf_printf(line, "%s.%03dZ", text, (int)(now % 1000));
}

static void write_line(enum log_level level, const char *tag, const char *message,
                       struct str members, unsigned suppressed)
{
    struct buf line = {0};
    bool journal = stderr_is_journal();
    if (journal)
        buf_printf(&line, "<%d>", levels[level].priority);
    if (logger.json) {
        buf_puts(&line, "{\"time\":\"");
        add_time(&line);
        buf_printf(&line, "\",\"level\":\"%s\",\"message\":", tag);
        buf_add_json(&line, message);
        buf_add_str(&line, members);
        if (suppressed > 0)
            buf_printf(&line, ",\"suppressed\":%u", suppressed);
        buf_putc(&line, '}');
    } else {
        if (!journal) {
            add_time(&line);
            buf_putc(&line, ' ');
        }
        buf_printf(&line, "%s: ", tag);
        buf_add_printable(&line, message);
        if (suppressed > 0)
            buf_printf(&line, " (%u similar lines suppressed)", suppressed);
    }
    buf_putc(&line, '\n');
    if (!line.failed)
        (void)fwrite(line.data, 1, line.len, stderr);
    buf_free(&line);
}

static bool throttle_admits(const char *format, unsigned *suppressed)
{
    int64_t now = clock_steady();
    pthread_mutex_lock(&logger.lock);
    struct throttle *slot = logger.throttles;
    for (size_t i = 0; i < THROTTLES && slot->format != format; i++) {
        struct throttle *other = &logger.throttles[i];
        if (other->format == format || other->since < slot->since)
            slot = other;
    }
    if (slot->format != format || now - slot->since >= WINDOW_MS) {
        *suppressed = slot->format == format ? slot->suppressed : 0;
        *slot = (struct throttle){.format = format, .since = now};
    }
    bool admitted = slot->printed < BURST;
    if (admitted)
        slot->printed++;
    else
        slot->suppressed++;
    pthread_mutex_unlock(&logger.lock);
    return admitted;
}

void log_at(enum log_level level, const char *format, ...)
{
    unsigned suppressed = 0;
    if (level > logger.level || (level != LOG_DEBUG && !throttle_admits(format, &suppressed)))
        return;
    char message[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    write_line(level, levels[level].name, message, STR(""), suppressed);
}

void log_record(const char *tag, const char *format, ...)
{
    char message[MESSAGE_MAX];
    va_list args;
    va_start(args, format);
    (void)vsnprintf(message, sizeof(message), format, args);
    va_end(args);
    write_line(LOG_INFO, tag, message, STR(""), 0);
}

void log_record_members(const char *tag, const char *message, struct str members)
{
    write_line(LOG_INFO, tag, message, members, 0);
}
