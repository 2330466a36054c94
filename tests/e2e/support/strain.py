"""Watches what a daemon uses, caps it, and injects faults."""

import mmap
import os
import re
import resource
import socket
from pathlib import Path

from .env import BUILD, program


def sanitized():
    return bool(re.search(rb"__[at]san_init", Path(program("lostd")).read_bytes()))


def status_kib(node, field):
    """A figure of /proc/PID/status, such as RssAnon."""
    return int(re.search(rf"{field}:\s+(\d+)", Path(f"/proc/{node.pid}/status").read_text())[1])


def descriptors(node):
    return len(os.listdir(f"/proc/{node.pid}/fd"))


def cpu_seconds(node):
    """The processor time of the threads that are running now."""
    threads = Path(f"/proc/{node.pid}/task").iterdir()
    return sum(int((thread / "schedstat").read_text().split()[0]) for thread in threads) / 1e9


def _environment(asan_options, **more):
    options = ":".join(filter(None, [os.environ.get("ASAN_OPTIONS"), asan_options]))
    return {**os.environ, "ASAN_OPTIONS": options, **more}


def start_capped(node, mebibytes):
    """Starts a daemon that cannot have more memory than this."""
    if sanitized():
        return node.start(env=_environment(f"hard_rss_limit_mb={mebibytes}:quarantine_size_mb=8"))
    node.start().wait_log("ready: ")
    # The limit counts each thread's whole stack, although hardly any of that is ever memory.
    reserved = (status_kib(node, "VmData") - status_kib(node, "RssAnon")) << 10
    resource.prlimit(node.pid, resource.RLIMIT_DATA, (reserved + (mebibytes << 20),) * 2)
    return node


def killed_at_commit(path):
    """The environment for a program that is to die within its first commit to that file."""
    return _environment("verify_asan_link_order=0", LOSTD_KILL_AT_COMMIT=path,
                        LD_PRELOAD=BUILD / "tests/faults/libfaults.so")


class Faults:
    """Starts a daemon with tests/faults/faults.c preloaded."""

    def __init__(self, node, asan_options=""):
        path = node.dir / "faults"
        path.write_bytes(bytes(24))
        with open(path, "r+b") as file:
            self._controls = memoryview(mmap.mmap(file.fileno(), 0)).cast("q")
        node.start(env=_environment(f"verify_asan_link_order=0:{asan_options}", LOSTD_FAULTS=path,
                                    LD_PRELOAD=BUILD / "tests/faults/libfaults.so"))

    def fail_allocations(self, one_in):
        """0 ends it."""
        self._controls[0] = one_in

    def shift_clock(self, seconds):
        """Sets how far the daemon's wall clock is from the true one."""
        self._controls[1] = seconds

    @property
    def failures(self):
        return self._controls[2]


class Silent:
    """An upstream that lets any number of clients connect, and never says a word."""

    name = "silent.example"

    def __init__(self, lab):
        port = lab.port()
        lab.enter_context(socket.create_server(("127.0.0.1", port), backlog=4096))
        self.url = f"http://127.0.0.1:{port}/"
