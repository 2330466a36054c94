"""How peers prove who they are, what lostd shows as a client, and the ciphers."""

import http.client
import socket
import ssl
import time

import pytest

from support import ROOT, box, feature, find_service, mapping, run, wait_for
from support.certificates import Authority
from support.peering import (
    ACKNOWLEDGEMENT, Stand, peer, peer_status, push_of, sync_node, trust, wait_answer,
)
from support.upstream import answer, pinned, uri_of

PSAP, HERE = "sip:psap@town.example", (0.5, 0.5)
TOWN = [feature(box(0, 0, 1, 1), PSAP)]
SOURCE = "source.example"


def is_peer(lab, node, identity, **options):
    with lab.client(node.tls_url, identity=identity, **options) as client:
        return {"badRequest": True, "forbidden": False}[client.post(push_of()).error]


def test_a_peer_is_known_by_its_authority_and_its_exact_name(lab):
    ca = Authority(lab.dir / "theirs", "theirs")
    branch = Authority(lab.dir / "branch", "branch", parent=ca)
    node = lab.node(https=True, peer={SOURCE: dict(ca=ca.certificate)}).start()
    for identity in [ca.issue(SOURCE), ca.issue(SOURCE, kind="rsa"), branch.issue(SOURCE),
                     ca.issue("x", hosts=["other.example", SOURCE.upper()]),
                     ca.issue(SOURCE, use="SERVER_AUTH"), ca.issue(SOURCE, use="CLIENT_AUTH")]:
        assert is_peer(lab, node, identity)
    for identity in [None, ca.issue("other.example"), ca.issue(SOURCE, hosts=[]),
                     ca.issue(SOURCE, days=-1), ca.issue(SOURCE, use="CODE_SIGNING"),
                     ca.issue(SOURCE, self_signed=True), lab.ca.issue(SOURCE)]:
        assert not is_peer(lab, node, identity)

    client = lab.client(node.tls_url, identity=ca.issue(SOURCE))
    assert client.post(push_of()).error == "badRequest"
    node.reload(peer={SOURCE: dict(ca=branch.certificate), "a.b.example": dict(ca=ca.certificate)})
    assert client.post(push_of()).error == "forbidden"
    assert is_peer(lab, node, branch.issue(SOURCE))
    assert not is_peer(lab, node, ca.issue("x", hosts=["*.b.example"]))


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_a_peer_below_an_intermediate_is_still_known_when_it_resumes(lab, version):
    identity = Authority(lab.dir / "branch", "branch", parent=lab.ca).issue(SOURCE)
    node = lab.node(https=True, peer={SOURCE: dict(ca=lab.ca.certificate)}).start()
    context = ssl.create_default_context(cafile=lab.ca.certificate)
    context.maximum_version = version
    context.load_cert_chain(identity.certificate, identity.key)
    session = None
    for _ in range(3):
        connection = http.client.HTTPConnection("localhost")
        connection.sock = context.wrap_socket(
            socket.create_connection(("127.0.0.1", node.tls_port)), server_hostname="localhost",
            session=session)
        connection.request("POST", "/", push_of())
        assert b"badRequest" in connection.getresponse().read()
        assert connection.sock.session_reused == (session is not None)
        session = connection.sock.session
        connection.close()


def test_sync_goes_on_when_both_sides_renew(lab):
    town, guide = sync_node(lab, "town.example", TOWN), sync_node(lab, "fg.example")
    by_name = dict(certificate=None, ca=lab.ca.certificate)
    trust(peer(guide, town, **by_name), town).start()
    peer(town, guide, push=True, share="mappings", **by_name).start()
    wait_answer(guide, HERE, PSAP)

    def renew(node, name):
        identity = lab.ca.issue(name, use="SERVER_AUTH")
        node.reload(tls=dict(certificate=identity.certificate, key=identity.key))

    renew(guide, "impostor.example")
    renew(town, town.name)
    town.load([feature(box(0, 0, 1, 1), "sip:new@town.example")])
    wait_for(lambda: "peer's name" in (peer_status(town, guide.name)["last_error"] or ""))
    renew(guide, guide.name)
    town.ctl("sync", "now")
    wait_answer(guide, HERE, "sip:new@town.example")


