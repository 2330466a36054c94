/*
 * U-NAPTR (RFC 4848, 3958), SRV (RFC 2782) and address lookup, over whatever records are at hand.
 */
#include "chain.h"

#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

enum { MAX_DEPTH = 8, MAX_ALIASES = 8, MAX_STEPS = 100, MAX_SRV = NAPTR_MAX_TARGETS };
enum { HTTPS = 1, HTTP = 2 };
enum { EXTRA_TLS_PATIENCE = 1000 }; /* milliseconds */

/* How the walk came to a name. */
struct branch {
    const struct branch *parent;
    const char *name;
    const char *tag;
    unsigned protocols; /* those that every record on the way has offered */
    unsigned depth, rank, preference;
};

/* Keeps the first cause, but DNS failing outweighs all else: it may be hiding a good server. */
PRINTF_LIKE(3, 4) static void note(struct naptr_chain *chain, int code, const char *format, ...)
{
    struct error *error = &chain->result.error;
    if (chain->result.count > 0 || (error->message[0] && error->code >= code))
        return;
    va_list args;
    va_start(args, format);
    (void)vsnprintf(error->message, sizeof(error->message), format, args);
    va_end(args);
    error->code = code;
}

static const struct dns_answer *get_one(struct naptr_chain *chain, const char *name,
                                        enum dns_type type)
{
    if (++chain->steps > MAX_STEPS) {
        note(chain, 0, "the records lead to more than %d lookups", MAX_STEPS);
        return NULL;
    }
    struct dns_view view = chain->get(chain->context, name, type);
    if (view.pending) {
        chain->result.complete = false;
        if (view.patience > chain->patience)
            chain->patience = view.patience;
        if (chain->toward_tls && chain->result.count == 0 && !view.answer && !view.failed_before)
            chain->tls_patience = view.patience + EXTRA_TLS_PATIENCE;
    }
    if (view.pending || view.failure)
        note(chain, NAPTR_NO_ANSWER, "cannot look up %s %s: %s", name, dns_type_name(type),
             view.pending ? "no reply from DNS in time" : view.failure);
    chain->result.stale |= view.stale;
    if (view.answer && chain->require_dnssec && !view.answer->secure) {
        note(chain, 0, "the DNS answer for %s %s is not validated by DNSSEC", name,
             dns_type_name(type));
        return NULL;
    }
    return view.answer;
}

/* NULL, with the cause noted, unless the name exists. */
static const struct dns_answer *get(struct naptr_chain *chain, const char *name, enum dns_type type)
{
    const struct dns_answer *answer = get_one(chain, name, type);
    for (unsigned aliases = 0; answer && answer->alias; aliases++) {
        if (aliases == MAX_ALIASES) {
            note(chain, 0, "the CNAME records of %s form a loop", name);
            return NULL;
        }
        answer = get_one(chain, answer->alias, type);
    }
    if (answer && answer->no_name) {
        note(chain, 0, "%s does not exist in DNS", name);
        return NULL;
    }
    return answer;
}

static void add_target(struct naptr_chain *chain, struct naptr_target target, uint16_t port)
{
    target.address.port = port;
    for (size_t i = 0; i < chain->result.count; i++)
        if (net_address_equal(&chain->targets[i].address, &target.address) &&
            str_equal(str_from(chain->targets[i].url), str_from(target.url)))
            return;
    if (chain->result.count == NAPTR_MAX_TARGETS)
        return;
    chain->targets[chain->result.count++] = target;
    if (target.rank >= chain->next_rank)
        chain->next_rank = target.rank + 1;
}

static void chain_host(struct naptr_chain *chain, struct naptr_target target, const char *host,
                       uint16_t port)
{
    if (net_address_parse(&target.address, host, port, NULL)) {
        add_target(chain, target, port);
        return;
    }
    size_t count;
    const struct dns_host *hosts = dns_find_hosts(chain->hosts, host, &count);
    for (size_t i = 0; i < count; i++) {
        target.address = hosts[i].address;
        add_target(chain, target, port);
    }
    if (hosts)
        return;
    static const enum dns_type types[] = {DNS_A, DNS_AAAA};
    for (size_t t = 0; t < ARRAY_LEN(types); t++) {
        const struct dns_answer *answer = get(chain, host, types[t]);
        for (size_t i = 0; answer && i < answer->count; i++) {
            target.address =
                net_address_from_ip(answer->records[i].ip, types[t] == DNS_A ? 4 : 16, port);
            add_target(chain, target, port);
        }
    }
    note(chain, 0, "%s has no address", host);
}

