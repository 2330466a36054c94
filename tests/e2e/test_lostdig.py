"""lostdig as its users and their scripts see it."""

import json
import os
import pty
import re
import subprocess
from types import SimpleNamespace

import pytest

from support import (
    HANG, ROOT, SOS, Reply, box, circle, coverage, errors, feature, found, mapping, program,
    redirect, run,
)
from support.messages import document, path_of
from support.upstream import answer, lostdig

TOWN, POLICE, CAPE = "sip:psap@town.example", "sip:police@town.example", "sip:psap@cape.example"
PIDF = """<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="pres:caller@example.com"
  xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10"><tuple id="t"><status><gp:geopriv>
  <gp:location-info>{}</gp:location-info><gp:usage-rules/></gp:geopriv></status></tuple></presence>
"""


@pytest.fixture(scope="module")
def forest(module_lab):
    lab = module_lab
    town = lab.node("town.example", [
        feature(box(0, 0, 1, 1), TOWN, DsplayName="Town Dispatch", ServiceNum="112"),
        feature(box(0, 0, 1, 1), POLICE, f"{SOS}.police"),
        feature(box(-2, -2, -1, -1), CAPE)])
    town.load([{"ServiceURN": SOS, "ServiceURI": TOWN, "country": "AT", "A3": "Sankt Anton"}],
              dataset="civic").start()
    guide = lab.node("fg.example", [coverage(box(-9, -9, 9, 9), town.name)], recursion=False)
    lab.dns.publish(guide.start(), town)
    resolver = lab.node("resolver.example", upstream=[guide.name], query_timeout_ms=20000).start()

    def ask(*args, status=0, **options):
        done = lostdig(lab.dns, "--timeout=20", *args, **options)
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout

    return SimpleNamespace(town=town, guide=guide, resolver=resolver, ask=ask,
                           json=lambda *args, **o: json.loads(ask("--json", *args, **o)))


def rows(text):
    """The text output as (label, value) pairs."""
    return [(line[:12].strip(), line[12:]) for line in text.splitlines() if line]


def test_an_answer_is_readable(forest):
    shown = dict(rows(forest.ask(f"@{forest.resolver.url}", "0.5,0.5")))
    assert shown["Question"] == "findService urn:service:sos at 0.5,0.5"
    assert (shown["URI"], shown["Name"], shown["Dial"]) == (TOWN, "Town Dispatch", "112")
    assert shown["Path"] == "resolver.example -> fg.example -> town.example"
    assert re.fullmatch(r"\S+Z \(in \d+ (seconds|minutes?)\)", shown["Expires"])


@pytest.mark.parametrize("args, uri", [
    (["@lost:town.example", "0.5,0.5"], TOWN),
    (["-1.5,-1.5", "@town.example"], CAPE),
    (["@town.example", "-1.5", "-1.5"], CAPE),
    (["@town.example", "0.5,0.5", "URN:Service:SOS.Police"], POLICE),
    (["@fg.example", "0.5,0.5"], TOWN),
    (["@town.example", "circle:1.001,0.5,5000"], TOWN),
    (["@town.example", "ellipse:1.01,0.5,5000,10,0"], TOWN),
    (["@town.example", "arcband:1.01,0.5,2000,5000,170,20"], TOWN),
    (["@town.example", "polygon:0.5,0.5,0.5,3,3,3"], TOWN),
    (["@town.example", "country=AT", "A3=Sankt", "Anton"], TOWN),
], ids=lambda value: " ".join(value) if isinstance(value, list) else "")
def test_each_way_to_ask(forest, args, uri):
    assert forest.ask("+short", *args) == f"{uri}\n"


def test_a_pidf_lo_file_gives_the_location(forest, tmp_path):
    text = PIDF.format(circle(-1.5, -1.5, 30))
    (tmp_path / "caller").write_text(text)
    assert forest.ask("+short", "@town.example", tmp_path / "caller") == f"{CAPE}\n"
    assert forest.ask("+short", "@town.example", "--pidf", "-", input=text) == f"{CAPE}\n"


def test_a_trace_shows_each_server(forest):
    args = f"@{forest.resolver.url}", "5,5", "+trace"
    shown = rows(forest.ask(*args, status=1))
    assert [label for label, _ in shown] == [
        "Question", "Step 1", "Redirect", "Step 2", "Redirect", "Step 3", "Error"]
    assert re.fullmatch(rf"fg.example at http://fg.example:{forest.guide.port}/ \(127.0.0.1\), "
                        r"[\d.]+ ms", shown[3][1])
    assert shown[-1][1].startswith("notFound from town.example: ")
    steps = forest.json(*args, status=1)["steps"]
    assert [step.get("redirect") for step in steps] == ["fg.example", "town.example", None]
    assert [Reply(line.encode()).answer
            for line in forest.ask("--xml", *args, status=1).splitlines()] == [
                "fg.example", "town.example", "notFound"]


def test_norecurse_stops_at_the_redirect(forest):
    result = forest.json("@fg.example", "0.5,0.5", "+norecurse", status=4)
    assert (result["outcome"], result["redirect"]) == ("redirect", "town.example")


def test_a_boundary_comes_by_value_or_by_key(forest):
    by_value = forest.json("@town.example", "0.5,0.5", "+boundary")["mappings"][0]["boundary"]
    assert {tuple(p) for p in by_value["geometry"]["coordinates"][0][0]} == set(box(0, 0, 1, 1))
    key = forest.json("@town.example", "0.5,0.5")["mappings"][0]["boundary_reference"]["key"]
    assert forest.json("@town.example", "--get-boundary", key)["boundary"] == by_value
    assert re.search(r"1 polygon, 123\d\d\.\d\d square km, from 0,0 to 1,1",
                     forest.ask("@town.example", "--get-boundary", key))


