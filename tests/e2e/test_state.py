"""ElementState and ServiceState: lostctl, the JSON, the log events, and Kamailio's notices."""

import json
import urllib.error

import pytest
from support import box, feature
from support.ecrf import LogService, Subscriber, get, get_json, start_notifier


def state(node, path):
    return json.loads(node.admin(path))


def test_the_normal_state(lab):
    node = lab.node("ecrf1.example", ecrf=dict(service_domain="ecrf.example")).start()
    assert state(node, "/ElementState") == dict(elementId=node.name, state="Normal", reason="")
    for query, name in ("", "ECRF"), ("?name=LVF", "LVF"):
        assert state(node, "/ServiceState" + query) == dict(
            service=dict(name=name, serviceId="ecrf.example", domain="ecrf.example"),
            serviceState=dict(state="Normal", reason=""), securityPosture=dict(posture="Green"))
    with pytest.raises(urllib.error.HTTPError, match="400"):
        node.admin("/ServiceState?name=ESRP")


def test_a_state_lasts_is_logged_once_and_stops_no_call(lab):
    log = LogService(lab)
    node = lab.node(data=[feature(box(0, 0, 1, 1), "sip:a@b.example")],
                    log_events=log.section()).start()
    for _ in range(2):
        node.ctl("state", "element", "scheduledmaintenance", "new", "disk")
        node.ctl("state", "service", "Down")
    body = dict(elementId=node.name, state="ScheduledMaintenance", reason="new disk")
    assert state(node.restart(), "/ElementState") == body
    assert json.loads(node.ctl("--json", "state").stdout) == dict(
        element="ScheduledMaintenance", element_reason="new disk", service="Down",
        service_reason=None, posture="Green")
    assert node.find((0.5, 0.5)).uri
    log.wait(2)
    bodies = [json.loads(e["notificationContents"]) for e in log.events("ElementState")]
    assert [b["state"] for b in bodies] == [body["state"], "GoingDown", body["state"]]
    assert bodies[0] == body
    assert [e["newState"] for e in log.events("ServiceState")] == ["Down"]


@pytest.mark.parametrize("words, cause", [
    (["element", "Unreachable"], "Normal, ScheduledMaintenance"),
    (["posture", "Blue"], "Green, Yellow, Orange or Red"),
    (["service"], "state takes"),
    (["weather", "Normal"], "state takes"),
    (["service", "Down", "x" * 256], "at most 255 bytes"),
])
def test_a_wrong_state_changes_nothing(lab, words, cause):
    node = lab.node().start()
    before = node.ctl("state").stdout
    done = node.ctl("state", *words, check=False)
    assert done.returncode == 2 and cause in done.stderr
    assert node.ctl("state").stdout == before


def test_versions_stand_beside_every_service(lab):
    node = lab.node().start()
    versions = state(node, "/Versions")
    assert versions["versions"] == [dict(major=1, minor=0, vendor="lostd")]
    for path in "/Versions", "/LoST/Versions", "/base/DiscrepancyReports/Versions":
        assert get_json(node.client, path) == versions
    assert [get(node.client, path).status
            for path in ("/LoST/v1/Nothing", "/DiscrepancyReports/v2/Reports", "/LoST")] == [
                404, 404, 405]
    assert get(node.reload(allow_query=["192.0.2.0/24"]).client, "/Versions").status == 403


def test_kamailio_follows_the_element_through_a_subscription(lab):
    node = lab.node().start()
    port = start_notifier(lab, node)
    subscriber = Subscriber(lab, port, "emergency-ElementState")
    assert subscriber.subscribe()["Expires"] == "3600"
    notice = subscriber.notice()
    assert notice["Event"] == "emergency-ElementState"
    assert notice["Content-Type"] == "application/EmergencyCallData.ElementState+json"
    assert notice["Subscription-State"].startswith("active;expires=3")
    assert json.loads(notice.body) == state(node, "/ElementState")

    node.ctl("state", "element", "ScheduledMaintenance", 'a "$ru" disk')
    assert json.loads(subscriber.notice().body)["reason"] == 'a "$ru" disk'
    assert subscriber.subscribe(999999)["Expires"] == "86400"
    assert subscriber.notice()["Subscription-State"].startswith("active;expires=86")
    node.kill()
    assert subscriber.wait(lambda body: body["state"] == "Down")["elementId"] == node.name

    subscriber.subscribe(0)
    assert subscriber.notice()["Subscription-State"].startswith("terminated")
    assert " 481 " in subscriber.subscribe().first
    assert " 423 " in Subscriber(lab, port, "emergency-ElementState").subscribe(59).first
    assert " 489 " in Subscriber(lab, port, "presence").subscribe().first


def test_kamailio_refuses_other_networks(lab):
    port = start_notifier(lab, lab.node().start(), "-A", 'SUBSCRIBERS="192.0.2.0/24"')
    assert " 403 " in Subscriber(lab, port, "emergency-ServiceState").subscribe().first


def test_the_id_of_an_event_is_kept_and_a_481_ends_the_subscription(lab):
    node = lab.node().start()
    port = start_notifier(lab, node)
    gone, staying = (Subscriber(lab, port, "emergency-ElementState;id=7") for _ in range(2))
    gone.status = "481 Unknown"
    for subscriber in gone, staying:
        subscriber.subscribe()
        assert subscriber.notice()["Event"] == "emergency-ElementState;id=7"
    node.ctl("state", "element", "ScheduledMaintenance")
    staying.wait(lambda body: body["state"] == "ScheduledMaintenance")
    assert " 481 " in gone.subscribe().first
