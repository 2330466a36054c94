"""The four queries of RFC 5222 in each role, with their errors and warnings."""

import re

import pytest
from support import (
    HANG, NS, SOS, Http, box, circle, civic, errors, feature, find_service, found,
    get_service_boundary, list_services, list_services_by_location, location, mapping, point,
    redirect, wait_for, write_geojson,
)
from support.client import validate
from support.small_forest import (
    ABROAD, CIVIC_URI, EAST, EAST_URI, FIRE, GAP, KLAGENFURT, POLICE, WEST, WEST_URI, small_forest,
)

WALK = ["resolver.example", "guide.example", "psap.example"]


@pytest.fixture(scope="module")
def forest(module_lab):
    return small_forest(module_lab)


@pytest.fixture(params=["psap", "resolver"])
def server(request, forest):
    """A server that answers: from its records, or by walking the tree."""
    return getattr(forest, request.param)


def test_a_mapping_has_all_its_parts(server):
    reply = server.find(WEST, id="mine")
    assert (reply.uris, reply.service, reply.location_used) == ([WEST_URI], SOS, "mine")
    assert reply.one("l:mapping/l:displayName[@xml:lang]/text()") == "West & <Co>"
    assert reply.one("l:mapping/l:serviceNumber/text()") == "112"
    assert reply.mapping["source"] == "psap.example"
    for time in "lastUpdated", "expires":
        assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d*[1-9])?Z", reply.mapping[time])
    assert reply.mapping["sourceId"] != server.find(EAST).mapping["sourceId"]
    assert reply.warnings == []


def test_the_path_lists_every_server_after_those_of_the_request(forest):
    assert forest.psap.find(WEST).path == ["psap.example"]
    for _ in "walked", "cached":
        assert forest.resolver.find(EAST, path=["Proxy.example"]).path == ["Proxy.example", *WALK]


@pytest.mark.parametrize("where, profile, uri", [(EAST, "geodetic-2d", EAST_URI),
                                                 (KLAGENFURT, "civic", CIVIC_URI)])
def test_the_boundary_has_the_profile_of_the_location(server, where, profile, uri):
    reply = server.find(where, boundary="value")
    assert reply.uri == uri
    assert reply.all("l:mapping/l:serviceBoundary/@profile") == [profile]


def test_a_reference_is_served_by_the_server_that_it_names(server):
    value = server.find(EAST, boundary="value").all("//gml:pos/text()")
    reply = server.find(EAST, boundary="reference")
    assert reply.one("l:mapping/l:serviceBoundaryReference/@source") == server.name
    assert len(reply.boundary_key) >= 32
    boundary = server.post(get_service_boundary(reply.boundary_key))
    assert boundary.all("//gml:pos/text()") == value
    assert set(value) == {"48 16.5", "48 17", "49 17", "49 16.5"}
    assert boundary.path == [server.name]


def test_a_changed_boundary_gets_a_new_key(lab):
    node = lab.node(data=[feature(box(0, 0, 1, 1), WEST_URI, NGUID="1")]).start()
    before = node.find((0.5, 0.5)).boundary_key
    node.load([feature(box(0, 0, 1, 2), WEST_URI, NGUID="1")])
    assert node.find((0.5, 0.5)).boundary_key not in (before, None)


@pytest.mark.parametrize("role", ["psap", "guide", "resolver"])
def test_an_unknown_key_is_not_found(forest, role):
    for key in "0" * 32, "not one of ours":
        assert getattr(forest, role).post(get_service_boundary(key)).error == "notFound"


def test_a_guide_redirects(forest):
    for query in find_service(WEST), find_service(KLAGENFURT), list_services_by_location(WEST, SOS):
        reply = forest.guide.post(query)
        assert (reply.redirect, reply.one("@source")) == ("psap.example", "guide.example")
    assert forest.guide.find(ABROAD).error == "notFound"


@pytest.mark.parametrize("recursive", [False, None])
def test_an_iterative_query_is_never_forwarded(lab, recursive):
    mock = lab.mock(reply=errors("notFound"))
    resolver = lab.node(upstream=[mock]).start()
    assert resolver.find(WEST, recursive=recursive).redirect == mock.name
    assert resolver.post(list_services_by_location(WEST, recursive=False)).redirect == mock.name
    assert resolver.post(list_services()).services == []
    assert mock.requests == []


def test_list_services_names_immediate_children(forest):
    assert set(forest.psap.post(list_services()).services) == {
        SOS, "urn:service:counseling", "urn:emergency:service:responder", "urn:nena:service:sos"}
    assert set(forest.psap.post(list_services(SOS)).services) == {FIRE, POLICE}
    assert forest.psap.post(list_services(FIRE)).services == [f"{FIRE}.forest"]
    assert set(forest.guide.post(list_services()).services) == {SOS, "urn:service:counseling"}


def test_a_resolver_lists_the_services_that_it_has_learned(forest):
    forest.resolver.find(WEST)
    reply = wait_for(lambda: (r := forest.resolver.post(list_services())).services and r)
    assert SOS in reply.services
    assert reply.path == ["resolver.example"]


