"""A guide that only redirects, over servers that do not know of each other."""

import math

from support import SOS, box, coverage, feature, wait_for
from support.caching import cached

OUTER, INNER = "sip:outer@x.example", "sip:inner@x.example"


def row(town, **target):
    return {"ServiceURN": SOS, "country": "XA", "A3": town, **target}


def test_the_outer_servers_answer_is_not_reused_in_the_inner_region(lab):
    outer = lab.node("outer.example", [feature(box(0, 0, 9, 9), OUTER)])
    inner = lab.node("inner.example", [feature(box(4, 4, 5, 5), INNER)])
    guide = lab.node("fg.example", [coverage(box(0, 0, 9, 9), outer.name),
                                    coverage(box(4, 4, 5, 5), inner.name)], recursion=False)
    outer.load([row("", ServiceURI=OUTER)], dataset="civic").start()
    inner.load([row("Capital", ServiceURI=INNER)], dataset="civic").start()
    guide.load([row("", Server=outer.name), row("Capital", Server=inner.name)], dataset="civic")
    resolver = lab.node(upstream=[guide.start()]).pin(outer, inner).start()

    for place in ((1, 1), {"country": "XA", "A3": "Village"}, {"country": "XA"}):
        assert resolver.find(place).uri == OUTER
    wait_for(lambda: resolver.metric("lostd_cache_entries") == 3)
    assert resolver.find((4.5, 4.5)).uri == INNER
    assert resolver.find({"country": "XA", "A3": "Capital"}).uri == INNER

    asked = outer.metric("lostd_queries_total")
    assert resolver.find((8, 8)).uri == OUTER
    assert resolver.find({"country": "XA", "A3": "Village", "HNO": "1"}).uri == OUTER
    assert outer.metric("lostd_queries_total") == asked
    assert not guide.find((1, 1)).all("*")


def test_an_answer_is_not_reused_beyond_the_region_that_led_to_it(lab):
    greedy = lab.node("outer.example", [feature(box(0, 0, 2, 3), OUTER)])
    other = lab.node("inner.example", [feature(box(0, 2, 2, 4), INNER)])
    guide = lab.node("fg.example", [coverage(box(0, 0, 2, 2), greedy.name),
                                    coverage(box(0, 2, 2, 4), other.name)], recursion=False)
    greedy.load([row("", ServiceURI=OUTER)], dataset="civic").start()
    other.load([row("East", ServiceURI=INNER)], dataset="civic").start()
    guide.load([row("West", Server=greedy.name), row("East", Server=other.name)], dataset="civic")
    resolver = lab.node(upstream=[guide.start()]).pin(greedy, other).start()

    for place in ((1, 1), {"country": "XA", "A3": "West"}):
        assert resolver.find(place).uri == OUTER
    wait_for(lambda: cached(resolver, "boundary") == 2)
    for place in ((1, 2.5), {"country": "XA", "A3": "East"}):
        assert resolver.find(place).uri == INNER


def test_a_large_region_confines_every_answer_and_a_changed_one_counts_at_once(lab):
    def shore(east):
        """Long enough for the resolver to remember the redirect."""
        return [(0, 0), *((i / 500, east + math.sin(i) / 100) for i in range(2001)), (4, 0)]

    towns = [feature(box(lat, 0, lat + 1, 4), f"sip:{lat}@x.example") for lat in range(4)]
    greedy = lab.node("outer.example", towns).start()
    guide = lab.node("fg.example", [coverage(shore(2), greedy.name)], recursion=False).start()
    resolver = lab.node(upstream=[guide], query_timeout_ms=20000).pin(greedy).start()
    for lat, east in enumerate([2, 2, 1, 1]):
        guide.load([coverage(shore(east), greedy.name)])
        assert resolver.find((lat + 0.5, 0.5)).uri == f"sip:{lat}@x.example"
        wait_for(lambda: cached(resolver, "boundary") == lat + 1)
        assert resolver.find((lat + 0.5, east + 0.5)).error == "notFound"


def test_a_redirect_to_upstream_does_not_cover_the_servers_own_records(lab):
    state = lab.node("state.example", [feature(box(0, 0, 9, 9), OUTER)]).start()
    city = lab.node("city.example", [feature(box(4, 4, 5, 5), INNER)], upstream=[state],
                    recursion=False).start()
    resolver = lab.node(upstream=[city]).pin(state).start()
    assert resolver.find((1, 1)).uri == OUTER
    wait_for(lambda: cached(resolver) == 1)
    assert resolver.find((4.5, 4.5)).uri == INNER
