/* Reads a recipe as editors save it, and lays the command line over it. */
#include "recipe.h"

#include "cmd/lostimport/formats/feed.h"
#include "cmd/lostimport/formats/source.h"
#include "options.h"
#include "table/cells.h"

#include <ctype.h>
#include <unistd.h>

enum { RECIPE_MAX = 1 << 20 };

/* What lies beside the data, or beside the recipe. */
static const char *beside(struct arena *arena, const char *path, const char *name)
{
    size_t len = strlen(path);
    while (len > 1 && path[len - 1] == '/')
        len--;
    const char *slash = memrchr(path, '/', len);
    return arena_printf(arena, "%.*s%s", slash ? (int)(slash + 1 - path) : 0, path, name);
}

const char *recipe_path(struct arena *arena, const char *data_path)
{
    const char *name = arena_printf(arena, "%s.recipe", source_dataset_name(arena, data_path));
    return name ? beside(arena, data_path, name) : NULL;
}

/* A # starts a comment at the start of a word, but not in quotes, nor as in "Apt #{unit}". */
static struct str without_comment(struct str line)
{
    char quote = 0;
    for (size_t i = 0; i < line.len; i++) {
        char c = line.data[i];
        bool starts_word = i == 0 || strchr(" \t=", line.data[i - 1]);
        if (quote)
            quote = (char)(c == quote ? 0 : quote);
        else if (starts_word && (c == '"' || c == '\'') &&
                 memchr(line.data + i + 1, c, line.len - i - 1))
            quote = c;
        else if (c == '#' && (i == 0 || isblank((unsigned char)line.data[i - 1])) &&
                 !(i > 0 && i + 1 < line.len && line.data[i + 1] == '{'))
            return (struct str){line.data, i};
    }
    return line;
}

/* Also takes off a word processor's quotes. 'a' = 'b' is not in quotes. */
static struct str unquoted(struct str text)
{
    static const char *const pairs[][2] = {
        {"\"", "\""}, {"'", "'"}, {"“", "”"}, {"‘", "’"}, {"„", "“"}};
    text = cell_trim(text);
    for (size_t i = 0; i < ARRAY_LEN(pairs); i++) {
        size_t open = strlen(pairs[i][0]), close = strlen(pairs[i][1]);
        if (text.len >= open + close && memcmp(text.data, pairs[i][0], open) == 0 &&
            memmem(text.data + open, text.len - open, pairs[i][1], close) ==
                text.data + text.len - close)
            return (struct str){text.data + open, text.len - open - close};
    }
    return text;
}

static struct str after(struct str text, size_t len)
{
    return (struct str){text.data + len, text.len - len};
}

/* "A1 = {STATE}" as "A1={STATE}". */
static const char *closed_up(struct arena *arena, struct str value)
{
    const char *equals = memchr(value.data, '=', value.len);
    if (!equals)
        return arena_str(arena, value).data;
    struct str left = unquoted((struct str){value.data, (size_t)(equals - value.data)});
    struct str right = unquoted(after(value, (size_t)(equals + 1 - value.data)));
    return arena_printf(arena, "%.*s=%.*s", (int)left.len, left.data, (int)right.len, right.data);
}

