/* Turns bytes into UTF-8. Nothing is guessed, since a wrong guess silently changes names. */
#include <errno.h>
#include <iconv.h>
#include <lostd/base.h>
#include <strings.h>

size_t utf8_prefix(struct str text)
{
    size_t at = 0;
    for (size_t len = 1; at < text.len && len > 0; at += len)
        len = (unsigned char)text.data[at] < 0x80
                  ? 1
                  : utf8_sequence((struct str){text.data + at, text.len - at});
    return at;
}

static bool open_converter(const char *encoding, iconv_t *converter)
{
    /* An empty name is the locale's, and a slash starts options that hide faults. */
    if (!*encoding || strchr(encoding, '/'))
        return false;
    *converter = iconv_open("UTF-8", encoding);
    return (intptr_t)*converter != -1;
}

bool text_knows_encoding(const char *encoding)
{
    iconv_t converter;
    return open_converter(encoding, &converter) && iconv_close(converter) == 0;
}

bool text_convert(struct str text, const char *encoding, struct buf *storage, struct error *error)
{
    iconv_t converter;
    if (!open_converter(encoding, &converter))
        return error_set(error, "the encoding %s is not supported; use UTF-8", encoding);
    char *in = (char *)text.data;
    size_t left = text.len;
    bool broken = false;
    while (left > 0 && !broken && buf_reserve(storage, left + 16)) {
        char *out = storage->data + storage->len;
        size_t room = storage->capacity - storage->len - 1;
        broken = iconv(converter, &in, &left, &out, &room) == SIZE_MAX && errno != E2BIG;
        *out = '\0';
        storage->len = (size_t)(out - storage->data);
    }
    iconv_close(converter);
    if (storage->failed)
        return error_set(error, "out of memory");
    return !broken || error_set(error, "byte %zu is not valid %s", text.len - left + 1, encoding);
}

static const char *take_mark(struct str *bytes)
{
    static const struct {
        const char *bytes, *encoding;
        size_t len;
    } marks[] = {
        {"\xEF\xBB\xBF", "UTF-8", 3}, {"\xFF\xFE\0\0", "UTF-32LE", 4},
        {"\xFF\xFE", "UTF-16LE", 2},  {"\0\0\xFE\xFF", "UTF-32BE", 4},
        {"\xFE\xFF", "UTF-16BE", 2},
    };
    for (size_t i = 0; i < ARRAY_LEN(marks); i++) {
        if (bytes->len >= marks[i].len && memcmp(bytes->data, marks[i].bytes, marks[i].len) == 0) {
            *bytes = (struct str){bytes->data + marks[i].len, bytes->len - marks[i].len};
            return marks[i].encoding;
        }
    }
    return NULL;
}

bool text_decode(struct str *text, const char *stated, struct buf *storage, struct error *error)
{
    const char *encoding = take_mark(text);
    encoding = encoding ? encoding : stated ? stated : "UTF-8";
    bool whole = true;
    if (strcasecmp(encoding, "UTF-8") != 0) {
        whole = text_convert(*text, encoding, storage, NULL);
        *text = buf_str(storage);
    }
    if (storage->failed)
        return error_set(error, "out of memory");
    size_t valid = utf8_prefix(*text);
    const char *nul = valid ? memchr(text->data, '\0', valid) : NULL;
    if (whole && !nul && valid == text->len)
        return true;
    text->len = nul ? (size_t)(nul - text->data) : valid;
    int line = 1;
    for (size_t i = 0; i < text->len; i++)
        line += text->data[i] == '\n' ||
                (text->data[i] == '\r' && (i + 1 == text->len || text->data[i + 1] != '\n'));
    return error_set_code(error, line, "%s %s text", nul ? "holds NUL bytes, so it is not" : "not",
                          encoding);
}
