/* Loads the configuration file: the table of keys gives meaning to what the parser found. */
#include "config_options.h"
#include "config_parse.h"

#include <errno.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/stat.h>

/* Where a string was written. */
struct config_place {
    const char *value, *key;
    struct config_line line;
    bool is_path;
};

struct loader {
    struct config *config;
    struct config_entry top;
    const char *directory;
    struct error error; /* the fault at hand */
    struct buf *faults; /* each on a line, so that one check names them all */
};

/* The top level, or one section. */
struct scope {
    const struct config_entry *section; /* NULL for one that was left out */
    const char *label;                  /* such as `peer "a.example": `, or "" */
    void *target;
};

static bool note_fault(struct loader *loader)
{
    buf_add_printable(loader->faults, loader->error.message);
    buf_putc(loader->faults, '\n');
    return false;
}

static bool refuse(struct loader *loader, struct config_line line, const char *key)
{
    config_blame_line(line, key, &loader->error);
    return note_fault(loader);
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

/* `in` is NULL at the top level. */
static void check_name(struct loader *loader, const struct config_entry *entry,
                       const struct config_section *in)
{
    bool is_key = has_option(in ? in->options : config_options, entry->name);
    if (entry->is_section ? find_section(entry->name) != NULL : is_key)
        return;
    if (entry->is_section)
        error_set(&loader->error, "%s", is_key ? "the = is missing" : "no such section");
    else if (in)
        error_set(&loader->error, "no such key in a %s section", in->name);
    else if (find_section(entry->name))
        error_set(&loader->error, "this is a section, which takes no =");
    else
        error_set(&loader->error, "no such key; see lostd.conf(5)");
    refuse(loader, entry->line, entry->name);
}

static bool read_value(struct loader *loader, const struct config_option *option,
                       const struct config_word *word, void *field)
{
    struct arena *arena = &loader->config->arena;
    struct error *error = &loader->error;
    struct str text = str_trim(str_from(word->text));
    const char *copy = arena_copy(arena, text.data, text.len);
    if (!copy || !field)
        return error_set(error, "out of memory");
    if (word->unset)
        return error_set(error,
                         "the environment variable %s is not set; set it, or write ${%s:-TEXT}",
                         word->unset, word->unset);
    if (!*copy)
        return error_set(error, "the value is empty");
    if (utf8_prefix(text) < text.len)
        return error_set(error, "the value is not UTF-8");
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)copy[i] < ' ')
            return error_set(error,
                             "the value holds a control character; write a backslash as \\\\");
    }
    return option->kind->read(
        &(struct config_value){arena, loader->directory, option, copy, field, error});
}

/* Where the next value of the option goes. */
static void *next_field(struct arena *arena, const struct config_option *option, char *target)
{
    if (!option->count_offset)
        return target + option->offset;
    return arena_push(arena, target + option->offset, (void *)(target + option->count_offset),
                      option->kind->size);
}

static bool read_word(struct loader *loader, const struct config_option *option, const char *key,
                      const struct config_word *word, char *target)
{
    struct config *config = loader->config;
    void *field = next_field(&config->arena, option, target);
    if (!read_value(loader, option, word, field)) {
        /* The checks that follow must not meet an empty item. */
        if (field && option->count_offset)
            --*(size_t *)(void *)(target + option->count_offset);
        return refuse(loader, word->line, key);
    }
    struct config_place *place =
        option->kind->is_string ? ARENA_PUSH(&config->arena, config->places, config->place_count)
                                : NULL;
    if (place)
        *place = (struct config_place){*(const char **)field, key, word->line,
                                       option->kind == &config_path};
    return true;
}

static bool read_option(struct loader *loader, const struct scope *scope,
                        const struct config_option *option)
{
    struct arena *arena = &loader->config->arena;
    const char *key = arena_printf(arena, "%s%s", scope->label, option->name);
    const struct config_entry *entry = config_find_key(scope->section, option->name);
    size_t count = entry ? entry->value_count : 0;
    bool ok = true;
    if (count == 0 && option->required && scope->section) {
        error_set(&loader->error, "this key must be set");
        return refuse(loader, (entry ? entry : scope->section)->line, key);
    }
    if (entry && (option->count_offset ? option->max && count > option->max : count != 1)) {
        error_set(&loader->error, "takes %s, not %zu",
                  option->count_offset ? "at most two values" : "one value", count);
        return refuse(loader, entry->line, key);
    }
    for (char *rest = entry ? NULL : arena_strdup(arena, option->fallback); rest;)
        ok &= read_word(loader, option, key,
                        &(struct config_word){loader->top.line, strsep(&rest, " ")}, scope->target);
    for (size_t i = 0; i < count; i++)
        ok &= read_word(loader, option, key, &entry->values[i], scope->target);
    return ok;
}

static bool read_options(struct loader *loader, const struct scope *scope,
                         const struct config_option *options)
{
    bool ok = true;
    for (; options->name; options++)
        ok &= read_option(loader, scope, options);
    return ok;
}

static bool read_title(struct loader *loader, const struct config_section *section,
                       const struct config_entry *entry, const char **title)
{
    *title = "";
    if (!section->title)
        return entry->value_count == 0 || error_set(&loader->error, "this section takes no title");
    if (entry->value_count == 0)
        return error_set(&loader->error, "missing title");
    return read_value(loader, &(struct config_option){section->name, section->title}, entry->values,
                      title);
}

