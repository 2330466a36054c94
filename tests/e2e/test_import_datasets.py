"""Replacing, listing, exporting, removing and checking datasets."""

import datetime
import json
import threading

import pytest
from shapely.geometry import shape

from support import SOS, box, coverage, feature, polygon, run, shared, wait_for, write_geojson
from support.gis import create, exported, refused

FIRE = "urn:service:sos.fire"


def cell(x, user="a", **fields):
    return feature(box(0, x, 1, x + 1), f"sip:{user}@x{x}.example", **{"NGUID": f"c{x}", **fields})


def test_a_second_import_touches_only_what_changed(lab, tmp_path):
    path = tmp_path / "cells.geojson"
    old = {"DateUpdate": "2020-01-01T00:00:00Z"}
    node = lab.node(data=write_geojson(path, [cell(x, **old) for x in range(4)] + [
        cell(4, NGUID=None), cell(5, NGUID=None)])).start()

    def state():
        replies = [node.find((0.5, x + 0.5)) for x in range(7)]
        return [r.uri and (r.mapping["sourceId"], r.mapping["lastUpdated"], r.boundary_key, r.uri)
                for r in replies]

    before = state()
    write_geojson(path, [cell(6), cell(5, "b", NGUID=None), cell(4, NGUID=None), cell(0, **old),
                         cell(1, "b", **old), cell(2, DateUpdate="2021-01-01T00:00:00Z")])
    assert sorted(node.lostimport("--dry-run", path).stdout.splitlines()) == sorted([
        f"+ cells c6 {SOS} sip:a@x6.example",
        f"~ cells {before[5][0]} {SOS} sip:b@x5.example (ServiceURI)",
        f"~ cells c1 {SOS} sip:b@x1.example (ServiceURI)",
        f"~ cells c2 {SOS} sip:a@x2.example (DateUpdate)",
        f"- cells c3 {SOS} sip:a@x3.example",
        "cells: 1 added, 3 changed, 1 removed, 2 unchanged (dry run)"])
    assert state() == before
    node.lostimport("--force", path)
    after = state()
    assert (after[0], after[4], after[3]) == (before[0], before[4], None)
    for x in (1, 5):
        assert after[x][0] == before[x][0] and after[x][1] > before[x][1]
        assert after[x][3] == f"sip:b@x{x}.example"
    assert after[2][1] == "2021-01-01T00:00:00Z"

    node.lostimport("--force", write_geojson(path, [cell(x, **old) for x in range(4)]))
    assert state()[3][1] > after[1][1], "a record that returns is newer than its deletion"


def test_queries_see_the_old_dataset_or_the_new(lab):
    node = lab.node(data=[cell(x, "v0") for x in range(40)], max_mappings=40).start()
    seen, stop = [], threading.Event()

    def ask():
        with lab.client(node.url) as client:
            while not stop.wait(0.005):
                uris = client.find(box(0.1, 0.1, 0.9, 39.9)).uris
                seen.append((len(uris), *{uri[4:6] for uri in uris}))

    thread = threading.Thread(target=ask)
    thread.start()
    try:
        for version in ("v1", "v2"):
            node.load([cell(x, version) for x in range(40)])
            wait_for(lambda: seen and version in seen[-1])
    finally:
        stop.set()
        thread.join()
    assert set(seen) == {(40, "v0"), (40, "v1"), (40, "v2")}


def test_removing_most_of_a_dataset_needs_force(lab, tmp_path):
    node = lab.node(data=[cell(x) for x in range(5)])
    path = write_geojson(tmp_path / "data.geojson", [cell(0), cell(1)])
    assert "would remove 3 of the 5 records of the dataset data" in refused(node, path)
    moved = write_geojson(tmp_path / "moved.geojson", [cell(9, NGUID="c0", ServiceNum="112")])
    assert "(ServiceURI, ServiceNum, geometry)\n" in node.lostimport(
        "--dry-run", "--dataset", "data", moved).stdout
    assert "3 removed" in node.lostimport("--force", path).stdout


def test_identifiers(lab, tmp_path):
    police = write_geojson(tmp_path / "police.geojson", [cell(0), cell(0, service=FIRE)])
    node = lab.node(data=police)
    write_geojson(police, [cell(0, service=FIRE), cell(0)])
    assert "2 unchanged" in node.lostimport(police).stdout
    assert set(exported(node, "police")) == {"c0", f"c0/{FIRE}"}
    other = write_geojson(tmp_path / "other.geojson", [cell(0)])
    assert "belongs to the dataset police: replace that with --dataset" in refused(node, other)
    write_geojson(police, [cell(0, service=FIRE)])
    assert node.lostimport(police, other).stdout.splitlines() == [
        "police: 0 added, 0 changed, 0 removed, 1 unchanged",
        "other: 0 added, 1 changed, 0 removed, 0 unchanged"]


