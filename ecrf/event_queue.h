/*
 * The log events that wait on disk, for one thread. Events are numbered, and each log service has
 * its own place among them, so that a dead one never holds up another.
 */
#ifndef LOSTD_ECRF_EVENT_QUEUE_H
#define LOSTD_ECRF_EVENT_QUEUE_H

#include <lostd/base.h>

/* Creates the directory if need be, and cuts off what a crash left half written. */
struct event_queue *event_queue_open(const char *directory, struct error *error);
void event_queue_close(struct event_queue *queue); /* NULL is allowed */

/*
 * Writes events, in order. The oldest go to keep the files within `limit` bytes. Returns how many
 * of the new ones were not written, with the cause.
 */
size_t event_queue_append(struct event_queue *queue, const struct str *events, size_t count,
                          uint64_t limit, struct error *error);
/* Makes what was appended last through a loss of power. */
void event_queue_sync(struct event_queue *queue);
/* Deletes the files that hold only events before `number`. */
void event_queue_trim(struct event_queue *queue, uint64_t number);
uint64_t event_queue_end(const struct event_queue *queue); /* the next event's number */
uint64_t event_queue_bytes(const struct event_queue *queue);

/* One log service's place. */
struct event_cursor {
    uint64_t next; /* the first event that it has not had; the owner moves this on */
    uint64_t lost; /* events that went before it had them */

    /* Private. */
    uint64_t name, saved;
    uint64_t segment, number, offset; /* where reading last stopped */
};

/* Where the service with this URL left off; a new one starts with the oldest event. */
struct event_cursor event_queue_cursor(const struct event_queue *queue, const char *url);
void event_queue_save(const struct event_queue *queue, struct event_cursor *cursor);
/* Moves the cursor past events that are gone, counting them. */
void event_queue_catch_up(const struct event_queue *queue, struct event_cursor *cursor);
/* Reads event `cursor->next`, passing over damaged ones. False if there is none to be had now. */
bool event_queue_read(const struct event_queue *queue, struct event_cursor *cursor,
                      struct buf *event);

#endif
