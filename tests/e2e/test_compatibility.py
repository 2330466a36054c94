"""The two promises to users of the last release, checked against its very programs.

What was written against it keeps working, and what was stored with it opens whole.
"""

import json
import re
import shutil

import pytest

from make_store_fixture import TOWN, fill, hold_a_change
from support import (
    ROOT, SOS, box, circle, coverage, feature, get_service_boundary, list_services,
    list_services_by_location, run, wait_for,
)
from support.examples import check_example
from support.peering import peer, peer_status, sync_node, trust, wait_answer
from support.release import PROGRAMS

LIENZ = {"country": TOWN["Country"], "A1": TOWN["A1"], "A3": TOWN["A3"]}
SPOTS = [(2.5, 2.5), (4.5, 4.5), (6.5, 6.5), (0.5, 0.5), (10.5, 0.5), (20.5, 0.5), (30.5, 0.5),
         (50, 50)]
PLACES = [*SPOTS, circle(2.5, 2.5, 500), {"country": "at", "A1": "Wien", "A3": "DÖBLING"},
          {"country": "AT", "A1": "Wien"}, {**LIENZ, "RD": "Hauptplatz", "HNO": "1"},
          {**LIENZ, "RD": "Feldweg", "HNO": "4"}, {"country": "FI"}]
ROUTES = ["/api/status", "/api/bounds", "/api/query?location=2.5,2.5",
          "/api/boundaries?bbox=0,0,9,9&zoom=5"]


def answers(node):
    """What clients are told, apart from the time of expiry."""
    found = []
    for service in SOS, SOS + ".police":
        for place in PLACES:
            reply = node.find(place, service, recursive=False, validate=True)
            found.append((place, reply.answer, reply.warnings, reply.all(
                "//l:mapping/@*[name() != 'expires'] | //l:displayName/text() | "
                "//l:serviceNumber/text() | //l:locationValidation/l:*/text()")))
            if place in SPOTS and reply.uri:
                key = reply.boundary_key
                found.append((key, node.post(get_service_boundary(key)).all("//gml:*/text()")))
    for query in list_services(SOS), list_services_by_location((4.5, 4.5), SOS):
        found.append(node.post(query).all("//l:serviceList/text()"))
    return found


def holdings(node):
    store = json.loads(node.ctl("--json", "status").stdout)["store"]
    held = json.loads(node.ctl("--json", "approvals").stdout)["approvals"]
    return ([store[kind] for kind in ("mappings", "coverage", "tombstones")],
            [(change["id"], change["peer"], change["records"]) for change in held],
            node.lostimport("--list").stdout.split())


def authority(lab, release):
    """A running server with every kind of record: its own, synced and held."""
    node = sync_node(lab, "fixture.example", release=release)
    other = sync_node(lab, "peer.example", [feature(box(20, 0, 21, 1), "sip:peer@x.example")],
                      release=release)
    fill(node)
    for one, two in (node, other), (other, node):
        trust(peer(one, two, push=True), two, civic=["country=AT"]).start()
    wait_answer(node, (20.5, 0.5), other.name, recursive=False)
    wait_answer(other, (7.5, 7.5), node.name, recursive=False)
    hold_a_change(lab, node)
    return node


def upgrade(node):
    node.stop().release = None
    return node


@pytest.mark.parametrize("source", ["store", "backup"])
def test_what_the_release_stored_opens_whole(lab, released, source):
    node = authority(lab, released)
    before = answers(node), holdings(node)
    node.ctl("backup", lab.dir / "backup.mdb")
    upgrade(node)
    if source == "backup":
        shutil.rmtree(node.data_dir)
        node.ctl("restore", lab.dir / "backup.mdb")
    node.start()
    assert (answers(node), holdings(node)) == before
    (held, _, _), = before[1][1]
    node.ctl("approve", held)
    assert node.find((30.5, 0.5)).uri == "sip:held@x.example"


