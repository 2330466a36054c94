/* Diversions: URIs that stand in for others in our own mappings, whatever an import says. */
#include "journal/journal.h"
#include "private.h"

#define PREFIX "store/diversion/"

/* The value is the time at which it ends, and the URI that stands in. */
static bool read_value(struct str value, struct lost_diversion *diversion)
{
    if (value.len <= sizeof(diversion->until))
        return false;
    memcpy(&diversion->until, value.data, sizeof(diversion->until));
    diversion->to = value.data + sizeof(diversion->until);
    return true;
}

bool store_find_diversion(struct store_reader *reader, const char *from,
                          struct lost_diversion *diversion)
{
    struct buf key = {0};
    struct str value;
    buf_puts(&key, PREFIX);
    buf_puts(&key, from);
    diversion->from = from;
    bool found = db_check(reader->txn, key.failed ? ENOMEM : 0) &&
                 store_get_value(reader, key.data, &value) && read_value(value, diversion);
    buf_free(&key);
    return found;
}

bool store_put_diversion(struct store_writer *writer, const struct lost_diversion *diversion,
                         struct error *error)
{
    struct buf key = {0}, value = {0};
    buf_printf(&key, PREFIX "%s", diversion->from);
    struct str replaced = {0};
    if (!key.failed)
        store_get_value(&writer->reader, key.data, &replaced);
    buf_add(&value, diversion->from, strlen(diversion->from) + 1);
    buf_add_str(&value, replaced);
    buf_putc(&value, '\0');
    journal_note(writer, HISTORY_DIVERSION, buf_str(&value));
    key.failed |= value.failed;
    buf_clear(&value);
    buf_add(&value, &diversion->until, sizeof(diversion->until));
    buf_puts(&value, diversion->to);
    bool ok = key.failed || value.failed ? error_set(error, "out of memory")
              : diversion->to            ? store_put_value(writer, key.data, buf_str(&value), error)
                                         : store_delete_value(writer, key.data, error);
    buf_free(&key);
    buf_free(&value);
    return ok;
}

struct lost_diversion diversion_read_replaced(struct str row)
{
    struct lost_diversion diversion = {row.data};
    size_t skipped = strlen(row.data) + 1;
    read_value((struct str){row.data + skipped, row.len - skipped - 1}, &diversion);
    return diversion;
}

static bool add_to_digest(void *digest, const char *key, struct str value)
{
    *(uint64_t *)digest ^= index_hash(str_from(key)) * (index_hash(value) | 1);
    return true;
}

uint64_t diversions_digest(struct store_reader *reader)
{
    uint64_t digest = 0;
    store_each_value(reader, PREFIX, add_to_digest, &digest);
    return digest;
}

bool diversion_undo(struct arena *arena, struct lost_mapping *mapping)
{
    if (mapping->diversion_count == 0)
        return true;
    const char **uris = arena_array(arena, mapping->uri_count + 1, sizeof(*uris));
    if (!uris)
        return false;
    /* Diversions are listed in the order of their URIs. */
    size_t next = 0;
    for (size_t i = 0; i < mapping->uri_count; i++) {
        bool diverted = next < mapping->diversion_count &&
                        strcmp(mapping->uris[i], mapping->diversions[next].to) == 0;
        uris[i] = diverted ? mapping->diversions[next++].from : mapping->uris[i];
    }
    mapping->uris = uris;
    mapping->diversions = NULL;
    mapping->diversion_count = 0;
    return true;
}

bool diversion_apply(struct store_reader *reader, struct arena *arena, struct lost_mapping *mapping)
{
    const char **uris = arena_array(arena, mapping->uri_count + 1, sizeof(*uris));
    if (!uris || !diversion_undo(arena, mapping))
        return false;
    for (size_t i = 0; i < mapping->uri_count; i++) {
        struct lost_diversion first, next;
        uris[i] = mapping->uris[i];
        if (!store_find_diversion(reader, uris[i], &first))
            continue;
        /* The centre that stands in may have been evacuated too. */
        for (size_t hops = 1;
             hops < STORE_DIVERSION_HOPS && store_find_diversion(reader, first.to, &next); hops++)
            first.to = next.to;
        struct lost_diversion *slot =
            ARENA_PUSH(arena, mapping->diversions, mapping->diversion_count);
        if (!slot)
            return false;
        *slot = first;
        uris[i] = first.to;
    }
    mapping->uris = uris;
    return true;
}

