/* Replays the scenario files of a directory against the resolver core, on a fake clock. */
#include "scenario.h"
#include "unit.h"

#include <stdlib.h>

static void record_action(void *context, const struct resolver_action *action)
{
    struct scenario *s = context;
    assert_true(s->ask_count < ITEMS_MAX && s->update_count < ITEMS_MAX);
    if (action->kind == RESOLVER_GUESS) {
        struct resolver_context patient = s->context;
        patient.may_be_slow = true;
        resolver_guess(&patient, action->query);
    }
    if (action->kind == RESOLVER_RESPOND || action->kind == RESOLVER_GUESS) {
        struct client *client = (void *)((char *)action->query - offsetof(struct client, query));
        if (action->query->values_size > 0)
            resolver_finish(&s->context, action->query);
        if (!client->answered)
            buf_add_str(&client->sent, buf_str(&client->response));
        client->answered = true;
    } else if (action->kind == RESOLVER_ASK || action->kind == RESOLVER_FETCH) {
        if (action->ask)
            *resolver_ask_handle(action->ask) = &s->asks[s->ask_count];
        s->asks[s->ask_count++] =
            (struct sent_ask){action->ask, action->job, arena_strdup(&s->arena, action->server),
                              arena_str(&s->arena, action->body).data, action->validation};
    } else if (action->kind == RESOLVER_CANCEL) {
        struct sent_ask *ask = *resolver_ask_handle(action->ask);
        assert_false(ask->over);
        ask->over = ask->cancelled = true;
    } else if (action->kind == RESOLVER_COMPUTE) {
        s->jobs[s->job_count++] = action->job;
    } else {
        s->updates[s->update_count++] = action->update;
    }
}

/* Does what the other threads would. */
static void settle(struct scenario *s)
{
    while (s->job_count > 0 || (s->update_count > 0 && !s->hold_writes)) {
        if (s->job_count > 0) {
            struct resolver_job *job = s->jobs[--s->job_count];
            resolver_job_run(&s->context, job);
            resolver_on_computed(s->resolver, &s->context, job);
            continue;
        }
        struct cache_update *update = s->updates[0];
        memmove(s->updates, s->updates + 1, --s->update_count * sizeof(s->updates[0]));
        cache_apply(s->context.cache, &update, 1, s->context.now.wall);
        resolver_on_stored(s->resolver, &s->context, update);
    }
}

static void step_set(struct scenario *s, const struct line *line)
{
    struct resolver_settings *to = &s->settings;
    const struct {
        const char *name;
        bool *flag;
        int64_t *time;
        size_t *count;
    } keys[] = {
        {"recursion", &to->recursion},
        {"serve-stale", &to->serve_stale},
        {"prefetch", &to->prefetch},
        {"validation", &to->validation},
        {"overloaded", &s->overloaded},
        {"hold-writes", &s->hold_writes},
        {"max-mappings", .count = &to->max_mappings},
        {"max-hops", .count = &to->max_hops},
        {"max-recursions", .count = &to->max_recursions},
        {"boundary-wait", .time = &to->boundary_wait},
        {"mapping-ttl", .time = &to->mapping_ttl},
    };
    for (size_t i = 0; line->count == 3 && i < ARRAY_LEN(keys); i++) {
        if (strcmp(keys[i].name, line->words[1]) != 0)
            continue;
        if (keys[i].flag)
            *keys[i].flag = strcmp(line->words[2], "true") == 0;
        else if (keys[i].time)
            *keys[i].time = parse_duration(line->words[2]);
        else if (keys[i].count)
            *keys[i].count = strtoul(line->words[2], NULL, 10);
        return;
    }
    fail_msg("no such setting");
}

static void step_upstream(struct scenario *s, const struct line *line)
{
    struct resolver_guides *guides =
        ARENA_PUSH(&s->arena, s->settings.guides, s->settings.guide_count);
    guides->service = line_option(line, "service", NULL);
    for (size_t i = 1; i < line->count && !strchr(line->words[i], '='); i++)
        *ARENA_PUSH(&s->arena, guides->names, guides->count) = line->words[i];
}

static void step_default(struct scenario *s, const struct line *line)
{
    line_mapping(&s->arena, s->context.now.wall, line, s->settings.name,
                 ARENA_PUSH(&s->arena, s->settings.defaults, s->settings.default_count));
}

static void step_own(struct scenario *s, const struct line *line)
{
    struct lost_mapping mapping;
    struct error error = {0};
    line_mapping(&s->arena, s->context.now.wall, line, s->settings.name, &mapping);
    struct store_writer *writer = store_write_begin(s->store, s->context.now.wall, &error);
    if (!writer || !store_put(writer, &mapping, &(struct store_origin){.dataset = "own"}, &error) ||
        !store_write_commit(writer, &error))
        fail_msg("%s", error.message);
}

