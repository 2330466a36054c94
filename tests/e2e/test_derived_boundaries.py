"""Streets that lead to one centre act as civic boundaries, and so do places known to be whole."""

import random
import time

import pytest

from support import SOS, box, feature, wait_for
from support.addresses import (
    CENTRES, EAST, WEST, address, answer, area, authority, boundary, house, road,
)
from support.caching import wait_cached

COUNTY = "country=US A1=MD A2=Carroll County"
ASHBY, BEXLEY = f"{COUNTY} A3=Ashby", f"{COUNTY} A3=Bexley"
OAK = f"{BEXLEY} RD=Oak STS=Rd"
HOUSES = [house(f"{ASHBY} RD=Main HNO=1"), house(f"{ASHBY} RD=Mill HNO=1"),
          house(f"{OAK} HNO=10"), house(f"{OAK} HNO=14"),
          house(f"{BEXLEY} RD=Long HNO=1"), house(f"{BEXLEY} RD=Long HNO=99", EAST)]
OTHER = "sip:other@x.example"


def complete(lab, element, houses=HOUSES):
    return lab.node(data=CENTRES).load(houses, "--complete", element, dataset="houses")


def test_a_town_is_not_derived_from_the_houses_that_happen_to_be_listed(lab):
    node = authority(lab, HOUSES).start()
    assert answer(node, f"{ASHBY} RD=New HNO=1") == answer(node, ASHBY) == "notFound"
    assert answer(node, f"{ASHBY} RD=Main HNO=3") == WEST


@pytest.mark.parametrize("east, uri", [(1.7, WEST), (2.1, "notFound")])
def test_a_town_is_derived_from_an_outline_that_lies_in_one_centre(lab, east, uri):
    outline = feature(box(1.3, 1.3, 1.7, east), None, None, **address(ASHBY))
    node = authority(lab, HOUSES).load([outline], dataset="towns").start()
    assert answer(node, f"{ASHBY} RD=New HNO=1") == uri


def test_a_street_near_the_edge_takes_only_houses_between_its_neighbours(lab):
    node = authority(lab, [house(f"{OAK} HNO={n}", Lon=1.999) for n in (10, 14)]).start()
    assert [answer(node, f"{OAK} HNO={n}") for n in (12, 13, 16)] == [WEST, "notFound", "notFound"]


def test_new_houses_and_unlisted_streets_are_routed_where_all_others_agree(lab):
    node = complete(lab, "A3").start()
    for call, uri, sent in [
        (f"{OAK} HNO=12", WEST, OAK), (f"{OAK} HNO=10", WEST, OAK),
        (f"{BEXLEY} RD=Oak Road HNO=12", WEST, f"{BEXLEY} RD=Oak Road"),
        (f"{ASHBY} RD=New HNO=1", WEST, ASHBY), (ASHBY, WEST, ASHBY),
        (f"{BEXLEY} RD=Long HNO=99", EAST, None), (f"{BEXLEY} RD=Long HNO=50", "notFound", None),
        (f"{BEXLEY} RD=New HNO=1", "notFound", None), (COUNTY, "notFound", None),
        (f"{COUNTY} A3=Cowley RD=Main HNO=1", "notFound", None),
        ("country=US A1=MD RD=Main HNO=2", "notFound", None),
    ]:
        assert (answer(node, call), boundary(node, call)) == (uri, sent and address(sent)), call
    node.reload(derive_civic=False)
    assert answer(node, f"{OAK} HNO=12") == answer(node, ASHBY) == "notFound"
    assert (answer(node, f"{OAK} HNO=10"), boundary(node, f"{OAK} HNO=10")) == (WEST, None)


def test_a_county_with_one_centre_is_a_boundary_but_a_state_is_not(lab):
    node = complete(lab, "A2", [house(f"{COUNTY} RD=Main HNO=1")]).start()
    assert boundary(node, f"{ASHBY} RD=New HNO=1") == address(COUNTY)
    assert answer(node, "country=US A1=MD") == "notFound"
    assert answer(node, f"{COUNTY} A2=Cecil County RD=Main HNO=1") == "notFound"


