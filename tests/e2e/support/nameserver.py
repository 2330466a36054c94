"""A real nsd."""

from . import ports
from .env import wait_for
from .process import Process

CONFIG = """server:
    ip-address: 127.0.0.1@{port}
    username: ""
    chroot: ""
    database: ""
    pidfile: ""
    zonesdir: "{dir}"
    zonelistfile: "{dir}/zone.list"
    xfrdfile: ""
    xfrdir: "{dir}"
    server-count: 1
    rrl-ratelimit: 0
    rrl-size: 1
remote-control:
    control-enable: no
"""
APEX = """$ORIGIN {origin}.
$TTL {ttl}
@ SOA ns hostmaster 1 3600 600 86400 {ttl}
@ NS ns
ns A 127.0.0.1
"""


def naptr(name, url, order=100, preference=10, tag="LoST"):
    """The U-NAPTR record that leads from a server's name to a URL."""
    scheme = url.split(":")[0]
    return f'{name}. NAPTR {order} {preference} "u" "{tag}:{scheme}" "!.*!{url}!" .'


class Nameserver(Process):
    """Lab.dns, or made by Lab.nameserver. Until it is started, its port refuses."""

    def __init__(self, directory, port):
        super().__init__("nsd", directory / "nsd.log")
        self.dir, self.port = directory, port
        self.address = f"127.0.0.1:{port}"
        self.zones = {}  # origin -> the zone file's text

    def add(self, *records, origin="example", ttl=300):
        """Adds lines to a zone, to be served from the next start. `ttl` is that of a new zone."""
        self.zones.setdefault(origin, APEX.format(origin=origin, ttl=ttl))
        self.zones[origin] += "".join(f"{record}\n" for record in records)
        return self

    def publish(self, *servers, ttl=300):
        """Serves U-NAPTR and A records for nodes and mocks, whose names end in .example."""
        for server in servers:
            url = getattr(server, "tls_url", server.url).replace("127.0.0.1", server.name)
            self.add(naptr(server.name, url), f"{server.name}. A 127.0.0.1", ttl=ttl)
        return self.start()

    def start(self):
        """Starts it, or starts it again with the zones as they are now."""
        self.stop()
        self.dir.mkdir(exist_ok=True)
        config = CONFIG.format(port=self.port, dir=self.dir)
        for origin, text in self.zones.items():
            (self.dir / f"{origin}.zone").write_text(text)
            config += f'zone:\n    name: "{origin}"\n    zonefile: "{origin}.zone"\n'
        (self.dir / "nsd.conf").write_text(config)
        before = len(self.log)
        self.spawn(["nsd", "-d", "-c", self.dir / "nsd.conf"],
                   lambda: "nsd started" in self.log[before:])
        assert "error:" not in self.log[before:], self.log
        return self

    def stop(self):
        if super().stop() is not None:
            wait_for(lambda: not ports.accepts(self.port), "the children of nsd to end")
        return self
