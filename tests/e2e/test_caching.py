"""What a real resolver reuses, and how it outlives its upstream."""

import time

import pytest

from support import (
    HANG, Http, box, coverage, errors, find_service, found, get_service_boundary, mapping,
    redirect, wait_for,
)
from support.caching import cached, wait_cached
from support.mock import boundary_found, timestamp

TOWN = box(0, 0, 10, 10)
OLD, NEW = "sip:old@town.example", "sip:new@town.example"
PATIENT = dict(query_timeout_ms=25000, hedge_delay_ms=20000, stale_delay_ms=20000)


def answering(uri, boundary=TOWN, **options):
    return lambda request: found(request, mapping(uri, boundary, **options))


def learn(resolver, where=(1, 1), **options):
    """Asks once, and waits until the answer has reached the cache."""
    before = cached(resolver)
    reply = resolver.find(where, **options)
    wait_for(lambda: cached(resolver) > before, "the answer to be stored")
    return reply


def expired(lab, **settings):
    """A resolver whose entry for the town has expired, its upstream, and the entry's expires."""
    upstream = lab.mock(reply=lambda request: found(request, mapping(OLD, TOWN, expires=expires)))
    resolver = lab.node(upstream=[upstream], prefetch=False, **{**PATIENT, **settings}).start()
    expires = timestamp(3)
    learn(resolver)
    wait_for(lambda: timestamp() > expires, "the entry to expire")
    return resolver, upstream, expires


def test_a_thousand_identical_cold_queries_share_one_walk(lab):
    upstream = lab.mock(reply=answering(OLD, None, expires="NO-CACHE"))
    upstream.gate.clear()
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    clients = [lab.client(resolver.url) for _ in range(1000)]
    for i, client in enumerate(clients):
        client.send(find_service((1, 1), id=f"caller{i}", path=[f"proxy{i}.example"]))
    wait_for(lambda: resolver.metric("lostd_shared_queries_total") == 999, "all to be waiting")
    upstream.gate.set()
    for i, client in enumerate(clients):
        reply = client.receive()
        assert (reply.uri, reply.location_used) == (OLD, f"caller{i}")
        assert reply.path == [f"proxy{i}.example", "lost.example", "mock.example"]
    assert len(upstream.requests) == 1


def test_a_hit_keeps_the_attributes_and_has_its_own_path_and_location(lab):
    upstream = lab.mock(reply=answering(OLD, source="far.example", source_id="s-1"))
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    first = learn(resolver, id="first", path=["a.example"], boundary="reference")
    second = resolver.find((9, 9), id="second", path=["b.example"])
    assert [r.one("@serviceBoundary") for r in upstream.requests] == ["reference"]
    assert second.mapping == first.mapping
    assert second.path == ["b.example", "lost.example", "mock.example"]
    assert second.location_used == "second"


def test_a_stale_answer_goes_out_when_upstream_fails_and_each_use_retries(lab):
    resolver, upstream, expires = expired(lab)
    upstream.reply = Http(500)
    for where in [(2, 2), (3, 3)]:
        reply = resolver.find(where)
        assert (reply.uri, reply.mapping["expires"], reply.warnings) == (OLD, expires, [])
        assert upstream.requests[-1].point == where
    upstream.stop()
    assert resolver.restart().find((4, 4)).uri == OLD
    upstream.start().reply = answering(NEW)
    assert resolver.find((5, 5)).uri == NEW


def test_a_stale_answer_goes_out_when_upstream_is_slow_and_the_refresh_carries_on(lab):
    resolver, upstream, _ = expired(lab, stale_delay_ms=100)
    upstream.reply = answering(NEW)
    upstream.gate.clear()
    assert resolver.find((2, 2)).uri == OLD
    upstream.wait_requests(2)
    upstream.reply = lambda request: answering(NEW)(request) if request.point == (2, 2) else HANG
    upstream.gate.set()
    wait_for(lambda: resolver.find((3, 3)).uri == NEW, "the refresh to be stored")


def test_not_found_is_an_answer_and_leaves_the_entry_for_an_outage(lab):
    resolver, upstream, _ = expired(lab)
    upstream.reply = errors("notFound")
    assert resolver.find((2, 2)).error == "notFound"
    upstream.stop()
    assert resolver.find((3, 3)).uri and resolver.metric("lostd_denied_answers_total") == 1


@pytest.mark.parametrize("settings", [{"serve_stale": False}, {"stale_max_age": 1}])
def test_stale_answers_can_be_limited(lab, settings):
    resolver, upstream, expires = expired(lab, **settings)
    upstream.stop()
    wait_for(lambda: timestamp(-settings.get("stale_max_age", 0)) > expires, "it to be too old")
    assert resolver.find((2, 2)).error == "serverTimeout"


def test_an_entry_in_use_is_fetched_again_before_it_expires(lab):
    upstream = lab.mock(reply=answering(OLD, expires=5))
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    expires = learn(resolver).mapping["expires"]
    upstream.reply = answering(NEW)
    upstream.gate.clear()  # so a client that had to wait for upstream would not be answered
    while len(upstream.requests) == 1:
        assert timestamp() < expires, "no prefetch before the entry expired"
        assert resolver.find((2, 2)).uri == OLD
    upstream.gate.set()
    wait_for(lambda: resolver.find((2, 2)).uri == NEW, "the prefetch to be stored")


def test_no_cache_is_never_stored(lab):
    upstream = lab.mock(reply=answering(OLD, expires="NO-CACHE"))
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    assert resolver.find((1, 1)).mapping["expires"] == "NO-CACHE"
    upstream.reply = answering(NEW, box(20, 20, 30, 30))
    learn(resolver, (25, 25))  # writes are made in order
    upstream.stop()
    assert resolver.find((1, 1)).error == "serverTimeout"


