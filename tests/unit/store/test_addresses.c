/* The address index, in a real store. */
#include "store/tables.h"
#include "unit.h"

#include <lostd/address.h>

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define TOWN "country=US A1=PA A3=Ashby "

enum { NOW = 1000000, LATER = 2000000, BUDGET = 100000 };

struct fixture {
    char directory[64];
    struct arena arena;
    struct store *store;
    struct store_reader *reader;
    struct address_batch *batch;
    struct lost_location location;
    struct store_search search;
};

static int set_up(void **state)
{
    struct fixture *f = *state = calloc(1, sizeof(*f));
    (void)snprintf(f->directory, sizeof(f->directory), "%s/lostd-test.XXXXXX", P_tmpdir);
    assert_non_null(mkdtemp(f->directory));
    f->store = store_open(f->directory, "lost.example", NULL);
    f->reader = store_reader_new(f->store);
    f->batch = address_batch_new(f->directory, NOW);
    return store_read_begin(f->reader, NULL) ? 0 : -1;
}

static int tear_down(void **state)
{
    struct fixture *f = *state;
    assert_true(store_read_end(f->reader, NULL));
    address_batch_free(f->batch);
    store_reader_free(f->reader);
    store_close(f->store);
    unlink(arena_printf(&f->arena, "%s/store.mdb", f->directory));
    unlink(arena_printf(&f->arena, "%s/store.mdb-lock", f->directory));
    rmdir(f->directory);
    arena_free(&f->arena);
    free(f);
    return 0;
}

static struct civic_address parse(struct fixture *f, const char *text)
{
    struct civic_address civic = {0};
    assert_true(civic_parse_text(&f->arena, text, &civic, NULL));
    return civic;
}

static void add(struct fixture *f, const char *text, struct address address)
{
    struct civic_address civic = parse(f, text);
    for (size_t i = 0; i < civic.count; i++)
        address.values[civic.fields[i].element] = civic.fields[i].value;
    address.id = address.id ? address.id : "";
    address.expires = address.expires ? address.expires : LOST_NO_EXPIRATION;
    assert_true(address_batch_add(f->batch, &address, NULL));
}

#define POINT(longitude, ...)                                                                      \
    (struct address)                                                                               \
    {                                                                                              \
        .points = &(struct geo_point){longitude, 0}, .point_count = 1, .validates = true,          \
        __VA_ARGS__                                                                                \
    }

/* Returns what changed. Without `publish`, as if the importer had been killed. */
static struct address_changes commit(struct fixture *f, const char *dataset, bool publish)
{
    struct address_observer observer = {0};
    struct address_changes changes;
    assert_true(address_batch_finish(f->batch, NULL));
    assert_true(address_batch_compare(f->batch, f->reader, dataset, &observer, &changes, NULL));
    assert_true(store_read_end(f->reader, NULL));
    assert_true(address_batch_stage(f->batch, f->store, &observer, NULL));
    if (publish) {
        struct store_writer *writer = store_write_begin(f->store, NOW, NULL);
        assert_true(address_batch_publish(f->batch, writer, dataset, NULL));
        assert_true(store_write_commit(writer, NULL));
        assert_true(address_sweep(f->store, NULL));
    }
    address_batch_free(f->batch);
    f->batch = address_batch_new(f->directory, NOW);
    assert_true(store_read_begin(f->reader, NULL));
    return changes;
}

static struct store_search *search(struct fixture *f, const char *text)
{
    f->location = (struct lost_location){.is_civic = true, .civic = parse(f, text)};
    f->search = (struct store_search){.reader = f->reader,
                                      .arena = &f->arena,
                                      .location = &f->location,
                                      .now = NOW,
                                      .budget = BUDGET,
                                      .valid_until = INT64_MAX};
    return &f->search;
}

/* The longitudes of the spots, added up: each point of a test has its own power of two. */
static int locate(struct fixture *f, const char *text)
{
    struct address_spots spots;
    double sum = 0;
    assert_true(address_locate(search(f, text), false, &spots));
    for (size_t i = 0; i < spots.count; i++)
        sum += spots.items[i].lon;
    return (int)sum;
}

/* Such as "country A1 !A3", or "country RD HNO =Address". */
static const char *validate(struct fixture *f, const char *text)
{
    struct address_verdict verdict;
    struct buf out = {0};
    assert_true(address_validate(search(f, text), &verdict));
    for (int i = 0; i < CIVIC_KNOWN; i++)
        if ((verdict.validation.valid | verdict.validation.invalid) & CIVIC_BIT(i))
            buf_printf(&out, " %s%s", verdict.validation.invalid & CIVIC_BIT(i) ? "!" : "",
                       civic_element_name((enum civic_element)i));
    if (verdict.validation.match_type)
        buf_printf(&out, " =%s", verdict.validation.match_type);
    return buf_move(&out, &f->arena).data + 1;
}

