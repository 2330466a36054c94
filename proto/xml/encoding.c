/* Finds a document's real encoding, which is not always the one that it declares. */
#include "encoding.h"

#include "base/ascii.h"

#include <lostd/xml.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum { NAME_MAX_LEN = 20, DECLARATION_MAX = 200 };

/* Appends to `storage`, all of which is then `text`. */
static bool convert(struct str *text, struct str name, struct buf *storage, struct error *error)
{
    char encoding[NAME_MAX_LEN + 1] = {0};
    memcpy(encoding, name.data, name.len);
    if (!text_convert(*text, encoding, storage, error))
        return false;
    *text = buf_str(storage);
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

static struct str encoding_name(struct str text)
{
    size_t len = 0;
    while (len < text.len && len < NAME_MAX_LEN &&
           (ascii_is_alnum(text.data[len]) || text.data[len] == '-'))
        len++;
    return (struct str){text.data, len};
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
    return at < end ? encoding_name((struct str){at + 1, (size_t)(end - at - 1)}) : STR("");
}

static bool is_single_byte(struct str name)
{
    return ascii_take(&name, "iso-8859-") || ascii_take(&name, "windows-125") ||
           ascii_is(name, "latin1");
}

static bool is_utf8(struct str name)
{
    return ascii_is(name, "utf-8") || ascii_is(name, "utf8");
}

/* A declaration that can be read as single bytes is not in UTF-16, whatever it says. */
static bool declares_utf8(struct str name)
{
    return name.len == 0 || is_utf8(name) || ascii_take(&name, "utf-16") ||
           ascii_is(name, "us-ascii") || ascii_is(name, "ascii");
}

bool xml_to_utf8(struct str *text, struct buf *storage, struct error *error)
{
    const char *utf16 = utf16_kind(*text);
    if (utf16 && !convert(text, str_from(utf16), storage, error))
        return false;
    if (ascii_take(text, BYTE_ORDER_MARK) || utf16)
        return true;
    struct str name = declared_encoding(*text);
    if (declares_utf8(name))
        return true;
    if (is_single_byte(name))
        return convert(text, name, storage, error);
    return error_set(error, "the encoding %.*s is not supported; use UTF-8", (int)name.len,
                     name.data);
}

/* The charset parameter (RFC 9110 section 8.3.1), or empty. */
static struct str charset_of(const char *content_type)
{
    for (const char *next = content_type; next && (next = strchr(next, ';'));) {
        struct str rest = str_trim(str_from(++next));
        if (ascii_take(&rest, "charset"))
            return encoding_name(str_from(rest.data + strspn(rest.data, "= \t\"'")));
    }
    return STR("");
}

struct str xml_apply_charset(struct str text, const char *content_type, struct buf *storage)
{
    struct str charset = charset_of(content_type);
    struct str start = text;
    if ((!is_utf8(charset) && !is_single_byte(charset)) || utf16_kind(text) ||
        ascii_take(&start, BYTE_ORDER_MARK))
        return text;
    /*
     * HTTP libraries add a charset without looking at the body, so the bytes can overrule it: what
     * is not valid UTF-8 is not UTF-8, and no real text in a single-byte encoding is so by
     * accident.
     */
    bool declared = declares_utf8(declared_encoding(text));
    bool valid = utf8_prefix(text) == text.len;
    if (is_utf8(charset) ? declared || !valid : declared && valid)
        return text;
    /* The mark makes the parser pass over the declaration. */
    buf_puts(storage, BYTE_ORDER_MARK);
    if (is_utf8(charset))
        buf_add_str(storage, text);
    else if (!convert(&text, charset, storage, NULL) && !storage->failed)
        buf_free(storage);
    return storage->failed ? STR("") : storage->len > 0 ? buf_str(storage) : text;
}
