/*
 * Paging, as ArcGIS, WFS and OGC API servers do it. The pages are joined as text, so that GDAL then
 * reads one local file, with all the checks of any other and with no way to the network.
 */
#include "feed.h"

#include "download.h"

#include <errno.h>
#include <inttypes.h>
#include <jansson.h>
#include <libxml/parser.h>
#include <stdlib.h>
#include <strings.h>
#include <sys/mman.h>
#include <unistd.h>
#include <xxhash.h>

enum { HEAD = 16384 };

bool feed_is_database(const char *source)
{
    return strncasecmp(source, "PG:", strlen("PG:")) == 0;
}

bool feed_is_remote(const char *source)
{
    return feed_is_database(source) || strncasecmp(source, "http://", strlen("http://")) == 0 ||
           strncasecmp(source, "https://", strlen("https://")) == 0;
}

const char *feed_name(struct arena *arena, const char *source)
{
    const char *scheme = strstr(source, "://"), *database = strstr(source, "dbname=");
    if (!scheme || memchr(source, '=', (size_t)(scheme - source)))
        return arena_printf(arena, "PG:%.*s", database ? (int)strcspn(database, " ") : 0,
                            database ? database : "");
    const char *host = scheme + strlen("://"), *user = strrchr(host, '@');
    host = user && (size_t)(user - host) < strcspn(host, "?") ? user + 1 : host;
    return arena_printf(arena, "%.*s://%.*s", (int)(scheme - source), source,
                        (int)strcspn(host, "?#"), host);
}

/* The value of a parameter of the query, up to the next; or NULL. */
static const char *parameter(const char *url, const char *name)
{
    for (const char *at = strchr(url, '?'); at; at = strchr(at + 1, '&'))
        if (strncasecmp(at + 1, name, strlen(name)) == 0 && at[1 + strlen(name)] == '=')
            return at + strlen(name) + 2;
    return NULL;
}

static const char *with(struct arena *arena, const char *url, const char *name, const char *value)
{
    const char *old = url && value ? parameter(url, name) : NULL;
    if (old)
        return arena_printf(arena, "%.*s%s%s", (int)(old - url), url, value,
                            old + strcspn(old, "&"));
    return url && value
               ? arena_printf(arena, "%s%c%s=%s", url, strchr(url, '?') ? '&' : '?', name, value)
               : NULL;
}

static const char *with_default(struct arena *arena, const char *url, const char *name,
                                const char *value)
{
    return url && parameter(url, name) ? url : with(arena, url, name, value);
}

struct paging {
    struct arena arena;
    const char *first; /* URL */
    bool is_arcgis, is_wfs;
    FILE *out;
    struct error *error;
    uint64_t pages, features, last_hash;
    int64_t promised;   /* negative if the server does not say */
    const char *ending; /* of the joined file */
    const char *next;   /* URL, or NULL */
};

/* Makes the request for all features of an ArcGIS layer or a WFS, as far as the URL does not. */
static bool begin(struct paging *paging, struct feed *feed, const char *url,
                  const struct read_options *options)
{
    struct arena *arena = &paging->arena;
    const char *service = parameter(url, "service"), *request = parameter(url, "request");
    const char *layer = strstr(url, "/FeatureServer/") ? strstr(url, "/FeatureServer/")
                                                       : strstr(url, "/MapServer/");
    paging->is_wfs = service && strncasecmp(service, "WFS", strlen("WFS")) == 0;
    paging->is_arcgis = layer && !paging->is_wfs;
    if (paging->is_arcgis) {
        size_t len = strcspn(url, "?");
        if (!strstr(layer, "/query"))
            url = arena_printf(arena, "%.*s/query%s", (int)len - (url[len - 1] == '/'), url,
                               url + len);
        url = with_default(
            arena,
            with_default(arena, with_default(arena, url, "where", "1%3D1"), "outFields", "*"), "f",
            "json");
    } else if (paging->is_wfs) {
        feed->has_layer = !parameter(url, "typeName") && !parameter(url, "typeNames");
        if (feed->has_layer && options->layer_count != 1)
            return error_set(paging->error, "name one feature type of the WFS, with layer =");
        url = feed->has_layer ? with(arena, with(arena, url, "typeNames", options->layers[0]),
                                     "typeName", options->layers[0])
                              : url;
        url = with_default(arena,
                           request && strncasecmp(request, "GetFeature", strlen("GetFeature")) == 0
                               ? url
                               : with(arena, url, "request", "GetFeature"),
                           "version", "2.0.0");
    }
    paging->first = paging->next = url;
    return url || error_set(paging->error, "out of memory");
}

