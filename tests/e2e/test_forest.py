"""A forest of lostd nodes, found through real DNS, on boundaries of our own."""

from types import SimpleNamespace

import pytest
from shapely.geometry import Point, Polygon
from shapely.ops import unary_union

from support import SOS, box, coverage, feature, find_service, get_service_boundary, polygon
from support.caching import wait_cached

COUNTRY, CAPITAL, ISLAND = box(0, 0, 10, 10), box(4, 4, 6, 6), box(20, 20, 21, 21)
PROVINCE = {"type": "MultiPolygon", "coordinates": [
    polygon(COUNTRY, CAPITAL)["coordinates"], polygon(ISLAND)["coordinates"]]}


def civic_row(**fields):
    return {"country": "XA", "ServiceURN": SOS, **fields}


def plant(lab):
    """The capital is a hole in the province, which also has an island."""
    province = lab.node("province.example", [feature(
        PROVINCE, "sip:psap@province.example", DsplayName="Province", ServiceNum="112",
        NGUID="p1", DateUpdate="2024-05-06T07:08:09Z")])
    province.load([civic_row(ServiceURI="sip:psap@province.example"),
                   civic_row(A1="Capital", Server="capital.example")], dataset="civic")
    capital = lab.node("capital.example", [feature(CAPITAL, "sip:psap@capital.example")])
    capital.load([civic_row(A1="Capital", ServiceURI="sip:psap@capital.example")], dataset="civic")
    guide = lab.node("guide.example", recursion=False,
                     data=[coverage(PROVINCE, province.name), coverage(CAPITAL, capital.name)])
    guide.load([civic_row(Server=province.name), civic_row(A1="Capital", Server=capital.name)],
               dataset="civic")
    servers = [guide.start(), province.start(), capital.start()]
    lab.dns.publish(*servers)
    resolver = lab.node("resolver.example", upstream=[guide.name], query_timeout_ms=20000).start()
    return SimpleNamespace(resolver=resolver, guide=guide, province=province, capital=capital,
                           servers=servers)


@pytest.fixture(scope="module")
def forest(module_lab):
    return plant(module_lab)


def area(reply):
    """The boundary in a reply, with x as latitude."""
    def ring(element):
        numbers = [float(n) for n in " ".join(element.itertext()).split()]
        return list(zip(numbers[::2], numbers[1::2]))

    return unary_union([Polygon(ring(p[0]), [ring(hole) for hole in p[1:]])
                        for p in reply.all("//l:serviceBoundary//gml:Polygon")])


def test_a_walk_returns_the_mapping_as_its_source_gave_it(forest):
    reply = forest.resolver.find((1, 1), id="caller-7", path=["proxy.example"])
    assert reply.uris == ["sip:psap@province.example"]
    assert reply.path == ["proxy.example", "resolver.example", "guide.example", "province.example"]
    assert reply.location_used == "caller-7"
    assert reply.one("//l:displayName/text()") == "Province"
    assert reply.one("//l:serviceNumber/text()") == "112"
    assert [reply.mapping[k] for k in ("source", "sourceId", "lastUpdated")] == [
        "province.example", "p1", "2024-05-06T07:08:09Z"]


def test_a_hole_never_gets_the_answer_of_what_surrounds_it(forest):
    wait_cached(forest.resolver, (2, 2))
    assert forest.resolver.find((4.001, 5)).answer == "sip:psap@capital.example"
    assert forest.resolver.find((3.999, 5)).answer == "sip:psap@province.example"


def test_a_civic_exception_never_gets_the_answer_of_its_country(forest):
    wait_cached(forest.resolver, {"country": "XA", "A1": "North"})
    assert forest.resolver.find({"country": "xa", "A1": " CAPITAL ", "RD": "Main"}).answer == (
        "sip:psap@capital.example")
    assert forest.resolver.find({"country": "XA", "A1": "South"}).answer == (
        "sip:psap@province.example")


@pytest.mark.parametrize("asked", ["province", "resolver"])
def test_a_boundary_keeps_its_hole_and_parts_by_value_and_by_reference(forest, asked):
    node = getattr(forest, asked)
    wait_cached(forest.resolver, (1, 1))
    by_value = area(node.find((1, 1), boundary="value"))
    assert by_value.equals(Polygon(COUNTRY, [CAPITAL]).union(Polygon(ISLAND)))
    assert not by_value.intersects(Point(5, 5))
    reply = node.find((1, 1), boundary="reference")
    assert reply.one("//l:serviceBoundaryReference/@source") == node.name
    assert area(node.post(get_service_boundary(reply.boundary_key))).equals(by_value)


