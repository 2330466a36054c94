"""draft-ietf-ecrit-lost-01 is answered in its own form."""

import pytest
from support import NS, SOS, box, errors, found, mapping, polygon_location
from support.client import Message
from support.messages import document
from support.small_forest import CIVIC_URI, EAST_URI, FIRE, POLICE, WEST_URI, small_forest

ADDRESS = "<civicLocation><country>AT</country><A1>Kärnten</A1><A3>Klagenfurt</A3></civicLocation>"


def at(coordinates):
    return (f'<Point xmlns="{NS["gml"]}" srsName="epsg:4326">'
            f"<coordinates>{coordinates}</coordinates></Point>")


WEST, EAST = at("48:30:00N 16:15:00E"), at("48:30:00N 16:45:00E")


def ask(server, where, service=SOS, query="findServiceByLocation", **attributes):
    """The client's own check is left out: the schema of RFC 5222 does not know this dialect."""
    server.client.send(document(
        query, f"<locationInfo>{where}</locationInfo><service>{service}</service>", **attributes))
    response = server.client.connection.getresponse()
    reply = Message(response.read())
    assert (response.status, reply.kind) == (200, "response")
    return reply


def status(reply):
    return list(zip(reply.names("*"), map(int, reply.all("*/@status"))))


@pytest.fixture(scope="module")
def forest(module_lab):
    return small_forest(module_lab)


def test_a_result(forest):
    for server in forest.psap, forest.resolver:
        reply = ask(server, WEST)
        assert status(reply) == [("result", 200)]
        assert reply.names("l:result/*") == [
            "displayName", "service", "serviceBoundary", "uri", "serviceNumber"]
        assert reply.one("l:result/l:uri/text()") == WEST_URI
        assert len(reply.all("l:result/l:serviceBoundary/gml:Polygon//gml:pos")) == 5
        assert 60 < int(reply.one("l:result/@timeToLive")) <= 90


def test_an_address_is_validated(forest):
    reply = ask(forest.resolver, ADDRESS, validate=True)
    assert reply.one("l:result/l:uri/text()") == CIVIC_URI
    assert reply.one("l:result/l:validation/text()") == "country A1 A3"
    assert reply.all("//l:civicLocation/l:*/text()") == ["AT", "Kärnten", "Klagenfurt"]


def test_a_substitution(forest):
    reply = ask(forest.psap, EAST, FIRE)
    assert status(reply) == [("result", 201)]
    assert reply.all("l:result/l:service/text() | l:result/l:uri/text()") == [SOS, EAST_URI]


def test_a_redirect(forest):
    assert ask(forest.guide, WEST).one("l:redirect[@status=302]/@redirect") == "lost:psap.example"
    reply = ask(forest.resolver, at("1:00:00N 1:00:00E"), operation="iterative")
    assert reply.one("l:redirect/@redirect") == "lost:guide.example"


def test_list_services(forest):
    reply = ask(forest.resolver, WEST, query="listServices")
    assert reply.one("l:serviceList[@status=200]/text()") == FIRE


@pytest.mark.parametrize("where, service, expected", [
    ("", SOS, ("failure", 400)),
    (at("1N 1E"), SOS, ("failure", 404)),
    (at("99N 1E"), SOS, ("failure", 414)),
    (EAST, POLICE, ("error", 501)),
], ids=["400", "404", "414", "501"])
def test_failures(forest, where, service, expected):
    reply = ask(forest.psap, where, service)
    assert status(reply) == [expected]
    assert reply.one("*[@xml:lang]/@message")


def test_what_comes_from_upstream(lab):
    mock = lab.mock()
    resolver = lab.node(upstream=[mock], query_timeout_ms=20000).start()
    cases = dict(forbidden=("failure", 403), loop=("error", 500), serverTimeout=("error", 504))
    for number, (error, expected) in enumerate(cases.items()):
        mock.reply = errors(error)
        assert status(ask(resolver, at(f"{number}N 1E"))) == [expected]
    assert mock.requests[0].kind == "findService"

    invalid = "<locationValidation><invalid>A1 A3</invalid></locationValidation>"
    mock.reply = lambda request: found(request, mapping(WEST_URI, expires="NO-CACHE") + invalid,
                                       warning="defaultMappingReturned")
    reply = ask(resolver, ADDRESS, validate=True)
    assert status(reply) == [("result", 250), ("failure", 414)]
    assert reply.all("l:failure/l:cause/@name") == ["A1", "A3"]
    assert reply.one("l:result/@timeToLive") == "1"

    holed = polygon_location(box(48, 16, 49, 17), box(48.1, 16.1, 48.2, 16.2))
    mock.reply = lambda request: found(request, mapping(WEST_URI, holed))
    assert ask(resolver, WEST).names("l:result/*") == ["displayName", "service", "uri"]
