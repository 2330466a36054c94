/* Splits a configuration file into words and punctuation. */
#include "config_tokens.h"

#include <stdlib.h>

enum { FILE_MAX = 16 << 20 };

struct scanner {
    struct arena *arena;
    const char *at;
    struct config_line line;
    struct buf text;
    struct config_token token;
};

static bool starts(const struct scanner *s, const char *prefix)
{
    return text_starts_with(s->at, prefix);
}

static bool take(struct scanner *s, const char *prefix)
{
    bool found = starts(s, prefix);
    s->at += found ? strlen(prefix) : 0;
    return found;
}

static bool take_line_end(struct scanner *s)
{
    bool found = take(s, "\r\n") || take(s, "\n") || take(s, "\r");
    s->line.number += found;
    return found;
}

/* Also a no-break space, the byte-order mark of a file that was pasted in, and DOS's Ctrl-Z. */
static bool take_space(struct scanner *s)
{
    return take_line_end(s) || take(s, " ") || take(s, "\t") || take(s, "\xc2\xa0") ||
           take(s, "\xef\xbb\xbf") || take(s, "\x1a");
}

/* The rest of the line is passed over, so that the lines after it can still be read. */
static void fault(struct scanner *s, const char *cause)
{
    s->token.kind = TOKEN_FAULT;
    s->token.word.text = cause;
    s->at += strcspn(s->at, "\r\n");
}

static void skip_blanks(struct scanner *s)
{
    for (;;) {
        s->token.word.line = s->line;
        if (take(s, "#") || take(s, "//")) {
            s->at += strcspn(s->at, "\r\n");
        } else if (take(s, "/*")) {
            if (!strstr(s->at, "*/"))
                fault(s, "this comment is never closed");
            while (s->token.kind != TOKEN_FAULT && !take(s, "*/"))
                s->at += !take_line_end(s);
        } else if (s->token.kind == TOKEN_FAULT || !take_space(s)) {
            return;
        }
    }
}

/* ${NAME}, or ${NAME:-FALLBACK}. */
static bool take_variable(struct scanner *s)
{
    size_t len = strcspn(s->at, "}\r\n");
    if (!starts(s, "${") || s->at[len] != '}')
        return false;
    char *name = arena_copy(s->arena, s->at + 2, len - 2);
    char *fallback = name ? strstr(name, ":-") : NULL;
    if (fallback)
        *fallback = '\0';
    const char *value = name ? getenv(name) : NULL;
    if (!value && !fallback)
        s->token.word.unset = name;
    buf_puts(&s->text, value || !fallback ? value : fallback + 2);
    s->at += len + 1;
    return true;
}

/* C's escapes, after the backslash. */
static char take_escape(struct scanner *s)
{
    static const char letters[] = "abefnrtv", controls[] = "\a\b\033\f\n\r\t\v";
    bool is_hex = *s->at == 'x';
    size_t digits = strspn(s->at + is_hex, is_hex ? "0123456789abcdefABCDEF" : "01234567");
    if (digits == 0) {
        const char *letter = strchr(letters, *s->at++);
        return *(letter ? &controls[letter - letters] : s->at - 1);
    }
    char number[4] = {0};
    digits = digits + is_hex > 3 ? 3U - is_hex : digits;
    memcpy(number, s->at + is_hex, digits);
    s->at += is_hex + digits;
    return (char)strtol(number, NULL, is_hex ? 16 : 8);
}

static void scan_quoted(struct scanner *s)
{
    char quote = *s->at++;
    while (*s->at != quote) {
        if (strchr("\r\n", *s->at)) {
            fault(s, "the closing quote is missing");
            return;
        }
        if (quote == '"' && take_variable(s))
            continue;
        char c = *s->at++;
        if (c == '\\' && take_line_end(s))
            continue;
        if (c == '\\' && *s->at && (quote == '"' || strchr("\\'", *s->at)))
            c = take_escape(s);
        buf_putc(&s->text, c);
    }
    s->at++;
}

static void scan_bare(struct scanner *s)
{
    while (s->token.kind == TOKEN_WORD && !strchr(" \t\r\n\x1a#\"'={},()", *s->at) &&
           !starts(s, "+=") && !starts(s, "\xc2\xa0")) {
        if (starts(s, "\xe2\x80\x9c") || starts(s, "\xe2\x80\x9e") || starts(s, "\xe2\x80\x98"))
            fault(s, "use straight quotes, not typographic ones");
        else if (!take_variable(s))
            buf_putc(&s->text, *s->at++);
    }
}

static void scan_token(struct scanner *s)
{
    s->token = (struct config_token){TOKEN_WORD};
    skip_blanks(s);
    if (s->token.kind == TOKEN_FAULT)
        return;
    if (take(s, "+=")) {
        s->token.kind = '+';
    } else if (strchr("={},()", *s->at)) {
        s->token.kind = *s->at;
        s->at += *s->at != '\0';
    } else {
        (strchr("\"'", *s->at) ? scan_quoted : scan_bare)(s);
    }
    const char *text = buf_move(&s->text, s->arena).data;
    if (s->token.kind == TOKEN_WORD)
        s->token.word.text = text ? text : "";
}

static const struct config_token *scan(struct scanner *s, struct error *error)
{
    struct config_token *tokens = NULL;
    size_t count = 0;
    for (int ends = 0; s->at && ends < 3 && ARENA_PUSH(s->arena, tokens, count);
         ends += s->token.kind == TOKEN_END) {
        scan_token(s);
        tokens[count - 1] = s->token;
    }
    error_set(error, "out of memory");
    return s->arena->failed ? NULL : tokens;
}

const struct config_token *config_tokens(struct arena *arena, const char *path, struct error *error)
{
    struct buf bytes = {0}, storage = {0};
    const struct config_token *tokens = NULL;
    struct error cause;
    if (buf_read_file(&bytes, path, FILE_MAX, error)) {
        struct str text = buf_str(&bytes);
        if (text_decode(&text, NULL, &storage, &cause))
            tokens = scan(
                &(struct scanner){arena, arena_copy(arena, text.data, text.len), {path, 1}}, error);
        else
            error_set(error, "%s:%d: %s; save the file as UTF-8", path, cause.code, cause.message);
    }
    buf_free(&bytes);
    buf_free(&storage);
    return tokens;
}
