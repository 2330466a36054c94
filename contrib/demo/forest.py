"""Runs the Austria and Finland forest of RFC 6739 section 3 on loopback, until interrupted.

Usage: forest.py BUILD-DIRECTORY
"""

import json
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import urllib.request
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
RESOLVER, GUIDE_AT, GUIDE_FI = "resolver.isp.example", "fg.at.example", "fg.fi.example"
# Each authoritative server: its files in data/ and regions/, its guide, and what it may claim.
SERVERS = {
    "east.at.example": ("east", GUIDE_AT, "country=AT"),
    "west.at.example": ("west", GUIDE_AT, "country=AT"),
    "vienna.at.example": ("vienna", GUIDE_AT, "country=AT A1=Wien"),
    "finland.example": ("finland", GUIDE_FI, "country=FI"),
}
# A place of each server, to tell when its coverage has arrived.
PROBES = list(zip(SERVERS, ["47.07,15.44", "47.80,13.05", "48.21,16.37", "62,26"]))

NODE_CONF = """\
name = "{node.name}"
data-dir = "{node.name}"
listen = {{"http://127.0.0.1:{node.port}", "https://127.0.0.1:{node.sync}"}}
admin = "127.0.0.1:{node.admin}"
workers = 1
dns-servers = {{"127.0.0.1:{dns_port}"}}
allow-addresses = {{"127.0.0.0/8"}}
tls {{ certificate = "{node.name}.pem"  key = "{node.name}.key" }}
signing {{ certificate = "{node.name}.pem"  key = "{node.name}.key" }}
"""
SIGNER_CONF = """\
signer "{name}" {{
    certificate = "{name}.pem"
    region = "regions/{stem}.geojson"
    civic = {{"{civic}"}}
    services = {{"urn:service:sos"}}
}}
"""
PREFILL_CONF = """\
prefill "austria" { region = "austria.geojson" }
"""
NSD_CONF = """\
server:
    ip-address: 127.0.0.1@{port}
    zonesdir: "{dir}"
    xfrdir: "{dir}"
    zonelistfile: "zone.list"
    username: ""
    chroot: ""
    database: ""
    pidfile: ""
    xfrdfile: ""
remote-control:
    control-enable: no
zone:
    name: example
    zonefile: example.zone
"""
ZONE = """\
$ORIGIN example.
$TTL 300
@ SOA ns hostmaster 1 3600 600 86400 60
@ NS ns
ns A 127.0.0.1
"""


class Failure(Exception):
    pass


@dataclass
class Node:
    name: str
    config: Path
    port: int
    admin: int
    sync: int