static void step_client(struct scenario *s, const struct line *line)
{
    assert_true(s->client_count < ITEMS_MAX);
    struct client *client = &s->clients[s->client_count++];
    client->name = line->words[1];
    client->query = (struct resolver_query){.arena = &client->arena,
                                            .response = &client->response,
                                            .may_recurse = !line_option(line, "stranger", NULL),
                                            .overloaded = s->overloaded};
    build_request(s, line, client);
    enum resolver_step step = resolver_answer(&s->context, &client->query);
    if (step == RESOLVER_SLOW) {
        struct resolver_context patient = s->context;
        patient.may_be_slow = true;
        step = resolver_answer(&patient, &client->query);
    }
    if (step != RESOLVER_WALK)
        record_action(s, &(struct resolver_action){RESOLVER_RESPOND, &client->query});
    if (step != RESOLVER_DONE)
        resolver_on_query(s->resolver, &s->context, &client->query);
}

/* The oldest that the line can be about: a mapping is no reply to a getServiceBoundary. */
static struct sent_ask *open_ask(struct scenario *s, const struct line *line)
{
    const char *server = line->words[1];
    bool is_mapping = line->count > 2 && strcmp(line->words[2], "mapping") == 0;
    for (size_t i = 0; i < s->ask_count; i++) {
        if (!s->asks[i].over && strcmp(s->asks[i].server, server) == 0 &&
            !(is_mapping && strstr(s->asks[i].body, "<getServiceBoundary"))) {
            s->asks[i].over = true;
            return &s->asks[i];
        }
    }
    fail_msg("nothing is waiting for %s", server);
    return s->asks;
}

static void step_reply(struct scenario *s, const struct line *line)
{
    struct sent_ask *ask = open_ask(s, line);
    struct buf reply = {0};
    build_reply(s, line, ask, &reply);
    if (ask->job) {
        resolver_job_set_reply(ask->job, &reply);
        s->jobs[s->job_count++] = ask->job;
    } else {
        resolver_on_reply(s->resolver, &s->context, ask->ask, buf_str(&reply));
    }
    buf_free(&reply);
}

static void fail_ask(struct scenario *s, const struct sent_ask *ask, bool too_large)
{
    const struct error error = {LOST_SERVER_TIMEOUT, "connection refused"};
    if (ask->job) {
        resolver_job_set_failure(ask->job, &error, too_large);
        s->jobs[s->job_count++] = ask->job;
    } else {
        resolver_on_failure(s->resolver, &s->context, ask->ask, &error);
    }
}

static void step_fail(struct scenario *s, const struct line *line)
{
    fail_ask(s, open_ask(s, line), line_option(line, "too-large", NULL) != NULL);
}

static void step_wait(struct scenario *s, const struct line *line)
{
    int64_t end = s->context.now.steady + parse_duration(line->words[1]);
    while (s->context.now.steady < end) {
        int64_t due = resolver_deadline(s->resolver);
        int64_t pause = (due < end ? due : end) - s->context.now.steady;
        s->context.now.steady += pause;
        s->context.now.wall += pause;
        resolver_on_timer(s->resolver, &s->context);
    }
    assert_true(store_maintain(s->store, s->context.now.wall, NULL));
}

static void step_jump(struct scenario *s, const struct line *line)
{
    s->context.now.wall += parse_duration(line->words[1]);
}

static const char *path_of(struct scenario *s, const char *message)
{
    static const char via[] = "<via source=\"";
    struct buf path = {0};
    buf_puts(&path, "path=");
    for (const char *at = message; (at = strstr(at, via));) {
        at += strlen(via);
        buf_printf(&path, "%s%.*s", path.len > 5 ? "," : "", (int)strcspn(at, "\""), at);
    }
    return buf_move(&path, &s->arena).data;
}

static void check_message(struct scenario *s, const struct line *line, const char *message)
{
    for (size_t i = 2; i < line->count; i++) {
        const char *word = line->words[i];
        if (strncmp(word, "path=", 5) == 0)
            assert_string_equal(path_of(s, message), word);
        else
            check_text(message, word);
    }
}

static void step_asked(struct scenario *s, const struct line *line)
{
    for (size_t i = 0; i < s->ask_count; i++) {
        struct sent_ask *ask = &s->asks[i];
        if (ask->checked)
            continue;
        ask->checked = true;
        assert_string_equal(ask->server, line->words[1]);
        check_message(
            s, line,
            arena_printf(&s->arena, "%s%s", ask->body, ask->validation ? " LoST-Validation" : ""));
        return;
    }
    fail_msg("nobody was asked");
}

