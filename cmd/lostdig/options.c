/* Reads the command line. getopt would take -33.9,18.4 for options, and knows no +trace. */
#include "options.h"

#include <strings.h>

static const struct option {
    const char *name;
    enum { FLAG, VALUE, LIST } kind;
    size_t offset;
} table[] = {
    {"--list", FLAG, offsetof(struct options, list)},
    {"--get-boundary", VALUE, offsetof(struct options, boundary_key)},
    {"--pidf", VALUE, offsetof(struct options, pidf)},
    {"--batch", VALUE, offsetof(struct options, batch)},
    {"--rate", VALUE, offsetof(struct options, rate)},
    {"--concurrency", VALUE, offsetof(struct options, concurrency)},
    {"--encoding", VALUE, offsetof(struct options, encoding)},
    {"--set", LIST, offsetof(struct options, settings)},
    {"--validate", FLAG, offsetof(struct options, validate)},
    {"--asof", VALUE, offsetof(struct options, as_of)},
    {"--boundary", FLAG, offsetof(struct options, boundary)},
    {"--norecurse", FLAG, offsetof(struct options, norecurse)},
    {"--trace", FLAG, offsetof(struct options, trace)},
    {"--short", FLAG, offsetof(struct options, brief)},
    {"--xml", FLAG, offsetof(struct options, xml)},
    {"--json", FLAG, offsetof(struct options, json)},
    {"--config", VALUE, offsetof(struct options, config)},
    {"-c", VALUE, offsetof(struct options, config)},
    {"--dns", LIST, offsetof(struct options, dns_servers)},
    {"--require-dnssec", FLAG, offsetof(struct options, require_dnssec)},
    {"--pin", LIST, offsetof(struct options, pins)},
    {"--ca", VALUE, offsetof(struct options, ca)},
    {"--cert", VALUE, offsetof(struct options, certificate)},
    {"--key", VALUE, offsetof(struct options, key)},
    {"--timeout", VALUE, offsetof(struct options, timeout)},
    {"--help", FLAG, offsetof(struct options, help)},
    {"-h", FLAG, offsetof(struct options, help)},
    {"--version", FLAG, offsetof(struct options, version)},
    {"-V", FLAG, offsetof(struct options, version)},
};

const char *options_help(void)
{
    return "Usage: lostdig [OPTION]... @SERVER LOCATION [URN]\n"
           "       lostdig [OPTION]... @SERVER --list [LOCATION] [URN]\n"
           "       lostdig [OPTION]... @SERVER --get-boundary KEY\n"
           "       lostdig [OPTION]... @SERVER --batch FILE [URN]\n"
           "Ask a LoST server who answers emergency calls from a location.\n"
           "\n"
           "SERVER is a LoST name, an http or https URL, or a lost: URL.\n"
           "LOCATION is LATITUDE,LONGITUDE, a shape, a civic address or a PIDF-LO file.\n"
           "URN is the service, by default urn:service:sos.\n"
           "\n"
           "  +trace                  walk the tree step by step, showing each server\n"
           "  +norecurse              ask this server only, and do not follow a redirect\n"
           "  +validate               have the civic address validated\n"
           "  +boundary               ask for the service boundary by value\n"
           "  +asof=TIME              ask about a future time, as in 2030-01-01T00:00:00Z\n"
           "  +short                  print only the URIs or the services\n"
           "      --list              list the services, or those at LOCATION\n"
           "      --get-boundary KEY  fetch the boundary that an answer referred to\n"
           "      --pidf FILE         take the location from a PIDF-LO file (- for stdin)\n"
           "      --batch FILE        ask about each row of a CSV file, and write CSV\n"
           "      --rate N            send at most N queries of a batch a second\n"
           "      --concurrency N     keep N of them under way at once (32)\n"
           "      --set FIELD={COLUMN}  take a field of a batch from a column of another name\n"
           "      --encoding NAME     the code page of a batch, such as windows-1250\n"
           "      --json              print one JSON object\n"
           "      --xml               print the response as it came\n"
           "  -c, --config FILE       take DNS servers, pins and TLS files from a lostd.conf\n"
           "      --dns IP[:PORT]     ask this DNS server\n"
           "      --require-dnssec    use only DNS records that the DNS server has validated\n"
           "      --pin NAME=URL      reach NAME at URL, in place of U-NAPTR\n"
           "      --ca FILE           trust these authorities in place of the system's\n"
           "      --cert FILE         present this client certificate\n"
           "      --key FILE          its private key, unless it is in the same file\n"
           "      --timeout SECONDS   how long to wait for each server (5)\n"
           "  -h, --help              print this and exit\n"
           "  -V, --version           print the version and exit\n"
           "\n"
           "Examples:\n"
           "  lostdig @lost.example 48.2,16.37\n"
           "  lostdig @http://127.0.0.1:8080/ -33.92,18.42 urn:service:sos.police\n"
           "  lostdig @lost.example country=AT A1=Wien +validate\n"
           "  lostdig @lost.example circle:48.2,16.37,500 +trace\n"
           "  lostdig @lost.example --list 48.2,16.37 urn:service:sos\n"
           "\n"
           "Exit status: 0 an answer, 1 a LoST error, 2 bad usage, 3 no usable reply,\n"
           "4 a redirect under +norecurse. See lostdig(1).\n";
}

