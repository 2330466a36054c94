/* The small files that are kept beside the store. They are for lostd's user alone. */
#ifndef LOSTD_FILE_H
#define LOSTD_FILE_H

#include <lostd/base.h>

#include <limits.h>

struct file_path {
    char text[PATH_MAX];
};

/* A path that is too long comes out empty, and so fails when it is used. */
struct file_path file_path(const char *format, ...) PRINTF_LIKE(1, 2);
/* Sets the error from errno, and returns false. */
bool file_fail(struct error *error, const char *path);

bool file_exists(const char *path);
bool file_make_directory(const char *path, struct error *error); /* unless it is there */
bool file_write_at(int fd, struct str bytes, uint64_t offset);   /* sets errno */
/* Returns once the file is on disk. After a crash it is the old one or the new one, whole. */
bool file_replace(const char *path, struct str bytes, struct error *error);
/* The numbers of the files that are named by a number and `suffix`, in order. */
bool file_list_numbers(struct arena *arena, const char *directory, const char *suffix,
                       uint64_t **numbers, size_t *count, struct error *error);

#endif
