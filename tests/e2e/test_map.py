"""The map page, in a real browser."""

import os
import signal

import pytest
from selenium.webdriver import Keys

from support import ROOT, SOS, Http, box, coverage, feature, found, mapping, shared, wait_for
from support.addresses import WEST, authority, house
from support.browser import Browser
from support.caching import wait_cached
from support.peering import peer, sync_node, trust
from support.prefill import prefilled, progress
from support.replicas import sip, spot, towns

DEMO = ROOT / "contrib/demo"
MARKUP = '<img src="x" id="planted"><b>Bold & "quoted"</b>'


@pytest.fixture(scope="module")
def browser(module_lab):
    return Browser(module_lab)


def test_a_click_on_vienna_shows_its_call_centre_and_path(lab, browser):
    east, vienna = (lab.node(f"{name}.at.example", DEMO / f"data/{name}.geojson").start()
                    for name in ("east", "vienna"))
    vienna.load(DEMO / "data/vienna-civic.csv")
    guide = lab.node("fg.at.example", recursion=False).start()
    for region in ("east", "vienna"):
        guide.load(DEMO / f"regions/{region}.geojson")
    guide.load([dict(country="AT", ServiceURN="urn:service:sos", Server=vienna.name)])
    resolver = lab.node("isp.example", upstream=[guide]).pin(east, vienna).start()
    wait_cached(resolver, (48.2, 15.6))

    browser.open(resolver).point_at((48.21, 16.37), click=True)
    browser.wait_text("#answer .uri", "sip:psap@wien.at.example")
    assert browser.texts("#path li") == ["isp.example", "fg.at.example", "vienna.at.example"]
    assert browser.texts("#answer h3") == ["Leitstelle Wien"]
    browser.wait_text("#upstreams", "vienna.at.example")
    wait_for(lambda: browser.texts("#legend b") == ["0", "0", "2", "0"], "Vienna to be drawn")

    browser.ask("0,0")
    browser.wait_text("#answer h3", "notFound")
    browser.ask("country=AT A1=Wien")
    browser.wait_text("#answer .uri", "sip:psap@wien.at.example")
    assert browser.problems() == []
    browser.ask("Stephansplatz")
    browser.wait_text("#answer .note", "Stephansplatz")


def test_markup_in_a_name_is_shown_as_text(lab, browser):
    node = lab.node(data=[feature(box(0, 0, 1, 1), "sip:a@x.example", DsplayName=MARKUP)]).start()
    browser.open(node).point_at((0.3, 0.3), click=True)
    browser.point_at((0.2, 0.2))
    for place in ("#answer h3", ".label", ".leaflet-tooltip b"):
        browser.wait_text(place, MARKUP)
    assert browser.texts("#planted") == []
    assert browser.problems() == []


def test_the_kinds_of_boundary_are_told_apart_and_can_be_hidden(lab, browser):
    def reply(request):
        lat = int(request.point[0])
        return found(request, mapping("sip:a@x.example", box(lat, 0, lat + 1, 1),
                                      expires=2 if lat == 4 else 3600))

    own = [feature(box(0, 0, 1, 1), "sip:own@x.example")]
    node = lab.node(data=own, upstream=[lab.mock(reply=reply)], prefetch=False).start()
    for lat in (2.5, 3.5, 4.5):
        wait_cached(node, (lat, 0.5))
    wait_for(lambda: browser.open(node).texts("#legend b") == ["1", "0", "2", "1"], "one stale")
    browser.find("#legend i.fresh").click()
    wait_for(lambda: browser.texts("#legend b") == ["1", "0", "", "1"], "the fresh ones to go")
    assert len(browser.texts(".label")) == 2
    node.stop()
    browser.wait_text("#health", "unreachable")


