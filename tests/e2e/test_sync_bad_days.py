"""Random sequences of an authority's bad days, with kills. The mesh must converge, and no record
outside present authority may ever answer."""

import itertools
import os
import random
import time

import pytest

from support import box, mapping, wait_for
from support.mock import timestamp
from support.peering import EVERYWHERE, Stand, deletion, trust
from support.replicas import NAME, ctl, readiness, routes, sip, spot, towns

TOWNS = "abcd"
FIRST_SEED = int(os.environ.get("LOSTD_MESH_SEED", 1))
# What a signer may be narrowed to, by the towns that it leaves. The second takes a corner of b.
REGIONS = {TOWNS: EVERYWHERE, "a": box(-1, -1, 2, 2.25), "cd": box(-1, 3.5, 2, 9), "": None}


class Mesh:
    """Three replicas push their mappings to a relay and their coverage to a guide. A careful
    server, which holds unusual changes, pulls from the relay. All know each other by a CA."""

    def __init__(self, lab, seed):
        self.lab, self.random, self.serial = lab, random.Random(seed), itertools.count(1)
        self.replicas = [self.node(NAME, f"r{n}.example") for n in range(3)]
        self.relay, self.guide = self.node("relay.example"), self.node("fg.example")
        self.careful = self.node("careful.example", sync={"hold_changes": True})
        self.others = [self.relay, self.guide, self.careful]
        self.nodes = self.replicas + self.others
        for replica in self.replicas:
            for other in self.replicas + [self.relay]:
                if other is not replica:
                    self.link(replica, other, push=True, share="mappings")
            self.link(replica, self.guide, push=True)
            self.link(self.relay, replica, share="mappings")
            self.link(self.guide, replica)
        self.link(self.relay, self.careful, share="mappings")
        self.link(self.careful, self.relay, share="mappings", pull_interval=1)
        self.thief = Stand(lab, "thief.example")
        self.relay.configure(
            peer={self.thief.name: dict(certificate=self.thief.identity.certificate)})

        self.keys = [lab.ca.issue(NAME)]  # the last one signs
        self.allowed = dict.fromkeys(self.nodes, TOWNS)
        self.primary, self.backups = self.replicas[0], {}
        self.data, self.diverted = {"a": "v0", "b": "v0"}, {}
        self.apply_settings()
        self.primary.load(towns(**self.data))
        self.converge()

    def node(self, name, label=None, **settings):
        label = label or name
        node = self.lab.node(name, https=self.lab.ca.issue(label), workers=1, recursion=False,
                             **settings)
        node.label = label
        return node

    def link(self, node, other, **settings):
        node.configure(peer={other.label: dict(url=other.tls_url, ca=self.lab.ca.certificate,
                                               **settings)})

    def apply_settings(self, *nodes):
        for node in nodes or self.nodes:
            if region := REGIONS[self.allowed[node]]:
                trust(node, self.primary, region, certificate=[k.certificate for k in self.keys])
            else:
                node.configure(signer=None)
            if node in self.replicas:
                key = self.keys[-1]
                node.configure(signing=dict(certificate=key.certificate, key=key.key))
            if node.running:
                node.reload()

    def up(self, node):
        return node if node.running else node.start()

    def any_of(self, nodes):
        return self.random.choice(list(nodes))

    def take_up_primary(self):
        """What the runbook says after a promotion or a restore: import the files again."""
        self.primary.load(towns(**self.data), "--force")
        self.diverted = self.in_force()

    def in_force(self):
        return {row["from"]: row["to"]
                for row in ctl(self.up(self.primary), "status")["diversions"]}

    # The events.

    def edit(self):
        town = self.any_of(TOWNS)
        if town in self.data and len(self.data) > 1 and self.random.random() < 0.4:
            del self.data[town]
        else:
            self.data[town] = f"v{next(self.serial)}"
        self.primary.load(towns(**self.data), "--force")

    def divert(self):
        uri = sip(self.any_of(self.data.values()))
        self.diverted[uri] = sip(f"spare{next(self.serial)}")
        self.up(self.primary).ctl("divert", uri, self.diverted[uri])

    def undivert(self):
        if self.diverted:
            self.up(self.primary).ctl("undivert", self.diverted.popitem()[0])

    def kill(self):
        self.up(self.any_of(self.nodes)).kill()

    def start(self):
        for node in self.nodes:
            if self.random.random() < 0.7:
                self.up(node)

    def promote(self):
        if self.primary.running and self.random.random() < 0.7:
            self.primary.kill()
        heir = self.up(self.any_of(r for r in self.replicas if r is not self.primary))
        done = heir.ctl("promote", check=False)
        if done.returncode != 0:
            assert "suspended" in done.stderr or "holds no record" in done.stderr
            return
        self.primary = heir
        # In a backup from before its promotion it is a replica, and would stay one.
        self.backups.pop(heir, None)
        self.take_up_primary()

    def split(self):
        """The primary diverts a centre while it reaches nobody, and another is promoted."""
        self.converge()
        old = self.primary
        for node in self.nodes:
            if node is not old:
                node.stop()
        self.divert()
        carried = self.diverted
        old.stop()
        self.promote()
        old.start()
        wait_for(lambda: self.in_force() == carried, "the diversion to be carried over")
        self.diverted = carried

    def back_up(self):
        for node in self.nodes:
            self.backups[node] = self.lab.dir / f"backup{next(self.serial)}.mdb"
            node.ctl("backup", self.backups[node])

    def restore(self):
        node = self.any_of([self.primary, self.any_of(self.nodes)])
        if node in self.backups:
            node.stop().ctl("restore", self.backups[node])
            node.start()
            if node is self.primary:
                self.take_up_primary()

    def lose_disk(self):
        node = self.any_of(n for n in self.nodes if n is not self.primary)
        (node.stop().data_dir / "store.mdb").unlink()
        node.start()

    def change_authority(self):
        for node in self.random.sample(self.others, 2):
            self.allowed[node] = self.any_of(r for r in REGIONS if r != self.allowed[node])
            self.apply_settings(node)

    def change_key(self):
        self.keys = [self.keys[-1], self.lab.ca.issue(NAME)]
        self.apply_settings(*self.others, *self.replicas)

    def steal_key(self):
        forger, later = Stand(self.lab, NAME, identity=self.keys[-1]), timestamp(200)
        taken, deleted = self.random.sample(TOWNS, 2)
        south, west = (degrees - 0.5 for degrees in spot(taken))
        self.thief.clients.clear()
        self.thief.push(self.up(self.relay), *map(forger.sign, [
            mapping(sip("thief"), box(south, west, south + 1, west + 1), source=NAME,
                    source_id=self.any_of([taken, "forged"]), updated=later),
            deletion(NAME, deleted, later)]))
        self.pause()
        self.keys = [self.lab.ca.issue(NAME)]
        self.apply_settings(*self.others)
        self.check_authority()  # before the true records can take the forgeries' place
        self.apply_settings(*self.replicas)

    def forget(self):
        self.up(self.any_of(self.nodes)).ctl("forget", NAME)

    def renew_certificate(self):
        node = self.any_of(self.nodes)
        identity = self.lab.ca.issue(node.label)
        self.apply_settings(
            node.configure(tls=dict(certificate=identity.certificate, key=identity.key)))

    def decide(self):
        for change in ctl(self.up(self.careful), "approvals")["approvals"]:
            self.careful.ctl(self.any_of(["approve", "reject"]), change["id"], check=False)

    def pause(self):
        time.sleep(self.random.uniform(0, 0.4))

    EVENTS = [edit, edit, edit, divert, undivert, kill, kill, start, start, promote, back_up,
              restore, lose_disk, change_authority, change_authority, change_key, steal_key, forget,
              renew_certificate, decide, split, pause, pause]

    # The checks.

    def check_authority(self):
        for node in self.nodes:
            for town in TOWNS if node.running else "":
                reply = node.find(spot(town))
                assert reply.error or (town in self.allowed[node] and reply.uri != sip("thief")), (
                    node.label, town, reply.answer)

    def expected(self, node):
        if node is self.guide:
            return dict.fromkeys(self.data, NAME)
        return {town: self.diverted.get(sip(user), sip(user)) for town, user in self.data.items()}

    def disagreements(self):
        """Does what the alerts would have the operators do, and lists who is still out of step."""
        for words in ["approvals"], ["approvals", "rejected"]:
            for change in ctl(self.careful, *words)[words[-1]]:
                self.careful.ctl("approve", change["id"], check=False)
        found = {}
        # An old primary hands over what it had diverted whenever it comes back.
        self.diverted = {**self.diverted, **self.in_force()}
        if any(row["diverged"] for row in ctl(self.primary, "peers")["peers"]):
            found["republished"] = ctl(self.primary, "republish")
        for node in self.nodes:
            replies = {town: node.find(spot(town)) for town in TOWNS}
            answers = {town: reply.answer for town, reply in replies.items() if not reply.error}
            if answers != self.expected(node) or readiness(node)[0] != 200:
                found[node.label] = answers, readiness(node)
        return found

    def converge(self):
        for node in self.nodes:
            self.up(node)
        self.allowed = dict.fromkeys(self.nodes, TOWNS)
        self.apply_settings(*self.others, *self.replicas)
        try:
            wait_for(lambda: not self.disagreements(), "agreement")
        except AssertionError:
            pytest.fail(f"{self.primary.label} should have {self.expected(self.primary)}, "
                        f"but: {self.disagreements()}")


def live_through(lab, seed, rounds, steps):
    mesh = Mesh(lab, seed)
    for _ in range(rounds):
        # Each event comes before any comes again, so that a short run has them all.
        events = itertools.chain.from_iterable(
            mesh.random.sample(Mesh.EVENTS, len(Mesh.EVENTS)) for _ in itertools.count())
        for event in itertools.islice(events, steps):
            print(event.__name__, end=" ")
            event(mesh)
            mesh.check_authority()
        mesh.converge()
    # Only the primary is left to take a change, and that reaches everyone.
    assert [replica for replica in mesh.replicas if replica.lostimport(
        "--dry-run", "--force", mesh.primary.dir / "data.geojson", check=False).returncode == 0
    ] == [mesh.primary]
    mesh.edit()
    mesh.converge()
    assert routes(mesh.careful)


def test_a_mesh_lives_through_each_bad_day(lab):
    live_through(lab, FIRST_SEED, rounds=1, steps=len(Mesh.EVENTS))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(FIRST_SEED + 1, FIRST_SEED + 21))
def test_a_mesh_lives_through_many_bad_days(lab, seed):
    live_through(lab, seed, rounds=3, steps=35)
