/* Reading the arguments of a verb. */
#include "verbs.h"

#include <lostd/control_socket.h>

bool verbs_misused(struct inspection *inspection)
{
    inspection->error.code = CONTROL_USAGE;
    return false;
}

struct config_list verbs_after(struct config_list words, size_t count)
{
    return (struct config_list){words.items + count, words.count - count};
}

bool verbs_is_word(struct config_list words, const char *word)
{
    return words.count > 0 && strcmp(words.items[0], word) == 0;
}

const char *verbs_join(struct inspection *inspection, struct config_list words)
{
    struct buf text = {0};
    for (size_t i = 0; i < words.count; i++)
        buf_printf(&text, "%s%s", i ? " " : "", words.items[i]);
    struct str joined = buf_move(&text, &inspection->arena);
    return joined.len ? joined.data : "";
}
