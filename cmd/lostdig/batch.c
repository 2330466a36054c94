/*
 * Rows wait in a ring, in the input's order, and leave it as soon as the oldest has its answer.
 * The reader of the table runs the event loop whenever there is no room for its next row.
 */
#include "batch.h"

#include <lostd/table.h>

#include <event2/event.h>
#include <inttypes.h>
#include <lostd/back_off.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

enum { RING = 4096, OUTPUT_CHUNK = 32768, TRIES_MAX = 10 };
/* Milliseconds. */
enum { FIRST_PAUSE = 100, PAUSES_MAX = 7, CATCH_UP = 20, PROGRESS_INTERVAL = 250 };

struct slot {
    struct batch *batch;
    enum { WAITING, ASKING, DONE } state;
    uint64_t number;
    struct buf line, body;
    struct buf server; /* that a redirect has named; or empty */
    uint64_t elements;
    unsigned redirects, tries;
};

struct batch {
    struct dig *dig;
    struct arena scratch;
    struct slot slots[RING];
    uint64_t read, written;
    uint64_t first_waiting; /* no earlier row is waiting */
    size_t waiting, asking;
    struct event *timer;
    double next_ask;
    unsigned pauses;
    struct buf out;
    bool broken; /* the output cannot be written */
    uint64_t unrouted, unanswered;
    bool shows_progress, to_terminal;
    double next_output;
};

static void set_waiting(struct slot *slot)
{
    struct batch *batch = slot->batch;
    slot->state = WAITING;
    batch->waiting++;
    if (slot->number < batch->first_waiting)
        batch->first_waiting = slot->number;
}

static void fail(struct slot *slot, uint64_t *count, const char *cause)
{
    batch_write_failure(&slot->line, slot->batch->dig->options.validate, cause);
    slot->state = DONE;
    ++*count;
}

/* A server that limits its clients is given a growing pause, until waiting proves useless. */
static bool may_retry(struct slot *slot)
{
    struct batch *batch = slot->batch;
    double now = dig_milliseconds();
    if (batch->pauses == PAUSES_MAX || ++slot->tries >= TRIES_MAX)
        return false;
    if (batch->next_ask < now + FIRST_PAUSE / 2.0) {
        batch->next_ask = now + (double)back_off(++batch->pauses, FIRST_PAUSE, INT32_MAX);
    }
    return true;
}

static const char *server_of(const struct slot *slot)
{
    return slot->redirects > 0 ? buf_str(&slot->server).data : slot->batch->dig->server;
}

static void take_response(struct slot *slot, const struct lost_response *response)
{
    struct batch *batch = slot->batch;
    const struct options *options = &batch->dig->options;
    if (response->answer.outcome != LOST_REDIRECT || options->norecurse) {
        batch_write_response(&slot->line, options->validate, slot->elements, response);
        batch->unrouted += !batch_is_routed(response);
        slot->state = DONE;
    } else if (++slot->redirects >= DIG_MAX_STEPS) {
        fail(slot, &batch->unanswered, "too many redirects");
    } else {
        buf_clear(&slot->server);
        buf_puts(&slot->server, response->answer.target);
        set_waiting(slot);
    }
}

static void on_reply(void *context, const struct exchange_reply *reply)
{
    struct slot *slot = context;
    struct batch *batch = slot->batch;
    struct step step = {server_of(slot), .body = reply->body};
    struct error error;
    batch->asking--;
    if (reply->busy && may_retry(slot))
        set_waiting(slot);
    else if (reply->error || !dig_read_response(batch->dig, &batch->scratch, &step, &error))
        fail(slot, &batch->unanswered, reply->error ? reply->error->message : error.message);
    else
        take_response(slot, &step.response);
    if (!reply->error)
        batch->pauses = 0;
    arena_reset(&batch->scratch);
}

static void ask(struct slot *slot)
{
    struct batch *batch = slot->batch;
    struct exchange_request request = {.server = server_of(slot),
                                       .body = buf_str(&slot->body),
                                       .validation = batch->dig->request.validate,
                                       .trusted_url = slot->redirects == 0,
                                       .timeout = batch->dig->timeout,
                                       .done = on_reply,
                                       .context = slot};
    batch->waiting--;
    if (slot->body.failed || slot->server.failed || !exchange_ask(batch->dig->exchange, &request)) {
        fail(slot, &batch->unanswered, "out of memory");
        return;
    }
    slot->state = ASKING;
    batch->asking++;
}

/* The oldest first, as far as --concurrency and --rate allow. */
static void ask_waiting(struct batch *batch)
{
    const struct dig *dig = batch->dig;
    while (batch->waiting > 0 && batch->asking < dig->concurrency) {
        double now = dig_milliseconds(), early = batch->next_ask - now;
        if (early > 0) {
            int64_t micros = (int64_t)(early * 1000) + 1;
            struct timeval delay = {micros / 1000000, micros % 1000000};
            evtimer_add(batch->timer, &delay);
            return;
        }
        /* Timers are coarse, so a little lost time is made up for; a long stall is not. */
        if (dig->rate > 0)
            batch->next_ask = (early > -CATCH_UP ? batch->next_ask : now) + 1000 / dig->rate;
        if (batch->first_waiting < batch->written)
            batch->first_waiting = batch->written;
        while (batch->slots[batch->first_waiting % RING].state != WAITING)
            batch->first_waiting++;
        ask(&batch->slots[batch->first_waiting % RING]);
    }
}

static void flush(struct batch *batch)
{
    if (batch->out.failed)
        dig_complain("out of memory");
    batch->broken = batch->broken || batch->out.failed || !dig_emit(buf_str(&batch->out));
    buf_clear(&batch->out);
}

