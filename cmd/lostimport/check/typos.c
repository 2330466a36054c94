/* The syntax of the usual URI schemes, and the registered service URNs. */
#include "typos.h"

#include <lostd/base.h>

#include <ctype.h>
#include <strings.h>

/* `words` are separated by spaces. */
static bool is_among(const char *text, size_t len, const char *words)
{
    for (size_t each; *words; words += each + (words[each] == ' ')) {
        each = strcspn(words, " ");
        if (each == len && strncasecmp(words, text, len) == 0)
            return true;
    }
    return false;
}

/* What follows a host name or an address in brackets; NULL if there is none. */
static const char *skip_host(const char *text)
{
    if (*text == '[') {
        size_t len = strspn(text + 1, "0123456789abcdefABCDEF:.");
        return len > 1 && text[1 + len] == ']' ? text + len + 2 : NULL;
    }
    const char *label = text, *c = text;
    for (; isalnum((unsigned char)*c) || (*c & 0x80) || *c == '-' || *c == '.'; c++) {
        if (*c == '.' ? c == label || c[-1] == '-' : *c == '-' && c == label)
            return NULL;
        label = *c == '.' ? c + 1 : label;
    }
    return c > text && c[-1] != '-' ? c : NULL;
}

/* [user@]host[:port], up to one of `ends`. */
static const char *typos_authority(const char *text, size_t user_max, const char *ends)
{
    const char *at = memchr(text, '@', user_max);
    if (at == text)
        return "nothing stands before its @";
    const char *rest = skip_host(at ? at + 1 : text);
    size_t port = rest && *rest == ':' ? strspn(rest + 1, "0123456789") : 0;
    if (port > 0 && port <= 5)
        rest += 1 + port;
    return rest && strchr(ends, *rest) ? NULL : "its host or port is malformed";
}

const char *typos_uri(const char *uri)
{
    size_t len = strcspn(uri, ":");
    const char *rest = uri + len + 1;
    if (is_among(uri, len, "sip sips xmpp im pres mailto"))
        return typos_authority(rest, strcspn(rest, "?"), is_among(uri, len, "xmpp") ? "/?" : ";?");
    if (is_among(uri, len, "http https ws wss"))
        return strncmp(rest, "//", 2) == 0
                   ? typos_authority(rest + 2, strcspn(rest + 2, "/?#"), "/?#")
                   : "// must follow its scheme";
    if (is_among(uri, len, "tel sms")) {
        rest += *rest == '+';
        size_t digits = strspn(rest, "0123456789-.()*#");
        return digits > 0 && strchr(";?", rest[digits]) ? NULL : "it is not a telephone number";
    }
    return is_among(uri, len, "urn") ? NULL : "its scheme is not one that calls are made with";
}

/* RFC 5031, RFC 6881 (test), RFC 7163 (country-specific) and RFC 8147 (ecall). */
const char *typos_service(const char *urn)
{
    static const char *const emergencies = "ambulance animal-control country-specific ecall fire "
                                           "gas marine mountain physician poison police";
    if (!text_starts_with(urn, "urn:service:"))
        return text_starts_with(urn, "urn:emergency:service:") ||
                       text_starts_with(urn, "urn:nena:service:")
                   ? NULL
                   : "it does not begin with urn:service: or urn:emergency:service:";
    const char *name = urn + strlen("urn:service:");
    if (text_starts_with(name, "test."))
        name += strlen("test.");
    size_t len = strcspn(name, ".");
    if (!is_among(name, len, "sos counseling test"))
        return "the registered top-level services are sos, counseling and test";
    if (strncmp(name, "sos.", len + 1) == 0 &&
        !is_among(name + len + 1, strcspn(name + len + 1, "."), emergencies))
        return "it is not a registered kind of sos, such as sos.police";
    return NULL;
}
