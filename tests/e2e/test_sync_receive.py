"""LoST Sync as a destination and as a source of pulls: what is applied, and what is refused."""

import itertools
import json
import re

import pytest
from lxml import etree

from support import SOS, box, feature, mapping, shared, wait_for
from support.mock import timestamp
from support.peering import (
    DSIG, EXCLUSIVE, SYNC, Stand, deletion, mappings_of, peer, push_of, standalone, sync_node,
    trust, verifies,
)

REGION = box(0, 0, 50, 50)
SOURCE = "source.example"
LOST = "urn:ietf:params:xml:ns:lost1"
DAY1, DAY2, DAY3 = (f"2020-01-0{day}T00:00:00Z" for day in (1, 2, 3))
_plots = itertools.count()


class Plot:
    """A record with an identifier and a place that no other test uses."""

    def __init__(self):
        row, column = divmod(next(_plots), 40)
        self.id, self.ring = f"plot{row}-{column}", box(row, column, row + 1, column + 1)
        self.spot = (row + 0.5, column + 0.5)

    def xml(self, user="a", updated=DAY2, where=None, **options):
        options = {"source": SOURCE, "expires": "NO-EXPIRATION", **options}
        return mapping(f"sip:{user}@x.example", where or self.ring, source_id=self.id,
                       updated=updated, **options)

    def deletion(self, updated=DAY3):
        return deletion(SOURCE, self.id, updated)


def destination(lab, source, **settings):
    node = sync_node(lab, "fg.example", **settings)
    return trust(peer(node, source), source, REGION, civic=["country=AT"])


@pytest.fixture(scope="module")
def source(module_lab):
    return Stand(module_lab)


@pytest.fixture(scope="module")
def neighbour(module_lab):
    return Stand(module_lab, "neighbour.example", "rsa")


@pytest.fixture(scope="module")
def node(module_lab, source, neighbour):
    node = destination(module_lab, source)
    return trust(peer(node, neighbour), neighbour, box(-50, -50, 0, 0)).start()


def accepted(reply):
    return reply.kind == "pushMappingsResponse"


def test_add_update_ignore_and_delete(node, source):
    plot = Plot()
    assert accepted(source.push(node, source.sign(plot.xml("a"))))
    reply = node.find(plot.spot)
    assert reply.uri == "sip:a@x.example" and "Signature" not in reply.text
    assert reply.mapping["source"] == SOURCE and reply.mapping["lastUpdated"] == DAY2
    assert reply.mapping["expires"] != "NO-EXPIRATION"
    assert accepted(source.push(node, source.sign(plot.xml("older", DAY1)),
                                source.sign(plot.xml("same", DAY2))))
    assert node.find(plot.spot).uri == "sip:a@x.example"
    assert accepted(source.push(node, source.sign(plot.xml("b", "2020-01-02T00:00:00.5Z"))))
    assert node.find(plot.spot).uri == "sip:b@x.example"
    gone = source.sign(plot.deletion())
    assert accepted(source.push(node, gone)) and accepted(source.push(node, gone))
    assert node.find(plot.spot).uri is None
    for action in ("a record", "an update", "a deletion"):
        assert re.search(f"audit: accepted {action} from peer {SOURCE}.*{plot.id} ", node.log)


def test_other_content_within_the_same_millisecond_is_reported(node, source):
    plot = Plot()

    def ignored(user, fraction):
        reply = source.push(node, source.sign(plot.xml(user, f"2020-01-01T00:00:00.{fraction}Z")))
        assert accepted(reply)
        return "".join(reply.all("*[local-name()='ignored']/@message"))

    assert not ignored("a", "000100") and not ignored("a", "000100")
    assert "same lastUpdated" in ignored("b", "000900")
    assert node.find(plot.spot).uri == "sip:a@x.example"
    assert re.search(f"audit: ignored .*{plot.id} .*same lastUpdated", node.log)


