"""The DNS client and its cache, against a server that misbehaves."""

import socket
import threading

import dns.flags
import dns.message
import dns.rcode
import pytest

from support import find_service, wait_for
from support.fake_dns import FakeDns, respond
from support.nameserver import naptr
from support.upstream import answering, dig, discovering, uri_of

UP = "up.example"
HERE = (1, 1)


def silence(question, honest):
    return []


def failing(code):
    def script(question, honest):
        reply = dns.message.make_response(question.query)
        reply.set_rcode(code)
        return [reply]
    return script


def by_name(mock, order=100):
    """Records that take an address lookup to follow."""
    return [naptr(UP, f"http://{mock.name}:{mock.port}/", order), f"{mock.name}. A 127.0.0.1"]


def test_forged_and_mismatched_replies_are_ignored(lab):
    good, evil = answering(lab, "good"), answering(lab, "evil")
    lies = [naptr(UP, evil.url), naptr("else.example", evil.url)]
    stranger = lab.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    stranger.bind(("127.0.0.1", 0))

    def script(question, honest):
        query = question.query
        stranger.sendto(respond(query, lies).to_wire(), question.peer)
        wrong_id, wrong_name, wrong_type, no_reply = (respond(query, lies) for _ in range(4))
        wrong_id.id ^= 1
        wrong_name.question = dns.message.make_query("else.example", "NAPTR").question
        wrong_type.question = dns.message.make_query(UP, "A").question
        no_reply.flags &= ~dns.flags.QR
        honest.answer += respond(dns.message.make_query("else.example", "NAPTR"), lies).answer
        return [wrong_id, wrong_name, wrong_type, no_reply, b"", b"\0" * 5,
                respond(query, lies).to_wire()[:-20], honest]

    assert dig(FakeDns(lab, naptr(UP, good.url), script=script), UP)["answer"] == uri_of(good)
    assert not evil.requests


def test_ids_and_ports_vary(lab):
    fake = FakeDns(lab, *(naptr(UP, f"http://h{i}.example/", i) for i in range(10)))
    assert "has no address" in dig(fake, UP)["failure"]
    for values in ({q.query.id for q in fake.questions}, {q.peer[1] for q in fake.questions}):
        assert len(values) > 15 and max(values) - min(values) > 1000
    assert all(q.query.payload == 1232 for q in fake.questions)


def test_truncation_leads_to_tcp(lab):
    good = answering(lab, "good")

    def script(question, honest):
        if not question.tcp:
            honest.flags |= dns.flags.TC
        return [honest.to_wire()[:None if question.tcp else -15]]

    assert dig(FakeDns(lab, *by_name(good), script=script), UP)["answer"] == uri_of(good)


def test_a_server_without_edns_is_asked_again_without(lab):
    good = answering(lab, "good")

    def script(question, honest):
        bare_formerr = honest.to_wire()[:2] + b"\x80\x01" + bytes(8)
        return [bare_formerr if question.query.edns >= 0 else honest]

    assert dig(FakeDns(lab, *by_name(good), script=script), UP)["answer"] == uri_of(good)


def test_a_lost_datagram_is_sent_again(lab):
    good = answering(lab, "good")
    fake = FakeDns(lab, naptr(UP, good.url))
    fake.script = lambda question, honest: [honest] if len(fake.questions) > 1 else []
    assert dig(fake, UP)["answer"] == uri_of(good)


def test_dead_servers_are_passed_over_and_the_live_one_is_remembered(lab):
    good = answering(lab, "good")
    silent, broken = FakeDns(lab, script=silence), FakeDns(lab, script=failing(dns.rcode.SERVFAIL))
    resolver = discovering(lab, lab.dns, silent, broken, FakeDns(lab, *by_name(good)))
    assert resolver.find(HERE).answer == uri_of(good)
    assert {q.type for q in silent.questions + broken.questions} == {"NAPTR"}


def test_the_first_server_gets_its_place_back_after_one_slow_reply(lab):
    inside, outside = answering(lab, "inside"), answering(lab, "outside")
    first = FakeDns(lab, naptr(UP, inside.url), ttl=0, script=silence)
    resolver = discovering(lab, first, FakeDns(lab, naptr(UP, outside.url), ttl=0))
    assert resolver.find(HERE).answer == uri_of(outside)
    first.script = None
    wait_for(lambda: resolver.find(HERE).answer == uri_of(inside), "the first server's answer")