static void chain_url(struct naptr_chain *chain, const struct branch *branch, const char *text)
{
    struct net_url url;
    struct error error;
    if (!net_url_parse(&url, text, &error)) {
        note(chain, 0, "a record of %s gives an unusable URL: %s", branch->parent->name,
             error.message);
        return;
    }
    if (!(branch->protocols & (url.tls ? HTTPS : HTTP))) {
        note(chain, 0, "a record of %s gives %s under the tag of another protocol",
             branch->parent->name, text);
        return;
    }
    char formatted[NET_URL_TEXT];
    struct naptr_target target = {.url =
                                      arena_strdup(chain->arena, net_url_format(&url, formatted)),
                                  .rank = branch->rank,
                                  .preference = branch->preference};
    chain->toward_tls = url.tls;
    if (target.url)
        chain_host(chain, target, url.host, url.port);
    else
        note(chain, NAPTR_NO_ANSWER, "out of memory");
}

/* A port of 0 is the protocol's own. */
static void chain_endpoint(struct naptr_chain *chain, const struct branch *branch, const char *host,
                           uint16_t port)
{
    if (host[strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789-_.")] != '\0') {
        note(chain, 0, "%s is not a host name", host);
        return;
    }
    char text[NET_URL_TEXT];
    if (branch->protocols & HTTPS) {
        (void)snprintf(text, sizeof(text), "https://%s:%d/", host, port ? port : 443);
        chain_url(chain, branch, text);
    }
    /* One port does not speak both. */
    if (branch->protocols == HTTP || (branch->protocols & HTTP && port == 0)) {
        (void)snprintf(text, sizeof(text), "http://%s:%d/", host, port ? port : 80);
        chain_url(chain, branch, text);
    }
}

/* Moves to the front one of `records`, drawn by weight. */
static void draw(struct naptr_chain *chain, const struct dns_record **records, size_t count)
{
    unsigned total = 0;
    for (size_t i = 0; i < count; i++)
        total += records[i]->preference;
    if (total == 0)
        return;
    unsigned lot = (unsigned)rand_r(&chain->seed) % total;
    size_t chosen = 0;
    while (chosen + 1 < count && lot >= records[chosen]->preference)
        lot -= records[chosen++]->preference;
    const struct dns_record *first = records[0];
    records[0] = records[chosen];
    records[chosen] = first;
}

static void chain_priority(struct naptr_chain *chain, struct branch branch,
                           const struct dns_record **records, size_t count)
{
    /* With equal weights the zone has no favourite, and round-trip times decide. */
    bool weighted = records[0]->preference != records[count - 1]->preference;
    for (size_t i = 0; i < count; i++) {
        if (weighted)
            draw(chain, records + i, count - i);
        if (records[i]->target[0] && records[i]->port)
            chain_endpoint(chain, &branch, records[i]->target, records[i]->port);
        branch.preference += weighted;
    }
}

static void chain_srv(struct naptr_chain *chain, struct branch branch)
{
    const struct dns_answer *answer = get(chain, branch.name, DNS_SRV);
    for (size_t i = 0; answer && i < answer->count;) {
        const struct dns_record *group[MAX_SRV];
        size_t count = 0;
        do
            group[count++] = &answer->records[i++];
        while (i < answer->count && count < MAX_SRV && answer->records[i].order == group[0]->order);
        chain_priority(chain, branch, group, count);
        if (chain->next_rank > branch.rank)
            branch.rank = chain->next_rank;
    }
    note(chain, 0, "%s has no SRV record that names a server", branch.name);
}

/* RFC 4848 allows "!.*!URL!" only. The 2006 draft wrote "!*.!", and ENUM's habit is "!^.*$!". */
static void chain_regexp(struct naptr_chain *chain, const struct branch *branch, const char *regexp)
{
    static const char *const patterns[] = {".*", "*.", "^.*$", "^.*", ".*$", "(.*)", "^(.*)$"};
    char delimiter = regexp[0];
    const char *start = delimiter ? strchr(regexp + 1, delimiter) : NULL;
    const char *end = start ? strrchr(start + 1, delimiter) : NULL;
    for (size_t i = 0; end && (!end[1] || strcmp(end + 1, "i") == 0) && i < ARRAY_LEN(patterns);
         i++) {
        if (!str_equal((struct str){regexp + 1, (size_t)(start - regexp - 1)},
                       str_from(patterns[i])))
            continue;
        char text[NET_URL_TEXT];
        size_t len = 0;
        for (const char *c = start + 1; c < end && len + 1 < sizeof(text); c++)
            if (c[0] != '\\' || c[1] != delimiter)
                text[len++] = *c;
        text[len] = '\0';
        if (strchr(text, '\\'))
            break;
        chain_url(chain, branch, text);
        return;
    }
    note(chain, 0, "a NAPTR record of %s has the expression \"%s\", which is not \"!.*!URL!\"",
         branch->parent->name, regexp);
}

static bool take_word(const char **text, const char *word)
{
    size_t len = strcspn(*text, ":");
    bool same = len == strlen(word) && strncasecmp(*text, word, len) == 0;
    if (same)
        *text += len;
    return same;
}

/*
 * The protocols that a record offers under `tag`. One that names none leaves them to what follows.
 */
static unsigned protocols_of(const struct dns_record *record, const char *tag)
{
    const char *text = record->service;
    if (!text[0] && !record->flags[0])
        return HTTPS | HTTP;
    if (!take_word(&text, tag))
        return 0;
    if (!text[0])
        return !record->flags[0] || strcasecmp(record->flags, "u") == 0 ? HTTPS | HTTP : 0;
    unsigned protocols = 0;
    while (*text++ == ':') {
        if (take_word(&text, "https"))
            protocols |= HTTPS;
        else if (take_word(&text, "http"))
            protocols |= HTTP;
        else
            text += strcspn(text, ":");
    }
    return protocols;
}

static bool may_descend(struct naptr_chain *chain, const struct branch *branch)
{
    for (const struct branch *above = branch->parent; above; above = above->parent) {
        if (strcmp(above->name, branch->name) == 0) {
            note(chain, 0, "the NAPTR records of %s form a loop", branch->name);
            return false;
        }
    }
    if (branch->depth > MAX_DEPTH)
        note(chain, 0, "more than %d NAPTR records lead to %s", MAX_DEPTH, branch->name);
    return branch->depth <= MAX_DEPTH;
}

static void chain_naptr(struct naptr_chain *chain, const struct branch *branch);

static void chain_record(struct naptr_chain *chain, const struct branch *branch,
                         const struct dns_record *record)
{
    if (strcasecmp(record->flags, "u") == 0)
        chain_regexp(chain, branch, record->regexp);
    else if (!record->target[0])
        note(chain, 0, "a NAPTR record of %s has neither the flag \"u\" nor a replacement",
             branch->parent->name);
    else if (strcasecmp(record->flags, "s") == 0)
        chain_srv(chain, *branch);
    else if (strcasecmp(record->flags, "a") == 0)
        chain_endpoint(chain, branch, record->target, 0);
    else if (record->flags[0])
        note(chain, 0, "a NAPTR record of %s has the unknown flags \"%s\"", branch->parent->name,
             record->flags);
    else if (may_descend(chain, branch))
        chain_naptr(chain, branch);
}

static void chain_naptr(struct naptr_chain *chain, const struct branch *branch)
{
    const struct dns_answer *answer = get(chain, branch->name, DNS_NAPTR);
    struct branch next = *branch;
    next.parent = branch;
    next.depth++;
    const struct dns_record *previous = NULL;
    for (size_t i = 0; answer && i < answer->count && chain->steps <= MAX_STEPS; i++) {
        const struct dns_record *record = &answer->records[i];
        /* RFC 3958 section 2.2.5: a chain never switches protocol. */
        next.protocols = branch->protocols & protocols_of(record, branch->tag);
        if (!next.protocols)
            continue;
        if (previous && record->order != previous->order) {
            next.rank = chain->next_rank > next.rank ? chain->next_rank : next.rank;
            next.preference = branch->preference;
        } else if (previous && record->preference != previous->preference) {
            next.preference++;
        }
        previous = record;
        next.name = record->target;
        chain->toward_tls = next.protocols & HTTPS;
        chain_record(chain, &next, record);
    }
    note(chain, 0, "%s has no NAPTR record for %s%s", branch->name, branch->tag,
         branch->protocols == HTTPS  ? ":https"
         : branch->protocols == HTTP ? ":http"
                                     : "");
}

static void chain_tag(struct naptr_chain *chain, const char *name, const char *tag)
{
    chain_naptr(chain,
                &(struct branch){
                    .name = name, .tag = tag, .protocols = HTTPS | HTTP, .rank = chain->next_rank});
}

static void sort_targets(struct naptr_target *targets, size_t count)
{
    for (size_t i = 1; i < count; i++) {
        struct naptr_target target = targets[i];
        size_t at = i;
        for (; at > 0 && targets[at - 1].rank > target.rank; at--)
            targets[at] = targets[at - 1];
        targets[at] = target;
    }
}

void naptr_chain(struct naptr_chain *chain, const struct naptr_query *query)
{
    chain->result = (struct naptr_result){.targets = chain->targets, .complete = true};
    chain->patience = chain->tls_patience = INT64_MIN;
    chain->toward_tls = false;
    chain->steps = chain->next_rank = 0;
    if (query->port) {
        chain_host(chain, (struct naptr_target){0}, query->name, query->port);
        return;
    }
    if (query->validation) {
        chain_tag(chain, query->name, "LoST-Validation");
        /* RFC 8917 section 3: the tag is optional, so its absence is no cause to report. */
        if (chain->result.error.code == 0)
            chain->result.error.message[0] = '\0';
    }
    chain_tag(chain, query->name, "LoST");
    sort_targets(chain->targets, chain->result.count);
    if (chain->result.count > 0 && text_starts_with(chain->targets[0].url, "https:"))
        chain->tls_patience = INT64_MIN;
}
