"""Labels, namespaces and shapes as phones, PBXs and other servers get them wrong."""

import math
import re

import pytest

from support import (
    NS, Http, arc_band, box, circle, ellipse, feature, find_service, found, mapping,
)
from support.ecrf import point_row
from support.peering import SYNC, Stand, peer, push_of, sync_node, trust, wait_answer

CITY, COUNTRY, EAST, WEST = (f"sip:{name}@ch.example" for name in ("city", "ch", "east", "west"))
ZURICH = {"country": "CH", "A3": "Zürich"}
QUERY = re.sub(r"^<\?xml.*?\?>", "", find_service(ZURICH))


@pytest.fixture(scope="module")
def node(module_lab):
    node = module_lab.node(data=[feature(box(0, 0, 1, 1), WEST), feature(box(0, 1, 1, 2), EAST)])
    return node.load([dict(ZURICH, ServiceURI=CITY, ServiceURN="urn:service:sos"),
                      dict(country="CH", A3="", ServiceURI=COUNTRY, ServiceURN="urn:service:sos")],
                     dataset="civic").start()


def encoded(text, actual, declared):
    head = f'<?xml version="1.0" encoding="{declared}"?>' if declared else ""
    return (head + re.sub(r"^<\?xml.*?\?>", "", text)).encode(actual)


LABELS = pytest.mark.parametrize("actual, declared, header", [
    ("utf-8", "ISO-8859-1", "charset=UTF-8"),
    ("utf-8", "Shift_JIS", 'a=b;CHARSET="utf-8"'),
    ("latin1", None, "charset=ISO-8859-1"),
    ("cp1252", "UTF-8", "charset=windows-1252"),
    ("latin1", "ISO-8859-5", "charset=ISO-8859-1"),
    ("utf-8-sig", "ISO-8859-1", "charset=ISO-8859-1"),
    ("utf-16", None, "charset=UTF-8"),
    # A header that the bytes refute, or that means nothing.
    ("latin1", "ISO-8859-1", "charset=UTF-8"),
    ("utf-8", None, "charset=ISO-8859-1"),
    ("latin1", "ISO-8859-1", "charset=ISO-8859-99"),
    ("utf-8", None, "charset="),
])


def labelled(header):
    return {"Content-Type": f"application/lost+xml; {header}"}


@LABELS
def test_the_labels_of_a_request(node, actual, declared, header):
    for padding in ("", " " * 20000):
        body = encoded(QUERY + padding, actual, declared)
        assert node.post(body, headers=labelled(header)).answer == CITY


@pytest.fixture(scope="module")
def relay(module_lab):
    mock = module_lab.mock()
    return mock, module_lab.node(upstream=[mock], query_timeout_ms=20000).start()


@LABELS
def test_the_labels_of_a_reply(relay, actual, declared, header):
    mock, resolver = relay
    named = mapping(CITY, expires="NO-CACHE").replace("Mock", "Zürich")
    mock.reply = lambda r: Http(200, encoded(found(r, named), actual, declared), labelled(header))
    assert resolver.find((1, 1)).one("l:mapping/l:displayName/text()") == "Zürich"


@pytest.mark.parametrize("actual, declared, header", [
    ("utf-8", "ISO-8859-1", "charset=UTF-8"), ("latin1", None, "charset=ISO-8859-1")])
def test_the_labels_of_a_push_and_of_a_pull(lab, actual, declared, header):
    source = Stand(lab)

    def record(town):
        signed = source.sign(mapping(CITY, dict(ZURICH, A3=town), source=source.name,
                                     source_id=str(len(town))))
        return signed.replace("&#xFC;", "ü")

    pulled = f'<getMappingsResponse xmlns="{SYNC}">{record("Küsnacht")}</getMappingsResponse>'
    mock = lab.mock(reply=Http(200, encoded(pulled, actual, declared), labelled(header)),
                    identity=source.identity)
    node = peer(sync_node(lab, "fg.example"), source, url=mock.url, pull_interval=600)
    trust(node, source, civic=["country=CH"]).start()
    reply = lab.client(node.tls_url, identity=source.identity).post(
        encoded(push_of(record("Zürich")), actual, declared), headers=labelled(header))
    assert reply.kind == "pushMappingsResponse", reply
    wait_answer(node, dict(ZURICH, A3="Küsnacht"), CITY)
    wait_answer(node, ZURICH, CITY)


