/* A follower's request, and the updates that answer it. */
#include "fuzz.h"

#include <lostd/lost_follow.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    struct buf out = {0};
    struct error error;
    struct lost_follow follow;
    struct lost_update *updates;
    size_t count = 0;
    const struct xml_node *root = fuzz_parse(&arena, (struct str){(const char *)data, size});
    if (root && lost_is_follow(root) && lost_read_follow(&arena, root, &follow, &error)) {
        lost_write_follow(&out, &follow);
        count = follow.count;
        require(lost_read_follow(&arena, fuzz_parse_output(&arena, &out), &follow, &error) &&
                    follow.count == count,
                "a request reads back", out.data);
    } else if (root && lost_read_updates(&arena, root, &updates, &count, &error)) {
        /* A resolver relays what it has read. */
        for (size_t i = 0; i < count; i++) {
            lost_write_change(&out, &updates[i].change);
            updates[i].change_text = buf_move(&out, &arena);
        }
        lost_write_updates(&out, updates, count);
        fuzz_parse_output(&arena, &out);
    }
    buf_free(&out);
    arena_free(&arena);
    return 0;
}
