#!/usr/bin/python3
"""Measures lostd against nginx serving a fixed reply, and prints a table in Markdown."""

import argparse
import os
import re
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from bench import Bench, Row, Scale
from sections import SECTIONS

ROOT = Path(__file__).resolve().parents[2]
TOOLS = ("lostimport", "lostctl", "lostdig")
FULL = Scale(seconds=3, rounds=5, many=1_000_000, addresses=(1_000_000, 10_000_000),
             subscribers=2_000_000, quiet=60)
SHORT = Scale(seconds=1, rounds=1, many=30_000, addresses=(50_000, 500_000),
              subscribers=20_000, quiet=20)


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION",
                        help="of " + ", ".join(SECTIONS) + "; by default all")
    parser.add_argument("--short", action="store_true", help="one brief round, on less data")
    parser.add_argument("--data", type=Path, metavar="FILE",
                        help="a boundary file, in place of 3,230 generated boundaries")
    parser.add_argument("--import-options", default="", metavar="TEXT",
                        help="what lostimport needs for that file, such as --set or --layer")
    parser.add_argument("--build", type=Path, metavar="DIR",
                        help="a finished meson build; by default one is made in build-benchmark")
    parser.add_argument("--work", type=Path, default=Path("/var/tmp"), metavar="DIR",
                        help="where to keep up to 6 GB meanwhile (default: %(default)s)")
    arguments = parser.parse_args()
    for name in set(arguments.sections) - set(SECTIONS):
        parser.error(f"there is no section {name}")
    return arguments


def build() -> Path:
    directory = ROOT / "build-benchmark"
    if not (directory / "build.ninja").exists():
        subprocess.run(["meson", "setup", directory, ROOT], check=True, stdout=sys.stderr)
    subprocess.run(["ninja", "-C", directory, "daemon/main/lostd",
                    *(f"cmd/{name}/{name}" for name in TOOLS)],
                   check=True, stdout=sys.stderr)
    return directory


def hardware() -> str:
    model = re.search(r"^model name\s*: (.*)", Path("/proc/cpuinfo").read_text(), re.M)
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (f"{len(os.sched_getaffinity(0))} cores of {model[1] if model else os.uname().machine}, "
            f"{memory:.0f} GiB, load {os.getloadavg()[0]:.1f} at the start")


def print_table(title: str, heads: list[str], rows: list[list[str]]) -> None:
    if rows:
        print(f"\n### {title}\n")
        for cells in [heads, ["---"] * len(heads), *rows]:
            print("| " + " | ".join(cells) + " |")


def print_report(machine: str, bench: Bench, rows: list[Row]) -> None:
    print(f"Measured on {machine}, with {bench.description}.")
    print_table("Targets", ["Measure", "Result", "Target", "Met"], [row.cells() for row in rows])
    print_table("Runs", ["Run", "CPU per query, µs", "Queries a second", "p50, µs", "p99, µs"],
                [[name, f"{run.cpu:.1f}", f"{run.rate:,.0f}", f"{run.p50:,.0f}", f"{run.p99:,.0f}"]
                 for name, run in bench.runs])


def main() -> None:
    arguments = parse_arguments()
    os.environ["PATH"] += ":/usr/sbin"
    for tool in ("wrk", "nginx", "openssl"):
        if not shutil.which(tool):
            sys.exit(f"{sys.argv[0]}: {tool} is needed: apt-get install wrk nginx openssl")
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    machine = hardware()
    programs = (arguments.build or build()).resolve()
    rows: list[Row] = []
    failed = False
    with tempfile.TemporaryDirectory(prefix="lostd-", dir=arguments.work) as work:
        bench = Bench(programs, Path(work), SHORT if arguments.short else FULL, arguments.data,
                      shlex.split(arguments.import_options))
        for name in arguments.sections or SECTIONS:
            print(f"measuring {name}", file=sys.stderr)
            try:
                with bench.running:
                    rows += SECTIONS[name](bench)
            except (RuntimeError, OSError) as failure:
                print(f"{sys.argv[0]}: {name}: {failure}", file=sys.stderr)
                failed = True
        print_report(machine, bench, rows)
    sys.exit(failed)


if __name__ == "__main__":
    main()
