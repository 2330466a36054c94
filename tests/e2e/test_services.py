"""The spelling of service URNs, and all-mappings."""

import pytest
from support import box, circle, feature, found, list_services, mapping, wait_for
from support.ecrf import point_row

NENA = "urn:emergency:service:"
CAMPUS, CITY, COUNTY, NEXT, ALONE = (f"sip:{name}@a.example"
                                     for name in ("campus", "city", "county", "next", "alone"))


def test_a_urn_keeps_its_capitals(lab):
    node = lab.node("town.example", [
        feature(box(0, 0, 1, 1), CITY, NENA + name)
        for name in ("additionalData", "responder.police.countyParish", "ourOwn")]).start()
    resolver = lab.node(upstream=[node]).start()
    for server in node, resolver, resolver:
        for name in "additionalData", "additionaldata", "ourOwn", "responder.police.countyParish":
            reply = server.find((0.5, 0.5), NENA + name)
            assert (reply.service, reply.warnings) == (NENA + name, [])
        assert server.find((0.5, 0.5), NENA + "ourOwn.More").service == NENA + "ourOwn"
    assert NENA + "additionalData" in node.post(list_services()).services
    assert node.post(list_services(NENA + "responder.police")).services == [
        NENA + "responder.police.countyParish"]


def test_upstream_is_asked_in_nenas_spelling(lab):
    upstream = lab.mock(reply=lambda r: found(r, mapping(CITY, service=r.service)))
    assert lab.node(upstream=[upstream]).start().find((0, 0), NENA + "ADDITIONALdata").uri == CITY
    assert upstream.requests[0].service == NENA + "additionalData"


@pytest.fixture(scope="module")
def police(module_lab):
    node = module_lab.node("police.example", [
        feature(box(0, 0, 1, 1), COUNTY), feature(box(0.4, 0.4, 0.5, 0.5), CAMPUS),
        feature(box(0.3, 0.3, 0.7, 1.2), CITY), feature(box(0, 1, 2, 3), NEXT),
        feature(box(-1, 0, 0, 1), ALONE)], all_mappings=True)
    node.load([point_row("College Road", 1, 0.45, 0.45)], dataset="points")
    place = dict(ServiceURN="urn:service:sos", country="CA")
    return node.load([dict(place, A1="ON", ServiceURI=COUNTY),
                      dict(place, A1="ON", A3="Ottawa", ServiceURI=CITY),
                      dict(place, A1="BC", ServiceURI=ALONE)], dataset="civic").start()


CASES = [
    ((0.45, 0.45), [CAMPUS, CITY, COUNTY]),
    (circle(0.45, 0.45, 500), [CAMPUS, CITY, COUNTY]),
    (circle(0.45, 0.51, 2000), [CITY, COUNTY]),
    (dict(country="US", A1="TX", A3="Bryan", RD="College Road", HNO="1"), [CAMPUS, CITY, COUNTY]),
    (dict(country="CA", A1="ON"), [COUNTY]),
    (dict(country="CA", A1="ON", A3="Ottawa"), [CITY, COUNTY]),
    ((0.1, 0.1), [COUNTY]),
    ((0.6, 0.6), [CITY, COUNTY]),
    ((1.5, 2), [NEXT]),
    ((0.6, 1.1), [CITY, NEXT]),
]


@pytest.mark.parametrize("where, uris", CASES)
def test_every_mapping_that_holds_the_location_smallest_first(police, where, uris):
    assert police.find(where).uris == uris


def test_a_boundary_goes_only_with_a_mapping_that_is_the_whole_answer_in_it(lab):
    node = lab.node(data=[feature(box(0, 0, 1, 1), CITY), feature(box(0, 0.9, 2, 3), COUNTY),
                          feature(box(-1, 0, 0, 1), ALONE)], all_mappings=True).start()
    for _ in range(2):
        assert [bool(node.find(where).boundary_key)
                for where in [(0.5, 0.5), (0.5, 0.95), (1.5, 2), (-0.5, 0.5)]] == [
                    False, False, True, True]
    node.load([feature(box(-9, -9, -0.9, 9), NEXT)], dataset="more")
    assert not node.find((-0.5, 0.5)).boundary_key


def test_a_cache_gives_the_same_mappings(lab, police):
    resolver = lab.node(upstream=[police]).start()
    assert resolver.find((0.1, 0.1)).uris == [COUNTY]
    wait_for(lambda: resolver.metric("lostd_cache_entries", kind="boundary"), "a cached boundary")
    for where, uris in CASES * 2:
        assert resolver.find(where).uris == uris