def test_every_number_of_a_range_counts(lab):
    node = authority(lab, [road(OAK, 1, 9), road(f"{BEXLEY} RD=Long", 1, 99, WEST, EAST)]).start()
    assert boundary(node, f"{OAK} HNO=200") == address(OAK)
    assert (answer(node, f"{BEXLEY} RD=Long HNO=1"), boundary(node, f"{BEXLEY} RD=Long HNO=1"),
            answer(node, f"{BEXLEY} RD=Long HNO=200")) == (WEST, None, "notFound")


def test_an_imported_boundary_beats_a_derived_town_but_not_a_street(lab):
    node = complete(lab, "A3").load([area(COUNTY, OTHER)], dataset="civic").start()
    assert answer(node, f"{ASHBY} RD=New HNO=1") == answer(node, f"{BEXLEY} RD=New HNO=1") == OTHER
    assert answer(node, f"{ASHBY} RD=Main HNO=2") == WEST
    assert boundary(node, f"{ASHBY} RD=New HNO=1") is None


@pytest.mark.parametrize("namesake", ["RD=Oak STS=Rd PC=21002", "RD=OAK ROAD", "A6=Oak Rd",
                                      "PRD=N RD=Oak STS=Rd"])
def test_no_boundary_goes_out_while_a_namesake_leads_elsewhere(lab, namesake):
    node = authority(lab, [{**row, "PC": "21001"} for row in HOUSES]).start()
    assert boundary(node, f"{OAK} HNO=10 PC=21001") == address(f"{OAK} PC=21001")
    node.load([house(f"{BEXLEY} {namesake} HNO=77", EAST)], dataset="more")
    assert answer(node, f"{OAK} HNO=10 PC=21001") == WEST
    assert boundary(node, f"{OAK} HNO=10 PC=21001") is None


def test_a_boundary_follows_polygons_addresses_and_other_services(lab):
    node = authority(lab, HOUSES).start()
    call = f"{OAK} HNO=12"
    assert answer(node, call) == WEST
    node.load([feature(box(1.4, 1.4, 1.6, 1.6), OTHER)], dataset="enclave")
    assert answer(node, call) == OTHER
    node.lostimport("--remove", "enclave")
    node.load([*HOUSES, house(f"{OAK} HNO=20", Lon=1.9)], dataset="houses")
    assert boundary(node, call, service=SOS + ".fire") == address(OAK)
    node.load([feature(box(1.4, 1.8, 1.6, 2), OTHER, SOS + ".fire")], dataset="fire")
    assert boundary(node, call) == address(OAK)
    assert boundary(node, f"{OAK} HNO=10", service=SOS + ".fire") is None
    node.load([*HOUSES, house(f"{OAK} HNO=20", EAST)], dataset="houses")
    assert (answer(node, call), boundary(node, call)) == (WEST, None)
    assert answer(node, f"{OAK} HNO=16") == "notFound"


@pytest.mark.parametrize("change", ["address", "polygon"])
def test_a_boundary_ends_when_a_change_takes_effect(lab, change):
    def load(when):
        node.load([house(f"{OAK} HNO=20", EAST, Effective=when)] if change == "address" else
                  [feature(box(1.4, 1.4, 1.6, 1.6), OTHER, Effective=when)], "--force",
                  dataset="planned")

    def soon(seconds):
        return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + seconds))

    node, call = authority(lab, HOUSES).configure(mapping_ttl=3600).start(), f"{OAK} HNO=12"
    load(when := soon(100))
    reply = node.find(address(call))
    assert (reply.uri, reply.mapping["expires"]) == (WEST, when)
    load(soon(2))
    wait_for(lambda: answer(node, call) == {"address": "notFound", "polygon": OTHER}[change])


def test_a_boundary_begins_when_an_address_expires(lab):
    when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + 2))
    node = authority(lab, [*HOUSES, house(f"{OAK} HNO=20", EAST, Expire=when)]).start()
    wait_for(lambda: boundary(node, f"{OAK} HNO=12") == address(OAK))
    # By itself, gmtime reads a coarse clock, which lags the daemon's by up to a tick.
    assert time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time())) >= when


