"""Prefill: learning an area before anyone calls, and keeping it."""

import json
import os
import pty
import re
import subprocess
import time

import pytest

from support import (
    HANG, SOS, Http, box, circle, coverage, errors, feature, found, mapping, polygon, program, run,
    wait_for, write_geojson,
)
from support.prefill import add_prefill, fallbacks, prefilled, progress

HOME = box(48, 16, 48.4, 16.4)


def towns(side=4, size=0.1, **fields):
    """Squares that fill HOME, named by row and column."""
    return [feature(box(round(48 + row * size, 6), round(16 + column * size, 6),
                        round(48 + (row + 1) * size, 6), round(16 + (column + 1) * size, 6)),
                    f"sip:t{row}{column}@psap.example", NGUID=f"t{row}-{column}", **fields)
            for row in range(side) for column in range(side)]


def finds(server):
    return server.metric("lostd_queries_total", type="findService")


def held(node):
    return json.loads(node.ctl("--json", "dump").stdout)["entries"]


def uncovered(node):
    return json.loads(node.admin("/api/boundaries?kinds=uncovered"))["features"]


def square_around(request, size=0.1, **options):
    """The mapping of the town of `towns` that holds the request's point."""
    row, column = (int((value - low) / size) for value, low in zip(request.point, (48, 16)))
    ring = box(*(round(value, 6) for value in (
        48 + row * size, 16 + column * size, 48 + (row + 1) * size, 16 + (column + 1) * size)))
    return found(request, mapping(f"sip:t{row}{column}@psap.example", ring, **options))


def test_each_boundary_costs_one_query_and_none_after_a_restart(lab):
    speck = box(48.051, 16.051, 48.05101, 16.05101)  # about a square metre
    server = lab.node("psap.example", [*towns(), feature(speck, "sip:speck@psap.example")]).start()
    resolver = prefilled(lab, [server], HOME).start()
    row, = progress(resolver, "wait")
    assert [row[k] for k in ("section", "service", "covered", "no_service")] == ["home", SOS, 1, 0]
    assert row["oldest"] and finds(server) == 17 and not uncovered(resolver)
    assert resolver.metric("lostd_prefill_covered_ratio", section="home", service=SOS) == 1

    assert progress(resolver.kill().start(), "wait")[0]["covered"] == 1
    assert resolver.find((48.051005, 16.051005)).uri == "sip:speck@psap.example"
    assert resolver.find((48.39, 16.01)).uri == "sip:t30@psap.example"
    assert finds(server) == 17

    resolver.ctl("flush", "location", "48.39,16.01")
    assert progress(resolver, "wait")[0]["covered"] == 1 and finds(server) == 18


def test_a_place_with_no_service_is_sampled_once(lab, released):
    island = feature(box(48.31, 16.31, 48.34, 16.35), "sip:island@psap.example")
    server = lab.node("psap.example", [*towns()[:8], island], release=released).start()
    resolver = prefilled(lab, [server], HOME,
                         section={"resolution": 2500, "services": [SOS]}).start()
    row, = progress(resolver, "wait")
    assert row["covered"] == pytest.approx(0.5075, abs=0.003)
    assert row["covered"] + row["no_service"] == pytest.approx(1, abs=1e-5)
    asked = finds(server)
    assert 100 < asked < 150  # 22 km by 30 km is 106 cells, and more are cut by the edges
    assert {f["properties"]["name"] for f in uncovered(resolver)} == {"home: no service"}

    server.stop()
    again, = progress(resolver.kill().start(), "wait")
    assert (again["no_service"], again["queries"]) == (pytest.approx(row["no_service"]), 0)
    assert resolver.find((48.32, 16.32)).uri == "sip:island@psap.example"

    server.start()
    (resolver.data_dir / "prefill-samples").write_bytes(b"damaged, and longer than a checksum")
    assert progress(resolver.kill().start(), "wait")[0]["queries"] > 90


def test_a_server_that_gives_no_boundary_is_sampled(lab):
    mock = lab.mock(reply=lambda request: found(request, mapping("sip:a@psap.example")))
    row, = progress(prefilled(lab, [mock], HOME, section={"resolution": 10000}).start(), "wait")
    assert (row["covered"], row["no_boundary"]) == (0, 1) and 13 <= len(mock.requests) <= 30


