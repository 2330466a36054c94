"""Below the limits, the cost of a request grows in proportion to its size.

The cost is the number of instructions that the daemon runs, counted by Valgrind. Run with
--slow -s, on a build without sanitizers, to see the figures.
"""

import re
import shutil

import pytest

from support import feature, inputs, strain, wire

pytestmark = pytest.mark.slow


def tiny_chunks(size):
    return inputs.chunked(size, piece=1)


@pytest.fixture(scope="module")
def node(module_lab):
    if strain.sanitized() or not shutil.which("valgrind"):
        pytest.skip("needs valgrind and a build without sanitizers")
    node = module_lab.node(data=[feature(inputs.TOWN, "sip:psap@town.example")], workers=1,
                           request_timeout=600, query_timeout_ms=600000, cache_size="1M")
    return node.start(["valgrind", "--tool=callgrind", "--dump-before=net_request_reply",
                       f"--callgrind-out-file={node.dir}/counts"])


def cost(node, connection, request):
    """The lesser of two, since the first may pay for setting something up."""
    counts = []
    for _ in range(2):
        connection.sendall(request)
        assert wire.receive(connection).uri
        dump, = node.dir.glob("counts.*")
        counts.append(int(re.search(r"^totals: (\d+)", dump.read_text(), re.M)[1]))
        dump.unlink()
    return min(counts)


@pytest.mark.parametrize("make, size", [
    (inputs.body, 100000), (tiny_chunks, 10000), (inputs.header, 3000), (inputs.headers, 500),
    (inputs.depth, 6), (inputs.attributes, 6), (inputs.namespaces, 12), (inputs.elements, 1900),
    (inputs.children, 25000), (inputs.extensions, 100), (inputs.references, 20000),
    (inputs.locations, 2000), (inputs.vertices, 1000), (inputs.path, 3),
])
def test_cost_is_linear(lab, node, make, size):
    connection = wire.connect(lab, node.port)
    small, large = (cost(node, connection, make(n)) for n in (size, 10 * size))
    print(f"\n{make.__name__:12} {size:6}: {small:10,} instructions; ten times the input: "
          f"{large / small:4.1f} times as many", end=" ")
    # A body over 8 KiB costs up to twice as much a byte. Quadratic work would give 100.
    assert large / small < 25
