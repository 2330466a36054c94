/* A file that the daemon reads when it starts. The input's first letter says which kind. */
#include "fuzz_file.h"

#include "ecrf/event_queue.h"
#include "naptr/system.h"
#include "resolver/prefill/prefill.h"

#include <lostd/config.h>

#include <xxhash.h>

static void read_configuration(struct arena *arena, struct str bytes)
{
    const char *path = fuzz_file(arena, "lostd.conf", bytes);
    struct error error = {0};
    struct config *config = config_load(path, &error);
    require(config || error.message[0], "a refusal names its cause", NULL);
    config_free(config ? config : config_load_data_dir(path));
}

static void read_system_files(struct arena *arena, struct str bytes)
{
    const char *path = fuzz_file(arena, "hosts", bytes);
    struct dns_servers servers = {0};
    struct dns_hosts hosts = {0};
    struct error error;
    if (dns_read_servers(&(struct naptr_settings){.resolv_conf = path}, &servers, &error))
        require(servers.count > 0, "there is always a DNS server", NULL);
    require(dns_read_hosts(path, &hosts, &error), "any hosts file is taken", error.message);
    for (size_t i = 0, count; i < hosts.count; i++)
        require(dns_find_hosts(&hosts, hosts.items[i].name, &count) && count > 0,
                "a name that was read is found", hosts.items[i].name);
    arena_free(&hosts.arena);
}

static void read_region(struct arena *arena, struct str bytes)
{
    struct error error = {0};
    const struct geo_region *region =
        geo_region_from_geojson(arena, arena_str(arena, bytes).data, &error);
    require(region ? geo_region_area(region) >= 0 : error.message[0] != '\0',
            "a region has an area, and a refusal a cause", NULL);
}

/* No mutation would find the checksum, so it is put right unless the input ends in "!". */
static void read_samples(struct arena *arena, struct str bytes)
{
    enum { SAMPLES_FORMAT = 1 };
    struct prefill_input input = {&(struct prefill_settings){.name = "a"}};
    struct section section = {&input};
    struct prefill prefill = {.data_dir = fuzz_scratch(), .task_count = 1};
    struct task task = {&prefill, &section, "urn:service:sos"};
    struct buf file = {0};
    uint64_t sum = XXH3_64bits_withSeed(bytes.data, bytes.len, SAMPLES_FORMAT);
    if (bytes.len > 0 && bytes.data[bytes.len - 1] != '!')
        buf_add(&file, &sum, sizeof(sum));
    buf_add_str(&file, bytes);
    fuzz_file(arena, "prefill-samples", buf_str(&file));
    prefill.tasks = &(struct task *){&task};
    samples_load(&task);
    size_t count = task.spot_count;
    require(samples_save(&prefill), "samples can be saved", NULL);
    task.spot_count = 0;
    samples_load(&task);
    require(task.spot_count == count, "samples load as they were saved", NULL);
    free(task.spots);
    buf_free(&prefill.marks);
    buf_free(&file);
}

static void read_event_queue(struct arena *arena, struct str bytes)
{
    struct error error = {0};
    struct buf event = {0};
    fuzz_file(arena, "00000000000000000000.events", bytes);
    struct event_queue *queue = event_queue_open(fuzz_scratch(), &error);
    require(queue, "a damaged queue opens", error.message);
    require(event_queue_append(queue, &STR("new"), 1, 1 << 30, &error) == 0,
            "a damaged queue takes events", error.message);
    struct event_cursor cursor = {0};
    for (; cursor.next < event_queue_end(queue); cursor.next++)
        require(event_queue_read(queue, &cursor, &event), "what was kept can be read", NULL);
    require(cursor.lost == 0 && str_equal(buf_str(&event), STR("new")), "the new event is last",
            NULL);
    event_queue_close(queue);
    buf_free(&event);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const struct {
        uint8_t letter;
        void (*read)(struct arena *arena, struct str bytes);
    } kinds[] = {{'c', read_configuration},
                 {'h', read_system_files},
                 {'r', read_region},
                 {'s', read_samples},
                 {'q', read_event_queue}};
    struct arena arena = {0};
    log_set_level(LOG_ERROR);
    for (size_t i = 0; size > 0 && i < ARRAY_LEN(kinds); i++)
        if (data[0] == kinds[i].letter)
            kinds[i].read(&arena, (struct str){(const char *)data + 1, size - 1});
    arena_free(&arena);
    return 0;
}