def test_a_peer_may_have_several_certificates_and_a_client_identity(lab):
    town, guide = sync_node(lab, "town.example", TOWN), sync_node(lab, "fg.example")
    spare, own = (lab.ca.issue("x", self_signed=True, days=days) for days in (5, 9))
    trust(peer(guide, town, certificate=[spare.certificate, own.certificate]), town).start()
    peer(town, guide, certificate=[spare.certificate, guide.identity.certificate] * 2, push=True,
         share="mappings")
    town.configure(tls=dict(client_certificate=own.certificate, client_key=own.key)).start()
    wait_answer(guide, HERE, PSAP)
    assert is_peer(lab, guide, spare) and not is_peer(lab, guide, town.identity)
    assert lab.client(town.tls_url).find(HERE).answer == PSAP

    def days_left(**labels):
        expiry = town.metric("lostd_certificate_expiry_timestamp_seconds", **labels)
        return round((expiry - time.time()) / 86400)

    assert [days_left(use=use) for use in ("tls", "client", "ca")] == [30, 9, 365]
    assert days_left(use="peer", file=spare.certificate) == 5


def test_a_peer_with_no_certificate_is_admitted_by_address_and_still_checked(lab):
    source, forger = Stand(lab), Stand(lab)
    node = lab.node(https=True, tls=dict(require_client_certificate=True),
                    peer={SOURCE: dict(allow_from=["127.0.0.10"])})
    trust(node, source, box(0, 0, 5, 5)).start()
    client = lab.client(node.tls_url, source="127.0.0.10")
    inside, outside = (mapping(PSAP, box(0, 0, size, size), source=SOURCE) for size in (1, 9))
    for record in [inside, forger.sign(inside), source.sign(outside)]:
        assert client.post(push_of(record)).error == "forbidden"
    push = push_of(source.sign(inside))
    assert lab.client(node.tls_url, source="127.0.0.11").post(push).status == 403
    assert lab.client(node.url, source="127.0.0.10").post(push).error == "forbidden"
    assert node.find(HERE).uri is None
    assert client.post(push).kind == "pushMappingsResponse"
    assert node.find(HERE).uri == PSAP


def verifying_mock(lab, reply):
    """Asks for a certificate, needs none, and fails the handshake on one that is not valid."""
    identity = lab.ca.issue("mock.example")
    mock = lab.mock(reply=reply, identity=identity)
    mock.identity, mock.tls_url = identity, mock.url
    mock.context.verify_mode = ssl.CERT_OPTIONAL
    mock.context.load_verify_locations(lab.ca.certificate)
    return mock


def test_a_certificate_for_servers_only_is_not_offered_upstream(lab):
    shown = []
    mock = verifying_mock(lab, lambda r: shown.append(r.socket.getpeercert()) or answer(r))
    resolver = pinned(lab, mock.url, https=lab.ca.issue("r.example", use="SERVER_AUTH"))
    assert resolver.find((1, 1)).answer == uri_of(mock)
    assert shown == [None] and mock.connections == 1
    own = lab.ca.issue("client.example", use="CLIENT_AUTH")
    resolver.reload(tls=dict(client_certificate=own.certificate, client_key=own.key))
    assert resolver.find((2, 2)).answer == uri_of(mock)
    assert ("DNS", "client.example") in shown[1]["subjectAltName"]


def test_it_is_offered_to_an_upstream_that_insists_and_has_pinned_it(lab):
    identity = lab.ca.issue("r.example", use="SERVER_AUTH")
    town = lab.node("town.example", TOWN, https=True, tls=dict(require_client_certificate=True),
                    peer={"r.example": dict(certificate=identity.certificate)}).start()
    assert pinned(lab, town.tls_url, https=identity).find(HERE).answer == PSAP


def test_it_is_withheld_from_a_peer_that_fails_the_handshake_on_it(lab):
    mock = verifying_mock(lab, ACKNOWLEDGEMENT)
    town = sync_node(lab, "town.example", TOWN, https=lab.ca.issue("t", use="SERVER_AUTH"))
    peer(town, mock, push=True).start()
    mock.wait_requests(1)
    assert mock.connections >= 2


def test_a_common_name_alone_is_warned_of_or_refused(lab):
    mock = lab.mock(reply=answer, identity=lab.ca.issue("localhost", hosts=[]))
    resolver = pinned(lab, f"https://localhost:{mock.port}/", tls=dict(ca=lab.ca.certificate))
    reply = resolver.find((2, 2))
    assert reply.error == "serverError" and "subject alternative name" in reply.message
    assert not mock.requests
    resolver.reload(tls=dict(require_subject_alt_name=False))
    assert resolver.find((1, 1)).answer == uri_of(mock)
    resolver.wait_log("only as its common name")