def test_what_prefill_has_not_covered_is_a_layer(lab, browser):
    server = lab.node("psap.example", [feature(box(0, 0, 1, 1), "sip:a@x.example")]).start()
    node = prefilled(lab, [server], box(0.1, 0.1, 0.9, 1.5), section={"resolution": 500000}).start()
    progress(node, "wait")
    wait_for(lambda: browser.open(node).texts("#legend b") == list("001011"), "the gap")
    browser.wait_text("#prefill", "64.2%")
    assert browser.colour("muted") in [colour for colour, _, _ in browser.shapes()]
    assert "home: no service" in browser.texts(".label") and browser.problems() == []


def test_all_the_counties_are_drawn(lab, browser):
    browser.open(lab.node(data=shared("data/us-counties.geojson")).start())
    assert int(browser.texts("#legend b")[0].replace(",", "")) > 3000
    assert browser.texts("#map path") == []  # on a canvas, not as 3,230 elements
    browser.ask("36.0599697,-96.2851911")
    browser.wait_text("#answer .uri", "sip:psap@40037.us.example")
    assert browser.problems() == []


def test_a_stopped_server_is_shown_at_the_top_with_no_call_made(lab, browser):
    server = lab.node("psap.example", towns(a="a")).start()
    node = lab.node(upstream=[server], default_mapping={SOS: {"uri": [sip("default")]}}).start()
    wait_cached(node, spot("a"))
    browser.open(node).wait_text("#upstreams", "confirmed")
    assert not browser.find("#problems").is_displayed() and browser.find("#traffic").is_displayed()
    server.stop()
    browser.wait_text("#problems", "psap.example")
    assert browser.find("#problems").location["y"] < browser.find("#ask").location["y"]
    browser.ask("9,9")
    browser.wait_text("#answer .badge", "default mapping")
    browser.wait_text("#answer .note", "This is a default, and not the place's own centre default")
    node.reload(default_mapping=None)
    browser.ask("8,8")
    browser.wait_text("#answer .badge", "upstream failed")
    server.start()
    wait_for(lambda: not browser.find("#problems").is_displayed(), "the problem to go")


def test_a_hung_daemon_is_not_running(lab, browser):
    node = lab.node(data=towns(a="a")).start()
    browser.open(node).wait_text("#health", "running")
    os.kill(node.pid, signal.SIGSTOP)
    try:
        browser.ask("0.5,0.5")
        browser.wait_text("#answer", "has not answered yet")
        browser.wait_text("#health", "unreachable")
    finally:
        os.kill(node.pid, signal.SIGCONT)
    browser.wait_text("#answer .uri", sip("a"))


def test_a_guide_shows_refusals_findings_gaps_and_overlaps(lab, browser):
    notched = [(0, 0), (0, 1), (0.2, 1), (0.3, 0.9), (0.4, 1), (0.6, 1), (0.7, 1.1), (0.8, 1),
               (1, 1), (1, 0)]
    guide = sync_node(lab, "fg.example", [coverage(notched, "west.example"),
                                          coverage(box(0, 1, 1, 2), "east.example")],
                      recursion=False)
    child = sync_node(lab, "k.example", towns(d="d"))
    trust(peer(guide, child, url=None), child, box(0, 0, 1, 1)).start()
    peer(child, guide, push=True).start()
    browser.open(guide).wait_text("#peers", "We refused its record")
    wait_for(lambda: browser.texts("#legend b") == list("020011"), "a gap and an overlap")
    guide.ctl("verify", check=False)
    browser.wait_text("#problems", "announces nothing")
    browser.find("#gaps button").click()
    wait_for(lambda: browser.texts("#answer .badge"), "the place to be asked about")
    assert not browser.find("#traffic").is_displayed()


def test_an_authority_shows_a_diversion_and_its_history(lab, browser):
    node = lab.node(data=towns(a="a")).start()
    browser.open(node).wait_text("#history", "imported data")
    node.ctl("divert", sip("a"), sip("spare"))
    wait_for(lambda: browser.shapes()[0][0] == browser.colour("diverted"), "the drawing", 15)
    browser.wait_text("#history", sip("spare"))
    browser.ask("0.5,0.5")
    browser.wait_text("#answer .diverted", sip("a"))


