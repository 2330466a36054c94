/* A rendered mapping over time: its versions, and what it turns into. */
#include "message.h"

/* In a `future`: the time, and then the three pieces, each ending in a NUL. All empty: the end. */
struct stage {
    int64_t time;
    struct str names, tail, uris;
};

struct str lost_identity_name(struct str identity)
{
    const char *name = identity.len > 1 ? memchr(identity.data + 1, ' ', identity.len - 1) : NULL;
    return name ? (struct str){name, identity.len - (size_t)(name - identity.data)} : identity;
}

int64_t lost_identity_time(struct str identity)
{
    const size_t start = strlen(" lastUpdated=\""),
                 end = identity.len - lost_identity_name(identity).len;
    char text[64] = "";
    int64_t time;
    if (end > start && end - start <= sizeof(text))
        memcpy(text, identity.data + start, end - start - 1);
    return lost_parse_time(text, &time) ? time : 0;
}

void lost_future_add(struct buf *future, int64_t time, const struct lost_fragments *next)
{
    const struct lost_fragments *from = next ? next : &(struct lost_fragments){0};
    const struct str pieces[] = {from->names, from->tail, from->uris};
    buf_add(future, &time, sizeof(time));
    for (size_t i = 0; i < ARRAY_LEN(pieces); i++) {
        buf_add_str(future, pieces[i]);
        buf_putc(future, '\0');
    }
}

static bool take_stage(struct str *future, struct stage *stage)
{
    if (future->len <= sizeof(stage->time))
        return false;
    memcpy(&stage->time, future->data, sizeof(stage->time));
    stage->names = str_from(future->data + sizeof(stage->time));
    stage->tail = str_from(stage->names.data + stage->names.len + 1);
    stage->uris = str_from(stage->tail.data + stage->tail.len + 1);
    const char *rest = stage->uris.data + stage->uris.len + 1;
    *future = (struct str){rest, future->len - (size_t)(rest - future->data)};
    return true;
}

int64_t lost_future_next(const struct lost_fragments *mapping)
{
    struct str future = mapping->future;
    struct stage stage;
    return take_stage(&future, &stage) ? stage.time : LOST_NO_EXPIRATION;
}

bool lost_future_advance(struct lost_fragments *mapping, int64_t now)
{
    struct stage stage;
    for (struct str rest = mapping->future; take_stage(&rest, &stage) && stage.time <= now;
         mapping->future = rest) {
        if (stage.uris.len == 0)
            return false;
        mapping->names = stage.names;
        mapping->tail = stage.tail;
        mapping->uris = stage.uris;
    }
    return true;
}

void lost_write_future(struct buf *out, const struct lost_fragments *mapping)
{
    struct stage stage;
    for (struct str rest = mapping->future; take_stage(&rest, &stage);) {
        buf_puts(out, "<lostd:then xmlns:lostd=\"" LOST_OWN_NS "\" at=\"");
        lost_write_time(out, stage.time);
        buf_puts(out, "\">");
        buf_add_str(out, stage.names);
        buf_add_str(out, stage.tail);
        buf_puts(out, "</lostd:then>");
    }
}