static void step_cancelled(struct scenario *s, const struct line *line)
{
    for (size_t i = 0; i < s->ask_count; i++) {
        if (s->asks[i].cancelled && strcmp(s->asks[i].server, line->words[1]) == 0) {
            s->asks[i].cancelled = false;
            return;
        }
    }
    fail_msg("it was not cancelled");
}

static void step_gets(struct scenario *s, const struct line *line)
{
    for (size_t i = 0; i < s->client_count; i++) {
        struct client *client = &s->clients[i];
        if (!client->answered || client->checked || strcmp(client->name, line->words[1]) != 0)
            continue;
        client->checked = true;
        const char *key = strstr(buf_str(&client->sent).data, " key=\"");
        if (key)
            s->last_key = arena_copy(&s->arena, key + 6, strcspn(key + 6, "\""));
        check_message(s, line, buf_str(&client->sent).data);
        return;
    }
    fail_msg("it has no response");
}

static void expect_nothing_more(const struct scenario *s)
{
    for (size_t i = 0; i < s->ask_count; i++) {
        if (!s->asks[i].checked || s->asks[i].cancelled)
            fail_msg("%s was unexpectedly %s", s->asks[i].server,
                     s->asks[i].checked ? "cancelled" : "asked");
    }
    for (size_t i = 0; i < s->client_count; i++) {
        if (s->clients[i].answered && !s->clients[i].checked)
            fail_msg("%s unexpectedly got %s", s->clients[i].name, s->clients[i].sent.data);
    }
}

static void run_line(void *state, const struct line *line)
{
    struct scenario *s = state;
    static const struct {
        const char *verb;
        void (*run)(struct scenario *, const struct line *);
        bool expects;
    } steps[] = {
        {"set", step_set},         {"upstream", step_upstream},
        {"default", step_default}, {"own", step_own},
        {"client", step_client},   {"reply", step_reply},
        {"fail", step_fail},       {"wait", step_wait},
        {"jump", step_jump},       {"asked", step_asked, true},
        {"gets", step_gets, true}, {"cancelled", step_cancelled, true},
    };
    for (size_t i = 0; i < ARRAY_LEN(steps); i++) {
        if (strcmp(steps[i].verb, line->words[0]) != 0)
            continue;
        if (!steps[i].expects)
            expect_nothing_more(s);
        steps[i].run(s, line);
        settle(s);
        return;
    }
    fail_msg("no such verb");
}

static void *scenario_new(const char *directory)
{
    struct scenario *s = calloc(1, sizeof(*s));
    assert_non_null(s);
    s->settings = (struct resolver_settings){
        .name = "me.example",
        .recursion = true,
        .serve_stale = true,
        .prefetch = true,
        .validation = true,
        .mapping_ttl = parse_duration("1h"),
        .negative_ttl = 5000,
        .max_ttl = parse_duration("1d"),
        .stale_max_age = parse_duration("7d"),
        .timeout = 3000,
        .stale_delay = 500,
        .hedge_delay = 300,
        .boundary_wait = 500,
        .max_mappings = 1,
        .max_hops = 10,
        .max_recursions = 100,
        .limits = {{64, 64, 128}, 10000, 32},
    };
    s->store = store_open(directory, s->settings.name, NULL);
    struct cache *cache = cache_open(directory, 16 << 20);
    assert_true(s->store && cache);
    s->context = (struct resolver_context){&s->settings, cache, store_reader_new(s->store),
                                           cache_reader_new(cache), xml_parser_new()};
    assert_true(lost_parse_time("2030-01-01T00:00:00Z", &s->context.now.wall));
    s->resolver = resolver_new(record_action, s);
    return s;
}

static void scenario_end(void *state)
{
    struct scenario *s = state;
    expect_nothing_more(s);
    for (size_t i = 0; i < s->client_count; i++) {
        if (!s->clients[i].answered)
            fail_msg("%s is still waiting", s->clients[i].name);
        arena_free(&s->clients[i].arena);
        buf_free(&s->clients[i].response);
        buf_free(&s->clients[i].sent);
    }
    resolver_stop(s->resolver, &s->context);
    s->hold_writes = false;
    for (size_t i = 0; i < s->ask_count; i++) {
        if (s->asks[i].job && !s->asks[i].over)
            fail_ask(s, &s->asks[i], false);
        settle(s);
    }
    assert_true(resolver_stats(s->resolver).idle);
    resolver_free(s->resolver);
    xml_parser_free(s->context.parser);
    cache_reader_free(s->context.cache_reader);
    store_reader_free(s->context.store_reader);
    cache_close(s->context.cache);
    store_close(s->store);
    arena_free(&s->arena);
    free(s);
}

int main(int argc, char **argv)
{
    return script_main(argc, argv, &(struct player){scenario_new, run_line, scenario_end});
}
