/* gzip in both directions, on zlib. */
#include <lostd/net/gzip.h>

#include "inflater.h"

#include <limits.h>
#include <stdlib.h>

#define ZLIB_CONST
#include <zlib.h>

/* Adding 16 to the window's size is how zlib is asked for gzip's framing. */
enum { GZIP_WINDOW = 16 + MAX_WBITS, MEMORY_LEVEL = 8, STEP = 64 << 10 };

struct inflater {
    z_stream zlib;
    bool complete;
};

/* Runs deflate or inflate once, from `input` to the end of `out`. Returns zlib's code. */
static int step(z_stream *zlib, int (*run)(z_stream *, int), int flush, struct str *input,
                struct buf *out, size_t room)
{
    if (!buf_reserve(out, room))
        return Z_MEM_ERROR;
    uInt offered = input->len < UINT_MAX ? (uInt)input->len : UINT_MAX;
    zlib->next_in = (const Bytef *)input->data;
    zlib->avail_in = offered;
    zlib->next_out = (Bytef *)out->data + out->len;
    zlib->avail_out = (uInt)room;
    int result = run(zlib, offered == input->len ? flush : Z_NO_FLUSH);
    size_t used = offered - zlib->avail_in;
    *input = (struct str){input->data + used, input->len - used};
    out->len += room - zlib->avail_out;
    out->data[out->len] = '\0';
    return result;
}

bool net_gzip(struct buf *body)
{
    z_stream zlib = {0};
    /* Coordinates and signatures hardly shrink further at the slower levels. */
    if (body->failed || body->len < NET_GZIP_WORTHWHILE ||
        deflateInit2(&zlib, Z_BEST_SPEED, Z_DEFLATED, GZIP_WINDOW, MEMORY_LEVEL,
                     Z_DEFAULT_STRATEGY) != Z_OK)
        return false;
    struct buf out = {0};
    struct str input = buf_str(body);
    int result = Z_OK;
    while (result == Z_OK)
        result = step(&zlib, deflate, Z_FINISH, &input, &out, STEP);
    deflateEnd(&zlib);
    if (result != Z_STREAM_END) {
        buf_free(&out);
        return false;
    }
    buf_free(body);
    *body = out;
    return true;
}

struct inflater *inflater_new(void)
{
    struct inflater *inflater = calloc(1, sizeof(*inflater));
    if (inflater && inflateInit2(&inflater->zlib, GZIP_WINDOW) == Z_OK)
        return inflater;
    free(inflater);
    return NULL;
}

bool inflater_run(struct inflater *inflater, struct str *input, struct buf *out, size_t room)
{
    for (size_t end = out->len + room; input->len > 0 && out->len < end;) {
        /* RFC 1952 section 2.2: one member may follow another. */
        if (inflater->complete)
            inflateReset(&inflater->zlib);
        /* Most bodies are small, and should not reserve a whole step. */
        size_t wanted = input->len < STEP / 16 ? input->len * 16 : STEP;
        int result = step(&inflater->zlib, inflate, Z_NO_FLUSH, input, out,
                          end - out->len < wanted ? end - out->len : wanted);
        inflater->complete = result == Z_STREAM_END;
        out->failed |= result == Z_MEM_ERROR;
        if (result != Z_OK && result != Z_STREAM_END)
            return false;
    }
    return true;
}

bool inflater_is_complete(const struct inflater *inflater)
{
    return inflater->complete;
}

void inflater_free(struct inflater *inflater)
{
    if (inflater)
        inflateEnd(&inflater->zlib);
    free(inflater);
}
