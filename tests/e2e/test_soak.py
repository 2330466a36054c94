"""Hits, misses, prefill, refreshes, log events, imports, Sync, reloads and flushes at once.

The short run is the one for ThreadSanitizer. The long one, with --slow -s, lasts
LOSTD_SOAK_SECONDS (600) and prints what each daemon holds. It needs a build with no sanitizer.
"""

import itertools
import math
import os
import random
import struct
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from support import (
    BUILD, SOS, box, circle, coverage, feature, find_service, list_services_by_location, strain,
    wait_for, write_geojson,
)
from support.ecrf import LogService
from support.prefill import add_prefill, progress

SIDE = 8
REGION = box(0, 0, SIDE, SIDE)
HOUSES = [dict(country="AT", A3="Graz", RD="Ring", HNO=number) for number in range(5)]
TOWN = dict(ServiceURN=SOS, country="AT", A3="Graz")
PARTS = 6  # of the long run; the last is compared with those of the first half
GROWTH_ALLOWED = {"KiB of heap in use": 128, "descriptors": 5}


def uri(row, column, edition):
    """The first row changes with each import."""
    return f"sip:{row}-{column}-{edition if row == 0 else 0}@psap.example"


def square(row, column):
    """Those of the first column have enough vertices to be fetched in the background."""
    steps = 1 if column else 512
    return [(row, column + n / steps) for n in range(steps)] + box(
        row, column, row + 1, column + 1)[1:]


def grid(edition):
    return [feature(square(row, column), uri(row, column, edition), NGUID=f"{row}-{column}")
            for row, column in itertools.product(range(SIDE), repeat=2)]


class Forest:
    """A source that pushes its mappings to a replica, and two resolvers that ask the replica.

    One resolver is reloaded and flushed all the time. The other, `steady`, is left alone, since
    either would free what a leak had gathered. Mappings last seconds, so both keep refreshing.
    """

    def __init__(self, lab, start=lambda node: node.start()):
        self.lab, self.edition, self.stop = lab, 0, threading.Event()
        source = lab.node("source.example", grid(0), https=True)
        replica = lab.node("replica.example", https=True, mapping_ttl=4)
        replica.load([{**TOWN, "ServiceURI": "sip:graz@psap.example"}])
        source.configure(signing=vars(source.identity), peer={replica.name: dict(
            url=replica.tls_url, certificate=replica.identity.certificate, push=True,
            share="mappings")})
        region = write_geojson(lab.dir / "region.geojson", [feature(REGION, None)])
        replica.configure(
            peer={source.name: dict(url=source.tls_url, certificate=source.identity.certificate,
                                    pull_interval=2)},
            signer={source.name: dict(certificate=source.identity.certificate, region=region,
                                      services=["urn:service:sos"])})
        self.log_service, self.events = LogService(lab), 0
        self.source, self.replica = source, replica
        self.resolver = self.add_resolver("resolver.example", [coverage(REGION, replica.name)])
        self.resolver.load([{**TOWN, "Server": replica.name}], dataset="civic")
        self.steady = self.add_resolver("steady.example", upstream=[replica.name])
        self.nodes = replica, source, self.resolver, self.steady
        for node in replica, source:
            start(node)
        self.await_replica()
        for node in self.resolver, self.steady:
            start(node)

    def add_resolver(self, name, data=None, **settings):
        node = self.lab.node(name, data, https=True, workers=4, query_timeout_ms=30000,
                             stale_delay_ms=30000, log_events=self.log_service.section(),
                             server={self.replica.name: {"url": [self.replica.tls_url]}},
                             **settings)
        return add_prefill(node, box(-0.5, 0, 3, 3), HOUSES, resolution=100000, rate=200)

    def await_replica(self):
        wait_for(lambda: self.replica.find((0.5, 0.5)).answer == uri(0, 0, self.edition), "Sync")

    def ask(self, seed, pause):
        """Returns how many answers it has checked."""
        chance = random.Random(seed)
        node = self.resolver if seed < 2 else self.steady
        client = self.lab.client(node.tls_url if seed % 2 else node.url)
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
            elif kind == 19:
                assert client.find({**HOUSES[0], "HNO": count}).uri == "sip:graz@psap.example"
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
            node.admin("/metrics")
            if node is not self.steady:
                node.reload(idle_timeout=60 + self.edition)
        self.resolver.ctl("dump")
        self.resolver.ctl("flush", "all")
        assert self.resolver.find((20.5, 20.5)).answer == uri(0, 0, self.edition)
        wait_for(lambda: self.resolver.find((0.5, 0.5)).answer == uri(0, 0, self.edition),
                 "the new mapping to reach the resolver")
        self.events += len(self.log_service.taken)
        self.log_service.clear()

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
    forest.run(range(3), pause=0.02)
    assert forest.resolver.metric("lostd_cache_hits_total") > 0
    assert forest.resolver.metric("lostd_cache_misses_total") > 0
    assert forest.events > 0
    assert [row["covered"] > 0.8 for row in progress(forest.steady, "wait")] == [True, True]


def start_with_heap_report(node):
    (node.dir / "heap").write_bytes(bytes(16))
    # What glibc caches for each thread would count as in use, and takes hours to fill.
    node.start(env={**os.environ, "LOSTD_HEAP": node.dir / "heap",
                    "GLIBC_TUNABLES": "glibc.malloc.tcache_count=0",
                    "LD_PRELOAD": BUILD / "tests/faults/libheap.so"})


def holdings(node):
    """Resident memory counts what malloc keeps for later, so only the heap in use shows a leak."""
    heap, tables = struct.unpack("QQ", (node.dir / "heap").read_bytes())
    assert heap, "tests/faults/libheap.so is not built"
    assert tables <= 2 * len(os.listdir(f"/proc/{node.pid}/task")), "a thread reads two files"
    return {"KiB of heap in use": heap // 1024, "readers' tables": tables,
            "KiB resident, private": strain.status_kib(node, "RssAnon"),
            "KiB resident, of files": strain.status_kib(node, "RssFile"),
            "descriptors": strain.descriptors(node)}


def by_part(samples, name):
    """The lower quartile in each part of the run: what is held apart from the work in hand."""
    parts = [samples[i * len(samples) // PARTS:(i + 1) * len(samples) // PARTS]
             for i in range(PARTS)]
    return [sorted(sample[name] for sample in part)[len(part) // 4] for part in parts]


@pytest.mark.slow
def test_memory_and_descriptors_stay_flat(lab):
    if strain.sanitized():
        pytest.skip("a sanitizer has a heap of its own")
    forest = Forest(lab, start_with_heap_report)
    end = time.monotonic() + int(os.environ.get("LOSTD_SOAK_SECONDS", 600))
    samples = {node: [] for node in forest.nodes}

    def rounds():
        while time.monotonic() < end:
            yield
            for _ in range(10):
                time.sleep(0.2)
                for node, taken in samples.items():
                    taken.append(holdings(node))

    answers = forest.run(rounds(), pause=0.015)
    print(f"\n{answers} answers checked, {forest.edition} rounds of changes, "
          f"{forest.events} log events, "
          f"{sum(row['queries'] for row in progress(forest.steady))} queries of steady's prefill")
    growing = []
    for node, taken in samples.items():
        for name in taken[0]:
            figures = by_part(taken, name)
            print(f"{node.name:18}{name:24}", *(f"{figure:7}" for figure in figures))
            if figures[-1] - max(figures[:PARTS // 2]) > GROWTH_ALLOWED.get(name, math.inf):
                growing.append((node.name, name))
    assert growing == []