def test_entries_are_renewed_and_changes_picked_up_with_no_call(lab):
    server = lab.node("psap.example", towns(2, 0.2)[:3], mapping_ttl=4).start()
    resolver = prefilled(lab, [server], HOME, section={"resolution": 20000}, follow=False).start()
    first, = progress(resolver, "wait")
    assert first["no_service"] == pytest.approx(0.25, abs=0.001)
    server.load([*towns(2, 0.2), feature(box(48.01, 16.01, 48.02, 16.02), "sip:new@psap.example")])
    wait_for(lambda: {"sip:new@psap.example", "sip:t11@psap.example"} <= {
        entry["answer"] for entry in held(resolver)}, "the new boundaries")
    wait_for(lambda: (row := progress(resolver)[0])["oldest"] > first["oldest"]
             and row["covered"] == 1, "a renewal of everything")
    server.stop()
    assert resolver.find((48.015, 16.015)).uri == "sip:new@psap.example"
    assert resolver.find((48.1, 16.1)).uri == "sip:t00@psap.example"


def test_a_call_shows_that_a_place_has_gained_service(lab):
    server = lab.node("psap.example", [feature(box(1, 1, 2, 2), "sip:far@psap.example")]).start()
    resolver = prefilled(lab, [server], HOME, section={"resolution": 50000},
                         cache_max_ttl=100).start()
    assert progress(resolver, "wait")[0]["no_service"] == 1
    server.load([feature(HOME, "sip:new@psap.example")])
    assert resolver.find((48.01, 16.01)).uri == "sip:new@psap.example"
    wait_for(lambda: progress(resolver)[0]["covered"] == 1, "prefill to take the boundary up")


def test_only_prefilled_entries_outlive_stale_max_age(lab):
    far = feature(box(10, 10, 11, 11), "sip:far@psap.example")
    server = lab.node("psap.example", [*towns(2, 0.2), far], mapping_ttl=2).start()
    resolver = prefilled(lab, [server], HOME, stale_max_age=0).start()
    progress(resolver, "wait")
    assert resolver.find((10.5, 10.5)).uri == "sip:far@psap.example"
    server.stop()
    wait_for(lambda: resolver.find((10.5, 10.5)).error, "the call's entry to age out")
    wait_for(lambda: resolver.find((48.1, 16.1)).uri and fallbacks(resolver), "their expiry")
    resolver.kill().start()
    assert resolver.find((48.1, 16.1)).uri == "sip:t00@psap.example"
    assert resolver.find(circle(48.1, 16.201, 500)).uri == "sip:t01@psap.example"
    resolver.configure(prefill=None).reload()
    wait_for(lambda: resolver.find((48.1, 16.1)).error, "the entries to lose their protection")


def test_prefilled_entries_are_evicted_last(lab):
    def reply(request):
        if request.point[0] > 40:
            return square_around(request)
        return found(request, mapping("sip:" + "x" * 200 + "@psap.example"), extra=padding)

    padding = f'<pad xmlns="urn:example:pad">{"x" * 20000}</pad>'
    mock = lab.mock(reply=reply)
    resolver = prefilled(lab, [mock], HOME, cache_size="1M").start()
    progress(resolver, "wait")
    for number in range(120):
        resolver.find((1, number))
    wait_for(lambda: resolver.metric("lostd_cache_evictions_total") > 60, "evictions")
    assert sum(request.point[0] > 40 for request in mock.requests) == 16
    assert resolver.metric("lostd_cache_entries", kind="boundary") == 16


def test_it_says_when_the_cache_is_too_small(lab):
    padding = "x" * 20000
    mock = lab.mock(reply=lambda request: square_around(request, 0.04, source_id=padding))
    resolver = prefilled(lab, [mock], HOME, cache_size="1M").start()
    done = resolver.ctl("prefill", "wait", check=False)
    assert done.returncode == 1 and "cache-size" in done.stderr and "cache-size" in resolver.log
    assert "cache-size" in progress(resolver)[0]["problem"] and len(mock.requests) < 100


