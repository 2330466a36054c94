"""Discrepancy reports: who may file them, how they are kept, and how they are resolved."""

import json

import pytest
from support import Http
from support.ecrf import LogService, get, get_json

BASE = "/DiscrepancyReports/v1"


def report(id="r1", **changes):
    members = dict(
        resolutionUri="urn:example:nowhere", reportType="LostDiscrepancyReport",
        discrepancyReportSubmitTimeStamp="2030-03-10T10:00:00-05:00", discrepancyReportId=id,
        reportingAgencyName="psap.example", reportingContactJcard='["vcard",[]]',
        problemSeverity="Minor", query="findService", request="<findService/>",
        response="<errors/>", problem="RouteIncorrect")
    return json.dumps({k: v for k, v in {**members, **changes}.items() if v is not None})


def file(client, body):
    return client.post(body, target=BASE + "/Reports", headers={"Content-Type": "application/json"})


def about(entry_point, id="r1"):
    return f"{BASE}/{entry_point}?agencyName=psap.example&discrepancyReportId={id}"


def ctl(node, *words):
    return json.loads(node.ctl("--json", *words).stdout)


def held(node):
    return [row["id"] for row in ctl(node, "discrepancies")["discrepancies"]]


def start(lab, **settings):
    node = lab.node("ecrf.example", https=True, **settings).start()
    return node, lab.client(node.tls_url, identity=lab.ca.issue("psap.example"))


def test_a_report_from_filing_to_resolution(lab):
    log = LogService(lab)
    reporter = lab.mock("psap.example", Http(201), identity=lab.ca.issue("psap.example"))
    node, client = start(lab, log_events=log.section(), ecrf=dict(contact="gis@agency.example"))
    body = report(resolutionUri=reporter.url + "done", ownMember={"kept": True})
    for _ in range(2):
        reply = file(client, body)
        receipt = json.loads(reply.body)
        assert (reply.status, receipt["respondingAgencyName"]) == (201, "agency.example")
    assert ["email", {}, "text", "gis@agency.example"] in json.loads(
        receipt["respondingContactJcard"])[1]
    node.kill().start()
    client.close()

    assert held(node) == ["r1"] and node.metric("lostd_discrepancy_reports", state="open") == 1
    assert ctl(node, "discrepancies", "1")["report"] == dict(json.loads(body),
                                                             ownMember='{"kept":true}')
    assert get_json(client, about("StatusUpdates"))["responseEstimatedReturnTime"]
    assert get(client, about("Resolutions")).status == 475

    assert ctl(node, "resolve", "1", "datacorrected", "moved", "it")["reporter_told"]
    resolution = get_json(client, about("Resolutions"))
    assert (resolution["resolution"], resolution["responseComments"],
            resolution["discrepancyReportId"]) == ("DataCorrected", "moved it", "r1")
    assert [(r.target, json.loads(r.body)) for r in reporter.requests] == [("/done", resolution)]
    assert get(client, about("StatusUpdates")).status == 474
    assert get(client, about("Resolutions", "r2")).status == 473
    assert node.restart().metric("lostd_discrepancy_reports", state="resolved") == 1


def test_a_new_report_is_a_log_event(lab):
    log = LogService(lab)
    node, client = start(lab, log_events=log.section())
    for id in "r1", "r1", "r2":
        file(client, report(id))
    assert [(e["contents"], e["type"], e["direction"]) for e in log.wait(2, "Discrepancy")] == [
        (report(id), "LostDiscrepancyReport", "incoming") for id in ("r1", "r2")]


def test_only_authenticated_clients_are_heard(lab):
    node, client = start(lab)
    assert file(client, report()).status == 201
    for stranger in (node.client, lab.client(node.tls_url), lab.client(
            node.tls_url, identity=lab.ca.issue("psap.example", self_signed=True))):
        assert file(stranger, report("r2")).status == 471
        assert get(stranger, about("StatusUpdates")).status == 471
    # The connection was vouched for, but the configuration now names no authority.
    node.reload(tls=dict(ca=None))
    assert file(client, report("r2")).status == 471
    assert held(node) == ["r1"]


@pytest.fixture(scope="module")
def desk(module_lab):
    node, client = start(module_lab)
    assert file(client, report()).status == 201
    return node, client


@pytest.mark.parametrize("body, status, cause", [
    ("", 454, "not JSON"),
    ("[]", 454, "no string reportType"),
    (b'{"a": "\xff"}', 454, "not JSON"),
    (report("x", problem=None), 454, "no string problem"),
    (report(7), 454, "no string discrepancyReportId"),
    (report(""), 454, "must not be empty"),
    (report("x", discrepancyReportSubmitTimeStamp="noon"), 454, "no time"),
    (report("x", reportType="BcfDiscrepancyReport"), 470, "another service"),
    (report("x", request="x" * 300000), 454, "at most 262144 bytes"),
    (report("x", deep=json.loads("[" * 40 + "]" * 40)), 454, "levels"),
    (report(problem="DataExpired"), 454, "another report with that id"),
], ids=lambda value: str(value)[:20])
def test_a_bad_report_is_refused_with_its_cause(desk, body, status, cause):
    node, client = desk
    reply = file(client, body)
    assert reply.status == status and cause in json.loads(reply.body)["error"]
    assert held(node) == ["r1"]


@pytest.mark.parametrize("words, status, cause", [
    (["resolve", "9", "Gis"], 1, "no report 9"),
    (["resolve", "one", "Gis"], 2, "by its number"),
    (["resolve", "1", "Fine"], 2, "DiscrepancyCorrected"),
    (["discrepancies", "9"], 1, "no report 9"),
])
def test_a_wrong_command_resolves_nothing(desk, words, status, cause):
    done = desk[0].ctl(*words, check=False)
    assert done.returncode == status and cause in done.stderr
    assert desk[0].metric("lostd_discrepancy_reports", state="resolved") == 0


def test_at_the_limit_only_resolved_reports_go(lab):
    node, client = start(lab, ecrf=dict(discrepancy_size="12K"))
    assert [file(client, report(f"r{n}")).status for n in range(1, 5)] == [201, 201, 201, 454]
    node.ctl("resolve", "2", "NoDiscrepancy")
    assert file(client, report("r4")).status == 201
    assert held(node) == ["r1", "r3", "r4"]


def test_a_reporter_cannot_choose_a_forbidden_address_or_the_terminals_colours(lab):
    listener = lab.mock("psap.example", Http(201), identity=lab.ca.issue("psap.example"))
    plain = lab.mock("plain.example", Http(201))
    node, client = start(lab, allow_addresses=None)
    file(client, report(resolutionUri=listener.url, problemSeverity="\x1b[31m", **{"\x1b": "x"}))
    file(client, report("r2", resolutionUri=plain.url))
    assert "\x1b" not in node.ctl("discrepancies").stdout + node.ctl("discrepancies", "1").stdout
    assert "loopback" in ctl(node, "resolve", "1", "Gis")["cause"]
    assert "no https URL" in ctl(node, "resolve", "2", "Gis")["cause"]
    assert listener.connections == plain.connections == 0
    assert get_json(client, about("Resolutions"))["resolution"] == "Gis"
