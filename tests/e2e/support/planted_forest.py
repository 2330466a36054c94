"""A random forest as running servers, and the checks that its caches must pass.

    forest = PlantedForest(lab, seed, {"gaps", "prefill"}).start()
    forest.compare(1000).outage(forest.nodes[1:], 100)
    assert forest.faults == []
"""

import itertools
import random
import re
from collections import Counter, namedtuple
from contextlib import suppress
from http.client import HTTPException

from shapely import geometry

from . import pipeline
from . import random_forest as model
from .data import box
from .env import PATIENCE, program, run, wait_for
from .messages import SOS
from .peering import peer, trust
from .prefill import add_prefill, progress
from .random_addresses import COUNTRIES, Gazetteer
from .replicas import ctl

TRAITS = {
    "limits": "boundaries and coverage of up to 12,000 vertices, and size limits below that",
    "addresses": "address points and road ranges, and names in many spellings",
    "gaps": "slivers between boundaries, and servers with a gap-width",
    "prefill": "the resolver learns the whole world and some subscribers",
    "sync": "authorities announce their areas and places, so that several may share a county",
    "others": "authorities that choose by another rule, and that say only what RFC 5222 has",
}
# An extension that no server knows takes a query past every cache on its way.
PAST_THE_CACHE = '<uncached xmlns="urn:example:lostd-test"/>'
OWN_MARKUP = re.compile(r'(?s)<lostd:[^>]*/>|<(lostd:\w+).*?</\1>| (xmlns:lostd|lostd:\w+)="[^"]*"')
ABSENT = {"notFound"}, {"serviceNotImplemented"}
BATCH = 256
CIVIC_REACH = [f"country={code}" for code in (*COUNTRIES, *COUNTRIES.values())]

# `clearance` is how far it is from every border.
Known = namedtuple("Known", "query truth clearance")
Fault = namedtuple("Fault", "what query got due")


def has_announced(child, parent):
    """Whether it has worked out its coverage, and every record of it is accepted or refused."""
    said = child.log
    answered = re.findall(rf"(?:accepted a record.*|refused our change): source={child.name} "
                          r"sourceId=(\S+?):? ", parent.log + said)
    announced = re.findall(r"sync: announcing (\S+)", said)
    return announced and set(announced) <= set(answered)


