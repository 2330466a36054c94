"""Addresses and civic boundaries match as callers spell them, and never lead to a second guess."""

import pytest

from support import SOS
from support.addresses import CENTRES, EAST, WEST, address, answer, area, authority, house, road
from support.manual import follow

US = "country=US A1=MD A2=Baltimore County"
# The place, and the two ways to write an address in it. Either may be the data's.
PAIRS = [
    (US, "PRD=N RD=Oak STS=RD", "PRD=North RD=Oak STS=Road"),
    (US, "PRD=N RD=Elm STS=RD", "PRD=N. RD=Elm STS=Rd."),
    (US, "PRD=N RD=Ash STS=RD POD=SW", "RD=North Ash Road Southwest"),
    (US, "PRD=N RD=Fir STS=RD", "A6=N Fir Rd"),
    (US, "RD=Yew STS=RD", "A6=Yew STS=Road"),
    (US, "RD=Bay HNO=12 HNS=A", "RD=Bay HNO=12A"),
    (US, "RD=Box HNO=12 HNS=1/2", "RD=Box HNO=12½"),
    (US, "RD=Gum HNO=012", "RD=Gum HNO=12"),
    (US, "RD=2ND STS=AVE", "RD=Second Avenue"),
    (US, "RD=21st STS=St", "RD=Twenty-First Street"),
    (US, "RD=ST MARYS STS=CT", "RD=Saint Mary's Court"),
    (US, "RD=MT VISTA STS=RD", "RD=Mount Vista STS=Road"),
    (US, "STP=County Road RD=12", "RD=County Rd 12"),
    (US, "STP=Highway RD=30", "RD=Hwy 30"),
    ("country=US RD=Main", "A1=ME A3=Alna", "A1=Maine A3=Alna"),
    ("country=US RD=Main", "A1=VT A3=Barre", "A1=US-VT A3=Barre"),
    ("country=US RD=Main", "A1=OH A2=Knox County", "A1=OH A2=Knox"),
    ("country=US RD=Main", "A1=PA PC=17349", "A1=PA PC=17349-4410"),
    ("country=US RD=Main", "A1=DE PC=19901", "A1=DE PC=19901-0"),
    ("country=CA A1=ON RD=King", "PC=K1A 0B1", "PC=k1a0b1"),
    ("country=CA A3=Montréal", "A1=QC RD=Boul. René-Lévesque O",
     "A1=Quebec RD=Rene Levesque STS=Boulevard POD=Ouest"),
    ("country=AT A3=Lienz", "RD=Hauptstraße", "RD=Hauptstr."),
    ("country=AT A3=Imst", "RD=Hauptstraße", "RD=Haupt-Strasse"),
    ("country=AT A3=Ried", "RD=Dr.-Karl-Renner-Gasse", "RD=Doktor Karl Rennerg."),
    ("country=DE RD=Markt", "A3=Gößnitz", "A3=Goessnitz"),
    ("country=AT RD=Markt", "A3=Gößnitz", "A3=Gossnitz"),
    ("country=AT RD=Markt", "A3=St. Veit", "A3=St.Veit"),
    ("country=DE RD=Markt", "A3=St. Veit", "A3=Sankt Veit"),
    ("country=AT RD=Graben", "A1=Wien A3=Wien", "A1=AT-9 A3=Wien"),
    ("country=AT RD=Ring", "A1=Wien A3=Wien", "A1=Vienna A3=Wien"),
    ("country=CH RD=Kai", "A1=ZH A3=Zürich", "A1=Zurigo A3=Zurigo"),
    ("country=AT RD=Ring", "A1=Steiermark A3=Graz", "A1=Styria A3=Graz"),
    ("country=SE RD=Ringen", "A1=Skåne län A3=Lund", "A1=Skane A3=Lund"),
    ("country=AT RD=Markt", "PC=9900", "PC=A-9900"),
    ("country=CH A3=Genève", "RD=Chemin du Lac", "RD=Ch. du Lac"),
    ("country=FR A3=Saint-Étienne", "RD=Boulevard du Général Foy", "RD=bd du Gal Foy"),
    ("country=FR A3=Lyon", "RD=Rue Mercière HNO=3 HNS=bis", "RD=Merciere STS=Rue HNO=3bis"),
    ("country=IT A3=Forlì", "RD=Piazza Saffi", "RD=P.zza Saffi"),
    ("country=ES A3=A Coruña", "RD=Avenida de la Marina", "RD=Avda. de la Marina"),
    ("country=ES A3=Madrid", "RD=Calle Mayor", "RD=C/ Mayor"),
    ("country=NL A3=Delft", "RD=Kerkstraat", "RD=Kerkstr."),
    ("country=SE A3=Malmö", "RD=Storgatan", "RD=Storg."),
    ("country=DK RD=Torvet", "A3=Århus", "A3=Aarhus"),
    ("country=NO RD=Torget", "A3=Tromsø", "A3=Tromsoe"),
    ("country=FI A3=Helsinki", "RD=Mannerheimintie", "RD=Mannerheimint."),
]


