/* What lostctl can ask about LoST Sync. */
#include "daemon/sync/thread.h"
#include "verbs.h"

#include <lostd/control_socket.h>

/* What verifying has seen of the peer as a LoST server is newer than its last Sync message. */
static const char *state_of(const struct sync_peer_status *peer,
                            const struct verify_status *verified,
                            const struct verify_finding **problem)
{
    bool heard = peer->last_push || peer->last_pull || peer->last_received;
    *problem = NULL;
    for (size_t i = 0; i < verified->count; i++) {
        const struct verify_finding *finding = &verified->findings[i];
        if (strcmp(finding->server, peer->name) == 0 &&
            (!*problem || finding->kind < (*problem)->kind))
            *problem = finding;
    }
    for (size_t i = 0; i < verified->reached.count; i++)
        heard |= strcmp(verified->reached.items[i], peer->name) == 0;
    if (peer->failures)
        return "down";
    return *problem ? verify_kind_name((*problem)->kind) : heard ? "up" : "unknown";
}

bool status_peers(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    const struct sync_status status = status_of_sync(inspection)->sync;
    const struct verify_status *verified = status_of_verify(inspection);
    report_table(report, "peers");
    for (size_t i = 0; i < status.peer_count; i++) {
        const struct sync_peer_status *peer = &status.peers[i];
        const struct verify_finding *problem;
        report_row(report);
        report_text(report, "name", peer->name);
        report_text(report, "url", peer->url);
        report_text(report, "state", state_of(peer, verified, &problem));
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
        report_count(report, "held", peer->held);
        report_count(report, "rejected", peer->rejected);
        report_count(report, "diverged", peer->diverged);
        report_text(report, "last_refusal", peer->last_refusal);
        report_text(report, "problem", problem ? problem->detail : NULL);
        report_time(report, "since", problem ? problem->since : 0);
        report_row_end(report);
    }
    report_table_end(report);
    return true;
}

static void list_changes(struct report *report, const char *key,
                         const struct sync_approval *changes, size_t count)
{
    report_table(report, key);
    for (size_t i = 0; i < count; i++) {
        report_row(report);
        report_text(report, "id", changes[i].id);
        report_text(report, "peer", changes[i].peer);
        report_time(report, "since", changes[i].since);
        report_count(report, "records", changes[i].records);
        report_text(report, "reason", changes[i].reason);
        report_row_end(report);
    }
    report_table_end(report);
}

bool verbs_approvals(struct inspection *inspection, struct config_list words)
{
    bool rejected = verbs_is_word(words, "rejected");
    if (words.count > 0 && !rejected)
        return error_set_code(&inspection->error, CONTROL_USAGE,
                              "approvals takes nothing, or the word rejected");
    const struct sync_status status = status_of_sync(inspection)->sync;
    if (rejected)
        list_changes(&inspection->report, "rejected", status.rejections, status.rejection_count);
    else
        list_changes(&inspection->report, "approvals", status.approvals, status.approval_count);
    return true;
}

struct order {
    const char *subject;
    bool approve;
    uint64_t count;
};

static bool run(struct inspection *inspection, sync_command *command, void *argument)
{
    bool ok = sync_thread_run(inspection->daemon->sync_thread, inspection->user, command, argument,
                              &inspection->error);
    inspection->error.code = CONTROL_FAILED;
    return ok;
}

static bool hurry(struct sync *sync, void *argument, struct error *error)
{
    return sync_now(sync, ((struct order *)argument)->subject, error);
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
    return run(inspection, hurry, &(struct order){peer});
}

static bool decide(struct sync *sync, void *argument, struct error *error)
{
    const struct order *order = argument;
    return sync_decide(sync, order->subject, order->approve, clock_now(), error);
}

bool verbs_approve(struct inspection *inspection, struct config_list words)
{
    report_text(&inspection->report, "approved", words.items[0]);
    return run(inspection, decide, &(struct order){words.items[0], true});
}

bool verbs_reject(struct inspection *inspection, struct config_list words)
{
    report_text(&inspection->report, "rejected", words.items[0]);
    return run(inspection, decide, &(struct order){words.items[0], false});
}

static bool forget(struct sync *sync, void *argument, struct error *error)
{
    struct order *order = argument;
    return sync_forget(sync, order->subject, clock_now(), &order->count, error);
}

bool verbs_forget(struct inspection *inspection, struct config_list words)
{
    struct order order = {lost_parse_name(&inspection->arena, words.items[0], &inspection->error)};
    if (!order.subject)
        return verbs_misused(inspection);
    bool ok = run(inspection, forget, &order);
    report_text(&inspection->report, "source", order.subject);
    report_count(&inspection->report, "forgotten", order.count);
    return ok;
}

static bool promote(struct sync *sync, void *count, struct error *error)
{
    return sync_promote(sync, clock_now(), count, error);
}

bool verbs_promote(struct inspection *inspection, struct config_list words)
{
    (void)words;
    uint64_t count = 0;
    bool ok = run(inspection, promote, &count);
    report_count(&inspection->report, "promoted", count);
    if (!inspection->settings->config->sync.signing_key)
        report_text(&inspection->report, "warning",
                    "there is no signing section, so peers will refuse these records");
    return ok;
}

static bool republish(struct sync *sync, void *result, struct error *error)
{
    return sync_republish(sync, clock_now(), result, error);
}

bool verbs_republish(struct inspection *inspection, struct config_list words)
{
    (void)words;
    struct sync_republished result = {0};
    bool ok = run(inspection, republish, &result);
    report_count(&inspection->report, "republished", result.records);
    report_count(&inspection->report, "withdrawn", result.withdrawn);
    return ok;
}

bool verbs_report_judgement(struct inspection *inspection)
{
    struct report *report = &inspection->report;
    const struct sync_thread_status *status = status_of_sync(inspection);
    const struct sync_judgement judgement = status->judgement;
    if (status->judgement_error)
        return error_set(&inspection->error, "the new settings are in force, but: %s",
                         status->judgement_error);
    if (judgement.was_needed || report->json) {
        report_count(report, "suspended", judgement.suspended);
        report_count(report, "clipped", judgement.clipped);
        report_count(report, "restored", judgement.restored);
    }
    return true;
}
