"""Sync at its limits: pages, compression, and sizes that must never switch a check off."""

import gzip
import math
import re
import shutil

import pytest

from support import box, feature, mapping, wait_for
from support.mock import Http
from support.peering import (
    SYNC, Stand, mappings_of, peer, peer_status, push_of, sync_node, trust, wait_answer,
)

URI = "sip:a@x.example"


def plots(count):
    return [feature(box(n // 50, n % 50, n // 50 + 1, n % 50 + 1), f"sip:{n}@x.example", NGUID=n)
            for n in range(count)]


def jagged(vertices, radius=5):
    """A ring around (60, 60)."""
    turns = (2 * math.pi * n / vertices for n in range(vertices))
    return [(round(60 + (radius - n % 2 / 1000) * math.sin(turn), 7),
             round(60 + (radius - n % 2 / 1000) * math.cos(turn), 7))
            for n, turn in enumerate(turns)]


def held(node):
    return node.metric("lostd_store_records", kind="mapping")


def pair(lab, data, way, **limits):
    source, replica = sync_node(lab, "town.example", data), sync_node(lab, "copy.example", **limits)
    peer(source, replica, share="mappings", push=way == "push")
    trust(peer(replica, source, pull_interval=int(way == "pull")), source)
    return source, replica


def test_a_pull_is_larger_than_either_side_takes_in_one_message(lab):
    source, replica = pair(lab, plots(600), "pull", max_sync_size="16K")
    source.configure(max_sync_size="4K", max_request_size="4K").start(), replica.start()
    wait_for(lambda: held(replica) == 600, "every record")
    source.load([*plots(500)[1:], feature(box(0, 0, 1, 1), URI, NGUID=0)], "--force")
    wait_for(lambda: held(replica) == 500, "the deletions")
    wait_answer(replica, (0.5, 0.5), URI)
    assert peer_status(replica, source.name)["failures"] == 0


@pytest.mark.parametrize("way", ["push", "pull"])
def test_a_record_beyond_max_sync_size_is_named_and_the_others_arrive(lab, way):
    data = [feature(jagged(4000), URI, NGUID="large"), *plots(100)]
    source, replica = pair(lab, data, way, max_sync_size="40K", max_request_size="8K")
    source.start(), replica.start()
    active, other = (source, replica) if way == "push" else (replica, source)
    wait_for(lambda: "large of town.example" in (
        peer_status(active, other.name)["last_error"] or ""))
    wait_for(lambda: held(replica) == 100, "the other records")
    assert replica.find((60, 60)).error == ("notFound" if way == "push" else "internalError")
    assert replica.metric("lostd_sync_filled") == 0 or way == "push"
    replica.configure(max_sync_size="1M").restart(), source.ctl("sync")
    wait_answer(replica, (60, 60), URI)


def test_both_directions_are_compressed_only_for_a_peer_that_takes_it(lab):
    stand = Stand(lab)
    node = peer(sync_node(lab, "town.example", plots(100), max_sync_size="64K",
                          max_request_size="8K"), stand, share="mappings")
    client = lab.client(trust(node, stand).start().tls_url, identity=stand.identity)
    plain = stand.pull(node)
    packed = client.post(f'<getMappingsRequest xmlns="{SYNC}"/>',
                         headers={"Accept-Encoding": "gzip"})
    assert len(mappings_of(plain)) == 100 and gzip.decompress(packed.body) == plain.body
    assert len(packed.body) < len(plain.body) / 4
    record = stand.sign(mapping(URI, jagged(10), source=stand.name, expires="NO-EXPIRATION"))
    for padding, status, answer in [(70000, 413, "notFound"), (100, 200, URI)]:
        client = lab.client(node.tls_url, identity=stand.identity)
        reply = client.post(gzip.compress(push_of(record, " " * padding).encode()),
                            headers={"Content-Encoding": "gzip"})
        assert (reply.status, node.find((60, 60)).answer) == (status, answer)


@pytest.mark.parametrize("takes_gzip", [True, False])
def test_pushes_are_compressed_once_the_peer_has_said_that_it_takes_it(lab, takes_gzip):
    identity = lab.ca.issue("copy.example")
    mock = lab.mock("copy.example", Http(body=f'<pushMappingsResponse xmlns="{SYNC}"/>',
                    headers={"Accept-Encoding": "gzip"} if takes_gzip else {}), identity=identity)
    sync_node(lab, "town.example", plots(100), sync=dict(batch_size="32K"), peer={mock.name: dict(
        url=mock.url, certificate=identity.certificate, push=True, share="mappings")}).start()

    def sent():
        return b"".join(gzip.decompress(r.body) if r.headers["Content-Encoding"] else r.body
                        for r in mock.requests)

    wait_for(lambda: len(set(re.findall(rb'sourceId="(\d+)"', sent()))) == 100, "every record")
    codings = [r.headers["Content-Encoding"] for r in mock.requests[:2]]
    assert codings == [None, "gzip" if takes_gzip else None]


def test_a_peer_that_goes_back_to_the_release_still_gets_its_pushes(lab, released):
    source, replica = pair(lab, plots(1), "push")
    source.start(), replica.start()
    wait_for(lambda: peer_status(source, replica.name)["last_push"], "a first push")
    shutil.rmtree(replica.stop().data_dir), replica.data_dir.mkdir()
    replica.release = released
    replica.start(), source.load([feature(jagged(2000), URI, NGUID="large"), *plots(1)])
    wait_answer(replica, (60, 60), URI)
    assert peer_status(source, replica.name)["refused"] == 0


@pytest.mark.parametrize("vertices", [20_000, pytest.param(100_000, marks=pytest.mark.slow)])
def test_large_regions_are_checked_and_announced_exactly(lab, vertices):
    """The second record leaves the signer's region by one vertex, of 200 m."""
    ring = jagged(vertices)
    town = sync_node(lab, "town.example", [feature(ring, URI, NGUID="a"), *plots(1)])
    guide = peer(sync_node(lab, "fg.example"), town)
    region = {"type": "MultiPolygon", "coordinates": [
        feature(r, URI)["geometry"]["coordinates"] for r in (ring, box(0, 0, 1, 1))]}
    trust(guide, town, region).start(), peer(town, guide, push=True).start()
    wait_answer(guide, (60, 60), town.name, recursive=False)
    for outside in [(60, 65.0001), (30, 30), (64, 64)]:
        assert guide.find(outside, recursive=False).answer == "notFound"
    town.load([feature([(60, 65.004), *ring[1:]], URI, NGUID="a"), *plots(1)], "--force")
    town.wait_log("clipped our change")
    assert guide.find((60, 65.002), recursive=False).answer == "notFound"
    assert guide.find((60, 60), recursive=False).answer == town.name
