"""The support library fails when it should: the other tests rely on that."""

import socket
import ssl

import dns.message
import dns.query
import pytest

from support import (
    RESET, Reply, arc_band, box, circle, ellipse, errors, find_service, found,
    get_service_boundary, list_services, list_services_by_location, mapping, shared,
)


def test_a_reply_that_breaks_the_schema_fails_the_test():
    shared("schema/lost.rng")
    with pytest.raises(AssertionError):
        Reply(b'<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1"/>')


def test_the_requests_we_build_are_valid():
    shared("schema/lost.rng")
    places = [(1, 2), box(0, 0, 1, 1), {"country": "AT"}, circle(1, 2, 3), ellipse(1, 2, 4, 3, 5),
              arc_band(1, 2, 3, 4, 5, 6)]
    requests = [find_service(place, path=["a.example"], boundary="value") for place in places]
    requests += [list_services(), list_services_by_location((1, 2)), get_service_boundary("k")]
    assert all(Reply(request.encode()).kind for request in requests)


def test_a_mock_records_requests_and_answers_as_told(lab):
    mock = lab.mock(reply=lambda r: found(r, mapping("sip:a@x.example", box(0, 0, 2, 2))))
    client = lab.client(mock.url)
    assert client.find((1, 1.5)).uri == "sip:a@x.example"
    assert mock.requests[0].point == (1, 1.5)
    mock.reply = RESET
    with pytest.raises(ConnectionResetError):
        client.find((1, 1))
    mock.stop()
    with pytest.raises(ConnectionRefusedError):
        client.find((1, 1))


@pytest.mark.parametrize("flaw", [{"days": -1}, {"hosts": ["x.example"]}, {"self_signed": True}])
def test_flawed_certificates_are_flawed(lab, flaw):
    good, bad = (lab.mock(reply=errors("notFound"), identity=lab.ca.issue("a.example", **options))
                 for options in ({}, flaw))
    assert lab.client(good.url).find((1, 1)).error == "notFound"
    with pytest.raises(ssl.SSLCertVerificationError):
        lab.client(bad.url).find((1, 1))


@pytest.mark.netns
def test_a_namespace_has_its_own_name_server(lab):
    assert [name for _, name in socket.if_nameindex() if name.startswith("e")] == []
    lab.nameserver(53).publish(lab.mock("a.example"))
    assert socket.gethostbyname("a.example") == "127.0.0.1"
    answer = dns.query.udp(dns.message.make_query("a.example", "NAPTR"), "127.0.0.1", 5).answer
    assert answer[0][0].service == b"LoST:http"