def test_a_resolver_reuses_a_boundary_but_only_as_it_is_spelt(lab):
    node = authority(lab, HOUSES).start()
    resolver = lab.node("resolver.example", upstream=[node]).start()
    wait_cached(resolver, address(f"{OAK} HNO=10"))
    for call, hits in (f"{OAK} HNO=14", 1), (f"{OAK} STS=Road HNO=14", 0):
        before = resolver.metric("lostd_cache_hits_total")
        assert answer(resolver, call) == WEST
        assert resolver.metric("lostd_cache_hits_total") - before == hits


def test_a_respelt_boundary_keeps_the_state_since_another_may_have_a_closer_name(lab):
    node = lab.node(data=[area("country=DE A3=Munster", WEST),
                          area("country=DE A1=Bayern A3=Münster", EAST, ServiceURN=SOS + ".fire")])
    call = "country=DE A1=Hessen A3=Münster"
    assert (answer(node.start(), call), boundary(node, f"{call} RD=Ring")) == (WEST, address(call))
    assert answer(node, f"{call} A1=Bayern") == "notFound"


# Few values, so that namesakes are common. "" is an empty element, and None an absent one.
VALUES = dict(
    A1=["MD", "MD", "MD", "Maryland", "PA"],
    A2=["Kent County", "Kent County", "Kent", "Kent City", None],
    A3=["St. Ann", "Saint Ann", "Bexley", "Bexley", None], A4=["Bexley", None, None, None],
    PRD=["N", "North", None, None, None], RD=["Oak", "Oak Rd", "N Oak Road", "Elm", "Ash", "Yew"],
    STS=["Rd", "Road", "Ct", None, None], HNO=["1", "2", "2A", "3"], HNS=["A", None, None, None],
    PCN=["Bexley", "Cowley", None], PC=["21001", "21002", None])
CALLED = {**VALUES, "A6": ["Oak Rd", "Elm", None, None, None, None], "A3": [*VALUES["A3"], "Old"],
          "RD": [*VALUES["RD"], "Mill", None], "A1": [*VALUES["A1"], None]}


def draw(rng, values, names=None):
    drawn = {name: rng.choice(values[name]) for name in names or values}
    return {"country": "US", **{name: value for name, value in drawn.items() if value is not None}}


def random_authority(lab, rng):
    node = lab.node(data=CENTRES, derive_civic=rng.random() < 0.9)
    for dataset in range(rng.randint(1, 2)):
        names = [name for name in VALUES if name in ("A1", "RD", "HNO") or rng.random() < 0.7]
        node.load([{**house("", rng.choices([WEST, EAST, None], [8, 3, 1])[0]),
                    **draw(rng, VALUES, names)} for _ in range(rng.randint(2, 8))],
                  dataset=f"houses{dataset}")
    shapes = [names.split() for names in ("A1", "A2", "A3", "A1 A2", "A1 A3", "A1 A2 A3", "A1 PC",
                                          "A1 A3 RD STS")]
    rows = [{**area("", rng.choice([WEST, EAST, OTHER])), **draw(rng, VALUES, rng.choice(shapes)),
             "ServiceURN": rng.choice([SOS, SOS, SOS, SOS + ".fire"])}
            for _ in range(rng.randint(0, 4))]
    aliases = [address("Alias=Old country=US A1=MD A3=Bexley"),
               address("Alias=Mill country=US A1=MD RD=Elm")]
    for name, more in ("civic", rows), ("aliases", rng.sample(aliases, rng.choice([0, 0, 1, 2]))):
        if more:
            node.load(more, dataset=name)
    return node.start()


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow)
                                          for seed in range(2, 60))])
def test_every_call_inside_a_boundary_gets_its_answer(lab, seed):
    rng = random.Random(seed)
    node, seen = random_authority(lab, rng), []
    service = rng.choice([SOS, SOS + ".fire"])
    for _ in range(100):
        call = draw(rng, CALLED)
        sent = boundary(node, call, service=service)
        if not sent or sent in seen or len(seen) == 12:
            continue
        seen.append(sent)
        expected = node.find(call, service).answer
        for _ in range(40):
            other = {**draw(rng, CALLED), **sent}
            assert node.find(other, service).answer == expected, (call, sent, other)
