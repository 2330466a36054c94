/* The metrics of LoST Sync. */
#include "daemon/sync_thread.h"
#include "metrics.h"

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
    };
    metrics_part(metrics, "", LABELS("peer", peer->name, label, value), values[row]);
}

void metrics_of_sync(struct metrics *metrics)
{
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
    };
    struct inspection *inspection = metrics->inspection;
    struct sync_status status;
    sync_thread_status(inspection->daemon->sync_thread, &inspection->arena,
                       inspection->sync_patience, &status);
    for (size_t row = 0; row < ARRAY_LEN(rows); row++) {
        if (rows[row].name)
            metrics_family(metrics, rows[row].name, rows[row].help);
        for (size_t i = 0; i < status.peer_count; i++)
            write_peer(metrics, &status.peers[i], row, rows[row].label, rows[row].value);
    }
    metrics_single(metrics, "sync_approvals", "Changes that wait for the operator.",
                   status.approval_count);
}
