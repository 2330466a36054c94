"""Other servers hand out boundaries in their own ways. Each is cached as far as it allows."""

import pytest

from support import HANG, RESET, Http, box, errors, found, mapping, redirect
from support.caching import is_hit, settle
from support.mock import boundary_found


def town_of(request):
    return int(request.point[1])


def outline(town):
    return box(0, town, 1, town + 1)


def uri(town):
    return f"sip:{town}@psap.example"


def wants_value(request):
    return request.one("@serviceBoundary") == "value"


def answer(request, by_value=False, by_key=False):
    town = town_of(request)
    return found(request, mapping(uri(town), outline(town) if by_value else None,
                                  key=f"key{town}" if by_key else None, source=request.server))


def only_values(request):
    return answer(request, by_value=True)


def values_on_request(request):
    return answer(request, by_value=wants_value(request))


def only_references(request):
    if request.kind == "getServiceBoundary":
        return boundary_found(request, outline(int(request.one("@key")[3:])))
    return answer(request, by_key=True)


def references_in_vain(refusal):
    def reply(request):
        if request.kind == "getServiceBoundary":
            return refusal
        return answer(request, by_value=wants_value(request), by_key=True)

    return reply


# With each: the requests that the first town costs, and those of every later one.
STYLES = {
    "only values": (only_values, 1, 1),
    "only references": (only_references, 2, 2),
    "getServiceBoundary unknown": (references_in_vain(errors("badRequest")), 3, 1),
    "getServiceBoundary not found": (references_in_vain(errors("notFound")), 3, 1),
    "getServiceBoundary HTTP 500": (references_in_vain(Http(500)), 3, 1),
    "getServiceBoundary resets": (references_in_vain(RESET), 3, 1),
    "getServiceBoundary garbled": (references_in_vain("<html>"), 3, 1),
}


@pytest.mark.parametrize("style", STYLES)
def test_one_call_teaches_the_whole_town(lab, style):
    reply, first, later = STYLES[style]
    mock = lab.mock(reply=reply)
    resolver = lab.node(upstream=[mock], query_timeout_ms=60000).start()
    for town in range(3):
        before = len(mock.requests)
        assert not is_hit(resolver, (0.5, town + 0.5), uri(town))
        settle(resolver)
        assert is_hit(resolver, (0.25, town + 0.25), uri(town))
        assert len(mock.requests) - before == (later if town else first)


def test_a_server_that_sends_values_only_on_request_is_asked_for_them_from_the_second_call(lab):
    mock = lab.mock(reply=values_on_request)
    resolver = lab.node(upstream=[mock], query_timeout_ms=60000).start()
    assert resolver.find((0.75, 0.75)).answer == uri(0)
    for town in range(3):
        assert not is_hit(resolver, (0.5, town + 0.5), uri(town))
        settle(resolver)
        assert is_hit(resolver, (0.25, town + 0.25), uri(town))
    assert [wants_value(request) for request in mock.requests] == [False, True, True, True]


def test_a_server_without_boundaries_is_cached_query_by_query(lab):
    mock = lab.mock(reply=answer)
    resolver = lab.node(upstream=[mock], query_timeout_ms=60000).start()
    for town in range(5):
        assert not is_hit(resolver, (0.5, town + 0.5), uri(town))
        settle(resolver)
        assert is_hit(resolver, (0.5, town + 0.5), uri(town))
    assert len(mock.requests) == 5


def test_a_getserviceboundary_that_hangs_holds_up_no_call_and_no_stop(lab):
    mock = lab.mock(reply=references_in_vain(HANG))
    resolver = lab.node(upstream=[mock], query_timeout_ms=60000).start()
    for town in range(12):
        assert resolver.find((0.5, town + 0.5)).answer == uri(town)
    assert resolver.metric("lostd_answers_awaiting_boundary") == 12


def test_the_same_key_from_another_server_is_another_boundary(lab):
    def server(town):
        def reply(request):
            if request.kind == "getServiceBoundary":
                return boundary_found(request, outline(town))
            return found(request, mapping(uri(town), key="same", source=request.server))

        return lab.mock(f"town{town}.example", reply)

    towns = [server(0), server(1)]
    guide = lab.mock("guide.example", lambda request: redirect(towns[town_of(request)].name))
    resolver = lab.node(upstream=[guide], query_timeout_ms=60000).pin(*towns).start()
    for town in (0, 1):
        assert not is_hit(resolver, (0.5, town + 0.5), uri(town))
        settle(resolver)
    assert all(is_hit(resolver, (0.25, town + 0.25), uri(town)) for town in (0, 1))
