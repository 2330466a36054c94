"""POST /route: lostd chooses among the locations of a SIP call."""

import base64
import json

import pytest

from support import HANG, SOS, box, circle, civic, coverage, feature, find_service, point
from support.caching import wait_cached
from support.kamailio import ANDROID, PIDF, multipart, part
from support.location_server import LocationServer

WEST, EAST, NOWHERE = point(48.5, 16.25), point(48.5, 16.75), point(1, 1)
CENTRES = [feature(box(48, 16, 49, 16.5), "sip:west@x.example", DsplayName="West",
                   ServiceNum="112"),
           feature(box(48, 16.5, 49, 17), "tel:+431 sips:east@x.example")]
DEFAULT = {SOS: {"uri": ["sip:default@x.example"]}}


def route(node, body="", kind="application/pidf+xml", target="/route", **headers):
    """The reply's members, and its status."""
    kind = "multipart/mixed; boundary=b" if body.startswith("--b") else kind
    reply = node.post(body, target=target, headers={
        "Content-Type": kind, **{name.replace("_", "-"): value for name, value in headers.items()}})
    assert reply.headers["Content-Type"] == "application/json"
    return {**json.loads(reply.text), "status": reply.status}


@pytest.fixture(scope="module")
def lis(module_lab):
    return LocationServer(module_lab)


@pytest.fixture(scope="module")
def authority(module_lab):
    return module_lab.node("psap.example", CENTRES).start()


@pytest.fixture(scope="module")
def resolver(module_lab, authority, lis):
    return module_lab.node(
        upstream=[authority], default_mapping=DEFAULT, query_log=True, log_format="json",
        location_servers=[lis.url + way for way in ("held/", "get/", "hang/")]).start()


def test_the_reply_and_its_log_line(resolver):
    wait_cached(resolver, WEST)
    hits = resolver.metric("lostd_cache_hits_total")
    assert route(resolver, PIDF.format(WEST), Call_ID="a84b@phone") == dict(
        status=200, uri="sip:west@x.example", uris=["sip:west@x.example"], name="West",
        number="112", service=SOS, origin="cache", fallback=None, location="48.5,16.25",
        location_by="value")
    assert resolver.metric("lostd_cache_hits_total") == hits + 1
    line = json.loads(resolver.log.splitlines()[-1])
    assert (line["call_id"], line["uri"], line["origin"], line["source"], line["location"]) == (
        "a84b@phone", "sip:west@x.example", "cache", "psap.example", "48.5,16.25")


def test_a_lost_document_is_still_lost(resolver):
    assert resolver.post(find_service(WEST), target="/route").uri == "sip:west@x.example"
    assert resolver.post("<findService", target="/route").error == "badRequest"


ENCODED = base64.encodebytes(ANDROID.encode()).decode()
PROVIDER = part(f"<provider>{WEST}</provider>", "p", "application/EmergencyCallData.Info+xml")


@pytest.mark.parametrize("body, headers", [
    (ANDROID, {}), (EAST, {}), ("\r\n" + ANDROID, dict(kind="text/plain")),
    (multipart(part(ANDROID)).replace("\r\n", "\n"), {}),
    (part(ANDROID), {}),
    (multipart(PROVIDER + part(ANDROID)), {}),
    (multipart(part(multipart(part(ANDROID)).replace("--b", "--c c"), "inner",
                    'multipart/related;\r\n BOUNDARY="c c"')), {}),
    (multipart(part(ENCODED).replace(">\r\n", ">\r\nContent-Transfer-Encoding: BASE64\r\n", 1)),
     {}),
    (multipart(part(PIDF.format(NOWHERE), "a") + part(ANDROID)),
     dict(Geolocation="<cid:a@example.org>, cid:here@example.org")),
    (PIDF.format(point(99, 1) + EAST), {}),
    ("", dict(Geolocation="<geo:48.5,16.75;u=20>")),
], ids=["PIDF-LO", "a bare shape", "untyped", "LF", "no last delimiter", "a provider's address",
        "nested", "base64", "the first is not found", "the first is unreadable", "a geo URI"])