class PlantedForest:
    """`servers` is the model and `nodes` the daemons, in the same order, the resolver first."""

    def __init__(self, lab, seed, traits=(), importer=None):
        self.traits, self.rng = traits, random.Random(seed)
        self.model = model.Grower(self.rng).forest()
        if "gaps" in traits:
            model.open_gaps(self.rng, self.model)
        if "limits" in traits:
            model.add_detail(self.rng, self.model)
        address = (Gazetteer(self.rng, self.model).address if "addresses" in traits
                   else model.any_address)
        self.queries = model.queries(self.rng, self.model, address)
        self.borders = model.borders_of(self.model)
        self.servers = self.model.family()
        self.nodes = [self._plant(lab, server, importer) for server in self.servers]
        self.resolver = self.nodes[0]
        self.announcers, self.is_modelled = [], "sync" not in traits
        reached = [self._disguise(lab, node, server) if "others" in traits else node
                   for node, server in zip(self.nodes, self.servers)]
        for node in self.nodes:
            node.pin(*(other for other in reached if other.name != node.name))
        if "sync" in traits:
            self._announce()
        if "prefill" in traits:
            edge = model.WORLD.bounds[2] * model.UNIT
            add_prefill(self.resolver, box(-edge, -edge, edge, edge),
                        [address(self.rng) for _ in range(40)], resolution=1000,
                        services=[SOS, f"{SOS}.police"])
        self.tally, self.faults = Counter(), []
        self._known, self._weights = [], []

    def _plant(self, lab, server, importer):
        default = {SOS: {"uri": [f"sip:default@{server.name}"]}} if server.default else None
        node = lab.node(
            server.name, recursion=server.recursion, default_mapping=default, workers=1,
            upstream=server.upstream and [server.upstream.name], gap_width=server.gap_width,
            query_timeout_ms=PATIENCE * 1000, stale_delay_ms=PATIENCE * 1000, negative_ttl=3600,
            https="sync" in self.traits)
        if "limits" in self.traits:
            # A cache of 1M keeps some 6,000 vertices, and these replies hold 500 to 10,000.
            node.configure(cache_size=self.rng.choice(["1M", "64M"]),
                           max_reply_size=self.rng.choice(["16K", "160K", "512K", "64M"]),
                           boundary_wait_ms=self.rng.choice([0, 50]))
        if files := server.write_data(node.dir):
            run(importer or program("lostimport"), "-c", node.config, *files)
        return node

    def _disguise(self, lab, node, server):
        """Without the Prefer header and our elements, a lostd looks like any other software."""
        kind = self.rng.random()
        if server.children or server.upstream or kind < 0.4:
            return node
        if kind < 0.7:
            return node.configure(max_mappings=3)

        def relay(request):
            with suppress(OSError, HTTPException), lab.client(node.url) as client:
                return OWN_MARKUP.sub("", client.post(request.text).text)

        return lab.mock(node.name, relay)

    def _announce(self):
        nodes = {node.name: node for node in self.nodes}
        for server in self.servers:
            for child in (nodes[c.name] for c in server.children if not c.children and c.records):
                parent = nodes[server.name]
                child.configure(
                    signing=dict(certificate=child.identity.certificate, key=child.identity.key))
                trust(peer(parent, child), child, civic=CIVIC_REACH)
                peer(child, parent, push=True)
                self.announcers.append((parent, child))

    def await_sync(self):
        for _, child in self.announcers:
            wait_for(lambda: all(row["pending"] <= row["refused"]
                                 for row in ctl(child, "peers")["peers"]), "the announcements")
        return self

    def start(self):
        for node in reversed(self.nodes):
            node.start()
        # Until the announcements have arrived, the forest is still changing. Nothing is pending
        # before they are made, either.
        for parent, child in self.announcers:
            wait_for(lambda: has_announced(child, parent), f"the coverage of {child.name}")
        for node in reversed(self.await_sync().nodes) if self.announcers else ():
            node.ctl("flush", "all")
        return self

    def total(self, metric, nodes=None):
        """The sum of the samples that begin with this text."""
        return sum(int(value) for node in nodes or self.nodes for value in re.findall(
            rf"^{re.escape(metric)}\S* (\d+)$", node.admin("/metrics"), re.M))

    def await_prefill(self):
        """Until the first pass is over, or a limit holds it up."""
        wait_for(lambda: all(row["complete"] or row["problem"] for row in progress(self.resolver)),
                 "prefill", timeout=300)
        self.tally["forests wholly prefilled"] += all(
            row["complete"] and not row["problem"] for row in progress(self.resolver))
        return self

    def _draw(self, count):
        return list(itertools.islice(self.queries, count))

    def _ask(self, queries, extra="", by_value=0.0):
        chance = self.rng.random
        return pipeline.ask_all(self.resolver.port, [
            pipeline.request(query.location(), query.service,
                             "value" if chance() < by_value else "reference", extra)
            for query in queries])

    def _truths(self, queries):
        return [reply.answer for reply in self._ask(queries, PAST_THE_CACHE)]

    def _check(self, queries, replies, truths):
        for query, reply, truth in zip(queries, replies, truths):
            if reply.answer != truth:
                self.faults.append(Fault("changed by a cache", query, reply.answer, truth))
            elif not truth.uri and truth.problems not in ABSENT:
                self.faults.append(Fault("a failure with no outage", query, reply.body, None))

    def _judge(self, query, truth, clearance):
        """Puts an answer to the model, which knows neither spellings nor gaps nor near ties."""
        if not self.is_modelled or (
                "addresses" in self.traits if query.address else clearance < 0):
            return
        try:
            expected = model.answer(self.model, query)
        except model.TooClose:
            return
        self.tally["answers judged by the model"] += 1
        if truth != expected and (expected or truth.problems not in ABSENT):
            self.faults.append(Fault("not the model's answer", query, truth, expected))

    def _remember(self, query, truth, judge):
        clearance = 0 if query.address else self.borders.distance(geometry.Point(query.x, query.y))
        clearance -= ("gaps" in self.traits) * model.WIDEST_GAP / model.METRES_NORTH
        if judge:
            self._judge(query, truth, clearance)
        if query.address or (clearance > 1e-4 and not query.radius):
            # Variants are for the boundaries in the cache. Others would only go upstream again.
            weight = 0.01 if query.address or truth.problems else 1
            self._known.append(Known(query, truth, clearance))
            self._weights.append(weight + (self._weights[-1] if self._weights else 0))

    def _compare_drawn(self, count, judge_every):
        queries = self._draw(count)
        replies, truths = self._ask(queries, by_value=0.2), self._truths(queries)
        self._check(queries, replies, truths)
        for number, (query, truth) in enumerate(zip(queries, truths)):
            self._remember(query, truth, judge_every and number % judge_every == 0)
            self.tally["addresses" if query.address else "points and circles"] += 1
            self.tally["addresses routed"] += bool(query.address and truth.uri)

    def _compare_variants(self, count):
        """A walk costs twenty hits, so a variant goes past the caches only if it is in doubt."""
        models = self.rng.choices(self._known, cum_weights=self._weights, k=count)
        queries = [model.variant(self.rng, known.query, known.clearance) for known in models]
        doubts = [(query, reply) for query, reply, known in zip(queries, self._ask(queries), models)
                  if reply.answer != known.truth]
        self.tally["variants"] += count
        if doubts:
            queries, replies = zip(*doubts)
            self._check(queries, replies, self._truths(queries))
            self.tally["variants also asked past the caches"] += len(doubts)

    def compare(self, count, variants=0, judge_every=1):
        """Asks `count` new queries through the caches and past them, and `variants` variants of
        each. No answer may differ, and no server may fall back on a guess or a stale answer.

        Every so many uncached answers must also satisfy the model; with 0, none has to.
        """
        fallbacks = self.total("lostd_fallback_answers_total")
        hits = self.total("lostd_cache_hits_total", [self.resolver])
        for done in range(0, count, BATCH):
            size = min(BATCH, count - done)
            self._compare_drawn(size, judge_every)
            self._compare_variants(size * variants)
        self.tally["queries"] += count * (1 + variants)
        self.tally["hits"] += self.total("lostd_cache_hits_total", [self.resolver]) - hits
        if more := self.total("lostd_fallback_answers_total") - fallbacks:
            self.faults.append(Fault("fallbacks with no outage", None, more, 0))
        return self

    def bypasses_the_caches(self):
        """Whether asking past the caches does go past them. Prefill would disturb the count."""
        hits = self.total("lostd_cache_hits_total")
        self._truths([known.query for known in self._known[-BATCH:]])
        return self.total("lostd_cache_hits_total") == hits

    def _check_while_down(self, query, reply, truth):
        """An answer that differs from upstream's must say that it is not to be kept."""
        got = reply.answer
        unsure = not got.uri or reply.no_cache
        if reply.has_boundary if unsure else got != truth:
            self.faults.append(Fault("passed off as a fact", query, reply.body, truth))
        if (self.tally["forests wholly prefilled"] and query.service == SOS and not query.address
                and truth.uri and "defaultMappingReturned" not in truth.problems):
            routed = got.uri and "defaultMappingReturned" not in got.problems
            self.tally["prefilled sos in an outage: " + (
                "right" if got.uri == truth.uri else "elsewhere" if routed else "unrouted")] += 1

    def outage(self, victims, count, restart=False):
        """Asks new queries while these nodes are down, and again as soon as they are back."""
        queries = self._draw(count)
        truths = self._truths(queries)
        for node in victims:
            node.stop()
        if restart:
            self.resolver.kill().start()
        replies = self._ask(queries, by_value=0.2)
        for query, reply, truth in zip(queries, replies, truths):
            self._check_while_down(query, reply, truth)
        self.tally["queries in an outage"] += count
        self.tally["guesses"] += sum(
            reply.no_cache and "sip:default@" not in reply.answer.uri for reply in replies)
        for node in reversed(victims):
            node.start()
        replies = self._ask(queries)
        self._check(queries, replies, truths)
        self.faults += [Fault("outlived the outage", query, reply.body, None)
                        for query, reply in zip(queries, replies) if reply.no_cache]
        return self
