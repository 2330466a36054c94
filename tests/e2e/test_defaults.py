"""What has to be right and safe with no setting made."""

import os

import pytest

from support import box, feature, found, mapping, run, wait_for
from support.addresses import WEST, address, authority, house
from support.caching import cached, is_hit, settle, wait_cached
from support.peering import wait_answer
from support.prefill import prefilled, progress
from support.replicas import ctl, readiness, routes, sip, spot, towns


def test_an_empty_server_has_failed_and_erases_nothing(lab):
    server = lab.node("psap.example", towns(a="a"), mapping_ttl=1).start()
    node = prefilled(lab, [server], box(0.1, 0.1, 0.9, 0.9)).start()
    progress(node, "wait")
    (server.stop().data_dir / "store.mdb").unlink()
    reply = server.start().find(spot("a"))
    assert (reply.status, reply.error) == (503, "internalError")
    assert server.client.post(None, method="GET", target="/readyz").status == 503
    wait_for(lambda: ctl(node, "lookup", "0.5,0.5")["origin"] == "stale")
    assert routes(node, "a") == {"a": "a"}


def test_an_empty_replica_loses_no_call(lab):
    empty, full = lab.node("psap.example").start(), lab.node("psap.example", towns(a="a")).start()
    node = lab.node(upstream=[full.name], server={full.name: {"url": [empty.url, full.url]}},
                    cache_max_ttl=0, serve_stale=False).start()
    assert {node.find((0.5, n / 40 + 0.1)).uri for n in range(30)} == {sip("a")}


def test_a_denied_place_keeps_its_old_answer_for_an_outage(lab):
    server = lab.node("psap.example", towns(a="a", b="b")).start()
    node = lab.node(upstream=[server], negative_ttl=1).start()
    wait_cached(node, spot("a"))
    server.load(towns(b="b"), "--force")
    wait_answer(node, spot("a"), "notFound")
    wait_for(lambda: node.metric("lostd_denied_answers_total") == 1)
    assert node.metric("lostd_unrouted_calls_total", outcome="error") > 0
    server.stop()
    wait_answer(node, spot("a"), sip("a"))


def test_an_unfilled_resolver_with_no_upstream_is_filled_from_a_sibling(lab):
    server = lab.node("psap.example", towns(a="a")).start()
    first, second = (prefilled(lab, [server], box(0.1, 0.1, 0.9, 0.9)) for _ in range(2))
    progress(first.start(), "wait")
    server.stop()
    second.start()
    wait_for(lambda: readiness(second)[0] == 503)
    first.ctl("backup", lab.dir / "backup")
    second.stop().ctl("restore", lab.dir / "backup")
    assert routes(second.start(), "a") == {"a": "a"} and readiness(second)[0] == 200


def test_a_missing_prefill_file_stops_no_call(lab):
    server = lab.node("psap.example", towns(a="a")).start()
    node = prefilled(lab, [server], box(0.1, 0.1, 0.9, 0.9)).start()
    progress(node, "wait")
    server.stop()
    (node.dir / "region.geojson").unlink()
    assert routes(node.restart(), "a") == {"a": "a"}
    wait_for(lambda: node.metric("lostd_prefill_unreadable") == 1)


def test_a_new_upstream_and_a_lower_lifetime_apply_at_once(lab):
    old, new = (lab.node(f"{name}.example", towns(a=name), mapping_ttl=3600).start()
                for name in ("old", "new"))
    node = lab.node(upstream=[old]).pin(new).start()
    wait_cached(node, spot("a"))
    assert wait_cached(node.reload(upstream=[new.name]), spot("a")).uri == sip("new")
    assert not is_hit(node.reload(cache_max_ttl=0), spot("a"), sip("new"))


def test_a_smaller_cache_keeps_what_fits(lab):
    server = lab.node("psap.example", towns(a="a")).start()
    node = lab.node(upstream=[server], cache_size="64M").start()
    wait_cached(node, spot("a"))
    server.stop()
    assert routes(node.configure(cache_size="1M").restart(), "a") == {"a": "a"}


