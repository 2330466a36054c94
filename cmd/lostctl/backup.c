/* Backing up and restoring the store, which needs no daemon. */
#include "command.h"

#include <lostd/report.h>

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
    /* Creating the store would give an empty one, whose backup would pass for a good one. */
    struct store *store = store_open_to_read(config->data_dir, config->name, &command->error);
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
