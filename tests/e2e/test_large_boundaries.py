"""A call never waits for geometry, and no size of boundary changes an answer."""

import gzip
import math
import random

import pytest

from support import box, coverage, feature, find_service, get_service_boundary, wait_for
from support.caching import cached, is_hit, settle
from support.link import Link
from support.strain import start_capped

LAND, TOWN, A, B = (f"sip:{name}@psap.example" for name in ("land", "town", "a", "b"))
POLICE = "urn:service:sos.police"
CENTRE, IN_TOWN = (48, 16), (40.5, 10.5)
VERTICES = 8000  # beyond every fixed size but that of a redirect's region
LONG = 240  # seconds, for a million vertices on a busy machine
PATIENT = dict(query_timeout_ms=60000)


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


def jagged(vertices, centre=CENTRE):
    """A ring about a degree in radius, whose teeth are as deep as they are wide."""
    rng, step = random.Random(vertices), 2 * math.pi / vertices
    radii = (1 + rng.random() * step for _ in range(vertices))
    return [(round(centre[0] + r * math.sin(i * step), 9),
             round(centre[1] + r * math.cos(i * step), 9)) for i, r in enumerate(radii)]


def inside(n):
    return (CENTRE[0] + 0.5 * math.sin(n), CENTRE[1] + 0.5 * math.cos(n))


def vertices_in(reply):
    return len(" ".join(reply.all("//gml:pos/text() | //gml:posList/text()")).split()) // 2


def fetches(node):
    return node.metric("lostd_boundary_fetches_total")


def downloads(server):
    return server.metric("lostd_queries_total", type="getServiceBoundary")


def burst(node, points):
    """Sends every call before it reads any answer."""
    clients = [node.lab.client(node.url) for _ in points]
    for client, where in zip(clients, points):
        client.send(find_service(where))
    return [client.receive().answer for client in clients]


@pytest.fixture(scope="module")
def authority_of(module_lab):
    """A running server with a land of so many vertices, for two services, and a small town."""
    made = {}

    def authority(vertices):
        if vertices not in made:
            ring = jagged(vertices)
            data = [feature(ring, LAND), feature(box(40, 10, 41, 11), TOWN)]
            data += [feature(ring, LAND, POLICE)] if vertices == VERTICES else []
            made[vertices] = module_lab.node("land.example", data).start()
        return made[vertices]

    return authority


@pytest.fixture
def land(authority_of):
    return authority_of(VERTICES)


@pytest.mark.parametrize("vertices", [20, 50_000, *slow(200_000, 1_000_000)])
def test_forty_calls_at_once_are_routed_before_the_boundary_crosses_once(lab, authority_of,
                                                                         vertices):
    server = authority_of(vertices)
    link, before = Link(lab, server), downloads(server)
    resolver = lab.node(upstream=[link], **PATIENT).start()
    link.gate.clear()
    assert burst(resolver, [inside(n) for n in range(40)]) == [LAND] * 40
    assert resolver.find(IN_TOWN).answer == TOWN
    link.gate.set()
    settle(resolver, LONG)
    assert downloads(server) - before == (vertices > 20)  # a small one comes with the answer
    assert is_hit(resolver, inside(40), LAND)
    assert resolver.find((CENTRE[0] + 0.95, CENTRE[1] + 0.95)).answer == "notFound"


@pytest.mark.parametrize("vertices", [VERTICES, *slow(200_000, 1_000_000)])
def test_a_link_of_ten_megabits_carries_the_boundary_compressed_and_after_the_answer(
        lab, authority_of, vertices):
    server = authority_of(vertices)
    link = Link(lab, server, bits_per_second=10e6)
    # The slow runs keep the default, which is less than the transfer takes.
    resolver = lab.node(upstream=[link], **(PATIENT if vertices == VERTICES else {})).start()
    assert resolver.find(inside(0)).answer == LAND
    assert resolver.find(IN_TOWN).answer == TOWN
    settle(resolver, LONG)
    assert is_hit(resolver, inside(1), LAND)
    assert link.bytes < 20 * vertices  # as text, each takes over 40 bytes


def test_until_the_boundary_has_come_the_answer_serves_the_identical_query_only(lab, land):
    link = Link(lab, land)
    resolver = lab.node(upstream=[link], **PATIENT).start()
    link.gate.clear()
    assert not is_hit(resolver, inside(0), LAND)
    wait_for(lambda: cached(resolver, "exact"), "the entry")
    assert is_hit(resolver, inside(0), LAND)
    assert not is_hit(resolver, inside(1), LAND)
    link.gate.set()
    settle(resolver)
    assert (cached(resolver, "boundary"), cached(resolver, "exact")) == (1, 0)


