"""What the sections share: data, servers, and runs that alternate."""

import itertools
import os
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import workloads
from load import Load, Run, median
from servers import Lostd, Nginx, Server

COUNTIES = 3230
AnyServer = TypeVar("AnyServer", bound=Server)


@dataclass(frozen=True)
class Scale:
    seconds: int
    rounds: int
    many: int  # boundaries in the large store
    addresses: tuple[int, int]
    subscribers: int
    quiet: int  # seconds for which nothing changes


@dataclass(frozen=True)
class Row:
    measure: str
    value: float
    unit: str
    most: float | None = None
    least: float | None = None

    def cells(self) -> list[str]:
        result = f"{self.value:,.{2 if self.value < 10 else 0}f} {self.unit}"
        if self.most is not None:
            target, met = f"at most {self.most:g}", self.value <= self.most
        elif self.least is not None:
            target, met = f"at least {self.least:,g}", self.value >= self.least
        else:
            return [self.measure, result, "", ""]
        return [self.measure, result, target, "yes" if met else "**no**"]


class Bench:
    def __init__(self, build: Path, work: Path, scale: Scale, file: Path | None,
                 import_options: list[str]) -> None:
        self.build, self.work, self.scale = build, work, scale
        self.file, self.import_options = file, import_options
        self.description = file.name if file else f"{COUNTIES:,} generated boundaries"
        self.running = ExitStack()  # the servers of the current section
        self.runs: list[tuple[str, Run]] = []
        self.cores = sorted(os.sched_getaffinity(0))
        self._numbers = itertools.count()

    def lostd(self, *data: str | Path) -> Lostd:
        """Not yet started."""
        server = Lostd(self.work / f"s{next(self._numbers)}", self.build)
        if data:
            server.run("lostimport", *data)
        return server

    def start(self, server: AnyServer, cores: list[int] | None = None) -> AnyServer:
        """By default on the first core; wrk has the last."""
        self.running.enter_context(server.running(set(cores or self.cores[:1])))
        return server

    @cached_property
    def data(self) -> workloads.Dataset:
        if not self.file:
            return workloads.grid(self.work / "counties.geojson", COUNTIES)
        export = self.work / "export.geojson"
        self.lostd(*self.import_options, self.file).run(
            "lostimport", "--export", self.file.stem, "--output", export)
        return workloads.from_export(self.file, export)

    def authority(self) -> Lostd:
        return self.lostd(*self.import_options, self.data.path)

    def resolver(self, upstream: Lostd, url: str = "", more: str = "") -> Lostd:
        server = self.lostd()
        server.configure(f'{more}\nupstream = {{"{upstream.name}"}}\n'
                         f'server "{upstream.name}" {{ url = {{"{url or upstream.url}"}} }}')
        return server

    def warm(self, resolver: Lostd, workload: workloads.Workload) -> Lostd:
        self.run(Load(resolver, workload, count=len(workload.bodies)))
        return resolver

    def nginx(self, like: Lostd, workload: workloads.Workload) -> Nginx:
        size = len(like.post(workload.bodies[0]).encode())
        return self.start(Nginx(self.work / f"s{next(self._numbers)}", size))

    def run(self, load: Load) -> Run:
        return load.run(self.scale.seconds, {self.cores[-1]})

    def record(self, name: str, runs: list[Run]) -> Run:
        self.runs.append((name, median(runs)))
        return median(runs)

    def compare(self, loads: dict[str, Load]) -> list[Run]:
        """Takes turns, so that a machine that drifts treats all alike. Returns the medians."""
        rounds = [[self.run(load) for load in loads.values()] for _ in range(self.scale.rounds)]
        for load in loads.values():
            load.check()
        return [self.record(name, list(runs)) for name, runs in zip(loads, zip(*rounds))]


def paced(bench: Bench, server: Server) -> Load:
    """About 7,000 queries a second, whichever server it is."""
    return Load(server, bench.data.points(), connections=16, pause_ms=2)


def run_during(bench: Bench, name: str, load: Load, work: Callable[[], object]) -> Run:
    """Measures while the work is done over and over, on any core but wrk's."""
    stop = threading.Event()

    def repeat() -> None:
        os.sched_setaffinity(0, bench.cores[:-1] or bench.cores)
        while not stop.is_set():
            work()

    with ThreadPoolExecutor() as pool:
        background = pool.submit(repeat)
        try:
            run = bench.compare({name: load})[0]
        finally:
            stop.set()
        background.result()
    return run
