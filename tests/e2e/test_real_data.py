"""Real boundaries, and 20,000 points whose answers were worked out independently."""

import csv
import json

import pytest

from support import coverage, shared

pytestmark = pytest.mark.parametrize("step", [5, pytest.param(1, marks=pytest.mark.slow)])


def points(name, step):
    with open(shared(f"data/{name}")) as file:
        rows = [((float(r["lat"]), float(r["lon"])), r["answer"]) for r in csv.DictReader(file)]
    assert len(rows) == 10000
    return rows[::step]


def wrong(node, rows):
    return [(where, expected, got) for where, expected in rows
            if (got := node.find(where).answer) != expected]


def test_austria_and_finland_cold_warm_and_cut_off(lab, step):
    rows = points("at-fi-answers.csv", step)
    servers = [lab.node(f"{name}.at.example", shared(f"data/at-{name}.geojson"))
               for name in ("east", "west", "vienna")]
    servers.append(lab.node("fi.example", shared("data/fi.geojson")))
    austria = json.loads(shared("data/at-coverage.geojson").read_text())["features"]
    finland = json.loads(shared("data/fi.geojson").read_text())["features"][0]["geometry"]
    servers += [
        lab.node("fg.at.example", [*austria, coverage(finland, "fg.fi.example")], recursion=False),
        lab.node("fg.fi.example", [*austria, coverage(finland, "fi.example")], recursion=False)]
    lab.dns.publish(*(server.start() for server in servers))
    resolver = lab.node(upstream=["fg.at.example"], query_timeout_ms=20000).start()

    assert wrong(resolver, rows) == []
    assert wrong(resolver, rows) == []

    # A tenth of a millimetre away is a new point, well inside the data's precision.
    moved = [((lat + 1e-9, lon), uri) for (lat, lon), uri in rows[::10] if uri != "notFound"]
    for server in [*servers, lab.dns]:
        server.stop()
    assert wrong(resolver, moved[::2]) == []
    assert wrong(resolver.restart(), moved[1::2]) == []


def test_the_counties_cost_one_upstream_query_each(lab, step):
    rows = points("us-answers.csv", step)
    server = lab.node("us.example", shared("data/us-counties.geojson")).start()
    lab.dns.publish(server)
    resolver = lab.node(upstream=[server.name], query_timeout_ms=20000).start()

    assert wrong(resolver, rows) == []
    counties = len({uri for _, uri in rows} - {"notFound"})
    outside = sum(uri == "notFound" for _, uri in rows)
    asked = server.metric("lostd_queries_total")
    print(f"{asked:.0f} upstream queries for {counties} counties and {outside} points outside")
    assert counties <= asked - outside <= counties * 1.02

    assert wrong(resolver, rows) == []
    assert server.metric("lostd_queries_total") - asked <= outside
