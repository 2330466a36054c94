"""kill -9 during imports, pushes and cache writes loses nothing that was acknowledged."""

import http.client
import itertools
import random
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from support import box, feature, mapping, program, write_geojson
from support.peering import Stand, peer, push_of, trust

IMPORTED, PUSHED, UPSTREAM = 0, 20, 40  # the latitude of each kind of record
SIDE = 30  # imported and upstream records are grids of this many cells a side
PUSH_SIZE = 25
CELL = 0.1


def cell(latitude, number):
    south, west = latitude + number // SIDE * CELL, number % SIDE * CELL
    return box(round(south, 1), round(west, 1), round(south + CELL, 1), round(west + CELL, 1))


def middle(latitude, number):
    return tuple(corner + CELL / 2 for corner in cell(latitude, number)[0])


def grid(latitude, user):
    return [feature(cell(latitude, n), f"sip:{user(n)}@x.example", NGUID=str(n))
            for n in range(SIDE * SIDE)]


def push_message(version):
    updated = (datetime(2020, 1, 1) + timedelta(seconds=version)).isoformat()
    return push_of(*(mapping(f"sip:{version}@x.example", cell(PUSHED, n), source="peer.example",
                             source_id=n, updated=updated + "Z", expires="NO-EXPIRATION")
                     for n in range(PUSH_SIZE)))


class Victim:
    """A server that imports, takes pushes and caches, all at once."""

    def __init__(self, lab):
        self.lab = lab
        self.rng = random.Random(1)
        source = Stand(lab, "peer.example")
        self.peer = source.identity
        upstream = lab.node("up.example", grid(UPSTREAM, str), mapping_ttl=1).start()
        self.node = lab.node(upstream=[upstream], https=True, query_timeout_ms=30000)
        trust(peer(self.node, source, allow_unsigned=True), source).start()
        self.tally = Counter()
        self.imported = self.pushed = 0
        importer = self.start_import(0)
        started = time.monotonic()
        assert importer.wait() == 0
        self.import_time = time.monotonic() - started
        self.push(lab.client(self.node.tls_url, identity=self.peer), 0)

    def start_import(self, version):
        data = write_geojson(self.node.dir / "data.geojson", grid(IMPORTED, lambda _: version))
        return subprocess.Popen([program("lostimport"), "-q", "-c", self.node.config, data])

    def push(self, client, version):
        reply = client.post(push_message(version))
        assert reply.kind == "pushMappingsResponse", reply
        self.pushed = version
        self.tally["pushes acknowledged"] += 1

    def keep_pushing(self):
        with self.lab.client(self.node.tls_url, identity=self.peer) as client:
            for version in itertools.count(self.pushed + 1):
                self.push(client, version)

    def ask_upstream(self, client, numbers):
        for number in numbers:
            assert client.find(middle(UPSTREAM, number)).uri == f"sip:{number}@x.example"
            self.tally["answers checked"] += 1

    def keep_asking(self, first):
        with self.lab.client(self.node.url) as client:
            self.ask_upstream(client, (n % SIDE ** 2 for n in itertools.count(first)))

    def version_of(self, latitude, numbers):
        uris = {self.node.find(middle(latitude, n)).answer for n in numbers}
        assert len(uris) == 1, "half of a change was applied"
        return int(uris.pop().removeprefix("sip:").removesuffix("@x.example"))

    def kill_both(self, importer):
        """Each at a moment of its own, aimed at the end of the import, when it writes."""
        started = time.monotonic()
        moments = [(self.rng.uniform(0.5, 1.1), importer), (self.rng.uniform(0.5, 1.1), self.node)]
        for share, process in sorted(moments, key=lambda moment: moment[0]):
            time.sleep(max(0, started + share * self.import_time - time.monotonic()))
            process.kill()
        status = importer.wait()
        assert status in (0, -9)
        self.import_time *= 0.85 if status == 0 else 1.05
        return status == 0

    def round(self):
        first = self.rng.randrange(SIDE ** 2)
        importer = self.start_import(self.imported + 1)
        with ThreadPoolExecutor() as pool:
            clients = [pool.submit(self.keep_pushing), pool.submit(self.keep_asking, first)]
            finished = self.kill_both(importer)
        for client in clients:
            with pytest.raises((OSError, http.client.HTTPException)):
                client.result()

        self.node.start()
        imported = self.version_of(IMPORTED, [*range(0, SIDE ** 2, 47), SIDE ** 2 - 1])
        assert imported == self.imported + 1 or (imported == self.imported and not finished)
        pushed = self.version_of(PUSHED, range(PUSH_SIZE))
        assert pushed in (self.pushed, self.pushed + 1)
        self.ask_upstream(self.node.client, (n % SIDE ** 2 for n in range(first, first + 20)))
        self.tally["imports finished" if finished else "imports killed after their commit"
                   if imported > self.imported else "imports killed before their commit"] += 1
        self.imported, self.pushed = imported, pushed


@pytest.mark.parametrize("rounds", [pytest.param(4, id="few"),
                                    pytest.param(200, id="200", marks=pytest.mark.slow)])
def test_kill_9(lab, rounds):
    victim = Victim(lab)
    for _ in range(rounds):
        victim.round()
    assert victim.start_import(victim.imported + 1).wait() == 0
    assert victim.version_of(IMPORTED, [0]) == victim.imported + 1
    print(f"{rounds} rounds, nothing lost: {dict(victim.tally)}")
