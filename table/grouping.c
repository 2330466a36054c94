/* Counts the lines of each kind, and keeps the first of them. */
#include "grouping.h"

#include "problems.h"

#include <inttypes.h>

/* A kind with no more than WHOLE lines is printed whole, since that is quicker than a file. */
enum { WHOLE = 30, FIRST_FEW = 5, GROUPS_MAX = 200 };

struct line_group {
    const char *severity, *format;
    struct str opening;
    uint64_t count;
    const char *lines[WHOLE];
};

/* A format that begins with %s says little. What follows is told apart by its first word. */
static struct str opening_of(const char *format, const char *message)
{
    return (struct str){message, format[0] == '%' ? strcspn(message, " \"0123456789") : 0};
}

static struct line_group *find_group(struct grouping *grouping, const char *severity,
                                     const char *format, struct str opening)
{
    for (size_t i = 0; i < grouping->count; i++) {
        struct line_group *group = &grouping->groups[i];
        if (group->format == format && group->severity == severity &&
            (str_equal(group->opening, opening) || grouping->count >= GROUPS_MAX))
            return group;
    }
    struct line_group *group = ARENA_PUSH(&grouping->arena, grouping->groups, grouping->count);
    if (group)
        *group = (struct line_group){severity, format, arena_str(&grouping->arena, opening)};
    return group;
}

void grouping_add(struct grouping *grouping, const char *severity, const char *format,
                  const char *where, const char *message)
{
    struct line_group *group = find_group(grouping, severity, format, opening_of(format, message));
    if (group && group->count++ < WHOLE)
        group->lines[group->count - 1] = arena_printf(&grouping->arena, "%s%s%s: %s", where,
                                                      *where ? ": " : "", severity, message);
}

void grouping_flush(struct grouping *grouping, FILE *stream, const char *hint)
{
    for (size_t i = 0; i < grouping->count; i++) {
        const struct line_group *group = &grouping->groups[i];
        uint64_t shown = group->count <= WHOLE ? group->count : FIRST_FEW;
        for (uint64_t k = 0; k < shown && group->lines[k]; k++)
            print_line(stream, "%s", group->lines[k]);
        if (shown < group->count)
            print_line(stream, "... and %" PRIu64 " more: %" PRIu64 " %ss of this kind%s",
                       group->count - shown, group->count, group->severity, hint);
    }
    if (grouping->arena.failed)
        print_line(stream, "out of memory: some messages are missing");
    arena_free(&grouping->arena);
    *grouping = (struct grouping){0};
}
