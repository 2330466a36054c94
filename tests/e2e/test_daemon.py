"""lostd as a process: starting, refusing, logging, reloading and stopping."""

import json
import os
import pwd
import signal
import socket
import tempfile
import threading
from pathlib import Path

import pytest
from support import (
    HANG, box, coverage, feature, find_service, found, list_services, mapping, ports, run,
    wait_for,
)

PSAP = "sip:psap@town.example"
TOWN = [feature(box(0, 0, 1, 1), PSAP)]
HERE = (0.123456, 0.654321)


def answering(uri, **options):
    return lambda request: found(request, mapping(uri, **options))


@pytest.fixture(scope="module")
def town(module_lab):
    return module_lab.node("town.example", TOWN, max_request_size="256K").start()


def test_any_path_and_content_type_is_answered(town):
    reply = town.post(find_service(HERE), target="/any/where?x=1",
                      headers={"Content-Type": "text/plain"})
    assert (reply.uri, reply.headers["Content-Type"]) == (PSAP, "application/lost+xml")


@pytest.mark.parametrize("body", ["", "<findService", "<other/>", "<a>" + "x" * 100000], ids=len)
def test_what_is_no_query_is_a_bad_request_in_http_200(town, body):
    reply = town.post(body)
    assert (reply.status, reply.error) == (200, "badRequest")
    assert reply.message


def test_other_failures_are_plain_http(town):
    reply = town.post(None, method="GET")
    assert (reply.status, reply.headers["Allow"], reply.root) == (405, "POST", None)


def test_a_large_query_is_answered(town):
    assert town.post(find_service(HERE) + " " * 200000).uri == PSAP


def test_a_stranger_may_not_sync(town):
    body = '<getMappingsRequest xmlns="urn:ietf:params:xml:ns:lostsync1"/>'
    for padding in ("", " " * 100000):
        assert town.post(body + padding).error == "forbidden"


def test_no_location_is_logged_or_counted(town):
    town.ctl("log-level", "debug")
    assert town.find(HERE).uri == PSAP
    assert town.find((9.123456, 9.654321)).error == "notFound"
    assert "123456" not in town.log + town.admin("/metrics")


def test_a_second_daemon_is_refused_and_leaves_the_first_alone(town):
    done = run("lostd", "-c", town.config, check=False)
    assert done.returncode == 1 and "another lostd is running" in done.stderr
    assert "town.example" in town.ctl("status").stdout


def test_a_taken_port_is_reported_with_its_line(town, lab):
    other = lab.node(listen=[town.url])
    done = run("lostd", "-c", other.config, check=False)
    assert done.returncode == 1 and f"{other.config}:3: listen: " in done.stderr


def test_access_lists_and_the_rate_limit(lab):
    mock = lab.mock(reply=answering("sip:up@x.example"))
    node = lab.node(upstream=[mock], allow_query=["127.0.0.1", "127.0.0.2"],
                    allow_recursion=["127.0.0.1"]).start()
    assert node.find(HERE).uri == "sip:up@x.example"
    assert lab.client(node.url, source="127.0.0.2").find(HERE).redirect == mock.name
    assert lab.client(node.url, source="127.0.0.3").find(HERE).error == "forbidden"
    assert node.metric("lostd_refused_total", reason="access") == 1

    node.reload(allow_query=[])
    assert node.find(HERE).error == "forbidden"

    node.reload(allow_query=["127.0.0.0/8"], rate_limit=1, rate_burst=2)
    wait_for(lambda: node.find(HERE).status == 429, "the rate limit")
    assert lab.client(node.url, source="127.0.0.4").find(HERE).status == 200
    assert node.metric("lostd_refused_total", reason="rate") == 1


def test_list_queries_are_shed_before_answers(lab):
    mock = lab.mock(reply=HANG)
    node = lab.node(data=TOWN, upstream=[mock], max_recursions=4, query_timeout_ms=60000).start()
    assert node.post(list_services()).kind == "listServicesResponse"
    for i in range(3):
        lab.client(node.url).send(find_service((20 + i, 20)))
    wait_for(lambda: node.metric("lostd_overloaded") == 1, "overload")
    assert node.post(list_services()).kind == "errors"
    assert node.find(HERE).uri == PSAP
    assert node.metric("lostd_refused_total", reason="overload") == 1
    mock.stop()