def test_it_foretells_a_cache_size_that_suffices(lab):
    mock = lab.mock(reply=lambda request: square_around(request, 0.04, source_id="x" * 20000))
    small = prefilled(lab, [mock], HOME, cache_size="1M", section={"rate": 4}).start()
    size = int(wait_for(lambda: re.search(r"cache-size of about (\d+)M", small.log), "advice")[1])
    small.stop()
    resolver = add_prefill(small, HOME, services=[SOS]).configure(cache_size=f"{size}M").start()
    assert progress(resolver, "wait")[0]["covered"] == 1
    assert resolver.metric("lostd_cache_bytes") > (size << 20) / 4


@pytest.mark.parametrize("refusal", [Http(429), errors("internalError")], ids=["429", "error"])
def test_it_keeps_to_its_rate_and_backs_off(lab, refusal):
    times = []
    mock = lab.mock(reply=lambda request: times.append(time.monotonic()) or (
        refusal if len(times) <= 2 else square_around(request, 0.2)))
    resolver = prefilled(lab, [mock], HOME, section={"rate": 20}).start()
    wait_for(lambda: progress(resolver)[0]["problem"], "the problem to show")
    assert {f["properties"]["name"] for f in uncovered(resolver)} == {"home: not learnt yet"}
    row, = progress(resolver, "wait")
    assert (row["covered"], row["problem"], len(times)) == (1, None, 6)
    assert times[1] - times[0] > 0.9 and times[2] - times[1] > 1.9 and times[5] - times[2] > 0.15


def test_a_dead_authority_does_not_keep_the_rest_from_being_learnt(lab):
    alive, dead = lab.node("alive.example", towns()).start(), lab.node("dead.example")
    guide = lab.node("fg.example", [coverage(box(48, 16, 48.4, 16.3), alive.name), coverage(
        box(48.1, 16.1, 48.3, 16.3), dead.name)], recursion=False).start()
    resolver = prefilled(lab, [guide], box(48, 16, 48.4, 16.3)).pin(alive, dead).start()
    wait_for(lambda: progress(resolver)[0]["covered"] > 0.1, "progress")
    assert not progress(resolver)[0]["complete"]


def test_a_call_does_not_wait_for_prefill_or_lose_its_place(lab):
    def reply(request):
        return HANG if request.point[0] > 40 else found(request, mapping("sip:a@x.example"))

    mock = lab.mock(reply=reply)
    resolver = prefilled(lab, [mock], HOME, max_recursions=1, query_timeout_ms=600000).start()
    mock.wait_requests(1)
    assert resolver.find((1, 1)).uri == "sip:a@x.example"


def test_wait_shows_progress_on_a_terminal(lab):
    mock = lab.mock(reply=square_around)
    mock.gate.clear()
    resolver = prefilled(lab, [mock], HOME, query_timeout_ms=600000).start()
    screen, terminal = pty.openpty()
    lab.callback(os.close, screen)
    with subprocess.Popen([program("lostctl"), "-c", resolver.config, "prefill", "wait"],
                          stdout=subprocess.PIPE, stderr=terminal) as waiting:
        os.close(terminal)
        shown = os.read(screen, 100)
        mock.gate.set()
        assert b"home" in waiting.communicate()[0]
    assert waiting.returncode == 0 and b"0.0% done" in shown


def test_own_records_and_several_services(lab):
    police = feature(box(48.1, 16.1, 48.15, 16.15), "sip:police@psap.example", f"{SOS}.police")
    server = lab.node("psap.example", [*towns(2, 0.2), police]).start()
    resolver = prefilled(lab, [server], HOME, section={"services": [SOS, f"{SOS}.police"]},
                         gap_width=0)
    resolver.load([feature(box(48.25, 16.25, 48.3, 16.3), "sip:own@isp.example")]).start()
    sos, police = progress(resolver, "wait")
    # Within our own mapping, upstream can only be sampled for a police centre.
    assert sos["covered"] == 1 and police["no_boundary"] == pytest.approx(1 / 64, rel=0.01)
    assert police["covered"] + police["no_boundary"] == pytest.approx(1)
    server.stop()
    assert resolver.find((48.12, 16.12), f"{SOS}.police").uri == "sip:police@psap.example"
    assert resolver.find((48.39, 16.39), f"{SOS}.police").uri == "sip:t11@psap.example"


