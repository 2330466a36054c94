/* Arranges the tokens of a configuration file as keys and sections, and follows its includes. */
#include "config_tokens.h"

#include <glob.h>
#include <stdio.h>

enum { INCLUDE_DEPTH_MAX = 8 };

struct parser {
    struct arena *arena;
    const char *directory;
    unsigned depth;
    const struct config_token *at;
    struct error *error; /* NULL once it holds the first fault */
};

static bool parse_file(struct parser parser, const char *path, struct config_entry *top);

bool config_blame_line(struct config_line line, const char *key, struct error *error)
{
    if (key)
        error_prefix(error, "%s", key);
    return line.number ? error_prefix(error, "%s:%u", line.file, line.number)
                       : error_prefix(error, "%s", line.file);
}

struct config_entry *config_find_key(const struct config_entry *section, const char *name)
{
    for (size_t i = 0; section && i < section->entry_count; i++) {
        if (!section->entries[i].is_section && strcmp(section->entries[i].name, name) == 0)
            return &section->entries[i];
    }
    return NULL;
}

/* What is wrong with the next token itself says more than what was expected in its place. */
static bool fail(const struct parser *p, struct config_line line, const char *key,
                 const char *cause)
{
    bool own = p->at->kind == TOKEN_FAULT;
    error_set(p->error, "%s", own ? p->at->word.text : cause);
    return config_blame_line(own ? p->at->word.line : line, key, p->error);
}

static bool take(struct parser *p, char kind)
{
    bool found = p->at->kind == kind;
    p->at += found;
    return found;
}

static bool starts_entry(const struct config_token *at)
{
    return at[0].kind == TOKEN_WORD && ((at[1].kind && strchr("=+{(", at[1].kind)) ||
                                        (at[1].kind == TOKEN_WORD && at[2].kind == '{' &&
                                         at[0].word.line.number == at[1].word.line.number));
}

static bool take_value(struct parser *p, struct config_entry *entry)
{
    struct config_word *value = ARENA_PUSH(p->arena, entry->values, entry->value_count);
    if (value)
        *value = p->at++->word;
    return value || error_set(p->error, "out of memory");
}

static bool parse_list(struct parser *p, struct config_entry *key, struct config_line line)
{
    while (!take(p, '}')) {
        if (p->at->kind != TOKEN_WORD || starts_entry(p->at))
            return fail(p, line, key->name, "the list's } is missing, or a value needs quotes");
        if (!take_value(p, key))
            return false;
        if (!take(p, ',') && p->at->kind == TOKEN_WORD && !starts_entry(p->at))
            return fail(p, p->at->word.line, key->name,
                        "a comma is missing, or a value with spaces needs quotes");
    }
    return true;
}

static bool parse_values(struct parser *p, struct config_entry *key, struct config_line line)
{
    if (take(p, '{'))
        return parse_list(p, key, line);
    bool own_line = p->at->word.line.number != line.number;
    if (p->at->kind != TOKEN_WORD || (own_line && starts_entry(p->at)))
        return fail(p, line, key->name, "the value is missing");
    if (!take_value(p, key))
        return false;
    if (p->at->word.line.number != p->at[-1].word.line.number || !p->at->kind ||
        p->at->kind == '}' || starts_entry(p->at))
        return true;
    return fail(p, line, key->name,
                "a value with spaces or commas needs quotes, as does one with = ( or ), and a list "
                "needs { }");
}

static struct config_entry *add_entry(struct parser *p, struct config_entry *section,
                                      const struct config_word *name)
{
    struct config_entry *entry = ARENA_PUSH(p->arena, section->entries, section->entry_count);
    if (entry)
        *entry = (struct config_entry){name->line, name->text};
    else
        error_set(p->error, "out of memory");
    return entry;
}

static bool parse_key(struct parser *p, struct config_entry *section,
                      const struct config_word *name)
{
    struct config_entry *key = config_find_key(section, name->text);
    if (p->at++->kind == '=' && key) {
        bool here = key->line.file == name->line.file;
        error_set(p->error, "already set on line %u%s%s", key->line.number, here ? "" : " of ",
                  here ? "" : key->line.file);
        return config_blame_line(name->line, name->text, p->error);
    }
    key = key ? key : add_entry(p, section, name);
    return key && parse_values(p, key, name->line);
}