def test_the_query_log_in_json(lab):
    data = TOWN + [coverage(box(5, 5, 6, 6), "far.example")]
    node = lab.node(data=data, query_log=True, log_format="json", recursion=False).start()
    node.find(HERE)
    node.find((5.5, 5.5))
    node.find({"country": "AT", "A1": 'x"\n\x9b'})
    node.stop()
    lines = [json.loads(line) for line in node.log.splitlines()]
    first, second, third = [line["message"] for line in lines if line["level"] == "query"]
    assert first.startswith("client=127.0.0.1 type=findService service=urn:service:sos "
                            f"outcome=answer origin=records uri={PSAP} ms=")
    assert first.endswith(' location="0.123456,0.654321"')
    assert "outcome=redirect origin=records target=far.example" in second
    assert "outcome=notFound" in third


def test_reload_changes_upstreams_and_keeps_the_cache(lab):
    old = lab.mock("old.example", answering("sip:old@x.example", boundary=box(0, 0, 1, 1)))
    new = lab.mock("new.example", answering("sip:new@x.example"))
    node = lab.node(upstream=[old]).pin(new).start()
    assert node.find(HERE).uri == "sip:old@x.example"
    wait_for(lambda: node.metric("lostd_cache_entries") == 1, "the cache write")
    node.configure(upstream=[new.name])
    node.popen.send_signal(signal.SIGHUP)
    node.wait_log("reloaded")
    assert node.find((5, 5)).uri == "sip:new@x.example"
    new.stop()
    assert node.find((0.6, 0.6)).uri == "sip:old@x.example"


def test_a_bad_file_leaves_the_old_settings(lab):
    node = lab.node("town.example", TOWN).start()
    for raw, cause in [("mapping-ttl = soon", "mapping-ttl"), ('user = "open', "closing quote"),
                       ('tls { ca = "absent.pem" }', "absent.pem")]:
        done = node.configure(raw, allow_query=[]).ctl("reload", check=False)
        assert done.returncode == 1
        assert f"the old settings stay: {node.config}:9: " in done.stderr and cause in done.stderr
        assert node.find(HERE).uri == PSAP
    assert node.metric("lostd_last_reload_successful") == 0

    node.configure("", allow_query=None, name="other.example", workers=3, max_mappings=2)
    assert json.loads(node.ctl("--json", "reload").stdout)["needs_restart"] == ["name", "workers"]
    assert "a restart is needed to change name, workers" in node.log
    assert node.find(HERE).path == ["town.example"]
    assert node.metric("lostd_last_reload_successful") == 1


def test_reload_picks_up_a_new_certificate(lab):
    node = lab.node("town.example", TOWN, https=True).start()
    kept = lab.client(node.tls_url)
    assert kept.find(HERE).uri == PSAP
    before = node.metric("lostd_certificate_expiry_timestamp_seconds", use="tls")
    renewed = lab.ca.issue("renewed.example", days=90)
    node.identity.certificate.write_bytes(renewed.certificate.read_bytes())
    node.identity.key.write_bytes(renewed.key.read_bytes())
    node.reload()
    fresh = lab.client(node.tls_url)
    assert kept.find(HERE).uri == fresh.find(HERE).uri == PSAP
    assert ("DNS", "renewed.example") in fresh.connection.sock.getpeercert()["subjectAltName"]
    after = node.metric("lostd_certificate_expiry_timestamp_seconds", use="tls")
    assert round((after - before) / 86400) == 60


