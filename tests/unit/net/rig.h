/* A server, a client and bare sockets on one loop, which a test turns until something holds. */
#ifndef LOSTD_TESTS_NET_RIG_H
#define LOSTD_TESTS_NET_RIG_H

#include "unit.h"

#include <lostd/net.h>

#define POST(path, length) "POST " path " HTTP/1.1\r\nHost: a\r\nContent-Length: " length "\r\n\r\n"
#define CHUNKED "POST / HTTP/1.1\r\nHost: a\r\nTransfer-Encoding: chunked\r\n\r\n"

/*
 * The server echoes the body in brackets, and parks a request for /later in `parked`. For /big it
 * sends RIG_BIG bytes.
 */
struct rig {
    struct event_base *base;
    struct net_server *server;
    struct net_client *client;
    struct net_address address;
    size_t requests;
    struct net_request last; /* its pointers are stale */
    struct net_fingerprint last_certificate;
    struct net_request *parked;
    char directory[64];
    int fds[256];
    size_t fd_count;
    struct net_peer *peers[4];
    size_t peer_count;
};

enum { RIG_BIG = 8 << 20 };

int rig_setup(void **state);
int rig_teardown(void **state);
#define RIG_TEST(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)

/* Serves HTTPS if the settings have a TLS context. */
void rig_serve(struct rig *rig, const char *ip, const struct net_server_settings *settings);
/* Runs the loop once, and fails the test after `deadline`. */
void rig_turn(struct rig *rig, int64_t deadline);
#define RIG_UNTIL(rig, condition)                                                                  \
    for (int64_t rig_deadline = clock_steady() + 30000; !(condition);)                             \
    rig_turn(rig, rig_deadline)

/* The rig closes these sockets. */
int rig_keep(struct rig *rig, int fd);
void rig_close(struct rig *rig, int fd);
int rig_connect(struct rig *rig);
/* A bare socket at the rig's address, in place of the server: one that refuses, or that listens. */
int rig_bind(struct rig *rig);
int rig_listen(struct rig *rig);
int rig_accept(struct rig *rig, int mock);
/* Turns the loop while the socket is full. False if the other side has gone. */
bool rig_send(struct rig *rig, int fd, struct str data);
/* Reads until `end` has come or, for NULL, until the close. The text lasts until the next call. */
const char *rig_read(struct rig *rig, int fd, const char *end);

struct outcome {
    bool done;
    struct net_response response;
    char message[256], body[256], location[256];
    size_t body_len;
};

/* Fills in what `post` leaves out. */
struct net_call *rig_post(struct rig *rig, const char *url, struct net_post post,
                          struct outcome *outcome);

/*
 * Writes NAME.pem and NAME.key, valid for `names` (as in subjectAltName) until `days` from now.
 * Self-signed if `issuer` is NULL.
 */
void rig_issue(struct rig *rig, const char *name, const char *issuer, const char *names, int days);
/* Each may be NULL. */
struct net_tls *rig_tls(struct rig *rig, const char *name, const char *ca);
/* A peer that is known by NAME.pem. The rig frees it. */
struct net_peer **rig_pin(struct rig *rig, const char *name);
const char *rig_path(struct rig *rig, char path[128], const char *name, const char *suffix);

#endif
