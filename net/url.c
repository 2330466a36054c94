/* http and https URLs (RFC 3986, RFC 9110 section 4.2). */
#include <lostd/net/address.h>

#include "digits.h"

#include <event2/util.h>
#include <stdio.h>

#define LOWER "abcdefghijklmnopqrstuvwxyz"
#define DIGITS "0123456789"

static uint16_t default_port(bool tls)
{
    return tls ? 443 : 80;
}

static const char *parse_host(struct net_url *url, struct str host)
{
    bool bracketed = host.len >= 2 && host.data[0] == '[';
    if (bracketed)
        host = (struct str){host.data + 1, host.len - 2};
    else if (host.len > 0 && host.data[host.len - 1] == '.')
        host.len--;
    if (host.len == 0 || host.len > 253)
        return host.len ? "the host is too long" : "it has no host";
    for (size_t i = 0; i < host.len; i++) {
        char c = host.data[i];
        url->host[i] = (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
    }
    uint8_t ip[16];
    if (bracketed)
        return !strchr(url->host, '%') && strspn(url->host, DIGITS "abcdef:.") == host.len &&
                       evutil_inet_pton(AF_INET6, url->host, ip) == 1
                   ? NULL
                   : "the host is not an IPv6 address";
    if (strspn(url->host, LOWER DIGITS "-_.") != host.len || url->host[0] == '.' ||
        url->host[host.len - 1] == '.' || strstr(url->host, ".."))
        return "the host is not a DNS name or an IP address";
    return NULL;
}

static const char *parse_authority(struct net_url *url, struct str authority)
{
    if (memchr(authority.data, '@', authority.len))
        return "user names are not supported";
    const char *end = authority.data + authority.len;
    const char *bracket =
        authority.data[0] == '[' ? memchr(authority.data, ']', authority.len) : NULL;
    const char *port = bracket ? bracket + 1 : memchr(authority.data, ':', authority.len);
    if (authority.data[0] == '[' && !bracket)
        return "a bracket is not closed";
    if (!port)
        port = end;
    uint64_t number = default_port(url->tls);
    if (port < end && (*port != ':' ||
                       (port + 1 < end &&
                        !digits_parse((struct str){port + 1, (size_t)(end - port - 1)}, &number))))
        number = 0;
    if (number == 0 || number > 65535)
        return "the port must be a number from 1 to 65535";
    url->port = (uint16_t)number;
    return parse_host(url, (struct str){authority.data, (size_t)(port - authority.data)});
}

/* RFC 3986 section 5.2.4, in place. `path` starts with a slash. */
static void remove_dot_segments(char *path)
{
    char *out = path;
    const char *in = path;
    while (*in == '/') {
        struct str segment = {in + 1, strcspn(in + 1, "/?")};
        bool up = str_equal(segment, STR(".."));
        in = segment.data + segment.len;
        if (!up && !str_equal(segment, STR("."))) {
            memmove(out, segment.data - 1, segment.len + 1);
            out += segment.len + 1;
            continue;
        }
        while (up && out > path && *--out != '/')
            continue;
        if (*in != '/')
            *out++ = '/';
    }
    memmove(out, in, strlen(in) + 1);
}

/* Sets the path to `prefix` and `rest`, less any fragment. */
static const char *set_path(struct net_url *url, struct str prefix, const char *rest)
{
    size_t len = strcspn(rest, "#");
    if (prefix.len + len >= sizeof(url->path))
        return "the path is too long";
    for (size_t i = 0; i < len; i++)
        if ((uint8_t)rest[i] <= ' ' || (uint8_t)rest[i] >= 0x7f)
            return "the path holds a space or a character that needs %-encoding";
    memmove(url->path, prefix.data, prefix.len);
    memcpy(url->path + prefix.len, rest, len);
    url->path[prefix.len + len] = '\0';
    return NULL;
}

/* What follows "//". */
static const char *parse_rest(struct net_url *url, const char *text)
{
    size_t len = strcspn(text, "/?#");
    const char *problem = parse_authority(url, (struct str){text, len});
    return problem ? problem : set_path(url, text[len] == '/' ? STR("") : STR("/"), text + len);
}

static bool conclude(struct net_url *url, const struct net_url *result, const char *text,
                     const char *problem, struct error *error)
{
    if (!problem) {
        *url = *result;
        return true;
    }
    return error_set(error, "\"%.200s\" is not a usable URL: %s", text, problem);
}

bool net_url_parse(struct net_url *url, const char *text, struct error *error)
{
    struct net_url result = {.tls = evutil_ascii_strncasecmp(text, "https://", 8) == 0};
    const char *problem = "it must start with http:// or https://";
    if (result.tls || evutil_ascii_strncasecmp(text, "http://", 7) == 0)
        problem = parse_rest(&result, strchr(text, '/') + 2);
    return conclude(url, &result, text, problem, error);
}

bool net_url_resolve(struct net_url *url, const struct net_url *base, const char *reference,
                     struct error *error)
{
    if (reference[strcspn(reference, ":/?#")] == ':')
        return net_url_parse(url, reference, error);
    struct net_url result = {.tls = base->tls};
    const char *problem;
    if (strncmp(reference, "//", 2) == 0) {
        problem = parse_rest(&result, reference + 2);
    } else {
        struct str kept = {base->path, strcspn(base->path, "?")};
        if (reference[0] == '/')
            kept.len = 0;
        else if (reference[0] == '\0' || reference[0] == '#')
            kept = str_from(base->path);
        else if (reference[0] != '?')
            while (kept.len > 0 && kept.data[kept.len - 1] != '/')
                kept.len--;
        result.port = base->port;
        memcpy(result.host, base->host, sizeof(result.host));
        problem = set_path(&result, kept, reference);
    }
    if (!problem)
        remove_dot_segments(result.path);
    return conclude(url, &result, reference, problem, error);
}

bool net_url_address(const struct net_url *url, struct net_address *address)
{
    return net_address_parse(address, url->host, url->port, NULL);
}

const char *net_url_format(const struct net_url *url, char text[NET_URL_TEXT])
{
    bool ipv6 = strchr(url->host, ':') != NULL;
    char port[8] = "";
    if (url->port != default_port(url->tls))
        (void)snprintf(port, sizeof(port), ":%u", url->port);
    (void)snprintf(text, NET_URL_TEXT, "%s://%s%.253s%s%s%s", url->tls ? "https" : "http",
                   ipv6 ? "[" : "", url->host, ipv6 ? "]" : "", port, url->path);
    return text;
}
