"""One run of wrk against one server."""

import signal
import statistics
import subprocess
import time
from dataclasses import astuple, dataclass
from pathlib import Path

from servers import PATIENCE, Lostd, Server
from workloads import Workload

SAMPLE = 200


@dataclass(frozen=True)
class Run:
    cpu: float  # microseconds of the server's, per query
    rate: float
    p50: float
    p99: float


def median(runs: list[Run]) -> Run:
    return Run(*(statistics.median(column) for column in zip(*map(astuple, runs))))


@dataclass(frozen=True)
class Load:
    server: Server
    workload: Workload
    tls: bool = False
    keep_alive: bool = True
    connections: int = 64
    pause_ms: int = 0  # of each connection, between a reply and the next query
    count: int = 0  # if set, the run ends after this many queries
    is_route: bool = False  # the bodies are PIDF-LO, for /route
    length: int = 1  # times the usual

    def run(self, seconds: int, cores: set[int]) -> Run:
        bodies = self.server.directory / "queries"
        bodies.write_text("\n".join(self.workload.bodies) + "\n", "utf-8")
        url = self.server.tls_url if self.tls else self.server.url
        command = ["taskset", "-c", ",".join(map(str, cores)), "wrk", "-t1",
                   f"-c{self.connections}",
                   f"-d{PATIENCE if self.count else seconds * self.length}",
                   "--timeout=10", "-s", str(Path(__file__).with_name("load.lua")),
                   *([] if self.keep_alive else ["-H", "Connection: close"]),
                   "-H", f"Content-Type: application/{'pidf' if self.is_route else 'lost'}+xml",
                   url + "route" * self.is_route,
                   "--", str(bodies), str(self.pause_ms), str(self.count)]
        before, result = self.server.cpu_seconds(), []
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as wrk:
            for line in wrk.stdout or []:
                if line == "finished\n":
                    time.sleep(0.01)  # until wrk has its handler in place
                    wrk.send_signal(signal.SIGINT)
                elif line.startswith("result "):
                    result = [int(word) for word in line.split()[1:]]
        if not result or result[0] == 0 or result[4] > 0:
            raise RuntimeError(f"wrk met errors (queries, time, p50, p99, errors: {result})")
        if self.count and isinstance(self.server, Lostd):
            self.server.settle()
        queries, duration, p50, p99, _ = result
        cpu = self.server.cpu_seconds() - before
        return Run(cpu / queries * 1e6, queries / duration * 1e6, p50, p99)

    def check(self) -> None:
        """Asks a sample of the queries again, and looks at the answers."""
        if not isinstance(self.server, Lostd):
            return
        if self.server.failures() > 0:
            raise RuntimeError(f"{self.server.name} has answered with errors under load")
        bodies = self.workload.bodies
        for number in range(0, len(bodies), len(bodies) // SAMPLE + 1):
            uri = (self.server.route if self.is_route else self.server.uri_for)(bodies[number])
            if not self.workload.is_right(number, uri):
                raise RuntimeError(f"wrong answer {uri} to {bodies[number]}")
