"""Connections that die, stall or come through a proxy, and replies in their rarer forms."""

import ctypes
import gzip
import socket
import struct

import pytest

from support import HANG, ROOT, Http, box, feature, find_service, run, wait_for, wire
from support.peering import ACKNOWLEDGEMENT, peer, peer_status, sync_node
from support.upstream import answer, pinned, uri_of

PSAP, HERE = "sip:psap@town.example", (0.5, 0.5)
TOWN = [feature(box(0, 0, 1, 1), PSAP)]
IMPATIENT = dict(query_timeout_ms=4000, hedge_delay_ms=300)


def second_request_gets(lab, reply):
    """A mock that answers properly only once on each connection."""
    def serve(request):
        is_first = [r.peer for r in mock.requests].count(request.peer) == 1
        return answer(request) if is_first else reply
    mock = lab.mock(reply=serve)
    return mock


@pytest.mark.parametrize("reply", [HANG, Http(408), Http(408, headers={"Connection": "close"})],
                         ids=["silence", "408", "408 and close"])
def test_a_dead_pooled_connection_costs_no_call(lab, reply):
    mock = second_request_gets(lab, reply)
    resolver = pinned(lab, mock.url, **IMPATIENT)
    assert [resolver.find((1, i)).answer for i in range(3)] == [uri_of(mock)] * 3
    assert mock.connections == 3 and "is failing" not in resolver.log


def test_one_dead_connection_discredits_those_beside_it(lab):
    mock = second_request_gets(lab, HANG)
    resolver = pinned(lab, mock.url, **IMPATIENT)
    mock.gate.clear()
    clients = [lab.client(resolver.url) for _ in range(4)]
    for i, client in enumerate(clients):
        client.send(find_service((1, i)))
    mock.wait_requests(4)
    mock.gate.set()
    assert {client.receive().answer for client in clients} == {uri_of(mock)}
    assert resolver.find((2, 2)).answer == uri_of(mock)
    wait_for(lambda: len(mock.server.open) == 1, "the old connections to be closed")


def test_a_slow_answer_still_counts_when_the_hedge_is_refused(lab):
    mock = lab.mock(reply=answer)
    resolver = pinned(lab, mock.url, **IMPATIENT)
    assert resolver.find((1, 1)).answer == uri_of(mock)

    def reply(request):
        if request.peer != mock.requests[0].peer:
            return Http(503)
        mock.wait_requests(3)
        return answer(request)

    mock.reply = reply
    assert resolver.find((2, 2)).answer == uri_of(mock)


def test_upstream_connections_are_probed(lab):
    mock = lab.mock(reply=answer)
    assert pinned(lab, mock.url).find((1, 1)).answer == uri_of(mock)
    wait_for(lambda: "keepalive" in run("ss", "-Htno", f"dport = :{mock.port}").stdout)


def test_a_folded_header_and_gzip_are_read_within_the_limit(lab):
    mock = lab.mock(reply=lambda request: Http(
        200, gzip.compress(answer(request).encode() + b" " * int(request.point[1] * 1e6)),
        {"Content-Encoding": "gzip", "Server": "one\r\n two"}))
    resolver = pinned(lab, mock.url, max_reply_size="4M")
    assert resolver.find((1, 3)).answer == uri_of(mock)
    assert mock.requests[0].headers["Accept-Encoding"] == "gzip"
    assert "too large" in resolver.find((1, 5)).message


def test_a_peer_that_drops_packets_is_given_up_before_the_push_times_out(lab):
    """A full backlog drops what comes, and an unread socket never shakes hands."""
    town = sync_node(lab, "town.example", TOWN)
    for name in ("connection", "handshake"):
        hole = lab.enter_context(socket.create_server(("127.0.0.1", 0), backlog=0))
        if name == "connection":
            lab.enter_context(socket.create_connection(hole.getsockname()))
        town.configure(peer={f"{name}.example": dict(
            url=f"https://127.0.0.1:{hole.getsockname()[1]}/", push=True,
            certificate=town.identity.certificate)})
    town.start()
    for name in ("connection", "handshake"):
        error = wait_for(lambda: peer_status(town, f"{name}.example")["last_error"])
        assert "timed out after 5000 ms" in error and name in error


def drop_all_packets(connection):
    """Attaches a socket filter of one instruction, "return 0"."""
    code = ctypes.create_string_buffer(struct.pack("HBBI", 6, 0, 0, 0))
    so_attach_filter = 26
    connection.setsockopt(socket.SOL_SOCKET, so_attach_filter,
                          struct.pack("HP", 1, ctypes.addressof(code)))


@pytest.mark.slow
def test_a_push_leaves_a_kept_connection_that_has_begun_to_drop_packets(lab):
    identity = lab.ca.issue("mock.example")
    mock = lab.mock(reply=ACKNOWLEDGEMENT, identity=identity)
    mock.identity, mock.tls_url = identity, mock.url
    town = peer(sync_node(lab, "town.example", TOWN), mock, push=True).start()
    wait_for(lambda: mock.requests and peer_status(town, mock.name)["pending"] == 0)
    drop_all_packets(mock.requests[0].socket)
    town.ctl("sync", "now")
    wait_for(lambda: mock.requests[-1].peer != mock.requests[0].peer, "a new connection", 14)


def test_the_haproxy_recipe_for_tls_with_the_proxy_protocol_required(lab):
    insider, stranger, proxy = "127.0.0.10", "127.0.0.30", "127.0.0.1"
    node = lab.node(data=TOWN, https=True, trusted_proxies=[proxy], allow_query=[insider, proxy])
    node.configure(proxy_protocol=[node.tls_url]).start()
    port, recipe = lab.port(), (ROOT / "contrib/haproxy/haproxy-tls.cfg").read_text()
    recipe = recipe.replace("192.0.2.1:443", f"127.0.0.1:{port}")
    for n in (11, 12, 13):
        recipe = recipe.replace(f"192.0.2.{n}:8443",
                                f"127.0.0.1:{node.tls_port}")
    (lab.dir / "haproxy.cfg").write_text(recipe)
    lab.spawn("haproxy", "-db", "-n", "100", "-f", lab.dir / "haproxy.cfg", port=port)
    url = f"https://127.0.0.1:{port}/"
    assert lab.client(url, source=insider).find(HERE).answer == PSAP
    assert lab.client(url, source=stranger).find(HERE).error == "forbidden"

    for source, cause in [(proxy, "it sent no PROXY header"), (insider, "it is no trusted proxy")]:
        with pytest.raises(OSError):
            lab.client(node.tls_url, source=source).find(HERE)
        node.wait_log(cause)
    # The other listener no longer guesses.
    claim = f"PROXY TCP4 {insider} 127.0.0.1 1 2\r\n".encode()
    query = wire.post(find_service(HERE))
    assert wire.receive(wire.connect(lab, node.port, claim + query)).status == 400
    assert node.find(HERE).answer == PSAP