/* A terminal gets text that cannot steer it. */
static void put_line(struct batch *batch, struct buf *line)
{
    batch->out.failed |= line->failed;
    if (batch->to_terminal && line->len > 0) {
        line->data[line->len - 1] = '\0';
        buf_add_printable(&batch->out, line->data);
        buf_putc(&batch->out, '\n');
    } else {
        buf_add_str(&batch->out, buf_str(line));
    }
    buf_clear(line);
}

static void write_done(struct batch *batch)
{
    for (; batch->written < batch->read && batch->slots[batch->written % RING].state == DONE;
         batch->written++)
        put_line(batch, &batch->slots[batch->written % RING].line);
    double now = dig_milliseconds();
    if (batch->out.len >= OUTPUT_CHUNK || now >= batch->next_output)
        flush(batch);
    if (now < batch->next_output)
        return;
    batch->next_output = now + PROGRESS_INTERVAL;
    if (batch->shows_progress)
        (void)fprintf(stderr, "\r%" PRIu64 " rows done, %" PRIu64 " with an error\033[K",
                      batch->written, batch->unrouted + batch->unanswered);
}

/* Until no row waits, and at most `rows` are left in the ring. */
static void run_until(struct batch *batch, uint64_t rows)
{
    for (;;) {
        ask_waiting(batch);
        write_done(batch);
        if (batch->broken || (batch->waiting == 0 && batch->read - batch->written <= rows))
            return;
        if (event_base_loop(batch->dig->base, EVLOOP_ONCE) < 0) {
            dig_complain("the event loop failed");
            batch->broken = true;
        }
    }
}

static void on_notice(void *context, const char *message)
{
    if (((struct batch *)context)->shows_progress)
        (void)fputs("\r\033[K", stderr);
    dig_complain(message);
}

static bool on_header(void *context, const struct table_row *header, struct error *error)
{
    struct batch *batch = context;
    struct buf line = {0}, unused = {0};
    (void)error;
    for (size_t i = 0; i < header->count; i++) {
        batch_write_cell(&line, header->cells[i]);
        if (*header->cells[i] && !table_column_is_used(header, i))
            buf_printf(
                &unused, "%s%s",
                unused.len ? ", " : "columns that are no part of the location: ", header->cells[i]);
    }
    if (unused.len > 0)
        dig_complain(unused.data);
    batch_write_headings(&line, batch->dig->options.validate);
    put_line(batch, &line);
    buf_free(&line);
    buf_free(&unused);
    return true;
}

static bool on_row(void *context, const struct table_row *row, struct error *error)
{
    struct batch *batch = context;
    struct slot *slot = &batch->slots[batch->read % RING];
    struct lost_request request = batch->dig->request;
    *slot = (struct slot){batch, DONE, batch->read++, slot->line, slot->body, slot->server};
    for (size_t i = 0; i < row->count; i++)
        batch_write_cell(&slot->line, row->cells[i]);
    if (table_location(&batch->scratch, row, &request.location, error)) {
        request.location.id = batch->dig->request.location.id;
        slot->elements = request.location.civic.mask;
        buf_clear(&slot->body);
        lost_write_request(&slot->body, &request);
        set_waiting(slot);
    } else {
        error_prefix(error, "line %" PRId64, row->line);
        fail(slot, &batch->unrouted, error->message);
    }
    arena_reset(&batch->scratch);
    run_until(batch, RING - 1);
    return !batch->broken;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd, (void)what, (void)context;
}

static enum dig_status read_and_ask(struct batch *batch)
{
    const struct options *options = &batch->dig->options;
    struct table_reader reader = {.encoding = options->encoding,
                                  .settings = options->settings.items,
                                  .setting_count = options->settings.count,
                                  .takes_faulty_rows = true,
                                  .header = on_header,
                                  .row = on_row,
                                  .notice = on_notice,
                                  .context = batch};
    struct error error;
    bool whole = table_read_file(strcmp(options->batch, "-") == 0 ? "/dev/stdin" : options->batch,
                                 &reader, &error);
    run_until(batch, 0);
    flush(batch);
    if (batch->broken)
        return DIG_NO_ANSWER;
    uint64_t errors = batch->unrouted + batch->unanswered;
    if (whole)
        error_set(&error, "%" PRIu64 " row%s, %" PRIu64 " with an error", batch->read,
                  batch->read == 1 ? "" : "s", errors);
    if (!whole || errors > 0 || batch->shows_progress)
        on_notice(batch, error.message);
    return !whole              ? DIG_BAD_USAGE
           : batch->unanswered ? DIG_NO_ANSWER
           : errors            ? DIG_ERROR_ANSWERED
                               : DIG_ANSWERED;
}

enum dig_status batch_run(struct dig *dig)
{
    struct batch *batch = calloc(1, sizeof(*batch));
    struct event *timer = evtimer_new(dig->base, on_timer, NULL);
    enum dig_status status = DIG_NO_ANSWER;
    if (batch && timer) {
        batch->dig = dig;
        batch->timer = timer;
        batch->to_terminal = isatty(STDOUT_FILENO);
        /* Rows that scroll by are progress enough. */
        batch->shows_progress = isatty(STDERR_FILENO) && !batch->to_terminal;
        status = read_and_ask(batch);
    } else {
        dig_complain("out of memory");
    }
    /* Any asks that are left borrow from the slots. */
    exchange_free(dig->exchange);
    dig->exchange = NULL;
    for (size_t i = 0; batch && i < RING; i++) {
        buf_free(&batch->slots[i].line);
        buf_free(&batch->slots[i].body);
        buf_free(&batch->slots[i].server);
    }
    if (batch) {
        buf_free(&batch->out);
        arena_free(&batch->scratch);
    }
    if (timer)
        event_free(timer);
    free(batch);
    return status;
}
