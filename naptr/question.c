/* Carries one DNS question to the servers, and its reply back. */
#include "question.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

/* Milliseconds. Giving up within a query's 3 s lets the error name DNS as the cause. */
enum { FIRST_WAIT = 300, TOTAL_WAIT = 2500 };
enum { LENGTH_SIZE = 2, DATAGRAM_MAX = 4096 };

/*
 * The dealings with one server. Its socket is connected, so the kernel picks a random port and
 * drops datagrams from any other source. It stays open to the end, so a late reply still counts.
 */
struct channel {
    struct dns_question *question;
    struct net_address address;
    struct dns_query query;
    struct event *udp;
    struct bufferevent *tcp;
    bool no_edns, failed;
};

struct dns_question {
    struct event_base *base;
    const char *name;
    enum dns_type type;
    dns_question_callback *callback;
    void *context;
    struct event *timer;
    int64_t deadline;
    size_t first, turns, count;
    struct error error;
    struct channel channels[];
};

static void close_channel(struct channel *channel)
{
    if (channel->udp) {
        int fd = event_get_fd(channel->udp);
        event_free(channel->udp);
        close(fd);
    }
    if (channel->tcp)
        bufferevent_free(channel->tcp);
    channel->udp = NULL;
    channel->tcp = NULL;
}

void dns_question_cancel(struct dns_question *question)
{
    for (size_t i = 0; i < question->count; i++)
        close_channel(&question->channels[i]);
    event_free(question->timer);
    free(question);
}

static void finish(struct dns_question *question, struct dns_answer *answer, size_t server)
{
    question->callback(question->context,
                       &(struct dns_outcome){answer, server, question->error.message});
    dns_question_cancel(question);
}

static void note_failure(struct channel *channel, const char *cause)
{
    char text[NET_ADDRESS_TEXT];
    error_set(&channel->question->error, "DNS server %s: %s",
              net_address_format(&channel->address, text), cause);
}

/* Gives this server up, and turns to the next at once. */
static void fail(struct channel *channel, const char *cause)
{
    note_failure(channel, cause);
    close_channel(channel);
    channel->failed = true;
    event_active(channel->question->timer, EV_TIMEOUT, 0);
}

static void send_udp(struct channel *channel);
static void send_tcp(struct channel *channel);

static void take_reply(struct channel *channel, const uint8_t *bytes, size_t len)
{
    struct dns_answer answer;
    struct error error;
    switch (dns_read_reply(&channel->query, bytes, len, &answer, &error)) {
    case DNS_ANSWERED:
        finish(channel->question, &answer, (size_t)(channel - channel->question->channels));
        break;
    case DNS_UNRELATED:
        /* Over UDP it may be a forgery, with the real reply still to come. */
        if (channel->tcp)
            fail(channel, "its reply over TCP is malformed");
        break;
    case DNS_TRUNCATED:
        if (channel->tcp)
            fail(channel, "its reply over TCP is truncated");
        else
            send_tcp(channel);
        break;
    case DNS_NO_EDNS:
        close_channel(channel);
        channel->no_edns = true;
        send_udp(channel);
        break;
    case DNS_FAILED:
        fail(channel, error.message);
        break;
    }
}

static void on_datagram(evutil_socket_t fd, short what, void *context)
{
    (void)what;
    struct channel *channel = context;
    uint8_t bytes[DATAGRAM_MAX];
    ssize_t len = recv(fd, bytes, sizeof(bytes), 0);
    if (len >= 0)
        take_reply(channel, bytes, (size_t)len);
    else if (errno != EAGAIN && errno != EINTR)
        fail(channel, strerror(errno));
}

static void on_stream(struct bufferevent *stream, void *context)
{
    struct evbuffer *input = bufferevent_get_input(stream);
    uint8_t prefix[LENGTH_SIZE];
    if (evbuffer_copyout(input, prefix, sizeof(prefix)) < LENGTH_SIZE)
        return;
    size_t len = (size_t)prefix[0] << 8 | prefix[1];
    if (evbuffer_get_length(input) < LENGTH_SIZE + len)
        return;
    const uint8_t *bytes = evbuffer_pullup(input, (ev_ssize_t)(LENGTH_SIZE + len));
    if (bytes)
        take_reply(context, bytes + LENGTH_SIZE, len);
    else
        fail(context, "out of memory");
}