def test_a_replay_does_not_bring_a_record_back(node, source):
    plot = Plot()
    original = source.sign(plot.xml())
    source.push(node, original)
    source.push(node, source.sign(plot.deletion(DAY2)))
    assert "replay" in source.push(node, original).one("*[local-name()='ignored']/@message")
    assert node.find(plot.spot).uri is None
    assert re.search(f"audit: ignored .*{plot.id} .*replay", node.log)
    source.push(node, source.sign(plot.xml("anew", DAY3)))
    assert node.find(plot.spot).uri == "sip:anew@x.example"


def test_deleting_the_unknown_bars_the_late_copy(node, source):
    unknown = Plot()
    assert source.push(node, source.sign(unknown.deletion())).error == "notDeleted"
    assert accepted(source.push(node, source.sign(unknown.xml())))
    assert node.find(unknown.spot).uri is None


def test_deleting_the_unknown_fails_the_whole_push_once(node, source):
    unknown, other = Plot(), Plot()
    push = source.sign(other.xml()), source.sign(unknown.deletion())
    reply = source.push(node, *push)
    assert reply.error == "notDeleted"
    assert reply.all("*/l:mapping/@sourceId") == [unknown.id]
    assert node.find(other.spot).uri is None

    def is_passed_on():
        return (SOURCE, unknown.id) in mappings_of(source.pull(node, (SOURCE, unknown.id, DAY2)))

    assert not is_passed_on()
    assert accepted(source.push(node, *push))
    assert is_passed_on() and node.find(other.spot).uri == "sip:a@x.example"


def test_a_push_may_delete_what_it_has_added(node, source):
    brief, other = Plot(), Plot()
    assert accepted(source.push(node, *map(source.sign, (
        brief.xml(), brief.deletion(), other.xml()))))
    assert (node.find(brief.spot).uri, node.find(other.spot).uri) == (None, "sip:a@x.example")


def wrapped_in_object(plot, source, _):
    """The genuine mapping tucked inside the signature of a forged one."""
    genuine = source.sign(plot.xml().replace("<mapping ", '<mapping xml:id="m" '), uri="#m")
    signature = re.search("<Signature.*</Signature>", genuine, re.S)[0]
    inner = f"<Object>{genuine.replace(signature, '')}</Object></Signature>"
    return plot.xml("forged", DAY3).replace(
        "</mapping>", signature.replace("</Signature>", inner) + "</mapping>")


def wrapped_in_extension(plot, source, _):
    genuine = source.sign(plot.xml().replace("<mapping ", '<mapping xml:id="m" '), uri="#m")
    signature = re.search("<Signature.*</Signature>", genuine, re.S)[0]
    inner = f'<x:x xmlns:x="urn:example:x">{genuine.replace(signature, "")}</x:x>'
    return plot.xml("forged", DAY3).replace("</mapping>", inner + signature + "</mapping>")


def newer(plot, **options):
    return plot.xml("forged", DAY3, **options)


