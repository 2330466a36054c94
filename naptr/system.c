/* Reads resolv.conf and the hosts file. */
#include "system.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>

enum { DNS_PORT = 53 };

#define BLANKS " \t\r\n"

/* Calls `take` with each line's first word and every later one, comments aside. */
static void read_pairs(const char *path, void (*take)(void *, const char *, char *), void *context)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return;
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, file) >= 0) {
        line[strcspn(line, "#;")] = '\0';
        char *rest;
        const char *first = strtok_r(line, BLANKS, &rest);
        for (char *word; first && (word = strtok_r(NULL, BLANKS, &rest));)
            take(context, first, word);
    }
    free(line);
    (void)fclose(file);
}

static void take_server(void *context, const char *keyword, char *value)
{
    struct dns_servers *servers = context;
    if (strcmp(keyword, "nameserver") == 0 && servers->count < DNS_MAX_SERVERS &&
        net_address_parse(&servers->addresses[servers->count], value, DNS_PORT, NULL))
        servers->count++;
}

bool dns_read_servers(const struct naptr_settings *settings, struct dns_servers *servers,
                      struct error *error)
{
    *servers = (struct dns_servers){0};
    if (settings->server_count > DNS_MAX_SERVERS)
        return error_set(error, "more than %d DNS servers", DNS_MAX_SERVERS);
    for (size_t i = 0; i < settings->server_count; i++)
        if (!net_address_parse(&servers->addresses[servers->count++], settings->servers[i],
                               DNS_PORT, error))
            return error_prefix(error, "DNS server");
    if (servers->count == 0)
        read_pairs(settings->resolv_conf ? settings->resolv_conf : "/etc/resolv.conf", take_server,
                   servers);
    return servers->count > 0 ||
           net_address_parse(&servers->addresses[servers->count++], "127.0.0.1", DNS_PORT, error);
}

static void take_host(void *context, const char *ip, char *name)
{
    struct dns_hosts *hosts = context;
    struct net_address address;
    if (!net_address_parse(&address, ip, DNS_PORT, NULL))
        return;
    for (char *c = name; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    struct dns_host *host = ARENA_PUSH(&hosts->arena, hosts->items, hosts->count);
    if (host)
        *host = (struct dns_host){arena_strdup(&hosts->arena, name), address};
}

/* IPv4 first, as with DNS. */
static int compare_hosts(const void *left, const void *right)
{
    const struct dns_host *a = left, *b = right;
    int difference = strcmp(a->name, b->name);
    return difference ? difference
                      : net_address_is_ipv4(&b->address) - net_address_is_ipv4(&a->address);
}

bool dns_read_hosts(const char *path, struct dns_hosts *hosts, struct error *error)
{
    read_pairs(path ? path : "/etc/hosts", take_host, hosts);
    if (hosts->arena.failed)
        return error_set(error, "out of memory");
    if (hosts->count > 0)
        qsort(hosts->items, hosts->count, sizeof(*hosts->items), compare_hosts);
    return true;
}

const struct dns_host *dns_find_hosts(const struct dns_hosts *hosts, const char *name,
                                      size_t *count)
{
    /* RFC 6761 section 6.3. */
    static const struct dns_host localhost[] = {
        {"localhost", {.ip = {[10] = 0xff, 0xff, 127, 0, 0, 1}}},
        {"localhost", {.ip = {[15] = 1}}},
    };
    const char *dot = strrchr(name, '.');
    if (strcmp(dot ? dot + 1 : name, "localhost") == 0) {
        *count = ARRAY_LEN(localhost);
        return localhost;
    }
    size_t low = 0;
    for (size_t high = hosts->count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (strcmp(hosts->items[middle].name, name) < 0)
            low = middle + 1;
        else
            high = middle;
    }
    *count = 0;
    while (low + *count < hosts->count && strcmp(hosts->items[low + *count].name, name) == 0)
        ++*count;
    return *count > 0 ? &hosts->items[low] : NULL;
}
