/* Growing byte strings. */
#include <lostd/base.h>

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

bool buf_reserve(struct buf *buf, size_t more)
{
    if (buf->failed || more > SIZE_MAX / 4) {
        buf->failed = true;
        return false;
    }
    if (buf->capacity - buf->len > more)
        return true;
    size_t capacity = buf->capacity ? 2 * buf->capacity : 256;
    if (capacity <= buf->len + more)
        capacity = buf->len + more + 1;
    char *data = realloc(buf->data, capacity);
    if (!data) {
        buf->failed = true;
        return false;
    }
    data[buf->len] = '\0';
    buf->data = data;
    buf->capacity = capacity;
    return true;
}

void buf_printf(struct buf *buf, const char *format, ...)
{
    for (size_t need = 64; buf_reserve(buf, need);) {
        size_t room = buf->capacity - buf->len;
        va_list args;
        va_start(args, format);
        int len = vsnprintf(buf->data + buf->len, room, format, args);
        va_end(args);
        if (len >= 0 && (size_t)len < room) {
            buf->len += (size_t)len;
            return;
        }
        buf->data[buf->len] = '\0';
        need = len < 0 ? SIZE_MAX : (size_t)len;
    }
}

void buf_add_hex(struct buf *buf, const void *data, size_t len)
{
    static const char digits[] = "0123456789abcdef";
    const uint8_t *bytes = data;
    if (!buf_reserve(buf, 2 * len))
        return;
    char *out = buf->data + buf->len;
    for (size_t i = 0; i < len; i++) {
        *out++ = digits[bytes[i] >> 4];
        *out++ = digits[bytes[i] & 15];
    }
    *out = '\0';
    buf->len += 2 * len;
}

bool buf_read_file(struct buf *buf, const char *path, size_t limit, struct error *error)
{
    FILE *file = fopen(path, "rbe");
    if (!file)
        return error_set(error, "%s: %s", path, strerror(errno));
    char block[16384];
    size_t total = 0;
    size_t got;
    while (total <= limit && (got = fread(block, 1, sizeof(block), file)) > 0) {
        buf_add(buf, block, got);
        total += got;
    }
    int cause = ferror(file) ? errno : 0;
    (void)fclose(file);
    if (cause || !buf_reserve(buf, 0))
        return error_set(error, "%s: %s", path, strerror(cause ? cause : ENOMEM));
    return total <= limit || error_set(error, "%s: larger than %zu bytes", path, limit);
}

struct str buf_move(struct buf *buf, struct arena *arena)
{
    struct str text = buf->failed ? STR("") : arena_str(arena, buf_str(buf));
    arena->failed |= buf->failed;
    buf_free(buf);
    return text;
}

void buf_clear(struct buf *buf)
{
    buf->len = 0;
    buf->failed = false;
    if (buf->data)
        buf->data[0] = '\0';
}

void buf_free(struct buf *buf)
{
    free(buf->data);
    *buf = (struct buf){0};
}
