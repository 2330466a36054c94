"""The admin listener: metrics, health, and the map's data."""

import json
import math
import re

import pytest
from shapely.geometry import Point, shape
from support import ROOT, box, coverage, feature, found, mapping, run, wait_for

PSAP = "sip:psap@town.example"
NAME = '<b>"Town" & hall</b>'
RING = [(20 + math.sin(i / 500 * math.tau), 20 + math.cos(i / 500 * math.tau)) for i in range(500)]
RULES = ROOT / "contrib/prometheus"


def upstream(request):
    lat, lon = map(int, request.point)
    return found(request, mapping(f"sip:{lat}@x.example", box(lat, lon, lat + 1, lon + 1)))


@pytest.fixture(scope="module")
def node(module_lab):
    lab = module_lab
    mock = lab.mock(reply=upstream)
    data = [feature(box(0, 0, 1, 1), PSAP, DsplayName=NAME), feature(RING, "sip:ring@x.example"),
            coverage(box(5, 5, 6, 6), "far.example", "urn:service:sos.fire")]
    peer = lab.ca.issue("peer.example")
    odd = peer.certificate.rename(lab.dir / 'a"b\\c.pem')
    node = lab.node("town.example", data, upstream=[mock], https=True, prefetch=False,
                    admin_hosts=["Ops.example"], query_timeout_ms=30000, stale_delay_ms=30000,
                    map_tiles="https://tiles.example/{z}/{x}/{y}.png",
                    # Announcing coverage would change the store under the first walks.
                    peer={"peer.example": {"certificate": odd, "share": "mappings"}},
                    cache_max_ttl=1).start()
    assert node.find((41.5, 40.5)).uri
    node.reload(cache_max_ttl=None)
    for where in [(0.5, 0.5), (40.5, 40.5)]:
        assert node.find(where).uri
    node.post("<broken")
    wait_for(lambda: node.metric("lostd_cache_entries", kind="boundary") == 2, "the cache writes")
    assert node.find((40.1, 40.1)).uri == "sip:40@x.example"
    wait_for(lambda: "stale" in node.admin("/api/boundaries"), "an entry to expire")
    mock.stop()
    assert node.find((41.1, 40.1)).uri == "sip:41@x.example"
    return node