REFUSALS = {
    "altered": (lambda p, s, n: s.sign(p.xml("b", DAY3)).replace("sip:b@", "sip:forged@"),
                "forbidden", "altered after signing"),
    "altered with the same time": (lambda p, s, n: s.sign(p.xml()).replace("sip:a@", "sip:f@"),
                                   "forbidden", "altered after signing"),
    "wrapped in an Object": (wrapped_in_object, "forbidden", "no Object"),
    "wrapped in an extension": (wrapped_in_extension, "forbidden", "other than the whole mapping"),
    "a reference to a file": (
        lambda p, s, n: s.sign(newer(p)).replace('URI=""', 'URI="file:///dev/null"'),
        "forbidden", "other than the whole mapping"),
    "an embedded key": (
        lambda p, s, n: Stand(s.lab, kind="rsa").sign(
            newer(p), inside="<KeyInfo><KeyValue/><X509Data/></KeyInfo>"),
        "forbidden", "not made with the key of the signer"),
    "an embedded certificate of our authority": (
        lambda p, s, n: Stand(s.lab, identity=s.lab.ca.issue(SOURCE)).sign(
            newer(p), inside="<KeyInfo><X509Data/></KeyInfo>"),
        "forbidden", "not made with the key of the signer"),
    "the wrong signer": (lambda p, s, n: n.sign(newer(p)), "forbidden", "key of the signer"),
    "an unknown source": (lambda p, s, n: s.sign(newer(p, source="other.example")),
                          "forbidden", "no signer is configured"),
    "a neighbour's land": (lambda p, s, n: n.sign(newer(p, source=n.name)),
                           "forbidden", "outside the signer's region"),
    "past the tolerance": (lambda p, s, n: s.sign(newer(p, where=box(49, 49, 50.001, 50))),
                           "forbidden", "outside the signer's region"),
    "a foreign address": (lambda p, s, n: s.sign(newer(p, where={"country": "FI"})),
                          "forbidden", "country=FI"),
    "an address in any country": (lambda p, s, n: s.sign(newer(p, where={"A1": "Wien"})),
                                  "forbidden", "outside the signer's `civic`"),
    "another service": (lambda p, s, n: s.sign(newer(p, service="urn:service:counseling")),
                        "forbidden", "urn:service:counseling"),
    "unsigned": (lambda p, s, n: newer(p), "forbidden", "unsigned"),
    "an unsigned deletion": (lambda p, s, n: p.deletion(), "forbidden", "unsigned"),
    "a neighbour's deletion": (lambda p, s, n: n.sign(p.deletion()), "forbidden", "key of the"),
    "SHA-1": (lambda p, s, n: s.sign(newer(p), digest=DSIG + "sha1"), "forbidden", "SHA-256"),
    "another transform": (lambda p, s, n: s.sign(newer(p)).replace(
        f'<Transform Algorithm="{EXCLUSIVE}"', f'<Transform Algorithm="{DSIG}base64"'),
        "forbidden", "not an enveloped one with C14N"),
    "from the future": (lambda p, s, n: s.sign(p.xml("b", timestamp(86400))),
                        "badRequest", "future"),
    "no boundary": (lambda p, s, n: s.sign(mapping("sip:b@x.example", source=SOURCE)),
                    "badRequest", "no boundary"),
    "no time": (lambda p, s, n: s.sign(p.xml("b", "yesterday")), "badRequest", "lastUpdated"),
}


@pytest.mark.parametrize("case", REFUSALS)
def test_a_bad_record_is_refused_with_the_cause_and_spoils_its_push(node, source, neighbour, case):
    make, error, cause = REFUSALS[case]
    plot, bystander = Plot(), Plot()
    assert accepted(source.push(node, source.sign(plot.xml())))
    before, logged = source.pull(node).body, len(node.log)
    reply = source.push(node, source.sign(bystander.xml()), make(plot, source, neighbour))
    assert reply.error == error and cause in reply.message
    assert source.pull(node).body == before
    assert node.find(plot.spot).uri == "sip:a@x.example"
    assert re.search(f"audit: refused .*{cause}", node.log[logged:])


def test_what_is_allowed(node, source, neighbour):
    surveyed, by_id, civic, sub = Plot(), Plot(), Plot(), Plot()
    named = by_id.xml("id").replace("<mapping ", '<mapping xml:id="m" ')
    assert accepted(source.post(node, push_of(
        source.sign(surveyed.xml("edge", where=box(49, 0, 50.0003, 1))),
        source.sign(civic.xml("wien", where={"country": "at", "A1": "Wien"})),
        source.sign(sub.xml("fire", service=SOS + ".fire")),
        neighbour.sign(Plot().xml("rsa", where=box(-2, -2, -1, -1), source=neighbour.name)),
        name="pushMappingsRequest")))
    assert node.find((49.5, 0.5)).uri == "sip:edge@x.example"
    assert node.find({"country": "AT", "A1": "Wien"}).uri == "sip:wien@x.example"
    assert node.find(sub.spot, SOS + ".fire").uri == "sip:fire@x.example"
    assert node.find((-1.5, -1.5)).uri == "sip:rsa@x.example"
    # The schema has no place for an identifier, so this record is not left for others to pull.
    assert accepted(source.push(node, source.sign(named, uri="#m")))
    assert node.find(by_id.spot).uri == "sip:id@x.example"
    assert accepted(source.push(node, source.sign(by_id.deletion())))