ODD = 'xmlns:a="not a URI" xmlns:b="C:\\é[" xmlns:c="" xmlns:d=" " xmlns:e="%zz" '


@pytest.mark.parametrize("query", [
    QUERY.replace(NS["ca"], " " + NS["ca"]),
    QUERY.replace(NS["l"], f"\n{NS['l']} "),
    QUERY.replace("<findService ", "<findService " + ODD),
], ids=["a leading blank", "blanks around", "no URI"])
def test_a_namespace_name_may_be_sloppy(node, query):
    assert query != QUERY and node.post(query).answer == CITY


def test_what_goes_upstream_has_proper_namespace_names(relay):
    mock, resolver = relay
    mock.reply = lambda request: found(request, mapping(CITY, expires="NO-CACHE"))
    query = QUERY.replace("<findService ", "<findService " + ODD)
    assert resolver.post(query.replace("</findService>", "<a:x/></findService>")).answer == CITY
    assert mock.requests[-1].root[-1].tag == "{not%20a%20URI}x"
    undeclared = query.replace("</findService>", "<c:x/></findService>")
    assert resolver.post(undeclared).error == "badRequest"


def test_an_empty_element_is_absent_for_routing_but_not_for_validation(lab):
    town = lab.node("town.example", [feature(box(0, 0, 1, 1), WEST),
                                     feature(box(0, 1, 1, 2), EAST)])
    town.load([point_row("Oak", number, 0.5, number - 0.5, A2="Brazos", STS="Road")
               for number in (1, 2)], dataset="points").start()
    resolver = lab.node(upstream=[town], query_timeout_ms=20000).start()
    whole = dict(country="US", A1="TX", A2="Brazos", A3="Bryan", RD="Oak", STS="Road")
    for server in town, resolver:
        for empty in ["A2"], ["STS"], ["A2", "STS", "A4", "PRD", "HNS", "PC"]:
            for number, uri in (1, WEST), (2, EAST):
                address = {**whole, "HNO": number, **dict.fromkeys(empty, "")}
                assert server.find(address).answer == uri
                reply = server.find(address, validate=True)
                assert (reply.answer, reply.all("//l:invalid/text()")) == (uri, [f"ca:{empty[0]}"])


def without(shape, *names, leave=""):
    for name in names:
        shape, count = re.subn(f"<gs:{name}.*?</gs:{name}>", leave, shape)
        assert count == 1
    return shape


def test_a_shape_with_no_measures_is_its_centre(node):
    for shape in [without(circle(0.5, 1.5, 9), "radius"),
                  without(circle(0.5, 1.5, 9), "radius", leave="<gs:radius> </gs:radius>"),
                  without(ellipse(0.5, 1.5, 9, 5, 0), "semiMajorAxis", "semiMinorAxis",
                          "orientation")]:
        assert node.find(shape).answer == EAST
    band = arc_band(0.5, 1.5, 1, 9, 0, 9)
    for shape in [without(band, "innerRadius", "outerRadius", "startAngle", "openingAngle"),
                  without(ellipse(0.5, 1.5, 9, 5, 0), "semiMinorAxis")]:
        assert node.find(shape).error == "locationInvalid"


def test_a_boundary_with_no_radius_is_dropped(relay):
    mock, resolver = relay
    mock.reply = lambda r: found(r, mapping(CITY, without(circle(3, 3, 9), "radius")))
    reply = resolver.find((3, 3))
    assert reply.answer == CITY and not reply.all("//l:serviceBoundary") and not reply.boundary_key


def test_radians_end_at_two_pi(node):
    def ask(shape):
        return node.find(shape.replace("9102", "9101"))

    assert ask(arc_band(0.5, 1, 100, 900, 1, 1)).answer == EAST
    assert ask(arc_band(0.5, 1, 100, 900, math.radians(200), 1)).answer == WEST
    assert ask(arc_band(0.5, 1.5, 100, 900, 0, 6.2832)).answer == EAST
    for shape, name in [(arc_band(0.5, 1, 100, 900, 200, 1), "startAngle"),
                        (arc_band(0.5, 1, 100, 900, -200, 1), "startAngle"),
                        (arc_band(0.5, 1, 100, 900, 1, 20), "openingAngle"),
                        (ellipse(0.5, 1, 90, 50, 45), "orientation")]:
        reply = ask(shape)
        assert reply.error == "locationInvalid" and f"<{name}> is labelled radians" in reply.message