static bool any_within(struct fixture *f, const char *text)
{
    bool any;
    assert_true(address_any_within(search(f, text), &f->location.civic, &any));
    return any;
}

static void add_town(struct fixture *f)
{
    static const struct geo_point east[] = {{64, 0}, {64.5, 0}, {NAN, NAN}, {70, 0}, {70.5, 0}};
    add(f, TOWN "RD=Main STS=St HNO=1 PC=15001", POINT(1));
    add(f, TOWN "RD=Main PRD=N STS=St HNO=1 PC=15001", POINT(2));
    add(f, TOWN "RD=Große  Straße HNO=3 UNIT=A PC=15001", POINT(4));
    add(f, TOWN "RD=Große Straße HNO=3 UNIT=B PC=15001", POINT(8));
    add(f, "country=US A1=PA A3=Barton RD=Main STS=St HNO=1 PC=15002", POINT(16));
    add(f, TOWN "RD=New HNO=1", POINT(32, .effective = LATER));
    struct address road = {ADDRESS_LEFT,     .points = east, .point_count = ARRAY_LEN(east),
                           .from = 19,       .to = 1,        .parity = ADDRESS_ODD,
                           .validates = true};
    add(f, TOWN "RD=Long", road);
    road.kind = ADDRESS_RIGHT;
    road.from = 2;
    road.to = 20;
    road.parity = ADDRESS_EVEN;
    road.validates = false;
    add(f, TOWN "RD=Long", road);
    commit(f, "town", true);
}

static void test_routing(void **state)
{
    struct fixture *f = *state;
    add_town(f);
    assert_int_equal(locate(f, TOWN "RD=MAIN STS=st HNO=1"), 1);
    assert_int_equal(locate(f, TOWN "RD=Main HNO=1"), 1 + 2);
    assert_int_equal(locate(f, TOWN "RD=Main STS=St HNO=1 PC=15002 A4=Nowhere FLR=2"), 1);
    assert_int_equal(locate(f, "country=US RD=Main STS=St HNO=1"), 1 + 16);
    assert_int_equal(locate(f, "country=US RD=Main STS=St HNO=1 PC=15002"), 16);
    assert_int_equal(locate(f, "country=US RD=Main STS=St HNO=1 PC=90210"), 0);
    assert_int_equal(locate(f, TOWN "RD=GROSSE strasse HNO=3 UNIT=b"), 8);
    assert_int_equal(locate(f, TOWN "RD=Große Straße HNO=3 UNIT=Z"), 4 + 8);
    assert_int_equal(locate(f, "country=US A1=OH A3=Ashby RD=Main HNO=1"), 0);
    assert_int_equal(locate(f, TOWN "RD=Main STS=Ave HNO=1"), 0);
    assert_int_equal(locate(f, TOWN "RD=Main HNO=2"), 0);
    assert_int_equal(locate(f, TOWN "RD=Main"), 0);
    assert_int_equal(locate(f, TOWN "RD=Long HNO=21"), 0);
}

static void test_interpolation(void **state)
{
    struct fixture *f = *state;
    static const struct {
        const char *address;
        double lon, metres_north;
    } cases[] = {{TOWN "RD=Long HNO=19", 64.05, 5},
                 {TOWN "RD=Long HNO=1", 70.45, 5},
                 {TOWN "RD=Long HNO=12", 70.05, -5}};
    add_town(f);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct address_spots spots;
        assert_true(address_locate(search(f, cases[i].address), false, &spots));
        assert_int_equal(spots.count, 1);
        assert_true(fabs(spots.items[0].lon - cases[i].lon) < 1e-9);
        assert_true(fabs(spots.items[0].lat * 111000 - cases[i].metres_north) < 0.1);
    }
}