def test_list_by_location_names_what_exists_there(server):
    reply = server.post(list_services_by_location(WEST, SOS, id="mine"))
    assert (reply.services, reply.location_used) == ([FIRE], "mine")
    assert reply.path == (WALK if server.name == WALK[0] else [server.name])
    reply = server.post(list_services_by_location(EAST, SOS))
    assert (reply.kind, reply.services) == ("listServicesByLocationResponse", [])
    assert {SOS, "urn:service:counseling"} <= set(
        server.post(list_services_by_location(circle(*EAST, 100))).services)
    assert server.post(list_services_by_location(KLAGENFURT)).services == [SOS]
    assert server.post(list_services_by_location(ABROAD)).error == "notFound"


def test_an_area_that_overlaps_at_all_is_answered(server):
    assert server.find(box(48.9, 16.99, 60, 30)).uri == EAST_URI


def test_the_first_location_understood_is_used(server):
    locations = (location(point(*WEST), "a", "unheard-of") + location(EAST, "b")
                 + location(point(*WEST), "c", "geodetic-3d"))
    reply = server.find(locations)
    assert (reply.uri, reply.location_used) == (EAST_URI, "b")


def test_a_missing_sub_service_is_substituted(server):
    reply = server.find(EAST, FIRE)
    assert (reply.uri, reply.service, reply.warnings) == (EAST_URI, SOS, ["serviceSubstitution"])
    assert reply.one("l:warnings/@source") == "psap.example"
    assert FIRE in reply.message
    reply = server.find(WEST, f"{FIRE}.house")
    assert (reply.uri, reply.service) == ("sip:fire@psap.example", FIRE)


def test_a_test_call_routes_like_a_real_one(server):
    reply = server.find(WEST, "urn:service:test.sos.fire")
    assert (reply.uri, reply.warnings) == ("sip:fire@psap.example", [])
    assert reply.service == "urn:service:test.sos.fire"


def test_a_default_mapping_stands_in_and_says_so(lab):
    default = {SOS: {"uri": ["sip:default@psap.example"], "service_number": "112"}}
    psap = lab.node("psap.example", [feature(box(48, 16, 49, 17), WEST_URI)],
                    default_mapping=default).start()
    resolver = lab.node(upstream=[psap], query_timeout_ms=20000).start()
    for node in psap, resolver:
        reply = node.find(GAP, boundary="value")
        assert (reply.uri, reply.warnings) == (default[SOS]["uri"][0], ["defaultMappingReturned"])
        assert reply.one("l:warnings/@source") == psap.name
        assert reply.all("//l:serviceBoundary") == []
        assert node.find(WEST).uri == WEST_URI
        assert "defaultMappingReturned" in node.find(GAP, FIRE).warnings


def test_validation_sorts_the_elements(server):
    reply = server.find(civic(**KLAGENFURT, RD="Ring", extra='<pole xmlns="urn:x">7</pole>'),
                        validate=True)
    assert reply.uri == CIVIC_URI
    assert reply.one("l:locationValidation/l:valid/text()") == "ca:country ca:A1 ca:A3"
    unchecked = reply.one("l:locationValidation/l:unchecked")
    assert [(unchecked.nsmap[name.split(":")[0]], name.split(":")[1])
            for name in unchecked.text.split()] == [(NS["ca"], "RD"), ("urn:x", "pole")]


def test_validation_is_only_for_those_who_ask_about_an_address(server):
    for reply in server.find(KLAGENFURT), server.find(WEST, validate=True):
        assert reply.uri and not reply.all("l:locationValidation | l:warnings")


def test_validation_names_a_wrong_element(lab):
    rows = [{"ServiceURN": SOS, "ServiceURI": uri, **where} for uri, where in
            [(CIVIC_URI, KLAGENFURT), (WEST_URI, {"country": "AT", "A1": "Kärnten"})]]
    node = lab.node(data=rows, civic_complete=True).start()
    reply = node.find({**KLAGENFURT, "A3": "Atlantis", "RD": "Ring"}, validate=True)
    assert reply.uri == WEST_URI
    assert reply.all("l:locationValidation/l:*/text()") == ["ca:country ca:A1", "ca:A3", "ca:RD"]
    assert reply.names("l:locationValidation/l:*") == ["valid", "invalid", "unchecked"]
    node.reload(validation=False)
    reply = node.find(KLAGENFURT, validate=True)
    assert (reply.uri, reply.warnings) == (CIVIC_URI, ["locationValidationUnavailable"])


@pytest.mark.parametrize("query, error, cause", [
    (find_service(WEST)[:-5], "badRequest", "line 1"),
    (find_service(WEST, None), "badRequest", "no service"),
    (find_service(location(point(*WEST), profile="cell")), "locationProfileUnrecognized", "cell"),
    (find_service((91, 16)), "locationInvalid", "latitude"),
    (find_service(WEST).replace("4326", "3857"), "SRSInvalid", "3857"),
    (find_service(GAP), "notFound", "location"),
    (find_service(EAST, POLICE), "serviceNotImplemented", "not offered"),
    (find_service(WEST, "urn:service:pizza"), "serviceNotImplemented", "urn:service:pizza"),
], ids=["malformed", "no service", "profile", "range", "system", "gap", "marked", "unknown"])
def test_an_error_names_its_cause_inside_http_200(server, query, error, cause):
    reply = server.post(query)
    assert (reply.status, reply.names("/l:errors/*")) == (200, [error])
    assert cause in reply.message
    assert reply.headers["Content-Type"].startswith("application/lost+xml")


