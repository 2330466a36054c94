/* One request, from its bytes to its response. */
#include "query.h"
#include "call.h"

#include <stdio.h>
#include <time.h>

enum { KEPT_RESPONSE = 128 * 1024, FIT_FOR_MS = 100 };

void query_begin(struct query *query, struct settings *settings, struct net_request *request)
{
    query->settings = settings;
    query->request = request;
    query->started = clock_microseconds();
    query->dialect = QUERY_LOST;
    query->stage = QUERY_TO_ANSWER;
    query->parsed = query->decided = query->prefetch = query->is_away = query->malformed = false;
    query->log_number = 0;
    query->call = NULL;
    query->call_id = NULL;
    query->gzipped = query->response_logged = false;
    query->core = (struct resolver_query){.arena = &query->arena,
                                          .response = &query->response,
                                          .keeps_mapping = settings->config->query_log};
}

void query_reset(struct query *query)
{
    arena_reset(&query->arena);
    if (query->response.capacity > KEPT_RESPONSE || query->response.failed)
        buf_free(&query->response);
    else
        buf_clear(&query->response);
}

void query_free_memory(struct query *query)
{
    arena_free(&query->arena);
    buf_free(&query->response);
}

void query_fail(struct query *query, enum lost_code code, const char *message)
{
    struct lost_exception error = {code, query->settings->config->name, message};
    buf_clear(&query->response);
    lost_write_error(&query->response, &error);
    query->core.outcome = LOST_ERROR;
    query->core.code = code;
    query->stage = QUERY_TO_FINISH;
}

const char *query_obstacle(struct store_reader *reader, const struct config *config)
{
    /* A resolver asks upstream for whatever its store lacks. */
    if (config->resolver.guide_count > 0)
        return NULL;
    struct store_usage usage;
    const char *unfilled = sync_fill_obstacle(reader, &config->sync);
    store_usage(reader, &usage);
    if (unfilled || usage.mappings + usage.coverage > usage.suspended)
        return unfilled;
    if (usage.suspended > 0)
        return "all of the store's records are suspended";
    return config->resolver.default_count > 0 && !config->resolver.has_peers
               ? NULL
               : "the store has no records, and there is no upstream";
}

void query_fail_unfit(struct query *query, const char *obstacle)
{
    char message[sizeof(((struct error *)0)->message)];
    (void)snprintf(message, sizeof(message), "This server cannot answer: %s", obstacle);
    query_fail(query, LOST_INTERNAL_ERROR, message);
    query->core.is_unfit = true;
    query->stage = query->dialect == QUERY_FOLLOW ? QUERY_TO_REPLY : query->stage;
}

/* A server that was fit a moment ago is taken to be so still, which spares a hit the look. */
static bool is_fit(struct query *query, struct readers *readers, int64_t steady)
{
    if (steady < readers->fit_until || !store_read_begin(readers->store_reader, NULL))
        return true;
    const char *obstacle = query_obstacle(readers->store_reader, query->settings->config);
    if (obstacle)
        query_fail_unfit(query, obstacle);
    else
        readers->fit_until = steady + FIT_FOR_MS;
    store_read_end(readers->store_reader, NULL);
    return !obstacle;
}

/* By its namespace or, if the body shows none, by its media type. */
static bool is_lost(const struct net_request *request, const struct xml_node *root)
{
    if (root && *root->ns)
        return strstr(root->ns, ":xml:ns:lost") || lost_is_follow(root) ||
               lost_2006_is_request(root);
    const char *type = net_request_header(request, "Content-Type");
    return type && strcasestr(type, "/lost");
}

static void note_dialect(struct query *query, const struct xml_node *root)
{
    query->dialect =
        call_is_asked(query->request) && !is_lost(query->request, root) ? QUERY_CALL : QUERY_LOST;
    if (!root)
        return;
    if (strcmp(root->ns, LOST_SYNC_NS) == 0) {
        query->dialect = QUERY_SYNC;
        query->stage = QUERY_TO_SYNC;
    } else if (lost_2006_is_request(root)) {
        query->dialect = QUERY_2006;
    }
}

struct str query_body(struct query *query, size_t limit)
{
    struct str body = query->request->body;
    struct buf storage = {0};
    body.len = body.len < limit ? body.len : limit;
    body = xml_apply_charset(body, net_request_header(query->request, "Content-Type"), &storage);
    return storage.data || storage.failed ? buf_move(&storage, &query->arena) : body;
}

