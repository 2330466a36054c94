"""What real clients send: each spelling gets the answer that the strict form gets."""

import re

import pytest
from support import NS, SOS, arc_band, box, circle, civic, ellipse, find_service, location, point
from support.small_forest import CIVIC_URI, EAST, EAST_URI, KLAGENFURT, WEST, WEST_URI, small_forest

SRS = "urn:ogc:def:crs:EPSG::4326"
POINT, ADDRESS = find_service(EAST), find_service(KLAGENFURT)
POS = "<gml:pos>48.5 16.75</gml:pos>"
RING = "48.4 16.6 48.4 16.8 48.6 16.8 48.6 16.6"
# A sector that starts on the border between west and east, and opens to the east.
SECTOR = find_service(arc_band(48.5, 16.5, 100, 900, 80, 20))


def in_gml(shape):
    return find_service(shape).replace("<gs:", "<gml:").replace("</gs:", "</gml:")


def ring(content, srs=SRS):
    return (f'<Polygon xmlns="{NS["gml"]}" srsName="{srs}"><exterior><LinearRing>{content}'
            "</LinearRing></exterior></Polygon>")


def solid(flat, name, solid_name, more=""):
    text = flat.replace("4326", "4979").replace("</gml:pos>", " 170</gml:pos>" + more)
    return find_service(location(text.replace(name, solid_name), profile="geodetic-3d"))


GEODETIC = {
    "white space": re.sub(r">([^<]+)<", r">\r\n\t \1 \r\n<", POINT).replace('"true"', '" true "'),
    "no id": POINT.replace(' id="loc"', ""),
    "no profile": POINT.replace(' profile="geodetic-2d"', ""),
    "service first": POINT.replace(f"<service>{SOS}</service>", "").replace(
        "<location", f"<service>{SOS}</service><location"),
    "extensions everywhere": re.sub("(<location|<gml:Point|<gml:pos|<service|</findService)",
                                    r'<e xmlns="urn:x"/>\1', POINT),
    "srs def::crs": POINT.replace(SRS, "urn:ogc:def::crs:EPSG::4326"),
    "srs one colon": POINT.replace(SRS, "urn:ogc:def:crs:EPSG:4326"),
    "srs epsg": POINT.replace(SRS, "epsg:4326"),
    "altitude": POINT.replace("4326", "4979").replace("16.75", "16.75 171.5"),
    "GML 3.0": POINT.replace(NS["gml"], "urn:opengis:specification:gml:schema-xsd:feature:v3.0"),
    "coordinates": POINT.replace(POS, "<gml:coordinates>48:30:00N 16:45:00E</gml:coordinates>"),
    "comma": POINT.replace("48.5 16.75", "48.5, 16.75"),
    "posList, unclosed": find_service(ring(f"<posList>{RING}</posList>")),
    "clockwise": find_service(box(48.4, 16.6, 48.6, 16.8)[::-1]),
    "Circle in GML": in_gml(circle(*EAST, 50)),
    "Ellipse in GML": in_gml(ellipse(*EAST, 50, 90, 10)),
    "ArcBand in GML": in_gml(arc_band(*EAST, 1, 90, 10, 10)),
    "degrees": SECTOR,
    "degrees as 9002": SECTOR.replace("9102", "9002"),
    "Sphere": solid(circle(*EAST, 50), "Circle", "Sphere"),
    "Ellipsoid": solid(ellipse(*EAST, 90, 50, 10), "Ellipse", "Ellipsoid",
                       "<gs:verticalAxis>9</gs:verticalAxis>"),
    "Prism": find_service(location(
        f'<Prism xmlns="{NS["gs"]}" srsName="urn:ogc:def:crs:EPSG::4979"><base>'
        + ring("<posList>48.4 16.6 9 48.4 16.8 9 48.6 16.8 9 48.4 16.6 9</posList>", "epsg:4979")
        + "</base><height>3</height></Prism>", profile="geodetic-3d")),
    "capitals in the URN": POINT.replace(SOS, SOS.upper()),
}


def prefixed(text):
    """With a prefix on every LoST element, and another one for GML."""
    text = re.sub("<(/?)(findService|location|service)", r"<\1q:\2", text)
    return re.sub(r"\bgml(?=[:=])", "p2", text.replace("xmlns=", "xmlns:q=", 1))


def declared(encoding):
    return f'<?xml version="1.0" encoding="{encoding}"?>\r\n'


