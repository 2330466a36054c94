"""What is installed: the unit, the completion, and (slowly) the packages and meson install."""

import configparser
import os
import re
import shutil
import subprocess
from types import SimpleNamespace

import pytest

from support import BUILD, ROOT, box, feature, program, run, wait_for, write_geojson
from support.kamailio import ANDROID, Phones, part
from support.node import render
from support.systemd import Machine


def complete(line):
    name = line.split()[0]
    script = ('. "$0"; COMP_LINE=$2 COMP_POINT=${#2} COMP_WORDBREAKS=" :"; _lostd "$1"; '
              'echo "${COMPREPLY[@]}"')
    return run("bash", "-c", script, ROOT / "contrib/completion/lostd.bash", program(name),
               line).stdout.split()


def test_completion_knows_options_services_and_every_verb():
    assert complete("lostd --che") == ["--check"]
    assert complete("lostimport --dry") == ["--dry-run"]
    assert complete("lostdig @a.example +tr") == ["+trace"]
    assert complete("lostdig @a.example 1,2 urn:service:sos.pol") == ["sos.police"]
    assert complete("lostctl -c ") == []
    verbs = re.findall(r"^\.It Cm (\S+)", (ROOT / "docs/man/lostctl.8").read_text(), re.M)
    assert set(complete("lostctl ")) == {*verbs, "cache"}


def test_systemd_accepts_the_unit_and_finds_it_hardened(tmp_path):
    text = (BUILD / "contrib/lostd.service").read_text()
    unit = tmp_path / "lostd.service"
    unit.write_text(re.sub(r"=\S*/(lostd|lostctl) ", lambda m: f'="{program(m[1])}" ', text))
    assert "lostd.service" not in run("systemd-analyze", "verify", "--man=no", unit).stderr
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
    settings = configparser.ConfigParser(strict=False)
    settings.read_string(text)
    assert (settings["Service"]["Type"], settings["Service"]["User"]) == ("notify", "lostd")


def test_the_packages_are_built_from_the_listed_dependencies():
    listed = (ROOT / "packages.txt").read_text().split("# [build]")[1].split("#")[0].split()
    needed = re.findall(r"^ (\S+),$", (ROOT / "debian/control").read_text().split("\n\n")[0], re.M)
    assert set(needed) == set(listed) - {"gcc", "libc6-dev"}


def dead_links(manual):
    pages = list(manual.rglob("*.md"))
    assert len(pages) > 20
    return [(page.name, link) for page in pages
            for link in re.findall(r"\]\(([^):#]+)[)#]", page.read_text())
            if not (page.parent / link).exists()]


def test_the_installed_manual_has_no_dead_link(tmp_path):
    run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", tmp_path)
    manual, = tmp_path.glob("**/share/doc/lostd")
    assert dead_links(manual) == []


def test_no_guide_listens_on_ipv6_alone():
    for page in [*ROOT.glob("docs/*.md"), *ROOT.glob("etc/*.conf"), ROOT / "README.md"]:
        for line in page.read_text().splitlines():
            assert "listen" not in line or "//[::]" not in line or "//0.0.0.0" in line, page


def check_service(machine):
    """The unit, as it is installed, runs a server on a privileged port through its whole life."""
    write_geojson(machine.root / "tmp/town.geojson", [feature(box(0, 0, 1, 1), "sip:a@x.example")])
    (machine.root / "etc/lostd/lostd.conf").write_text(render(dict(
        name="town.example", listen=["http://127.0.0.1:80"], upstream=["none.example"],
        dns_servers=["127.0.0.1"])))
    machine.sh("cp /lib/systemd/system/lostd.service /etc/systemd/test; systemctl daemon-reload")

    def show(name):
        return machine.sh(f"systemctl show --value -p {name} lostd").strip()

    def ask():
        return machine.sh("lostdig --dns 127.0.0.1 @http://127.0.0.1/ 0.5,0.5 +short").strip()

    # As the guides have it: root checks and imports before the user lostd has ever run.
    machine.sh("lostd --check; lostimport -c /etc/lostd/lostd.conf /tmp/town.geojson")
    machine.sh("systemctl start lostd || { cat /run/lostd.log; exit 1; }")
    assert ask() == "sip:a@x.example"
    machine.sh("lostimport -c /etc/lostd/lostd.conf /tmp/town.geojson; systemctl reload lostd")
    assert ask() == "sip:a@x.example"
    status = machine.sh(f"cat /proc/{show('MainPID')}/status")
    assert f"Uid:\t{machine.sh('id -u lostd').strip()}\t" in status and "Seccomp:\t2" in status
    machine.sh(f"kill -KILL {show('MainPID')}")
    wait_for(lambda: (show("NRestarts"), show("SubState")) == ("1", "running"), "a restart")
    assert ask() == "sip:a@x.example"
    machine.sh("systemctl stop lostd")
    log = machine.sh("cat /run/lostd.log")
    assert show("Result") == "success" and "reloaded" in log
    assert not re.search("warning|error", log), log


