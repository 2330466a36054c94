/* The manifests of address datasets: keeping them, signing ours, and taking up a peer's. */
#include "sync/state.h"

static const char *dataset_of(struct arena *arena, const char *own_name,
                              const struct manifest *manifest)
{
    return strcmp(manifest->source, own_name) == 0
               ? manifest->name
               : arena_printf(arena, "%s (%s)", manifest->name, manifest->source);
}

/* A value is `kept`, then the five texts with a NUL each, and then the wire. */
static bool read_manifest(void *context, const char *key, struct str value)
{
    (void)key;
    struct manifests *manifests = context;
    struct manifest manifest = {0};
    const char **texts[] = {&manifest.source, &manifest.name, &manifest.peer, &manifest.fault,
                            &manifest.former_dataset};
    value = arena_str(&manifests->arena, value);
    size_t at = sizeof(manifest.kept);
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        if (at >= value.len)
            return true;
        *texts[i] = value.data + at;
        at += strlen(*texts[i]) + 1;
    }
    memcpy(&manifest.kept, value.data, sizeof(manifest.kept));
    manifest.wire = at < value.len ? (struct str){value.data + at, value.len - at} : STR("");
    struct manifest *slot = ARENA_PUSH(&manifests->arena, manifests->items, manifests->count);
    if (slot)
        *slot = manifest;
    return slot != NULL;
}

bool manifests_read(struct store_reader *reader, const char *own_name, struct manifests *manifests)
{
    *manifests = (struct manifests){0};
    store_each_value(reader, keys_prefix(KEY_MANIFEST), read_manifest, manifests);
    for (size_t i = 0; i < manifests->count; i++) {
        struct manifest *manifest = &manifests->items[i];
        uint8_t digest[ADDRESS_DIGEST_SIZE];
        manifest->dataset = dataset_of(&manifests->arena, own_name, manifest);
        if (manifest->dataset && address_dataset_digest(reader, manifest->dataset, digest))
            manifest->use = memcmp(digest, manifest->kept.loaded, sizeof(digest)) == 0
                                ? DATASET_IN_USE
                                : DATASET_DIFFERS;
    }
    return !manifests->arena.failed;
}

struct manifest *manifests_find(const struct manifests *manifests, const char *source,
                                const char *name, bool coming)
{
    for (size_t i = 0; i < manifests->count; i++) {
        struct manifest *manifest = &manifests->items[i];
        if (manifest->kept.coming == coming && strcmp(manifest->name, name) == 0 &&
            strcmp(manifest->source, source) == 0)
            return manifest;
    }
    return NULL;
}

bool manifest_is_removal(const struct manifest *manifest)
{
    static const uint8_t none[LOST_KEY_SIZE];
    return memcmp(manifest->kept.root, none, sizeof(none)) == 0;
}

bool manifest_is_suspended(const struct manifest *manifest)
{
    return manifest->kept.unverified || *manifest->fault;
}

static const char *key_of(struct arena *arena, const struct manifest *manifest)
{
    return KEY(arena, KEY_MANIFEST, manifest->source, manifest->kept.coming ? "coming" : "held",
               manifest->name);
}

bool manifest_put(struct sync *sync, struct store_writer *writer, const struct manifest *manifest,
                  struct error *error)
{
    const char *texts[] = {manifest->source, manifest->name, manifest->peer, manifest->fault,
                           manifest->dataset};
    struct arena arena = {0};
    struct buf value = {0};
    buf_add(&value, &manifest->kept, sizeof(manifest->kept));
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        buf_puts(&value, texts[i]);
        buf_putc(&value, '\0');
    }
    buf_add_str(&value, manifest->wire);
    bool ok =
        keys_put(writer, value.failed ? NULL : key_of(&arena, manifest), buf_str(&value), error);
    buf_free(&value);
    arena_free(&arena);
    sync->addresses.current = sync->addresses.pages_swept = false;
    return ok;
}

bool manifest_delete(struct sync *sync, struct store_writer *writer,
                     const struct manifest *manifest, struct error *error)
{
    struct arena arena = {0};
    bool ok = keys_delete(writer, key_of(&arena, manifest), error);
    arena_free(&arena);
    sync->addresses.current = sync->addresses.pages_swept = false;
    return ok;
}

static void render(struct buf *out, const struct manifest *manifest)
{
    buf_puts(out, "<manifest xmlns=\"" LOST_OWN_NS "\"");
    xml_write_attribute(out, "source", manifest->source);
    xml_write_attribute(out, "dataset", manifest->name);
    page_write_digest(out, "root", manifest->kept.root);
    buf_puts(out, " lastUpdated=\"");
    lost_write_time(out, manifest->kept.last_updated);
    buf_puts(out, "\"></manifest>");
}