/* +name is --name. */
static const struct option *find_option(struct str name)
{
    for (size_t i = 0; i < ARRAY_LEN(table); i++) {
        const char *known = table[i].name;
        if (name.data[0] == '+'
                ? known[1] == '-' &&
                      str_equal(str_from(known + 2), (struct str){name.data + 1, name.len - 1})
                : str_equal(str_from(known), name))
            return &table[i];
    }
    return NULL;
}

/* Moves `*cursor` on if the next argument is the option's value. */
static bool take_option(struct arena *arena, char ***cursor, struct options *options,
                        struct error *error)
{
    const char *argument = **cursor;
    size_t len = strcspn(argument, "=");
    const struct option *option = find_option((struct str){argument, len});
    if (!option)
        return error_set(error, "unknown option %.*s", (int)len, argument);
    void *field = (char *)options + option->offset;
    if (option->kind == FLAG) {
        *(bool *)field = true;
        return !argument[len] || error_set(error, "%s takes no value", option->name);
    }
    const char *value = argument[len] ? argument + len + 1 : *++*cursor;
    if (!value)
        return error_set(error, "%s needs a value", option->name);
    struct config_list *list = field;
    const char **slot = option->kind == LIST ? ARENA_PUSH(arena, list->items, list->count) : field;
    if (!slot)
        return error_set(error, "out of memory");
    *slot = value;
    return true;
}

static bool take_operand(struct arena *arena, const char *argument, struct options *options,
                         struct error *error)
{
    if (argument[0] == '@') {
        if (options->server)
            return error_set(error, "two servers are given: @%s and %s", options->server, argument);
        options->server = argument + 1;
    } else if (strncasecmp(argument, "urn:", strlen("urn:")) == 0) {
        if (options->service)
            return error_set(error, "two services are given: %s and %s", options->service,
                             argument);
        options->service = argument;
    } else {
        options->location = options->location
                                ? arena_printf(arena, "%s %s", options->location, argument)
                                : argument;
    }
    return !arena->failed || error_set(error, "out of memory");
}

static bool is_option(const char *argument)
{
    return (argument[0] == '-' || argument[0] == '+') && !strchr("0123456789. ", argument[1]);
}

static bool check(const struct options *options, struct error *error)
{
    bool has_location = options->location || options->pidf;
    if (!options->server)
        return error_set(error, "no @SERVER is given");
    if (options->batch && (has_location || options->list || options->boundary_key))
        return error_set(error, "--batch takes no location, --list or --get-boundary");
    if (options->batch &&
        (options->brief || options->xml || options->json || options->trace || options->boundary))
        return error_set(
            error,
            "--batch writes CSV, and does not go with +short, --xml, --json, +trace or +boundary");
    if (!options->batch &&
        (options->rate || options->concurrency || options->encoding || options->settings.count > 0))
        return error_set(error, "--rate, --concurrency, --set and --encoding go with --batch");
    if (options->brief + options->xml + options->json > 1)
        return error_set(error, "choose one of +short, --xml and --json");
    if (options->trace && options->norecurse)
        return error_set(error, "+trace follows redirects, which +norecurse forbids");
    if (options->location && options->pidf)
        return error_set(error, "give LOCATION or --pidf, not both");
    if (options->boundary_key && (options->list || has_location || options->service))
        return error_set(error, "--get-boundary takes no location, service or --list");
    if ((options->list || options->boundary_key) && (options->validate || options->boundary))
        return error_set(error, "+validate and +boundary do not go with --list or --get-boundary");
    if ((options->list || options->boundary_key) && options->as_of)
        return error_set(error, "+asof does not go with --list or --get-boundary");
    if (!has_location && !options->batch && !options->list && !options->boundary_key)
        return error_set(error, "no LOCATION is given, such as 48.2,16.37 or country=AT A1=Wien");
    if (options->key && !options->certificate)
        return error_set(error, "--key needs --cert");
    return true;
}

bool options_parse(struct arena *arena, char **arguments, struct options *options,
                   struct error *error)
{
    bool only_operands = false;
    for (char **cursor = arguments; *cursor; cursor++) {
        if (!only_operands && strcmp(*cursor, "--") == 0)
            only_operands = true;
        else if (!only_operands && is_option(*cursor)
                     ? !take_option(arena, &cursor, options, error)
                     : !take_operand(arena, *cursor, options, error))
            return false;
    }
    return options->help || options->version || check(options, error);
}
