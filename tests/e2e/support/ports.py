"""Loopback ports that no other test run on this machine will take."""

import random
import socket

# Below the ephemeral range, so that no outgoing connection takes a port while its server is down.
FIRST, LAST = 10000, 32000


def _unused(port):
    try:
        for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
            with socket.socket(socket.AF_INET, kind) as probe:
                probe.bind(("127.0.0.1", port))
    except OSError:
        return False
    return True


def reserve():
    """Returns (port, claim): the port is ours, for TCP and UDP, until the claim is closed.

    Binding the port is no claim, as lostd listens with SO_REUSEPORT. An abstract Unix socket
    named after it is one, and the kernel drops it when the process dies.
    """
    for port in random.SystemRandom().sample(range(FIRST, LAST), 1000):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0lostd-test-port-{port}")
            if _unused(port):
                return port, claim
        except OSError:
            pass
        claim.close()
    raise AssertionError("no free port")


def accepts(port, host="127.0.0.1"):
    try:
        socket.create_connection((host, port), timeout=1).close()
    except OSError:
        return False
    return True
