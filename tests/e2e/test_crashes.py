"""kill -9 during imports, reverts, pushes, cache writes, migrations and promotions loses nothing
that was acknowledged."""

import http.client
import itertools
import os
import random
import re
import shutil
import subprocess
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime, timedelta

import pytest

from support import box, feature, mapping, program, strain, wait_for, write_geojson
from support.peering import Stand, peer, push_of, trust
from support.replicas import ctl, readiness, replicas

IMPORTED, PUSHED, UPSTREAM = 0, 20, 40  # the latitude of each kind of record
SIDE = 30  # imported and upstream records are grids of this many cells a side
PUSH_SIZE = 25
CELL = 0.1


def cell(latitude, number):
    south, west = latitude + number // SIDE * CELL, number % SIDE * CELL
    return box(round(south, 1), round(west, 1), round(south + CELL, 1), round(west + CELL, 1))


def middle(latitude, number):
    return tuple(corner + CELL / 2 for corner in cell(latitude, number)[0])


def grid(latitude, user, count=SIDE * SIDE):
    return [feature(cell(latitude, n), f"sip:{user(n)}@x.example", NGUID=str(n))
            for n in range(count)]


def push_message(version):
    updated = (datetime(2020, 1, 1) + timedelta(seconds=version)).isoformat()
    return push_of(*(mapping(f"sip:{version}@x.example", cell(PUSHED, n), source="peer.example",
                             source_id=n, updated=updated + "Z", expires="NO-EXPIRATION")
                     for n in range(PUSH_SIZE)))


class Aim:
    """A delay that homes in on the moment of a commit, so that kills fall on both sides of it."""

    def __init__(self, seconds):
        self.seconds, self.rng = seconds, random.Random(1)

    def wait(self):
        time.sleep(self.seconds * self.rng.uniform(0.3, 1.5))

    def correct(self, committed):
        self.seconds *= 0.85 if committed else 1.15


class ImportsAndPushes:
    """A server that imports, takes pushes and caches, all at once. A round kills two processes."""

    KILLS = 2

    def __init__(self, lab):
        self.lab = lab
        self.rng = random.Random(1)
        source = Stand(lab, "peer.example")
        self.peer = source.identity
        upstream = lab.node("up.example", grid(UPSTREAM, str), mapping_ttl=1).start()
        self.node = lab.node(upstream=[upstream], https=True, query_timeout_ms=30000)
        trust(peer(self.node, source, allow_unsigned=True), source).start()
        self.tally = Counter()
        self.imported = self.pushed = 0
        importer = self.start_import(0)
        started = time.monotonic()
        assert importer.wait() == 0
        self.import_time = time.monotonic() - started
        self.push(lab.client(self.node.tls_url, identity=self.peer), 0)

    def start_import(self, version):
        data = write_geojson(self.node.dir / "data.geojson", grid(IMPORTED, lambda _: version))
        return subprocess.Popen([program("lostimport"), "-q", "-c", self.node.config, data])

    def push(self, client, version):
        reply = client.post(push_message(version))
        assert reply.kind == "pushMappingsResponse", reply
        self.pushed = version
        self.tally["pushes acknowledged"] += 1

    def keep_pushing(self):
        with self.lab.client(self.node.tls_url, identity=self.peer) as client:
            for version in itertools.count(self.pushed + 1):
                self.push(client, version)

    def ask_upstream(self, client, numbers):
        for number in numbers:
            assert client.find(middle(UPSTREAM, number)).uri == f"sip:{number}@x.example"
            self.tally["answers checked"] += 1

    def keep_asking(self, first):
        with self.lab.client(self.node.url) as client:
            self.ask_upstream(client, (n % SIDE ** 2 for n in itertools.count(first)))

    def version_of(self, latitude, numbers):
        uris = {self.node.find(middle(latitude, n)).answer for n in numbers}
        assert len(uris) == 1, "half of a change was applied"
        return int(uris.pop().removeprefix("sip:").removesuffix("@x.example"))

    def kill_both(self, importer):
        """Each at a moment of its own, aimed at the end of the import, when it writes."""
        started = time.monotonic()
        moments = [(self.rng.uniform(0.5, 1.1), importer), (self.rng.uniform(0.5, 1.1), self.node)]
        for share, process in sorted(moments, key=lambda moment: moment[0]):
            time.sleep(max(0, started + share * self.import_time - time.monotonic()))
            process.kill()
        status = importer.wait()
        assert status in (0, -9)
        self.import_time *= 0.85 if status == 0 else 1.05
        return status == 0

    def round(self):
        first = self.rng.randrange(SIDE ** 2)
        importer = self.start_import(self.imported + 1)
        with ThreadPoolExecutor() as pool:
            clients = [pool.submit(self.keep_pushing), pool.submit(self.keep_asking, first)]
            finished = self.kill_both(importer)
        for client in clients:
            with pytest.raises((OSError, http.client.HTTPException)):
                client.result()

        self.node.start()
        imported = self.version_of(IMPORTED, [*range(0, SIDE ** 2, 47), SIDE ** 2 - 1])
        assert imported == self.imported + 1 or (imported == self.imported and not finished)
        pushed = self.version_of(PUSHED, range(PUSH_SIZE))
        assert pushed in (self.pushed, self.pushed + 1)
        self.ask_upstream(self.node.client, (n % SIDE ** 2 for n in range(first, first + 20)))
        self.tally["imports finished" if finished else "imports killed after their commit"
                   if imported > self.imported else "imports killed before their commit"] += 1
        self.tally["daemons killed while taking pushes"] += 1
        self.imported, self.pushed = imported, pushed

    def finish(self):
        assert self.start_import(self.imported + 1).wait() == 0
        assert self.version_of(IMPORTED, [0]) == self.imported + 1


