/* NENA's log events: their packed form, and their JSON. */
#include "log_event.h"

#include "json.h"

#include <lostd/lost_i3.h>

#include <inttypes.h>

/* The status for a response that is malformed or missing: "Unspecified Error". */
#define NO_GOOD_RESPONSE "454"

struct PACKED head {
    uint8_t kind, incoming, malformed;
    int64_t time;
    struct log_event_id id;
    uint32_t peer, text, call; /* lengths */
};

size_t log_event_size(const struct log_event *event)
{
    return sizeof(struct head) + event->peer.len + event->text.len + event->call.len;
}

void log_event_pack(char *out, const struct log_event *event)
{
    const struct head head = {
        (uint8_t)event->kind,
        event->incoming,
        event->malformed,
        event->time,
        event->id,
        (uint32_t)event->peer.len,
        (uint32_t)event->text.len,
        (uint32_t)event->call.len,
    };
    const struct str parts[] = {
        {(const char *)&head, sizeof(head)}, event->peer, event->text, event->call};
    for (size_t i = 0; i < ARRAY_LEN(parts); i++) {
        if (parts[i].len > 0)
            out = mempcpy(out, parts[i].data, parts[i].len);
    }
}

bool log_event_unpack(struct str bytes, struct log_event *event)
{
    struct head head;
    if (bytes.len < sizeof(head))
        return false;
    memcpy(&head, bytes.data, sizeof(head));
    if (head.kind >= LOG_EVENT_KINDS || head.time < 0 || head.time == LOST_NO_EXPIRATION ||
        bytes.len - sizeof(head) != (uint64_t)head.peer + head.text + head.call)
        return false;
    const char *rest = bytes.data + sizeof(head);
    *event = (struct log_event){
        .kind = (enum log_event_kind)head.kind,
        .incoming = head.incoming,
        .malformed = head.malformed,
        .time = head.time,
        .id = head.id,
        .peer = {rest, head.peer},
        .text = {rest + head.peer, head.text},
        .call = {rest + head.peer + head.text, head.call},
    };
    return true;
}

struct draft {
    const struct log_event_writer *writer;
    const struct log_event *event;
    struct arena arena;
    json_t *json;
    bool failed;
};

static void set(struct draft *draft, const char *name, json_t *value)
{
    draft->failed |= json_object_set_new(draft->json, name, value) != 0;
}

static const struct xml_node *parse(struct draft *draft, struct str text)
{
    struct error error;
    return xml_parse(draft->writer->parser, &draft->arena, text, &draft->writer->limits->xml,
                     &error);
}

/* JSON holds only Unicode, so a message in another encoding is written anew. */
static json_t *message_of(struct draft *draft)
{
    struct str text = draft->event->text;
    json_t *value = ecrf_json_text(text);
    const struct xml_node *root = json_string_length(value) != text.len ? parse(draft, text) : NULL;
    if (!root)
        return value;
    struct buf rendered = {0};
    xml_write_node(&rendered, root);
    json_decref(value);
    return ecrf_json_text(buf_move(&rendered, &draft->arena));
}

static void add_call(struct draft *draft)
{
    struct str call = draft->event->call;
    if (call.len == 0)
        return;
    /* A run of extension elements needs a root. */
    if (call.len < 2 || call.data[1] != '?')
        call = str_from(arena_printf(&draft->arena, "<all>%.*s</all>", (int)call.len, call.data));
    const struct xml_node *root = call.len > 0 ? parse(draft, call) : NULL;
    const struct xml_node *node = root ? xml_first(root) : NULL;
    while (node && !lost_identifies_call(node))
        node = xml_next(node);
    const char *call_id = node ? xml_attribute(node, "callId") : NULL;
    const char *incident_id = node ? xml_attribute(node, "incidentTrackingId") : NULL;
    if (call_id)
        set(draft, "callId", ecrf_json_text(str_from(call_id)));
    if (incident_id)
        set(draft, "incidentId", ecrf_json_text(str_from(incident_id)));
}

/* responseId must equal queryId, and the conformance suite demands this prefix of the former. */
static json_t *id_of(const struct draft *draft)
{
    return json_sprintf("urn:emergency:uid:responseid:%016" PRIx64 "%016" PRIx64 ":%s",
                        draft->event->id.run, draft->event->id.number, draft->writer->element);
}

static void add_query(struct draft *draft)
{
    set(draft, "logEventType", json_string("LostQueryLogEvent"));
    set(draft, "queryId", id_of(draft));
    set(draft, "queryAdapter", message_of(draft));
    if (draft->event->malformed)
        set(draft, "malformedQuery", message_of(draft));
}

static bool is_response(struct draft *draft)
{
    struct lost_response response;
    struct error error;
    const struct xml_node *root = parse(draft, draft->event->text);
    return root && lost_read_response(&draft->arena, root, draft->writer->element,
                                      draft->writer->limits, &response, &error);
}

static void add_response(struct draft *draft)
{
    const struct log_event *event = draft->event;
    bool malformed = event->incoming && event->text.len > 0 && !is_response(draft);
    set(draft, "logEventType", json_string("LostResponseLogEvent"));
    set(draft, "responseId", id_of(draft));
    set(draft, "responseAdapter", message_of(draft));
    if (malformed)
        set(draft, "malformedResponse", message_of(draft));
    if (malformed || event->text.len == 0)
        set(draft, "responseStatus", json_string(NO_GOOD_RESPONSE));
}

bool log_event_write(struct buf *out, const struct log_event_writer *writer,
                     const struct log_event *event)
{
    struct draft draft = {writer, event};
    if (event->kind == LOG_EVENT_OTHER) {
        draft.json = json_loadb(event->text.data, event->text.len, 0, NULL);
        if (!ecrf_json_member(draft.json, "logEventType")) {
            json_decref(draft.json);
            return false;
        }
    } else {
        draft.json = json_object();
        (event->kind == LOG_EVENT_QUERY ? add_query : add_response)(&draft);
    }
    set(&draft, "timestamp", ecrf_json_time(event->time));
    set(&draft, "elementId", json_string(writer->element));
    set(&draft, "agencyId", json_string(writer->agency));
    set(&draft, "direction", json_string(event->incoming ? "incoming" : "outgoing"));
    if (event->peer.len > 0)
        set(&draft, "ipAddressPort", ecrf_json_text(event->peer));
    add_call(&draft);
    ecrf_json_write(out, draft.json);
    out->failed |= draft.failed || draft.arena.failed;
    arena_free(&draft.arena);
    return true;
}
