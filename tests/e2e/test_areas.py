"""Area queries go to the greatest overlap, as Shapely and pyproj work it out."""

import json
import math
import random

import numpy
import pyproj
import pytest
from shapely import affinity, geometry, ops

from support import arc_band, box, circle, ellipse, feature, polygon_location, shared

GEOD = pyproj.Geod(ellps="WGS84")
EQUAL_AREA = pyproj.Proj(proj="cea", ellps="WGS84", over=True)
NEAR_TIE = 0.004  # of the query's area


def drawn(lat, lon, bearings, distances):
    """The polygon through these offsets, in longitudes that run on past 180 degrees."""
    count = len(bearings)
    lons, lats, _ = GEOD.fwd([lon] * count, [lat] * count, list(bearings), list(distances))
    lons = numpy.degrees(numpy.unwrap(numpy.radians([*lons, lons[0]])))
    outline = list(zip(lons, [*lats, lats[0]]))
    if abs(lons[-1] - lons[0]) > 180:
        pole = math.copysign(90, lat)
        return geometry.Polygon([*outline, (lons[-1], pole), (lons[0], pole)]).buffer(0)
    return geometry.Polygon(outline[:-1]).buffer(0)


def random_shape(rng, lat, lon, size):
    """A location, and the polygon that it stands for."""
    kind = rng.choice(["circle", "ellipse", "arc band"] + ["polygon"] * (abs(lat) < 80))
    turn = numpy.linspace(0, 2 * math.pi, 360, endpoint=False)
    minor, angle = size * rng.uniform(0.1, 0.9), rng.uniform(0, 360)
    if kind == "circle":
        return circle(lat, lon, size), drawn(lat, lon, numpy.degrees(turn), [size] * len(turn))
    if kind == "ellipse":
        along, across = size * numpy.cos(turn), minor * numpy.sin(turn)
        return ellipse(lat, lon, size, minor, angle), drawn(
            lat, lon, angle + numpy.degrees(numpy.arctan2(across, along)),
            numpy.hypot(along, across))
    if kind == "arc band":
        opening = rng.uniform(10, 340)
        arc, side = numpy.linspace(angle, angle + opening, 200), numpy.linspace(size, minor, 50)
        return arc_band(lat, lon, minor, size, angle, opening), drawn(
            lat, lon, [*arc, *[angle + opening] * 50, *arc[::-1], *[angle] * 50],
            [*[size] * 200, *side, *[minor] * 200, *side[::-1]])
    count = rng.randint(3, 40)
    shape = drawn(lat, lon, [angle + 360 * i / count for i in range(count)],
                  [rng.uniform(minor, size) for _ in range(count)])
    ring = [(y, math.remainder(x, 360)) for x, y in shape.exterior.coords[:-1]]
    return polygon_location(ring[::rng.choice([1, -1])]), shape


def ring_area(ring):
    """Edges are straight in degrees, so they are cut short before they are projected."""
    points = numpy.array(ring.coords)
    steps = 1 + int(min(abs(numpy.diff(points[:, 1])).max() * 10, 30))
    at = numpy.linspace(0, len(points) - 1, (len(points) - 1) * steps + 1)
    x, y = EQUAL_AREA(*(numpy.interp(at, numpy.arange(len(points)), p) for p in points.T))
    return abs(numpy.dot(numpy.diff(x), y[1:] + y[:-1] - 2 * y[0])) / 2


def area(shape):
    parts = [p for p in getattr(shape, "geoms", [shape]) if p.area > 0]
    return sum(ring_area(p.exterior) - sum(map(ring_area, p.interiors)) for p in parts)