def test_fifty_reloads_under_load_fail_no_query(lab):
    """Records, cache hits, walks and the compute pool, on kept and on new connections."""
    far = lab.node("far.example", [feature(box(5, 5, 6, 6), "sip:far@x.example")]).start()
    mock = lab.mock(reply=answering("sip:walk@x.example", expires="NO-CACHE"))
    node = lab.node(data=TOWN + [coverage(box(5, 5, 6, 6), far.name)], upstream=[mock], https=True,
                    query_timeout_ms=30000).pin(far).start()
    done, wrong, counts = threading.Event(), [], {}

    def ask(url, body, uri, reconnect):
        client = lab.client(url)
        while not done.is_set():
            try:
                assert client.post(body).answer == uri
            except Exception as failure:
                wrong.append(failure)
            counts[body] = counts.get(body, 0) + 1
            if reconnect:
                client.close()

    threads = [threading.Thread(target=ask, args=arguments) for arguments in [
        (node.tls_url, find_service(HERE), PSAP, True),
        (node.url, find_service(HERE) + " " * 20000, PSAP, False),
        (node.url, find_service((5.5, 5.5)), "sip:far@x.example", True),
        (node.url, find_service((9, 9)), "sip:walk@x.example", False)]]
    for thread in threads:
        thread.start()
    try:
        for i in range(1, 51):
            node.configure(mapping_ttl=100 + i)
            node.popen.send_signal(signal.SIGHUP)
            node.wait_log("reloaded", i)
    finally:
        done.set()
        for thread in threads:
            thread.join()
    assert not wrong and len(counts) == 4 and sum(counts.values()) > 50


def test_sigterm_finishes_the_queries_in_hand(lab):
    mock = lab.mock(reply=answering("sip:late@x.example"))
    node = lab.node(upstream=[mock], query_timeout_ms=30000).start()
    assert node.admin("/readyz") == "ready\n"
    mock.gate.clear()
    client = lab.client(node.url)
    client.send(find_service(HERE))
    mock.wait_requests(1)
    node.popen.terminate()
    wait_for(lambda: not ports.accepts(node.port), "the listener to close")
    assert lab.client(node.admin_url).post(None, method="GET", target="/readyz").status == 503
    mock.gate.set()
    assert client.receive().uri == "sip:late@x.example"
    assert node.popen.wait(30) == 0
    assert not (node.data_dir / "control.sock").exists()


def test_a_second_signal_ends_the_wait_cleanly(lab):
    mock = lab.mock(reply=HANG)
    node = lab.node(upstream=[mock], query_timeout_ms=600000).start()
    lab.client(node.url).send(find_service(HERE))
    mock.wait_requests(1)
    node.popen.terminate()
    node.wait_log("stopping")
    assert "stopped" in node.stop().log


def test_the_service_manager_is_told(lab):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind(str(lab.dir / "notify"))
        manager.settimeout(30)
        node = lab.node().start(env={**os.environ, "NOTIFY_SOCKET": manager.getsockname()})
        node.reload().stop()
        states = [manager.recv(999).split(b"\n")[0] for _ in range(4)]
    assert states == [b"READY=1", b"RELOADING=1", b"READY=1", b"STOPPING=1"]


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give up root")
def test_root_is_given_up(lab):
    nobody = pwd.getpwnam("nobody")
    with tempfile.TemporaryDirectory() as public:
        os.chmod(public, 0o755)
        data_dir = Path(public) / "new" / "data"
        node = lab.node(data_dir=data_dir)
        # LeakSanitizer cannot inspect a process that has changed its user.
        environment = {**os.environ, "ASAN_OPTIONS": "detect_leaks=0"}
        for user in ("nobody", None):  # then by the owner of data-dir
            node.configure(user=user).start(env=environment).load(TOWN)
            assert node.find(HERE).uri == PSAP
            for status in Path(f"/proc/{node.pid}/task").glob("*/status"):
                assert "Uid:" + 4 * f"\t{nobody.pw_uid}" in status.read_text()
            assert {f.stat().st_uid for f in [data_dir, *data_dir.iterdir()]} == {nobody.pw_uid}
            node.stop()


@pytest.mark.parametrize("name", ["lostd", "lostctl"])
def test_help_version_and_wrong_usage(name):
    assert "Examples:" in run(name, "--help").stdout
    assert run(name, "--version").stdout.startswith(f"{name} 0.")
    assert run(name, "--nonsense", check=False).returncode == 2
    assert run(name, "nonsense", check=False).returncode == 2
