"""lostimport reads the files that GIS programs and spreadsheets write."""

import csv
import datetime
import json
import math
import socket
import zipfile

import openpyxl
import pytest
from shapely.geometry import shape

from support import SOS, box, feature, polygon, shared, write_csv, write_geojson
from support.gis import convert, create, exported, refused

SET_SERVICE = ("--set", f"ServiceURN={SOS}", "--set", "ServiceURI=sip:psap@{id}.example")


def square(x):
    return polygon(box(48, x, 48.1, x + 0.1), box(48.04, x + 0.04, 48.06, x + 0.06))


def zip_up(target, root, paths):
    with zipfile.ZipFile(target, "w") as archive:
        for path in paths:
            archive.write(path, path.relative_to(root))
    return target


def test_every_format_gives_the_same_record(lab, tmp_path):
    projected = ("-t_srs", "EPSG:31287", "-nlt", "MULTIPOLYGON")
    forms = {
        "a.shp": (*projected, "-dim", "XYZM", "-lco", "ENCODING=UTF-8"),
        "b.gpkg": (*projected, "-dim", "XYZ"),
        "c.gdb": ("-f", "OpenFileGDB", *projected),
        "d.kml": ("-f", "LIBKML"),
        "e.json": ("-f", "GeoJSON", *projected),
        "f.csv": ("-lco", "GEOMETRY=AS_WKT"),
        "g.fgb": projected,
        "h.shp": ("-t_srs", "EPSG:4326", "-lco", "ENCODING=CP1252"),
        "i.gdb": ("-f", "OpenFileGDB", *projected),
        "j.kmz": ("-f", "LIBKML"),
    }
    (tmp_path / "in").mkdir()
    files = {}
    for index, (name, options) in enumerate(forms.items()):
        source = write_geojson(tmp_path / "source.geojson", [feature(
            square(10 + index), f"sip:{name[0]}@x.example", NGUID=name[0], DsplayName="Kärnten",
            ServiceNum="112", Expire="2090-01-01")])
        files[name[0]] = convert(source, tmp_path / "in" / name, *options)
    (tmp_path / "in/h.cpg").unlink()
    files["h"] = zip_up(tmp_path / "h.zip", tmp_path, tmp_path.glob("in/h.*"))
    files["i"] = zip_up(tmp_path / "i.gdb.zip", tmp_path / "in", tmp_path.glob("in/i.gdb/*"))
    files["e"].write_text(files["e"].read_text("utf-8"), "utf-16")

    node = lab.node()
    assert "windows-1252 for Western Excel" in refused(node, files["h"])
    done = node.lostimport("--encoding", "windows-1252", files.pop("h"))
    assert done.stdout == "h: 1 added, 0 changed, 0 removed, 0 unchanged\n"
    done = node.lostimport(*files.values())
    assert done.stdout.splitlines() == [
        f"{name}: 1 added, 0 changed, 0 removed, 0 unchanged" for name in files]
    node.start()
    for index, name in enumerate(form[0] for form in forms):
        reply = node.find((48.0001, 10.0001 + index))
        assert (reply.uri, reply.mapping["sourceId"]) == (f"sip:{name}@x.example", name)
        assert reply.one("l:mapping/l:displayName/text()") == "Kärnten"
        assert reply.one("l:mapping/l:serviceNumber/text()") == "112"
        assert node.find((47.9999, 10.0001 + index)).error == "notFound"
        assert node.find((48.05, 10.05 + index)).error == "notFound"


def test_curves_topojson_and_lost_xml(lab, tmp_path):
    circle = "CURVEPOLYGON Z(CIRCULARSTRING Z(-1000 0 5,1000 0 5,-1000 0 5))"
    curves = create(tmp_path / "curves.gpkg", {"Psap": [
        (circle, {"NGUID": "round", "ServiceURN": SOS, "ServiceURI": "sip:round@x.example"})]},
        "+proj=aeqd +lat_0=50 +lon_0=10 +datum=WGS84")
    topo = tmp_path / "topo.json"
    topo.write_text(json.dumps({
        "type": "Topology", "arcs": [[[1, 1], [2, 1], [2, 2], [1, 2], [1, 1]]],
        "objects": {"psaps": {"type": "GeometryCollection", "geometries": [
            {"type": "Polygon", "arcs": [[0]],
             "properties": {"ServiceURN": SOS, "ServiceURI": "sip:topo@x.example"}}]}}}))
    xml = tmp_path / "one.xml"
    xml.write_text(f"""<mapping xmlns="urn:ietf:params:xml:ns:lost1" expires="NO-EXPIRATION"
        lastUpdated="2020-01-01T00:00:00Z" source="old.example" sourceId="x">
      <displayName xml:lang="de">Wien</displayName><service>{SOS}</service>
      <serviceBoundary profile="civic">
        <civicAddress xmlns="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr">
          <country>AT</country></civicAddress></serviceBoundary>
      <uri>sip:xml@x.example</uri></mapping>""", "utf-8")
    node = lab.node()
    assert "the source old.example becomes" in node.lostimport(curves, topo, xml).stderr
    node.start()
    step = math.sqrt(0.5) / 111229, math.sqrt(0.5) / 71696  # a metre to the north-east
    assert node.find((50 + 998 * step[0], 10 + 998 * step[1])).uri == "sip:round@x.example"
    assert node.find((50 + 1002 * step[0], 10 + 1002 * step[1])).error == "notFound"
    assert node.find((1.5, 1.5)).uri == "sip:topo@x.example"
    mapping = node.find({"country": "AT"}).mapping
    assert (mapping["source"], mapping["lastUpdated"]) == (node.name, "2020-01-01T00:00:00Z")