def test_an_address_is_judged_corrected_and_pinned(lab, browser):
    town = "country=US A1=MD A3=Ashby"
    browser.open(authority(lab, [house(f"{town} RD=Maple HNO=1")]).start())
    browser.ask(f"{town} RD=Mapel HNO=1 FLR=2")
    browser.wait_text("#answer h3", "No centre serves this place notFound")
    browser.wait_text("#answer h3", "wrong in RD")
    browser.find("#validate").click()
    wait_for(lambda: browser.texts("#answer h3") == ["The address is wrong in RD"])
    assert "Unchecked" in browser.texts("#verdict dt") and browser.texts("#answer .uri") == []
    browser.find("#verdict button").send_keys(Keys.ENTER)
    browser.wait_text("#answer .uri", WEST)
    wait_for(lambda: browser.view() == pytest.approx([1.5, 1.5, 15], abs=0.001), "the house")
    assert len(browser.texts(".pin")) == 1
    browser.ask(f"{town} RD=Maple HNO=1 FLR=3 ROOM=1")
    browser.wait_text("#verdict", "ROOM")
    assert browser.texts("#answer h3")[0] == "The address is valid"


def test_a_link_keeps_the_query_the_service_and_the_view(lab, browser):
    police = feature(box(0.2, 0.2, 0.4, 0.4), sip("police"), f"{SOS}.police")
    node = lab.node(data=[*towns(a="a"), police]).start()
    assert browser.open(node).texts("#legend b")[0] == "1"
    browser.open(node, f"#q=circle:0.3,0.3,500&service={SOS}.police&view=0.3,0.3,9")
    browser.wait_text("#answer .uri", sip("police"))
    assert browser.texts("#legend b")[0] == "2" and browser.view() == pytest.approx(
        [0.3, 0.3, 9], abs=0.01)
    assert any(east - west == pytest.approx(0.009, rel=0.01) for _, west, east in browser.shapes())
    browser.ask("geo:0.8,0.8")
    wait_for(lambda: browser.view()[2] != 9 and "view=0.3,0.3,9" not in browser.driver.current_url)
    browser.driver.refresh()
    browser.wait_text("#answer .uri", sip("a"))
    assert "#q=geo:0.8,0.8&" in browser.driver.current_url and len(browser.texts(".pin")) == 1


def test_a_mistyped_service_does_not_enter_the_list(lab, browser):
    node = lab.node(upstream=[lab.node("psap.example", towns(a="a")).start()]).start()
    assert node.find(spot("a"), f"{SOS}.polce").uri == wait_cached(node, spot("a")).uri
    assert browser.open(node).texts("#services option") == [SOS]


def test_data_across_180_degrees_tiles_the_keyboard_and_a_phone(lab, browser):
    tiles = lab.mock(reply=Http(body=(ROOT / "web/icon.svg").read_bytes(),
                                headers={"Content-Type": "image/svg+xml"}))
    node = lab.node(data=[feature(box(-18, 177, -16, 180), sip("west")),
                          feature(box(-18, -180, -16, -179), sip("east"))],
                    map_tiles=tiles.url + "{z}/{x}/{y}.png").start()
    _, lon, zoom = browser.open(node).view()
    assert lon == pytest.approx(179, abs=0.1) and zoom > 6
    assert sorted(shape[1:] for shape in browser.shapes()) == [[177, 180], [180, 181]]
    tiles.wait_requests(4)
    assert browser.problems() == []
    browser.driver.set_window_size(500, 850)
    try:
        browser.find("#map").send_keys(Keys.ENTER)
        browser.wait_text("#answer .uri", sip("west"))
        uri = browser.find("#answer .uri").rect
        height = browser.find("body").rect["height"]
        assert uri["y"] + uri["height"] < height
        assert browser.find("#map").rect["height"] < height / 3
    finally:
        browser.driver.set_window_size(1400, 900)
