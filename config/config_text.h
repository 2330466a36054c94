/* What libconfuse needs done to a file first, and what it does not remember about it. */
#ifndef LOSTD_CONFIG_CONFIG_TEXT_H
#define LOSTD_CONFIG_CONFIG_TEXT_H

#include <lostd/base.h>

/* A key or a section, where it was written. */
struct config_mark {
    const char *name;
    unsigned line;
    size_t section; /* the number, from 1, of the section that it opens or is in; 0 for none */
    bool opens;
};

struct config_text {
    char *data; /* UTF-8 with plain line ends and no comments */
    struct config_mark *marks;
    size_t mark_count;
    size_t section_count;
};

/* The result lives in the arena. The error names file and line; `data` may then be set. */
bool config_text_read(struct arena *arena, const char *path, struct config_text *text,
                      struct error *error);

#endif
