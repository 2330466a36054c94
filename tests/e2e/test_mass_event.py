"""Many circles from one place, while upstream is weak."""

import random

import pytest

from support import HANG, SOS, box, circle, coverage, feature, strain
from support.caching import cached, settle, wait_cached
from support.pipeline import ask_all, request
from support.prefill import prefilled, progress

TOWNS = [feature(box(47 + y / 25, 8 + x / 25, 47 + (y + 1) / 25, 8 + (x + 1) / 25),
                 f"sip:t{x}{y}@x.example") for x in range(6) for y in range(6)]


def circles(count, seed=1):
    rng = random.Random(seed)
    return [request(circle(rng.uniform(47.03, 47.21), rng.uniform(8.03, 8.21),
                           rng.randint(50, 2000)), SOS, "reference") for _ in range(count)]


def uris(node, requests):
    return [reply.answer.uri for reply in ask_all(node.port, requests)]


def filled(lab, server, **settings):
    node = prefilled(lab, [server], box(47.001, 8.001, 47.239, 8.239), **settings).start()
    progress(node, "wait")
    return node


@pytest.mark.parametrize("rule, local", [({}, True), ({"max_mappings": 3}, False)])
def test_circles_are_worked_out_only_by_the_authoritys_own_rule(lab, rule, local):
    server = lab.node("psap.example", TOWNS, **rule).start()
    node, requests = filled(lab, server), circles(1000)
    assert uris(node, requests) == uris(server, requests)
    assert (node.metric("lostd_cache_misses_total") < 10) == local


def test_a_circle_goes_upstream_where_the_cache_cannot_tell_what_the_authority_prefers(lab):
    test = "urn:service:test.sos"
    server = lab.node("psap.example", [
        feature(box(0, 0, 1, 1), "sip:west@x.example"),
        feature(box(0, 1, 1, 2), "sip:east@x.example"),
        feature(box(0, 0.5, 0.2, 1), "sip:test@x.example", test)]).start()
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 1), server.name)], recursion=False)
    node = prefilled(lab, [guide.start()], box(0.01, 0.01, 0.99, 1.5),
                     section={"services": [SOS, test]}).pin(server).start()
    progress(node, "wait")
    for place in (0.1, 0.7), (0.5, 0.5):
        wait_cached(node, place, service=test)
    assert node.find(circle(0.5, 1.005, 1000)).uri == "sip:east@x.example", "beyond its coverage"
    assert node.find(circle(0.205, 0.7, 1000), test).uri == "sip:test@x.example"


def test_no_call_is_lost_when_upstream_hangs_and_recursions_run_out(lab):
    server, requests = lab.node("psap.example", TOWNS).start(), circles(600)
    node = filled(lab, server, max_recursions=4, stale_delay_ms=50, query_timeout_ms=60000,
                  default_mapping={SOS: {"uri": ["sip:default@x.example"]}})
    node.reload(server={server.name: {"url": [lab.mock(reply=HANG).url]}}).ctl("refresh")
    assert uris(node, requests) == uris(server, requests)
    node.kill()


def test_one_off_circles_evict_no_boundary(lab):
    calm = [feature(box(0, x, 1, x + 1), f"sip:calm{x}@x.example") for x in range(20)]
    server = lab.node("psap.example", TOWNS + calm, max_mappings=3, mapping_ttl=86400).start()
    node = lab.node(upstream=[server], cache_size="1M")
    clock = strain.Faults(node)
    taught = [node.find((0.5, x + 0.5)).uri for x in range(20)]
    for seed in range(4):
        settle(node)
        clock.shift_clock(1800 * seed)
        uris(node, circles(2000, seed))
    server.stop()
    assert node.metric("lostd_cache_evictions_total") > 0 and all(taught)
    assert [node.find((0.2, x + 0.2)).uri for x in range(20)] == taught


def test_circles_between_renewals_evict_no_prefilled_entry(lab):
    squares = [feature(box(47 + y / 125, 8 + x / 125, 47 + (y + 1) / 125, 8 + (x + 1) / 125),
                       f"sip:t{x}-{y}@x.example") for x in range(30) for y in range(30)]
    server = lab.node("psap.example", squares, max_mappings=3).start()
    node = filled(lab, server, cache_size="4M")
    assert node.metric("lostd_cache_bytes") > 2 << 20
    for seed in range(4):
        node.ctl("refresh")
        uris(node, circles(2000, seed))
        settle(node)
    assert node.metric("lostd_cache_evictions_total") > 0 and cached(node, "boundary") == 900
    assert progress(node, "wait")[0]["covered"] == 1
    assert "will need a cache-size" not in node.log and "no longer wants" not in node.log
