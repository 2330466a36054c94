/* Server names, contact URIs, boundary keys and other tokens. */
#include "base/ascii.h"
#include "message.h"

/* Unlike their EVP replacements, the SHA256_ functions allocate nothing and cannot fail. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/sha.h>

enum { NAME_MAX_LEN = 253, LABEL_MAX = 63, URI_MAX = 4096, SUBTAG_MAX = 8, DIGEST_BYTES = 4 };

/* The schema's pattern, within the lengths of DNS. */
bool lost_name_is_valid(const char *name)
{
    size_t label = 0;
    bool dotted = false;
    bool hyphen = false;
    for (const char *c = name; *c; c++) {
        if (*c == '.' && label > 0) {
            dotted = true;
            hyphen = false;
            label = 0;
        } else if ((!ascii_is_alnum(*c) && *c != '-') || ++label > LABEL_MAX) {
            return false;
        }
        hyphen |= *c == '-';
    }
    return dotted && label > 0 && !hyphen && strlen(name) <= NAME_MAX_LEN;
}

const char *lost_parse_name(struct arena *arena, const char *text, struct error *error)
{
    struct str trimmed = str_trim(str_from(text));
    if (trimmed.len > 0 && trimmed.data[trimmed.len - 1] == '.')
        trimmed.len--;
    const char *name = ascii_lower_copy(arena, trimmed);
    if (name && lost_name_is_valid(name))
        return name;
    if (name)
        error_set_code(error, LOST_BAD_REQUEST,
                       "\"%.80s\" is not a server name such as lost.example.org", text);
    else
        error_set_code(error, LOST_INTERNAL_ERROR, "out of memory");
    return NULL;
}

static bool take_http_scheme(struct str *text)
{
    return ascii_take(text, "http://") || ascii_take(text, "https://");
}

bool lost_is_url(const char *text)
{
    struct str rest = str_from(text);
    return take_http_scheme(&rest) && rest.len > 0 && lost_uri_check(text, NULL);
}

/*
 * Servers that share a host must not share a name, or going from one to the other would look like
 * a loop. So a port or a path adds a label made from the whole URL.
 */
const char *lost_name_of(struct arena *arena, const char *server)
{
    const char *name = lost_parse_name(arena, server, NULL);
    if (name)
        return name;
    struct str rest = str_from(server);
    if (take_http_scheme(&rest)) {
        struct str host = {rest.data, strcspn(rest.data, ":/?#")};
        name = lost_parse_name(arena, arena_str(arena, host).data, NULL);
        ascii_skip(&rest, host.len);
        if (name && (rest.len == 0 || ascii_is(rest, "/")))
            return name;
    }
    uint8_t digest[LOST_KEY_SIZE];
    lost_boundary_key(str_from(server), digest);
    struct buf made = {0};
    buf_puts(&made, "url-");
    buf_add_hex(&made, digest, DIGEST_BYTES);
    buf_putc(&made, '.');
    buf_puts(&made, name && made.len + strlen(name) <= NAME_MAX_LEN ? name : "invalid");
    name = buf_move(&made, arena).data;
    return name[0] ? name : NULL;
}

static const char *uri_fault(const char *uri)
{
    size_t scheme = 0;
    while (
        ascii_is_letter(uri[scheme]) ||
        (scheme > 0 && uri[scheme] && (ascii_is_digit(uri[scheme]) || strchr("+-.", uri[scheme]))))
        scheme++;
    if (scheme == 0 || uri[scheme] != ':')
        return "it has no scheme such as sip:";
    if (!uri[scheme + 1])
        return "nothing follows its scheme";
    struct str rest = str_from(uri);
    if (rest.len > URI_MAX)
        return "it is too long";
    while (rest.len > 0) {
        uint8_t c = (uint8_t)rest.data[0];
        size_t len = utf8_sequence(rest);
        if (len == 0)
            return "it is not UTF-8";
        /* 0xc2 starts the C1 controls and the no-break space that spreadsheets leave behind. */
        if (c <= ' ' || c == 0x7f || (c == 0xc2 && (uint8_t)rest.data[1] <= 0xa0))
            return "it holds white space or a control character";
        if (strchr("<>\"", c))
            return "it holds a quote or an angle bracket";
        ascii_skip(&rest, len);
    }
    return xml_is_uri(uri) ? NULL : "its syntax is wrong";
}

bool lost_uri_check(const char *uri, struct error *error)
{
    const char *fault = uri_fault(uri);
    return !fault ||
           error_set_code(error, LOST_BAD_REQUEST, "\"%.120s\" is not a URI: %s", uri, fault);
}

bool lost_language_is_valid(const char *tag)
{
    size_t len = 0;
    bool first = true;
    for (const char *c = tag; c && *c; c++) {
        if (*c == '-' && len > 0) {
            len = 0;
            first = false;
        } else if (!(first ? ascii_is_letter(*c) : ascii_is_alnum(*c)) || ++len > SUBTAG_MAX) {
            return false;
        }
    }
    return len > 0;
}

bool lost_number_is_valid(const char *number)
{
    return number && number[0] && number[strspn(number, "0123456789*#")] == '\0';
}

void lost_boundary_key(struct str rendered, uint8_t key[LOST_KEY_SIZE])
{
    uint8_t digest[SHA256_DIGEST_LENGTH];
    SHA256_CTX context;
    SHA256_Init(&context);
    SHA256_Update(&context, rendered.data, rendered.len);
    SHA256_Final(digest, &context);
    memcpy(key, digest, LOST_KEY_SIZE);
}
