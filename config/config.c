/* Loads the configuration file: libconfuse parses it, and the table of keys gives it meaning. */
#include "config_options.h"
#include "config_text.h"

#include <confuse.h>
#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Where a string was written. */
struct config_place {
    const char *value, *key;
    unsigned line;
    bool is_path;
};

/* A value as libconfuse holds it for us. */
struct word {
    unsigned line;
    char text[];
};

struct loader {
    struct config *config;
    struct arena scratch;
    struct config_text text;
    const char *directory;
    struct error *error;
};

/* The top level, or one section. */
struct scope {
    cfg_t *parsed;     /* NULL for a section that was left out */
    size_t number;     /* as in config_mark */
    const char *label; /* such as `peer "a.example": `, or "" */
    unsigned line;
    void *target;
};

/* libconfuse gives its error function no context. */
static _Thread_local struct loader *parsing;

static bool blame(const struct config *config, unsigned line, const char *key, struct error *error)
{
    if (line == 0)
        return error_prefix(error, "%s: %s", config->path, key);
    return error_prefix(error, "%s:%u: %s", config->path, line, key);
}

static void PRINTF_LIKE(2, 0) on_syntax_error(cfg_t *parsed, const char *format, va_list arguments)
{
    struct loader *loader = parsing;
    char cause[256];
    const char *key = "syntax";
    (void)vsnprintf(cause, sizeof(cause), format, arguments);
    for (size_t i = 0; i < loader->text.mark_count; i++) {
        if (loader->text.marks[i].line <= (unsigned)parsed->line)
            key = loader->text.marks[i].name;
    }
    error_set(loader->error, "%s", cause);
    blame(loader->config, (unsigned)parsed->line, key, loader->error);
}

static int on_value(cfg_t *parsed, cfg_opt_t *option, const char *text, void *result)
{
    (void)option;
    size_t size = strlen(text) + 1;
    struct word *word = malloc(sizeof(*word) + size);
    if (!word)
        return -1;
    word->line = (unsigned)parsed->line;
    memcpy(word->text, text, size);
    *(void **)result = word;
    return 0;
}

static size_t count_options(const struct config_option *options)
{
    size_t count = 0;
    while (options[count].name)
        count++;
    return count;
}

/* Every key is a list to libconfuse, so that one value too many gets a message of ours. */
static cfg_opt_t *declare(struct arena *arena, const struct config_option *options, size_t spare)
{
    size_t count = count_options(options);
    cfg_opt_t *declared = arena_array(arena, count + spare + 1, sizeof(*declared));
    for (size_t i = 0; declared && i < count; i++)
        declared[i] =
            (cfg_opt_t)CFG_PTR_LIST_CB(options[i].name, NULL, CFGF_NODEFAULT, on_value, free);
    return declared;
}

static cfg_t *parse(struct loader *loader)
{
    size_t sections = 0, keys = count_options(config_options);
    while (config_sections[sections])
        sections++;
    cfg_opt_t *declared = declare(&loader->scratch, config_options, sections);
    for (size_t i = 0; declared && i < sections; i++) {
        const struct config_section *section = config_sections[i];
        declared[keys + i] = (cfg_opt_t)CFG_SEC(
            section->name, declare(&loader->scratch, section->options, 0),
            CFGF_MULTI | (section->title ? CFGF_TITLE | CFGF_NO_TITLE_DUPES : 0));
    }
    error_set(loader->error, "%s: out of memory", loader->config->path);
    cfg_t *parsed = loader->scratch.failed ? NULL : cfg_init(declared, CFGF_NONE);
    if (!parsed)
        return NULL;
    parsing = loader;
    cfg_set_error_function(parsed, on_syntax_error);
    int status = loader->text.mark_count ? cfg_parse_buf(parsed, loader->text.data) : CFG_SUCCESS;
    parsing = NULL;
    if (status == CFG_SUCCESS)
        return parsed;
    cfg_free(parsed);
    return NULL;
}

static bool has_option(const struct config_option *options, const char *name)
{
    while (options->name && strcmp(options->name, name) != 0)
        options++;
    return options->name != NULL;
}

static const struct config_section *find_section(const char *name)
{
    const struct config_section *const *section = config_sections;
    while (*section && strcmp((*section)->name, name) != 0)
        section++;
    return *section;
}

