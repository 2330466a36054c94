/*
 * Prepares a file for libconfuse, which reads only plain bytes, miscounts lines after a comment,
 * refuses a comment in a list, lets a second value replace the first, and takes a file that was cut
 * short for a whole one.
 */
#include "config_text.h"

#include <errno.h>
#include <iconv.h>

enum { FILE_MAX = 16 << 20 };

struct scanner {
    struct arena *arena;
    struct config_text *text;
    const char *path;
    struct error *error;
    char *at;
    unsigned line;
    struct str first, last; /* the words since the last key, value or brace */
    unsigned first_line, last_line;
    enum { WANT_KEY, WANT_VALUE, IN_LIST } state;
    size_t section; /* the open one, or 0 */
    size_t opener;  /* its mark */
};

static const char *encoding_of(struct str bytes)
{
    if (bytes.len < 2)
        return NULL;
    if (memcmp(bytes.data, "\xff\xfe", 2) == 0 || (bytes.data[0] && !bytes.data[1]))
        return "UTF-16LE";
    if (memcmp(bytes.data, "\xfe\xff", 2) == 0 || (!bytes.data[0] && bytes.data[1]))
        return "UTF-16BE";
    return NULL;
}

static bool convert_to_utf8(struct buf *bytes, struct error *error)
{
    const char *encoding = encoding_of(buf_str(bytes));
    if (!encoding)
        return true;
    iconv_t converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)converter == -1)
        return error_set(error, "cannot read %s: %s", encoding, strerror(errno));
    struct buf converted = {0};
    size_t left = bytes->len, room = 2 * bytes->len;
    bool ok = buf_reserve(&converted, room) || error_set(error, "out of memory");
    char *from = bytes->data, *to = converted.data;
    if (ok && iconv(converter, &from, &left, &to, &room) == (size_t)-1)
        ok = error_set(error, "the file is broken %s; save it as UTF-8", encoding);
    converted.len = ok ? (size_t)(to - converted.data) : 0;
    iconv_close(converter);
    buf_free(bytes);
    *bytes = converted;
    return ok;
}

static bool skip_prefix(struct str *text, struct str prefix)
{
    if (text->len < prefix.len || memcmp(text->data, prefix.data, prefix.len) != 0)
        return false;
    *text = (struct str){text->data + prefix.len, text->len - prefix.len};
    return true;
}

/* Drops byte-order marks and DOS's end-of-file mark, and makes every line end in LF. */
static void copy_plain(char *to, struct str text)
{
    while (text.len > 0) {
        if (skip_prefix(&text, STR("\r\n")) || skip_prefix(&text, STR("\r"))) {
            *to++ = '\n';
        } else if (!skip_prefix(&text, STR("\xef\xbb\xbf")) && !skip_prefix(&text, STR("\x1a"))) {
            *to++ = *text.data++;
            text.len--;
        }
    }
    *to = '\0';
}

static bool fail(const struct scanner *s, unsigned line, const char *key, const char *cause)
{
    return error_set(s->error, "%s:%u: %s%s%s", s->path, line, key ? key : "", key ? ": " : "",
                     cause);
}

static const struct config_mark *last_mark(const struct scanner *s)
{
    static const struct config_mark none;
    return s->text->mark_count ? &s->text->marks[s->text->mark_count - 1] : &none;
}

/* The key whose value is being read, if any. */
static const char *current_key(const struct scanner *s)
{
    return s->state == WANT_KEY ? NULL : last_mark(s)->name;
}

