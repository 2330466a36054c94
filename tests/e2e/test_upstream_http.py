"""HTTP and HTTPS toward upstream servers, and the address rules."""

import ssl

import pytest

from support import HANG, Http, redirect
from support.fake_dns import FakeDns
from support.nameserver import naptr
from support.upstream import answer, answering, dig, discovering, pinned, uri_of

UP = "up.example"
HERE = (1, 1)


def trust(lab):
    return {"ca": lab.ca.certificate}


def moved(to, status=307):
    return Http(status, headers={"Location": to})


def test_requests_are_labelled_and_share_a_connection(lab):
    mock = answering(lab, "up")
    resolver = pinned(lab, mock.url)
    assert [resolver.find((1, i)).answer for i in range(5)] == [uri_of(mock)] * 5
    assert mock.connections == 1
    request = mock.requests[0]
    assert request.method == "POST"
    assert request.headers["Content-Type"].startswith("application/lost+xml")
    assert request.headers["Cache-Control"] == "no-cache"
    mock.stop()
    mock.start()
    assert resolver.find(HERE).answer == uri_of(mock)


def raw(make):
    def reply(request):
        request.socket.sendall(make(answer(request).encode()))
    return reply


@pytest.mark.parametrize("reply", [
    raw(lambda body: b"HTTP/1.0 200 OK\r\n\r\n" + body),
    raw(lambda body: b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + b"".join(
        b"%x\r\n%s\r\n" % (len(part), part) for part in (body[:9], body[9:], b""))),
    lambda request: Http(203, answer(request), {"Content-Type": "text/plain"}),
    lambda request: answer(request).encode("utf-16"),
    lambda request: f"\ufeff{answer(request)}\r\n",
], ids=["http-1.0", "chunked", "203", "utf-16", "bom"])
def test_every_framing_of_a_reply_is_read(lab, reply):
    mock = lab.mock(reply=reply)
    assert dig(lab.dns, mock.url)["answer"] == uri_of(mock)


def test_https_sends_the_urls_host_and_resumes_sessions(lab):
    names, resumed = [], []

    def reply(request):
        resumed.append(request.socket.session_reused)
        return Http(200, answer(request), {"Connection": "close"})

    mock = lab.mock(reply=reply, identity=lab.ca.issue("host.example", hosts=["host.example"]))
    mock.context.sni_callback = lambda socket, name, context: names.append(name)
    fake = FakeDns(lab, naptr(UP, f"https://host.example:{mock.port}/"),
                   "host.example. A 127.0.0.1")
    resolver = discovering(lab, fake, tls=trust(lab))
    assert [resolver.find((1, i)).answer for i in range(3)] == [uri_of(mock)] * 3
    assert names == ["host.example"] * 3
    assert resumed == [False, True, True]


def test_a_client_certificate_is_shown_over_ipv6_once_a_reload_brings_it(lab):
    mock = answering(lab, "up", identity=lab.ca.issue(UP), host="::1")
    mock.context.verify_mode = ssl.CERT_REQUIRED
    mock.context.load_verify_locations(lab.ca.certificate)
    resolver = pinned(lab, mock.url, tls=trust(lab))
    assert resolver.find(HERE).error and not mock.requests
    me = lab.ca.issue("lost.example")
    resolver.reload(tls={"certificate": me.certificate, "key": me.key})
    assert resolver.find(HERE).answer == uri_of(mock)
    assert dig(lab.dns, mock.url, "--ca", lab.ca.certificate, "--cert", me.certificate,
               "--key", me.key)["answer"] == uri_of(mock)


@pytest.mark.parametrize("flaw, cause", [
    (dict(self_signed=True), "self-signed"),
    (dict(days=-1), "expired"),
    (dict(hosts=[UP]), "mismatch"),  # the LoST name is not the URL's host
], ids=["wrong", "expired", "misnamed"])
def test_a_bad_certificate_is_refused_with_no_fall_back_to_http(lab, flaw, cause):
    bad = answering(lab, "bad", identity=lab.ca.issue("host.example", **flaw))
    plain = answering(lab, "plain")
    fake = FakeDns(lab, naptr(UP, f"https://host.example:{bad.port}/", 1), naptr(UP, plain.url, 2),
                   "host.example. A 127.0.0.1")
    resolver = discovering(lab, fake, tls=trust(lab), hedge_delay_ms=1)
    for i in range(3):  # the later ones find the HTTPS target backed off
        reply = resolver.find((1, i))
        assert reply.error == "serverError"
        assert UP in reply.message and cause in reply.message
    bad.stop()
    assert resolver.find(HERE).error
    assert not bad.requests and not plain.connections


