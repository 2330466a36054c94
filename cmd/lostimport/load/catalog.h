/* The store as lostimport sees it: opening it, and the list of datasets. */
#ifndef LOSTIMPORT_LOAD_CATALOG_H
#define LOSTIMPORT_LOAD_CATALOG_H

#include "cmd/lostimport/load/dataset.h"

/* Zero-initialise it. Where there is no store yet, `reader` stays NULL. */
struct catalog {
    struct store *store;
    struct store_reader *reader;
    bool reading;
};

/* These report their failures. Opening takes a snapshot, and creates nothing. */
bool catalog_open(struct catalog *catalog, struct job *job);
bool catalog_end_read(struct catalog *catalog, struct job *job);
void catalog_close(struct catalog *catalog);

struct catalog_entry {
    const char *name, *path;
    int64_t changed;
};

/* Sorted by name. */
size_t catalog_entries(const struct catalog *catalog, struct arena *arena,
                       struct catalog_entry **entries);
bool catalog_has(const struct catalog *catalog, const char *name);
/* The file that the dataset was last changed from, or NULL. */
const char *catalog_path(const struct catalog *catalog, struct arena *arena, const char *name);
/* As catalog_has, but reports a name that is unknown. */
bool catalog_require(const struct catalog *catalog, struct job *job, const char *name);
/* A dataset without a path is taken off the list. */
bool catalog_note(struct store_writer *writer, const struct dataset *dataset, int64_t now,
                  struct error *error);

/* --list */
void catalog_list(struct job *job);

#endif
