"""The map page, in a real browser."""

import pytest

from support import ROOT, box, feature, found, mapping, shared, wait_for
from support.browser import Browser
from support.caching import wait_cached
from support.prefill import prefilled, progress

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
    wait_for(lambda: browser.open(node).texts("#legend b") == ["0", "0", "1", "0", "1"], "the gap")
    assert "home: no service" in browser.texts(".label") and browser.problems() == []


def test_all_the_counties_are_drawn(lab, browser):
    browser.open(lab.node(data=shared("data/us-counties.geojson")).start())
    assert int(browser.texts("#legend b")[0].replace(",", "")) > 3000
    assert browser.texts("#map path") == []  # on a canvas, not as 3,230 elements
    browser.ask("36.0599697,-96.2851911")
    browser.wait_text("#answer .uri", "sip:psap@40037.us.example")
    assert browser.problems() == []
