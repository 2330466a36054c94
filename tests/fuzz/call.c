/* A SIP call as /route gets it: a line of Geolocation, a line of Content-Type, and the body. */
#include "fuzz.h"

#include <lostd/lost_call.h>

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct xml_parser *parser;
    struct arena arena = {0};
    struct buf out = {0};
    struct str rest = {(const char *)data, size};
    struct str geolocation = fuzz_take(&rest, '\n'), type = fuzz_take(&rest, '\n');
    if (!parser) {
        xml_init();
        parser = xml_parser_new();
    }
    struct lost_call call = {parser, &arena, &fuzz_limits};
    lost_call_read(&call, arena_copy(&arena, geolocation.data, geolocation.len),
                   type.len ? arena_copy(&arena, type.data, type.len) : NULL, rest);
    for (size_t i = 0; i < call.count; i++) {
        const struct lost_graded *graded = call.locations[i];
        require(i == 0 || call.locations[i - 1]->grade <= graded->grade, "the best come first",
                NULL);
        if (graded->grade == LOST_GRADE_UNREADABLE)
            continue;
        struct lost_request request = {LOST_FIND_SERVICE, graded->location, "urn:service:sos"};
        request.location.id = "call";
        buf_clear(&out);
        lost_write_request(&out, &request);
        fuzz_parse_output(&arena, &out);
    }
    buf_free(&out);
    arena_free(&arena);
    return 0;
}