static void test_validation(void **state)
{
    struct fixture *f = *state;
    static const char *const cases[][2] = {
        {TOWN "PRD=N RD=Main HNO=1 NAM=Bob", "country A1 A3 RD PRD HNO =Address"},
        {TOWN "PRD= RD=Main HNO=1 A2=Unlisted", "country A1 A3 RD PRD HNO =Address"},
        {TOWN "RD=Long HNO=7", "country A1 A3 RD =RoadCenterline"},
        {TOWN "RD=Long HNO=8", "country A1 A3 RD !HNO"},
        {TOWN "RD=Main HNO=1", "country A1 A3 RD !PRD"},
        {TOWN "RD=Große Straße HNO=3", "country A1 A3 RD !UNIT"},
        {TOWN "PRD=N RD=Main HNO=1 PC=9 UNIT=1", "country A1 A3 RD PRD HNO !PC"},
        {TOWN "RD=Main STS=Ave HNO=1", "country A1 A3 RD !STS"},
        {TOWN "RD=Main", "country A1 A3 RD !HNO"},
        {TOWN "RD=Mian HNO=1 PC=15001", "country A1 A3 !RD"},
        {TOWN "RD=New HNO=1", "country A1 A3 !RD"},
        {"country=US A1=PA A3=Ashbee RD=Main HNO=1", "country A1 !A3"},
        {"country=US A1=OH A3=Ashby RD=Main HNO=1", "country !A1"},
        {"country=CA A1=PA A3=Ashby RD=Main HNO=1", "!country"},
    };
    add_town(f);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++)
        assert_string_equal(validate(f, cases[i][0]), cases[i][1]);
    struct address_verdict verdict;
    assert_true(address_validate(search(f, "A3=Barton RD=Mian HNO=1"), &verdict));
    assert_true(verdict.place_known && verdict.has_sample && verdict.sample.lon == 16);
    assert_true(address_validate(search(f, "country=US A3=Carver RD=Main HNO=1"), &verdict));
    assert_false(verdict.place_known);
}

static void test_time_and_budget(void **state)
{
    struct fixture *f = *state;
    struct address_spots spots;
    add_town(f);
    assert_int_equal(locate(f, TOWN "RD=New HNO=1"), 0);
    assert_int_equal(f->search.valid_until, LATER);
    f->search.now = LATER;
    assert_true(address_locate(&f->search, false, &spots) && spots.count == 1);
    search(f, TOWN "RD=Main HNO=1")->budget = 55;
    assert_true(address_locate(&f->search, false, &spots));
    assert_true(spots.count == 0 && f->search.budget < 0);
}

static void test_places(void **state)
{
    struct fixture *f = *state;
    struct civic_address *places;
    size_t count;
    add_town(f);
    add(f, "country=us A1=pa A3=ASHBY A4=Mill RD=Main HNO=9", POINT(1));
    commit(f, "more", true);
    assert_true(any_within(f, "country=US"));
    assert_true(any_within(f, "country=US PC=99999"));
    assert_true(any_within(f, TOWN "RD=Long"));
    assert_true(any_within(f, TOWN "RD=Short"));        /* the town may be a derived boundary */
    assert_true(any_within(f, "country=US A3=Carver")); /* a postcode could outvote it */
    assert_false(any_within(f, "country=US A3=Carver PC=99999"));
    assert_false(any_within(f, "country=AT"));
    assert_true(address_places(&f->search, &places, &count));
    assert_int_equal(count, 2);
    assert_string_equal(civic_get(&places[1], CIVIC_A3)->value, "Barton");
}

static void test_generations(void **state)
{
    struct fixture *f = *state;
    assert_false(address_available(f->reader));
    add(f, TOWN "RD=A HNO=1", POINT(1, .id = "kept"));
    add(f, TOWN "RD=A HNO=2", POINT(2, .id = "moved"));
    add(f, TOWN "RD=A HNO=3", POINT(4, .id = "gone"));
    commit(f, "town", true);
    uint64_t generation = store_generation(f->reader);
    for (int publish = 0; publish < 2; publish++) {
        assert_int_equal(locate(f, TOWN "RD=A HNO=2"), 2);
        assert_int_equal(store_generation(f->reader), generation);
        add(f, TOWN "RD=A HNO=1", POINT(1, .id = "kept"));
        add(f, TOWN "RD=A HNO=1", POINT(1, .id = "kept"));
        add(f, TOWN "RD=A HNO=2", POINT(8, .id = "moved"));
        add(f, TOWN "RD=B HNO=1", POINT(16));
        struct address_changes changes = commit(f, "town", publish);
        assert_memory_equal(&changes, (&(struct address_changes){1, 1, 1, 1, 1, 1}),
                            sizeof(changes));
    }
    assert_int_equal(locate(f, TOWN "RD=A HNO=2"), 8);
    assert_true(store_generation(f->reader) > generation);
    assert_int_equal(address_count(f->reader, "town").points, 3);
    commit(f, "town", true);
    assert_false(address_available(f->reader));
    assert_int_equal(db_count(store_reader_txn(f->reader), TABLE_ADDRESSES), 0);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, set_up, tear_down)

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(test_routing),         TEST(test_interpolation), TEST(test_validation),
        TEST(test_time_and_budget), TEST(test_places),        TEST(test_generations),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
