/* The per-client rate limit: the generic cell rate algorithm over a fixed, lossy table. */
#include <lostd/net/address.h>

#include <stdatomic.h>
#include <stdlib.h>
#include <sys/random.h>

enum { BUCKETS = 16384, WAYS = 4 };

struct slot {
    _Atomic uint64_t client;
    _Atomic int64_t paid_until; /* nanoseconds */
};

struct net_limiter {
    uint64_t seed; /* so that nobody can choose whom to share a bucket with */
    struct slot buckets[BUCKETS][WAYS];
};

struct net_limiter *net_limiter_new(void)
{
    struct net_limiter *limiter = calloc(1, sizeof(*limiter));
    if (limiter && getrandom(&limiter->seed, sizeof(limiter->seed), GRND_NONBLOCK) < 0)
        limiter->seed = (uintptr_t)limiter ^ (uint64_t)clock_wall();
    return limiter;
}

/* SplitMix64's finaliser, which is one to one. */
static uint64_t mix(uint64_t x)
{
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    x = (x ^ x >> 27) * 0x94d049bb133111eb;
    return x ^ x >> 31;
}

/* A new client displaces the one that owes least. A race costs a request or two of accuracy. */
static struct slot *find(struct net_limiter *limiter, const struct net_address *address)
{
    uint64_t client;
    memcpy(&client, address->ip + (net_address_is_ipv4(address) ? 8 : 0), sizeof(client));
    client = mix(client ^ limiter->seed);
    struct slot *bucket = limiter->buckets[client % BUCKETS];
    struct slot *least = bucket;
    for (struct slot *slot = bucket; slot < bucket + WAYS; slot++) {
        if (slot->client == client)
            return slot;
        if (slot->paid_until < least->paid_until)
            least = slot;
    }
    least->paid_until = 0;
    least->client = client;
    return least;
}

bool net_limiter_admit(struct net_limiter *limiter, const struct net_address *client, unsigned rate,
                       unsigned burst, int64_t now_ms)
{
    if (rate == 0)
        return true;
    int64_t now = now_ms * 1000000;
    int64_t price = 1000000000 / rate;
    int64_t credit = price * (burst ? burst : rate);
    struct slot *slot = find(limiter, client);
    int64_t paid = slot->paid_until;
    int64_t next;
    do {
        /* A debt beyond all credit was run up under stricter settings. */
        bool forgiven = paid < now || paid - now > credit + 1000000000;
        next = (forgiven ? now : paid) + price;
        if (next - now > credit)
            return false;
    } while (!atomic_compare_exchange_weak(&slot->paid_until, &paid, next));
    return true;
}

void net_limiter_free(struct net_limiter *limiter)
{
    free(limiter);
}
