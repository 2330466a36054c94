/* Telling a text's encoding, and converting it with iconv. */
#include "decode.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>

enum { PIECE = 65536, SNIFF = 4096, SAMPLE = 30 };

static const char GUESS[] = "WINDOWS-1252";

static bool open_converter(const char *encoding, iconv_t *converter)
{
    *converter = iconv_open("UTF-8", encoding);
    return (intptr_t)*converter != -1;
}

bool decode_knows(const char *encoding)
{
    iconv_t converter;
    return *encoding && !strchr(encoding, '/') && open_converter(encoding, &converter) &&
           iconv_close(converter) == 0;
}

static size_t utf8_prefix(struct str bytes)
{
    size_t at = 0;
    while (at < bytes.len && bytes.data[at] != '\0') {
        size_t len = (unsigned char)bytes.data[at] < 0x80
                         ? 1
                         : utf8_sequence((struct str){bytes.data + at, bytes.len - at});
        if (len == 0)
            break;
        at += len;
    }
    return at;
}

bool decode_is_utf8(struct str bytes)
{
    return utf8_prefix(bytes) == bytes.len;
}

static int64_t count_lines(struct str text)
{
    int64_t lines = 0;
    for (size_t i = 0; i < text.len; i++)
        lines += text.data[i] == '\n';
    return lines;
}

