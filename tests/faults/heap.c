/*
 * Preloaded into a daemon under test, to tell a leak from memory that malloc merely keeps. It
 * writes a report, again and again, to the file that LOSTD_HEAP names; see tests/e2e/test_soak.py.
 */
#include <dlfcn.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

/*
 * A database reader takes one table of this size once it has been busy (db/db_recall.c), which for
 * a rarely used one is after hours. So the tables are counted apart from the rest.
 */
enum { TABLE_SIZE = 1 << 20, MOST_TABLES = 256 };

struct report {
    _Atomic uint64_t other_bytes, tables;
};

static void *_Atomic tables[MOST_TABLES];
static _Atomic uint64_t table_count;

static bool replace_table(void *old, void *new)
{
    for (size_t i = 0; i < MOST_TABLES; i++) {
        void *expected = old;
        if (atomic_compare_exchange_strong(&tables[i], &expected, new))
            return true;
    }
    return false;
}

void *aligned_alloc(size_t alignment, size_t size)
{
    void *block = memalign(alignment, size);
    if (block && size == TABLE_SIZE && replace_table(NULL, block))
        table_count++;
    return block;
}

void free(void *block)
{
    static void (*_Atomic next)(void *);
    if (!block)
        return;
    if (!next)
        next = (void (*)(void *))dlsym(RTLD_NEXT, "free");
    if (malloc_usable_size(block) >= TABLE_SIZE && replace_table(block, NULL))
        table_count--;
    next(block);
}

static void *report(void *map)
{
    struct report *shared = map;
    for (;;) {
        struct mallinfo2 heap = mallinfo2();
        shared->tables = table_count;
        shared->other_bytes = heap.uordblks + heap.hblkhd - shared->tables * TABLE_SIZE;
        nanosleep(&(struct timespec){.tv_nsec = 100000000}, NULL);
    }
    return NULL;
}

__attribute__((constructor)) static void start_reporting(void)
{
    const char *path = getenv("LOSTD_HEAP");
    int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0)
        return;
    void *map = mmap(NULL, sizeof(struct report), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    /* The daemon's signals must not come to this thread. */
    sigset_t all, before;
    pthread_t thread;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &before);
    if (map == MAP_FAILED || pthread_create(&thread, NULL, report, map) != 0)
        abort();
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}
