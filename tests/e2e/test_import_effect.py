"""What an import says that it does to calls, and the imports that it refuses for their effect."""

import collections
import csv
import io
import json
import random
import re
import zipfile

import pytest
import shapely.geometry
from shapely.prepared import prep

from support import ROOT, SOS, box, coverage, feature, shared, write_csv, write_geojson
from support.gis import refused

FIRE = f"{SOS}.fire"
SQUARE_METRES = 111319.5 * 110574  # in a square degree at the equator


def uri(name):
    return f"sip:{name}@x.example"


def strip(name, west, east, service=SOS, **fields):
    return feature(box(0, west / 100, 0.01, east / 100), uri(name), service,
                   **{"NGUID": name, **fields})


def house(number, x, **fields):
    return {"NGUID": f"h{number}", "A3": "Ayer", "RD": "Main", "HNO": number, "Lon": x / 100,
            "Lat": 0.005, **fields}


def flows(text):
    """The report as {(from, to): amounts}."""
    return {(m[2], m[3]): m[1] for m in re.finditer(
        r"^    (\d.*?)(?: from sip:(\w+)@\S+)?(?: to sip:(\w+)@\S+)?$", text, re.M)}


def update(node, data, *args, dataset="data"):
    write, ending = (write_geojson, "geojson") if "type" in data[0] else (write_csv, "csv")
    return node.lostimport(*args, write(node.dir / f"{dataset}.{ending}", data), check=False)


@pytest.fixture
def node(lab):
    made = lab.node(data=[strip("a", 0, 1), strip("b", 1, 2), strip("c", 2, 3)])
    return made.load([house(n, x) for n, x in enumerate((0.5, 1.2, 1.7, 2.5, 2.6, 3.5), 1)],
                     dataset="houses")


EDITED = [strip("a", 0, 1.5), strip("b", 1.5, 2), strip("d", 3, 4)]


def test_areas_and_addresses_that_gain_lose_and_move(node):
    listing = node.dir / "changes.geojson"
    done = update(node, EDITED, "--dry-run", "-o", listing)
    assert flows(done.stderr) == {
        ("c", None): "2 addresses and 1.23 square km", ("b", "a"): "1 address and 0.62 square km",
        (None, "d"): "1 address and 1.23 square km"}
    assert "warning: no route is left for 2 addresses" in done.stderr and done.returncode == 0
    found = {(f["properties"]["kind"], f["properties"].get("NGUID"), f["properties"].get("to"),
              shapely.geometry.shape(f["geometry"]).bounds[::2])
             for f in json.loads(listing.read_text())["features"] if f["geometry"]}
    assert found == {
        ("lost", None, None, (0.02, 0.03)), ("lost", "h4", None, (0.025, 0.025)),
        ("lost", "h5", None, (0.026, 0.026)), ("moved", None, uri("a"), (0.01, 0.015)),
        ("moved", "h2", uri("a"), (0.012, 0.012)), ("gained", None, uri("d"), (0.03, 0.04)),
        ("gained", "h6", uri("d"), (0.035, 0.035))}
    assert flows(update(node, EDITED, "--force").stderr) == flows(done.stderr)
    renamed = [{**f, "properties": {**f["properties"], "DsplayName": "New"}} for f in EDITED]
    assert update(node, renamed).stderr == "Effect on calls: none\n"


def test_max_stranded(node):
    for args in ([], ["--force"], ["--dry-run"]):
        done = update(node, EDITED, "--max-stranded=1", *args)
        assert done.returncode == 1 and "would strand 2 addresses" in done.stderr
    assert "would strand 5" in refused(node, "--max-stranded=4", "--remove", "data")
    assert "1 removed" in update(node, EDITED, "--max-stranded=2").stdout
    node.lostimport("--remove", "houses")
    assert "without a route" in update(node, EDITED[:2], "--max-stranded=0").stderr


