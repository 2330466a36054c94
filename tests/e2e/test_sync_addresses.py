"""Address datasets reach the replicas, and only by their signer's authority."""

import base64
import csv
import fcntl
import hashlib
import io
import random
import re
import shutil
import struct
import urllib.error
import zipfile
import zlib

import pytest

from support import box, feature, shared, wait_for
from support.data import write_csv
from support.peering import SYNC, Stand, peer, peer_status, sync_node, trust, wait_answer
from support.signatures import sign

NAME = "lost.ashby.example"
NORTH, SOUTH = "sip:north@ashby.example", "sip:south@ashby.example"
CENTRES = [feature(box(40, -80, 41, -79), NORTH, NGUID="n"),
           feature(box(39, -80, 40, -79), SOUTH, NGUID="s")]
TOWN = {"country": "US", "A1": "PA", "A3": "Ashby"}
WAYS = {"push": (dict(push=True), dict(url=None)), "pull": (dict(url=None), dict(pull_interval=1)),
        "both": (dict(push=True), dict(pull_interval=1))}


def address(number, street="Main", **more):
    return {**TOWN, "RD": street, "HNO": number, **more}


def points(count=4, north=1):
    """Odd numbers lie in the north, unless `north` is 0. Each street has ten."""
    return [{**address(n % 10, f"Street{n // 10}" if n >= 10 else "Main"), "NGUID": f"p{n}",
             "latitude": 39.5 + (n % 2 == north), "longitude": -79.9 + n / 2e6}
            for n in range(count)]


def link(node, other, name, **settings):
    node.configure(peer={name: {"url": other.tls_url, "certificate": other.identity.certificate,
                                "share": "mappings", **settings}})


def replicas(lab, way="both", rows=None, **settings):
    one, two = sync_node(lab, NAME, CENTRES), sync_node(lab, NAME, **settings)
    one.load(rows or points(), dataset="streets")
    link(one, two, "two.example", **WAYS[way][0])
    link(two, one, "one.example", **WAYS[way][1])
    return one, trust(two, one, civic=["country=US A1=PA"])


def timeless(reply):
    return re.sub(r"\d{4}-\d\d-\d\dT[\d:.]+Z", "", reply.text)


def obstacle(node):
    try:
        node.admin("/readyz")
    except urllib.error.HTTPError as refusal:
        return refusal.read().decode()


def wait_ready(node):
    wait_for(lambda: obstacle(node) is None, "readiness")


def wait_trouble(node, name, words):
    wait_for(lambda: words in (peer_status(node, name)["last_error"] or ""), words)


def importing(node):
    """Holds the lock that lostimport holds, which keeps a replica from loading."""
    lock = open(node.data_dir / "import.lock", "w")
    fcntl.flock(lock, fcntl.LOCK_EX)
    return lock


@pytest.mark.parametrize("way", WAYS)
def test_a_replica_follows_imports_aliases_and_removals(lab, way):
    one, two = replicas(lab, way, points(3000), sync=dict(batch_size="4K"), max_sync_size="32K")
    one.start(), two.start()
    wait_answer(two, address(1), NORTH)
    for asked in [address(1), address(2), address(7, "Street299"), address(77)]:
        ours, theirs = (node.find(asked, validate=True) for node in (one, two))
        assert timeless(ours) == timeless(theirs)
    one.load([{"Alias": "Old Pike", **TOWN, "RD": "Main"}], dataset="aliases")
    wait_answer(two, address(1, "Old Pike"), NORTH)
    one.load(points(north=0), "--force", dataset="streets")
    wait_answer(two, address(1), SOUTH)
    one.lostimport("--force", "--remove", "streets")
    wait_answer(two, address(1), "notFound")
    wait_for(lambda: peer_status(one, "two.example")["pending"] == 0)
    assert not peer_status(one, "two.example")["last_error"]


def test_a_replica_is_not_ready_before_its_addresses_are_in_use(lab):
    one, two = replicas(lab, "push")
    with importing(two):
        one.start(), two.start()
        wait_for(lambda: "addresses are on their way" in obstacle(two))
        assert two.find((40.5, -79.5)).error == "internalError"
        assert peer_status(one, "two.example")["pending"]
        assert obstacle(two.kill().start())
    wait_ready(two)
    assert two.find(address(1)).uri == NORTH
    one.stop()
    assert obstacle(two.restart()) is None and two.find(address(2)).uri == SOUTH


def test_kills_on_either_side_never_show_a_part_of_a_version(lab):
    chance = random.Random(1)
    one, two = replicas(lab, rows=points(8000), sync=dict(batch_size="1K"))
    asked = [address(1, f"Street{n}") for n in range(1, 800, 40)]
    for north, before in [(1, "notFound"), (0, NORTH)]:
        one.load(points(8000, north), "--force", dataset="streets").start(), two.start()
        for _ in range(4):
            for _ in range(chance.randrange(5)):
                answers = [two.find(where).answer for where in asked]
                assert answers == sorted(answers, key=lambda answer: answer != before)
            chance.choice([one, two]).kill().start()
        wait_answer(two, asked[0], NORTH if north else SOUTH)
        assert {two.find(where).uri for where in asked} == {NORTH if north else SOUTH}
        one.kill(), two.kill()


