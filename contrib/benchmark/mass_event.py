"""Calls in a mass event, and beside the costliest other work."""

import cmath
import math
import os
import random
import signal
import time
from collections.abc import Callable
from pathlib import Path

import workloads
from bench import Bench, Row, paced, run_during
from borders import peak_heap
from following import squares
from load import Load
from servers import Lostd, wait_for
from workloads import SOS, Spot, point_request, uri_of, write_polygons

SIDE, TOWNS = 0.04, 1800  # about the size and number of Switzerland's municipalities
STALE_DELAY_MS = 500
DEFAULT = f'default-mapping "{SOS}" {{ uri = {{"sip:default@bench.example"}} }}'
VALIDATION = workloads.civic_request(country="US", RD="Main", STS="St", HNO=1).replace(
    " recursive=", ' validateLocation="true" recursive=')


def circles(bench: Bench) -> list[Row]:
    data, rng = squares(bench.work / "towns.geojson", TOWNS, SIDE), random.Random(1)
    authority = bench.start(bench.lostd(data), bench.cores)
    resolver = bench.start(bench.resolver(
        authority, more=f'{DEFAULT}\nprefill "home" {{ region = "{data}" }}'), bench.cores)
    resolver.run("lostctl", "prefill", "wait")
    spots = [Spot(rng.uniform(0.02, 2.38), rng.uniform(0.02, 1.18), "") for _ in range(100_000)]
    bodies = workloads.Dataset(data, 0, spots).circles(lambda: rng.randint(50, 2000)).bodies
    workload = workloads.Workload(bodies, lambda n, uri: uri == authority.uri_for(bodies[n]))
    healthy = Load(resolver, workload, count=len(bodies))
    bench.run(healthy)
    rows = [Row("Circles in a prefilled region that go upstream",
                resolver.metric("lostd_cache_misses_total") / len(bodies) * 100, "%", 1)]
    healthy.check()

    def hang(pause: float) -> None:
        """With no entry fresh, each call wants to ask upstream."""
        os.kill(authority.pid, signal.SIGSTOP)
        resolver.run("lostctl", "refresh")
        time.sleep(1)
        if pause:
            os.kill(authority.pid, signal.SIGCONT)
            time.sleep(pause)

    def lost() -> float:
        return resolver.failures() + resolver.metric('lostd_fallback_answers_total{step="default"')

    unchecked = workloads.Workload(bodies, lambda _, uri: uri.startswith("sip:psap"))
    load = Load(resolver, unchecked, connections=6000, pause_ms=900, length=4)
    try:
        for name, pause in ("flapping", 0.5), ("hanging", 0):
            before = lost()
            run = run_during(bench, f"Circles, upstream {name}", load, lambda: hang(pause))
            name = f"{run.rate:,.0f} circles a second with upstream {name}"
            rows += [Row(f"{name}, lost or sent to the default", lost() - before, "", 0),
                     Row(f"{name}, p99", run.p99 / 1000, "ms", STALE_DELAY_MS + 100)]
    finally:
        os.kill(authority.pid, signal.SIGCONT)
    return rows


def main_streets(path: Path, count: int) -> Path:
    path.write_text("country,A1,A3,RD,STS,HNO,Longitude,Latitude\n" + "".join(
        f"US,PA,Town {n},Main,St,1,{-110 + n % 300 / 100},{30 + n // 300 / 100}\n"
        for n in range(count)))
    return path


def with_main_streets(bench: Bench, count: int) -> Lostd:
    """A civic boundary routes what the validation finds no one house for."""
    server, country = bench.authority(), bench.work / "country.csv"
    country.write_text(f"ServiceURN,ServiceURI,country\n{SOS},{uri_of(0)},US\n")
    server.run("lostimport", "--force", country, main_streets(bench.work / "main.csv", count))
    return server


def jagged(path: Path, vertices: int, east: float = 0) -> Path:
    """An island of 200 km with a rough shore, moved east by so many metres."""
    rng = random.Random(1)
    shore = [cmath.rect(1 + rng.uniform(0, 20 / vertices), math.tau * n / vertices)
             for n in range(vertices)]
    write_polygons(path, 1, lambda _: ",".join(
        f"[{p.real + east / 111_000:.7f},{p.imag:.7f}]" for p in [*shore, shore[0]]))
    return path


def cover(server: Lostd, name: str, path: Path) -> None:
    server.run("lostimport", "--force", "--dataset", name, "--set", f"NGUID={name}",
               "--set", "ServiceURI=", "--set", f"Server={name}.example", path)


def survey(server: Lostd) -> None:
    if "overlap" not in server.run("lostctl", "gaps"):
        raise RuntimeError("the survey has missed the overlap")


def as_if_remote(ask: Callable[[], object]) -> None:
    """Who asks takes no time from the server; the work that it asks for does."""
    os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    ask()


