/* Going through the addresses of every dataset. */
#include "generation.h"

#include <lostd/address_datasets.h>

bool address_each_of_all(struct store_reader *reader, address_visitor *visit, void *context,
                         struct error *error)
{
    struct generation generation;
    const char *dataset;
    for (struct str list = address_generation_list(store_reader_txn(reader));
         address_generation_next(&list, &generation, &dataset);) {
        if (!address_each(reader, dataset, visit, context, error))
            return false;
    }
    return true;
}
