"""NENA's log events: what they say, and that a log service never holds a call up."""

import json
import re
import time

import pytest
from jwcrypto import jws
from support import HANG, box, feature, find_service, found, mapping, run, wait_for
from support.ecrf import CALL, CALL_ID, INCIDENT_ID, LogService, open_jws, parse_time
from support.mock import Http, Mock

URI = "sip:psap@town.example"
TOWN = [feature(box(0, 0, 1, 1), URI)]
HERE = (0.5, 0.5)


def ask(node, numbers):
    for number in numbers:
        assert node.find(HERE, id=f"n{number}").uri == URI


def numbers_in(log):
    return [int(re.search(r'id="n(\d+)"', event["queryAdapter"])[1])
            for event in log.events("LostQuery")]


def outcome(node, name, log=None):
    return node.metric("lostd_log_events_total", outcome=name, **(dict(url=log.url) if log else {}))


def test_nothing_is_kept_or_posted_by_default(lab):
    node = lab.node(data=TOWN).start()
    ask(node, [1])
    node.stop()
    assert not {"log-events", "state.json"} & {path.name for path in node.data_dir.iterdir()}


def test_a_query_and_its_response_reach_every_service(lab):
    logs = LogService(lab), LogService(lab, lab.ca.issue("log.example"))
    node = lab.node("ecrf.example", TOWN, https=True, log_events=dict(
        url=[logs[0].url + "/", logs[1].url], agency="agency.example")).start()
    request = find_service(HERE, extra=CALL)
    reply = node.post(request)
    client = "127.0.0.1:%d" % node.client.connection.sock.getsockname()[1]
    for log in logs:
        query, response = log.wait(2)
        for event in query, response:
            assert abs(parse_time(event.pop("timestamp")) - time.time()) < 600
        common = dict(elementId="ecrf.example", agencyId="agency.example", ipAddressPort=client,
                      callId=CALL_ID, incidentId=INCIDENT_ID)
        assert query == dict(common, logEventType="LostQueryLogEvent", direction="incoming",
                             queryAdapter=request, queryId=response["responseId"])
        assert response == dict(common, logEventType="LostResponseLogEvent", direction="outgoing",
                                responseAdapter=reply.text, responseId=query["queryId"])


def test_a_walk_is_logged_in_order_and_a_hit_without_one(lab):
    log = LogService(lab)
    upstream = lab.mock(reply=lambda request: found(request, mapping(URI, box(0, 0, 1, 1))))
    node = lab.node(upstream=[upstream], log_events=log.section()).start()
    node.find(HERE, extra=CALL)
    events = log.wait(4)
    assert [(e["logEventType"][4], e["direction"], e["callId"]) for e in events] == [
        ("Q", "incoming", CALL_ID), ("Q", "outgoing", CALL_ID), ("R", "incoming", CALL_ID),
        ("R", "outgoing", CALL_ID)]
    assert events[1]["queryAdapter"] == upstream.requests[0].text
    assert events[0]["queryId"] == events[3]["responseId"] != events[1]["queryId"]
    assert events[1]["queryId"] == events[2]["responseId"]
    node.restart().find(HERE)
    later = log.wait(6)[4:]
    assert [e["direction"] for e in later] == ["incoming", "outgoing"] and "callId" not in later[0]
    assert later[0]["queryId"] not in (events[0]["queryId"], events[1]["queryId"])


@pytest.mark.parametrize("body, text, malformed", [
    (b"<findService \xff\x00", "<findService \ufffd\ufffd", True),
    (b"", "", True),
    (find_service(dict(country="AT", A3="Gößnitz")).encode("utf-16"), "Gößnitz", False),
])
def test_any_bytes_become_valid_json(lab, body, text, malformed):
    log = LogService(lab)
    lab.node(data=TOWN, log_events=log.section()).start().post(body)
    query = log.wait(2)[0]
    assert text in query["queryAdapter"]
    assert query.get("malformedQuery") == (text if malformed else None)


def test_a_signature_covers_the_event(lab):
    log = LogService(lab)
    signer = lab.ca.issue("ecrf.example", kind="ed448")
    ask(lab.node(data=TOWN, log_events=log.section(signer)).start(), [1])
    log.wait(2)
    first, second = (json.loads(request.body) for request in log.mock.requests)
    with pytest.raises(jws.InvalidJWSSignature):
        open_jws(json.dumps(dict(first, payload=second["payload"])).encode())


@pytest.mark.parametrize("kind, mixed, cause", [("ec", False, "signed with Ed448"),
                                                ("ed448", True, "does not belong to the key")])
def test_a_wrong_key_is_refused_at_once(lab, kind, mixed, cause):
    signer = lab.ca.issue("a.example", kind=kind)
    if mixed:
        signer.key = lab.ca.issue("a.example", kind=kind).key
    node = lab.node(log_events=LogService(lab).section(signer))
    done = run("lostd", "-c", node.config, "--check", check=False)
    assert done.returncode == 1 and re.search(rf":\d+: log-events: .*{cause}", done.stderr)


