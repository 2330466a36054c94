"""The ECRF-LVF tests of Texas A&M's conformance suite, followed from their descriptions.

They run against etc/ecrf.conf, changed only in its addresses. docs/conformance.md lists them.
"""

import base64
import json
import re
import socket
import ssl
import time
from types import SimpleNamespace

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed448
from support import (
    HANG, ROOT, SOS, arc_band, box, circle, ellipse, feature, find_service, found, list_services,
    list_services_by_location, mapping, run, shared, wait_for,
)
from support.certificates import Authority
from support.ecrf import (
    CALL, CALL_ID, INCIDENT_ID, LogService, Subscriber, as_of_in, get, get_json, open_jws,
    parse_time, point_row, start_notifier,
)

NENA = "urn:emergency:service:"
NENA_SERVICES = ["additionalData", "serviceAgencyLocator", "psap", "responder", "sos"]
ONE, TWO, REMOTE = (f"sip:{name}@example.com" for name in ("boundary1", "boundary2", "remote"))
HERE, ELSEWHERE = (30.65, -96.35), (40.0, -80.0)
ADDRESS = dict(country="US", A1="TX", A3="Bryan", RD="Oak Road", HNO="1")
FUTURE = "2095-08-21T12:58:03.01-05:00"


def provision(node):
    first, second = box(30.6, -96.4, 30.7, -96.3), box(30.5, -96.4, 30.6, -96.3)
    node.load([feature(first, ONE, ServiceNum="911"), feature(second, TWO, ServiceNum="911"),
               *(feature(first, f"sip:{name}@example.com", NENA + name) for name in NENA_SERVICES),
               *(feature(first, ONE, f"{top}.{kind}") for top in (SOS, NENA + "sos")
                 for kind in ("fire", "police"))])
    node.load([dict(ServiceURN=SOS, ServiceURI=ONE, ServiceNum="911", country="US", A1="TX",
                    A3="Bryan")], dataset="civic")


@pytest.fixture(scope="module")
def net(module_lab):
    lab = module_lab
    log = LogService(lab, lab.ca.issue("log.agency.example"))
    second = lab.mock("ecrf.state.example")
    node = lab.node("ecrf1.agency.example", https=True)
    issuer = Authority(lab.dir / "state-ca", "state CA", parent=lab.ca)
    signer = issuer.issue(node.name, kind="ed448")
    for name, identity in ("ecrf", node.identity), ("events", signer):
        (node.dir / f"{name}.pem").write_bytes(identity.certificate.read_bytes())
        identity.key.rename(node.dir / f"{name}.key")
    (node.dir / "pca.pem").write_bytes(lab.ca.certificate.read_bytes())
    text = (ROOT / "etc/ecrf.conf").read_text()
    for old, new in [("/var/lib/lostd", node.data_dir), (":8443", f":{node.tls_port}"),
                     (":8081", f":{node.admin_port}"), ("#upstream", "upstream"),
                     ("https://log.agency.example/Logging/v1", log.url)]:
        assert old in text
        text = text.replace(old, str(new))
    node.config.write_text(text + f'dns-servers = {{"{lab.dns.address}"}}\nworkers = 2\n'
                           f'server "{second.name}" {{ url = {{"{second.url}"}} }}\n')
    node.settings["listen"] = [node.tls_url]
    provision(node)
    identity = lab.ca.issue("esrp.agency.example")
    return SimpleNamespace(node=node.start(), log=log, second=second, identity=identity,
                           esrp=lab.client(node.tls_url + "LoST", identity=identity))


def ask(net, body, media_type="application/lost+xml"):
    return net.esrp.post(body, headers={"Content-Type": media_type})


def assert_answers(reply, uri, service=SOS):
    assert (reply.status, reply.kind, reply.uris, reply.service, reply.warnings) == (
        200, "findServiceResponse", [uri], service, [])
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ", reply.mapping["expires"])
    assert parse_time(reply.mapping["expires"]) > time.time()
    assert reply.path and reply.location_used == "loc"


