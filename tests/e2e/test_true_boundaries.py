"""The boundaries that a server hands out stay true as records come and go and as time passes."""

from datetime import datetime, timedelta, timezone

from shapely import geometry, ops

from support import NS, SOS, box, coverage, feature, get_service_boundary, wait_for

POLICE = SOS + ".police"
STATE = feature(box(0, 0, 8, 8), "sip:state@x.example", NGUID="state")
COUNTRYSIDE, CAPITAL = (7, 7), (2.5, 2.5)


def shape(ring):
    return geometry.Polygon(ring)


def region_of(reply):
    """The boundary in a reply, as (latitude, longitude); None if it has none."""
    def ring(element):
        numbers = [float(n) for n in " ".join(element.itertext()).split()]
        return list(zip(numbers[::2], numbers[1::2]))

    polygons = [geometry.Polygon(ring(p.find("gml:exterior", NS)),
                                 [ring(hole) for hole in p.findall("gml:interior", NS)])
                for p in reply.all("//l:serviceBoundary//gml:Polygon")]
    return ops.unary_union(polygons) if polygons else None


def is_state_without(reply, *rings):
    expected = shape(box(0, 0, 8, 8)).difference(ops.unary_union([shape(r) for r in rings]))
    return (region := region_of(reply)) is not None and region.equals(expected)


def civic_of(reply):
    return [element.text for element in reply.all("//l:serviceBoundary/ca:civicAddress/*")]


def test_a_region_follows_the_records_inside_it(lab):
    node = lab.node(data=[STATE]).start()
    capital, port, precinct = box(2, 2, 3, 3), box(-1, 4, 1, 5), box(4, -20, 5, 20)
    whole_key = node.find(COUNTRYSIDE).boundary_key

    node.load([feature(capital, "sip:capital@x.example"), coverage(port, "port.example"),
               feature(precinct, "sip:police@x.example", POLICE)], dataset="towns")
    assert is_state_without(node.find(COUNTRYSIDE, boundary="value"), capital, port)
    assert is_state_without(node.find(COUNTRYSIDE, POLICE, boundary="value"),
                            capital, port, precinct)
    key = node.find(COUNTRYSIDE).boundary_key
    assert is_state_without(node.post(get_service_boundary(key)), capital, port)

    node.load([feature(box(20, 20, 21, 21), "sip:capital@x.example")], "--force", dataset="towns")
    assert node.find(COUNTRYSIDE, POLICE).boundary_key == whole_key != key
    assert node.post(get_service_boundary(key)).error == "notFound"


def test_a_civic_boundary_follows_its_exceptions(lab):
    tirol = {"country": "AT", "A1": "Tirol"}
    row = {"ServiceURN": SOS, "ServiceURI": "sip:tirol@x.example", **tirol}
    node = lab.node(data=[row]).start()
    kufstein = {**tirol, "A3": "Kufstein", "RD": "Inngasse"}
    assert civic_of(node.find(kufstein, boundary="value")) == ["AT", "Tirol"]

    node.load([row, {**row, "ServiceURI": "sip:innsbruck@x.example", "A3": "Innsbruck"}])
    assert civic_of(node.find(kufstein, boundary="value")) == ["AT", "Tirol", "Kufstein"]
    vague = node.find(tirol, boundary="value")
    assert vague.uri == "sip:tirol@x.example" and civic_of(vague) == []

    node.load([row], "--force")
    assert civic_of(node.find(kufstein, boundary="value")) == ["AT", "Tirol"]


def test_no_answer_outlives_an_effective_or_expire_time(lab):
    node = lab.node(data=[STATE]).start()
    resolver = lab.node("resolver.example", upstream=[node]).start()
    fair = box(2, 2, 3, 3)
    start = datetime.now(timezone.utc).replace(microsecond=0) + timedelta(seconds=4)
    end = start + timedelta(seconds=3)
    node.load([feature(fair, "sip:fair@x.example", Effective=start.isoformat(),
                       Expire=end.isoformat())], dataset="fair")

    def over():
        """Judges a look that falls wholly into one period, however slow the machine is."""
        before = datetime.now(timezone.utc)
        outside, inside = node.find(COUNTRYSIDE, boundary="value"), resolver.find(CAPITAL)
        after = datetime.now(timezone.utc)
        expires = datetime.fromisoformat(outside.mapping["expires"])
        if start <= before and after < end:
            assert inside.uri == "sip:fair@x.example"
            assert region_of(outside) is None or is_state_without(outside, fair) and expires <= end
        elif after < start or end <= before:
            assert inside.uri == "sip:state@x.example"
            assert end <= before or is_state_without(outside) and expires <= start
        return end <= before and is_state_without(outside)

    wait_for(over, "the whole boundary to come back")
