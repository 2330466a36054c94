/* Another server's reply: whatever is passed on from it must be valid. */
#include "fuzz.h"

static struct str render_boundary(struct arena *arena, const struct lost_boundary *boundary)
{
    struct buf out = {0};
    lost_write_boundary(&out, boundary);
    return buf_move(&out, arena);
}

static void pass_on(struct buf *out, struct arena *arena, const struct lost_response *response)
{
    struct lost_request request = {
        .query = response->query,
        .location.id = response->location_used,
        .service = "urn:service:sos",
        .by_value = true,
        .path = response->path,
    };
    struct lost_answer answer = response->answer;
    answer.boundary = render_boundary(arena, &response->boundary);
    answer.mapping_count = response->mapping_count;
    answer.mappings = arena_array(arena, answer.mapping_count, sizeof(*answer.mappings));
    for (size_t i = 0; i < answer.mapping_count; i++) {
        const struct lost_mapping *mapping = &response->mappings[i];
        lost_render_mapping(arena, mapping, &answer.mappings[i]);
        answer.mappings[i].boundary = render_boundary(arena, &mapping->boundary);
        require(!mapping->boundary_fault || answer.mappings[i].boundary.len == 0,
                "a faulty boundary is dropped whole", mapping->boundary_fault);
    }
    if (answer.outcome == LOST_REDIRECT)
        answer.target = lost_name_of(arena, answer.target);
    lost_write_response(out, "resolver.example", &request, &answer);
}

static void relay(struct arena *arena, const struct lost_response *response)
{
    struct buf out = {0};
    pass_on(&out, arena, response);
    const struct xml_node *root = fuzz_parse_valid(arena, &out);
    struct lost_response again;
    struct error error = {0};
    require(lost_read_response(arena, root, "resolver.example", &fuzz_wide_limits, &again, &error),
            error.message, out.data);
    require(again.answer.outcome == response->answer.outcome &&
                again.answer.warning_mask == response->answer.warning_mask &&
                again.mapping_count == response->mapping_count,
            "the next resolver reads the same answer", out.data);
    for (size_t i = 0; i < again.mapping_count; i++) {
        require(!again.mappings[i].boundary_fault, again.mappings[i].boundary_fault, out.data);
        require(again.mappings[i].expires == response->mappings[i].expires &&
                    again.mappings[i].last_updated == response->mappings[i].last_updated,
                "times are not altered", out.data);
    }
    buf_clear(&out);
    lost_2006_write_response(&out, arena, root, 0);
    fuzz_parse_output(arena, &out);
    buf_free(&out);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    const struct xml_node *root = fuzz_parse(&arena, (struct str){(const char *)data, size});
    struct lost_response response;
    struct error error = {0};
    if (root && lost_read_response(&arena, root, "up.example", &fuzz_limits, &response, &error))
        relay(&arena, &response);
    else if (root)
        require(error.code == LOST_SERVER_ERROR && error.message[0],
                "a refusal is a serverError with a cause", error.message);
    arena_free(&arena);
    return 0;
}
