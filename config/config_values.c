/* Reads each kind of value in the configuration file. */
#include "config_options.h"

#include <inttypes.h>
#include <strings.h>

static bool keep(const struct config_value *value, const char *text)
{
    *(const char **)value->field = text;
    return text != NULL;
}

static bool read_text(const struct config_value *value)
{
    return keep(value, value->text);
}

static bool read_path(const struct config_value *value)
{
    if (value->text[0] == '/')
        return read_text(value);
    return keep(value, arena_printf(value->arena, "%s/%s", value->directory, value->text)) ||
           error_set(value->error, "out of memory");
}

static bool read_name(const struct config_value *value)
{
    if (strstr(value->text, "://"))
        return error_set(value->error,
                         "\"%s\" is a URL; give a name, and pin it with server \"NAME\" { url = "
                         "{...} }",
                         value->text);
    return keep(value, lost_parse_name(value->arena, value->text, value->error));
}

static bool read_service(const struct config_value *value)
{
    return keep(value, lost_parse_service(value->arena, value->text, value->error));
}

static bool read_url(const struct config_value *value)
{
    struct net_url url;
    return net_url_parse(&url, value->text, value->error) && read_text(value);
}

static bool read_https_url(const struct config_value *value)
{
    struct net_url url;
    if (!net_url_parse(&url, value->text, value->error))
        return false;
    return url.tls ? read_text(value) : error_set(value->error, "LoST Sync needs an https URL");
}

bool config_listen_address(const char *text, struct net_address *address, bool *tls,
                           struct error *error)
{
    struct buf whole = {0};
    struct net_url url;
    bool bare = !tls && !strstr(text, "://");
    buf_printf(&whole, "%s%s", bare ? "http://" : "", text);
    bool ok = net_url_parse(&url, buf_str(&whole).data, NULL) && (tls || !url.tls) &&
              strcmp(url.path, "/") == 0;
    buf_free(&whole);
    if (ok && strcmp(url.host, "localhost") == 0)
        ok = net_address_parse(address, "127.0.0.1", url.port, NULL);
    else if (ok)
        ok = net_url_address(&url, address);
    if (!ok)
        return error_set(error, "\"%s\" is not an IP address and port such as %s", text,
                         tls ? "http://127.0.0.1:8080 or https://[::]:8443" : "127.0.0.1:8081");
    if (tls)
        *tls = url.tls;
    return true;
}

static bool read_listen_url(const struct config_value *value)
{
    struct net_address address;
    bool tls;
    return config_listen_address(value->text, &address, &tls, value->error) && read_text(value);
}

static bool read_admin_address(const struct config_value *value)
{
    struct net_address address;
    return config_listen_address(value->text, &address, NULL, value->error) && read_text(value);
}

static bool read_dns_server(const struct config_value *value)
{
    struct net_address address;
    return net_address_parse(&address, value->text, 53, value->error) && read_text(value);
}

static bool read_uri(const struct config_value *value)
{
    return lost_uri_check(value->text, value->error) && read_text(value);
}

static bool read_language(const struct config_value *value)
{
    if (!lost_language_is_valid(value->text))
        return error_set(value->error, "\"%s\" is not a language tag such as en or de-AT",
                         value->text);
    return read_text(value);
}

static bool read_encoding(const struct config_value *value)
{
    return text_knows_encoding(value->text)
               ? read_text(value)
               : error_set(value->error, "the encoding %s is not known; iconv -l lists them",
                           value->text);
}

static bool read_digits(const struct config_value *value)
{
    if (!lost_number_is_valid(value->text))
        return error_set(value->error, "\"%s\" may hold only digits, * and #", value->text);
    return read_text(value);
}

/* Its origin goes into a Content-Security-Policy, so it must be a plain host. */
static bool read_tile_url(const struct config_value *value)
{
    const char *text = value->text, *host = strstr(text, "://");
    const char *path = host ? strchr(host + 3, '/') : NULL;
    const char *origin = path ? arena_copy(value->arena, text, (size_t)(path - text)) : NULL;
    struct net_url url;
    if (!origin || !net_url_parse(&url, origin, NULL) || !strstr(path, "{z}"))
        return error_set(value->error, "expected a URL such as https://HOST/{z}/{x}/{y}.png");
    return read_text(value);
}

static bool read_flag(const struct config_value *value)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on"};
    for (size_t i = 0; i < ARRAY_LEN(words); i++) {
        if (strcasecmp(value->text, words[i]) == 0) {
            *(bool *)value->field = i % 2;
            return true;
        }
    }
    return error_set(value->error, "\"%s\" is neither true nor false", value->text);
}

