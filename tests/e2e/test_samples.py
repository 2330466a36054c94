"""The example messages of the RFC, a conformance suite's requests, and other servers' replies."""

import pytest
from support import NS, SOS, box, feature, found, list_services_by_location, mapping, shared
from support.client import Message

POLICE, FIRE = f"{SOS}.police", f"{SOS}.fire"
NENA = "urn:emergency:service:sos"


def sip(name):
    return f"sip:{name}@psap.example"


# Each request's answer, or its list of services.
REQUESTS = {
    "5222-fig01-findService": sip("sf"),
    "5222-fig03-findService": sip("munich"),
    "5222-fig05-findService": sip("munich"),
    "5222-fig07-findService": sip("sf"),
    "5222-fig09-getServiceBoundary": "notFound",
    "5222-fig11-listServices": [FIRE, POLICE],
    "5222-fig13-listServicesByLocation": [FIRE],
    "5222-fig15-findService": sip("berkshire"),
    "findService_civic_address": sip("laurel-civic"),
    "findService_geodetic_arc-band": sip("laurel-north"),
    "findService_geodetic_circle": sip("laurel"),
    "findService_geodetic_ellipse": sip("laurel"),
    "findService_geodetic_point": sip("nyc"),
    "findService_geodetic_point_asOf": sip("nyc"),
    "findService_geodetic_point_incorrect_asOf": "badRequest",
    "findService_geodetic_point_not_in_ecrf": "notFound",
    "findService_geodetic_polygon": sip("laurel"),
    "findService_iterative_mode_polygon_not_covering_boundaries": "notFound",
    "findService_recursive_mode_polygon_not_covering_boundaries": "notFound",
    "findService_polygon_covering_fully_one_and_partially_another_boundary": sip("nyc-police"),
    "findService_polygon_covering_fully_two_boundaries": sip("nyc-police"),
    "listServicesByLocation_urn-emergency-service-sos": [f"{NENA}.psap"],
    "listServicesByLocation_urn-service-sos": [POLICE],
    "listServices_urn-emergency-service-sos": [f"{NENA}.psap"],
    "listServices_urn-service-sos": [FIRE, POLICE],
}


def samples():
    paths = sorted(shared("samples").glob("*/*.xml"))
    return {path.stem: Message(path.read_bytes()) for path in paths}


def kinds(*names):
    return {stem: message for stem, message in samples().items()
            if message.kind in names and message.root.tag.startswith(f"{{{NS['l']}}}")}


@pytest.fixture(scope="module")
def psap(module_lab):
    shared("samples")
    new_york = box(40.70, -74.00, 40.73, -73.98)
    node = module_lab.node("psap.example", [
        feature(box(37, -123, 38, -122), sip("sf"), POLICE),
        feature(box(-35, 150, -34, 151), sip("wollongong"), FIRE),
        feature(box(42, -74, 43, -73), sip("berkshire"), POLICE),
        feature(box(39, -77, 39.098, -76), sip("laurel"), POLICE),
        feature(box(39.098, -77, 40, -76), sip("laurel-north"), POLICE),
        feature(new_york, sip("nyc")),
        feature(new_york, sip("nyc-nena"), f"{NENA}.psap"),
        feature(box(40.70, -74.00, 40.717, -73.98), sip("nyc-police"), POLICE),
        feature(box(40.717, -74.00, 40.73, -73.98), sip("nyc-police-north"), POLICE),
    ])
    return node.load([
        dict(ServiceURN=POLICE, ServiceURI=sip("munich"), country="DE", A1="Bavaria", A3="Munich"),
        dict(ServiceURN=POLICE, ServiceURI=sip("laurel-civic"), country="US", A1="Maryland"),
    ], dataset="civic").start()


@pytest.fixture(scope="module")
def resolver(module_lab, psap):
    return module_lab.node("resolver.example", upstream=[psap], query_timeout_ms=20000).start()


@pytest.fixture(scope="module")
def mock(module_lab):
    return module_lab.mock()


