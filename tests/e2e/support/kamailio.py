"""Real Kamailio with our recipe, and the phones on both sides of it."""

import os
import re
import signal
import socket
import uuid
from pathlib import Path

from .env import PATIENCE, ROOT
from .messages import NS, SOS

PIDF = ('<?xml version="1.0"?>\r\n<presence xmlns="urn:ietf:params:xml:ns:pidf" '
        'xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" entity="pres:caller@example.org">'
        '<tuple id="t"><status><gp:geopriv><gp:location-info>{}</gp:location-info>'
        "<gp:usage-rules/></gp:geopriv></status></tuple></presence>")
# Android declares every namespace at the top, and puts a bare country before its circle.
ANDROID = f"""<?xml version="1.0" encoding="UTF-8"?>
<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:dm="urn:ietf:params:xml:ns:pidf:data-model"
  xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10" xmlns:gml="{NS["gml"]}"
  xmlns:gs="{NS["gs"]}" xmlns:cl="{NS["ca"]}"
  xmlns:con="urn:ietf:params:xml:ns:geopriv:conf" entity="sip:caller@example.org">
<dm:device id="Wifi"><gp:geopriv><gp:location-info>
  <cl:civicAddress><cl:country>AT</cl:country></cl:civicAddress>
  <gs:Circle srsName="urn:ogc:def:crs:EPSG::4326"><gml:pos>48.5 16.75</gml:pos>
    <gs:radius uom="urn:ogc:def:uom:EPSG::9001">20.0</gs:radius></gs:Circle>
  <con:confidence pdf="normal">90</con:confidence>
</gp:location-info><gp:usage-rules/><gp:method>DBH</gp:method></gp:geopriv>
<dm:timestamp>2026-01-01T00:00:00Z</dm:timestamp></dm:device></presence>"""


def part(content, name="here", kind="application/pidf+xml"):
    return f"--b\r\nContent-Type: {kind}\r\nContent-ID: <{name}@example.org>\r\n\r\n{content}\r\n"


def start_kamailio(lab, recipe, *options):
    """Returns its port, which takes UDP and TCP. It is killed with its children, which may hang if
    they are asked to end."""
    port = lab.port()
    process = lab.spawn(
        "kamailio", "-DD", "-E", "-n", "1", "-N", "1", "-Y", lab.dir, "-f", recipe, *options,
        "-A", f"SIP_ADDRESS=127.0.0.1:{port}", process_group=0,
        ready=lambda: all(f"0100007F:{port:04X} 00000000:0000" in Path(path).read_text()
                          for path in ("/proc/net/udp", "/proc/net/tcp")))
    lab.callback(os.killpg, process.pid, signal.SIGKILL)
    return port


def multipart(where):
    return (where if where.startswith("--b") else part(PIDF.format(where))) + "--b--\r\n"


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

    def start_proxy(self, lostd, *options, recipe=ROOT / "contrib/kamailio/kamailio.cfg"):
        self.port = start_kamailio(
            self.lab, recipe, *options, "-A", f'LOST_SERVER="lost=>{lostd.url}"',
            "-A", f'DEFAULT_PSAP="{self.uri("default")}"')
        return self

    def dial(self, where, service, encoding="utf-8", geolocation=("<cid:here@example.org>",),
             transport="UDP"):
        """`where` is a location, the parts of the body, or None. Returns the Call-ID."""
        call = uuid.uuid4().hex
        body = b"" if where is None else multipart(where).encode(encoding)
        self.line = self.caller if transport == "UDP" else self.lab.enter_context(socket.socket())
        self.line.settimeout(PATIENCE)
        self.line.connect(("127.0.0.1", self.port))
        self.line.sendall((
            f"INVITE {service} SIP/2.0\r\n"
            f"Via: SIP/2.0/{transport} 127.0.0.1:{self.line.getsockname()[1]}"
            f";branch=z9hG4bK{call}\r\n"
            f"From: <sip:caller@example.org>;tag=1\r\nTo: <{service}>\r\nCall-ID: {call}\r\n"
            "CSeq: 1 INVITE\r\nMax-Forwards: 70\r\n"
            + "".join(f"Geolocation: {value}\r\n" for value in geolocation if where != "")
            + "Content-Type: multipart/mixed;boundary=b\r\n" * bool(body)
            + f"Content-Length: {len(body)}\r\n\r\n"
        ).encode() + body)
        return call

    def final_reply(self, call):
        while True:
            for reply in self.line.recv(65536).decode().split("\r\n\r\n"):
                if call in reply and not reply.startswith("SIP/2.0 1"):
                    return reply

    def refusal(self, where, service):
        """The status with which the proxy ends the call."""
        return int(self.final_reply(self.dial(where, service)).split()[1])

    def call(self, where, service=SOS, busy=(), status=503, arrives_as=None, **options):
        """The name of the PSAP that takes the call. Those in `busy` give it `status`."""
        call = self.dial(where, service, **options)
        while True:
            message, proxy = self.psaps.recvfrom(65536)
            self.invite = message = message.decode("latin1")
            if not message.startswith("INVITE ") or call not in message:
                continue
            assert message.split()[1] == (arrives_as or service)
            name, = re.findall(r"^Route: <sip:(\w+)@", message, re.M)
            headers = "".join(re.findall(r"^(?:Via|From|To|Call-ID|CSeq):.*\n", message, re.M))
            reply = f"SIP/2.0 {status if name in busy else 200} Reason\r\n{headers}"
            self.psaps.sendto(f"{reply}Content-Length: 0\r\n\r\n".encode(), proxy)
            if name not in busy:
                assert self.final_reply(call).startswith("SIP/2.0 200")
                return name
