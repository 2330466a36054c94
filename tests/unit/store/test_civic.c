/* Civic matching, true civic boundaries, and validation. */
#include "fixture.h"

#define TIROL "country=AT A1=Tirol"

static void put_austria(struct fixture *f)
{
    PUT(f, "tirol", .civic = TIROL);
    PUT(f, "innsbruck", .civic = TIROL " A3=Innsbruck");
    PUT(f, "graz", .civic = "country=AT A1=Steiermark A3=Graz");
}

static void expect(struct fixture *f, const char *query, const char *before, const char *boundary,
                   bool has_key)
{
    ask(f, SOS, address(f, query), 1);
    struct lost_fragments fragments = true_boundary(f, before);
    assert_boundary(f, fragments.boundary, NULL, boundary);
    assert_int_equal(fragments.key != NULL, has_key);
    if (fragments.key)
        assert_boundary(f, store_boundary_by_key(f->reader, &f->arena, fragments.key), NULL,
                        boundary);
}

static void the_most_elements_win(void **state)
{
    struct fixture *f = *state;
    put_austria(f);
    PUT(f, "post", .civic = "country=AT PC=6020|country=AT");
    assert_string_equal(ask(f, SOS, address(f, "country=at A1=TIROL A3=innsbruck PC=6020"), 8),
                        "innsbruck post tirol");
    assert_string_equal(ask(f, SOS, address(f, TIROL " A3=Kufstein"), 1), "tirol");
    assert_string_equal(ask(f, SOS, address(f, "A1=Tirol"), 8), "");
}

static void exceptions_narrow_a_boundary(void **state)
{
    struct fixture *f = *state;
    put_austria(f);
    PUT(f, "west", .civic = "country=AT A1=Vorarlberg|country=LI");
    expect(f, TIROL " A3=Kufstein RD=Inn", NULL, TIROL " A3=Kufstein", false);
    expect(f, TIROL, NULL, NULL, false);
    expect(f, TIROL " A3=Innsbruck RD=Inn", NULL, TIROL " A3=Innsbruck", true);
    expect(f, "country=LI A3=Vaduz", NULL, "country=LI", true);
    PUT(f, "police", POLICE, .civic = "PC=9494");
    expect(f, "country=LI PC=9490", POLICE, "country=LI PC=9490", false);
    expect(f, "country=LI", POLICE, NULL, false);

    PUT(f, "innsbruck", .civic = TIROL " A3=Innsbruck", .effective = START + 10);
    expect(f, TIROL " A3=Kufstein", NULL, TIROL, true);
    assert_int_equal(f->search.valid_until, START + 10);
}

static void many_exceptions_cost_little(void **state)
{
    struct fixture *f = *state;
    PUT(f, "post", .civic = "country=AT PC=6330");
    for (int i = 0; i < 3000; i++) {
        const char *town = arena_printf(&f->arena, "country=AT A3=%d PC=1%d", i, i);
        PUT(f, town, .civic = town);
    }
    f->budget = 100;
    expect(f, "country=AT A3=Kufstein PC=6330", NULL, "country=AT A3=Kufstein PC=6330", false);
    expect(f, "country=AT PC=6330", NULL, NULL, false);
    assert_true(f->search.budget < 0);
    f->budget = AMPLE_BUDGET;
    expect(f, "country=AT PC=6330", NULL, "country=AT PC=6330", true);
}

static struct civic_address with_gate(struct fixture *f, const char *gate)
{
    struct civic_address civic = address(f, TIROL).civic;
    struct civic_field field = {CIVIC_OTHER, "urn:example", "gate", NULL, gate, gate};
    assert_true(civic_add(&f->arena, &civic, &field));
    return civic;
}

static void extension_elements_count(void **state)
{
    struct fixture *f = *state;
    PUT(f, "tirol", .civic = TIROL);
    struct lost_mapping gate = mapping_of(f, (struct entry){.id = "gate", .civic = TIROL});
    gate.boundary.civics[0] = with_gate(f, "a");
    assert_true(store_put(f->writer, &gate, NULL, NULL));
    struct lost_location where = {.is_civic = true, .civic = with_gate(f, "a")};
    assert_string_equal(ask(f, SOS, where, 1), "gate");
    where.civic = with_gate(f, "b");
    assert_string_equal(ask(f, SOS, where, 8), "tirol");
    assert_contains(true_boundary(f, NULL).boundary.data, ">b</");
    expect(f, TIROL, NULL, NULL, false);
}

/* Five elements, each absent or one of two or three values: a number in base four. */
static const char *address_numbered(struct fixture *f, unsigned number)
{
    static const char *const elements[] = {"A1", "A2", "A3", "RD", "PC"};
    const char *text = "country=AT";
    for (size_t i = 0; i < ARRAY_LEN(elements); i++, number /= 4) {
        if (number % 4)
            text = arena_printf(&f->arena, "%s %s=%u", text, elements[i], number % 4);
    }
    return text;
}

static struct civic_address read_back(struct fixture *f, struct str xml,
                                      const struct civic_address *query)
{
    struct civic_address boundary = {0};
    for (const struct civic_field *field = query->fields; field < query->fields + query->count;
         field++) {
        if (strstr(xml.data, arena_printf(&f->arena, "%s>", field->name)))
            civic_add(&f->arena, &boundary, field);
    }
    return boundary;
}

