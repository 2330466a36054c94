"""What GDAL or a spreadsheet would lose in silence, lostimport reads, refuses or warns of."""

import json

from support import SOS, box, feature, write_csv, write_geojson
from support.gis import exported, refused

SERVICE = {"ServiceURN": SOS, "ServiceURI": "sip:a@x.example"}
TRIANGLE = "POLYGON((1 1,2 1,2 2,1 1))"


def cell(x, **fields):
    return feature(box(0, x, 1, x + 1), "sip:a@x.example", **{"NGUID": f"c{x}", **fields})


def write_json(path, **members):
    path.write_text(json.dumps(members))
    return path


def esri(path, geometry, **members):
    attributes = {**SERVICE, "Country": "US", "A1": "PA"}
    return write_json(path, geometryType="esriGeometryPolygon", spatialReference={"wkid": 4326},
                      fields=[{"name": name, "type": "esriFieldTypeString"} for name in attributes],
                      features=[{"attributes": attributes, "geometry": geometry}], **members)


def assert_told(messages, severity, *expected):
    for where, cause in expected:
        assert any(where in line and f": {severity}: " in line and cause in line
                   for line in messages.splitlines()), (where, messages)


def test_an_unread_polygon_is_no_civic_boundary(lab, tmp_path):
    state = {**SERVICE, "Country": "US", "State": "PA"}
    cells = {"hex": {"shape": "0103" + "00" * 70}, "word": {"Shape": "Polygon ZM"},
             "area": {"Shape_Area": "12.5"}, "two": {"old": TRIANGLE, "new": TRIANGLE},
             "blank": {"WKT": ""}}
    files = [write_csv(tmp_path / f"{name}.csv", [{**state, **cells[name]}]) for name in cells] + [
        esri(tmp_path / "curve.json", {"curveRings": [[[1, 1], {"c": [[1, 1], [2, 2]]}]]}),
        write_geojson(tmp_path / "v2.geojson", [
            cell(0, Country="US", State="PA"), feature(None, "sip:b@x.example", State="NY")]),
        write_geojson(tmp_path / "v3.geojson", [
            cell(1, Country="US", A1="PA"),
            feature(None, "sip:b@x.example", Country="US", A1="NY")])]
    assert_told(refused(lab.node(), *files), "error", ("curve.json", "curveRings"),
                *((f"{name}.", "has no geometry") for name in (*cells, "v2", "v3")))


def test_polygons_and_civic_boundaries_load_side_by_side(lab, tmp_path):
    node = lab.node()
    node.lostimport("--dataset", "all", *(
        write_csv(tmp_path / f"{name}.csv", [{**SERVICE, "NGUID": name, "State": "PA",
                                              name: TRIANGLE}]) for name in ("wkt_geom", "SHAPE")),
        write_geojson(tmp_path / "mixed.geojson", [
            cell(0, country="AT"),
            feature(None, "sip:b@x.example", NGUID="civic", country="AT", A1="Tirol")]))
    assert {name: bool(row["geometry"]) for name, row in exported(node, "all").items()} == {
        "wkt_geom": True, "SHAPE": True, "c0": True, "civic": False}


def test_a_partial_download_is_refused(lab, tmp_path):
    def page(name, **members):
        return write_json(tmp_path / name, type="FeatureCollection", features=[cell(0)], **members)

    node = lab.node()
    files = [esri(tmp_path / "esri.json", {"rings": [[[1, 1], [2, 2], [2, 1], [1, 1]]]},
                  exceededTransferLimit=True),
             page("online.json", properties={"exceededTransferLimit": True}),
             page("wfs.json", numberMatched=12)]
    assert_told(refused(node, *files), "error", *((file.name, "cut off") for file in files))
    node.lostimport(page("whole.json", exceededTransferLimit=False, numberMatched=1, other=True))
