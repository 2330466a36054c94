/*
 * Takes log events from the threads that answer queries to the thread that stores and posts them.
 */
#include "log_events.h"

#include "ecrf/log_event.h"

#include <event2/event.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

enum {
    TICK_MS = 1000,
    GATHER_MS = 20,         /* so that a busy server writes many events at once */
    WAITING_MAX = 64 << 20, /* bytes in memory, for when the disk is slow */
    BATCH = 256,
    FAREWELL_MS = 1000,
    FAREWELL_STEP_MS = 5,
};

struct note {
    struct note *next;
    size_t len;
    char packed[];
};

struct log_events {
    _Alignas(128) atomic_bool wanted; /* every query reads it, so nothing beside it may change */
    char apart[128 - sizeof(atomic_bool)];
    _Atomic(struct note *) notes; /* newest first */
    atomic_size_t waiting;
    _Atomic uint64_t lost, last_number;
    uint64_t run;

    struct loop loop;
    struct net_task wake; /* posted with the first note since they were last taken */
    struct event *gather;
    struct poster *poster;
    struct log_delivery *delivery;
};

static void on_wake(struct net_task *task, void *context)
{
    (void)task;
    struct log_events *events = context;
    loop_arm(events->gather, GATHER_MS);
}

static void note(struct log_events *events, struct log_event event)
{
    size_t len = log_event_size(&event);
    bool fits = atomic_fetch_add(&events->waiting, len) + len <= WAITING_MAX;
    struct note *new = fits ? malloc(sizeof(*new) + len) : NULL;
    if (!new) {
        events->waiting -= len;
        events->lost++;
        return;
    }
    event.id.run = events->run;
    log_event_pack(new->packed, &event);
    new->len = len;
    struct note *newest = atomic_load_explicit(&events->notes, memory_order_relaxed);
    do
        new->next = newest;
    while (!atomic_compare_exchange_weak(&events->notes, &newest, new));
    if (!newest)
        net_mailbox_post(events->loop.mailbox, &events->wake, on_wake);
}

static void write_notes(struct log_events *events)
{
    struct note *oldest = NULL;
    for (struct note *rest = atomic_exchange(&events->notes, NULL), *next; rest; rest = next) {
        next = rest->next;
        rest->next = oldest;
        oldest = rest;
    }
    while (oldest) {
        struct str batch[BATCH];
        struct note *end = oldest;
        size_t count = 0;
        for (; end && count < BATCH; end = end->next)
            batch[count++] = (struct str){end->packed, end->len};
        log_delivery_add(events->delivery, batch, count, 0);
        for (struct note *next; oldest != end; oldest = next) {
            next = oldest->next;
            events->waiting -= oldest->len;
            free(oldest);
        }
    }
}

static void on_gathered(evutil_socket_t socket, short what, void *context)
{
    (void)socket, (void)what;
    write_notes(context);
}

static void on_tick(void *context)
{
    struct log_events *events = context;
    log_delivery_add(events->delivery, NULL, 0, atomic_exchange(&events->lost, 0));
    log_delivery_tick(events->delivery);
}

static bool is_wanted(const struct log_events *events)
{
    return atomic_load_explicit(&events->wanted, memory_order_relaxed);
}

static struct str text_of(const struct net_address *address, char text[NET_ADDRESS_TEXT])
{
    return str_from(address ? net_address_format(address, text) : NULL);
}

static void note_client(struct log_events *events, const struct query *query, bool is_response)
{
    char peer[NET_ADDRESS_TEXT];
    int64_t age = is_response ? 0 : (query_clock() - query->started) / 1000;
    note(events, (struct log_event){
                     .kind = is_response ? LOG_EVENT_RESPONSE : LOG_EVENT_QUERY,
                     .incoming = !is_response,
                     .malformed = !is_response && query->malformed,
                     .time = clock_wall() - age,
                     .id.number = query->log_number,
                     .peer = text_of(&query->request->client, peer),
                     .text = is_response ? buf_str(&query->response) : query->request->body,
                     .call = query->core.request.extensions,
                 });
}

void log_events_query(struct log_events *events, struct query *query)
{
    if (!is_wanted(events) || !query->request || query->log_number)
        return;
    query->log_number = ++events->last_number;
    note_client(events, query, false);
}

void log_events_response(struct log_events *events, struct query *query)
{
    log_events_query(events, query);
    if (query->log_number)
        note_client(events, query, true);
}

void log_events_ask(struct log_events *events, struct log_ask *ask, const char *server,
                    struct str body)
{
    if (!is_wanted(events))
        return;
    *ask = (struct log_ask){++events->last_number, body};
    note(events, (struct log_event){LOG_EVENT_QUERY, .time = clock_wall(), .id.number = ask->number,
                                    .peer = str_from(server), .text = body, .call = body});
}

