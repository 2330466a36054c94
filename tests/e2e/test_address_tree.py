"""Spellings through guides, resolvers and the limits of signers."""

import pytest

from support import box, errors, found, mapping
from support.addresses import CENTRES, EAST, WEST, address, answer, area, boundary, house
from support.caching import wait_cached
from support.peering import Stand, peer, sync_node, trust, wait_answer

COUNTY = "country=US A1=MD A2=Baltimore County"


def test_a_guide_matches_announced_coverage_as_the_authority_does(lab):
    county = sync_node(lab, "county.example", CENTRES)
    county.load([house(f"{COUNTY} RD=Oak STS=Rd HNO=1")], dataset="houses")
    guide = sync_node(lab, "fg.example", recursion=False)
    trust(peer(guide, county), county, civic=["country=US A1=Maryland"]).start()
    peer(county, guide, push=True).start()
    wait_answer(guide, address(COUNTY), county.name)
    resolver = lab.node("resolver.example", upstream=[guide]).pin(county).start()
    call = "country=US A1=US-MD A2=Baltimore RD=Oak Road HNO=3"
    assert wait_cached(resolver, address(call)).uri == WEST
    assert answer(resolver, f"{call} A2=Baltimore City") == "notFound"

    guide.load([area(f"{COUNTY} A2=Baltimore City", Server="city.example")])
    assert answer(guide, call) == "notFound"
    assert answer(guide, f"{call} A2=Baltimore Co") == county.name


def test_a_guide_cuts_its_own_boundaries_out_however_they_are_spelt(lab):
    state = lab.node("state.example", [area("country=AT A1=Kärnten", WEST)]).start()
    guide = lab.node("fg.example", [area("country=AT A1=AT-2", Server=state.name),
                                    area("country=AT A1=Carinthia A3=St. Veit", EAST)]).pin(state)
    resolver = lab.node("resolver.example", upstream=[guide.start()]).start()
    assert wait_cached(resolver, address("country=AT A1=Kaernten A3=Villach")).uri == WEST
    assert boundary(resolver, "country=AT A1=Kaernten A3=Villach RD=Ring") == address(
        "country=AT A1=Kaernten A3=Villach")
    assert answer(resolver, "country=AT A1=Kaernten A3=Sankt Veit") == EAST


def test_a_resolver_does_not_spell_for_other_software(lab):
    held = address("country=AT A1=Wien RD=Hauptstraße")
    mock = lab.mock(reply=lambda request: found(request, mapping(WEST, held))
                    if "Hauptstraße" in request.text and "Wien" in request.text
                    else errors("notFound"))
    resolver = lab.node(upstream=[mock]).start()
    wait_cached(resolver, held)
    for change in {"A1": "Vienna"}, {"RD": "Hauptstr."}:
        assert resolver.find({**held, **change}).error == "notFound"


@pytest.mark.parametrize("limit, allowed, refused", [
    ("country=AT A1=Wien", ["A1=AT-9", "A1=Vienna A3=Wien"],
     ["A1=Tyrol", "A1=AT-7", "A3=Wien", "A1= A3=Lienz", "A1=Wien-Umgebung"]),
    ("country=AT A1=Tirol A3=Münster", ["A1=Tyrol A3=MÜNSTER"],
     ["A1=Tirol A3=Munster", "A1=Tirol A3=Gemeinde Münster", "A1=Tirol A4=Münster"]),
])
def test_no_spelling_leads_out_of_a_signers_limits(lab, limit, allowed, refused):
    node, source = sync_node(lab, "fg.example", recursion=False), Stand(lab)
    trust(peer(node, source), source, box(0, 0, 1, 1), civic=[limit]).start()
    for text in refused + allowed:
        where = address(f"country=AT {text}")
        reply = source.push(node, source.sign(mapping(
            WEST, where, source=source.name, source_id=str((refused + allowed).index(text)))))
        assert (reply.error is None) == (node.find(where).uri == WEST) == (text in allowed), text
