"""What NENA's log events cost a call."""

from bench import Bench, Row
from load import Load
from servers import Lostd, call, free_port


def with_dead_service(bench: Bench) -> Lostd:
    server = bench.authority()
    stem = server.directory / "events"
    call("openssl", "req", "-x509", "-newkey", "ed448", "-nodes", "-subj", f"/CN={server.name}",
         "-out", f"{stem}.pem", "-keyout", f"{stem}.key")
    server.configure(f'''log-events {{
        url = {{"http://127.0.0.1:{free_port()}/Logging/v1"}}  # nobody listens
        agency = "bench.example"  certificate = "{stem}.pem"  key = "{stem}.key"
    }}''')
    return bench.start(server)


def events(bench: Bench) -> list[Row]:
    logging = with_dead_service(bench)
    off, on = bench.compare({
        name: Load(server, bench.data.points(), connections=16, pause_ms=2)
        for name, server in [("Paced, log events off", bench.start(bench.authority())),
                             ("Paced, signed log events, service dead", logging)]})
    if logging.metric("lostd_log_events_pending") == 0:
        raise RuntimeError("no log event was queued")
    return [Row("p99 latency, signed log events and a dead service", on.p99 / off.p99,
                "× without", 2),
            Row("CPU of a query, signed log events and a dead service", on.cpu / off.cpu,
                "× without")]
