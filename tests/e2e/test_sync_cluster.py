"""Many nodes at once: a mesh with cycles among faults, and replicas behind HAProxy."""

import itertools
import os
import random
import select
import socket
import socketserver
import threading
import time
from concurrent.futures import ThreadPoolExecutor

from support import ROOT, box, feature, mapping, wait_for
from support.peering import (
    Stand, deletion, mappings_of, peer, standalone, sync_node, trust, verifies, wait_answer,
)

SEED = int(os.environ.get("LOSTD_MESH_SEED", 1))
STEPS = int(os.environ.get("LOSTD_MESH_STEPS", 40))
# A ring with two chords, which makes the triangle of RFC 6739 section 8 twice over.
EDGES = [(0, 1), (1, 2), (2, 3), (3, 4), (4, 0), (0, 2), (0, 3)]


class Cable(socketserver.ThreadingTCPServer):
    """Carries TCP to a node while it is plugged in."""

    allow_reuse_address = daemon_threads = True

    def __init__(self, lab, node):
        super().__init__(("127.0.0.1", lab.port()), None)
        self.target, self.plugged = ("127.0.0.1", node.tls_port), True
        self.url = f"https://127.0.0.1:{self.server_address[1]}/"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        lab.callback(self.server_close)
        lab.callback(self.shutdown)

    def finish_request(self, near, _):
        try:
            with socket.create_connection(self.target) as far:
                while self.plugged:
                    for end in select.select([near, far], [], [], 0.2)[0]:
                        if not (data := end.recv(65536)) or not self.plugged:
                            return
                        (far if end is near else near).sendall(data)
        except OSError:
            pass


class Mesh:
    """Five nodes, with a model of the URI that each record should end up with."""

    def __init__(self, lab):
        self.random, self.outsider = random.Random(SEED), Stand(lab)
        self.nodes = [sync_node(lab, f"n{n}.example", workers=1) for n in range(5)]
        self.cables = {}
        for a, b in EDGES + [edge[::-1] for edge in EDGES]:
            self.cables[a, b] = Cable(lab, self.nodes[b])
            peer(self.nodes[a], self.nodes[b], url=self.cables[a, b].url, push=True,
                 share="mappings")
        for node in self.nodes:
            for signer in [self.outsider, *self.nodes]:
                if signer is not node:
                    trust(node, signer)
            peer(node, self.outsider, share="mappings").start()
        self.down, self.model, self.sent, self.versions = set(), {}, [], itertools.count(1)

    def change(self, source):
        """Adds, updates or deletes one record in the model."""
        key, version = (source, str(self.random.randrange(4))), next(self.versions)
        if key in self.model and self.random.random() < 0.4:
            del self.model[key]
        else:
            self.model[key] = f"sip:v{version}@x.example"
        return key, version

    def import_change(self):
        node = self.random.choice(self.nodes)
        self.change(node.name)
        self.model[node.name, "keep"] = "sip:keep@x.example"
        node.load([feature(box(0, 0, 1, 1), uri, NGUID=name)
                   for (source, name), uri in self.model.items() if source == node.name], "--force")

    def running(self):
        return self.random.choice([n for n in self.nodes if n not in self.down])

    def push_change(self):
        key, version = self.change(self.outsider.name)
        updated = f"2020-01-01T00:00:{version // 1000:02}.{version % 1000:03}Z"
        record = deletion(*key, updated) if key not in self.model else mapping(
            self.model[key], box(0, 0, 1, 1), source=key[0], source_id=key[1], updated=updated)
        self.sent.append(self.outsider.sign(record))
        node = self.running()
        if self.outsider.push(node, self.sent[-1]).error == "notDeleted":
            assert key not in self.model
        else:
            assert self.outsider.push(node, self.sent[-1]).kind == "pushMappingsResponse"
        if self.random.random() < 0.3:
            self.crash(node)

    def replay(self):
        if self.sent:
            self.outsider.push(self.running(), self.random.choice(self.sent))

    def partition(self):
        side = set(self.random.sample(range(5), self.random.randrange(3)))
        for (a, b), cable in self.cables.items():
            cable.plugged = (a in side) == (b in side)

    def crash(self, node=None):
        if len(self.down) < 2:
            self.down.add((node or self.running()).kill())

    def recover(self):
        for node in self.down:
            node.start()
        self.down.clear()

    def records(self, node):
        return {key: (m.get("lastUpdated"), m.findtext("{*}uri"))
                for key, m in mappings_of(self.outsider.pull(node)).items()}

    def has_converged(self):
        first, *others = map(self.records, self.nodes)
        return ({key: uri for key, (_, uri) in first.items()} == self.model and
                all(other == first for other in others))

    def traffic(self):
        return [node.metric("lostd_sync_messages_total", direction="sent") for node in self.nodes]

    def is_quiet(self):
        before = self.traffic()
        time.sleep(1.5)  # nothing but time can show that nothing is sent
        return (self.traffic() == before and
                not any(node.metric("lostd_sync_pending_changes") for node in self.nodes))


