"""What a call by address costs beside a call by point, on one server with many address points."""

import random
from collections.abc import Callable

import workloads
from address_import import STREET_POINTS, TOWN_POINTS, corner, offset, write_points
from bench import Bench, Row
from load import Load

MARGIN = 0.01  # of a town's area, south and west of its first house
SLOPE, CROSSING = 0.4, 0.03011  # a border runs through each town, and cuts a quarter of its streets


def half_of_town(number: int) -> str:
    """The ring of the southern or the northern of a town's two boundaries."""
    town, is_north = divmod(number, 2)
    west, south = corner(town)
    left, right, edge = -MARGIN, 0.1 - MARGIN, 0.1 * is_north - MARGIN
    ring = [(left, edge), (right, edge), (right, CROSSING + SLOPE * right),
            (left, CROSSING + SLOPE * left), (left, edge)]
    return ",".join(f"[{west + x:.7f},{south + y:.7f}]" for x, y in ring)


def spot_of(town: int, street: int, number: int) -> workloads.Spot:
    (west, south), (east, north) = corner(town), offset(street, number)
    return workloads.Spot(west + east, south + north,
                          workloads.uri_of(2 * town + (north > CROSSING + SLOPE * east)))


def exact(town: int, street: int, number: int) -> dict[str, object]:
    return dict(country="US", A1="PA", A2=f"County {town // 20}", A3=f"Town {town}",
                RD=f"Name {street}", STS="Street", HNO=number + 1, PC=15000 + town)


def respelt(town: int, street: int, number: int) -> dict[str, object]:
    return dict(country="US", A1="Pennsylvania", A2=f"Co. {town // 20}", A3=f"Town {town}",
                RD=f"Name {street} St.", HNO=number + 1, PC=f"{15000 + town}-4410")


def address_calls(bench: Bench) -> list[Row]:
    count = bench.scale.addresses[-1]
    points, polygons = bench.work / "addresses.csv", bench.work / "halves.geojson"
    write_points(points, count)
    workloads.write_polygons(polygons, 2 * count // TOWN_POINTS, half_of_town)
    server = bench.start(bench.lostd(polygons, points))
    points.unlink()
    houses = [(index // TOWN_POINTS, *divmod(index % TOWN_POINTS, STREET_POINTS))
              for index in random.Random(1).sample(range(count), workloads.QUERIES)]
    spots = [spot_of(*house) for house in houses]

    def calls(spell: Callable[[int, int, int], dict[str, object]]) -> Load:
        bodies = [workloads.civic_request(**spell(*house)) for house in houses]
        return Load(server, workloads.Workload(bodies, lambda i, uri: uri == spots[i].uri))

    among = f"among {count:,} address points"
    loads = {
        f"Point {among}": Load(server, workloads.Dataset(polygons, 0, spots).points()),
        f"Exact address {among}": calls(exact),
        f"Respelt address {among}": calls(respelt),
    }
    for load in loads.values():  # the first reading of a page of the store costs a fault
        bench.warm(server, load.workload)
    point, as_held, otherwise = bench.compare(loads)
    return [Row(f"Exact address {among}", as_held.cpu / point.cpu, "× a point", 1.5),
            Row(f"Respelt address {among}", otherwise.cpu / point.cpu, "× a point", 3)]
