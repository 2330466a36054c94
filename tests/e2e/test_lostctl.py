"""lostctl's verbs, in text and in JSON."""

import json
import re
import stat

import pytest
from support import box, feature, found, mapping, run, wait_for
from support.peering import peer, sync_node, trust

PSAP = "sip:psap@town.example"
TOWN = [feature(box(-1, 0, 0, 1), PSAP, NGUID="town-1", DsplayName="Town \x9b31m Hall")]


def squares(request):
    """Each square degree has its own mapping, and each latitude its own source."""
    lat, lon = map(int, request.point)
    return found(request, mapping(f"sip:{lat}-{lon}@x.example", box(lat, lon, lat + 1, lon + 1),
                                  service=request.service, source=f"s{lat}.example"))


def ask(node, *words):
    return json.loads(node.ctl("--json", *words).stdout)


def fields(node, *words):
    return [re.split(r": +", line, 1) for line in node.ctl(*words).stdout.splitlines()]


def cached(node):
    return sorted(entry["answer"] for entry in ask(node, "dump")["entries"])


@pytest.fixture(scope="module")
def node(module_lab):
    mock = module_lab.mock(reply=squares)
    return module_lab.node("town.example", TOWN, upstream=[mock], query_timeout_ms=30000,
                           service={"urn:service:counseling": {"upstream": ["c.example"]}}).start()


def test_status_and_stats(node):
    before = ask(node, "status")["queries"]
    assert node.find((-0.5, 0.5)).uri == PSAP
    status = ask(node, "status")
    assert (status["name"], status["pid"], status["queries"]) == (node.name, node.pid, before + 1)
    assert status["roles"] == ["resolver", "authoritative"]
    assert status["store"]["mappings"] == 1
    assert ["store.mappings", "1"] in fields(node, "status")
    assert ask(node, "stats")["queries_total.findService.answer"] == before + 1
    assert ["store_records.mapping", "1"] in fields(node, "stats")


def test_lookup_says_what_answers_and_why(node):
    own = ask(node, "lookup", "-0.5,0.5")
    assert (own["uri"], own["origin"], own["source_id"]) == (PSAP, "records", "town-1")
    assert "town-1" in " ".join(own["why"])

    text = fields(node, "lookup", "-0.5,0.5", "URN:service:sos.police")
    assert ["origin", "upstream"] in text and "only a substitute" in str(text)
    text = fields(node, "lookup", "-0.5,0.5")
    assert "\x9b" not in dict(text)["name"] and "Hall" in dict(text)["name"]

    walked = ask(node, "lookup", "40.5,40.5")
    assert (walked["origin"], walked["path"]) == ("upstream", [node.name, "mock.example"])
    wait_for(lambda: "sip:40-40@x.example" in cached(node), "the cache write")
    assert ask(node, "lookup", "40.1,40.9")["origin"] == "cache"


def test_flush_by_location_source_and_service(node):
    node.ctl("flush")
    for where, service in [((10.5, 10.5), "sos"), ((10.5, 11.5), "sos"), ((11.5, 12.5), "sos"),
                           ((12.5, 13.5), "sos.fire"), ((13.5, 14.5), "sos")]:
        assert node.find(where, f"urn:service:{service}").uri
    wait_for(lambda: len(cached(node)) == 5, "the cache writes")
    heading, *rows = node.ctl("cache", "dump").stdout.splitlines()
    assert heading.split()[:4] == ["id", "service", "kind", "state"]
    assert {row.index("sip:") for row in rows} == {heading.index("answer")}

    for words, gone in [(["location", "10.2,11.2"], "10-11"), (["source", "S11.example"], "11-12"),
                        (["service", "urn:service:sos.fire"], "12-13")]:
        expected = [uri for uri in cached(node) if gone not in uri]
        assert ask(node, "flush", *words) == {"flushed": 1}
        assert cached(node) == expected
    assert ask(node, "flush", "dns") == {"flushed": 0}
    assert ask(node, "flush", "all") == {"flushed": 2}
    assert node.ctl("dump").stdout == ""


