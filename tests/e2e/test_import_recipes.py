"""Recipes, suggested recipes, joined tables, and the column names of public collections."""

import json
import shutil
import zipfile

import pytest

from support import ROOT, SOS, box, feature, run, shared, write_csv, write_geojson
from support.gis import convert, exported, refused

FIRE = f"{SOS}.fire"
BALTIMORE = ROOT / "contrib/recipes/baltimore-addresses.recipe"
COUNTY = """ADDRPT_ID,ST_NUMBER,ST_NUMSUFF,ST_PREFIXD,ST_NAME,ST_TYPE,ST_SUFFIXD,STATE,COUNTY_PRE,\
CITY_POSTA,ZIP,ZIP4,LATITUDE,LONGITUDE
71,12,A,N,OAK,RD,W,MD,ASHBY,ASHBY,21001,1234,39.5,-76.5
72,14,,,ELM,AVE,,MD,ASHBY,ASHBY,21001,4321,39.6,-76.5
"""
OAK = dict(NGUID="71", country="US", A1="MD", A2="Baltimore County", RD="OAK", PRD="N", STS="RD",
           POD="W", HNO="12", HNS="A", PCN="ASHBY", PC="21001")


def fields(node, dataset, name):
    return exported(node, dataset)[name]["properties"]


@pytest.fixture
def county(tmp_path):
    (tmp_path / "county.csv").write_text(COUNTY)
    return tmp_path / "county.csv"


def test_a_recipe_beside_the_data_is_used_and_the_command_line_wins(lab, county):
    node = lab.node()
    shutil.copyfile(BALTIMORE, county.with_suffix(".recipe"))
    done = node.lostimport(county)
    assert "read with the recipe" in done.stderr
    assert "notice: columns not used: COUNTY_PRE, ZIP4\n" in done.stderr
    assert fields(node, "county", "71") == OAK
    node.lostimport("--set", "A2=Other", county)
    assert fields(node, "county", "71") == {**OAK, "A2": "Other"}
    assert "has places, but" in refused(node, "--no-recipe", county)


@pytest.mark.parametrize("change", [
    lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    lambda text: text.replace("\n", "\r").replace(" = ", "\t=\t").encode("utf-8-sig"),
    lambda text: text.replace("= Baltimore County", "= “Baltimore County” # ours").encode(),
    lambda text: text.replace("set A2 = Baltimore County",
                              "  --set 'A2=Baltimore County' \\").encode(),
    lambda text: text.replace("set ", "SET ").replace("max-stranded =", "Max_Stranded:").encode(),
], ids=["UTF-16", "tabs", "word processor", "pasted", "capitals"])
def test_a_recipe_is_read_however_it_was_typed(lab, county, change):
    county.with_suffix(".recipe").write_bytes(change(BALTIMORE.read_text()))
    assert fields(lab.node(data=county), "county", "71") == OAK


@pytest.mark.parametrize("line, cause", [
    ("sett A3 = x", "line 2: error: sett is not among the options of a recipe: set, layer"),
    ("A3 = x", "write set A3 = x"), ("force = yes", "force is not among"),
    ("set Town = x", "Town is not a field"), ("set hno = 1", "HNO is set a second time"),
    ("layer =", "is not NAME = VALUE"), ("max-stranded = 1,000", "in digits only"),
])
def test_a_faulty_recipe_is_refused_with_its_line(lab, county, line, cause):
    county.with_suffix(".recipe").write_text(f"set HNO = {{ST_NUMBER}}\n{line}\n")
    assert cause in refused(lab.node(), county)


def test_a_suggested_recipe_loads_the_file(lab, county):
    recipe = county.with_suffix(".recipe")
    run("lostimport", "--suggest", county, "-o", recipe)
    text = recipe.read_text()
    assert all("# guess" in line for line in text.splitlines() if line.startswith("set "))
    assert "--force" in run("lostimport", "--suggest", county, "-o", recipe, check=False).stderr
    recipe.write_text(text.replace("# set A2 = ", "set A2 = Baltimore County"))
    assert fields(lab.node(data=county), "county", "71") == OAK