def test_the_cache_shows_no_street(lab):
    call = "country=US A1=MD A3=Ashby RD=Shelterhouse HNO="
    node = lab.node("isp.example", upstream=[authority(lab, [house(f"{call}1")]).start()]).start()
    wait_cached(node, address(f"{call}1"))
    assert is_hit(node, address(f"{call}3"), WEST)
    assert "Shelterhouse" in node.find(address(f"{call}5"), boundary="value").text
    held = node.ctl("dump").stdout.encode() + (node.data_dir / "cache.mdb").read_bytes()
    assert b"shelterhouse" not in held.lower()


def test_a_released_cache_is_scrubbed(lab, released):
    call = address("country=US A1=MD A3=Ashby RD=Shelterhouse")
    mock = lab.mock(reply=lambda request: found(request, mapping(WEST, call)))
    node = lab.node(upstream=[mock], release=released).start()
    wait_cached(node, call)
    mock.stop()
    node.stop().release = None
    assert node.start().find({**call, "HNO": "1"}).uri == WEST
    wait_for(lambda: b"shelterhouse" not in (node.data_dir / "cache.mdb").read_bytes().lower())


def test_a_flushed_answer_leaves_the_file(lab):
    node = lab.node(upstream=[lab.node("psap.example", towns(a="gone", b="b")).start()]).start()
    routes(node)
    settle(node)
    node.ctl("flush", "location", "0.5,0.5")
    assert cached(node, "boundary") == 1
    assert b"sip:gone" not in (node.data_dir / "cache.mdb").read_bytes()


def test_a_sliver_is_bridged(lab):
    node = lab.node(data=[feature(box(0, 0, 1, 1), WEST), feature(box(0, 1.0001, 1, 2), sip("b"))])
    assert node.start().find((0.5, 1.00002)).uri == WEST


def test_an_import_may_not_take_a_route_away_unless_it_says_so(lab):
    node = authority(lab, [house("country=US A3=Ashby RD=Main HNO=1")])
    node.load(towns(a="a", b="b", c="c"), dataset="towns")
    smaller = lab.node(data=None).load(towns(a="a", b="b"), dataset="towns").dir / "towns.geojson"
    (node.dir / "towns.geojson").write_bytes(smaller.read_bytes())
    refusal = node.lostimport(node.dir / "towns.geojson", check=False)
    assert refusal.returncode == 1 and "--force" in refusal.stderr
    assert "--max-stranded" in refusal.stderr
    node.lostimport("--remove", "towns")


def test_a_dry_run_leaves_a_released_store_as_it_is(lab, released):
    node = lab.node(data=towns(a="a"), release=released)
    before, node.release = (node.data_dir / "store.mdb").read_bytes(), None
    node.load(towns(a="b"), "--dry-run")
    assert (node.data_dir / "store.mdb").read_bytes() == before


@pytest.mark.parametrize("raw, cause", [
    ('default-mapping "urn:service:sos" { uri = {"sip:${LOSTD_UNSET}@x.example"} }', "LOSTD_UNSET"),
    ("tls { require-client-certificate = true }", "ca"),
])
def test_an_unsafe_configuration_is_refused(lab, raw, cause):
    done = run("lostd", "--check", "-c", lab.node(raw=raw).config, check=False)
    assert done.returncode == 1 and cause in done.stderr


@pytest.mark.netns
def test_the_map_is_served_only_to_loopback_and_allow_admin(lab):
    run("ip", "address", "add", "192.0.2.1/32", "dev", "lo")
    node = lab.node(data=towns(a="a")).start()
    stranger = lab.client(node.admin_url, source="192.0.2.1")

    def statuses():
        return [stranger.post(None, method="GET", target=path).status
                for path in ("/", "/api/query?location=0.5,0.5", "/metrics", "/ElementState")]

    assert statuses() == [403, 403, 200, 200]
    node.reload(allow_admin=["192.0.2.0/24"])
    assert statuses() == [200] * 4


def test_a_resolver_runs_few_threads(lab):
    server = lab.node("psap.example", towns(a="a")).start()
    node = prefilled(lab, [server], box(0.1, 0.1, 0.9, 0.9), workers=1).start()
    progress(node, "wait")
    assert routes(node, "a") == {"a": "a"} and node.metric("lostd_cache_hits_total") == 1
    wait_for(lambda: len(os.listdir(f"/proc/{ctl(node, 'status')['pid']}/task")) <= 12)
