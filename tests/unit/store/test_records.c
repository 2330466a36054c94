/* Records and values: what goes in comes out, and each list holds what it should. */
#include "fixture.h"
#include "store/tables.h"

static bool list_record(void *context, const struct store_record *record)
{
    buf_printf(context, "%s ", record->source_id);
    return true;
}

static const char *since(struct fixture *f, uint64_t sequence)
{
    struct buf ids = {0};
    store_each_since(snapshot(f), sequence, list_record, &ids);
    return buf_move(&ids, &f->arena).data;
}

static const char *in_dataset(struct fixture *f, const char *dataset)
{
    struct buf ids = {0};
    store_each_in_dataset(snapshot(f), dataset, list_record, &ids);
    return buf_move(&ids, &f->arena).data;
}

static const char *rendered(struct fixture *f, const struct lost_mapping *mapping)
{
    struct buf xml = {0};
    lost_write_mapping(&xml, mapping);
    return buf_move(&xml, &f->arena).data;
}

static const char *long_text(struct fixture *f, size_t len, char last)
{
    char *text = memset(arena_alloc(&f->arena, len + 1), 'x', len);
    text[len - 1] = last;
    return text;
}

static void a_record_comes_back_as_given(void **state)
{
    struct fixture *f = *state;
    struct lost_mapping given = mapping_of(f, (struct entry){.id = "a",
                                                             .region = box(f, 0, 0, 1, 1),
                                                             .civic = "country=AT|country=FI A1=x",
                                                             .effective = 5000});
    given.names = (struct lost_display_name[]){{"de", "Wien"}, {"en", "Vienna & Co"}};
    given.name_count = 2;
    given.uris = (const char *[]){"xmpp:b@x.example", "sip:a@x.example"};
    given.uri_count = 2;
    given.number = "112";
    given.source_text = "Here.Example";
    given.last_updated_text = "1970-01-01T01:16:40+01:00";
    given.expires_text = "2100-01-01T01:00:00+01:00";
    assert_true(lost_parse_time(given.expires_text, &given.expires));
    given.extensions = STR("<x xmlns=\"urn:example\">1</x>");
    assert_true(store_put(writer_of(f), &given, &(struct store_origin){.peer = "p"}, NULL));
    commit(f);
    open_store(f, OWN_NAME);

    /* Put again straight from the database's own pages. */
    struct store_record record;
    struct lost_mapping back;
    for (int i = 0; i < 2; i++) {
        assert_true(store_find(store_writer_reader(writer_of(f)), OWN_NAME, "a", &record));
        assert_true(store_record_mapping(&f->arena, &record, &back));
        assert_true(store_put(f->writer, &back, &(struct store_origin){.peer = record.peer}, NULL));
    }
    assert_true(store_find(snapshot(f), OWN_NAME, "a", &record));
    assert_true(store_record_mapping(&f->arena, &record, &back));
    assert_string_equal(rendered(f, &back), rendered(f, &given));
    assert_string_equal(record.peer, "p");
    assert_string_equal(record.dataset, "");
    assert_contains(record.fragments.tail.data, "sip:a@x.example");
    assert_false(store_find(f->reader, "other.example", "a", &record));
}

static void a_deletion_leaves_only_a_tombstone(void **state)
{
    struct fixture *f = *state;
    PUT(f, "a", POLICE, .dataset = "d", .region = box(f, 0, 0, 9, 9), .expires = 2 * START);
    PUT(f, "b", POLICE, .dataset = "d", .region = box(f, 0, 0, 1, 1), .civic = "A1=x|A1=y");
    assert_true(store_has_service(snapshot(f), POLICE));
    PUT(f, "b", .dataset = "d", .deleted = true);
    PUT(f, "a", .dataset = "d", .deleted = true);
    assert_string_equal(since(f, 0), "b a ");
    assert_string_equal(in_dataset(f, "d"), "");
    assert_false(store_has_service(f->reader, POLICE));

    struct store_record record;
    struct store_usage usage;
    assert_true(store_find(f->reader, OWN_NAME, "a", &record));
    assert_int_equal(record.kind, STORE_TOMBSTONE);
    assert_string_equal(record.service, POLICE);
    store_usage(f->reader, &usage);
    assert_int_equal(usage.mappings, 0);
    assert_int_equal(usage.tombstones, 2);
    const size_t emptied[] = {TABLE_CELLS, TABLE_CIVIC, TABLE_TRUTHS, TABLE_BOUNDARIES,
                              TABLE_TIMERS};
    for (size_t i = 0; i < ARRAY_LEN(emptied); i++)
        assert_int_equal(db_count(store_reader_txn(f->reader), emptied[i]), 0);
}

