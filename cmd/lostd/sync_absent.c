/* Stands in for sync/ in a build without it: every Sync request is forbidden. */
#include <lostd/sync.h>

#pragma GCC diagnostic ignored "-Wunused-parameter"

bool sync_init(struct error *error)
{
    return true;
}
struct sync_policy *sync_policy_load(const struct sync_settings *settings, struct error *error)
{
    return (void *)settings;
}
void sync_policy_free(struct sync_policy *policy)
{
}
struct sync *sync_new(struct store *store, struct sync_policy *policy, sync_sender *send,
                      void *context)
{
    return (void *)store;
}
void sync_configure(struct sync *sync, struct sync_policy *policy)
{
}
void sync_free(struct sync *sync)
{
}
bool sync_tick(struct sync *sync, struct instant now)
{
    return false;
}
void sync_on_reply(struct sync *sync, uint64_t id, struct str body, struct instant now)
{
}
void sync_on_failure(struct sync *sync, uint64_t id, const char *reason, struct instant now)
{
}
void sync_serve(struct sync *sync, const struct sync_client *client, struct str body,
                struct instant now, struct buf *response)
{
    lost_write_error(response, &(struct lost_exception){LOST_FORBIDDEN, "lostd.invalid",
                                                        "this build has no LoST Sync"});
}
bool sync_now(struct sync *sync, const char *peer, struct error *error)
{
    return error_set(error, "this build has no LoST Sync");
}
bool sync_status(struct sync *sync, struct arena *arena, struct instant now,
                 struct sync_status *status)
{
    return false;
}
bool sync_decide(struct sync *sync, const char *id, bool approve, struct instant now,
                 struct error *error)
{
    return error_set(error, "this build has no LoST Sync");
}