/* NAME = VALUE; and what is pasted from a command, as in --set 'A1={STATE}' \ */
static bool take_line(struct arena *arena, const char *path, struct str line,
                      struct options *options, struct error *error)
{
    line = cell_trim(without_comment(cell_trim(line)));
    if (line.len > 1 && memcmp(line.data + line.len - 2, " \\", 2) == 0)
        line.len -= 2;
    if (line.len == 0)
        return true;
    size_t len = 0;
    while (len < line.len &&
           (isalnum((unsigned char)line.data[len]) || strchr("-_", line.data[len])))
        len++;
    struct str name = {line.data, len}, rest = cell_trim(after(line, len));
    if (rest.len > 0 && (rest.data[0] == '=' || rest.data[0] == ':'))
        rest = after(rest, 1);
    rest = unquoted(rest);
    /* No message repeats this line, which may hold a password. */
    if (field_names_equal(name, STR("source"))) {
        const char *source = arena_str(arena, rest).data;
        bool is_new = !options->source && rest.len > 0;
        options->source =
            feed_is_remote(source) || *source == '/' ? source : beside(arena, path, source);
        return is_new ||
               error_set(error, "a recipe has one source: a file, a URL or a PG: connection");
    }
    if (len == 0 || rest.len == 0)
        return error_set(error, "\"%.*s\" is not NAME = VALUE or set FIELD = TEMPLATE",
                         (int)line.len, line.data);
    bool pair = field_names_equal(name, STR("set")) || field_names_equal(name, STR("join-on"));
    const char *value = pair ? closed_up(arena, rest) : arena_str(arena, rest).data;
    bool is_path = field_names_equal(name, STR("join")) || field_names_equal(name, STR("within")) ||
                   (field_names_equal(name, STR("srs")) && strcasestr(value, ".prj"));
    if (value && is_path && value[0] != '/')
        value = beside(arena, path, value);
    return value ? options_take_named(arena, name, value, options, error)
                 : error_set(error, "out of memory");
}

static void take_text(struct job *job, const char *path, const char *text, struct options *options)
{
    struct subject *subject = &job->problems.subject;
    subject->unit = "line";
    for (subject->number = 1; *text; subject->number++) {
        size_t len = strcspn(text, "\r\n"), settings = options->read.setting_count;
        struct error error;
        if (!take_line(&job->arena, path, (struct str){text, len}, options, &error))
            problems_error(&job->problems, "%s", error.message);
        else if (options->read.setting_count > settings &&
                 settings_fill(options->read.settings, settings,
                               &options->read.settings[settings].meaning))
            problems_error(&job->problems, "%s is set a second time",
                           field_name(options->read.settings[settings].meaning.field));
        text += len;
        text += strncmp(text, "\r\n", 2) == 0 ? 2 : *text != '\0';
    }
}

static bool read_recipe(struct job *job, const char *path, struct options *options)
{
    struct problems *problems = &job->problems;
    struct buf file = {0}, text = {0};
    struct error error;
    size_t errors = problems->errors;
    problems->subject = (struct subject){0};
    if (buf_read_file(&file, path, RECIPE_MAX, &error)) {
        struct str bytes = buf_str(&file);
        problems->subject.file = path;
        if (!text_decode(&bytes, NULL, &text, &error)) {
            problems->subject.unit = "line";
            problems->subject.number = error.code;
            problems_error(problems, "%s: save it as UTF-8", error.message);
        } else {
            /* DOS ends a text with Ctrl-Z. */
            struct buf lines = {0};
            buf_add(&lines, bytes.data,
                    bytes.len - (bytes.len > 0 && bytes.data[bytes.len - 1] == '\x1A'));
            take_text(job, path, buf_str(&lines).data, options);
            buf_free(&lines);
        }
    } else {
        problems_error(problems, "%s", error.message);
    }
    buf_free(&file);
    buf_free(&text);
    return problems->errors == errors;
}

static void add_settings(struct arena *arena, struct read_options *to,
                         const struct read_options *from, const struct read_options *unless)
{
    for (size_t i = 0; i < from->setting_count; i++) {
        if (unless &&
            settings_fill(unless->settings, unless->setting_count, &from->settings[i].meaning))
            continue;
        struct setting *slot = ARENA_PUSH(arena, to->settings, to->setting_count);
        if (slot)
            *slot = from->settings[i];
    }
}