def test_the_way_back_in_the_changelog(lab, released):
    node = authority(lab, released)
    before = answers(node), holdings(node)
    node.ctl("backup", lab.dir / "backup.mdb")
    upgrade(node).start().stop().release = released
    node.ctl("restore", lab.dir / "backup.mdb")
    (node.data_dir / "cache.mdb").unlink(missing_ok=True)
    node.start()
    assert (answers(node), holdings(node)) == before


def cached(node):
    return json.loads(node.ctl("--json", "dump").stdout)["entries"]


def test_the_cache_of_the_release_routes_calls_after_an_upgrade_in_an_outage(lab, released):
    source = lab.node("fixture.example", release=released)
    fill(source)
    resolver = lab.node("resolver.example", upstream=[source.start()], release=released).start()
    calls = [((2.5, 2.5), SOS), ((7.5, 7.5), SOS), ((7.5, 7.5), SOS + ".fire"),
             ({"country": "AT", "A1": "Wien", "A3": "Döbling"}, SOS),
             ({**LIENZ, "RD": "Hauptplatz", "HNO": "1"}, SOS)]
    uris = [resolver.find(*call).uri for call in calls]
    wait_for(lambda: len(cached(resolver)) >= len(calls))
    source.stop()
    upgrade(resolver).start()
    assert all(uris) and [resolver.find(*call).uri for call in calls] == uris
    assert resolver.find((2.9, 2.1)).uri == "sip:city@x.example"
    assert resolver.find({**calls[3][0], "RD": "Neu"}).uri == "sip:doebling@x.example"


def test_the_configurations_of_the_release_load(lab, released):
    for role in "authoritative", "forest-guide", "resolver":
        check_example(lab, released.root / f"etc/{role}.conf")
    for name in "ecrf", "pca", "events":
        identity = lab.ca.issue("ecrf1.agency.example")
        identity.certificate.rename(lab.dir / f"{name}.pem")
        identity.key.rename(lab.dir / f"{name}.key")
    run("openssl", "req", "-x509", "-newkey", "ed448", "-nodes", "-subj", "/CN=agency.example",
        "-keyout", lab.dir / "events.key", "-out", lab.dir / "events.pem")
    run("lostd", "--check", "-c", shutil.copy(released.root / "etc/ecrf.conf", lab.dir))


def test_every_key_of_the_release_is_known_and_a_changed_default_is_in_the_changelog(released):
    def keys(files):
        text = "".join(file.read_text() for file in files)
        return {(table, *key) for table, body in
                re.findall(r"struct config_option (\w+)\[\] = \{(.*?)\n\};", text, re.S)
                for key in re.findall(r'\{"([\w-]+)",\s+&\w+,\s+\w+\([^)]*\)(?:,\s+"(.*?)")?',
                                      body)}

    old, new = (keys((root / "config").glob("*.c")) for root in (released.root, ROOT))
    assert len(old) > 100
    assert {key[:2] for key in old} <= {key[:2] for key in new}
    breaks = (ROOT / "CHANGELOG.md").read_text().split("### What breaks")[1].split("\n#")[0]
    assert [key for _, key, _ in old - new if f"`{key}" not in breaks] == []


@pytest.mark.parametrize("name", PROGRAMS)
def test_every_flag_and_verb_of_the_release_is_there(released, name):
    def words(program):
        return set(re.findall(r"(?<![\w-])(?:--?|\+(?:\[no\])?)[a-zA-Z][\w-]*|(?<=^  )[a-z][\w-]+",
                              run(program, "--help").stdout, re.M))

    old = words(released.program(name))
    assert "--help" in old
    assert old <= words(name)


def shape(value, path=""):
    """Each key of a JSON value, with the type of what it holds."""
    if isinstance(value, dict):
        return {item for key, inner in value.items() for item in shape(inner, f"{path}/{key}")}
    if isinstance(value, list):
        return {path} | {item for inner in value for item in shape(inner, path + "[]")}
    kind = "number" if type(value) in (int, float) else type(value).__name__
    # Whether there is an error to show depends on the moment.
    return {path} if value is None or path.endswith("error") else {path, f"{path}: {kind}"}


