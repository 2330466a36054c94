"""LoST Sync between real nodes: announcing, pushing, pulling and relaying."""

import csv
import json
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import (
    ROOT, SOS, Http, box, coverage, errors, feature, mapping, run, shared, wait_for,
)
from support.certificates import Identity
from support.mock import timestamp
from support.peering import (
    ACKNOWLEDGEMENT, SYNC, Stand, mappings_of, peer, peer_status, push_of, pushed_to, sync_node,
    trust, verifies, wait_answer,
)


def strip(count, user="u"):
    return [feature(box(0, n, 1, n + 1), f"sip:{user}{n}@x.example", NGUID=f"r{n}")
            for n in range(count)]


def feeds(source, destination, **settings):
    peer(source, destination, **{"push": True, **settings})
    trust(peer(destination, source), source, civic=["country=AT"])


def test_coverage_is_worked_out_and_follows_the_data(lab):
    town = sync_node(lab, "town.example", strip(3))
    town.load([{"ServiceURN": SOS, "ServiceURI": f"sip:c{n}@x.example", "country": "AT", **place}
               for n, place in enumerate([{"A1": "Tirol"}, {"A1": "tirol", "A3": "Kufstein"},
                                          {"A1": "Wien", "PC": "1010"}])], dataset="civic")
    guide, onlooker = sync_node(lab, "fg.example", recursion=False), Stand(lab)
    feeds(town, guide)
    peer(guide, onlooker).start()
    town.start()
    wait_answer(guide, (0.5, 2.5), town.name)
    wait_answer(guide, {"country": "AT", "A1": "Tirol", "A3": "Imst"}, town.name)
    relayed = onlooker.pull(guide)
    assert len(relayed.all("//gml:Polygon")) == 1 and len(relayed.all("//ca:civicAddress")) == 2
    assert "sip:" not in relayed.text
    assert all(verifies(m, town.identity) for m in mappings_of(relayed).values())

    town.load([*strip(2), feature(box(5, 5, 6, 6), "sip:fire@x.example", SOS + ".fire")])
    wait_answer(guide, (0.5, 2.5), "notFound")
    wait_answer(guide, (5.5, 5.5), town.name, service=SOS + ".fire")
    assert guide.find((5.5, 5.5)).error == "notFound"
    town.load(strip(2, "renamed"))
    wait_answer(guide, (5.5, 5.5), "notFound", service=SOS + ".fire")

    # Neither a restart nor a change of URIs alone makes a new announcement.
    before = onlooker.pull(guide).body
    peer(town, onlooker).restart()
    assert ({k: m.get("lastUpdated") for k, m in mappings_of(onlooker.pull(town)).items()} ==
            {k: m.get("lastUpdated") for k, m in mappings_of(onlooker.pull(guide)).items()})
    assert onlooker.pull(guide).body == before


def test_an_inner_node_announces_the_union_of_its_children(lab):
    leaf = sync_node(lab, "leaf.example", strip(1))
    inner = sync_node(lab, "inner.example", [coverage(box(0, 1, 1, 2), "listed.example")])
    top, onlooker = sync_node(lab, "top.example", recursion=False), Stand(lab)
    feeds(leaf, inner)
    peer(inner, leaf, child=True).pin(leaf)
    feeds(inner, top)
    for node in (peer(top, onlooker), inner, leaf):
        node.start()
    wait_answer(top, (0.5, 0.5), inner.name)
    assert top.find((0.5, 1.5)).redirect == inner.name
    assert inner.find((0.5, 0.5)).uri == "sip:u0@x.example"
    assert len(onlooker.pull(top).all("//gml:Polygon")) == 1
    assert "refused" not in top.log


