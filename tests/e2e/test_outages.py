"""Calls while upstream is down: the best guess, and not waiting for servers that hang."""

import json
import os
import signal
import socket

import pytest
from test_kamailio import Phones

from support import (
    HANG, SOS, box, circle, civic, coverage, feature, found, mapping, point, polygon_location,
    wait_for,
)
from support.prefill import fallbacks, prefilled, progress

WEST, EAST = "sip:west@psap.example", "sip:east@psap.example"
ACROSS = circle(48.5, 16.501, 500)
POLICE = f"{SOS}.police"


def two_towns(lab, west=WEST, east=EAST, **settings):
    return lab.node("psap.example", [feature(box(48, 16, 49, 16.5), west),
                                     feature(box(48, 16.5, 49, 17), east)], **settings).start()


def freeze(lab, node):
    node.popen.send_signal(signal.SIGSTOP)
    lab.callback(node.popen.send_signal, signal.SIGCONT)
    os.waitid(os.P_PID, node.pid, os.WSTOPPED)  # until then, one of its threads may still answer


def down(node):
    return node.metric("lostd_upstream_servers_down")


def lookup(node, *words):
    return json.loads(node.ctl("--json", "lookup", *words).stdout)


def learn(node, *places, service=SOS):
    before = node.metric("lostd_cache_entries", kind="boundary")
    for place in places:
        node.find(place, service)
    wait_for(lambda: node.metric("lostd_cache_entries", kind="boundary") == before + len(places),
             "the boundaries")


def test_each_step_is_named_and_counted(lab):
    server = two_towns(lab, max_mappings=2)  # or the resolver could work circles out as facts
    resolver = prefilled(lab, [server], box(48, 16, 49, 17),
                         default_mapping={SOS: {"uri": ["sip:default@psap.example"]}}).start()
    progress(resolver, "wait")
    assert resolver.find(circle(48.5, 16.502, 500)).uri == EAST and not fallbacks(resolver)
    server.stop()
    reply = resolver.find(ACROSS, boundary="value")
    assert (reply.uri, reply.mapping.get("expires")) == (EAST, "NO-CACHE")
    assert "serviceBoundary" not in reply.text and not reply.warnings
    reply = resolver.find(ACROSS, POLICE)
    assert (reply.uri, reply.service, reply.warnings) == (EAST, SOS, ["serviceSubstitution"])
    assert resolver.find((1, 1)).uri == "sip:default@psap.example"
    assert fallbacks(resolver) == {"overlap": 1, "substitution": 1, "default": 1}
    answer = lookup(resolver, "circle:48.5,16.501,500")
    assert (answer["origin"], answer["fallback"]) == ("guess", "overlap")
    assert lookup(resolver, "48.5,16.2")["fallback"] is None


def test_a_substitute_is_held_for_an_outage_only(lab):
    server = two_towns(lab)
    resolver = lab.node(upstream=[server]).start()
    learn(resolver, (48.5, 16.2), (48.5, 16.7), service=POLICE)
    asked = server.metric("lostd_queries_total", type="findService")
    assert resolver.find((48.6, 16.2), POLICE).uri == WEST
    assert server.metric("lostd_queries_total", type="findService") == asked + 1
    server.stop()
    for where, uri in [((48.7, 16.2), WEST), (ACROSS, EAST)]:
        reply = resolver.find(where, POLICE)
        assert (reply.uri, reply.warnings) == (uri, ["serviceSubstitution"])


@pytest.mark.parametrize("recursion", [False, True])
def test_an_area_goes_to_the_authority_that_has_most_of_it(lab, recursion):
    village = lab.node("village.example", [
        feature(box(0, 0, 1, 1), "sip:village@x.example"),
        feature(box(0, 0, 1, 1), "sip:police@x.example", POLICE)])
    city = lab.node("city.example", [feature(box(0, 1, 0.5, 2), "sip:south@x.example"),
                                     feature(box(0.5, 1, 1, 2), "sip:north@x.example")])
    guide = lab.node("fg.example", [coverage(box(0, 0, 1, 1), village.name),
                                    coverage(box(0, 1, 1, 2), city.name)], recursion=recursion)
    lab.dns.publish(village.start(), city.start(), guide.start())
    resolver = lab.node(upstream=[guide.name]).start()
    learn(resolver, (0.5, 0.5), (0.2, 1.5), (0.7, 1.5))
    learn(resolver, (0.5, 0.5), service=POLICE)
    for service in SOS, POLICE:
        assert resolver.find(box(0.41, 0.96, 0.61, 1.06), service).uri == "sip:north@x.example"
    for server in guide, city, village:
        server.stop()
    for service in SOS, POLICE:
        assert resolver.find(box(0.42, 0.96, 0.62, 1.06), service).uri == "sip:north@x.example"