@pytest.mark.parametrize("vertices", [35, 120, VERTICES], ids=["plain", "compressed", "by key"])
def test_a_refresh_of_an_unchanged_boundary_takes_under_four_kilobytes(lab, authority_of, vertices):
    link = Link(lab, authority_of(vertices))
    resolver = lab.node(upstream=[link], cache_max_ttl=1, prefetch=False, follow=False,
                        **PATIENT).start()
    assert resolver.find(inside(0)).answer == LAND
    settle(resolver)
    resolver.configure(cache_max_ttl=3600).restart()
    before = link.bytes
    wait_for(lambda: not is_hit(resolver, inside(1), LAND), "the entry to expire")
    settle(resolver)
    assert 0 < link.bytes - before < 4000
    assert is_hit(resolver, inside(2), LAND)


def test_a_changed_boundary_is_fetched_and_replaces_the_old(lab):
    server = lab.node("land.example", [feature(jagged(2000), LAND)]).start()
    resolver = lab.node(upstream=[server], cache_max_ttl=1, prefetch=False, **PATIENT).start()
    west = (48, 15.2)
    assert resolver.find(west).answer == LAND
    settle(resolver)
    server.load([feature(jagged(2000, (48, 16.5)), LAND)])
    resolver.reload(cache_max_ttl=3600)
    wait_for(lambda: not is_hit(resolver, CENTRE, LAND), "the entry to expire")
    settle(resolver)
    assert is_hit(resolver, (48, 17.3), LAND)
    assert resolver.find(west).answer == "notFound"


def test_services_that_share_a_boundary_share_one_transfer_and_one_copy(lab, land):
    resolver = lab.node(upstream=[land], **PATIENT).start()
    assert resolver.find(inside(0)).answer == LAND
    settle(resolver)
    one = resolver.metric("lostd_cache_bytes")
    assert resolver.find(inside(1), POLICE).answer == LAND
    settle(resolver)
    assert is_hit(resolver, inside(2), LAND, service=POLICE)
    assert fetches(resolver) == 1
    assert resolver.metric("lostd_cache_bytes") < one * 1.1


def test_a_client_that_asks_by_value_gets_a_reference_only_while_the_value_is_late(lab, land):
    link = Link(lab, land)
    resolver = lab.node(upstream=[link], boundary_wait_ms=50, **PATIENT).start()
    link.gate.clear()
    early = resolver.find(inside(0), boundary="value")
    assert (early.answer, vertices_in(early)) == (LAND, 0)
    client = lab.client(resolver.url)
    client.send(get_service_boundary(early.boundary_key))
    link.gate.set()
    assert vertices_in(client.receive()) == VERTICES + 1
    assert vertices_in(resolver.find(inside(1), boundary="value")) == VERTICES + 1


def test_a_client_that_asks_by_value_gets_the_value_that_arrives_in_time(lab, land):
    resolver = lab.node(upstream=[land], boundary_wait_ms=60000, **PATIENT).start()
    assert vertices_in(resolver.find(inside(0), boundary="value")) == VERTICES + 1


def test_a_resolver_behind_a_resolver_learns_the_boundary(lab, land):
    link = Link(lab, land)
    outer = lab.node("outer.example", upstream=[link], **PATIENT).start()
    inner = lab.node("inner.example", upstream=[outer], **PATIENT).start()
    link.gate.clear()
    assert inner.find(inside(0)).answer == LAND
    link.gate.set()
    settle(inner)
    assert is_hit(inner, inside(1), LAND)
    assert (fetches(inner), fetches(outer)) == (1, 1)


def test_a_boundary_is_compressed_only_for_a_client_that_accepts_it(land):
    request = get_service_boundary(land.find(CENTRE).boundary_key)
    plain = land.post(request)
    packed = land.post(request, headers={"Accept-Encoding": "gzip"})
    assert (plain.headers["Content-Encoding"], packed.headers["Content-Encoding"]) == (None, "gzip")
    assert gzip.decompress(packed.body) == plain.body
    assert vertices_in(plain) == VERTICES + 1


@pytest.mark.parametrize("setting", [dict(max_reply_size="100K"), dict(cache_size="1M")],
                         ids=["to fetch", "to keep"])
