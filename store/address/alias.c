/* Keeping an alias as a record of the address table, as entry.h describes, and reading it back. */
#include "generation.h"

/* The street if the alias has one, or else its finest element; CIVIC_COUNTRY if it has none. */
static enum civic_element renamed_element(const struct address_alias *alias)
{
    enum civic_element finest = CIVIC_COUNTRY;
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++) {
        if (alias->values[i] && (CIVIC_BIT(i) & CIVIC_STREET_ELEMENTS))
            return CIVIC_RD;
        finest = alias->values[i] ? i : finest;
    }
    return finest;
}

bool address_alias_check(const struct address_alias *alias, struct error *error)
{
    if (alias->road)
        return true;
    for (enum civic_element i = 0; i < CIVIC_KNOWN; i++)
        if (alias->values[i] &&
            !(CIVIC_BIT(i) & (PLACE_ELEMENTS | CIVIC_STREET_ELEMENTS | POSTAL_ELEMENTS)))
            return error_set(error, "an alias is for a place or a street, so %s must be empty",
                             civic_element_name(i));
    enum civic_element element = renamed_element(alias);
    return (element != CIVIC_COUNTRY && alias->values[element]) ||
           error_set(error, "the alias \"%s\" is for no place or street: fill A3, RD or another",
                     alias->alias);
}

bool address_batch_add_alias(struct address_batch *batch, const struct address_alias *alias,
                             struct error *error)
{
    struct address address = {ADDRESS_ALIAS,
                              alias->road ? alias->road : alias->alias,
                              .effective = alias->effective,
                              .expires = alias->expires,
                              .points = &(struct geo_point){0},
                              .point_count = 1,
                              .from = alias->road ? CIVIC_KNOWN : renamed_element(alias)};
    if (alias->road)
        address.values[CIVIC_RD] = alias->alias;
    else
        memcpy((void *)address.values, (const void *)alias->values, sizeof(address.values));
    return address_alias_check(alias, error) && address_batch_add(batch, &address, error);
}

static struct address_alias alias_of(const struct address *address)
{
    struct address_alias alias = {address->id, .effective = address->effective,
                                  .expires = address->expires};
    if (address->from < CIVIC_KNOWN) {
        memcpy((void *)alias.values, (const void *)address->values, sizeof(alias.values));
    } else {
        alias.alias = address->values[CIVIC_RD];
        alias.road = address->id;
    }
    return alias;
}

bool address_each_alias(struct store_reader *reader, const char *dataset,
                        address_alias_visitor *visit, void *context, struct error *error)
{
    struct db_txn *txn = store_reader_txn(reader);
    struct generation generation;
    if (address_generation_find(txn, dataset, &generation)) {
        struct walk walk;
        struct entry entry;
        address_walk_begin(&walk, txn, generation.number, &(uint8_t){TIER_ALIAS}, 1);
        while (address_walk_next(&walk) &&
               (address_entry_unpack(walk.cursor.value, &entry) || db_check(txn, MDB_CORRUPTED))) {
            struct address_alias alias = alias_of(&entry.address);
            if (!address_is_whole(&entry.address))
                visit(context, &alias);
        }
        db_cursor_close(&walk.cursor);
    }
    return db_ok(txn, error);
}