void query_peek(struct query *query, const struct readers *readers)
{
    struct str start = query_body(query, QUERY_SMALL_BODY);
    struct error error;
    note_dialect(query, xml_parse_root(readers->parser, &query->arena, start,
                                       &query->settings->config->resolver.limits.xml, &error));
}

/* Only a server sends the preference, so a query with no path is spared the look. */
static void note_preference(struct query *query)
{
    struct lost_request *request = &query->core.request;
    const char *prefer =
        request->path.count > 0 ? net_request_header(query->request, "Prefer") : NULL;
    request->small_by_value = prefer && strstr(prefer, LOST_PREFER_SMALL_VALUES);
    request->wants_state = prefer && strstr(prefer, LOST_PREFER_STATE);
    request->wants_region = prefer && strstr(prefer, LOST_PREFER_REGION);
    request->is_check = prefer && strstr(prefer, LOST_PREFER_CHECK);
    request->by_value &= !request->small_by_value;
}

/* That spares most calls two attempts at parsing. */
static bool is_plainly_call(const struct net_request *request)
{
    const char *type = call_is_asked(request) ? net_request_header(request, "Content-Type") : NULL;
    return type && (strcasestr(type, "multipart/") ||
                    net_request_header(request, "Content-Transfer-Encoding"));
}

static bool parse(struct query *query, const struct readers *readers)
{
    const struct lost_limits *limits = &query->settings->config->resolver.limits;
    struct error error;
    error.code = 0;
    const struct xml_node *root = NULL;
    if (is_plainly_call(query->request))
        query->dialect = QUERY_CALL;
    else if ((root = xml_parse(readers->parser, &query->arena, query_body(query, SIZE_MAX),
                               &limits->xml, &error)))
        note_dialect(query, root);
    else
        query_peek(query, readers);
    if (query->dialect == QUERY_CALL)
        return query->parsed = call_begin(query, readers, root);
    if (query->dialect == QUERY_SYNC)
        return false;
    if (root && lost_is_follow(root) &&
        lost_read_follow(&query->arena, root, &query->follow, &error)) {
        query->dialect = QUERY_FOLLOW;
        query->stage = QUERY_TO_FOLLOW;
        return false;
    }
    query->parsed =
        root && (query->dialect == QUERY_2006 ? lost_2006_read_request : lost_read_request)(
                    &query->arena, root, limits, &query->core.request, &error);
    if (query->parsed) {
        note_preference(query);
        return true;
    }
    query->malformed = !query->arena.failed;
    if (query->arena.failed)
        query_fail(query, LOST_INTERNAL_ERROR, "the server is out of memory");
    else
        query_fail(query, root && error.code ? (enum lost_code)error.code : LOST_BAD_REQUEST,
                   error.message);
    return false;
}

void query_answer(struct query *query, struct readers *readers, struct instant now)
{
    if ((!query->parsed && !parse(query, readers)) || !is_fit(query, readers, now.steady) ||
        (query->call && !call_choose(query, readers)))
        return;
    struct resolver_context context = readers_context(readers, query->settings, now);
    enum resolver_step step = resolver_answer(&context, &query->core);
    if (step != RESOLVER_SLOW)
        query->stage = step == RESOLVER_WALK ? QUERY_TO_WALK : QUERY_TO_FINISH;
    query->prefetch = step == RESOLVER_PREFETCH;
    query->decided = true;
}

static void translate(struct query *query, const struct readers *readers)
{
    struct error error;
    const struct xml_node *root =
        query->response.failed
            ? NULL
            : xml_parse(readers->parser, &query->arena, buf_str(&query->response),
                        &query->settings->config->resolver.limits.xml, &error);
    buf_clear(&query->response);
    if (root)
        lost_2006_write_response(&query->response, &query->arena, root, clock_wall());
    else
        query->response.failed = true;
}

void query_finish(struct query *query, const struct readers *readers)
{
    /* An event loop that gets here had no room elsewhere, and does only what it must. */
    if (readers->may_be_slow && query->core.values_size > 0) {
        struct resolver_context context = readers_context(readers, query->settings, clock_now());
        resolver_finish(&context, &query->core);
    }
    if (query->dialect == QUERY_2006)
        translate(query, readers);
    query->stage = QUERY_TO_REPLY;
}

size_t query_type(const struct query *query)
{
    return query->parsed ? (size_t)query->core.request.query : COUNTED_UNREADABLE;
}

size_t query_outcome(const struct query *query)
{
    if (query->core.outcome == LOST_REDIRECT)
        return COUNTED_REDIRECT;
    return query->core.outcome == LOST_ERROR ? (size_t)query->core.code : LOST_OK;
}
