"""Makes a store that holds every kind of row, for test_store_format.py.

Run it once for each new format, and keep the files of the earlier ones:

    LOSTD_BUILD=build /usr/bin/python3 tests/e2e/make_store_fixture.py \\
        tests/e2e/fixtures/store-4.mdb.gz

The certificates of those who signed its synced records are written beside it.
"""

import gzip
import shutil
import sys
import tempfile
from pathlib import Path

from support import SOS, Lab, box, coverage, feature, mapping
from support.peering import Stand, peer, sync_node, trust, wait_answer

CENTURY = 36500
TOWN = {"Country": "AT", "A1": "Tirol", "A3": "Lienz", "St_Name": "Hauptplatz"}


def site(kind, coordinates, **fields):
    return {"type": "Feature", "properties": fields,
            "geometry": {"type": kind, "coordinates": coordinates}}


def fill(node):
    areas = [
        feature(box(0, 0, 8, 8), "sip:state@x.example", NGUID="state", DsplayName="The State",
                ServiceNum="112", DateUpdate="2024-01-01T00:00:00Z"),
        feature(box(2, 2, 3, 3), "sip:city@x.example", NGUID="city", Expire="2999-01-01"),
        feature(box(4, 4, 5, 5), "sip:police@x.example", SOS + ".police", NGUID="police"),
        feature(box(6, 6, 7, 7), "sip:later@x.example", NGUID="later", Effective="2999-01-01"),
        coverage(box(10, 0, 11, 1), "port.example", NGUID="port"),
    ]
    node.load([*areas, feature(box(0, 0, 1, 1), "sip:gone@x.example", NGUID="gone")],
              dataset="areas")
    node.load(areas, dataset="areas")
    row = {"ServiceURN": SOS, "ServiceURI": "sip:wien@x.example", "country": "AT", "A1": "Wien"}
    node.load([row, {**row, "ServiceURI": "sip:doebling@x.example", "A3": "Döbling"}],
              dataset="civic")
    node.load([site("Point", [2.5, 2.5], Add_Number=1, **TOWN)], dataset="points")
    sides = {f"{name}_{side}": value for name, value in TOWN.items() for side in "LR"
             if name != "St_Name"}
    node.load([site("LineString", [[1, 1], [1.01, 1]], St_Name="Feldweg", FromAddr_L=1, ToAddr_L=9,
                    FromAddr_R=2, ToAddr_R=10, **sides)], dataset="roads")


def hold_a_change(lab, node):
    source = Stand(lab, identity=lab.ca.issue("source.example", days=CENTURY, self_signed=True))
    trust(peer(node, source), source).configure(sync={"hold_changes": True}).restart()
    for year, uri in (2020, "sip:before@x.example"), (2021, "sip:held@x.example"):
        source.push(node, source.sign(mapping(
            uri, box(30, 0, 31, 1), source=source.name, expires="NO-EXPIRATION",
            updated=f"{year}-01-01T00:00:00Z")))
    return source


def make(lab, target):
    node = sync_node(lab, "fixture.example")
    other = sync_node(lab, "peer.example", [feature(box(20, 0, 21, 1), "sip:peer@x.example")],
                      https=lab.ca.issue("peer.example", days=CENTURY))
    fill(node)
    for one, two in (node, other), (other, node):
        trust(peer(one, two, push=True), two, civic=["country=AT"]).start()
    wait_answer(node, (20.5, 0.5), other.name, recursive=False)
    wait_answer(other, (7.5, 7.5), node.name, recursive=False)
    for signer in other, hold_a_change(lab, node):
        shutil.copyfile(signer.identity.certificate,
                        target.replace(".mdb.gz", f".{signer.name}.pem"))
    node.ctl("backup", lab.dir / "backup.mdb")
    Path(target).write_bytes(gzip.compress((lab.dir / "backup.mdb").read_bytes(), mtime=0))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory, Lab(Path(directory)) as made:
        make(made, sys.argv[1])