def test_addresses_that_change(node):
    houses = [house(1, 0.5, NGUID="renumbered"), house(2, 0.6), house(3, 9, NGUID="other"),
              house(4, 2.5, PC="01432"), house(6, 3.5), house(7, 1.5)]
    assert flows(update(node, houses, dataset="houses").stderr) == {
        ("b", "a"): "1 address", ("b", None): "1 address", ("c", None): "1 address",
        (None, "b"): "1 address"}


def road(start, end, west, east, **fields):
    return {"A3": "Ayer", "RD": "Main", "FromAddr_L": start, "ToAddr_L": end,
            "WKT": f"LINESTRING({west / 100} 0.005,{east / 100} 0.005)", **fields}


def test_roads(lab):
    node = lab.node(data=[strip("a", 0, 1), strip("b", 1, 2)])
    node.load([road(1, 99, 0.1, 0.9), road(101, 199, 1.1, 1.9)], dataset="roads")
    split = [road(1, 49, 0.1, 0.5), road(51, 99, 0.5, 0.9), road(101, 199, 1.1, 1.9)]
    assert flows(update(node, split, dataset="roads").stderr) == {}
    assert flows(update(node, [strip("a", 0, 1)]).stderr) == {
        ("b", None): "1 road side and 1.23 square km"}


def test_what_lies_beneath_takes_over(node):
    """A larger polygon, the parent service, a civic boundary or another server: nothing is lost."""
    node.load([strip("f", 0, 1, FIRE)], dataset="fire")
    assert flows(node.lostimport("--remove", "fire").stderr) == {
        ("f", "a"): "1 address and 1.23 square km"}
    town = {"ServiceURN": SOS, "ServiceURI": uri("t"), "A3": "Ayer"}
    assert flows(update(node, [town], dataset="town").stderr) == {
        (None, "t"): "1 address and 1 civic boundary"}
    assert flows(update(node, [strip("a", 0, 1), strip("b", 1, 2)], "-n").stderr) == {
        ("c", "t"): "2 addresses", ("c", None): "1.23 square km"}
    node.load([coverage(box(-1, -1, 1, 1), "up.example")], dataset="up")
    done = update(node, [strip("a", 0, 1), strip("b", 1, 2)], "--max-stranded=0")
    assert "2 addresses and 1.23 square km from sip:c@x.example to up.example" in done.stderr
    assert done.returncode == 0


def test_changes_of_a_later_time_are_named(node):
    done = update(node, [strip("a", 0, 1), strip("b", 1, 2), strip("c", 2, 3, Expire="2090-01-01")])
    assert "not counted: 1 record" in done.stderr


@pytest.mark.parametrize("seed", range(4))
def test_random_edits_agree_with_the_daemon_and_with_shapely(lab, seed):
    chance = random.Random(seed)

    def patch(name):
        south, west, height, width = (chance.uniform(0.01, 0.06) for _ in range(4))
        return feature(box(south, west, south + height, west + width), uri(chance.choice("abcde")),
                       NGUID=name)

    def territories(features):
        taken, result = shapely.geometry.Polygon(), {}
        for f in sorted(features, key=lambda f: shapely.geometry.shape(f["geometry"]).area):
            shape, target = shapely.geometry.shape(f["geometry"]), f["properties"]["ServiceURI"]
            result[target] = shape.difference(taken).union(result.get(target, shape - shape))
            taken = taken.union(shape)
        return {**result, None: shapely.geometry.box(0, 0, 1, 1).difference(taken)}

    fixed, old = [patch(f"f{n}") for n in range(3)], [patch(f"p{n}") for n in range(12)]
    new = old[:5] + [patch(f"p{n}") for n in range(8, 15)]
    houses = [house(n, chance.uniform(1, 11), Lat=chance.uniform(0.01, 0.11)) for n in range(1, 61)]
    node = lab.node(data=old).load(fixed, dataset="fixed").load(houses, dataset="houses").start()
    before = [node.find((h["Lat"], h["Lon"])).uri for h in houses]
    assert update(node, new, "--force", "-o", node.dir / "out.json").returncode == 0
    after = [node.find((h["Lat"], h["Lon"])).uri for h in houses]

    areas, moved = collections.Counter(), set()
    for change in (f["properties"] for f in
                   json.loads((node.dir / "out.json").read_text())["features"] if f["geometry"]):
        if "area_m2" in change:
            areas[change.get("from"), change.get("to")] += change["area_m2"]
        else:
            moved.add((change["NGUID"], change.get("from"), change.get("to")))
    assert moved and moved == {
        (h["NGUID"], a, b) for h, a, b in zip(houses, before, after) if a != b}
    for first, was in territories(fixed + old).items():
        for second, now in territories(fixed + new).items():
            expected = was.intersection(now).area * SQUARE_METRES if first != second else 0
            assert areas[first, second] == pytest.approx(expected, rel=1e-3, abs=50)