class Oracle:
    def __init__(self, features):
        self.uris = [f["properties"]["ServiceURI"] for f in features]
        self.shapes = [geometry.shape(f["geometry"]).buffer(0) for f in features]
        self.bounds = numpy.array([shape.bounds for shape in self.shapes]).T

    def overlaps(self, shape):
        found = {}
        for shift in (-360, 0, 360):
            west, south, east, north = numpy.add(shape.bounds, (shift, 0, shift, 0))
            near = numpy.flatnonzero((self.bounds[0] < east) & (self.bounds[2] > west)
                                     & (self.bounds[1] < north) & (self.bounds[3] > south))
            moved = affinity.translate(shape, shift) if shift and len(near) else shape
            for i in near:
                part = area(self.shapes[i].intersection(moved))
                found[self.uris[i]] = found.get(self.uris[i], 0) + part
        return found

    def acceptable(self, shape):
        """The best answer, and those that nearly tie with it."""
        overlaps = {**self.overlaps(shape), "notFound": 0}
        best, slack = max(overlaps.values()), NEAR_TIE * area(shape)
        if best > slack:
            slack = min(slack, 0.02 * best)
        return {uri for uri, overlap in overlaps.items() if overlap >= best - slack}


def compare(nodes, oracle, queries):
    clear = 0
    for where, shape in queries:
        acceptable = oracle.acceptable(shape)
        for node in nodes:
            assert node.find(where, boundary="reference").answer in acceptable, where
        clear += len(acceptable) == 1
    assert clear > 0.85 * len(queries)


@pytest.mark.parametrize("count", [500, pytest.param(20000, marks=pytest.mark.slow)])
def test_shapes_on_county_borders(lab, count):
    path = shared("data/us-counties.geojson")
    oracle = Oracle(json.loads(path.read_text())["features"])
    node = lab.node(data=path).start()
    rng, queries = random.Random(3), []
    for _ in range(count):
        county = rng.choice(oracle.shapes)
        lon, lat = rng.choice(rng.choice(getattr(county, "geoms", [county])).exterior.coords[:])
        size = 10 ** rng.uniform(0.5, 4.7)
        lon, lat, _ = GEOD.fwd(lon, lat, rng.uniform(0, 360), size * rng.uniform(0.05, 1))
        queries.append(random_shape(rng, lat, lon, size))
    compare([node], oracle, queries)


def patchwork(rng, west, south, east, north, count):
    """Features that tile a box, cut at 180 degrees as GIS files are."""
    frame = geometry.box(west, south, east, north)
    seeds = [(rng.uniform(west, east), rng.uniform(south, north)) for _ in range(count)]
    world = geometry.box(-180, -90, 180, 90)
    for i, cell in enumerate(ops.voronoi_diagram(geometry.MultiPoint(seeds), frame).geoms):
        halves = [affinity.translate(cell & frame, shift) & world for shift in (0, -360)]
        shape = ops.unary_union([half for half in halves if half.area > 0])
        yield feature(geometry.mapping(shape), f"sip:{i}@psap.example")


@pytest.mark.parametrize("frame, largest", [
    pytest.param((5, 76, 35, 81), 1e5, id="svalbard"),
    pytest.param((178, -19, 182, -15), 1e5, id="across-180"),
    pytest.param((-180, 88, 180, 90), 3e5, id="north-pole"),
    pytest.param((-180, -90, 180, -86), 3e5, id="south-pole"),
    pytest.param((-20, -35, 60, 60), 3e6, id="continent"),
])
def test_shapes_anywhere_from_the_authority_and_through_a_cache(lab, frame, largest):
    rng = random.Random(frame[1])
    features = list(patchwork(rng, *frame, 40))
    authority = lab.node("ecrf.example", features).start()
    resolver = lab.node(upstream=[authority], query_timeout_ms=30000).start()
    queries = [random_shape(rng, rng.uniform(frame[1], frame[3]),
                            math.remainder(rng.uniform(frame[0], frame[2]), 360),
                            largest * 10 ** -rng.uniform(0, 1.5)) for _ in range(100)]
    compare([authority, resolver], Oracle(features), queries)


def test_a_query_that_holds_thousands_of_boundaries_gets_the_largest(lab):
    cells = [feature(box(y / 2, x / 2, y / 2 + 0.4, x / 2 + 0.4), f"sip:{x}.{y}@psap.example")
             for x in range(50) for y in range(50)]
    node = lab.node(data=[*cells, feature(box(26, 0, 27, 1), "sip:large@psap.example")]).start()
    for where in circle(12, 12, 4e6), circle(12, 12, 4e7), box(-60, -60, 60, 60):
        assert node.find(where).answer == "sip:large@psap.example"