def test_a_boundary_that_is_too_large_costs_only_caching_and_is_reported(lab, land, setting):
    resolver = lab.node(upstream=[land], **setting, **PATIENT).start()
    before = downloads(land)
    for n in range(3):
        assert not is_hit(resolver, inside(n), LAND)
        settle(resolver)
    assert is_hit(resolver, inside(0), LAND)
    assert resolver.find(inside(3), boundary="value").answer == LAND
    assert downloads(land) - before == 1
    assert resolver.metric("lostd_boundaries_too_large_total") == 1
    assert "a boundary from land.example is too large" in resolver.log
    assert "raise " + next(iter(setting)).replace("_", "-") in resolver.log


@pytest.mark.parametrize("count, vertices", [
    (12, 10_000), pytest.param(10, 200_000, marks=pytest.mark.slow)])
def test_many_large_boundaries_are_fetched_a_few_at_a_time(lab, count, vertices):
    centres = [(48, 3 * n) for n in range(count)]
    server = lab.node("land.example", [feature(jagged(vertices, centre), f"sip:{n}@psap.example")
                                       for n, centre in enumerate(centres)]).start()
    link = Link(lab, server)
    resolver = lab.node(upstream=[link], cache_size="1G", **PATIENT)
    start_capped(resolver, 400)
    link.gate.clear()
    assert burst(resolver, centres) == [f"sip:{n}@psap.example" for n in range(count)]
    wait_for(lambda: downloads(server) >= 4, "the first transfers")
    assert (downloads(server), resolver.metric("lostd_answers_awaiting_boundary")) == (4, count)
    link.gate.set()
    settle(resolver, LONG)
    assert (downloads(server), cached(resolver, "boundary")) == (count, count)


@pytest.mark.slow
def test_a_match_that_the_budget_cuts_short_routes_the_call_but_is_not_to_be_reused(lab):
    def comb(teeth, across):
        """Two of these at right angles cross in millions of places."""
        ring = [(i % 2, i / teeth) for i in range(teeth + 1)] + [(-2, 1), (-2, 0)]
        return [(round(a, 9), round(b, 9))[::-1 if across else 1] for a, b in ring]

    server = lab.node("land.example", [feature(comb(9000, False), LAND),
                                       feature(box(-5, -9, 5, -1.9), TOWN)], **PATIENT).start()
    partial = server.find(comb(9000, True), boundary="reference")
    assert partial.answer in (LAND, TOWN)
    assert (partial.mapping["expires"], partial.boundary_key) == ("NO-CACHE", None)
    whole = server.find(comb(10, True), boundary="reference")
    assert whole.answer == LAND and whole.mapping["expires"] != "NO-CACHE" and whole.boundary_key


def test_a_query_that_starts_again_with_a_larger_budget_is_not_counted_as_defaulted(lab):
    server = lab.node("land.example", [feature(jagged(20000), LAND)],
                      default_mapping={"urn:service:sos": {"uri": [TOWN]}}, **PATIENT).start()
    assert server.find(jagged(100, (CENTRE[0], CENTRE[1] + 1.5))).answer == LAND
    assert server.metric("lostd_fallback_answers_total") == 0


class Forest:
    """A guide that redirects. A's mapping claims far more than A's coverage."""

    IN_B, IN_ENCLAVE = (48.5, 20.5), (48.05, 16.05)

    def __init__(self, lab, vertices, enclave, release=None):
        self.a = lab.node("a.example", [feature(box(45, 12, 52, 24), A)]).start()
        self.b = lab.node("b.example", [feature(box(45, 12, 52, 24), B)]).start()
        self.guide = lab.node("guide.example", self.regions(vertices, enclave), recursion=False,
                              release=release).start()
        self.lab = lab

    @staticmethod
    def regions(vertices, enclave):
        boxes = [box(48, 20, 49, 21), *([box(48, 16, 48.1, 16.1)] if enclave else [])]
        return [coverage(jagged(vertices), "a.example"), *(coverage(b, "b.example") for b in boxes)]

    def resolver(self, guide=None, **settings):
        node = self.lab.node(upstream=[guide or self.guide], **PATIENT, **settings)
        return node.pin(self.a, self.b).start()


@pytest.fixture(scope="module")
def forest(module_lab):
    """Its region for A is over 2 MiB as text, and B has an enclave in it."""
    return Forest(module_lab, 120_000, enclave=True)


def assert_b_keeps_its_callers(resolver, enclave=True):
    assert resolver.find(Forest.IN_B).answer == B
    assert not enclave or resolver.find(Forest.IN_ENCLAVE).answer == B
    assert resolver.find((46, 13)).answer == "notFound"


