"""Whatever upstream does, a known location gets its mapping and an unknown one an error."""

import time

import pytest

from support import HANG, RESET, Http, box, find_service, found, mapping, wait_for
from support.fake_dns import FakeDns
from support.nameserver import naptr
from support.upstream import answering, dig, discovering, uri_of

UP = "up.example"
FRESH, STALE, UNKNOWN = (0.5, 0.5), (1.5, 1.5), (5, 5)
TIMEOUT_MS = 1000
SLACK = 5  # seconds that a loaded machine may add


def healthy(request):
    if request.point[0] < 1:
        return found(request, mapping("sip:fresh@x.example", box(0, 0, 1, 1)))
    return found(request, mapping("sip:stale@x.example", box(1, 1, 2, 2), expires=2, source_id="2"))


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


REFUSE, DNS_DOWN = object(), object()
# A reset may overtake the bytes before it, and then nobody has answered.
FAULTS = {
    "refusing": (REFUSE, ["serverTimeout"], "refused"),
    "hanging": (HANG, ["serverTimeout"], ""),
    "trickling": (trickle, ["serverTimeout"], ""),
    "resetting": (reset_mid_reply, ["serverError", "serverTimeout"], ""),
    "not-http": (not_http, ["serverError"], "HTTP"),
    "not-xml": (b"\x01\x02garbage", ["serverError"], "not XML"),
    "not-lost": ("<hello/>", ["serverError"], "hello"),
    "http-500": (Http(500), ["serverError"], "HTTP status 500"),
    "http-403": (Http(403), ["forbidden"], "HTTP status 403"),
    "endless": (endless, ["serverError"], ""),
    "dns-down": (DNS_DOWN, ["serverTimeout"], ""),
}


@pytest.fixture(scope="module")
def warmed(module_lab):
    """For each fault, a resolver that holds a fresh and an expired mapping, and its upstream."""
    made = {}
    for fault in FAULTS:
        mock = module_lab.mock(UP, healthy)
        fake = FakeDns(module_lab, naptr(UP, mock.url))
        resolver = discovering(module_lab, fake, workers=1, prefetch=False, max_reply_size="256K")
        assert resolver.find(FRESH).answer == "sip:fresh@x.example"
        expires = resolver.find(STALE).mapping["expires"]
        wait_for(lambda: resolver.metric("lostd_cache_entries", kind="boundary") == 2, "the cache")
        resolver.reload(query_timeout_ms=TIMEOUT_MS, hedge_delay_ms=None, stale_delay_ms=100)
        made[fault] = resolver, mock, fake, expires
    wait_for(lambda: time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime()) >= expires, "expiry")
    return made


@pytest.mark.parametrize("fault", FAULTS)
def test_a_resolver_outlives_its_upstream(lab, warmed, fault):
    resolver, mock, fake, expires = warmed[fault]
    behaviour, kinds, cause = FAULTS[fault]
    if behaviour is REFUSE:
        mock.stop()
    elif behaviour is DNS_DOWN:
        fake.script = lambda question, honest: []
        resolver.restart()  # or stale DNS records would save the day
    else:
        mock.reply = behaviour

    started = time.monotonic()
    waiting = lab.client(resolver.url)
    waiting.send(find_service(UNKNOWN))
    assert {resolver.find((0.1, i / 10)).answer for i in range(1, 10)} == {"sip:fresh@x.example"}
    stale = resolver.find((1.25, 1.75))
    assert (stale.answer, stale.warnings) == ("sip:stale@x.example", [])
    assert stale.mapping["expires"] == expires
    reply = waiting.receive()
    assert time.monotonic() - started < TIMEOUT_MS / 1000 + SLACK
    assert reply.error in kinds and UP in reply.message and cause in reply.message
    assert not [request for request in mock.requests[2:] if request.point[0] < 1]
    resolver.stop()


@pytest.mark.parametrize("behaviour", [
    RESET, reset_mid_reply, not_http, "", "garbage", "<findServiceResponse><mapping",
    "<!DOCTYPE html><html>Please log in</html>", Http(404), Http(302),
], ids=["reset", "cut", "not-http", "empty", "garbage", "unfinished", "web-page", "404", "302"])
def test_a_replica_gets_its_turn(lab, behaviour):
    broken, good = lab.mock(reply=behaviour), answering(lab, "good")
    fake = FakeDns(lab, naptr(UP, broken.url, 1), naptr(UP, good.url, 2))
    assert dig(fake, UP)["answer"] == uri_of(good)
    assert len(broken.requests) == 1
