"""A guide that only redirects, over servers that do not know of each other."""

from support import SOS, box, coverage, feature, wait_for

OUTER, INNER = "sip:outer@x.example", "sip:inner@x.example"


def test_the_outer_servers_answer_is_not_reused_in_the_inner_region(lab):
    def row(town, **target):
        return {"ServiceURN": SOS, "country": "XA", "A3": town, **target}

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
