"""The cache never changes an answer: random queries to random forests of real servers.

Each query goes to the resolver twice. The second copy carries an unknown extension, which takes
it past every cache on the way.
"""

import itertools
import random
import re
import socket
from collections import Counter

import pytest

from support import BUILD, SOS, find_service, program, run
from support import random_forest as model
from support.env import PATIENCE

PAST_THE_CACHE = '<uncached xmlns="urn:example:lostd-test"/>'
AT_ONCE = 16
FIELDS = re.compile(rb"<(uri|service)>([^<]*)|<(\w+) [^>]*message=")
LENGTH = re.compile(rb"content-length: *(\d+)", re.I)


class Line:
    """A bare kept-alive connection: the usual client would take most of a long run's time."""

    def __init__(self, lab, node):
        self.socket = lab.enter_context(
            socket.create_connection(("127.0.0.1", node.port), PATIENCE))

    def send(self, body):
        self.socket.sendall(
            f"POST / HTTP/1.1\r\nHost: lost\r\nContent-Length: {len(body)}\r\n\r\n{body}".encode())

    def more(self):
        data = self.socket.recv(1 << 16)
        assert data, "the resolver closed the connection"
        return data

    def receive(self):
        """(URI, service, the names of warnings or of the error)."""
        data = self.more()
        while (end := data.find(b"\r\n\r\n")) < 0 or (
                len(data) < end + 4 + int(LENGTH.search(data)[1])):
            data += self.more()
        found = FIELDS.findall(data)
        texts = {name: text.decode() for name, text, _ in found}
        return texts.get(b"uri"), texts.get(b"service"), {n.decode() for _, _, n in found if n}


def plant(lab, resolver, importer):
    servers = resolver.family()
    nodes = []
    for server in servers:
        default = {SOS: {"uri": [f"sip:default@{server.name}"]}} if server.default else None
        nodes.append(lab.node(server.name, recursion=server.recursion, default_mapping=default,
                              upstream=server.upstream and [server.upstream.name], workers=1,
                              query_timeout_ms=PATIENCE * 1000, negative_ttl=3600))
    for server, node in zip(servers, nodes):
        if files := server.write_data(node.dir):
            run(importer, "-c", node.config, *files)
        node.pin(*(other for other in nodes if other is not node)).start()
    return nodes


def cache_hits(nodes):
    return sum(node.metric("lostd_cache_hits_total") for node in nodes)


def judge(resolver, query, uncached, tally):
    try:
        expected = model.answer(resolver, query)
    except model.TooClose:
        return
    tally["judged by the model"] += 1
    if expected is None:
        assert uncached[2] in ({"notFound"}, {"serviceNotImplemented"}), query
    else:
        assert uncached == expected, query


def try_forest(lab, seed, count, importer=None, judge_every=1):
    """Returns a tally and the differences. The uncached answers must satisfy the model."""
    rng = random.Random(seed)
    resolver = model.Grower(rng).forest()
    nodes = plant(lab, resolver, importer or program("lostimport"))
    lines = [Line(lab, nodes[0]) for _ in range(AT_ONCE)]
    queries = model.queries(rng, resolver)
    tally, differences = Counter(), []

    def ask(batch, extra):
        for line, query in zip(lines, batch):
            line.send(find_service(query.location(), query.service, extra=extra,
                                   boundary=rng.choice(["value", "reference"])))
        return [line.receive() for line in lines]

    while tally["queries"] < count:
        batch = list(itertools.islice(queries, AT_ONCE))
        answers = ask(batch, "")
        check_bypass = tally["queries"] + AT_ONCE >= count
        before = check_bypass and cache_hits(nodes)
        for query, cached, uncached in zip(batch, answers, ask(batch, PAST_THE_CACHE)):
            tally["queries"] += 1
            tally.update(cached[2] or ["plain mappings"])
            if cached != uncached:
                differences.append((seed, query, cached, uncached))
            if judge_every and tally["queries"] % judge_every == 0:
                judge(resolver, query, uncached, tally)
        assert not check_bypass or cache_hits(nodes) == before
    tally["hits in the resolver's cache"] = int(cache_hits(nodes[:1]))
    return tally, differences


@pytest.mark.parametrize("seed", [4, 10])  # a guide that redirects, and one that recurses
def test_the_cache_changes_no_answer(lab, seed):
    tally, differences = try_forest(lab, seed, 1200)
    assert differences == []
    assert tally["hits in the resolver's cache"] > 100 and tally["judged by the model"] > 900


def test_it_would_without_boundary_subtraction(lab):
    importer = BUILD / "tests/unit/store/lostimport-no-subtraction"
    _, differences = try_forest(lab, 8, 800, importer, judge_every=0)
    assert any(not query.address and not query.radius for _, query, _, _ in differences)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 101))
def test_a_million_queries(lab, seed):
    tally, differences = try_forest(lab, seed, 10000, judge_every=10)
    print(f"forest {seed}: {len(differences)} differences, {dict(tally)}", *differences, sep="\n")
    assert not differences
