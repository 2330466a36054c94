/*
 * The latest named boundaries that are finer than a town. They stay in memory only, for as long as
 * a walk needs to read them, and a client to follow its reference.
 */
#include "answers.h"

#include <stdlib.h>

enum { SLOTS = 2048, BYTES_MAX = 32 << 20 };

struct kept {
    struct cache_name name;
    uint8_t key[LOST_KEY_SIZE];
    int64_t until;
    bool cut;
    struct buf bytes; /* the text, and then the packed addresses */
    size_t text_len;
};

struct hidden_names {
    pthread_mutex_t lock;
    struct kept ring[SLOTS];
    size_t first, end, bytes;
};

struct hidden_names *hidden_names_new(void)
{
    struct hidden_names *names = calloc(1, sizeof(*names));
    if (names)
        pthread_mutex_init(&names->lock, NULL);
    return names;
}

static void drop_oldest(struct hidden_names *names)
{
    struct kept *kept = &names->ring[names->first++ % SLOTS];
    names->bytes -= kept->bytes.len;
    buf_free(&kept->bytes);
}

void hidden_names_clear(struct hidden_names *names)
{
    pthread_mutex_lock(&names->lock);
    while (names->first < names->end)
        drop_oldest(names);
    pthread_mutex_unlock(&names->lock);
}

void hidden_names_free(struct hidden_names *names)
{
    if (names)
        hidden_names_clear(names);
    free(names);
}

void hidden_names_add(struct hidden_names *names, const struct cache_named *named)
{
    struct kept kept = {named->name, .until = named->until, .cut = named->cut,
                        .text_len = named->text.len};
    memcpy(kept.key, named->key, sizeof(kept.key));
    buf_add_str(&kept.bytes, named->text);
    for (size_t i = 0; i < named->boundary.civic_count; i++)
        civic_pack(&kept.bytes, &named->boundary.civics[i]);
    if (kept.bytes.failed) {
        buf_free(&kept.bytes);
        return;
    }
    pthread_mutex_lock(&names->lock);
    while (names->end - names->first == SLOTS || names->bytes > BYTES_MAX)
        drop_oldest(names);
    names->ring[names->end++ % SLOTS] = kept;
    names->bytes += kept.bytes.len;
    pthread_mutex_unlock(&names->lock);
}

static void copy_out(const struct kept *kept, struct arena *arena, struct cache_named *named)
{
    *named = (struct cache_named){kept->name,
                                  (const uint8_t *)arena_copy(arena, kept->key, sizeof(kept->key)),
                                  arena_str(arena, (struct str){kept->bytes.data, kept->text_len}),
                                  .until = kept->until, .cut = kept->cut};
    struct str packed = arena_str(
        arena, (struct str){kept->bytes.data + kept->text_len, kept->bytes.len - kept->text_len});
    while (packed.len > 0) {
        struct civic_address *civic =
            ARENA_PUSH(arena, named->boundary.civics, named->boundary.civic_count);
        if (!civic || !civic_unpack(arena, &packed, civic))
            return;
    }
}

bool hidden_names_find(struct hidden_names *names, struct arena *arena, struct cache_named *named)
{
    bool found = false;
    pthread_mutex_lock(&names->lock);
    for (size_t i = names->end; !found && i-- > names->first;) {
        const struct kept *kept = &names->ring[i % SLOTS];
        found = memcmp(&kept->name, &named->name, sizeof(named->name)) == 0;
        if (found)
            copy_out(kept, arena, named);
    }
    pthread_mutex_unlock(&names->lock);
    return found && !arena->failed;
}
