"""Questions about the future (asOf), and the advice on when to validate again."""

import pytest
from support import box, circle, coverage, feature, find_service, found, mapping
from support.ecrf import PLANNED_NS, as_of, as_of_in, parse_time, point_row, revalidate_after
from support.mock import timestamp

CHANGE, BEFORE, AFTER = "2090-01-01T00:00:00Z", "2089-12-31T23:59:59Z", "2090-01-01T00:00:00Z"
COUNTY, CITY = "sip:county@a.example", "sip:city@a.example"
HERE = (0.5, 0.5)


@pytest.fixture(scope="module")
def town(module_lab):
    node = module_lab.node("town.example", [
        feature(box(0, 0, 1, 1), COUNTY),
        feature(box(0.4, 0.4, 0.6, 0.6), CITY, Effective=CHANGE)])
    return node.load([point_row("Old Road", 1, 0.1, 0.1, Expire=CHANGE),
                      point_row("New Road", 1, 0.1, 0.1, Effective=CHANGE),
                      point_row("Elm Road", 1, 0.2, 0.2)], dataset="points").start()


def address(street):
    return dict(country="US", A1="TX", A3="Bryan", RD=street, HNO="1")


def test_a_future_time_gets_the_answer_of_that_time(town):
    for time, uri in [(BEFORE, COUNTY), (AFTER, CITY), ("2089-12-31T19:00:00-05:00", CITY)]:
        reply = town.find(HERE, extra=as_of(time))
        assert (reply.uri, reply.mapping["expires"], as_of_in(reply)) == (uri, "NO-CACHE", time)


def test_a_past_time_means_now(town):
    reply = town.find(HERE, extra=as_of("1960-01-01T00:00:00Z"))
    assert (reply.uri, as_of_in(reply)) == (COUNTY, None)
    assert reply.mapping["expires"] > timestamp()


def test_an_area_is_measured_against_the_boundaries_of_that_time(town):
    mostly_in_the_city = circle(0.5, 0.595, 1000)
    assert town.find(mostly_in_the_city).uri == COUNTY
    assert town.find(mostly_in_the_city, extra=as_of(AFTER)).uri == CITY


def test_the_boundary_is_the_true_one_of_that_time(town):
    for time, holes in [(BEFORE, 0), (AFTER, 1)]:
        reply = town.find((0.1, 0.1), boundary="value", extra=as_of(time))
        assert len(reply.all("//gml:exterior")) == 1
        assert len(reply.all("//gml:interior")) == holes


@pytest.mark.parametrize("street, now, later", [("Old Road", True, False),
                                                ("New Road", False, True)])
def test_validation_as_of_a_time(town, street, now, later):
    for extra, valid in [("", now), (as_of(AFTER), later)]:
        reply = town.find(address(street), validate=True, extra=extra)
        assert ("ca:RD" in (reply.one("//l:valid/text()") or "")) == valid, reply


@pytest.mark.parametrize("text", ["2090-01-01T32:00:00Z", "2090-01-01T00:00:00", "2090-01-01", ""])
def test_a_bad_time_is_refused(town, text):
    reply = town.find(HERE, extra=as_of(text))
    assert (reply.status, reply.error) == (200, "badRequest") and "asOf" in reply.message


def test_two_times_are_refused(town):
    assert town.find(HERE, extra=as_of(BEFORE) + as_of(AFTER)).error == "badRequest"


@pytest.mark.parametrize("recursion", [True, False])
def test_through_a_guide_whose_coverage_changes(lab, town, recursion):
    old = lab.node("old.example", [feature(box(0, 0, 1, 1), "sip:old@a.example")]).start()
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 1), old.name, Expire=CHANGE),
                                    coverage(box(0, 0, 1, 1), town.name, Effective=CHANGE)],
                     recursion=recursion).pin(old, town).start()
    resolver = lab.node("resolver.example", upstream=[guide]).pin(old, town).start()
    for _ in range(2):
        reply = resolver.find(HERE, extra=as_of(AFTER))
        assert (reply.uri, reply.mapping["expires"], as_of_in(reply)) == (CITY, "NO-CACHE", AFTER)
        assert resolver.find(HERE).uri == "sip:old@a.example"


def test_the_cache_neither_gives_nor_takes_an_answer_about_the_future(lab):
    def answer(request):
        future = as_of_in(request)
        return found(request, mapping(CITY if future else COUNTY, box(0, 0, 1, 1)),
                     extra=as_of(future) if future else "")

    upstream = lab.mock(reply=answer)
    resolver = lab.node(upstream=[upstream], query_timeout_ms=9000).start()
    assert resolver.find(HERE, extra=as_of(AFTER)).uri == CITY
    assert resolver.find(HERE).uri == COUNTY
    resolver.restart()
    upstream.stop()
    assert resolver.find(HERE).uri == COUNTY
    assert resolver.find(HERE, extra=as_of("2001-01-01T00:00:00Z")).uri == COUNTY
    for where in HERE, circle(0.5, 0.999, 500):
        assert resolver.find(where, extra=as_of(AFTER)).error in ("serverError", "serverTimeout")


def test_questions_about_different_times_share_no_walk(lab):
    upstream = lab.mock(reply=lambda request: found(
        request, mapping(f"sip:{as_of_in(request)[:4]}@a.example")))
    resolver = lab.node(upstream=[upstream], query_timeout_ms=60000).start()
    upstream.gate.clear()
    clients = {year: lab.client(resolver.url) for year in ("2090", "2091")}
    for year, client in clients.items():
        client.send(find_service(HERE, extra=as_of(f"{year}-01-01T00:00:00Z")))
    upstream.wait_requests(2)
    upstream.gate.set()
    for year, client in clients.items():
        assert client.receive().uri == f"sip:{year}@a.example"


def test_an_upstream_that_ignores_the_time_is_not_made_to_seem_to_know_it(lab):
    upstream = lab.mock(reply=lambda request: found(request, mapping(COUNTY)))
    reply = lab.node(upstream=[upstream]).start().find(HERE, extra=f"<asOf>{AFTER}</asOf>")
    assert (reply.uri, as_of_in(reply), reply.mapping["expires"]) == (COUNTY, None, "NO-CACHE")
    assert upstream.requests[0].root.findtext(f"{{{PLANNED_NS}}}asOf") == AFTER


def test_revalidation_is_advised_by_the_next_known_change(lab):
    soon = timestamp(86400)
    node = lab.node(data=[feature(box(0, 0, 1, 1), COUNTY)]).load(
        [point_row("Old Road", 1, 0.1, 0.1, Expire=soon), point_row("Elm Road", 1, 0.2, 0.2)],
        dataset="points").start()
    assert revalidate_after(node.find(address("Old Road"), validate=True)) == soon
    usual = revalidate_after(node.find(address("Elm Road"), validate=True))
    assert abs(parse_time(usual) - parse_time(timestamp(30 * 86400))) < 600
    assert not revalidate_after(node.find(address("Elm Road"), validate=True, extra=as_of(AFTER)))
    node.reload(revalidate_after=0)
    assert not revalidate_after(node.find(address("Elm Road"), validate=True))
