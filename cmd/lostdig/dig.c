/* What one query and a batch have in common. */
#include "dig.h"

#include <errno.h>
#include <stdio.h>
#include <time.h>

void dig_complain(const char *message)
{
    struct buf line = {0};
    buf_add_printable(&line, message);
    (void)fprintf(stderr, "lostdig: %s\n", line.failed ? "out of memory" : buf_str(&line).data);
    buf_free(&line);
}

/* Finer than clock_steady, since a cached answer takes less than a millisecond. */
double dig_milliseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec * 1e3 + (double)now.tv_nsec / 1e6;
}

bool dig_emit(struct str text)
{
    if (fwrite(text.data, 1, text.len, stdout) == text.len && fflush(stdout) == 0)
        return true;
    if (errno != EPIPE)
        (void)fprintf(stderr, "lostdig: cannot write the output: %s\n", strerror(errno));
    return false;
}

static bool read_response(const struct dig *dig, struct arena *arena, struct step *step,
                          struct error *error)
{
    const char *name = lost_name_of(arena, step->server);
    if (arena->failed)
        return error_set(error, "out of memory");
    step->root = xml_parse(dig->parser, arena, step->body, &dig->limits.xml, error);
    if (!step->root ||
        !lost_read_response(arena, step->root, name, &dig->limits, &step->response, error))
        return false;
    if (step->response.answer.outcome == LOST_ANSWER && step->response.query != dig->request.query)
        return error_set(error, "it answers %s, not %s", lost_query_name(step->response.query),
                         lost_query_name(dig->request.query));
    return true;
}

bool dig_read_response(const struct dig *dig, struct arena *arena, struct step *step,
                       struct error *error)
{
    return read_response(dig, arena, step, error) ||
           error_prefix(error, "%s sent an unusable reply", step->server);
}