def test_distant_records_may_share_an_identifier(lab, tmp_path):
    near = write_geojson(tmp_path / "near.geojson", [cell(0)])
    far = write_geojson(tmp_path / "far.geojson", [cell(50, NGUID="c0")])
    node = lab.node()
    assert "so its sourceId is c0/far" in node.lostimport(near, far).stderr
    assert node.lostimport(far, near).stdout.count("1 unchanged") == 2
    node.lostimport("--remove", "near")
    assert "1 unchanged" in node.lostimport(far).stdout


@pytest.mark.parametrize("ending", ["geojson", "xml"])
def test_an_export_loads_back_identically(lab, tmp_path, ending):
    rich = dict(ServiceURI="sip:a@x.example xmpp:a@x.example", DsplayName='A "<&>" Ö', NGUID="rich",
                DsplayName_sv="Sv", DsplayName_fi="Fi", ServiceNum="112",
                Effective="2020-01-01T10:00:00.5Z", Expire="2090-01-01")
    first = lab.node(data=[
        feature(polygon(box(0.1, 179, 1 / 3, -179), box(0.2, 179.2, 0.3, 179.3)), None, **rich),
        feature(None, None, country="FI", PC="00100", **rich),
        feature(None, None, country="FI", A3="Espoo", **rich),
        coverage(box(5, 5, 6, 6), "down.example"), cell(1, NGUID=None)])
    path = tmp_path / f"data.{ending}"
    first.lostimport("--export", "data", "-o", path)
    assert "0 added, 0 changed, 0 removed, 3 unchanged" in first.lostimport(path).stdout
    second = lab.node(first.name, data=path)
    exports = [sorted(node.lostimport("--export", "data", "--format", "xml").stdout.splitlines())
               for node in (first, second)]
    assert exports[0] == exports[1]


def test_listing_and_removing(lab):
    node = lab.node(data=[cell(0), coverage(box(5, 5, 6, 6), "down.example")])
    node.load([cell(1)], dataset="more").start()
    rows = [line.split() for line in node.lostimport("--list").stdout.splitlines()]
    assert [row[:3] for row in rows] == [
        ["DATASET", "MAPPINGS", "COVERAGE"], ["data", "1", "1"], ["more", "1", "0"]]
    assert "no dataset less" in refused(node, "--remove", "data", "less")
    done = node.lostimport("--export", "data", "-o", node.dir / "data.gpkg", check=False)
    assert done.returncode == 2 and ".gpkg files are not written" in done.stderr
    assert node.find((0.5, 0.5)).uri
    node.lostimport("--remove", "data")
    assert (node.find((0.5, 0.5)).answer, node.find((0.5, 1.5)).answer) == (
        "notFound", "sip:a@x1.example")
    assert node.lostimport("--list", "-q").stdout.split()[::7] == ["more"]