def test_an_inner_node_stands_in_for_a_child_that_its_parent_does_not_know(lab):
    leaf, inner = sync_node(lab, "leaf.example", strip(1)), sync_node(lab, "inner.example")
    top = sync_node(lab, "top.example", recursion=False)
    feeds(leaf, inner)
    feeds(inner, top)
    for node in (top, inner, leaf):
        node.start()
    wait_answer(top, (0.5, 0.5), inner.name)
    assert "announcing coverage:adopted:leaf.example" in inner.log

    inner.restart()
    leaf.load(strip(2))
    wait_answer(top, (0.5, 1.5), inner.name)
    assert "withdrawing" not in inner.log

    trust(top, leaf).reload()
    inner.reload().wait_log("withdrawing")
    wait_answer(top, (0.5, 1.5), leaf.name)


def test_a_node_never_stands_in_for_a_peer_that_it_pushes_to(lab):
    top, inner = sync_node(lab, "top.example", strip(1)), sync_node(lab, "inner.example")
    leaf, onlooker = sync_node(lab, "leaf.example"), Stand(lab)
    feeds(top, inner)
    feeds(inner, leaf)
    peer(inner, top, push=True)
    for node in (leaf, peer(inner, onlooker), top):
        node.start()
    inner.wait_log("peer leaf.example does not want")
    assert [source for source, _ in mappings_of(onlooker.pull(inner))] == [top.name]


def test_a_replica_that_only_pulls_learns_of_changes_and_deletions(lab):
    later = feature(box(5, 5, 6, 6), "sip:later@x.example", Effective=timestamp(86400))
    data = [*strip(3), coverage(box(3, 3, 4, 4), "child.example"), later]
    primary, replica = sync_node(lab, "primary.example", data), sync_node(lab, "replica.example")
    old = Stand(lab)
    peer(peer(primary, replica, share="mappings"), old, share="mappings", allow_unsigned=True)
    trust(peer(replica, primary, pull_interval=3600), primary)
    primary.start()
    wait_answer(replica.start(), (0.5, 2.5), "sip:u2@x.example")
    assert replica.find((3.5, 3.5), recursive=False).redirect == "child.example"
    assert replica.metric("lostd_store_records", kind="mapping") == 4
    assert replica.find((5.5, 5.5)).error == "notFound"
    assert "later" not in old.pull(primary).text

    primary.load([*strip(2, "v"), *data[3:]])
    replica.ctl("sync", "now")
    wait_answer(replica, (0.5, 2.5), "notFound")
    assert replica.find((0.5, 0.5)).uri == "sip:v0@x.example"


def test_a_peer_that_never_had_a_record_gets_its_tombstone(lab):
    town, replica = sync_node(lab, "town.example", strip(3)), sync_node(lab, "replica.example")
    feeds(town.load(strip(2)), replica, share="mappings")
    replica.start()
    town.start()
    wait_answer(replica, (0.5, 1.5), "sip:u1@x.example")
    assert "accepted a deletion from peer town.example" in wait_for(
        lambda: peer_status(town, replica.name)["last_push"] and replica.log)


def test_sync_now_gives_a_peer_back_what_it_had_relayed(lab):
    source, one, two = Stand(lab), sync_node(lab, "one.example"), sync_node(lab, "two.example")
    for node, other in ((one, two), (two, one)):
        trust(peer(peer(node, other, push=True), source), source).start()
    source.push(one, source.sign(mapping("sip:a@x.example", box(0, 0, 1, 1), source=source.name)))
    wait_answer(two, (0.5, 0.5), "sip:a@x.example")
    one.stop()
    for file in one.data_dir.glob("store.mdb*"):
        file.unlink()
    assert one.start().find((0.5, 0.5)).uri is None
    two.ctl("sync", "now")
    wait_answer(one, (0.5, 0.5), "sip:a@x.example")