def test_a_missing_coordinate_system_names_the_option(lab, tmp_path):
    source = write_geojson(tmp_path / "a.geojson", [
        feature(square(x), f"sip:{x}@x.example", NGUID=str(x)) for x in (16, 17)])
    path = convert(source, tmp_path / "a.shp", "-t_srs", "EPSG:31287")
    (tmp_path / "a.prj").unlink()
    node = lab.node()
    assert refused(node, path).count("--srs") == 1
    node.lostimport("--srs", "EPSG:31287", path)
    assert shape(exported(node, "a")["16"]["geometry"]).bounds == pytest.approx(
        (16, 48, 16.1, 48.1), abs=2e-5)  # its edges are straight in the projection


def test_other_schemas_through_set_layer_and_where(lab, tmp_path):
    rows = [(shape(square(x)).wkt, {"id": f"d{x}", "level": x % 2, "nom": "Nord", "State": "PA"})
            for x in (1, 2, 3)]
    path = create(tmp_path / "areas.gpkg", {"districts": rows, "lakes": rows}, "EPSG:4326")
    node = lab.node()
    messages = refused(node, "--layer", "districts", "--layer", "rivers", "--set",
                       f"ServiceURN={SOS}", "--set", "ServiceURI=sip:{code}@x.example", path)
    assert "no layer rivers, only districts, lakes" in messages
    assert "no column code, only id, level, nom" in messages
    node.lostimport(
        "--layer", "Districts", "--where", "level = 1", *SET_SERVICE, "--set", "NGUID={ID}",
        "--set", "ServiceURI_2=xmpp:{id}@x.example; tel:+1555", "--language", "fr",
        "--set", "DsplayName={nom}", "--set", "DsplayName_en=North {id}", path)
    node.start()
    reply = node.find((48.01, 3.01))
    assert reply.uris == ["sip:psap@d3.example", "xmpp:d3@x.example", "tel:+1555"]
    assert reply.all("l:mapping/l:displayName/text()") == ["Nord", "North d3"]
    assert reply.all("l:mapping/l:displayName/@xml:lang") == ["fr", "en"]
    assert node.find((48.01, 2.01)).error == "notFound"
    assert node.find({"A1": "PA"}).error == "notFound"


