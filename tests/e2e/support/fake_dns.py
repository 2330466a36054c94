"""A DNS server that a test can watch, change while it runs, and make misbehave."""

import socketserver
import threading
from dataclasses import dataclass

import dns.flags
import dns.message
import dns.rdatatype
import dns.rrset


@dataclass
class Question:
    query: dns.message.Message
    peer: tuple
    tcp: bool

    @property
    def name(self):
        return self.query.question[0].name.to_text(omit_final_dot=True)

    @property
    def type(self):
        return dns.rdatatype.to_text(self.query.question[0].rdtype)


def respond(query, records, ttl=300):
    """The authoritative reply from `records`, which are lines of "NAME. TYPE DATA"."""
    reply = dns.message.make_response(query)
    reply.flags |= dns.flags.AA
    for line in records:
        name, kind, data = line.split(None, 2)
        rrset = dns.rrset.from_text(name, ttl, "IN", kind, data)
        if (rrset.name, rrset.rdtype) == (query.question[0].name, query.question[0].rdtype):
            reply.answer.append(rrset)
    if not reply.answer:
        reply.authority.append(dns.rrset.from_text(".", ttl, "IN", "SOA", f". . 1 1 1 1 {ttl}"))
    return reply


class _Udp(socketserver.BaseRequestHandler):
    def handle(self):
        data, socket = self.request
        for wire in self.server.fake.replies(data, self.client_address, False):
            socket.sendto(wire, self.client_address)


class _Tcp(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def handle(self):
        data = self.rfile.read(int.from_bytes(self.rfile.read(2), "big"))
        for wire in self.server.fake.replies(data, self.client_address, True):
            for byte in len(wire).to_bytes(2, "big") + wire:
                self.wfile.write(bytes([byte]))


class FakeDns:
    """Lasts as long as the lab.

    `script`, if set, takes a Question and the honest reply, and returns the list of messages or
    bytes to send in its place.
    """

    def __init__(self, lab, *records, ttl=300, script=None):
        self.records, self.ttl, self.script = list(records), ttl, script
        self.questions = []
        port = lab.port()
        self.address = f"127.0.0.1:{port}"
        for base, handler in ((socketserver.ThreadingUDPServer, _Udp),
                              (socketserver.ThreadingTCPServer, _Tcp)):
            kind = type("Server", (base,), dict(fake=self, daemon_threads=True,
                                                allow_reuse_address=handler is _Tcp))
            server = lab.enter_context(kind(("127.0.0.1", port), handler))
            threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
            lab.callback(server.shutdown)

    def replies(self, data, peer, tcp):
        question = Question(dns.message.from_wire(data), peer, tcp)
        self.questions.append(question)
        honest = respond(question.query, self.records, self.ttl)
        replies = self.script(question, honest) if self.script else [honest]
        return [r if isinstance(r, bytes) else r.to_wire() for r in replies]

    def asked(self, name, kind):
        """How many questions it got; a repeat of one that is in flight does not count."""
        return len({(q.peer, q.query.id) for q in self.questions
                    if (q.name, q.type) == (name, kind)})
