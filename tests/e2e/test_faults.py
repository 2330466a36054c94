"""Memory that runs out, a disk that fills, and a clock that jumps."""

import contextlib
import http.client
import os
import random
import resource
from collections import Counter
from pathlib import Path
from datetime import datetime, timezone

import pytest

from support import (
    HANG, box, circle, coverage, feature, found, inputs, mapping, run, strain, wait_for, wire,
)

DAY = 86400
OWN = "sip:psap@town.example"


def cell(row):
    return f"sip:psap@cell{row}.example"


def by_row(request):
    row = int(request.point[0])
    return found(request, mapping(cell(row), box(row, 0, row + 1, 1), source_id=row))


def ask(node, where):
    """The answer, an HTTP status, or None for a broken connection."""
    try:
        reply = node.find(where, boundary="value")
    except (OSError, http.client.HTTPException):
        return None
    return wire.verdict(reply)


@pytest.mark.parametrize("one_in, rounds", [
    (1, 3), (100, 200), pytest.param(100, 10000, marks=pytest.mark.slow)])
def test_a_failed_allocation_fails_its_request_and_nothing_else(lab, one_in, rounds):
    # A hole and a smaller mapping, so that a skipped step would show as the wrong URI.
    far = lab.node("far.example", [feature(box(5, 0, 80, 1), cell("wide"))] + [
        feature(box(row, 0, row + 1, 1), cell(row)) for row in range(10, 70, 2)]).start()
    node = lab.node(data=[feature(box(0, 0, 4, 4), cell("state")), feature(box(0, 0, 1, 1), OWN),
                          coverage(box(5, 0, 80, 1), far.name)], query_timeout_ms=300).pin(far)
    # Libraries leak on some of these paths, which is not what is tested here.
    faults = strain.Faults(node, "detect_leaks=0")
    node.wait_log("ready")
    # The sanitizer aborts if an allocation fails in a thread that has yet to run.
    wait_for(lambda: all("State:\tR" not in status.read_text()
                         for status in Path(f"/proc/{node.pid}/task").glob("*/status")))
    node.client = lab.client(node.url, timeout=0.5)
    chance = random.Random(one_in)

    def question():
        row = chance.choice([0, 0, chance.randrange(10, 70)])
        spot = (row + chance.uniform(0.2, 0.8), chance.uniform(0.2, 0.8))
        right = OWN if row == 0 else cell("wide" if row % 2 else row)
        return chance.choice([spot, circle(*spot, 50)]), right

    faults.fail_allocations(one_in)
    outcomes = Counter()
    for where, right in (question() for _ in range(rounds)):
        answer = ask(node, where)
        outcomes["right" if answer == right else answer] += 1
    faults.fail_allocations(0)
    assert faults.failures > 0
    assert set(outcomes) <= {"right", None, 400, 503, "internalError", "serverError",
                             "serverTimeout"}, outcomes

    node.client = lab.client(node.url)
    node.reload(query_timeout_ms=30000)
    for where, right in (question() for _ in range(100)):
        assert ask(node, where) == right


def test_a_real_lack_of_memory_is_survived(lab):
    if strain.sanitized():
        pytest.skip("a sanitizer cannot run under a memory limit")
    node = lab.node(data=[feature(inputs.TOWN, OWN)]).start()
    node.wait_log("ready")
    limits = resource.prlimit(node.pid, resource.RLIMIT_DATA)
    resource.prlimit(node.pid, resource.RLIMIT_DATA,
                     (strain.status_kib(node, "VmData") << 10, limits[1]))
    outcomes = Counter()
    for request in 4 * [inputs.body(1000000), inputs.vertices(9000), inputs.children(99000)]:
        # With no memory even to accept, a client is left waiting.
        with contextlib.suppress(OSError), wire.connect(lab, node.port) as connection:
            connection.settimeout(1)
            connection.sendall(request)
            outcomes[wire.outcome(connection)] += 1
    assert set(outcomes) <= {OWN, None, 503, "internalError"} and outcomes[OWN] < 12, outcomes
    resource.prlimit(node.pid, resource.RLIMIT_DATA, limits)
    assert wire.receive(wire.connect(lab, node.port, inputs.vertices(9000))).answer == OWN


def fill(path):
    with contextlib.suppress(OSError), open(path, "wb", 0) as file:
        while file.write(bytes(4096)):
            pass
    assert os.statvfs(path).f_bavail == 0


@pytest.mark.netns
def test_a_full_disk_fails_no_query(lab):
    mock = lab.mock(reply=by_row)
    node = lab.node(upstream=[mock])
    run("mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", node.data_dir)
    lab.callback(run, "umount", "--lazy", node.data_dir)
    node.load([feature(box(0, 0, 1, 1), OWN)]).start()

    def ask_all():
        assert node.find((0.5, 0.5)).answer == OWN
        for row in range(1, 80):
            assert node.find((row + 0.5, 0.5)).answer == cell(row)

    fill(node.data_dir / "filler")
    ask_all()
    node.wait_log("No space left")
    node.restart()
    ask_all()

    (node.data_dir / "filler").unlink()
    wait_for(lambda: ask_all() or node.metric("lostd_cache_hits_total") > 0, "caching to resume")


def test_a_clock_that_jumps(lab):
    mock = lab.mock(reply=by_row)
    node = lab.node(data=[feature(box(0, 0, 1, 1), OWN)], upstream=[mock], query_timeout_ms=9000,
                    stale_delay_ms=9000)
    faults = strain.Faults(node)
    assert node.find((1.5, 0.5)).answer == cell(1)
    wait_for(lambda: node.metric("lostd_cache_entries", kind="boundary"), "the cache write")

    # Neither a walk nor a half-sent request times out because the date has changed.
    request = wire.post(inputs.QUERY)
    for row, shift in enumerate([400 * DAY, -400 * DAY, 0], 2):
        mock.gate.clear()
        asked = len(mock.requests)
        unfinished = wire.connect(lab, node.port, request[:-1])
        walking = lab.client(node.url)
        walking.send(inputs.QUERY.replace("0.5 0.5", f"{row}.5 0.5"))
        mock.wait_requests(asked + 1)
        faults.shift_clock(shift)
        expires = datetime.fromisoformat(node.find((0.5, 0.5)).mapping["expires"])
        assert abs((expires - datetime.now(timezone.utc)).total_seconds() - shift - 90) < 60
        mock.gate.set()
        unfinished.sendall(request[-1:])
        assert (wire.receive(unfinished).answer, walking.receive().answer) == (OWN, cell(row))

    # What has expired by the new date is asked for again, and still serves if upstream hangs.
    faults.shift_clock(2 * DAY)
    mock.reply = HANG
    node.reload(stale_delay_ms=50, query_timeout_ms=500)
    asked = len(mock.requests)
    assert node.find((4.2, 0.5)).answer == cell(4)
    mock.wait_requests(asked + 1)
    faults.shift_clock(-2 * DAY)
    assert node.find((50, 0.5)).error == "serverTimeout"