/* Points the report at a line, unless the text is one value of a feature. */
static struct subject point_at(struct problems *problems, int64_t line)
{
    struct subject before = problems->subject;
    if (!before.unit) {
        problems->subject.unit = "line";
        problems->subject.number = line;
    }
    return before;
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

/* Headers are ASCII, so UTF-16 shows as a NUL in every other byte. */
static const char *unmarked_utf16(struct str bytes)
{
    size_t len = bytes.len < SNIFF ? bytes.len : SNIFF, zeros[2] = {0};
    for (size_t i = 0; i < len; i++)
        zeros[i % 2] += bytes.data[i] == '\0';
    if (zeros[1] > len / 4 && zeros[0] < len / 32 + 1)
        return "UTF-16LE";
    return zeros[0] > len / 4 && zeros[1] < len / 32 + 1 ? "UTF-16BE" : NULL;
}

static bool is_capital_1252(unsigned char c)
{
    return (c >= 0xC0 && c <= 0xDE && c != 0xD7) || c == 0x8A || c == 0x8C || c == 0x8E ||
           c == 0x9F;
}

static bool is_letter_1252(unsigned char c)
{
    return is_capital_1252(c) || (c >= 0xDF && c != 0xF7) || c == 0x9A || c == 0x9C || c == 0x9E;
}

/* Other code pages, read as this one, put symbols inside words or make words of accents alone. */
static bool plausible_1252(struct str bytes, size_t at, size_t run)
{
    unsigned char c = (unsigned char)bytes.data[at];
    int before = at > 0 ? (unsigned char)bytes.data[at - 1] : ' ';
    int after = at + 1 < bytes.len ? (unsigned char)bytes.data[at + 1] : ' ';
    if (run >= 4 || strchr("\x81\x8D\x8F\x90\x9D", c))
        return false;
    if (c >= 0xC2 && c <= 0xC5 && utf8_sequence((struct str){bytes.data + at, bytes.len - at}))
        return false;
    if (is_letter_1252(c))
        return !(is_capital_1252(c) && isalpha(before) && islower(after));
    return !isalpha(before) || !isalpha(after) || strchr("\x92\x96\x97\xA0\xAD\xB4\xB7", c);
}

static size_t first_implausible(struct str bytes)
{
    size_t run = 0;
    for (size_t at = 0; at < bytes.len; at++) {
        run = (unsigned char)bytes.data[at] >= 0x80 ? run + 1 : 0;
        if (run > 0 && !plausible_1252(bytes, at, run))
            return at;
    }
    return bytes.len;
}

static struct str value_around(struct str bytes, size_t at)
{
    static const char ends[] = ",;\t\r\n\"";
    size_t start = at, end = at;
    while (start > 0 && at - start < SAMPLE && !strchr(ends, bytes.data[start - 1]))
        start--;
    while (end < bytes.len && end - at < SAMPLE && !strchr(ends, bytes.data[end]))
        end++;
    return (struct str){bytes.data + start, end - start};
}

static const char *guess_code_page(struct str bytes, size_t first, struct problems *problems)
{
    size_t odd = first_implausible(bytes);
    size_t at = odd < bytes.len ? odd : first;
    struct subject before = point_at(problems, 1 + count_lines((struct str){bytes.data, at}));
    struct str value = value_around(bytes, at);
    struct buf sample = {0};
    if (odd < bytes.len)
        problems_error(problems,
                       "\"%.*s\" is not UTF-8, and the text does not look like Windows-1252: save "
                       "it as UTF-8, or name "
                       "its code page, as in --encoding windows-1250",
                       (int)value.len, value.data);
    else if (decode_all(value, GUESS, &sample, problems))
        problems_notice(problems,
                        "not UTF-8, so read as Windows-1252; if \"%s\" is wrong, use --encoding",
                        buf_str(&sample).data);
    buf_free(&sample);
    problems->subject = before;
    return odd < bytes.len ? NULL : GUESS;
}

const char *decode_detect(struct str *bytes, const char *given, struct problems *problems)
{
    const char *encoding = take_mark(bytes);
    if (!encoding)
        encoding = given ? given : unmarked_utf16(*bytes);
    if (encoding)
        return encoding;
    size_t valid = utf8_prefix(*bytes);
    if (valid == bytes->len)
        return "UTF-8";
    if (!memchr(bytes->data, '\0', bytes->len))
        return guess_code_page(*bytes, valid, problems);
    problems_error(problems,
                   "holds NUL bytes: it is damaged, or is not in a format that can be read");
    return NULL;
}

static bool problems_undecodable(struct problems *problems, int64_t line, const char *encoding)
{
    struct subject before = point_at(problems, line);
    problems_error(problems, "not %s text: the file is damaged, or needs another --encoding",
                   encoding);
    problems->subject = before;
    return false;
}

bool decode_run(struct str bytes, const char *encoding, decode_sink *sink, void *context,
                struct problems *problems)
{
    if (strcmp(encoding, "UTF-8") == 0 && decode_is_utf8(bytes))
        return sink(context, bytes);
    iconv_t converter;
    if (!open_converter(encoding, &converter))
        return problems_error(problems, "cannot convert from %s: %s", encoding, strerror(errno));
    char *in = (char *)bytes.data;
    int64_t line = 1;
    bool ok = true;
    while (ok && bytes.len > 0) {
        char piece[PIECE], *out = piece;
        size_t room = sizeof(piece);
        bool broken = iconv(converter, &in, &bytes.len, &out, &room) == SIZE_MAX && errno != E2BIG;
        struct str text = {piece, sizeof(piece) - room};
        struct str valid = {piece, utf8_prefix(text)};
        line += count_lines(valid);
        ok = broken || valid.len < text.len ? problems_undecodable(problems, line, encoding)
                                            : sink(context, text);
    }
    iconv_close(converter);
    return ok;
}

static bool append(void *out, struct str text)
{
    buf_add_str(out, text);
    return true;
}

bool decode_all(struct str bytes, const char *encoding, struct buf *out, struct problems *problems)
{
    return decode_run(bytes, encoding, append, out, problems) &&
           (!out->failed || problems_error(problems, "out of memory"));
}

void decode_sniff(struct str bytes, char start[DECODE_SNIFF])
{
    size_t len = 0;
    for (size_t i = 0; i < bytes.len && i < DECODE_SNIFF - 1; i++) {
        unsigned char c = (unsigned char)bytes.data[i];
        if (c < 0x80 && c > (len > 0 ? '\0' : ' '))
            start[len++] = (char)c;
    }
    start[len] = '\0';
}