static bool check_names(const struct loader *loader)
{
    const struct config_section *open = NULL;
    for (size_t i = 0; i < loader->text.mark_count; i++) {
        const struct config_mark *mark = &loader->text.marks[i];
        const struct config_section *in = mark->section && !mark->opens ? open : NULL;
        bool at_top = has_option(config_options, mark->name);
        if (mark->opens ? (open = find_section(mark->name)) != NULL
                        : has_option(in ? in->options : config_options, mark->name))
            continue;
        if (mark->opens)
            error_set(loader->error, "%s", at_top ? "the = is missing" : "no such section");
        else if (in)
            error_set(loader->error, "no such key in a %s section", in->name);
        else if (find_section(mark->name))
            error_set(loader->error, "this is a section, which takes no =");
        else
            error_set(loader->error, "no such key; see lostd.conf(5)");
        return blame(loader->config, mark->line, mark->name, loader->error);
    }
    return true;
}

static bool read_value(struct loader *loader, const struct config_option *option, const char *text,
                       void *field)
{
    struct arena *arena = &loader->config->arena;
    struct str rest = str_trim(str_from(text));
    const char *copy = arena_copy(arena, rest.data, rest.len);
    if (!copy)
        return error_set(loader->error, "out of memory");
    if (!*copy)
        return error_set(loader->error, "the value is empty");
    for (size_t len; rest.len > 0; rest.data += len, rest.len -= len) {
        if ((len = utf8_sequence(rest)) == 0)
            return error_set(loader->error, "the value is not UTF-8; save the file as UTF-8");
        if ((unsigned char)*rest.data < ' ')
            return error_set(loader->error, "the value holds a control character; "
                                            "write a backslash as \\\\");
    }
    return option->kind->read(
        &(struct config_value){arena, loader->directory, option, copy, field, loader->error});
}

static bool read_word(struct loader *loader, const struct config_option *option, const char *key,
                      const char *text, unsigned line, void *field)
{
    struct config *config = loader->config;
    if (!read_value(loader, option, text, field))
        return blame(config, line, key, loader->error);
    struct config_place *place =
        option->kind->is_string ? ARENA_PUSH(&config->arena, config->places, config->place_count)
                                : NULL;
    if (place)
        *place =
            (struct config_place){*(const char **)field, key, line, option->kind == &config_path};
    return true;
}

/* Where the next value of the option goes. */
static void *next_field(struct arena *arena, const struct config_option *option, char *target)
{
    if (!option->count_offset)
        return target + option->offset;
    return arena_push(arena, target + option->offset, (void *)(target + option->count_offset),
                      option->kind->size);
}

static bool read_fallback(struct loader *loader, const struct config_option *option,
                          const char *key, void *target)
{
    char *rest = arena_strdup(&loader->scratch, option->fallback);
    while (rest) {
        void *field = next_field(&loader->config->arena, option, target);
        if (!field)
            return error_set(loader->error, "out of memory");
        if (!read_word(loader, option, key, strsep(&rest, " "), 0, field))
            return false;
    }
    return true;
}

/* 0 if the key was not written. */
static unsigned line_of(const struct loader *loader, const struct scope *scope, const char *name)
{
    for (size_t i = 0; scope->parsed && i < loader->text.mark_count; i++) {
        const struct config_mark *mark = &loader->text.marks[i];
        if (mark->section == scope->number && !mark->opens && strcmp(mark->name, name) == 0)
            return mark->line;
    }
    return 0;
}

static bool read_option(struct loader *loader, const struct scope *scope,
                        const struct config_option *option)
{
    struct config *config = loader->config;
    const char *key = arena_printf(&config->arena, "%s%s", scope->label, option->name);
    unsigned line = line_of(loader, scope, option->name);
    unsigned count = line ? cfg_size(scope->parsed, option->name) : 0;
    if (!key)
        return error_set(loader->error, "out of memory");
    if (count == 0 && option->required && scope->parsed) {
        error_set(loader->error, "this key must be set");
        return blame(config, line ? line : scope->line, key, loader->error);
    }
    if (!line)
        return read_fallback(loader, option, key, scope->target);
    if (option->count_offset ? option->max && count > option->max : count != 1) {
        error_set(loader->error, "takes %s, not %u",
                  option->count_offset ? "at most two values" : "one value", count);
        return blame(config, line, key, loader->error);
    }
    for (unsigned i = 0; i < count; i++) {
        const struct word *word = cfg_getnptr(scope->parsed, option->name, i);
        void *field = next_field(&config->arena, option, scope->target);
        if (!field)
            return error_set(loader->error, "out of memory");
        if (!read_word(loader, option, key, word->text, word->line, field))
            return false;
    }
    return true;
}