def test_events_outlast_a_dead_service_and_a_kill(lab):
    log = LogService(lab)
    log.mock.stop()
    node = lab.node(data=TOWN, log_events=log.section()).start()
    ask(node, range(20))
    wait_for(lambda: node.metric("lostd_log_events_pending") == 40, "the queue")
    wait_for(lambda: node.metric("lostd_log_service_up") == 0, "the failure")
    node.kill()
    segment = max((node.data_dir / "log-events").glob("*.events"))
    assert segment.stat().st_mode & 0o077 == 0
    with segment.open("ab") as file:
        file.write(b"\x40\0\0\0half an event")
    ask(node.start(), range(20, 30))
    log.mock.start()
    log.wait(60)
    assert numbers_in(log) == list(range(30))
    wait_for(lambda: node.metric("lostd_log_queue_bytes") == 0, "the files to go")
    ask(node.restart(), [30])
    log.wait(62)
    assert numbers_in(log) == list(range(31)) and outcome(node, "dropped") == 0


def test_a_hanging_service_holds_up_neither_calls_nor_another_service(lab):
    good, hanging = LogService(lab), LogService(lab)
    hanging.mock.gate.clear()
    node = lab.node(data=TOWN, log_events=dict(
        good.section(), url=[hanging.url, good.url], queue_size="32K")).start()
    for first in range(0, 100, 5):
        ask(node, range(first, first + 5))
        good.wait(2 * first + 10)
    assert sum(p.stat().st_size for p in node.data_dir.glob("log-events/*.events")) <= 32 * 1024
    assert outcome(node, "dropped", good) == 0 and numbers_in(good) == list(range(100))
    hanging.mock.gate.set()
    wait_for(lambda: node.metric("lostd_log_events_pending") == 0, "the rest")
    dropped = outcome(node, "dropped", hanging)
    assert 100 < dropped == 200 - outcome(node, "delivered", hanging)
    assert numbers_in(hanging)[-10:] == list(range(90, 100)) and "queue is full" in node.log


def test_a_damaged_segment_costs_only_its_own_events(lab):
    log = LogService(lab)
    log.status = 503
    node = lab.node(data=TOWN, log_events=log.section(queue_size="64K")).start()
    ask(node, range(20))
    segments = sorted((node.stop().data_dir / "log-events").glob("*.events"))
    segments[1].write_bytes(b"x" * segments[1].stat().st_size)
    log.status = 201
    node.start()
    wait_for(lambda: 19 in numbers_in(log) and not node.metric("lostd_log_events_pending"), "all")
    assert 0 < outcome(node, "dropped") == 40 - len(log.events()) < 20


@pytest.mark.parametrize("status", [434, 454, 460, 461])
def test_a_refused_event_does_not_block_the_rest(lab, status):
    log = LogService(lab)
    log.status = lambda event: status if 'id="n0"' in event.get("queryAdapter", "") else 201
    node = lab.node(data=TOWN, log_events=log.section()).start()
    ask(node, range(2))
    log.wait(3)
    assert numbers_in(log) == [1] and outcome(node, "refused") == 1
    assert len(log.mock.requests) == (8 if status == 454 else 4)


def test_events_wait_for_an_algorithm_that_the_service_takes(lab):
    log = LogService(lab)
    log.status = lambda _: 201 if open_jws(log.mock.requests[-1].body)[0]["alg"] == "EdDSA" else 438
    node = lab.node(data=TOWN, log_events=log.section()).start()
    ask(node, [7])
    node.wait_log("refuses the algorithm")
    node.reload(log_events=log.section(lab.ca.issue("ecrf.example", kind="ed448")))
    log.wait(2)
    assert numbers_in(log) == [7]


def test_a_reload_turns_events_on_and_off(lab):
    log = LogService(lab)
    node = lab.node(data=TOWN).start()
    for number, section in enumerate([None, log.section(), None, log.section()]):
        ask(node.reload(log_events=section), [number])
        log.wait(2 * ((number + 1) // 2))
    assert sorted(set(numbers_in(log))) == [1, 3]


def test_a_queue_that_cannot_be_opened_stops_no_call(lab):
    log = LogService(lab)
    node = lab.node(data=TOWN, log_events=log.section())
    (node.data_dir / "log-events").touch()
    ask(node.start(), [0])
    wait_for(lambda: outcome(node, "dropped") == 2, "the count")
    (node.data_dir / "log-events").unlink()
    wait_for(lambda: node.metric("lostd_log_service_up"), "the queue")
    ask(node, [1])
    log.wait(2)
    assert numbers_in(log) == [1]


def test_a_stop_in_mid_walk_leaves_every_query_its_response(lab):
    log = LogService(lab)
    upstream = lab.mock(reply=HANG)
    node = lab.node(upstream=[upstream], log_events=log.section(), query_timeout_ms=500).start()
    lab.client(node.url).send(find_service(HERE))
    upstream.wait_requests(1)
    node.restart()
    log.wait(4)
    assert {e["queryId"] for e in log.events("LostQuery")} == {
        e["responseId"] for e in log.events("LostResponse")}


def test_a_busy_address_gives_way_to_the_next_and_flush_dns_finds_a_new_one(lab):
    log = LogService(lab)
    busy = Mock("log.example", log.mock.port, Http(503), host="127.0.0.2").start()
    lab.callback(busy.stop)
    lab.dns.add("log.example. A 127.0.0.2")
    lab.dns.start()
    section = {**log.section(), "url": [log.url.replace("127.0.0.1", "log.example")]}
    node = lab.node(data=[feature(box(0, 0, 1, 1), "sip:a@b.example")], log_events=section).start()
    node.find((0.5, 0.5))
    busy.wait_requests(1)
    lab.dns.add("log.example. A 127.0.0.1")
    lab.dns.start()
    node.ctl("flush", "dns")
    log.wait(2)