def test_a_new_signing_key_reaches_the_relays(lab):
    town, guide = sync_node(lab, "town.example", strip(2)), sync_node(lab, "fg.example")
    onlooker, new = Stand(lab), lab.ca.issue(town.name)
    feeds(town, guide, share="mappings")
    trust(guide, town, certificate=[town.identity.certificate, new.certificate])
    peer(guide, onlooker).start()
    town.start()
    wait_answer(guide, (0.5, 1.5), "sip:u1@x.example")
    town.reload(signing=dict(certificate=new.certificate, key=new.key))
    wait_for(lambda: all(verifies(m, new) for m in mappings_of(onlooker.pull(guide)).values()))
    assert guide.find((0.5, 1.5)).uri == "sip:u1@x.example"
    assert town.load(strip(1), "--force").find((0.5, 1.5)).error == "notFound"


def test_a_source_that_starts_signing_replaces_its_unsigned_copies(lab):
    town, guide = lab.node("town.example", strip(1), https=True), sync_node(lab, "fg.example")
    onlooker = Stand(lab)
    feeds(town, guide)
    peer(peer(guide, town, allow_unsigned=True), onlooker).start()
    town.start()
    wait_for(lambda: mappings_of(onlooker.pull(guide)))
    town.reload(signing=dict(certificate=town.identity.certificate, key=town.identity.key))
    wait_for(lambda: all(verifies(m, town.identity)
                         for m in mappings_of(onlooker.pull(guide)).values()))


def test_a_pull_applies_the_rest_despite_a_bad_record(lab):
    source = Stand(lab)
    records = [source.sign(mapping(f"sip:{n}@x.example", box(0, n, 1, n + 1), source=source.name,
                                   source_id=n)) for n in range(3)]
    records[1] = records[1].replace("sip:1@", "sip:forged@")
    for name, extension in (("deep", "<e>" * 70 + "</e>" * 70),
                            ("wide", "<e" + "".join(f' a{n}=""' for n in range(100)) + "/>")):
        record = mapping("sip:x@x.example", box(0, 1, 1, 2), source=source.name, source_id=name)
        records.append(source.sign(
            record.replace("</mapping>", f'<e xmlns="urn:example:x">{extension}</e></mapping>')))
    mock = lab.mock(source.name, push_of(*records, name="getMappingsResponse"),
                    identity=source.identity)
    node = sync_node(lab, "fg.example")
    trust(peer(node, source, url=mock.url, pull_interval=1), source).start()
    wait_for(lambda: len(mock.requests) >= 2)
    assert [node.find((0.5, n + 0.5)).answer for n in range(3)] == [
        "sip:0@x.example", "notFound", "sip:2@x.example"]
    assert "sourceId=1 " in node.log and "altered after signing" in node.log
    assert "nested more than" in node.log and "an element has more than" in node.log
    first, second = mock.requests[:2]
    assert first.headers["Content-Type"].startswith("application/lostsync+xml")
    assert first.headers["Cache-Control"] == "no-cache"
    assert not first.all("*") and sorted(second.all("*/*/@sourceId")) == ["0", "2"]


def test_a_peer_with_another_certificate_is_not_talked_to(lab):
    expected = Stand(lab, "peer.example")
    mock = lab.mock(expected.name, ACKNOWLEDGEMENT, identity=lab.ca.issue(expected.name))
    node = peer(sync_node(lab, "town.example", strip(1)), expected, url=mock.url, push=True).start()
    assert "certificate" in wait_for(lambda: peer_status(node, expected.name)["last_error"])
    assert not mock.requests


def pushing_to_a_mock(lab, reply, count, **settings):
    other = Stand(lab, "other.example")
    mock = lab.mock(other.name, reply, identity=other.identity)
    node = sync_node(lab, "town.example", strip(count), **settings)
    return peer(node, other, url=mock.url, push=True, share="mappings").start(), mock


def ids(pushes):
    return [source_id for push in pushes for _, source_id in mappings_of(push)]


def drained(node, mock):
    status = peer_status(node, mock.name)
    return status["last_push"] and not status["pending"]


