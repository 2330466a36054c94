/* What the web services need on top of Jansson. */
#include "json.h"

#include <lostd/file.h>
#include <lostd/lost.h>

json_t *ecrf_json_text(struct str text)
{
    /* Nearly all text is clean, and Jansson refuses what is not UTF-8. */
    bool is_plain = text.len > 0 && !memchr(text.data, '\0', text.len);
    json_t *whole = is_plain ? json_stringn(text.data, text.len) : NULL;
    if (whole)
        return whole;
    struct buf clean = {0};
    for (size_t at = 0, len; at < text.len; at += len ? len : 1) {
        len = text.data[at] ? utf8_sequence((struct str){text.data + at, text.len - at}) : 0;
        buf_add_str(&clean, len ? (struct str){text.data + at, len} : STR("\xEF\xBF\xBD"));
    }
    json_t *value = clean.failed ? NULL : json_stringn(buf_str(&clean).data, clean.len);
    buf_free(&clean);
    return value;
}

json_t *ecrf_json_time(int64_t time)
{
    struct buf text = {0};
    lost_write_time(&text, time);
    json_t *value = text.failed ? NULL : json_sprintf("%.*s+00:00", (int)text.len - 1, text.data);
    buf_free(&text);
    return value;
}

const char *ecrf_json_member(const json_t *object, const char *name)
{
    return json_string_value(json_object_get(object, name));
}

static int add_text(const char *text, size_t len, void *out)
{
    buf_add(out, text, len);
    return 0;
}

void ecrf_json_write(struct buf *out, json_t *value)
{
    if (!value || json_dump_callback(value, add_text, out, JSON_COMPACT | JSON_ENCODE_ANY) != 0)
        out->failed = true;
    json_decref(value);
}

json_t *ecrf_json_load(const char *path, struct error *error)
{
    json_error_t fault;
    json_t *value = json_load_file(path, 0, &fault);
    if (json_is_object(value))
        return value;
    error_set(error, "%s: %s", path, value ? "not a JSON object" : fault.text);
    json_decref(value);
    return NULL;
}

bool ecrf_json_save(const char *path, json_t *value, struct error *error)
{
    struct buf text = {0};
    ecrf_json_write(&text, json_incref(value));
    buf_putc(&text, '\n');
    bool ok =
        text.failed ? error_set(error, "out of memory") : file_replace(path, buf_str(&text), error);
    buf_free(&text);
    return ok;
}

json_t *ecrf_json_versions(void)
{
    return json_pack("{s[{sisiss}]ss}", "versions", "major", 1, "minor", 0, "vendor", "lostd",
                     "fingerprint", "lostd " LOSTD_VERSION);
}