def test_only_local_files_are_read(lab, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/a.geojson"
        inner = write_geojson(tmp_path / "inner.geojson", [feature(square(1), "sip:a@x.example")])
        vrt = ("<OGRVRTDataSource><OGRVRTLayer name='inner'>"
               f"<SrcDataSource>{inner}</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>")
        for name in ("plain.vrt", "disguised.shp"):
            (tmp_path / name).write_text(vrt)
        linked = json.loads(inner.read_text())
        linked["crs"] = {"type": "link", "properties": {"href": url}}
        (tmp_path / "linked.json").write_text(json.dumps(linked))
        messages = refused(lab.node(), "--dataset", "all", url, f"/vsicurl/{url}", *(
            tmp_path / name for name in ("plain.vrt", "disguised.shp", "linked.json")))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()
    assert messages.count("only local files are read") == 3
    assert "plain.vrt: error" in messages and "disguised.shp: error" in messages


def test_spreadsheets_give_the_same_result_as_a_clean_file(lab, tmp_path):
    def rows(name, first="2024-02-01", second="2024-02-13", postcode="01067"):
        return [["NGUID", "ServiceURN", "ServiceURI", "ServiceNum", "DateUpdate", "country", "A3",
                 "PC"],
                [name, SOS, "sip:a@x.example", 112, first, "DE", "Görlitz", postcode],
                [name + "2", SOS, "sip:b@x.example", 112, second, "DE", "Zittau", "02763"]]

    def text(name, table, encoding="utf-8", **dialect):
        with open(tmp_path / f"{name}.csv", "w", encoding=encoding, newline="") as file:
            csv.writer(file, **dialect).writerows(table)
        return file.name

    def untidy(table):
        return [["Leitstellen, Stand 2024"], [], [f" {c.upper()} " for c in table[0]], [""] * 8,
                table[1], [], table[2], [""] * 8]

    book = openpyxl.Workbook()
    for row in untidy(rows("xlsx", datetime.date(2024, 2, 1), "13.2.2024", 1067)):
        book.active.append(row)
    book.create_sheet("Notes").append(["Kept by the GIS office"])
    book.save(tmp_path / "xlsx.xlsx")
    files = [
        text("clean", rows("clean"), lineterminator="\n"),
        text("bom", rows("bom", "1 Feb 2024"), "utf-8-sig"),
        text("utf16", rows("utf16", "2/1/2024", "2/13/2024"), "utf-16", delimiter="\t"),
        text("ansi", rows("ansi", "01/02/2024", "13/02/2024", 1067), "cp1252", delimiter=";"),
        text("title", untidy(rows("title", "01.02.2024 00:00")), quoting=csv.QUOTE_ALL),
        tmp_path / "xlsx.xlsx",
    ]
    node = lab.node()
    assert "ansi.csv: line 2: error: not UTF-8 text" in refused(node, "--dataset", "all", *files)
    node.lostimport("--encoding", "windows-1252", "--dry-run", files[3])
    (ansi := tmp_path / "ansi.csv").write_text(ansi.read_text("cp1252"), "utf-8")
    notices = node.lostimport("--dataset", "all", *files).stderr
    assert "1067 is read as 01067" in notices
    stored = exported(node, "all")
    assert len(stored) == 2 * len(files)
    for name in ("clean", "bom", "utf16", "ansi", "title", "xlsx"):
        assert stored[name]["properties"] == {
            "NGUID": name, "ServiceURN": SOS, "ServiceURI": "sip:a@x.example", "ServiceNum": "112",
            "DateUpdate": "2024-02-01T00:00:00Z", "country": "DE", "A3": "Görlitz", "PC": "01067"}


def test_ambiguous_spreadsheets_need_an_option(lab, tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("NGUID;A3;St_Name;Add_Number;Lon;Lat;Expire;kind\n"
                    "p;Wrocław;Rynek;1;17,03;51,11;01/02/2090;house\n"
                    "q;Wrocław;Rynek;2;17,04;51,12;;well\n", "cp1250")
    node = lab.node()
    assert "--encoding" in refused(node, path)
    assert 'line 2 (p): error: Expire: "01/02/2090"' in refused(node, "--encoding", "cp1250", path)
    node.lostimport("--encoding", "cp1250", "--date-order", "mdy", "--where", "kind='house'", path)
    (point,) = exported(node, "a").values()
    assert point["geometry"]["coordinates"] == [17.03, 51.11]
    assert point["properties"]["A3"] == "Wrocław"
    assert point["properties"]["Expire"] == "2090-01-02T00:00:00Z"


def test_every_problem_is_listed_and_nothing_is_stored(lab, tmp_path):
    good = {"ServiceURN": SOS, "ServiceURI": "sip:a@x.example", "country": "AT"}
    faults = [
        ({"ServiceURN": "police"}, "ServiceURN"), ({"ServiceURI": "psap.example"}, "ServiceURI"),
        ({"ServiceURI": "sip:a@x.example sip:b@x.example"}, "one URI per scheme"),
        ({"Server": "x.example"}, "both ServiceURI and Server"), ({"country": ""}, "no boundary"),
        ({"country": "Austria"}, "two or three letters"), ({"ServiceNum": "nine"}, "ServiceNum"),
        ({"Effective": "2030-01-02", "Expire": "2030-01-01"}, "not after Effective"),
        ({"NGUID": "1.23E+11"}, "rounded"), ({"WKT": "POLYGON((0 0,1 1"}, "WKT"),
    ]
    table = write_csv(tmp_path / "table.csv", [good] + [{**good, **row} for row, _ in faults])
    shapes = write_geojson(tmp_path / "shapes.geojson", [
        feature([(0, 0), (1, 1), (0, 1), (1, 0)], "sip:a@x.example", NGUID="bow"),
        feature(square(1), "sip:a@x.example", NGUID="twin", Country="US", State="PA"),
        feature(square(2), "sip:b@x.example", NGUID="twin"),
        feature(None, "sip:c@x.example", NGUID="lost", Country="US", State="PA"),
        feature({"type": "Point", "coordinates": [1, 1]}, "sip:d@x.example", NGUID="dot")])
    cut = tmp_path / "cut.geojson"
    cut.write_text(shapes.read_text()[:-40])
    untyped = write_geojson(tmp_path / "untyped.geojson", [
        feature(square(1), "sip:a@x.example", note='"}]\\'),
        {**feature(square(2), "sip:b@x.example"), "type": "Featur"}])
    short = convert(write_geojson(tmp_path / "whole.geojson", [
        feature(square(x), f"sip:{x}@x.example") for x in (1, 2)]), tmp_path / "short.shp")
    short.write_bytes(short.read_bytes()[:-50])
    book = openpyxl.Workbook()
    book.epoch = openpyxl.utils.datetime.CALENDAR_MAC_1904
    book.active.append([*good, "Expire"])
    book.active.append([*good.values(), datetime.date(2090, 1, 1)])
    book.save(tmp_path / "mac.xlsx")

    node = lab.node(data=[good])
    before = (node.data_dir / "store.mdb").read_bytes()
    lines = refused(node, table, shapes, cut, short, tmp_path / "mac.xlsx", tmp_path / "none.csv",
                    tmp_path / "whole.geojson", untyped).splitlines()
    expected = [(f"table.csv: line {n}", cause) for n, (_, cause) in enumerate(faults, 3)] + [
        ("feature 0 (bow)", "no safe repair"), ("feature 2 (twin)", "duplicate identifier"),
        ("feature 3 (lost)", "has no geometry"), ("feature 4 (dot)", "is a point"),
        ("cut.geojson", ""), ("short.shp", ""), ("mac.xlsx: row 2", "1904"),
        ("none.csv", "No such file"), ("untyped.geojson", "1 of its 2 features")]
    for where, cause in expected:
        assert any(where in line and ": error: " in line and cause in line for line in lines), (
            where, lines)
    assert (node.data_dir / "store.mdb").read_bytes() == before


def test_a_safe_repair_is_made_and_reported(lab, tmp_path):
    spiked = [(0, 0), (0, 1), (0, 2), (0, 1), (1, 1), (1, 0)]
    node = lab.node()
    done = node.lostimport(write_geojson(tmp_path / "a.geojson", [
        feature(spiked, "sip:a@x.example", NGUID="spike")]))
    assert "feature 0 (spike): warning: repaired" in done.stderr
    assert shape(exported(node, "a")["spike"]["geometry"]).equals(shape(polygon(box(0, 0, 1, 1))))


def test_the_files_as_found_load(lab):
    node = lab.node()
    template = shared("data/as-found/NG911_GISDataModelTemplate_v3.0.gpkg")
    assert node.lostimport(template).stderr == ""
    node.lostimport("--set", f"ServiceURN={SOS}", "--set", "ServiceURI=sip:psap@{iso}.example",
                    shared("data/as-found/bezirke_995_geo.json"))
    every_layer = node.lostimport(*SET_SERVICE, shared("data/as-found/counties-10m.json"),
                                  check=False)
    assert every_layer.returncode == 1 and "--layer" in every_layer.stderr
    done = node.lostimport("--layer", "counties", *SET_SERVICE,
                           shared("data/as-found/counties-10m.json"))
    assert "(Falls Church): warning: skipped" in done.stderr and "3230 added" in done.stdout
    node.start()
    assert node.find((48.2085, 16.3731)).uri == "sip:psap@901.example"
    assert node.find((40.44, -80.0)).uri == "sip:psap@42003.example"


@pytest.mark.parametrize("name", ["counties.shp", "counties.gpkg"])
@pytest.mark.parametrize("step", [10, pytest.param(1, marks=pytest.mark.slow)])
def test_projected_counties_give_the_same_answers(lab, tmp_path, name, step):
    path = convert(shared("data/us-counties.geojson"), tmp_path / name,
                   "-segmentize", "0.02", "-t_srs", "EPSG:5070", "-spat", "-126", "24", "-66", "50",
                   "-nlt", "MULTIPOLYGON", "-lco", "ENCODING=UTF-8")
    node = lab.node(data=path, gap_width=0).start()
    with open(shared("data/us-answers.csv")) as file:
        points = [((float(row["lat"]), float(row["lon"])), row["answer"])
                  for row in csv.DictReader(file)]
    points = [(p, answer) for p, answer in points if 24 < p[0] < 50 and -126 < p[1] < -66]
    assert len(points) > 9000
    assert [(p, answer) for p, answer in points[::step] if node.find(p).answer != answer] == []
