/* What lostctl can ask about LoST Sync. */
#include "daemon/sync_thread.h"
#include "verbs.h"

#include <lostd/control_socket.h>

bool status_peers(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    struct sync_status status;
    sync_thread_status(inspection->daemon->sync_thread, &inspection->arena,
                       inspection->sync_patience, &status);
    report_table(report, "peers");
    for (size_t i = 0; i < status.peer_count; i++) {
        const struct sync_peer_status *peer = &status.peers[i];
        bool heard = peer->last_push || peer->last_pull || peer->last_received;
        report_row(report);
        report_text(report, "name", peer->name);
        report_text(report, "url", peer->url);
        report_text(report, "state", peer->failures ? "down" : heard ? "up" : "unknown");
        report_flag(report, "push", peer->push);
        report_flag(report, "pull", peer->pull);
        report_count(report, "pending", peer->pending);
        report_count(report, "refused", peer->refused);
        report_number(report, "lag", (double)peer->lag / 1000);
        report_time(report, "last_push", peer->last_push);
        report_time(report, "last_pull", peer->last_pull);
        report_time(report, "last_received", peer->last_received);
        report_count(report, "failures", peer->failures);
        report_text(report, "last_error", peer->last_error);
        report_row_end(report);
    }
    report_table_end(report);
    return true;
}

bool status_approvals(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    struct sync_status status;
    sync_thread_status(inspection->daemon->sync_thread, &inspection->arena,
                       inspection->sync_patience, &status);
    report_table(report, "approvals");
    for (size_t i = 0; i < status.approval_count; i++) {
        const struct sync_approval *approval = &status.approvals[i];
        report_row(report);
        report_text(report, "id", approval->id);
        report_text(report, "peer", approval->peer);
        report_time(report, "since", approval->since);
        report_count(report, "records", approval->records);
        report_text(report, "reason", approval->reason);
        report_row_end(report);
    }
    report_table_end(report);
    return true;
}

bool verbs_sync(struct inspection *inspection, struct config_list words)
{
    const char *peer = NULL;
    if (verbs_is_word(words, "now"))
        words = verbs_after(words, 1);
    if (words.count > 1)
        return error_set_code(&inspection->error, CONTROL_USAGE, "sync takes one peer at most");
    if (words.count == 1 &&
        !(peer = lost_parse_name(&inspection->arena, words.items[0], &inspection->error)))
        return verbs_misused(inspection);
    report_text(&inspection->report, "syncing", peer ? peer : "all");
    return sync_thread_now(inspection->daemon->sync_thread, peer, &inspection->error);
}

bool verbs_approve(struct inspection *inspection, struct config_list words)
{
    report_text(&inspection->report, "approved", words.items[0]);
    return sync_thread_decide(inspection->daemon->sync_thread, words.items[0], true,
                              &inspection->error);
}

bool verbs_reject(struct inspection *inspection, struct config_list words)
{
    report_text(&inspection->report, "rejected", words.items[0]);
    return sync_thread_decide(inspection->daemon->sync_thread, words.items[0], false,
                              &inspection->error);
}