def test_a_mesh_converges_through_partitions_and_kills_and_then_falls_silent(lab):
    mesh = Mesh(lab)
    events = [mesh.import_change] * 3 + [mesh.push_change] * 3 + [
        mesh.replay, mesh.partition, mesh.partition, mesh.crash, mesh.recover, mesh.recover]
    for _ in range(STEPS):
        mesh.random.choice(events)()
    mesh.recover()
    for cable in mesh.cables.values():
        cable.plugged = True
    wait_for(mesh.has_converged, "identical records")
    wait_for(mesh.is_quiet, "silence")
    assert len(mesh.model) > 5 and not any("refused our change" in n.log for n in mesh.nodes)


def test_a_replica_announces_coverage_and_keeps_the_mappings_to_itself(lab):
    primary = sync_node(lab, "lost.example", [feature(box(0, 0, 1, 1), "sip:a@x.example")])
    replica, guide = sync_node(lab, "lost.example"), Stand(lab, "fg.example")
    peer(peer(primary, replica, push=True, share="mappings"), guide)
    trust(peer(peer(replica, primary), guide), primary).start()
    primary.start()
    wait_answer(replica, (0.5, 0.5), "sip:a@x.example")
    wait_for(lambda: mappings_of(guide.pull(replica)), "the end of its first fill")
    announced = guide.pull(replica)
    (key, record), = mappings_of(announced).items()
    assert "sip:" not in announced.text and verifies(record, replica.identity)
    guide.clients.clear()
    assert list(mappings_of(guide.pull(primary))) == [key]
    assert guide.push(primary, standalone(record)).kind == "pushMappingsResponse"


def test_replicas_behind_haproxy_agree_and_lose_no_query_when_one_dies(lab):
    data = [feature(box(0, 0, 9, 9), "sip:state@x.example", NGUID="state")] + [
        feature(box(n, n, n + 1.5, n + 1.5), f"sip:town{n}@x.example", NGUID=n) for n in range(7)]
    primary = sync_node(lab, "lost.example", data)
    replicas = [primary] + [sync_node(lab, "lost.example") for _ in range(2)]
    for n, replica in enumerate(replicas[1:]):
        primary.configure(peer={f"replica{n}.example": dict(
            url=replica.tls_url, certificate=replica.identity.certificate, push=True,
            share="mappings")})
        trust(peer(replica, primary), primary).start()
    primary.start()
    spots = [(n * 0.4 + 0.1, n * 0.4 + shift) for n in range(20) for shift in (0.1, 1)]

    def answer(client, spot):
        reply = client.find(spot)
        return reply.uri, reply.boundary_key, reply.mapping["lastUpdated"], tuple(reply.path)

    expected = {spot: answer(primary, spot) for spot in spots}
    assert len(set(expected.values())) == 8 and all(key for _, key, _, _ in expected.values())
    for replica in replicas[1:]:
        wait_answer(replica, spots[0], expected[spots[0]][0])
        assert {spot: answer(replica, spot) for spot in spots} == expected

    port, recipe = lab.port(), (ROOT / "contrib/haproxy/haproxy.cfg").read_text()
    recipe = recipe.replace("192.0.2.1:8080", f"127.0.0.1:{port}")
    for n, node in enumerate(replicas, 11):
        recipe = recipe.replace(f"192.0.2.{n}:8080", f"127.0.0.1:{node.port}")
    assert "192.0.2." not in recipe
    (lab.dir / "haproxy.cfg").write_text(recipe)
    lab.spawn("haproxy", "-db", "-f", lab.dir / "haproxy.cfg", port=port)

    def load(client):
        return sum(answer(client, spot) != expected[spot] for spot in spots * 10)

    served = primary.metric("lostd_queries_total")
    with ThreadPoolExecutor(6) as pool:
        runs = [pool.submit(load, lab.client(f"http://127.0.0.1:{port}/")) for _ in range(6)]
        wait_for(lambda: primary.metric("lostd_queries_total") > served + 50)
        primary.kill()
        assert not all(run.done() for run in runs)
        assert [run.result() for run in runs] == [0] * 6