def test_after_a_bad_certificate_another_https_target_is_tried(lab):
    bad = answering(lab, "bad", identity=lab.ca.issue("bad.example", self_signed=True))
    good, plain = answering(lab, "good", identity=lab.ca.issue(UP)), answering(lab, "plain")
    fake = FakeDns(lab, *(naptr(UP, mock.url, i) for i, mock in enumerate([bad, plain, good])))
    assert dig(fake, UP, "--ca", lab.ca.certificate)["answer"] == uri_of(good)
    assert not plain.connections


def test_http_is_used_only_once_https_has_timed_out(lab):
    hanging, plain = lab.mock(reply=HANG, identity=lab.ca.issue(UP)), answering(lab, "plain")
    fake = FakeDns(lab, naptr(UP, hanging.url, 1), naptr(UP, plain.url, 2))
    result = dig(fake, UP, "--ca", lab.ca.certificate, "--timeout", 3)
    assert result["answer"] == uri_of(plain)
    assert result["steps"][0]["time_ms"] > 1400


@pytest.mark.parametrize("status", [301, 302, 303, 307, 308])
def test_an_http_redirect_is_followed_with_the_same_post(lab, status):
    target = answering(lab, "target", identity=lab.ca.issue("target.example"))
    front = lab.mock(reply=lambda request: moved(
        "/next" if request.target == "/" else f"https://target.example:{target.port}/x", status))
    fake = FakeDns(lab, "target.example. A 127.0.0.1")
    assert dig(fake, front.url, "--ca", lab.ca.certificate)["answer"] == uri_of(target)
    assert (target.requests[0].method, target.requests[0].body) == ("POST", front.requests[0].body)


def test_http_redirects_are_bounded(lab):
    mock = lab.mock(reply=moved("/"))
    assert "more than 5 HTTP redirects" in dig(lab.dns, mock.url)["failure"]
    assert len(mock.requests) == 6


def test_an_http_redirect_never_leaves_https(lab):
    plain = answering(lab, "plain")
    front = lab.mock(reply=moved(plain.url), identity=lab.ca.issue(UP))
    assert "from https to http" in dig(lab.dns, front.url, "--ca", lab.ca.certificate)["failure"]
    assert not plain.connections


def test_the_address_rules_hold_on_every_way_to_an_address(lab):
    inner = answering(lab, "inner")
    front = lab.mock()
    hosts = ["127.0.0.1", "[::ffff:127.0.0.1]", "0.0.0.0", "localhost", "a.example", "aaaa.example"]
    urls = [f"http://{host}:{inner.port}/" for host in hosts]
    fake = FakeDns(lab, "a.example. A 127.0.0.1", "aaaa.example. AAAA ::ffff:127.0.0.1",
                   *(naptr(f"n{i}.example", url) for i, url in enumerate(urls)),
                   'srv.example. NAPTR 1 1 "s" "LoST:http" "" srv.example.',
                   f"srv.example. SRV 1 1 {inner.port} a.example.")
    resolver = pinned(lab, front.url, dns_servers=[fake.address], allow_addresses=None)
    ways = [redirect("srv.example"), *(redirect(f"n{i}.example") for i in range(len(urls))),
            *map(redirect, urls), *map(moved, urls)]
    for i, front.reply in enumerate(ways):
        reply = resolver.find((1, i))
        assert reply.error == "serverError" and "not in allow-addresses" in reply.message, ways[i]
    assert len(front.requests) == len(ways) and not inner.connections

    resolver.reload(allow_addresses=["127.0.0.1/32"])
    for i, front.reply in enumerate([redirect("srv.example"), redirect(urls[0]), moved(urls[4])]):
        assert resolver.find((2, i)).answer == uri_of(inner)
