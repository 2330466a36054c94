/* The fixture of the network tests. */
#include "rig.h"

#include <dirent.h>
#include <errno.h>
#include <event2/event.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <openssl/pem.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <unistd.h>

static struct buf received;

int rig_setup(void **state)
{
    net_init();
    log_set_level(LOG_ERROR);
    struct rig *rig = *state = calloc(1, sizeof(*rig));
    if (!rig)
        return -1;
    *rig = (struct rig){.base = net_loop_new(NULL), .directory = "/tmp/lostd-net-XXXXXX"};
    rig->client = net_client_new(rig->base);
    return rig->base && rig->client && mkdtemp(rig->directory) ? 0 : -1;
}

int rig_teardown(void **state)
{
    struct rig *rig = *state;
    net_client_free(rig->client);
    net_server_free(rig->server);
    while (rig->peer_count > 0)
        net_peer_unref(rig->peers[--rig->peer_count]);
    event_base_free(rig->base);
    while (rig->fd_count > 0)
        close(rig->fds[--rig->fd_count]);
    DIR *directory = opendir(rig->directory);
    for (struct dirent *entry; directory && (entry = readdir(directory));)
        unlinkat(dirfd(directory), entry->d_name, 0);
    if (directory)
        closedir(directory);
    int result = rmdir(rig->directory);
    buf_free(&received);
    free(rig);
    return result;
}

static void handle(struct net_request *request, void *context)
{
    struct rig *rig = context;
    rig->requests++;
    rig->last = *request;
    if (request->certificate)
        rig->last_certificate = *request->certificate;
    if (strcmp(request->path, "/later") == 0) {
        rig->parked = request;
        return;
    }
    struct buf body = {0};
    buf_putc(&body, '[');
    buf_add_str(&body, request->body);
    while (strcmp(request->path, "/big") == 0 && body.len < RIG_BIG && !body.failed)
        buf_printf(&body, "%4096s", "");
    buf_putc(&body, ']');
    net_request_reply(request,
                      &(struct net_reply){body.failed ? 503 : 200, "text/plain", buf_str(&body)});
    buf_free(&body);
}

void rig_serve(struct rig *rig, const char *ip, const struct net_server_settings *settings)
{
    struct error error;
    assert_true(net_address_parse(&rig->address, ip, 0, NULL));
    struct net_listener *listener = net_listener_new(&rig->address, settings->tls, 1, &error);
    if (!listener && !net_address_is_ipv4(&rig->address))
        skip();
    assert_non_null(listener);
    rig->address = *net_listener_address(listener);
    net_server_free(rig->server);
    rig->server = net_server_new(rig->base, settings, handle, rig, &error);
    assert_true(rig->server && net_server_listen(rig->server, listener, 0, &error));
    net_listener_free(listener);
}

void rig_turn(struct rig *rig, int64_t deadline)
{
    if (clock_steady() > deadline)
        fail_msg("timed out, having read \"%.200s\"", buf_str(&received).data);
    event_base_loop(rig->base, EVLOOP_NONBLOCK | EVLOOP_ONCE);
    usleep(50);
}

int rig_keep(struct rig *rig, int fd)
{
    assert_true(fd >= 0 && rig->fd_count < ARRAY_LEN(rig->fds));
    return rig->fds[rig->fd_count++] = fd;
}

void rig_close(struct rig *rig, int fd)
{
    for (size_t i = 0; i < rig->fd_count; i++)
        if (rig->fds[i] == fd)
            rig->fds[i] = rig->fds[--rig->fd_count];
    close(fd);
}

int rig_connect(struct rig *rig)
{
    struct sockaddr_storage name;
    socklen_t len = net_address_to_socket(&rig->address, &name);
    int fd = rig_keep(rig, socket(name.ss_family, SOCK_STREAM, 0));
    int on = 1;
    assert_int_equal(setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)), 0);
    assert_int_equal(connect(fd, (struct sockaddr *)&name, len), 0);
    return fd;
}

int rig_bind(struct rig *rig)
{
    struct sockaddr_storage name;
    assert_true(net_address_parse(&rig->address, "127.0.0.1", 0, NULL));
    socklen_t len = net_address_to_socket(&rig->address, &name);
    int fd = rig_keep(rig, socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0));
    assert_int_equal(bind(fd, (struct sockaddr *)&name, len), 0);
    assert_int_equal(getsockname(fd, (struct sockaddr *)&name, &len), 0);
    rig->address = net_address_from_socket((struct sockaddr *)&name);
    return fd;
}

int rig_listen(struct rig *rig)
{
    int fd = rig_bind(rig);
    assert_int_equal(listen(fd, 8), 0);
    return fd;
}

int rig_accept(struct rig *rig, int mock)
{
    int fd = -1;
    RIG_UNTIL(rig, (fd = accept(mock, NULL, NULL)) >= 0);
    return rig_keep(rig, fd);
}

bool rig_send(struct rig *rig, int fd, struct str data)
{
    for (int64_t deadline = clock_steady() + 30000; data.len > 0; rig_turn(rig, deadline)) {
        ssize_t sent = send(fd, data.data, data.len, MSG_DONTWAIT);
        if (sent < 0 && errno != EAGAIN)
            return false;
        if (sent > 0)
            data = (struct str){data.data + sent, data.len - (size_t)sent};
    }
    return true;
}