def test_the_suggestion_for_baltimore_has_the_lines_of_its_recipe():
    def settings(text):
        return {line.split("#")[0].strip() for line in text.splitlines() if line.startswith("set")}

    done = run("lostimport", "--suggest", shared("data/as-found/baltimore-addresses.zip"))
    assert settings(BALTIMORE.read_text()) - settings(done.stdout) == {"set A2 = Baltimore County"}
    assert not any("ZIP4" in line or "COUNTY_PRE" in line for line in settings(done.stdout))


def test_suggestions_for_polygons_and_roads(tmp_path):
    areas = [feature(box(0, x, 1, x + 1), None, None, OBJECTID=x, psap_id=f"p{x}",
                     contact=f"sip:{x}@x.example") for x in (1, 2)]
    text = run("lostimport", "--suggest", write_geojson(tmp_path / "a.geojson", areas)).stdout
    assert "set ServiceURI = {contact}" in text and "set NGUID = {psap_id}" in text
    line = {"type": "LineString", "coordinates": [[0, 0], [1, 1]]}
    roads = [feature(line, None, None, LFROMADD=1, LTOADD=9, RFROMADD=2, RTOADD=8, ZIPL="21001")]
    text = run("lostimport", "--suggest", write_geojson(tmp_path / "r.geojson", roads)).stdout
    assert all(f"set {setting}" in text for setting in (
        "FromAddr_L = {LFROMADD}", "ToAddr_R = {RTOADD}", "PC_L = {ZIPL}"))


@pytest.mark.parametrize("member, text, more", [
    ("TXT/NAD.txt",
     "OID_,Add_Number,St_Name,County,Inc_Muni,Post_City,State,Zip_Code,Plus_4,UUID,Longitude,"
     "Latitude\n1,5,Main,Essex,Ayer,Devens,MA,1432,,u1,-71.5,42.5\n",
     dict(country="US", PCN="Devens")),
    ("NAD_r3.txt",
     "State,County,Inc_Muni,Zip_Code,Plus_4,StreetName,StN_PosTyp,Add_Number,Longitude,Latitude,"
     "GUID\nMA,Essex,Ayer,01432,,Main,Lane,5,-71.5,42.5,u1\n", dict(country="US", STS="Lane")),
    ("us/ma/essex.csv", "LON,LAT,NUMBER,STREET,UNIT,CITY,DISTRICT,REGION,POSTCODE,ID,HASH\n"
                        "-71.5,42.5,5,Main,2,Ayer,Essex,MA,01432,u1,ab\n", dict(UNIT="2")),
], ids=["NAD", "first NAD", "OpenAddresses"])
def test_public_collections_need_no_options(lab, tmp_path, member, text, more):
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        archive.writestr(member, text)
        archive.writestr("README.txt", "The columns are\nLON,LAT,NUMBER\nand so on, a, b, c.\n")
    assert fields(lab.node(data=tmp_path / "all.zip"), "all", "u1") == dict(
        NGUID="u1", A1="MA", A2="Essex", A3="Ayer", RD="Main", HNO="5", PC="01432", **more)


def test_those_names_do_not_narrow_a_civic_boundary(lab, tmp_path):
    node = lab.node()
    done = node.lostimport(write_csv(tmp_path / "t.csv", [dict(
        ServiceURN=SOS, ServiceURI="sip:a@x.example", A3="Ayer", NUMBER=1, STREET="Station Road",
        Zip_Code="01432")]))
    assert "columns not used: NUMBER, STREET, Zip_Code" in done.stderr
    assert node.start().find({"A3": "Ayer"}).uri == "sip:a@x.example"


def areas(path, *keys):
    return write_geojson(path, [feature(box(0, x, 1, x + 1), None, None, agency=key, NGUID=f"n{x}")
                                for x, key in enumerate(keys)])


