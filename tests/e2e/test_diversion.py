"""Evacuating a call centre: lostctl divert at the authority, and an override at a resolver."""

import json
import re
import time

import pytest

from support import ROOT, SOS, box, coverage, feature, wait_for
from support.peering import peer, sync_node, trust
from support.prefill import prefilled, progress
from support.replicas import NAME, ctl, replicas, routes, sip, spot, towns

DATA = {"a": "main", "b": "main", "c": "other"}
DIVERTED = {"a": "spare", "b": "spare", "c": "other"}


def wait_routes(node, expected, **options):
    wait_for(lambda: routes(node) == expected, f"{expected} from {node.dir.name}", **options)


def diversions(node):
    return [(row["from"], row["to"], row["mappings"]) for row in ctl(node, "status")["diversions"]]


def test_a_diversion_is_immediate_lasting_shared_and_shown(lab):
    one, two = replicas(lab, 2)
    two.start()
    one.load(towns(**DATA)).start()
    wait_routes(two, DATA)
    assert "use the primary" in two.ctl("divert", sip("main"), sip("spare"), check=False).stderr

    assert ctl(one, "divert", sip("main"), sip("spare"))["mappings"] == 2
    assert routes(one) == DIVERTED
    assert f"audit: the operator diverted {sip('main')} to {sip('spare')}" in one.log
    wait_routes(two, DIVERTED)
    for node in one, two:
        assert diversions(node) == [(sip("main"), sip("spare"), 2)]
        assert sip("spare") in node.ctl("status").stdout and node.metric("lostd_diversions") == 1
        drawn = [f["properties"] for f in json.loads(node.admin("/api/boundaries"))["features"]]
        assert sorted((p["uri"], p["diverted_from"]) for p in drawn) == [
            (sip("other"), None), *2 * [(sip("spare"), sip("main"))]]

    assert routes(one.kill().start()) == DIVERTED
    one.load(towns(**DATA, d="main"))
    assert routes(one) == {**DIVERTED, "d": "spare"}
    wait_routes(two, {**DIVERTED, "d": "spare"})

    assert ctl(one, "undivert", sip("main"))["mappings"] == 3
    assert routes(one) == {**DATA, "d": "main"} and "ended the diversion" in one.log
    wait_routes(two, {**DATA, "d": "main"})
    assert diversions(one) == diversions(two) == []


def test_a_diversion_runs_out_even_while_the_server_is_down(lab):
    node = lab.node(NAME, towns(**DATA)).start()
    assert ctl(node, "divert", sip("other"), sip("spare"), "for", "1h30m")["until"]
    node.ctl("divert", sip("main"), sip("spare"), "for", "1s")
    wait_routes(node.kill().start(), {**DATA, "c": "spare"})
    node.wait_log(f"audit: the diversion of {sip('main')} has run out")


def test_diversions_chain_and_mistakes_change_nothing(lab):
    node = lab.node(NAME, towns(**DATA)).start()
    node.ctl("divert", sip("main"), sip("other"))
    node.ctl("divert", sip("other"), sip("spare"))
    for words, status, message in [
        (["divert", sip("spare"), sip("main")], 1, "would come back"),
        (["divert", sip("mian"), sip("spare")], 1, "none of this server's own mappings"),
        (["divert", sip("main"), "spare"], 2, "spare"),
        (["divert", sip("main"), sip("x"), "for", "soon"], 2, "a duration"),
        (["undivert", sip("spare")], 1, "has not been diverted"),
    ]:
        done = node.ctl(*words, check=False)
        assert done.returncode == status and message in done.stderr, words
    assert routes(node) == dict.fromkeys("abc", "spare")
    node.ctl("undivert", sip("other"))
    assert routes(node) == dict.fromkeys("abc", "other")


def test_a_promoted_replica_takes_over_its_own_diversions_and_no_others(lab):
    one, two = replicas(lab, 2)
    neighbour = sync_node(lab, "neighbour.example", towns(d="other"))
    trust(one, neighbour)
    trust(peer(two, neighbour), neighbour).start()
    peer(neighbour, two, push=True, share="mappings").start()
    neighbour.ctl("divert", sip("other"), sip("theirs"))
    one.load(towns(**DATA)).start().ctl("divert", sip("main"), sip("spare"))
    wait_routes(two, {**DIVERTED, "d": "theirs"})
    one.kill()
    two.ctl("promote")
    assert routes(two.load(towns(**DATA))) == {**DIVERTED, "d": "theirs"}
    two.ctl("undivert", sip("main"))
    assert routes(two) == {**DATA, "d": "theirs"}
    wait_routes(one.start(), {**DATA, "d": "theirs"})


def lifetime_in(example):
    return int(re.search(r"^mapping-ttl = (\d+)$", (ROOT / "etc" / example).read_text(), re.M)[1])


@pytest.mark.parametrize("example", ["authoritative.conf", "ecrf.conf"])
def test_the_examples_let_an_answer_live_for_less_than_two_minutes(example):
    assert lifetime_in(example) <= 90


@pytest.mark.parametrize("lifetime", [
    pytest.param(2, id="short"),
    pytest.param(lifetime_in("authoritative.conf"), id="etc", marks=pytest.mark.slow)])
def test_callers_behind_a_prefilled_resolver_follow(lab, lifetime):
    """Nobody calls meanwhile, and then the authority goes down: prefill alone brings the news."""
    authority = lab.node(NAME, towns(**DATA), mapping_ttl=lifetime).start()
    guide = lab.node("fg.example", [coverage(box(-1, -1, 2, 9), NAME)], recursion=False).start()
    resolver = prefilled(lab, [guide], box(0.1, 0.1, 0.9, 0.9)).pin(authority).start()
    progress(resolver, "wait")
    for verb, user in [(["divert", sip("main"), sip("spare")], "spare"),
                       (["undivert", sip("main")], "main")]:
        authority.ctl(*verb)
        started = time.monotonic()
        wait_for(lambda: {e["answer"] for e in ctl(resolver, "dump")["entries"]} ==
                 {sip(user)}, "the resolver to follow", timeout=lifetime + 30)
        print(f"{verb[0]}: followed after {time.monotonic() - started:.0f} s")
        authority.stop()
        assert resolver.find(spot("a")).uri == sip(user)
        authority.start()


def test_a_resolvers_own_sos_record_yields_to_a_sub_service_upstream(lab):
    police = SOS + ".police"
    authority = lab.node(NAME, [feature(box(0, 0, 1, 4), sip("main")),
                                feature(box(0, 0, 1, 4), sip("police"), police)]).start()
    resolver = prefilled(lab, [authority], box(0.1, 0.1, 0.9, 3.9),
                         section={"services": [SOS, police]}).start()
    progress(resolver, "wait")

    def answers():
        return [resolver.find(spot(town), service).uri
                for town in "ab" for service in (SOS, police)]

    resolver.load(towns(a="spare"), dataset="override")

    assert answers() == [sip("spare"), sip("police"), sip("main"), sip("police")]
    resolver.lostimport("--remove", "override")
    assert answers() == 2 * [sip("main"), sip("police")]