void log_events_answer(struct log_events *events, const struct log_ask *ask,
                       const struct net_address *from, struct str body)
{
    char peer[NET_ADDRESS_TEXT];
    if (ask->number)
        note(events, (struct log_event){LOG_EVENT_RESPONSE, true, .time = clock_wall(),
                                        .id.number = ask->number, .peer = text_of(from, peer),
                                        .text = body, .call = ask->body});
}

void log_events_other(struct log_events *events, bool incoming, const struct net_address *peer,
                      json_t *members)
{
    char address[NET_ADDRESS_TEXT];
    struct buf text = {0};
    ecrf_json_write(&text, members);
    if (is_wanted(events) && text.failed)
        events->lost++;
    else if (is_wanted(events))
        note(events, (struct log_event){LOG_EVENT_OTHER, incoming, .time = clock_wall(),
                                        .peer = text_of(peer, address), .text = buf_str(&text)});
    buf_free(&text);
}

struct log_events *log_events_new(struct settings *settings, struct error *error)
{
    struct log_events *events = aligned_alloc(_Alignof(struct log_events), sizeof(*events));
    error_set(error, "out of memory");
    if (!events)
        return NULL;
    *events = (struct log_events){settings->config->log_events.urls.count > 0, .loop.yields = true};
    if (getrandom(&events->run, sizeof(events->run), GRND_NONBLOCK) != sizeof(events->run))
        events->run = (uint64_t)clock_wall();
    if (loop_init(&events->loop, events, on_tick, TICK_MS, error) &&
        (events->gather = evtimer_new(events->loop.base, on_gathered, events)) &&
        (events->poster = poster_new(events->loop.base, settings, error)) &&
        (events->delivery = log_delivery_new(events->loop.base, events->poster, settings, error)))
        return events;
    log_events_free(events);
    return NULL;
}

bool log_events_start(struct log_events *events, struct error *error)
{
    return loop_start(&events->loop, "log events", error);
}

static void configure(void *owner, void *argument)
{
    struct log_events *events = owner;
    struct settings *settings = argument;
    poster_configure(events->poster, settings);
    log_delivery_configure(events->delivery, settings);
    events->wanted = settings->config->log_events.urls.count > 0;
}

void log_events_configure(struct log_events *events, struct settings *settings)
{
    loop_call(&events->loop, configure, settings);
}

struct status_request {
    struct arena *arena;
    struct log_status *status;
};

static void copy_status(void *owner, void *argument)
{
    const struct log_events *events = owner;
    const struct status_request *request = argument;
    log_delivery_status(events->delivery, request->arena, request->status);
}

void log_events_status(struct log_events *events, struct arena *arena, struct log_status *status)
{
    if (is_wanted(events))
        loop_call(&events->loop, copy_status, &(struct status_request){arena, status});
    else
        *status = (struct log_status){0};
}

static bool is_sending(struct log_events *events)
{
    struct arena arena = {0};
    struct log_status status;
    bool sending = events->waiting > 0;
    log_events_status(events, &arena, &status);
    for (size_t i = 0; i < status.count; i++)
        sending |= status.services[i].up && status.services[i].pending > 0;
    arena_free(&arena);
    return sending;
}

void log_events_free(struct log_events *events)
{
    int64_t deadline = clock_steady() + FAREWELL_MS;
    while (events->loop.running && is_sending(events) && clock_steady() < deadline)
        usleep(FAREWELL_STEP_MS * 1000);
    loop_stop(&events->loop);
    loop_flush(&events->loop);
    if (events->delivery) {
        write_notes(events);
        log_delivery_free(events->delivery);
    }
    if (events->poster)
        poster_free(events->poster);
    if (events->gather)
        event_free(events->gather);
    loop_free(&events->loop);
    free(events);
}

struct errand {
    struct poster_request request;
    struct error *error;
    bool ok;
    sem_t done;
};

static void on_posted(void *context, const struct net_response *reply, const char *cause)
{
    (void)reply;
    struct errand *errand = context;
    errand->ok = !cause || error_set(errand->error, "%s", cause);
    sem_post(&errand->done);
}

static void start_post(void *owner, void *argument)
{
    struct log_events *events = owner;
    struct errand *errand = argument;
    if (!poster_send(events->poster, &errand->request, errand->error))
        sem_post(&errand->done);
}

bool log_events_post(struct log_events *events, const char *url, struct str body,
                     struct error *error)
{
    struct errand errand = {
        {.url = url, .post = poster_json(body), .done = on_posted, .context = &errand}, error};
    sem_init(&errand.done, 0, 0);
    loop_call(&events->loop, start_post, &errand);
    while (sem_wait(&errand.done) != 0)
        continue;
    sem_destroy(&errand.done);
    return errand.ok;
}
