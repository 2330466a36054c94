"""The measurements, each with its target."""

import itertools
import statistics
import time
from dataclasses import replace

import address_import
import address_queries
import borders
import following
import gis_work
import log_events
import mass_event
import sync_pull
import workloads
import world
from bench import COUNTIES, Bench, Row, paced, run_during
from load import Load
from servers import Lostd, wait_for
from sync_pull import MAPPINGS, make_peers

UNKNOWN_EXTENSION = '<probe xmlns="urn:example:benchmark"/>'
MESSAGES = "lostd_sync_messages_total"


def hits(bench: Bench) -> list[Row]:
    points, circles = bench.data.points(), bench.data.circles()
    towns = bench.work / "towns.csv"
    addresses = workloads.towns(towns, COUNTIES)
    own, civic = bench.start(bench.authority()), bench.start(bench.lostd(towns))
    cache = bench.warm(bench.start(bench.resolver(own)), points)
    bench.warm(cache, circles)
    civic_cache = bench.warm(bench.start(bench.resolver(civic)), addresses)
    loads = {
        "Point, authoritative": Load(own, points),
        "Point, cached": Load(cache, points),
        "Civic, authoritative": Load(civic, addresses),
        "Civic, cached": Load(civic_cache, addresses),
        "Circle, authoritative": Load(own, circles),
        "Circle, cached": Load(cache, circles),
        "/route, cached": Load(cache, bench.data.calls(), is_route=True),
    }
    nginx, *runs = bench.compare({"nginx": Load(bench.nginx(own, points), points), **loads})
    names = list(loads)
    return [
        *(Row(name, run.cpu / nginx.cpu, "× nginx's CPU", 1.2 if name == "Point, cached" else 2)
          for name, run in zip(names, runs[:4])),
        *(Row(names[4 + i], runs[4 + i].cpu / runs[i].cpu, "× a point", 1.3) for i in (0, 1)),
        Row(names[6], runs[6].cpu / runs[1].cpu, "× a point", 2),
        Row("Heap, authoritative", own.heap_bytes() / 1e6, "MB", 30),
        Row("Heap, resolver", cache.heap_bytes() / 1e6, "MB", 30),
    ]


def latency(bench: Bench) -> list[Row]:
    own = bench.start(bench.authority(), bench.cores)
    nginx, alike, idle = bench.compare({
        "nginx, paced": paced(bench, bench.nginx(own, bench.data.points())),
        "Paced": paced(bench, bench.start(bench.authority())),
        "Paced, on every core": paced(bench, own)})
    other = workloads.grid(bench.work / "other.geojson", COUNTIES).path
    turns = itertools.count()
    busy = run_during(bench, "Paced, during imports", paced(bench, own), lambda: own.run(
        "lostimport", "--set", "ServiceURN=urn:service:counseling",
        "--set", f"DsplayName=Turn {next(turns)}", other))
    return [Row("p99 latency", alike.p99 / nginx.p99, "× nginx's", 2),
            Row("p99 latency during imports", busy.p99 / idle.p99, "× idle", 3)]


def time_to_answer(bench: Bench, server: Lostd, workload: workloads.Workload) -> float:
    times = []
    for _ in range(5):
        start = time.monotonic()
        with server.running(set(bench.cores)):
            if not workload.is_right(0, server.uri_for(workload.bodies[0])):
                raise RuntimeError("the first answer is wrong")
            times.append((time.monotonic() - start) * 1000)
    return statistics.median(times)


def boundaries(bench: Bench) -> list[Row]:
    loads, rows = {}, []
    for count in (3000, bench.scale.many):
        data = workloads.grid(bench.work / "grid.geojson", count)
        server, points = bench.lostd(data.path), data.points()
        data.path.unlink()
        rows.append(Row(f"Start to first answer, {count:,} boundaries",
                        time_to_answer(bench, server, points), "ms", 100))
        loads[f"{count:,} boundaries"] = Load(bench.warm(bench.start(server), points), points)
    few, many = bench.compare(loads)
    return [Row(f"{bench.scale.many:,} boundaries", many.cpu / few.cpu, "× 3,000", 1.3), *rows]


def vertices(bench: Bench) -> list[Row]:
    loads = {}
    for count in (20, 100_000):
        data = workloads.island(bench.work / "island.geojson", count)
        own, points = bench.start(bench.lostd(data.path)), data.points()
        cache = bench.start(bench.resolver(own))
        cache.post(points.bodies[0])
        wait_for(lambda: cache.metric('lostd_cache_entries{kind="boundary"}'), "the boundary")
        loads[f"{count:,} vertices, authoritative"] = Load(own, points)
        loads[f"{count:,} vertices, cached"] = Load(cache, points)
    runs = bench.compare(loads)
    return [Row(name, large.cpu / small.cpu, "× 20", 1.3)
            for name, large, small in zip(list(loads)[2:], runs[2:], runs)]


