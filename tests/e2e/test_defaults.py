"""What has to be right and safe with no setting made."""

import math
import os
import time
from datetime import datetime

import pytest

from support import box, feature, find_service, found, mapping, run, wait_for, wire, write_csv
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


def test_a_file_that_has_lost_half_of_its_rows_gives_up_no_entry_unnoticed(lab):
    streets = [f"country=US A1=MD A3=Ashby RD=Street{n} HNO=1" for n in range(20)]
    server = authority(lab, [house(street) for street in streets], "psap.example").start()
    node = prefilled(lab, [server], addresses=[address(street) for street in streets]).start()
    progress(node, "wait")
    write_csv(node.dir / "subscribers.csv", [address(street) for street in streets[:10]])
    node.reload().wait_log("prefill no longer wants 10 entries")
    assert node.metric("lostd_prefill_unwanted_entries") == 10
    node.ctl("prefill", "accept")
    wait_for(lambda: node.metric("lostd_prefill_unwanted_entries") == 0)


def island(lon):
    return feature([(0.4 * math.sin(n * math.tau / 1000),
                     lon + 0.4 * math.cos(n * math.tau / 1000)) for n in range(1000)], sip(lon))


def test_a_full_cache_keeps_the_boundary_that_it_has_just_fetched(lab):
    server = lab.node("psap.example", [island(lon) for lon in range(100)]).start()
    node = lab.node(upstream=[server], cache_size="2M").start()
    for lon in range(100):
        wait_cached(node, (0, lon))
        settle(node)
        assert is_hit(node, (0.1, lon), sip(lon))
    assert node.metric("lostd_cache_evictions_total") > 0


def test_a_smaller_cache_keeps_what_fits_and_prefilled_entries_first(lab):
    server = lab.node("psap.example", [island(lon) for lon in range(150)]).start()
    node = prefilled(lab, [server], box(-0.1, -0.1, 0.1, 0.1), cache_size="64M").start()
    progress(node, "wait")
    for lon in range(1, 150):
        wait_cached(node, (0, lon))
    settle(node)
    server.stop()
    each = node.metric("lostd_cache_bytes") / 150
    assert 150 * each > 2 << 20
    node.configure(cache_size="2M").restart()
    assert node.find((0, 0)).uri == sip(0)
    # Eviction leaves a third of the file free, and the tables themselves take some pages.
    assert 1 << 20 < cached(node, "boundary") * each < 2 << 20
    assert (node.data_dir / "cache.mdb").stat().st_size <= 2 << 20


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


def test_an_answer_lasts_90_seconds(lab):
    expires = lab.node(data=towns(a="a")).start().find(spot("a")).mapping["expires"]
    assert 60 < datetime.fromisoformat(expires).timestamp() - time.time() <= 90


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


@pytest.mark.parametrize("release", ["format_1", "released"])
def test_a_dry_run_leaves_an_older_store_as_it_is(lab, request, release):
    node = lab.node(data=towns(a="a"), release=request.getfixturevalue(release))
    before, node.release = (node.data_dir / "store.mdb").read_bytes(), None
    node.load(towns(a="b"), "--dry-run")
    assert (node.data_dir / "store.mdb").read_bytes() == before


def test_a_proxy_header_is_taken_only_where_it_is_asked_for(lab):
    node = lab.node(data=towns(a="a"), trusted_proxies=["127.0.0.1"]).start()
    request = b"PROXY TCP4 192.0.2.1 127.0.0.1 1 2\r\n" + wire.post(find_service(spot("a")))
    assert wire.receive(wire.connect(lab, node.port, request)).status == 400


def refusal(node):
    done = run("lostd", "--check", "-c", node.config, check=False)
    assert done.returncode == 1
    return done.stderr


def test_an_unset_variable_is_refused(lab):
    raw = 'default-mapping "urn:service:sos" { uri = {"sip:psap${LOSTD_UNSET}@x.example"} }'
    assert "LOSTD_UNSET is not set" in refusal(lab.node(raw=raw))


def test_a_client_certificate_cannot_be_required_in_vain(lab):
    node = lab.node(https=True).configure(tls=dict(require_client_certificate=True, ca=None))
    assert "needs ca" in refusal(node)
    node.configure(tls=dict(ca=lab.ca.certificate), listen=["http://0.0.0.0:80"])
    assert "would get past" in refusal(node)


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
