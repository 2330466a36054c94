"""The history: what changed, what was answered then, and going back."""

import hashlib
import random
import subprocess
import time
from datetime import datetime, timezone

import pytest

from support import SOS, box, feature, program, wait_for, write_csv, write_geojson
from support.addresses import EAST, WEST, address, authority, house
from support.caching import wait_cached
from support.peering import wait_answer
from support.replicas import ctl, routes, sip, spot, towns

STREET = "country=US A1=MD A3=Ashby RD=Main"


def moment():
    """A time that no change shares."""
    time.sleep(0.005)
    now = datetime.now(timezone.utc).isoformat(timespec="milliseconds")
    time.sleep(0.005)
    return now


def test_a_wrong_import_is_listed_explained_and_undone(lab):
    node = lab.node(data=towns(a="a", b="b")).load(towns(c="c"), dataset="other").start()
    resolver = lab.node("isp.example", upstream=[node]).start()
    wait_cached(resolver, spot("a"))
    node.load(towns(a="b", b="a"))
    wrong = moment()
    entry = ctl(node, "history", "data")["history"][-1]
    assert entry["sha256"] == hashlib.sha256((node.dir / "data.geojson").read_bytes()).hexdigest()
    assert entry["user"] and entry["changed"] == 2
    assert all(sip("a") in line and sip("b") in line for line in entry["effect"])
    assert [row["dataset"] for row in ctl(node, "history", "0.5,4.5")["history"]] == ["other"]
    wait_for(lambda: entry["sha256"] in node.log, "the audit line")
    wait_for(lambda: sip("a") in resolver.log and sip("b") in resolver.log, "the resolver's line")

    assert "move to another centre" in node.lostimport("--revert", "data", "--dry-run").stderr
    assert routes(node) == dict(a="b", b="a", c="c")
    node.lostimport("--revert", "data")
    wait_answer(resolver, spot("a"), sip("a"))
    node.lostimport("--revert", "data", "--to", entry["number"])
    assert routes(node) == dict(a="b", b="a", c="c")
    node.ctl("backup", lab.dir / "backup")
    copy = lab.node()
    copy.ctl("restore", lab.dir / "backup")
    assert ctl(copy.start(), "lookup", "0.5,0.5", "at", wrong)["uri"] == sip("b")


def test_it_costs_what_has_changed(lab):
    rows = [house(f"{STREET}{n // 50} HNO={n % 50}") for n in range(10000)]
    node = authority(lab, rows)

    def week(number):
        for n in range(number, len(rows), 100):
            rows[n] = {**rows[n], "Lon": 2.5}
        return (node.load(rows, dataset="houses").data_dir / "store.mdb").stat().st_size

    # The file grows once by a copy of the dataset, until freed pages are used again. Beside a
    # running daemon that may happen in any week; without one, it happens in the second.
    sizes = [week(number) for number in range(5)]
    assert sizes[4] - sizes[2] < sizes[0] / 10


def test_the_history_of_a_released_store_starts_at_its_migration(lab, released):
    node = lab.node(data=towns(a="old"), release=released)
    before = moment()
    node.release = None
    # The listeners are bound before the store is opened, so only an answer shows that it has been.
    assert node.start().find((0.5, 0.5)).uri == sip("old")
    migrated = moment()
    node.load(towns(a="new"))
    assert ctl(node, "lookup", "0.5,0.5", "at", migrated)["uri"] == sip("old")
    assert "history" in node.ctl("lookup", "0.5,0.5", "at", before, check=False).stderr


@pytest.mark.parametrize("seed", [
    1, *(pytest.param(n, marks=pytest.mark.slow) for n in range(2, 30))])
def test_every_past_answer_is_reproduced_through_reverts_and_kills(lab, seed):
    rng = random.Random(seed)
    node = authority(lab, [house(f"{STREET} HNO=1")]).start()
    places = ["1.5,1.5", "1.3,2.2", "circle:1.5,1.99,3000", f"{STREET} HNO=1", f"{STREET} HNO=3"]
    fire = write_geojson(lab.dir / "fire.geojson", [feature(box(1.4, 1.4, 1.6, 2.1), None, None)])

    def lookups(*when):
        return [ctl(node, "lookup", place, *when)["uri"] for place in places]

    def killed(*args):
        with subprocess.Popen([program("lostimport"), "-q", "-f", "-c", node.config, *args],
                              stderr=subprocess.DEVNULL) as process:
            try:
                process.wait(rng.choice([30, 30, rng.uniform(0, 0.3)]))
            except subprocess.TimeoutExpired:
                process.kill()

    def move_border():
        border = rng.uniform(1.2, 2.8)
        killed(write_geojson(node.dir / "data.geojson", [
            feature(box(1, 1, 2, border), WEST, SOS, NGUID="west"),
            feature(box(1, border, 2, 3), EAST, SOS, NGUID="east")]))

    def move_houses():
        killed(write_csv(node.dir / "houses.csv", [
            house(f"{STREET} HNO={n}", rng.choice([WEST, EAST]))
            for n in rng.sample([1, 3, 5], 2)]))

    steps = [move_border, move_houses, lambda: killed("--revert", "data"),
             lambda: killed("--revert", "houses"), lambda: node.kill().start(),
             lambda: node.ctl("divert", rng.choice([WEST, EAST]), sip(rng.randrange(9))),
             lambda: node.ctl("undivert", WEST, check=False),
             lambda: node.ctl("divert", "within", fire, sip("fire")),
             lambda: node.ctl("undivert", "within", fire, check=False)]
    recorded = {}
    for step in rng.sample(2 * steps, 2 * len(steps)):
        step()
        recorded[moment()] = lookups()
    assert len({tuple(answers) for answers in recorded.values()}) > 2
    assert {when: lookups("at", when) for when in recorded} == recorded
    assert node.find(address(f"{STREET} HNO=1")).uri == lookups()[3]
