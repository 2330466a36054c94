"""A relay in front of a server, which counts what crosses it and may delay it."""

import contextlib
import socket
import socketserver
import threading
import time
from collections.abc import Iterator
from dataclasses import dataclass


@dataclass
class Link:
    url: str = ""
    bytes: int = 0  # in both directions, with HTTP's headers
    requests: int = 0


@contextlib.contextmanager
def link_to(port: int, round_trip: float = 0) -> Iterator[Link]:
    link, lock = Link(), threading.Lock()

    def carry(source: socket.socket, sink: socket.socket) -> None:
        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with contextlib.suppress(OSError):
            while data := source.recv(1 << 16):
                with lock:
                    link.bytes += len(data)
                    link.requests += data.startswith(b"POST ")
                time.sleep(round_trip / 2)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", port)) as far:
                threading.Thread(target=carry, args=(self.request, far), daemon=True).start()
                carry(far, self.request)

    class Listener(socketserver.ThreadingTCPServer):
        daemon_threads, request_queue_size = True, 1024

    with Listener(("127.0.0.1", 0), Relay) as server:
        link.url = f"http://127.0.0.1:{server.server_address[1]}/"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield link
        finally:
            server.shutdown()
