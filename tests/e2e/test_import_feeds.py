"""Recipes with a source: paging services on loopback, and a real PostGIS."""

import glob
import json
import os
import shutil
import subprocess
import tempfile
from urllib.parse import parse_qsl, urlsplit

import pytest

from support import Http, box, feature, run, wait_for, write_geojson
from support.gis import refused
from support.replicas import routes, towns

DATA = dict(a="a", b="b", c="c", d="d")
FEATURES = towns(**DATA)


def recipe(lab, source, more=""):
    path = lab.dir / "towns.recipe"
    path.write_text(f"source = {source}\n{more}")
    return path


def arcgis(query, url):
    if query.get("returnCountOnly"):
        return json.dumps({"count": 4})
    first = int(query.get("resultOffset", 0))
    return json.dumps({
        "geometryType": "esriGeometryPolygon", "spatialReference": {"wkid": 4326},
        "fields": [{"name": name, "type": "esriFieldTypeString"}
                   for name in FEATURES[0]["properties"]],
        "exceededTransferLimit": first + 3 < 4,
        "features": [{"attributes": f["properties"],
                      "geometry": {"rings": [f["geometry"]["coordinates"][0][::-1]]}}
                     for f in FEATURES[first:first + 3]]})


def features_api(query, url):
    first = int(query.get("offset", 0))
    return json.dumps({
        "type": "FeatureCollection", "numberMatched": 4, "features": FEATURES[first:first + 3],
        "links": [{"rel": "next", "href": f"{url}items?offset=3"}] * (first == 0)})


def wfs(query, url):
    def member(town):
        ring = " ".join(f"{lat} {lon}" for lon, lat in town["geometry"]["coordinates"][0])
        fields = "".join(f"<t:{k}>{v}</t:{k}>" for k, v in town["properties"].items())
        return (f'<wfs:member><t:psap gml:id="{town["properties"]["NGUID"]}">{fields}<t:shape>'
                '<gml:Polygon srsName="urn:ogc:def:crs:EPSG::4326"><gml:exterior><gml:LinearRing>'
                f"<gml:posList>{ring}</gml:posList></gml:LinearRing></gml:exterior></gml:Polygon>"
                "</t:shape></t:psap></wfs:member>")

    first = int(query.get("startIndex", 0))
    return ('<wfs:FeatureCollection xmlns:wfs="http://www.opengis.net/wfs/2.0" xmlns:t="urn:t" '
            'xmlns:gml="http://www.opengis.net/gml/3.2" numberMatched="4">'
            + "".join(map(member, FEATURES[first:first + 3])) + "</wfs:FeatureCollection>")


@pytest.mark.parametrize("page, path", [
    (arcgis, "rest/services/x/FeatureServer/0?token=hunter2"),
    (features_api, "items?key=hunter2"),
    (wfs, "wfs?service=WFS&typeNames=t:psap&key=hunter2"),
])
def test_every_page_is_read_and_an_incomplete_download_is_refused(lab, page, path):
    def serve(request):
        return page(dict(parse_qsl(urlsplit(request.target).query)), service.url)

    service, node = lab.mock(reply=serve), lab.node().start()
    feed = recipe(lab, service.url + path)
    output = node.lostimport(feed).stderr
    assert routes(node) == DATA
    checked = node.metric("lostd_dataset_checked_timestamp_seconds", dataset="towns")
    assert checked > 0 and node.metric("lostd_dataset_import_failed") == 0

    for later in Http(500), page({}, service.url), page({}, service.url)[:-30]:
        service.reply = lambda request: later if "=3" in request.target else serve(request)
        output += refused(node, feed)
    assert routes(node) == DATA and node.metric("lostd_dataset_import_failed") == 1
    assert node.metric("lostd_dataset_checked_timestamp_seconds", dataset="towns") == checked
    assert "hunter2" not in output + node.log + node.ctl("history").stdout
    assert b"hunter2" not in (node.data_dir / "store.mdb").read_bytes()


def test_a_next_page_on_another_server_is_not_fetched(lab):
    other = lab.mock(reply=features_api({"offset": 3}, ""))
    refused(lab.node(), recipe(lab, lab.mock(reply=features_api({}, other.url)).url + "items"))
    assert other.requests == []


@pytest.fixture
def postgis(lab):
    """The connection string of a server with one empty database."""
    programs = os.path.dirname(max(glob.glob("/usr/lib/postgresql/*/bin/initdb")))
    directory, port = tempfile.mkdtemp(), lab.port()
    lab.callback(shutil.rmtree, directory)
    # PostgreSQL refuses to run as root.
    user = {"user": "postgres"} if os.geteuid() == 0 else {}
    if user:
        shutil.chown(directory, **user)
    run(f"{programs}/initdb", "-N", "-U", "gis", "-A", "trust", directory, cwd="/", **user)
    lab.spawn(f"{programs}/postgres", "-D", directory, "-F", "-h", "127.0.0.1", "-p", str(port),
              "-k", directory, port=port, cwd="/", **user)
    connection = f"host=127.0.0.1 port={port} dbname=postgres user=gis password=hunter2"
    wait_for(lambda: subprocess.run([f"{programs}/psql", connection, "-qc",
                                     "create extension postgis"]).returncode == 0)
    return f"PG:{connection}"


def test_a_table_of_postgis(lab, postgis):
    run("ogr2ogr", postgis, write_geojson(lab.dir / "psap.geojson", FEATURES), "-nln", "psap")
    node = lab.node().start()
    output = node.lostimport(recipe(lab, postgis, "layer = psap")).stderr
    assert routes(node) == DATA
    output += refused(node, recipe(lab, postgis.replace("user=gis", "user=nobody"), "layer = psap"))
    assert "hunter2" not in output + node.ctl("history").stdout


def test_a_dataset_is_confined(lab):
    write_geojson(lab.dir / "town.geojson", [feature(box(0, 0, 1, 3), None, None)])
    write_geojson(lab.dir / "data.geojson", FEATURES)
    node, feed = lab.node(), recipe(lab, "data.geojson", "within = town.geojson")
    assert "town.geojson" in refused(node, feed)
    write_geojson(lab.dir / "data.geojson", FEATURES[:2])
    node.lostimport(feed)
    (lab.dir / "data.csv").write_text("country,A3,RD,HNO,Lat,Lon\nUS,Bexley,Main,1,0.5,0.5\n")
    assert "civic limits" in refused(node, recipe(lab, "data.csv", "civic = country=US A3=Ashby"))
