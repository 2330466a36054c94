"""Validation takes no other spelling, and suggests complete and similar locations."""

import json
import re
import urllib.request

import pytest

from support import Reply, find_service, run
from support.addresses import EAST, WEST, address, authority, elements, house, road
from support.browser import Browser

RLI = "urn:ietf:params:xml:ns:lost-rli1"
OMITTED = rb' rli:similarLocationsOmitted="(\d+)"'
TOWN = "country=US A1=MD A2=Carroll County A3=Ashby"
OAK = f"{TOWN} RD=Oak STS=Rd HNO=10 PC=21001"
HOUSES = [house(OAK, NAM="A. Resident"), house(f"{OAK} HNO=14"), house(f"{OAK} HNO=30"),
          house(f"{TOWN} RD=Chestnut STS=Ln HNO=7", EAST),
          *(house(f"{TOWN} RD=Tower HNO=1 UNIT={unit}") for unit in range(1, 40))]


@pytest.fixture(scope="module")
def node(module_lab):
    node = authority(module_lab, HOUSES)
    return node.load([road(f"{TOWN} RD=York STS=Rd", 1, 99)], dataset="roads").start()


def ask(node, text, wanted="any"):
    wish = f' xmlns:rli="{RLI}" rli:returnAdditionalLocation="{wanted}"' if wanted else ""
    body = find_service(address(text), validate=True).replace(" ", wish + " ", 1).encode()
    request = urllib.request.Request(node.url, body, {"Content-Type": "application/lost+xml"})
    with urllib.request.urlopen(request) as reply:
        body = reply.read()
    # The draft adds this attribute where the schema of RFC 5222 has no room for one.
    reply = Reply(re.sub(OMITTED, b"", body))
    reply.omitted = sum(map(int, re.findall(OMITTED, body)))
    return reply


def verdict(reply, kind):
    return [name.split(":")[1] for name in (reply.one(f"//l:{kind}/text()") or "").split()]


def suggested(reply, kind):
    return [elements(civic) for civic in reply.all(f"//*[local-name()='{kind}Location']/*")]


@pytest.mark.parametrize("change, invalid, similar", [
    ("STS=Road", "STS", [OAK]), ("A1=Maryland", "A1", [OAK]), ("A2=Carroll", "A2", [OAK]),
    ("RD=Oak Rd STS=", "RD", [OAK]), ("PC=21001-4410", "PC", [OAK]), ("STS=Ct", "STS", [OAK]),
    ("RD=Aok", "RD", [OAK]), ("A3=Ashbee", "A3", [OAK]), ("STS=", "STS", [OAK]),
    ("HNO=12", "HNO", [OAK, f"{OAK} HNO=14"]), ("RD=Poplar", "RD", []),
    ("RD=Chesnutt STS=Ln HNO=7", "RD", [f"{TOWN} RD=Chestnut STS=Ln HNO=7"]),
    ("RD=Yrok HNO=55", "RD", [f"{TOWN} RD=York STS=Rd HNO=55"]),
])
def test_an_invalid_address_gets_valid_ones_that_are_like_it(node, change, invalid, similar):
    reply = ask(node, f"{OAK} {change}")
    assert verdict(reply, "invalid") == [invalid]
    assert suggested(reply, "similar") == list(map(address, similar))
    assert suggested(reply, "complete") == []
    for each in suggested(reply, "similar"):
        assert verdict(node.find(each, validate=True), "invalid") == []


def test_a_valid_address_is_completed_but_not_with_who_lives_there(node):
    reply = ask(node, "country=US A3=ashby RD=OAK HNO=10")
    assert (suggested(reply, "complete"), suggested(reply, "similar")) == ([address(OAK)], [])


@pytest.mark.parametrize("wanted, complete, similar", [
    (None, 0, 0), ("none", 0, 0), ("complete", 1, 0), ("similar", 0, 1), ("any", 1, 1)])
def test_only_what_was_asked_for_is_suggested(node, wanted, complete, similar):
    assert len(suggested(ask(node, OAK, wanted), "complete")) == complete
    assert len(suggested(ask(node, f"{OAK} STS=Road", wanted), "similar")) == similar


def test_suggestions_are_capped(lab):
    node = authority(lab, HOUSES).start()
    for cap, count in (None, 5), (20, 20), (0, 0):
        reply = ask(node.reload(max_similar_locations=cap), f"{TOWN} RD=Tower HNO=1")
        assert verdict(reply, "invalid") == ["UNIT"]
        assert len(suggested(reply, "similar")) == count
        assert 0 < reply.omitted <= 39 - count if count else reply.omitted == 0


def test_an_address_without_a_number_lists_no_houses(node):
    for call in TOWN, f"{TOWN} RD=Oak STS=Rd":
        assert suggested(ask(node, call), "similar") == []


def test_a_postcode_that_the_data_lacks_is_unchecked(node):
    reply = ask(node, f"{TOWN} RD=Chestnut STS=Ln HNO=7 PC=21001")
    assert (verdict(reply, "invalid"), verdict(reply, "unchecked")) == ([], ["PC"])
    assert verdict(ask(node, f"{OAK} PC=21002"), "invalid") == ["PC"]


def test_a_centre_is_offered_as_near_only_within_a_county_or_town(node):
    near = ask(node, f"{OAK} RD=Poplar")
    assert near.uri in (WEST, EAST) and near.warnings == ["defaultMappingReturned"]
    assert ask(node, f"{OAK} A2=Cecil County A3=Elkton PC=21921").error == "notFound"
    assert ask(node, f"{OAK} A1=TX").error == "notFound"


def test_suggestions_pass_through_a_resolver_and_are_not_cached(lab, node):
    resolver = lab.node("resolver.example", upstream=[node]).start()
    for wanted, similar in ("any", [address(OAK)]), (None, []), ("any", [address(OAK)]):
        assert suggested(ask(resolver, f"{OAK} STS=Road", wanted), "similar") == similar


def test_lostdig_shows_suggestions(node):
    def dig(text, *options):
        return run("lostdig", f"@{node.url}", *text.split(), "+validate", *options,
                   check=False).stdout

    assert "RD=Oak STS=Rd HNO=10" in dig(OAK.replace("=Rd", "=Road")).split("Similar")[1]
    assert "PC=21001" in dig(f"{TOWN} RD=Oak HNO=10").split("Complete")[1]
    assert "more" in dig(f"{TOWN} RD=Tower HNO=1")
    assert json.loads(dig(OAK, "+json"))["validation"]["complete"] == address(OAK)


@pytest.mark.slow
def test_the_map_shows_suggestions(lab, node):
    browser = Browser(lab).open(node)
    browser.ask(OAK.replace("=Rd", "=Road"))
    browser.wait_text("#answer .uri", WEST)
    browser.find("#validate").click()
    browser.wait_text("#verdict", "RD=Oak STS=Rd HNO=10")
    assert browser.problems() == []


def test_namesakes_in_two_towns_lend_a_call_no_centre(lab):
    main = "country=US A1=MD RD=Main STS=St HNO=1"
    node = authority(lab, [house(f"{main} A3=Ashby"), house(f"{main} A3=Burr", EAST)]).start()
    assert ask(node, main).error == "notFound"
