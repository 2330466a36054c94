"""A resolver follows the changes of its servers. Lifetimes are an hour, so nothing else explains
a new answer."""

import time

import pytest

from support import SOS, box, coverage, feature, wait_for
from support.addresses import EAST, WEST, address, authority, house
from support.caching import is_hit, settle, wait_cached
from support.peering import wait_answer
from support.prefill import prefilled, progress
from support.replicas import ctl, routes, sip, spot, towns

DATA = dict(a="a", b="b", c="c")


def forest(lab, recursion=False, **settings):
    server = lab.node("psap.example", towns(**DATA), **{"mapping_ttl": 3600, **settings}).start()
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 9), server.name)], recursion=recursion,
                     **{"mapping_ttl": 3600, **settings}).pin(server).start()
    return server, guide, learn(lab.node("isp.example", upstream=[guide]).pin(server).start())


def learn(node):
    for town in DATA:
        wait_cached(node, spot(town))
    wait_confirmed(node)
    return node


def followed(node):
    return {row["server"]: row["state"] for row in ctl(node, "upstreams")["followed"]}


def wait_confirmed(node):
    wait_for(lambda: set(followed(node).values()) == {"confirmed"}, "confirmations")


def asked(node):
    return node.metric("lostd_upstream_queries_total")


@pytest.mark.parametrize("recursion", [False, True])
def test_a_change_reaches_a_chain_of_resolvers_and_touches_nothing_else(lab, recursion):
    server, _, first = forest(lab, recursion)
    last = learn(lab.node("office.example", upstream=[first]).start())
    before = asked(last)
    server.ctl("divert", sip("a"), sip("spare"))
    wait_answer(last, spot("a"), sip("spare"))
    assert asked(last) == before, "a new URI needs no query"
    server.load([*towns(**DATA), feature(box(0.4, 2.4, 0.6, 2.6), sip("village"), NGUID="v")])
    wait_answer(last, spot("b"), sip("village"))
    assert is_hit(last, spot("c"), sip("c"))


def test_a_change_passes_a_guide_that_has_lost_its_cache(lab):
    server, guide, node = forest(lab, recursion=True)
    guide.ctl("flush", "all")
    server.ctl("divert", sip("a"), sip("spare"))
    wait_answer(node, spot("a"), sip("spare"))
    wait_for(lambda: is_hit(node, spot("b"), sip("b")))
    server.ctl("divert", sip("b"), sip("spare"))
    wait_answer(node, spot("b"), sip("spare"))


def test_new_coverage_takes_its_calls(lab):
    _, guide, node = forest(lab)
    other = lab.node("other.example", towns(b="other")).start()
    node.pin(other).reload()
    guide.load([coverage(box(0, 2, 1, 3), other.name)], dataset="other")
    wait_answer(node, spot("b"), sip("other"))


def test_a_moved_house_is_followed(lab):
    call = "country=US A1=MD A3=Ashby RD=Main HNO=1"
    server = authority(lab, [house(call)], "psap.example", mapping_ttl=3600).start()
    node = lab.node(upstream=[server]).start()
    assert wait_cached(node, address(call)).uri == WEST
    server.load([house(call, EAST)], dataset="houses")
    wait_answer(node, address(call), EAST)


def test_confirmations_keep_answers_fresh_until_they_stop(lab):
    server, _, node = forest(lab, mapping_ttl=3)
    before, first = asked(node), node.find(spot("a")).mapping["expires"]
    time.sleep(4)
    assert is_hit(node, spot("a"), sip("a")) and asked(node) == before
    assert node.find(spot("a")).mapping["expires"] > first
    server.kill()
    wait_for(lambda: followed(node)[server.name] == "failing")
    wait_for(lambda: node.metric("lostd_upstream_up", server=server.name) == 0)
    wait_for(lambda: ctl(node, "lookup", "0.5,0.5")["origin"] == "stale")


def test_restarts_ask_nothing_again_and_miss_no_change(lab):
    server, _, node = forest(lab)
    node.stop()
    server.restart().ctl("divert", sip("a"), sip("spare"))
    wait_answer(node.start(), spot("a"), sip("spare"))
    assert routes(node, "abc") == {**DATA, "a": "spare"} and asked(node) == 0


def test_a_restored_store_is_noticed(lab):
    server, _, node = forest(lab)
    server.ctl("backup", lab.dir / "backup")
    server.load(towns(**{**DATA, "a": "new"}))
    wait_answer(node, spot("a"), sip("new"))
    server.stop().ctl("restore", lab.dir / "backup")
    server.start()
    wait_answer(node, spot("a"), sip("a"))


def test_refresh_asks_again_and_keeps_each_answer_until_then(lab):
    server, _, node = forest(lab)
    server.stop()
    assert ctl(node, "refresh")["stale"] >= 3 and routes(node, "abc") == DATA
    assert node.metric("lostd_cache_stale_answers_total") == 3


def test_an_answer_that_a_change_has_touched_is_not_passed_off_as_a_fact(lab):
    server, _, node = forest(lab)
    server.load([*towns(**DATA), feature(box(0.4, 2.4, 0.6, 2.6), sip("village"), NGUID="v")])
    wait_for(lambda: "stale" in node.ctl("dump").stdout, "the change")
    server.stop()
    reply = node.find(spot("b"), boundary="value")
    assert (reply.uri, reply.mapping["expires"]) == (sip("b"), "NO-CACHE")
    assert "serviceBoundary" not in reply.text


def test_a_follower_needs_allow_query(lab):
    server, _, node = forest(lab)
    server.configure(allow_query=["192.0.2.0/24"]).restart()
    wait_for(lambda: followed(node)[server.name] == "failing")
    assert server.metric("lostd_followers") == 0


def test_a_released_server_is_polled_and_a_released_resolver_polls(lab, released):
    old = lab.node("old.example", towns(**DATA), mapping_ttl=1, release=released).start()
    new = lab.node("new.example", upstream=[old]).start()
    last = lab.node(upstream=[new], release=released).start()
    assert routes(last, "abc") == DATA
    old.ctl("divert", sip("a"), sip("spare"))
    wait_answer(last, spot("a"), sip("spare"))
    assert followed(new) == {}


def test_the_sea_around_a_country_costs_few_queries(lab):
    land = [feature(box(y / 10, x / 10, (y + 1) / 10, (x + 1) / 10), sip(f"t{x}{y}"))
            for x in range(6) for y in range(6)]
    server = lab.node("psap.example", land).start()
    node = prefilled(lab, [server], box(-0.03, -0.03, 0.63, 0.63), section={"rate": None}).start()
    row, = progress(node, "wait")
    assert row["covered"] + row["no_service"] == pytest.approx(1, abs=1e-3)
    assert row["queries"] <= 1.5 * len(land)


def test_prefill_finds_a_small_centre_of_a_sub_service(lab):
    police = feature(box(0.5, 0.5, 0.5005, 0.5005), sip("police"), f"{SOS}.police")
    server = lab.node("psap.example", [*towns(a="a"), police]).start()
    node = prefilled(lab, [server], box(0.1, 0.1, 0.9, 0.9)).start()
    progress(node, "wait")
    settle(node)
    server.stop()
    assert node.find((0.5002, 0.5002), f"{SOS}.police").uri == sip("police")
