"""What GDAL or a spreadsheet would lose in silence, lostimport reads, refuses or warns of."""

import datetime
import json
import zipfile

import openpyxl

from support import SOS, box, feature, write_csv, write_geojson
from support.gis import convert, exported, refused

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
        write_geojson(tmp_path / "flat.geojson", [feature(
            {"type": "Polygon", "coordinates": [[1, 1], [2, 1], [2, 2], [1, 1]]}, "sip:a@x.example",
            country="US", A1="PA")]),
        write_geojson(tmp_path / "v2.geojson", [
            cell(0, Country="US", State="PA"), feature(None, "sip:b@x.example", State="NY")]),
        write_geojson(tmp_path / "v3.geojson", [
            cell(1, Country="US", A1="PA"),
            feature(None, "sip:b@x.example", Country="US", A1="NY")])]
    assert_told(refused(lab.node(), *files), "error", ("curve.json", "curveRings"),
                ("flat.geojson", "geometry of 1 feature cannot be read"),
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


def pack(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, file.name)
    return path


def test_archives_are_read_whole_or_name_what_is_skipped(lab, tmp_path):
    def source(x, name):
        return write_geojson(tmp_path / name, [cell(x)])

    table = write_csv(tmp_path / "civic.csv", [{**SERVICE, "NGUID": "civic", "country": "AT"}])
    convert(source(0, "0.json"), tmp_path / "a.shp")
    base = convert(source(1, "b.json"), tmp_path / "b.gdb", "-f", "OpenFileGDB")
    node = lab.node()
    done = node.lostimport(
        "--dataset", "all", pack(tmp_path / "table.zip", [table]),
        pack(tmp_path / "flat.gdb.zip", base.iterdir()),
        pack(tmp_path / "mixed.zip", [
            pack(tmp_path / "inner.zip", list(tmp_path.glob("a.*"))), source(2, "2.json"), table,
            write_json(tmp_path / "about.json", title="Districts")]))
    assert set(exported(node, "all")) == {"c0", "c1", "c2", "civic"}
    assert_told(done.stderr, "warning", ("mixed.zip", "civic.csv"), ("mixed.zip", "about.json"))
    assert len(done.stderr.partition("Effect on calls")[0].splitlines()) == 2
    (tmp_path / "a.dbf").unlink()
    assert "a.dbf, which holds" in refused(node, tmp_path / "a.shp")


def test_kml_keeps_the_values_that_its_schema_omits(lab, tmp_path):
    files = []
    for x, name in enumerate(("a.kml", "b.kmz")):
        source = write_geojson(tmp_path / "source.geojson", [
            cell(x, Effective="2024-02-01T10:00:00+02:00", Expire="2090-01-01")])
        files.append(convert(source, tmp_path / name, "-f", "LIBKML"))
    node = lab.node()
    node.lostimport("--dataset", "all", *files)
    assert [(row["properties"]["Effective"], row["properties"]["Expire"])
            for row in exported(node, "all").values()] == [
        ("2024-02-01T08:00:00Z", "2090-01-01T00:00:00Z")] * 2
    files[0].write_text(files[0].read_text().replace(
        "</ExtendedData>", '</ExtendedData><Data name="ServiceNum"><value>1</value></Data>'))
    assert "1 value of ServiceNum cannot be read" in refused(node, "--dataset", "all", *files)


def workbook(rows, merges=()):
    """The title is in B3, the header in row 4, and `rows` begin at D5."""
    book = openpyxl.Workbook()
    table = [["Title"], [*SERVICE, "NGUID", "country", "A3", "Effective", "note"],
             *([*SERVICE.values(), *row] for row in rows)]
    for number, row in enumerate(table, 3):
        for column, value in enumerate(row, 2):
            book.active.cell(number, column, value)
    for cells in ("B3:H3", *merges):
        book.active.merge_cells(cells)
    return book


def test_workbooks_give_the_values_that_they_show(lab, tmp_path):
    book = workbook([["a", "AT", "Wien", datetime.datetime(2024, 2, 1, 13, 30), "=1+1"],
                     ["b", "DE", None, datetime.datetime(2024, 2, 1)]], ["F5:F6"])
    book.active["G5"].number_format = book.active["G6"].number_format = "m/d/yy h:mm AM/PM"
    book.copy_worksheet(book.active).sheet_state = "hidden"
    book.worksheets[1]["D5"] = "old"
    book.save(tmp_path / "a.xlsx")
    node = lab.node()
    assert_told(node.lostimport(tmp_path / "a.xlsx").stderr, "warning", ("Sheet Copy", "hidden"))
    assert {name: (row["properties"]["A3"], row["properties"]["Effective"])
            for name, row in exported(node, "a").items()} == {
        "a": ("Wien", "2024-02-01T13:30:00Z"), "b": ("Wien", "2024-02-01T00:00:00Z")}


def test_merged_cells_in_ods(lab, tmp_path):
    def row(*cells):
        return "<table:table-row>" + "".join(
            f'<table:table-cell office:value-type="string" table:number-rows-spanned='
            f'"{1 + (text == "Wien")}"><text:p>{text}</text:p></table:table-cell>'
            if text else "<table:covered-table-cell/>" for text in cells) + "</table:table-row>"

    spaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
                      for name in ("office", "table", "text"))
    rows = ('<table:table-row table:number-rows-repeated="2"><table:table-cell/></table:table-row>'
            + row("A3", "NGUID", *SERVICE) + row("Wien", "a", *SERVICE.values())
            + row(None, "b", *SERVICE.values()))
    with zipfile.ZipFile(tmp_path / "a.ods", "w") as archive:
        archive.writestr("content.xml", f"""<office:document-content {spaces}><office:body>
            <office:spreadsheet><table:table table:name="a">{rows}</table:table>
            </office:spreadsheet></office:body></office:document-content>""")
    node = lab.node()
    node.lostimport(tmp_path / "a.ods")
    assert exported(node, "a")["b"]["properties"]["A3"] == "Wien"