def logged(net, body, count):
    """The reply to a request, and the events that it causes."""
    # Events arrive in order, so those of earlier tests have come once these two have.
    mark = f'<mark xmlns="urn:example:{time.time_ns()}"/>'
    ask(net, list_services(extra=mark))
    wait_for(lambda: any(mark in event.get("queryAdapter", "")
                         for event in net.log.events()[-2:-1]), "the earlier events")
    net.log.clear()
    return ask(net, body), net.log.wait(count)


def assert_prologue(event):
    assert re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?[+-]\d\d:\d\d", event["timestamp"])
    assert (event["elementId"], event["agencyId"]) == ("ecrf1.agency.example", "agency.example")
    assert all(isinstance(value, str) for value in event.values())


def test_001_a_self_signed_client_gets_no_answer(net, module_lab):
    stranger = module_lab.ca.issue("esrp.agency.example", self_signed=True)
    assert module_lab.client(net.node.tls_url, identity=stranger).find(HERE).status == 403


def test_001_a_client_under_the_pca_is_served(net):
    assert_answers(ask(net, find_service(HERE)), ONE)


def test_the_example_takes_no_128_bit_key(net, module_lab):
    def handshake(ciphers):
        context = ssl.create_default_context(cafile=module_lab.ca.certificate)
        context.load_cert_chain(net.identity.certificate, net.identity.key)
        if ciphers:
            context.maximum_version = ssl.TLSVersion.TLSv1_2
            context.set_ciphers(ciphers)
        with context.wrap_socket(socket.create_connection(("127.0.0.1", net.node.tls_port)),
                                 server_hostname="localhost") as connection:
            return connection.cipher()[2]

    assert handshake(None) == handshake("ECDHE+AESGCM") == 256
    with pytest.raises(ssl.SSLError):
        handshake("AES128")


@pytest.mark.parametrize("where", [
    HERE, circle(*HERE, 850), ellipse(*HERE, 1275, 670, 43.2), arc_band(*HERE, 500, 900, 20, 120),
    box(30.64, -96.36, 30.66, -96.34), ADDRESS,
], ids=["point", "circle", "ellipse", "arc-band", "polygon", "civic"])
def test_002_every_form_of_location(net, where):
    reply = ask(net, find_service(where, boundary="value"), "application/xml")
    assert_answers(reply, ONE)
    assert reply.all("l:mapping/l:serviceBoundary")
    assert reply.all("l:mapping/l:serviceNumber/text()") == ["911"]


def test_003_a_polygon_over_one_boundary_and_part_of_another(net):
    assert_answers(ask(net, find_service(box(30.55, -96.5, 30.8, -96.2))), ONE)


def test_003_a_polygon_over_two_boundaries(net):
    assert ask(net, find_service(box(30.4, -96.5, 30.8, -96.2))).uris in ([ONE], [TWO])


@pytest.mark.parametrize("top", [SOS, NENA + "sos"])
def test_004_list_services(net, top):
    assert ask(net, list_services(top)).services == [top + ".fire", top + ".police"]


@pytest.mark.parametrize("top", [SOS, NENA + "sos"])
def test_004_list_services_by_location(net, top):
    reply = ask(net, list_services_by_location(HERE, top))
    assert (reply.services, reply.location_used) == ([top + ".fire", top + ".police"], "loc")


def ask_as_of(net, text):
    return ask(net, find_service(HERE, boundary="value", extra=f"<asOf>{text}</asOf>"),
               "application/lost+plannedChange")


def test_006_a_good_as_of(net):
    reply = ask_as_of(net, FUTURE)
    assert (reply.status, reply.uri, as_of_in(reply)) == (200, ONE, FUTURE)


def test_006_a_bad_as_of(net):
    reply = ask_as_of(net, FUTURE.replace("T12", "T32"))
    assert (reply.status, reply.error) == (400, "badRequest")


