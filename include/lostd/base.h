/* What every module stands on: strings, arenas, buffers, errors, clocks and the log. */
#ifndef LOSTD_BASE_H
#define LOSTD_BASE_H

#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#define ARRAY_LEN(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_LIKE(string, first) __attribute__((format(printf, string, first)))
/* For structures read in place from LMDB, whose values are not aligned. */
#define PACKED __attribute__((packed))

/* Borrowed bytes, not necessarily terminated. {NULL, 0} is the empty string. */
struct str {
    const char *data;
    size_t len;
};

#define STR(literal) ((struct str){"" literal, sizeof(literal) - 1})

/* NULL gives the empty string. */
static inline struct str str_from(const char *text)
{
    return (struct str){text, text ? strlen(text) : 0};
}

static inline bool str_equal(struct str a, struct str b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.data, b.data, a.len) == 0);
}

static inline bool str_starts_with(struct str text, struct str prefix)
{
    return text.len >= prefix.len && str_equal((struct str){text.data, prefix.len}, prefix);
}

static inline bool text_starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

/* For qsort and bsearch. */
static inline int compare_uint64(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

/* Likewise, for strings, or for structures that begin with one. */
static inline int compare_strings(const void *left, const void *right)
{
    return strcmp(*(const char *const *)left, *(const char *const *)right);
}

/* Without leading and trailing ASCII white space. */
struct str str_trim(struct str text);

/*
 * The one way to report failure: return false or NULL and say why, in words an operator can act
 * on. `code` is zero unless the function's comment gives it a meaning.
 */
struct error {
    int code;
    char message[512];
};

/* All three return false, so that `return error_set(...)` reads well. `error` may be NULL. */
bool error_set(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);
bool error_set_code(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3, 4);
/* Puts "<context>: " before the message and keeps the code. */
bool error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Memory that is freed all at once. Zero-initialise it. Every allocation may return NULL. */
struct arena {
    struct arena_block *block;
    char *next;
    size_t left;
    bool failed; /* an allocation has failed since the last reset */
};

void *arena_alloc(struct arena *arena, size_t size);                 /* zeroed */
void *arena_array(struct arena *arena, size_t count, size_t size);   /* zeroed */
void *arena_raw(struct arena *arena, size_t size);                   /* not zeroed */
char *arena_copy(struct arena *arena, const void *data, size_t len); /* adds a NUL */
char *arena_strdup(struct arena *arena, const char *text);           /* NULL stays NULL */
struct str arena_str(struct arena *arena, struct str text);          /* empty on failure */
char *arena_printf(struct arena *arena, const char *format, ...) PRINTF_LIKE(2, 3);
/* A copy of `count` items, or NULL if there are none. */
#define ARENA_COPY_ARRAY(arena, items, count)                                                      \
    ((count) ? (void *)arena_copy((arena), (items), (count) * sizeof(__typeof__(*(items)))) : NULL)
/* Frees the contents, but keeps one small block for the next use. */
void arena_reset(struct arena *arena);
void arena_free(struct arena *arena);

/*
 * Appends a zeroed item to an array that starts as (NULL, 0) and grows only through this macro.
 * Yields the item, or NULL when memory has run out.
 */
#define ARENA_PUSH(arena, array, count)                                                            \
    ((__typeof__(&(array)[0]))arena_push((arena), (void *)&(array), &(count), sizeof((array)[0])))
void *arena_push(struct arena *arena, void *array, size_t *count, size_t size);

/*
 * A growing, NUL-terminated byte string. Zero-initialise it. After a failed allocation `failed`
 * stays set and further additions do nothing, so a writer checks once at the end.
 */
struct buf {
    char *data;
    size_t len, capacity;
    bool failed;
};

/* Makes room for `more` bytes and a NUL after `len`. */
bool buf_reserve(struct buf *buf, size_t more);

static inline void buf_add(struct buf *buf, const void *data, size_t len)
{
    if (len == 0 || ((buf->failed || buf->capacity - buf->len <= len) && !buf_reserve(buf, len)))
        return;
    memcpy(buf->data + buf->len, data, len);
    buf->len += len;
    buf->data[buf->len] = '\0';
}

static inline void buf_add_str(struct buf *buf, struct str text)
{
    buf_add(buf, text.data, text.len);
}

static inline void buf_puts(struct buf *buf, const char *text)
{
    buf_add_str(buf, str_from(text));
}

static inline void buf_putc(struct buf *buf, char c)
{
    buf_add(buf, &c, 1);
}

static inline struct str buf_str(const struct buf *buf)
{
    return (struct str){buf->data ? buf->data : "", buf->len};
}

void buf_printf(struct buf *buf, const char *format, ...) PRINTF_LIKE(2, 3);
void buf_add_hex(struct buf *buf, const void *data, size_t len);
/* A quoted JSON string, or null for NULL. Broken UTF-8 becomes U+FFFD. */
void buf_add_json(struct buf *buf, const char *text);
/* Text that is safe on a terminal and stays on one line: controls and broken UTF-8 as \xNN. */
void buf_add_printable(struct buf *buf, const char *text);
/* Appends a whole file, refusing one of more than `limit` bytes. */
bool buf_read_file(struct buf *buf, const char *path, size_t limit, struct error *error);
/* Moves the contents into the arena and frees the buffer. On failure `arena->failed` is set. */
struct str buf_move(struct buf *buf, struct arena *arena);
void buf_clear(struct buf *buf); /* keeps the memory */
void buf_free(struct buf *buf);

/* The length of the valid UTF-8 sequence that starts `text`, or 0 if there is none. */
size_t utf8_sequence(struct str text);
/* How many bytes at the start of `text` are valid UTF-8. */
size_t utf8_prefix(struct str text);

/* Whether iconv knows an encoding of this name. */
bool text_knows_encoding(const char *encoding);
/*
 * Appends `text` to `storage` as UTF-8. If it is not in that encoding, the part before the fault is
 * appended.
 */
bool text_convert(struct str text, const char *encoding, struct buf *storage, struct error *error);
/*
 * Reads a file's bytes by their byte-order mark, else as `stated`, which may be NULL, else as
 * UTF-8.
 * `*text` becomes UTF-8 without a NUL, where it was or in the empty `storage`. On failure it is the
 * part before the fault, and the error's code is the line.
 */
bool text_decode(struct str *text, const char *stated, struct buf *storage, struct error *error);

/* Milliseconds. Expiry goes by the wall clock; timeouts go by the one that never jumps. */
struct instant {
    int64_t wall, steady;
};

int64_t clock_wall(void);
int64_t clock_steady(void);
struct instant clock_now(void);
int64_t clock_microseconds(void); /* of the steady clock */

/* The person behind this process: whoever ran sudo, if somebody did. */
const char *user_name(void);

/* One line per event on stderr, from any thread. Never pass a caller's location. */
enum log_level { LOG_ERROR, LOG_WARNING, LOG_INFO, LOG_DEBUG };

/* Repeats of one `format` beyond ten in ten seconds are counted instead of printed. */
void log_at(enum log_level level, const char *format, ...) PRINTF_LIKE(2, 3);
/* For records that must be complete, such as "audit" and "query": no level, no throttle. */
void log_record(const char *tag, const char *format, ...) PRINTF_LIKE(2, 3);
/* As log_record. In JSON the line also has `members`, which start with a comma. */
void log_record_members(const char *tag, const char *message, struct str members);
void log_set_level(enum log_level level);
enum log_level log_get_level(void);
void log_set_json(bool json);
const char *log_level_name(enum log_level level);
bool log_level_parse(const char *name, enum log_level *level);

#endif
