/* Whole datasets of addresses: listing them, reading them in parts, and taking them out of use. */
#ifndef LOSTD_ADDRESS_DATASETS_H
#define LOSTD_ADDRESS_DATASETS_H

#include <lostd/address.h>

/* As address_each, for every dataset. */
bool address_each_of_all(struct store_reader *reader, address_visitor *visit, void *context,
                         struct error *error);

struct address_dataset {
    const char *name;
    uint8_t digest[ADDRESS_DIGEST_SIZE]; /* of its points, roads and aliases */
};

/* The datasets in use, copied to the arena. */
size_t address_datasets(struct store_reader *reader, struct arena *arena,
                        struct address_dataset **datasets);
/* False if no dataset of that name is in use. */
bool address_dataset_digest(struct store_reader *reader, const char *dataset,
                            uint8_t digest[ADDRESS_DIGEST_SIZE]);

/* Zero for the start. It holds for as long as the dataset keeps its digest. */
struct address_position {
    uint8_t key[32];
    bool at_end;
};

/*
 * Visits up to `limit` more points, roads and aliases, in an order that follows from their content.
 * Given to address_batch_add, they make the same dataset again.
 */
void address_dataset_read(struct store_reader *reader, const char *dataset,
                          struct address_position *position, size_t limit, address_visitor *visit,
                          void *context);
/* Whether a record that came from outside has a form that address_batch_add can take. */
bool address_is_sound(const struct address *address);
/*
 * The elements under which callers find the record: an alias's as renamed. False for the alias of
 * a road, which is found where that road is.
 */
bool address_as_called(const struct address *address, const char *values[CIVIC_KNOWN]);

/* Queries see it no more, and address_sweep frees its space. */
void address_dataset_withdraw(struct store_writer *writer, const char *dataset);

/* A batch that sorts in the store's directory; NULL when memory has run out. */
struct address_batch *address_batch_beside(struct store *store, struct arena *arena, int64_t now);
/* Keeps importers out until address_unlock. Returns -1 at once if one is at work. */
int address_lock(struct store *store, struct error *error);
void address_unlock(int lock); /* -1 is allowed */

#endif
