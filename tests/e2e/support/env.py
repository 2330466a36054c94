"""Where the programs and the shared data are; running a program; waiting for a condition."""

import os
import re
import resource
import shutil
import subprocess
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[3]
BUILD = Path(os.environ.get("LOSTD_BUILD", ROOT / "build")).resolve()
SHARED = Path(os.environ.get("LOSTD_SHARED", ROOT.parent / "shared"))
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")
PATIENCE = 30  # seconds; only a failing test waits this long

os.environ.setdefault("UBSAN_OPTIONS", "print_stacktrace=1:halt_on_error=1")
os.environ["no_proxy"] = "*"
# No test may rely on this machine's authorities, and reading them is most of a daemon's start.
os.environ["SSL_CERT_FILE"] = os.devnull
# Some tests hold thousands of connections.
resource.setrlimit(resource.RLIMIT_NOFILE, 2 * resource.getrlimit(resource.RLIMIT_NOFILE)[1:])


def shared(name):
    """The path of a file of the shared material. Skips the test where that is absent."""
    if not (SHARED / name).exists():
        pytest.skip(f"needs {SHARED / name}")
    return SHARED / name


def program(name):
    """The path of one of our programs in the build directory, or else of an installed tool."""
    if name in ("lostd", "lostctl", "lostdig", "lostimport"):
        path = BUILD / ("daemon/main" if name == "lostd" else f"cmd/{name}") / name
        assert path.is_file(), f"{path} is not built; LOSTD_BUILD names the build directory"
        return str(path)
    path = shutil.which(name, path=os.environ["PATH"] + ":/usr/sbin:/sbin")
    assert path, f"{name} is not installed; see packages.txt"
    return path


def run(name, *args, check=True, timeout=120, **options):
    """Runs a program to its end. A sanitizer report fails the test even with check=False."""
    options.setdefault("errors", "replace")
    done = subprocess.run([program(str(name)), *map(str, args)], capture_output=True,
                          encoding="utf-8", timeout=timeout, **options)
    assert not SANITIZER_REPORT.search(done.stderr), done.stderr
    if check and done.returncode != 0:
        raise AssertionError(f"{name} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done


def wait_for(condition, what="the condition", timeout=PATIENCE):
    """Calls `condition` until it returns something true, and returns that."""
    deadline = time.monotonic() + timeout
    pause = 0.005
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {timeout} s in vain for {what}")
        time.sleep(pause)
        pause = min(pause * 1.5, 0.1)
    return value
