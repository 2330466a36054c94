"""Baltimore County's real addresses, as callers spell them. Shapely says where each belongs."""

import collections
import csv
import io
import itertools
import json
import random
import re
import socket
import zipfile

import pytest
import shapely.geometry
from shapely.prepared import prep

from support import find_service, shared, wait_for
from support.peering import peer, sync_node, trust
from support.env import PATIENCE

COLUMNS = dict(A1="STATE", HNO="ST_NUMBER", HNS="ST_NUMSUFF", PRD="ST_PREFIXD", RD="ST_NAME",
               STS="ST_TYPE", POD="ST_SUFFIXD", PCN="CITY_POSTA", PC="ZIP")
STREET = "PRD", "RD", "STS", "POD"
WORDS = dict(N="North", S="South", E="East", W="West", RD="Road", CT="Court", AVE="Avenue",
             DR="Drive", LN="Lane", CIR="Circle", ST="Street", PL="Place", BLVD="Boulevard",
             GRTH="Garth", TER="Terrace", HWY="Highway", SQ="Square", PKWY="Parkway", TRL="Trail",
             CMN="Common", ALY="Alley")
HEAD = b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n"
House = collections.namedtuple("House", "address position zip4 uri")


def without(address, *names):
    return {name: value for name, value in address.items() if name not in names}


def reworded(address, change):
    return {name: change(value) if name in ("PRD", "STS", "POD") else value
            for name, value in address.items()}


def spelt_out(address):
    return reworded(address, lambda word: WORDS.get(word, word))


def street_in(element, address):
    street = " ".join(address[name] for name in STREET if name in address)
    return {**without(address, *STREET), element: street}


def number_joined(address):
    suffix = address.get("HNS", "")
    return {**without(address, "HNS"), "HNO": address["HNO"] + " " * suffix[:1].isdigit() + suffix}


def all_at_once(address):
    return {**number_joined(street_in("RD", spelt_out(address))), "A1": "Maryland",
            "A2": "Baltimore"}


CALLS = {
    "exact": lambda house: house.address,
    "Road, North": lambda house: spelt_out(house.address),
    "Rd.": lambda house: reworded(house.address, lambda word: word.title() + "."),
    "street in RD": lambda house: street_in("RD", house.address),
    "street in A6": lambda house: street_in("A6", house.address),
    "name in A6": lambda house: {**without(house.address, "RD"), "A6": house.address["RD"]},
    "12A": lambda house: "HNS" in house.address and number_joined(house.address),
    "Maryland": lambda house: {**house.address, "A1": "Maryland"},
    "US-MD": lambda house: {**house.address, "A1": "US-MD"},
    "Baltimore": lambda house: {**house.address, "A2": "Baltimore"},
    "ZIP+4 alone": lambda house: {**without(house.address, "A2", "PCN"),
                                  "PC": f"{house.address['PC']}-{house.zip4:0>4}"},
    "town in A3": lambda house: "PCN" in house.address and {
        **without(house.address, "A2", "PCN", "PC"), "A3": house.address["PCN"].title()},
    "empty elements": lambda house: {**dict.fromkeys(("A3", "HNS", *STREET), ""),
                                     **house.address, "A2": ""},
    "all at once": lambda house: all_at_once(house.address),
}


@pytest.fixture(scope="module")
def houses():
    features = json.loads(shared("data/baltimore-districts.geojson").read_text())["features"]
    districts = {f["properties"]["ServiceURI"]: prep(shapely.geometry.shape(f["geometry"]))
                 for f in features}
    with zipfile.ZipFile(shared("data/as-found/baltimore-addresses.zip")) as files:
        rows = list(csv.DictReader(io.StringIO(files.read(files.namelist()[0]).decode())))
    found = []
    for row in rows:
        position = float(row["LONGITUDE"]), float(row["LATITUDE"])
        spot = shapely.geometry.Point(position)
        address = {name: row[column] for name, column in COLUMNS.items() if row[column]}
        uri = next((uri for uri, shape in districts.items() if shape.contains(spot)), None)
        found.append(House({"country": "US", "A2": "Baltimore County", **address}, position,
                           row["ZIP4"], uri))
    random.Random(1).shuffle(found)
    return found


def authority(lab, name, houses, spell):
    rows = [{**spell(house.address), "X": house.position[0], "Y": house.position[1]}
            for house in houses]
    return lab.node(name, shared("data/baltimore-districts.geojson")).load(rows).start()


@pytest.fixture(scope="module")
def county(module_lab, houses):
    return authority(module_lab, "county.example", houses, lambda address: address)


@pytest.fixture(params=[500, pytest.param(None, marks=pytest.mark.slow)], ids=["sample", "all"])
def size(request):
    return request.param


def routes(node, addresses):
    """The URI of each, or None. A million calls take too long one by one, so they are pipelined."""
    with socket.create_connection(("127.0.0.1", node.port), PATIENCE) as connection:
        replies = connection.makefile("rb")
        for start in range(0, len(addresses), 50):
            bodies = [find_service(address).encode() for address in addresses[start:start + 50]]
            connection.sendall(b"".join(HEAD % len(body) + body for body in bodies))
            for _ in bodies:
                head = b"".join(itertools.takewhile(bytes.strip, replies))
                body = replies.read(int(re.search(rb"Content-Length: (\d+)", head)[1])).decode()
                yield None if "<notFound" in body else re.search("<uri>(.*?)<", body)[1]