static void merge(struct job *job, const struct options *recipe, struct options *options)
{
    const struct options *given = job->options;
    const struct {
        const char **value, *otherwise;
    } texts[] = {
        {&options->read.where, recipe->read.where},
        {&options->read.encoding, recipe->read.encoding},
        {&options->srs, recipe->srs},
        {&options->language, recipe->language},
        {&options->dataset, recipe->dataset},
        {&options->join, recipe->join},
        {&options->join_on, recipe->join_on},
        {&options->within, recipe->within},
    };
    for (size_t i = 0; i < ARRAY_LEN(texts); i++)
        if (!*texts[i].value)
            *texts[i].value = texts[i].otherwise;
    options->complete |= recipe->complete;
    if (options->civic_count == 0) {
        options->civics = recipe->civics;
        options->civic_count = recipe->civic_count;
    }
    if (!options->date_order)
        options->date_order = recipe->date_order;
    if (options->read.layer_count == 0) {
        options->read.layers = recipe->read.layers;
        options->read.layer_count = recipe->read.layer_count;
    }
    options->read.settings = NULL;
    options->read.setting_count = 0;
    add_settings(&job->arena, &options->read, &recipe->read, &given->read);
    add_settings(&job->arena, &options->read, &given->read, NULL);
    /* The effect is that of the whole run, so the strictest of its recipes counts. */
    if (given->max_stranded == NO_LIMIT && recipe->max_stranded < job->max_stranded)
        job->max_stranded = recipe->max_stranded;
}

/* A recipe that is named in place of a file says where the data is. */
static void add_feed(struct job *job, const char *path)
{
    struct options recipe = {.max_stranded = NO_LIMIT};
    struct input input = {path, path, *job->options};
    bool ok = read_recipe(job, path, &recipe);
    merge(job, &recipe, &input.options);
    if (!input.options.dataset)
        input.options.dataset = source_dataset_name(&job->arena, path);
    if (ARENA_PUSH(&job->arena, job->feeds, job->feed_count))
        job->feeds[job->feed_count - 1] = input.options.dataset;
    job->problems.subject = (struct subject){.file = path};
    if (ok && !recipe.source)
        problems_error(&job->problems, "is a recipe with no source: name the data file beside it");
    if (!ok || !recipe.source)
        return;
    input.options.source = recipe.source;
    input.path =
        feed_is_remote(recipe.source) ? feed_name(&job->arena, recipe.source) : recipe.source;
    struct input *slot = ARENA_PUSH(&job->arena, job->inputs, job->input_count);
    if (slot)
        *slot = input;
}

static void add_input(struct job *job, const char *path)
{
    const struct options *given = job->options;
    struct input input = {path, given->recipe, *given};
    if (!given->recipe && !given->no_recipe) {
        const char *found = recipe_path(&job->arena, path);
        input.recipe = found && access(found, F_OK) == 0 ? found : NULL;
    }
    job->problems.subject = (struct subject){.file = path};
    if (input.recipe && strcmp(input.recipe, path) == 0) {
        problems_error(&job->problems, "is a recipe: name the data file beside it");
        return;
    }
    if (input.recipe && !given->recipe)
        problems_notice(&job->problems, "read with the recipe %s", input.recipe);
    struct options recipe = {.max_stranded = NO_LIMIT};
    if (input.recipe && !read_recipe(job, input.recipe, &recipe))
        return;
    merge(job, &recipe, &input.options);
    if (input.options.join_on && !input.options.join) {
        job->problems.subject = (struct subject){.file = path};
        problems_error(&job->problems, "--join-on needs a table: name it with --join");
        return;
    }
    struct input *slot = ARENA_PUSH(&job->arena, job->inputs, job->input_count);
    if (slot)
        *slot = input;
}

void recipe_list_inputs(struct job *job)
{
    for (size_t i = 0; i < job->options->argument_count; i++) {
        const char *path = job->options->arguments[i], *ending = strrchr(path, '.');
        (ending && strcmp(ending, ".recipe") == 0 ? add_feed : add_input)(job, path);
    }
    job->problems.subject = (struct subject){0};
    if (job->arena.failed)
        problems_error(&job->problems, "out of memory");
}
