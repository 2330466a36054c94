"""An upgrade from the packages of the last release, under systemd, in the middle of an outage."""

import itertools
import shutil
import subprocess

import pytest

from support import ROOT, box, feature, run, wait_for, write_geojson
from support.node import render
from support.release import LAST
from support.systemd import Machine

TOWNS = {f"{lat + 0.5},{lon + 0.5}": feature(box(lat, lon, lat + 1, lon + 1),
                                             f"sip:{lat}-{lon}@town.example")
         for lat in range(4) for lon in range(4)}
# Each line of /tmp/calls is a place and its answer, or the cause of having none.
CALLER = """while [ ! -e /tmp/enough ]; do for place in %s; do
    echo $place $(lostdig --dns 127.0.0.1 @http://127.0.0.1:8080/ $place +short 2>&1)
done; done >/tmp/calls"""


def packages(lab, name, commit):
    clone = lab.dir / f"{name}-source"
    run("git", "clone", ROOT.as_uri(), clone)
    run("git", "checkout", commit, cwd=clone)
    subprocess.run([clone / "contrib/build-packages", lab.dir / "debs" / name], check=True)


@pytest.mark.slow
def test_only_the_restart_loses_calls(lab):
    packages(lab, "old", LAST)
    packages(lab, "new", "HEAD")
    machine = Machine(lab)
    shutil.copytree(lab.dir / "debs", machine.root / "tmp/debs")
    # A container's image tells packages to restart nothing, which a server does not. The file goes
    # only from the copy of the root.
    machine.sh("rm -f /usr/sbin/policy-rc.d")
    machine.sh("dpkg -i /tmp/debs/old/lost*_*.deb")
    write_geojson(machine.root / "etc/lostd/towns.geojson", list(TOWNS.values()))
    town = "http://127.0.0.1:8081"
    (machine.root / "tmp/town.conf").write_text(render(dict(
        name="town.example", data_dir="/tmp/town", listen=[town], dns_servers=["127.0.0.1"])))
    (machine.root / "etc/lostd/lostd.conf").write_text(render(dict(
        name="isp.example", listen=["http://127.0.0.1:8080"], dns_servers=["127.0.0.1"],
        upstream=["town.example"], server={"town.example": {"url": [town]}},
        prefill={"home": {"region": "/etc/lostd/towns.geojson"}})))
    machine.sh("""lostimport -c /tmp/town.conf /etc/lostd/towns.geojson
        lostd -c /tmp/town.conf >/tmp/town.log 2>&1 &
        town=$!
        cp /lib/systemd/system/lostd.service /etc/systemd/test
        systemctl daemon-reload
        systemctl start lostd
        lostctl prefill wait
        kill $town""")

    def calls():
        return [line.partition(" ")[::2] for line in
                (machine.root / "tmp/calls").read_text().splitlines()]

    def wait_for_calls():
        wanted = len(calls()) + 2 * len(TOWNS)
        wait_for(lambda: len(calls()) >= wanted, "calls")

    (machine.root / "tmp/calls").touch()
    machine.sh(f"({CALLER % ' '.join(TOWNS)}) >/dev/null 2>&1 &")
    wait_for_calls()
    # The steps of the changelog.
    machine.sh("""cd /tmp; dpkg-deb -x debs/new/lostd_*.deb new; new/usr/sbin/lostd --check
        lostctl backup before-upgrade.mdb
        dpkg -i --force-confold debs/new/lost*_*.deb""")
    wait_for_calls()
    machine.sh("touch /tmp/enough")
    running = machine.sh("/proc/$(systemctl show --value -p MainPID lostd)/exe --version")
    assert running == run("lostd", "--version").stdout

    outcomes = ["routed" if answer == TOWNS[place]["properties"]["ServiceURI"]
                else "refused" if "Connection re" in answer else answer
                for place, answer in calls()]
    print(f"{len(outcomes)} calls, of which {outcomes.count('refused')} met the restart")
    assert [outcome for outcome, _ in itertools.groupby(outcomes)] in (
        ["routed"], ["routed", "refused", "routed"])
