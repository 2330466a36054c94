/* The parts of a MIME body, as phones send it: lines may end in LF, and the last delimiter may be
 * missing. */
#include "multipart.h"

#include "base/ascii.h"

#include <lostd/xml.h>

static struct str boundary_of(const char *type)
{
    struct str rest = str_trim(str_from(type));
    if (!ascii_take(&rest, "multipart/"))
        return STR("");
    for (const char *at = strchr(type, ';'); at; at = strchr(at + 1, ';')) {
        rest = str_trim(str_from(at + 1));
        if (!ascii_take(&rest, "boundary"))
            continue;
        rest = str_trim(rest);
        if (!ascii_take(&rest, "="))
            continue;
        rest = str_trim(rest);
        bool is_quoted = ascii_take(&rest, "\"");
        return (struct str){rest.data, strcspn(rest.data, is_quoted ? "\"" : "; \t")};
    }
    return STR("");
}

/* With its end. */
static struct str take_line(struct str *text)
{
    const char *end = text->len > 0 ? memchr(text->data, '\n', text->len) : NULL;
    struct str line = {text->data, end ? (size_t)(end - text->data) + 1 : text->len};
    ascii_skip(text, line.len);
    return line;
}

/* On one line. It is empty at the end of the headers. */
static struct str take_header(struct arena *arena, struct str *text)
{
    struct buf header = {0};
    buf_add_str(&header, str_trim(take_line(text)));
    while (header.len > 0 && text->len > 0 && (text->data[0] == ' ' || text->data[0] == '\t')) {
        buf_putc(&header, ' ');
        buf_add_str(&header, str_trim(take_line(text)));
    }
    return buf_move(&header, arena);
}

static bool take_name(struct str *header, const char *name)
{
    struct str rest = *header;
    if (!ascii_take(&rest, name))
        return false;
    rest = str_trim(rest);
    if (!ascii_take(&rest, ":"))
        return false;
    *header = str_trim(rest);
    return true;
}

static struct str decode_base64(struct arena *arena, struct str text)
{
    struct buf joined = {0}, decoded = {0};
    while (text.len > 0)
        buf_add_str(&joined, ascii_word(&text));
    (void)base64_read(&decoded, buf_str(&joined));
    buf_free(&joined);
    return buf_move(&decoded, arena);
}

static struct mime_part read_part(struct arena *arena, struct str text)
{
    struct mime_part part = {0};
    bool is_base64 = false;
    for (struct str header; (header = take_header(arena, &text)).len > 0;) {
        if (take_name(&header, "Content-Type")) {
            part.type = arena_copy(arena, header.data, header.len);
        } else if (take_name(&header, "Content-ID")) {
            if (ascii_take(&header, "<") && header.len > 0 && header.data[header.len - 1] == '>')
                header.len--;
            part.id = header;
        } else if (take_name(&header, "Content-Transfer-Encoding")) {
            is_base64 = ascii_is(header, "base64");
        }
    }
    part.body = is_base64 ? decode_base64(arena, text) : text;
    return part;
}

static bool is_delimiter(struct str line, struct str boundary, bool *is_last)
{
    if (!ascii_take(&line, "--") || line.len < boundary.len ||
        memcmp(line.data, boundary.data, boundary.len) != 0)
        return false;
    ascii_skip(&line, boundary.len);
    bool has_dashes = ascii_take(&line, "--");
    if (str_trim(line).len > 0)
        return false;
    *is_last = has_dashes;
    return true;
}

static void split(struct arena *arena, const struct mime_part *whole, unsigned depth,
                  struct mime_parts *parts)
{
    struct str boundary = boundary_of(whole->type), rest = whole->body;
    if (boundary.len == 0 && parts->count < MULTIPART_PARTS)
        parts->items[parts->count++] = *whole;
    const char *start = NULL;
    for (bool is_last = boundary.len == 0 || depth == MULTIPART_DEPTH;
         !is_last && parts->count < MULTIPART_PARTS;) {
        is_last = rest.len == 0;
        struct str line = take_line(&rest);
        if (!is_last && !is_delimiter(line, boundary, &is_last))
            continue;
        if (start) {
            /* The line break before a delimiter belongs to it. */
            struct str text = {start, (size_t)(line.data - start)};
            text.len -= text.len > 0 && start[text.len - 1] == '\n';
            text.len -= text.len > 0 && start[text.len - 1] == '\r';
            struct mime_part part = read_part(arena, text);
            split(arena, &part, depth + 1, parts);
        }
        start = rest.data;
    }
}

void multipart_split(struct arena *arena, const struct mime_part *whole, struct mime_parts *parts)
{
    split(arena, whole, 0, parts);
}
