/* The servers of one replayed scenario. tests/scenarios/README.md describes the language. */
#ifndef LOSTD_TESTS_MESH_H
#define LOSTD_TESTS_MESH_H

#include "script.h"

#include <lostd/sync.h>

enum { SERVERS_MAX = 8 };

struct server {
    struct mesh *mesh;
    const char *label; /* its name as a peer; replicas share `settings.name` */
    struct sync_settings settings;
    struct sync_peer_settings peers[SERVERS_MAX];
    struct sync_signer_settings signers[SERVERS_MAX];
    struct store *store;
    struct sync_policy *policy;
    struct sync *sync; /* NULL while it is down */
};

struct letter {
    struct server *from;
    uint64_t id;
    const char *to;
    struct str body;
};

struct mesh {
    struct arena arena;
    const char *directory;
    struct instant now;
    struct server servers[SERVERS_MAX];
    struct letter *letters; /* in flight */
    size_t server_count, letter_count, pushes, files;
    struct buf records; /* for the next push that the scenario makes itself */
};

/* mesh.c */
struct server *mesh_server(struct mesh *mesh, const char *label); /* fails if there is none */
void mesh_start(struct server *server);
void mesh_stop(struct server *server);
/* Does nothing to a server that is down, whose next start takes up the settings. */
void mesh_reload(struct server *server);
/* The response of `to`, in the mesh's arena. */
struct str mesh_post(struct server *to, const char *from, struct str body);
/* Lets time pass, and carries every message at once. */
void mesh_wait(struct mesh *mesh, int64_t duration);

/* settings.c */
/* A file with a key and its certificate, made when the name is first used. */
const char *settings_key(struct mesh *mesh, const char *name);

typedef void mesh_step(struct mesh *mesh, const struct line *line);
mesh_step step_server, step_peer, step_signer, step_no_signer, step_signing;

#endif
