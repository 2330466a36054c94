"""Real Kamailio, with the recipe in contrib/kamailio, routes calls through lostd."""

import math
import re
from pathlib import Path

import pytest
from support import (
    SOS, arc_band, box, circle, civic, coverage, ellipse, feature, found, mapping, point,
    polygon_location, run,
)
from support.env import PATIENCE
from support.kamailio import ANDROID, PIDF, Phones, part
from support.location_server import LocationServer
from support.messages import document


def psap_server(lab, phones):
    node = lab.node("psap.example", [feature(box(48, 16, 49, 16.5), phones.uri("west")),
                                     feature(box(48, 16.5, 49, 17), phones.uri("east"))])
    row = dict(ServiceURN=SOS, ServiceURI=phones.uri("civic"), country="AT", A1="Kärnten")
    return node.load([row], dataset="civic").start()


@pytest.fixture(scope="module")
def lis(module_lab):
    return LocationServer(module_lab)


@pytest.fixture(scope="module")
def phones(module_lab, lis):
    phones = Phones(module_lab)
    psap = psap_server(module_lab, phones)
    return phones.start_proxy(module_lab.node(upstream=[psap], location_servers=[lis.url]).start(),
                              "-A", f'DIAL_STRINGS="112, 911,122={SOS}.fire"')


@pytest.fixture(params=["UDP", "TCP"])
def transport(request):
    return request.param


@pytest.mark.parametrize("where, psap", [
    (point(48.5, 16.25), "west"),
    (circle(48.5, 16.501, 300), "east"),
    (civic(country="AT", A1="Kärnten", A3="Villach"), "civic"),
    (point(1, 1), "default"),
    ("", "default"),
], ids=["point", "circle", "civic", "notFound", "no location"])
def test_a_call_reaches_its_psap(phones, where, psap):
    assert phones.call(where) == psap


HOME = civic(country="AT", A1="Kärnten", RD="Ring", HNO="1")
WEST, EAST = point(48.5, 16.25), point(48.5, 16.75)
# In the west but for its last corner, which takes most of its area to the east.
WEDGE = [(48.5 + math.sin(n / 99) / 999, 16.499 - n / 1e7) for n in range(300)] + [(48.5, 16.9)]
LOCATIONS = {
    "Android": (part("v=0", "sdp", "application/sdp") + part(ANDROID), "east"),
    "a band away from its mast": (arc_band(48.5, 16.499, 500, 900, 80, 20), "east"),
    "the band on the other side": (arc_band(48.5, 16.501, 500, 900, 260, 20), "west"),
    "an ellipse": (ellipse(48.5, 16.50123, 50, 20, 0), "east"),
    "a long polygon": (polygon_location(WEDGE), "east"),
    "a street before a shape": (HOME + EAST, "civic"),
    "a shape before a street": (EAST + HOME, "east"),
    "a region before a shape": (civic(country="AT", A1="Kärnten") + EAST, "east"),
    "an unknown street, then a shape": (HOME.replace("AT", "XX") + EAST, "east"),
    "an unserved shape, then a street": (point(1, 1) + HOME, "civic"),
    "an empty street": (civic(country="AT", A1="Kärnten", RD=" ") + EAST, "east"),
    "a country before a street": (civic(country="AT") + HOME + EAST, "civic"),
    "a wide cell before a street": (circle(48.5, 16.75, 30000) + HOME, "civic"),
    "a wide cell before a fix": (circle(48.5, 16.4, 30000) + circle(48.5, 16.6, 20), "east"),
    "a wide band before a fix": (arc_band(48.5, 16.4, 10, 9000, 200, 90) + EAST, "east"),
    "a wide cell before a town": (circle(48.5, 16.75, 9000) + civic(
        country="AT", A1="Kärnten", A3="Villach"), "east"),
    "two unknown streets, then a shape": (2 * HOME.replace("AT", "XX") + EAST, "east"),
    "each in a tuple of its own": (part(PIDF.format(civic(country="AT")).replace(
        "</presence>", re.search("<tuple.*", PIDF.format(EAST))[0])), "east"),
    "an angle bracket in an attribute": (part(ANDROID.replace("sip:", "&lt;sip:").replace(
        'example.org">', 'example.org>">')), "east"),
    "two shapes": (WEST + EAST, "west"),
    "a comment": (f"<!-- {WEST} -->{EAST}", "east"),
    "the part that is named": (part(PIDF.format(WEST), "a") + part(PIDF.format(EAST))
                               + part(PIDF.format(WEST), "b"), "east"),
    "cut short": (part(PIDF.format(EAST)[:-20]), "east"),
    "a person before a device": (part(ANDROID.replace("<dm:device", (
        f"<dm:person id='p'><gp:geopriv><gp:location-info>{WEST}</gp:location-info></gp:geopriv>"
        "</dm:person><dm:device"))), "east"),
    "after a binary part": (part("\0\1\0", "isup", "application/isup") + part(ANDROID), "east"),
}