def check(node, calls, size):
    """`calls` has addresses with their right answers. An address that is False is left out."""
    addresses, uris = zip(*itertools.islice((call for call in calls if call[0]), size))
    wrong = [call for call in zip(addresses, uris, routes(node, addresses)) if call[1] != call[2]]
    print(f"{len(uris)} calls, {len(wrong)} not routed")
    assert [call for call in wrong if call[2]] == []
    assert len(uris) >= 500 and len(wrong) <= len(uris) / 100, wrong[:10]


@pytest.mark.parametrize("spelling", CALLS)
def test_a_call_is_routed_however_it_is_spelt(county, houses, spelling, size):
    check(county, ((CALLS[spelling](house), house.uri) for house in houses), size)


def test_data_that_spells_things_out_takes_abbreviated_calls(lab, houses, size):
    def spell(address):
        return {**all_at_once(address), "A2": "Baltimore", "PC": address["PC"] + "-4410"}

    some = houses[:size and 10000]
    check(authority(lab, "county.example", some, spell),
          ((house.address, house.uri) for house in some), size)


def test_the_same_street_and_number_in_another_town_is_not_ours(county, houses):
    for house in houses[:100]:
        call = {**without(house.address, "A2", "PCN", "PC"), "A3": "Hagerstown"}
        assert county.find(call).error == county.find(call, validate=True).error == "notFound"


def test_half_of_five_thousand_calls_are_answered_from_the_cache(module_lab, county, houses):
    resolver = module_lab.node("resolver.example", upstream=[county]).start()
    check(resolver, ((house.address, house.uri) for house in houses), 5000)
    hits = resolver.metric("lostd_cache_hits_total")
    print(f"{hits:.0f} hits in the first 5,000 calls")
    addresses = [house.address for house in houses[5000:5500]]
    assert list(routes(resolver, addresses)) == list(routes(county, addresses))
    later = resolver.metric("lostd_cache_hits_total") - hits
    print(f"{later:.0f} in the next 500")
    assert later >= 250


def rows_of(houses):
    return [{**house.address, "X": house.position[0], "Y": house.position[1]} for house in houses]


def districts():
    features = json.loads(shared("data/baltimore-districts.geojson").read_text())["features"]
    return {f["properties"]["ServiceURI"]: f for f in features}


def as_post(address):
    return without(address, "A2")


def shares(node, houses, size, spell=lambda address: address):
    """The percentages that are routed rightly, and to another centre."""
    houses = houses[:size and 4 * size]
    got = list(routes(node, [spell(house.address) for house in houses]))
    right = 100 * sum(uri == house.uri for uri, house in zip(got, houses)) / len(houses)
    wrong = 100 * sum(uri not in (None, house.uri) for uri, house in zip(got, houses)) / len(houses)
    print(f"{len(houses)} calls: {right:.2f}% right, {wrong:.3f}% misrouted")
    return right, wrong


def test_one_authority_for_each_district_behind_a_guide(lab, houses, size):
    guide, servers = sync_node(lab, "fg.example", recursion=False), []
    for number, (uri, district) in enumerate(districts().items()):
        if own := [house for house in houses if house.uri == uri]:
            server = sync_node(lab, f"d{number}.example", [district])
            server.load(rows_of(own), dataset="h")
            trust(peer(guide, server, child=True), server,
                  [(38, -78), (38, -75), (41, -75), (41, -78)], civic=["country=US A1=MD"])
            servers.append(peer(server, guide, push=True))
    guide.pin(*servers).start()
    for server in servers:
        server.start()
    wait_for(lambda: all(f"source={server.name} sourceId=coverage:places" in guide.log
                         for server in servers), "the announcements")
    resolver = lab.node("isp.example", upstream=[guide]).pin(*servers).start()
    for spell in (lambda address: address), as_post:
        right, wrong = shares(resolver, [house for house in houses if house.uri], size, spell)
        assert right >= 99 and wrong < 0.1


def partial(lab, houses, is_listed):
    """A server that has some of the houses, and the others."""
    listed = [house for house in houses if is_listed(house)]
    return (authority(lab, "county.example", listed, lambda address: address),
            [house for house in houses if not is_listed(house)])


def test_only_one_districts_addresses(lab, houses, size):
    node, rest = partial(lab, houses, lambda house: house.uri == "sip:psap@md2.example")
    assert shares(node, rest, size)[1] < 0.5
    assert shares(node, rest, size, as_post)[1] < 0.7
    assert shares(node, [house for house in rest if house.address.get("PCN") == "REISTERSTOWN"],
                  size)[1] < 1


def test_streets_that_are_left_out(lab, houses, size):
    def street(house):
        return tuple(house.address.get(name, "") for name in STREET)

    streets = sorted(set(map(street, houses)))
    missing = set(random.Random(1).sample(streets, len(streets) // 20))
    node, rest = partial(lab, houses, lambda house: street(house) not in missing)
    assert shares(node, rest, size)[1] < 0.5


def test_houses_that_are_left_out(lab, houses, size):
    missing = {id(house) for house in houses[::20]}
    right, wrong = shares(*partial(lab, houses, lambda house: id(house) not in missing), size)
    assert right >= 95 and wrong < 0.1 + bool(size) / 10
