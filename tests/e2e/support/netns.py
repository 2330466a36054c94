"""Runs a test again in namespaces of its own, where port 53 and resolv.conf are its to use."""

import os
import subprocess
import sys
import tempfile

import pytest

from .env import program

MARK = "LOSTD_TEST_IN_NETNS"
SET_UP = '"$1" link set lo up && mount --bind "$2" /etc/resolv.conf && shift 2 && exec "$@"'


def inside():
    return MARK in os.environ


def rerun(item):
    with tempfile.TemporaryDirectory() as scratch:
        resolv_conf = f"{scratch}/resolv.conf"
        with open(resolv_conf, "w") as file:
            file.write("nameserver 127.0.0.1\n")
        enter = ["unshare", "--net", "--mount", *(["--map-root-user"] if os.geteuid() else []),
                 "sh", "-c", SET_UP, "sh", program("ip"), resolv_conf]
        probe = subprocess.run([*enter, "true"], capture_output=True, text=True)
        if probe.returncode != 0:
            pytest.skip(f"network namespaces are not permitted here: {probe.stderr.strip()}")
        done = subprocess.run(
            [*enter, sys.executable, "-m", "pytest", "-q", "--slow", f"--basetemp={scratch}/t",
             f"{item.path}::{item.nodeid.split('::', 1)[1]}"],
            env={**os.environ, MARK: "1"}, capture_output=True, text=True)
    if done.returncode != 0:
        pytest.fail(done.stdout + done.stderr, pytrace=False)
    if "1 passed" not in done.stdout:
        pytest.skip(done.stdout.strip().splitlines()[-2])