@pytest.mark.slow
def test_baltimore_agrees_with_shapely(lab):
    archive = shared("data/as-found/baltimore-addresses.zip")
    districts = json.loads(shared("data/baltimore-districts.geojson").read_text())["features"]
    shapes = {f["properties"]["NGUID"]: prep(shapely.geometry.shape(f["geometry"]))
              for f in districts}
    with zipfile.ZipFile(archive) as files:
        rows = list(csv.DictReader(io.StringIO(files.read(files.namelist()[0]).decode())))
    # A row that is repeated in all the columns that are used is kept once.
    rows = {tuple({**row, "ZIP4": "", "COUNTY_PRE": ""}.values()): row for row in rows}.values()
    counts = collections.Counter(
        name for row in rows
        for spot in [shapely.geometry.Point(float(row["LONGITUDE"]), float(row["LATITUDE"]))]
        for name, shape in shapes.items() if shape.contains(spot))

    def addresses(text):
        return {name: int(count) for count, name in
                re.findall(r"^    (\d+) addresses.*@(\w+)\.example$", text, re.M)}

    node = lab.node(data=districts)
    done = node.lostimport("--recipe", ROOT / "contrib/recipes/baltimore-addresses.recipe", archive)
    assert addresses(done.stderr) == counts
    assert addresses(update(node, districts[1:]).stderr) == {"md1": counts["md1"]} == {"md1": 13708}


def county(lab, folder, data):
    (lab.dir / folder).mkdir()
    return (write_geojson(lab.dir / folder / "psap.geojson", data) if "type" in data[0]
            else write_csv(lab.dir / folder / "psap.csv", data))


def civic_row(name, target):
    return {"ServiceURN": SOS, "ServiceURI": uri(target), "country": "US", "A2": name}


@pytest.mark.parametrize("north, south, next_week", [
    ([strip("a", 0, 1, NGUID="1")], [strip("b", 0.999, 2, NGUID="1")], [strip("c", 0.2, 1.2)]),
    ([civic_row("North", "a")], [civic_row("South", "b")], [civic_row("NORTH", "c")]),
    ([house(1, 0.5, A3=None, A2="North")], [house(1, 5, A3=None, A2="South")],
     [house(1, 0.5, NGUID="new", PC="01432")]),
], ids=["polygons", "civic boundaries", "addresses"])
def test_another_county_does_not_replace_its_namesake(lab, north, south, next_week):
    node = lab.node(data=county(lab, "north", north))
    other = county(lab, "south", south)
    message = refused(node, other)
    assert all(word in message for word in ("north/psap", "--dataset", "--force"))
    assert "warning: would replace" in node.lostimport("--dry-run", other).stderr
    node.lostimport("--max-stranded", "9", county(lab, "week2", next_week))
    node.lostimport("--force", other)
    write_geojson(other, north) if other.suffix == ".geojson" else write_csv(other, north)
    node.lostimport("--max-stranded", "9", other)  # the same file may say anything
