/* Replays the scenario files of a directory against servers that run Sync, on a fake clock. */
#include "mesh.h"
#include "unit.h"

#include "sync/wire/signature.h"

#include <inttypes.h>
#include <stdlib.h>

#define START INT64_C(1893456000000) /* 2030-01-01T00:00:00Z */

static void check_from(const struct line *line, size_t first, const char *text)
{
    assert_true(line->count > first);
    for (size_t i = first; i < line->count; i++)
        check_text(text, line->words[i]);
}

/* The words after the verb, in which the second is the sourceId, as line_mapping wants it. */
static struct lost_mapping read_record(struct mesh *mesh, const struct line *line,
                                       const char *source)
{
    struct line rest = {.count = line->count - 1};
    struct lost_mapping mapping;
    memcpy(rest.words, line->words + 1, rest.count * sizeof(*rest.words));
    line_mapping(&mesh->arena, mesh->now.wall, &rest, source, &mapping);
    if (line_option(line, "updated", NULL))
        mapping.last_updated = START + parse_duration(line_option(line, "updated", NULL));
    mapping.deleted = line->count > 3 && strcmp(line->words[3], "deleted") == 0;
    if (mapping.deleted)
        mapping.service = NULL;
    return mapping;
}

static void step_import(struct mesh *mesh, const struct line *line)
{
    struct server *server = mesh_server(mesh, line->words[1]);
    struct lost_mapping mapping = read_record(mesh, line, server->settings.name);
    struct error error = {0};
    struct store_writer *writer = store_write_begin(server->store, mesh->now.wall, &error);
    if (!writer || !store_put(writer, &mapping, &(struct store_origin){.dataset = "own"}, &error) ||
        !store_write_commit(writer, &error))
        fail_msg("%s", error.message);
}

static void sign(struct mesh *mesh, const char *name, struct str element)
{
    const char *file = settings_key(mesh, name);
    struct error error = {0};
    struct xml_parser *parser = xml_parser_new();
    const struct xml_node *tree =
        xml_parse(parser, &mesh->arena, element, &mesh->servers->settings.limits, &error);
    struct signature_key *key = signature_key_load(file, file, &error);
    if (!tree || !key || !signature_sign(key, element, &mesh->records, &error))
        fail_msg("%s", error.message);
    signature_key_free(key);
    xml_parser_free(parser);
}

static void step_record(struct mesh *mesh, const struct line *line)
{
    const struct lost_mapping mapping = read_record(mesh, line, line->words[1]);
    const char *key = line_option(line, "key", mapping.source);
    size_t start = mesh->records.len;
    struct buf element = {0};
    lost_write_mapping(&element, &mapping);
    if (strcmp(key, "none") == 0)
        buf_add_str(&mesh->records, buf_str(&element));
    else
        sign(mesh, key, buf_str(&element));
    buf_free(&element);
    if (line_option(line, "altered", NULL))
        strstr(buf_str(&mesh->records).data + start, "sip:")[4]++;
}

static void step_push(struct mesh *mesh, const struct line *line)
{
    const char *body =
        arena_printf(&mesh->arena, "<pushMappings xmlns='" LOST_SYNC_NS "'>%s</pushMappings>",
                     buf_str(&mesh->records).data);
    buf_clear(&mesh->records);
    struct server *to = mesh_server(mesh, line->words[2]);
    check_from(line, 3, mesh_post(to, line->words[1], str_from(body)).data);
}

static void step_pull(struct mesh *mesh, const struct line *line)
{
    const char *has = line_option(line, "has", NULL);
    struct buf body = {0};
    buf_puts(&body, "<getMappingsRequest xmlns='" LOST_SYNC_NS "'>");
    if (has) {
        char *rest = arena_strdup(&mesh->arena, has);
        const char *source = strsep(&rest, ",");
        const char *id = strsep(&rest, ",");
        buf_printf(&body, "<exists><mapping-fingerprint source='%s' sourceId='%s' lastUpdated='",
                   source, id);
        lost_write_time(&body, START + parse_duration(rest));
        buf_puts(&body, "'/></exists>");
    }
    buf_puts(&body, "</getMappingsRequest>");
    struct server *to = mesh_server(mesh, line->words[2]);
    check_from(line, has ? 4 : 3,
               mesh_post(to, line->words[1], buf_move(&body, &mesh->arena)).data);
}

static void step_wait(struct mesh *mesh, const struct line *line)
{
    mesh_wait(mesh, parse_duration(line->words[1]));
}

static void step_stop(struct mesh *mesh, const struct line *line)
{
    mesh_stop(mesh_server(mesh, line->words[1]));
}

static void step_start(struct mesh *mesh, const struct line *line)
{
    mesh_start(mesh_server(mesh, line->words[1]));
}

static struct sync_status status_of(struct server *server)
{
    struct sync_status status;
    assert_true(sync_status(server->sync, &server->mesh->arena, server->mesh->now, &status));
    return status;
}

/* The change that waits, or else the one that was rejected. */
static const char *only_change(struct server *server)
{
    struct sync_status status = status_of(server);
    assert_int_equal(status.approval_count ? status.approval_count : status.rejection_count, 1);
    return status.approval_count ? status.approvals->id : status.rejections->id;
}

