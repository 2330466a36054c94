"""U-NAPTR against a real nsd."""

from types import SimpleNamespace

import pytest

from support import run
from support.nameserver import naptr
from support.upstream import answering, dig, discovering, uri_of


def step(name, flag, target, order=100):
    return f'{name} NAPTR {order} 10 "{flag}" "LoST:http" "" {target}'


@pytest.fixture(scope="module")
def world(module_lab):
    """In every name that leads to both mocks, `good` is the right one."""
    lab = module_lab
    good, other = answering(lab, "good"), answering(lab, "other")
    six = answering(lab, "six", host="::1")
    broken = lab.mock("broken.example", "Service Unavailable")
    dead = f"http://127.0.0.1:{lab.port()}/"
    lab.dns.add(
        "host A 127.0.0.1", "host6 AAAA ::1",
        naptr("order.example", other.url, 20, 1), naptr("order.example", good.url, 10, 9),
        naptr("preference.example", other.url, 1, 2), naptr("preference.example", good.url, 1, 1),
        f'case NAPTR 1 1 "U" "lOsT:HTTP" "!^.*$!{good.url}!" .',
        f'foreign NAPTR 1 1 "u" "LIS:HELD" "!.*!{other.url}!" .',
        naptr("foreign.example", good.url),
        naptr("path.example", f"http://host.example:{good.port}/a/b?c=d"),
        step("srv", "s", "_lost._tcp"),
        f"_lost._tcp SRV 20 0 {other.port} host", f"_lost._tcp SRV 10 0 {good.port} host",
        step("chain", "", "link"), step("link", "", "srv"),
        naptr("six.example", f"http://host6.example:{six.port}/"),
        "alias CNAME order", "far CNAME far.test.", "far-host CNAME host.test.",
        "spin CNAME spin.test.",
        step("circle", "", "round"), step("round", "", "circle"),
        step("escape", "", "circle", 1), step("escape", "s", "nothing", 2),
        step("escape", "", "spin", 3), naptr("escape.example", good.url, 4),
        naptr("backtrack.example", dead, 1), naptr("backtrack.example", broken.url, 2),
        naptr("backtrack.example", good.url, 3), naptr("backtrack.example", other.url, 4),
        *(f'big NAPTR 1 {i} "u" "x-filler:http" "!.*!{other.url}{"x" * 200}!" .'
          for i in range(30)),
        naptr("big.example", good.url),
        naptr("split.example", good.url), naptr("split.example", other.url, tag="LoST-Validation"),
        naptr("dead-lvf.example", good.url), naptr("dead-lvf.example", dead, tag="LoST-Validation"),
        naptr("hostless.example", f"http://nothing.example:{good.port}/"))
    lab.dns.add(naptr("far.test", f"http://far-host.example:{good.port}/"), "host A 127.0.0.1",
                "spin CNAME spin.example.", origin="test").start()
    return SimpleNamespace(dns=lab.dns, good=good, other=other, six=six, dead=dead)


@pytest.mark.parametrize("name", [
    "order", "preference", "case", "foreign", "srv", "chain", "alias", "far", "escape", "big"])
def test_a_name_leads_to_the_right_server(world, name):
    assert dig(world.dns, f"{name}.example")["answer"] == uri_of(world.good)


def test_the_url_gives_host_and_path(world):
    assert dig(world.dns, "PATH.Example.")["answer"] == uri_of(world.good)
    request = world.good.requests[-1]
    assert (request.headers["Host"], request.target) == (
        f"host.example:{world.good.port}", "/a/b?c=d")


def test_an_aaaa_record_is_used(world):
    result = dig(world.dns, "six.example")
    assert result["answer"] == uri_of(world.six)
    assert result["steps"][0]["address"] == f"[::1]:{world.six.port}"


def test_failing_servers_are_left_for_the_next_record(world):
    result = dig(world.dns, "backtrack.example")
    assert result["answer"] == uri_of(world.good)
    assert world.dead in result["steps"][0]["skipped"][0]


@pytest.mark.parametrize("name, cause", [
    ("missing.example", "does not exist in DNS"),
    ("host.example", "has no NAPTR record for LoST"),
    ("hostless.example", "nothing.example does not exist"),
    ("circle.example", "form a loop"),
    ("spin.example", "form a loop"),
    ("elsewhere.invalid", "REFUSED"),
])
def test_a_name_that_leads_nowhere_is_told_why(world, name, cause):
    failure = dig(world.dns, name)["failure"]
    assert failure.startswith(name) and cause in failure


def test_validation_falls_back_to_the_lost_tag(world):
    assert dig(world.dns, "order.example", "+validate")["answer"] == uri_of(world.good)
    assert dig(world.dns, "dead-lvf.example", "+validate")["answer"] == uri_of(world.good)


def test_recursion_prefers_the_validation_tag_for_validation_only(lab, world):
    resolver = discovering(lab, world.dns).reload(upstream=["split.example"])
    assert resolver.find({"country": "AT"}).answer == uri_of(world.good)
    assert resolver.find({"country": "AT"}, validate=True).answer == uri_of(world.other)


@pytest.mark.netns
def test_flag_a_takes_the_default_port_and_resolv_conf_the_default_server(lab):
    mock = answering(lab, "plain")
    mock.stop()
    mock.port = 80
    mock.start()
    lab.nameserver(53).add(step("up", "a", "host"), "host A 127.0.0.1").start()
    assert run("lostdig", "@up.example", "1,1", "+short").stdout == f"{uri_of(mock)}\n"