def interface(lab, release):
    """The JSON keys, routes, metrics and labels that a script can see."""
    node = authority(lab, release)
    resolver = lab.node("resolver.example", upstream=[node], release=release).start()
    assert resolver.find((2.5, 2.5)).uri
    wait_for(lambda: cached(resolver))
    seen = set()
    for server in node, resolver:
        server.ctl("gaps")  # their metric has no value before the first survey
        for verb in (*"status stats dump upstreams peers approvals reload log-level".split(),
                     "lookup 2.5,2.5", "sync now", "flush dns"):
            keys = shape(json.loads(server.ctl("--json", *verb.split()).stdout), verb)
            # A label's value, such as a port or a path, is part of a counter's key.
            seen |= {key.split(".")[0] for key in keys} if verb == "stats" else keys
        for route in ROUTES:
            seen |= shape(json.loads(server.admin(route)), route)
        for route in "/", "/healthz", "/readyz":
            seen.add((route, bool(server.admin(route))))
        metrics = server.admin("/metrics")
        seen |= set(re.findall(r"^# TYPE .*", metrics, re.M))
        for name, labels in re.findall(r"^(\w+)\{(.*)\}", metrics, re.M):
            seen |= {(name, label) for label in re.findall(r'(\w+)="', labels)}
    for query in ["2.5,2.5", "+trace"], ["50,50"], ["country=AT", "A1=Wien", "+validate"]:
        done = run(node.program("lostdig"), "@" + node.url, *query, "--json", check=False)
        seen |= shape(json.loads(done.stdout), f"lostdig {query} exits {done.returncode}")
    return seen


def test_every_json_key_route_and_metric_of_the_release_is_there(lab, released):
    old = interface(lab, released)
    assert len(old) > 300
    assert old - interface(lab, None) == set()


@pytest.mark.parametrize("way", ["push", "pull"])
@pytest.mark.parametrize("old", ["sender", "receiver"])
def test_it_peers_with_the_release(lab, released, old, way):
    def town(user, count):
        return [feature(box(0, n, 1, n + 1), f"sip:{user}@x.example", NGUID=f"r{n}")
                for n in range(count)]

    senders, receivers = (released, None) if old == "sender" else (None, released)
    source = sync_node(lab, "town.example", town("first", 2), release=senders)
    guide = sync_node(lab, "fg.example", recursion=False, release=receivers)
    mirror = sync_node(lab, "mirror.example", release=receivers)
    for receiver, share in (guide, "coverage"), (mirror, "mappings"):
        peer(source, receiver, push=way == "push", share=share)
        trust(peer(receiver, source, pull_interval=int(way == "pull")), source).start()
    source.start()
    wait_answer(guide, (0.5, 1.5), source.name)
    wait_answer(mirror, (0.5, 1.5), "sip:first@x.example", recursive=False)
    source.load(town("second", 1))
    wait_answer(guide, (0.5, 1.5), "notFound")
    wait_answer(mirror, (0.5, 0.5), "sip:second@x.example", recursive=False)
    wait_answer(mirror, (0.5, 1.5), "notFound", recursive=False)
    assert [peer_status(source, node.name)["refused"] for node in (guide, mirror)] == [0, 0]


@pytest.mark.parametrize("old", ["resolver", "guide", "town"])
def test_it_shares_a_forest_with_the_release(lab, released, old):
    def node(name, *data, **settings):
        return lab.node(name + ".example", *data, release=released if name == old else None,
                        **settings)

    town = node("town", [feature(box(0, 0, 9, 9), "sip:town@x.example")]).start()
    guide = node("guide", [coverage(box(0, 0, 2, 2), town.name)], recursion=False).start()
    resolver = node("resolver", upstream=[guide]).pin(town).start()
    assert resolver.find((1, 1)).uri == "sip:town@x.example"
    wait_for(lambda: any(entry["kind"] == "boundary" for entry in cached(resolver)))
    town.stop()
    assert resolver.find((1.5, 0.5)).uri == "sip:town@x.example"
    assert resolver.find((5, 5)).error == "notFound"
