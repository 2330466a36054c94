"""Whatever upstream does, a known location gets its mapping and an unknown one an error."""

import time

import pytest

from support import HANG, RESET, Http, box, find_service, found, mapping, wait_for
from support.fake_dns import FakeDns
from support.mock import timestamp
from support.nameserver import naptr
from support.upstream import PATIENT, answering, dig, uri_of

UP = "up.example"
FRESH, STALE, UNKNOWN = (0.5, 0.5), (1.5, 1.5), (5, 5)
TIMEOUT_MS = 1000
SLACK = 5  # seconds that a loaded machine may add


def healthy(request):
    if request.point[0] < 1:
        return found(request, mapping("sip:fresh@x.example", box(0, 0, 1, 1),
                                      service=request.service))
    return found(request, mapping("sip:stale@x.example", box(1, 1, 2, 2), service=request.service,
                                  expires=3, source_id="2"))


def reset_mid_reply(request):
    request.socket.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 900\r\n\r\n<findServiceResponse")
    return RESET


def endless(request):
    request.socket.sendall(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n")
    while True:
        request.socket.sendall(b"4000\r\n" + b"<a/>" * 0x1000 + b"\r\n")


def trickle(request):
    request.socket.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: 90000\r\n\r\n")
    while True:
        request.socket.sendall(b" ")
        time.sleep(0.05)


def not_http(request):
    request.socket.sendall(b"\x00\xffSSH-2.0\r\n\r\n")


REFUSE = object()
# A reset may overtake the bytes before it, and then nobody has answered.
FAULTS = {
    "refusing": (REFUSE, ["serverTimeout"], "refused"),
    "hanging": (HANG, ["serverTimeout"], ""),
    "trickling": (trickle, ["serverTimeout"], ""),
    "resetting": (reset_mid_reply, ["serverError", "serverTimeout"], ""),
    "not-http": (not_http, ["serverError"], "bad reply"),
    "not-xml": (b"\x01\x02garbage", ["serverError"], "not XML"),
    "not-lost": ("<hello/>", ["serverError"], "hello"),
    "http-500": (Http(500), ["serverError"], "HTTP status 500"),
    "http-403": (Http(403), ["forbidden"], "HTTP status 403"),
    "endless": (endless, ["serverError"], "large"),
    "dns-down": (healthy, ["serverTimeout"], ""),
}


def urn(fault):
    return f"urn:service:{fault}"


@pytest.fixture(scope="module")
def warmed(module_lab):
    """A resolver with a service for each fault: its own upstream, a fresh mapping, a stale one."""
    lab = module_lab
    mocks = {fault: lab.mock(f"{fault}.example", healthy) for fault in FAULTS}
    silent = FakeDns(lab, script=lambda question, honest: [])
    resolver = lab.node(service={urn(f): {"upstream": [mock.name]} for f, mock in mocks.items()},
                        dns_servers=[silent.address], prefetch=False, max_reply_size="256K",
                        **PATIENT).pin(*mocks.values()).start()
    expiry = {}
    for fault in FAULTS:
        assert resolver.find(FRESH, urn(fault)).answer == "sip:fresh@x.example"
        expiry[fault] = resolver.find(STALE, urn(fault)).mapping["expires"]
    wait_for(lambda: resolver.metric("lostd_cache_entries", kind="boundary") == 2 * len(FAULTS),
             "the cache to be written")
    # This name now needs DNS, and no stale record can save the day.
    del resolver.settings["server"]["dns-down.example"]
    resolver.reload(query_timeout_ms=TIMEOUT_MS, hedge_delay_ms=None, stale_delay_ms=100)
    wait_for(lambda: timestamp() >= max(expiry.values()), "the mappings to expire")
    return resolver, mocks, expiry


@pytest.mark.parametrize("fault", FAULTS)
def test_a_resolver_outlives_its_upstream(lab, warmed, fault):
    resolver, mocks, expiry = warmed
    mock, service = mocks[fault], urn(fault)
    behaviour, kinds, cause = FAULTS[fault]
    if behaviour is REFUSE:
        mock.stop()
    else:
        mock.reply = behaviour

    started = time.monotonic()
    waiting = lab.client(resolver.url)
    waiting.send(find_service(UNKNOWN, service))
    for i in range(1, 10):
        assert resolver.find((0.1, i / 10), service).answer == "sip:fresh@x.example"
    stale = resolver.find((1.25, 1.75), service)
    assert (stale.answer, stale.warnings) == ("sip:stale@x.example", [])
    assert stale.mapping["expires"] == expiry[fault]
    reply = waiting.receive()
    assert time.monotonic() - started < TIMEOUT_MS / 1000 + SLACK
    assert reply.error in kinds and mock.name in reply.message and cause in reply.message
    assert not [request for request in mock.requests[2:] if request.point[0] < 1]


@pytest.mark.parametrize("behaviour", [
    RESET, reset_mid_reply, not_http, "", "garbage", "<findServiceResponse><mapping",
    "<!DOCTYPE html><html>Please log in</html>", Http(404), Http(302),
], ids=["reset", "cut", "not-http", "empty", "garbage", "unfinished", "web-page", "404", "302"])
def test_a_replica_gets_its_turn(lab, behaviour):
    broken, good = lab.mock(reply=behaviour), answering(lab, "good")
    fake = FakeDns(lab, naptr(UP, broken.url, 1), naptr(UP, good.url, 2))
    assert dig(fake, UP)["answer"] == uri_of(good)
    assert len(broken.requests) == 1