def get(node, target, method="GET", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return node.lab.client(node.admin_url).post(None, method=method, target=target, headers=headers)


def api(node, target):
    return json.loads(node.admin("/api/" + target))


def kinds(node, parameters):
    features = api(node, "boundaries?" + parameters)["features"]
    return sorted(feature["properties"]["kind"] for feature in features)


def test_the_metrics_count_what_happened(node):
    assert node.metric("lostd_queries_total", type="findService", outcome="answer") == 5
    assert node.metric("lostd_queries_total", type="unreadable", outcome="badRequest") == 1
    assert [node.metric(f"lostd_cache_{name}_total")
            for name in ("hits", "misses", "stale_answers")] == [1, 2, 1]
    assert node.metric("lostd_query_duration_seconds_bucket", le="+Inf") == 5
    assert node.metric("lostd_upstream_up", server="mock.example") == 0
    assert node.metric("lostd_store_records", kind="mapping") == 2


def test_promtool_accepts_the_metrics_and_the_rules(node):
    run("promtool", "check", "metrics", input=node.admin("/metrics"))
    run("promtool", "test", "rules", RULES / "lostd.rules.test.yml")


def test_the_manual_and_the_rules_name_the_real_metrics(node):
    real = set(re.findall(r"^# TYPE (\w+)", node.admin("/metrics"), re.M))
    assert set(re.findall(r"lostd_\w+", (ROOT / "docs/monitoring.md").read_text())) == real
    rules = (RULES / "lostd.rules.yml").read_text()
    assert set(re.findall(r"(lostd_\w+?)(?:_bucket|_count)?\b", rules)) <= real


@pytest.mark.parametrize("host, status", [
    ("localhost:1", 200), ("[::1]:80", 200), ("192.0.2.1", 200), ("town.example", 200),
    ("ops.EXAMPLE:8081", 200), ("other.example", 403), ("127.0.0.1.other.example", 403),
    ("localhost/x", 403), ("", 403)])
def test_the_host_header_is_checked(node, host, status):
    assert get(node, "/api/status", Host=host).status == status


def test_it_is_read_only_and_serves_only_its_own_files(node):
    assert get(node, "/healthz").text == "ok\n"
    assert get(node, "/api/status", "POST").status == 405
    assert get(node, "/api/query?location=0,0", Sec_Fetch_Site="cross-site").status == 403
    for target in ("/absent", "/leaflet/../leaflet/leaflet.js", "/leaflet/"):
        assert get(node, target).status == 404
    assert get(node, "/leaflet/leaflet.js").headers["Content-Type"].startswith("text/javascript")
    for file in (ROOT / "web").iterdir():
        if file.suffix in (".html", ".js", ".css", ".svg"):
            assert get(node, f"/{file.name}").body == file.read_bytes()
    headers = get(node, "/").headers
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert headers["Content-Security-Policy"].startswith("default-src 'self';")
    assert headers["Content-Security-Policy"].endswith("data: https://tiles.example")


def test_status_and_bounds(node):
    status = api(node, "status")
    assert status["roles"] == ["resolver", "forest guide", "authoritative"]
    assert status["services"] == ["urn:service:sos", "urn:service:sos.fire"]
    assert status["hit_rate"] == 0.25
    assert [(row["server"], row["state"]) for row in status["upstreams"]] == [
        ("mock.example", "down")]
    assert [row["name"] for row in status["peers"]] == ["peer.example"]
    assert api(node, "bounds") == {"bounds": [0, 0, 41, 42]}


def test_boundaries_by_box_kind_and_service(node):
    assert kinds(node, "") == ["coverage", "fresh", "mapping", "mapping", "stale"]
    assert kinds(node, "bbox=39,39,45,40.5") == kinds(node, "bbox=399,39,405,40.5") == ["fresh"]
    assert kinds(node, "bbox=-500,-99,500,99&kinds=stale,coverage") == ["coverage", "stale"]
    assert kinds(node, "service=urn:service:sos.fire") == sorted(
        ["coverage", *kinds(node, "service=urn:service:sos")])
    assert kinds(node, "kinds=") == []
    town, = api(node, "boundaries?bbox=0,0,1,1")["features"]
    assert (town["properties"]["name"], town["properties"]["uri"]) == (NAME, PSAP)


def test_boundaries_are_thinned_to_the_zoom(node):
    coarse, fine = (shape(api(node, f"boundaries?bbox=19,19,21,21&zoom={zoom}")["features"][0]
                          ["geometry"]).geoms[0] for zoom in (4, 18))
    assert len(coarse.exterior.coords) < 100 < len(fine.exterior.coords)
    assert coarse.hausdorff_distance(fine) < 360 / 256 / 2 ** 4


def test_a_query_gives_answer_boundary_and_path(node):
    answer = api(node, "query?location=40.2%2C40.7")
    assert (answer["uri"], answer["origin"]) == ("sip:40@x.example", "cache")
    assert answer["path"] == ["town.example", "mock.example"] and answer["why"]
    assert shape(answer["boundary"]).contains(Point(40.7, 40.2))
    failed = api(node, "query?location=country%3DAT%20A1%3DWien")
    assert (failed["outcome"], failed["uri"]) == ("error", None) and failed["message"]


@pytest.mark.parametrize("target", [
    "query", "query?location=nowhere", "query?location=0,0&service=sos", "boundaries?bbox=1,2,3",
    "boundaries?bbox=3,2,1,4", "boundaries?bbox=1,2,3,4,", "boundaries?zoom=nan",
    "boundaries?kinds=x"])
def test_a_bad_parameter_is_explained(node, target):
    reply = get(node, "/api/" + target)
    assert reply.status == 400 and json.loads(reply.body)["error"]
