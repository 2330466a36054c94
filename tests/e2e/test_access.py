"""Who may query and recurse, how often, and who the client is behind HAProxy."""

import re

import pytest

from support import ROOT, box, feature, find_service, found, mapping, wait_for, wire

OWN, FAR = "sip:psap@town.example", "sip:psap@far.example"
TOWN = [feature(box(0, 0, 1, 1), OWN)]
QUERY = find_service((0.5, 0.5))
INSIDER, GUEST, STRANGER, PROXY = "127.0.0.10", "127.0.0.20", "127.0.0.30", "127.0.0.40"


def far_away(lab):
    return lab.mock(reply=lambda request: found(request, mapping(FAR, box(5, 5, 6, 6))))


def test_access_lists(lab):
    mock = far_away(lab)
    node = lab.node(data=TOWN, upstream=[mock], allow_query=[INSIDER, "127.0.0.16/29"],
                    allow_recursion=[INSIDER]).start()
    insider, guest, stranger = (lab.client(node.url, source=a) for a in [INSIDER, GUEST, STRANGER])
    for query in [QUERY, QUERY + " " * 100000]:
        assert stranger.post(query, headers={"X-Forwarded-For": INSIDER}).error == "forbidden"
        assert guest.post(query).answer == OWN
    assert guest.find((5.5, 5.5)).redirect == mock.name
    assert not mock.requests
    assert insider.find((5.5, 5.5)).answer == FAR
    assert node.metric("lostd_refused_total", reason="access") == 2

    node.reload(allow_query=[STRANGER])
    assert [client.post(QUERY).answer for client in (insider, stranger)] == ["forbidden", OWN]


def test_the_example_resolver_is_not_open():
    text = re.sub(r"#.*", "", (ROOT / "etc/resolver.conf").read_text())
    networks = re.search(r"^allow-query\s*=\s*\{([^}]*)\}", text, re.M)[1]
    assert "127.0.0." in networks and '/0"' not in networks


def statuses(client, count, **options):
    return [client.post(QUERY, **options).status for _ in range(count)]


def test_the_rate_limit_is_off_until_set_and_then_per_client(lab):
    node = lab.node(data=TOWN).start()
    assert set(statuses(node, 200)) == {200}
    node.reload(rate_limit=1, rate_burst=10)
    # New connections reach every worker, and the limit holds for all of them together.
    replies = [lab.client(node.url, source=GUEST).post(QUERY) for _ in range(60)]
    assert [reply.answer for reply in replies[:10]] == 10 * [OWN]
    refused = [reply for reply in replies if reply.status == 429]
    assert len(refused) > 40 and refused[0].headers["Retry-After"]
    assert statuses(lab.client(node.url, source=INSIDER), 10) == 10 * [200]
    guest = lab.client(node.url, source=GUEST)
    wait_for(lambda: guest.post(QUERY).status == 200, "the client to be let in again")


@pytest.mark.parametrize("mode, server_option, tls", [
    ("http\n option forwardfor", "", False),
    ("tcp", "send-proxy", False),
    ("tcp", "send-proxy", True),
    ("tcp", "send-proxy-v2", True),
], ids=["X-Forwarded-For", "PROXY 1", "PROXY 1 with TLS", "PROXY 2 with TLS"])
def test_clients_keep_their_address_behind_haproxy(lab, mode, server_option, tls):
    node = lab.node(data=TOWN, https=True, trusted_proxies=[PROXY], allow_query=[INSIDER, PROXY],
                    query_log=True)
    listener = (node.tls_url if tls else node.url).rstrip("/")
    node.configure(proxy_protocol=[listener] if server_option else None).start()
    port, config = lab.port(), lab.dir / "haproxy.cfg"
    config.write_text(
        f"global\n maxconn 100\nlisten lost\n bind 127.0.0.1:{port}\n mode {mode}\n"
        " timeout connect 30s\n timeout client 30s\n timeout server 30s\n"
        f" server a 127.0.0.1:{node.tls_port if tls else node.port} source {PROXY} "
        f"{server_option}\n")
    lab.spawn("haproxy", "-db", "-f", config, port=port)
    url = f"{'https' if tls else 'http'}://127.0.0.1:{port}/"
    insider, stranger = lab.client(url, source=INSIDER), lab.client(url, source=STRANGER)
    for _ in range(2):
        assert insider.post(QUERY).answer == OWN
        assert stranger.post(QUERY).error == "forbidden"
        assert stranger.post(QUERY, headers={"X-Forwarded-For": INSIDER}).error == "forbidden"
    node.wait_log(f"client={INSIDER}", 2)

    claim = f"PROXY TCP4 {INSIDER} 127.0.0.1 1 2\r\n".encode()
    if listener != node.url.rstrip("/") or not server_option:
        assert wire.receive(wire.connect(lab, node.port, claim + wire.post(QUERY))).status == 400
