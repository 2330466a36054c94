"""An answer that rests on several servers: one has none, or two may have the house."""

import signal

import pytest

from support import SOS, box, coverage, feature, find_service, wait_for
from support.addresses import EAST, LONGITUDES, WEST, address, area, authority, house
from support.caching import settle, wait_cached
from support.peering import wait_answer
from support.replicas import ctl, sip, spot, towns

HOUR = dict(mapping_ttl=3600, negative_ttl=3600)


@pytest.mark.parametrize("under", ["default", "own mapping", "other coverage"])
def test_a_server_that_had_no_answer_is_followed(lab, under):
    first = lab.node("first.example", towns(c="c"), **HOUR).start()
    second = lab.node("second.example", towns(a="under"), **HOUR).start()
    records = {"own mapping": [feature(box(0, 0, 2, 2), sip("under"))], "default": [],
               "other coverage": [coverage(box(0, 0, 2, 2), second.name)]}[under]
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 1), first.name), *records],
                     default_mapping={SOS: {"uri": [sip("under")]}}, **HOUR).pin(first, second)
    node = lab.node(upstream=[guide.start()], **HOUR).start()
    assert wait_cached(node, spot("a")).uri == sip("under")
    first.load(towns(a="new", c="c"))
    wait_answer(node, spot("a"), sip("new"))


def shared_place(lab, recursion):
    """The postcode's server knows only the street. The county's has a house on it."""
    by_postcode = lab.node("postcode.example").load(
        [area("country=US RD=Main", sip("street"))]).load(
        [house("country=US A3=Elsewhere RD=Other HNO=1")], dataset="houses").start()
    by_county = authority(lab, [house("country=US A2=Kent RD=Main HNO=1")], "county.example")
    guide = lab.node("fg.example", recursion=recursion).load(
        [area("country=US PC=21000 A1=MD", Server=by_postcode.name),
         area("country=US A2=Kent", Server=by_county.name)]).pin(by_postcode, by_county.start())
    return lab.node(upstream=[guide.start()]).pin(by_postcode, by_county).start()


@pytest.mark.parametrize("recursion", [False, True])
def test_no_boundary_takes_in_a_house_that_a_rival_has(lab, recursion):
    node, call = shared_place(lab, recursion), "country=US A1=MD PC=21000 RD=Main HNO=1"
    assert wait_cached(node, address(call)).uri == sip("street")
    settle(node)
    assert node.find(address(f"{call} A2=Kent")).uri == WEST


def test_the_server_that_answered_last_time_does_not_overrule_the_rivals(lab):
    node, call = shared_place(lab, False), "country=US A1=MD A2=Kent PC=21000 RD=Main HNO=1"
    assert wait_cached(node, address(call)).uri == WEST
    node.ctl("refresh")
    asked = [line for line in ctl(node, "lookup", call)["why"] if line.startswith("asking")]
    assert len(asked) == len(set(asked)) == 3


@pytest.mark.parametrize("recursion", [False, True])
def test_of_two_that_list_the_house_the_better_match_wins_however_slow(lab, recursion):
    call = "country=US A1=MD A2=Kent PC=21000 RD=Main HNO=1"
    better, worse = (authority(lab, [house(call, centre)], f"{name}.example").start()
                     for name, centre in (("better", WEST), ("worse", EAST)))
    guide = lab.node("fg.example", recursion=recursion).load(
        [area("country=US A1=MD A2=Kent", Server=better.name),
         area("country=US PC=21000", Server=worse.name)]).pin(better, worse).start()
    node = lab.node(upstream=[guide], query_timeout_ms=30000).pin(better, worse).start()
    better.popen.send_signal(signal.SIGSTOP)
    client = lab.client(node.url)
    client.send(find_service(address(call)))
    try:
        wait_for(lambda: worse.metric("lostd_queries_total"), "the other to answer")
    finally:
        better.popen.send_signal(signal.SIGCONT)
    assert client.receive().uri == WEST


def test_a_new_polygon_takes_a_house_from_a_civic_boundary(lab):
    call = "country=US A3=Ashby RD=Main HNO=1"
    server = authority(lab, [house(call, None)], "psap.example", **HOUR).load(
        [area("country=US A3=Ashby", sip("town"))], dataset="town").start()
    node = lab.node(upstream=[server]).start()
    assert wait_cached(node, address(call)).uri == sip("town")
    server.load([feature(box(1, LONGITUDES[None] - 0.2, 2, LONGITUDES[None] + 0.2), sip("new"))],
                dataset="new")
    wait_answer(node, address(call), sip("new"))