def test_the_present_signer_decides_even_while_the_source_is_down(lab):
    one, two = replicas(lab)
    one.start(), two.start()
    wait_ready(two)
    one.stop()
    stranger = lab.ca.issue(NAME).certificate
    for change in [dict(civic=["country=US A1=PA A3=Derby"]), dict(civic=None),
                   dict(civic=["country=US"], certificate=stranger)]:
        trust(two, one, **change).reload()
        assert not two.find(address(1)).uri and not two.restart().find(address(1)).uri
        trust(two, one, civic=["country=US"]).reload()
        wait_answer(two, address(1), NORTH)
    assert two.log.count("audit: suspended addresses") == 3
    two.ctl("forget", NAME)
    assert "streets" not in two.lostimport("--list").stdout
    one.start()
    wait_ready(two)
    assert two.find(address(1)).uri == NORTH


def test_a_renamed_replica_does_not_take_the_addresses_for_its_own(lab):
    one, two = replicas(lab)
    one.start(), two.start()
    wait_ready(two)
    two.stop().configure(name="mirror.example").start()
    wait_answer(two, address(1), NORTH)
    one.lostimport("--force", "--remove", "streets")
    wait_answer(two, address(1), "notFound")


def test_a_change_of_key_leaves_no_gap(lab):
    one, two = replicas(lab)
    one.start(), two.start()
    wait_ready(two)
    new = lab.ca.issue(NAME)
    trust(two, one, civic=["country=US"],
          certificate=[one.identity.certificate, new.certificate]).reload()
    one.reload(signing=dict(certificate=new.certificate, key=new.key))
    wait_for(lambda: len(re.findall("accepted (addresses|an update)", two.log)) == 4)
    trust(two, one, civic=["country=US"], certificate=new.certificate).reload()
    assert two.find(address(1)).uri == NORTH and "suspended addresses" not in two.log


@pytest.mark.parametrize("rows", [
    [*points(), {**points(1)[0], "A3": "Derby", "NGUID": "far"}], [{"Alias": "Derby", **TOWN}],
], ids=["an address", "an alias"])
def test_a_dataset_that_reaches_beyond_the_limits_is_refused_whole(lab, rows):
    one, two = replicas(lab)
    one.load(rows, dataset="wide").start()
    trust(two, one, civic=["country=US A1=PA A3=Ashby"]).start()
    wait_trouble(one, "two.example", "A3=Derby")
    wait_for(lambda: "outside the signer's `civic` limits" in obstacle(two))
    assert two.find(address(0, A3="Derby")).error == "internalError"
    trust(two, one, civic=["country=US A1=PA"]).reload()
    wait_ready(two)
    assert two.find(address(0, A3="Derby")).uri == SOUTH


# The larger import is still being packed when the news of the promotion comes.
@pytest.mark.parametrize("unsent", [1, 60000])
def test_a_promoted_replica_takes_the_addresses_over(lab, unsent):
    one, two = replicas(lab)
    link(two, one, "one.example", push=True, pull_interval=1)
    trust(one, two, civic=["country=US"]).start(), two.start()
    wait_ready(two)
    first = points(1)[0]
    one.stop().load([{**first, "RD": f"Lost{n or ''}"} for n in range(unsent)], dataset="unsent")
    two.ctl("promote")
    assert "4 unchanged" in two.lostimport(write_csv(two.dir / "streets.csv", points())).stdout
    two.load(points(north=0), "--force", dataset="streets")
    one.start()
    wait_answer(one, address(1), SOUTH)
    wait_ready(one)
    assert one.find(address(0, "Lost")).answer == two.find(address(0, "Lost")).answer == "notFound"
    two.lostimport("--force", "--remove", "streets")
    wait_answer(one, address(1), "notFound")


def test_a_restored_primary_sees_the_difference_and_can_republish(lab):
    one, two = replicas(lab, "push")
    one.start(), two.start()
    wait_ready(two)
    shutil.copytree(one.stop().data_dir, one.dir / "copy")
    one.load(points(north=0), "--force", dataset="streets")
    one.load([{**points(1)[0], "RD": "Later"}], dataset="later").start()
    wait_answer(two, address(1), SOUTH), wait_answer(two, address(0, "Later"), SOUTH)
    shutil.rmtree(one.stop().data_dir)
    (one.dir / "copy").rename(one.data_dir)
    wait_for(lambda node=one.start(): peer_status(node, "two.example")["diverged"] == 2)
    one.ctl("republish")
    wait_answer(two, address(1), NORTH), wait_answer(two, address(0, "Later"), "notFound")
    wait_for(lambda: peer_status(one, "two.example")["diverged"] == 0)


def test_addresses_are_relayed_to_mirrors_and_kept_from_guides(lab):
    one, two = replicas(lab)
    mirror, guide = sync_node(lab, "mirror.example"), sync_node(lab, "fg.example")
    peer(peer(two, mirror, share="mappings", push=True), guide, push=True)
    for node in mirror, guide:
        trust(peer(node, two, pull_interval=1), one, civic=["country=US"],
              certificate=[one.identity.certificate, two.identity.certificate]).start()
    one.start(), two.start()
    wait_answer(mirror, address(1), NORTH)
    wait_answer(guide, address(1), NAME, recursive=False)
    assert "addresses" not in guide.log


