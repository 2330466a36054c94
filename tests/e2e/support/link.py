"""A slow link in front of a server, which counts what crosses it."""

import contextlib
import socket
import threading
import time

CHUNK = 16 << 10


class Link:
    """Stands in for `server` in `upstream` and `pin`.

    The replies of all connections share `bits_per_second`. While `gate` is cleared, a reply stops
    after its first 64 KiB: small replies pass, and a boundary stays on its way.
    """

    def __init__(self, lab, server, bits_per_second=None):
        self.name, self.far_port, self.rate = server.name, server.port, bits_per_second
        self.bytes = 0  # in both directions
        self.gate = threading.Event()
        self.gate.set()
        self._wire = threading.Lock()
        port = lab.port()
        self.url = f"http://127.0.0.1:{port}/"
        self._listener = socket.create_server(("127.0.0.1", port), backlog=256)
        lab.callback(self._close)
        threading.Thread(target=self._accept, daemon=True).start()

    def _close(self):
        self.gate.set()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()

    def _accept(self):
        with contextlib.suppress(OSError):
            while True:
                near = self._listener.accept()[0]
                threading.Thread(target=self._serve, args=(near,), daemon=True).start()

    def _serve(self, near):
        with contextlib.suppress(OSError), near, \
                socket.create_connection(("127.0.0.1", self.far_port)) as far:
            reply = [0]  # bytes since the last request
            for end in (near, far):
                end.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            back = threading.Thread(target=self._carry, args=(far, near, reply, True), daemon=True)
            back.start()
            self._carry(near, far, reply, False)
            back.join()

    def _carry(self, source, sink, reply, is_reply):
        with contextlib.suppress(OSError):
            while data := source.recv(CHUNK):
                reply[0] = reply[0] + len(data) if is_reply else 0
                if reply[0] > 64 << 10:
                    self.gate.wait()
                with self._wire:
                    self.bytes += len(data)
                    if self.rate and is_reply:
                        time.sleep(len(data) * 8 / self.rate)
                sink.sendall(data)
        with contextlib.suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