static void on_stream_event(struct bufferevent *stream, short what, void *context)
{
    (void)stream;
    if (what & (BEV_EVENT_EOF | BEV_EVENT_ERROR))
        fail(context, "its reply over UDP is truncated, and it gives none over TCP");
}

static void send_tcp(struct channel *channel)
{
    close_channel(channel);
    struct sockaddr_storage to;
    socklen_t to_len = net_address_to_socket(&channel->address, &to);
    const struct dns_query *query = &channel->query;
    const uint8_t prefix[LENGTH_SIZE] = {(uint8_t)(query->len >> 8), (uint8_t)query->len};
    struct bufferevent *tcp =
        bufferevent_socket_new(channel->question->base, -1, BEV_OPT_CLOSE_ON_FREE);
    channel->tcp = tcp;
    if (!tcp || bufferevent_socket_connect(tcp, (struct sockaddr *)&to, (int)to_len) != 0 ||
        bufferevent_write(tcp, prefix, sizeof(prefix)) != 0 ||
        bufferevent_write(tcp, query->bytes, query->len) != 0 ||
        bufferevent_enable(tcp, EV_READ) != 0) {
        fail(channel, "cannot connect over TCP");
        return;
    }
    bufferevent_setcb(tcp, on_stream, NULL, on_stream_event, channel);
}

/* Returns the cause of a failure, or NULL. */
static const char *open_udp(struct channel *channel)
{
    const struct dns_question *question = channel->question;
    uint16_t id;
    if (getrandom(&id, sizeof(id), 0) != sizeof(id))
        return strerror(errno);
    if (!dns_write_query(&channel->query, question->name, question->type, id, !channel->no_edns))
        return "the name cannot be put in a query";
    struct sockaddr_storage to;
    socklen_t to_len = net_address_to_socket(&channel->address, &to);
    int fd = socket(to.ss_family, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return strerror(errno);
    channel->udp = event_new(question->base, fd, EV_READ | EV_PERSIST, on_datagram, channel);
    if (!channel->udp) {
        close(fd);
        return "out of memory";
    }
    if (connect(fd, (struct sockaddr *)&to, to_len) != 0 || event_add(channel->udp, NULL) != 0)
        return strerror(errno);
    return NULL;
}

static void send_udp(struct channel *channel)
{
    const char *cause = channel->udp ? NULL : open_udp(channel);
    if (!cause && send(event_get_fd(channel->udp), channel->query.bytes, channel->query.len, 0) < 0)
        cause = strerror(errno);
    if (cause)
        fail(channel, cause);
}

static struct channel *next_channel(struct dns_question *question)
{
    for (size_t i = 0; i < question->count; i++) {
        size_t index = (question->first + question->turns++) % question->count;
        if (!question->channels[index].failed)
            return &question->channels[index];
    }
    return NULL;
}

static void on_timer(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    struct dns_question *question = context;
    int64_t wait = (int64_t)FIRST_WAIT << (question->turns / question->count);
    int64_t left = question->deadline - clock_steady();
    struct channel *channel = next_channel(question);
    if (channel && left <= 0)
        note_failure(channel, "no reply");
    if (!channel || left <= 0) {
        finish(question, NULL, 0);
        return;
    }
    if (wait > left)
        wait = left;
    if (evtimer_add(question->timer, (&(struct timeval){wait / 1000, wait % 1000 * 1000})) != 0)
        fail(channel, "out of memory");
    else if (!channel->tcp)
        send_udp(channel);
}

struct dns_question *dns_question_start(struct event_base *base, const struct dns_servers *servers,
                                        const char *name, enum dns_type type,
                                        dns_question_callback *callback, void *context)
{
    struct dns_question *question =
        calloc(1, sizeof(*question) + servers->count * sizeof(struct channel));
    struct event *timer = question ? evtimer_new(base, on_timer, question) : NULL;
    if (!timer) {
        free(question);
        return NULL;
    }
    int64_t now = clock_steady();
    *question =
        (struct dns_question){.base = base,
                              .name = name,
                              .type = type,
                              .callback = callback,
                              .context = context,
                              .timer = timer,
                              .deadline = now + TOTAL_WAIT,
                              .first = now < servers->stand_in_until ? servers->stand_in : 0,
                              .count = servers->count};
    for (size_t i = 0; i < servers->count; i++) {
        question->channels[i].question = question;
        question->channels[i].address = servers->addresses[i];
    }
    event_active(timer, EV_TIMEOUT, 0);
    return question;
}
