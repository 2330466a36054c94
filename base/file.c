/* The small files that are kept beside the store. */
#include <lostd/file.h>

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

struct file_path file_path(const char *format, ...)
{
    struct file_path path;
    va_list arguments;
    va_start(arguments, format);
    int len = vsnprintf(path.text, sizeof(path.text), format, arguments);
    va_end(arguments);
    if (len < 0 || (size_t)len >= sizeof(path.text))
        path.text[0] = '\0';
    return path;
}

bool file_fail(struct error *error, const char *path)
{
    return error_set(error, "%s: %s", path, strerror(errno));
}

bool file_exists(const char *path)
{
    return access(path, F_OK) == 0 || errno != ENOENT;
}

bool file_make_directory(const char *path, struct error *error)
{
    return mkdir(path, 0700) == 0 || errno == EEXIST || file_fail(error, path);
}

bool file_write_at(int fd, struct str bytes, uint64_t offset)
{
    for (size_t done = 0; done < bytes.len;) {
        ssize_t written = pwrite(fd, bytes.data + done, bytes.len - done, (off_t)(offset + done));
        if (written < 0 && errno != EINTR)
            return false;
        done += written > 0 ? (size_t)written : 0;
    }
    return true;
}

static bool sync_directory_of(const char *path)
{
    struct file_path copy = file_path("%s", path);
    int fd = open(dirname(copy.text), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool ok = fd >= 0 && fsync(fd) == 0;
    if (fd >= 0)
        close(fd);
    return ok;
}

bool file_replace(const char *path, struct str bytes, struct error *error)
{
    struct file_path draft = file_path("%s.new", path);
    int fd = open(draft.text, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    bool ok = (fd >= 0 && file_write_at(fd, bytes, 0) && fsync(fd) == 0 &&
               rename(draft.text, path) == 0 && sync_directory_of(path)) ||
              file_fail(error, path);
    if (fd >= 0)
        close(fd);
    if (!ok)
        (void)unlink(draft.text);
    return ok;
}

bool file_list_numbers(struct arena *arena, const char *directory, const char *suffix,
                       uint64_t **numbers, size_t *count, struct error *error)
{
    *numbers = NULL;
    *count = 0;
    DIR *listing = opendir(directory);
    if (!listing)
        return errno == ENOENT || file_fail(error, directory);
    for (const struct dirent *entry; (entry = readdir(listing));) {
        char *end;
        uint64_t number = strtoull(entry->d_name, &end, 10);
        uint64_t *slot = end != entry->d_name && strcmp(end, suffix) == 0
                             ? ARENA_PUSH(arena, *numbers, *count)
                             : NULL;
        if (slot)
            *slot = number;
    }
    closedir(listing);
    if (*count > 1)
        qsort(*numbers, *count, sizeof(**numbers), compare_uint64);
    return !arena->failed || error_set(error, "out of memory");
}
