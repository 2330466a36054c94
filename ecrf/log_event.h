/*
 * NENA's log events. One is first packed, which is only copying, and is turned into JSON when a log
 * service is ready for it.
 */
#ifndef LOSTD_ECRF_LOG_EVENT_H
#define LOSTD_ECRF_LOG_EVENT_H

#include <lostd/lost.h>

/* Queues on disk hold these numbers. */
enum log_event_kind { LOG_EVENT_QUERY, LOG_EVENT_RESPONSE, LOG_EVENT_OTHER, LOG_EVENT_KINDS };

/* Ties a response to its query, and is unique among all servers. */
struct PACKED log_event_id {
    uint64_t run, number;
};

struct log_event {
    enum log_event_kind kind;
    bool incoming;
    bool malformed; /* of a query; a response is judged when it is written */
    int64_t time;
    struct log_event_id id;
    struct str peer; /* the other party, or empty */
    /* The message, which is empty if no response came. Of another kind: its members, as JSON. */
    struct str text;
    /* Where the call and incident ids are: a request, or its extension elements. */
    struct str call;
};

size_t log_event_size(const struct log_event *event);
void log_event_pack(char *out, const struct log_event *event);
/* The event points into the bytes. False if they are damaged. */
bool log_event_unpack(struct str bytes, struct log_event *event);

struct log_event_writer {
    const char *element, *agency;
    struct xml_parser *parser;
    const struct lost_limits *limits;
};

/* False for an event that can never be written. A lack of memory fails the buffer instead. */
bool log_event_write(struct buf *out, const struct log_event_writer *writer,
                     const struct log_event *event);

#endif
