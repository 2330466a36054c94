"""lostctl verify, and the same checks in the background."""

import json

from support import SOS, box, coverage, feature, found, mapping, wait_for
from support.addresses import WEST, address, authority, house
from support.caching import wait_cached
from support.peering import peer, peer_status, sync_node, trust, wait_answer
from support.prefill import prefilled, progress
from support.replicas import ctl

STATE, CAPITAL = box(0, 0, 1, 1), box(0.4, 0.4, 0.6, 0.6)


def verify(node, *words):
    """The findings, by kind and server."""
    done = node.ctl("--json", "verify", *words, check=False)
    rows = json.loads(done.stdout)["findings"]
    assert done.returncode == bool(rows)
    return {(row["kind"], row["server"]): row for row in rows}


def test_a_guide_finds_the_dead_the_empty_the_silent_and_the_partial(lab):
    guide = sync_node(lab, "fg.example", recursion=False, workers=1)
    children = {}
    for x, name in enumerate(["sound", "dead", "empty", "silent", "partial"]):
        area = box(0, x, 0.5 if name == "partial" else 1, x + 1)
        child = sync_node(lab, f"{name}.example", [feature(area, f"sip:{name}@x.example")],
                          workers=1)
        children[name] = peer(child, guide, push=True)
        trust(peer(guide, child, url=None, child=True), child, box(-0.01, x - 0.01, 1.01, x + 1.01))
    guide.pin(*children.values()).start()
    for x, (name, child) in enumerate(children.items()):
        if name != "silent":
            child.start()
            wait_answer(guide, (0.2, x + 0.5), child.name)
    first = verify(guide)
    assert first.keys() == {("silent", "silent.example"), ("partial", "partial.example")}
    assert float(first["partial", "partial.example"]["location"].split(",")[0]) > 0.5

    children["dead"].kill()
    (children["empty"].kill().data_dir / "store.mdb").unlink()
    children["empty"].configure(peer=None).start()
    second = verify(guide)
    assert second.keys() - first.keys() == {("down", "dead.example"), ("down", "empty.example")}
    assert second["silent", "silent.example"] == first["silent", "silent.example"]
    assert [peer_status(guide, child.name)["state"] for child in children.values()] == [
        "up", "down", "down", "silent", "partial"]
    assert guide.metric("lostd_verify_findings", kind="down") == 2
    assert children["sound"].metric("lostd_queries_total") == 0


def test_a_guide_finds_a_denial_but_not_under_a_better_record(lab):
    west = lab.node("west.example", [feature(box(0, 0, 1, 0.2), WEST)]).start()
    east = lab.node("east.example", [feature(box(0, 0.2, 1, 0.9), "sip:east@x.example")]).start()
    regions = [coverage(box(0, 0, 1, 0.9), west.name), coverage(box(0, 0.2, 1, 0.9), east.name)]
    guide = lab.node("fg.example", regions, recursion=False).pin(west, east).start()
    assert verify(guide) == {}
    east.load([feature(box(0, 0.2, 0.1, 0.9), "sip:east@x.example")], "--force")
    assert verify(guide).keys() == {("denies", east.name)}


def test_a_redirecting_guide_answers_with_the_standby_while_the_server_is_down(lab):
    server = lab.node("k1.example", [feature(STATE, WEST)])
    guide = lab.node("fg.example", [coverage(STATE, server.name)], recursion=False, server={
        server.name: dict(url=[server.url], standby="sip:psap@k19.example")}).start()
    wait_answer(guide, (0.5, 0.5), "sip:psap@k19.example")
    assert guide.find((0.5, 0.5)).warnings == ["defaultMappingReturned"]
    server.start()
    assert verify(guide) == {} and guide.find((0.5, 0.5)).redirect == server.name


def test_a_resolver_compares_what_it_holds_and_lists_what_has_no_route(lab):
    town = "country=US A1=MD A3=Ashby"
    server = authority(lab, [house(f"{town} RD=Main HNO=1")], "psap.example", mapping_ttl=3600)
    rows = [address(f"{town} RD={street} HNO=1") for street in ("Main", "Missing")]
    node = prefilled(lab, [server.start()], box(1.1, 1.1, 1.9, 2.9), rows, follow=False).start()
    progress(node, "wait")
    assert verify(node, "all") == {} and node.metric("lostd_queries_total") == 0
    done = node.ctl("--json", "verify", "unrouted", check=False)
    assert done.returncode == 1 and [
        address(row["location"]) for row in json.loads(done.stdout)["unrouted"]] == rows[1:]

    server.ctl("divert", WEST, "sip:spare@x.example")
    assert "sip:spare@x.example" in verify(node)["differs", server.name]["detail"]
    wait_for(lambda: verify(node) == {}, "the cache to be mended")
    server.stop()
    assert verify(node).keys() == {("down", server.name)}


