"""One lostd with its configuration, store and log."""

import re
import urllib.request
from pathlib import Path

from . import ports
from .client import Client
from .data import write_csv, write_geojson
from .env import PATIENCE, SANITIZER_REPORT, program, run
from .messages import SOS, find_service
from .process import Process

TITLED_SECTIONS = {"server", "peer", "signer", "service", "default-mapping", "prefill"}


def _value(value):
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, (int, float)):
        return str(value)
    if isinstance(value, (list, tuple)):
        return "{" + ", ".join(map(_value, value)) + "}"
    return '"' + re.sub(r'([\\"$])', r"\\\1", str(value)) + '"'


def render(settings):
    """Writes a configuration. A dict is a section; None leaves the key out."""
    text = ""
    for key, value in settings.items():
        key = key.replace("_", "-")
        if isinstance(value, dict) and key in TITLED_SECTIONS:
            for title, section in value.items():
                text += f'{key} "{title}" {{\n{render(section)}}}\n'
        elif isinstance(value, dict):
            text += f"{key} {{\n{render(value)}}}\n"
        elif value is not None:
            text += f"{key} = {_value(value)}\n"
    return text


class Node(Process):
    """Made by Lab.node. Methods that have nothing else to return return the node."""

    def __init__(self, lab, name, directory, https, raw, settings):
        super().__init__(name, directory / "lostd.log")
        self.lab = lab
        self.release = None
        self.dir = directory
        self.data_dir = directory / "data"
        self.data_dir.mkdir(parents=True)
        self.config = directory / "lostd.conf"
        self.port, self.admin_port = lab.port(), lab.port()
        self.url = f"http://127.0.0.1:{self.port}/"
        self.admin_url = f"http://127.0.0.1:{self.admin_port}"
        self.settings = dict(
            name=name, data_dir=self.data_dir, listen=[self.url.rstrip("/")], workers=2,
            admin=f"127.0.0.1:{self.admin_port}", dns_servers=[lab.dns.address],
            allow_addresses=["127.0.0.0/8"])
        if https:
            self.identity = lab.ca.issue(name) if https is True else https
            self.tls_port = lab.port()
            self.tls_url = f"https://127.0.0.1:{self.tls_port}/"
            self.settings["listen"].append(self.tls_url.rstrip("/"))
            self.settings["tls"] = dict(
                certificate=self.identity.certificate, key=self.identity.key,
                ca=lab.ca.certificate)
        self.raw = ""
        self.client = Client(self.url)
        self.configure(raw, **settings)

    def configure(self, raw=None, **settings):
        """Rewrites the file. Keys are replaced, sections merged; `raw` is text to end it with."""
        for key, value in settings.items():
            old = self.settings.get(key)
            self.settings[key] = {**old, **value} if old and isinstance(value, dict) else value
        assert self.settings["dns_servers"], "a test must not use this machine's DNS servers"
        self.raw = self.raw if raw is None else raw
        self.config.write_text(render(self.settings) + self.raw + "\n", "utf-8")
        return self

    def pin(self, *servers):
        """Names the URL of other nodes or mocks, in place of U-NAPTR."""
        return self.configure(server={s.name: {"url": [s.url]} for s in servers})

    def program(self, name):
        return self.release.program(name) if self.release else program(name)

    def lostimport(self, *args, **options):
        return run(self.program("lostimport"), "-c", self.config, *args, **options)

    def load(self, data, *args, dataset="data"):
        """Imports a file, a list of GeoJSON features, or a list of CSV rows as dicts, even if
        places lose their route by it."""
        if not any("--max-stranded" in str(arg) for arg in args) and not self.release:
            args = ("--max-stranded=1000000000", *args)
        if not isinstance(data, (str, Path)):
            if data and data[0].get("type") != "Feature":
                data = write_csv(self.dir / f"{dataset}.csv", data)
            else:
                data = write_geojson(self.dir / f"{dataset}.geojson", data)
        self.lostimport(*args, data)
        return self

    def start(self, prefix=(), **options):
        """`prefix` is a command to run it under, such as prlimit; options go to Popen."""
        urls = self.settings["listen"] + [f"//{self.settings['admin']}"]
        listeners = [m for url in urls if (m := re.search(r"//\[?([^\]/]+)\]?:(\d+)", url))]
        self.spawn([*prefix, self.program("lostd"), "-c", self.config],
                   lambda: all(ports.accepts(int(m[2]), m[1]) for m in listeners), **options)
        return self

    def stop(self):
        """Sends SIGTERM. Fails the test on an unclean exit or a sanitizer report."""
        self.client.close()
        status = super().stop()
        if status not in (None, 0) or SANITIZER_REPORT.search(self.log):
            raise AssertionError(f"{self.name} exited with {status}:\n{self.log[-8000:]}")
        return self

    def kill(self):
        self.client.close()
        super().kill()
        return self

    def restart(self):
        return self.stop().start()

    def reload(self, raw=None, **settings):
        """Changes the configuration and returns once the daemon has taken it up."""
        self.configure(raw, **settings).ctl("reload")
        return self

    def ctl(self, *args, **options):
        return run(self.program("lostctl"), "-c", self.config, *args, **options)

    def post(self, body, **options):
        return self.client.post(body, **options)

    def find(self, where, service=SOS, **options):
        """Asks findService; the arguments are those of find_service."""
        return self.client.post(find_service(where, service, **options))

    def admin(self, path):
        with urllib.request.urlopen(self.admin_url + path, timeout=PATIENCE) as response:
            return response.read().decode()

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        samples = re.findall(rf"^{name}(\{{.*\}})? (\S+)$", self.admin("/metrics"), re.M)
        assert samples, f"{self.name} has no metric {name}"
        return sum(float(value) for have, value in samples
                   if all(f'{k}="{v}"' in have for k, v in labels.items()))
