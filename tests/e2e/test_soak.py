"""Hits, misses, imports, Sync, reloads and flushes at once, on several workers.

The short run is the one for ThreadSanitizer. The long one, with --slow -s, lasts
LOSTD_SOAK_SECONDS (600) and prints what each daemon holds.
"""

import itertools
import os
import random
import statistics
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import (
    box, circle, coverage, feature, find_service, list_services_by_location, strain, wait_for,
    write_geojson,
)

SIDE = 8
REGION = box(0, 0, SIDE, SIDE)


def uri(row, column, edition):
    """The first row changes with each import."""
    return f"sip:{row}-{column}-{edition if row == 0 else 0}@psap.example"


def grid(edition):
    return [feature(box(row, column, row + 1, column + 1), uri(row, column, edition),
                    NGUID=f"{row}-{column}")
            for row, column in itertools.product(range(SIDE), repeat=2)]


class Forest:
    """A source that pushes its mappings to a replica, and a resolver that asks the replica."""

    def __init__(self, lab):
        self.lab, self.edition, self.stop = lab, 0, threading.Event()
        source = lab.node("source.example", grid(0), https=True)
        replica = lab.node("replica.example", https=True, mapping_ttl=2)
        source.configure(signing=vars(source.identity), peer={replica.name: dict(
            url=replica.tls_url, certificate=replica.identity.certificate, push=True,
            share="mappings")})
        region = write_geojson(lab.dir / "region.geojson", [feature(REGION, None)])
        replica.configure(
            peer={source.name: dict(url=source.tls_url, certificate=source.identity.certificate,
                                    pull_interval=2)},
            signer={source.name: dict(certificate=source.identity.certificate, region=region,
                                      services=["urn:service:sos"])})
        resolver = lab.node("resolver.example", [coverage(REGION, replica.name)], https=True,
                            workers=4, query_timeout_ms=30000, stale_delay_ms=30000,
                            server={replica.name: {"url": [replica.tls_url]}})
        self.nodes = self.source, self.replica, self.resolver = source, replica, resolver
        for node in (replica, source, resolver):
            node.start()
        self.await_replica()

    def await_replica(self):
        wait_for(lambda: self.replica.find((0.5, 0.5)).answer == uri(0, 0, self.edition), "Sync")

    def ask(self, seed, pause):
        """Returns how many answers it has checked."""
        chance = random.Random(seed)
        url = self.resolver.tls_url if seed % 2 else self.resolver.url
        client = self.lab.client(url)
        for count in itertools.count():
            if self.stop.wait(pause):
                return count
            row, column = chance.randrange(SIDE), chance.randrange(SIDE)
            spot = (row + chance.uniform(0.1, 0.9), column + chance.uniform(0.1, 0.9))
            kind = chance.randrange(20)
            if kind == 0:
                assert client.find((50, spot[1])).error == "notFound"
            elif kind == 1:
                assert client.post(find_service(spot)[:chance.randrange(200)]).error == "badRequest"
            elif kind == 2:
                reply = client.post(list_services_by_location(spot))
                assert reply.services == ["urn:service:sos"] or "overloaded" in reply.message
                client.close()
            else:
                where = circle(*spot, 100) if kind < 8 else spot
                answer = client.find(where, boundary=chance.choice(["value", "reference"]),
                                     extra=" " * 50000 if kind == 3 else "").answer
                assert answer in {uri(row, column, n) for n in range(self.edition + 1)}

    def change(self):
        """One round of all that an operator does."""
        self.edition += 1
        self.source.load(grid(self.edition))
        self.resolver.load([feature(box(20, 20, 21, 21), uri(0, 0, self.edition))], dataset="own")
        self.await_replica()
        for node in self.nodes:
            node.reload(idle_timeout=60 + self.edition)
            node.admin("/metrics")
        self.resolver.ctl("dump")
        self.resolver.ctl("flush", "all")
        assert self.resolver.find((20.5, 20.5)).answer == uri(0, 0, self.edition)
        wait_for(lambda: self.resolver.find((0.5, 0.5)).answer == uri(0, 0, self.edition),
                 "the new mapping to reach the resolver")

    def run(self, rounds, pause):
        """Makes a change for each item of `rounds`, while four clients ask."""
        with ThreadPoolExecutor() as pool:
            clients = [pool.submit(self.ask, seed, pause) for seed in range(4)]
            try:
                for _ in rounds:
                    self.change()
                    if any(client.done() for client in clients):
                        break
            finally:
                self.stop.set()
            return sum(client.result() for client in clients)


def test_everything_at_once(lab):
    forest = Forest(lab)
    forest.run(range(3), pause=0.005)
    assert forest.resolver.metric("lostd_cache_hits_total") > 0
    assert forest.resolver.metric("lostd_cache_misses_total") > 0


@pytest.mark.slow
def test_memory_and_descriptors_stay_flat(lab):
    forest = Forest(lab)
    end = time.monotonic() + int(os.environ.get("LOSTD_SOAK_SECONDS", 600))
    samples = {node: [] for node in forest.nodes}

    def rounds():
        while time.monotonic() < end:
            yield
            time.sleep(2)
            for node, taken in samples.items():
                taken.append((strain.status_kib(node, "RssAnon"), strain.descriptors(node)))

    answers = forest.run(rounds(), pause=0.015)
    print(f"\n{answers} answers checked, {forest.edition} rounds of changes")
    flat = True
    for node, taken in samples.items():
        quarters = [taken[i * len(taken) // 4:(i + 1) * len(taken) // 4] for i in range(4)]
        memory, files = ([statistics.median_low(sample[i] for sample in part) for part in quarters]
                         for i in range(2))
        print(f"{node.name}, by quarter: {memory} KiB, {files} descriptors")
        flat &= memory[3] <= 1.1 * memory[1] and files[3] <= files[1] + 5
    assert flat
