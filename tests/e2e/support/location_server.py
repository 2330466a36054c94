"""A location server (RFC 6753) on loopback."""

import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from .kamailio import PIDF


class LocationServer:
    """It speaks HELD under /held/, only GET under /get/, and nothing at all under /hang/."""

    def __init__(self, lab):
        self.documents, self.requests = {}, []
        self.ending = threading.Event()
        outer = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
                outer.requests.append((self.command, self.path, body))
                status, text = outer.respond(self.command, self.path)
                self.send_response(status)
                self.send_header("Content-Length", str(len(text)))
                self.end_headers()
                self.wfile.write(text)

            do_POST = do_GET

            def log_message(self, *args):
                pass

        server = ThreadingHTTPServer(("127.0.0.1", lab.port()), Handler)
        server.handle_error = lambda *args: None
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        for ending in server.server_close, server.shutdown, self.ending.set:
            lab.callback(ending)
        self.url = f"http://127.0.0.1:{server.server_port}/"

    def respond(self, method, path):
        document = self.documents.get(path)
        if path.startswith("/hang/"):
            self.ending.wait()
        if not document or (method == "POST") != path.startswith("/held/"):
            return 405 if document else 404, b""
        if method == "POST":
            document = ('<locationResponse xmlns="urn:ietf:params:xml:ns:geopriv:held">'
                        + document.split("?>")[1] + "</locationResponse>")
        return 200, document.encode()

    def refer(self, where, way="held"):
        """A value for a Geolocation header."""
        path = f"/{way}/secret{len(self.documents)}"
        self.documents[path] = PIDF.format(where)
        return f"<{self.url}{path[1:]}>"