def test_pushes_are_batched_retried_and_not_repeated_after_a_restart(lab):
    node, mock = pushing_to_a_mock(lab, Http(500), 60, sync={"batch_size": 65536})
    wait_for(lambda: len(mock.requests) >= 2)
    wait_for(lambda: peer_status(node, mock.name)["pending"] == 60)
    assert node.metric("lostd_sync_lag_seconds") > 0
    taken = []
    mock.reply = lambda request: taken.append(request) or ACKNOWLEDGEMENT
    wait_for(lambda: drained(node, mock))
    assert sorted(ids(taken)) == sorted(f"r{n}" for n in range(60))
    assert len(taken) > 1 and all(len(push.body) <= 65536 for push in pushed_to(mock))

    taken.clear()
    node.stop().load(strip(61)).start()
    wait_for(lambda: drained(node, mock))
    assert ids(taken) == ["r60"]


@pytest.mark.parametrize("refusal", [errors("forbidden"), Http(413)])
def test_a_record_that_a_peer_refuses_does_not_hold_up_the_rest(lab, refusal):
    taken = []
    node, mock = pushing_to_a_mock(
        lab, lambda r: refusal if "r5" in ids([r]) else taken.append(r) or ACKNOWLEDGEMENT, 9)
    wait_for(lambda: peer_status(node, mock.name)["refused"] == 1)
    assert sorted(ids(taken)) == [f"r{n}" for n in range(9) if n != 5]
    assert "refused our change: source=town.example sourceId=r5" in node.log

    taken.clear()
    mock.reply = lambda request: taken.append(request) or ACKNOWLEDGEMENT
    node.restart()
    assert ids(wait_for(lambda: taken)) == ["r5"]


def test_any_successful_http_status_may_carry_the_acknowledgement(lab):
    node, mock = pushing_to_a_mock(lab, Http(202, ACKNOWLEDGEMENT), 1)
    wait_for(lambda: drained(node, mock))
    assert len(mock.requests) == 1


def test_a_peer_that_refuses_everything_is_not_flooded(lab):
    node, mock = pushing_to_a_mock(lab, errors("forbidden"), 40)
    wait_for(lambda: peer_status(node, mock.name)["refused"] == 40)
    assert len(mock.requests) < 10 and node.metric("lostd_sync_peer_up") == 0

    taken = []
    mock.reply = lambda request: taken.append(request) or ACKNOWLEDGEMENT
    node.reload()
    wait_for(lambda: drained(node, mock))
    assert sorted(ids(taken)) == sorted(f"r{n}" for n in range(40))


def test_relaying_keeps_to_the_filters_and_gets_past_a_refusal(lab):
    sources = [Stand(lab, f"s{n}.example") for n in range(3)]
    relay, end = sync_node(lab, "relay.example"), sync_node(lab, "end.example")
    peer(relay, sources[0])
    peer(relay, end, push=True, sources=["s0.example", "s1.example"], services=[SOS + ".fire"])
    for source in sources:
        trust(relay, source)
    trust(trust(peer(end, relay), sources[0]), sources[2]).start()
    sources[0].push(relay.start(), *(
        source.sign(mapping(f"sip:{n}{kind}@x.example", box(0, n, 1, n + 1), source=source.name,
                            source_id=kind, service=f"{SOS}.{kind}"))
        for n, source in enumerate(sources) for kind in ("fire", "police")))
    wait_answer(end, (0.5, 0.5), "sip:0fire@x.example", service=SOS + ".fire")
    relay.wait_log("does not want fire of s1.example")
    assert peer_status(relay, end.name)["refused"] == 0
    assert end.metric("lostd_store_records", kind="mapping") == 1