static bool read_options(struct loader *loader, const struct scope *scope,
                         const struct config_option *options)
{
    for (; options->name; options++) {
        if (!read_option(loader, scope, options))
            return false;
    }
    return true;
}

/* `titles` holds those of the earlier sections of this kind, and gains this one's. */
static bool read_section(struct loader *loader, const struct config_section *section,
                         const struct config_mark *mark, cfg_t *parsed, struct config_list *titles)
{
    struct config *config = loader->config;
    const char *title = "";
    const struct config_option title_option = {section->name, section->title};
    if (section->title && !read_value(loader, &title_option, cfg_title(parsed), &title))
        return blame(config, mark->line, section->name, loader->error);
    const char *name =
        *title ? arena_printf(&loader->scratch, "%s \"%s\"", section->name, title) : section->name;
    const char **slot = ARENA_PUSH(&loader->scratch, titles->items, titles->count);
    struct scope scope = {parsed, mark->section, NULL, mark->line,
                          section->add ? section->add(config, title) : config};
    if (!name || !slot || !scope.target ||
        !(scope.label = arena_printf(&loader->scratch, "%s: ", name)))
        return error_set(loader->error, "out of memory");
    *slot = title;
    for (size_t i = 0; i + 1 < titles->count; i++) {
        if (strcmp(titles->items[i], title) == 0) {
            error_set(loader->error, "this section appears twice");
            return blame(config, mark->line, name, loader->error);
        }
    }
    return read_options(loader, &scope, section->options) &&
           (!section->finish || section->finish(config, scope.target, loader->error) ||
            blame(config, mark->line, name, loader->error));
}

static bool read_sections(struct loader *loader, cfg_t *parsed,
                          const struct config_section *section)
{
    struct config_list titles = {0};
    for (size_t i = 0; i < loader->text.mark_count; i++) {
        const struct config_mark *mark = &loader->text.marks[i];
        if (!mark->opens || strcmp(mark->name, section->name) != 0)
            continue;
        cfg_t *inner = cfg_getnsec(parsed, section->name, (unsigned)titles.count);
        if (!inner) {
            error_set(loader->error, "cannot read this section");
            return blame(loader->config, mark->line, section->name, loader->error);
        }
        if (!read_section(loader, section, mark, inner, &titles))
            return false;
    }
    return titles.count > 0 || section->title ||
           read_options(loader, &(struct scope){.label = "", .target = loader->config},
                        section->options);
}

/* The strings of a string option, whether or not it is a list. */
static struct config_list strings_of(const struct config *config,
                                     const struct config_option *option)
{
    char *field = (char *)config + option->offset;
    if (option->count_offset)
        return *(struct config_list *)(void *)field;
    const char **string = (const char **)(void *)field;
    return (struct config_list){string, *string ? 1 : 0};
}

/* Gives the option its running value, and returns whether that changed it. */
static bool keep_running(struct config *config, const struct config *running,
                         const struct config_option *option)
{
    char *field = (char *)config + option->offset;
    if (!option->kind->is_string) {
        const char *old = (const char *)running + option->offset;
        bool differs = memcmp(field, old, option->kind->size) != 0;
        memcpy(field, old, option->kind->size);
        return differs;
    }
    struct config_list old = strings_of(running, option), new = strings_of(config, option);
    bool differs = old.count != new.count;
    for (size_t i = 0; i < old.count && !differs; i++)
        differs = strcmp(old.items[i], new.items[i]) != 0;
    if (differs)
        memset(field, 0, option->count_offset ? sizeof(struct config_list) : sizeof(char *));
    for (size_t i = 0; differs && i < old.count; i++) {
        const char **item = next_field(&config->arena, option, (char *)config);
        if (item)
            *item = arena_strdup(&config->arena, old.items[i]);
    }
    return differs;
}

static bool read_all(struct loader *loader, cfg_t *parsed, const struct config *running,
                     struct buf *ignored)
{
    struct config *config = loader->config;
    config->workers = config_default_workers();
    if (!read_options(loader, &(struct scope){parsed, 0, "", 0, config}, config_options))
        return false;
    for (const struct config_option *option = config_options; running && option->name; option++) {
        if (option->needs_restart && keep_running(config, running, option))
            buf_printf(ignored, "%s%s", ignored->len ? ", " : "", option->name);
    }
    for (const struct config_section *const *section = config_sections; *section; section++) {
        if (!read_sections(loader, parsed, *section))
            return false;
    }
    if (config->arena.failed || loader->scratch.failed)
        return error_set(loader->error, "out of memory");
    return config_finish(config, loader->error);
}

