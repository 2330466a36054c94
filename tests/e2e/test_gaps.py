"""gap-width: a caller in a sliver between two boundaries goes to the nearer one."""

import random

import pytest
from shapely.geometry import Point, Polygon
from support import box, circle, coverage, feature, list_services_by_location, wait_for
from support.data import polygon
from support.ecrf import point_row

M = 1 / 111_320  # a metre, in degrees near the equator
WEST, EAST = "sip:west@a.example", "sip:east@a.example"
WEST_BOX, EAST_BOX = box(0, 0, 0.1, 0.1), box(0, 0.1 + 8 * M, 0.1, 0.2)
NEAR_WEST, NEAR_EAST = (0.05, 0.1 + 3 * M), (0.05, 0.1 + 5 * M)
TOWNS = [feature(WEST_BOX, WEST), feature(EAST_BOX, EAST)]


@pytest.fixture(scope="module")
def towns(module_lab):
    node = module_lab.node("towns.example", [
        *TOWNS,
        feature(box(0, 0.2 + 30 * M, 0.1, 0.3), "sip:far@a.example"),
        feature(box(0.1, 0, 0.2, 0.05), "sip:north@a.example"),
        feature(box(0, 0, 0.1, 0.1), "sip:fire@a.example", "urn:service:sos.fire")], gap_width=25)
    return node.load([point_row("Edge Road", 1, *NEAR_EAST)], dataset="points").start()


def test_a_gap_has_an_answer_unless_that_is_turned_off(lab):
    node = lab.node(data=TOWNS).start()
    assert node.find(NEAR_WEST).uri
    assert node.reload(gap_width=0).find(NEAR_WEST).error == "notFound"


@pytest.mark.parametrize("where, answer", [
    (NEAR_WEST, WEST),
    (NEAR_EAST, EAST),
    (circle(*NEAR_EAST, 1), EAST),
    (dict(country="US", A1="TX", A3="Bryan", RD="Edge Road", HNO="1"), EAST),
    ((0.05, 0.2 + 2 * M), "notFound"),  # in a gap of 30 m
    ((0.05, -M), "notFound"),  # beyond the outer edge
    ((-M, 0.1 + 4 * M), "notFound"),  # before the mouth of the sliver
    ((0.1 + M, 0.05 + M), "notFound"),  # in an inner corner of the outer edge
])
def test_only_a_narrow_gap_is_closed(towns, where, answer):
    reply = towns.find(where, boundary="value")
    assert reply.answer == answer
    assert not reply.all("//l:serviceBoundary | //l:serviceBoundaryReference")


def test_sub_services_and_lists_follow(towns):
    assert towns.find(NEAR_WEST, "urn:service:sos.fire").uri == "sip:fire@a.example"
    reply = towns.find(NEAR_EAST, "urn:service:sos.fire")
    assert (reply.uri, reply.warnings) == (EAST, ["serviceSubstitution"])
    assert towns.post(list_services_by_location(NEAR_WEST, "urn:service:sos")).services == [
        "urn:service:sos.fire"]


def test_a_width_is_in_metres_at_any_latitude(lab):
    east = 2 * M  # a metre at 60 degrees north
    node = lab.node(data=[feature(box(60, 0, 60.01, 1), WEST),
                          feature(box(60, 1 + 24 * east, 60.01, 2), EAST),
                          feature(box(60, 2 + 26 * east, 60.01, 3), EAST)], gap_width=25).start()
    assert node.find((60.005, 1 + east)).uri == WEST
    assert node.find((60.005, 2 + east)).error == "notFound"


def test_jagged_and_crossing_slivers_against_shapely(lab):
    draw = random.Random(19)
    side = 300 * M

    def wall(start, end):
        return [(start[0] + (end[0] - start[0]) * i / 10 + draw.uniform(-1.5, 1.5) * M * (i > 0),
                 start[1] + (end[1] - start[1]) * i / 10 + draw.uniform(-1.5, 1.5) * M * (i > 0))
                for i in range(10)]

    rings = {}
    for row in range(2):
        for column in range(2):
            south, west = row * (side + 8 * M), column * (side + 8 * M)
            corners = box(south, west, south + side, west + side)
            rings[f"sip:{row}{column}@a.example"] = [
                v for i in range(4) for v in wall(corners[i], corners[(i + 1) % 4])]
    node = lab.node(data=[feature(ring, uri) for uri, ring in rings.items()], gap_width=25).start()
    shapes = {uri: Polygon(ring) for uri, ring in rings.items()}
    for _ in range(400):
        across = side + draw.uniform(0, 8) * M
        along = draw.choice([side + draw.uniform(-2, 10) * M, draw.uniform(0.1, 1.9) * side])
        where = draw.choice([(across, along), (along, across)])
        distances = {uri: shape.distance(Point(where)) for uri, shape in shapes.items()}
        uri = node.find(where).answer
        assert uri in distances and distances[uri] <= min(distances.values()) + 0.1 * M, where


@pytest.mark.parametrize("recursion", [True, False])
def test_a_gap_in_coverage_reaches_the_nearer_authority(lab, recursion):
    west = lab.node("west.example", TOWNS[:1]).start()
    east = lab.node("east.example", TOWNS[1:]).start()
    guide = lab.node("fg.example", [coverage(WEST_BOX, west.name), coverage(EAST_BOX, east.name)],
                     recursion=recursion, gap_width=25).pin(west, east).start()
    resolver = lab.node("resolver.example", upstream=[guide]).pin(west, east).start()
    assert guide.find(NEAR_EAST, recursive=False).redirect == east.name
    for _ in range(2):
        for where, answer in [((0.05, 0.05), WEST), (NEAR_EAST, EAST), (NEAR_WEST, WEST),
                              ((0.05, 0.15), EAST), ((0.05, -M), "notFound")]:
            assert resolver.find(where).answer == answer


def test_a_slit_in_one_coverage_region_is_a_gap_too(lab, towns):
    slit = box(0.01, 0.1, 0.09, 0.1 + 8 * M)
    guide = lab.node("fg.example", [coverage(polygon(box(0, 0, 0.1, 0.2), slit), towns.name)],
                     gap_width=25).pin(towns).start()
    assert [guide.find(where).uri for where in (NEAR_WEST, NEAR_EAST)] == [WEST, EAST]


def test_upstreams_boundary_leaves_out_the_gaps_that_we_answer_for(lab):
    state = lab.node("state.example", [feature(box(-1, -1, 1, 1), "sip:state@a.example")]).start()
    ecrf = lab.node("ecrf.example", TOWNS, upstream=[state], gap_width=25).start()
    resolver = lab.node("resolver.example", upstream=[ecrf]).start()
    assert resolver.find((0.5, 0.5)).uri == "sip:state@a.example"
    wait_for(lambda: resolver.find((0.5, 0.6)) and
             resolver.metric("lostd_cache_entries", kind="boundary") > 0, "a cached boundary")
    assert resolver.find(NEAR_WEST).uri == WEST
    assert resolver.find(NEAR_EAST).uri == EAST
    assert resolver.find((0.05, -M)).uri == "sip:state@a.example"
