"""HTTP on a bare socket, for what a well-behaved client library will not send."""

import http.client
import socket

from .client import Reply
from .env import PATIENCE


def connect(lab, port, data=b"", host="127.0.0.1"):
    """A socket that has sent `data`. The lab closes it."""
    connection = lab.enter_context(socket.create_connection((host, port), PATIENCE))
    connection.sendall(data)
    return connection


def head(*headers, version="1.1"):
    return "\r\n".join([f"POST / HTTP/{version}", "Host: lost.example", *headers, "", ""]).encode()


def post(body, *headers, **options):
    body = body.encode() if isinstance(body, str) else body
    return head(f"Content-Length: {len(body)}", *headers, **options) + body


class _Unbuffered:
    """Keeps http.client from reading into the next reply."""

    def __init__(self, connection):
        self.connection = connection

    def makefile(self, _mode):
        return self.connection.makefile("rb", 1)


def receive(connection):
    response = http.client.HTTPResponse(_Unbuffered(connection))
    response.begin()
    return Reply(response.read(), response.status, response.headers)


def verdict(reply):
    """The LoST answer, or else the HTTP status."""
    return reply.answer if reply.status == 200 else reply.status


def outcome(connection):
    """The verdict of the next reply, or None if the connection ends first."""
    try:
        return verdict(receive(connection))
    except ConnectionError:
        return None


def is_closed(connection):
    """Waits for the next byte, and tells whether the end came in its place."""
    try:
        return connection.recv(1) == b""
    except ConnectionError:
        return True