def test_a_costly_shape_is_guessed_too(lab):
    server = two_towns(lab)
    resolver = lab.node(upstream=[server]).start()
    learn(resolver, (48.5, 16.2), (48.5, 16.7))
    server.stop()
    comb = [(48.1 + n / 4000, 16.7 + n % 2 / 100) for n in range(3000)]
    assert resolver.find(polygon_location([*comb, (48.9, 16.4), (48.1, 16.4)])).uri == EAST


def test_a_resolver_below_prefers_its_stale_fact_to_a_guess(lab):
    server = two_towns(lab, mapping_ttl=2)
    server.load([feature(box(48, 16, 49, 17), "sip:police@psap.example", POLICE)], dataset="police")
    middle = lab.node("middle.example", upstream=[server]).start()
    below = lab.node("below.example", upstream=[middle]).start()
    learn(below, (48.5, 16.2), service=POLICE)
    learn(middle, (48.5, 16.2))
    server.stop()
    middle.ctl("flush", "service", POLICE)
    wait_for(lambda: below.find((48.6, 16.2), POLICE).uri == "sip:police@psap.example"
             and fallbacks(middle), "a guess from the middle")
    assert below.find((48.7, 16.2), POLICE).uri == "sip:police@psap.example"


def test_calls_stop_waiting_for_a_server_that_hangs(lab):
    server = two_towns(lab)
    resolver = prefilled(lab, [server], box(48, 16, 49, 17)).start()
    progress(resolver, "wait")
    resolver.reload(query_timeout_ms=600)
    freeze(lab, server)
    assert resolver.find(ACROSS).uri == EAST
    wait_for(lambda: down(resolver), "the server to count as down")

    # With this timeout, a call that waited would fail the test.
    resolver.configure(query_timeout_ms=600000).kill().start()
    wait_for(lambda: down(resolver), "the server to count as down after the restart")
    assert resolver.find(ACROSS).uri == EAST
    assert "is down" in resolver.find((1, 1)).message

    server.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: not down(resolver), "the probe to find it back")
    assert resolver.find(ACROSS).mapping.get("expires") != "NO-CACHE"
    assert not (resolver.data_dir / "servers-down").exists()


def test_nor_for_silent_dns(lab):
    server = two_towns(lab)
    lab.dns.publish(server)
    resolver = prefilled(lab, [server.name], box(48, 16, 49, 17)).start()
    progress(resolver, "wait")
    lab.dns.stop()
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", lab.dns.port))
        assert resolver.configure(query_timeout_ms=600).kill().start().find(ACROSS).uri == EAST
        wait_for(lambda: down(resolver), "the server to count as down")
        assert "is down" in resolver.find((1, 1)).message
    lab.dns.start()
    wait_for(lambda: resolver.find((1, 1)).error == "notFound", "upstream to be asked again")


def test_slow_queries_alone_do_not_make_a_server_down(lab):
    mock = lab.mock(reply=lambda request: HANG if request.point == (1, 1) else found(
        request, mapping(WEST)))
    resolver = lab.node(upstream=[mock], query_timeout_ms=1500).start()
    for _ in range(2):
        assert resolver.find((1, 1)).error == "serverTimeout"
    assert resolver.find((2, 2)).uri == WEST and "is down" not in resolver.log
    assert (90, 0) in [request.point for request in mock.requests]


def test_kamailio_routes_new_callers_with_the_network_gone(lab):
    phones = Phones(lab)
    house = dict(country="AT", A1="Wien", RD="Ring", HNO="1")
    server = two_towns(lab, phones.uri("west"), phones.uri("east"))
    server.load([dict(ServiceURN=SOS, ServiceURI=phones.uri("house"), **house)], dataset="civic")
    guide = lab.node("fg.example", [coverage(box(48, 16, 49, 17), server.name)], recursion=False)
    guide.load([dict(ServiceURN=SOS, Server=server.name, country="AT")], dataset="civic")
    lab.dns.publish(server, guide.start())
    resolver = prefilled(lab, [guide.name], box(48, 16, 49, 17), [house]).start()
    assert [row["covered"] for row in progress(resolver, "wait")] == [1, 1]
    for process in guide, server, lab.dns:
        process.stop()
    phones.start_proxy(resolver.kill().start())

    for service in SOS, POLICE:
        assert phones.call(point(48.123, 16.234), service) == "west"
        assert phones.call(circle(48.7, 16.503, 2000), service) == "east"
        assert phones.call(circle(48.7, 16.497, 2000), service) == "west"
        assert phones.call(civic(**house, FLR="3"), service) == "house"
    assert phones.call(point(1, 1)) == "default"
