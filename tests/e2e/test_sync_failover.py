"""Replicas on their bad days: starting empty, taking over, and coming back from a backup."""

import time

import pytest

from support import ROOT, SOS, box, feature, wait_for, write_geojson
from support.peering import peer, peer_status, sync_node, trust, wait_answer
from support.replicas import NAME, ctl, guide_of, readiness, replicas, routes, spot, towns

DATA = {"a": "a", "b": "b"}


def wait_routes(nodes, expected):
    for node in nodes:
        wait_for(lambda: routes(node) == expected and readiness(node)[0] == 200,
                 f"{expected} from {node.dir.name}")


def start(nodes):
    nodes[0].load(towns(**DATA))
    for node in reversed(nodes):
        node.start()
    wait_routes(nodes, DATA)
    return nodes


def try_import(node, data):
    return node.lostimport("--force", write_geojson(node.dir / "data.geojson", data), check=False)


def diverged(node):
    return sum(row["diverged"] for row in ctl(node, "peers")["peers"])


@pytest.mark.parametrize("old", [pytest.param(False, id="present"),
                                 pytest.param(True, id="released", marks=pytest.mark.slow)])
@pytest.mark.parametrize("by", ["push", "pull"])
def test_a_replica_is_ready_once_it_has_been_filled(lab, request, by, old):
    data = [feature(box(n, 0, n + 1, 1), f"sip:{n}@x.example") for n in range(60)]
    primary = sync_node(lab, NAME, data, sync={"batch_size": "4K"},
                        release=old and request.getfixturevalue("released"))
    replica = sync_node(lab, NAME)
    peer(primary, replica, push=by == "push", share="mappings")
    peer(replica, primary, share="mappings", pull_interval=1 if by == "pull" else None)
    trust(replica, primary).start()
    status, reason = readiness(replica)
    assert status == 503 and "empty" in reason and replica.metric("lostd_sync_filled") == 0
    assert replica.admin("/healthz") == "ok\n"

    primary.start()
    assert readiness(primary)[0] == 200
    wait_for(lambda: readiness(replica)[0] == 200, "readiness")
    assert all(replica.find((n + 0.5, 0.5)).uri == f"sip:{n}@x.example" for n in range(60))
    primary.kill()
    assert readiness(replica.kill().start())[0] == 200


@pytest.mark.slow
def test_haproxy_sends_no_call_to_an_empty_replica(lab):
    filled, empty = replicas(lab, 2)
    filled.configure(peer=None).load(towns(**DATA)).start()
    empty.start()
    port, recipe = lab.port(), (ROOT / "contrib/haproxy/haproxy.cfg").read_text()
    recipe = recipe.replace("192.0.2.1:8080", f"127.0.0.1:{port}")
    for number, node in enumerate([empty, filled, empty], 11):
        recipe = recipe.replace(f"192.0.2.{number}:8080",
                                f"127.0.0.1:{node.port}")
    assert "192.0.2." not in recipe
    (lab.dir / "haproxy.cfg").write_text(recipe)
    # HAProxy takes a server to be up until its first check.
    lab.spawn("haproxy", "-db", "-f", lab.dir / "haproxy.cfg", port=port).wait_log("is DOWN", 2)
    client = lab.client(f"http://127.0.0.1:{port}/")
    assert [routes(client, "ab") for _ in range(50)] == 50 * [DATA]


def test_a_fill_that_lacks_a_record_is_not_complete(lab):
    primary, replica = sync_node(lab, NAME, towns(**DATA)), sync_node(lab, NAME)
    peer(primary, replica, share="mappings").start()
    peer(replica, primary, share="mappings", pull_interval=3600)
    trust(replica, primary, box(-1, -1, 2, 1.5)).start()
    wait_for(lambda: "b of lost.example is refused" in readiness(replica)[1], "the reason")
    assert routes(replica) == {} and readiness(replica.restart())[0] == 503
    trust(replica, primary).reload()
    wait_routes([replica], DATA)


def test_a_promoted_replica_takes_the_same_files_and_keeps_the_identifiers(lab):
    one, two, three = nodes = replicas(lab, 3)
    guide = guide_of(lab, nodes).start()
    unnamed = [feature(box(10, 0, 11, 1), "sip:unnamed@x.example")]
    one.load(unnamed, dataset="more")
    start(nodes)
    identifier = two.find((10.5, 0.5)).mapping["sourceId"]
    one.kill()
    refusal = try_import(two, towns(**DATA))
    assert refusal.returncode != 0 and "lostctl promote" in refusal.stderr

    assert ctl(two, "promote") == {"promoted": 3}
    assert "audit: the operator promoted this server" in two.log
    two.load(unnamed, dataset="more").load(towns(a="new", c="c"), "--force")
    wait_routes([two, three], {"a": "new", "c": "c"})
    for node in two, three:
        assert node.find((10.5, 0.5)).mapping["sourceId"] == identifier
        assert node.find(spot("a")).mapping["sourceId"] == "a"
    assert ctl(two, "status")["store"]["mappings"] == 3
    wait_answer(guide, spot("b"), "notFound")
    wait_answer(guide, spot("c"), NAME)


@pytest.mark.slow
def test_a_primary_that_lost_its_disk_is_filled_and_promoted(lab):
    one, two = start(replicas(lab, 2))
    (one.kill().data_dir / "store.mdb").unlink()
    one.start()
    two.ctl("reload")  # or it would ask only after ten seconds
    wait_routes([one], DATA)
    one.ctl("promote")
    wait_routes([one.load(towns(a="new", b="b")), two], {"a": "new", "b": "b"})