def test_strangers_and_plain_http_are_forbidden(module_lab, node, source):
    plot = Plot()
    clients = {
        "HTTPS": node.client,
        "client certificate": module_lab.client(node.tls_url),
        "not that of a peer": module_lab.client(node.tls_url, identity=module_lab.ca.issue(SOURCE)),
    }
    for cause, client in clients.items():
        for body in (push_of(source.sign(plot.xml())), f'<getMappingsRequest xmlns="{SYNC}"/>'):
            reply = client.post(body)
            assert reply.error == "forbidden" and cause in reply.message
    assert node.find(plot.spot).uri is None


@pytest.mark.parametrize("body, cause", [
    (push_of(), "at least one mapping"),
    (push_of("<mapping>"), "line 1"),
    (push_of("<mapping/>").replace(" ", f' xmlns:x="urn:{"x" * 3000}" ', 1), "bytes of namespaces"),
    (f'<pushMappingsResponse xmlns="{SYNC}"/>', "no LoST Sync request"),
    (f'<getMappingsRequest xmlns="{SYNC}"><exists><mapping-fingerprint source="a.example"/>'
     '</exists></getMappingsRequest>', "needs source, sourceId"),
])
def test_a_malformed_message_is_a_bad_request(node, source, body, cause):
    reply = source.post(node, body)
    assert reply.error == "badRequest" and cause in reply.message


def test_a_pull_brings_what_is_missing_newer_or_deleted_with_signatures_intact(
        node, source, neighbour):
    plots = same, stale, missing, gone, never = [Plot() for _ in range(5)]
    spaced = [p.xml().replace("><", ">\n\t<!-- x --><") for p in plots]
    source.push(node, *map(source.sign, spaced))
    source.push(node, source.sign(gone.deletion()), source.sign(never.deletion()))
    reply = neighbour.pull(node, (SOURCE, same.id, DAY2), (SOURCE, stale.id, DAY1),
                           (SOURCE, gone.id, DAY2))
    got = {p.id: m for p in plots if (m := mappings_of(reply).get((SOURCE, p.id))) is not None}
    assert set(got) == {stale.id, missing.id, gone.id}
    assert [etree.QName(child).localname for child in got[gone.id]] == ["Signature"]
    assert all(verifies(m, source.identity) for m in got.values())
    everything = [(*key, m.get("lastUpdated")) for key, m in mappings_of(source.pull(node)).items()]
    assert not mappings_of(neighbour.pull(node, *everything))


@pytest.mark.parametrize("kind, method", [("ec", "ecdsa-sha256"), ("rsa", "rsa-sha256")])
def test_xmlsec1_verifies_what_we_sign(lab, kind, method):
    data = [feature(box(0, n, 1, n + 1), f"sip:{n}@x.example", NGUID=n, DsplayName="Ä <&>\t\"")
            for n in range(3)]
    node = sync_node(lab, "town.example", data, https=lab.ca.issue("town.example", kind=kind))
    replica, guide = Stand(lab, "replica.example"), Stand(lab, "fg.example")
    peer(peer(node, replica, share="mappings"), guide).start()
    first = mappings_of(replica.pull(node))
    node.load(data[1:])
    deleted = mappings_of(replica.pull(node, *((*k, m.get("lastUpdated"))
                                               for k, m in first.items())))
    covered = mappings_of(guide.pull(node))
    assert (len(first), list(deleted), len(covered)) == (3, [("town.example", "0")], 1)
    for element in [*first.values(), *deleted.values(), *covered.values()]:
        assert method in standalone(element)
        assert verifies(element, node.identity) and not verifies(element, guide.identity)


