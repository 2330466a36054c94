"""What other servers send, from a mock: it is understood, and what we pass on is valid."""

import itertools
import re
from types import SimpleNamespace

import pytest
from support import (
    NS, SOS, box, circle, civic, errors, find_service, found, list_services_by_location, mapping,
    polygon_location, redirect, wait_for,
)
from support.messages import document
from support.mock import service_boundary

URI = "sip:psap@mock.example"
ERRORS = ["badRequest", "forbidden", "internalError", "locationProfileUnrecognized",
          "locationInvalid", "SRSInvalid", "loop", "notFound", "serverError", "serverTimeout",
          "serviceNotImplemented"]
CALL_ID = '<emergencyCallIncidentId xmlns="urn:emergency:xml:ns:lostExt:Ids" callId="{}"/>'
_squares = itertools.count()


@pytest.fixture(scope="module")
def mock(module_lab):
    return module_lab.mock()


@pytest.fixture(scope="module")
def resolver(module_lab, mock):
    return module_lab.node(upstream=[mock], query_timeout_ms=20000).start()


@pytest.fixture
def place(mock):
    """A square that no other test has asked about, and two points in it."""
    mock.requests.clear()
    west = -170 + 2 * next(_squares)
    return SimpleNamespace(ring=box(10, west, 11, west + 1), here=(10.5, west + 0.5),
                           there=(10.51, west + 0.51))


def say(mock, *mappings, edit=lambda text: text, **options):
    mock.reply = lambda request: edit(found(request, *mappings, **options))


def is_reused(resolver, mock, where):
    """Whether the answer that was just given serves `where` with no question to upstream."""
    wait_for(lambda: resolver.metric("lostd_cache_pending_writes") == 0
             and resolver.metric("lostd_recursions") == 0, "the cache")
    before = len(mock.requests)
    assert resolver.find(where).uri == URI
    return len(mock.requests) == before


@pytest.mark.parametrize("sent, passed_on, reused", [
    ("2999-01-01T00:00:00", "2999-01-01T00:00:00", True),
    ("2999-01-01T00:00:00-00:0", "2999-01-01T00:00:00Z", True),
    ("2999-01-01T02:00:00.000+02:00", "2999-01-01T02:00:00.000+02:00", True),
    ("next week", "NO-CACHE", False),
])
def test_expires(resolver, mock, place, sent, passed_on, reused):
    say(mock, mapping(URI, place.ring, expires=sent))
    assert resolver.find(place.here).mapping["expires"] == passed_on
    assert is_reused(resolver, mock, place.there) == reused


def collection(name, member):
    return lambda text: (f'<{name} xmlns="{NS["gml"]}"><{member}>{text}</{member}></{name}>')


@pytest.mark.parametrize("spell", [
    lambda text: text.replace("Polygon", "polygon"),
    collection("MultiPolygon", "polygonMember"),
    collection("MultiSurface", "surfaceMember"),
    collection("MultiGeometry", "geometryMember"),
], ids=["lower case", "MultiPolygon", "MultiSurface", "MultiGeometry"])
def test_polygons(resolver, mock, place, spell):
    say(mock, mapping(URI, spell(polygon_location(place.ring))))
    reply = resolver.find(place.here, boundary="value")
    assert reply.names("l:mapping/l:serviceBoundary/*") == ["Polygon"]
    assert is_reused(resolver, mock, place.there)


def test_a_circle_is_a_boundary(resolver, mock, place):
    say(mock, mapping(URI, circle(*place.here, 5000)))
    assert resolver.find(place.here).uri == URI
    assert is_reused(resolver, mock, place.there)
    assert not is_reused(resolver, mock, (10.6, place.here[1]))


def test_an_unreadable_boundary_is_dropped(resolver, mock, place):
    say(mock, mapping(URI, polygon_location(place.ring).replace("4326", "3857")))
    reply = resolver.find(place.here, boundary="value")
    assert reply.uri == URI and not reply.all("//l:serviceBoundary")
    assert not is_reused(resolver, mock, place.there)


def test_many_addresses_in_one_boundary(resolver, mock, place):
    say(mock, mapping(URI, civic(country="FI", A1="a") + civic(country="FI", A1="b")))
    assert resolver.find({"country": "FI", "A1": "a"}).uri == URI
    assert is_reused(resolver, mock, {"country": "FI", "A1": "b"})
    assert not is_reused(resolver, mock, {"country": "FI", "A1": "c"})


def test_only_the_profile_asked_in_is_passed_on(resolver, mock, place):
    both = mapping(URI, place.ring).replace("<uri>", service_boundary({"country": "NO"}) + "<uri>")
    say(mock, both)
    for where, profile in (place.here, "geodetic-2d"), ({"country": "NO"}, "civic"):
        assert resolver.find(where, boundary="value").all("//@profile") == [profile]


def test_one_source_id_for_every_mapping(resolver, mock, place):
    say(mock, mapping(URI, place.ring))
    resolver.find(place.here)
    say(mock, mapping("sip:other@mock.example", box(-5, -5, -4, -4)))
    assert resolver.find((-4.5, -4.5)).uri == "sip:other@mock.example"
    assert is_reused(resolver, mock, place.there)


