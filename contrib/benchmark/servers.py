"""The servers under test, on loopback."""

import contextlib
import ctypes
import html
import http.client
import json
import re
import socket
import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

PATIENCE = 120


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


def wait_for(condition: Callable[[], object], what: str, pause: float = 0.001,
             patience: float = PATIENCE) -> None:
    deadline = time.monotonic() + patience
    while not condition():
        if time.monotonic() > deadline:
            raise RuntimeError(f"gave up waiting for {what}")
        time.sleep(pause)


def call(*command: str | Path) -> str:
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode != 0:
        raise RuntimeError(f"{Path(command[0]).name} failed: {result.stderr or result.stdout}")
    return result.stdout


def uri_in(reply: str) -> str:
    """Or the whole reply, if it has none."""
    found = re.search("<uri>(.*?)</uri>", reply)
    return html.unescape(found[1]) if found else reply


def make_identity(stem: Path) -> str:
    """Writes stem.pem and stem.key, and returns the settings that name them."""
    call("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", f"/CN={stem.name}", "-addext", "subjectAltName=IP:127.0.0.1",
         "-out", f"{stem}.pem", "-keyout", f"{stem}.key")
    return f'certificate = "{stem}.pem"  key = "{stem}.key"'


class Server:
    def __init__(self, directory: Path) -> None:
        directory.mkdir()
        self.directory = directory
        self.port, self.tls_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.tls_url = f"https://127.0.0.1:{self.tls_port}/"
        self.identity = make_identity(directory / "me")
        self.command: list[str | Path] = []
        self.pid = 0
        self.last_port = self.tls_port  # the one that it opens last

    @contextlib.contextmanager
    def running(self, cores: set[int]) -> Iterator[None]:
        log = self.directory / "log"
        command = ["taskset", "-c", ",".join(map(str, cores)), *self.command]
        with log.open("a") as file, subprocess.Popen(command, stderr=file) as process:
            def listens() -> bool:
                if process.poll() is not None:
                    raise RuntimeError(f"{self.command[0]} exited: {log.read_text()}")
                with socket.socket() as probe:
                    return probe.connect_ex(("127.0.0.1", self.last_port)) == 0

            self.pid = process.pid
            try:
                wait_for(listens, f"{self.command[0]} to listen")
                yield
            finally:
                process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    process.wait(10)
                process.kill()

    def post(self, body: str, path: str = "/", kind: str = "lost") -> str:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, PATIENCE)) as c:
            c.request("POST", path, body.encode(), {"Content-Type": f"application/{kind}+xml"})
            return c.getresponse().read().decode()

    def uri_for(self, body: str) -> str:
        return uri_in(self.post(body))

    def route(self, pidf: str) -> str:
        return str(json.loads(self.post(pidf, "/route", "pidf")).get("uri"))

    def cpu_seconds(self) -> float:
        """User and system time, of all threads, to the nanosecond."""
        clock = ctypes.c_int()
        if ctypes.CDLL(None).clock_getcpuclockid(self.pid, ctypes.byref(clock)) != 0:
            raise RuntimeError(f"{self.command[0]} is gone")
        return time.clock_gettime(clock.value)

    def heap_bytes(self) -> int:
        status = Path(f"/proc/{self.pid}/status").read_text()
        return int(status.split("RssAnon:")[1].split()[0]) * 1024


class Nginx(Server):
    def __init__(self, directory: Path, reply_size: int) -> None:
        super().__init__(directory)
        paths = "".join(f"{kind}_temp_path {directory}/{kind};"
                        for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi"))
        (directory / "nginx.conf").write_text(f"""
            daemon off; master_process off; pid {directory}/pid; events {{}}
            http {{
                access_log off; keepalive_requests 1000000000; {paths}
                server {{
                    listen 127.0.0.1:{self.port} backlog=4096;
                    listen 127.0.0.1:{self.tls_port} ssl;
                    ssl_protocols TLSv1.3;
                    ssl_certificate {directory}/me.pem; ssl_certificate_key {directory}/me.key;
                    default_type application/lost+xml;
                    return 200 "{'x' * reply_size}";
                }}
            }}""")
        self.command = ["nginx", "-e", "stderr", "-c", directory / "nginx.conf"]


class Lostd(Server):
    def __init__(self, directory: Path, build: Path) -> None:
        super().__init__(directory)
        self.build = build
        self.name = f"{directory.name}.bench.example"
        self.admin_port = self.last_port = free_port()
        self.config = directory / "lostd.conf"
        self.command = [self.program("lostd"), "-c", self.config]
        (directory / "data").mkdir()
        self.configure()

    def program(self, name: str) -> Path:
        return self.build / ("daemon/main" if name == "lostd" else f"cmd/{name}") / name

    def configure(self, more: str = "", workers: int = 1, ca: Path | None = None) -> None:
        self.config.write_text(f"""
            name = "{self.name}"
            data-dir = "data"
            listen = {{"{self.url[:-1]}", "{self.tls_url[:-1]}"}}
            admin = "127.0.0.1:{self.admin_port}"
            workers = {workers}
            dns-servers = {{"127.0.0.1:{free_port()}"}}  # nobody: every name is pinned
            tls {{ {self.identity}  ca = "{ca or 'me.pem'}" }}
            {more}\n""")

    def run(self, name: str, *arguments: str | Path) -> str:
        return call(self.program(name), "-c", self.config, *arguments)

    def metric(self, prefix: str) -> float:
        """The sum of the samples whose lines start so."""
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.admin_port)) as c:
            c.request("GET", "/metrics")
            lines = c.getresponse().read().decode().splitlines()
        return sum(float(line.split()[-1]) for line in lines if line.startswith(prefix))

    def erase(self) -> None:
        for path in (self.directory / "data").iterdir():
            path.unlink()

    def failures(self) -> float:
        queries = 'lostd_queries_total{type="findService"'
        return self.metric(queries) - self.metric(queries + ',outcome="answer"')

    def settle(self) -> None:
        wait_for(lambda: self.metric("lostd_answers_awaiting_boundary") == 0, "boundaries", 0.02)
        wait_for(lambda: self.metric("lostd_cache_pending_writes") == 0, "the cache's writer")