def poll(net):
    return get_json(net.esrp, "/PlannedChangePoll")["PlannedChangeIdList"]


def plan_a_change(net, street):
    net.node.load([point_row(street, 1, *HERE, town="Wixon", Effective=FUTURE)], dataset=street)


def test_006_a_poll(net):
    ids = poll(net)
    assert ids and all(isinstance(id, str) for id in ids)


def test_006_a_poll_after_a_change(net):
    before = poll(net)
    plan_a_change(net, "Fir")
    assert poll(net)[:-1] == before


def test_006_a_change_set(net):
    poll(net)
    plan_a_change(net, "Yew")
    id = poll(net)[-1]
    body = get_json(net.esrp, f"/GetChangeSet?changeSetId={id}")["ChangeSet"]
    assert body["changeSetID"] == id
    assert parse_time(body["changeSetEffective"]) == parse_time(FUTURE)
    assert body["partialLocationList"] == [
        dict(namespace="urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr", caType=type, value=value)
        for type, value in [("1", "TX"), ("3", "Wixon"), ("34", "Yew")]]


def test_006_an_unknown_change_set(net):
    assert get(net.esrp, "/GetChangeSet?changeSetId=none").status == 404


def test_007_a_log_event_is_a_flattened_jws(net):
    logged(net, find_service(HERE), 2)
    for request in net.log.mock.requests:
        parts = json.loads(request.body)
        assert sorted(parts) == ["payload", "protected", "signature"]
        assert all(re.fullmatch(r"[\w-]+", part) for part in parts.values())
        header, event = open_jws(request.body)
        assert header["alg"] == "EdDSA"
        assert_prologue(event)


def test_008_a_local_point_with_call_ids(net):
    assert_answers(ask(net, find_service(HERE, extra=CALL)), ONE)


def answer_remotely(request):
    return found(request, mapping(REMOTE))


def test_008_call_ids_are_forwarded(net):
    net.second.reply = answer_remotely
    reply = ask(net, find_service(ELSEWHERE, extra=CALL))
    assert_answers(reply, REMOTE)
    assert len(reply.path) == 2
    ids = net.second.requests[-1].root.find(
        "{urn:emergency:xml:ns:lostExt:Ids}emergencyCallIncidentId")
    assert dict(ids.attrib) == dict(callId=CALL_ID, incidentTrackingId=INCIDENT_ID)


def responses(net, where, count):
    reply, events = logged(net, find_service(where), count)
    events = [event for event in events if event["logEventType"] == "LostResponseLogEvent"]
    for event in events:
        assert_prologue(event)
        assert event["responseId"].startswith("urn:emergency:uid:responseid:")
    assert (events[-1]["direction"], events[-1]["responseAdapter"]) == ("outgoing", reply.text)
    assert not {"responseStatus", "malformedResponse"} & set(events[-1])
    return events


def test_009_a_response_that_we_send(net):
    assert len(responses(net, HERE, 2)) == 1


def test_009_a_good_response_from_upstream(net):
    sent = []
    net.second.reply = lambda request: sent.append(answer_remotely(request)) or sent[-1]
    incoming, _ = responses(net, (41.0, -80.0), 4)
    assert (incoming["direction"], incoming["responseAdapter"]) == ("incoming", sent[0])
    assert "responseStatus" not in incoming


@pytest.mark.parametrize("lat, text", [
    (42.0, "<findServiceResponse><mapping></findServiceResponse>"),
    (43.0, '<findServiceResponse xmlns="urn:ietf:params:xml:ns:lost1"/>')])
def test_009_a_malformed_response(net, lat, text):
    net.second.reply = text
    incoming, _ = responses(net, (lat, -80.0), 4)
    assert [incoming[name] for name in ("direction", "responseAdapter", "malformedResponse",
                                        "responseStatus")] == ["incoming", text, text, "454"]


