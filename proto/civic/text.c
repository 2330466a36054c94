/* Civic values made comparable, and addresses as plain text. */
#include "base/ascii.h"
#include "internal.h"

#include <utf8proc.h>

enum {
    /* utf8proc sorts a run of accents in quadratic time, so it gets a bounded piece at a time. */
    PIECE_MAX = 256,
    CODE_POINTS_PER_BYTE = 6, /* U+FDFA, three bytes, decomposes into 18 */
};

char *civic_collapse(struct arena *arena, struct str text)
{
    char *copy = arena_raw(arena, text.len + 1);
    if (!copy)
        return NULL;
    size_t len = 0;
    for (size_t i = 0; i < text.len; i++) {
        if (!ascii_is_space(text.data[i]))
            copy[len++] = text.data[i];
        else if (len > 0 && copy[len - 1] != ' ')
            copy[len++] = ' ';
    }
    copy[len > 0 && copy[len - 1] == ' ' ? len - 1 : len] = '\0';
    return copy;
}

static size_t piece_length(struct str text)
{
    if (text.len <= PIECE_MAX)
        return text.len;
    const char *space = memrchr(text.data + 1, ' ', PIECE_MAX - 1);
    size_t len = space ? (size_t)(space - text.data) : PIECE_MAX;
    while (len > PIECE_MAX - 3 && ((uint8_t)text.data[len] & 0xc0) == 0x80)
        len--;
    return len;
}

/* Unicode's NFKC_Casefold. */
static bool fold(struct buf *out, struct str text)
{
    const utf8proc_option_t options =
        UTF8PROC_STABLE | UTF8PROC_COMPOSE | UTF8PROC_COMPAT | UTF8PROC_CASEFOLD | UTF8PROC_IGNORE;
    utf8proc_int32_t points[PIECE_MAX * CODE_POINTS_PER_BYTE + 1];
    while (text.len > 0) {
        size_t piece = piece_length(text);
        utf8proc_ssize_t len =
            utf8proc_decompose((const utf8proc_uint8_t *)text.data, (utf8proc_ssize_t)piece, points,
                               ARRAY_LEN(points) - 1, options);
        if (len < 0 || (size_t)len >= ARRAY_LEN(points))
            return false;
        len = utf8proc_reencode(points, len, options);
        if (len < 0)
            return false;
        buf_add(out, points, (size_t)len);
        ascii_skip(&text, piece);
    }
    return true;
}

const char *civic_normalise(struct arena *arena, const char *value)
{
    char *key = civic_collapse(arena, str_from(value));
    if (!key)
        return NULL;
    char *c = key;
    for (; *c && (uint8_t)*c < 0x80; c++)
        *c = ascii_lower(*c);
    if (!*c)
        return key;
    struct buf folded = {0};
    bool valid = fold(&folded, str_from(key));
    arena->failed |= folded.failed;
    key = valid && !folded.failed ? civic_collapse(arena, buf_str(&folded)) : NULL;
    buf_free(&folded);
    return key;
}

/* The length of the NAME= or {NAMESPACE}NAME= that starts `text`, or 0. */
static size_t label_length(const char *text)
{
    size_t len = 0;
    if (text[0] == '{') {
        len = strcspn(text, "} \t\r\n");
        if (text[len++] != '}')
            return 0;
    }
    size_t start = len;
    while (ascii_is_alnum(text[len]) || (text[len] && strchr("_-.", text[len])) ||
           (uint8_t)text[len] >= 0x80)
        len++;
    return len > start && text[len] == '=' ? len + 1 : 0;
}

static bool parse_label(struct arena *arena, struct str label, struct civic_field *field,
                        struct error *error)
{
    char *name = arena_copy(arena, label.data, label.len - 1);
    if (!name)
        return error_set(error, "out of memory");
    char *brace = strchr(name, '}');
    if (brace) {
        *brace = '\0';
        *field = civic_field_named(name + 1, brace + 1);
        return (xml_is_name(brace + 1) && xml_is_uri(name + 1)) ||
               error_set(error, "\"%s\" in \"%s\" is not an XML name", brace + 1, name + 1);
    }
    *field = civic_field_named(CIVIC_NS, name);
    return field->element != CIVIC_OTHER ||
           error_set(error, "\"%s\" is not a civic element such as country, A1, A3, RD, HNO or PC",
                     name);
}

/* Inside quotes, two quotes stand for one. */
static bool take_quoted(const char **text, struct buf *value)
{
    for (const char *c = *text + 1; *c; c++) {
        if (*c == '"' && *++c != '"') {
            *text = c + (*c == ',');
            return true;
        }
        buf_putc(value, *c);
    }
    return false;
}

/* A comma before the next name is taken for a separator. */
static void take_plain(const char **text, struct buf *value)
{
    const char *end = *text;
    while (*end && !((ascii_is_space(*end) || *end == ',') && label_length(end + 1) > 0))
        end++;
    struct str plain = str_trim((struct str){*text, (size_t)(end - *text)});
    if (*end && plain.len > 0 && plain.data[plain.len - 1] == ',')
        plain.len--;
    buf_add_str(value, plain);
    *text = *end ? end + 1 : end;
}

static bool parse_field(struct arena *arena, const char **text, struct civic_address *address,
                        struct buf *value, struct error *error)
{
    struct str label = {*text, label_length(*text)};
    struct civic_field field = {0};
    if (label.len == 0)
        return error_set(error, "expected NAME=VALUE, as in country=AT, at \"%.40s\"", *text);
    if (!parse_label(arena, label, &field, error))
        return false;
    *text += label.len;
    buf_clear(value);
    if (**text != '"')
        take_plain(text, value);
    else if (!take_quoted(text, value))
        return error_set(error, "the value of %s lacks its closing quote", field.name);
    if (value->failed)
        return error_set(error, "out of memory");
    return civic_put(arena, address, field, buf_str(value).data, error);
}

bool civic_parse_text(struct arena *arena, const char *text, struct civic_address *address,
                      struct error *error)
{
    *address = (struct civic_address){0};
    struct buf value = {0};
    bool ok = true;
    while (ok && *(text += strspn(text, " \t\r\n")))
        ok = parse_field(arena, &text, address, &value, error);
    buf_free(&value);
    return ok && (address->count > 0 || error_set(error, "the address is empty"));
}

void civic_write_text(struct buf *out, const struct civic_address *address)
{
    for (size_t i = 0; i < address->count; i++) {
        const struct civic_field *field = &address->fields[i];
        if (i > 0)
            buf_putc(out, ' ');
        if (field->element == CIVIC_OTHER)
            buf_printf(out, "{%s}", field->ns);
        buf_printf(out, "%s=", field->name);
        if (!strpbrk(field->value, "=\",")) {
            buf_puts(out, field->value);
            continue;
        }
        buf_putc(out, '"');
        for (const char *c = field->value; *c; c++)
            buf_add(out, *c == '"' ? "\"\"" : c, *c == '"' ? 2 : 1);
        buf_putc(out, '"');
    }
}
