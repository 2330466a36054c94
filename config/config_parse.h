/* The grammar of the configuration file, without the meaning of any key. */
#ifndef LOSTD_CONFIG_PARSE_H
#define LOSTD_CONFIG_PARSE_H

#include <lostd/base.h>

struct config_line {
    const char *file;
    unsigned number; /* 0: the file as a whole */
};

struct config_word {
    struct config_line line;
    const char *text;  /* with quotes, escapes and variables resolved */
    const char *unset; /* a variable in it that has no value, or NULL */
};

/* A key with its values, or a section with its title, if any, as its one value. */
struct config_entry {
    struct config_line line;
    const char *name;
    struct config_word *values;
    size_t value_count;
    bool is_section;
    struct config_entry *entries; /* of a section */
    size_t entry_count;
};

/*
 * Reads a file, and those that it includes from `directory`, as one section. The result lives in
 * the arena, and after a failure holds what could be read.
 */
bool config_parse(struct arena *arena, const char *path, const char *directory,
                  struct config_entry *top, struct error *error);

/* The first key of this name in the section, or NULL. */
struct config_entry *config_find_key(const struct config_entry *section, const char *name);

/* Puts "FILE:LINE: KEY: " before the message. `key` may be NULL. Returns false. */
bool config_blame_line(struct config_line line, const char *key, struct error *error);

#endif