@pytest.mark.parametrize("held", [0, 1], ids=["forwards", "backwards"])
@pytest.mark.parametrize("kind", ["points", "civic boundaries"])
def test_two_spellings_are_one(lab, kind, held):
    # A boundary with a street in A6 cannot be told from one of a subdivision.
    pairs = [(f"HNO=1 {place} {both[held]}", f"HNO=1 {place} {both[1 - held]}")
             for place, *both in PAIRS if kind == "points" or "A6" not in both[held]]
    node = lab.node(data=CENTRES, derive_civic=False)
    node.load([(house if kind == "points" else area)(data, WEST) for data, _ in pairs],
              dataset="addresses")
    node.start()
    assert [call for _, call in pairs if answer(node, call) != WEST] == []


TOWN = "country=US A1=MD A2=Carroll County A3=Ashby"
WIEN = "country=AT A1=Wien A3=Wien RD=Graben"


@pytest.fixture(scope="module")
def town(module_lab):
    return authority(module_lab, [
        house(f"{TOWN} RD=Main STS=St HNO=5 PC=21001 PCN=Ashby Mills"),
        house(f"{TOWN} RD=Main STS=Ave HNO=5 PC=21001", EAST),
        house(f"{TOWN} PRD=N RD=Oak STS=Rd HNO=12"), house(f"{TOWN} RD=Oak STS=Rd HNO=10", EAST),
        house(f"{TOWN} RD=Fox Hill HNO=1"), house(f"{TOWN} RD=Foxhill HNO=1", EAST),
        house(f"{TOWN} RD=Elm HNO=12"), house(f"{TOWN} RD=Elm HNO=12 HNS=A", EAST),
        house(f"{TOWN} A4=Little Ashby RD=Mill HNO=1"),
        house(f"{WIEN} HNO=7"), house(f"{WIEN} HNO=9"), house(f"{WIEN} HNO=9/2", EAST),
    ]).start()


@pytest.mark.parametrize("call, expected", [
    (f"{TOWN} RD=Main Street HNO=5", WEST), (f"{TOWN} RD=Main Avenue HNO=5", EAST),
    (f"{TOWN} RD=Main HNO=5", "notFound"), (f"{TOWN} RD=Mian STS=St HNO=5", "notFound"),
    (f"{TOWN} RD=Main STS=Rd HNO=5", "notFound"), (f"{TOWN} RD=? HNO=5", "notFound"),
    (f"{TOWN} RD=Oak STS=Rd HNO=12", "notFound"), (f"{TOWN} RD=Oak STS=Rd POD=N HNO=12", WEST),
    (f"{TOWN} RD=Fox Hill HNO=1", WEST), (f"{TOWN} RD=FOXHILL HNO=1", EAST),
    (f"{TOWN} RD=Fox-Hill HNO=1", WEST),
    (f"{TOWN} RD=Elm HNO=12", WEST), (f"{TOWN} RD=Elm HNO=12 a", EAST),
    (f"{TOWN} RD=Main STS=St HNO=5 PC=99999", WEST),
    (f"{TOWN} A3=Ashby Mills RD=Main STS=St HNO=5", WEST),
    (f"{TOWN} A3=Little Ashby RD=Mill HNO=1", WEST),
    (f"{TOWN} A3=Bexley RD=Main STS=St HNO=5", "notFound"),
    (f"{TOWN} A2= A4= PRD= RD=Main STS=St POD= HNO=5 HNS= PC=", WEST),
    (f"{TOWN} RD=Main Street STS= HNO=5", WEST), (f"{TOWN} RD= A6=Main Street HNO=5", WEST),
    (f"{WIEN} A1=Vienna A3=Vienna HNO=7", WEST),
    (f"{WIEN} HNO=7/2/15", WEST), (f"{WIEN} HNO=9/2/15", EAST), (f"{WIEN} HNO=9/1/15", WEST),
    (f"{WIEN} HNO=7/Stiege 2/Tür 15", WEST), (f"{WIEN} HNO=72", "notFound"),
])
def test_the_closest_reading_wins_and_equal_ones_must_agree(town, call, expected):
    assert answer(town, call) == expected