void diversion_pack(struct buf *out, const struct lost_mapping *mapping)
{
    for (size_t i = 0; i < mapping->diversion_count; i++) {
        const struct lost_diversion *diversion = &mapping->diversions[i];
        buf_add(out, &diversion->until, sizeof(diversion->until));
        buf_add(out, diversion->to, strlen(diversion->to) + 1);
        buf_add(out, diversion->from, strlen(diversion->from) + 1);
    }
}

bool store_record_diversions(struct arena *arena, const struct store_record *record,
                             struct lost_diversion **diversions, size_t *count)
{
    struct str rest = row_field(record->row, RECORD_DIVERSIONS);
    const char *end = rest.data + rest.len;
    *diversions = NULL;
    *count = 0;
    for (struct lost_diversion read; read_value(rest, &read);) {
        struct lost_diversion *slot = ARENA_PUSH(arena, *diversions, *count);
        read.from = read.to + strlen(read.to) + 1;
        if (!slot || read.from >= end)
            return false;
        *slot = read;
        rest.data = read.from + strlen(read.from) + 1;
        rest.len = rest.data < end ? (size_t)(end - rest.data) : 0;
    }
    return true;
}

struct listing {
    struct arena *arena;
    struct store_diversion *items;
    size_t count;
};

static struct store_diversion *entry_for(struct listing *listing,
                                         const struct lost_diversion *diversion)
{
    for (size_t i = 0; i < listing->count; i++) {
        if (strcmp(listing->items[i].diversion.from, diversion->from) == 0)
            return &listing->items[i];
    }
    struct lost_diversion copy = {arena_strdup(listing->arena, diversion->from),
                                  arena_strdup(listing->arena, diversion->to), diversion->until};
    struct store_diversion *entry =
        copy.from && copy.to ? ARENA_PUSH(listing->arena, listing->items, listing->count) : NULL;
    if (entry)
        entry->diversion = copy;
    return entry;
}

static bool list_value(void *context, const char *key, struct str value)
{
    struct lost_diversion diversion = {.from = key + strlen(PREFIX)};
    return !read_value(value, &diversion) || entry_for(context, &diversion);
}

static bool list_record(void *context, const struct store_record *record)
{
    struct listing *listing = context;
    struct lost_diversion *diversions;
    size_t count;
    bool ok = store_record_diversions(listing->arena, record, &diversions, &count);
    const char *name = text_starts_with(record->source_id, STORE_AREAS_DATASET)
                           ? record->source_id + strlen(STORE_AREAS_DATASET)
                           : record->source_id;
    name = record->overrides ? arena_copy(listing->arena, name, strcspn(name, ":")) : NULL;
    struct store_diversion *area =
        name ? entry_for(listing, &(struct lost_diversion){name,
                                                           count > 0 ? diversions->from
                                                                     : record->fragments.uris.data,
                                                           record_end(record)})
             : NULL;
    if (area) {
        area->of_area = true;
        area->mappings++;
    }
    for (size_t i = 0; ok && i < count; i++) {
        struct store_diversion *entry = entry_for(listing, &diversions[i]);
        if (entry)
            entry->mappings++;
    }
    return ok;
}

bool store_diversions(struct store_reader *reader, struct arena *arena, bool in_use,
                      struct store_diversion **diversions, size_t *count)
{
    struct listing listing = {arena};
    store_each_value(reader, PREFIX, list_value, &listing);
    if (in_use)
        store_each_in_dataset(reader, DIVERTED_DATASET, list_record, &listing);
    *diversions = listing.items;
    *count = listing.count;
    return store_sound(reader, arena);
}
