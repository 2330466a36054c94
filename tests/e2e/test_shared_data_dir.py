"""Programs in different containers that use one data-dir."""

import os
import signal
import subprocess
from pathlib import Path

import pytest

from support import box, feature, program, run, write_geojson

CONTAINER = ["unshare", *(["--map-root-user"] if os.geteuid() else []), "--pid", "--fork",
             "--kill-child"]
# LeakSanitizer looks for threads in /proc, which shows another namespace.
ENV = {**os.environ, "LSAN_OPTIONS": "detect_leaks=0"}


def test_the_same_process_id_is_refused_with_the_cause(lab):
    if subprocess.run([*CONTAINER, "true"], capture_output=True).returncode != 0:
        pytest.skip("PID namespaces are not permitted here")
    node = lab.node(data=[feature(box(0, 0, 1, 1), "sip:old@x.example")])
    node.start(prefix=CONTAINER, env=ENV)
    inner = int(Path(f"/proc/{node.pid}/task/{node.pid}/children").read_text())
    lab.callback(os.kill, inner, signal.SIGTERM)
    data = write_geojson(node.dir / "data.geojson", [feature(box(0, 0, 1, 1), "sip:new@x.example")])
    command = [program("lostimport"), "-c", node.config, data]

    done = run(*CONTAINER, *command, check=False, env=ENV)
    assert done.returncode != 0 and "must share their PID namespace" in done.stderr
    assert node.find((0.5, 0.5)).answer == "sip:old@x.example"
    node.lostimport(data)
    assert node.find((0.5, 0.5)).answer == "sip:new@x.example"