def connects(node, *options):
    done = run("openssl", "s_client", "-connect", f"127.0.0.1:{node.tls_port}", "-quiet", *options,
               input="GET / HTTP/1.0\r\n\r\n", check=False)
    return "HTTP/1.1 405" in done.stdout


def old(node, cipher):
    return connects(node, "-tls1_2", "-cipher", cipher)


WEAK = ["AES128-SHA", "AES128-GCM-SHA256", "ECDHE-RSA-AES128-SHA256"]


def test_old_clients_connect_only_if_allowed_and_are_counted(lab):
    node = lab.node(https=lab.ca.issue("lost.example", kind="rsa")).start()
    assert not any(old(node, cipher) for cipher in WEAK)
    node.reload(tls=dict(ciphers="DEFAULT"))
    assert all(old(node, cipher) for cipher in WEAK + ["ECDHE-RSA-AES128-GCM-SHA256"])
    assert connects(node, "-tls1_3")
    assert node.metric("lostd_tls_weak_handshakes_total") == len(WEAK)

    node.reload(tls=dict(ciphers="ECDHE+AES256", ciphersuites="TLS_AES_256_GCM_SHA384"))
    assert old(node, "ECDHE+AES256") and not old(node, "ECDHE+AES128")
    assert connects(node, "-tls1_3", "-ciphersuites", "TLS_AES_256_GCM_SHA384")
    assert not connects(node, "-tls1_3", "-ciphersuites", "TLS_AES_128_GCM_SHA256")


def test_dhe_works_when_it_is_listed(lab):
    if run("openssl", "ciphers", "DHE", check=False).returncode != 0:
        pytest.skip("this OpenSSL has no DHE ciphers")
    node = lab.node(https=lab.ca.issue("lost.example", kind="rsa")).start()
    assert not old(node, "DHE+AESGCM")
    assert old(node.reload(tls=dict(ciphers="DHE+AESGCM")), "DHE+AESGCM")


@pytest.mark.parametrize("example", ["resolver", "authoritative", "forest-guide"])
def test_the_examples_allow_only_forward_secrecy_with_aead(lab, example):
    text = (ROOT / f"etc/{example}.conf").read_text()
    section = text[text.index("\ntls {"):].split("}")[0]
    assert "\n    require-subject-alt-name = true" in section
    identity = lab.ca.issue("lost.example", kind="rsa")
    node = lab.node(https=identity, tls=None, raw=(
        f'{section}certificate = "{identity.certificate}"\nkey = "{identity.key}"\n}}')).start()
    assert old(node, "ECDHE-RSA-AES128-GCM-SHA256")
    assert not old(node, "ALL:!ECDHE+AESGCM:!ECDHE+CHACHA20")


def test_the_ciphers_bind_us_as_a_client_too(lab):
    mock = lab.mock(reply=answer, identity=lab.ca.issue("mock.example", kind="rsa"))
    mock.context.maximum_version = ssl.TLSVersion.TLSv1_2
    mock.context.set_ciphers("AES128-SHA")
    resolver = pinned(lab, mock.url, tls=dict(ca=lab.ca.certificate))
    assert "handshake failed" in resolver.find((2, 2)).message
    resolver.reload(tls=dict(ciphers="AES128-SHA"))
    assert resolver.post(find_service((1, 1))).answer == uri_of(mock)


@pytest.mark.parametrize("settings, message", [
    (dict(tls=dict(ciphers="ROT13")), 'tls: ciphers: "ROT13" selects no cipher'),
    (dict(tls=dict(ciphersuites="TLS_AES_256_GCM_SHA384:AES")), 'ciphersuites: "AES" is no'),
    (dict(tls=dict(client_key="k.pem")), "go together"),
    (dict(peer={SOURCE: dict(child=True)}), "one of certificate, ca and allow-from"),
    (dict(peer={SOURCE: dict(ca="none.pem")}), f'peer "{SOURCE}": ca: '),
    (dict(proxy_protocol=["http://127.0.0.1:1"], trusted_proxies=["::1"]), "is not in listen"),
])
def test_a_bad_setting_is_named(lab, settings, message):
    done = run("lostd", "-c", lab.node(**settings).config, "--check", check=False)
    assert done.returncode != 0 and message in done.stderr
