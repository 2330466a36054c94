"""require-dnssec, behind a real unbound that validates a signed zone."""

from types import SimpleNamespace

import pytest

from support import run
from support.nameserver import naptr
from support.upstream import answering, dig, discovering, uri_of

# It sends from loopback only, and takes our nsd for the root.
UNBOUND = """server:
    interface: 127.0.0.1@{port}
    outgoing-interface: 127.0.0.1
    do-ip6: no
    do-not-query-localhost: no
    username: ""
    chroot: ""
    pidfile: ""
    directory: "{dir}"
    use-syslog: no
    trust-anchor-file: "{key}.ds"
    trust-anchor-signaling: no
    local-zone: "test." nodefault
"""
STUB = 'stub-zone:\n    name: "{zone}"\n    stub-addr: 127.0.0.1@{port}\n'


@pytest.fixture(scope="module")
def world(module_lab):
    """The zone "example" is signed, and "test" is not."""
    lab, nsd = module_lab, module_lab.dns
    good, evil = answering(lab, "good"), answering(lab, "evil")
    nsd.add(naptr("up.example", f"http://host.example:{good.port}/"), "host A 127.0.0.1",
            naptr("forged.example", f"{good.url}signed"),
            'delegated NAPTR 1 1 "" "LoST:http" "" up.test.',
            naptr("hosted.example", f"http://host.test:{evil.port}/"))
    nsd.add(naptr("up.test", evil.url), "host A 127.0.0.1", origin="test")
    key = run("ldns-keygen", "-a", "ECDSAP256SHA256", "-k", "example", cwd=lab.dir).stdout.strip()
    (lab.dir / "zone").write_text(nsd.zones["example"])
    run("ldns-signzone", "zone", key, cwd=lab.dir)
    nsd.zones["example"] = (lab.dir / "zone.signed").read_text().replace(
        f"{good.url}signed", evil.url)
    nsd.start()

    port, config = lab.port(), lab.dir / "unbound.conf"
    config.write_text(UNBOUND.format(port=port, dir=lab.dir, key=key) + "".join(
        STUB.format(zone=zone, port=nsd.port) for zone in (".", "example.", "test.")))
    lab.spawn("unbound", "-d", "-c", config, port=port)
    return SimpleNamespace(nsd=nsd, unbound=SimpleNamespace(address=f"127.0.0.1:{port}"),
                           good=good, evil=evil)


@pytest.mark.parametrize("name", ["up.test", "delegated.example", "hosted.example"])
def test_one_unsigned_link_is_refused(world, name):
    assert dig(world.unbound, name)["answer"] == uri_of(world.evil)
    assert "not validated by DNSSEC" in dig(world.unbound, name, "--require-dnssec")["answer"]


def test_an_altered_record_is_refused(world):
    assert dig(world.nsd, "forged.example")["answer"] == uri_of(world.evil)
    assert "SERVFAIL" in dig(world.unbound, "forged.example", "--require-dnssec")["answer"]


def test_a_server_that_does_not_validate_is_not_enough(world):
    assert "not validated by DNSSEC" in dig(world.nsd, "up.example", "--require-dnssec")["answer"]


def test_the_daemon_uses_signed_records_and_pins_only(lab, world):
    resolver = discovering(lab, world.unbound, require_dnssec=True)
    assert resolver.find((1, 1)).answer == uri_of(world.good)

    resolver.reload(upstream=["up.test"], require_dnssec=False)
    assert resolver.find((1, 1)).answer == uri_of(world.evil)
    reply = resolver.reload(require_dnssec=True).find((1, 1))
    assert reply.error == "serverError" and "not validated by DNSSEC" in reply.message

    resolver.reload(server={"up.test": {"url": [f"http://host.test:{world.good.port}/"]}})
    assert resolver.find((1, 1)).answer == uri_of(world.good)