def claim_ports(stack: ExitStack, first: int) -> Iterator[int]:
    """Yields free ports. lostd shares its own (SO_REUSEPORT), so two demos that start at once
    would not notice each other: each also holds a Unix socket named after the port."""
    for port in range(first, 32768):
        try:
            stack.enter_context(socket.socket(socket.AF_UNIX)).bind(f"\0lostd-demo-port-{port}")
            for kind in (socket.SOCK_STREAM, socket.SOCK_DGRAM):
                with socket.socket(socket.AF_INET, kind) as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        yield port


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Forest:
    def __init__(self, stack: ExitStack, build: Path) -> None:
        self.build = build
        self.dir = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="lostd-demo.")))
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        ports = claim_ports(stack, 8080)
        self.nodes = {name: Node(name, self.dir / f"{name}.conf", *islice(ports, 3))
                      for name in (RESOLVER, GUIDE_AT, GUIDE_FI, *SERVERS)}
        self.dns_port = next(ports)
        stack.callback(self.stop)

    def program(self, name: str) -> str:
        return str(self.build / ("daemon/main" if name == "lostd" else f"cmd/{name}") / name)

    def run(self, *command: str | Path) -> str:
        done = subprocess.run(command, capture_output=True, encoding="utf-8")
        if done.returncode != 0:
            raise Failure(f"{shlex.join(map(str, command))} failed:\n{done.stdout}{done.stderr}")
        return done.stdout

    def spawn(self, name: str, *command: str | Path) -> None:
        with open(self.dir / f"{name}.log", "ab") as log:
            self.processes[name] = subprocess.Popen(
                command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def check(self) -> None:
        """An operator may stop a server to see what happens; one that fails is reported."""
        for name, process in self.processes.items():
            if (process.poll() or 0) > 0:
                raise Failure(f"{name} failed:\n{(self.dir / f'{name}.log').read_text()}")

    def wait(self, what: str, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + 60
        while not condition():
            self.check()
            if time.monotonic() > deadline:
                raise Failure(f"gave up waiting for {what}")
            time.sleep(0.05)

    def stop(self) -> None:
        for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(stop_signal, signal.SIG_IGN)
        self.stop_all_but()

    def stop_all_but(self, *spared: str) -> None:
        processes = [process for name, process in self.processes.items() if name not in spared]
        for process in processes:
            process.terminate()
        for process in processes:
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()

    def start_dns(self) -> None:
        records = "".join(
            f'{n.name}. NAPTR 100 10 "u" "LoST:http" "!.*!http://{n.name}:{n.port}/!" .\n'
            f"{n.name}. A 127.0.0.1\n" for n in self.nodes.values())
        (self.dir / "example.zone").write_text(ZONE + records)
        (self.dir / "nsd.conf").write_text(NSD_CONF.format(port=self.dns_port, dir=self.dir))
        nsd = shutil.which("nsd") or "/usr/sbin/nsd"
        self.spawn("nsd", nsd, "-d", "-c", self.dir / "nsd.conf")
        self.wait("nsd", lambda: accepts(self.dns_port))

    def prepare(self, name: str, settings: str, *data: Path) -> None:
        node = self.nodes[name]
        self.run(HERE.parent / "lostd-keygen", "-d", self.dir, name)
        node.config.write_text(NODE_CONF.format(node=node, dns_port=self.dns_port) + settings)
        if data:
            self.run(self.program("lostimport"), "-c", node.config, *data)

    def peer(self, name: str, push: bool) -> str:
        url = f'  url = "https://127.0.0.1:{self.nodes[name].sync}/"  push = true' if push else ""
        return f'peer "{name}" {{ certificate = "{name}.pem"{url} }}\n'

    def guide_settings(self, guide: str, other: str) -> str:
        """A guide starts empty. It knows its peers, and what each source may speak for."""
        settings = "recursion = false\n" + self.peer(other, push=True)
        for name, (stem, its_guide, civic) in SERVERS.items():
            settings += self.peer(name, push=False) if its_guide == guide else ""
            settings += SIGNER_CONF.format(name=name, stem=stem, civic=civic)
        return settings

    def guides_know_everyone(self) -> bool:
        def redirect(guide: str, place: str) -> str:
            command = self.dig(place, "+norecurse", server=guide)
            return subprocess.run(command, capture_output=True, encoding="utf-8").stdout

        return all(name in redirect(guide, place)
                   for guide in (GUIDE_AT, GUIDE_FI) for name, place in PROBES)

    def start(self) -> None:
        shutil.copytree(HERE / "regions", self.dir / "regions")
        self.prepare(RESOLVER, f'upstream = {{"{GUIDE_AT}"}}\n')
        self.prepare(GUIDE_AT, self.guide_settings(GUIDE_AT, GUIDE_FI))
        self.prepare(GUIDE_FI, self.guide_settings(GUIDE_FI, GUIDE_AT))
        for name, (stem, guide, _) in SERVERS.items():
            self.prepare(name, self.peer(guide, push=True), *HERE.glob(f"data/{stem}*"))
        self.start_servers()

    def start_servers(self) -> None:
        """Starts DNS, and every lostd that is not running."""
        self.start_dns()
        for node in self.nodes.values():
            if node.name not in self.processes or self.processes[node.name].poll() is not None:
                self.spawn(node.name, self.program("lostd"), "-c", node.config)
                self.wait(node.name, partial(accepts, node.admin))
        self.wait("the guides to learn their coverage by LoST Sync", self.guides_know_everyone)

    def add_prefill(self) -> None:
        """Tells the resolver that its customers are anywhere in Austria."""
        features = [feature for stem, guide, _ in SERVERS.values() if guide == GUIDE_AT for feature
                    in json.loads((HERE / f"regions/{stem}.geojson").read_text())["features"]]
        (self.dir / "austria.geojson").write_text(
            json.dumps({"type": "FeatureCollection", "features": features}))
        with open(self.nodes[RESOLVER].config, "a") as config:
            config.write(PREFILL_CONF)
        self.run(*self.ctl("reload"))

    def ctl(self, *arguments: str) -> list[str]:
        return [self.program("lostctl"), "-c", str(self.nodes[RESOLVER].config), *arguments]

    def dig(self, *arguments: str, server: str = RESOLVER) -> list[str]:
        return [self.program("lostdig"), f"@http://127.0.0.1:{self.nodes[server].port}/",
                *arguments]

    def status(self) -> Any:
        """What the resolver tells its map page."""
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with direct.open(f"http://127.0.0.1:{self.nodes[RESOLVER].admin}/api/status") as response:
            return json.load(response)

    def tally(self) -> str:
        answers = self.status()["answers"]
        return f"(So far: {answers['upstream']} from upstream, {answers['cache']} from the cache.)"

    def show(self, title: str, command: list[str]) -> None:
        heading(title)
        print(f"$ {shlex.join(command)}\n{self.run(*command)}", end="")


def heading(text: str) -> None:
    print(f"\n\033[1m{text}\033[0m" if sys.stdout.isatty() else f"\n== {text}")


def show_diversion(forest: Forest) -> None:
    centre, spare = "sip:psap@wien.at.example", "sip:spare@wien.at.example"
    order = [forest.program("lostctl"), "-c", str(forest.nodes["vienna.at.example"].config)]
    call = forest.dig("48.1845,16.3122")
    forest.show("An evacuation: Vienna's authority diverts its centre.",
                [*order, "divert", centre, spare])
    start = time.monotonic()
    forest.wait("the diversion", lambda: spare in forest.run(*call))
    forest.show(f"The resolver follows the change: it was there {time.monotonic() - start:.2f} s "
                "later, and needed no query.", call)
    print(forest.tally())
    forest.run(*order, "undivert", centre)


def show_outage(forest: Forest) -> None:
    forest.add_prefill()
    forest.show("Prefill: the resolver is given a map of Austria, and learns all of it.",
                forest.ctl("prefill", "wait"))
    forest.stop_all_but(RESOLVER)
    forest.show("An outage: guides, authorities and DNS are stopped. Nobody has called from Graz.",
                forest.dig("47.07,15.44"))
    forest.show("Still in the outage: a phone asks for the fire brigade, with a circle that crosses"
                " Innsbruck's border.",
                forest.ctl("lookup", "circle:47.27,11.39,6000", "urn:service:sos.fire"))
    forest.start_servers()
    print("The forest is running again.")


def tour(forest: Forest) -> None:
    heading("The forest")
    for node in forest.nodes.values():
        print(f"{node.name:22}http://127.0.0.1:{node.port}/   map http://127.0.0.1:{node.admin}/")
    print(f"{'nsd (NAPTR records)':22}127.0.0.1:{forest.dns_port}")
    print("The guides started empty, and have learned their coverage by signed LoST Sync.")

    forest.show("A cold query: Stephansplatz, Vienna. The resolver walks the tree.",
                forest.dig("48.2085,16.3731"))
    print(forest.tally())
    forest.wait("the cache", lambda: bool(forest.status()["cache"]["boundaries"]))
    forest.show("A cached query: Schönbrunn, another caller inside the same boundary.",
                forest.dig("48.1845,16.3122"))
    print(forest.tally())
    forest.show("A trace: Helsinki, step by step from Austria's guide.",
                [forest.program("lostdig"), "--dns", f"127.0.0.1:{forest.dns_port}",
                 f"@{GUIDE_AT}", "60.17,24.94", "+trace"])
    show_diversion(forest)
    show_outage(forest)

    heading("Your turn")
    print(f"Open the resolver's map, and click anywhere in Austria or Finland:\n"
          f"    http://127.0.0.1:{forest.nodes[RESOLVER].admin}/\n"
          f"Or, in another terminal in this folder:\n"
          f"    {shlex.join(forest.dig('country=AT', 'A1=Tirol', 'A3=Innsbruck'))}\n"
          f"    {shlex.join(forest.dig('48.2,16.37', 'urn:service:sos.police'))}\n"
          f"    {shlex.join(forest.ctl('dump'))}\n"
          "Stop any server but the resolver, and all of Austria is still answered:")
    for name, process in forest.processes.items():
        print(f"    {name:22}pid {process.pid}")


def main() -> int:
    if len(sys.argv) != 2:
        print(__doc__, file=sys.stderr)
        return 2
    for stop_signal in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(stop_signal, signal.default_int_handler)
    try:
        with ExitStack() as stack:
            forest = Forest(stack, Path(os.path.relpath(sys.argv[1])))
            forest.start()
            tour(forest)
            print(f"Configurations and logs are in {forest.dir}. Ctrl-C ends the demo.", flush=True)
            while True:
                time.sleep(1)
    except KeyboardInterrupt:
        print("\nStopped.")
    except (Failure, OSError) as failure:
        print(f"demo: {failure}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
