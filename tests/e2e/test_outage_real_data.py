"""Promise 2 on real boundaries: prefill through a guide, stop everything, restart, and call."""

import csv
import json
import random
import time

import pytest
from shapely import geometry, ops
from test_addresses_baltimore import authority, houses  # noqa: F401

from support import SOS, box, circle, coverage, point, shared, strain, write_geojson
from support.prefill import prefilled, progress


def austria(lab):
    servers = [lab.node(f"{name}.at.example", shared(f"data/at-{name}.geojson"))
               for name in ("east", "west", "vienna")]
    region = shared("data/at-coverage.geojson")
    guide = lab.node("fg.example", region, recursion=False)
    return guide, servers, region, "at-fi-answers.csv", 2117


def vienna_and_around(lab):
    guide, servers, _, answers, _ = austria(lab)
    outline = geometry.mapping(geometry.box(15.9, 47.95, 16.8, 48.5))
    region = write_geojson(guide.dir / "home.geojson", [coverage(outline, "unused.example")])
    return guide, servers, region, answers, None


def united_states(lab):
    region = shared("data/us-counties.geojson")
    server = lab.node("us.example", region)
    halves = [box(-20, -180, 75, -60), box(-20, 140, 75, 180)]
    guide = lab.node("fg.example", [coverage(h, server.name) for h in halves], recursion=False)
    return guide, [server], region, "us-answers.csv", 3230 + 1  # one county lies in both halves


def calls(answers, region, count):
    """Half of the known points lie within about 30 m of a border. A quarter stay points."""
    rng = random.Random(1)
    shapes = [geometry.shape(f["geometry"]) for f in json.loads(region.read_text())["features"]]
    west, south, east, north = ops.unary_union([s.envelope for s in shapes]).bounds
    inset = 0.05 if len(shapes) == 1 else 0
    with open(shared(f"data/{answers}")) as file:
        places = [(float(r["lat"]), float(r["lon"])) for r in csv.DictReader(file)
                  if r["answer"] != "notFound"]
    places = [(lat, lon) for lat, lon in places
              if south + inset < lat < north - inset and west + inset < lon < east - inset]
    for _ in range(count):
        lat, lon = rng.choice(places)
        radius = rng.choice([0, 100, 500, 2000]) * rng.uniform(0.9, 1)
        yield (circle(lat, lon, radius) if radius else point(lat, lon),
               rng.choice([SOS, f"{SOS}.police"]))


def first_fill(resolver):
    """Prints the figures of the sizing table, and returns the row of `lostctl prefill`."""
    start = time.monotonic()
    row, = progress(resolver.start(), "wait", timeout=1200)
    print(f"{time.monotonic() - start:.0f} s, "
          f"{resolver.metric('lostd_cache_entries'):.0f} entries, "
          f"{resolver.metric('lostd_cache_bytes') / 1e6:.0f} MB of cache, "
          f"{strain.status_kib(resolver, 'RssAnon') / 1e3:.0f} MB of heap: {row}")
    return row


@pytest.mark.parametrize("country, count", [
    (vienna_and_around, 600),
    pytest.param(austria, 10000, marks=pytest.mark.slow),
    pytest.param(united_states, 10000, marks=pytest.mark.slow)])
def test_new_callers_are_routed_with_the_network_gone(lab, country, count):
    guide, servers, region, answers, boundaries = country(lab)
    lab.dns.publish(guide.start(), *(server.start() for server in servers))
    resolver = prefilled(lab, [guide.name], region, query_timeout_ms=20000)
    row = first_fill(resolver)
    asked = sum(node.metric("lostd_queries_total") for node in (guide, *servers))
    held = resolver.metric("lostd_cache_entries", kind="boundary")
    print(f"{asked:.0f} requests upstream for {held:.0f} boundaries")
    assert row["covered"] > 0.999 and held == (boundaries or held)
    assert row["queries"] < 1.1 * held and asked < 3.2 * held

    witness = lab.node("witness.example", upstream=[guide.name], cache_max_ttl=0,
                       serve_stale=False, query_timeout_ms=20000).start()
    expected = [(call, witness.find(*call).uri) for call in calls(answers, region, count)]
    for server in [witness, guide, *servers, lab.dns]:
        server.stop()
    resolver.kill().start()
    wrong = [(call, uri, got) for call, uri in expected
             if (got := resolver.find(*call).answer) != uri]
    print(f"{len(wrong)} of {count} differ", *wrong[:20], sep="\n")
    assert len(wrong) <= count // 1000
    assert progress(resolver, "wait", timeout=1200)[0]["covered"] == row["covered"]


@pytest.mark.slow
def test_a_county_of_subscribers_is_routed_with_the_network_gone(lab, houses):  # noqa: F811
    server = authority(lab, "county.example", houses, lambda address: address)
    resolver = prefilled(lab, [server], addresses=[house.address for house in houses])
    row = first_fill(resolver)
    assert row["covered"] > 0.99 and row["queries"] < len(houses) / 3
    calls = [(house.address, server.find(house.address).uri) for house in houses[:2000]]
    server.stop()
    resolver.kill().start()
    for address, uri in calls:
        assert resolver.find(address).uri == uri
        assert resolver.find({**address, "FLR": 3, "NAM": "Huber"}, f"{SOS}.police").uri == uri
