"""Replicas of one server, and what their operator sees."""

import json
import urllib.error

from .data import box, feature
from .peering import EVERYWHERE, peer, sync_node, trust

NAME = "lost.example"


def towns(**uris):
    """towns(a="x") is the town a, whose calls go to sip:x@x.example. `spot` is its middle."""
    return [feature(box(0, _west(town), 1, _west(town) + 1), sip(user), NGUID=town)
            for town, user in uris.items()]


def _west(town):
    return 2 * (ord(town) - ord("a"))


def spot(town):
    return 0.5, _west(town) + 0.5


def sip(user):
    return f"sip:{user}@x.example"


def routes(node, among="abcd"):
    """The reverse of `towns`: who takes the calls from each town that has an answer."""
    uris = {town: node.find(spot(town)).uri for town in among}
    return {town: uri.removeprefix("sip:").partition("@")[0] for town, uri in uris.items() if uri}


def ctl(node, *words):
    return json.loads(node.ctl("--json", *words).stdout)


def readiness(node):
    """The status and the text of /readyz."""
    try:
        return 200, node.admin("/readyz")
    except urllib.error.HTTPError as error:
        return error.code, error.read().decode()


def replicas(lab, count, region=EVERYWHERE, **settings):
    """Servers that are all set up alike, as docs/runbook.md has it: each pushes to the others, and
    they share a signing key. Each is known to the others by its `label`."""
    nodes = [sync_node(lab, NAME, workers=1, **settings) for _ in range(count)]
    key = lab.ca.issue(NAME)
    for number, node in enumerate(nodes):
        node.label, node.key = f"r{number}.example", key
    for node in nodes:
        trust(node, node, region, certificate=key.certificate)
        node.configure(signing=dict(certificate=key.certificate, key=key.key), peer={
            other.label: dict(url=other.tls_url, certificate=other.identity.certificate,
                              share="mappings", push=True)
            for other in nodes if other is not node})
    return nodes


def guide_of(lab, nodes, **settings):
    """A forest guide to which each of the replicas announces its coverage."""
    guide = sync_node(lab, "fg.example", workers=1, recursion=False, **settings)
    for node in nodes:
        peer(node, guide, push=True)
    certificates = [node.identity.certificate for node in nodes]
    return trust(peer(guide, nodes[0], url=None, certificate=certificates), nodes[0],
                 certificate=nodes[0].key.certificate)
