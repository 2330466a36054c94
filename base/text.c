/* Trimming text, and escaping it for JSON and terminals. */
#include <lostd/base.h>

#include <utf8proc.h>

static bool is_space(char c)
{
    return c == ' ' || (c >= '\t' && c <= '\r');
}

struct str str_trim(struct str text)
{
    while (text.len > 0 && is_space(text.data[0])) {
        text.data++;
        text.len--;
    }
    while (text.len > 0 && is_space(text.data[text.len - 1]))
        text.len--;
    return text;
}

/* Takes one character off `text`; a byte that starts none is taken alone and gives -1. */
static int32_t take_character(struct str *text)
{
    utf8proc_int32_t code;
    utf8proc_ssize_t len =
        utf8proc_iterate((const utf8proc_uint8_t *)text->data, (utf8proc_ssize_t)text->len, &code);
    size_t taken = len > 0 ? (size_t)len : 1;
    text->data += taken;
    text->len -= taken;
    return len > 0 ? code : -1;
}

size_t utf8_sequence(struct str text)
{
    size_t before = text.len;
    return before > 0 && take_character(&text) >= 0 ? before - text.len : 0;
}

/* Controls, line separators, and the overrides that reorder what a reader sees. */
static bool is_control(int32_t code)
{
    return code < 0x20 || (code >= 0x7f && code <= 0x9f) || (code >= 0x2028 && code <= 0x202e) ||
           (code >= 0x2066 && code <= 0x2069);
}

void buf_add_json(struct buf *buf, const char *text)
{
    if (!text) {
        buf_puts(buf, "null");
        return;
    }
    buf_putc(buf, '"');
    for (struct str rest = str_from(text); rest.len > 0;) {
        const char *start = rest.data;
        int32_t code = take_character(&rest);
        if (code == '"' || code == '\\')
            buf_putc(buf, '\\');
        if (is_control(code))
            buf_printf(buf, "\\u%04x", code < 0 ? 0xfffdU : (unsigned)code);
        else
            buf_add(buf, start, (size_t)(rest.data - start));
    }
    buf_putc(buf, '"');
}

void buf_add_printable(struct buf *buf, const char *text)
{
    for (struct str rest = str_from(text); rest.len > 0;) {
        const char *start = rest.data;
        if (!is_control(take_character(&rest))) {
            buf_add(buf, start, (size_t)(rest.data - start));
            continue;
        }
        for (; start < rest.data; start++)
            buf_printf(buf, "\\x%02x", (unsigned char)*start);
    }
}