@pytest.mark.parametrize("side", ["sender", "receiver"])
@pytest.mark.parametrize("push", [True, False])
def test_a_record_that_leaves_the_service_filter_is_followed(lab, side, push):
    police, fire, spot = SOS + ".police", SOS + ".fire", (0.5, 0.5)
    others = [feature(box(2, 2, 3, 3), "sip:other@x.example", service, NGUID=service)
              for service in (police, fire)]
    town, replica = sync_node(lab, "town.example"), sync_node(lab, "replica.example")
    filters = {"sender": {}, "receiver": {}, side: {"services": [police]}}
    feeds(town, replica, share="mappings", push=push, **filters["sender"])
    peer(replica, town, pull_interval=0 if push else 3600, **filters["receiver"])

    def load(*services):
        town.load([*others, *(feature(box(0, 0, 1, 1), "sip:r@x.example", service, NGUID="r")
                              for service in services)], "--force")
        replica.ctl("sync", "now")

    replica.start()
    town.start()
    load(police)
    wait_answer(replica, spot, "sip:r@x.example", service=police)
    town.restart()
    load(fire)
    wait_answer(replica, spot, "notFound", service=police)
    load()
    wait_for(lambda: replica.metric("lostd_store_records", kind="mapping") == 1)
    assert replica.find((2.5, 2.5), police).uri == "sip:other@x.example"


def test_the_key_script_makes_a_working_peering(lab):
    nodes = []
    for name, flags in (("town.example", []), ("fg.example", ["-r"])):
        command = [ROOT / "contrib/lostd-keygen", *flags, "-d", lab.dir, name, "127.0.0.1"]
        printed = subprocess.run(command, check=True, capture_output=True, text=True).stdout
        identity = Identity(lab.dir / f"{name}.pem", lab.dir / f"{name}.key")
        assert identity.key.stat().st_mode & 0o077 == 0
        assert subprocess.run(command, capture_output=True).returncode == 1
        nodes.append(lab.node(name, https=identity, recursion=False).configure(printed, tls=None))
    town, guide = nodes
    feeds(town.load(strip(1)), guide)
    town.start()
    wait_answer(guide.start(), (0.5, 0.5), town.name)
    anyone = lab.client(guide.tls_url, ca=guide.identity.certificate)
    assert anyone.post(f'<getMappingsRequest xmlns="{SYNC}"/>').error == "forbidden"


def test_bad_keys_and_regions_are_named(lab):
    node, other = sync_node(lab, "fg.example"), Stand(lab)

    def complaint():
        result = run("lostd", "-c", node.config, "--check", check=False)
        assert result.returncode != 0
        return result.stderr

    trust(node, other, {"type": "Point", "coordinates": [1, 2]})
    assert "source.example.region.json" in complaint()
    trust(node, other).configure(signing={"key": other.identity.key})
    assert str(other.identity.key) in complaint()


def test_guides_that_start_empty_learn_austria_and_finland(lab):
    def geometries(name):
        return json.loads(shared(f"data/{name}.geojson").read_text())["features"]

    regions = {f["properties"]["Server"]: f["geometry"] for f in geometries("at-coverage")}
    regions["finland.example"] = geometries("fi")[0]["geometry"]
    austria, finland = sync_node(lab, "fg.at.example"), sync_node(lab, "fg.fi.example")
    leaves = [sync_node(lab, f"{part}.at.example", shared(f"data/at-{part}.geojson"))
              for part in ("east", "west", "vienna")]
    leaves.append(sync_node(lab, "finland.example", shared("data/fi.geojson")))
    for leaf, guide in zip(leaves, (austria, austria, austria, finland)):
        peer(leaf, guide, push=True)
        peer(guide, leaf)
    peer(austria, finland, push=True)
    peer(finland, austria, push=True)
    for guide in (austria, finland):
        for leaf in leaves:
            trust(guide, leaf, regions[leaf.name])
        guide.pin(*leaves).start()
    for leaf in leaves:
        leaf.start()
    for guide in (austria, finland):
        wait_for(lambda: guide.metric("lostd_store_records", kind="coverage") == 4)
    with open(shared("data/at-fi-answers.csv")) as file:
        rows = list(csv.DictReader(file))

    def wrong(guide):
        return [row for row in rows if guide.find((row["lat"], row["lon"])).answer != row["answer"]]

    with ThreadPoolExecutor() as pool:
        assert list(pool.map(wrong, (austria, finland))) == [[], []]
