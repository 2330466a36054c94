/* Backing up and restoring the store, which needs no daemon. */
#include "command.h"

#include <lostd/report.h>

#include <errno.h>
#include <unistd.h>

static enum control_status conclude(struct command *command, const char *key, bool ok)
{
    struct report report = report_begin(&command->out, command->json);
    report_text(&report, key, command->arguments[0]);
    report_end(&report);
    return ok ? CONTROL_OK : CONTROL_FAILED;
}

enum control_status backup_make(struct command *command)
{
    const struct config *config = command->config;
    struct buf path = {0};
    buf_printf(&path, "%s/store.mdb", config->data_dir);
    /* Opening would create an empty store, and its backup would pass for a good one. */
    bool exists = access(buf_str(&path).data, F_OK) == 0 ||
                  error_set(&command->error, "%s: %s", buf_str(&path).data, strerror(errno));
    buf_free(&path);
    struct store *store =
        exists ? store_open(config->data_dir, config->name, &command->error) : NULL;
    bool ok = store && store_backup(store, command->arguments[0], &command->error);
    if (store)
        store_close(store);
    return conclude(command, "backup", ok);
}

enum control_status backup_restore(struct command *command)
{
    return conclude(
        command, "restored",
        config_make_data_dir(command->config, &command->error) &&
            store_restore(command->config->data_dir, command->arguments[0], &command->error));
}