def test_a_client_can_walk_the_tree_itself(forest):
    assert forest.resolver.find((50, 50), recursive=False).redirect == "guide.example"
    assert forest.guide.find((5, 5), recursive=False).redirect == "capital.example"
    assert forest.capital.find((5, 5), recursive=False).uri == "sip:psap@capital.example"


def test_a_guide_without_recursion_redirects_even_when_asked_to_recurse(forest):
    assert forest.guide.find((20.5, 20.5), recursive=True).redirect == "province.example"


@pytest.mark.parametrize("where", [(-30, -30), {"country": "XB"}])
def test_an_error_comes_in_http_200_and_names_who_raised_it(forest, where):
    reply = forest.resolver.find(where)
    assert (reply.status, reply.error) == (200, "notFound")
    assert reply.one("@source") == "guide.example"
    assert reply.headers["Content-Type"].startswith("application/lost+xml")


@pytest.mark.parametrize("body, cause", [
    (find_service((1, 1)).replace("</service>", "</servise>"), "servise"),
    (find_service((1, 1))[:-20], "line 1"),
    ("", "empty"),
])
def test_malformed_xml_is_a_bad_request_with_the_cause(forest, body, cause):
    reply = forest.resolver.post(body)
    assert (reply.status, reply.error) == (200, "badRequest")
    assert cause in reply.message


def test_known_areas_are_answered_with_every_server_stopped_and_after_a_restart(lab):
    forest = plant(lab)
    for where in [(1, 1), (5, 5), {"country": "XA", "A1": "Capital"}]:
        wait_cached(forest.resolver, where)
    for server in [*forest.servers, lab.dns]:
        server.stop()
    for offset in (0.1, 0.2):
        answers = [forest.resolver.find(where).answer for where in [
            (9 + offset, 9), (20 + offset, 20.5), (5 + offset, 5),
            {"country": "XA", "A1": "Capital", "HNO": offset}]]
        assert answers == 2 * ["sip:psap@province.example"] + 2 * ["sip:psap@capital.example"]
        assert forest.resolver.find((-30, offset)).error in ("serverError", "serverTimeout")
        forest.resolver.restart()


def test_two_nodes_that_point_at_each_other_answer_loop(lab):
    a, b = lab.node("a.example", upstream=["b.example"]), lab.node("b.example")
    b.load([coverage(COUNTRY, "a.example")])
    lab.dns.publish(a.start(), b.start())
    assert [node.find((1, 1)).error for node in (a, b)] == ["loop", "loop"]


def test_a_recursing_inner_node_is_on_the_path(lab):
    town = lab.node("town.example", [feature(CAPITAL, "sip:psap@town.example")]).start()
    inner = lab.node("inner.example", [coverage(COUNTRY, town.name)]).pin(town).start()
    resolver = lab.node(upstream=[inner]).start()
    assert resolver.find((5, 5)).path == ["lost.example", "inner.example", "town.example"]


def test_an_import_takes_effect_while_the_daemon_runs(lab):
    node = lab.node(data=[feature(COUNTRY, "sip:old@x.example")]).start()
    assert node.find((1, 1)).answer == "sip:old@x.example"
    node.load([feature(COUNTRY, "sip:new@x.example")], "--force")
    assert node.find((1, 1)).answer == "sip:new@x.example"


def test_a_bad_file_is_named_and_changes_nothing(lab):
    node = lab.node(data=[feature(COUNTRY, "sip:old@x.example", NGUID="one")])
    before = node.lostimport("--export", "data", "--format", "xml").stdout
    with pytest.raises(AssertionError, match=r"(?s)exited with 1.*data\.geojson.*feature.*two"):
        node.load([feature(COUNTRY, "sip:new@x.example", NGUID="one"),
                   feature(ISLAND, None, NGUID="two")])

    node.configure(raw="mapping-tll = 5")
    line = len(node.config.read_text().splitlines())
    with pytest.raises(AssertionError, match=rf"(?s)exited with 1.*conf:{line}:.*mapping-tll"):
        node.start()
    with pytest.raises(AssertionError, match=rf"(?s)exited with 1.*conf:{line}:.*mapping-tll"):
        node.load([feature(COUNTRY, "sip:new@x.example", NGUID="one")])

    node.configure(raw="")
    assert node.lostimport("--export", "data", "--format", "xml").stdout == before
    assert node.start().find((1, 1)).answer == "sip:old@x.example"