def test_nothing_is_missed_in_the_background_while_the_first_prefill_runs(lab):
    streets = [f"country=US A1=MD A3=Ashby RD=Street{n} HNO=1" for n in range(1000)]
    server = authority(lab, [house(street) for street in streets], "psap.example").start()
    # A standby makes the rounds more frequent.
    node = prefilled(lab, [server], addresses=[address(street) for street in streets],
                     section={"rate": 1}).configure(server={
                         server.name: {"url": [server.url], "standby": WEST}}).start()
    wait_for(lambda: node.metric("lostd_verify_timestamp_seconds"), "a round")
    assert node.metric("lostd_verify_findings") == 0
    assert ("missing", server.name) in verify(node)


def careless(request):
    """Sends the whole state, although its capital has a centre of its own."""
    inside = all(0.4 < degrees < 0.6 for degrees in request.point)
    return found(request, mapping("sip:capital@x.example", CAPITAL, source_id="2") if inside
                 else mapping("sip:state@x.example", STATE))


def test_an_untrue_boundary_is_caught_where_it_is_hit_and_pardoned_when_mended(lab):
    mock = lab.mock(reply=careless)
    node = lab.node(upstream=[mock], workers=1).start()
    wait_cached(node, (0.1, 0.1))
    wait_for(lambda: node.find((0.5, 0.5)).uri == "sip:capital@x.example", "the background", 60)
    wait_for(lambda: node.metric("lostd_verify_findings", kind="untrue") == 1)
    assert node.find((0.1, 0.1)).uri == "sip:state@x.example"
    assert verify(node)["untrue", mock.name]["location"] is None
    assert node.find((0.45, 0.55)).uri == "sip:capital@x.example"

    assert "0.5,0.5" not in (node.data_dir / "untrue-sources").read_text()
    node.restart()
    assert wait_cached(node, (0.2, 0.2)).uri == "sip:state@x.example"
    assert node.find((0.55, 0.55)).uri == "sip:capital@x.example"

    mock.reply = lambda request: found(request, mapping("sip:state@x.example", STATE))
    assert verify(node) == {} and verify(node.restart()) == {}


def test_a_source_stays_untrue_when_only_a_callers_place_shows_it(lab):
    def reply(request):
        return found(request, mapping("sip:capital@x.example", source_id="2")
                     if request.point == (0.5, 0.5) else mapping("sip:state@x.example", STATE))

    mock = lab.mock(reply=reply)
    node = lab.node(upstream=[mock], workers=1).start()
    wait_cached(node, (0.1, 0.1))
    wait_for(lambda: node.find((0.5, 0.5)) and verify(node), "the check of a hit")
    assert (node.data_dir / "untrue-sources").read_text() == mock.name + "\n"
    wait_cached(node.restart(), (0.2, 0.2))
    assert node.find((0.5, 0.5)).uri == "sip:capital@x.example"
    assert "remove its line" in verify(node)["untrue", mock.name]["detail"]


def test_it_is_caught_with_no_call_there_but_a_mere_change_is_not(lab):
    mock = lab.mock(reply=lambda request: found(request, mapping("sip:old@x.example", STATE)))
    node = lab.node(upstream=[mock]).start()
    wait_cached(node, (0.1, 0.1))
    mock.reply = careless
    assert verify(node) == {}
    assert wait_cached(node, (0.1, 0.1)).uri == "sip:state@x.example"
    wait_for(lambda: verify(node).keys() == {("untrue", mock.name)})


def test_a_known_gap_is_accepted_and_a_new_one_stands_out(lab):
    def regions(*notches):
        border = [p for lat in notches for p in [(lat, 1), (lat + 0.05, 0.9), (lat + 0.1, 1)]]
        return [coverage([(0, 0), (0, 1), *border, (1, 1), (1, 0)], "west.example"),
                coverage(box(0, 1, 1, 2), "east.example")]

    def accepted():
        return sorted(row["accepted"] for row in ctl(node, "gaps")["gaps"])

    node = lab.node(data=regions(0.2)).start()
    assert accepted() == [False] and node.metric("lostd_gaps_unaccepted") == 1
    node.ctl("gaps", "accept")
    assert accepted() == [True] and node.metric("lostd_gaps_unaccepted") == 0
    node.restart().load(regions(0.2, 0.6))
    assert accepted() == [False, True] and node.metric("lostd_gaps_unaccepted") == 1
    node.ctl("gaps", "accept", *(r["id"] for r in ctl(node, "gaps")["gaps"] if not r["accepted"]))
    assert accepted() == [True, True] and ctl(node, "gaps")["gaps"][0]["service"] == SOS
    assert "lists nothing" in node.ctl("gaps", "accept", "0", check=False).stderr
    node.ctl("gaps", "reset")
    assert accepted() == [False, False]