static bool locate(struct loader *loader, const char *path)
{
    struct config *config = loader->config;
    struct stat status;
    char *copy = arena_strdup(&loader->scratch, path);
    if (!copy || !(config->path = arena_strdup(&config->arena, path)))
        return error_set(loader->error, "out of memory");
    char *directory = stat(path, &status) == 0 ? realpath(dirname(copy), NULL) : NULL;
    if (!directory)
        return error_set(loader->error, "%s: %s", path, strerror(errno));
    config->modified = (int64_t)status.st_mtime * 1000;
    loader->directory = arena_strdup(&loader->scratch, directory);
    free(directory);
    return loader->directory || error_set(loader->error, "out of memory");
}

static struct config *load(const char *path, const struct config *running, struct buf *ignored,
                           struct error *error)
{
    struct loader loader = {.config = calloc(1, sizeof(struct config)), .error = error};
    if (!loader.config) {
        error_set(error, "out of memory");
        return NULL;
    }
    cfg_t *parsed = NULL;
    bool ok = locate(&loader, path) &&
              config_text_read(&loader.scratch, path, &loader.text, error) &&
              check_names(&loader) && (parsed = parse(&loader)) &&
              read_all(&loader, parsed, running, ignored);
    if (parsed)
        cfg_free(parsed);
    arena_free(&loader.scratch);
    if (ok)
        return loader.config;
    config_free(loader.config);
    return NULL;
}

struct config *config_load(const char *path, struct error *error)
{
    return load(path, NULL, NULL, error);
}

struct config *config_reload(const struct config *running, struct buf *ignored, struct error *error)
{
    return load(running->path, running, ignored, error);
}

static bool read_data_dir(struct loader *loader, char *line)
{
    static const struct config_option option = {"data-dir", &config_path};
    struct config_mark mark = {option.name, 1};
    line += strspn(line, " \t");
    if (strncmp(line, option.name, strlen(option.name)) != 0)
        return false;
    loader->text = (struct config_text){line, &mark, 1};
    cfg_t *parsed = parse(loader);
    loader->text = (struct config_text){0};
    if (!parsed)
        return false;
    const struct word *word = cfg_getnptr(parsed, option.name, 0);
    bool ok = word && read_value(loader, &option, word->text, &loader->config->data_dir);
    cfg_free(parsed);
    return ok;
}

struct config *config_load_data_dir(const char *path)
{
    struct error error;
    struct loader loader = {.config = calloc(1, sizeof(struct config)), .error = &error};
    if (!loader.config)
        return NULL;
    if (locate(&loader, path))
        (void)config_text_read(&loader.scratch, path, &loader.text, &error);
    bool found = false;
    for (char *rest = loader.text.data; rest && !found;)
        found = read_data_dir(&loader, strsep(&rest, "\n"));
    arena_free(&loader.scratch);
    if (found)
        return loader.config;
    config_free(loader.config);
    return NULL;
}

void config_free(struct config *config)
{
    if (!config)
        return;
    arena_free(&config->arena);
    free(config);
}

bool config_blame(const struct config *config, const char *value, struct error *error)
{
    for (size_t i = 0; i < config->place_count; i++) {
        if (config->places[i].value == value)
            return blame(config, config->places[i].line, config->places[i].key, error);
    }
    return error_prefix(error, "%s", config->path);
}

bool config_blame_file(const struct config *config, struct error *error)
{
    const char *longest = NULL;
    for (size_t i = 0; i < config->place_count; i++) {
        const char *value = config->places[i].value;
        if (config->places[i].is_path && value != config->data_dir &&
            strstr(error->message, value) && (!longest || strlen(value) > strlen(longest)))
            longest = value;
    }
    return config_blame(config, longest, error);
}

bool config_make_data_dir(const struct config *config, struct error *error)
{
    char *path = strdup(config->data_dir);
    struct stat status;
    if (!path)
        return error_set(error, "out of memory");
    int cause = ENOTDIR;
    for (char *slash = path; (slash = strchr(slash + 1, '/')) && slash[1]; *slash = '/') {
        *slash = '\0';
        (void)mkdir(path, 0755); /* the last one reports for them all */
    }
    if (mkdir(config->data_dir, 0750) != 0 && errno != EEXIST)
        cause = errno;
    free(path);
    if (stat(config->data_dir, &status) == 0 && S_ISDIR(status.st_mode))
        return true;
    error_set(error, "cannot create %s: %s", config->data_dir, strerror(cause));
    return config_blame(config, config->data_dir, error);
}
