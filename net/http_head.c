/* The start line and the headers of an HTTP message. */
#include "http.h"

#include "digits.h"

#include <event2/util.h>

static bool is_word(struct str text, struct str word)
{
    return text.len == word.len && evutil_ascii_strncasecmp(text.data, word.data, word.len) == 0;
}

/* Returns what stands before `separator`, or all, and leaves in `text` what follows it. */
static struct str cut(struct str *text, char separator)
{
    const char *end = memchr(text->data, separator, text->len);
    struct str part = {text->data, end ? (size_t)(end - text->data) : text->len};
    size_t used = part.len + (end != NULL);
    *text = (struct str){text->data + used, text->len - used};
    return part;
}

/* Not empty, and free of spaces and control characters. */
static bool is_visible(struct str text)
{
    for (size_t i = 0; i < text.len; i++)
        if ((uint8_t)text.data[i] <= ' ' || text.data[i] == 0x7f)
            return false;
    return text.len > 0;
}

static struct str trim_blanks(struct str text)
{
    while (text.len > 0 && (text.data[0] == ' ' || text.data[0] == '\t'))
        text = (struct str){text.data + 1, text.len - 1};
    while (text.len > 0 && (text.data[text.len - 1] == ' ' || text.data[text.len - 1] == '\t'))
        text.len--;
    return text;
}

static void keep_pair(struct http_message *message, struct str first, struct str second)
{
    buf_add_str(&message->head, first);
    buf_putc(&message->head, '\0');
    buf_add_str(&message->head, second);
    buf_putc(&message->head, '\0');
}

static bool read_version(struct http_message *message, struct str text)
{
    message->is_1_0 = str_equal(text, STR("HTTP/1.0"));
    return text.len == 8 && memcmp(text.data, "HTTP/1.", 7) == 0 && text.data[7] >= '0' &&
           text.data[7] <= '9';
}

static bool read_status_line(struct http_message *message, struct str line)
{
    struct str version = cut(&line, ' ');
    struct str code = cut(&line, ' ');
    uint64_t status;
    if (!read_version(message, version) || code.len != 3 || !digits_parse(code, &status))
        return false;
    message->status = (int)status;
    keep_pair(message, STR(""), STR(""));
    return status >= 100;
}

/* RFC 9112 section 3.2: a proxy may send the whole URL. */
static void read_target(struct http_message *message, struct str target)
{
    struct str query = cut(&target, '#');
    struct str path = cut(&query, '?');
    const char *slashes =
        path.len && path.data[0] != '/' ? memmem(path.data, path.len, "://", 3) : NULL;
    if (slashes) {
        const char *end = path.data + path.len;
        const char *start = memchr(slashes + 3, '/', (size_t)(end - slashes - 3));
        path = start ? (struct str){start, (size_t)(end - start)} : STR("");
    }
    keep_pair(message, path.len ? path : STR("/"), query);
}

static bool read_request_line(struct http_message *message, struct str line)
{
    static const char *const methods[] = {
        [NET_POST] = "POST", [NET_GET] = "GET", [NET_HEAD] = "HEAD"};
    struct str method = cut(&line, ' ');
    struct str target = cut(&line, ' ');
    if (!is_visible(method) || !is_visible(target) || !read_version(message, trim_blanks(line)))
        return false;
    size_t known = 0;
    while (known < ARRAY_LEN(methods) && !str_equal(method, str_from(methods[known])))
        known++;
    message->method = known < ARRAY_LEN(methods) ? (enum net_method)known : NET_OTHER_METHOD;
    read_target(message, target);
    return true;
}

void http_read_start_line(struct http_message *message, struct str line)
{
    message->state = HTTP_HEADERS;
    if (!(message->is_reply ? read_status_line : read_request_line)(message, line))
        http_fail(message, 400, "it is not HTTP/1");
}

static void read_length(struct http_message *message, struct str value)
{
    uint64_t length;
    if (!digits_parse(value, &length) || (message->has_length && length != message->left))
        http_fail(message, 400, "Content-Length is not one number");
    message->has_length = true;
    message->left = length;
}

static void read_encoding(struct http_message *message, struct str value)
{
    if (message->chunked || !is_word(value, STR("chunked")))
        http_fail(message, 501, "the only Transfer-Encoding supported is chunked");
    message->chunked = true;
}

static void read_connection(struct http_message *message, struct str value)
{
    while (value.len > 0) {
        struct str option = trim_blanks(cut(&value, ','));
        message->asks_close |= is_word(option, STR("close"));
        message->asks_keep_alive |= is_word(option, STR("keep-alive"));
    }
}