def test_effective_and_expire_need_no_reload(lab):
    node = lab.node(mapping_ttl=3600).start()
    now = datetime.datetime.now(datetime.timezone.utc)
    soon = (now + datetime.timedelta(seconds=3)).strftime("%Y-%m-%dT%H:%M:%SZ")
    later = (now + datetime.timedelta(minutes=10)).strftime("%Y-%m-%dT%H:%M:%SZ")
    node.load([cell(0, "old", Expire=soon),
               cell(0, "new", NGUID="n", Effective=soon, Expire=later)])

    def taken_over():
        reply = node.find((0.5, 0.5))
        state = (reply.uri, reply.mapping["expires"])
        assert state in [("sip:old@x0.example", soon), ("sip:new@x0.example", later)]
        return state[1] == later

    wait_for(taken_over)
    assert datetime.datetime.now(datetime.timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ") >= soon


def test_check_reports_as_text_and_geojson(lab, tmp_path):
    def psap(ring, name, *holes, uri="sip:a@x.example", **fields):
        return shape(polygon(ring, *holes)).wkt, {
            "NGUID": name, "ServiceURN": SOS, "ServiceURI": uri, **fields}

    hole, pinhole = box(0.002, 0.002, 0.003, 0.003), box(0.005, 0.005, 0.00502, 0.00502)
    place = {"Country": "US", "A3": "Ashby", "St_Name": "Main", "NGUID": "p"}
    path = create(tmp_path / "county.gpkg", {
        "PsapPolygon": [
            psap(box(0, 0, 0.01, 0.01), "west", hole, pinhole),
            psap(box(0, 0.009, 0.01, 0.02), "east", uri="east.example", Expire="2090-01-01"),
            psap(box(0, 0.01, 0.01, 0.02), "next", Effective="2090-01-01"),
            psap(box(0, 0.02, 0.01, 0.03), "west")],
        "ProvisioningPolygon": [(shape(polygon(box(0, 0, 0.01, 0.032))).wkt, {})],
        "SiteStructureAddressPoint": [
            (f"POINT(0.00{n} 0.001)", {**place, "Add_Number": n}) for n in (1, 2)],
    }, "EPSG:4326")
    done = run("lostimport", "--check", "-o", tmp_path / "found.geojson", path, check=False)
    assert done.returncode == 3
    assert done.stdout.splitlines()[-1] == "1 overlap, 2 gaps, 3 other problems"
    found = json.loads((tmp_path / "found.geojson").read_text())["features"]
    assert sorted(f["properties"]["kind"] for f in found) == [
        "bad-uri", "duplicate-id", "duplicate-id", "gap", "gap", "overlap"]
    assert all(f["geometry"] for f in found)
    for finding in found:
        if "area_m2" in finding["properties"]:
            assert finding["properties"]["area_m2"] == pytest.approx(
                shape(finding["geometry"]).area * 111319 * 110574, rel=0.01)
    done = run("lostimport", "--check", "--threshold", "1", path, check=False)
    assert "gap of 5 square metres at 0.0050" in done.stdout


def test_check_warns_of_slips_and_stray_points(tmp_path):
    good = ["sip:+1;a=b@x.example:5060;transport=tcp", "sips:[2001:db8::1]", "tel:+43-1-112",
            "https://x.example/a@b", "xmpp:a@x.example/desk", "urn:emergency:servicenotimplemented"]
    bad = ["sip:a@@b.c", "sip:a@b..c", "sip:a@", "spi:a@b.c", "tel:one", "http:x.example"]
    services = [f"{SOS}s", f"{SOS}.polce", FIRE, "urn:service:test.sos"]
    path = write_geojson(tmp_path / "a.geojson", [
        feature({"type": "Point", "coordinates": [0.5, y]}, None, None, A3="Erie", St_Name="Main",
                Add_Number=1, Country="US") for y in (0.5, 5)] + [
        cell(x, ServiceURI=uri) for x, uri in enumerate(good + bad)] + [
        cell(x, service=service) for x, service in enumerate(services, 20)])
    lines = run("lostimport", "--check", "-q", path, check=False).stdout.splitlines()
    assert [line.split(" looks wrong")[0].split()[-1] for line in lines[:-1]] == bad + services[:2]
    assert "point at 5.000000,0.500000 lies in no service boundary" in lines[-1]


def test_check_writes_nothing_and_reads_the_store(lab, tmp_path):
    node = lab.node()
    path = write_geojson(tmp_path / "a.geojson", [cell(0), cell(1)])
    assert node.lostimport("--check", path).stdout == "0 overlaps, 0 gaps, 0 other problems\n"
    assert list(node.data_dir.iterdir()) == []
    node.lostimport(path, write_geojson(tmp_path / "b.geojson", [cell(0.5)]))
    done = node.lostimport("--check", check=False)
    assert done.returncode == 3 and done.stdout.count("(50% of it)") == 2


def test_check_finds_vienna_stacked_on_its_districts():
    done = run("lostimport", "--check", shared("data/as-found/bezirke_995_geo.json"), check=False)
    stacked = [line for line in done.stdout.splitlines() if "overlap of" in line]
    assert done.returncode == 3
    assert len([line for line in stacked if "(Wien(Stadt)), for" in line]) == 23


def test_boundaries_that_overlap_by_the_thousand_need_force(lab, tmp_path):
    def nested(count):
        return write_geojson(tmp_path / "nested.geojson", [
            feature(box(0, 0, 1, 1 + n / 1000), f"sip:{n}@x.example") for n in range(count)])

    node = lab.node()
    assert "1002 boundaries each overlap more than 1000 others" in refused(node, nested(1002))
    assert "1002 added" in node.lostimport("--force", "--dry-run", nested(1002)).stdout
    assert "1001 added" in node.lostimport("--dry-run", nested(1001)).stdout