class Reverts:
    """Two versions of boundaries and of addresses, and a revert that is killed."""

    KILLS = 1

    def __init__(self, lab):
        self.rng, self.tally, self.aim = random.Random(1), Counter(), Aim(0.1)
        self.node = lab.node().start()
        for version in 0, 1:
            self.node.load(grid(IMPORTED, lambda n: f"{n}-{version}"), "--force")
            self.node.load([{**Migrations.house(n), **dict(zip(("lat", "lon"), middle(
                IMPORTED, n + version)))} for n in range(500)], "--force", dataset="houses")
        self.versions = self.read_versions()

    def read_versions(self):
        found = set()
        for number in 0, 499, *self.rng.sample(range(500), 10):
            uri = self.node.find(Migrations.house(number)).uri
            place, version = re.findall(r"\d+", uri)
            found.add((int(version), int(place) - number))
            self.tally["answers checked"] += 1
        assert len(found) == 1, "half of a revert was applied"
        return dict(zip(("data", "houses"), found.pop()))

    def round(self):
        dataset = self.rng.choice(list(self.versions))
        importer = subprocess.Popen(
            [program("lostimport"), "-q", "-f", "-c", self.node.config, "--revert", dataset])
        self.aim.wait()
        importer.kill()
        finished, versions = importer.wait() == 0, self.read_versions()
        committed = versions != self.versions
        assert importer.returncode in (0, -9) and (committed or not finished)
        assert versions == {**self.versions, dataset: self.versions[dataset] ^ committed}
        self.aim.correct(committed)
        self.tally[f"reverts killed {'after' if committed else 'before'} their commit"] += 1
        self.versions = versions

    def finish(self):
        self.node.lostimport("--force", "--revert", "data")
        assert self.read_versions()["data"] != self.versions["data"]


class Migrations:
    """The first start on a store of an earlier format, which converts it."""

    KILLS = 1
    HOUSES = 3000

    def __init__(self, lab, released):
        self.released, self.rng, self.tally = released, random.Random(1), Counter()
        source = Stand(lab, "peer.example")
        self.node = lab.node(data=grid(IMPORTED, str), https=True, release=released)
        self.node.load([{**self.house(n), "lat": middle(IMPORTED, n % SIDE ** 2)[0],
                         "lon": middle(IMPORTED, n % SIDE ** 2)[1]} for n in range(self.HOUSES)],
                       dataset="houses")
        trust(peer(self.node, source, allow_unsigned=True), source).start()
        assert source.post(self.node, push_message(7)).kind == "pushMappingsResponse"
        self.original = shutil.copytree(self.node.stop().data_dir, lab.dir / released.commit)
        self.aim = Aim(0.1)

    @staticmethod
    def house(number):
        return {"country": "US", "A1": "MD", "A3": "Towson", "RD": f"Road{number // 50}",
                "STS": "Street", "HNO": str(number % 50 + 1)}

    def check(self, release):
        self.node.release = release
        self.node.start()
        for number in self.rng.sample(range(self.HOUSES), 15):
            uri = f"sip:{number % SIDE ** 2}@x.example"
            assert self.node.find(self.house(number)).uri == uri
            assert self.node.find(middle(IMPORTED, number % SIDE ** 2)).uri == uri
            assert self.node.find(middle(PUSHED, number % PUSH_SIZE)).uri == "sip:7@x.example"
            self.tally["answers checked"] += 3
        self.node.stop()

    def round(self):
        shutil.rmtree(self.node.data_dir)
        shutil.copytree(self.original, self.node.data_dir)
        self.node.spawn([program("lostd"), "-c", self.node.config], lambda: True)
        self.aim.wait()
        self.node.kill()
        # The store is of one format or the other, and until the commit the release can go on.
        self.node.release = self.released
        listing = self.node.lostimport("--list", check=False)
        converted = listing.returncode != 0
        assert not converted or "from a newer lostd" in listing.stderr
        if not converted:
            self.check(self.released)
        self.check(None)
        self.aim.correct(converted)
        self.tally[f"migrations killed {'after' if converted else 'before'} their commit"] += 1

    def finish(self):
        self.node.load(grid(IMPORTED, lambda _: "new"), "--force").start()
        assert self.node.find(self.house(0)).uri == "sip:new@x.example"


