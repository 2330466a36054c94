"""Follows a page of the manual as a reader would.

A block marked `sh` is run, and all of a page's run in one shell. Each line of a block marked `text`
must be in the output of the commands before it, where "..." stands for anything. A block with a
file name after its language is added to that file. Other blocks are only read.
"""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

from .env import ROOT, SANITIZER_REPORT, program
from .release import PROGRAMS

BLOCK = re.compile(r"^```(\w*) ?(\S*)\n(.*?)^```$", re.M | re.S)
NEXT = "== next block =="


def follow(page, directory, prelude="", **environment):
    script, expected = f"set -e\n{prelude}\n", [[]]
    for language, file, text in BLOCK.findall((ROOT / page).read_text()):
        if file:
            script += f"cat >> {file} <<'END OF BLOCK'\n{text}END OF BLOCK\n"
        elif language == "sh":
            script += f"echo '{NEXT}'\n{text}"
            expected.append([])
        elif language == "text":
            expected[-1] += text.splitlines()
    assert any(expected), f"{page} shows no output"
    output = run_script(script, directory, environment)
    for lines, printed in zip(expected, output.split(NEXT), strict=True):
        for line in lines:
            words = (".*" if word == "..." else re.escape(word) for word in line.split())
            assert re.search(r"\s*".join(words), printed), f"{line!r} is not in:\n{printed}"


def run_script(script, directory, environment):
    path = ":".join([*(str(Path(program(name)).parent) for name in PROGRAMS), str(ROOT / "contrib"),
                     os.environ["PATH"]])
    log = directory / "output.log"
    with open(log, "w") as output:
        shell = subprocess.Popen(
            ["bash", "-c", script], cwd=directory, stdin=subprocess.DEVNULL, stdout=output,
            stderr=output, env={**os.environ, "PATH": path, **environment}, start_new_session=True)
    try:
        status = shell.wait(1200)
    finally:
        with suppress(ProcessLookupError):  # what the page leaves running
            os.killpg(shell.pid, signal.SIGKILL)
    text = log.read_text(errors="replace")
    assert status == 0 and not SANITIZER_REPORT.search(text), text
    return text
