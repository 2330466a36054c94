/* Reading scenario files, and running each scenario as a test. */
#include "script.h"
#include "unit.h"

#include <ftw.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>

const char *line_option(const struct line *line, const char *key, const char *otherwise)
{
    size_t len = strlen(key);
    for (size_t i = 1; i < line->count; i++) {
        if (strncmp(line->words[i], key, len) == 0 && line->words[i][len] == '=')
            return line->words[i] + len + 1;
    }
    return otherwise;
}

int64_t parse_duration(const char *text)
{
    static const struct {
        const char *name;
        int64_t milliseconds;
    } units[] = {{"ms", 1}, {"s", 1000}, {"h", 3600000}, {"d", 86400000}};
    char *unit;
    int64_t count = strtoll(text, &unit, 10);
    for (size_t i = 0; i < ARRAY_LEN(units); i++) {
        if (strcmp(unit, units[i].name) == 0)
            return count * units[i].milliseconds;
    }
    fail_msg("\"%s\" is no duration", text);
    return 0;
}

int64_t parse_time(int64_t now, const char *text)
{
    if (strcmp(text, "NO-CACHE") == 0)
        return LOST_NO_CACHE;
    if (strcmp(text, "NO-EXPIRATION") == 0)
        return LOST_NO_EXPIRATION;
    return now + parse_duration(text);
}

struct lost_boundary line_boundary(struct arena *arena, const struct line *line)
{
    struct lost_boundary boundary = {0};
    const char *box = line_option(line, "box", NULL);
    const char *civic = line_option(line, "civic", NULL);
    if (box) {
        double edges[4]; /* south, west, north, east */
        for (size_t i = 0; i < ARRAY_LEN(edges); i++) {
            char *end;
            edges[i] = strtod(box, &end);
            box = end + (*end == ',');
        }
        const struct geo_point corners[] = {
            {edges[1], edges[0]}, {edges[3], edges[0]}, {edges[3], edges[2]}, {edges[1], edges[2]}};
        /* Any further vertices make the southern edge a saw. */
        size_t count = strtoul(line_option(line, "vertices", "4"), NULL, 10), teeth = count - 4;
        struct geo_point *points = arena_array(arena, count, sizeof(*points));
        points[0] = corners[0];
        for (size_t i = 1; i <= teeth; i++)
            points[i] = (struct geo_point){edges[1] + (edges[3] - edges[1]) * (double)i /
                                                          (double)(teeth + 1),
                                           edges[0] + (double)(i % 2) / 1024};
        memcpy(points + teeth + 1, corners + 1, 3 * sizeof(*points));
        boundary.region = geo_region_build(arena, &(struct geo_ring){points, count}, 1, NULL, NULL);
        assert_non_null(boundary.region);
    }
    if (civic)
        assert_true(civic_parse_text(
            arena, civic, ARENA_PUSH(arena, boundary.civics, boundary.civic_count), NULL));
    return boundary;
}

void line_mapping(struct arena *arena, int64_t now, const struct line *line, const char *source,
                  struct lost_mapping *mapping)
{
    const char *uri = line_option(line, "uri", NULL);
    const char *effective = line_option(line, "effective", NULL);
    *mapping = (struct lost_mapping){
        .source = source,
        .source_id = line->words[1],
        .service = line_option(line, "service", "urn:service:sos"),
        .last_updated = now / 1000 * 1000,
        .expires = parse_time(now, line_option(line, "expires", "NO-EXPIRATION")),
        .effective = effective ? parse_time(now, effective) : 0,
        .server = line_option(line, "server", NULL),
        .boundary = line_boundary(arena, line),
    };
    if (uri)
        *ARENA_PUSH(arena, mapping->uris, mapping->uri_count) = uri;
}

void check_text(const char *message, const char *check)
{
    if (check[0] != '!')
        assert_contains(message, check);
    else if (strstr(message, check + 1))
        fail_msg("\"%s\" is in \"%s\"", check + 1, message);
}

/* Splits at spaces outside single quotes, in place. */
static struct line split(char *text)
{
    struct line line = {0};
    for (char *out = text; *(text += strspn(text, " ")) && *text != '#';) {
        assert_true(line.count < WORDS_MAX);
        line.words[line.count++] = out;
        for (bool quoted = false; *text && (quoted || *text != ' '); text++) {
            if (*text == '\'')
                quoted = !quoted;
            else
                *out++ = *text;
        }
        text += *text != '\0';
        *out++ = '\0';
    }
    return line;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

struct script {
    const struct player *player;
    char *text;
    const char *file;
    unsigned line; /* being run; 0 once it has passed */
};

static void replay(void **state)
{
    struct script *script = *state;
    char directory[] = "/tmp/lostd-scenario-XXXXXX";
    assert_non_null(mkdtemp(directory));
    void *scenario = script->player->begin(directory);
    for (char *text; (text = strsep(&script->text, "\n"));) {
        script->line++;
        struct line line = split(text);
        if (line.count > 0)
            script->player->run(scenario, &line);
    }
    script->player->end(scenario);
    assert_int_equal(nftw(directory, remove_entry, 4, FTW_DEPTH), 0);
    script->line = 0;
}

static int report(void **state)
{
    const struct script *script = *state;
    if (script->line > 0)
        print_error("stopped at %s:%u\n", script->file, script->line);
    return 0;
}

/* Makes a test of each "scenario TITLE" in the file. */
static void add_tests(struct arena *arena, const struct player *player, const char *path,
                      struct CMUnitTest **tests, size_t *count)
{
    static const char heading[] = "\nscenario ";
    struct buf file = {0};
    assert_true(buf_read_file(&file, path, 1 << 20, NULL));
    char *start = (char *)buf_move(&file, arena).data;
    for (char *at = strstr(start, heading); at;) {
        struct script *script = arena_alloc(arena, sizeof(*script));
        char *next = strstr(at + 1, heading);
        *script = (struct script){player, at + strlen(heading), path, 2};
        for (const char *c = start; c < at; c++)
            script->line += *c == '\n' || *c == '\0';
        if (next)
            *next = '\0';
        *ARENA_PUSH(arena, *tests, *count) =
            (struct CMUnitTest){strsep(&script->text, "\n"), replay, NULL, report, script};
        at = next;
    }
}

int script_main(int argc, char **argv, const struct player *player)
{
    struct arena arena = {0};
    struct CMUnitTest *tests = NULL;
    size_t count = 0;
    glob_t files;
    if (argc != 2 || glob(arena_printf(&arena, "%s/*.txt", argv[1]), 0, NULL, &files) != 0) {
        (void)fprintf(stderr, "usage: replay DIRECTORY-OF-SCENARIOS\n");
        return 2;
    }
    xml_init();
    for (size_t i = 0; i < files.gl_pathc; i++)
        add_tests(&arena, player, files.gl_pathv[i], &tests, &count);
    int failed = _cmocka_run_group_tests("scenarios", tests, count, NULL, NULL);
    globfree(&files);
    arena_free(&arena);
    return failed;
}
