/* lostdig: asks a LoST server, follows its redirects, and prints what comes back. */
#include "batch.h"

#include <lostd/net/thread.h>

#include <event2/event.h>
#include <stdio.h>
#include <unistd.h>

static struct step *latest(struct dig *dig)
{
    return &dig->steps[dig->step_count - 1];
}

static void fail_step(struct dig *dig, const char *cause)
{
    const char *copy = arena_strdup(&dig->arena, cause);
    latest(dig)->failure = copy ? copy : "out of memory";
}

static void on_setback(void *context, const char *message)
{
    struct dig *dig = context;
    struct step *step = latest(dig);
    const char *copy = arena_strdup(&dig->arena, message);
    const char **slot = copy ? ARENA_PUSH(&dig->arena, step->setbacks, step->setback_count) : NULL;
    if (slot)
        *slot = copy;
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct dig *dig = context;
    struct step *step = latest(dig);
    event_base_loopbreak(dig->base);
    if (reply->error) {
        fail_step(dig, reply->error->message);
        return;
    }
    step->url = arena_strdup(&dig->arena, reply->url);
    step->address = reply->address;
    step->body = arena_str(&dig->arena, reply->body);
}

static void ask(struct dig *dig, struct step *step)
{
    struct buf body = {0};
    lost_write_request(&body, &dig->request);
    struct exchange_request request = {.server = step->server,
                                       .body = buf_str(&body),
                                       .validation = dig->request.validate,
                                       .trusted_url = step == dig->steps,
                                       .timeout = dig->timeout,
                                       .done = on_reply,
                                       .setback = on_setback,
                                       .context = dig};
    double started = dig_milliseconds();
    if (body.failed || !exchange_ask(dig->exchange, &request))
        fail_step(dig, "out of memory");
    else if (event_base_dispatch(dig->base) < 0)
        fail_step(dig, "the event loop failed");
    step->elapsed = dig_milliseconds() - started;
    buf_free(&body);
    struct error error;
    if (!step->failure && !dig_read_response(dig, &dig->arena, step, &error))
        fail_step(dig, error.message);
}

static void take_step(struct dig *dig, const char *server)
{
    struct step *step = &dig->steps[dig->step_count++];
    step->server = server;
    struct error error;
    for (const struct step *earlier = dig->steps; earlier < step; earlier++) {
        if (strcmp(earlier->server, server) == 0) {
            error_set(&error, "loop: the redirects lead back to %s", server);
            fail_step(dig, error.message);
            return;
        }
    }
    if (dig->step_count > DIG_MAX_STEPS)
        fail_step(dig, "too many redirects");
    else
        ask(dig, step);
}

/* A program gets the very bytes. A terminal gets text that cannot steer it. */
static void write_xml(struct buf *out, const struct dig *dig, bool last)
{
    const struct step *step = &dig->steps[dig->step_count - 1];
    if (!step->root || !(last || dig->options.trace))
        return;
    if (isatty(STDOUT_FILENO)) {
        struct buf xml = {0};
        xml_write_node(&xml, step->root);
        buf_add_printable(out, buf_str(&xml).data);
        out->failed |= xml.failed;
        buf_free(&xml);
    } else {
        buf_add_str(out, step->body);
        if (step->body.data[step->body.len - 1] != '>' ||
            memchr(step->body.data, 0, step->body.len))
            return; /* it has its line end, or is UTF-16 */
    }
    buf_putc(out, '\n');
}

static bool show(const struct dig *dig, bool last)
{
    const struct options *options = &dig->options;
    struct buf out = {0};
    (options->json    ? dig_write_json
     : options->xml   ? write_xml
     : options->brief ? dig_write_short
                      : dig_write_text)(&out, dig, last);
    if (out.failed)
        dig_complain("out of memory");
    bool ok = !out.failed && dig_emit(buf_str(&out));
    buf_free(&out);
    return ok;
}

static enum dig_status conclude(const struct dig *dig, const struct step *step)
{
    const struct lost_answer *answer = &step->response.answer;
    if (step->failure) {
        dig_complain(step->failure);
        return DIG_NO_ANSWER;
    }
    if (answer->outcome == LOST_ANSWER)
        return DIG_ANSWERED;
    /* +short has no room for anything but an answer. */
    struct error what;
    if (answer->outcome == LOST_REDIRECT)
        error_set(&what, "redirect to %s", answer->target);
    else
        error_set(&what, "%s from %s: %s", lost_code_name(answer->error.code), answer->error.source,
                  answer->error.message ? answer->error.message : "no reason given");
    if (dig->options.brief)
        dig_complain(what.message);
    return answer->outcome == LOST_REDIRECT ? DIG_REDIRECTED : DIG_ERROR_ANSWERED;
}

static enum dig_status run(struct dig *dig)
{
    for (const char *server = dig->server;; server = latest(dig)->response.answer.target) {
        take_step(dig, server);
        const struct step *step = latest(dig);
        bool last = step->failure || step->response.answer.outcome != LOST_REDIRECT ||
                    dig->options.norecurse;
        if (!show(dig, last))
            return DIG_NO_ANSWER;
        if (last)
            return conclude(dig, step);
    }
}

int main(int argc, char **argv)
{
    log_set_level(LOG_ERROR);
    net_init();
    xml_init();
    struct dig dig = {0};
    struct error error;
    enum dig_status status = DIG_BAD_USAGE;
    if (!options_parse(&dig.arena, argv + (argc > 0), &dig.options, &error)) {
        dig_complain(error.message);
        (void)fputs("Usage: lostdig @SERVER LOCATION [URN]. Try lostdig --help.\n", stderr);
    } else if (dig.options.help || dig.options.version) {
        const char *text = dig.options.help ? options_help() : "lostdig " LOSTD_VERSION "\n";
        status = dig_emit(str_from(text)) ? DIG_ANSWERED : DIG_NO_ANSWER;
    } else if (!dig_prepare(&dig, &error)) {
        dig_complain(error.message);
    } else {
        status = dig.options.batch ? batch_run(&dig) : run(&dig);
    }
    exchange_free(dig.exchange);
    if (dig.base)
        event_base_free(dig.base);
    if (dig.parser)
        xml_parser_free(dig.parser);
    arena_free(&dig.arena);
    return (int)status;
}
