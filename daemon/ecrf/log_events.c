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
    FAREWELL_STEP_MS = 1,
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
    /* The body of a SIP call is no LoST, so the query that was made of it is logged. */
    struct buf made = {0};
    if (query->call && query->core.request.service && !query->core.has_no_location)
        lost_write_request(&made, &query->core.request);
    char peer[NET_ADDRESS_TEXT];
    int64_t age = is_response ? 0 : (clock_microseconds() - query->started) / 1000;
    note(events, (struct log_event){
                     .kind = is_response ? LOG_EVENT_RESPONSE : LOG_EVENT_QUERY,
                     .incoming = !is_response,
                     .malformed = !is_response && query->malformed,
                     .time = clock_wall() - age,
                     .id.number = query->log_number,
                     .peer = text_of(&query->request->client, peer),
                     .text = is_response                    ? buf_str(&query->response)
                             : query->dialect == QUERY_CALL ? buf_str(&made)
                                                            : query->request->body,
                     .call = query->core.request.extensions,
                 });
    buf_free(&made);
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

static bool has_services(void *owner)
{
    return is_wanted(owner);
}

static void configure(void *owner)
{
    struct log_events *events = owner;
    log_delivery_tick(events->delivery);
    events->wanted = events->loop.settings->config->log_events.urls.count > 0;
}

static const void *describe(void *owner, struct arena *arena)
{
    const struct log_events *events = owner;
    struct log_status *status = arena_alloc(arena, sizeof(*status));
    if (status)
        log_delivery_status(events->delivery, arena, status);
    return status;
}

struct loop *log_events_loop(struct log_events *events)
{
    return &events->loop;
}

static bool create(struct daemon *daemon, struct error *error)
{
    static const struct loop_type type = {"log events",
                                          .yields = true,
                                          .is_wanted = has_services,
                                          .tick = on_tick,
                                          .period = TICK_MS,
                                          .configure = configure,
                                          .adjust_exchange = loop_exchange_for_urls,
                                          .describe = describe};
    struct log_events *events = daemon->log_events =
        aligned_alloc(_Alignof(struct log_events), sizeof(*events));
    error_set(error, "out of memory");
    if (!events)
        return false;
    *events = (struct log_events){daemon->settings->config->log_events.urls.count > 0};
    if (getrandom(&events->run, sizeof(events->run), GRND_NONBLOCK) != sizeof(events->run))
        events->run = (uint64_t)clock_wall();
    return loop_init(&events->loop, daemon, &type, events, error) &&
           (events->gather = evtimer_new(events->loop.base, on_gathered, events)) &&
           (events->delivery = log_delivery_new(&events->loop));
}

static bool is_sending(struct log_events *events)
{
    struct arena arena = {0};
    struct log_status status;
    bool sending = false;
    log_delivery_status(events->delivery, &arena, &status);
    for (size_t i = 0; i < status.count; i++)
        sending |= status.services[i].up && status.services[i].pending > 0;
    arena_free(&arena);
    return sending;
}

static void destroy(struct daemon *daemon)
{
    struct log_events *events = daemon->log_events;
    if (!events)
        return;
    if (events->delivery) {
        net_mailbox_flush(events->loop.mailbox);
        write_notes(events);
        for (int64_t end = clock_steady() + FAREWELL_MS; is_sending(events) && clock_steady() < end;
             usleep(FAREWELL_STEP_MS * 1000))
            event_base_loop(events->loop.base, EVLOOP_NONBLOCK);
        log_delivery_free(events->delivery);
    }
    if (events->gather)
        event_free(events->gather);
    loop_free(&events->loop);
    free(events);
}

const struct part log_events_part = {create, destroy};

struct errand {
    struct exchange_request request;
    struct error *error;
    bool ok;
    sem_t done;
};

static void on_posted(void *context, const struct exchange_reply *reply)
{
    struct errand *errand = context;
    errand->ok = !reply->error || error_set(errand->error, "%s", reply->error->message);
    sem_post(&errand->done);
}

static void start_post(void *owner, void *argument)
{
    struct log_events *events = owner;
    struct errand *errand = argument;
    if (!exchange_ask(events->loop.exchange, &errand->request))
        sem_post(&errand->done);
}

bool log_events_post(struct log_events *events, const char *url, struct str body,
                     struct error *error)
{
    struct errand errand = {{url, body, &log_delivery_http, .timeout = LOG_DELIVERY_TIMEOUT_MS,
                             .done = on_posted, .context = &errand},
                            error};
    if (!loop_start(&events->loop, error))
        return false;
    error_set(error, "out of memory");
    sem_init(&errand.done, 0, 0);
    loop_call(&events->loop, start_post, &errand);
    while (sem_wait(&errand.done) != 0)
        continue;
    sem_destroy(&errand.done);
    return errand.ok;
}
