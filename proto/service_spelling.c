/* Service URNs are compared in lower case (RFC 5031), but NENA's clients expect their capitals. */
#include <lostd/lost_i3.h>

#include <strings.h>

/* The labels of NENA's URNs that are not all in lower case. */
static const char *const registered[] = {"additionalData", "countyParish", "serviceAgencyLocator",
                                         "stateProvincial"};

void lost_note_spelling(struct lost_request *request, const char *text)
{
    const char *labels = strrchr(text, ':');
    memset(request->capitals, 0, sizeof(request->capitals));
    for (const char *c = labels; c && *c && c - text < LOST_SERVICE_MAX; c++) {
        if (*c >= 'A' && *c <= 'Z')
            request->capitals[(c - text) / 8] |= (uint8_t)(1U << (c - text) % 8);
    }
}

/* The length of the whole labels at the front that both have. */
static size_t shared_length(struct str service, struct str asked)
{
    size_t shared = 0;
    for (size_t i = 0; i <= service.len && i <= asked.len; i++) {
        bool ends = i == service.len || service.data[i] == '.';
        if (ends && (i == asked.len || asked.data[i] == '.'))
            shared = i;
        if (i == service.len || i == asked.len || service.data[i] != asked.data[i])
            break;
    }
    return shared;
}

static void spell_registered(char *text, size_t from, size_t len)
{
    for (size_t start = from, end = from; start < len; start = ++end) {
        while (end < len && text[end] != '.' && text[end] != ':')
            end++;
        for (size_t i = 0; i < ARRAY_LEN(registered); i++) {
            if (strlen(registered[i]) == end - start &&
                strncasecmp(text + start, registered[i], end - start) == 0)
                memcpy(text + start, registered[i], end - start);
        }
    }
}

void lost_write_service(struct buf *out, const struct lost_request *request, struct str service)
{
    static const uint8_t none[sizeof(request->capitals)];
    struct str asked = str_from(request->service);
    buf_add_str(out, service);
    if (out->failed || service.len == 0 || service.len > LOST_SERVICE_MAX ||
        (str_equal(service, asked) && memcmp(request->capitals, none, sizeof(none)) == 0))
        return;
    char *text = out->data + out->len - service.len;
    size_t shared = shared_length(service, asked);
    for (size_t i = 0; i < shared; i++) {
        if ((request->capitals[i / 8] >> i % 8 & 1) && text[i] >= 'a' && text[i] <= 'z')
            text[i] = (char)(text[i] - 'a' + 'A');
    }
    spell_registered(text, shared, service.len);
}
