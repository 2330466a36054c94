"""A random forest as running servers, and ways to question its resolver.

    forest = PlantedForest(lab, seed).start()
    forest.compare(1000)
    assert forest.differences == []

To add to it, pass a subclass of random_forest.Grower, change `nodes` before start(), or replace
`queries`. A query is anything with `service` and location(); the model judges only its own kind.
"""

import itertools
import random
import re
import socket
from collections import Counter, namedtuple

from . import random_forest as model
from .env import PATIENCE, program, run, wait_for
from .messages import SOS, find_service

# An extension that no server knows takes a query past every cache on its way.
PAST_THE_CACHE = '<uncached xmlns="urn:example:lostd-test"/>'
AT_ONCE = 16
FIELDS = re.compile(rb"<(uri|service)>([^<]*)|<(\w+) [^>]*message=")
LENGTH = re.compile(rb"content-length: *(\d+)", re.I)

# `problems` holds the names of the warnings, or of the error.
Answer = namedtuple("Answer", "uri service problems")
Reply = namedtuple("Reply", "answer body")


class Line:
    """A bare kept-alive connection: the usual client would take most of a long run's time."""

    def __init__(self, port):
        self.socket = socket.create_connection(("127.0.0.1", port), PATIENCE)

    def send(self, body):
        body = body.encode()
        self.socket.sendall(
            b"POST / HTTP/1.1\r\nHost: lost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))

    def more(self):
        data = self.socket.recv(1 << 20)
        assert data, "the resolver closed the connection"
        return data

    def receive(self):
        data = self.more()
        while (end := data.find(b"\r\n\r\n")) < 0 or (
                len(data) < end + 4 + int(LENGTH.search(data)[1])):
            data += self.more()
        found = FIELDS.findall(data)
        texts = {name: text.decode() for name, text, _ in found}
        return Reply(Answer(texts.get(b"uri"), texts.get(b"service"),
                            {n.decode() for _, _, n in found if n}), data[end + 4:])


class PlantedForest:
    """`servers` is the model and `nodes` the daemons, in the same order, the resolver first."""

    def __init__(self, lab, seed, grower=model.Grower, importer=None, **settings):
        self.seed, self.rng = seed, random.Random(seed)
        self.model = grower(self.rng).forest()
        self.servers = self.model.family()
        self.nodes = [self._plant(lab, server, settings) for server in self.servers]
        self.resolver = self.nodes[0]
        for server, node in zip(self.servers, self.nodes):
            if files := server.write_data(node.dir):
                run(importer or program("lostimport"), "-c", node.config, *files)
            node.pin(*(other for other in self.nodes if other is not node))
        self.queries = model.queries(self.rng, self.model)
        self.tally, self.differences = Counter(), []
        self._lines = []
        lab.callback(self.hang_up)

    @staticmethod
    def _plant(lab, server, settings):
        default = {SOS: {"uri": [f"sip:default@{server.name}"]}} if server.default else None
        usual = dict(recursion=server.recursion, default_mapping=default, workers=1,
                     upstream=server.upstream and [server.upstream.name],
                     query_timeout_ms=PATIENCE * 1000, negative_ttl=3600)
        return lab.node(server.name, **{**usual, **settings})

    def start(self, nodes=None):
        """All of them, or only these: start(forest.nodes[1:]) ends an outage."""
        for node in self.nodes if nodes is None else nodes:
            node.start()
        return self

    def stop_upstream(self):
        for node in self.nodes[1:]:
            node.stop()

    def hang_up(self):
        """Call it when the resolver is restarted. The next query connects again."""
        while self._lines:
            self._lines.pop().socket.close()

    def total(self, metric, **labels):
        return sum(node.metric(metric, **labels) for node in self.nodes)

    def settle(self):
        """Waits until no server has a boundary to fetch or an answer to store."""
        for metric in ("lostd_answers_awaiting_boundary", "lostd_cache_pending_writes"):
            wait_for(lambda: self.total(metric) == 0, f"{metric} to be 0")

    def draw(self, count):
        return list(itertools.islice(self.queries, count))

    def ask(self, queries, past_the_cache=False):
        """The resolver's Reply to each query. Several are under way at a time."""
        self._lines = self._lines or [Line(self.resolver.port) for _ in range(AT_ONCE)]
        replies = []
        for first in range(0, len(queries), AT_ONCE):
            batch = list(zip(self._lines, queries[first:first + AT_ONCE]))
            for line, query in batch:
                line.send(find_service(query.location(), query.service,
                                       extra=PAST_THE_CACHE if past_the_cache else "",
                                       boundary=self.rng.choice(["value", "reference"])))
            replies += [line.receive() for line, _ in batch]
        return replies

    def judge(self, query, answer):
        """Checks an answer against the model, unless it turns on a near tie."""
        try:
            expected = model.answer(self.model, query)
        except model.TooClose:
            return
        self.tally["judged by the model"] += 1
        if expected is None:
            assert answer.problems in ({"notFound"}, {"serviceNotImplemented"}), query
        else:
            assert answer == expected, query

    def compare(self, count, judge_every=1):
        """Asks that many queries through the caches and past them, and notes the differences.

        Every so many uncached answers must satisfy the model; with 0, none has to.
        """
        for done in range(0, count, AT_ONCE):
            batch = self.draw(AT_ONCE)
            cached = self.ask(batch)
            check_bypass = done + AT_ONCE >= count
            before = check_bypass and self.total("lostd_cache_hits_total")
            for query, ours, truth in zip(batch, cached, self.ask(batch, past_the_cache=True)):
                self.tally["queries"] += 1
                self.tally.update(ours.answer.problems or ["plain mappings"])
                if ours.answer != truth.answer:
                    self.differences.append((self.seed, query, ours.answer, truth.answer))
                if judge_every and self.tally["queries"] % judge_every == 0:
                    self.judge(query, truth.answer)
            assert not check_bypass or self.total("lostd_cache_hits_total") == before
        hits = self.resolver.metric("lostd_cache_hits_total")
        self.tally["hits in the resolver's cache"] = int(hits)
        return self
