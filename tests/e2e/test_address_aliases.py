"""The operator's own names for places and streets, and NENA's street name alias table."""

import pytest

from support import write_csv, write_geojson
from support.addresses import (
    CENTRES, EAST, WEST, address, answer, area, authority, boundary, house, road,
)
from support.gis import convert, refused

TOWN = "country=AT A1=Kärnten A3=Bleiburg"
HOUSES = [house(f"{TOWN} RD=Europaplatz HNO=1"), house(f"{TOWN} RD=Ringstraße HNO=2", EAST),
          house("country=AT A1=Kärnten A3=Villach RD=Europaplatz HNO=1", EAST),
          house("country=AT A1=Kärnten A3=Villach RD=Marktplatz HNO=1")]
ALIASES = [address(f"Alias=Pliberk {TOWN}"), address(f"Alias=Marktplatz {TOWN} RD=Europaplatz"),
           address("Alias=Koroška country=AT A1=Kärnten")]
ASHBY = "country=US A1=MD A3=Ashby"
ROADS = [road(f"{ASHBY} RD=York STS=Road", 1, 99, NGUID="rcl1"),
         road(f"{ASHBY} RD=Elm STS=Street", 1, 99, EAST, EAST, NGUID="rcl2")]
NENA = [dict(NGUID="a1", RCL_NGUID="rcl1", ASt_PreDir="", ASt_PreTyp="State Route", ASt_Name="45",
             ASt_PosTyp=""),
        dict(NGUID="a2", RCL_NGUID="rcl2", ASt_PreDir="North", ASt_Name="Mill", ASt_PosTyp="Lane")]


def test_an_alias_routes_where_it_holds_but_does_not_validate(lab):
    node = authority(lab, HOUSES).start()
    assert answer(node, f"{TOWN} A3=Pliberk RD=Europaplatz HNO=1") == "notFound"
    node.load(ALIASES, dataset="aliases")
    for call, uri in [("A3=Pliberk RD=Europaplatz HNO=1", WEST), ("RD=Marktpl. HNO=1", WEST),
                      ("A1=Koroska A3=PLIBERK RD=Marktplatz HNO=1", WEST),
                      ("A3=Pliberk RD=Ringstr. HNO=4", EAST),
                      ("A3=Villach RD=Marktplatz HNO=1", WEST),
                      ("A1=Tirol A3=Pliberk RD=Europaplatz HNO=1", "notFound")]:
        assert answer(node, f"{TOWN} {call}") == uri, call
    reply = node.find(address(f"{TOWN} RD=Marktplatz HNO=1"), validate=True)
    assert reply.uri == WEST and reply.one("//l:invalid/text()").endswith("RD")
    node.lostimport("--remove", "aliases")
    assert answer(node, f"{TOWN} RD=Marktplatz HNO=1") == "notFound"


def test_a_real_name_wins_over_an_alias_and_two_aliases_cancel_out(lab):
    node = authority(lab, HOUSES).load([
        address(f"Alias=Ringstraße {TOWN} RD=Europaplatz"),
        address(f"Alias=Alter Weg {TOWN} RD=Europaplatz"),
        address(f"Alias=Alter Weg {TOWN} RD=Ringstraße")], dataset="aliases").start()
    assert answer(node, f"{TOWN} RD=Ringstraße HNO=2") == EAST
    assert answer(node, f"{TOWN} RD=Alter Weg HNO=9") == "notFound"
    assert boundary(node, f"{TOWN} RD=Ringstraße HNO=2") is None


def test_a_guide_follows_an_alias_of_a_merged_town(lab):
    guide = lab.node(data=[area(TOWN, Server="bleiburg.example")], recursion=False)
    guide.load([address(f"Alias=Moos {TOWN}"), address(f"Alias=Aich {TOWN} Expire=2001-01-01"),
                address(f"Alias=Rinkenberg {TOWN} Effective=2999-01-01")], dataset="aliases")
    assert [answer(guide.start(), f"{TOWN} A3=Moos"), answer(guide, f"{TOWN} A3=Aich"),
            answer(guide, f"{TOWN} A3=Rinkenberg")] == ["bleiburg.example", "notFound", "notFound"]


@pytest.mark.parametrize("form", ["two files", "GeoPackage", "exported"])
def test_nenas_alias_table_names_roads(lab, form):
    node = lab.node(data=CENTRES)
    files = [write_geojson(lab.dir / "RoadCenterLine.geojson", ROADS),
             write_csv(lab.dir / "StreetNameAliasTable.csv", NENA)]
    if form == "GeoPackage":
        convert(files[0], lab.dir / "county.gpkg")
        convert(files[1], lab.dir / "county.gpkg", "-update")
        files = [lab.dir / "county.gpkg"]
    node.lostimport("--dataset", "county", *files)
    if form == "exported":
        (lab.dir / "out.geojson").write_text(node.lostimport("--export", "county").stdout)
        again = node.lostimport("--dataset", "county", lab.dir / "out.geojson")
        assert "0 added, 0 changed, 0 removed, 4 unchanged" in again.stdout
    assert answer(node.start(), f"{ASHBY} RD=State Route 45 HNO=7") == WEST
    assert answer(node, f"{ASHBY} PRD=N RD=Mill STS=Ln HNO=7") == EAST


def test_an_alias_file_is_exported_whole(lab):
    node = lab.node().load(ALIASES, dataset="aliases")
    (lab.dir / "aliases.json").write_text(node.lostimport("--export", "aliases").stdout)
    assert "0 changed, 0 removed, 3 unchanged" in node.lostimport(lab.dir / "aliases.json").stdout


@pytest.mark.parametrize("rows, cause", [
    ([address("Alias=Austria country=AT")], 'line 2: error: the alias "Austria" is for no place'),
    ([address(f"Alias=Altes Haus {TOWN} RD=Ring HNO=1")], "so HNO must be empty"),
    ([address(f"Alias=#REF! {TOWN}")], 'Alias: "#REF!" is'),
])
def test_a_faulty_alias_is_refused_with_its_cause(lab, rows, cause):
    assert cause in refused(lab.node(), write_csv(lab.dir / "aliases.csv", rows))


def test_a_column_alias_of_address_points_is_left_alone(lab):
    points = write_csv(lab.dir / "points.csv", [{**HOUSES[0], "Alias": "#N/A"}])
    assert "columns not used: Alias" in lab.node().lostimport(points).stderr


def test_nenas_table_without_its_roads_is_warned_of(lab):
    done = lab.node().lostimport(write_csv(lab.dir / "aliases.csv", NENA))
    assert "import both files together, with --dataset" in done.stderr
