"""Authority is what the signers say now: suspending, clipping, changing keys and forgetting."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import SOS, box, feature, mapping, run, wait_for
from support.mock import timestamp
from support.peering import (
    Stand, deletion, mappings_of, peer, peer_status, sync_node, trust, wait_answer,
)
from support.replicas import ctl, routes, sip, spot, towns

DATA = {"a": "a", "b": "b"}


def pair(lab, data=None, **settings):
    """A source and a server that holds its mappings, both running and in step."""
    source = sync_node(lab, "source.example", data or towns(**DATA))
    holder = sync_node(lab, "holder.example", **settings)
    trust(peer(holder, source), source, civic=["country=AT"]).start()
    peer(source, holder, push=True, share="mappings").start()
    wait_for(lambda: routes(holder), "the records")
    return source, holder


def judgement(node):
    report = ctl(node, "reload")
    return report["suspended"], report["clipped"], report["restored"]


def sign_with(node, identity):
    node.reload(signing=dict(certificate=identity.certificate, key=identity.key))


WITHDRAWALS = {
    "removed": lambda lab, holder, source: holder.configure(signer=None),
    "another key": lambda lab, holder, source: trust(holder, Stand(lab, source.name)),
    "another region": lambda lab, holder, source: trust(holder, source, box(20, 20, 30, 30)),
    "another service": lambda lab, holder, source: trust(holder, source, services=[SOS + ".fire"]),
}


@pytest.mark.parametrize("withdraw", WITHDRAWALS.values(), ids=WITHDRAWALS)
def test_records_are_suspended_and_come_back_while_their_source_is_down(lab, withdraw):
    source, holder = pair(lab)
    neighbour = Stand(lab, "neighbour.example")
    source.stop()
    peer(holder, neighbour, share="mappings").reload()
    withdraw(lab, holder, source)
    assert "suspend 2 synced records" in run("lostd", "-c", holder.config, "--check").stdout
    assert routes(holder) == DATA

    assert judgement(holder) == (2, 0, 0)
    assert routes(holder) == {} and not mappings_of(neighbour.pull(holder))
    assert holder.metric("lostd_sync_suspended_records") == ctl(holder, "status")["suspended"] == 2
    assert holder.log.count("audit: suspended a record: source=source.example") == 2

    assert judgement(trust(holder, source)) == (0, 0, 2)
    assert routes(holder) == DATA and len(mappings_of(neighbour.pull(holder))) == 2
    assert holder.metric("lostd_sync_suspended_records") == 0


def test_a_store_of_the_release_is_judged_before_the_first_query(lab, released):
    source, holder = pair(lab, release=released)
    source.stop()
    holder.stop().release = None
    trust(holder, source, box(-1, -1, 2, 1.5)).start()
    assert routes(holder) == {"a": "a"}
    assert routes(trust(holder.kill(), source).start()) == DATA


def test_a_record_that_reaches_beyond_its_region_routes_only_inside_it(lab):
    source, holder = pair(lab, [feature(box(0, 0, 1, 4), sip("wide"))])
    source.load([{"ServiceURN": SOS, "ServiceURI": sip("civic"), "country": "AT"}], dataset="civic")
    wien, tirol = {"country": "AT", "A1": "Wien"}, {"country": "AT", "A1": "Tirol"}
    wait_answer(holder, tirol, sip("civic"))
    resolver = lab.node("resolver.example", upstream=[holder]).start()

    trust(holder, source, box(-1, -1, 2, 1.5), civic=["country=AT A1=Wien"])
    assert judgement(holder) == (0, 2, 0) and holder.metric("lostd_sync_clipped_records") == 2
    # The boundaries that go out are clipped too, or the resolver would reuse the first answers.
    for node in holder, resolver, resolver:
        assert routes(node) == {"a": "wide"}
        assert [node.find(place).uri for place in (wien, tirol)] == [sip("civic"), None]

    assert judgement(trust(holder, source, civic=["country=AT"])) == (0, 0, 2)
    assert routes(holder) == {"a": "wide", "b": "wide"} and holder.find(tirol).uri == sip("civic")


def test_a_suspended_child_leaves_our_coverage_and_our_cache(lab):
    town = sync_node(lab, "town.example", towns(a="a"))
    state = sync_node(lab, "state.example", towns(b="b")).pin(town)
    guide = sync_node(lab, "fg.example", recursion=False)
    trust(peer(guide, state), state).start()
    trust(peer(peer(state, guide, push=True), town, child=True), town).start()
    peer(town, state, push=True).start()
    wait_answer(guide, spot("a"), state.name)
    assert routes(state) == DATA
    wait_for(lambda: ctl(state, "dump")["entries"], "the answer to be cached")

    town.stop()
    assert routes(state.reload(signer=None)) == {"b": "b"}
    wait_answer(guide, spot("a"), "notFound")
    assert guide.find(spot("b")).answer == state.name
    trust(state, town).reload()
    wait_answer(guide, spot("a"), state.name)


@pytest.mark.parametrize("old", ["neither", pytest.param("source", marks=pytest.mark.slow),
                                 pytest.param("relay", marks=pytest.mark.slow)])
def test_an_orderly_key_change_leaves_no_gap(lab, request, old):
    release = {old: old != "neither" and request.getfixturevalue("released")}
    source = sync_node(lab, "source.example", towns(**DATA), release=release.get("source"))
    relay = sync_node(lab, "relay.example", release=release.get("relay"))
    holder, done = sync_node(lab, "holder.example"), threading.Event()
    trust(peer(holder, relay), source).start()
    trust(peer(peer(relay, source), holder, push=True, share="mappings"), source).start()
    peer(source, relay, push=True, share="mappings").start()
    wait_for(lambda: routes(holder) == DATA)
    new = lab.ca.issue(source.name)

    def keep_asking(client):
        while not done.wait(0.002):
            assert routes(client, "ab") == DATA

    with ThreadPoolExecutor() as pool:
        asking = pool.submit(keep_asking, lab.client(holder.url))
        try:
            for node in relay, holder:
                trust(node, source, certificate=[source.identity.certificate, new.certificate])
                node.reload()
            sign_with(source, new)
            trust(holder, source, certificate=new.certificate)
            wait_for(lambda: "suspend 0" in run("lostd", "-c", holder.config, "--check").stdout)
            assert judgement(holder) == (0, 0, 0)
        finally:
            done.set()
    asking.result()


@pytest.mark.parametrize("forgets", [False, True])
def test_the_true_source_replaces_what_a_thief_dated_in_the_future(lab, forgets):
    source, holder = pair(lab, sync={"max_clock_skew": 86400})
    thief, later = Stand(lab, source.name, identity=source.identity), timestamp(80000)
    forged = [mapping(sip("thief"), box(0, west, 1, west + 1), source=source.name, source_id=name,
                      updated=later) for name, west in [("a", 0), ("c", 4)]]
    thief.push(holder, *map(thief.sign, [*forged, deletion(source.name, "b", later)]))
    assert routes(holder) == {"a": "thief", "c": "thief"}

    new = lab.ca.issue(source.name)
    assert judgement(trust(holder, source, certificate=new.certificate)) == (2, 0, 0)
    assert routes(holder) == {}
    if forgets:
        assert ctl(holder, "forget", source.name) == {"source": source.name, "forgotten": 3}
    sign_with(source, new)
    wait_for(lambda: routes(holder) == DATA, "the true records")
    assert holder.metric("lostd_sync_suspended_records") == (0 if forgets else 1)
    assert thief.push(holder, thief.sign(forged[0])).error == "forbidden"


@pytest.mark.parametrize("by", ["push", "pull", pytest.param("release", marks=pytest.mark.slow)])
def test_a_forgotten_source_fills_its_records_in_again(lab, request, by):
    source = sync_node(lab, "source.example", towns(**DATA),
                       release=by == "release" and request.getfixturevalue("released"))
    holder, other = sync_node(lab, "holder.example", towns(d="own")), Stand(lab, "other.example")
    peer(source, holder, push=by != "pull", share="mappings").start()
    trust(peer(holder, source, pull_interval=3600 if by == "pull" else None), source)
    trust(peer(holder, other), other).start()
    other.push(holder, other.sign(mapping(sip("other"), box(0, 4, 1, 5), source=other.name)))
    wait_for(lambda: len(routes(holder)) == 4)

    source.stop()
    assert ctl(holder, "forget", source.name)["forgotten"] == 2
    assert ctl(holder, "forget", holder.name)["forgotten"] == 0
    assert routes(holder) == {"c": "other", "d": "own"}
    assert "the operator removed 2 records and tombstones of source.example" in holder.log
    source.start()
    if by == "release":
        source.ctl("sync", "now")
    wait_for(lambda: len(routes(holder)) == 4, "the records to come again")


def test_the_sender_sees_its_change_held_rejected_and_approved_after_all(lab):
    source, holder = pair(lab, sync={"hold_changes": True})

    def wait_seen(held, rejected):
        wait_for(lambda: [peer_status(source, holder.name)[key] for key in ("held", "rejected")] ==
                 [held, rejected], "the sender to know")
        wait_for(lambda: [source.metric(f"lostd_sync_{key}_records", peer=holder.name)
                          for key in ("held", "rejected")] == [held, rejected], "the metrics")

    source.load(towns(a="new", b="b"), "--force")
    wait_seen(1, 0)
    (change,) = ctl(holder, "approvals")["approvals"]
    holder.ctl("reject", change["id"])
    wait_seen(0, 1)
    holder.restart()
    assert routes(holder) == DATA and not ctl(holder, "approvals")["approvals"]
    assert [row["id"] for row in ctl(holder, "approvals", "rejected")["rejected"]] == [change["id"]]

    holder.ctl("approve", change["id"])
    assert routes(holder) == {"a": "new", "b": "b"}
    source.restart()  # or it would ask again only after ten seconds
    wait_seen(0, 0)
