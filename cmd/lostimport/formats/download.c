/* GDAL's own downloads follow a redirect to any host, so libcurl is used directly. */
#include "download.h"

#include <curl/curl.h>
#include <strings.h>
#include <unistd.h>

enum { REDIRECTS_MAX = 5, CONNECT_SECONDS = 30, SILENT_SECONDS = 300 };

struct part {
    char text[256];
};

static struct part part_of(CURLU *url, CURLUPart which)
{
    struct part part = {""};
    char *text = NULL;
    if (curl_url_get(url, which, &text, CURLU_DEFAULT_PORT) == CURLUE_OK)
        (void)snprintf(part.text, sizeof(part.text), "%s", text);
    curl_free(text);
    return part;
}

static bool agree(CURLU *a, CURLU *b, CURLUPart which)
{
    return strcasecmp(part_of(a, which).text, part_of(b, which).text) == 0;
}

/* Moves `url` on. A site may send us from http to its own https. */
static bool move(CURLU *source, CURLU *url, const char *to, struct error *error)
{
    if (curl_url_set(url, CURLUPART_URL, to, CURLU_ALLOW_SPACE) != CURLUE_OK)
        return error_set(error, "its URL, or one that the server gave, is malformed");
    bool secured = strcmp(part_of(source, CURLUPART_PORT).text, "80") == 0 &&
                   strcmp(part_of(url, CURLUPART_PORT).text, "443") == 0 &&
                   strcmp(part_of(url, CURLUPART_SCHEME).text, "https") == 0;
    if (!agree(source, url, CURLUPART_HOST) ||
        !(secured || (agree(source, url, CURLUPART_SCHEME) && agree(source, url, CURLUPART_PORT))))
        return error_set(error, "the server leads on to %s://%s:%s, which the recipe does not name",
                         part_of(url, CURLUPART_SCHEME).text, part_of(url, CURLUPART_HOST).text,
                         part_of(url, CURLUPART_PORT).text);
    for (CURLUPart which = CURLUPART_USER; which <= CURLUPART_PASSWORD; which++) {
        struct part secret = part_of(source, which);
        if (*secret.text)
            curl_url_set(url, which, secret.text, 0);
    }
    return true;
}

static bool transfer(CURL *curl, CURLU *source, CURLU *url, FILE *out, struct error *error)
{
    curl_easy_setopt(curl, CURLOPT_WRITEDATA, out);
    curl_easy_setopt(curl, CURLOPT_USERAGENT, "lostimport/" LOSTD_VERSION);
    curl_easy_setopt(curl, CURLOPT_ACCEPT_ENCODING, "");
    curl_easy_setopt(curl, CURLOPT_CONNECTTIMEOUT, (long)CONNECT_SECONDS);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_LIMIT, 1L);
    curl_easy_setopt(curl, CURLOPT_LOW_SPEED_TIME, (long)SILENT_SECONDS);
    for (int redirects = 0; redirects <= REDIRECTS_MAX; redirects++) {
        long status = 0;
        char *next = NULL;
        rewind(out);
        curl_easy_setopt(curl, CURLOPT_CURLU, url);
        CURLcode code =
            ftruncate(fileno(out), 0) == 0 ? curl_easy_perform(curl) : CURLE_WRITE_ERROR;
        if (code != CURLE_OK || fflush(out) != 0)
            return error_set(error, "the download is incomplete: %s",
                             curl_easy_strerror(code ? code : CURLE_WRITE_ERROR));
        curl_easy_getinfo(curl, CURLINFO_RESPONSE_CODE, &status);
        curl_easy_getinfo(curl, CURLINFO_REDIRECT_URL, &next);
        if (!next)
            return status == 200 ||
                   error_set(error, "the server answers with HTTP status %ld", status);
        if (!move(source, url, next, error))
            return false;
    }
    return error_set(error, "the server redirects more than %d times", REDIRECTS_MAX);
}

bool download(const char *source, const char *url, FILE *out, struct error *error)
{
    CURL *curl = curl_easy_init();
    CURLU *origin = curl_url(), *target = curl_url();
    bool ok = ((curl && origin && target) || error_set(error, "out of memory")) &&
              move(origin, origin, source, error) && move(origin, target, source, error) &&
              move(origin, target, url, error) && transfer(curl, origin, target, out, error);
    curl_easy_cleanup(curl);
    curl_url_cleanup(origin);
    curl_url_cleanup(target);
    return ok;
}
