/*
 * Preloaded into a daemon under test, to tell a leak from memory that malloc merely keeps. It
 * writes the bytes in use, again and again, to the file that LOSTD_HEAP names; see
 * tests/e2e/test_soak.py.
 */
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

static void *report(void *map)
{
    _Atomic uint64_t *in_use = map;
    for (;;) {
        struct mallinfo2 heap = mallinfo2();
        *in_use = heap.uordblks + heap.hblkhd;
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
    void *map = mmap(NULL, sizeof(uint64_t), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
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
