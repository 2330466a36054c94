/*
 * The queue is a row of files, called segments, each named after the number of its first event.
 * Only the last grows, and only whole ones are deleted. The last stays even when it is empty, since
 * its name carries the numbering across a restart.
 */
#include "event_queue.h"

#include <lostd/file.h>

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define SUFFIX ".events"

/* A full queue loses a segment at a time, so they are a small part of it. */
enum { SEGMENTS_WANTED = 16, SEGMENT_MAX = 16 << 20 };

struct frame {
    uint32_t len, check;
};

struct segment {
    uint64_t first, bytes;
};

struct event_queue {
    char *directory;
    struct segment *segments;
    size_t count;
    uint64_t end, bytes;
    int fd; /* of the last segment */
    bool unsynced;
};

static struct file_path segment_path(const struct event_queue *queue, uint64_t first)
{
    return file_path("%s/%020" PRIu64 SUFFIX, queue->directory, first);
}

static struct segment *last_of(const struct event_queue *queue)
{
    return &queue->segments[queue->count - 1];
}

static uint32_t check_of(struct str event)
{
    return (uint32_t)XXH3_64bits(event.data, event.len);
}

/* False if what lies at `offset`, in a file of `size` bytes, is no whole event. */
static bool read_frame(int fd, uint64_t size, uint64_t offset, struct buf *event)
{
    struct frame frame;
    buf_clear(event);
    if (offset + sizeof(frame) > size ||
        pread(fd, &frame, sizeof(frame), (off_t)offset) != sizeof(frame) ||
        frame.len > size - offset - sizeof(frame) || !buf_reserve(event, frame.len) ||
        pread(fd, event->data, frame.len, (off_t)(offset + sizeof(frame))) != (ssize_t)frame.len)
        return false;
    event->len = frame.len;
    return check_of(buf_str(event)) == frame.check;
}

static bool add_segment(struct event_queue *queue, struct segment segment, struct error *error)
{
    struct segment *grown = reallocarray(queue->segments, queue->count + 1, sizeof(segment));
    if (!grown)
        return error_set(error, "out of memory");
    queue->segments = grown;
    queue->segments[queue->count++] = segment;
    queue->bytes += segment.bytes;
    return true;
}

