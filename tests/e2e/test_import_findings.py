"""--check finds the addresses and ranges that would give notFound or contradict one another."""

import json

from support import box, feature, run, write_csv, write_geojson

CENTRES = [feature(box(-1, -1, 1, 0), "sip:west@x.example"),
           feature(box(-1, 0, 1, 1), "sip:east@x.example")]


def house(name, number, lon, lat=0.0002, **fields):
    return {"NGUID": name, "A3": "Ayer", "RD": "Main", "HNO": number, "Lon": lon, "Lat": lat,
            "country": "US", **fields}


def road(name, west, east, left, right, **fields):
    """It runs east along the equator, so that its left is north."""
    return {"NGUID": name, "A3": "Ayer", "RD": "Main", "WKT": f"LINESTRING({west} 0,{east} 0)",
            "FromAddr_L": left[0], "ToAddr_L": left[1], "FromAddr_R": right[0],
            "ToAddr_R": right[1], "country": "US", **fields}


def findings(*args):
    done = run("lostimport", "--check", "--format=geojson", *args, check=False)
    found = json.loads(done.stdout)["features"]
    assert done.returncode == (3 if found else 0) and all(f["geometry"] for f in found)
    return sorted((f["properties"]["kind"], f["properties"]["NGUID"], f["properties"].get("row"))
                  for f in found)


def test_one_address_in_two_boundaries(lab, tmp_path):
    houses = write_csv(tmp_path / "houses.csv", [
        house("a", 1, -0.5), house("b", 1, 0.5, RD="MAIN"),
        house("one centre", 2, 0.4), house("one centre too", 2, 0.5),
        house("here", 3, -0.5), house("other town", 3, 0.5, A3="Erie"),
        house("old", 4, -0.5, Expire="2090-01-01"), house("new", 4, 0.5, Effective="2090-01-01"),
        house("plain", 5, -0.5), house("suffix", 5, 0.5, HNS="A")])
    centres = write_geojson(tmp_path / "centres.geojson", CENTRES)
    both = [("ambiguous-address", "a", 2), ("ambiguous-address", "b", 3)]
    assert findings(houses, centres) == both
    node = lab.node(data=centres)
    assert findings("-c", node.config, houses) == both
    node.load(houses).start()
    assert findings("-c", node.config) == [(kind, name, None) for kind, name, _ in both]
    assert [node.find({"A3": "Ayer", "RD": "Main", "HNO": str(n)}).answer for n in (1, 2)] == [
        "notFound", "sip:east@x.example"]


def test_overlapping_ranges(tmp_path):
    roads = write_csv(tmp_path / "roads.csv", [
        road("first", 0, 0.01, (1, 99), (2, 98)), road("second", 0.01, 0.02, (199, 95), (100, 198)),
        road("other town", 0.5, 0.6, (1, 99), (2, 98), A3="Erie"),
        road("other street", 0, 0.01, (1, 99), (2, 98), STS="Court"),
        road("no numbers", 0.02, 0.03, (0, 0), (0, 0))])
    assert findings(roads) == [("overlapping-range", "second", 3)]
    assert "from 95 on with the range 1-99 of" in run(
        "lostimport", "--check", roads, check=False).stdout


def test_points_that_contradict_their_road(tmp_path):
    roads = write_csv(tmp_path / "roads.csv", [
        road("first", 0, 0.01, (1, 99), (2, 98)),
        road("second", 0.01, 0.02, (101, 199), (102, 198))])
    houses = write_csv(tmp_path / "houses.csv", [
        house("left", 51, 0.005), house("right", 52, 0.005, -0.0002),
        house("wrong side", 54, 0.005), house("in no range", 301, 0.005),
        house("next block", 53, 0.018), house("corner", 99, 0.0102),
        house("cul-de-sac", 2, -0.0003), house("no such road", 7, 0.005, RD="Oak"),
        house("left", 55, 0.005)])
    assert findings(houses, roads) == [
        ("duplicate-id", "left", 10), ("outside-range", "in no range", 5),
        ("outside-range", "next block", 6), ("wrong-side", "wrong side", 4)]


def test_a_stray_point_has_its_row(tmp_path):
    assert findings(write_csv(tmp_path / "h.csv", [house("in", 1, 0.5), house("out", 2, 5)]),
                    write_geojson(tmp_path / "c.geojson", CENTRES)) == [("stray", "out", 3)]