def misses(bench: Bench) -> list[Row]:
    points = bench.data.points()
    own = bench.start(bench.authority(), bench.cores[1:])
    cache = bench.warm(bench.start(bench.resolver(own)), points)
    hit, forwarded = bench.compare({
        "Hit": Load(cache, points),
        "Forwarded, not stored": Load(cache, bench.data.points(UNKNOWN_EXTENSION))})
    runs, count = [], min(bench.data.count, len(points.bodies))
    cold = Load(cache, points, count=count, connections=min(count, 64))
    for _ in range(bench.scale.rounds):
        cache.run("lostctl", "flush", "all")
        runs.append(bench.run(cold))
    cold.check()
    stored = bench.record("Forwarded and stored", runs)
    return [Row("Forwarded, not stored", forwarded.cpu / hit.cpu, "hits", 4),
            Row("Forwarded and stored", stored.cpu / hit.cpu, "hits", 7)]


def transport(bench: Bench) -> list[Row]:
    own, points = bench.start(bench.authority()), bench.data.points()
    nginx = bench.nginx(own, points)
    rows = []
    for name, load in {"HTTPS, kept alive": Load(own, points, tls=True),
                       "A connection per query": Load(own, points, keep_alive=False)}.items():
        theirs, ours = bench.compare({f"{name}, nginx": replace(load, server=nginx), name: load})
        rows.append(Row(name, ours.cpu / theirs.cpu, "× nginx's CPU"))
    return rows


def workers(bench: Bench) -> list[Row]:
    loads = {}
    for count, name in enumerate(["One worker", "Two workers"], 1):
        server = bench.authority()
        server.configure(workers=count)
        loads[name] = Load(bench.start(server, bench.cores[:count]), bench.data.points())
    one, two = bench.compare(loads)
    return [Row("Two workers", two.cpu / one.cpu, "× one worker's CPU", 1.1)]


def sync(bench: Bench) -> list[Row]:
    source, replica = make_peers(bench)
    count = bench.start(source, bench.cores).metric(MAPPINGS)

    def full_pull() -> float:
        start = time.monotonic()
        replica.erase()
        with replica.running(set(bench.cores)):
            wait_for(lambda: replica.metric(MAPPINGS) == count, "a full pull", pause=0.02)
            return time.monotonic() - start

    def tally() -> tuple[float, float]:
        """A pull is two messages."""
        return source.cpu_seconds() + replica.cpu_seconds(), replica.metric(MESSAGES) / 2

    full = full_pull()
    with replica.running(set(bench.cores)):
        paced(bench, replica).check()
        before = tally()
        wait_for(lambda: tally()[1] >= before[1] + 2 * bench.scale.rounds, "empty pulls", pause=1)
        cpu, pulls = (now - then for now, then in zip(tally(), before))
    idle = bench.compare({"Paced, Sync source": paced(bench, source)})[0]
    busy = run_during(bench, "Paced, during full pulls", paced(bench, source), full_pull)
    return [Row(f"Full Sync pull of {count:,.0f} signed mappings", full, "s"),
            Row("Empty Sync pull, CPU of both ends", cpu / pulls * 1000, "ms"),
            Row("p99 latency during full pulls", busy.p99 / idle.p99, "× idle", 3)]


def addresses(bench: Bench) -> list[Row]:
    rows = []
    for count in bench.scale.addresses:
        result = address_import.measure(bench.lostd().program("lostimport"), bench.work, count)
        name = f"Import of {count:,} address points"
        rows += [Row(name, result.points_per_second, "a second", least=100_000),
                 Row(f"{name}, heap", result.peak_heap_bytes / 1e6, "MB"),
                 Row(f"{name}, again with 1% changed and kept in the history",
                     result.update_seconds / result.seconds, "× the first", 1.2)]
    return rows


SECTIONS = {section.__name__: section for section in (
    gis_work.gis, log_events.events, borders.borders, world.world,
    following.changes, following.followers, following.coast, following.subscribers,
    mass_event.circles, mass_event.background, mass_event.growth,
    hits, latency, boundaries, vertices, misses, transport, workers,
    sync, sync_pull.pull, addresses, address_queries.address_calls)}
