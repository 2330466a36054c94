"""HTTP and HTTPS, as clients of every kind speak them (RFC 5222 sections 14 and 18)."""

import socket
import ssl

import pytest

from support import box, feature, find_service, run, wire

URI = "sip:psap@town.example"
TOWN = [feature(box(0, 0, 1, 1), URI)]
QUERY = find_service((0.5, 0.5)).encode()


@pytest.fixture(scope="module")
def node(module_lab):
    return module_lab.node(data=TOWN, https=True).start()


def tls_context(node, version):
    context = ssl.create_default_context(cafile=node.lab.ca.certificate)
    context.minimum_version = context.maximum_version = version
    return context


@pytest.fixture(params=["http", "https"])
def connection(request, lab, node):
    if request.param == "http":
        return wire.connect(lab, node.port)
    return lab.enter_context(tls_context(node, ssl.TLSVersion.TLSv1_3).wrap_socket(
        wire.connect(lab, node.tls_port), server_hostname=node.name))


def test_answers_and_lost_errors_are_200_with_the_media_type(node):
    for query, answer in [(QUERY, URI), (find_service((5, 5)), "notFound"), ("<", "badRequest")]:
        reply = node.post(query, target="/any/path?x", headers={"Content-Type": "text/plain"})
        assert (reply.status, reply.answer) == (200, answer)
        assert reply.headers["Content-Type"].startswith("application/lost+xml")


def test_a_chunked_body_with_extensions_and_trailers(connection):
    pieces = [QUERY[i:i + 50] for i in range(0, len(QUERY), 50)]
    chunks = b"".join(b'%x;name="value"\r\n%s\r\n' % (len(piece), piece) for piece in pieces)
    for _ in range(2):
        connection.sendall(wire.head("Transfer-Encoding: chunked") + chunks + b"0\r\nA: b\r\n\r\n")
        assert wire.receive(connection).answer == URI


def test_expect_100_continue(connection):
    connection.sendall(wire.head(f"Content-Length: {len(QUERY)}", "Expect: 100-continue"))
    assert connection.recv(100) == b"HTTP/1.1 100 Continue\r\n\r\n"
    connection.sendall(QUERY)
    assert wire.receive(connection).answer == URI


def test_http_1_0_closes_unless_asked_to_keep_alive(connection):
    for headers in [["Connection: keep-alive"], []]:
        connection.sendall(wire.post(QUERY, *headers, version="1.0"))
        assert wire.receive(connection).answer == URI
    assert wire.is_closed(connection)


def test_pipelined_queries_are_answered_in_order(connection):
    # A large query goes to another thread, and so is answered later than it was read.
    queries = [find_service((0.5, 0.5), id=f"q{i}", extra=" " * (i % 3 * 20000)) for i in range(30)]
    connection.sendall(b"".join(map(wire.post, queries)))
    assert [wire.receive(connection).location_used for _ in queries] == [f"q{i}" for i in range(30)]


def test_a_client_that_has_shut_its_side_gets_the_answer(lab, node):
    connection = wire.connect(lab, node.port, wire.post(QUERY))
    connection.shutdown(socket.SHUT_WR)
    assert wire.receive(connection).answer == URI


@pytest.mark.parametrize("data, status", [
    (b"GET / HTTP/1.1\r\nHost: a\r\n\r\n", 405),
    (b"BREW / HTTP/1.1\r\nHost: a\r\n\r\n", 405),
    (b"INVITE urn:service:sos SIP/2.0\r\n\r\n", 400),
    (wire.head("Content-Length: 5", "Transfer-Encoding: chunked"), 400),
    (wire.head("Transfer-Encoding: gzip"), 501),
])
def test_what_is_not_lost_gets_a_plain_http_error(lab, node, data, status):
    reply = wire.receive(wire.connect(lab, node.port, data))
    assert (reply.status, reply.root) == (status, None)
    assert reply.headers["Content-Type"].startswith("text/plain")
    assert reply.headers["Allow"] == ("POST" if status == 405 else None)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_tls_sessions_resume_on_any_worker(lab, node, version):
    context, session, resumed = tls_context(node, version), None, []
    for _ in range(6):
        with context.wrap_socket(wire.connect(lab, node.tls_port), server_hostname=node.name,
                                 session=session) as connection:
            connection.sendall(wire.post(QUERY))
            assert wire.receive(connection).answer == URI
            session = connection.session
            resumed.append(connection.session_reused)
    assert resumed == [False] + 5 * [True]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_tls_1_1_is_refused(lab, node):
    context = tls_context(node, ssl.TLSVersion.TLSv1_1)
    context.set_ciphers("ALL:@SECLEVEL=0")
    with pytest.raises(ssl.SSLError, match="ALERT_PROTOCOL_VERSION"):
        context.wrap_socket(wire.connect(lab, node.tls_port), server_hostname=node.name)


def test_plain_text_on_the_tls_port_is_not_served(lab, node):
    assert wire.is_closed(wire.connect(lab, node.tls_port, wire.post(QUERY)))


def test_curl_asks_over_https(node):
    done = run("curl", "-sS", "--cacert", node.lab.ca.certificate, "--data-binary", "@-",
               "-H", "Transfer-Encoding: chunked", "-H", "Expect: 100-continue", node.tls_url,
               input=QUERY.decode())
    assert f"<uri>{URI}</uri>" in done.stdout


def test_a_client_certificate_can_be_required(lab):
    node = lab.node(data=TOWN, https=lab.ca.issue("lost.example", kind="rsa")).start()
    stranger = lab.client(node.tls_url, identity=lab.ca.issue("x.example", self_signed=True))
    assert stranger.post(QUERY).answer == URI
    node.reload(tls=dict(require_client_certificate=True))
    assert stranger.post(QUERY).status == 403
    assert lab.client(node.tls_url).post(QUERY).status == 403
    assert lab.client(node.tls_url, identity=lab.ca.issue("x.example")).post(QUERY).answer == URI


def test_ipv6(lab):
    try:
        socket.create_server(("::1", 0), family=socket.AF_INET6).close()
    except OSError:
        pytest.skip("this machine has no IPv6 loopback")
    node = lab.node(data=TOWN, https=True)
    urls = [f"http://[::1]:{node.port}", f"https://[::1]:{node.tls_port}"]
    node.configure(listen=[*urls, node.url]).start()
    assert [lab.client(url).post(QUERY).answer for url in [*urls, node.url]] == 3 * [URI]


def test_a_second_daemon_cannot_share_the_port(lab, node):
    second = lab.node(listen=[node.url])
    done = run("lostd", "-c", second.config, check=False)
    assert done.returncode != 0 and "Address already in use" in done.stderr
