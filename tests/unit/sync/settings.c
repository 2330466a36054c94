/* The lines of a scenario that stand for a server's configuration. */
#include "mesh.h"
#include "unit.h"

#include <openssl/pem.h>
#include <openssl/x509.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

const char *settings_key(struct mesh *mesh, const char *name)
{
    const char *path = arena_printf(&mesh->arena, "%s/%s.pem", mesh->directory, name);
    if (access(path, F_OK) == 0)
        return path;
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    X509 *certificate = X509_new();
    FILE *file = fopen(path, "we");
    assert_true(key && certificate && file && X509_set_pubkey(certificate, key) &&
                X509_gmtime_adj(X509_getm_notBefore(certificate), 0) &&
                X509_gmtime_adj(X509_getm_notAfter(certificate), 3600) &&
                X509_sign(certificate, key, EVP_sha256()) && PEM_write_X509(file, certificate) &&
                PEM_write_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL));
    assert_true(file && fclose(file) == 0 && chmod(path, 0600) == 0);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return path;
}

static const char **split_list(struct mesh *mesh, const char *text, size_t *count)
{
    const char **items = NULL;
    char *rest = text ? arena_strdup(&mesh->arena, text) : NULL;
    *count = 0;
    for (char *item; (item = strsep(&rest, ","));)
        *ARENA_PUSH(&mesh->arena, items, *count) = item;
    return items;
}

static void set_key(struct server *server, const char *name)
{
    server->settings.signing_certificate = server->settings.signing_key =
        strcmp(name, "none") == 0 ? NULL : settings_key(server->mesh, name);
}

void step_server(struct mesh *mesh, const struct line *line)
{
    assert_true(mesh->server_count < SERVERS_MAX);
    struct server *server = &mesh->servers[mesh->server_count++];
    *server = (struct server){mesh, line->words[1]};
    server->settings = (struct sync_settings){
        .name = line_option(line, "name", server->label),
        .peers = server->peers,
        .signers = server->signers,
        .hold_changes = line_option(line, "hold-changes", NULL) != NULL,
        .tolerance = 50,
        .max_clock_skew = parse_duration("1h"),
        .batch_size = 1 << 20,
        .max_message_size = 1 << 24,
        .limits = {64, 64, 128},
    };
    set_key(server, line_option(line, "key", server->settings.name));
    const char *directory = arena_printf(&mesh->arena, "%s/%s", mesh->directory, server->label);
    server->store = store_open(directory, server->settings.name, NULL);
    assert_non_null(server->store);
    mesh_start(server);
}

void step_signing(struct mesh *mesh, const struct line *line)
{
    struct server *server = mesh_server(mesh, line->words[1]);
    set_key(server, line->words[2]);
    mesh_reload(server);
}

void step_peer(struct mesh *mesh, const struct line *line)
{
    struct server *server = mesh_server(mesh, line->words[1]);
    assert_true(server->settings.peer_count < SERVERS_MAX);
    struct sync_peer_settings *peer = &server->peers[server->settings.peer_count++];
    *peer = (struct sync_peer_settings){
        .name = line->words[2],
        .url = "https://127.0.0.1/",
        .push = line_option(line, "push", NULL) != NULL,
        .pull_interval = parse_duration(line_option(line, "pull", "0s")),
        .share_mappings = strcmp(line_option(line, "share", "mappings"), "mappings") == 0,
        .child = line_option(line, "child", NULL) != NULL,
        .allow_unsigned = line_option(line, "allow-unsigned", NULL) != NULL,
    };
    peer->sources = split_list(mesh, line_option(line, "sources", NULL), &peer->source_count);
    peer->services = split_list(mesh, line_option(line, "services", NULL), &peer->service_count);
    mesh_reload(server);
}

static const char *write_region(struct mesh *mesh, const struct geo_region *region)
{
    const char *path = arena_printf(&mesh->arena, "%s/%zu.json", mesh->directory, ++mesh->files);
    struct buf text = {0};
    geo_region_write_geojson(&text, region, 0);
    FILE *file = fopen(path, "we");
    assert_true(file && fputs(buf_str(&text).data, file) >= 0 && fclose(file) == 0);
    buf_free(&text);
    return path;
}

static void remove_signer(struct server *server, const char *source)
{
    for (size_t i = server->settings.signer_count; i-- > 0;) {
        if (strcmp(server->signers[i].source, source) == 0)
            server->signers[i] = server->signers[--server->settings.signer_count];
    }
}

void step_no_signer(struct mesh *mesh, const struct line *line)
{
    struct server *server = mesh_server(mesh, line->words[1]);
    remove_signer(server, line->words[2]);
    mesh_reload(server);
}

void step_signer(struct mesh *mesh, const struct line *line)
{
    struct server *server = mesh_server(mesh, line->words[1]);
    struct lost_boundary limit = line_boundary(&mesh->arena, line);
    if (!limit.region)
        limit.region = line_boundary(&mesh->arena, &(struct line){{"", "box=0,0,9,9"}, 2}).region;
    remove_signer(server, line->words[2]);
    assert_true(server->settings.signer_count < SERVERS_MAX);
    struct sync_signer_settings *signer = &server->signers[server->settings.signer_count++];
    *signer = (struct sync_signer_settings){.source = line->words[2],
                                            .region = write_region(mesh, limit.region),
                                            .civics = limit.civics,
                                            .civic_count = limit.civic_count};
    signer->services =
        split_list(mesh, line_option(line, "services", NULL), &signer->service_count);
    signer->certificates =
        split_list(mesh, line_option(line, "keys", signer->source), &signer->certificate_count);
    for (size_t i = 0; i < signer->certificate_count; i++)
        signer->certificates[i] = settings_key(mesh, signer->certificates[i]);
    mesh_reload(server);
}
