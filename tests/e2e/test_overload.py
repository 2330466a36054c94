"""What is given up first under overload, and that answers we hold are given up last."""

import resource
import time
from collections import Counter

from support import (
    box, feature, find_service, found, list_services_by_location, mapping, strain, wait_for, wire,
)

OWN, CACHED = "sip:psap@town.example", "sip:psap@cached.example"
TOWN = [feature(box(0, 0, 1, 1), OWN)]


def warm_resolver(lab, prefix=(), **settings):
    """Holds TOWN, and has cached the answer for a box from (5, 5) to (6, 6)."""
    mock = lab.mock(reply=lambda request: found(request, mapping(CACHED, box(5, 5, 6, 6))))
    node = lab.node(data=TOWN, upstream=[mock], **settings).start(prefix)
    assert node.find((5.5, 5.5)).answer == CACHED
    wait_for(lambda: node.metric("lostd_cache_entries", kind="boundary"), "the cache write")
    return node, mock


def miss(lab, node, number):
    return wire.connect(lab, node.port, wire.post(find_service((20 + number / 1000, 20))))


def is_shed(reply):
    return reply.error == "internalError" and "overloaded" in reply.message


def assert_held_answers(lab, node, rounds=1):
    """On new connections, which is how Kamailio asks."""
    for i in range(rounds):
        with lab.client(node.url) as client:
            assert client.find((5.1 + i / 1000, 5.2)).answer == CACHED
            assert client.find((0.5, 0.5)).answer == OWN


def test_the_order_of_shedding(lab):
    node, mock = warm_resolver(lab, max_recursions=20, query_timeout_ms=60000)
    listing = list_services_by_location((0.5, 0.5))
    assert node.post(listing).services
    mock.gate.clear()

    waiting = [miss(lab, node, i) for i in range(15)]
    wait_for(lambda: node.metric("lostd_recursions") == 15, "the recursions to start")
    assert is_shed(node.post(listing))
    validated = node.find((5.5, 5.5), validate=True)
    assert validated.answer == CACHED

    waiting += [miss(lab, node, i) for i in range(15, 20)]
    wait_for(lambda: node.metric("lostd_recursions") == 20, "recursions up to the limit")
    assert all(is_shed(wire.receive(miss(lab, node, i))) for i in range(20, 220))
    assert node.metric("lostd_recursions") == 20
    assert_held_answers(lab, node)

    mock.gate.set()
    assert {wire.receive(connection).answer for connection in waiting} == {CACHED}
    wait_for(lambda: node.post(listing).services, "list queries to be answered again")


def test_slow_connections_and_a_flood_of_misses_leave_cached_answers_alone(lab):
    node, mock = warm_resolver(lab, request_timeout=120, query_timeout_ms=5000)
    node.reload(server={mock.name: {"url": [strain.Silent(lab).url]}})
    start = wire.post(find_service((0.5, 0.5)))
    slow = [wire.connect(lab, node.port, start[:i % 300]) for i in range(5000)]
    wait_for(lambda: node.metric("lostd_connections") >= 5000, "all to be accepted")
    flood = []
    for batch in range(30):
        flood += [miss(lab, node, 100 * batch + i) for i in range(100)]
        assert_held_answers(lab, node, 10)
    errors = Counter(wire.receive(connection).error for connection in flood)
    assert set(errors) <= {"serverTimeout", "internalError"} and errors["serverTimeout"] > 100
    slow[0].sendall(start)
    assert wire.receive(slow[0]).answer == OWN


def test_slow_connections_leave_descriptors_for_recursion(lab):
    node, _ = warm_resolver(lab, ["prlimit", "--nofile=512"], request_timeout=120)
    for _ in range(1500):
        wire.connect(lab, node.port, b"POST")
    assert_held_answers(lab, node, 20)
    assert node.find((20, 20)).answer == CACHED
    node.ctl("status")


def test_with_no_descriptor_left_it_neither_spins_nor_exits(lab):
    node, _ = warm_resolver(lab)
    limits = resource.prlimit(node.pid, resource.RLIMIT_NOFILE)
    resource.prlimit(node.pid, resource.RLIMIT_NOFILE, (3, limits[1]))
    assert node.find((20, 20)).status == 200
    waiting = [wire.connect(lab, node.port, wire.post(find_service((5.5, 5.5)))) for _ in range(9)]
    wire.connect(lab, node.admin_port)
    node.wait_log("Too many open files")
    before = strain.cpu_seconds(node)
    time.sleep(1)
    assert strain.cpu_seconds(node) - before < 0.1
    resource.prlimit(node.pid, resource.RLIMIT_NOFILE, limits)
    assert {wire.receive(connection).answer for connection in waiting} == {CACHED}
    assert node.find((21, 21)).answer == CACHED