@pytest.mark.parametrize("data", [[house(f"{US} RD=Main HNO=5 PCN=Parkton PC=21120")],
                                  [road(f"{US} RD=Main PCN=Parkton PC=21120", 1, 9)]],
                         ids=["point", "road"])
def test_data_without_towns_does_not_take_another_towns_address(lab, data):
    node = authority(lab, data).start()
    call = "country=US A1=MD RD=Main HNO=5"
    for place in "A3=Frederick", "A4=Frederick", "PCN=Frederick", "PC=21701", "A2=Frederick":
        assert answer(node, f"{call} {place}") == "notFound", place
        reply = node.find(address(f"{call} {place}"), validate=True)
        assert reply.error == "notFound" or place == "PC=21701" and reply.all("//l:invalid"), place
    for place in "A3=Parkton", "A3=Hereford PC=21120", "A2=Baltimore", "":
        assert answer(node, f"{call} {place}".strip()) == WEST, place


@pytest.mark.parametrize("county", ["point", "boundary"])
@pytest.mark.parametrize("city", ["point", "boundary"])
def test_baltimore_is_not_the_county_on_a_server_that_has_the_city(lab, county, city):
    def load(kind, text, uri, name):
        node.load([house(f"{text} RD=Main HNO=5", uri) if kind == "point" else area(text, uri)],
                  dataset=name)

    node = lab.node(data=CENTRES).start()
    load(county, US, WEST, "county")
    call = f"{US} RD=Main HNO=5"
    assert answer(node, f"{call} A2=Baltimore") == WEST
    assert answer(node, f"{call} A2=Baltimore City") == "notFound"
    load(city, f"{US} A2=Baltimore City", EAST, "city")
    assert answer(node, f"{call} A2=Baltimore") == "notFound"
    assert answer(node, f"{call} A2=Baltimore Co.") == WEST
    assert answer(node, f"{call} A2=City of Baltimore") == EAST


def test_names_that_are_spelt_alike_keep_their_own_calls(lab):
    node = lab.node(data=[area("country=DE A3=Münster", WEST), area("country=DE A3=Munster", EAST),
                          area("country=DE", "sip:land@x.example")]).start()
    assert answer(node, "country=DE A3=MÜNSTER") == WEST
    assert answer(node, "country=DE A3=Munster") == EAST
    assert answer(node, "country=DE A3=Muenster") in (WEST, "sip:land@x.example")


def test_two_numbers_in_a_street_are_not_one(lab):
    node = lab.node(data=[area("country=US A3=A RD=Route 1-2", WEST)]).start()
    assert answer(node, "country=US A3=A RD=Route 1 2") == WEST
    assert answer(node, "country=US A3=A RD=Route 12") == "notFound"
    assert answer(node, "country=US A3=A RD=Route 1 2 3") == "notFound"


def test_abbreviations_go_by_country(lab):
    node = lab.node(data=[area("country=US A3=A RD=Hauptstraße", WEST),
                          area("country=AT A3=A RD=Oak Road", WEST)]).start()
    assert answer(node, "country=US A3=A RD=Hauptstr.") == "notFound"
    assert answer(node, "country=AT A3=A RD=Oak Rd") == "notFound"


def test_an_empty_element_is_absent_for_civic_boundaries(lab):
    node = lab.node(data=[area(US, WEST), area(f"{US} RD=Oak STS=Rd", EAST)]).start()
    assert answer(node, f"{US} A3= RD=Elm STS=") == WEST
    assert answer(node, f"{US} A3= RD=Oak Road STS=") == EAST
    assert node.find(address(f"{US} A3="), SOS + ".fire").uri == WEST


@pytest.mark.netns
def test_the_guide_works_as_printed(lab):
    follow("docs/addresses.md", lab.dir)
