/* A table of results that threads share without a lock. */
#include "memo.h"

#include "private.h"

#include <stdlib.h>
#include <xxhash.h>

enum { SLOTS = 1 << 18, WAYS = 2 };
enum word { WORD_VALUE, WORD_FROM, WORD_UNTIL, WORD_CHECK, WORDS };

/* The check is a hash of the key and the other words, so a slot that is half written is a miss. */
struct memo {
    _Atomic uint64_t slots[SLOTS][WORDS];
};

struct memo *memo_new(void)
{
    return calloc(1, sizeof(struct memo));
}

static uint64_t check_of(const uint64_t words[WORDS], XXH128_hash_t name)
{
    return XXH3_64bits_withSeed(words, WORD_CHECK * sizeof(*words), name.high64);
}

static bool recall(struct store_search *search, struct memo *memo, XXH128_hash_t name,
                   uint64_t *value)
{
    for (size_t way = 0; way < WAYS; way++) {
        uint64_t words[WORDS];
        for (size_t i = 0; i < WORDS; i++)
            words[i] = atomic_load_explicit(&memo->slots[(name.low64 ^ way) % SLOTS][i],
                                            memory_order_relaxed);
        if (words[WORD_CHECK] == check_of(words, name) &&
            (int64_t)words[WORD_FROM] <= search->now && search->now < (int64_t)words[WORD_UNTIL]) {
            search_until(search, (int64_t)words[WORD_UNTIL]);
            *value = words[WORD_VALUE];
            return true;
        }
    }
    return false;
}

static void remember(const struct store_search *search, struct memo *memo, XXH128_hash_t name,
                     uint64_t value)
{
    uint64_t words[WORDS] = {value, (uint64_t)search->now, (uint64_t)search->valid_until};
    words[WORD_CHECK] = check_of(words, name);
    /* The clock picks the way, so two results that share both slots soon settle in one each. */
    size_t slot = (name.low64 ^ (uint64_t)search->now % WAYS) % SLOTS;
    for (size_t i = 0; i < WORDS; i++)
        atomic_store_explicit(&memo->slots[slot][i], words[i], memory_order_relaxed);
}

uint64_t memo_get(struct store_search *search, struct str key, memo_worker *work,
                  const void *context, uint64_t fallback)
{
    struct store_reader *reader = search->reader;
    /* A writer sees changes that its generation does not count yet. */
    struct memo *memo = reader->txn->writing ? NULL : reader->store->memo;
    XXH128_hash_t name =
        XXH3_128bits_withSeed(key.data, key.len, store_generation(reader) ^ (uintptr_t)memo);
    uint64_t value;
    if (memo && recall(search, memo, name, &value))
        return value;

    int64_t until = search->valid_until;
    int64_t reserve = search->budget >= STORE_OVERLAY_COST ? search->budget / 2 : 0;
    search->budget -= reserve;
    search->valid_until = LOST_NO_EXPIRATION;
    value = work(search, context);
    if (search->budget < 0)
        value = fallback;
    search->budget += reserve;
    if (memo && search->budget >= 0 && !search->foresees && store_sound(reader, search->arena))
        remember(search, memo, name, value);
    search_until(search, until);
    return value;
}