/* A server that ignores the offset sends one page for ever. */
static bool count_page(struct paging *paging, uint64_t features, struct str content, bool has_more,
                       const char *next)
{
    uint64_t hash = XXH3_64bits(content.data, content.len);
    if (features > 0 && paging->pages > 0 && hash == paging->last_hash)
        return error_set(paging->error,
                         "the download is incomplete: the server repeats its first %" PRIu64
                         " features, and does not page",
                         features);
    paging->last_hash = hash;
    paging->pages++;
    paging->features += features;
    has_more |= paging->is_wfs && (int64_t)paging->features < paging->promised;
    if (features == 0 && has_more)
        return error_set(paging->error,
                         "the download is incomplete: a page is empty, and more were promised");
    paging->next = features == 0 ? NULL
                   : next        ? arena_strdup(&paging->arena, next)
                   : !has_more   ? NULL
                                 : with(&paging->arena, paging->first,
                                      paging->is_wfs ? "startIndex" : "resultOffset",
                                        arena_printf(&paging->arena, "%" PRIu64, paging->features));
    return true;
}

static const char *next_link(const json_t *page)
{
    for (size_t i = 0; i < json_array_size(json_object_get(page, "links")); i++) {
        const json_t *link = json_array_get(json_object_get(page, "links"), i);
        if (str_equal(str_from(json_string_value(json_object_get(link, "rel"))), STR("next")))
            return json_string_value(json_object_get(link, "href"));
    }
    return NULL;
}

static bool take_json(struct paging *paging, json_t *page)
{
    static const char *const limit = "exceededTransferLimit";
    json_t *features = json_object_get(page, "features"),
           *matched = json_object_get(page, "numberMatched");
    const char *complaint =
        json_string_value(json_object_get(json_object_get(page, "error"), "message"));
    if (!json_is_array(features))
        return error_set(paging->error, "the server sends no features%s%s", complaint ? ": " : "",
                         complaint ? complaint : "");
    if (json_is_integer(matched) && paging->pages == 0)
        paging->promised = json_integer_value(matched);
    char *text = json_dumps(features, JSON_COMPACT);
    bool is_first = paging->pages == 0, had_any = paging->features > 0;
    bool ok =
        text ? count_page(
                   paging, json_array_size(features), str_from(text),
                   json_is_true(json_object_get(page, limit)) ||
                       json_is_true(json_object_get(json_object_get(page, "properties"), limit)),
                   next_link(page))
             : error_set(paging->error, "out of memory");
    const char *name;
    json_t *value;
    if (is_first)
        (void)fputc('{', paging->out);
    json_object_foreach(page, name, value)
    {
        if (!is_first || value == features || strcmp(name, limit) == 0 ||
            strcmp(name, "properties") == 0 || strcmp(name, "links") == 0 ||
            text_starts_with(name, "number") || strpbrk(name, "\"\\"))
            continue;
        (void)fprintf(paging->out, "\"%s\":", name);
        (void)json_dumpf(value, paging->out, JSON_COMPACT | JSON_ENCODE_ANY);
        (void)fputc(',', paging->out);
    }
    (void)fputs(is_first                                   ? "\"features\":["
                : had_any && json_array_size(features) > 0 ? ","
                                                           : "",
                paging->out);
    if (ok && text)
        (void)fwrite(text + 1, 1, strlen(text) - 2, paging->out);
    paging->ending = "]}";
    free(text);
    return ok;
}

static uint64_t write_members(xmlDocPtr document, xmlNodePtr root, xmlBufferPtr members)
{
    uint64_t count = 0;
    for (xmlNodePtr node = xmlFirstElementChild(root); node; node = xmlNextElementSibling(node)) {
        if (!xmlStrcasestr(node->name, BAD_CAST "member"))
            continue;
        count += xmlChildElementCount(node);
        (void)xmlNodeDump(members, document, node, 0, 0);
    }
    return count;
}

static bool take_gml(struct paging *paging, xmlDocPtr document)
{
    xmlNodePtr root = xmlDocGetRootElement(document);
    xmlChar *matched = xmlGetProp(root, BAD_CAST "numberMatched"),
            *next = xmlGetProp(root, BAD_CAST "next"), *words = NULL;
    xmlBufferPtr members = xmlBufferCreate();
    if (paging->pages == 0) {
        paging->promised =
            matched && *matched >= '0' && *matched <= '9' ? strtoll((char *)matched, NULL, 10) : -1;
        (void)fputs("<FeatureCollection", paging->out);
        for (xmlNsPtr space = root->nsDef; space; space = space->next)
            (void)fprintf(paging->out, " xmlns%s%s=\"%s\"", space->prefix ? ":" : "",
                          space->prefix ? (const char *)space->prefix : "", space->href);
        (void)fputc('>', paging->out);
    }
    uint64_t count = members ? write_members(document, root, members) : 0;
    struct str text = {(const char *)xmlBufferContent(members),
                       members ? (size_t)xmlBufferLength(members) : 0};
    bool ok = xmlStrEqual(root->name, BAD_CAST "FeatureCollection")
                  ? count_page(paging, count, text, false, (char *)next)
                  : error_set(paging->error, "the server sends no features: %.200s",
                              str_trim(str_from((char *)(words = xmlNodeGetContent(root)))).data);
    if (ok && text.len > 0)
        (void)fwrite(text.data, 1, text.len, paging->out);
    paging->ending = "</FeatureCollection>";
    xmlBufferFree(members);
    xmlFree(matched), xmlFree(next), xmlFree(words);
    return ok;
}