@pytest.fixture(scope="module")
def relay(module_lab, mock):
    """A resolver whose upstream is the mock."""
    return module_lab.node(upstream=[mock], query_timeout_ms=20000).start()


def test_no_request_is_left_out():
    queries = kinds("findService", "getServiceBoundary", "listServices", "listServicesByLocation")
    assert set(queries) == set(REQUESTS)


@pytest.mark.parametrize("name", REQUESTS)
def test_sample_request(psap, resolver, name):
    request = samples()[name]
    for server in [psap, resolver] if request.one("l:location") is not None else [psap]:
        reply = server.post(request.body)
        iterative = server is resolver and request.one("@recursive") == "false"
        expected = psap.name if iterative else REQUESTS[name]
        assert (reply.answer or sorted(reply.services)) == expected
        if reply.uri:
            assert reply.location_used == request.all("l:location/@id")[-1]
            assert bool(reply.all("l:locationValidation")) == bool(request.all("@validateLocation"))


def test_sample_answers_are_passed_on(mock, relay):
    answers = kinds("findServiceResponse")
    assert len(answers) >= 10
    for number, sample in enumerate(answers.values()):
        mock.reply = sample.body
        is_civic = sample.all("//ca:civicAddress | l:locationValidation")
        reply = relay.find({"country": "XX", "A1": number} if is_civic else (number, 0),
                           sample.service, id="mine", validate=True)
        assert reply.uris == sample.all("l:mapping/l:uri/text()")
        assert reply.warnings == sample.names("l:warnings/*")
        assert reply.mapping == {key: value.replace("-00:0", "Z")
                                 for key, value in sample.one("l:mapping").attrib.items()}
        assert reply.names("l:locationValidation/*") == sample.names("l:locationValidation/*")
        assert (reply.path[0], reply.path[-1]) == (relay.name, sample.path[-1])
        assert reply.location_used == "mine"


@pytest.mark.parametrize("name, where", [
    ("5222-fig02-findServiceResponse", (37.6, -122.42)),
    ("5222-fig04-findServiceResponse", dict(country="DE", A1="Bavaria", A3="Munich", PC=81675)),
    ("5222-fig16-findServiceResponse", (37.6, -122.42)),
    ("dec112-findServiceResponse", (46.7, -100.7)),
    ("findServiceResponse_for_not_in_ecrf", (40.83, -73.86)),
])
def test_sample_boundaries_are_understood(mock, relay, name, where):
    sample = samples()[name]
    mock.reply = sample.body
    relay.ctl("flush", "all")
    reply = relay.find(where, sample.service, boundary="value")

    def parts(message):
        texts = message.all("//l:serviceBoundary//text()[normalize-space()]")
        return {text if isinstance(where, dict) else tuple(map(float, text.split()))
                for text in texts}

    assert parts(reply) == parts(sample) != set()


def test_other_sample_replies(lab):
    sample = samples()
    mock = lab.mock()
    target = lab.mock("eastpsap.example", lambda request: found(request, mapping(sip("east"))))
    resolver = lab.node(upstream=[mock], query_timeout_ms=20000).pin(target).start()

    mock.reply = sample["5222-fig14-listServicesByLocationResponse"].body
    listed = sample["5222-fig14-listServicesByLocationResponse"].one("l:serviceList/text()").split()
    assert sorted(resolver.post(list_services_by_location((0, 0), SOS)).services) == sorted(listed)

    # The captured redirect names a port that is not this test's.
    redirect = sample["lvf-redirect"]
    for number, (body, answer) in enumerate([
        (sample["5222-fig17-errors"].body, "internalError"),
        (sample["5222-fig19-redirect"].body, sip("east")),
        (redirect.text.replace(redirect.one("@target"), target.url), sip("east")),
        *((sample[name].body, "serverError") for name in [
            "5222-fig12-listServicesResponse", "6739-fig09-getMappingsResponse",
            "6739-fig11-pushMappingsResponse", "6739-fig12-errors", "lvf-getMappingsResponse"]),
    ]):
        mock.reply = body
        assert resolver.find((number, 1)).answer == answer
