/* Times, coordinates, locations, names, addresses and URLs: what is taken is written back alike. */
#include "cmd/lostimport/load/dates.h"
#include "fuzz.h"
#include "table/cells.h"

#include <lostd/lost_i3.h>
#include <lostd/net/address.h>

#include <strings.h>

static void try_time(struct buf *out, const char *text)
{
    int64_t time;
    int64_t again;
    for (enum date_order order = DATE_ORDER_UNKNOWN; order <= DATE_MONTH_FIRST; order++)
        date_parse(text, order, &time, NULL);
    date_order_shown(text);
    lost_parse_as_of(text, &(struct lost_request){0}, NULL);
    if (!lost_parse_time(text, &time))
        return;
    buf_clear(out);
    lost_write_time(out, time);
    require(lost_parse_time(out->data, &again) && again == time, "a time reads back", out->data);
}

static void try_number(struct buf *out, const char *text)
{
    double value;
    double again;
    cell_coordinate(text, &value);
    if (!geo_parse_number(str_from(text), &value))
        return;
    require(value == strtod(text, NULL), "a number has the value that libc gives it", text);
    buf_clear(out);
    geo_write_number(out, value);
    require(geo_parse_number(buf_str(out), &again) && again == value, "a number reads back",
            out->data);
}

static void try_location(struct buf *out, struct arena *arena, const char *text)
{
    struct lost_location location;
    struct error error = {0};
    if (!lost_parse_location(arena, text, &location, &error))
        return;
    buf_clear(out);
    lost_write_location_text(out, &location);
    const char *written = arena_strdup(arena, out->data);
    require(lost_parse_location(arena, written, &location, &error), error.message, written);
    buf_clear(out);
    lost_write_location_text(out, &location);
    require(strcmp(written, out->data) == 0, "a location reads back", written);
}

static void try_network(const char *text)
{
    static const struct net_url base = {true, 443, "a.example", "/a/b?c"};
    struct net_address address, same_address;
    struct net_url url, same_url;
    char written[NET_URL_TEXT];
    net_cidr_parse(&(struct net_cidr){0}, text, NULL);
    if (net_address_parse(&address, text, 53, NULL))
        require(net_address_parse(&same_address, net_address_format(&address, written), 53, NULL) &&
                    net_address_equal(&address, &same_address),
                "an address reads back", written);
    if (net_url_resolve(&url, &base, text, NULL))
        require(net_url_parse(&same_url, net_url_format(&url, written), NULL) &&
                    !strpbrk(written, "\r\n ") && same_url.port == url.port &&
                    strcmp(same_url.host, url.host) == 0 && strcmp(same_url.path, url.path) == 0,
                "a URL reads back", written);
}

static void try_names(struct buf *out, struct arena *arena, const char *text)
{
    require(lost_name_is_valid(lost_name_of(arena, text)), "a made-up name is valid", text);
    lost_uri_check(text, NULL);
    civic_normalise(arena, text);
    const char *service = lost_parse_service(arena, text, NULL);
    struct lost_chain chain = {0};
    struct lost_request request = {.service = service};
    lost_parse_key(text, (uint8_t[LOST_KEY_SIZE]){0});
    if (!service)
        return;
    lost_service_chain(arena, service, &chain);
    lost_note_spelling(&request, text);
    for (size_t i = 0; i < chain.count; i++) {
        require(lost_parse_service(arena, chain.services[i], NULL), "a parent is a service", text);
        buf_clear(out);
        lost_write_service(out, &request, str_from(chain.services[i]));
        require(strcasecmp(out->data, chain.services[i]) == 0, "only capitals are added", text);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct arena arena = {0};
    struct buf out = {0};
    const char *text = arena_copy(&arena, data, size);
    try_time(&out, text);
    try_number(&out, text);
    try_location(&out, &arena, text);
    try_network(text);
    try_names(&out, &arena, text);
    buf_free(&out);
    arena_free(&arena);
    return 0;
}