@pytest.mark.slow
def test_the_unit_runs_under_systemd(lab):
    machine = Machine(lab)
    for name in ("lostd", "lostctl", "lostdig", "lostimport"):
        shutil.copy(program(name), machine.root / "usr/bin")
    unit = (ROOT / "contrib/systemd/lostd.service.in").read_text().replace("@sbindir@", "/usr/bin")
    (machine.root / "usr/lib/systemd/system/lostd.service").write_text(unit)
    machine.sh("mkdir -p /etc/lostd; systemd-sysusers -",
               input=(ROOT / "contrib/systemd/lostd.sysusers").read_text())
    check_service(machine)


def check_installation(lab, prefix):
    """Asks a recursive query of nothing but what lies under the prefix."""
    ports = {name: lab.port() for name in ("town", "resolver")}
    urls = {name: f"http://127.0.0.1:{port}" for name, port in ports.items()}
    phones = Phones(lab)
    data = write_geojson(lab.dir / "town.geojson", [feature(box(0, 0, 1, 1), "sip:a@town.example"),
                                                    feature(box(48, 16, 49, 17), phones.uri("at"))])
    upstream = dict(upstream=["town.example"], server={"town.example": {"url": [urls["town"]]}})
    for name, settings in (("town", {}), ("resolver", upstream)):
        config = lab.dir / f"{name}.conf"
        config.write_text(render(dict(name=f"{name}.example", data_dir=name, listen=[urls[name]],
                                      dns_servers=[lab.dns.address], **settings)))
        if name == "town":
            run(prefix / "bin/lostimport", "-c", config, data, cwd="/")
        lab.spawn(prefix / "sbin/lostd", "-c", config, port=ports[name], cwd="/")
    answer = run(prefix / "bin/lostdig", f"@{urls['resolver']}", "0.5,0.5", "+short", cwd="/")
    assert answer.stdout == "sip:a@town.example\n"
    assert "resolver.example" in run(prefix / "sbin/lostctl", "-c", config, "status").stdout
    assert "gdal" not in run("ldd", prefix / "sbin/lostd").stdout
    manual = prefix / "share/doc/lostd"
    phones.start_proxy(SimpleNamespace(url=urls["resolver"] + "/"),
                       recipe=manual / "contrib/kamailio/kamailio.cfg")
    assert phones.call(part(ANDROID)) == "at"
    assert dead_links(manual) == []
    for pattern in ("man/man5/lostd.conf.5*", "doc/lostd/examples/resolver.conf",
                    "doc/lostd/contrib/haproxy/haproxy.cfg", "doc/lostd/contrib/prometheus/*.yml",
                    "bash-completion/completions/lostdig"):
        assert list((prefix / "share").glob(pattern)), pattern


@pytest.mark.slow
def test_the_debian_packages_answer_a_recursive_query(lab):
    subprocess.run([ROOT / "contrib/build-packages", lab.dir / "debs"], check=True)
    for name in ("lostd", "lostdig", "lostimport"):
        package, = (lab.dir / "debs").glob(f"{name}_*.deb")
        assert ("gdal" in run("dpkg-deb", "-f", package, "Depends").stdout) == (
            name == "lostimport")
        run("dpkg-deb", "-x", package, lab.dir / "root")
    assert (lab.dir / "root/lib/systemd/system/lostd.service").exists()
    check_installation(lab, lab.dir / "root/usr")
    machine = Machine(lab)
    shutil.copytree(lab.dir / "debs", machine.root / "tmp/debs")
    machine.sh("cd /tmp/debs; dpkg -i lostd_*.deb lostdig_*.deb lostimport_*.deb")
    check_service(machine)


@pytest.mark.slow
def test_meson_install_from_a_clone_answers_a_recursive_query(lab):
    clone, prefix = lab.dir / "a clone", lab.dir / "prefix"
    run("git", "clone", ROOT.as_uri(), clone)
    run("meson", "setup", "-Dtests=disabled", f"--prefix={prefix}", "build", cwd=clone)
    run("meson", "install", "-C", "build", cwd=clone, timeout=3600)
    os.rename(clone, lab.dir / "gone")
    check_installation(lab, prefix)