const char *rig_read(struct rig *rig, int fd, const char *end)
{
    buf_clear(&received);
    for (int64_t deadline = clock_steady() + 30000;;) {
        char block[65536];
        ssize_t got = recv(fd, block, sizeof(block), MSG_DONTWAIT);
        if (got < 0 && errno == EAGAIN) {
            rig_turn(rig, deadline);
            continue;
        }
        if (got <= 0 && end)
            fail_msg("closed before \"%s\", after \"%.200s\"", end, buf_str(&received).data);
        size_t searched = received.len > 256 ? received.len - 256 : 0;
        buf_add(&received, block, got > 0 ? (size_t)got : 0);
        if (got <= 0 || (end && strstr(received.data + searched, end)))
            return buf_str(&received).data;
    }
}

static void on_response(const struct net_response *response, void *context)
{
    struct outcome *outcome = context;
    assert_false(outcome->done);
    *outcome = (struct outcome){true, *response, .body_len = response->body.len};
    (void)snprintf(outcome->body, sizeof(outcome->body), "%.*s",
                   (int)(response->body.len < 255 ? response->body.len : 255), response->body.data);
    if (response->outcome != NET_OK)
        (void)snprintf(outcome->message, sizeof(outcome->message), "%s", response->message);
    if (response->location)
        (void)snprintf(outcome->location, sizeof(outcome->location), "%s", response->location);
}

struct net_call *rig_post(struct rig *rig, const char *url, struct net_post post,
                          struct outcome *outcome)
{
    struct net_url parsed;
    assert_true(net_url_parse(&parsed, url, NULL));
    post.url = &parsed;
    post.address = rig->address;
    post.content_type = "application/lost+xml";
    post.body = post.body.data ? post.body : STR("ping");
    post.timeout_ms = post.timeout_ms ? post.timeout_ms : 30000;
    post.max_reply_size = post.max_reply_size ? post.max_reply_size : 1000;
    *outcome = (struct outcome){0};
    struct net_call *call = net_client_post(rig->client, &post, on_response, outcome);
    assert_false(outcome->done);
    return call;
}

const char *rig_path(struct rig *rig, char path[128], const char *name, const char *suffix)
{
    if (!name)
        return NULL;
    (void)snprintf(path, 128, "%s/%s.%s", rig->directory, name, suffix);
    return path;
}

static BIO *open_file(struct rig *rig, const char *name, const char *suffix, const char *mode)
{
    char path[128];
    BIO *file = BIO_new_file(rig_path(rig, path, name, suffix), mode);
    assert_non_null(file);
    return file;
}

static void add_extension(X509 *x509, int kind, const char *value)
{
    X509_EXTENSION *extension = X509V3_EXT_conf_nid(NULL, NULL, kind, value);
    assert_true(extension && X509_add_ext(x509, extension, -1));
    X509_EXTENSION_free(extension);
}

static void set_name(X509_NAME *name, const char *text)
{
    assert_true(X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const unsigned char *)text,
                                           -1, -1, 0));
}

void rig_issue(struct rig *rig, const char *name, const char *issuer, const char *names, int days)
{
    EVP_PKEY *key = EVP_EC_gen("P-256");
    BIO *file = open_file(rig, name, "key", "w");
    assert_true(PEM_write_bio_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL));
    BIO_free(file);
    file = open_file(rig, issuer ? issuer : name, "key", "r");
    EVP_PKEY *signer = PEM_read_bio_PrivateKey(file, NULL, NULL, NULL);
    BIO_free(file);

    X509 *x509 = X509_new();
    X509_set_version(x509, X509_VERSION_3);
    X509_gmtime_adj(X509_getm_notBefore(x509), -10 * 86400L);
    X509_gmtime_adj(X509_getm_notAfter(x509), days * 86400L);
    set_name(X509_get_subject_name(x509), name);
    set_name(X509_get_issuer_name(x509), issuer ? issuer : name);
    X509_set_pubkey(x509, key);
    add_extension(x509, names ? NID_subject_alt_name : NID_basic_constraints,
                  names ? names : "critical,CA:TRUE");
    file = open_file(rig, name, "pem", "w");
    assert_true(X509_sign(x509, signer, EVP_sha256()) && PEM_write_bio_X509(file, x509));
    BIO_free(file);
    X509_free(x509);
    EVP_PKEY_free(signer);
    EVP_PKEY_free(key);
}

struct net_tls *rig_tls(struct rig *rig, const char *name, const char *ca)
{
    char paths[3][128];
    struct error error;
    struct net_tls_settings files = {rig_path(rig, paths[0], name, "pem"),
                                     rig_path(rig, paths[1], name, "key"),
                                     rig_path(rig, paths[2], ca, "pem")};
    struct net_tls *tls = net_tls_new(&files, &error);
    if (!tls)
        fail_msg("%s", error.message);
    return tls;
}

struct net_peer **rig_pin(struct rig *rig, const char *name)
{
    char path[128];
    struct net_certificate certificate;
    assert_true(net_certificate_load(&certificate, rig_path(rig, path, name, "pem"), NULL));
    assert_true(rig->peer_count < ARRAY_LEN(rig->peers));
    struct net_peer **slot = &rig->peers[rig->peer_count++];
    *slot = net_peer_new(&(struct net_peer_settings){name, &certificate.fingerprint, 1}, NULL);
    assert_non_null(*slot);
    return slot;
}
