/* The metrics of LoST Sync. */
#include "daemon/sync/thread.h"
#include "metrics.h"
#include <glob.h>
#include <lostd/file.h>
#include <lostd/store_checks.h>

static void write_peer(const struct metrics *metrics, const struct sync_peer_status *peer,
                       size_t row, const char *label, const char *value)
{
    const double values[] = {
        peer->failures == 0,
        (double)peer->pending,
        (double)peer->refused,
        (double)peer->lag / 1000,
        (double)peer->last_push / 1000,
        (double)peer->last_pull / 1000,
        (double)peer->last_received / 1000,
        (double)peer->messages_sent,
        (double)peer->messages_received,
        (double)peer->records_accepted,
        (double)peer->records_refused,
        (double)peer->held,
        (double)peer->rejected,
        (double)peer->diverged,
    };
    metrics_part(metrics, "", LABELS("peer", peer->name, label, value), values[row]);
}

static void write_store(struct metrics *metrics)
{
    struct inspection *inspection = metrics->inspection;
    struct store_reader *reader = inspection->readers.store_reader;
    struct store_diversion *diversions;
    struct store_usage usage;
    size_t count;
    if (!store_read_begin(reader, NULL))
        return;
    store_usage(reader, &usage);
    usage.suspended += sync_suspended_addresses(reader, &inspection->settings->config->sync);
    (void)store_diversions(reader, &inspection->arena, true, &diversions, &count);
    bool filled = !sync_fill_obstacle(reader, &inspection->settings->config->sync);
    if (!store_read_end(reader, NULL))
        return;
    metrics_single(metrics, "sync_suspended_records",
                   "Synced records that the present signers do not allow.", usage.suspended);
    metrics_single(metrics, "sync_clipped_records",
                   "Synced records that route only inside their signer's region.", usage.clipped);
    metrics_single(metrics, "sync_filled", "0 until an empty store has had its first fill.",
                   filled);
    metrics_single(metrics, "diversions", "URIs whose callers are sent elsewhere.", count);
}

static void write_datasets(struct metrics *metrics)
{
    struct inspection *inspection = metrics->inspection;
    struct dataset_check *checks;
    size_t count =
        dataset_checks(inspection->settings->config->data_dir, &inspection->arena, &checks);
    metrics_family(metrics, "dataset_checked_timestamp_seconds",
                   "When an import of the dataset last succeeded, with or without a change.");
    for (size_t i = 0; i < count; i++)
        metrics_sample(metrics, LABELS("dataset", checks[i].dataset),
                       (uint64_t)checks[i].succeeded / 1000);
    metrics_family(metrics, "dataset_import_failed", "1 if the last import of the feed failed.");
    for (size_t i = 0; i < count; i++)
        if (checks[i].is_feed)
            metrics_sample(metrics, LABELS("dataset", checks[i].dataset), checks[i].has_failed);
}

void metrics_of_sync(struct metrics *metrics)
{
    write_datasets(metrics);
    /* In the order of the values in write_peer. A row with no name continues the family. */
    static const struct {
        const char *name, *help, *label, *value;
    } rows[] = {
        {"sync_peer_up", "0 if the last push or pull failed."},
        {"sync_pending_changes", "Changes that the peer has yet to acknowledge."},
        {"sync_refused_records", "Records of ours that the peer refuses."},
        {"sync_lag_seconds", "For how long a change has been pending."},
        {"sync_last_success_timestamp_seconds", "The last success; 0 if none.", "kind", "push"},
        {NULL, NULL, "kind", "pull"},
        {NULL, NULL, "kind", "received"},
        {"sync_messages_total", "Sync messages.", "direction", "sent"},
        {NULL, NULL, "direction", "received"},
        {"sync_records_total", "Records that came from the peer.", "outcome", "accepted"},
        {NULL, NULL, "outcome", "refused"},
        {"sync_held_records", "Records of ours that wait for the peer's operator."},
        {"sync_rejected_records", "Records of ours that the peer's operator has rejected."},
        {"sync_diverged_records", "Records of our name that the peer holds in a version we lack."},
    };
    struct inspection *inspection = metrics->inspection;
    const struct sync_status status = status_of_sync(inspection)->sync;
    for (size_t row = 0; row < ARRAY_LEN(rows); row++) {
        if (rows[row].name)
            metrics_family(metrics, rows[row].name, rows[row].help);
        for (size_t i = 0; i < status.peer_count; i++)
            write_peer(metrics, &status.peers[i], row, rows[row].label, rows[row].value);
    }
    glob_t files = {0};
    (void)glob(file_path("%s/" SYNC_GIVEN_UP "*.xml", inspection->settings->config->data_dir).text,
               0, NULL, &files);
    metrics_single(metrics, "sync_given_up_files",
                   "Files with what this server gave up when another was promoted.",
                   files.gl_pathc);
    globfree(&files);
    metrics_single(metrics, "sync_suspended_sections",
                   "Peers and signers whose files could not be read at the start.",
                   inspection->settings->faults.count);
    metrics_single(metrics, "sync_approvals", "Changes that wait for the operator.",
                   status.approval_count);
    write_store(metrics);
}
