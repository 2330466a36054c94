"""A real systemd, in namespaces and a control group of its own."""

import os
import signal
import subprocess
import tempfile
from pathlib import Path

import pytest

from .env import run, wait_for

NAMESPACES = ["--mount", "--pid", "--net", "--uts", "--ipc", "--cgroup"]


def _new_cgroup(lab):
    mounts = [line.split() for line in Path("/proc/mounts").read_text().splitlines()]
    top = next((mount[1] for mount in mounts if mount[2] == "cgroup2"), None)
    own = Path("/proc/self/cgroup").read_text().rpartition("0::")[2].strip()
    if os.geteuid() != 0 or not top or not os.access(top + own, os.W_OK):
        pytest.skip("needs root, and a control group (version 2) that it may write to")
    group = Path(tempfile.mkdtemp(prefix="lostd-test-", dir=top + own))

    def remove():
        wait_for(lambda: "populated 0" in (group / "cgroup.events").read_text())
        for folder, _, _ in os.walk(group, topdown=False):
            os.rmdir(folder)

    lab.callback(remove)
    return group


class Machine:
    """Lasts as long as the lab. `root` is its file system, as seen from outside."""

    def __init__(self, lab):
        if subprocess.run(["unshare", *NAMESPACES, "--fork", "true"]).returncode != 0:
            pytest.skip("namespaces are not permitted here")
        group, scratch = _new_cgroup(lab), lab.dir / "machine"
        scratch.mkdir()
        outer = lab.spawn("sh", "-c", 'echo $$ >"$0/cgroup.procs" && exec "$@"', group, "unshare",
                          *NAMESPACES, "--fork", "--kill-child", Path(__file__).with_name("boot"),
                          scratch)
        children = Path(f"/proc/{outer.pid}/task/{outer.pid}/children")
        self.pid = int(wait_for(children.read_text))
        lab.callback(os.kill, self.pid, signal.SIGKILL)
        self.root = Path(f"/proc/{self.pid}/root")
        wait_for(lambda: Path(f"/proc/{self.pid}/comm").read_text() == "systemd\n"
                 and (self.root / "run/systemd/private").exists(), "systemd")

    def sh(self, command, **options):
        return run("nsenter", "--target", self.pid, *NAMESPACES, "--root", "--wd", "sh", "-ec",
                   command, **options).stdout