def test_no_expiration_is_checked_again_after_the_maximum(lab):
    upstream = lab.mock(reply=answering(OLD, expires="NO-EXPIRATION"))
    resolver = lab.node(upstream=[upstream], cache_max_ttl=2, prefetch=False, **PATIENT).start()
    start = time.time()
    assert learn(resolver).mapping["expires"] == "NO-EXPIRATION"
    upstream.reply = answering(NEW)
    wait_for(lambda: resolver.find((2, 2)).uri == NEW, "the second check")
    assert time.time() - start > 1.9


def test_a_boundary_given_by_reference_is_fetched_in_the_background(lab):
    answered = []

    def reply(request):
        if request.kind == "findService":
            return found(request, mapping(OLD, key="town-key"))
        wait_for(lambda: answered, "the client to be answered first")
        return boundary_found(request, TOWN)

    upstream = lab.mock(reply=reply)
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    answered.append(resolver.find((1, 1)).uri)
    wait_for(lambda: cached(resolver, "boundary"), "the boundary to be stored")
    hit = resolver.find((9, 9), boundary="reference")
    assert [*answered, hit.uri] == [OLD, OLD]
    assert resolver.post(get_service_boundary(hit.boundary_key)).all("//gml:Polygon")
    assert [(r.kind, r.one("@key")) for r in upstream.requests] == [
        ("findService", None), ("getServiceBoundary", "town-key")]


def behind_a_guide(lab, reply):
    server = lab.mock("town.example", reply)
    guide = lab.mock("guide.example", redirect(server.name, "guide.example"))
    return lab.node(upstream=[guide], prefetch=False, **PATIENT).pin(server).start(), guide, server


def test_a_redirect_is_remembered_for_the_boundary_that_it_led_to(lab):
    address = {"country": "XA", "A1": "North"}
    resolver, guide, server = behind_a_guide(lab, answering(OLD, {"country": "XA"}))
    learn(resolver, address)
    assert resolver.find(address, validate=True).uri == OLD  # which no boundary may answer
    assert (len(guide.requests), len(server.requests)) == (1, 2)
    resolver.find({"country": "XB"})
    assert len(guide.requests) == 2


def test_with_the_guide_down_the_server_that_last_answered_is_asked(lab):
    resolver, guide, server = behind_a_guide(lab, answering(OLD, expires=3))
    expires = learn(resolver).mapping["expires"]
    guide.stop()
    server.reply = answering(NEW)
    wait_for(lambda: timestamp() > expires, "the entry to expire")
    assert resolver.find((2, 2)).uri == NEW


def test_overlapping_coverage_is_tried_in_turn(lab):
    small = lab.mock("small.example", lambda request: (
        answering(NEW, box(0, 0, 1, 1))(request) if request.point == (0.5, 0.5)
        else errors("notFound", "small.example")))
    large = lab.mock("large.example", answering(OLD))
    guide = lab.node(data=[coverage(box(0, 0, 5, 5), small.name), coverage(TOWN, large.name)],
                     **PATIENT).pin(small, large).start()
    assert learn(guide, (3, 3)).uri == OLD
    assert (len(small.requests), len(large.requests)) == (1, 1)
    # The large server's boundary holds this point too, but the small one comes first.
    assert guide.find((0.5, 0.5)).uri == NEW


def test_a_server_cannot_claim_more_than_its_coverage(lab):
    greedy = lab.mock("greedy.example", answering("sip:evil@x.example", box(-50, -50, 50, 50)))
    neighbour = lab.mock("neighbour.example", answering(OLD, box(0, 10, 10, 20)))
    rest = lab.mock("rest.example", answering(NEW, box(30, 30, 40, 40)))
    regions = [coverage(TOWN, greedy.name), coverage(box(0, 10, 10, 20), neighbour.name)]
    guide = lab.node(data=regions, upstream=[rest], **PATIENT).pin(greedy, neighbour).start()
    below = lab.node("below.example", upstream=[guide], **PATIENT).start()
    assert learn(below).uri == "sip:evil@x.example"
    wait_cached(guide, (1, 1))
    for node in (below, guide):
        assert [node.find(where).uri for where in [(5, 15), (35, 35)]] == [OLD, NEW]


@pytest.mark.parametrize("poison", [
    answering(OLD, service="urn:service:counseling"),
    answering(OLD, box(2, 2, 10, 10)),
    lambda request: found(request, mapping(OLD, TOWN), warning="defaultMappingReturned"),
], ids=["unrelated service", "boundary elsewhere", "default mapping"])
def test_a_doubtful_answer_is_not_used_for_other_callers(lab, poison):
    upstream = lab.mock(reply=poison)
    resolver = lab.node(upstream=[upstream], **PATIENT).start()
    resolver.find((1, 1))
    upstream.reply = answering(NEW, box(20, 20, 30, 30))
    wait_cached(resolver, (25, 25))  # writes are made in order
    upstream.reply = errors("notFound")
    answers = [resolver.find((3, 3), service).answer
               for service in ("urn:service:sos", "urn:service:counseling")]
    assert answers == ["notFound", "notFound"]


@pytest.mark.parametrize("by", ["name", "url"])
def test_a_redirect_does_not_lead_to_a_forbidden_address(lab, by):
    inside = lab.mock("inside.example", answering(OLD))
    lab.dns.publish(inside)
    guide = lab.mock("guide.example", redirect(getattr(inside, by), "guide.example"))
    resolver = lab.node(upstream=[guide], allow_addresses=None, **PATIENT).start()
    assert resolver.find((1, 1)).error
    assert inside.connections == 0
    assert resolver.reload(allow_addresses=["127.0.0.1/32"]).find((2, 2)).uri == OLD
