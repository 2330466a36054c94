"""Polling for planned changes."""

import time

from support import box, feature, wait_for
from support.ecrf import get, get_json, parse_time, point_row
from support.mock import timestamp
from support.replicas import replicas

CHANGE = "2090-01-01T00:00:00+00:00"
BRYAN = dict(country="US", A1="TX", A3="Bryan")
STREETS = [point_row("Oak Road", 1, 0.1, 0.1), point_row("Oak Road", 3, 0.1, 0.11),
           point_row("Elm Road", 1, 0.2, 0.2), point_row("Ash Road", 1, 5.5, 5.5, town="Waco")]


class Poller:
    """A client that remembers its last id."""

    def __init__(self, node):
        self.node, self.last = node, None

    def news(self):
        """The new sets, as (time or "now", place)."""
        after = f"?changeSetId={self.last}" if self.last else ""
        sets = []
        for self.last in get_json(self.node.client, "/LoST/v1/PlannedChangePoll" + after):
            body = get_json(self.node.client, f"/LoST/v1/GetChangeSet?changeSetId={self.last}")
            assert body["changeSetId"] == self.last
            effective = body["changeSetEffective"]
            sets.append(("now" if -600 < parse_time(effective) - time.time() <= 0 else effective,
                         {part["caType"]: part["value"] for part in body["partialLocationList"]}))
        return sets


def polled(lab, rows=STREETS):
    node = lab.node().load(rows, dataset="points").start()
    poller = Poller(node)
    return node, poller, poller.news()


def load(node, rows):
    node.load(rows, "--force", dataset="points")


def test_an_import_names_the_streets_that_it_changed(lab):
    node, poller, first = polled(lab)
    assert [place["RD"] for _, place in first] == ["Elm Road", "Oak Road", "Ash Road"]
    load(node, STREETS[::-1])
    assert poller.news() == []
    load(node, [*STREETS[1:], point_row("Fir Road", 1, 0.3, 0.3)])
    assert poller.news() == [("now", dict(BRYAN, RD="Fir Road")),
                             ("now", dict(BRYAN, RD="Oak Road"))]
    assert poller.news() == []


def test_a_renaming_is_announced_for_its_day_and_so_is_its_cancellation(lab):
    node, poller, _ = polled(lab)
    renaming = [(CHANGE, dict(BRYAN, RD="Elm Road")), (CHANGE, dict(BRYAN, RD="King Road"))]
    load(node, [*STREETS[:2], STREETS[3], dict(STREETS[2], Expire=CHANGE),
                dict(STREETS[2], RD="King Road", Effective=CHANGE)])
    assert poller.news() == renaming
    load(node, STREETS)
    assert poller.news() == renaming


def test_the_day_itself_brings_no_second_set(lab):
    node, poller, _ = polled(lab)
    node.load([feature(box(0, 0, 1, 1), "sip:a@b.example", Effective=timestamp(2))])
    assert [place for _, place in poller.news()] == [BRYAN]
    wait_for(lambda: node.find((0.5, 0.5)).uri, "the boundary to take effect")
    load(node, [*STREETS, point_row("Fir Road", 1, 5.5, 5.5, town="Waco")])
    assert [place.get("RD") for _, place in poller.news()] == ["Fir Road"]


def test_a_boundary_names_its_towns_or_everything(lab):
    node, poller, _ = polled(lab)
    node.load([feature(box(5, 5, 6, 6), "sip:a@b.example", Effective=CHANGE)], dataset="a")
    assert poller.news() == [(CHANGE, dict(BRYAN, A3="Waco"))]
    node.load([feature(box(8, 8, 9, 9), "sip:a@b.example")], dataset="b")
    assert poller.news() == [("now", {})]
    node.load([dict(ServiceURN="urn:service:sos", ServiceURI="sip:c@b.example", country="US",
                    A1="OK")], dataset="c")
    assert poller.news() == [("now", dict(country="US", A1="OK"))]


def test_a_large_change_names_the_town(lab):
    node, poller, _ = polled(lab)
    load(node, STREETS + [point_row(f"Road {n}", 1, 0.5, 0.5) for n in range(1001)])
    assert poller.news() == [("now", BRYAN)]


def test_ids_and_changes_outlast_a_restart_and_damage_hides_nothing(lab):
    node, poller, first = polled(lab)
    load(node.stop(), STREETS[1:])
    assert Poller(node.start()).news() == [*first, ("now", dict(BRYAN, RD="Oak Road"))]
    assert len(poller.news()) == 1
    (node.data_dir / "change-sets/summary").write_bytes(b"damage")
    load(node, STREETS)
    assert ("now", {}) in poller.news()
    (node.stop().data_dir / "change-sets/sets.json").write_text("{")
    assert Poller(node.start()).news() == first


def test_wrong_requests(lab):
    node, _, _ = polled(lab)
    assert get(node.client, "/LoST/v1/GetChangeSet").status == 400
    assert get(node.client, "/LoST/v1/GetChangeSet?changeSetId=").status == 404
    node.reload(ecrf=dict(planned_changes=False))
    assert get(node.client, "/LoST/v1/PlannedChangePoll").status == 404


def test_replicas_give_the_same_ids_and_know_each_others(lab):
    one, two = replicas(lab, 2)
    for node in one, two:
        node.configure(signer={node.name: {**node.settings["signer"][node.name],
                                           "civic": ["country=US"]}})
    one.load(STREETS, dataset="points").load([feature(box(0, 0, 9, 9), "sip:a@x.example")]).start()
    two.start()
    wait_for(lambda: two.find({**BRYAN, "RD": "Oak Road", "HNO": 1}).uri, "the addresses")
    ids = get_json(one.client, "/LoST/v1/PlannedChangePoll")
    assert ids and ids == get_json(two.client, "/LoST/v1/PlannedChangePoll")
    two.stop()
    load(one, STREETS[:-1])
    newest = get_json(one.client, "/LoST/v1/PlannedChangePoll")[-1]
    body = get_json(one.client, f"/LoST/v1/GetChangeSet?changeSetId={newest}")
    one.stop()
    assert get_json(two.start().client, f"/LoST/v1/GetChangeSet?changeSetId={newest}")[
        "partialLocationList"] == body["partialLocationList"]
