"""Random forests and queries, and a model of the answers that shares no code with lostd.

The world is a square of 7 km around latitude and longitude 0, where a plane is a good model.
Coordinates count units of 1/1024 degree, so that whole numbers are exact in every form.
"""

import math
from dataclasses import dataclass, field

from shapely import affinity, geometry, ops

from .data import write_csv, write_geojson
from .messages import SOS, circle, civic, point

UNIT = 1 / 1024
METRES_EAST, METRES_NORTH = 111319.49 * UNIT, 110574.28 * UNIT
WORLD = geometry.box(-32, -32, 32, 32)
WIDEST_GAP = 60  # metres
ELEMENTS = ["country", "A1", "A2", "A3", "RD", "PC"]
VALUES = ["AA", "BB", "CC"]
TEST = "urn:service:test.sos"
HELD = [SOS] * 6 + [SOS + ".police"] * 2 + [SOS + ".fire", SOS + ".police.river", TEST]
ASKED = [SOS] * 6 + [SOS + ".police"] * 3 + HELD[-3:] + [SOS + ".gas", TEST + ".police"]


class TooClose(Exception):
    """The answer turns on a near tie, which the model does not judge."""


def rings_of(place):
    return [[part.exterior, *part.interiors] for part in place.geoms]


@dataclass
class Record:
    id: str
    service: str
    child: "Server"  # None in a mapping
    place: object  # a polygon, or civic elements
    vertices: int = 0  # about how many lostd is given; the model needs only the corners

    def __post_init__(self):
        self.is_civic = isinstance(self.place, dict)
        self.area, self.bounds = (0, None) if self.is_civic else (self.place.area,
                                                                  self.place.bounds)
        self.uri = f"sip:{self.id}@psap.example"

    def rank(self):
        size = -len(self.place) if self.is_civic else self.area
        return size, self.child is not None, self.id

    def geojson(self):
        # A power of two, so that points between whole numbers are exact too.
        edges = sum(len(ring.coords) - 1 for rings in rings_of(self.place) for ring in rings)
        steps = 1 << (self.vertices // edges).bit_length()

        def line(ring):
            return [[(x0 + (x1 - x0) * i / steps) * UNIT, (y0 + (y1 - y0) * i / steps) * UNIT]
                    for (x0, y0), (x1, y1) in zip(ring.coords, ring.coords[1:])
                    for i in range(steps)] + [[value * UNIT for value in ring.coords[0]]]

        return {"type": "MultiPolygon",
                "coordinates": [list(map(line, rings)) for rings in rings_of(self.place)]}

    def fields(self):
        target = {"Server": self.child.name} if self.child else {"ServiceURI": self.uri}
        return {"NGUID": self.id, "ServiceURN": self.service, **target}


@dataclass
class Server:
    name: str
    recursion: bool
    default: bool
    records: list = field(default_factory=list)
    children: list = field(default_factory=list)
    upstream: "Server" = None
    gap_width: float = 0
    houses: list = field(default_factory=list)  # rows of address points
    roads: list = field(default_factory=list)  # GeoJSON features with ranges of numbers

    def add(self, service, place, child=None):
        if place:
            number = len(self.records)
            self.records.append(Record(f"{self.name[:-8]}-{number:02}", service, child, place))

    def family(self):
        below = self.children + ([self.upstream] if self.upstream else [])
        return [self] + [server for child in below for server in child.family()]

    def write_data(self, directory):
        features = [{"type": "Feature", "properties": r.fields(), "geometry": r.geojson()}
                    for r in self.records if not r.is_civic]
        rows = [{**r.fields(), **r.place} for r in self.records if r.is_civic]
        files = [(write_geojson, "areas.geojson", features), (write_csv, "civic.csv", rows),
                 (write_csv, "houses.csv", self.houses),
                 (write_geojson, "roads.geojson", self.roads)]
        return [write(directory / name, content) for write, name, content in files if content]


def polygons_of(shape):
    parts = [p for p in getattr(shape, "geoms", [shape]) if p.area > 0.01]
    return geometry.MultiPolygon(parts) if parts else None


class Grower:
    """Makes forests in which anything may overlap anything, and servers claim more than their
    guides have given them."""

    def __init__(self, rng):
        self.rng = rng
        self.count = 0

    def shape(self, within, smallest=1):
        rng = self.rng
        west, south, east, north = map(round, within.bounds)
        size = max(2, round((east - west + north - south) / 2 * rng.uniform(0.15 * smallest, 0.9)))
        x, y = rng.randint(west, east) - size // 2, rng.randint(south, north) - size // 2
        square = geometry.box(x, y, x + size, y + size + rng.randint(-1, 3))
        kind = rng.random()
        if kind < 0.3:
            corners = [(x + rng.randint(0, size), y + rng.randint(0, size)) for _ in range(7)]
            return geometry.MultiPoint(corners).convex_hull
        if kind < 0.45:
            return square.difference(affinity.scale(square, 0.5, 0.25))
        if kind < 0.55:
            return square.union(affinity.translate(square, size + rng.randint(0, 9), 0))
        return square

    def address(self, within, share):
        extra = {e: self.rng.choice(VALUES) for i, e in enumerate(ELEMENTS)
                 if self.rng.random() < share / (1 + i / 3)}
        return {"country": self.rng.choice(VALUES), **extra, **within}

    def add_mappings(self, server, area, prefix, count):
        if count > 4 and self.rng.random() < 0.7:
            server.add(SOS, polygons_of(area))
            server.add(SOS, prefix)
        for _ in range(count):
            place = polygons_of(self.shape(area).intersection(area))
            for _ in range(self.rng.choice([1, 1, 1, 2])):
                server.add(self.rng.choice(HELD), place)
            server.add(self.rng.choice(HELD), self.address(prefix, 0.6))

    def server(self, recursion=True):
        self.count += 1
        return Server(f"s{self.count}.example", recursion, self.rng.random() < 0.2)

    def adopt(self, server, child, area, prefix, service=SOS):
        server.children.append(child)
        server.add(service, polygons_of(area), child)
        server.add(service, prefix, child)

    def redirecting(self, area, prefix, depth):
        server = self.server(recursion=False)
        element = next(e for e in ELEMENTS if e not in prefix)
        west, south, east, north = area.bounds
        capital = self.shape(area).intersection(area)
        half = geometry.box(west, south, round((west + east) / 2), north)
        nested = self.count % 2  # then the capital's neighbours do not know of it
        rest = area if nested else area.difference(capital)
        for part, value in zip([rest.intersection(half), rest.difference(half), capital], VALUES):
            if part := polygons_of(part):
                whole = nested and prefix and value == VALUES[0]
                domain = part, prefix if whole else {**prefix, element: value}
                claim = (WORLD, {}) if value == VALUES[1] else domain
                self.adopt(server, self.tree(*claim, depth - 1), *domain)
        return server

    def recursing(self, area, prefix, depth):
        server = self.server()
        self.add_mappings(server, area, prefix, self.rng.randint(0, 3))
        for number in range(self.rng.randint(2, 3)):
            whole = number == 0 and self.rng.random() < 0.6
            part = area if whole else self.shape(area, 3).intersection(area)
            self.adopt(server, self.tree(WORLD, {}, depth - 1), part,
                       prefix if whole and prefix else self.address(prefix, 0.3),
                       SOS if whole else self.rng.choice(HELD))
        return server

    def tree(self, area, prefix, depth):
        if depth == 2 or (depth == 1 and self.rng.random() < 0.35):
            return self.rng.choice([self.redirecting, self.recursing])(area, prefix, depth)
        server = self.server()
        self.add_mappings(server, area, prefix, self.rng.randint(5, 12))
        return server

    def forest(self):
        """The resolver; half of them have records of their own."""
        resolver = self.server()
        resolver.upstream = self.tree(WORLD, {}, 2)
        if self.rng.random() < 0.5:
            self.add_mappings(resolver, WORLD.buffer(-16), {"A1": "AA"}, 2)
            self.adopt(resolver, self.tree(WORLD, {}, 0), self.shape(WORLD), self.address({}, 0.6),
                       self.rng.choice(HELD))
        return resolver


def areas_of(resolver):
    return [r for server in resolver.family() for r in server.records if not r.is_civic]


def add_detail(rng, resolver):
    """Gives boundaries enough vertices to go by reference, to be shared in a cache, to be cut in
    the background, and to pass the limits that a test lowers."""
    sizes = {}  # equal places must stay equal, since they tie
    for record in areas_of(resolver):
        weights = [2, 1, 2, 2, 1] if record.child else [12, 6, 4, 1, 1]
        record.vertices = sizes.setdefault(
            record.bounds, rng.choices([0, 100, 450, 3000, 6000], weights)[0])


def open_gaps(rng, resolver):
    """Draws the borders back by up to 27 m, and gives most servers a gap-width."""
    places = {}
    for record in areas_of(resolver):
        smaller = polygons_of(record.place.buffer(-rng.choice([0, 1 / 16, 1 / 4]), join_style=2))
        record.place = places.setdefault(record.place.wkb, smaller or record.place)
        record.__post_init__()
    for server in resolver.family():
        server.gap_width = rng.choice([0, WIDEST_GAP / 4, WIDEST_GAP, WIDEST_GAP])


def borders_of(resolver):
    return geometry.MultiLineString([ring.coords for record in areas_of(resolver)
                                     for rings in rings_of(record.place) for ring in rings])


@dataclass
class Query:
    service: str
    address: dict = None
    x: float = 0
    y: float = 0
    radius: float = 0  # metres

    def location(self):
        if self.address:
            return civic(**self.address)
        lat, lon = f"{self.y * UNIT:.17f}", f"{self.x * UNIT:.17f}"
        return circle(lat, lon, self.radius) if self.radius else point(lat, lon)


def any_address(rng):
    return {e: rng.choice(VALUES + ["DD"] * (rng.random() < 0.3))
            for e in ELEMENTS if e == "country" or rng.random() < 0.85}


def queries(rng, resolver, address=any_address):
    """Without end: points anywhere, circles, both on and beside edges, addresses, and repeats."""
    edges = [edge for line in borders_of(resolver).geoms
             for edge in zip(line.coords, line.coords[1:])]
    recent = []
    while True:
        kind = rng.random()
        query = Query(rng.choice(ASKED), None, rng.uniform(-33, 33), rng.uniform(-33, 33))
        if kind < 0.1 and recent:
            query = rng.choice(recent)
        elif kind < 0.4:
            query.address = address(rng)
        elif kind < 0.55:
            query.radius = round(10 ** rng.uniform(0.5, 3.2), 1)
        if 0.5 < kind < 0.75:
            (x0, y0), (x1, y1) = rng.choice(edges)
            along = rng.choice([0, 0.5, rng.random()])
            aside = rng.choice([0, 0, 5e-6, 1e-4, rng.uniform(0, 0.1), rng.uniform(0, 0.4)])
            query.x = x0 + (x1 - x0) * along + aside * rng.choice([-1, 1])
            query.y = y0 + (y1 - y0) * along + aside * rng.choice([-1, 1])
        recent = recent[-50:] + [query]
        yield query


def variant(rng, query, clearance):
    """A new query that is due the same answer: another flat of the house, or another point or
    circle within `clearance`, the distance in which there is no border."""
    if query.address:
        return Query(query.service, {**query.address, "UNIT": rng.getrandbits(20)})
    distance, angle = clearance * math.sqrt(rng.random()), rng.random() * math.tau
    radius = (clearance - distance) * METRES_NORTH * rng.uniform(-3, 0.98)
    return Query(query.service, None, query.x + distance * math.cos(angle),
                 query.y + distance * math.sin(angle), round(radius, 2) if radius > 1 else 0)


def chain(service):
    """(service, whether it is a substitute), best first."""
    labels = service.split(":")[-1].split(".")
    forms = ["test.", ""] if labels[0] == "test" else [""]
    labels = labels[len(forms) - 1:]
    return [(f"urn:service:{form}{'.'.join(labels[:n])}", n < len(labels))
            for n in range(len(labels), 0, -1) for form in forms]


def ranked(records):
    records = sorted(records, key=Record.rank)
    for a, b in zip(records, records[1:]):
        if a.area and b.area < a.area * 1.0001 and not a.place.equals(b.place):
            raise TooClose
    return records


def match_circle(records, query):
    disc = affinity.translate(affinity.scale(
        geometry.Point(0, 0).buffer(query.radius), 1 / METRES_EAST, 1 / METRES_NORTH),
        query.x, query.y)
    reach = query.radius / METRES_NORTH * 1.02
    centre = geometry.Point(query.x, query.y)
    near = ranked(r for r in records if r.place.distance(centre) < reach)
    overlaps = []
    for number, record in enumerate(near):
        inside = record.place.intersection(disc)
        share = inside.difference(ops.unary_union([r.place for r in near[:number]])).area
        share = share / disc.area if share > disc.area * 1e-9 else 0
        if inside.area < disc.area * 0.02 or 0 < share < 0.02:
            raise TooClose
        overlaps.append((share, record))
    overlaps.sort(key=lambda pair: -pair[0])
    if any(b[0] and a[0] - b[0] < 0.02 for a, b in zip(overlaps, overlaps[1:])):
        raise TooClose
    return [record for _, record in overlaps]


def matches(server, service, query):
    records = [r for r in server.records
               if r.service == service and r.is_civic == bool(query.address)]
    if query.address:
        # A guide may also match a call that leaves out coarser elements, which is not modelled.
        if any(r.child and not r.place.keys() <= query.address.keys()
               and all(query.address.get(name, value) == value for name, value in r.place.items())
               and len(r.place.keys() & query.address.keys()) > 1 for r in records):
            raise TooClose
        return ranked(r for r in records if r.place.items() <= query.address.items())
    if query.radius:
        return match_circle(records, query)
    spot = geometry.Point(query.x, query.y)
    distances = [(r.place.distance(spot) * UNIT, r) for r in records
                 if r.bounds[0] - 1 < query.x < r.bounds[2] + 1
                 and r.bounds[1] - 1 < query.y < r.bounds[3] + 1]
    if any(d and abs(math.log10(d) + 9) < 0.2 for d, _ in distances):
        raise TooClose
    return ranked(r for distance, r in distances if distance < 1e-9)


def answer(server, query):
    """(URI, service, warnings), or None where nobody has a mapping."""
    matched = redirected = False
    for service, substitute in chain(query.service):
        for record in (all_matches := matches(server, service, query)):
            matched = True
            if not record.child and redirected:
                return None
            if not record.child:
                found = substitute and server.upstream and answer(server.upstream, query)
                if found and (
                        "defaultMappingReturned" not in found[2]
                        and found[1] != service and (not found[2] or len(service) < len(found[1])
                                                     and query.service.startswith(found[1]))):
                    return found
                return ((record.uri, service, {"serviceSubstitution"}) if substitute
                        else (record.uri, query.service, set()))
            found = answer(record.child, query)
            if query.address and found and "defaultMappingReturned" in found[2] and (
                    len(all_matches) > 1):
                raise TooClose  # a default gives way to a rival's mapping
            # A redirect for an address names the other matches too.
            if found or not (server.recursion or query.address):
                return found
            redirected = not server.recursion
    if redirected:
        return None
    if not matched and server.upstream and (found := answer(server.upstream, query)):
        return found
    if not server.default:
        return None
    substitute = dict(chain(query.service))[SOS]
    return (f"sip:default@{server.name}", SOS if substitute else query.service,
            {"defaultMappingReturned"} | ({"serviceSubstitution"} if substitute else set()))