def test_the_location_is_found(resolver, body, headers):
    assert route(resolver, body, **headers)["uri"] == "sips:east@x.example"


@pytest.mark.parametrize("body", ["", "v=0", "<a", multipart(PROVIDER), PIDF.format(NOWHERE)])
def test_a_call_that_cannot_be_placed_gets_the_default(resolver, authority, body):
    reply = route(resolver, body)
    assert (reply["uri"], reply["origin"]) == ("sip:default@x.example", "default")
    reply = route(authority, body)
    assert (reply["status"], reply["error"], "uri" in reply) == (404, "notFound", False)


def test_failures_have_their_status(lab, authority):
    def failure(node, target="/route"):
        reply = route(node.start(), PIDF.format(WEST), target=target)
        return reply["status"], reply["error"]

    guide = lab.node(data=[coverage(box(48, 16, 49, 17), "psap.example")], recursion=False)
    assert failure(guide) == (421, "redirect")
    assert failure(lab.node(data=CENTRES), "/route?service=police") == (400, "badRequest")
    assert failure(lab.node(data=CENTRES, allow_query=["192.0.2.0/24"])) == (403, "forbidden")
    assert failure(lab.node()) == (503, "internalError")
    assert failure(lab.node(upstream=[lab.mock(reply=HANG)], query_timeout_ms=100)) == (
        504, "serverTimeout")
    assert route(authority, PIDF.format(WEST), target=f"/lost/route?service={SOS}.fire")[
        "service"] == SOS


def test_a_cached_location_routes_when_a_better_one_times_out(lab):
    authority = lab.node("psap.example", CENTRES).start()
    node = lab.node(upstream=[authority], default_mapping=DEFAULT, query_timeout_ms=500).start()
    wait_cached(node, WEST)
    authority.stop()
    node.reload(server={authority.name: {"url": [lab.mock(reply=HANG).url]}})
    assert route(node, PIDF.format(EAST + WEST))["uri"] == "sip:west@x.example"


@pytest.mark.parametrize("way, methods", [("held", ["POST"]), ("get", ["POST", "GET"])])
def test_a_reference_is_fetched_and_kept_out_of_the_log(resolver, lis, way, methods):
    lis.requests.clear()
    values = f"{lis.refer(EAST, 'hang')}, {lis.refer(WEST, way)}"
    reply = route(resolver, PIDF.format(civic(country="AT")), Geolocation=values)
    assert (reply["uri"], reply["location_by"]) == ("sip:west@x.example", "reference")
    asked = [request for request in lis.requests if "hang" not in request[1]]
    assert [method for method, _, _ in asked] == methods and "emergencyRouting" in asked[0][2]
    assert "secret" not in resolver.log + resolver.admin("/metrics") + resolver.admin("/api/status")


def test_a_precise_location_waits_for_no_reference(resolver, lis):
    lis.requests.clear()
    assert route(resolver, PIDF.format(WEST), Geolocation=lis.refer(EAST))["name"] == "West"
    assert lis.requests == []
    assert route(resolver, PIDF.format(circle(48.5, 16.75, 9000)),
                 Geolocation=lis.refer(WEST))["name"] == "West"


def test_a_strangers_url_is_not_fetched(resolver, lis):
    lis.requests.clear()
    before = resolver.metric("lostd_location_fetches_total", outcome="refused")
    listed = lis.refer(WEST)
    values = [lis.refer(WEST, "other"), listed.replace("/held/", "/held/../held/"),
              listed.replace("/held/", "/held/%2E%2E/held/"), listed.replace("http:", "https:")]
    for value in values:
        assert route(resolver, Geolocation=value)["origin"] == "default"
    assert lis.requests == []
    assert resolver.metric("lostd_location_fetches_total", outcome="refused") == before + 4


def test_a_huge_document_is_not_read(resolver, lis):
    assert route(resolver, Geolocation=lis.refer(WEST + " " * 70000))["origin"] == "default"