@pytest.mark.parametrize("name", LOCATIONS)
def test_the_location_that_says_most_is_used_whole(phones, name, transport):
    where, psap = LOCATIONS[name]
    assert phones.call(where, transport=transport) == psap


@pytest.mark.parametrize("by_value, by_reference, psap", [
    (None, WEST, "west"),
    (None, arc_band(48.5, 16.499, 500, 900, 80, 20), "east"),
    (None, civic(country="AT") + circle(48.5, 16.75, 20), "east"),
    (civic(country="AT"), EAST, "east"),
], ids=["a point", "a band", "a country and a circle", "a country by value"])
def test_a_location_by_reference(phones, lis, transport, by_value, by_reference, psap):
    values = ["<cid:here@example.org>"] * bool(by_value) + [lis.refer(by_reference)]
    assert phones.call(by_value, "sip:911@example.org", arrives_as=SOS, geolocation=values,
                       transport=transport) == psap


@pytest.mark.parametrize("values", [
    ["<cid:here@example.org>;inserted-by=a, <cid:absent@example.org>"],
    ["<cid:absent@example.org>,\r\n <cid:here@example.org>"],
    ["<sip:lis@example.org>", "<cid:here@example.org>"],
    ["<cid:h%65re%40example.org>"],
])
def test_every_geolocation_value_counts(phones, transport, values):
    body = part(PIDF.format(WEST), "other") + part(PIDF.format(EAST))
    assert phones.call(body, geolocation=values, transport=transport) == "east"


def test_a_body_keeps_its_encoding(phones):
    body = PIDF.format(HOME).replace('"1.0"', '"1.0" encoding="ISO-8859-1"')
    assert phones.call(part(body), encoding="latin1") == "civic"


@pytest.mark.parametrize("dialled, service", [
    ("sip:911@example.org", SOS), ("tel:112", SOS), ("sip:112@example.org;user=phone", SOS),
    ("tel:1-1-2;phone-context=+43", SOS), ("sip:112;phone-context=+43@example.org", SOS),
    ("sip:122@example.org", f"{SOS}.fire"),
])
def test_a_dial_string_becomes_its_service(phones, dialled, service):
    assert phones.call(EAST, dialled, arrives_as=service) == "east"
    assert phones.call(EAST, dialled, arrives_as=service, busy=["east"]) == "default"


@pytest.mark.parametrize("dialled", ["sip:9110@example.org", "tel:11", "sip:example.org",
                                     "sip:0112@example.org", "sip:0@example.org"])
def test_other_numbers_are_no_emergency(phones, dialled):
    assert phones.refusal(EAST, dialled) == 404


def test_the_sip_uri_is_chosen_among_others(lab):
    phones, mock = Phones(lab), lab.mock()
    phones.start_proxy(lab.node(upstream=[mock]).start())
    sip, sips = phones.uri("west"), phones.uri("secure").replace("sip:", "sips:")
    for number, uris in enumerate([(sips, sip), (sip, sips), ("xmpp:a@b.example", sips, sip)]):
        mock.reply = lambda request: found(request, mapping("</uri><uri>".join(uris)))
        assert phones.call(point(number, 1)) == "west"
    assert "caller@" not in mock.requests[0].text and "location-info" not in mock.requests[0].text


def test_a_warning_does_not_disturb_it(phones):
    assert phones.call(point(48.5, 16.75), f"{SOS}.fire") == "east"


@pytest.mark.parametrize("status", [100, 302, 403, 404, 480, 486, 488, 503, 600])
def test_a_call_that_its_centre_does_not_take_goes_to_the_default(phones, status, transport):
    assert phones.call(WEST, busy=["west"], status=status, transport=transport) == "default"


def test_a_centre_that_rings_keeps_the_call(phones):
    phones.psaps.settimeout(6.5)
    with pytest.raises(TimeoutError):
        phones.call(WEST, busy=["west"], status=180)
    phones.psaps.settimeout(PATIENCE)


