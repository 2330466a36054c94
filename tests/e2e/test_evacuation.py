"""A diversion reaches every call, in an outage too; and a dead authority has a standby."""

import time

import pytest

from support import SOS, box, circle, coverage, feature, wait_for, write_geojson
from support.addresses import EAST, WEST, address, area, authority, house
from support.caching import settle, wait_cached
from support.mock import timestamp
from support.peering import wait_answer
from support.prefill import fallbacks
from support.replicas import ctl, replicas, sip, spot, towns

POLICE, SPARE = f"{SOS}.police", sip("spare")
HOME = "country=US A1=MD A3=Ashby RD=Main HNO=1"
CALLS = [((1.5, 1.5), SOS), ((1.5, 1.5), POLICE), (address(HOME), SOS), (address(HOME), POLICE)]


def answers(node):
    return {node.find(*call).uri for call in CALLS}


def behind(lab, server, **settings):
    node = lab.node("isp.example", upstream=[server], **settings).start()
    assert answers(node) == {WEST}
    settle(node)
    return node


def test_a_diversion_learnt_for_one_call_holds_for_all_in_an_outage(lab):
    server = authority(lab, [house(HOME)], mapping_ttl=1).start()
    node = behind(lab, server, follow=False)
    server.ctl("divert", WEST, SPARE)
    wait_answer(node, (1.5, 1.5), SPARE)
    settle(node)
    server.stop()
    assert answers(node) == {SPARE}


def test_a_resolver_diverts_whatever_it_answers(lab):
    server = authority(lab, [house(HOME)], mapping_ttl=1).start()
    node = behind(lab, server, default_mapping={SOS: {"uri": [WEST], "display_name": "Old name"}})
    node.ctl("divert", WEST, SPARE)
    assert answers(node) == {SPARE} and server.find((1.5, 1.5)).uri == WEST
    server.stop()
    assert answers(node.restart()) == {SPARE}
    assert node.find(circle(1.5, 1.01, 5000)).uri == SPARE
    default = node.find((50, 50))
    assert default.uri == SPARE and "Old name" not in default.text
    assert f"{WEST} is diverted to {SPARE}" in ctl(node, "lookup", "1.5,1.5")["why"]
    assert [row["to"] for row in ctl(node, "status")["diversions"]] == [SPARE]
    node.ctl("undivert", WEST)
    assert answers(node) == {WEST}


def test_a_diversion_ends_on_time_with_its_source_gone(lab):
    primary, replica = replicas(lab, 2, mapping_ttl=3600)
    primary.load(towns(a="main")).start(), replica.start()
    node = lab.node("isp.example", upstream=[primary]).start()
    wait_answer(replica, spot("a"), sip("main"))
    until = ctl(primary, "divert", sip("main"), SPARE, "for", "5s")["until"]
    wait_answer(replica, spot("a"), SPARE)
    reply = wait_cached(node, spot("a"))
    assert reply.uri == SPARE and reply.mapping["expires"][:19] <= until[:19]
    primary.kill()
    for other in replica, node:
        wait_answer(other, spot("a"), sip("main"))


def test_a_closed_centre_ranks_below_the_default(lab):
    end = time.time() + 4
    server = lab.node("psap.example", [feature(box(0, 0, 1, 1), WEST, Expire=timestamp(4))]).start()
    node = lab.node(upstream=[server], default_mapping={SOS: {"uri": [sip("default")]}}).start()
    assert wait_cached(node, (0.5, 0.5)).uri == WEST
    server.kill()
    time.sleep(max(0, end - time.time()))
    assert node.find((0.5, 0.5)).uri == sip("default")
    assert node.reload(default_mapping=None).find((0.5, 0.5)).uri == WEST


@pytest.mark.parametrize("by_id", [False, True])
def test_an_area_is_diverted_with_all_that_lies_in_it(lab, by_id):
    server = authority(lab, [house(HOME)], mapping_ttl=3600).load([
        feature(box(1.49, 1.49, 1.51, 1.51), WEST, service) for service in (SOS, POLICE)],
        dataset="village").load([area("country=US A1=MD A3=Bexley", EAST)], dataset="civic").start()
    node = behind(lab, server)
    fire = write_geojson(lab.dir / "fire.geojson", [feature(box(1.4, 1.4, 1.6, 1.6), None, None)])
    made = ctl(server, "divert", "within", fire, SPARE)
    assert answers(server) == {SPARE}
    wait_for(lambda: answers(node) == {SPARE}, "the diversion to arrive")
    assert node.find((1.2, 1.2)).uri == WEST and node.find((1.45, 1.45)).uri == SPARE
    assert node.find(address("country=US A1=MD A3=Bexley")).uri == EAST
    server.ctl("undivert", *([made["id"]] if by_id else ["within", fire]))
    wait_for(lambda: answers(node) == {WEST}, "its end to arrive")


@pytest.mark.parametrize("recursion", [False, True])
def test_a_standby_comes_after_a_stale_answer_and_before_the_default(lab, recursion):
    server = lab.node("k1.example", towns(a="a", b="b"), mapping_ttl=1).start()
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 9), server.name)], recursion=recursion,
                     server={server.name: dict(url=[server.url], standby=SPARE)}).start()
    node = lab.node(upstream=[guide], default_mapping={SOS: {"uri": [sip("default")]}})
    assert wait_cached(node.pin(server).start(), spot("a")).uri == sip("a")
    assert node.find(spot("d")).uri == sip("default"), "a denial is no failure"
    server.kill()
    reply = node.find(spot("b"))
    assert (reply.uri, reply.warnings) == (SPARE, ["defaultMappingReturned"])
    assert node.find(spot("a")).uri == sip("a")
    assert fallbacks(guide if recursion else node)["standby"] == 1
