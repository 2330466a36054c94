"""Earlier releases, built from the repository's history."""

import fcntl
import os
import subprocess
from pathlib import Path

import pytest

from .env import ROOT

LAST, FORMAT_1 = "508a54d", "fc0dcde"
PROGRAMS = ("lostd", "lostctl", "lostdig", "lostimport")


class Release:
    """A built checkout, kept in a folder of $LOSTD_RELEASED or of the build."""

    def __init__(self, commit):
        self.commit = commit
        folder = os.environ.get("LOSTD_RELEASED", ROOT / "build-test/released")
        self.root = Path(folder).resolve() / commit
        self.root.mkdir(parents=True, exist_ok=True)
        with open(self.root / "lock", "w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)  # tests run side by side
            if not all(self.program(name).exists() for name in PROGRAMS):
                self._build()

    def program(self, name):
        is_apart = name == "lostd" and self.commit != FORMAT_1
        return self.root / "build" / ("daemon/main" if is_apart else f"cmd/{name}") / name

    def _build(self):
        tree = subprocess.run(["git", "-c", f"safe.directory={ROOT}", "archive", self.commit],
                              cwd=ROOT, capture_output=True)
        if tree.returncode != 0:
            pytest.skip(f"needs commit {self.commit} in the git history")
        subprocess.run(["tar", "-x", "-C", self.root], input=tree.stdout, check=True)
        if not (self.root / "build/build.ninja").exists():
            subprocess.run(["meson", "setup", "-Dtests=disabled", "-Ddebug=false",
                            "-Doptimization=0", "build"], cwd=self.root, check=True)
        subprocess.run(["ninja", "-C", self.root / "build", "--quiet"], check=True)
