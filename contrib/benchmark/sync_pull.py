"""A full Sync pull, against OpenSSL's time for its signatures ."""

import statistics
import time
from contextlib import ExitStack

from bench import Bench, Row
from servers import Lostd, call, wait_for

MAPPINGS = 'lostd_store_records{kind="mapping"}'


def make_peers(bench: Bench) -> tuple[Lostd, Lostd]:
    """A source that signs its mappings, and an empty replica that pulls them every second."""
    source, replica = bench.authority(), bench.lostd()
    world = bench.work / "world.geojson"
    world.write_text('{"type":"Polygon","coordinates":'
                     "[[[-180,-90],[180,-90],[180,90],[-180,90],[-180,-90]]]}")
    certificate = source.directory / "me.pem"
    services = ", ".join(f'"{service}"' for service in {spot.service for spot in bench.data.spots})
    source.configure(f"""signing {{ {source.identity} }}
        peer "{replica.name}" {{ certificate = "{replica.directory}/me.pem"  share = "mappings" }}
        """, ca=replica.directory / "me.pem")
    replica.configure(f"""
        peer "{source.name}" {{
            url = "{source.tls_url}"  certificate = "{certificate}"  pull-interval = 1
        }}
        signer "{source.name}" {{
            certificate = "{certificate}"  region = "{world}"  services = {{{services}}}
        }}""", ca=certificate)
    return source, replica


def openssl_seconds() -> float:
    """To make one signature and verify it."""
    result = call("openssl", "speed", "-mr", "-elapsed", "-seconds", "1", "ecdsap256")
    line = next(line for line in result.splitlines() if line.startswith("+F4:"))
    return sum(1 / float(rate) for rate in line.split(":")[-2:])


def first_pull(bench: Bench) -> tuple[float, float, float]:
    """The mappings, the seconds and the CPU seconds of both ends. Nothing is signed beforehand."""
    source, replica = make_peers(bench)
    with ExitStack() as running:
        start = time.monotonic()
        for server in source, replica:
            running.enter_context(server.running(set(bench.cores)))
        count = source.metric(MAPPINGS)
        wait_for(lambda: replica.metric(MAPPINGS) == count, "a full pull", pause=0.02)
        seconds, cpu = time.monotonic() - start, source.cpu_seconds() + replica.cpu_seconds()
    return count, seconds, cpu


def pull(bench: Bench) -> list[Row]:
    rounds = [(*first_pull(bench), openssl_seconds()) for _ in range(bench.scale.rounds)]
    count, seconds, cpu, signature = (float(statistics.median(column)) for column in zip(*rounds))
    name = f"First Sync pull of {count:,.0f} mappings"
    return [Row(f"{name}, with the start of both ends and all signing", seconds, "s"),
            Row(f"{name}, CPU of both ends", cpu, "s"),
            Row(name, seconds / (count * signature), "× OpenSSL's time to sign and verify", 1.5)]