static bool command(struct server *server, const struct line *line, struct error *error)
{
    const char *verb = line->words[2];
    struct instant now = server->mesh->now;
    uint64_t count;
    if (strcmp(verb, "approve") == 0 || strcmp(verb, "reject") == 0)
        return sync_decide(server->sync, only_change(server), *verb == 'a', now, error);
    if (strcmp(verb, "forget") == 0)
        return sync_forget(server->sync, line->words[3], now, &count, error);
    assert_string_equal(verb, "promote");
    return sync_promote(server->sync, now, &count, error);
}

static void step_ctl(struct mesh *mesh, const struct line *line)
{
    struct error error = {0};
    const char *failure = line_option(line, "fails", NULL);
    if (command(mesh_server(mesh, line->words[1]), line, &error) == (failure != NULL))
        fail_msg("%s", failure ? "it has succeeded" : error.message);
    if (failure)
        assert_contains(error.message, failure);
}

static const char *describe(struct mesh *mesh, const struct store_record *record)
{
    static const char *const standings[] = {"trusted", "clipped", "suspended", "suspended"};
    struct buf text = {0};
    struct lost_mapping mapping;
    assert_true(store_record_diverted(&mesh->arena, record, &mapping));
    buf_printf(&text, "%s from=%s ", mapping.deleted ? "tombstone" : standings[record->standing],
               *record->peer ? record->peer : "itself");
    lost_write_mapping(&text, &mapping);
    return buf_move(&text, &mesh->arena).data;
}

static void step_holds(struct mesh *mesh, const struct line *line)
{
    struct store_reader *reader = store_reader_new(mesh_server(mesh, line->words[1])->store);
    struct store_record record;
    assert_true(reader && store_read_begin(reader, NULL));
    bool found = store_find(reader, line->words[2], line->words[3], &record);
    check_from(line, 4, found ? describe(mesh, &record) : "nothing");
    assert_true(store_read_end(reader, NULL));
    store_reader_free(reader);
}

static void step_shows(struct mesh *mesh, const struct line *line)
{
    struct sync_status status = status_of(mesh_server(mesh, line->words[1]));
    const struct sync_peer_status *peer = status.peers;
    for (size_t i = 1; strcmp(peer->name, line->words[2]) != 0; i++, peer++)
        assert_true(i < status.peer_count);
    check_from(line, 3,
               arena_printf(&mesh->arena,
                            "pending=%" PRIu64 " refused=%" PRIu64 " held=%" PRIu64
                            " rejected=%" PRIu64 " diverged=%" PRIu64,
                            peer->pending, peer->refused, peer->held, peer->rejected,
                            peer->diverged));
}

static void step_waiting(struct mesh *mesh, const struct line *line)
{
    struct sync_status status = status_of(mesh_server(mesh, line->words[1]));
    assert_true(status.approval_count <= 1);
    check_from(line, 2, status.approval_count ? status.approvals->reason : "nothing");
}

static void step_quiet(struct mesh *mesh, const struct line *line)
{
    size_t before = mesh->pushes;
    step_wait(mesh, line);
    assert_int_equal(mesh->pushes, before);
}

static void run_line(void *mesh, const struct line *line)
{
    static const struct {
        const char *verb;
        mesh_step *run;
        size_t words; /* at least */
    } steps[] = {
        {"server", step_server, 2},   {"peer", step_peer, 3},
        {"signer", step_signer, 3},   {"no-signer", step_no_signer, 3},
        {"signing", step_signing, 3}, {"import", step_import, 4},
        {"record", step_record, 4},   {"push", step_push, 4},
        {"pull", step_pull, 4},       {"wait", step_wait, 2},
        {"stop", step_stop, 2},       {"start", step_start, 2},
        {"ctl", step_ctl, 3},         {"holds", step_holds, 5},
        {"shows", step_shows, 4},     {"waiting", step_waiting, 3},
        {"quiet", step_quiet, 2},
    };
    for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
        if (strcmp(steps[i].verb, line->words[0]) == 0 && line->count >= steps[i].words) {
            steps[i].run(mesh, line);
            return;
        }
    }
    fail_msg("no such verb, or too few words");
}

static void *begin(const char *directory)
{
    struct mesh *mesh = calloc(1, sizeof(*mesh));
    assert_non_null(mesh);
    mesh->directory = directory;
    mesh->now = (struct instant){.wall = START, .steady = 1000000};
    return mesh;
}

static void end(void *state)
{
    struct mesh *mesh = state;
    assert_int_equal(mesh->records.len, 0);
    for (size_t i = 0; i < mesh->server_count; i++) {
        mesh_stop(&mesh->servers[i]);
        store_close(mesh->servers[i].store);
    }
    buf_free(&mesh->records);
    arena_free(&mesh->arena);
    free(mesh);
}

int main(int argc, char **argv)
{
    xml_init();
    return sync_init(NULL) ? script_main(argc, argv, &(struct player){begin, run_line, end}) : 1;
}
