"""How soon a change arrives, what following costs, and prefill at a provider's size."""

import json
import math
import re
import socket
import statistics
import time
from collections.abc import Callable
from pathlib import Path

import workloads
from bench import COUNTIES, Bench, Row
from link import Link, link_to
from servers import Lostd, wait_for
from workloads import SOS, point_request, rectangle, uri_of, write_polygons

FOLLOWERS = 1000
FOLLOW = ('<follow xmlns="urn:uuid:fed4e8a6-9eaf-4aec-99d9-d7a1991deea2" wait="{wait}">'
          '<server name="" state="{state}"/></follow>')
CENTRES, STREET_LENGTHS = 22, (4, 5, 4, 5, 4)  # 2 million subscribers make 455,000 streets
SPARE = "sip:spare@bench.example"


class Forest:
    """A prefilled resolver, a guide that redirects and an authority, with default settings."""

    def __init__(self, bench: Bench, authority: Lostd, prefill: str, round_trip: float = 0) -> None:
        self.bench, self.authority = bench, bench.start(authority, bench.cores)
        self.guide, self.other = bench.lostd(), bench.lostd()
        self.guide.configure("recursion = false" + "".join(
            f'\nserver "{server.name}" {{ url = {{"{server.url}"}} }}'
            for server in (authority, self.other)))
        self.cover(authority, rectangle(-80, -80, 80, 80))
        (bench.work / "us.csv").write_text(
            f"ServiceURN,Server,country\n{SOS},{authority.name},US\n")
        self.guide.run("lostimport", bench.work / "us.csv")
        bench.start(self.guide, bench.cores)
        self.links: list[Link] = [bench.running.enter_context(link_to(server.port, round_trip))
                                  for server in (self.guide, authority)]
        self.resolver = bench.resolver(self.guide, self.links[0].url, f"""
            server "{authority.name}" {{ url = {{"{self.links[1].url}"}} }}
            server "{self.other.name}" {{ url = {{"{self.other.url}"}} }}
            prefill "home" {{ {prefill} }}""")
        start = time.monotonic()
        bench.start(self.resolver, bench.cores)
        self.await_prefill()
        self.fill_seconds = time.monotonic() - start

    def cover(self, server: Lostd, ring: str) -> None:
        path = self.bench.work / f"{server.name}.geojson"
        path.write_text(json.dumps({
            "type": "Feature", "properties": {"ServiceURN": SOS, "Server": server.name},
            "geometry": {"type": "Polygon", "coordinates": [json.loads(f"[{ring}]")]}}))
        self.guide.run("lostimport", path)

    def await_prefill(self) -> None:
        def is_done() -> bool:
            report = json.loads(self.resolver.run("lostctl", "--json", "prefill"))
            if report.get("problem"):
                raise RuntimeError(report["problem"])
            rows = report["prefill"]
            return bool(rows) and all(row["complete"] and not row["stale"] for row in rows)

        wait_for(is_done, "prefill", 0.25, patience=self.bench.scale.quiet * 30)

    def queries(self) -> float:
        return self.resolver.metric("lostd_upstream_queries_total")

    def quiet_rate(self) -> Row:
        time.sleep(2)
        before = [link.requests for link in self.links]
        time.sleep(self.bench.scale.quiet)
        most = max(link.requests - then for link, then in zip(self.links, before))
        return Row(f"Requests to one server while nothing changes, {self.entries():,.0f} entries",
                   most * 60 / self.bench.scale.quiet, "a minute", 4)

    def entries(self) -> float:
        return self.resolver.metric('lostd_cache_entries{kind="boundary"')

    def arrival(self, change: Callable[[], object], query: str, uri: str) -> tuple[float, float]:
        """The seconds from the end of the command to the new answer, and the queries it causes."""
        before = self.queries()
        change()
        start = time.monotonic()
        wait_for(lambda: self.resolver.uri_for(query) == uri, "a change to arrive")
        seconds = time.monotonic() - start
        time.sleep(2)
        self.await_prefill()
        return seconds, self.queries() - before


def squares(path: Path, count: int, side: float, shift: float = 0) -> Path:
    """Sixty in a row, from 0,0. `shift` moves the border between the first two."""
    def ring_of(number: int) -> str:
        y, x = (side * place for place in divmod(number, 60))
        return rectangle(x + shift * (number == 1), y, x + side + shift * (number == 0), y + side)

    write_polygons(path, count, ring_of)
    return path


def changes(bench: Bench) -> list[Row]:
    data = squares(bench.work / "squares.geojson", COUNTIES, 0.4)
    outline = squares(bench.work / "outline.geojson", COUNTIES, 0.4)
    forest = Forest(bench, bench.lostd(data), f'region = "{outline}"')
    write_polygons(bench.work / "new.geojson", 1, lambda _: rectangle(5, 5, 5.1, 5.1))
    forest.other.run("lostimport", "--set", f"ServiceURI={SPARE}", bench.work / "new.geojson")
    bench.start(forest.other)
    rows = [forest.quiet_rate()]
    diverted, _ = forest.arrival(
        lambda: forest.authority.run("lostctl", "divert", uri_of(5), SPARE),
        point_request(2.2, 0.2), SPARE)
    squares(data, COUNTIES, 0.4, shift=0.1)
    imported, queries = forest.arrival(lambda: forest.authority.run("lostimport", data),
                                       point_request(0.45, 0.2), uri_of(0))
    covered, _ = forest.arrival(lambda: forest.cover(forest.other, rectangle(5, 5, 5.1, 5.1)),
                                point_request(5.05, 5.05), SPARE)
    return [*(Row(f"From {what} to a prefilled resolver's caller", seconds * 1000, "ms", 2000)
              for what, seconds in [("a diversion", diverted), ("an import", imported),
                                    ("new coverage", covered)]),
            *rows, Row(f"Queries caused by moving one border of {COUNTIES:,}", queries, "")]