def test_an_echo_of_our_own_record_is_harmless_and_a_forgery_is_refused(lab):
    def version(user):
        return [feature(box(0, 0, 1, 1), f"sip:{user}@x.example", NGUID="r", DsplayName="Ä &")]

    def ours():
        return standalone(mappings_of(other.pull(node))[node.name, "r"])

    def unsigned(record):
        return re.sub("<Signature.*</Signature>", "", record, flags=re.S)

    other, new = Stand(lab), lab.ca.issue("town.example")
    node = peer(sync_node(lab, "town.example", version("a")), other, share="mappings").start()
    first = ours()
    node.load(version("b")).configure(signing=dict(certificate=new.certificate, key=new.key))
    node.restart().wait_log("again with the new key")
    other.clients.clear()
    second = ours()
    node.load(version("c"))
    third = ours()
    assert accepted(other.push(node, first, second, third, unsigned(third)))
    assert "from peer" not in node.log
    for forgery, cause in [
        (third.replace("sip:c@", "sip:forged@"), "altered after signing"),
        (first.replace("sip:a@", "sip:forged@"), "altered after signing"),
        (unsigned(third).replace("sip:c@", "sip:forged@"), "unsigned"),
        (deletion(node.name, "r", DAY1), "unsigned"),
        (other.sign(deletion(node.name, "r", DAY1)), "not made with the key"),
    ]:
        reply = other.push(node, forgery)
        assert reply.error == "forbidden" and cause in reply.message
    assert ours() == third


def test_an_acknowledged_push_survives_a_kill(lab):
    source, plot = Stand(lab), Plot()
    node = destination(lab, source).start()
    assert accepted(source.push(node, source.sign(plot.xml())))
    assert node.kill().start().find(plot.spot).uri == "sip:a@x.example"


def test_two_certificates_unsigned_peers_and_open_pulls(lab):
    old, new, plain = Stand(lab), Stand(lab, kind="rsa"), Stand(lab, "plain.example")
    node = destination(lab, old, sync={"open_pulls": True}, max_xml_namespaces=16)
    peer(node, plain, allow_unsigned=True, sources=[SOURCE])
    peer(node, other := Stand(lab, "other.example"), allow_unsigned=True)
    trust(node, old, REGION, certificate=[old.identity.certificate, new.identity.certificate])
    node.start()
    assert accepted(old.push(node, old.sign(Plot().xml()), new.sign(Plot().xml())))
    assert accepted(plain.push(node, Plot().xml()))
    assert "unsigned, and allow-unsigned admits it" in node.log
    assert "`sources`" in other.push(node, Plot().xml()).message
    padding = "".join(f' xmlns:p{n}="urn:example:{n}"' for n in range(13))
    padded = old.sign(Plot().xml()).replace("<mapping", "<mapping" + padding)
    assert "relayed" in old.post(node, push_of(padded).replace(f' xmlns="{LOST}"', "", 1)).message
    assert "outside" in plain.push(node, Plot().xml(where=box(60, 60, 61, 61))).message
    assert "altered" in plain.push(node, old.sign(Plot().xml()).replace("a@", "b@")).message

    anyone, pull = lab.client(node.tls_url), f'<getMappingsRequest xmlns="{SYNC}"/>'
    assert len(mappings_of(anyone.post(pull))) == 3
    assert anyone.post(push_of(old.sign(Plot().xml()))).error == "forbidden"
    assert node.post(pull).error == "forbidden"


def test_a_signed_copy_replaces_an_unsigned_one_of_the_same_time(lab):
    source, plot = Stand(lab), Plot()
    node = peer(destination(lab, source), source, allow_unsigned=True).start()
    for record in (plot.xml(), source.sign(plot.xml()), plot.xml()):
        assert accepted(source.push(node, record))
    assert verifies(mappings_of(source.pull(node))[SOURCE, plot.id], source.identity)


