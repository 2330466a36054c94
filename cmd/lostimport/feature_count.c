/* Follows only strings and nesting: the syntax is GDAL's to judge. */
#include "feature_count.h"

static void take_quoted(struct feature_count *count, char c)
{
    if (c == '"' && !count->escaped)
        count->in_string = false;
    else if (count->depth == 1 && count->name_len < sizeof(count->name))
        count->name[count->name_len++] = c;
    count->escaped = c == '\\' && !count->escaped;
}

void feature_count_add(struct feature_count *count, struct str piece)
{
    for (size_t i = 0; i < piece.len; i++) {
        char c = piece.data[i];
        if (count->in_string) {
            take_quoted(count, c);
        } else if (c == '"') {
            count->in_string = true;
            if (count->depth == 1)
                count->name_len = 0;
        } else if (c == '{' || c == '[') {
            count->features +=
                count->depth++ == 2 &&
                str_equal((struct str){count->name, count->name_len}, STR("features"));
        } else if (c == '}' || c == ']') {
            count->depth--;
        }
    }
}
