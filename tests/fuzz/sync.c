/* A Sync message from a trusted peer, as a request or as a reply, against a real store. */
#include "fuzz_file.h"

#include "store/tables.h"
#include "sync/wire/signature.h"

#include <lostd/sync.h>

static struct arena lasting;
static struct sync_policy *policy;
static struct xml_parser *parser;
static struct store *store;
static struct store_reader *reader;

static const char *scratch(const char *name)
{
    return arena_printf(&lasting, "%s/%s", fuzz_scratch(), name);
}

/* Opening a new store would cost more than most inputs do. */
static void empty_store(void)
{
    struct error error = {0};
    struct store_writer *writer = store_write_begin(store, 0, &error);
    require(writer, "the store can be written", error.message);
    struct db_txn *txn = store_reader_txn(store_writer_reader(writer));
    for (size_t table = 0; table < TABLE_FORMAT; table++)
        db_check(txn, mdb_drop(txn->mdb, db_dbi(txn, table), 0));
    require(store_write_commit(writer, &error), "the store can be emptied", error.message);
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
    policy = sync_policy_load(&settings, false, &error);
    require(policy, "the policy loads", error.message);
    store = store_open(scratch("data"), "us.example", &error);
    require(store && (reader = store_reader_new(store)), "the store opens", error.message);
    empty_store();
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

static uint64_t count_rows(void)
{
    uint64_t rows = 0;
    require(store_read_begin(reader, NULL), "the store can be read", NULL);
    for (size_t table = 0; table < TABLE_FORMAT; table++)
        rows += db_count(store_reader_txn(reader), table);
    store_read_end(reader, NULL);
    return rows;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    /* The store's generation follows the clock, and must not repeat after it is emptied. */
    static struct instant now = {1700000000000, 1000000};
    struct str body = {(const char *)data, size};
    bool is_reply = memmem(data, size, "Response", 8) || memmem(data, size, "errors", 6);
    uint64_t pull = 0;
    if (!store)
        set_up();
    struct sync *sync = sync_new(store, policy, note_id, &pull);
    while (is_reply && sync_tick(sync, now))
        continue;
    uint64_t rows = count_rows();
    if (is_reply) {
        require(pull != 0, "a pull is under way", NULL);
        sync_on_reply(sync, pull, body, now);
    } else {
        serve(sync, body, now);
    }
    bool changed = count_rows() != rows;
    /* For some of the inputs that are taken: they are passed on, and addresses are loaded. */
    if (changed && size % 4 == 0) {
        serve(sync, STR("<getMappingsRequest xmlns='" LOST_SYNC_NS "'/>"), now);
        sync_tick(sync, now);
    }
    sync_free(sync);
    if (changed) {
        empty_store();
        now.wall += 10;
    }
    return 0;
}
