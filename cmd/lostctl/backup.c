/* Backing up and restoring the store and the cache, which needs no daemon. */
#include "command.h"

#include <endian.h>
#include <errno.h>
#include <fcntl.h>
#include <lostd/cache.h>
#include <lostd/file.h>
#include <lostd/report.h>
#include <stdio.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

static enum control_status conclude(struct command *command, const char *key, bool ok)
{
    struct report report = report_begin(&command->out, command->json);
    report_text(&report, key, command->arguments[0]);
    report_end(&report);
    return ok ? CONTROL_OK : CONTROL_FAILED;
}

/* A backup is the store, the cache, and this. LMDB reads nothing after the store's last page. */
#define MARK "lostd cache at"
struct trailer {
    char mark[16];
    uint64_t offset; /* big-endian */
};

static bool append_cache(const char *data_dir, const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_APPEND | O_CLOEXEC);
    off_t offset = fd < 0 ? -1 : lseek(fd, 0, SEEK_END);
    const struct trailer trailer = {MARK, htobe64((uint64_t)offset)};
    bool ok = (offset >= 0 || file_fail(error, path)) && cache_backup(data_dir, fd, error) &&
              ((write(fd, &trailer, sizeof(trailer)) == sizeof(trailer) && fsync(fd) == 0) ||
               file_fail(error, path));
    /* The store is what cannot be had again, so its backup stands without the cache. */
    if (!ok && offset >= 0 && ftruncate(fd, offset) == 0) {
        (void)fprintf(stderr, "lostctl: the backup has no cache: %s\n", error->message);
        ok = true;
    }
    if (fd >= 0)
        close(fd);
    return ok;
}

/* Where the store ends and the cache begins, and where that ends. Both are 0 if there is no cache.
 */
static void find_cache(int fd, off_t *start, off_t *end)
{
    struct trailer trailer;
    off_t size = lseek(fd, 0, SEEK_END) - (off_t)sizeof(trailer);
    bool found = size > 0 && pread(fd, &trailer, sizeof(trailer), size) == sizeof(trailer) &&
                 memcmp(trailer.mark, MARK, sizeof(MARK)) == 0 &&
                 be64toh(trailer.offset) <= (uint64_t)size;
    *start = found ? (off_t)be64toh(trailer.offset) : 0;
    *end = found ? size : 0;
}

static bool restore_cache(const char *data_dir, int in, off_t start, off_t end, struct error *error)
{
    struct file_path path = file_path("%s/" CACHE_FILE, data_dir),
                     fresh = file_path("%s.new", path.text);
    struct stat owner;
    (void)unlink(fresh.text);
    int out = open(fresh.text, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0660);
    bool ok = out >= 0 && stat(data_dir, &owner) == 0 &&
              (geteuid() != 0 || fchown(out, owner.st_uid, owner.st_gid) == 0);
    while (ok && start < end)
        ok = sendfile(out, in, &start, (size_t)(end - start)) > 0;
    ok = (ok && fsync(out) == 0 && rename(fresh.text, path.text) == 0) ||
         file_fail(error, fresh.text);
    if (out >= 0)
        close(out);
    (void)unlink(ok ? file_path("%s-lock", path.text).text : fresh.text);
    return ok;
}

enum control_status backup_make(struct command *command)
{
    const struct config *config = command->config;
    /* Creating the store would give an empty one, whose backup would pass for a good one. */
    struct store *store = store_open_to_read(config->data_dir, config->name, &command->error);
    bool ok = store && store_backup(store, command->arguments[0], &command->error) &&
              append_cache(config->data_dir, command->arguments[0], &command->error);
    if (store)
        store_close(store);
    return conclude(command, "backup", ok);
}

enum control_status backup_restore(struct command *command)
{
    const char *data_dir = command->config->data_dir, *path = command->arguments[0];
    struct error *error = &command->error;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    off_t start = 0, end = 0;
    if (fd >= 0)
        find_cache(fd, &start, &end);
    bool ok = (fd >= 0 || file_fail(error, path)) && config_make_data_dir(command->config, error) &&
              store_restore(data_dir, path, (uint64_t)start, error) &&
              (start == end || restore_cache(data_dir, fd, start, end, error));
    if (fd >= 0)
        close(fd);
    return conclude(command, "restored", ok);
}