static void no_boundary_holds_an_address_with_another_answer(void **state)
{
    enum { ADDRESSES = 1024, RECORDS = 60 };
    struct fixture *f = *state;
    struct lost_location *all = arena_array(&f->arena, ADDRESSES, sizeof(*all));
    const char *answers[ADDRESSES];
    unsigned records[RECORDS];
    uint64_t seed = 1;
    for (unsigned i = 0; i < ADDRESSES; i++)
        all[i] = address(f, address_numbered(f, i));
    for (unsigned i = 0; i < RECORDS; i++) {
        records[i] = draw(&seed, ADDRESSES);
        records[i] &= draw(&seed, ADDRESSES);
        PUT(f, arena_printf(&f->arena, "%02u", i), .civic = address_numbered(f, records[i]));
    }
    for (unsigned i = 0; i < ADDRESSES; i++) {
        size_t most = 0;
        answers[i] = "";
        for (unsigned r = 0; r < RECORDS; r++) {
            const struct civic_address *boundary = &all[records[r]].civic;
            if (boundary->count > most && civic_contains(boundary, &all[i].civic)) {
                most = boundary->count;
                answers[i] = arena_printf(&f->arena, "%02u", r);
            }
        }
    }
    size_t boundaries = 0;
    for (unsigned i = 0; i < ADDRESSES; i++) {
        assert_string_equal(ask(f, SOS, all[i], 1), answers[i]);
        struct str xml = f->count ? true_boundary(f, NULL).boundary : STR("");
        struct civic_address boundary = read_back(f, xml, &all[i].civic);
        assert_true(xml.len > 0 || f->count == 0 || all[i].civic.count < 6);
        boundaries += xml.len > 0;
        for (unsigned j = 0; xml.len > 0 && j < ADDRESSES; j++) {
            if (civic_contains(&boundary, &all[j].civic))
                assert_string_equal(answers[j], answers[i]);
        }
    }
    assert_true(boundaries > 200);
}

static const char *narrowed(struct fixture *f, const char *query, const char *given)
{
    struct store_record record;
    struct lost_boundary boundary = mapping_of(f, (struct entry){.civic = given}).boundary;
    struct buf text = {0};
    bool changed = false;
    begin_search(f, address(f, query));
    assert_true(store_find(f->reader, OWN_NAME, "tirol", &record));
    assert_true(store_clip_boundary(&f->search, record.id, NULL, 0, &boundary, &changed));
    for (size_t i = 0; i < boundary.civic_count; i++)
        civic_write_text(&text, &boundary.civics[i]);
    const char *result = buf_move(&text, &f->arena).data;
    assert_int_equal(changed, strcmp(result, given) != 0);
    return result;
}

static void another_servers_boundary_is_narrowed(void **state)
{
    struct fixture *f = *state;
    PUT(f, "tirol", .server = "tirol.example", .civic = TIROL);
    assert_string_equal(narrowed(f, TIROL " A3=Lienz", TIROL), TIROL);
    assert_string_equal(narrowed(f, TIROL " A3=Lienz", "country=FI|country=AT"), TIROL);
    PUT(f, "innsbruck", .civic = TIROL " A3=Innsbruck");
    assert_string_equal(narrowed(f, TIROL " A3=Lienz", "country=AT"), TIROL " A3=Lienz");
    assert_string_equal(narrowed(f, TIROL, "country=AT"), "");
}

static struct civic_validation validate(struct fixture *f, const char *query, bool complete)
{
    struct civic_validation validation;
    begin_search(f, address(f, query));
    assert_true(
        store_validate(&f->search, (const char *[]){POLICE, SOS}, 2, complete, &validation));
    return validation;
}

static void validation_claims_only_what_the_records_show(void **state)
{
    struct fixture *f = *state;
    const uint64_t tirol = CIVIC_BIT(CIVIC_COUNTRY) | CIVIC_BIT(CIVIC_A1);
    const uint64_t town = CIVIC_BIT(CIVIC_A3);
    const struct {
        const char *query;
        bool complete;
        uint64_t valid, invalid;
    } cases[] = {
        {TIROL " A3=Innsbruck RD=Inn", true, tirol | town, 0},
        {TIROL " A3=Kufstein", false, tirol, 0},
        {TIROL " A3=Kufstein", true, tirol, town},
        {TIROL " A3=Graz", false, tirol, town},
        {"country=AT A1=Steiermark A3=Leoben RD=Mur", false, tirol, town},
        {"country=AT A1=Bayern A3=Graz", false, CIVIC_BIT(CIVIC_COUNTRY), CIVIC_BIT(CIVIC_A1)},
    };
    assert_int_equal(validate(f, TIROL, true).invalid, 0);
    put_austria(f);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        struct civic_validation validation = validate(f, cases[i].query, cases[i].complete);
        assert_int_equal(validation.valid, cases[i].valid);
        assert_int_equal(validation.invalid, cases[i].invalid);
    }
    assert_string_equal(validate(f, TIROL, false).match_type, "PoliticalBoundary");
    PUT(f, "finland", .server = "fi.example", .civic = "country=FI");
    assert_string_equal(validate(f, "country=FI", false).match_type, "CoverageRegion");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        STORE_TEST(the_most_elements_win),
        STORE_TEST(exceptions_narrow_a_boundary),
        STORE_TEST(many_exceptions_cost_little),
        STORE_TEST(extension_elements_count),
        STORE_TEST(no_boundary_holds_an_address_with_another_answer),
        STORE_TEST(another_servers_boundary_is_narrowed),
        STORE_TEST(validation_claims_only_what_the_records_show),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
