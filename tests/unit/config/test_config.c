/* The configuration file: values, defaults, and where a mistake is said to be. */
#include "unit.h"

#include <lostd/config.h>

#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#define NAMED "name = \"a.example\"\n"

struct file {
    char path[32];
    struct error error;
};

static int create_file(void **state)
{
    struct file *file = *state = test_malloc(sizeof(*file));
    *file = (struct file){"/tmp/lostd-config-XXXXXX"};
    return close(mkstemp(file->path));
}

static int remove_file(void **state)
{
    struct file *file = *state;
    int result = unlink(file->path);
    test_free(file);
    return result;
}

static void save(const struct file *file, struct str text)
{
    FILE *stream = fopen(file->path, "wb");
    assert_non_null(stream);
    assert_int_equal(fwrite(text.data, 1, text.len, stream), text.len);
    assert_int_equal(fclose(stream), 0);
}

static struct config *load(struct file *file, struct str text)
{
    save(file, text);
    struct config *config = config_load(file->path, &file->error);
    if (!config) {
        print_error("%s\n", file->error.message);
        abort();
    }
    return config;
}

static void defaults_apply(void **state)
{
    struct config *config = load(*state, STR(NAMED));
    assert_string_equal(config->resolver.name, "a.example");
    assert_string_equal(config->listen.items[0], "http://127.0.0.1:8080");
    assert_int_equal(config->resolver.mapping_ttl, 90000);
    assert_true(config->resolver.gap_width == 25 && config->tls.require_alt_name);
    assert_int_equal(config->resolver.timeout, 3000);
    assert_int_equal(config->cache_size, 0);
    assert_int_equal(config->sync.batch_size, 4 << 20);
    assert_int_equal(config->sync.limits.depth, 64);
    assert_int_equal(config->allow_query.count, 2);
    assert_int_equal(config->resolver.guide_count, 0);
    assert_true(config->resolver.recursion && config->workers > 0 && !config->admin);
    config_free(config);
}

static void values_reach_their_fields(void **state)
{
    struct config *config =
        load(*state, STR("name = A.Example.  data-dir = \"d#1\"  mapping-ttl = 010\n"
                         "cache-size = 2g  allow-query = {}\n"
                         "upstream = {\"u1.example\", # a comment in a list\n \"u2.example\"}\n"
                         "upstream += \"u3.example\" // another\n"
                         "service \"URN:service:sos\" { upstream = \"s.example\" }\n"
                         "default-mapping \"urn:service:sos\" { uri = \"sip:d@x.example\"\n"
                         "  display-name = \"Notruf \xc3\x96\" language = de }\n"
                         "peer \"p.example\" { certificate = \"/p.pem\" share = mappings }\n"
                         "signer \"s.example\" { certificate = {\"1.pem\", \"2.pem\"}\n"
                         "  civic = {\"country=AT A1=Wien\"} }\n"
                         "sync { tolerance = 0.5 }"));
    const struct resolver_settings *resolver = &config->resolver;
    assert_string_equal(config->name, "a.example");
    assert_string_equal(config->data_dir, "/tmp/d#1");
    assert_int_equal(resolver->mapping_ttl, 10000);
    assert_int_equal(config->cache_size, UINT64_C(2) << 30);
    assert_int_equal(config->allow_query.count, 0);
    assert_string_equal(resolver->guides[0].service, "urn:service:sos");
    assert_null(resolver->guides[1].service);
    assert_string_equal(resolver->guides[1].names[2], "u3.example");
    assert_string_equal(resolver->defaults[0].names[0].text, "Notruf \xc3\x96");
    assert_string_equal(resolver->defaults[0].source, "a.example");
    assert_string_equal(config->sync.peers[0].certificates[0], "/p.pem");
    assert_true(config->sync.peers[0].share_mappings);
    assert_string_equal(config->sync.signers[0].certificates[1], "/tmp/2.pem");
    assert_int_equal(config->sync.signers[0].civics[0].count, 2);
    assert_true(config->sync.tolerance == 0.5);
    config_free(config);
}