def test_a_released_primary_fills_a_replica(lab, released):
    one, two = sync_node(lab, NAME, CENTRES, release=released), sync_node(lab, NAME)
    link(one.load(points(), dataset="streets"), two, "two.example")
    link(two, one, "one.example", pull_interval=1)
    one.start(), trust(two, one, civic=["country=US"]).start()
    wait_ready(two)
    wait_for(lambda: two.find(address(1)).uri == NORTH, "the addresses")


def test_a_page_that_can_never_fit_is_named(lab):
    one, two = replicas(lab, "pull", points(3000), max_sync_size="4K")
    one.start(), two.start()
    wait_trouble(two, "one.example", "larger than the replica's max-sync-size")
    assert obstacle(two) and two.find(address(1)).error == "internalError"


OWN = "urn:uuid:fed4e8a6-9eaf-4aec-99d9-d7a1991deea2"
RD, HNO = 7, 18


def digest(page):
    return hashlib.sha256(page).digest()[:16]


def page_of(latitude, tail=b"\xff"):
    """One address point, as sync/address/record.c writes it."""
    values = [(0, b"US"), (1, b"PA"), (3, b"Ashby"), (RD, b"Main"), (HNO, b"1")]
    return (b"\0" + struct.pack("<BBBqqIIIdd", 0, 0, 1, 0, 2**63 - 1, 0, 0, 1, -79.5, latitude)
            + b"\0" + b"".join(bytes([n]) + value + b"\0" for n, value in values) + tail)


def offer(stand, node, page, sent=None, signer=None, day=1):
    """Offers a dataset of one page, and then sends `sent` as that page."""
    index = b"\1" + digest(page)
    manifest = sign(
        signer or stand,
        f'<manifest xmlns="{OWN}" source="{stand.name}" dataset="d" root="{digest(index).hex()}" '
        f'lastUpdated="2020-01-0{day}T00:00:00Z"></manifest>', "as lostd signs")
    pages = [base64.b64encode(struct.pack("<I", len(p)) + zlib.compress(p)).decode()
             for p in (index, sent or page)]
    number = random.randrange(2, 2**60)
    for content in [manifest, *(f"<page>{text}</page>" for text in pages)]:
        reply = stand.lab.client(node.tls_url, identity=stand.identity).post(
            f'<getMappingsRequest xmlns="{SYNC}"><addresses xmlns="{OWN}" offer="{number}" '
            f'count="1" from="0">{content}</addresses></getMappingsRequest>')
    return reply.text


def test_a_peer_cannot_alter_forge_or_replay_addresses(lab):
    source, forger = Stand(lab), Stand(lab)
    node = trust(peer(sync_node(lab, NAME, CENTRES), source), source, civic=["country=US"]).start()
    north, south = page_of(40.5), page_of(39.5)
    assert "not those that were signed" in offer(source, node, north, sent=south)
    offer(source, node, north, day=2)
    wait_answer(node, address(1), NORTH)
    assert "not made with the key" in offer(source, node, south, signer=forger, day=3)
    offer(source, node, south, day=1)
    for day, page in enumerate([page_of(39.5, tail=b""), page_of(91), south[:30]], 4):
        offer(source, node, page, day=day)
        wait_for(lambda: node.log.count("a record is malformed") == day - 3)
    assert node.find(address(1)).uri == NORTH and node.log.count("accepted addresses") == 1


def test_baltimore(lab):
    one, two = sync_node(lab, NAME), sync_node(lab, NAME)
    columns = dict(country="US", A1="{STATE}", A2="Baltimore County", HNO="{ST_NUMBER}",
                   HNS="{ST_NUMSUFF}", PRD="{ST_PREFIXD}", RD="{ST_NAME}", STS="{ST_TYPE}",
                   POD="{ST_SUFFIXD}", PCN="{CITY_POSTA}", PC="{ZIP}", NGUID="{ADDRPT_ID}")
    archive = shared("data/as-found/baltimore-addresses.zip")
    one.load(shared("data/baltimore-districts.geojson"))
    one.load(archive, *(f"--set={name}={value}" for name, value in columns.items()))
    link(one, two, "two.example", push=True), link(two, one, "one.example")
    one.start(), trust(two, one, civic=["country=US A1=MD"]).start()
    wait_ready(two)
    with zipfile.ZipFile(archive) as files:
        rows = list(csv.DictReader(io.TextIOWrapper(files.open(files.namelist()[0]))))
    answers = set()
    for row in random.Random(1).sample(rows, 300):
        asked = {name: text for name, value in columns.items()
                 if name != "NGUID" and (text := value.format(**row).strip())}
        ours, theirs = (node.find(asked, validate=True) for node in (one, two))
        assert timeless(ours) == timeless(theirs)
        answers.add(theirs.answer)
    assert len(answers) >= 3