/* Each letter of `suffixes` multiplies by a further 1024. */
static bool read_number(const struct config_value *value, const char *what, const char *suffixes,
                        uint64_t *number)
{
    const char *end = value->text;
    bool overflow = false;
    for (*number = 0; *end >= '0' && *end <= '9'; end++)
        overflow |= __builtin_mul_overflow(*number, 10U, number) ||
                    __builtin_add_overflow(*number, (unsigned)(*end - '0'), number);
    const char *suffix = *end && !end[1] ? strchr(suffixes, *end & ~0x20) : NULL;
    if (end == value->text || (*end && (!suffix || !*suffix)))
        return error_set(value->error, "\"%s\" is not %s", value->text, what);
    if (suffix)
        overflow |=
            __builtin_mul_overflow(*number, UINT64_C(1024) << 10 * (suffix - suffixes), number);
    if (overflow || *number < value->option->min || *number > value->option->max)
        return error_set(value->error, "%s is not between %" PRIu64 " and %" PRIu64, value->text,
                         value->option->min, value->option->max);
    return true;
}

static bool read_count(const struct config_value *value)
{
    uint64_t number;
    bool ok = read_number(value, "a whole number", "", &number);
    *(size_t *)value->field = (size_t)number;
    return ok;
}

static bool read_small_count(const struct config_value *value)
{
    uint64_t number;
    bool ok = read_number(value, "a whole number", "", &number);
    *(unsigned *)value->field = (unsigned)number;
    return ok;
}

static bool read_size(const struct config_value *value)
{
    uint64_t number;
    bool ok = read_number(value, "a size such as 4096, 32K, 256M or 1G", "KMG", &number);
    *(size_t *)value->field = (size_t)number;
    return ok;
}

static bool read_seconds(const struct config_value *value)
{
    uint64_t number;
    bool ok = read_number(value, "a whole number of seconds", "", &number);
    *(int64_t *)value->field = (int64_t)(number * 1000);
    return ok;
}

static bool read_milliseconds(const struct config_value *value)
{
    uint64_t number;
    bool ok = read_number(value, "a whole number of milliseconds", "", &number);
    *(int64_t *)value->field = (int64_t)number;
    return ok;
}

static bool read_metres(const struct config_value *value)
{
    double *metres = value->field;
    if (!geo_parse_number(str_from(value->text), metres) ||
        !(*metres >= 0 && *metres <= (double)value->option->max))
        return error_set(value->error, "\"%s\" is not between 0 and %" PRIu64 " metres",
                         value->text, value->option->max);
    return true;
}

static bool read_network(const struct config_value *value)
{
    return net_cidr_parse(value->field, value->text, value->error);
}

static bool read_civic(const struct config_value *value)
{
    return civic_parse_text(value->arena, value->text, value->field, value->error);
}

static bool read_log_level(const struct config_value *value)
{
    return log_level_parse(value->text, value->field) ||
           error_set(value->error, "\"%s\" is not error, warning, info or debug", value->text);
}

static bool read_choice(const struct config_value *value, const char *off, const char *on)
{
    bool *chosen = value->field;
    *chosen = strcasecmp(value->text, on) == 0;
    return *chosen || strcasecmp(value->text, off) == 0 ||
           error_set(value->error, "\"%s\" is neither %s nor %s", value->text, off, on);
}

static bool read_log_format(const struct config_value *value)
{
    return read_choice(value, "text", "json");
}

static bool read_share(const struct config_value *value)
{
    return read_choice(value, "coverage", "mappings");
}

const struct config_kind config_string = {read_text, sizeof(char *), true};
const struct config_kind config_path = {read_path, sizeof(char *), true};
const struct config_kind config_name = {read_name, sizeof(char *), true};
const struct config_kind config_service = {read_service, sizeof(char *), true};
const struct config_kind config_url = {read_url, sizeof(char *), true};
const struct config_kind config_https_url = {read_https_url, sizeof(char *), true};
const struct config_kind config_listen_url = {read_listen_url, sizeof(char *), true};
const struct config_kind config_admin_address = {read_admin_address, sizeof(char *), true};
const struct config_kind config_dns_server = {read_dns_server, sizeof(char *), true};
const struct config_kind config_uri = {read_uri, sizeof(char *), true};
const struct config_kind config_language = {read_language, sizeof(char *), true};
const struct config_kind config_digits = {read_digits, sizeof(char *), true};
const struct config_kind config_encoding = {read_encoding, sizeof(char *), true};
const struct config_kind config_tile_url = {read_tile_url, sizeof(char *), true};
const struct config_kind config_flag = {read_flag, sizeof(bool)};
const struct config_kind config_count = {read_count, sizeof(size_t)};
const struct config_kind config_small_count = {read_small_count, sizeof(unsigned)};
const struct config_kind config_size = {read_size, sizeof(size_t)};
const struct config_kind config_seconds = {read_seconds, sizeof(int64_t)};
const struct config_kind config_milliseconds = {read_milliseconds, sizeof(int64_t)};
const struct config_kind config_metres = {read_metres, sizeof(double)};
const struct config_kind config_network = {read_network, sizeof(struct net_cidr)};
const struct config_kind config_civic = {read_civic, sizeof(struct civic_address)};
const struct config_kind config_log_level = {read_log_level, sizeof(enum log_level)};
const struct config_kind config_log_format = {read_log_format, sizeof(bool)};
const struct config_kind config_share = {read_share, sizeof(bool)};
