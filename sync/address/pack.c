/* Packing the address datasets that are imported here into pages, and issuing their manifests. */
#include "sync/state.h"

#include <stdlib.h>
#include <xxhash.h>

enum {
    STEP_RECORDS = 25000,
    RECORDS_PER_PAGE = 256, /* on average */
    PAGE_MIN = 4 << 10,
    PAGE_FULL = 64 << 10,
};

struct packing {
    struct arena arena;
    struct address_dataset dataset;
    struct address_position position;
    struct buf page, digests;

    struct arena step; /* holds the pages that this step has filled */
    struct str *pages;
    size_t page_count;
};

void address_pack_abandon(struct sync *sync)
{
    struct packing *packing = sync->addresses.packing;
    if (!packing)
        return;
    arena_free(&packing->arena);
    arena_free(&packing->step);
    buf_free(&packing->page);
    buf_free(&packing->digests);
    free(packing);
    sync->addresses.packing = NULL;
    sync->addresses.pages_swept = false;
}

static void end_page(struct packing *packing)
{
    struct str *slot = ARENA_PUSH(&packing->step, packing->pages, packing->page_count);
    if (slot)
        *slot = arena_str(&packing->step, buf_str(&packing->page));
    packing->step.failed |= packing->page.failed;
    buf_clear(&packing->page);
}

/*
 * A record's content decides whether a page ends after it, so a change moves no later page's ends.
 */
static void add_record(void *context, const struct address *address)
{
    struct packing *packing = context;
    struct buf *page = &packing->page;
    if (page->len == 0)
        buf_putc(page, 0);
    size_t start = page->len;
    address_record_write(page, address);
    if (page->len >= PAGE_FULL ||
        (page->len >= PAGE_MIN &&
         XXH3_64bits(page->data + start, page->len - start) % RECORDS_PER_PAGE == 0))
        end_page(packing);
}

static bool issue(struct sync *sync, struct store_writer *writer, struct packing *packing,
                  struct error *error)
{
    const char *source = sync->settings->name, *name = packing->dataset.name;
    const struct manifest *held = manifests_find(&sync->addresses.manifests, source, name, false);
    const struct manifest *coming = manifests_find(&sync->addresses.manifests, source, name, true);
    struct manifest manifest =
        held && !held->kept.unverified ? *held : (struct manifest){.source = source, .name = name};
    if (!address_pages_index(writer, &packing->digests, error))
        return false;
    if (packing->digests.len != LOST_KEY_SIZE)
        return error_set(error, "it has no records");
    memcpy(manifest.kept.root, packing->digests.data, LOST_KEY_SIZE);
    memcpy(manifest.kept.loaded, packing->dataset.digest, ADDRESS_DIGEST_SIZE);
    return (!coming || manifest_delete(sync, writer, coming, error)) &&
           manifest_issue(sync, writer, manifest, error);
}

static bool pack_some(struct sync *sync, struct packing *packing, struct error *error)
{
    uint8_t digest[ADDRESS_DIGEST_SIZE];
    arena_reset(&packing->step);
    packing->pages = NULL;
    packing->page_count = 0;
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    if (!writer)
        return false;
    struct store_reader *reader = store_writer_reader(writer);
    /* An import has just replaced it, which the next step will notice. */
    if (!address_dataset_digest(reader, packing->dataset.name, digest) ||
        memcmp(digest, packing->dataset.digest, sizeof(digest)) != 0) {
        store_write_abort(writer);
        return true;
    }
    address_dataset_read(reader, packing->dataset.name, &packing->position, STEP_RECORDS,
                         add_record, packing);
    if (packing->position.at_end && packing->page.len > 0)
        end_page(packing);
    bool ok = !(packing->step.failed || packing->page.failed) || error_set(error, "out of memory");
    for (size_t i = 0; ok && i < packing->page_count; i++)
        ok = address_page_put(writer, packing->pages[i], &packing->digests, error);
    return finish_write(
        writer, ok && (!packing->position.at_end || issue(sync, writer, packing, error)), error);
}

/* A removal, and a new signing key, need no packing. */
static bool issue_outdated(struct sync *sync, bool *busy, struct error *error)
{
    const struct manifests *manifests = &sync->addresses.manifests;
    for (size_t i = 0; i < manifests->count; i++) {
        struct manifest manifest = manifests->items[i];
        bool removed = manifest.use == DATASET_ABSENT && !manifest_is_removal(&manifest);
        bool other_key = manifest.wire.len > 0 && manifest.kept.outranked_by == 0 &&
                         memcmp(manifest.kept.signed_with, sync->policy->signing_fingerprint,
                                SYNC_FINGERPRINT_SIZE) != 0;
        if (!manifest.kept.own || !(removed || other_key))
            continue;
        if (removed) {
            memset(manifest.kept.root, 0, LOST_KEY_SIZE);
            memset(manifest.kept.loaded, 0, ADDRESS_DIGEST_SIZE);
        }
        *busy = true;
        struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
        return finish_write(writer, writer && manifest_issue(sync, writer, manifest, error), error);
    }
    return true;
}

bool address_pack_step(struct sync *sync, bool *busy, struct error *error)
{
    struct addresses *addresses = &sync->addresses;
    const struct address_dataset *unpacked = &addresses->unpacked;
    if (addresses->packing &&
        (!unpacked->name || strcmp(unpacked->name, addresses->packing->dataset.name) != 0 ||
         memcmp(unpacked->digest, addresses->packing->dataset.digest, ADDRESS_DIGEST_SIZE) != 0))
        address_pack_abandon(sync);
    if (!unpacked->name)
        return issue_outdated(sync, busy, error);
    *busy = true;
    if (!addresses->packing && (addresses->packing = calloc(1, sizeof(*addresses->packing)))) {
        addresses->packing->dataset = *unpacked;
        addresses->packing->dataset.name = arena_strdup(&addresses->packing->arena, unpacked->name);
    }
    struct packing *packing = addresses->packing;
    bool ok = packing && packing->dataset.name ? pack_some(sync, packing, error)
                                               : error_set(error, "out of memory");
    if (ok && packing && packing->position.at_end)
        log_at(LOG_INFO, "sync: the addresses of %s are packed for the replicas", unpacked->name);
    if (!ok || !packing || packing->position.at_end)
        address_pack_abandon(sync);
    return ok || error_prefix(error, "cannot pack the addresses of %s", unpacked->name);
}