def test_upstreams(node):
    ask(node, "lookup", "50.5,50.5")
    states = {row["server"]: row["state"] for row in ask(node, "upstreams")["upstreams"]}
    assert states == {"mock.example": "up", "c.example": "unknown"}


def test_log_level(node):
    assert ask(node, "log-level", "error") == {"log_level": "error"}
    before = node.log
    node.ctl("flush", "dns")
    assert node.log == before
    node.ctl("reload")
    assert fields(node, "log", "level") == [["log_level", "info"]]


@pytest.mark.parametrize("words, status, cause", [
    (["lookup"], 2, "too few"), (["lookup", "91,0"], 2, "latitude"), (["status", "x"], 2, "many"),
    (["flush", "service"], 2, "flush takes"), (["flush", "colour", "red"], 2, "flush takes"),
    (["log-level", "loud"], 2, "levels"), (["backup"], 2, "FILE"),
    (["sync", "now", "nobody.example"], 1, "nobody.example"), (["approve", "77"], 1, "77"),
])
def test_mistakes_are_explained(node, words, status, cause):
    done = node.ctl("--json", *words, check=False)
    assert done.returncode == status
    assert cause in done.stderr and cause in json.loads(done.stdout)["error"]


def test_only_user_and_group_may_open_the_socket(node):
    assert stat.filemode((node.data_dir / "control.sock").stat().st_mode) == "srw-rw----"


def test_a_long_data_dir_and_a_socket_left_behind(lab):
    node = lab.node(data_dir=lab.dir / ("long" * 50)).start().kill()
    done = node.ctl("status", check=False)
    assert done.returncode == 3 and "not running" in done.stderr
    assert ask(node.start(), "status")["state"] == "running"


def test_private_keys_are_not_needed(lab):
    node = lab.node(https=True).start()
    node.identity.key.unlink()
    assert ask(node.load(TOWN), "status")["store"]["mappings"] == 1
    assert run("lostd", "-c", node.config, "--check", check=False).returncode == 1


def test_backup_while_serving_and_restore(lab):
    node = lab.node("town.example")
    backup = lab.dir / "backup.mdb"
    assert node.ctl("backup", backup, check=False).returncode == 1  # there is no store yet
    before = node.load(TOWN).start().find((-0.5, 0.5))
    node.ctl("backup", backup.name, cwd=lab.dir)
    node.load([feature(box(-1, 0, 0, 1), "sip:mistake@x.example", NGUID="town-1")])

    assert node.ctl("restore", backup, check=False).returncode == 1  # it is running
    assert node.stop().ctl("restore", node.config, check=False).returncode == 1
    assert node.start().find((-0.5, 0.5)).uri == "sip:mistake@x.example"
    node.stop().ctl("restore", backup)
    after = node.start().find((-0.5, 0.5))
    assert (after.uri, after.boundary_key) == (PSAP, before.boundary_key)


def test_peers_sync_now_and_approvals(lab):
    source = sync_node(lab, "town.example", TOWN)
    replica = sync_node(lab, "replica.example", sync={"hold_changes": True})
    peer(source, replica, share="mappings").start()
    trust(peer(replica, source, pull_interval=3600), source).start()
    wait_for(lambda: replica.find((-0.5, 0.5)).uri == PSAP, "the first pull")
    row, = ask(replica, "peers")["peers"]
    assert (row["name"], row["state"], row["pull"]) == (source.name, "up", True)
    assert replica.metric("lostd_sync_records_total", peer=source.name, outcome="accepted") == 1

    for uri, verb, expected in [("sip:bad@x.example", "reject", PSAP),
                                ("sip:new@x.example", "approve", "sip:new@x.example")]:
        source.load([feature(box(-1, 0, 0, 1), uri, NGUID="town-1")])
        replica.ctl("sync", "now")
        approval, = wait_for(lambda: ask(replica, "approvals")["approvals"], "a held change")
        assert approval["id"] in replica.ctl("approvals").stdout
        replica.ctl(verb, approval["id"])
        assert replica.find((-0.5, 0.5)).uri == expected
        assert replica.metric("lostd_sync_approvals") == 0
