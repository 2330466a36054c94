/* The pages of address datasets, kept in the store under their digests. */
#include "sync/state.h"

#include <endian.h>
#include <stdlib.h>
#include <zlib.h>

enum {
    INDEX_SIZE = 256 * LOST_KEY_SIZE,
    LEVEL_MAX = 3,
    PAGES_MAX = 1 << 22,     /* of one dataset: about a billion points */
    INFLATED_MAX = 64 << 20, /* a road of four million vertices */
};

struct page_key {
    char text[64];
};

static struct page_key key_of(const uint8_t *digest)
{
    static const char digits[] = "0123456789abcdef";
    struct page_key key = {0};
    char *at = stpcpy(key.text, keys_prefix(KEY_PAGE));
    for (size_t i = 0; i < LOST_KEY_SIZE; i++) {
        *at++ = digits[digest[i] >> 4];
        *at++ = digits[digest[i] & 15];
    }
    return key;
}

struct str address_page_compressed(struct store_reader *reader, const uint8_t *digest)
{
    const struct page_key key = key_of(digest);
    struct str value;
    return store_get_value(reader, key.text, &value) ? value : STR("");
}

bool address_page_keep(struct store_writer *writer, const uint8_t *digest, struct str compressed,
                       struct error *error)
{
    const struct page_key key = key_of(digest);
    return store_put_value(writer, key.text, compressed, error);
}

/* The page's size comes first, and then zlib's form of it. */
static bool deflate_page(struct str page, struct buf *out)
{
    const uint32_t size = htole32((uint32_t)page.len);
    uLongf len = compressBound(page.len);
    buf_add(out, &size, sizeof(size));
    if (!buf_reserve(out, len) ||
        compress2((Bytef *)out->data + out->len, &len, (const Bytef *)page.data, page.len,
                  Z_BEST_SPEED) != Z_OK)
        return false;
    out->len += len;
    return true;
}

bool address_page_inflate(struct str compressed, struct buf *page)
{
    uint32_t size = 0;
    if (compressed.len > sizeof(size))
        memcpy(&size, compressed.data, sizeof(size));
    uLongf len = le32toh(size);
    buf_clear(page);
    if (len == 0 || len > INFLATED_MAX || !buf_reserve(page, len) ||
        uncompress((Bytef *)page->data, &len, (const Bytef *)compressed.data + sizeof(size),
                   compressed.len - sizeof(size)) != Z_OK)
        return false;
    page->len = len;
    return len > 0;
}

bool address_page_put(struct store_writer *writer, struct str page, struct buf *digests,
                      struct error *error)
{
    uint8_t digest[LOST_KEY_SIZE];
    if (page.len > INFLATED_MAX)
        return error_set(error, "a road is larger than %d bytes", INFLATED_MAX);
    lost_boundary_key(page, digest);
    buf_add(digests, digest, sizeof(digest));
    if (digests->failed)
        return error_set(error, "out of memory");
    if (address_page_compressed(store_writer_reader(writer), digest).len > 0)
        return true;
    struct buf compressed = {0};
    bool ok = deflate_page(page, &compressed)
                  ? address_page_keep(writer, digest, buf_str(&compressed), error)
                  : error_set(error, "out of memory");
    buf_free(&compressed);
    return ok;
}

bool address_pages_index(struct store_writer *writer, struct buf *digests, struct error *error)
{
    bool ok = true;
    for (char level = 1; ok && (level == 1 || digests->len > LOST_KEY_SIZE); level++) {
        struct buf above = {0};
        for (size_t at = 0; ok && at < digests->len; at += INDEX_SIZE) {
            char page[1 + INDEX_SIZE] = {level};
            size_t len = digests->len - at < INDEX_SIZE ? digests->len - at : INDEX_SIZE;
            memcpy(page + 1, digests->data + at, len);
            ok = address_page_put(writer, (struct str){page, 1 + len}, &above, error);
        }
        buf_free(digests);
        *digests = above;
    }
    return ok;
}

struct descent {
    struct store_reader *reader;
    const struct address_pages *pages;
    size_t visited, missing;
};

static void note(struct buf *list, const uint8_t *digest)
{
    if (list)
        buf_add(list, digest, LOST_KEY_SIZE);
}

/* The root has whatever level it says, and any other page one less than its index. */
static bool descend(struct descent *descent, const uint8_t *digest, int level)
{
    const struct address_pages *pages = descent->pages;
    if (pages->missing_max > 0 && descent->missing >= pages->missing_max)
        return true;
    if (++descent->visited > PAGES_MAX)
        return false;
    struct str compressed = address_page_compressed(descent->reader, digest);
    descent->missing += compressed.len == 0;
    note(compressed.len == 0 ? pages->missing
         : level == 0        ? pages->records
                             : pages->indexes,
         digest);
    if (compressed.len == 0 || level == 0)
        return true;
    struct buf page = {0};
    int own = address_page_inflate(compressed, &page) ? (uint8_t)page.data[0] : 0;
    bool ok = own > 0 && (level > LEVEL_MAX ? own <= LEVEL_MAX : own == level) &&
              page.len % LOST_KEY_SIZE == 1;
    for (size_t at = 1; ok && at < page.len; at += LOST_KEY_SIZE)
        ok = descend(descent, (const uint8_t *)page.data + at, own - 1);
    buf_free(&page);
    return ok;
}

bool address_pages_list(struct store_reader *reader, const uint8_t *root,
                        const struct address_pages *pages)
{
    return descend(&(struct descent){reader, pages}, root, LEVEL_MAX + 1);
}

static int compare_digests(const void *a, const void *b)
{
    return memcmp(a, b, LOST_KEY_SIZE);
}

static bool is_unused(void *context, const char *key, struct str value)
{
    (void)value;
    const struct str used = buf_str(context);
    uint8_t digest[LOST_KEY_SIZE];
    return !lost_parse_key(key + strlen(keys_prefix(KEY_PAGE)), digest) ||
           !bsearch(digest, used.data, used.len / LOST_KEY_SIZE, LOST_KEY_SIZE, compare_digests);
}

bool address_pages_sweep(struct sync *sync, struct error *error)
{
    const struct manifests *manifests = &sync->addresses.manifests;
    struct buf used = {0};
    if (!store_read_begin(sync->reader, error))
        return false;
    bool sweeps = keys_any(sync->reader, keys_prefix(KEY_PAGE));
    for (size_t i = 0; i < manifests->count; i++) {
        const struct manifest *manifest = &manifests->items[i];
        /* A list that is cut short must not cost a sound dataset its pages. */
        if (!address_pages_list(sync->reader, manifest->kept.root,
                                &(struct address_pages){&used, &used}))
            sweeps &= *manifest->fault != '\0';
    }
    bool ok =
        store_read_end(sync->reader, error) && (!used.failed || error_set(error, "out of memory"));
    if (ok && sweeps) {
        if (used.len > 0)
            qsort(used.data, used.len / LOST_KEY_SIZE, LOST_KEY_SIZE, compare_digests);
        struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
        ok = finish_write(
            writer,
            writer && keys_delete_where(writer, keys_prefix(KEY_PAGE), is_unused, &used, error),
            error);
    }
    buf_free(&used);
    return ok;
}
