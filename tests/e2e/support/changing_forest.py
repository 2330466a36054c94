"""A random forest whose data, coverage, signers and diversions change under its resolver.

Lifetimes are an hour, so only following can keep the caches right.
"""

import signal
import time
from collections import deque

from . import random_forest as model
from .data import box, feature, write_geojson
from .env import PATIENCE
from .messages import SOS
from .peering import trust
from .planted_forest import CIVIC_REACH, Fault, PlantedForest

REMEMBERED = 500


def ring_of(shape):
    west, south, east, north = (value * model.UNIT for value in shape.bounds)
    return box(south, west, north, east)


class ChangingForest(PlantedForest):
    """With `promptness`, in seconds, the caches get only that long to catch up with a change."""

    def __init__(self, lab, seed, traits=(), promptness=None):
        super().__init__(lab, seed, traits)
        self.promptness, self.grower = promptness, model.Grower(self.rng)
        self.asked = deque(maxlen=REMEMBERED)
        self.diverted, self.areas = {}, []  # URI: node; (node, file)
        self.serial = 0
        for node in self.nodes:
            node.configure(mapping_ttl=3600)

    def _draw(self, count):
        queries = super()._draw(count)
        self.asked.extend(queries)
        return queries

    def _new_uri(self):
        self.serial += 1
        return f"sip:new{self.serial}@psap.example"

    def _any_record(self, is_coverage=False):
        """Mostly one for sos, since most queries ask for that."""
        found = [(node, server, record) for node, server in zip(self.nodes, self.servers)
                 for record in server.records if bool(record.child) == is_coverage]
        return self.rng.choices(found, [1 + 4 * (r.service == SOS) for _, _, r in found])[0]

    def _redraw(self, node, server, record):
        if not record.is_civic:
            record.place = model.polygons_of(self.grower.shape(record.place, 3)) or record.place
            record.area, record.bounds = record.place.area, record.place.bounds
        elif sum(other.is_civic for other in server.records) > 1:
            server.records.remove(record)
        self._import(node, server)

    def _import(self, node, server):
        node.lostimport("--force", *server.write_data(node.dir))
        self.borders = model.borders_of(self.model)

    def move_a_border(self):
        self._redraw(*self._any_record())

    def move_coverage(self):
        self._redraw(*self._any_record(is_coverage=True))

    def change_a_uri(self):
        node, server, record = self._any_record()
        record.uri = self._new_uri()
        self._import(node, server)

    def move_a_house(self):
        homes = [pair for pair in zip(self.nodes, self.servers) if pair[1].houses]
        for node, server in self.rng.sample(homes, min(1, len(homes))):
            self.rng.choice(server.houses).update(
                Latitude=self.rng.uniform(-32, 32) * model.UNIT,
                Longitude=self.rng.uniform(-32, 32) * model.UNIT)
            self._import(node, server)

    def narrow_a_signer(self):
        for parent, child in self.rng.sample(self.announcers, min(1, len(self.announcers))):
            trust(parent, child, ring_of(self.grower.shape(model.WORLD, 4)), civic=CIVIC_REACH)
            parent.reload()

    def divert_a_centre(self):
        node, _, record = self._any_record()
        node = self.rng.choice([node, node, self.resolver])
        if record.uri not in self.diverted:
            node.ctl("divert", record.uri, self._new_uri())
            self.diverted[record.uri] = node

    def divert_an_area(self):
        node, _, _ = self._any_record()
        uri, area = self._new_uri(), ring_of(self.grower.shape(model.WORLD))
        file = write_geojson(node.dir / f"area{self.serial}.geojson", [feature(area, None, None)])
        # It is refused where the server has no calls.
        if node.ctl("divert", "within", file, uri, check=False).returncode == 0:
            self.areas.append((node, file))
            self.tally["areas diverted"] += 1

    def end_a_diversion(self):
        if self.areas and self.rng.random() < 0.5:
            node, file = self.areas.pop(0)
            node.ctl("undivert", "within", file)
        elif self.diverted:
            uri, node = self.diverted.popitem()
            node.ctl("undivert", uri)

    IMPORTS = [move_a_border, move_coverage, change_a_uri, move_a_house]
    CHANGES = [*IMPORTS, narrow_a_signer, divert_a_centre, divert_a_centre, divert_an_area,
               end_a_diversion]

    def restart_after_an_import(self):
        """The node misses the change, and its followers miss the node."""
        node = self.rng.choice([self.resolver, self.rng.choice(self.nodes)])
        self.rng.choice([node.stop, node.kill])()
        self.rng.choice(self.IMPORTS)(self)
        node.start()

    def cut_a_link_during_an_import(self):
        frozen = self.rng.choice([self.resolver, self.rng.choice(self.nodes)]).popen
        frozen.send_signal(signal.SIGSTOP)
        try:
            self.rng.choice(self.IMPORTS)(self)
        finally:
            frozen.send_signal(signal.SIGCONT)

    def _catch_up(self, what):
        queries, deadline = list(self.asked), time.monotonic() + PATIENCE
        time.sleep(self.promptness or 0)
        while True:
            wrong = [Fault(f"not followed: {what}", query, reply.answer, truth)
                     for query, reply, truth in zip(queries, self._ask(queries),
                                                    self._truths(queries)) if reply.answer != truth]
            if not wrong or self.promptness or time.monotonic() > deadline:
                break
            time.sleep(0.1)
        self.faults += wrong
        self.tally["queries after a change"] += len(queries)

    def change(self, at_once=1):
        """Makes each kind of change, and after every `at_once` asks the latest queries again."""
        self.is_modelled, self._known, self._weights = False, [], []
        changes = [*self.CHANGES, ChangingForest.restart_after_an_import,
                   ChangingForest.cut_a_link_during_an_import]
        self.rng.shuffle(changes)
        for first in range(0, len(changes), at_once):
            before = self._truths(self.asked)
            for change in (batch := changes[first:first + at_once]):
                change(self)
            self._catch_up(", ".join(change.__name__ for change in batch))
            self.tally["answers that a change altered"] += sum(
                old != new for old, new in zip(before, self._truths(self.asked)))
        self.tally["changes"] += len(changes)
        self.await_sync()
        return self

    def _check_while_down(self, query, reply, truth):
        super()._check_while_down(query, reply, truth)
        if reply.answer.uri in self.diverted:
            self.faults.append(Fault("sent to a diverted centre", query, reply.body, truth))