static void mistakes_name_line_and_key(void **state)
{
    static const char *const cases[][2] = {
        {"# one\n// two\n/* three\n*/ workers = many", ":5: workers: \"many\" is not a whole"},
        {"colour = red", ":2: colour: no such key"},
        {"tls { colour = red }", ":2: colour: no such key in a tls"},
        {"colour { }", ":2: colour: no such section"},
        {"listen { }", ":2: listen: the = is missing"},
        {"tls = yes", ":2: tls: this is a section"},
        {"\nname = b.example", ":3: name: already set on line 1"},
        {"tls { ca = a\nca = b }", ":3: ca: already set on line 2"},
        {"sync { }\nsync { }", ":3: sync: this section appears twice"},
        {"signer \"b.example\" { }\nsigner \"B.example\" { }", ":3: signer \"b.example\": this"},
        {"signer \"b.example\" { }\nsigner \"b.example\" { }", ":3: signer \"b.example\": this"},
        {"peer { }", ":2: peer: missing title"},
        {"peer \"p.example\" {\n}",
         ":2: peer \"p.example\": one of certificate, ca and allow-from"},
        {"peer \"p.example\" { certificate = a push = true }", ":2: peer \"p.example\": push"},
        {"peer \"p.example\" {\nurl = \"http://p/\" }", ":3: peer \"p.example\": url: LoST Sync"},
        {"tls { key = a }", ":2: tls: certificate and key go together"},
        {"listen = \"https://[::1]:1\"", ":2: listen: https://[::1]:1 needs a certificate"},
        {"listen = \"127.0.0.1:80\"", ":2: listen: \"127.0.0.1:80\" is not"},
        {"admin = \"127.0.0.1:8080\"", ": listen: the address of"},
        {"allow-query = {\"::1\",\n\"10.0.0.0/33\"}", ":3: allow-query: "},
        {"upstream = \"https://b.example/\"", ":2: upstream: \"https://b.example/\" is a URL"},
        {"workers = 0", ":2: workers: 0 is not between 1 and"},
        {"workers = {1, 2}", ":2: workers: takes one value"},
        {"mapping-ttl = 3,600", ":2: mapping-ttl: a value with spaces or commas"},
        {"upstream = \"a.b\", \"c.d\"\nuser = u", ":2: upstream: a value with spaces or commas"},
        {"workers =\nsync { }", ":2: workers: the value is missing"},
        {"user =\nsigner \"a.b\" { }", ":2: user: the value is missing"},
        {"mapping-ttl = 1h", ":2: mapping-ttl: \"1h\" is not"},
        {"cache-size = 18014398509483008K", ":2: cache-size: 18014398509483008K is not between"},
        {"recursion = maybe", ":2: recursion: \"maybe\" is neither"},
        {"workers =\nuser = u", ":2: workers: the value is missing"},
        {"workers 2", ":2: workers: expected KEY = VALUE"},
        {"user = \"\"", ":2: user: the value is empty"},
        {"user = \"\xe9\"", ":2: not UTF-8 text"},
        {"user = \"a${LOSTD_UNSET}b\"",
         ":2: user: the environment variable LOSTD_UNSET is not set"},
        {"include(\"/nonexistent/*.conf\")", ":2: include: /nonexistent/*.conf is missing"},
        {"tls { certificate = a key = b require-client-certificate = true }",
         ":2: tls: require-client-certificate needs ca"},
        {"listen = \"http://0.0.0.0:80\"\ntls { certificate = a key = b ca = c "
         "require-client-certificate = true }",
         ":2: listen: http://0.0.0.0:80 would get past"},
        {"user = \xe2\x80\x9cu\xe2\x80\x9d", ":2: user: use straight quotes"},
        {"data-dir = \"C:\\new\"", ":2: data-dir: the value holds a control character"},
        /* A file that was cut short. */
        {"user = \"u", ":2: user: the closing quote is missing"},
        {"upstream = {\"b.example\"", ":2: upstream: the list's } is missing"},
        {"sync {\nopen-pulls = true\n", ":2: sync: the section's } is missing"},
        {"/* workers = 1\n", ":2: this comment is never closed"},
    };
    struct file *file = *state;
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        char text[256];
        (void)snprintf(text, sizeof(text), NAMED "%s", cases[i][0]);
        save(file, str_from(text));
        assert_null(config_load(file->path, &file->error));
        assert_contains(file->error.message, file->path);
        assert_contains(file->error.message, cases[i][1]);
    }
    save(file, STR(""));
    assert_null(config_load(file->path, &file->error));
    assert_contains(file->error.message, "name: this key must be set");
}

