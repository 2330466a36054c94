"""Data to import, and queries over all of it whose right answers are known."""

import json
import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

SOS = "urn:service:sos"
QUERIES = 20_000
WEST, SOUTH, WIDTH, HEIGHT = -120.0, 25.0, 50.0, 24.0  # about the size of the United States
SIDE = 5  # edges on each side of a generated boundary
GML = 'xmlns:gml="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326"'

Ring = Sequence[Sequence[float]]


@dataclass(frozen=True)
class Workload:
    bodies: list[str]
    is_right: Callable[[int, str], bool]  # of a query's number and the URI that it got


@dataclass(frozen=True)
class Spot:
    lon: float
    lat: float
    uri: str
    service: str = SOS


@dataclass(frozen=True)
class Dataset:
    path: Path
    count: int
    spots: list[Spot]  # the first `count` lie in different boundaries, as far as they go
    accepts: Callable[[Spot, str], bool] = lambda spot, uri: uri == spot.uri

    def _workload(self, shape: Callable[[Spot], str], extra: str = "") -> Workload:
        return Workload([request("geodetic-2d", shape(s), s.service, extra) for s in self.spots],
                        lambda number, uri: self.accepts(self.spots[number], uri))

    def points(self, extra: str = "") -> Workload:
        return self._workload(lambda s: f"<gml:Point {GML}>{position(s)}</gml:Point>", extra)

    def calls(self) -> Workload:
        """The points as a SIP call carries them."""
        return Workload([pidf(spot) for spot in self.spots], self.points().is_right)

    def circles(self, radius: Callable[[], int] = lambda: 50) -> Workload:
        return self._workload(
            lambda s: f'<gs:Circle xmlns:gs="http://www.opengis.net/pidflo/1.0" {GML}>{position(s)}'
            f'<gs:radius uom="urn:ogc:def:uom:EPSG::9001">{radius()}</gs:radius></gs:Circle>')


def position(spot: Spot) -> str:
    return f"<gml:pos>{spot.lat:.7f} {spot.lon:.7f}</gml:pos>"


def request(profile: str, location: str, service: str, extra: str = "") -> str:
    return ('<?xml version="1.0" encoding="UTF-8"?><findService '
            'xmlns="urn:ietf:params:xml:ns:lost1" serviceBoundary="reference" recursive="true">'
            f'<location id="here" profile="{profile}">{location}</location>'
            f"<service>{service}</service>{extra}</findService>")


def pidf(spot: Spot) -> str:
    return ('<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:a@bench.example" '
            'xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"><tuple id="a"><status><gp:geopriv>'
            f"<gp:location-info><gml:Point {GML}>{position(spot)}</gml:Point></gp:location-info>"
            "<gp:usage-rules/></gp:geopriv></status></tuple></presence>")


def point_request(lon: float, lat: float) -> str:
    return request("geodetic-2d", f"<gml:Point {GML}>{position(Spot(lon, lat, ''))}</gml:Point>",
                   SOS)


def civic_request(**elements: object) -> str:
    parts = "".join(f"<{name}>{value}</{name}>" for name, value in elements.items())
    return request("civic", '<civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">'
                   f"{parts}</civicAddress>", SOS)


def rectangle(west: float, south: float, east: float, north: float) -> str:
    """A ring, for write_polygons."""
    return ",".join(f"[{x:.7f},{y:.7f}]" for x, y in [
        (west, south), (east, south), (east, north), (west, north), (west, south)])


def uri_of(number: int) -> str:
    return f"sip:psap{number:07}@bench.example"


def write_polygons(path: Path, count: int, ring_of: Callable[[int], str]) -> None:
    with path.open("w", encoding="ascii") as file:
        file.write('{"type":"FeatureCollection","features":[\n')
        for number in range(count):
            file.write(f'{"," if number else ""}{{"type":"Feature","properties":{{"ServiceURN":'
                       f'"{SOS}","ServiceURI":"{uri_of(number)}","NGUID":"{number:07}"}},"geometry"'
                       f':{{"type":"Polygon","coordinates":[[{ring_of(number)}]]}}}}\n')
        file.write("]}\n")


