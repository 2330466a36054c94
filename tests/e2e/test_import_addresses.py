"""A made-up town in NENA's model routes and validates.

Main Street runs east along 40 N, which is also the border between two PSAPs.
"""

import shutil

import pytest

from support import SOS, shared
from support.gis import create, fill, refused

NORTH, SOUTH, STATE = "sip:north@ashby.example", "sip:south@ashby.example", "sip:psap@pa.example"
TOWN = {"country": "US", "A1": "PA", "A3": "Ashby"}
VERSION_2 = {"A1": "State", "A3": "Inc_Muni", "A1_L": "State_L", "A1_R": "State_R",
             "A3_L": "IncMuni_L", "A3_R": "IncMuni_R"}


def layers():
    def psap(uri, south, north):
        return (f"POLYGON((-80 {south},-79.9 {south},-79.9 {north},-80 {north},-80 {south}))",
                {"NGUID": uri[4:9], "ServiceURN": SOS, "ServiceURI": uri})

    def point(lat, number, street, **fields):
        return (f"POINT Z(-79.95 {lat} 300)",
                {"Country": "US", "A1": "PA", "A3": "Ashby", "Add_Number": number,
                 "St_Name": street, "St_PosTyp": "Street", "Post_Code": "15001", **fields})

    def road(lat, street, left, right, **fields):
        for side, (start, end, parity) in zip("LR", (left, right)):
            fields.update({f"Country_{side}": "US", f"A1_{side}": "PA", f"A3_{side}": "Ashby",
                           f"FromAddr_{side}": start, f"ToAddr_{side}": end,
                           f"Parity_{side}": parity, f"PostCode_{side}": "15001"})
        return (f"LINESTRING Z(-79.99 {lat} 0,-79.91 {lat} 0)",
                {"St_Name": street, "St_PosTyp": "Street", **fields})

    return {
        "PsapPolygon": [psap(NORTH, 40, 40.1), psap(SOUTH, 39.9, 40)],
        "SiteStructureAddressPoint": [
            point(40.001, 11, "Main"), point(40.001, 12, "Main"),
            point(40.05, 5, "Oak", St_PreDir="North"), point(39.95, 5, "Oak", St_PreDir="South")],
        "RoadCenterLine": [
            road(40, "Main", (1, 99, "O"), (2, 98, "E")),
            road(40.02, "Hill", (1, 49, "O"), (0, 0, "Z")),
            road(39.98, "Mill", (1, 9, "O"), (2, 8, "E"), Valid_R="N")],
    }


@pytest.fixture(scope="module", params=["template", "version 2"])
def town(request, module_lab, tmp_path_factory):
    path = tmp_path_factory.mktemp("town") / "town.gpkg"
    if request.param == "template":
        shutil.copyfile(shared("data/as-found/NG911_GISDataModelTemplate_v3.0.gpkg"), path)
        fill(path, layers())
    else:
        create(path, {name: [(wkt, {VERSION_2.get(k, k): v for k, v in fields.items()})
                             for wkt, fields in rows] for name, rows in layers().items()},
               "EPSG:4326")
    node = module_lab.node(data=path)
    node.load([{"ServiceURN": SOS, "ServiceURI": STATE, "country": "US", "A1": "PA"}])
    return node.start()


def address(street, number, **more):
    return {**TOWN, "RD": street, "STS": "Street", "HNO": number, **more}


def verdict(reply):
    lists = [" ".join(sorted(name.split(":")[-1] for name in
                             (reply.one(f"l:locationValidation/l:{kind}/text()") or "").split()))
             for kind in ("valid", "invalid", "unchecked")]
    return (*lists, reply.one("//*[local-name() = 'matchType']/text()"))


STREET = "A1 A3 RD STS country"


@pytest.mark.parametrize("where, uri, expected", [
    (address("MAIN", 11), NORTH, ("A1 A3 HNO RD STS country", "", "", "Address")),
    (address("Main", 12), NORTH, ("A1 A3 HNO RD STS country", "", "", "Address")),
    (address("Main", 51), NORTH, (STREET, "", "HNO", "RoadCenterline")),
    (address("Main", 52), SOUTH, (STREET, "", "HNO", "RoadCenterline")),
    (address("Maine", 11), STATE, ("A1 A3 country", "RD", "HNO STS", None)),
    (address("Main", 101), STATE, (STREET, "HNO", "", None)),
    (address("Hill", 10), NORTH, (STREET, "HNO", "", None)),
    (address("Oak", 5), STATE, ("A1 A3 RD country", "PRD", "HNO STS", None)),
    (address("Oak", 5, PRD="South"), SOUTH, ("A1 A3 HNO PRD RD STS country", "", "", "Address")),
    (address("Mill", 4), SOUTH, (STREET, "HNO", "", None)),
    (address("Main", 11, PC="15999"), NORTH, ("A1 A3 HNO RD STS country", "PC", "", None)),
], ids=["good", "point before range", "left side", "right side", "wrong street", "off the range",
        "wrong parity", "ambiguous", "told apart", "range not valid", "wrong postcode"])
def test_routing_and_validation(town, where, uri, expected):
    reply = town.find(where, validate=True)
    assert (reply.uri, verdict(reply)) == (uri, expected)
    assert town.find(where).uri == uri


def test_a_civic_boundary_never_takes_in_addresses_routed_elsewhere(town):
    for where in (address("Maine", 11), address("Main", 51), {**TOWN, "A3": "Barton"}):
        for boundary in town.find(where, boundary="value").all("//ca:civicAddress"):
            elements = {child.tag.split("}")[1]: child.text for child in boundary}
            assert not elements.items() <= address("Main", "52").items()


def test_addresses_are_exported_replaced_and_removed(lab, tmp_path):
    data = layers()
    node = lab.node(data=create(tmp_path / "town.gpkg", data, "EPSG:4326")).start()
    node.lostimport("--export", "town", "-o", tmp_path / "town.geojson")
    assert node.lostimport(tmp_path / "town.geojson").stdout.splitlines() == [
        "town: 0 added, 0 changed, 0 removed, 2 unchanged",
        "town: addresses: 0 added, 0 changed, 0 removed, 10 unchanged"]

    data["SiteStructureAddressPoint"][0] = ("POINT Z(-79.95 39.99 0)",
                                            data["SiteStructureAddressPoint"][0][1])
    moved = create(tmp_path / "moved.gpkg", data, "EPSG:4326")
    assert "~ town - country=US A1=PA A3=Ashby RD=Main STS=Street HNO=11 PC=15001\n" in (
        node.lostimport("--dry-run", "--dataset", "town", moved).stdout)
    assert node.find(address("Main", 11)).uri == NORTH
    node.lostimport("--dataset", "town", moved)
    assert node.find(address("Main", 11)).uri == SOUTH

    only_psaps = ("--dataset", "town", "--layer", "PsapPolygon", moved)
    assert "would remove 10 of the 10 addresses" in refused(node, *only_psaps)
    node.lostimport("--force", *only_psaps)
    assert node.find(address("Main", 11)).error == "notFound"