def test_cells_of_unknown_value_are_refused(lab, tmp_path):
    book = workbook([["a", "AT", '=PROPER("wien")'], ["b", "AT"], ["c", "AT", "Graz"]], ["E6:F6"])
    for column in "BCDE":
        book.active[f"{column}8"] = f"={column}7"
    book.save(tmp_path / "a.xlsx")
    book.active["F4"] = '="A"&3'
    book.save(tmp_path / "head.xlsx")
    house = write_csv(tmp_path / "house.csv", [
        {"A3": "Erie", "St_Name": "Main", "Add_Number": "2-Jan", "X": 1, "Y": 1}])
    assert_told(refused(lab.node(), *tmp_path.glob("*.xlsx"), house), "error",
                ("head.xlsx: row 4", "F4 is a formula"),
                ("row 5", "F5 is a formula"), ("row 6", "E6:F6 are merged"),
                ("row 8", "B8 is a formula"), ("house.csv: line 2", '"2-Jan"'))


def test_projected_coordinates_with_thousands_or_far_away(lab, tmp_path):
    def point(x, y):
        return "--srs", "EPSG:31256", write_csv(tmp_path / "a.csv", [
            {"country": "AT", "A3": "Wien", "St_Name": "Graben", "Add_Number": 1, "X": x, "Y": y}])

    node = lab.node()
    assert '"341,000" may have decimals or thousands' in refused(node, *point(2950, "341,000"))
    assert node.lostimport(*point("2.950", "341000.125")).stderr == ""
    assert "warning: lies at 45.0" in node.lostimport(*point(341000, 2950)).stderr


def test_putting_a_dataset_out_of_effect_needs_force(lab, tmp_path):
    def data(**fields):
        point = {"type": "Point", "coordinates": [0.5, 0.5]}
        return write_geojson(tmp_path / "data.geojson", [
            cell(0, **fields),
            feature(point, None, None, A3="Erie", St_Name="Main", Add_Number=1, **fields)])

    node = lab.node(data=data())
    assert "from service" in refused(node, data(Effective="2090-01-01"))
    expired = data(Expire="2020-01-01")
    assert_told(refused(node, expired), "error", ("data", "1 of the 1 records"),
                ("data", "1 of the 1 addresses"))
    node.lostimport("--force", expired)
    assert "warning: Expire has passed in 2 rows" in node.lostimport(expired).stderr
