/* A file for each dataset, named by a hash. It holds the time, the two flags and the name. */
#include <lostd/store_checks.h>

#include <lostd/file.h>

#include <fcntl.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define FOLDER "%s/dataset-checks"
enum { FILE_MAX = 4096 };

static struct file_path path_of(const char *data_dir, uint64_t number)
{
    return file_path(FOLDER "/%" PRIu64 ".txt", data_dir, number);
}

static uint64_t number_of(const char *dataset)
{
    return XXH3_64bits(dataset, strlen(dataset)) >> 8;
}

static bool read_check(const char *path, struct arena *arena, struct dataset_check *check)
{
    struct buf text = {0};
    char *rest = NULL;
    int64_t time =
        buf_read_file(&text, path, FILE_MAX, NULL) ? strtoll(buf_str(&text).data, &rest, 10) : 0;
    bool ok = rest && strlen(rest) > strlen(" 00 ");
    if (ok)
        *check = (struct dataset_check){arena_strdup(arena, rest + strlen(" 00 ")), time,
                                        rest[1] == '1', rest[2] == '1'};
    buf_free(&text);
    return ok && check->dataset;
}

/* The daemon must be able to read what root, or another member of its group, has written. */
static bool share(const char *data_dir, const char *path, mode_t bits)
{
    struct stat status;
    return stat(data_dir, &status) == 0 &&
           fchmodat(AT_FDCWD, path, status.st_mode & bits, AT_SYMLINK_NOFOLLOW) == 0 &&
           lchown(path, geteuid() == 0 ? status.st_uid : (uid_t)-1, status.st_gid) == 0;
}

bool dataset_check_note(const char *data_dir, struct dataset_check check, struct error *error)
{
    struct file_path folder = file_path(FOLDER, data_dir),
                     path = path_of(data_dir, number_of(check.dataset));
    struct dataset_check old = {0};
    struct arena arena = {0};
    read_check(path.text, &arena, &old);
    check.is_feed |= old.is_feed;
    const char *text = arena_printf(&arena, "%" PRId64 " %d%d %s",
                                    check.has_failed ? old.succeeded : check.succeeded,
                                    check.has_failed, check.is_feed, check.dataset);
    bool ok =
        (check.has_failed && !check.is_feed) ||
        (file_make_directory(folder.text, error) && file_replace(path.text, str_from(text), error));
    (void)share(data_dir, folder.text, 0770);
    (void)share(data_dir, path.text, 0660);
    arena_free(&arena);
    return ok;
}

void dataset_check_forget(const char *data_dir, const char *dataset)
{
    (void)unlink(path_of(data_dir, number_of(dataset)).text);
}

size_t dataset_checks(const char *data_dir, struct arena *arena, struct dataset_check **checks)
{
    uint64_t *numbers = NULL;
    size_t total = 0, count = 0;
    file_list_numbers(arena, file_path(FOLDER, data_dir).text, ".txt", &numbers, &total, NULL);
    *checks = arena_array(arena, total + 1, sizeof(**checks));
    for (size_t i = 0; *checks && i < total; i++)
        count += read_check(path_of(data_dir, numbers[i]).text, arena, &(*checks)[count]);
    return count;
}
