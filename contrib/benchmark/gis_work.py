"""A county's weekly work: the effect of an import on calls, and a batch of its addresses."""

import csv
import json
import math
import statistics
import subprocess
import time
from pathlib import Path
from xml.sax.saxutils import escape

import workloads
from bench import Bench, Row
from load import Load
from servers import Lostd, call

ADDRESSES, DISTRICTS, BORDER_VERTICES, STREET_POINTS = 96_224, 4, 2000, 20
ELEMENTS = ("country", "A1", "A2", "PRD", "RD", "STS", "POD", "HNO", "HNS", "PC", "PCN")
CIVIC = "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr"


def write_districts(path: Path) -> Path:
    """Strips of one square degree, whose borders wind through the streets."""
    def border(index: int) -> list[list[float]]:
        return [[index / DISTRICTS + 0.02 * math.sin(step / 9), step / BORDER_VERTICES]
                for step in range(BORDER_VERTICES + 1)]

    path.write_text(json.dumps({"type": "FeatureCollection", "features": [
        {"type": "Feature",
         "properties": {"NGUID": f"d{index}", "ServiceURN": workloads.SOS,
                        "ServiceURI": f"sip:psap@d{index}.example"},
         "geometry": {"type": "Polygon", "coordinates": [
             border(index) + border(index + 1)[::-1] + border(index)[:1]]}}
        for index in range(DISTRICTS)]}))
    return path


def write_addresses(path: Path) -> Path:
    side = math.isqrt(ADDRESSES // STREET_POINTS) + 1
    with path.open("w", encoding="utf-8") as file:
        file.write("NGUID,country,A1,A2,RD,STS,HNO,PC,Longitude,Latitude\n")
        for index in range(ADDRESSES):
            street, number = divmod(index, STREET_POINTS)
            row, column = divmod(street, side)
            file.write(f"{index},US,MD,Bench County,Name {street},Road,{number + 1},{21000 + row},"
                       f"{0.05 + 0.9 * (column + number / STREET_POINTS) / side:.6f},"
                       f"{0.05 + 0.9 * row / side:.6f}\n")
    return path


def timed(*command: str | Path) -> tuple[float, subprocess.CompletedProcess[str]]:
    start = time.monotonic()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return time.monotonic() - start, done


def effect_ratio(bench: Bench, districts: Path, addresses: Path) -> tuple[float, Lostd]:
    """The worst week: one district goes, and every other one gets a new URI."""
    data = json.loads(districts.read_text())
    data["features"] = data["features"][1:]
    for feature in data["features"]:
        feature["properties"]["ServiceURI"] += ".new"
    edited = bench.work / "edited.geojson"
    edited.write_text(json.dumps(data))
    ratios = []
    for _ in range(bench.scale.rounds):
        server = bench.lostd()
        lostimport = (server.program("lostimport"), "-c", server.config)
        # With no boundaries in the store yet, this import has no effect to work out.
        importing, first = timed(*lostimport, addresses)
        call(*lostimport, districts)
        reporting, done = timed(*lostimport, "--dry-run", "--dataset", districts.stem, edited)
        if first.returncode or done.returncode or "lose their route" not in done.stderr:
            raise RuntimeError(f"lostimport failed: {first.stderr}{done.stderr}")
        ratios.append(reporting / importing)
    return statistics.median(ratios), server


def batch_rates(bench: Bench, server: Lostd, addresses: Path) -> tuple[float, float]:
    """Queries a second of lostdig and of wrk, which take turns on one core."""
    with addresses.open(encoding="utf-8") as file:
        bodies = [workloads.request("civic", f'<civicAddress xmlns="{CIVIC}">' + "".join(
            f"<{name}>{escape(row[name])}</{name}>" for name in ELEMENTS if row.get(name))
            + "</civicAddress>", workloads.SOS, "") for row in csv.DictReader(file)]
    load = Load(bench.start(server), workloads.Workload(bodies, lambda *_: True))
    runs, rates = [], []
    for _ in range(bench.scale.rounds):
        runs.append(bench.run(load))
        seconds, done = timed("taskset", "-c", str(bench.cores[-1]), server.program("lostdig"),
                              "-c", server.config, f"@{server.url}", "--batch", addresses)
        if done.returncode > 1 or done.stdout.count(",sip:") < 0.99 * len(bodies):
            raise RuntimeError(f"lostdig left addresses without a route: {done.stderr}")
        rates.append(len(bodies) / seconds)
    return statistics.median(rates), bench.record("A county's addresses", runs).rate


def measure(bench: Bench, districts: Path, addresses: Path) -> list[Row]:
    ratio, server = effect_ratio(bench, districts, addresses)
    batch, wrk = batch_rates(bench, server, addresses)
    return [Row("Effect report, against importing the addresses", ratio, "×", most=2),
            Row("lostdig --batch", batch, "a second"),
            Row("lostdig --batch, against wrk", batch / wrk, "×", least=0.25)]


def gis(bench: Bench) -> list[Row]:
    return measure(bench, write_districts(bench.work / "districts.geojson"),
                   write_addresses(bench.work / "addresses.csv"))