def test_a_region_over_two_mebibytes_with_another_cut_into_it_confines_and_is_cached(lab, forest):
    link = Link(lab, forest.guide)
    resolver = forest.resolver(link)
    link.gate.clear()
    assert resolver.find(inside(0)).answer == A
    assert_b_keeps_its_callers(resolver)
    link.gate.set()
    settle(resolver)
    assert is_hit(resolver, inside(1), A)
    assert_b_keeps_its_callers(resolver)


@pytest.mark.slow
def test_a_region_over_two_mebibytes_confines_by_itself(lab):
    resolver = Forest(lab, 120_000, enclave=False).resolver()
    assert resolver.find(inside(0)).answer == A
    settle(resolver)
    assert is_hit(resolver, inside(1), A)
    assert_b_keeps_its_callers(resolver, enclave=False)


@pytest.mark.parametrize("setting", [dict(max_reply_size="100K"), dict(cache_size="1M")],
                         ids=["to fetch", "to keep"])
def test_a_region_that_is_too_large_confines_the_answer_to_its_query(forest, setting):
    resolver = forest.resolver(**setting)
    first = resolver.find(inside(0), boundary="value")
    assert (first.answer, vertices_in(first)) == (A, 0)
    settle(resolver)
    assert is_hit(resolver, inside(0), A)
    assert not is_hit(resolver, inside(1), A)
    assert_b_keeps_its_callers(resolver)
    assert resolver.metric("lostd_boundaries_too_large_total") == 1


def test_a_recursing_guide_cuts_the_answer_to_its_own_large_region(lab, forest):
    guide = lab.node("recursing.example", Forest.regions(VERTICES, enclave=True), **PATIENT)
    resolver = forest.resolver(guide.pin(forest.a, forest.b).start())
    assert resolver.find(inside(0)).answer == A
    settle(resolver)
    assert is_hit(resolver, inside(1), A)
    assert_b_keeps_its_callers(resolver)


def test_a_boundary_that_is_too_large_once_it_is_cut_is_not_cut_for_every_call(lab, forest):
    guide = lab.node("recursing.example", [coverage(jagged(VERTICES), "a.example")],
                     cache_size="1M", **PATIENT).pin(forest.a).start()
    assert burst(guide, [inside(n) for n in range(20)]) == [A] * 20
    settle(guide)
    cuts = guide.metric("lostd_boundaries_too_large_total")
    assert 1 <= cuts <= 2  # two are cut at a time
    assert not is_hit(guide, inside(20), A)
    settle(guide)
    assert guide.metric("lostd_boundaries_too_large_total") == cuts
    assert guide.find((46, 13)).answer == "notFound"


def test_the_released_resolver_is_not_misled_by_a_region_that_goes_by_reference(forest, released):
    resolver = forest.resolver(release=released)
    assert resolver.find(inside(0)).answer == A
    wait_for(lambda: cached(resolver), "the entry")
    assert_b_keeps_its_callers(resolver)


@pytest.mark.parametrize("vertices", [2000, pytest.param(120_000, marks=pytest.mark.slow)])
def test_the_region_of_the_released_guide_confines_at_any_size(lab, released, vertices):
    resolver = Forest(lab, vertices, enclave=False, release=released).resolver()
    assert resolver.find(inside(0)).answer == A
    settle(resolver)
    assert is_hit(resolver, inside(1), A)
    assert_b_keeps_its_callers(resolver, enclave=False)


def test_the_released_authority_is_asked_by_reference_once(lab, released):
    server = lab.node("land.example", [feature(jagged(5000), LAND)], release=released).start()
    resolver = lab.node(upstream=[server], **PATIENT).start()
    assert burst(resolver, [inside(n) for n in range(10)]) == [LAND] * 10
    settle(resolver)
    assert is_hit(resolver, inside(10), LAND)
    assert downloads(server) == 1


@pytest.mark.parametrize("wait", [0, 60000], ids=["late", "in time"])
def test_the_released_resolver_learns_a_boundary_through_this_one(lab, land, released, wait):
    outer = lab.node("outer.example", upstream=[land], boundary_wait_ms=wait, **PATIENT).start()
    inner = lab.node("inner.example", upstream=[outer], release=released, **PATIENT).start()
    assert inner.find(inside(0)).answer == LAND
    wait_for(lambda: cached(inner, "boundary"), "the boundary")
    assert is_hit(inner, inside(1), LAND)