def send_follow(connection: socket.socket, state: str, wait: int = 20_000) -> None:
    body = FOLLOW.format(wait=wait, state=state)
    connection.sendall(f"POST / HTTP/1.1\r\nHost: lost\r\nContent-Length: {len(body)}\r\n\r\n"
                       f"{body}".encode())


def receive_state(connection: socket.socket) -> str:
    reply = b""
    while b"</lostd:changes>" not in reply:
        if not (more := connection.recv(1 << 16)) or b"<errors" in more:
            raise RuntimeError(f"a follower was turned away: {(reply + more).decode()}")
        reply += more
    return str(re.findall(r' state="(\w+)"', reply.decode())[0])


def followers(bench: Bench) -> list[Row]:
    server = bench.start(bench.lostd(squares(bench.work / "squares.geojson", COUNTIES, 0.4)))
    connections = [bench.running.enter_context(socket.create_connection(("127.0.0.1", server.port)))
                   for _ in range(FOLLOWERS)]
    send_follow(connections[0], "2".zfill(16), wait=0)
    state = receive_state(connections[0])
    start, cpu = time.monotonic(), server.cpu_seconds()
    for connection in connections:
        send_follow(connection, state)
    while time.monotonic() < start + bench.scale.quiet - 1:
        for connection in connections:
            send_follow(connection, receive_state(connection))
    share = (server.cpu_seconds() - cpu) / (time.monotonic() - start)
    heap, start = server.heap_bytes(), time.monotonic()
    server.run("lostctl", "divert", uri_of(0), SPARE)
    if any(receive_state(connection) == state for connection in connections):
        raise RuntimeError("a follower was not told of the diversion")
    name = f"{FOLLOWERS:,} followers"
    return [Row(f"{name}, time until all are told", (time.monotonic() - start) * 1000, "ms", 2000),
            Row(f"{name}, heap", heap / 1e6, "MB", 100),
            Row(f"{name}, CPU", share * 100, "% of a core", 2)]


def coast(bench: Bench) -> list[Row]:
    """A round country of squares, whose coast is all steps."""
    cells = [(x / 5, y / 5) for x in range(-20, 20) for y in range(-20, 20)
             if math.hypot(x + 0.5, y + 0.5) < 20]

    def draw(name: str, margin: float) -> Path:
        write_polygons(bench.work / name, len(cells), lambda n: rectangle(
            cells[n][0] - margin, cells[n][1] - margin,
            cells[n][0] + 0.2 + margin, cells[n][1] + 0.2 + margin))
        return bench.work / name

    exact, wide = (Forest(bench, bench.lostd(draw("land.geojson", 0)),
                          f'region = "{draw("outline.geojson", margin)}"').queries()
                   for margin in (0, 3 / 111))
    return [Row("First fill of a country drawn 3 km too wide", wide / exact,
                "× the queries of its exact outline", 1.5)]


def write_subscribers(path: Path, count: int) -> str:
    """Short streets in the middle of each centre's square. Returns a query for the first house."""
    with path.open("w", encoding="ascii") as file:
        file.write("country,A1,A3,RD,STS,HNO,Longitude,Latitude\n")
        for street in range(round(count / statistics.mean(STREET_LENGTHS))):
            place, centre = divmod(street, CENTRES)
            file.writelines(
                f"US,PA,Town {centre}-{place // 200},Name {place % 200},Street,{house + 1},"
                f"{centre + 0.1 + place % 200 / 250 + house / 5000:.5f},"
                f"{0.1 + place // 200 / 250:.5f}\n"
                for house in range(STREET_LENGTHS[street % len(STREET_LENGTHS)]))
    return workloads.civic_request(country="US", A1="PA", A3="Town 0-0", RD="Name 0", STS="Street",
                                   HNO=1)


def subscribers(bench: Bench) -> list[Row]:
    count, houses = bench.scale.subscribers, bench.work / "subscribers.csv"
    query = write_subscribers(houses, count)
    authority = bench.lostd(squares(bench.work / "centres.geojson", CENTRES, 1), houses)
    forest = Forest(bench, authority, f'addresses = "{houses}"', round_trip=0.02)
    quiet = forest.quiet_rate()
    seconds, queries = forest.arrival(
        lambda: authority.run("lostctl", "divert", uri_of(0), SPARE), query, SPARE)
    name = f"Diverting a centre with {forest.entries() / CENTRES:,.0f} entries"
    return [Row(f"First fill of {count:,} subscribers at 20 ms round trip",
                forest.fill_seconds / 60, "minutes", 15),
            Row(f"{count:,} subscribers, size of the cache",
                forest.resolver.metric("lostd_cache_bytes") / 1e6, "MB"),
            Row(f"{count:,} subscribers, heap", forest.resolver.heap_bytes() / 1e6, "MB"), quiet,
            Row(f"{name}, time to a caller", seconds * 1000, "ms", 2000),
            Row(f"{name}, queries caused", queries, "", 9)]
