/* A client's query, in either dialect: read, placed on a map, forwarded and answered. */
#include "fuzz.h"

static const struct geo_region *county(void)
{
    static struct arena arena;
    static const struct geo_region *region;
    static const struct geo_point outer[] = {{16, 48}, {17, 48}, {17, 49}, {16.5, 48.4}, {16, 49}};
    static const struct geo_point hole[] = {{16.3, 48.1}, {16.4, 48.1}, {16.4, 48.25}};
    static const struct geo_ring rings[] = {{outer, 5}, {hole, 3, true}};
    if (!region)
        region = geo_region_build(&arena, rings, 2, NULL, NULL);
    return region;
}

static void use_shape(struct arena *arena, struct geo_shape shape)
{
    int64_t budget = 100000;
    struct error error;
    geo_locate_shape(arena, county(), &shape, GEO_CACHE_MARGIN, &budget);
    const struct geo_region *region =
        shape.kind == GEO_POINT ? NULL : geo_shape_region(arena, &shape, &error);
    if (region)
        require(geo_overlap(region, county(), &budget) <= geo_region_area(county()) * 1.01,
                "an overlap is no larger than the region", NULL);
}

static void use_address(struct arena *arena, const struct civic_address *address)
{
    struct buf packed = {0};
    civic_pack(&packed, address);
    struct str bytes = buf_move(&packed, arena);
    struct civic_address again;
    require(civic_unpack(arena, &bytes, &again) && bytes.len == 0 &&
                civic_contains(&again, address) && civic_contains(address, &again),
            "an address unpacks as it was packed", NULL);
}

static void forward(struct arena *arena, const struct lost_request *request)
{
    struct buf out = {0};
    lost_write_request(&out, request);
    const struct xml_node *root =
        request->unknown_extension ? fuzz_parse_output(arena, &out) : fuzz_parse_valid(arena, &out);
    /* An unknown element that was moved may mean something where it now stands. */
    struct lost_request again;
    struct error error = {0};
    if (!request->unknown_extension) {
        require(lost_read_request(arena, root, &fuzz_wide_limits, &again, &error), error.message,
                out.data);
        const struct lost_location *before = &request->location;
        const struct lost_location *after = &again.location;
        require(again.query == request->query && again.path.count == request->path.count &&
                    after->shape.centre.lat == before->shape.centre.lat &&
                    after->shape.centre.lon == before->shape.centre.lon &&
                    after->shape.radius == before->shape.radius &&
                    civic_contains(&before->civic, &after->civic),
                "a forwarded query asks the same", out.data);
    }
    buf_free(&out);
}

static void answer(struct arena *arena, const struct lost_request *request, bool draft)
{
    const char *uri = "sip:psap@example.org";
    struct lost_mapping mapping = {"a.example", "1", request->service, .uris = &uri,
                                   .uri_count = 1};
    struct lost_chain chain = {0};
    struct lost_fragments fragments;
    struct buf out = {0};
    lost_render_mapping(arena, &mapping, &fragments);
    if (request->service)
        lost_service_chain(arena, request->service, &chain);
    lost_write_validation(&out, &request->location.civic, &(struct civic_validation){7, 8});
    struct lost_answer found = {
        .mappings = &fragments,
        .mapping_count = 1,
        .validation = buf_move(&out, arena),
        .services = chain.services,
        .service_count = chain.count,
    };
    lost_write_response(&out, "a.example", request, &found);
    const struct xml_node *root = fuzz_parse_valid(arena, &out);
    if (draft) {
        buf_clear(&out);
        lost_2006_write_response(&out, arena, root, 0);
        fuzz_parse_output(arena, &out);
    }
    buf_free(&out);
}

static void serve(struct arena *arena, const struct xml_node *root)
{
    struct lost_request request;
    struct lost_location location;
    struct error error = {0};
    lost_read_pidf(arena, root, &fuzz_limits, &location, NULL);
    bool draft = lost_2006_is_request(root);
    if (!(draft ? lost_2006_read_request : lost_read_request)(arena, root, &fuzz_limits, &request,
                                                              &error)) {
        require(error.code != LOST_OK && error.code != LOST_INTERNAL_ERROR && error.message[0],
                "a refusal has a code and a cause", error.message);
        struct buf out = {0};
        lost_write_error(
            &out, &(struct lost_exception){(enum lost_code)error.code, "a.example", error.message});
        fuzz_parse_output(arena, &out);
        buf_free(&out);
        return;
    }
    if (request.location.is_civic)
        use_address(arena, &request.location.civic);
    else
        use_shape(arena, request.location.shape);
    forward(arena, &request);
    answer(arena, &request, draft);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    const struct xml_node *root = fuzz_parse(&arena, (struct str){(const char *)data, size});
    if (root)
        serve(&arena, root);
    arena_free(&arena);
    return 0;
}