def test_a_uri_that_is_only_secure_or_already_loose(lab, transport):
    phones = Phones(lab)
    phones.start_proxy(lab.node(data=[
        feature(box(48, 16, 49, 16.5), phones.uri("west").replace("sip:", "sips:")),
        feature(box(48, 16.5, 49, 17), phones.uri("east") + ";lr")]).start())
    assert phones.call(WEST, transport=transport) == "west"
    assert phones.call(EAST, transport=transport) == "east"
    assert f"\nRoute: <{phones.uri('east')};lr>\r" in phones.invite


def test_a_second_resolver_takes_over(lab, transport):
    phones = Phones(lab)
    first, second = psap_server(lab, phones), psap_server(lab, phones)
    phones.start_proxy(first, "-A", f'LOST_SERVER2="lost2=>{second.url}"')
    assert phones.call(point(1, 1), transport=transport) == "default"
    assert second.metric("lostd_queries_total") == 0
    first.stop()
    assert phones.call(EAST, transport=transport) == "east"


def test_a_border_controller_gets_a_redirect(lab, transport):
    phones = Phones(lab)
    phones.start_proxy(psap_server(lab, phones), "-A", "REDIRECT")
    for where, psap in (EAST, "east"), (point(1, 1), "default"):
        reply = phones.final_reply(phones.dial(where, SOS, transport=transport))
        assert reply.startswith("SIP/2.0 302") and f"Contact: <{phones.uri(psap)}>" in reply


def test_a_diversion_on_the_resolver_reaches_the_next_call(lab):
    phones = Phones(lab)
    psap = psap_server(lab, phones)
    resolver = lab.node(upstream=[psap]).start()
    assert phones.start_proxy(resolver).call(EAST) == "east"
    psap.stop()
    resolver.ctl("divert", phones.uri("east"), phones.uri("spare"))
    assert phones.call(EAST) == phones.call(EAST, f"{SOS}.police") == "spare"


@pytest.mark.parametrize("mode, parameter", [("u1", ""), ("t1", ";transport=tcp")])
def test_a_whole_dialogue_with_sipp(lab, mode, parameter):
    """INVITE, ACK, a second INVITE, ACK and BYE, each through the proxy."""
    scenarios, port = Path(__file__).parent / "fixtures/sipp", lab.port()
    node = lab.node(data=[feature(box(48, 16, 49, 17), f"sip:psap@127.0.0.1:{port}{parameter}")])
    proxy = Phones(lab).start_proxy(node.start()).port
    common = ("-t", mode, "-i", "127.0.0.1", "-ci", "127.0.0.1", "-m", "1", "-nostdin",
              "-timeout", "25")
    table = Path("/proc/net/udp" if mode == "u1" else "/proc/net/tcp")
    psap = lab.spawn("sipp", "-sf", scenarios / "psap.xml", "-p", str(port), *common,
                     ready=lambda: f":{port:04X} " in table.read_text())
    run("sipp", "-sf", scenarios / "caller.xml", "-p", str(lab.port()), *common, "-timeout_error",
        f"127.0.0.1:{proxy}")
    assert psap.popen.wait(PATIENCE) == 0


def test_whatever_upstream_sends_is_safe_for_it(lab):
    phones = Phones(lab)
    mock = lab.mock()
    phones.start_proxy(lab.node(upstream=[mock]).start())
    extension = '<x:e xmlns:x="urn:x">\n<x:f/></x:e>'
    plain = mapping(phones.uri("west"))

    def answer(content):
        return document("findServiceResponse", content)

    def warnings(content):
        return f'<warnings source="mock.example">{content}</warnings>'

    for number, (reply, psap) in enumerate([
        (answer(re.sub("<displayName.*</displayName>", "", plain)), "west"),
        (answer(plain.replace("</uri>", "</uri>" + extension)), "west"),
        (answer(plain + warnings("\n<serviceSubstitution/><!--c--><notFound/>")), "west"),
        (answer(plain + warnings(extension) + warnings(f"<loop>{extension}</loop>")), "west"),
        (answer(re.sub("<uri>.*</uri>", "", plain)), "default"),
        (document("errors", f"\n<notFound/><loop/>{extension}"), "default"),
        (document("errors", extension), "default"),
    ]):
        mock.reply = reply
        assert phones.call(point(number + 1, 1)) == psap, reply


@pytest.mark.netns
def test_it_follows_a_redirect(lab):
    lab.dns = lab.nameserver(53)
    phones = Phones(lab)
    psap = psap_server(lab, phones)
    lab.dns.publish(psap)
    guide = lab.node("guide.example", [coverage(box(48, 16, 49, 17), psap.name)], recursion=False)
    assert phones.start_proxy(guide.start()).call(part(ANDROID)) == "east"
    assert guide.metric("lostd_queries_total", outcome="redirect") == 1