static bool has(struct str bytes, const char *text)
{
    return memmem(bytes.data, bytes.len, text, strlen(text)) != NULL;
}

/* Anything else is a file as it stands, which may be too large for a tree. */
static bool is_page(const struct paging *paging, struct str bytes)
{
    struct str head = {bytes.data, bytes.len < HEAD ? bytes.len : HEAD};
    return paging->is_arcgis || paging->is_wfs || paging->pages > 0 ||
           (*bytes.data == '<' && has(head, " numberMatched=")) ||
           (*bytes.data == '{' && (has(bytes, "\"exceededTransferLimit\"") ||
                                   has(bytes, "\"numberMatched\"") || has(bytes, "\"rel\"")));
}

static bool take_page(struct paging *paging, struct str bytes)
{
    json_t *json = *bytes.data == '{' ? json_loadb(bytes.data, bytes.len, 0, NULL) : NULL;
    xmlDocPtr document = json || bytes.len > INT_MAX || has(bytes, "<!DOCTYPE")
                             ? NULL
                             : xmlReadMemory(bytes.data, (int)bytes.len, NULL, NULL,
                                             XML_PARSE_NONET | XML_PARSE_HUGE | XML_PARSE_NOERROR |
                                                 XML_PARSE_NOWARNING);
    bool ok = json       ? take_json(paging, json)
              : document ? take_gml(paging, document)
                         : error_set(paging->error,
                                     "the download is incomplete: page %" PRIu64
                                     " is neither whole JSON nor whole GML",
                                     paging->pages + 1);
    json_decref(json);
    xmlFreeDoc(document);
    return ok;
}

/* Fetches the next page, and adds it to the file. */
static bool fetch_next(struct paging *paging, FILE *page)
{
    const char *url = paging->next;
    paging->next = NULL;
    if (!download(paging->first, url, page, paging->error))
        return false;
    size_t size = (size_t)ftell(page);
    void *mapped = size > 0 ? mmap(NULL, size, PROT_READ, MAP_PRIVATE, fileno(page), 0) : NULL;
    if (!mapped || mapped == MAP_FAILED)
        return error_set(paging->error, "%s",
                         mapped ? strerror(errno) : "the server sends nothing");
    struct str bytes = str_trim((struct str){mapped, size});
    bool ok = true;
    if (bytes.len > 0 && is_page(paging, bytes))
        ok = take_page(paging, bytes);
    else
        (void)fwrite(mapped, 1, size, paging->out);
    munmap(mapped, size);
    return ok;
}

/* ArcGIS tells the number of features only when it is asked, and not every version does. */
static void ask_count(struct paging *paging, FILE *page)
{
    const char *url = with(&paging->arena, paging->first, "returnCountOnly", "true");
    if (!url || !download(paging->first, url, page, NULL))
        return;
    rewind(page);
    json_t *reply = json_loadf(page, 0, NULL), *count = json_object_get(reply, "count");
    count = count ? count : json_object_get(json_object_get(reply, "properties"), "count");
    if (json_is_integer(count))
        paging->promised = json_integer_value(count);
    json_decref(reply);
}

static bool fetch_all(struct paging *paging, FILE *page)
{
    if (paging->is_arcgis)
        ask_count(paging, page);
    while (paging->next)
        if (!fetch_next(paging, page))
            return false;
    (void)fputs(paging->ending, paging->out);
    if (paging->promised >= 0 && paging->features != (uint64_t)paging->promised)
        return error_set(paging->error,
                         "the download is incomplete: it has %" PRIu64
                         " features, and the server has %" PRId64,
                         paging->features, paging->promised);
    return (!paging->arena.failed && fflush(paging->out) == 0 && !ferror(paging->out)) ||
           error_set(paging->error, "the download cannot be kept: %s", strerror(errno));
}

bool feed_fetch(struct feed *feed, const char *source, const struct read_options *options,
                struct error *error)
{
    struct paging paging = {.error = error, .promised = -1, .ending = ""};
    const char *temp = getenv("TMPDIR"), *name = feed_name(&paging.arena, source),
               *last = name ? strrchr(name, '/') + 1 : "";
    *feed = (struct feed){file_path("%s/lostimport-XXXXXX", temp && *temp ? temp : "/var/tmp")};
    bool ok = (mkdtemp(feed->directory.text) || file_fail(error, feed->directory.text)) &&
              begin(&paging, feed, source, options);
    feed->file =
        file_path("%s/_%s", feed->directory.text, paging.is_arcgis || paging.is_wfs ? "" : last);
    paging.out = ok ? fopen(feed->file.text, "wxe") : NULL;
    FILE *page = paging.out ? tmpfile() : NULL;
    ok = ok && (page ? fetch_all(&paging, page) : file_fail(error, feed->directory.text));
    if (page)
        (void)fclose(page);
    if (paging.out)
        (void)fclose(paging.out);
    arena_free(&paging.arena);
    return ok;
}

void feed_free(struct feed *feed)
{
    (void)unlink(feed->file.text);
    (void)rmdir(feed->directory.text);
}