CENTRES = f"""Our centres
Code;ServiceURN;ServiceURI
7;{SOS};sip:seven@x.example
7;{FIRE};sip:fire@x.example
 SÜD ;{SOS};sip:south@x.example
spare;{SOS};sip:spare@x.example
"""


@pytest.mark.parametrize("workbook", [False, True])
def test_uris_are_joined_from_a_table(lab, tmp_path, workbook):
    table = tmp_path / "centres.csv"
    table.write_text(CENTRES, "cp1252")
    if workbook:
        table.write_text(CENTRES.split("\n", 1)[1], "utf-8")
        table = convert(table, tmp_path / "centres.xlsx")
    (tmp_path / "areas.recipe").write_text(
        f"join = {table.name}\njoin-on = agency = code\nencoding = windows-1252\n")
    node = lab.node()
    done = node.lostimport(areas(tmp_path / "areas.geojson", "007", "Süd", "7"))
    assert "no row here has 1 key" in done.stderr and "not used" not in done.stderr
    node.start()
    assert [node.find((0.5, x + 0.5), service).uri for x, service in (
        (0, SOS), (0, FIRE), (1, SOS), (2, SOS))] == [
        f"sip:{name}@x.example" for name in ("seven", "fire", "south", "seven")]


@pytest.mark.parametrize("table, keys, cause", [
    ("agency,ServiceURI\na,sip:a@x.example\n", ["a", "b"], 'feature 1: error: no row of'),
    ("agency,ServiceURI\na,sip:a@x.example\n", ["a", None], 'has the agency ""'),
    ("agency,ServiceURI\n07,sip:a@x.example\n007,sip:b@x.example\n", ["7"], 'has the agency "7"'),
    ("agency,ServiceURI\na,sip:a@x.example\nA,sip:b@x.example\n", ["a"],
     'line 3: error: agency "A" is also in line 2'),
    ("code,ServiceURI\na,sip:a@x.example\n", ["a"], "has no column in common"),
    ("agency,ServiceURI\n", ["a"], "has no rows to join"),
    ("agency,ServiceURI\na,sip:a@x.example\nb,nowhere\n", ["a", "b"], "t.csv: line 3: error: "),
])
def test_a_join_that_leaves_doubt_is_refused(lab, tmp_path, table, keys, cause):
    (tmp_path / "t.csv").write_text(table)
    assert cause in refused(lab.node(), "--join", tmp_path / "t.csv", "--set", f"ServiceURN={SOS}",
                            areas(tmp_path / "a.geojson", *keys))


def test_one_mistake_prints_a_few_lines_and_lists_all(lab, tmp_path):
    path = write_csv(tmp_path / "t.csv", [
        dict(NGUID=f"p{n}", country="America" if n else "US", A3="Ayer", RD="Main", HNO=n,
             Lat=1 if n else f"x{n}", Lon=1) for n in range(2001)])
    node = lab.node()
    lines = refused(node, path, "-o", tmp_path / "all.geojson").splitlines()
    assert len(lines) == 8 and "line 2 (p0): error: Latitude" in lines[0]
    assert lines[6] == "... and 1995 more: 2000 errors of this kind"
    listing = json.loads((tmp_path / "all.geojson").read_text())
    found = [f["properties"] for f in listing["features"]]
    assert [(f["NGUID"], f["row"]) for f in found] == [(f"p{n}", n + 2) for n in range(2001)]
    assert len(run("lostimport", "--check", path, check=False).stdout.splitlines()) == 8
    for action in ("--check", "--dry-run"):
        node.lostimport(action, path, "-o", tmp_path / "all.txt", check=False)
        assert (tmp_path / "all.txt").read_text().count(": error: ") == 2001
    assert "is a file to read" in refused(node, "-o", tmp_path / "all.txt", tmp_path / "all.txt")