static bool parse_section(struct parser *p, struct config_entry *top,
                          const struct config_word *name)
{
    struct config_entry *section = add_entry(p, top, name);
    if (!section || (p->at->kind == TOKEN_WORD && !take_value(p, section)))
        return false;
    section->is_section = take(p, '{');
    while (!take(p, '}')) {
        const struct config_word *key = &p->at->word;
        bool is_key = p->at->kind == TOKEN_WORD && (p->at[1].kind == '=' || p->at[1].kind == '+');
        if (!is_key && (p->at->kind != TOKEN_WORD || starts_entry(p->at)))
            return fail(p, name->line, name->text, "the section's } is missing");
        p->at++;
        if (!is_key)
            return fail(p, key->line, key->text, "expected KEY = VALUE");
        if (!parse_key(p, section, key))
            return false;
    }
    return true;
}

static bool parse_include(struct parser *p, struct config_entry *top,
                          const struct config_word *name)
{
    const struct config_word *pattern = &p->at[1].word;
    if (strcmp(name->text, "include") != 0 || !take(p, '(') || !take(p, TOKEN_WORD) ||
        !take(p, ')'))
        return fail(p, name->line, name->text, "expected KEY = VALUE, or include(\"PATTERN\")");
    if (pattern->unset || p->depth == INCLUDE_DEPTH_MAX)
        return fail(p, name->line, name->text,
                    pattern->unset ? "a variable in it is not set"
                                   : "the files include each other");
    struct buf whole = {0};
    for (const char *c = p->directory; pattern->text[0] != '/' && *c; c++)
        buf_printf(&whole, "%s%c%s", strchr("*?[\\", *c) ? "\\" : "", *c, c[1] ? "" : "/");
    buf_puts(&whole, pattern->text);
    /* An empty folder is fine. One that cannot be read is not, since its peers would be lost. */
    glob_t found = {0};
    int status = whole.failed ? GLOB_NOSPACE : glob(buf_str(&whole).data, GLOB_ERR, NULL, &found);
    bool ok = status == 0 || (status == GLOB_NOMATCH && strpbrk(pattern->text, "*?["));
    if (!ok) {
        error_set(p->error, "%s is missing, or cannot be read", buf_str(&whole).data);
        config_blame_line(name->line, name->text, p->error);
    }
    for (size_t i = 0; ok && i < found.gl_pathc; i++) {
        const char *path = arena_strdup(p->arena, found.gl_pathv[i]);
        ok = path
                 ? parse_file((struct parser){p->arena, p->directory, p->depth + 1, NULL, p->error},
                              path, top)
                 : error_set(p->error, "out of memory");
    }
    globfree(&found);
    buf_free(&whole);
    return ok;
}

static bool parse_entry(struct parser *p, struct config_entry *top)
{
    const struct config_word *name = &p->at->word;
    bool is_entry = starts_entry(p->at);
    if (!take(p, TOKEN_WORD)) {
        char cause[16];
        (void)snprintf(cause, sizeof(cause), "unexpected %c", p->at->kind);
        return fail(p, name->line, NULL, cause);
    }
    if (!is_entry)
        return fail(p, name->line, name->text, "expected KEY = VALUE");
    if (p->at->kind == '(')
        return parse_include(p, top, name);
    return (p->at->kind == '=' || p->at->kind == '+' ? parse_key : parse_section)(p, top, name);
}

static bool parse_file(struct parser parser, const char *path, struct config_entry *top)
{
    bool ok = (parser.at = config_tokens(parser.arena, path, parser.error)) != NULL;
    while (parser.at && parser.at->kind != TOKEN_END && !parser.arena->failed) {
        const struct config_token *start = parser.at;
        if (parse_entry(&parser, top))
            continue;
        /* Reads on, since lostctl must find data-dir even in a file with a mistake. */
        ok = false;
        parser.error = NULL;
        parser.at += parser.at == start;
    }
    return ok;
}

bool config_parse(struct arena *arena, const char *path, const char *directory,
                  struct config_entry *top, struct error *error)
{
    *top = (struct config_entry){.line = {path}, .is_section = true};
    return parse_file((struct parser){arena, directory, 0, NULL, error}, path, top);
}