static bool starts(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static bool blank_comment(struct scanner *s)
{
    char *end = s->at + strcspn(s->at, "\n");
    if (starts(s->at, "/*")) {
        end = strstr(s->at + 2, "*/");
        if (!end)
            return fail(s, s->line, NULL, "this comment is never closed");
        end += 2;
    }
    for (; s->at < end; s->at++) {
        if (*s->at == '\n')
            s->line++;
        else
            *s->at = ' ';
    }
    return true;
}

static void note_word(struct scanner *s, char *end)
{
    struct str word = {s->at, (size_t)(end - s->at)};
    s->at = end;
    if (s->state == WANT_VALUE) {
        s->state = WANT_KEY;
    } else if (s->state == WANT_KEY) {
        if (s->first.len == 0) {
            s->first = word;
            s->first_line = s->line;
        }
        s->last = word;
        s->last_line = s->line;
    }
}

static bool scan_quoted(struct scanner *s)
{
    char *end = s->at + 1;
    unsigned line = s->line;
    for (; *end != *s->at; end++) {
        if (!*end || *end == '\n')
            return fail(s, line, current_key(s), "the closing quote is missing");
        if (*end == '\\' && end[1]) {
            end++;
            s->line += *end == '\n';
        }
    }
    note_word(s, end + 1);
    return true;
}

static bool scan_word(struct scanner *s)
{
    char *end = starts(s->at, "${") ? strchr(s->at, '}') : NULL;
    if (end) {
        note_word(s, end + 1);
        return true;
    }
    for (end = s->at; *end && !strchr(" \t\n#\"'={}+,", *end); end++) {
        if (starts(end, "\xe2\x80\x9c") || starts(end, "\xe2\x80\x9e") ||
            starts(end, "\xe2\x80\x98"))
            return fail(s, s->line, current_key(s), "use straight quotes, not typographic ones");
        if (strchr("*()", *end))
            return fail(s, s->line, current_key(s), "put a value with * or ( ) in quotes");
        if (starts(end, "\xc2\xa0"))
            end[0] = end[1] = ' ';
        if (*end == ' ')
            break;
    }
    char next = end[strspn(end, " \t")];
    if (s->state == WANT_VALUE && next && strchr("{\"'", next) && s->line > last_mark(s)->line)
        return fail(s, last_mark(s)->line, current_key(s), "the value is missing");
    if (end > s->at)
        note_word(s, end);
    return true;
}

static bool add_mark(struct scanner *s, struct str name, unsigned line, bool opens)
{
    struct config_mark *mark = ARENA_PUSH(s->arena, s->text->marks, s->text->mark_count);
    if (!mark || !(mark->name = arena_copy(s->arena, name.data, name.len)))
        return error_set(s->error, "out of memory");
    mark->line = line;
    mark->section = s->section;
    mark->opens = opens;
    s->first = s->last = (struct str){0};
    return true;
}

static bool fail_at_first(const struct scanner *s)
{
    if (last_mark(s)->line == s->first_line && !last_mark(s)->opens)
        return fail(s, s->first_line, last_mark(s)->name,
                    "a value with spaces or commas needs quotes, and a list needs { }");
    return fail(s, s->first_line, arena_copy(s->arena, s->first.data, s->first.len),
                "expected KEY = VALUE");
}

static bool scan_assignment(struct scanner *s)
{
    bool appends = *s->at == '+';
    if (appends && s->at[1] != '=')
        return fail(s, s->line, current_key(s), "put a value with + in quotes");
    s->at += appends ? 2 : 1;
    if (s->state == IN_LIST)
        return fail(s, last_mark(s)->line, current_key(s),
                    "the list's } is missing, or a value with = needs quotes");
    if (s->last.len == 0 && s->text->mark_count > 0) {
        const struct config_mark *before = last_mark(s);
        return fail(s, before->line, before->name, "the value is missing, or needs quotes");
    }
    if (s->first.data != s->last.data)
        return fail_at_first(s);
    for (size_t i = s->section ? s->opener : 0; i < s->text->mark_count && !appends; i++) {
        const struct config_mark *mark = &s->text->marks[i];
        if (mark->section == s->section && !mark->opens && str_equal(str_from(mark->name), s->last))
            return error_set(s->error, "%s:%u: %s: already set on line %u", s->path, s->last_line,
                             mark->name, mark->line);
    }
    s->state = WANT_VALUE;
    return add_mark(s, s->last, s->last_line, false);
}

static bool fail_unclosed_section(const struct scanner *s)
{
    const struct config_mark *mark = &s->text->marks[s->opener];
    return fail(s, mark->line, mark->name, "the section's } is missing");
}

static bool scan_opening_brace(struct scanner *s)
{
    s->at++;
    if (s->state == WANT_VALUE) {
        s->state = IN_LIST;
        return true;
    }
    if (s->state == IN_LIST || s->first.len == 0)
        return fail(s, s->line, current_key(s), "unexpected {");
    if (s->section)
        return fail_unclosed_section(s);
    s->section = ++s->text->section_count;
    s->opener = s->text->mark_count;
    return add_mark(s, s->first, s->first_line, true);
}

static bool scan_closing_brace(struct scanner *s)
{
    s->at++;
    if (s->state == WANT_KEY && s->first.len > 0)
        return fail_at_first(s);
    if (s->state == WANT_VALUE || (s->state == WANT_KEY && !s->section))
        return fail(s, s->line, current_key(s), "unexpected }");
    if (s->state == WANT_KEY)
        s->section = 0;
    s->state = WANT_KEY;
    return true;
}

static bool scan_token(struct scanner *s)
{
    char c = *s->at;
    if (strchr(" \t\n,", c)) {
        s->line += c == '\n';
        s->at++;
        return true;
    }
    if (c == '#' || starts(s->at, "//") || starts(s->at, "/*"))
        return blank_comment(s);
    if (c == '"' || c == '\'')
        return scan_quoted(s);
    if (c == '=' || c == '+')
        return scan_assignment(s);
    if (c == '{')
        return scan_opening_brace(s);
    return c == '}' ? scan_closing_brace(s) : scan_word(s);
}

static bool scan(struct scanner *s)
{
    while (*s->at) {
        if (!scan_token(s))
            return false;
    }
    if (s->state != WANT_KEY)
        return fail(s, last_mark(s)->line, current_key(s),
                    s->state == IN_LIST ? "the list's } is missing" : "the value is missing");
    if (s->first.len > 0)
        return fail_at_first(s);
    return !s->section || fail_unclosed_section(s);
}

bool config_text_read(struct arena *arena, const char *path, struct config_text *text,
                      struct error *error)
{
    struct buf bytes = {0};
    *text = (struct config_text){0};
    bool ok = buf_read_file(&bytes, path, FILE_MAX, error) &&
              (convert_to_utf8(&bytes, error) || error_prefix(error, "%s", path));
    if (ok && memchr(buf_str(&bytes).data, '\0', bytes.len))
        ok = error_set(error, "%s: not a text file; save it as UTF-8", path);
    if (ok && !(text->data = arena_raw(arena, bytes.len + 1)))
        ok = error_set(error, "out of memory");
    if (ok && text->data) {
        copy_plain(text->data, buf_str(&bytes));
        ok = scan(&(struct scanner){arena, text, path, error, text->data, .line = 1});
    }
    buf_free(&bytes);
    return ok;
}
