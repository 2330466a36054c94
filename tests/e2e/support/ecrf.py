"""The parts of an NG9-1-1 network that surround an ECRF."""

import base64
import json
import re
import socket
import uuid
from datetime import datetime

from cryptography import x509
from jwcrypto import jwk, jws

from .env import PATIENCE, ROOT, wait_for
from .kamailio import start_kamailio
from .mock import Http

PLANNED_NS = "urn:ietf:params:xml:ns:lostPlannedChange1"
CALL_ID = "urn:emergency:uid:callid:a1b2c3d4e5f6:bcf.agency.example"
INCIDENT_ID = "urn:emergency:uid:incidentid:f6e5d4c3b2a1:bcf.agency.example"
CALL = ('<emergencyCallIncidentId xmlns="urn:emergency:xml:ns:lostExt:Ids" '
        f'callId="{CALL_ID}" incidentTrackingId="{INCIDENT_ID}"/>')


def as_of(time):
    return f'<asOf xmlns="{PLANNED_NS}">{time}</asOf>'


def as_of_in(message):
    return message.root.findtext(f"{{{PLANNED_NS}}}asOf")


def revalidate_after(reply):
    return reply.one("l:locationValidation").findtext(f"{{{PLANNED_NS}}}revalidateAfter")


def parse_time(text):
    return datetime.fromisoformat(text).timestamp()


def point_row(street, number, lat, lon, town="Bryan", **fields):
    """An address point, for Node.load."""
    return dict(country="US", A1="TX", A3=town, RD=street, HNO=number, Latitude=lat,
                Longitude=lon, **fields)


def get(client, target):
    return client.post(None, method="GET", target=target)


def get_json(client, target):
    reply = get(client, target)
    assert (reply.status, reply.headers["Content-Type"]) == (200, "application/json"), reply
    return json.loads(reply.body)


def open_jws(body):
    """The header and the payload, once JWCrypto has checked them."""
    token = jws.JWS()
    token.deserialize(body.decode())
    header = token.jose_header
    if header["alg"] == "none":
        assert json.loads(body)["signature"] == ""
        return header, json.loads(token.objects["payload"])
    leaf = x509.load_der_x509_certificate(base64.b64decode(header["x5c"][0], validate=True))
    token.verify(jwk.JWK.from_pyca(leaf.public_key()), "EdDSA")
    return header, json.loads(token.payload)


class LogService:
    """A NENA logging service. It answers with `status`, or with what that makes of an event."""

    def __init__(self, lab, identity=None):
        self.status, self.taken = 201, []
        self.mock = lab.mock("log.example", self._reply, identity=identity)
        self.url = self.mock.url + "Logging/v1"

    def _reply(self, request):
        assert (request.method, request.target) == ("POST", "/Logging/v1/LogEvents")
        assert request.headers["Content-Type"] == "application/json"
        event = open_jws(request.body)[1]
        status = self.status(event) if callable(self.status) else self.status
        if status == 201:
            self.taken.append(event)
        return Http(status, '"1"', {"Content-Type": "application/json"})

    def section(self, identity=None, **more):
        """The value of log_events for a node, signing with `identity`."""
        files = dict(certificate=identity.certificate, key=identity.key) if identity else {}
        return dict(url=[self.url], agency="agency.example", **files, **more)

    def events(self, kind="Lost"):
        return [event for event in self.taken if event["logEventType"].startswith(kind)]

    def wait(self, count, kind="Lost"):
        wait_for(lambda: len(self.events(kind)) >= count, f"{count} {kind} events")
        return self.events(kind)

    def clear(self):
        self.taken.clear()
        self.mock.requests.clear()


def start_notifier(lab, node, *options):
    """Kamailio with the recipe for the state packages. Returns its port."""
    return start_kamailio(lab, ROOT / "contrib/kamailio/state.cfg", *options,
                          "-A", f'LOSTD_ADMIN="{node.admin_url}"', "-A", f'ELEMENT="{node.name}"')


class Sip:
    def __init__(self, text):
        head, self.body = text.split("\r\n\r\n", 1)
        self.first, *self.lines = head.split("\r\n")

    def __getitem__(self, name):
        return next(line.split(":", 1)[1].strip() for line in self.lines
                    if line.startswith(name + ":"))

    def tag(self, name):
        return re.search(";tag=([^;]+)", self[name])[1]


class Subscriber:
    """One SIP dialog. Every NOTIFY is checked to belong to it, in order."""

    def __init__(self, lab, port, event):
        self.socket = lab.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        self.socket.connect(("127.0.0.1", port))
        self.socket.settimeout(PATIENCE)
        self.event, self.call, self.status = event, uuid.uuid4().hex, "200 OK"
        self.to_tag, self.sent, self.heard, self.notices = None, 0, 0, []

    def _receive(self):
        message = Sip(self.socket.recv(65536).decode())
        if message.first.startswith("NOTIFY "):
            echo = "".join(f"{n}: {message[n]}\r\n"
                           for n in ("Via", "From", "To", "Call-ID", "CSeq"))
            self.socket.send(f"SIP/2.0 {self.status}\r\n{echo}Content-Length: 0\r\n\r\n".encode())
            self.notices.append(message)
        return message

    def subscribe(self, expires=None):
        """Returns the response."""
        self.sent += 1
        here = f"127.0.0.1:{self.socket.getsockname()[1]}"
        self.socket.send((
            "SUBSCRIBE sip:ecrf@127.0.0.1 SIP/2.0\r\n"
            f"Via: SIP/2.0/UDP {here};branch=z9hG4bK{self.call}\r\n"
            "From: <sip:esrp@agency.example>;tag=mine\r\nTo: <sip:ecrf@agency.example>"
            + (f";tag={self.to_tag}" if self.to_tag else "")
            + f"\r\nCall-ID: {self.call}\r\nCSeq: {self.sent} SUBSCRIBE\r\nMax-Forwards: 70\r\n"
            f"Contact: <sip:esrp@{here}>\r\nEvent: {self.event}\r\n"
            + (f"Expires: {expires}\r\n" if expires is not None else "")
            + "Content-Length: 0\r\n\r\n").replace("z9hG4bK", f"z9hG4bK{self.sent}").encode())
        while (response := self._receive()).first.startswith("NOTIFY "):
            pass
        if " 200 " in response.first:
            self.to_tag = response.tag("To")
        return response

    def notice(self):
        """The next NOTIFY that is no repeat on the wire."""
        while True:
            while not self.notices:
                self._receive()
            notice = self.notices.pop(0)
            assert (notice["Call-ID"], notice.tag("From"), notice.tag("To")) == (
                self.call, self.to_tag, "mine")
            number = int(notice["CSeq"].split()[0])
            if number > self.heard:
                self.heard = number
                return notice

    def wait(self, condition):
        """The first body for which the condition holds."""
        def look():
            body = json.loads(self.notice().body)
            return condition(body) and body

        return wait_for(look, "the notification")
