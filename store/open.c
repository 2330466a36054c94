/* Opening and closing the store. */
#include "memo.h"
#include "private.h"
#include "upgrade.h"

#include <fcntl.h>
#include <lostd/file.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

static bool open_files(struct store *store, const char *data_dir, bool to_read, struct error *error)
{
    if (mkdir(data_dir, 0750) != 0 && errno != EEXIST)
        return error_set(error, "%s: cannot create the directory: %s", data_dir, strerror(errno));
    store->directory = open(data_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (store->directory < 0 || flock(store->directory, LOCK_SH) != 0)
        return error_set(error, "%s: %s", data_dir, strerror(errno));

    struct buf path = {0};
    buf_printf(&path, "%s/" STORE_FILE, data_dir);
    struct db_config config = store_db_config;
    config.leaves_older = to_read;
    store->db = path.failed ? NULL : db_new(path.data, &config);
    buf_free(&path);
    return store->db && store->name && store->memo ? db_open(store->db, error)
                                                   : error_set(error, "out of memory");
}

static struct store *open_as_it_is(const char *data_dir, const char *name, bool to_read,
                                   struct error *error)
{
    struct store *store = malloc(sizeof(*store));
    if (!store) {
        error_set(error, "out of memory");
        return NULL;
    }
    *store = (struct store){.name = strdup(name ? name : ""), .directory = -1, .memo = memo_new()};
    if (open_files(store, data_dir, to_read, error))
        return store;
    store_close(store);
    return NULL;
}

struct store *store_open(const char *data_dir, const char *name, struct error *error)
{
    struct store *store = open_as_it_is(data_dir, name, false, error);
    if (!store || upgrade_store(store, data_dir, error))
        return store;
    store_close(store);
    return NULL;
}

struct store *store_open_to_read(const char *data_dir, const char *name, struct error *error)
{
    struct buf path = {0};
    buf_printf(&path, "%s/" STORE_FILE, data_dir);
    bool exists = access(buf_str(&path).data, F_OK) == 0 ||
                  error_set_code(error, errno, "%s: %s", buf_str(&path).data, strerror(errno));
    buf_free(&path);
    return exists ? open_as_it_is(data_dir, name, true, error) : NULL;
}

/* The files stay open, and so nothing is left behind whatever happens. */
static struct store *open_nameless(const char *directory, const char *name, struct store *model,
                                   struct error *error)
{
    struct file_path path = file_path("%s/scratch-XXXXXX", directory);
    if (!mkdtemp(path.text)) {
        file_fail(error, directory);
        return NULL;
    }
    struct file_path file = file_path("%s/" STORE_FILE, path.text);
    struct store *store =
        !model || store_backup(model, file.text, error) ? store_open(path.text, name, error) : NULL;
    (void)unlink(file.text);
    (void)unlink(file_path("%s-lock", file.text).text);
    (void)rmdir(path.text);
    if (store)
        store->is_nameless = true;
    return store;
}

struct store *store_open_scratch(const char *directory, const char *name, struct error *error)
{
    return open_nameless(directory, name, NULL, error);
}

struct store *store_open_unchanged(const char *data_dir, const char *directory, const char *name,
                                   struct error *error)
{
    struct store *store = store_open_to_read(data_dir, name, error);
    if (!store || !upgrade_is_needed(store))
        return store;
    struct store *copy = open_nameless(directory, name, store, error);
    store_close(store);
    return copy;
}

void store_close(struct store *store)
{
    if (!store)
        return;
    db_free(store->db);
    if (store->directory >= 0)
        close(store->directory);
    free(store->memo);
    free(store->name);
    free(store);
}
