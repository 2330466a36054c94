"""A forest that is set up from the lines that lostd-keygen prints, and replicas used wrongly."""

import json
import re

from support import ROOT, box, feature, polygon, run, wait_for
from support.addresses import address, area
from support.peering import peer, peer_status, sync_node, trust, wait_answer
from support.replicas import ctl, replicas, routes, sip, spot, towns


class Member:
    """A server whose only peering settings are printed ones."""

    def __init__(self, lab, name, region, civic, data=None, **settings):
        self.node = node = lab.node(name, data, workers=1, **settings)
        self.region, self.civic, port = region, civic, lab.port()
        printed = run(ROOT / "contrib/lostd-keygen", "-d", node.dir, name, "127.0.0.1").stdout
        self.printed = printed.replace(f"https://{name}/", f"https://127.0.0.1:{port}/")
        (node.dir / "peers.d").mkdir()
        node.configure(self.printed + 'include("peers.d/*.conf")',
                       listen=[node.url.rstrip("/"), f"https://127.0.0.1:{port}"])

    def takes(self, other, relation):
        name, here = other.node.name, self.node.dir
        lines = re.search(rf"is its {relation}:\n((?:# .*\n)+)", other.printed)[1]
        (here / f"peers.d/{name}.conf").write_text(
            re.sub("(?m)^# ", "", lines).replace("country=XX", other.civic))
        (here / f"{name}.pem").write_bytes((other.node.dir / f"{name}.pem").read_bytes())
        (here / f"{name}.geojson").write_text(json.dumps(polygon(other.region)))


def centre(lab, name, region, civic):
    member = Member(lab, f"{name}.example", region, civic, [feature(region, sip(name))])
    member.node.load([area(civic, sip(name))], dataset="civic")
    return member


def test_a_guide_three_authorities_and_two_neighbours(lab):
    # The neighbours' outline of the country is 70 m short.
    guide = Member(lab, "fg.example", box(0, 0, 1, 2.9994), "country=AT")
    children = [centre(lab, f"k{x}", box(0, x, 1, x + 1), f"country=AT A1=K{x}") for x in range(3)]
    neighbours = [centre(lab, "de", box(1, 0, 2, 3), "country=DE"),
                  centre(lab, "it", box(-1, 0, 0, 3), "country=IT")]
    members = [guide, *children, *neighbours]
    for child in children:
        guide.takes(child, "child"), child.takes(guide, "parent")
    for neighbour in neighbours:
        guide.takes(neighbour, "neighbour"), neighbour.takes(guide, "neighbour")
    for member in members:
        member.node.pin(*(other.node for other in members if other is not member)).start()

    for asked in guide, children[0], *neighbours:
        for owner in children + ([asked] if asked in neighbours else neighbours):
            (south, west), uri = owner.region[0], sip(owner.node.name.split(".")[0])
            wait_answer(asked.node, (south + 0.5, west + 0.5), uri)
            wait_answer(asked.node, address(owner.civic), uri)
    for member in members:
        wait_for(lambda: all((row["state"], row["refused"], row["pending"]) == ("up", 0, 0)
                             for row in ctl(member.node, "peers")["peers"]), "peers in step")
        member.node.ctl("verify")
    assert "clipped" in guide.node.log

    (guide.node.dir / "k0.example.geojson").unlink()
    assert guide.node.ctl("reload", check=False).returncode == 1
    assert run("lostd", "--check", "-c", guide.node.config, check=False).returncode == 1
    assert guide.node.restart().find((0.5, 1.5)).uri == sip("k1")
    assert "k0.example.geojson" in ctl(guide.node, "status")["faults"][0]


def test_a_refused_update_is_shown_by_the_receiver(lab):
    guide, child = sync_node(lab, "fg.example"), sync_node(lab, "k.example", towns(d="d"))
    trust(peer(guide, child, url=None), child, box(0, 0, 1, 1)).start()
    peer(child, guide, push=True).start()
    assert "region" in wait_for(lambda: peer_status(guide, child.name)["last_refusal"])


def test_only_the_primary_imports_and_only_what_its_replicas_would_take(lab):
    one, two = replicas(lab, 2, box(0, 0, 1, 4))
    one.load(towns(a="a")).start(), two.start()
    wait_answer(two, spot("a"), sip("a"))
    assert (ctl(one, "status")["primary"], ctl(two, "status")["primary"]) == (
        "this server", one.label)
    other = lab.node(data=towns(b="b")).dir / "data.geojson"
    assert "promote" in two.lostimport("--dataset", "new", other, check=False).stderr
    outside = lab.node(data=towns(d="d")).dir / "data.geojson"
    assert "region" in one.lostimport("--dataset", "new", outside, check=False).stderr
    assert routes(one) == routes(two) == {"a": "a"}


def test_a_split_loses_neither_a_diversion_nor_an_import(lab):
    one, two = replicas(lab, 2)
    one.load(towns(a="a")).start(), two.start()
    wait_answer(two, spot("a"), sip("a"))
    two.stop()
    one.load(towns(b="b"), dataset="late").ctl("divert", sip("a"), sip("spare"))
    one.stop()
    two.start().ctl("promote")
    one.start()
    wait_for(lambda: routes(one) == routes(two) == {"a": "spare"}, "the diversion to be carried")
    saved, = one.data_dir.glob("given-up-*")
    assert str(saved) in one.log and one.metric("lostd_sync_given_up_files") == 1
    two.lostimport("--dataset", "data", "--force", saved)
    wait_answer(one, spot("b"), sip("b"))
