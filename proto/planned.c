/* The elements asOf and revalidateAfter (draft-ietf-ecrit-lost-planned-changes, 4 and 5). */
#include "message.h"

#include <lostd/lost_i3.h>

bool lost_is_as_of(const struct xml_node *node)
{
    return xml_is(node, LOST_PLANNED_NS, "asOf") || xml_is(node, LOST_NS, "asOf");
}

/* Changes take effect at local midnight, so a time without a zone could mean either side of one. */
static bool has_zone(const char *text)
{
    const char *clock = strchr(text, ':');
    return clock && strpbrk(clock, "Zz+-");
}

bool lost_parse_as_of(const char *text, struct lost_request *request, struct error *error)
{
    int64_t time;
    if (!lost_parse_time(text, &time) || !has_zone(text))
        return error_set_code(error, LOST_BAD_REQUEST,
                              "asOf must be a time with a zone, such as 2030-01-01T00:00:00-05:00, "
                              "not \"%.40s\"",
                              text);
    /* Zero stands for none, and one past time is as good as another. */
    request->as_of = time > 0 ? time : 1;
    size_t size = strlen(text) + 1;
    request->as_of_text[0] = '\0';
    if (size <= sizeof(request->as_of_text) && lost_time_is_strict(text))
        memcpy(request->as_of_text, text, size);
    return true;
}

void lost_write_as_of(struct buf *out, const struct lost_request *request, int64_t time)
{
    buf_puts(out, "<asOf xmlns=\"" LOST_PLANNED_NS "\">");
    if (time == request->as_of && request->as_of_text[0])
        buf_puts(out, request->as_of_text);
    else
        lost_write_time(out, time);
    buf_puts(out, "</asOf>");
}

struct str lost_add_revalidation(struct arena *arena, struct str validation, int64_t time)
{
    const struct str end = STR("</locationValidation>");
    struct buf out = {0};
    if (validation.len < end.len)
        return validation;
    buf_add(&out, validation.data, validation.len - end.len);
    buf_puts(&out, "<revalidateAfter xmlns=\"" LOST_PLANNED_NS "\">");
    lost_write_time(&out, time);
    buf_puts(&out, "</revalidateAfter>");
    buf_add_str(&out, end);
    return buf_move(&out, arena);
}
