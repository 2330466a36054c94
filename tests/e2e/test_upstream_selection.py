"""Which of a server's targets gets the query: speed, back-off, probing and second tries."""

import time

from support import HANG, Http, errors, wait_for
from support.fake_dns import FakeDns
from support.nameserver import naptr
from support.upstream import answer, answering, discovering, pinned, uri_of

UP = "up.example"
HERE = (1, 1)


def slowly(request):
    time.sleep(0.4)
    return answer(request)


def in_order(lab, *mocks, **settings):
    fake = FakeDns(lab, *(naptr(UP, mock.url, order) for order, mock in enumerate(mocks)))
    return discovering(lab, fake, **settings)


def is_up(resolver, mock):
    return resolver.metric("lostd_upstream_up", url=mock.url) == 1


def test_the_faster_target_of_an_order_is_used(lab):
    slow, fast, later = lab.mock(reply=slowly), answering(lab, "fast"), answering(lab, "later")
    fake = FakeDns(lab, naptr(UP, slow.url, 1, 1), naptr(UP, fast.url, 1, 2),
                   naptr(UP, later.url, 2))
    resolver = discovering(lab, fake)
    assert [resolver.find((1, i)).answer for i in range(10)] == [uri_of(slow)] + [uri_of(fast)] * 9
    assert (len(slow.requests), len(later.requests)) == (1, 0)


def test_order_outranks_speed(lab):
    slow, fast = lab.mock(reply=slowly), answering(lab, "fast")
    resolver = in_order(lab, slow, fast)
    assert [resolver.find((1, i)).answer for i in range(2)] == [uri_of(slow)] * 2


def test_a_failing_target_is_backed_off_probed_and_taken_back(lab):
    first, second = lab.mock("first.example", Http(500)), answering(lab, "second")
    resolver = in_order(lab, first, second)
    started = time.monotonic()
    assert {resolver.find((1, i)).answer for i in range(20)} == {uri_of(second)}
    assert len(first.requests) <= 1 + (time.monotonic() - started)
    assert not is_up(resolver, first) and is_up(resolver, second)
    assert "HTTP status 500" in resolver.log and first.url in resolver.ctl("upstreams").stdout

    first.reply = slowly  # so its probe loses the race, and must count all the same
    wait_for(lambda: resolver.find(HERE).answer == uri_of(first), "the first target's return")
    assert is_up(resolver, first)


def test_a_target_that_is_backed_off_is_tried_when_there_is_no_other(lab):
    only = lab.mock(reply=Http(503))
    resolver = pinned(lab, only.url)
    assert [resolver.find((1, i)).error for i in range(3)] == ["serverError"] * 3
    only.reply = answer
    assert resolver.find(HERE).answer == uri_of(only)


def test_a_hanging_target_is_overtaken_and_then_backed_off(lab):
    hanging, second = lab.mock(reply=HANG), answering(lab, "second")
    resolver = in_order(lab, hanging, second, hedge_delay_ms=50, query_timeout_ms=2000)
    assert resolver.find(HERE).answer == uri_of(second)
    wait_for(lambda: not is_up(resolver, hanging), "the abandoned try to time out")
    assert len(hanging.requests) == 1


def test_the_first_try_may_still_win(lab):
    second = lab.mock("second.example", HANG)
    first = lab.mock("first.example", lambda request: second.wait_requests(1) or answer(request))
    assert in_order(lab, first, second, hedge_delay_ms=50).find(HERE).answer == uri_of(first)


def test_a_lost_error_is_an_answer_and_not_a_failure(lab):
    first, second = lab.mock(reply=errors("notFound")), answering(lab, "second")
    resolver = in_order(lab, first, second)
    assert resolver.find(HERE).error == "notFound"
    assert is_up(resolver, first) and not second.requests


def test_a_request_that_is_too_large_is_not_held_against_the_target(lab):
    first, second = lab.mock("first.example", Http(413)), answering(lab, "second")
    resolver = in_order(lab, first, second)
    assert resolver.find(HERE).answer == uri_of(second)
    first.reply = answer
    assert resolver.find(HERE).answer == uri_of(first)
    assert len(second.requests) == 1