def test_an_error_keeps_the_source_that_raised_it(forest):
    assert forest.resolver.find(GAP).one("@source") == "psap.example"
    assert forest.resolver.find(ABROAD).one("@source") == "guide.example"


def test_a_name_on_the_path_is_a_loop(forest):
    reply = forest.guide.find(WEST, path=["PSAP.example"])
    assert reply.error == "loop" and "psap.example" in reply.message
    assert forest.resolver.find((11, 11), path=["resolver.example"]).error == "loop"


@pytest.mark.parametrize("upstream, error, cause", [
    (HANG, "serverTimeout", "mock.example"),
    ("<html>", "serverError", "mock.example"),
    (Http(403), "forbidden", "403"),
    (errors("internalError"), "internalError", "says the mock"),
], ids=["timeout", "garbage", "refused", "failed"])
def test_a_failure_upstream_has_its_own_error(lab, upstream, error, cause):
    timeout = 300 if upstream is HANG else 20000
    resolver = lab.node(upstream=[lab.mock(reply=upstream)], query_timeout_ms=timeout).start()
    reply = resolver.find(WEST)
    assert reply.error == error
    assert cause in reply.message


def test_a_redirect_is_not_asked_for_again_while_its_answer_lasts(lab):
    psap = lab.mock("psap.example", lambda request: found(request, mapping(WEST_URI)))
    guide = lab.mock("guide.example", redirect(psap.name))
    resolver = lab.node(upstream=[guide], query_timeout_ms=20000).pin(psap).start()
    assert resolver.find(WEST).uri == WEST_URI
    wait_for(lambda: resolver.metric("lostd_cache_entries") > 0, "the cache")
    assert resolver.find(WEST).uri == WEST_URI
    assert len(guide.requests) == 1


def test_an_extensions_attributes_go_upstream_and_past_the_cache(lab):
    mock = lab.mock(reply=lambda request: found(request, mapping(WEST_URI)))
    resolver = lab.node(upstream=[mock], query_timeout_ms=20000).start()

    def ask(attributes):
        query = find_service(WEST).replace("<findService", f"<findService{attributes}")
        return resolver.post(query)

    assert ask(' xmlns:s="http://www.w3.org/2001/XMLSchema-instance" s:schemaLocation="a b"').uri
    wait_for(lambda: resolver.metric("lostd_cache_entries") > 0, "the cache")
    extension = ' xmlns:e="urn:example:e" e:more="any" e:less="&lt;"'
    assert ask(extension).uri == WEST_URI
    assert extension.encode() in mock.requests[1].body


def test_an_expired_mapping_is_retried_each_time(lab):
    old = mapping(WEST_URI, box(48, 16, 49, 17), expires="2020-01-01T00:00:00Z")
    mock = lab.mock(reply=lambda request: found(request, old))
    resolver = lab.node(upstream=[mock], query_timeout_ms=20000, stale_delay_ms=15000).start()
    for count in 1, 2, 3:
        assert resolver.find(WEST).mapping["expires"] == "2020-01-01T00:00:00Z"
        assert len(mock.requests) == count


def test_a_forwarded_query_is_strict_and_not_for_http_caches(lab):
    mock = lab.mock(reply=errors("notFound"))
    resolver = lab.node(upstream=[mock], query_timeout_ms=20000).start()
    resolver.find(location(WEST).replace(' id="loc"', "") + location(KLAGENFURT, "second"))
    request, = mock.requests
    validate(request.root)
    assert (request.method, request.headers["Cache-Control"]) == ("POST", "no-cache")
    assert request.headers["Content-Type"].startswith("application/lost+xml")
    assert request.all("l:location/@profile") == ["geodetic-2d"]
    assert request.one("l:location/@id")


def test_https_serves_the_same_answer(lab):
    node = lab.node(data=[feature(box(48, 16, 49, 17), WEST_URI)], https=True).start()
    assert lab.client(node.tls_url).find(WEST).uri == WEST_URI


@pytest.mark.parametrize("records, cause", [
    ([feature(box(0, 0, 1, 1), "psap.example")], "no scheme"),
    ([feature(box(0, 0, 1, 1), f"{WEST_URI} {EAST_URI}")], "one URI per scheme"),
    ([feature(box(0, 0, 1, 1), WEST_URI, NGUID="1"), feature(box(2, 2, 3, 3), EAST_URI, NGUID="1")],
     "NGUID"),
], ids=["relative", "one scheme twice", "one sourceId twice"])
def test_records_that_would_break_the_rfc_are_not_loaded(lab, records, cause):
    done = lab.node().lostimport(write_geojson(lab.dir / "bad.geojson", records), check=False)
    assert done.returncode != 0 and cause in done.stderr
