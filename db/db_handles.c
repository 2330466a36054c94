/* What must be done to LMDB's descriptors and map behind its back, for a disposable file. */
#include "db_file.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

/* Puts `replacement` in place of each other descriptor of this file, or closes it if that is -1. */
static void replace_descriptors(const struct stat *file, int replacement)
{
    DIR *list = opendir("/proc/self/fd");
    for (const struct dirent *entry; list && (entry = readdir(list));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        struct stat other;
        /* By its name, so as not to use a descriptor that another thread may be closing. */
        if (entry->d_name[0] == '.' || fd == replacement ||
            fstatat(dirfd(list), entry->d_name, &other, 0) != 0 || other.st_dev != file->st_dev ||
            other.st_ino != file->st_ino)
            continue;
        if (replacement < 0)
            close(fd);
        else
            dup3(replacement, fd, O_CLOEXEC);
    }
    if (list)
        closedir(list);
}

void db_prepare_lease(struct db *db, int fd)
{
    /*
     * The kernel grants a lease only to a file's sole opener. LMDB has opened it a second time, for
     * synchronous writes, which a disposable file does not use.
     */
    struct stat file;
    if (fstat(fd, &file) == 0)
        replace_descriptors(&file, fd);
    db->fd = fd;
}

int db_lease(struct db *db)
{
    /* Whoever waits for the lease causes a signal. SIGIO would end us; SIGURG is ignored. */
    return fcntl(db->fd, F_SETSIG, SIGURG) == 0 && fcntl(db->fd, F_SETLEASE, F_WRLCK) == 0 ? 0
                                                                                           : errno;
}

void db_end_lease(struct db *db)
{
    if (db->env)
        (void)fcntl(db->fd, F_SETLEASE, F_UNLCK);
}

/* Each line reads "START-END PERMISSIONS OFFSET DEVICE INODE PATH". */
static void unmap(const struct stat *file, const char *name)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    char *line = NULL;
    size_t size = 0;
    while (maps && getline(&line, &size, maps) > 0) {
        char *rest;
        uintptr_t start = (uintptr_t)strtoumax(line, &rest, 16);
        uintptr_t end = (uintptr_t)strtoumax(rest + 1, &rest, 16);
        bool fits = strncmp(rest, " r--s ", 6) == 0;
        for (int field = 0; rest && field < 3; field++)
            rest = strchr(rest + 1, ' ');
        if (fits && rest && strtoumax(rest, NULL, 10) == file->st_ino &&
            strstr(rest, name)) /* NOLINTNEXTLINE(performance-no-int-to-ptr) */
            munmap((void *)start, end - start);
    }
    free(line);
    if (maps)
        (void)fclose(maps);
}

/*
 * The lock file stays mapped: this thread may hold its robust mutex, and the C library keeps a list
 * that runs through all of those.
 */
void db_release_handles(const struct db *db)
{
    struct stat file;
    if (db->fd >= 0 ? fstat(db->fd, &file) == 0 : stat(db->path, &file) == 0) {
        unmap(&file, basename(db->path));
        replace_descriptors(&file, -1);
    }
    replace_descriptors(&db->lock_file, -1);
}