def test_only_a_peer_may_send_a_large_message_and_only_up_to_the_limit(lab):
    source = Stand(lab)
    node = destination(lab, source, max_request_size=20000, max_sync_size=200000).start()
    body = push_of(source.sign(Plot().xml()), "{}")

    def of_size(size):
        return body.replace("{}", " " * (size - len(body) + 2))

    assert accepted(source.post(node, of_size(200000)))
    assert lab.client(node.tls_url).post(of_size(30000)).status == 413
    assert lab.client(node.tls_url, identity=source.identity).post(of_size(2000000)).status == 413


def waiting(node):
    return json.loads(node.ctl("--json", "approvals").stdout)["approvals"]


def test_unusual_changes_wait_for_the_operator(lab):
    source, plots = Stand(lab), [Plot() for _ in range(6)]
    node = destination(lab, source, sync={"hold_changes": True}).start()
    source.push(node, *(source.sign(p.xml()) for p in plots))
    first, second, third = plots[:3]

    def held(*mappings):
        assert accepted(source.push(node, *map(source.sign, mappings)))
        approval, = wait_for(lambda: waiting(node))
        return approval

    def decide(verb, approval):
        node.ctl(verb, approval["id"])
        wait_for(lambda: not waiting(node))

    approval = held(first.xml("b", DAY3))
    assert "from sip:a@x.example to sip:b@x.example" in approval["reason"]
    assert node.restart().find(first.spot).uri == "sip:a@x.example"
    decide("approve", approval)
    assert node.find(first.spot).uri == "sip:b@x.example"

    lat, lon = second.spot
    claim = Plot().xml("c", where=box(lat - 0.1, lon - 0.1, lat + 0.1, lon + 0.1))
    decide("reject", held(claim))
    assert "rejected" in source.push(node, source.sign(claim)).text
    assert node.find(second.spot).uri == "sip:a@x.example"

    # A larger record takes nothing until it shrinks.
    wide, (lat, lon) = Plot(), plots[5].spot
    source.push(node, source.sign(wide.xml("w", where=box(lat - 0.4, lon - 0.4, 49, 49))))
    decide("approve", wait_for(lambda: waiting(node))[0])
    decide("reject", held(wide.xml("w", DAY3, where=box(lat - 0.1, lon - 0.1, lat, lon))))
    source.push(node, source.sign(wide.deletion("2020-01-04T00:00:00Z")))
    assert "mass deletion" in (approval := held(*(
        p.xml("a", DAY3, expires=DAY3) for p in plots[3:])))["reason"]
    decide("reject", approval)

    # One deletion is ordinary, but it is no way round the approval of a new URI.
    source.push(node, source.sign(third.deletion()))
    assert node.find(third.spot).uri is None
    decide("reject", held(Plot().xml("d", where=third.ring)))

    approval = held(*(p.deletion() for p in plots[3:]))
    assert "mass deletion" in approval["reason"] and approval["records"] == 3
    assert node.find(plots[3].spot).uri == "sip:a@x.example"
    decide("approve", approval)
    assert node.find(plots[3].spot).uri is None
    assert "the operator approved" in node.log and "the operator rejected" in node.log
    assert node.ctl("approve", "0000", check=False).returncode != 0


def test_a_held_change_leaves_other_sources_alone(lab):
    source, other, plot, bystander = Stand(lab), Stand(lab, "other.example"), Plot(), Plot()
    node = trust(destination(lab, source, sync={"hold_changes": True}), other).start()
    source.push(node, source.sign(plot.xml()))
    assert accepted(source.push(node, other.sign(bystander.xml("o", source=other.name)),
                                source.sign(plot.xml("b", DAY3))))
    approval, = wait_for(lambda: waiting(node))
    assert approval["records"] == 1
    node.ctl("reject", approval["id"])
    assert node.find(plot.spot).uri == "sip:a@x.example"
    assert node.find(bystander.spot).uri == "sip:o@x.example"