def grid(path: Path, count: int) -> Dataset:
    """Boundaries of 20 vertices that tile one area, with zigzag edges in common."""
    columns = math.ceil(math.sqrt(count * WIDTH / HEIGHT))
    step = WIDTH / columns / SIDE
    walk = ([(i, 0) for i in range(SIDE)] + [(SIDE, i) for i in range(SIDE)]
            + [(SIDE - i, SIDE) for i in range(SIDE)] + [(0, SIDE - i) for i in range(SIDE + 1)])
    lons, lats = ([[f"{start + (i + odd * 0.3) * step:.6f}" for odd in (0, 1)]
                   for i in range(columns * SIDE + 1)] for start in (WEST, SOUTH))

    def ring_of(number: int) -> str:
        y, x = (SIDE * place for place in divmod(number, columns))
        return ",".join(f"[{lons[x + i][(y + j) & 1]},{lats[y + j][(x + i) & 1]}]" for i, j in walk)

    write_polygons(path, count, ring_of)
    rng = random.Random(1)
    order = rng.sample(range(count), min(count, QUERIES))
    spots = []
    for number in order + rng.choices(order, k=QUERIES - len(order)):
        y, x = (SIDE * place + rng.uniform(0.4, SIDE - 0.1) for place in divmod(number, columns))
        spots.append(Spot(WEST + x * step, SOUTH + y * step, uri_of(number)))
    return Dataset(path, count, spots)


def island(path: Path, vertices: int) -> Dataset:
    """One boundary with a wavy shore. Every other query lies within 30 m of that."""
    def shore(index: int) -> complex:
        angle = 2 * math.pi * (index % vertices) / vertices
        radius = 1 + 0.1 * math.sin(7 * angle) + 0.002 * math.sin(501 * angle)
        return complex(radius * math.cos(angle), radius * math.sin(angle))

    write_polygons(path, 1, lambda _: ",".join(
        f"[{16 + p.real:.8f},{48 + p.imag:.8f}]" for p in map(shore, range(vertices + 1))))
    rng = random.Random(1)
    spots = []
    for number in range(QUERIES):
        index, along = rng.randrange(vertices), rng.random()
        inward = 1 - rng.uniform(1e-5, 2.5e-4) if number % 2 else math.sqrt(rng.random() * 0.999)
        p = (shore(index) * along + shore(index + 1) * (1 - along)) * inward
        spots.append(Spot(16 + p.real, 48 + p.imag, uri_of(0)))
    return Dataset(path, 1, spots)


def towns(path: Path, count: int) -> Workload:
    """Writes civic boundaries of three elements, and returns street addresses in them."""
    path.write_text("ServiceURN,ServiceURI,country,A1,A3\n" + "".join(
        f"{SOS},{uri_of(n)},US,State {n % 50},Town {n}\n" for n in range(count)))
    numbers = random.Random(1).choices(range(count), k=QUERIES)
    return Workload([civic_request(country="US", A1=f"State {n % 50}", A3=f"Town {n}", RD="Main",
                                   HNO=i % 900 + 1) for i, n in enumerate(numbers)],
                    lambda number, uri: uri == uri_of(numbers[number]))


def holds(rings: Sequence[Ring], lon: float, lat: float) -> bool:
    return sum(lon < a[0] + (lat - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
               for ring in rings for a, b in zip(ring, ring[1:])
               if (a[1] > lat) != (b[1] > lat)) % 2 == 1


def rings_of(geometry: Any) -> list[Ring]:
    polygons = geometry["coordinates"]
    return list(polygons) if geometry["type"] == "Polygon" else [r for p in polygons for r in p]


def from_export(path: Path, export: Path) -> Dataset:
    """Queries for any file, from its export. An answer is right if its boundary is at the spot."""
    areas = [(f["properties"]["ServiceURI"], f["properties"]["ServiceURN"], rings_of(f["geometry"]))
             for f in json.loads(export.read_text("utf-8"))["features"]
             if f["geometry"] and f["properties"].get("ServiceURI")]
    if not areas:
        raise RuntimeError(f"{path} has no polygon with a ServiceURI")
    rng = random.Random(1)
    rng.shuffle(areas)
    spots: list[Spot] = []
    for number in range(QUERIES):
        uri, service, rings = areas[number % len(areas)]
        ring = max(rings, key=len)
        lons, lats = [p[0] for p in ring], [p[1] for p in ring]
        for _ in range(1000):
            lon, lat = (round(rng.uniform(min(v), max(v)), 7) for v in (lons, lats))
            if holds(rings, lon, lat):
                spots.append(Spot(lon, lat, uri, service))
                break

    def accepts(spot: Spot, uri: str) -> bool:
        reach = 50 / 111_000  # a circle on a border may go to the neighbour
        across = reach / math.cos(math.radians(spot.lat))
        return uri == spot.uri or any(
            holds(rings, spot.lon + i * across / 2, spot.lat + j * reach / 2)
            for own, _, rings in areas if uri in own for i in range(-2, 3) for j in range(-2, 3))

    return Dataset(path, len(areas), spots, accepts)
