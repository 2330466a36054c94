/* lostd --check: what a configuration that has loaded would do to the store. */
#include "check.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>

void check_store(const struct settings *settings)
{
    const struct config *config = settings->config;
    struct sync_judgement judgement;
    struct error error = {0};
    struct store *store = store_open_to_read(config->data_dir, config->name, &error);
    bool ok = store && sync_preview(store, settings->policy, &judgement, &error);
    if (ok && judgement.was_needed)
        printf("%s: its signers suspend %" PRIu64 " synced record%s, clip %" PRIu64
               " and restore %" PRIu64 "\n",
               config->path, judgement.suspended, judgement.suspended == 1 ? "" : "s",
               judgement.clipped, judgement.restored);
    /* The file may be sound although whoever checks it cannot read the store. */
    if (!ok && error.code != ENOENT && config->sync.peer_count + config->sync.signer_count > 0)
        (void)fprintf(stderr, "%s: cannot tell how many records its signers suspend: %s\n",
                      config->path, error.message);
    store_close(store);
}
