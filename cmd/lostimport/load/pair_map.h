/* A map from pairs of strings to pointers. */
#ifndef LOSTIMPORT_LOAD_PAIR_MAP_H
#define LOSTIMPORT_LOAD_PAIR_MAP_H

#include <lostd/base.h>

/* Zero-initialise it. The strings are borrowed. */
struct names {
    void *root;
    struct arena arena;
};

void *names_get(const struct names *names, const char *first, const char *second);
/* Keeps any value that is there. False when memory has run out. */
bool names_put(struct names *names, const char *first, const char *second, void *value);
void names_free(struct names *names);

#endif
