"""Tables under other endings, GML, and polygons that are wider than half the world."""

import socket
import zipfile

import pytest

from support import SOS, box, feature, write_geojson
from support.gis import convert, exported, refused

URI = "sip:a@x.example"
TABLE = f"NGUID|ServiceURN|ServiceURI|A3\nt|{SOS}|{URI}|Ayer\n"
INSPIRE = """<?xml version="1.0" encoding="UTF-8"?>{doctype}
<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs/2.0" numberMatched="{matched}"
  numberReturned="1" xmlns:gml="http://www.opengis.net/gml/3.2"
  xmlns:au="http://inspire.ec.europa.eu/schemas/au/4.0" xmlns:xlink="http://www.w3.org/1999/xlink"
  xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:schemaLocation=
  "http://inspire.ec.europa.eu/schemas/au/4.0 {url}?SERVICE=WFS&amp;VERSION=2.0.0\
&amp;REQUEST=DescribeFeatureType&amp;TYPENAME=au:AdministrativeUnit">
<wfs:member><au:AdministrativeUnit gml:id="u1"><au:geometry>
<gml:MultiSurface gml:id="g" srsName="http://www.opengis.net/def/crs/EPSG/0/4258">
<gml:surfaceMember><gml:Polygon gml:id="p"><gml:exterior><gml:LinearRing>
<gml:posList>48 16 48 17 49 17 49 16 48 16</gml:posList></gml:LinearRing></gml:exterior>
</gml:Polygon></gml:surfaceMember></gml:MultiSurface></au:geometry>
<au:nationalCode>0901</au:nationalCode><au:note>a{entity}</au:note>
<au:upperLevelUnit xlink:href="{url}#up"/>
</au:AdministrativeUnit></wfs:member></wfs:FeatureCollection>
"""
SETTINGS = ("--set", f"ServiceURN={SOS}", "--set", "ServiceURI=sip:{nationalCode}@x.example",
            "--set", "DsplayName={note}")


def zipped(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for ending, text in members.items():
            archive.writestr(f"member.{ending}", text)
    return path


def test_tables_under_other_endings(lab, tmp_path):
    (tmp_path / "t.dsv").write_text(TABLE)
    for path in (tmp_path / "t.dsv", zipped(tmp_path / "a.zip", dsv=TABLE),
                 zipped(tmp_path / "b.zip", txt=("Title\n" + TABLE).encode("utf-16"), TXT="MIT")):
        assert exported(lab.node(data=path), path.stem)["t"]["properties"]["A3"] == "Ayer"
    assert "holds no" in refused(lab.node(), zipped(tmp_path / "c.zip", txt="Licence"))


@pytest.mark.parametrize("ending", ["gml", "xml", "zip"])
def test_inspire_gml_is_read_without_the_network(lab, tmp_path, ending):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/wfs"
        text = INSPIRE.format(url=url, matched=1, doctype="", entity="")
        path = tmp_path / f"units.{ending}"
        zipped(path, xml=text) if ending == "zip" else path.write_text(text)
        (tmp_path / "units.xsd").write_text(
            f'<schema xmlns="http://www.w3.org/2001/XMLSchema"><include schemaLocation="{url}"/>'
            "</schema>")
        node = lab.node().load(path, *SETTINGS).start()
        assert node.find((48.5, 16.5)).uri == "sip:0901@x.example"
        assert not list(tmp_path.glob("*.gfs"))
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_gml_takes_nothing_from_other_files_and_must_be_whole(lab, tmp_path):
    path, node = tmp_path / "units.gml", lab.node()
    (tmp_path / "other").write_text("elsewhere")
    path.write_text(INSPIRE.format(url="x", matched=1, entity="&e;",
                                   doctype=f'<!DOCTYPE x [<!ENTITY e SYSTEM "{tmp_path}/other">]>'))
    node.lostimport(*SETTINGS, path, check=False)
    assert "elsewhere" not in node.lostimport("--export", "units", check=False).stdout
    text = INSPIRE.format(url="x", matched=9, entity="", doctype="")
    path.write_text(text)
    assert "cut off after 1 of 9 features" in refused(node, *SETTINGS, path)
    path.write_text(text.replace('"9"', '"1"').replace("</wfs:FeatureCollection>", "<wfs:member>"))
    assert "units.gml" in refused(node, *SETTINGS, path)


@pytest.mark.parametrize("options", [["-dsco", "FORMAT=GML3"], ["-t_srs", "EPSG:31287"], []])
def test_gml_as_gdal_writes_it(lab, tmp_path, options):
    source = write_geojson(tmp_path / "a.geojson", [feature(box(48, 16, 49, 17), URI, NGUID="007")])
    node = lab.node(data=convert(source, tmp_path / "a.gml", *options)).start()
    assert node.find((48.5, 16.5)).mapping["sourceId"] == "007"


def test_gml_that_does_not_say_which_axis_is_first_needs_srs(lab, tmp_path):
    source = write_geojson(tmp_path / "a.geojson", [feature(box(48, 16, 49, 17), URI)])
    path, node = convert(source, tmp_path / "a.gml", "-dsco", "FORMAT=GML2"), lab.node()
    assert "--srs EPSG:4326 if the longitude is first" in refused(node, path)
    node.lostimport("--srs", "EPSG:4326", path)
    assert node.start().find((48.5, 16.5)).uri == URI


@pytest.mark.parametrize("west, east, inside, outside", [
    (-100, 100, 0, 179.5), (179, -179, 179.5, 0), (100, 260, 179.5, 0), (-180, 120, 0, 150),
    (170, -180, 175, 0),
])
def test_wide_boxes(lab, west, east, inside, outside):
    node = lab.node(data=[feature(box(0, west, 10, east), URI)]).start()
    assert (node.find((5, inside)).answer, node.find((5, outside)).answer) == (URI, "notFound")
    node.lostimport("--export", "data", "-o", node.dir / "data.geojson")
    assert "1 unchanged" in node.lostimport(node.dir / "data.geojson").stdout


def test_a_box_that_could_be_either_is_refused_unless_it_is_projected(lab, tmp_path):
    source = write_geojson(tmp_path / "a.geojson", [feature(box(0, -150, 10, 150), URI)])
    assert "from longitude -150 to 150 is ambiguous" in refused(lab.node(), source)
    node = lab.node(data=convert(source, tmp_path / "a.gpkg", "-t_srs", "EPSG:3857")).start()
    assert node.find((5, 0)).uri == URI