/* RFC 9110 section 10.1.1. */
static void read_expectation(struct http_message *message, struct str value)
{
    if (message->is_reply || message->is_1_0 || value.len == 0)
        return;
    message->asks_continue = is_word(value, STR("100-continue"));
    if (!message->asks_continue)
        http_fail(message, 417, "the only expectation supported is 100-continue");
}

static bool is_gzip(struct str coding)
{
    return is_word(coding, STR("gzip")) || is_word(coding, STR("x-gzip"));
}

/* Other values pass, since some programs put their character set here. */
static void read_content_encoding(struct http_message *message, struct str value)
{
    message->says_gzip |= is_gzip(value);
}

static void interpret(struct http_message *message, struct str name, struct str value)
{
    static const struct {
        const char *name;
        size_t len;
        void (*read)(struct http_message *message, struct str value);
    } readers[] = {
#define READER(name, read) {name, sizeof(name) - 1, read}
        READER("content-length", read_length),
        READER("transfer-encoding", read_encoding),
        READER("content-encoding", read_content_encoding),
        READER("connection", read_connection),
        READER("expect", read_expectation),
#undef READER
    };
    for (size_t i = 0; i < ARRAY_LEN(readers); i++)
        if (is_word(name, (struct str){readers[i].name, readers[i].len}))
            readers[i].read(message, value);
}

/* RFC 9112 section 5.2: a client reads a fold as a space. Section 2.2: it skips one at the top. */
static void unfold(struct http_message *reply, struct str line)
{
    struct buf *head = &reply->head;
    struct str more = trim_blanks(line);
    if (more.len == 0 || head->len <= 2)
        return;
    head->len--;
    if (head->data[head->len - 1] != '\0')
        buf_putc(head, ' ');
    buf_add_str(head, more);
    buf_putc(head, '\0');
}

void http_read_header(struct http_message *message, struct str line)
{
    if (message->is_reply && (line.data[0] == ' ' || line.data[0] == '\t')) {
        unfold(message, line);
        return;
    }
    struct str value = line;
    struct str name = cut(&value, ':');
    /* RFC 9112 sections 5.1 and 5.2: no space before the colon, and no folding in a request. */
    if (name.len == line.len || !is_visible(name)) {
        http_fail(message, 400, "a header is malformed");
        return;
    }
    value = trim_blanks(value);
    keep_pair(message, name, value);
    if (!message->is_reply)
        interpret(message, name, value);
}

static const char *after(const char *text)
{
    return text + strlen(text) + 1;
}

/* A reply's header is whole only when the next line proves to be no fold. */
void http_end_headers(struct http_message *message)
{
    if (!message->is_reply)
        return;
    const char *end = message->head.data + message->head.len;
    for (const char *name = after(http_query(message)); name < end; name = after(after(name)))
        interpret(message, str_from(name), str_from(after(name)));
}

const char *http_path(const struct http_message *request)
{
    return request->head.data;
}

const char *http_query(const struct http_message *request)
{
    return after(request->head.data);
}

const char *http_next_header(const struct http_message *message, const char *name,
                             const char *value)
{
    const char *end = message->head.data + message->head.len;
    for (const char *next = after(value); next < end; next = after(after(next)))
        if (evutil_ascii_strcasecmp(next, name) == 0)
            return after(next);
    return NULL;
}

const char *http_header(const struct http_message *message, const char *name)
{
    return http_next_header(message, name, http_query(message));
}

/* RFC 9112 sections 9.3 and 6.1. */
bool http_is_persistent(const struct http_message *message)
{
    return !message->asks_close &&
           (!message->is_1_0 || (message->asks_keep_alive && !message->chunked));
}

/* RFC 9110 section 12.4.2: a weight of 0 means "not acceptable". */
static bool has_zero_weight(struct str parameters)
{
    if (!is_word(trim_blanks(cut(&parameters, '=')), STR("q")))
        return false;
    for (size_t i = 0; i < parameters.len; i++)
        if (parameters.data[i] >= '1' && parameters.data[i] <= '9')
            return false;
    return true;
}

/* RFC 9110 section 12.5.3. */
bool http_accepts_gzip(const struct http_message *message)
{
    static const char name[] = "Accept-Encoding";
    bool any = false;
    for (const char *value = http_header(message, name); value;
         value = http_next_header(message, name, value)) {
        for (struct str list = str_from(value); list.len > 0;) {
            struct str item = cut(&list, ',');
            struct str coding = trim_blanks(cut(&item, ';'));
            if (is_gzip(coding))
                return !has_zero_weight(item);
            any |= str_equal(coding, STR("*")) && !has_zero_weight(item);
        }
    }
    return any;
}
