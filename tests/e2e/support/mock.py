"""A LoST server that answers as the test tells it to, and the replies to tell it."""

import contextlib
import socket
import socketserver
import ssl
import struct
import threading
import time
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler

from .client import Message
from .env import wait_for
from .messages import SOS, document, path_of, profile_of, shape

HANG = object()  # keep the connection open and say nothing
RESET = object()  # reset the connection


@dataclass
class Http:
    """A reply with a status or headers of its own."""
    status: int = 200
    body: object = b""
    headers: dict = field(default_factory=dict)


def timestamp(from_now=0):
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(time.time() + from_now))


def mapping(uri, boundary=None, *, service=SOS, expires=3600, key=None, source="mock.example",
            source_id="1", updated="2020-01-01T00:00:00Z"):
    """A <mapping>. `boundary` is a ring, a dict of civic elements or XML; `key` makes a
    reference; `expires` is seconds from now, or the attribute's text."""
    inner = f'<serviceBoundaryReference source="{source}" key="{key}"/>' if key else ""
    expires = expires if isinstance(expires, str) else timestamp(expires)
    return (f'<mapping expires="{expires}" lastUpdated="{updated}" source="{source}" '
            f'sourceId="{source_id}"><displayName xml:lang="en">Mock</displayName>'
            f"<service>{service}</service>{service_boundary(boundary) if boundary else inner}"
            f"<uri>{uri}</uri></mapping>")


def service_boundary(where):
    text = shape(where)
    return f'<serviceBoundary profile="{profile_of(text)}">{text}</serviceBoundary>'


def found(request, *mappings, warning=None, extra=""):
    """The findServiceResponse to a request that a mock received."""
    name = request.server
    warnings = f'<warnings source="{name}"><{warning}/></warnings>' if warning else ""
    used = f'<locationUsed id="{request.one("l:location/@id")}"/>'
    return document("findServiceResponse",
                    "".join(mappings) + warnings + path_of([*request.path, name]) + extra + used)


def boundary_found(request, where):
    return document("getServiceBoundaryResponse",
                    service_boundary(where) + path_of([request.server]))


def errors(kind, source="mock.example"):
    return document("errors", f'<{kind} message="says the mock" xml:lang="en"/>', source=source)


def redirect(target, source="mock.example"):
    return document("redirect", target=target, source=source)


class Request(Message):
    """What a mock received. `socket` is there for replies that are not HTTP."""

    def __init__(self, body, handler):
        super().__init__(body)
        self.server = handler.server.mock.name
        self.method, self.target, self.headers = handler.command, handler.path, handler.headers
        self.peer = handler.client_address
        self.socket = handler.connection

    @property
    def point(self):
        return tuple(map(float, self.one("l:location//gml:pos/text()").split()))


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def do_POST(self):
        mock = self.server.mock
        request = Request(self.rfile.read(int(self.headers.get("Content-Length", 0))), self)
        mock.requests.append(request)
        mock.gate.wait()
        reply = mock.reply(request) if callable(mock.reply) else mock.reply
        if reply is HANG:
            self.rfile.read()
        elif reply is RESET:
            self.connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        elif reply is not None:
            return self.answer(reply if isinstance(reply, Http) else Http(body=reply))
        self.close_connection = True

    do_GET = do_POST

    def answer(self, reply):
        body = reply.body.encode() if isinstance(reply.body, str) else reply.body
        self.send_response_only(reply.status)
        headers = {"Content-Type": "application/lost+xml", "Content-Length": len(body)}
        for name, value in {**headers, **reply.headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)


class _Server(socketserver.ThreadingTCPServer):
    allow_reuse_address = True
    daemon_threads = True
    request_queue_size = 4096

    def process_request_thread(self, connection, address):
        mock = self.mock
        mock.connections += 1
        try:
            if mock.context:
                connection = mock.context.wrap_socket(connection, server_side=True)
            self.open.add(connection)
            self.finish_request(connection, address)
        except OSError:
            pass  # the client went away, or refused our certificate
        except Exception as failure:
            mock.failures.append(failure)
        finally:
            self.open.discard(connection)
            connection.close()


class Mock:
    """Made by Lab.mock.

    `reply` may be changed at any time. It is text, bytes, Http, HANG, RESET or None (close), or
    a function from a Request to one of those. While `gate` is cleared, replies are held back.
    """

    def __init__(self, name, port, reply, identity=None, host="127.0.0.1"):
        self.name, self.host, self.port, self.reply = name, host, port, reply
        self.requests, self.failures = [], []
        self.connections = 0
        self.gate = threading.Event()
        self.gate.set()
        self.context = self.server = None
        if identity:
            self.context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self.context.load_cert_chain(identity.certificate, identity.key)
        literal = f"[{host}]" if ":" in host else host
        self.url = f"{'https' if identity else 'http'}://{literal}:{port}/"

    def start(self):
        family = socket.AF_INET6 if ":" in self.host else socket.AF_INET
        kind = type("Server", (_Server,), dict(address_family=family, mock=self, open=set()))
        self.server = kind((self.host, self.port), _Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def stop(self):
        """Closes its connections and refuses new ones. Raises what `reply` has raised."""
        server, self.server = self.server, None
        if server:
            server.shutdown()
            server.server_close()
            for connection in list(server.open):
                with contextlib.suppress(OSError):
                    socket.socket.shutdown(connection, socket.SHUT_RDWR)
            self.gate.set()
        if self.failures:
            raise self.failures.pop()

    def wait_requests(self, count):
        wait_for(lambda: len(self.requests) >= count, f"{count} requests to {self.name}")