def test_009_no_response(net):
    net.second.reply = HANG
    incoming, _ = responses(net, (44.0, -80.0), 4)
    assert [incoming[name] for name in ("direction", "responseAdapter", "responseStatus")] == [
        "incoming", "", "454"]
    # It now counts as down, and later tests need it.
    net.second.reply = answer_remotely
    wait_for(lambda: ask(net, find_service((45.0, -80.0))).uri == REMOTE, "upstream's return")


@pytest.mark.parametrize("words, state, posture", [(["posture", "Orange"], "Normal", "Orange"),
                                                   (["service", "Down"], "Down", "Green")])
def test_010_the_notice_and_the_log_event_agree(net, lab, words, state, posture):
    subscriber = Subscriber(lab, start_notifier(lab, net.node), "emergency-ServiceState;min-rate=1")
    assert " 200 " in subscriber.subscribe(3600).first
    assert [json.loads(subscriber.notice().body)["serviceState"]["state"]
            for _ in range(2)] == ["Normal"] * 2
    net.log.clear()
    net.node.ctl("state", *words)
    body = subscriber.wait(lambda body: (body["serviceState"]["state"],
                                         body["securityPosture"]["posture"]) == (state, posture))
    event, = net.log.wait(1, "ServiceStateChange")
    assert_prologue(event)
    assert [event[name] for name in ("direction", "newState", "newSecurityPosture",
                                     "affectedServiceIdentifier")] == [
        "outgoing", state, posture, body["service"]["domain"]]
    net.node.ctl("state", words[0], "Green" if words[0] == "posture" else "Normal")
    net.log.wait(2, "ServiceStateChange")


def test_011_the_signature_carries_its_chain(net, module_lab):
    logged(net, find_service(HERE), 2)
    header, _ = open_jws(net.log.mock.requests[0].body)
    chain = [x509.load_der_x509_certificate(base64.b64decode(text)) for text in header["x5c"]]
    chain.append(x509.load_pem_x509_certificate(module_lab.ca.certificate.read_bytes()))
    assert len(chain) == 3 and isinstance(chain[0].public_key(), ed448.Ed448PublicKey)
    for child, parent in zip(chain, chain[1:]):
        parent.public_key().verify(child.signature, child.tbs_certificate_bytes,
                                   ec.ECDSA(child.signature_hash_algorithm))


@pytest.mark.parametrize("name", NENA_SERVICES)
def test_012_nenas_services(net, name):
    reply = ask(net, find_service(HERE, NENA + name))
    assert_answers(reply, f"sip:{name}@example.com", NENA + name)


def test_the_suites_own_requests_in_its_own_boundaries(net):
    """Some of its rings cross themselves."""
    description = shared("specs/i3/ng911-dev/tests/TD_ECRF-LVF_003.md").read_text()
    corners = [tuple(map(float, pair))
               for pair in re.findall(r"^(40\.\d+), (-73\.\d+)", description, re.M)]
    net.node.load([feature(corners[:4], ONE), feature(corners[4:], TWO)], dataset="suite")

    def sample(name):
        return shared(f"samples/ng911-conformance/findService{name}.xml").read_bytes()

    net.second.reply = sample("Response_for_not_in_ecrf")
    for name, answers in [
        ("_geodetic_point", [ONE]),
        ("_geodetic_point_asOf", [ONE]),
        ("_geodetic_point_incorrect_asOf", ["badRequest"]),
        ("_geodetic_point_not_in_ecrf", ["sip:bronx-psap@example.com"]),
        ("_polygon_covering_fully_one_and_partially_another_boundary", [ONE]),
        ("_polygon_covering_fully_two_boundaries", [ONE, TWO]),
    ]:
        reply = ask(net, sample(name))
        assert reply.answer in answers and len(reply.uris) <= 1, name


def test_lostdig_gets_in_with_the_servers_own_configuration(net):
    assert run("lostdig", "-c", net.node.config, f"@{net.node.tls_url}", "%s,%s" % HERE,
               "+short").stdout == ONE + "\n"