static bool begin_segment(struct event_queue *queue, struct error *error)
{
    struct file_path path = segment_path(queue, queue->end);
    int fd = open(path.text, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return file_fail(error, path.text);
    if (!add_segment(queue, (struct segment){queue->end}, error)) {
        close(fd);
        (void)unlink(path.text);
        return false;
    }
    event_queue_sync(queue);
    if (queue->fd >= 0)
        close(queue->fd);
    queue->fd = fd;
    return true;
}

static bool resume_segment(struct event_queue *queue, struct error *error)
{
    struct segment *last = last_of(queue);
    struct file_path path = segment_path(queue, last->first);
    struct buf event = {0};
    uint64_t whole = 0;
    if ((queue->fd = open(path.text, O_RDWR | O_NOFOLLOW | O_CLOEXEC)) < 0)
        return file_fail(error, path.text);
    for (queue->end = last->first; read_frame(queue->fd, last->bytes, whole, &event); queue->end++)
        whole += sizeof(struct frame) + event.len;
    bool starved = event.failed;
    buf_free(&event);
    if (starved)
        return error_set(error, "out of memory");
    if (whole < last->bytes)
        log_at(LOG_WARNING, "%s ends in %" PRIu64 " damaged bytes, which are cut off", path.text,
               last->bytes - whole);
    queue->bytes -= last->bytes - whole;
    last->bytes = whole;
    return ftruncate(queue->fd, (off_t)whole) == 0 || file_fail(error, path.text);
}

static bool find_segments(struct event_queue *queue, struct error *error)
{
    struct arena arena = {0};
    uint64_t *numbers;
    size_t count;
    bool ok = file_list_numbers(&arena, queue->directory, SUFFIX, &numbers, &count, error);
    for (size_t i = 0; ok && i < count; i++) {
        struct file_path path = segment_path(queue, numbers[i]);
        struct stat status;
        ok = stat(path.text, &status) == 0
                 ? add_segment(queue, (struct segment){numbers[i], (uint64_t)status.st_size}, error)
                 : file_fail(error, path.text);
    }
    arena_free(&arena);
    return ok;
}

struct event_queue *event_queue_open(const char *directory, struct error *error)
{
    struct event_queue *queue = malloc(sizeof(*queue));
    error_set(error, "out of memory");
    if (!queue)
        return NULL;
    *queue = (struct event_queue){strdup(directory), .fd = -1};
    if (queue->directory && file_make_directory(directory, error) && find_segments(queue, error) &&
        (queue->count > 0 ? resume_segment : begin_segment)(queue, error))
        return queue;
    event_queue_close(queue);
    return NULL;
}

void event_queue_close(struct event_queue *queue)
{
    if (!queue)
        return;
    event_queue_sync(queue);
    if (queue->fd >= 0)
        close(queue->fd);
    free(queue->segments);
    free(queue->directory);
    free(queue);
}

static void delete_oldest(struct event_queue *queue)
{
    (void)unlink(segment_path(queue, queue->segments[0].first).text);
    queue->bytes -= queue->segments[0].bytes;
    memmove(queue->segments, queue->segments + 1, --queue->count * sizeof(*queue->segments));
}

static uint64_t segment_size(uint64_t limit)
{
    return limit / SEGMENTS_WANTED < SEGMENT_MAX ? limit / SEGMENTS_WANTED : SEGMENT_MAX;
}

/* All of the frames, or none. */
static bool write_frames(struct event_queue *queue, const struct buf *frames, size_t count,
                         uint64_t limit, struct error *error)
{
    if (frames->failed)
        return error_set(error, "out of memory");
    if (frames->len > limit)
        return error_set(error, "an event of %zu bytes is larger than queue-size", frames->len);
    uint64_t filled = last_of(queue)->bytes;
    if (filled > 0 && filled + frames->len > segment_size(limit) && !begin_segment(queue, error))
        return false;
    while (queue->count > 1 && queue->bytes + frames->len > limit)
        delete_oldest(queue);
    struct segment *last = last_of(queue);
    if (!file_write_at(queue->fd, buf_str(frames), last->bytes)) {
        file_fail(error, segment_path(queue, last->first).text);
        if (ftruncate(queue->fd, (off_t)last->bytes) != 0)
            error_prefix(error, "half written");
        return false;
    }
    last->bytes += frames->len;
    queue->bytes += frames->len;
    queue->end += count;
    queue->unsynced = true;
    return true;
}

size_t event_queue_append(struct event_queue *queue, const struct str *events, size_t count,
                          uint64_t limit, struct error *error)
{
    struct buf frames = {0};
    size_t unwritten = 0;
    for (size_t first = 0, next = 0; first < count; first = next) {
        do {
            struct frame frame = {(uint32_t)events[next].len, check_of(events[next])};
            buf_add(&frames, &frame, sizeof(frame));
            buf_add_str(&frames, events[next]);
        } while (++next < count && frames.len + events[next].len < segment_size(limit));
        if (!write_frames(queue, &frames, next - first, limit, error))
            unwritten += next - first;
        buf_free(&frames);
    }
    return unwritten;
}

void event_queue_sync(struct event_queue *queue)
{
    if (queue->unsynced && fdatasync(queue->fd) != 0)
        log_at(LOG_ERROR, "log events may not be on disk: %s", strerror(errno));
    queue->unsynced = false;
}

void event_queue_trim(struct event_queue *queue, uint64_t number)
{
    /* Callers' locations are kept no longer than needed. */
    if (number >= queue->end && last_of(queue)->bytes > 0) {
        queue->unsynced = false;
        (void)begin_segment(queue, NULL);
    }
    while (queue->count > 1 && queue->segments[1].first <= number)
        delete_oldest(queue);
}

uint64_t event_queue_end(const struct event_queue *queue)
{
    return queue->end;
}

uint64_t event_queue_bytes(const struct event_queue *queue)
{
    return queue->bytes;
}

static struct file_path cursor_path(const struct event_queue *queue, uint64_t name)
{
    return file_path("%s/%016" PRIx64 ".next", queue->directory, name);
}

struct event_cursor event_queue_cursor(const struct event_queue *queue, const char *url)
{
    uint64_t oldest = queue->segments[0].first;
    struct event_cursor cursor = {oldest, .name = XXH3_64bits(url, strlen(url)),
                                  .saved = UINT64_MAX, .segment = UINT64_MAX};
    struct buf text = {0};
    if (buf_read_file(&text, cursor_path(queue, cursor.name).text, 64, NULL))
        cursor.next = cursor.saved = strtoull(text.data, NULL, 10);
    buf_free(&text);
    /* The place belongs to a queue that was deleted. Sending twice is better than never. */
    if (cursor.next > queue->end)
        cursor.next = oldest;
    return cursor;
}

void event_queue_save(const struct event_queue *queue, struct event_cursor *cursor)
{
    struct buf text = {0};
    struct error error;
    if (cursor->saved == cursor->next)
        return;
    buf_printf(&text, "%" PRIu64 "\n", cursor->next);
    if (text.failed || file_replace(cursor_path(queue, cursor->name).text, buf_str(&text), &error))
        cursor->saved = cursor->next;
    else
        log_at(LOG_WARNING, "log events may be sent again after a restart: %s", error.message);
    buf_free(&text);
}

static void skip_to(struct event_cursor *cursor, uint64_t number)
{
    if (cursor->next < number) {
        cursor->lost += number - cursor->next;
        cursor->next = number;
    }
}

void event_queue_catch_up(const struct event_queue *queue, struct event_cursor *cursor)
{
    skip_to(cursor, queue->segments[0].first);
}

static bool read_in(int fd, const struct segment *segment, struct event_cursor *cursor,
                    struct buf *event)
{
    if (cursor->segment != segment->first) {
        cursor->segment = cursor->number = segment->first;
        cursor->offset = 0;
    }
    for (; read_frame(fd, segment->bytes, cursor->offset, event); cursor->number++) {
        if (cursor->number == cursor->next)
            return true;
        cursor->offset += sizeof(struct frame) + event->len;
    }
    return false;
}

bool event_queue_read(const struct event_queue *queue, struct event_cursor *cursor,
                      struct buf *event)
{
    event_queue_catch_up(queue, cursor);
    for (size_t i = 0; i < queue->count; i++) {
        uint64_t end = i + 1 < queue->count ? queue->segments[i + 1].first : queue->end;
        if (cursor->next >= end)
            continue;
        struct file_path path = segment_path(queue, queue->segments[i].first);
        int fd = open(path.text, O_RDONLY | O_CLOEXEC);
        if (fd < 0 && errno != ENOENT)
            return false;
        bool found = fd >= 0 && read_in(fd, &queue->segments[i], cursor, event);
        if (fd >= 0)
            close(fd);
        if (found || event->failed)
            return found;
        /* Nothing tells where the next event starts, so the rest of the segment is lost. */
        log_at(LOG_ERROR, "%s is damaged: %" PRIu64 " log events are lost", path.text,
               end - cursor->next);
        skip_to(cursor, end);
    }
    return false;
}
