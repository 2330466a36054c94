/*
 * Writes JSON straight into a buffer, for what is too large or too frequent for a tree of
 * Jansson's. The buffer's last byte is the only state. `key` is NULL for an item of an array, and
 * the caller closes what it opened with buf_putc.
 */
#ifndef LOSTD_JSON_WRITE_H
#define LOSTD_JSON_WRITE_H

#include <lostd/base.h>

#include <math.h>

/* Starts a value that the caller then writes. */
static inline void json_write_key(struct buf *out, const char *key)
{
    if (out->len > 0 && !strchr("[{:", out->data[out->len - 1]))
        buf_putc(out, ',');
    if (key) {
        buf_add_json(out, key);
        buf_putc(out, ':');
    }
}

static inline void json_write_open(struct buf *out, const char *key, char bracket)
{
    json_write_key(out, key);
    buf_putc(out, bracket);
}

/* NULL is null. */
static inline void json_write_text(struct buf *out, const char *key, const char *text)
{
    json_write_key(out, key);
    buf_add_json(out, text);
}

static inline void json_write_texts(struct buf *out, const char *key, const char *const *texts,
                                    size_t count)
{
    json_write_open(out, key, '[');
    for (size_t i = 0; i < count; i++)
        json_write_text(out, NULL, texts[i]);
    buf_putc(out, ']');
}

/* With so many decimals. What is not finite is null. */
static inline void json_write_number(struct buf *out, const char *key, double number, int decimals)
{
    json_write_key(out, key);
    if (isfinite(number))
        buf_printf(out, "%.*f", decimals, number);
    else
        buf_puts(out, "null");
}

#endif