def test_the_old_primary_steps_down_and_loses_what_it_had_not_passed_on(lab):
    one, two = start(replicas(lab, 2))
    one.kill()
    two.ctl("promote")
    two.load(towns(a="new", b="b"), "--force")
    one.load(towns(a="a", b="late", d="late"), "--force").start()
    wait_routes([one, two], {"a": "new", "b": "b"})
    assert "another replica has been promoted" in one.log
    assert "lostctl promote" in try_import(one, towns(**DATA)).stderr
    wait_for(lambda: diverged(one) == diverged(two) == 0, "the alarm to end")

    one.ctl("promote")
    one.load(towns(c="c"), "--force")
    wait_routes([one, two], {"c": "c"})
    assert try_import(two, towns(c="other")).returncode != 0


@pytest.mark.slow
def test_what_the_old_primary_told_a_third_replica_is_shown_and_overruled(lab):
    one, two, three = start(replicas(lab, 3))
    two.stop()
    one.load(towns(**DATA, d="late"))
    wait_routes([three], {**DATA, "d": "late"})
    one.kill()
    three.stop()
    two.start().ctl("promote")
    three.start()
    wait_for(lambda: diverged(two), "the alarm")
    assert ctl(two, "republish")["withdrawn"] == 1
    wait_routes([one.start(), two, three], DATA)


@pytest.mark.slow
def test_an_old_primary_that_does_not_trust_the_new_one_keeps_its_records(lab):
    one, two = start(replicas(lab, 2))
    one.reload(signer=None)
    two.ctl("promote")
    two.load(towns(a="new", b="b"), "--force")
    wait_for(lambda: peer_status(two, one.label)["refused"] and diverged(one), "both to show it")
    assert routes(one) == DATA
    trust(one, one, certificate=one.key.certificate).reload()
    two.ctl("sync", "now")
    wait_routes([one], {"a": "new", "b": "b"})


def test_a_replica_is_not_promoted_with_nothing_or_with_suspended_records(lab):
    one, two = replicas(lab, 2)
    assert "holds no record" in two.start().ctl("promote", check=False).stderr
    one.load(towns(**DATA)).start()
    wait_routes([two], DATA)
    trust(two, two, certificate=one.key.certificate, services=[SOS + ".fire"]).reload()
    assert "suspended" in two.ctl("promote", check=False).stderr
    assert routes(one) == DATA


@pytest.mark.parametrize("kind", ["pushes", "is like its replica",
                                  pytest.param("is pulled", marks=pytest.mark.slow),
                                  pytest.param("release", marks=pytest.mark.slow)])
def test_a_restore_is_shown_and_one_command_makes_the_peers_agree(lab, request, kind):
    one, two = nodes = replicas(lab, 2)
    guide = guide_of(lab, nodes[:1])
    if kind != "is like its replica":
        one.configure(signer=None)
        peer_section = two.settings["peer"][one.label]
        peer_section.update(push=False, pull_interval=1 if kind == "is pulled" else None)
        one.settings["peer"][two.label]["push"] = kind != "is pulled"
    if kind == "release":
        two.release = guide.release = request.getfixturevalue("released")
    for node in nodes:
        node.configure()
    guide.start()
    start(nodes)
    one.ctl("backup", lab.dir / "backup.mdb")
    one.load(towns(a="new", c="c"), "--force")
    wait_routes([two], {"a": "new", "c": "c"})
    wait_answer(guide, spot("c"), NAME)
    assert diverged(one) == 0
    changed = time.time()

    one.stop().ctl("restore", lab.dir / "backup.mdb")
    one.start()
    # A released guide does not say whether its later coverage differs, or is just a replica's.
    counts = [3, 0 if kind == "release" else 1]
    wait_for(lambda: [row["diverged"] for row in ctl(one, "peers")["peers"]] == counts, "the alarm")
    if kind == "release":
        wait_for(lambda: time.time() > changed + 2, "a time after the guide's copy")
    assert one.metric("lostd_sync_diverged_records", peer=two.label) == 3
    assert routes(one) == DATA and routes(two) == {"a": "new", "c": "c"}

    assert ctl(one, "republish")["withdrawn"] == 1
    wait_routes(nodes, DATA)
    wait_answer(guide, spot("c"), "notFound")
    assert guide.find(spot("b")).answer == NAME and diverged(one) == 0
    one.load(towns(a="new", c="c"), "--force")
    wait_routes(nodes, {"a": "new", "c": "c"})


@pytest.mark.slow
def test_a_restored_replica_catches_up_by_itself(lab):
    one, two = start(replicas(lab, 2))
    two.ctl("backup", lab.dir / "backup.mdb")
    one.load(towns(a="new", c="c"), "--force")
    wait_routes([two], {"a": "new", "c": "c"})
    two.stop().ctl("restore", lab.dir / "backup.mdb")
    wait_routes([two.start(), one], {"a": "new", "c": "c"})
    assert diverged(one) == diverged(two) == 0


def test_a_released_replica_and_guide_follow_a_promotion_and_a_diversion(lab, released):
    one, two, three = nodes = replicas(lab, 3)
    guide = guide_of(lab, [two], release=released).start()
    three.release = released
    start(nodes)
    one.kill()
    two.ctl("promote")
    two.load(towns(a="new", c="c"), "--force").ctl("divert", "sip:c@x.example", "sip:d@x.example")
    wait_routes([two, three, one.start()], {"a": "new", "c": "d"})
    wait_answer(guide, spot("c"), NAME)
    wait_for(lambda: not any(row["pending"] or row["refused"] or row["diverged"]
                             for row in ctl(two, "peers")["peers"]), "all to be taken")