class Promotions:
    """Two replicas that take over from each other. One is killed as it takes over or steps down."""

    KILLS = 1
    RECORDS = 60

    def __init__(self, lab):
        self.rng, self.tally, self.version = random.Random(1), Counter(), 0
        self.primary, self.replica = replicas(lab, 2)
        self.aims = {"taking over": Aim(0.02), "stepping down": Aim(0.05)}
        self.replica.start()
        self.finish()
        self.primary.start().ctl("divert", "sip:0-0@x.example", "sip:spare@x.example")
        self.wait_for_both()

    def user(self, number):
        return f"{number}-{number and self.version}"

    def is_primary(self, node):
        data = write_geojson(node.dir / "data.geojson", grid(IMPORTED, self.user, self.RECORDS))
        done = node.lostimport("--dry-run", data, check=False)
        assert done.returncode == 0 or "lostctl promote" in done.stderr, done.stderr
        return done.returncode == 0

    def is_whole(self, node):
        expected = ["spare", *map(self.user, range(1, self.RECORDS))]
        return readiness(node)[0] == 200 and all(
            node.find(middle(IMPORTED, n)).uri == f"sip:{user}@x.example"
            for n, user in enumerate(expected))

    def wait_for_both(self):
        for node in self.primary, self.replica:
            wait_for(lambda: self.is_whole(node), "every record")
            self.tally["answers checked"] += self.RECORDS

    def steps_down(self):
        return self.primary.log.count("another replica has been promoted")

    def round(self):
        stage, before = self.rng.choice(list(self.aims)), self.steps_down()
        victim = self.replica if stage == "taking over" else self.primary
        order = subprocess.Popen([program("lostctl"), "-c", self.replica.config, "promote"],
                                 stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.aims[stage].wait()
        victim.kill()
        acknowledged = order.wait() == 0
        promoted = self.is_primary(self.replica)
        assert promoted or not acknowledged
        committed = promoted if victim is self.replica else self.steps_down() > before
        self.aims[stage].correct(committed)
        self.tally[f"replicas killed {'after' if committed else 'before'} {stage}"] += 1
        self.tally["promotions acknowledged"] += acknowledged

        victim.start()
        if promoted:
            self.primary, self.replica = self.replica, self.primary
        assert self.is_whole(self.primary)
        # The old primary can only come to hold this change by stepping down.
        self.finish()
        self.wait_for_both()
        assert len(ctl(self.primary, "status")["diversions"]) == 1

    def finish(self):
        self.version += 1
        self.primary.load(grid(IMPORTED, self.user, self.RECORDS), "--force")


def kill(victim, rounds):
    for _ in range(rounds):
        victim.round()
    victim.finish()
    print(f"\n{type(victim).__name__}: {rounds * victim.KILLS} kills, nothing lost")
    for what, count in sorted(victim.tally.items()):
        print(f"{count:9} {what}")
    return rounds * victim.KILLS


def test_kills_during_imports_and_pushes(lab):
    kill(ImportsAndPushes(lab), 2)


def test_an_import_is_compared_with_a_commit_that_a_kill_has_left_unseen(lab):
    node = lab.node(data=grid(IMPORTED, str, 2)).start()
    wait_for(lambda: node.find(middle(IMPORTED, 0)).uri)
    wrong = write_geojson(node.dir / "data.geojson", grid(IMPORTED, lambda _: "wrong", 2))
    killed = subprocess.run([program("lostimport"), "-q", "-f", "-c", node.config, wrong],
                            env=strain.killed_at_commit(node.data_dir / "store.mdb"))
    assert killed.returncode == -9
    node.load(grid(IMPORTED, lambda n: n and "new", 2), "--force")
    assert [node.find(middle(IMPORTED, n)).uri for n in (0, 1)] == [
        "sip:0@x.example", "sip:new@x.example"]


def test_kills_during_reverts(lab):
    kill(Reverts(lab), 4)


@pytest.mark.parametrize("release", ["format_1", "released"])
def test_kills_during_migrations(lab, request, release):
    kill(Migrations(lab, request.getfixturevalue(release)), 2)


def test_kills_during_promotions(lab):
    kill(Promotions(lab), 3)


@pytest.mark.slow
def test_a_thousand_kills(lab, format_1, released):
    rounds, started = -(-int(os.environ.get("LOSTD_KILLS", 1000)) // 6), time.monotonic()
    total = sum(kill(make(), rounds) for make in (
        lambda: Migrations(lab, format_1), lambda: Migrations(lab, released), lambda: Reverts(lab),
        lambda: Promotions(lab), lambda: ImportsAndPushes(lab)))
    print(f"{total} kills in {time.monotonic() - started:.0f} s: nothing acknowledged was lost")
