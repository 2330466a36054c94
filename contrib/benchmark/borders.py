"""What a detailed border costs the calls that come before it is cached."""

import contextlib
import http.client
import statistics
import threading
import time
from collections.abc import Iterator

import workloads
from bench import Bench, Row
from link import link_to
from servers import PATIENCE, Lostd, uri_in, wait_for

BURST = 40
HITS = "lostd_cache_hits_total"
DOWNLOADS = 'lostd_queries_total{type="getServiceBoundary"'


class Caller:
    """One open connection, so that only the call is timed."""

    def __init__(self, server: Lostd) -> None:
        self.connection = http.client.HTTPConnection("127.0.0.1", server.port, PATIENCE)
        self.connection.connect()

    def send(self, body: str) -> None:
        self.connection.request("POST", "/", body.encode())

    def receive(self) -> str:
        return uri_in(self.connection.getresponse().read().decode())

    def time(self, workload: workloads.Workload, number: int) -> float:
        """In milliseconds."""
        start = time.perf_counter()
        self.send(workload.bodies[number])
        uri = self.receive()
        took = time.perf_counter() - start
        if not workload.is_right(number, uri):
            raise RuntimeError(f"wrong answer {uri} to {workload.bodies[number]}")
        return took * 1000


@contextlib.contextmanager
def peak_heap(server: Lostd) -> Iterator[list[int]]:
    """Samples until the block ends. The kernel's own peak would count the mapped cache too."""
    peak, stop = [0], threading.Event()

    def watch() -> None:
        while not stop.wait(0.002):
            peak[0] = max(peak[0], server.heap_bytes())

    thread = threading.Thread(target=watch)
    thread.start()
    try:
        yield peak
    finally:
        stop.set()
        thread.join()


def p99(times: list[float]) -> float:
    return statistics.quantiles(times, n=100, method="inclusive")[-1]


@contextlib.contextmanager
def cold(bench: Bench, resolver: Lostd) -> Iterator[None]:
    resolver.erase()
    with resolver.running(set(bench.cores)):
        yield


def island(bench: Bench, vertices: int) -> tuple[Lostd, workloads.Workload]:
    """A running authority, which also has the boundaries that other calls go to."""
    data = workloads.island(bench.work / "island.geojson", vertices)
    server = bench.lostd(data.path)
    server.run("lostimport", "--set", "NGUID=town{NGUID}", towns(bench).path)
    return bench.start(server, bench.cores), data.points()


def towns(bench: Bench) -> workloads.Dataset:
    return workloads.grid(bench.work / "towns.geojson", workloads.QUERIES)


def first_calls(bench: Bench, islands: list[tuple[Lostd, workloads.Workload]]) -> list[float]:
    resolvers = [bench.resolver(server) for server, _ in islands]

    def first_call(resolver: Lostd, points: workloads.Workload) -> float:
        with cold(bench, resolver):
            took = Caller(resolver).time(points, 0)
            resolver.settle()
            return took

    rounds = [[first_call(resolver, points) for resolver, (_, points) in zip(resolvers, islands)]
              for _ in range(2 * bench.scale.rounds + 1)]
    return [statistics.median(times) for times in zip(*rounds)]


def other_misses(bench: Bench, server: Lostd, points: workloads.Workload) -> tuple[float, float]:
    """The p99 of calls to new towns, a millisecond apart: idle, and while the island loads."""
    resolver, others = bench.resolver(server), towns(bench).points()
    idle: list[float] = []
    busy: list[float] = []
    for _ in range(bench.scale.rounds):
        with cold(bench, resolver):
            caller, numbers = Caller(resolver), iter(range(len(others.bodies)))

            def calls(count: int) -> Iterator[float]:
                for _, number in zip(range(count), numbers):
                    time.sleep(0.001)
                    yield caller.time(others, number)

            list(calls(100))
            idle += calls(1000)
            caller.time(points, 0)
            while resolver.metric("lostd_answers_awaiting_boundary"):
                busy += calls(50)
            if resolver.metric("lostd_boundaries_too_large_total"):
                raise RuntimeError("the large boundary was not kept")
    return p99(idle), p99(busy)


def burst(bench: Bench, server: Lostd, points: workloads.Workload, name: str) -> list[Row]:
    resolver, before = bench.resolver(server), server.metric(DOWNLOADS)
    with cold(bench, resolver), peak_heap(resolver) as peak:
        callers, start = [Caller(resolver) for _ in range(BURST)], time.perf_counter()
        for caller, body in zip(callers, points.bodies):
            caller.send(body)
        routed = sum(points.is_right(n, caller.receive()) for n, caller in enumerate(callers))
        took = time.perf_counter() - start
        resolver.settle()
    return [Row(f"{name}, routed", routed, "calls", least=BURST),
            Row(f"{name}, time until all are routed", took * 1000, "ms"),
            Row(f"{name}, transfers of the boundary", server.metric(DOWNLOADS) - before, "", 1),
            Row(f"{name}, peak heap", peak[0] / 1e6, "MB", 100)]


def refresh_bytes(bench: Bench, server: Lostd, points: workloads.Workload) -> int:
    with link_to(server.port) as link:
        resolver = bench.resolver(server, link.url, "cache-max-ttl = 1  prefetch = false")
        with cold(bench, resolver):
            caller = Caller(resolver)
            caller.time(points, 0)
            resolver.settle()
            before = link.bytes
            wait_for(lambda: caller.time(points, 2) and link.bytes > before, "a refresh", 0.1)
            resolver.settle()
            return link.bytes - before


def borders(bench: Bench) -> list[Row]:
    most = 1_000_000 if bench.scale.many >= 1_000_000 else 200_000
    islands = {vertices: island(bench, vertices) for vertices in {20, 200_000, most}}
    small, large = first_calls(bench, [islands[20], islands[most]])
    idle, busy = other_misses(bench, *islands[most])
    return [
        Row("First call into 20 vertices", small, "ms"),
        Row(f"First call into {most:,} vertices", large / small, "× 20", 3),
        *burst(bench, *islands[200_000], f"{BURST} calls at once into 200,000 vertices"),
        Row("p99 of misses, idle", idle, "ms"),
        Row(f"p99 of other misses while {most:,} vertices load", busy / idle, "× idle", 3),
        Row(f"Refresh of an unchanged boundary of {most:,} vertices",
            refresh_bytes(bench, *islands[most]) / 1000, "kB", 4),
    ]
