/* For the targets whose parser reads a file by its name. */
#ifndef LOSTD_TESTS_FUZZ_FILE_H
#define LOSTD_TESTS_FUZZ_FILE_H

#include "fuzz.h"

#include <fcntl.h>
#include <unistd.h>

/* A directory in memory that the target has to itself. */
static inline const char *fuzz_scratch(void)
{
    const char *directory = getenv("LOSTD_FUZZ_SCRATCH");
    require(directory, "tests/fuzz/run has set LOSTD_FUZZ_SCRATCH", NULL);
    return directory;
}

/* Writes a file in that directory, and returns its path. */
static inline const char *fuzz_file(struct arena *arena, const char *name, struct str bytes)
{
    const char *path = arena_printf(arena, "%s/%s", fuzz_scratch(), name);
    int fd = open(path, O_WRONLY | O_CREAT | O_CLOEXEC, 0600);
    require(fd >= 0 && write(fd, bytes.data, bytes.len) == (ssize_t)bytes.len &&
                ftruncate(fd, (off_t)bytes.len) == 0 && close(fd) == 0,
            "a file can be written", path);
    return path;
}

#endif
