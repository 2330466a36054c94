/* Sorts more keys and values than fit in memory. */
#ifndef LOSTD_STORE_ADDRESS_SORTER_H
#define LOSTD_STORE_ADDRESS_SORTER_H

#include "entry.h"

/* Takes no memory and makes no file until it is used. NULL when memory has run out. */
struct sorter *sorter_new(const char *directory, size_t memory);
void sorter_free(struct sorter *sorter);
bool sorter_add(struct sorter *sorter, const uint8_t key[KEY_SIZE], struct str value,
                struct error *error);
/* After the last addition. Gives the memory back. */
bool sorter_finish(struct sorter *sorter, struct error *error);

/* Valid until the sorter is freed. */
struct sorted {
    const uint8_t *key;
    struct str value;
};

/* Comes before each pass. Equal keys come out in the order in which they went in. */
void sorter_rewind(struct sorter *sorter);
bool sorter_next(struct sorter *sorter, struct sorted *item);

#endif