/* `titles` holds those of the earlier sections of this kind, and gains this one's. */
static bool read_section(struct loader *loader, const struct config_section *section,
                         const struct config_entry *entry, struct config_list *titles)
{
    struct config *config = loader->config;
    const char *title;
    if (!read_title(loader, section, entry, &title))
        return refuse(loader, entry->line, section->name);
    const char *name =
        *title ? arena_printf(&config->arena, "%s \"%s\"", section->name, title) : section->name;
    for (size_t i = 0; i < titles->count; i++) {
        if (strcmp(titles->items[i], title) == 0) {
            error_set(&loader->error, "this section appears twice");
            return refuse(loader, entry->line, name);
        }
    }
    const char **slot = ARENA_PUSH(&config->arena, titles->items, titles->count);
    if (slot)
        *slot = title;
    struct scope scope = {entry, name ? arena_printf(&config->arena, "%s: ", name) : NULL,
                          section->add ? section->add(config, title) : config};
    for (size_t i = 0; i < entry->entry_count; i++)
        check_name(loader, &entry->entries[i], section);
    return !config->arena.failed && read_options(loader, &scope, section->options) &&
           (!section->finish || section->finish(config, scope.target, &loader->error) ||
            refuse(loader, entry->line, name));
}

static void read_sections(struct loader *loader, const struct config_section *section)
{
    struct config_list titles = {0};
    for (size_t i = 0; i < loader->top.entry_count; i++) {
        const struct config_entry *entry = &loader->top.entries[i];
        if (entry->is_section && strcmp(entry->name, section->name) == 0)
            read_section(loader, section, entry, &titles);
    }
    if (titles.count == 0 && !section->title)
        read_options(loader, &(struct scope){NULL, "", loader->config}, section->options);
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

static bool read_all(struct loader *loader, const struct config *running, struct buf *ignored)
{
    struct config *config = loader->config;
    config->workers = config_default_workers();
    for (size_t i = 0; i < loader->top.entry_count; i++)
        check_name(loader, &loader->top.entries[i], NULL);
    read_options(loader, &(struct scope){&loader->top, "", config}, config_options);
    for (const struct config_option *option = config_options; running && option->name; option++) {
        if (option->needs_restart && keep_running(config, running, option))
            buf_printf(ignored, "%s%s", ignored->len ? ", " : "", option->name);
    }
    for (const struct config_section *const *section = config_sections; *section; section++)
        read_sections(loader, *section);
    if (config->arena.failed)
        return error_set(&loader->error, "out of memory");
    return config_finish(config, &loader->error);
}

static bool parse(struct loader *loader, const char *path)
{
    struct config *config = loader->config = calloc(1, sizeof(*config));
    struct stat status;
    char *copy = config ? arena_strdup(&config->arena, path) : NULL;
    if (!copy || !(config->path = arena_strdup(&config->arena, path)))
        return error_set(&loader->error, "out of memory");
    char *directory = stat(path, &status) == 0 ? realpath(dirname(copy), NULL) : NULL;
    if (!directory)
        return error_set(&loader->error, "%s: %s", path, strerror(errno));
    config->modified = (int64_t)status.st_mtime * 1000;
    loader->directory = arena_strdup(&config->arena, directory);
    free(directory);
    return loader->directory ? config_parse(&config->arena, config->path, loader->directory,
                                            &loader->top, &loader->error)
                             : error_set(&loader->error, "out of memory");
}

static struct config *load(const char *path, const struct config *running, struct buf *ignored,
                           struct buf *faults)
{
    struct loader loader = {.faults = faults};
    if (!parse(&loader, path) || !read_all(&loader, running, ignored))
        note_fault(&loader);
    if (faults->len == 0 && !faults->failed)
        return loader.config;
    config_free(loader.config);
    return NULL;
}

static struct config *load_or_name_first(const char *path, const struct config *running,
                                         struct buf *ignored, struct error *error)
{
    struct buf faults = {0};
    struct config *config = load(path, running, ignored, &faults);
    const char *text = faults.failed ? "out of memory" : buf_str(&faults).data;
    if (!config)
        error_set(error, "%.*s", (int)strcspn(text, "\n"), text);
    buf_free(&faults);
    return config;
}

struct config *config_load(const char *path, struct error *error)
{
    return load_or_name_first(path, NULL, NULL, error);
}

struct config *config_check(const char *path, struct buf *faults)
{
    return load(path, NULL, NULL, faults);
}

struct config *config_reload(const struct config *running, struct buf *ignored, struct error *error)
{
    return load_or_name_first(running->path, running, ignored, error);
}

struct config *config_load_data_dir(const char *path)
{
    static const struct config_option option = {"data-dir", &config_path};
    struct loader loader = {0};
    (void)parse(&loader, path);
    const struct config_entry *entry = config_find_key(&loader.top, option.name);
    if (entry && entry->value_count > 0 &&
        read_value(&loader, &option, entry->values, &loader.config->data_dir))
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
            return config_blame_line(config->places[i].line, config->places[i].key, error);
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
