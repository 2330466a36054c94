"""A client for millions of findService queries. The usual one would take most of such a run."""

import functools
import re
import socket
from collections import namedtuple

from .env import PATIENCE
from .messages import find_service, profile_of

CONNECTIONS = 16
DEPTH = 16  # few enough that a connection's requests fit in the socket's buffer
HEAD = re.compile(rb"(?is)HTTP/1\.1 (\d+).*?content-length: *(\d+).*?\r\n\r\n")
FIELDS = re.compile(rb"<(uri|service)>([^<]*)|<(\w+) [^>]*message=")

# `problems` holds the names of the warnings, or of the error.
Answer = namedtuple("Answer", "uri service problems")
Reply = namedtuple("Reply", "answer no_cache has_boundary body")


@functools.cache
def _frame(profile, service, boundary, extra):
    location = f'<location id="loc" profile="{profile}">%s</location>'
    return find_service(location, service, boundary=boundary, extra=extra)


def request(location, service, boundary, extra=""):
    body = (_frame(profile_of(location), service, boundary, extra) % location).encode()
    return b"POST / HTTP/1.1\r\nHost: lost\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body)


@functools.lru_cache(512)  # the hits in one boundary are alike to the byte
def _read(body):
    found = FIELDS.findall(re.sub(rb"(?s)<serviceBoundary .*?</serviceBoundary>", b"", body))
    texts = {name: text.decode() for name, text, _ in reversed(found)}  # of the first mapping
    answer = Answer(texts.get(b"uri"), texts.get(b"service"),
                    frozenset(name.decode() for _, _, name in found if name))
    assert answer.uri or answer.problems, body
    return Reply(answer, b'expires="NO-CACHE"' in body, b"<serviceBoundary" in body, body)


def _receive(connection, count):
    data, start = b"", 0
    while count:
        head = HEAD.match(data, start)
        if head and len(data) >= (end := head.end() + int(head[2])):
            assert head[1] == b"200", head[0]
            yield _read(data[head.end():end])
            start, count = end, count - 1
        else:
            more = connection.recv(1 << 18)
            assert more, "the server closed the connection"
            data, start = data[start:] + more, 0


def ask_all(port, requests):
    """The Reply to each request. They go pipelined over several connections."""
    connections = [socket.create_connection(("127.0.0.1", port), PATIENCE)
                   for _ in range(CONNECTIONS)]
    parts = [requests[first:first + DEPTH] for first in range(0, len(requests), DEPTH)]
    replies = []
    try:
        for first in range(0, len(parts), CONNECTIONS):
            turn = list(zip(connections, parts[first:first + CONNECTIONS]))
            for connection, part in turn:
                connection.sendall(b"".join(part))
            for connection, part in turn:
                replies += _receive(connection, len(part))
    finally:
        for connection in connections:
            connection.close()
    return replies
