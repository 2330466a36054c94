"""A guide reports the gaps and overlaps between its sources."""

import json

import pytest
from pyproj import Geod
from shapely.geometry import Polygon, shape
from support import box, coverage, shared, wait_for

M = 1 / 111_320


def findings(node):
    return json.loads(node.ctl("--json", "gaps").stdout)["gaps"]


def area(geometry):
    return abs(Geod(ellps="WGS84").geometry_area_perimeter(geometry)[0])


def area_of(ring):
    return area(Polygon([(lon, lat) for lat, lon in ring]))


@pytest.fixture(scope="module")
def guide(module_lab):
    regions = [
        ("a", box(0, 0, 0.1, 0.1)), ("b", box(0, 0.1 + 8 * M, 0.1, 0.2)),  # an open sliver
        ("c", box(0, 0.2 - 5 * M, 0.05, 0.3)),  # overlaps b
        ("d", box(0, 0.3, 0.1, 0.4)),  # meets c exactly, with a corner
        ("e", box(0.02, 0.32, 0.03, 0.33)),  # lies inside d
        ("f", box(1, 0, 1.1, 0.1)), ("f", box(1, 0.1 + 8 * M, 1.1, 0.2)),  # one source's own sliver
        ("g", box(2, 0, 2.01, 0.03)), ("g", box(2.02, 0, 2.03, 0.03)),  # a wide hole
        ("h", box(2.01, 0, 2.02, 0.01)), ("h", box(2.01, 0.02, 2.02, 0.03)),
        ("i", box(3, 0, 3 + 9 * M, 0.01)), ("j", box(3, 0.01 - 9 * M, 3 + 9 * M, 0.02)),  # 80 m²
    ]
    return module_lab.node("fg.example", [coverage(ring, f"{name}.example", NGUID=str(n))
                                          for n, (name, ring) in enumerate(regions)]).start()


def test_lostctl_lists_them_largest_first(guide):
    rows = findings(guide)
    assert [(row["kind"], [name[0] for name in row["sources"]]) for row in rows] == [
        ("gap", ["g", "h"]), ("gap", ["a", "b"]), ("overlap", ["b", "c"])]
    assert [row["square_metres"] for row in rows] == pytest.approx([
        area_of(box(2.01, 0.01, 2.02, 0.02)), area_of(box(0, 0, 0.1, 8 * M)),
        area_of(box(0, 0, 0.05, 5 * M))], rel=0.01)
    where = tuple(map(float, rows[1]["location"].split(",")))
    assert guide.reload(gap_width=0).find(where).error == "notFound"
    guide.reload(gap_width=None)
    assert [guide.metric("lostd_gaps", kind=kind) for kind in ("gap", "overlap")] == [2, 1]


def test_the_report_follows_the_data_and_the_threshold(lab):
    def load(edge):
        node.load([coverage(box(0, 0, 9 * M, 0.01), "a.example", NGUID="a"),
                   coverage(box(0, edge, 9 * M, 0.02), "b.example", NGUID="b")])

    node = lab.node()
    load(0.01 - 9 * M)
    assert findings(node.start()) == []
    assert len(findings(node.reload(ecrf=dict(gap_report_area=70)))) == 1
    load(0.01)
    wait_for(lambda: node.metric("lostd_gaps") == 0, "the metric")


def test_a_missing_county_is_the_gap_that_shapely_sees(lab):
    counties = [f for f in json.loads(shared("data/us-counties.geojson").read_text())["features"]
                if Polygon([(-103, 37), (-94, 37), (-94, 43), (-103, 43)]).contains(
                    shape(f["geometry"]))]
    missing = min(counties, key=lambda f: shape(f["geometry"]).distance(
        shape(dict(type="Point", coordinates=(-98.5, 39.8)))))
    node = lab.node(data=[coverage(f["geometry"], f"c{n}.example")
                          for n, f in enumerate(counties) if f is not missing]).start()
    # Beside it there is only a sharp notch in the outline of them all.
    gap, *others = findings(node)
    assert (gap["kind"], gap["square_metres"]) == (
        "gap", pytest.approx(area(shape(missing["geometry"])), rel=0.01))
    assert sum(row["square_metres"] for row in others) < 3000
