/* Does for several instances of Sync what the daemon and the network would. */
#include "mesh.h"
#include "unit.h"

enum { TICK_MS = 100, TICKS_MAX = 600, ROUNDS_MAX = 200 };

static struct server *find_server(struct mesh *mesh, const char *label)
{
    for (size_t i = 0; i < mesh->server_count; i++) {
        if (strcmp(mesh->servers[i].label, label) == 0)
            return &mesh->servers[i];
    }
    return NULL;
}

struct server *mesh_server(struct mesh *mesh, const char *label)
{
    struct server *server = find_server(mesh, label);
    if (!server)
        fail_msg("no server is called %s", label);
    return server ? server : mesh->servers;
}

static void send_letter(void *context, const struct sync_message *message)
{
    struct server *server = context;
    struct mesh *mesh = server->mesh;
    struct letter letter = {server, message->id, arena_strdup(&mesh->arena, message->peer),
                            arena_str(&mesh->arena, message->body)};
    mesh->pushes += strstr(letter.body.data, "<pushMappings") != NULL;
    *ARENA_PUSH(&mesh->arena, mesh->letters, mesh->letter_count) = letter;
}

static void take_up_settings(struct server *server)
{
    struct error error = {0};
    struct sync_judgement judgement;
    struct sync_policy *policy = sync_policy_load(&server->settings, false, &error);
    if (!policy)
        fail_msg("%s", error.message);
    if (server->sync)
        sync_configure(server->sync, policy);
    else
        server->sync = sync_new(server->store, policy, send_letter, server);
    sync_policy_free(server->policy);
    server->policy = policy;
    if (!sync_judge(server->sync, server->mesh->now, &judgement, &error))
        fail_msg("%s", error.message);
}

void mesh_start(struct server *server)
{
    assert_null(server->sync);
    take_up_settings(server);
}

void mesh_reload(struct server *server)
{
    if (server->sync)
        take_up_settings(server);
}

void mesh_stop(struct server *server)
{
    sync_free(server->sync);
    sync_policy_free(server->policy);
    server->sync = NULL;
    server->policy = NULL;
}

struct str mesh_post(struct server *to, const char *from, struct str body)
{
    struct buf response = {0};
    assert_non_null(to->sync);
    sync_serve(to->sync, &(struct sync_caller){"127.0.0.1", true, true, from}, body, to->mesh->now,
               &response);
    return buf_move(&response, &to->mesh->arena);
}

static void deliver(struct mesh *mesh, const struct letter *letter)
{
    struct server *from = letter->from, *to = find_server(mesh, letter->to);
    if (to && to->sync)
        sync_on_reply(from->sync, letter->id, mesh_post(to, from->label, letter->body), mesh->now);
    else
        sync_on_failure(from->sync, letter->id, "connection refused", 0, 0, mesh->now);
}

/* True if there is more to do at once. */
static bool tick_all(struct mesh *mesh)
{
    bool more = false;
    for (size_t i = 0; i < mesh->server_count; i++)
        more |= mesh->servers[i].sync && sync_tick(mesh->servers[i].sync, mesh->now);
    more |= mesh->letter_count > 0;
    for (size_t i = 0; i < mesh->letter_count; i++) {
        const struct letter letter = mesh->letters[i];
        deliver(mesh, &letter);
    }
    mesh->letters = NULL;
    mesh->letter_count = 0;
    return more;
}

void mesh_wait(struct mesh *mesh, int64_t duration)
{
    int64_t step = duration / TICKS_MAX > TICK_MS ? duration / TICKS_MAX : TICK_MS;
    for (int64_t passed = 0; passed < duration; passed += step) {
        for (size_t rounds = 0; tick_all(mesh); rounds++) {
            if (rounds == ROUNDS_MAX)
                fail_msg("the servers never stop talking");
        }
        mesh->now.wall += step;
        mesh->now.steady += step;
    }
}