@pytest.mark.parametrize("missing", ["<path>.*</path>", "<locationUsed[^>]*>", ' xml:lang="en"',
                                     "<displayName.*</displayName>", "<service>.*</service>",
                                     ' lastUpdated="[^"]*"', ' source="[^"]*"'])
def test_what_is_missing_is_made_up(resolver, mock, place, missing):
    say(mock, mapping(URI), edit=lambda text: re.sub(missing, "", text, 1))
    reply = resolver.find(place.here, id="mine")
    assert (reply.uri, reply.service, reply.location_used) == (URI, SOS, "mine")
    assert reply.path == [resolver.name, mock.name]
    assert reply.one("l:mapping/l:displayName[@xml:lang]/text()")


def test_a_reply_in_utf16(resolver, mock, place):
    say(mock, mapping(URI), edit=lambda text: text.replace("Mock", "Süd").encode("utf-16"))
    assert "Süd" in resolver.find(place.here).text


def test_a_relative_uri_is_no_answer(resolver, mock, place):
    say(mock, mapping("psap"))
    assert resolver.find(place.here).error == "serverError"


def test_a_redirect_to_a_url_is_followed(resolver, mock, place, lab):
    target = lab.mock("target.example", lambda request: found(request, mapping(URI)))
    mock.reply = redirect(target.url + "lost")
    assert resolver.find(place.here).uri == URI
    assert target.requests[0].target == "/lost"


@pytest.mark.parametrize("error", ERRORS)
def test_an_error_is_passed_on_alone_with_its_source(resolver, mock, place, error):
    mock.reply = errors(error, "far.example").replace("</errors>", "<!--c-->\n<loop/></errors>")
    reply = resolver.find(place.here)
    assert (reply.names("/l:errors/*"), reply.message) == ([error], "says the mock")
    assert reply.one("@source") == "far.example"


@pytest.mark.parametrize("warning", ["locationValidationUnavailable", "serviceSubstitution",
                                     "defaultMappingReturned", "locationInvalid"])
def test_a_warning_is_passed_on_with_its_source(resolver, mock, place, warning):
    say(mock, mapping(URI), warning=warning)
    reply = resolver.find(place.here)
    assert (reply.uri, reply.warnings) == (URI, [warning])
    assert reply.one("l:warnings/@source") == mock.name


def test_bare_names_in_a_validation_become_qualified(resolver, mock, place):
    lists = "<valid>country</valid><invalid>A1</invalid>"
    say(mock, mapping(URI) + f"<locationValidation>{lists}</locationValidation>")
    reply = resolver.find({"country": "SE", "A1": "x"}, validate=True)
    assert mock.requests[0].one("@validateLocation") == "true"
    assert reply.all("l:locationValidation/*/text()") == ["ca:country", "ca:A1"]


def marks(message):
    """Where each test extension stands, by its number."""
    return {element.get("n"): element.getparent().tag.split("}")[1]
            for element in message.all("//*[namespace-uri() = 'urn:x'][. = 'a & b']")}


def mark(number):
    return f'<x:e xmlns:x="urn:x" n="{number}"><x:in>a &amp; </x:in>b</x:e>'


def test_extensions_survive_recursion_both_ways(resolver, mock, place):
    say(mock, mapping(URI, place.ring).replace("</mapping>", mark(4) + "</mapping>"), extra=mark(5),
        edit=lambda text: text.replace("/></path>", f">{mark(6)}</via></path>"))
    query = find_service(place.here, path=["proxy.example"], extra=mark(1))
    query = query.replace("</location>", mark(2) + "</location>")
    reply = resolver.post(query.replace('"proxy.example"/>', f'"proxy.example">{mark(3)}</via>'))
    assert marks(mock.requests[0]) == {"1": "findService", "2": "location", "3": "via"}
    assert marks(reply) == {"3": "via", "4": "mapping", "5": "findServiceResponse", "6": "via"}
    assert not is_reused(resolver, mock, place.there)


def test_extensions_survive_in_lists_and_errors(resolver, mock, place):
    mock.reply = document("listServicesByLocationResponse",
                          f"<serviceList>{SOS}</serviceList>{mark(2)}")
    reply = resolver.post(list_services_by_location(place.here, extra=mark(1)))
    assert marks(mock.requests[0]) == {"1": "listServicesByLocation"}
    assert (reply.services, marks(reply)) == ([SOS], {"2": "listServicesByLocationResponse"})
    mock.reply = document("errors", f"<notFound>{mark(3)}</notFound>{mark(4)}", source=mock.name)
    assert marks(resolver.find(place.here)) == {"3": "notFound", "4": "errors"}


def test_a_call_id_is_forwarded_and_reaches_no_other_caller(resolver, mock, place):
    say(mock, mapping(URI, place.ring), extra=CALL_ID.format("first"))
    assert "first" in resolver.find(place.here, extra=CALL_ID.format("first")).text
    assert mock.requests[0].all("*/@callId") == ["first"]
    assert is_reused(resolver, mock, place.there)
    assert "first" not in resolver.find(place.here, extra=CALL_ID.format("second")).text
    assert len(mock.requests) == 1