def test_giving_up_an_area_first_is_no_way_round_the_approval(lab):
    source = Stand(lab)
    node = destination(lab, source, sync={"hold_changes": True})
    peer(node, source, allow_unsigned=True).start()
    shrunk, moved, town = Plot(), Plot(), Plot()
    (lat, lon), wien = shrunk.spot, {"country": "AT", "A1": "Wien"}

    def held(*mappings):
        reply = source.push(node, *mappings)
        assert accepted(reply)
        return reply.all("*[local-name()='held']")

    assert not held(shrunk.xml(updated=DAY1), moved.xml(), town.xml(where=wien))
    assert not held(shrunk.xml(where=box(lat - 0.4, lon - 0.4, lat - 0.2, lon - 0.2)),
                    shrunk.xml("a", DAY3, box(lat - 0.4, lon - 0.4, lat - 0.3, lon - 0.3)),
                    moved.xml("a", DAY3, service=SOS + ".fire"),
                    town.xml("a", DAY3, {**wien, "PC": "1010"}))
    vacated = box(lat, lon, lat + 0.4, lon + 0.4)
    assert held(Plot().xml("b", where=vacated))
    assert held(Plot().xml("b", where=vacated, service=SOS + ".police"))
    assert held(Plot().xml("b", where=moved.ring))
    assert held(Plot().xml("b", where={**wien, "PC": "1020"}))
    assert not held(Plot().xml("a", where=vacated))


def test_the_examples_of_the_rfc_and_of_another_server(lab):
    def sample(name):
        return shared(f"samples/{name}.xml").read_bytes()

    replies = [sample("other-servers/lvf-getMappingsResponse"),
               sample("rfc/6739-fig09-getMappingsResponse")]
    other = Stand(lab, "other.example")
    mock = lab.mock(other.name, lambda _: replies[len(mock.requests) % 2], identity=other.identity)
    node = sync_node(lab, "fg.example", recursion=False)
    sources = ["child.example.test", "authoritative.bar.example", "authoritative.foo.example"]
    everyone = [*sources, "authoritative.example", "nj.us.example"]
    peer(node, other, url=mock.url, allow_unsigned=True, pull_interval=1, sources=everyone)
    for name in everyone:
        trust(node, Stand(lab, name), box(20, -130, 60, -60), civic=["country=US"])
    node.start()
    wait_for(lambda: {s for s, _ in mappings_of(other.pull(node))} == set(sources))
    assert node.find((46.7, -100.7)).redirect == "child.example.test"
    bismarck = {"country": "US", "A1": "ND", "A2": "Burleigh County", "A3": "Bismarck"}
    assert node.find(bismarck).redirect == "child.example.test"

    assert len(mappings_of(other.post(node, sample("rfc/6739-fig07-getMappingsRequest")))) == 4
    assert len(mappings_of(other.post(node, sample("rfc/6739-fig08-getMappingsRequest")))) == 4
    push = sample("rfc/6739-fig10-pushMappings")
    assert other.post(node, push).error == "notDeleted"
    assert accepted(other.post(node, push))
    assert len(mappings_of(other.pull(node))) == 6

    # As a source: figure 12 settles the deletion that it names, and figure 11 the rest.
    answers = [sample("rfc/6739-fig12-errors"), sample("rfc/6739-fig11-pushMappingsResponse")]
    third = Stand(lab, "third.example")
    sink = lab.mock(third.name, lambda r: answers[b'sourceId="123"' not in r.body],
                    identity=third.identity)
    peer(node, third, url=sink.url, push=True).ctl("reload")
    wait_for(lambda: len(sink.requests) == 3)
    assert [len(mappings_of(r)) for r in sink.requests] == [7, 7, 6]
