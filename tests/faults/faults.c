/*
 * Preloaded into a daemon under test, to make allocations fail and the wall clock jump. The test
 * steers it through the file that LOSTD_FAULTS names; see tests/e2e/support/strain.py.
 * A program also dies once it has committed to the file that LOSTD_KILL_AT_COMMIT names.
 */
#undef _FILE_OFFSET_BITS /* which would rename pwrite */

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

struct controls {
    _Atomic int64_t fail_one_in;  /* 0: never */
    _Atomic int64_t clock_offset; /* seconds */
    _Atomic int64_t failures;
};

static struct controls unset;
static struct controls *controls = &unset;

/* Declares `next`: the function that this one stands in front of. */
#define FIND_NEXT(name)                                                                            \
    static __typeof__(name) *_Atomic next;                                                         \
    if (!next)                                                                                     \
    next = (__typeof__(name) *)dlsym(RTLD_NEXT, #name)

__attribute__((constructor)) static void map_controls(void)
{
    const char *path = getenv("LOSTD_FAULTS");
    int fd = path ? open(path, O_RDWR | O_CLOEXEC) : -1;
    if (fd < 0)
        return;
    void *map = mmap(NULL, sizeof(*controls), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (map != MAP_FAILED)
        controls = map;
    close(fd);
}

static bool fails(void)
{
    static _Atomic uint64_t count;
    int64_t one_in = controls->fail_one_in;
    if (one_in == 0)
        return false;
    uint64_t x = ++count * 0x9e3779b97f4a7c15;
    x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9;
    if ((x >> 32) % (uint64_t)one_in != 0)
        return false;
    controls->failures++;
    errno = ENOMEM;
    return true;
}

void *malloc(size_t size)
{
    FIND_NEXT(malloc);
    return fails() ? NULL : next(size);
}

void *calloc(size_t count, size_t size)
{
    FIND_NEXT(calloc);
    return fails() ? NULL : next(count, size);
}

void *realloc(void *block, size_t size)
{
    FIND_NEXT(realloc);
    return fails() ? NULL : next(block, size);
}

int clock_gettime(clockid_t clock, struct timespec *now)
{
    FIND_NEXT(clock_gettime);
    int result = next(clock, now);
    if (result == 0 && (clock == CLOCK_REALTIME || clock == CLOCK_REALTIME_COARSE))
        now->tv_sec += controls->clock_offset;
    return result;
}

time_t time(time_t *result)
{
    struct timespec now = {0};
    clock_gettime(CLOCK_REALTIME, &now);
    if (result)
        *result = now.tv_sec;
    return now.tv_sec;
}

/* LMDB ends a commit with one small write through a synchronous descriptor. */
ssize_t pwrite(int fd, const void *bytes, size_t count, off_t offset)
{
    FIND_NEXT(pwrite);
    ssize_t written = next(fd, bytes, count, offset);
    const char *path = getenv("LOSTD_KILL_AT_COMMIT");
    struct stat named, own;
    if (path && stat(path, &named) == 0 && fstat(fd, &own) == 0 && named.st_dev == own.st_dev &&
        named.st_ino == own.st_ino && (fcntl(fd, F_GETFL) & O_DSYNC))
        (void)raise(SIGKILL);
    return written;
}
