"""Real Kamailio, with the recipe in contrib/kamailio, routes calls through lostd."""

import re
import socket
import uuid
from pathlib import Path

import pytest
from support import ROOT, SOS, box, circle, civic, coverage, feature, mapping, point
from support.env import PATIENCE
from support.messages import document

PIDF = ('<?xml version="1.0"?>\r\n<presence xmlns="urn:ietf:params:xml:ns:pidf" '
        'xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="pres:caller@example.org">'
        '<tuple id="t"><status><gp:geopriv><gp:location-info>{}</gp:location-info>'
        "<gp:usage-rules/></gp:geopriv></status></tuple></presence>")


class Phones:
    """One UDP socket that places the calls, and another that is every PSAP."""

    def __init__(self, lab):
        self.lab = lab
        self.caller, self.psaps = (
            lab.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for _ in range(2))
        for phone in self.caller, self.psaps:
            phone.bind(("127.0.0.1", 0))
            phone.settimeout(PATIENCE)

    def uri(self, name):
        return f"sip:{name}@127.0.0.1:{self.psaps.getsockname()[1]}"

    def start_proxy(self, lostd):
        self.port = self.lab.port()
        self.lab.spawn(
            "kamailio", "-DD", "-E", "-n", "1", "-N", "1", "-Y", self.lab.dir,
            "-f", ROOT / "contrib/kamailio/kamailio.cfg",
            "-A", f"SIP_ADDRESS=udp:127.0.0.1:{self.port}",
            "-A", f'LOST_SERVER="lost=>{lostd.url}"', "-A", f'DEFAULT_PSAP="{self.uri("default")}"',
            ready=lambda: f":{self.port:04X} " in Path("/proc/net/udp").read_text())
        return self

    def call(self, where, service=SOS, busy=()):
        """The name of the PSAP that takes the call. Those in `busy` refuse it."""
        call = uuid.uuid4().hex
        body = ("--b\r\nContent-Type: application/pidf+xml\r\n"
                f"Content-ID: <here@example.org>\r\n\r\n{PIDF.format(where)}\r\n--b--\r\n").encode()
        self.caller.sendto((
            f"INVITE {service} SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP 127.0.0.1:{self.caller.getsockname()[1]};branch=z9hG4bK{call}\r\n"
            f"From: <sip:caller@example.org>;tag=1\r\nTo: <{service}>\r\nCall-ID: {call}\r\n"
            "CSeq: 1 INVITE\r\nMax-Forwards: 70\r\n"
            + ("Geolocation: <cid:here@example.org>\r\n" if where else "")
            + f"Content-Type: multipart/mixed;boundary=b\r\nContent-Length: {len(body)}\r\n\r\n"
        ).encode() + body, ("127.0.0.1", self.port))
        while True:
            message, proxy = self.psaps.recvfrom(65536)
            message = message.decode()
            if not message.startswith(f"INVITE {service} ") or call not in message:
                continue
            name, = re.findall(r"^Route: <sip:(\w+)@", message, re.M)
            headers = "".join(re.findall(r"^(?:Via|From|To|Call-ID|CSeq):.*\n", message, re.M))
            status = "503 Busy" if name in busy else "200 OK"
            reply = f"SIP/2.0 {status}\r\n{headers}Content-Length: 0\r\n\r\n"
            self.psaps.sendto(reply.encode(), proxy)
            if name not in busy:
                return name


def psap_server(lab, phones):
    node = lab.node("psap.example", [feature(box(48, 16, 49, 16.5), phones.uri("west")),
                                     feature(box(48, 16.5, 49, 17), phones.uri("east"))])
    row = dict(ServiceURN=SOS, ServiceURI=phones.uri("civic"), country="AT", A1="Kärnten")
    return node.load([row], dataset="civic").start()


@pytest.fixture(scope="module")
def phones(module_lab):
    phones = Phones(module_lab)
    psap = psap_server(module_lab, phones)
    return phones.start_proxy(module_lab.node(upstream=[psap]).start())


@pytest.mark.parametrize("where, psap", [
    (point(48.5, 16.25), "west"),
    (circle(48.5, 16.501, 300), "east"),
    (civic(country="AT", A1="Kärnten", A3="Villach"), "civic"),
    (point(1, 1), "default"),
    ("", "default"),
], ids=["point", "circle", "civic", "notFound", "no location"])
def test_a_call_reaches_its_psap(phones, where, psap):
    assert phones.call(where) == psap


def test_a_warning_does_not_disturb_it(phones):
    assert phones.call(point(48.5, 16.75), f"{SOS}.fire") == "east"


def test_a_refused_call_goes_to_the_default(phones):
    assert phones.call(point(48.5, 16.25), busy=["west"]) == "default"


def test_whatever_upstream_sends_is_safe_for_it(lab):
    phones = Phones(lab)
    mock = lab.mock()
    phones.start_proxy(lab.node(upstream=[mock]).start())
    extension = '<x:e xmlns:x="urn:x">\n<x:f/></x:e>'
    plain = mapping(phones.uri("west"))

    def answer(content):
        return document("findServiceResponse", content)

    def warnings(content):
        return f'<warnings source="mock.example">{content}</warnings>'

    for number, (reply, psap) in enumerate([
        (answer(re.sub("<displayName.*</displayName>", "", plain)), "west"),
        (answer(plain.replace("</uri>", "</uri>" + extension)), "west"),
        (answer(plain + warnings("\n<serviceSubstitution/><!--c--><notFound/>")), "west"),
        (answer(plain + warnings(extension) + warnings(f"<loop>{extension}</loop>")), "west"),
        (answer(re.sub("<uri>.*</uri>", "", plain)), "default"),
        (document("errors", f"\n<notFound/><loop/>{extension}"), "default"),
        (document("errors", extension), "default"),
    ]):
        mock.reply = reply
        assert phones.call(point(number + 1, 1)) == psap, reply


@pytest.mark.netns
def test_it_follows_a_redirect(lab):
    lab.dns = lab.nameserver(53)
    phones = Phones(lab)
    psap = psap_server(lab, phones)
    lab.dns.publish(psap)
    guide = lab.node("guide.example", [coverage(box(48, 16, 49, 17), psap.name)], recursion=False)
    assert phones.start_proxy(guide.start()).call(point(48.5, 16.75)) == "east"
    assert guide.metric("lostd_queries_total", outcome="redirect") == 1
