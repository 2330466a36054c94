/* Finds a document's real encoding, which is not always the one that it declares. */
#include "xml_encoding.h"

#include "base/ascii.h"

#include <iconv.h>

enum { NAME_MAX_LEN = 20, DECLARATION_MAX = 200, UTF8_PER_BYTE = 3 };

static bool convert(struct str *text, const char *encoding, struct buf *storage,
                    struct error *error)
{
    if (!buf_reserve(storage, UTF8_PER_BYTE * text->len))
        return error_set(error, "out of memory");
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return error_set(error, "the encoding %s is not supported; use UTF-8", encoding);
    char *in = (char *)text->data;
    char *out = storage->data;
    size_t in_left = text->len;
    size_t out_left = UTF8_PER_BYTE * text->len;
    bool converted = iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1;
    iconv_close(converter);
    if (!converted)
        return error_set(error, "byte %zu is not valid %s", text->len - in_left + 1, encoding);
    *text = (struct str){storage->data, (size_t)(out - storage->data)};
    return true;
}

/* A document starts with a byte-order mark or an ASCII character, so two bytes tell. */
static const char *utf16_kind(struct str text)
{
    if (text.len < 2)
        return NULL;
    uint8_t first = (uint8_t)text.data[0];
    uint8_t second = (uint8_t)text.data[1];
    if ((first == 0xff && second == 0xfe) || (first != 0 && second == 0))
        return "UTF-16LE";
    if ((first == 0xfe && second == 0xff) || (first == 0 && second != 0))
        return "UTF-16BE";
    return NULL;
}

/* Empty if there is none. The parser checks the declaration's syntax later. */
static struct str declared_encoding(struct str text)
{
    text = str_trim(text);
    if (!ascii_take(&text, "<?xml"))
        return STR("");
    const char *end =
        memchr(text.data, '>', text.len < DECLARATION_MAX ? text.len : DECLARATION_MAX);
    const char *at = end ? memmem(text.data, (size_t)(end - text.data), "encoding", 8) : NULL;
    if (!at)
        return STR("");
    while (at < end && *at != '"' && *at != '\'')
        at++;
    struct str name = {at + 1, 0};
    while (name.data + name.len < end && name.len < NAME_MAX_LEN &&
           (ascii_is_alnum(name.data[name.len]) || name.data[name.len] == '-'))
        name.len++;
    return name;
}

bool xml_to_utf8(struct str *text, struct buf *storage, struct error *error)
{
    const char *utf16 = utf16_kind(*text);
    if (utf16 && !convert(text, utf16, storage, error))
        return false;
    if (ascii_take(text, "\xef\xbb\xbf") || utf16)
        return true;

    /* A declaration that can be read as single bytes is not in UTF-16, whatever it says. */
    struct str name = declared_encoding(*text);
    struct str rest = name;
    if (name.len == 0 || ascii_is(name, "utf-8") || ascii_is(name, "utf8") ||
        ascii_take(&rest, "utf-16") || ascii_is(name, "us-ascii") || ascii_is(name, "ascii"))
        return true;
    char encoding[NAME_MAX_LEN + 1] = {0};
    memcpy(encoding, name.data, name.len);
    if (ascii_take(&rest, "iso-8859-") || ascii_take(&rest, "windows-125") ||
        ascii_is(name, "latin1"))
        return convert(text, encoding, storage, error);
    return error_set(error, "the encoding %s is not supported; use UTF-8", encoding);
}