static void changes_are_listed_in_order(void **state)
{
    struct fixture *f = *state;
    PUT(f, "a", .dataset = "one");
    PUT(f, "b", .dataset = "one");
    PUT(f, "c", .server = "there.example", .announcement = true, .region = box(f, 0, 0, 1, 1));
    uint64_t mark = store_last_sequence(snapshot(f));
    PUT(f, "a", .dataset = "two");
    assert_string_equal(since(f, 0), "b c a ");
    assert_string_equal(since(f, mark), "a ");
    assert_string_equal(in_dataset(f, "one"), "b ");
    assert_string_equal(in_dataset(f, "two"), "a ");
    assert_string_equal(ask(f, SOS, point(0.5, 0.5), 8), "");
}

static void only_changed_answers_raise_the_generation(void **state)
{
    struct fixture *f = *state;
    assert_true(store_put_value(writer_of(f), "sync/a", STR("1"), NULL));
    assert_int_equal(store_generation(snapshot(f)), 0);
    PUT(f, "a");
    uint64_t first = store_generation(snapshot(f));
    assert_true(first > 0);
    PUT(f, "b");
    open_store(f, OWN_NAME); /* aborts */
    assert_true(store_delete_value(writer_of(f), "sync/a", NULL));
    maintain(f, 2 * START);
    assert_int_equal(store_generation(snapshot(f)), first);
    assert_string_equal(since(f, 0), "a ");
    PUT(f, "ours", .announcement = true);
    assert_string_equal(since(f, 0), "a ours ");
    assert_int_equal(store_generation(snapshot(f)), first);
    f->now = START / 2;
    store_touch(writer_of(f));
    assert_true(store_generation(snapshot(f)) > first);
}

static bool list_value(void *context, const char *key, struct str value)
{
    buf_printf(context, "%zu=%zu ", strlen(key), value.len);
    return true;
}

static void names_of_any_length_fit(void **state)
{
    struct fixture *f = *state;
    const char *first = long_text(f, 2000, 'a');
    const char *second = long_text(f, 2000, 'b');
    PUT(f, first, .dataset = first, .civic = arena_printf(&f->arena, "A1=%s", first));
    PUT(f, second, .dataset = second);
    assert_true(store_put_value(f->writer, first, str_from(long_text(f, 20000000, 'z')), NULL));
    assert_true(store_put_value(f->writer, second, STR(""), NULL));
    assert_true(store_put_value(f->writer, "y", STR("1"), NULL));
    assert_string_equal(in_dataset(f, second), arena_printf(&f->arena, "%s ", second));
    assert_string_equal(ask(f, SOS, address(f, arena_printf(&f->arena, "A1=%s", first)), 8), first);

    struct str value;
    struct buf listed = {0};
    assert_true(store_get_value(f->reader, first, &value));
    assert_int_equal(value.data[value.len - 1], 'z');
    store_each_value(f->reader, first, list_value, &listed);
    assert_true(store_delete_value(writer_of(f), first, NULL));
    store_each_value(snapshot(f), "x", list_value, &listed);
    assert_string_equal(buf_move(&listed, &f->arena).data, "2000=20000000 2000=0 ");
}

static void records_are_listed_once_by_place(void **state)
{
    struct fixture *f = *state;
    PUT(f, "a", .region = box(f, -1, -1, 1, 1), .civic = "country=AT A1=x|country=AT A1=y");
    PUT(f, "b", POLICE, .region = box(f, 0, 0, 1, 1), .civic = "country=AT");
    PUT(f, "c", .region = box(f, 5, 5, 6, 6), .civic = "country=FI A1=x");
    struct buf ids = {0};
    struct lost_location austria = address(f, "country=AT");
    store_each_in_box(snapshot(f), NULL, (struct geo_box){-2, -2, 2, 2}, list_record, &ids);
    store_each_in_box(f->reader, SOS, (struct geo_box){4, 4, 180, 90}, list_record, &ids);
    store_each_compatible(f->reader, SOS, &austria.civic, list_record, &ids);
    assert_string_equal(buf_move(&ids, &f->arena).data, "a b c a ");

    const char **services;
    size_t count;
    assert_true(store_services(f->reader, &f->arena, &services, &count));
    assert_int_equal(count, 2);
    assert_string_equal(services[1], POLICE);
}

static void a_record_that_cannot_be_kept_is_refused(void **state)
{
    struct fixture *f = *state;
    struct lost_mapping mapping = mapping_of(f, (struct entry){"a", long_text(f, 600, 'x')});
    assert_false(store_put(writer_of(f), &mapping, NULL, &f->error));
    assert_contains(f->error.message, "service URN");
    mapping.service = SOS;
    mapping.boundary_fault = "an unknown srsName";
    assert_false(store_put(f->writer, &mapping, NULL, &f->error));
    assert_contains(f->error.message, "unknown srsName");
    PUT(f, "b");
    assert_string_equal(since(f, 0), "b ");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(a_record_comes_back_as_given),
        STORE_TEST(a_deletion_leaves_only_a_tombstone),
        STORE_TEST(changes_are_listed_in_order),
        STORE_TEST(only_changed_answers_raise_the_generation),
        STORE_TEST(names_of_any_length_fit),
        STORE_TEST(records_are_listed_once_by_place),
        STORE_TEST(a_record_that_cannot_be_kept_is_refused),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