bool manifest_issue(struct sync *sync, struct store_writer *writer, struct manifest manifest,
                    struct error *error)
{
    const struct signature_key *key = sync->policy->signing;
    int64_t latest = manifest.kept.outranked_by > manifest.kept.last_updated
                         ? manifest.kept.outranked_by
                         : manifest.kept.last_updated;
    manifest.kept.last_updated = republish_time(sync->now.wall, latest);
    manifest.kept.outranked_by = 0;
    manifest.kept.own = true;
    manifest.kept.coming = manifest.kept.unverified = false;
    manifest.peer = manifest.fault = "";
    memcpy(manifest.kept.signed_with, sync->policy->signing_fingerprint, SYNC_FINGERPRINT_SIZE);

    struct buf text = {0}, wire = {0};
    render(&text, &manifest);
    bool ok = text.failed ? error_set(error, "out of memory")
                          : !key || signature_sign(key, buf_str(&text), &wire, error);
    manifest.wire = buf_str(key ? &wire : &text);
    ok = ok && manifest_put(sync, writer, &manifest, error);
    buf_free(&text);
    buf_free(&wire);
    return ok;
}

static bool parse(struct arena *arena, const struct xml_node *node, struct manifest *manifest)
{
    const char *source = xml_attribute(node, "source"), *time = xml_attribute(node, "lastUpdated");
    struct buf wire = {0};
    int64_t last_updated = 0;
    xml_write_node(&wire, node);
    manifest->wire = buf_move(&wire, arena);
    manifest->source = source ? lost_parse_name(arena, source, NULL) : NULL;
    manifest->name = xml_attribute(node, "dataset");
    bool ok = manifest->source && manifest->name && *manifest->name && time &&
              lost_parse_time(time, &last_updated) &&
              page_read_digest(node, "root", manifest->kept.root);
    manifest->kept.last_updated = last_updated;
    return ok;
}

/*
 * As for records: our own data stays, and a manifest whose signature no longer counts has no say.
 */
static bool is_news(struct sync *sync, const struct peer *peer, const struct manifest *given,
                    bool we_are_primary)
{
    const struct manifests *manifests = &sync->addresses.manifests;
    if (!policy_passes(peer->settings, given->source, NULL) ||
        (strcmp(given->source, sync->settings->name) == 0 && we_are_primary))
        return false;
    for (int coming = 0; coming < 2; coming++) {
        const struct manifest *held = manifests_find(manifests, given->source, given->name, coming);
        if (held && (held->kept.own || (!held->kept.unverified &&
                                        held->kept.last_updated >= given->kept.last_updated)))
            return false;
    }
    return true;
}

static bool authenticate(struct sync *sync, const struct peer *peer, const struct manifest *given,
                         struct error *error)
{
    if (given->kept.last_updated > sync->now.wall + sync->settings->max_clock_skew)
        return error_set(error, "its lastUpdated is in the future");
    return address_trust_verify(
        sync->parser, policy_signer(sync->policy, given->source), given->wire,
        peer->settings->allow_unsigned && policy_speaks_for(peer->settings, given->source), error);
}

static void refuse(struct sync *sync, struct peer *peer, const struct manifest *given,
                   const char *reason)
{
    struct address_transfer *transfer = &peer->transfer;
    error_set(&transfer->refusal, "the addresses %s of %s are refused: %s", given->name,
              given->source, reason);
    transfer->refuses_own_name |=
        strcmp(given->source, sync->settings->name) == 0 && !manifest_is_removal(given);
    peer->records_refused++;
    log_record("audit", "refused addresses from peer %s: source=%s dataset=%s: %s", peer->name,
               given->source, given->name, reason);
}

bool manifest_receive(struct sync *sync, struct peer *peer, struct arena *arena,
                      const struct xml_node *node, struct error *error)
{
    struct manifest given = {.kept.coming = true, .peer = peer->name, .fault = ""};
    struct error reason;
    if (!parse(arena, node, &given))
        return error_set_code(error, LOST_BAD_REQUEST,
                              "a manifest needs source, dataset, root and lastUpdated");
    buf_add(&peer->transfer.roots, given.kept.root, LOST_KEY_SIZE);
    if (arena->failed || peer->transfer.roots.failed || !addresses_refresh(sync) ||
        !store_read_begin(sync->reader, NULL))
        return error_set(error, "the store cannot be read, or memory has run out");
    bool we_are_primary = addresses_answers_for_name(sync);
    if (!store_read_end(sync->reader, error))
        return false;
    if (!is_news(sync, peer, &given, we_are_primary))
        return true;
    if (!authenticate(sync, peer, &given, &reason)) {
        refuse(sync, peer, &given, reason.message);
        return true;
    }
    struct store_writer *writer = store_write_begin(sync->store, sync->now.wall, error);
    return finish_write(writer, writer && manifest_put(sync, writer, &given, error), error);
}
