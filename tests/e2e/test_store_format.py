"""Stores of every released format open and work; newer ones are refused untouched."""

import gzip
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from support import SOS, box, feature, get_service_boundary, program, run, write_geojson
from support.addresses import CENTRES, EAST, WEST, answer, house
from support.peering import trust

FIXTURES = sorted((Path(__file__).parent / "fixtures").glob("store-*.mdb.gz"))
LIENZ = {"country": "AT", "A1": "Tirol", "A3": "Lienz"}


def node_with(lab, contents, **settings):
    node = lab.node("fixture.example", recursion=False, **settings)
    (node.data_dir / "store.mdb").write_bytes(contents)
    return node


@pytest.fixture(params=FIXTURES, ids=lambda path: path.name)
def old_store(request):
    return request.param


def node_from(lab, fixture, **settings):
    """Synced records are suspended unless their signers are configured, as they were then."""
    node = node_with(lab, gzip.decompress(fixture.read_bytes()), **settings)
    for name in "peer.example", "source.example":
        identity = SimpleNamespace(certificate=str(fixture).replace("mdb.gz", f"{name}.pem"))
        trust(node, SimpleNamespace(name=name, identity=identity))
    return node


def holes(node, service=SOS):
    key = node.find((7.5, 7.5), service).boundary_key
    return len(node.post(get_service_boundary(key)).all("//gml:interior"))


def test_an_old_store_answers_and_takes_changes(lab, old_store):
    node = node_from(lab, old_store).start()
    for where, expected in [
        ((2.5, 2.5), "sip:city@x.example"),
        ((6.5, 6.5), "sip:state@x.example"),
        ((0.5, 0.5), "sip:state@x.example"),
        ((10.5, 0.5), "port.example"),
        ((20.5, 0.5), "peer.example"),
        ({"country": "at", "A1": "Wien", "A3": "DÖBLING"}, "sip:doebling@x.example"),
        ({**LIENZ, "RD": "Hauptplatz", "HNO": "1"}, "sip:city@x.example"),
        ({**LIENZ, "RD": "Feldweg", "HNO": "4"}, "sip:state@x.example"),
    ]:
        assert node.find(where).answer == expected, where
    state = node.find((7.5, 7.5))
    assert state.mapping["lastUpdated"] == "2024-01-01T00:00:00Z"
    assert state.all("//l:displayName/text() | //l:serviceNumber/text()") == ["The State", "112"]
    assert (holes(node), holes(node, SOS + ".police")) == (1, 2)
    assert "roads" in node.lostimport("--list").stdout

    node.load([feature(box(1, 5, 2, 6), "sip:new@x.example")], dataset="new")
    assert holes(node) == 2
    node.lostimport("--remove", "areas", "new")
    assert node.find((2.5, 2.5)).error == "notFound"


def test_an_old_store_keeps_its_sync_state(lab, old_store):
    node = node_from(lab, old_store, https=True, sync={"open_pulls": True}).start()
    pulled = lab.client(node.tls_url).post(
        '<getMappingsRequest xmlns="urn:ietf:params:xml:ns:lostsync1"/>')
    assert pulled.all("l:mapping[@source='peer.example']/*[local-name()='Signature']")
    assert pulled.all("l:mapping[@source='fixture.example']")
    assert node.find((30.5, 0.5)).uri == "sip:before@x.example"
    assert "sip:held@x.example" in node.ctl("approvals").stdout


def test_a_newer_store_is_refused_untouched(lab):
    contents = gzip.decompress(FIXTURES[0].read_bytes())
    assert contents.count(b"store\0\0\0\1") == 1
    newer = contents.replace(b"store\0\0\0\1", b"store\0\0\0\x63")
    node = node_with(lab, newer)
    data = write_geojson(lab.dir / "data.geojson", [feature(box(0, 0, 1, 1), "sip:a@x.example")])
    for done in run("lostd", "-c", node.config, check=False), node.lostimport(data, check=False):
        assert done.returncode != 0
        assert "store.mdb: this store has format 99, from a newer lostd" in done.stderr
    assert (node.data_dir / "store.mdb").read_bytes() == newer


def released_county(lab, format_1):
    node = lab.node(data=CENTRES, release=format_1)
    for name in "ab":
        node.load([house(f"country=US A3={name} RD=Street{i % 500} STS=Rd HNO={i}",
                         EAST if i % 2 else WEST) for i in range(10000)], dataset=name)
    return node


def test_a_conversion_that_is_killed_loses_nothing(lab, format_1):
    node = released_county(lab, format_1)
    listed = node.lostimport("--list").stdout
    for dataset in "ab":
        with subprocess.Popen([program("lostd"), "-c", node.config], text=True,
                              stderr=subprocess.PIPE) as daemon:
            begun = any(f"converting the addresses of {dataset}" in line for line in daemon.stderr)
            daemon.kill()
        assert begun
        if node.lostimport("--list", check=False).returncode != 0:
            pytest.skip("the conversion was over before the kill")
        assert answer(node.start(), "country=US A3=a RD=Street7 STS=Rd HNO=7") == EAST
        node.stop()
    node.release = None
    assert node.start().lostimport("--list").stdout == listed
    for i in range(0, 10000, 97):
        call = f"country=US A3={'ab'[i % 3 % 2]} RD=Street{i % 500} Road HNO={i}"
        assert answer(node, call) == (EAST if i % 2 else WEST)


def test_a_store_is_not_converted_under_a_running_release(lab, format_1):
    node = lab.node(data=CENTRES, release=format_1).start()
    done = run("lostimport", "-c", node.config, "--remove", "data", check=False)
    assert "stop the lostd or lostimport of the earlier version first" in done.stderr
    assert node.find((1.5, 1.5)).uri == WEST


def test_a_backup_from_before_the_upgrade_leads_back_to_the_release(lab, format_1):
    node = lab.node(data=CENTRES, release=format_1).start()
    node.ctl("backup", lab.dir / "before.mdb")
    node.stop().release = None
    node.start().stop().release = format_1
    assert "from a newer lostd" in node.lostimport("--list", check=False).stderr
    node.ctl("restore", lab.dir / "before.mdb")
    assert node.start().find((1.5, 1.5)).uri == WEST