def test_a_region_of_many_towns_that_were_each_drawn_wider(lab):
    wide = write_geojson(lab.dir / "wide.geojson", [
        feature(box(y / 5 - 0.03, x / 5 - 0.03, y / 5 + 0.23, x / 5 + 0.23), None, None)
        for x in range(40) for y in range(40)])
    server = lab.node("psap.example", [feature(box(-1, -1, 9, 9), "sip:a@x.example")]).start()
    assert progress(prefilled(lab, [server], wide).start(), "wait")[0]["covered"] == 1


def test_a_region_on_both_sides_of_180_degrees(lab):
    server = lab.node("psap.example", [feature(box(10, 179, 11, 180), "sip:west@psap.example"),
                                       feature(box(10, -180, 11, -179), "sip:east@psap.example")])
    resolver = prefilled(lab, [server.start()], box(10.2, 179.5, 10.8, -179.5)).start()
    assert progress(resolver, "wait")[0]["covered"] == 1 and finds(server) == 2


def test_subscribers_are_learnt_and_reach_no_log_or_file(lab):
    def reply(request):
        town, street = (request.one(f"//*[local-name()='{name}']/text()") for name in ("A3", "RD"))
        if town == "Graz":
            return found(request, mapping("sip:graz@psap.example", {"country": "AT", "A3": town}))
        if town == "Nirgends":
            return errors("notFound")
        if len(mock.requests) == 2:
            return errors("internalError").replace("says the mock", street)
        return found(request, mapping("sip:woergl@psap.example"))

    mock = lab.mock(reply=reply)
    rows = ["Kunde;country;A3;RD;HNO;NAM", "1;AT;Graz;Geheimgasse;1;Huber",
            "2;AT;Wörgl;Geheimweg;7;Huber",
            *(f"3;AT;Graz;Geheimgasse;{n};Huber" for n in range(2, 9)),
            "4;AT;Nirgends;Geheimweg;1;", "5;AT;Graz;Geheimgasse;1;Huber;too;many"]
    file = lab.dir / "subscribers.csv"
    file.write_bytes("\r\n".join(rows).encode("cp1252"))
    resolver = prefilled(lab, [mock], addresses=file, section={"encoding": "windows-1252"},
                         log_level="debug", query_log=True).start()
    row, = progress(resolver, "wait")
    assert (row["of"], row["covered"], row["no_service"]) == ("addresses", 0.9, 0.1)
    assert len(mock.requests) == 4 and not any("Huber" in r.text for r in mock.requests)
    assert "1 of 11 rows" in resolver.log and "line 12" in resolver.log
    stored = b"".join(f.read_bytes() for f in resolver.data_dir.iterdir() if f.is_file())
    assert "geheim" not in resolver.log.lower() and b"geheim" not in stored.lower()

    mock.stop()
    house = {"country": "AT", "A3": "Wörgl", "RD": "Geheimweg", "HNO": "7"}
    assert resolver.kill().start().find(house).uri == "sip:woergl@psap.example"
    assert resolver.find({**house, "FLR": "2", "NAM": "Huber"}).uri == "sip:woergl@psap.example"
    assert resolver.find({**house, "HNO": "9"}).error and fallbacks(resolver) == {"building": 1}


@pytest.mark.parametrize("section, content, cause", [
    ("", "", "needs a region"),
    ('region = "missing"', "", "No such file"),
    ('region = "f"', "", "GeoJSON"),
    ('region = "f"', '{"type": "Point", "coordinates": [1, 2]}', "no polygon"),
    ('region = "f"  resolution = 0', json.dumps(polygon(HOME)), "at least 1 metre"),
    ('region = "f"  rate = 0', json.dumps(polygon(HOME)), "rate"),
    ('addresses = "f"', "country,A3\n", "no usable address"),
    ('addresses = "f"', "AT,Geheimweg\nAT,Geheimgasse\n", "header"),
])
def test_a_bad_section_is_refused_with_its_cause(lab, section, content, cause):
    node = lab.node(upstream=["fg.example"], raw=f'prefill "home" {{ {section} }}')
    (node.dir / "f").write_text(content)
    done = run("lostd", "-c", node.config, "--check", check=False)
    assert done.returncode == 1 and cause in done.stderr and 'prefill "home"' in done.stderr
    assert "Geheim" not in done.stderr


def test_wait_needs_a_section(lab):
    done = lab.node().start().ctl("prefill", "wait", check=False)
    assert done.returncode == 1 and "no prefill section" in done.stderr
