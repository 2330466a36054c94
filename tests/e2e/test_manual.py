"""The manual's links lead somewhere, and its tutorial and guides work as printed."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest

from support import (
    BUILD, ROOT, SOS, box, coverage, feature, netns, run, write_csv, write_geojson,
)
from support.manual import BLOCK, follow
from support.nameserver import naptr

PAGES = sorted([*ROOT.glob("*.md"), *(page for folder in ("contrib", "docs", "tests")
                                      for page in (ROOT / folder).rglob("*.md"))])
VIENNA = box(48.1, 16.2, 48.3, 16.6)
HOST = "192.0.2.10"  # in the test's own network namespace
# The guides are for an installed package. These stand in for what systemd and sudo would do.
INSTALLED = """
sudo() { "$@"; }
systemctl() {
    if [ "$*" = "reload lostd" ]; then lostctl reload; return; fi
    [ "$*" = "enable --now lostd" ]
    lostd &
    until lostctl status >/dev/null 2>&1; do kill -0 $!; sleep 0.1; done
}
"""


def prose(page):
    return BLOCK.sub("", page.read_text())


def anchors(page):
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"^#+ (.*)", prose(page), re.M)}


def links(page):
    for link in re.findall(r"\]\(([^)\s]+)\)", prose(page)):
        if "://" not in link:
            path, _, anchor = link.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def test_every_link_leads_somewhere():
    dead = [f"{page.relative_to(ROOT)}: {target.name}#{anchor}" for page in PAGES
            for target, anchor in links(page)
            if not target.exists() or (anchor and anchor not in anchors(target))]
    assert len(PAGES) > 20 and dead == []


def test_the_readme_leads_to_every_page():
    listed = {target for target, _ in links(ROOT / "README.md")}
    assert set((ROOT / "docs").glob("*.md")) - listed == set()


@pytest.mark.netns
def test_the_tutorial(lab):
    """With the build under test in place of a new one."""
    (lab.dir / "contrib").symlink_to(ROOT / "contrib")
    (lab.dir / "build").symlink_to(BUILD)
    follow("docs/tutorial.md", lab.dir, "meson() { :; }; ninja() { :; }", TMPDIR=str(lab.dir))


@pytest.mark.slow
@pytest.mark.netns
def test_the_tutorial_in_a_fresh_clone(lab):
    subprocess.run(["git", "clone", "-q", ROOT, lab.dir / "clone"], check=True)
    follow("docs/tutorial.md", lab.dir / "clone", TMPDIR=str(lab.dir))


def machine(lab):
    """Makes the namespace a machine with the package installed, and returns its /etc/lostd."""
    assert netns.inside()
    for name in "upper", "work":
        (lab.dir / name).mkdir()
    (lab.dir / "upper/resolv.conf").write_text("nameserver 127.0.0.1\n")
    run("ip", "address", "add", HOST, "dev", "lo")
    run("mount", "-n", "-t", "overlay", "overlay", "/etc", "-o",
        f"lowerdir=/etc,upperdir={lab.dir}/upper,workdir={lab.dir}/work")
    etc = Path("/etc/lostd")
    etc.mkdir(exist_ok=True)
    for folder in etc, "/var/lib":
        run("mount", "-n", "-t", "tmpfs", "tmpfs", folder)
    return etc


def certify(lab, etc, file, name):
    identity = lab.ca.issue(name, hosts=[f"lost.{name}"])
    shutil.copy(identity.certificate, etc / f"{file}.pem")
    shutil.copy(identity.key, etc / f"{file}.key")


def follow_guide(lab, page, *servers):
    """Publishes the page's own DNS records, and the other servers of the forest."""
    dns = lab.nameserver(53)
    for language, _, text in BLOCK.findall((ROOT / page).read_text()):
        dns.add(*text.splitlines() if language == "dns" else ())
    for server in servers:
        url = f"http://{HOST}:{server.port}"
        server.configure(listen=[url]).start()
        dns.add(naptr(server.name, url + "/"))
    dns.start()
    follow(page, lab.dir, INSTALLED, SSL_CERT_FILE=str(lab.ca.certificate))


def geopackage(path, features):
    run("ogr2ogr", "-f", "GPKG", path, write_geojson(path.with_suffix(".json"), features))


def vienna(lab):
    node = lab.node("vienna.at.example", [feature(VIENNA, "sip:psap@wien.at.example")])
    return node.load([dict(country="AT", A1="Wien", ServiceURN=SOS,
                           ServiceURI="sip:psap@wien.at.example")], dataset="civic")


@pytest.mark.netns
def test_the_guide_for_an_authoritative_server(lab):
    certify(lab, machine(lab), "vienna", "vienna.at.example")
    geopackage(lab.dir / "districts.gpkg", [feature(VIENNA, "sip:psap@wien.at.example")])
    follow_guide(lab, "docs/authoritative.md")


@pytest.mark.netns
def test_the_guide_for_a_forest_guide(lab):
    certify(lab, machine(lab), "fg", "fg.at.example")
    geopackage(lab.dir / "vienna-outline.gpkg", [feature(VIENNA, None, None, name="Wien")])
    follow_guide(lab, "docs/forest-guide.md", vienna(lab))


@pytest.mark.netns
def test_the_guide_for_a_resolver(lab):
    etc = machine(lab)
    (etc / "austria.geojson").write_text(json.dumps(feature(VIENNA, None)))
    write_csv(etc / "subscribers.csv", [dict(country="AT", A1="Wien", RD="Graben", HNO="1")])
    guide = lab.node("fg.at.example", [coverage(VIENNA, "vienna.at.example")], recursion=False)
    guide.load([dict(country="AT", ServiceURN=SOS, Server="vienna.at.example")], dataset="civic")
    follow_guide(lab, "docs/resolver.md", guide, vienna(lab))