static void quotes_escapes_and_variables(void **state)
{
    static const char *const cases[][2] = {
        {"\"a\\\"b\\\\c\\x41\\101\"", "a\"b\\cAA"},
        {"'a\\'b\\n${LOSTD_SET}'", "a'b\\n${LOSTD_SET}"},
        {"\"a\\\nb\"", "ab"},
        {"${LOSTD_SET}", "x y"},
        {"\"<${LOSTD_SET:-no}|${LOSTD_UNSET:-yes}${LOSTD_UNSET:-}>\"", "<x y|yes>"},
    };
    setenv("LOSTD_SET", "x y", 1);
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        char text[256];
        (void)snprintf(text, sizeof(text), NAMED "user = %s", cases[i][0]);
        struct config *config = load(*state, str_from(text));
        assert_string_equal(config->user, cases[i][1]);
        config_free(config);
    }
}

static void files_from_windows_load(void **state)
{
    const struct str forms[] = {
        STR("\xef\xbb\xbfname=a.b\r\nuser=\xc3\xa9\r\n\x1a"),
        STR("# \xc3\xa9\rname\xc2\xa0=\xc2\xa0\"a.b\"\ruser=\xc3\xa9"),
        STR("\xff\xfen\0a\0m\0e\0=\0a\0.\0b\0\r\0\n\0u\0s\0e\0r\0=\0\xe9\0"),
        STR("\xfe\xff\0n\0a\0m\0e\0=\0a\0.\0b\0\n\0u\0s\0e\0r\0=\0\xe9"),
    };
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        struct config *config = load(*state, forms[i]);
        assert_string_equal(config->name, "a.b");
        assert_string_equal(config->user, "\xc3\xa9");
        config_free(config);
    }
}

static void a_reload_keeps_what_needs_a_restart(void **state)
{
    struct file *file = *state;
    struct buf ignored = {0};
    struct config *old = load(file, STR(NAMED "user = u"));
    save(file, STR("name = b.example listen = {\"http://[::1]:1\", \"http://[::1]:2\"}\n"
                   "admin = \"127.0.0.1:3\" cache-size = 2M max-hops = 3"));
    struct config *new = config_reload(old, &ignored, &file->error);
    config_free(old);
    assert_non_null(new);
    assert_string_equal(ignored.data, "name, user, listen, admin, cache-size");
    assert_string_equal(new->sync.name, "a.example");
    assert_string_equal(new->user, "u");
    assert_null(new->admin);
    assert_int_equal(new->listen.count, 1);
    assert_int_equal(new->cache_size, 0);
    assert_int_equal(new->resolver.max_hops, 3);
    config_free(new);
    buf_free(&ignored);
}

static void a_broken_file_gives_data_dir_only_if_it_says_so(void **state)
{
    struct file *file = *state;
    save(file, STR("user = \"open\n  data-dir = \"here\" # comment\n"));
    struct config *config = config_load_data_dir(file->path);
    assert_non_null(config);
    assert_string_equal(config->data_dir, "/tmp/here");
    config_free(config);
    save(file, STR("data-directory = \"here\"\n#data-dir = old\ndata-dir = \"open\n"));
    assert_null(config_load_data_dir(file->path));
    config_free(load(file, STR(NAMED)));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(defaults_apply),
        cmocka_unit_test(values_reach_their_fields),
        cmocka_unit_test(mistakes_name_line_and_key),
        cmocka_unit_test(quotes_escapes_and_variables),
        cmocka_unit_test(files_from_windows_load),
        cmocka_unit_test(a_reload_keeps_what_needs_a_restart),
        cmocka_unit_test(a_broken_file_gives_data_dir_only_if_it_says_so),
    };
    return cmocka_run_group_tests(tests, create_file, remove_file);
}