def test_answers_and_denials_are_cached_and_questions_shared(lab):
    good = answering(lab, "good")
    gate = threading.Event()
    fake = FakeDns(lab, *by_name(good), script=lambda question, honest: gate.wait() and [honest])
    resolver = discovering(lab, fake)
    clients = [lab.client(resolver.url) for _ in range(10)]
    for i, client in enumerate(clients):
        client.send(find_service((1, i)))
    wait_for(lambda: resolver.metric("lostd_recursions") == len(clients), "the walks to begin")
    gate.set()
    assert {client.receive().answer for client in clients} == {uri_of(good)}
    assert resolver.reload().find(HERE).answer == uri_of(good)
    assert [fake.asked(UP, "NAPTR"), fake.asked(good.name, "A"), fake.asked(good.name, "AAAA")] == [
        1, 1, 1]


def test_changes_show_when_the_ttl_has_run_out(lab):
    first, second = answering(lab, "first"), answering(lab, "second")
    fake = FakeDns(lab, ttl=1)
    resolver = discovering(lab, fake)
    reply = resolver.find(HERE)
    assert reply.error == "serverError" and "up.example has no NAPTR record" in reply.message
    for mock in (first, second):
        fake.records = by_name(mock)
        wait_for(lambda: resolver.find(HERE).answer == uri_of(mock), f"a move to {mock.name}")
    assert fake.asked(UP, "NAPTR") < len(first.requests)


@pytest.mark.parametrize("script", [silence, failing(dns.rcode.SERVFAIL)], ids=["mute", "failing"])
def test_stale_records_stand_in_while_dns_is_down(lab, script):
    good, moved = answering(lab, "good"), answering(lab, "moved")
    fake = FakeDns(lab, *by_name(good), ttl=0)
    # Less time than a DNS question takes to fail.
    resolver = discovering(lab, fake, query_timeout_ms=2400)
    assert resolver.find(HERE).answer == uri_of(good)
    fake.script = script
    assert [resolver.find((2, i)).answer for i in range(3)] == [uri_of(good)] * 3
    assert fake.asked(UP, "NAPTR") > 1
    fake.script, fake.records = None, by_name(moved)
    wait_for(lambda: resolver.find(HERE).answer == uri_of(moved), "fresh records to be used")


def test_a_silent_branch_does_not_hold_up_the_others(lab):
    lost, good = answering(lab, "lost"), answering(lab, "good")
    fake = FakeDns(lab, *by_name(lost, 1), *by_name(good, 2),
                   script=lambda question, honest: [] if question.name == lost.name else [honest])
    assert discovering(lab, fake, query_timeout_ms=2400).find(HERE).answer == uri_of(good)


def test_a_slow_branch_is_waited_for_when_the_others_fail(lab):
    broken, slow = lab.mock("broken.example", "no"), answering(lab, "slow")

    def script(question, honest):
        if question.name == slow.name:
            broken.wait_requests(1)
        return [honest]

    fake = FakeDns(lab, *by_name(slow, 1), *by_name(broken, 2), script=script)
    assert dig(fake, UP)["answer"] == uri_of(slow)


def test_a_lost_datagram_does_not_turn_https_into_http(lab):
    secure = answering(lab, "secure", identity=lab.ca.issue("secure.example"))
    fake = FakeDns(lab, naptr(UP, f"https://{secure.name}:{secure.port}/", 1),
                   naptr(UP, answering(lab, "plain").url, 2), f"{secure.name}. A 127.0.0.1")
    fake.script = lambda question, honest: [honest] if question.type != "A" or sum(
        q.type == "A" for q in fake.questions) > 1 else []
    assert dig(fake, UP, "--ca", lab.ca.certificate)["answer"] == uri_of(secure)


def test_a_reload_changes_dns_servers_and_pins(lab):
    first, second, third = (answering(lab, name) for name in ("first", "second", "third"))
    resolver = discovering(lab, FakeDns(lab, *by_name(first)))
    assert resolver.find(HERE).answer == uri_of(first)
    resolver.reload(dns_servers=[FakeDns(lab, *by_name(second)).address])
    assert resolver.find(HERE).answer == uri_of(second)
    assert resolver.reload(server={UP: {"url": [third.url]}}).find(HERE).answer == uri_of(third)