FORMS = {
    "UTF-16LE": lambda text: ("\ufeff" + declared("UTF-16") + text).encode("utf-16-le"),
    "UTF-16BE": lambda text: ("\ufeff" + declared("UTF-16") + text).encode("utf-16-be"),
    "UTF-16 without a mark": lambda text: text.encode("utf-16-le"),
    "UTF-8 with a mark": lambda text: (declared("UTF-8") + text).encode("utf-8-sig"),
    "UTF-8 that claims UTF-16": lambda text: declared("UTF-16") + text,
    "Latin-1": lambda text: (declared("ISO-8859-1") + text).encode("latin-1"),
    "blank first line": lambda text: "\n" + declared("UTF-8") + text,
    "prefixes": prefixed,
    "comments": lambda text: re.sub(r">([^<]?)", r"><!-- <a> -->\1<!---->", text),
    "CDATA": lambda text: re.sub(r">([^<]+)<", r"><![CDATA[\1]]><", text),
    "references": lambda text: text.replace("ä", "&#228;").replace(":sos", "&#x3a;sos"),
}


@pytest.fixture(scope="module")
def forest(module_lab):
    return small_forest(module_lab)


@pytest.mark.parametrize("spelling", GEODETIC)
def test_geodetic_spelling(forest, spelling):
    assert GEODETIC[spelling] != POINT
    for server in forest.psap, forest.resolver:
        assert server.post(GEODETIC[spelling]).answer == EAST_URI


def test_radians_are_not_taken_for_degrees(forest):
    westward = find_service(arc_band(48.5, 16.5, 100, 900, 4.5, 0.3))
    assert forest.psap.post(westward).uri == EAST_URI
    assert forest.psap.post(westward.replace("9102", "9101")).uri == WEST_URI


@pytest.mark.parametrize("query", [
    ADDRESS.replace('"civic"', '"urn:ietf:params:lost:location-profile:basic-civic"'),
    ADDRESS.replace(' profile="civic"', ""),
    ADDRESS.replace("Kärnten", " KA\u0308RNTEN\n"),
    ADDRESS.replace("<civicAddress", '<civicAddress xml:lang="de-AT"'),
    find_service(civic(**KLAGENFURT, extra=f'<HNP xmlns="{NS["ca"]}:ext">A</HNP>')),
], ids=["basic-civic", "no profile", "case and normal form", "language", "RFC 6848"])
def test_civic_spelling(forest, query):
    for server in forest.psap, forest.resolver:
        assert server.post(query).answer == CIVIC_URI


def test_services_of_nena(forest):
    reply = forest.psap.find(WEST, "urn:emergency:service:responder.ems")
    assert reply.uri == "sip:ems@psap.example"
    assert forest.psap.find(WEST, "urn:nena:service:sos").uri == "sip:nena@psap.example"


@pytest.mark.parametrize("form", FORMS)
def test_every_encoding_gets_the_same_answer_in_utf8(forest, form):
    def timeless(reply):
        return re.sub('expires="[^"]*"', "", reply.body.decode("utf-8"))

    for where, uri in (EAST, EAST_URI), (KLAGENFURT, CIVIC_URI):
        query = find_service(where, boundary="value")
        reply = forest.psap.post(FORMS[form](query))
        assert reply.uri == uri
        assert timeless(reply) == timeless(forest.psap.post(query))


@pytest.mark.parametrize("media_type", [None, "application/x-www-form-urlencoded", "text/xml"])
def test_any_media_type_on_any_path(forest, lab, media_type):
    client = lab.client(forest.psap.url)
    client.connection.request("POST", "/any/path?at=all", POINT,
                              {"Content-Type": media_type} if media_type else {})
    assert client.receive().uri == EAST_URI


def test_a_query_without_an_id_has_no_location_used(forest):
    for server in forest.psap, forest.resolver:
        reply = server.post(GEODETIC["no id"])
        assert reply.uri and reply.location_used is None


def test_a_decimal_comma_is_refused_and_not_guessed_at(forest):
    reply = forest.psap.find(point("48,5", "16,75"))
    assert reply.error == "locationInvalid" and "decimal points" in reply.message


def test_a_failure_of_http_has_no_lost_body(forest, lab):
    reply = lab.client(forest.psap.url).post(POINT, method="PUT")
    assert reply.status == 405 and NS["l"] not in reply.text


def test_replies_are_written_as_kamailio_needs_them(forest):
    for server in forest.psap, forest.guide, forest.resolver:
        for query in POINT, ADDRESS, find_service(EAST, f"{SOS}.gas", boundary="value"), "<a\n>":
            reply = server.post(query)
            assert len(reply.text.splitlines()) == 1
            assert reply.root.prefix is None
            assert not reply.all("//comment() | //l:errors/text() | //l:warnings/text()")
            assert not reply.all("l:mapping[not(l:displayName[@xml:lang]/text())]")
