"""Prefill and guesses with upstreams of other kinds: other software, and detailed borders."""

import math
import random

import pytest
from test_prefill import HOME, square_around, towns

from support import SOS, box, circle, coverage, errors, feature, found, mapping, wait_for
from support.ecrf import LogService
from support.mock import boundary_found
from support.prefill import prefilled, progress

WEST, EAST = "sip:west@psap.example", "sip:east@psap.example"
POLICE = f"{SOS}.police"


def check_towns_in_an_outage(resolver, *servers):
    row, = progress(resolver, "wait")
    assert (row["covered"], row["queries"]) == (1, 16)
    for server in servers:
        server.stop()
    resolver.kill().start()
    for service in SOS, POLICE:
        assert resolver.find((48.35, 16.15), service).uri == "sip:t31@psap.example"
        assert resolver.find(circle(48.15, 16.203, 2000), service).uri == "sip:t12@psap.example"


def test_the_last_release_as_guide_and_authority(lab, released):
    server = lab.node("psap.example", towns(), release=released).start()
    guide = lab.node("fg.example", [coverage(HOME, server.name)], recursion=False, release=released)
    resolver = prefilled(lab, [guide.start()], HOME, section={"services": [SOS]})
    resolver.pin(server).start()
    check_towns_in_an_outage(resolver, guide, server)


def test_a_server_that_sends_only_values(lab):
    mock = lab.mock(reply=square_around)
    check_towns_in_an_outage(prefilled(lab, [mock], HOME).start(), mock)


def test_a_server_that_sends_only_references(lab):
    def reply(request):
        if request.kind == "getServiceBoundary":
            south, west = (low + int(n) / 10 for low, n in zip((48, 16), request.root.get("key")))
            return boundary_found(request, box(*(round(value, 1) for value in (
                south, west, south + 0.1, west + 0.1))))
        key = "".join(str(int((value - low) * 10)) for value, low in zip(request.point, (48, 16)))
        return found(request, mapping(f"sip:t{key}@psap.example", key=key))

    mock = lab.mock(reply=reply)
    check_towns_in_an_outage(prefilled(lab, [mock], HOME).start(), mock)
    assert len(mock.requests) == 2 * 16


def test_subscribers_reach_no_log_when_a_boundary_must_be_asked_for_again(lab):
    def reply(request):
        if request.kind == "getServiceBoundary":
            return errors("notFound").replace("says the mock", "no such key")
        if request.root.get("serviceBoundary") != "value":
            return found(request, mapping("sip:graz@psap.example", key="k"))
        return errors("internalError").replace("says the mock", "Geheimweg")

    log, mock = LogService(lab), lab.mock(reply=reply)
    resolver = prefilled(lab, [mock], addresses=[dict(country="AT", RD="Geheimweg", HNO=1)],
                         log_events=log.section(), log_level="debug", query_log=True).start()
    assert progress(resolver, "wait")[0]["covered"] == 1 and len(mock.requests) >= 3
    resolver.find((1, 1))
    assert "Geheim" not in str(log.wait(4)) + resolver.log


def two_halves(lab, vertices):
    """HOME, divided by a jagged border."""
    rng = random.Random(1)
    border = [(round(48 + 0.4 * n / vertices, 8),
               round(16.2 + 0.03 * math.sin(40 * n / vertices) + rng.uniform(0, 2e-4), 7))
              for n in range(vertices + 1)]
    return lab.node("psap.example", [feature([*border, (48.4, 16), (48, 16)], WEST),
                                     feature([*border, (48.4, 16.4), (48, 16.4)], EAST)]).start()


@pytest.mark.parametrize("vertices", [8000, pytest.param(200000, marks=pytest.mark.slow)])
def test_circles_across_a_detailed_border(lab, vertices):
    server = two_halves(lab, vertices)
    resolver = prefilled(lab, [server], HOME, query_timeout_ms=30000).start()
    row, = progress(resolver, "wait")
    assert (row["covered"], row["queries"]) == (1, 2)
    rng = random.Random(2)
    calls = [(circle(rng.uniform(48.05, 48.35), rng.uniform(16.17, 16.23), radius), service)
             for radius in (100, 500, 2000) * 5 for service in (SOS, POLICE)]
    due = [server.find(*call).uri for call in calls]
    server.stop()
    resolver.kill().start()
    assert [resolver.find(*call).uri for call in calls] == due and set(due) == {WEST, EAST}


@pytest.mark.parametrize("limit", ["cache_size", "max_reply_size"])
def test_a_boundary_that_cannot_fit_is_reported_and_learnt_once_it_can(lab, limit):
    small = {"cache_size": "1M", "max_reply_size": "64K"}[limit]
    resolver = prefilled(lab, [two_halves(lab, 10000)], HOME, section={"resolution": 50000},
                         **{limit: small}).start()
    done = resolver.ctl("prefill", "wait", check=False)
    assert done.returncode == 1 and "too large" in done.stderr
    assert f"raise {limit.replace('_', '-')}\n" in resolver.log
    wait_for(lambda: progress(resolver)[0]["no_boundary"] == 1, "the samples")
    assert progress(resolver.configure(**{limit: "64M"}).restart(), "wait")[0]["covered"] == 1
