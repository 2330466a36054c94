/* A Sync message from a trusted peer, as a request or as a reply, against a real store. */
#include "fuzz_file.h"

#include "sync/signature.h"

#include <lostd/sync.h>

static struct arena lasting;
static struct sync_policy *policy;
static struct xml_parser *parser;

static const char *scratch(const char *name)
{
    return arena_printf(&lasting, "%s/%s", fuzz_scratch(), name);
}

/* Unsigned records are admitted, or no mutation would get as far as the store. */
static void set_up(void)
{
    static const char *certificate;
    static struct civic_address austria;
    static struct sync_peer_settings peer = {"up.example", "https://127.0.0.1/",
                                             .allow_unsigned = true, .pull_interval = 1000};
    static struct sync_signer_settings signer = {"up.example", &certificate, 1, .civics = &austria,
                                                 .civic_count = 1};
    static struct sync_settings settings = {
        "us.example",
        .peers = &peer,
        .peer_count = 1,
        .signers = &signer,
        .signer_count = 1,
        .tolerance = 50,
        .max_clock_skew = 3600000,
        .batch_size = 1 << 20,
        .max_message_size = 1 << 24,
    };
    struct error error = {0};
    certificate = scratch("peer.pem");
    signer.region = scratch("region.json");
    settings.limits = fuzz_limits.xml;
    xml_init();
    parser = xml_parser_new();
    log_set_level(LOG_ERROR);
    require(sync_init(&error) && civic_parse_text(&lasting, "country=AT", &austria, &error),
            "the peer is set up", error.message);
    policy = sync_policy_load(&settings, &error);
    require(policy, "the policy loads", error.message);
}

static void note_id(void *context, const struct sync_message *message)
{
    *(uint64_t *)context = message->id;
}

static void serve(struct sync *sync, struct str body, struct instant now)
{
    struct arena arena = {0};
    struct buf response = {0};
    sync_serve(sync, &(struct sync_caller){"127.0.0.1", true, true, "up.example"}, body, now,
               &response);
    struct error error = {0};
    require(xml_parse(parser, &arena, buf_str(&response), &fuzz_wide_limits.xml, &error),
            error.message, response.data);
    buf_free(&response);
    arena_free(&arena);
}

static bool has_changed(struct store *store)
{
    struct store_reader *reader = store_reader_new(store);
    require(reader && store_read_begin(reader, NULL), "the store can be read", NULL);
    bool changed = store_generation(reader) > 0;
    store_read_end(reader, NULL);
    store_reader_free(reader);
    return changed;
}

/* Opening one costs more than most inputs do, so it is kept for as long as it stays empty. */
static struct store *empty_store(void)
{
    static struct store *store;
    static const char *directory;
    static const char *file;
    if (!store) {
        set_up();
        directory = scratch("data");
        file = scratch("data/store.mdb");
    } else if (has_changed(store)) {
        store_close(store);
        require(unlink(file) == 0, "the store can be removed", file);
    } else {
        return store;
    }
    struct error error = {0};
    store = store_open(directory, "us.example", &error);
    require(store, "the store opens", error.message);
    return store;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct store *store = empty_store();
    uint64_t pull = 0;
    struct sync *sync = sync_new(store, policy, note_id, &pull);
    struct instant now = {1700000000000, 1000000};
    struct str body = {(const char *)data, size};

    if (memmem(data, size, "Response", 8) || memmem(data, size, "errors", 6)) {
        while (sync_tick(sync, now))
            continue;
        require(pull != 0, "a pull is under way", NULL);
        sync_on_reply(sync, pull, body, now);
    } else {
        serve(sync, body, now);
    }
    /* What was taken is passed on, and addresses are loaded. */
    if (has_changed(store)) {
        serve(sync, STR("<getMappingsRequest xmlns='" LOST_SYNC_NS "'/>"), now);
        sync_tick(sync, now);
    }

    sync_free(sync);
    return 0;
}