def test_services_are_listed(forest):
    assert forest.ask("@town.example", "--list", "+short") == f"{SOS}\n"
    assert forest.json("@fg.example", "--list", "0.5,0.5", SOS)["services"] == [f"{SOS}.police"]


def test_validation_and_warnings_are_shown(forest):
    args = "@town.example", "country=AT A3=Sankt Anton FLR=2", "+validate", f"{SOS}.fire"
    result = forest.json(*args)
    assert result["validation"]["valid"] == ["country", "A3"]
    assert result["validation"]["unchecked"] == ["FLR"]
    assert result["warnings"][0]["kind"] == "serviceSubstitution"
    text = forest.ask(*args)
    assert "valid: country A3" in text and "serviceSubstitution from town.example" in text


def test_the_configuration_gives_dns_pins_and_tls(lab, forest):
    mock = lab.mock(reply=redirect("town.example"), identity=lab.ca.issue("mock.example"))
    node = lab.node(upstream=[mock], tls={"ca": lab.ca.certificate},
                    dns_servers=forest.town.settings["dns_servers"])
    args = "lostdig", "-c", node.config, "@mock.example", "0.5,0.5", "+short"
    assert run(*args).stdout == f"{TOWN}\n"
    assert run(*args, "--pin", f"mock.example={forest.town.url}").stdout == f"{TOWN}\n"
    assert len(mock.requests) == 1


def test_the_request_is_valid_and_xml_output_is_verbatim(lab):
    sent = []
    mock = lab.mock(reply=lambda request: sent.append(f"{answer(request)} <!-- x -->\n") or sent[0])
    assert lostdig(lab.dns, f"@{mock.url}", "1,1", "--xml").stdout == sent[0]
    request = Reply(mock.requests[0].body)
    assert (request.one("@recursive"), request.service) == ("true", SOS)


def test_a_loop_of_redirects_ends(lab):
    a = lab.mock("a.example", redirect("b.example"))
    b = lab.mock("b.example", redirect("a.example"))
    done = lostdig(lab.dns, "@a.example", "1,1", "+trace", f"--pin=a.example={a.url}",
                   f"--pin=b.example={b.url}")
    assert done.returncode == 3 and "loop" in done.stderr
    assert (len(a.requests), len(b.requests)) == (1, 1)
    assert a.requests[0].one("@recursive") == "false"


@pytest.mark.parametrize("reply, status, cause", [
    (errors("notFound"), 1, "notFound from mock.example: says the mock"),
    (HANG, 3, "no reply in time"),
    ("<a><b></a>", 3, "unusable reply"),
    (document("listServicesResponse", "<serviceList/>" + path_of(["x.test"])), 3, "listServices"),
], ids=["error", "hanging", "malformed", "another-query"])
def test_only_an_answer_exits_with_zero(lab, reply, status, cause):
    done = lostdig(lab.dns, f"@{lab.mock(reply=reply).url}", "1,1", "+short", "--timeout",
                   0.2 if reply is HANG else 20)
    assert (done.returncode, done.stdout) == (status, "")
    assert cause in done.stderr


@pytest.mark.parametrize("args, cause", [
    ("1,1", "no @SERVER"),
    ("@a.example", "no LOCATION"),
    ("@a.example 91,0", "latitude"),
    ("@a.example 1,1 --bogus", "unknown option --bogus"),
    ("@a.example 1,1 --ca", "--ca needs a value"),
    ("@a.example 1,1 --ca missing.pem", "missing.pem"),
    ("@a.example missing.xml", "missing.xml"),
    ("@a.example 1,1 -c missing.conf", "missing.conf"),
    ("@a.example 1,1 --xml --json", "choose one"),
    ("@a.example 1,1 --timeout soon", "expected seconds"),
    ("@a.example 1,1 --pin a.example", "NAME=URL"),
    ("@a.example 1,1 --dns ns.example", "ns.example"),
    ("@127.0.0.1:1 1,1", "@http://127.0.0.1:1/"),
])
def test_bad_usage_names_the_cause(lab, args, cause):
    done = lostdig(lab.dns, *args.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr


@pytest.mark.parametrize("form", ["+trace", "--json", "--xml"])
def test_a_servers_text_cannot_steer_the_terminal(lab, form):
    mock = lab.mock(reply=lambda request: found(request, mapping(TOWN).replace(
        "Mock", "\u009b2J\u202eevil")))
    reader, terminal = pty.openpty()
    lab.callback(os.close, reader)
    lab.callback(os.close, terminal)
    subprocess.run([program("lostdig"), "--dns", lab.dns.address, f"@{mock.url}", "1,1", form],
                   stdout=terminal, check=True)
    shown = ""
    while "evil" not in shown:
        shown += os.read(reader, 65536).decode()
    assert "2J" in shown and "\u009b" not in shown and "\u202e" not in shown


def test_help_and_manual_name_every_option():
    assert re.fullmatch(r"lostdig \d+\.\d+\.\d+\n", run("lostdig", "--version").stdout)
    usage, manual = run("lostdig", "--help").stdout, (ROOT / "docs/man/lostdig.1").read_text()
    names = re.findall(r'\{"--([\w-]+)"', (ROOT / "cmd/lostdig/options.c").read_text())
    assert "trace" in names
    for name in names:
        assert re.search(rf"(\+|--){name}\b", usage), name
        assert re.search(rf"^\.It .*(Cm \+|Fl -){name}\b", manual, re.M), name