def background(bench: Bench) -> list[Row]:
    server = with_main_streets(bench, bench.scale.many // 10)
    load, shift = paced(bench, bench.start(server, bench.cores[:-1])), random.Random(1)
    idle = bench.compare({"Paced, with no other work": load})[0]

    def survey_anew() -> None:
        for name, east in ("west", shift.uniform(0, 100)), ("east", 150_000):
            cover(server, name, jagged(bench.work / "island.geojson", 20_000, east))
        survey(server)

    work = {"validations": lambda: as_if_remote(lambda: server.post(VALIDATION)),
            "reloads": lambda: as_if_remote(lambda: server.run("lostctl", "reload")),
            "surveys of gaps": survey_anew}
    return [Row(f"p99 latency during {name}",
                run_during(bench, f"Paced, during {name}", load, task).p99 / idle.p99, "× idle", 3)
            for name, task in work.items()]


def cost_of_validation(bench: Bench, size: int) -> tuple[float, int]:
    server = with_main_streets(bench, size)
    with server.running(set(bench.cores)), peak_heap(server) as peak:
        start = time.monotonic()
        server.post(VALIDATION)
        return time.monotonic() - start, max(peak[0], server.heap_bytes())


def cost_of_signer(bench: Bench, size: int) -> tuple[float, int]:
    """From a push to the first redirect, with coverage that lies 8 m off its signer's region."""
    source, guide = bench.lostd(jagged(bench.work / "island.geojson", size, 8)), bench.lostd()
    theirs, ours = source.directory / "me.pem", guide.directory / "me.pem"
    source.configure(f"""signing {{ {source.identity} }}
        peer "{guide.name}" {{ certificate = "{ours}"  url = "{guide.tls_url}"  push = true }}""")
    guide.configure(f"""recursion = false
        peer "{source.name}" {{ certificate = "{theirs}" }}
        signer "{source.name}" {{
            certificate = "{theirs}"  services = {{"{SOS}"}}
            region = "{jagged(bench.work / "region.geojson", size)}"
        }}""")
    with guide.running(set(bench.cores)), peak_heap(guide) as peak:
        with source.running(set(bench.cores)):
            wait_for(lambda: source.name in guide.post(point_request(0, 0)), "coverage", 0.02)
        return guide.cpu_seconds(), peak[0]


def cost_of_survey(bench: Bench, size: int) -> tuple[float, int]:
    server = bench.lostd()
    for name, east in ("west", 0), ("east", 150_000):
        cover(server, name, jagged(bench.work / "island.geojson", size // 2, east))
    with server.running(set(bench.cores)), peak_heap(server) as peak:
        survey(server)
        return server.cpu_seconds(), max(peak[0], server.heap_bytes())


def cost_of_overlaps(bench: Bench, size: int) -> float:
    """Squares of which each overlaps all the others."""
    rng = random.Random(1)

    def ring_of(_: int) -> str:
        x, y, side = rng.random(), rng.random(), rng.uniform(1, 2)
        return workloads.rectangle(x, y, x + side, y + side)

    write_polygons(bench.work / "heap.geojson", size, ring_of)
    start = time.monotonic()
    bench.lostd(bench.work / "heap.geojson")
    return time.monotonic() - start


def cost_of_flats(bench: Bench) -> Row:
    flats = bench.work / "flats.csv"
    flats.write_text("country,A3,RD,HNO,UNIT,Longitude,Latitude\n" + "".join(
        f"US,Town,Tower,1,{n},{0.5 + n % 70 / 1e5},{0.5 + n // 70 / 1e5}\n" for n in range(5000)))
    server = bench.start(bench.lostd(squares(bench.work / "square.geojson", 1, 1), flats))
    tower = workloads.Workload(
        [workloads.civic_request(country="US", A3="Town", RD="Tower", HNO=1)],
        lambda _, uri: uri == uri_of(0))
    load = Load(server, tower, connections=1, count=200)
    bench.run(load)
    worker, = (task for task in Path(f"/proc/{server.pid}/task").iterdir()
               if (task / "comm").read_text() == "worker\n")
    nanoseconds = int((worker / "schedstat").read_text().split()[0])
    load.check()
    return Row("A call from a building of 5,000 flats holds a worker for",
               nanoseconds / load.count / 1e6, "ms", 1)


def growth(bench: Bench) -> list[Row]:
    rows, size = [], bench.scale.many // 10
    for name, cost in [(f"A validation among {size:,} Main Streets", cost_of_validation),
                       (f"Judging coverage of {size:,} vertices", cost_of_signer),
                       (f"A survey of gaps at {size:,} vertices", cost_of_survey)]:
        (small, small_heap), (large, heap) = cost(bench, size // 10), cost(bench, size)
        rows += [Row(f"{name}, time", large / small, "× a tenth of the size", 15),
                 Row(f"{name}, heap", heap / small_heap, "× a tenth of the size", 10),
                 Row(f"{name}, heap", heap / 1e6, "MB", 200)]
    return [*rows, cost_of_flats(bench),
            Row("Import of 1,000 polygons that all overlap, which is the limit",
                cost_of_overlaps(bench, 1000), "s")]
