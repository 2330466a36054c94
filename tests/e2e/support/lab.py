"""Everything a test starts, and its clean-up."""

from contextlib import ExitStack
from functools import cached_property

from . import ports
from .certificates import Authority
from .client import Client
from .mock import Mock
from .nameserver import Nameserver
from .node import Node
from .process import Process


class Lab(ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.dir = directory
        self.processes = []

    def port(self):
        """A loopback port that is this lab's alone."""
        port, claim = ports.reserve()
        self.enter_context(claim)
        return port

    def _adopt(self, process):
        self.processes.append(process)
        self.callback(process.stop)
        return process

    @cached_property
    def ca(self):
        return Authority(self.dir / "ca")

    @cached_property
    def dns(self):
        """The name server that every node asks."""
        return self.nameserver()

    def nameserver(self, port=None):
        return self._adopt(Nameserver(self.dir / f"nsd{len(self.processes)}", port or self.port()))

    def node(self, name="lost.example", data=None, *, upstream=None, https=False, raw="",
             release=None, **settings):
        """A lostd, not yet started.

        `data` goes to Node.load. `upstream` lists names, or nodes and mocks, which are then
        pinned. `https` (True or an Identity) adds a listener at tls_url. With `release` it runs
        that release's programs, until its `release` is set to None. Other keywords are
        configuration keys with _ for -.
        """
        directory = self.dir / f"n{len(self.processes)}"  # short: it holds a Unix socket
        node = self._adopt(Node(self, name, directory, https, raw, settings))
        node.release = release
        if upstream:
            node.configure(upstream=[getattr(server, "name", server) for server in upstream])
            node.pin(*(server for server in upstream if not isinstance(server, str)))
        return node if data is None else node.load(data)

    def mock(self, name="mock.example", reply=None, *, identity=None, host="127.0.0.1"):
        """A running mock LoST server; with an Identity it speaks HTTPS."""
        mock = Mock(name, self.port(), reply, identity, host)
        self.callback(mock.stop)
        return mock.start()

    def client(self, url, **options):
        """A connection of its own. HTTPS trusts this lab's authority."""
        if url.startswith("https:"):
            options.setdefault("ca", self.ca)
        return self.enter_context(Client(url, **options))

    def spawn(self, *command, port=None, ready=lambda: True, **options):
        """Starts any other server, and waits until it accepts on `port` or `ready` is true."""
        log = self.dir / f"p{len(self.processes)}.log"
        process = self._adopt(Process(str(command[0]), log))
        process.spawn(command, (lambda: ports.accepts(port)) if port else ready, **options)
        return process

    def log_tails(self):
        return [(f"log of {p.name}", p.log[-3000:]) for p in self.processes if p.log]
