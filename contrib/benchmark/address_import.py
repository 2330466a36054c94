#!/usr/bin/python3
"""Imports generated address points, and measures the time and the heap that lostimport takes."""

import argparse
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

TOWN_POINTS = 10_000
STREET_POINTS = 50
SAMPLE_SECONDS = 0.01


@dataclass(frozen=True)
class Result:
    points: int
    seconds: float
    points_per_second: float
    peak_heap_bytes: int  # the largest RssAnon seen: all memory but mapped files
    store_bytes: int
    update_seconds: float  # of a second import, in which one point in a hundred has moved


def corner(town: int) -> tuple[float, float]:
    """The longitude and latitude of the town's first house. Towns are a tenth of a degree apart."""
    return -80 + town % 50 * 0.1, 39 + town // 50 * 0.1


def offset(street: int, number: int) -> tuple[float, float]:
    """From that corner."""
    return number * 0.001, street * 0.0004


def write_points(path: Path, points: int, moved: bool = False) -> None:
    """A CSV file in NENA's fields. Every town has the same street names."""
    with path.open("w", encoding="utf-8") as file:
        file.write("NGUID,Country,A1,A2,A3,St_Name,St_PosTyp,Add_Number,Post_Code,"
                   "Longitude,Latitude\n")
        for index in range(points):
            town, rest = divmod(index, TOWN_POINTS)
            street, number = divmod(rest, STREET_POINTS)
            (west, south), (east, north) = corner(town), offset(street, number)
            east += 0.0001 * (moved and index % 100 == 0)
            file.write(f"urn:emergency:uid:gis:SSAP:{index}:bench.example,US,PA,"
                       f"County {town // 20},Town {town},Name {street},Street,{number + 1},"
                       f"{15000 + town},{west + east:.6f},{south + north:.6f}\n")


def _heap_bytes(pid: int) -> int:
    found = re.search(r"^RssAnon:\s+(\d+) kB", Path(f"/proc/{pid}/status").read_text(), re.M)
    return int(found[1]) * 1024 if found else 0


def measure(lostimport: Path, work: Path, points: int) -> Result:
    """Imports into an empty store under `work`, which needs about 500 bytes a point."""
    with tempfile.TemporaryDirectory(dir=work) as name:
        directory = Path(name)
        config, data = directory / "lostd.conf", directory / "points.csv"
        config.write_text('name = "bench.example"\ndata-dir = "data"\n')
        write_points(data, points)
        peak = 0
        start = time.monotonic()
        with subprocess.Popen([lostimport, "-c", config, data], stdout=subprocess.PIPE,
                              text=True) as process:
            while process.poll() is None:
                peak = max(peak, _heap_bytes(process.pid))
                time.sleep(SAMPLE_SECONDS)
            seconds = time.monotonic() - start
            summary = process.communicate()[0]
        if process.returncode != 0 or f" {points} added" not in summary:
            raise RuntimeError(f"lostimport exited with {process.returncode}: {summary}")
        size = (directory / "data" / "store.mdb").stat().st_size
        write_points(data, points, moved=True)
        start = time.monotonic()
        subprocess.run([lostimport, "--quiet", "-c", config, data], check=True)
        return Result(points, seconds, points / seconds, peak, size, time.monotonic() - start)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lostimport", type=Path)
    parser.add_argument("points", type=int, nargs="*", default=[1_000_000, 10_000_000])
    parser.add_argument("--work", type=Path, default=Path("/var/tmp"))
    args = parser.parse_args()
    for points in args.points:
        result = measure(args.lostimport.resolve(), args.work, points)
        print(f"{points:,} points: {result.seconds:.1f} s, {result.points_per_second:,.0f} a "
              f"second, heap {result.peak_heap_bytes / 2**20:.0f} MiB, store "
              f"{result.store_bytes / 2**20:,.0f} MiB")


if __name__ == "__main__":
    main()
