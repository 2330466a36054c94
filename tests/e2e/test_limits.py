"""Each limit: what is just within it is answered, and what is far beyond it is refused.

The daemon cannot have more than CAP MiB, and a refusal may cost it two seconds of processor time.
"""

import contextlib
import itertools
import time

import pytest

from support import Http, feature, found, inputs, mapping, strain, wait_for, wire
from support.inputs import QUERY

CAP = 256
KIB, MIB = 1 << 10, 1 << 20
URI = "sip:psap@town.example"
TOWN = [feature(inputs.TOWN, URI)]

# The input, the size that is allowed, a size far beyond, and the refusal.
LIMITS = [
    (inputs.body, MIB, 20 * MIB, 413),
    (inputs.chunked, MIB, 20 * MIB, 413),
    (inputs.header, 32 * KIB, 20 * MIB, 431),
    (inputs.headers, 5000, 1000000, 431),
    (inputs.chunk_extension, 32000, 20 * MIB, 431),
    (inputs.depth, 64, 140000, "badRequest"),
    (inputs.attributes, 64, 90000, "badRequest"),
    (inputs.namespaces, 128, 40000, "badRequest"),
    (inputs.elements, 19900, 100000, "badRequest"),
    (inputs.extensions, 1000, 35000, "badRequest"),
    (inputs.vertices, 10000, 50000, "badRequest"),
    (inputs.path, 32, 30000, "badRequest"),
]
EXACT = {inputs.body, inputs.chunked, inputs.header, inputs.depth, inputs.attributes,
         inputs.namespaces, inputs.path}


@pytest.fixture(scope="module")
def node(module_lab):
    return strain.start_capped(module_lab.node(data=TOWN, request_timeout=60), CAP)


@contextlib.contextmanager
def cheaply(node):
    before = strain.cpu_seconds(node)
    yield
    assert strain.cpu_seconds(node) - before < 2
    assert node.post(QUERY).answer == URI


def outcome(lab, node, request):
    return wire.outcome(wire.connect(lab, node.port, request))


@pytest.mark.parametrize("make, allowed, beyond, refusal", LIMITS)
def test_a_request_limit(lab, node, make, allowed, beyond, refusal):
    assert outcome(lab, node, make(allowed)) == URI
    if make in EXACT:
        assert outcome(lab, node, make(allowed + 1)) == refusal
    with cheaply(node):
        assert outcome(lab, node, make(beyond)) == refusal


@pytest.mark.parametrize("start, status", [
    (wire.head(f"Content-Length: {1 << 40}"), 413),
    (wire.head("Transfer-Encoding: chunked"), 431),
    (b"POST /", 431),
], ids=["body", "chunk-size line", "request line"])
def test_more_than_the_daemon_could_hold(lab, node, start, status):
    with cheaply(node):
        connection = wire.connect(lab, node.port, start)
        for block in itertools.repeat(b"0" * MIB, CAP + 50):
            connection.sendall(block)
        assert wire.receive(connection).status == status


def test_many_unfinished_bodies_do_not_add_up(lab, node):
    unfinished = inputs.body(MIB)[:-1]
    for _ in range(CAP + 50):
        with contextlib.suppress(ConnectionError):
            wire.connect(lab, node.port, unfinished)
    assert outcome(lab, node, inputs.body(MIB)) == URI


def test_many_large_queries_that_wait_for_upstream_do_not_add_up(lab):
    if strain.sanitized():
        pytest.skip("a sanitizer's own memory would count against the cap")
    node = lab.node(upstream=[strain.Silent(lab)], workers=1, query_timeout_ms=2000)
    strain.start_capped(node, CAP)
    request = inputs.children(200000)
    waiting = [wire.connect(lab, node.port, request.replace(b"0.5 0.5", b"%03d 0.5" % i))
               for i in range(35)]
    outcomes = set(map(wire.outcome, waiting))
    assert {503} < outcomes <= {"serverTimeout", "internalError", 503}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("declarations", [
    "",
    '<!ENTITY e9 SYSTEM "{url}">',
    '<!ENTITY % p SYSTEM "{url}">%p;',
    '<!ENTITY e0 "aaaaaaaaaa">' + "".join(
        f'<!ENTITY e{i + 1} "{10 * f"&e{i};"}">' for i in range(9)),
], ids=["empty", "external", "parameter", "nested"])
def test_any_doctype_is_refused(lab, node, declarations, encoding):
    mock = lab.mock(reply="text")
    text = f"<!DOCTYPE findService [{declarations.format(url=mock.url)}]>" + QUERY
    with cheaply(node):
        reply = node.post(text.replace("</service>", "&e9;</service>").encode(encoding))
    assert reply.error == "badRequest" and "DOCTYPE" in reply.message
    assert mock.connections == 0


def test_a_reload_moves_the_limits(lab):
    node = lab.node(data=TOWN).start()
    requests = [inputs.body(3000), inputs.header(3000), inputs.depth(20), inputs.attributes(20),
                inputs.namespaces(20), inputs.vertices(20), inputs.path(20)]
    assert {outcome(lab, node, request) for request in requests} == {URI}
    node.reload(max_request_size="2K", max_header_size="2K", max_xml_depth=16, max_path_length=8,
                max_xml_attributes=8, max_xml_namespaces=8, max_query_vertices=8)
    assert [outcome(lab, node, request) for request in requests] == [
        413, 431, *["badRequest"] * 5]


def test_the_size_of_an_upstream_reply(lab):
    def padded(request):
        text = found(request, mapping("sip:far@town.example", expires="NO-CACHE"))
        return text + " " * (4 * MIB - len(text) + int(request.point[0]) - 5)

    def endless(request):
        request.socket.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
        for block in itertools.repeat(b" " * MIB, CAP + 50):
            request.socket.sendall(block)

    mock = lab.mock(reply=padded)
    node = lab.node(data=TOWN, upstream=[mock], max_reply_size="4M", query_timeout_ms=30000)
    strain.start_capped(node, CAP)
    assert node.find((5, 5)).answer == "sip:far@town.example"
    for mock.reply in [padded, endless, Http(headers={"X": "a" * MIB})]:
        with cheaply(node):
            reply = node.find((6, 6))
        assert reply.error == "serverError" and "too large" in reply.message


def test_the_time_to_send_a_request_and_to_stay_idle(lab):
    node = lab.node(data=TOWN, request_timeout=2, idle_timeout=3).start()
    request = wire.post(QUERY)
    start = time.monotonic()
    stalled, silent = wire.connect(lab, node.port, request[:-1]), wire.connect(lab, node.port)
    slow = wire.connect(lab, node.port, request[:-1])
    assert node.post(QUERY).answer == URI
    slow.sendall(request[-1:])
    assert wire.receive(slow).answer == URI
    assert wire.receive(stalled).status == 408 and wire.is_closed(silent)
    assert time.monotonic() - start > 1.9
    assert wire.is_closed(slow)
    assert time.monotonic() - start > 2.9


def test_the_number_of_connections(lab):
    node = lab.node(data=TOWN, workers=1, max_connections=50, request_timeout=60).start()
    request = wire.post(QUERY)
    within = [wire.connect(lab, node.port, request[:-1]) for _ in range(50)]
    for connection in within:
        connection.sendall(request[-1:])
        assert wire.receive(connection).answer == URI
    held = strain.descriptors(node)
    with cheaply(node):
        for _ in range(1000):
            wire.connect(lab, node.port, b"POST")
    wait_for(lambda: strain.descriptors(node) <= held, "the surplus connections to be closed")
