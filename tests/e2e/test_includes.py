"""The checks of who may include whom, and of who calls whom."""

import json
import shutil
import subprocess

import pytest

from support.env import ROOT


@pytest.mark.parametrize("source, include, fault", [
    ("store/a.c", '"db/db.h"', None),
    ("daemon/admin/a.c", '"daemon/runtime/daemon.h"', None),
    ("net/a.c", "<lostd/lost.h>", "net/a.c:1: net/ may not include include/lostd/lost.h"),
    ("resolver/a.c", '"../db/db.h"', "resolver/ may not include db/db.h"),
    ("daemon/query/a.c", "<db/db.h>", "daemon/query/ may not include db/db.h"),
    ("cmd/lostdig/a.c", '"daemon/runtime/daemon.h"', "may not include daemon/runtime/daemon.h"),
    ("cmd/lostdig/a.c", '"cmd/lostctl/columns.h"', "may not include cmd/lostctl/columns.h"),
    ("include/lostd/geo.h", "<lostd/lost.h>", "geo/ may not include"),
    ("new/a.c", "<stdio.h>", "new/a.c: the table has no row"),
])
def test_an_include(tmp_path, source, include, fault):
    for name in ("docs/architecture.md", "db/db.h", "daemon/runtime/daemon.h",
                 "cmd/lostctl/columns.h", "include/lostd/lost.h", source):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).touch()
    shutil.copy(ROOT / "docs/architecture.md", tmp_path / "docs")
    (tmp_path / source).write_text(f"#include {include}\n")
    done = subprocess.run([ROOT / "tests/check-includes", tmp_path], capture_output=True, text=True)
    assert done.returncode == bool(fault)
    assert (fault or "") in done.stderr


@pytest.mark.parametrize("size", [6, 7])
def test_a_circle_of_calls(tmp_path, size):
    for n in range(size):
        callee = f"f{(n + 1) % size}"
        (tmp_path / f"{n}.c").write_text(f"void {callee}(void); void f{n}(void) {{ {callee}(); }}")
        subprocess.run(["cc", "-c", f"{n}.c"], cwd=tmp_path, check=True)
    (tmp_path / "compile_commands.json").write_text(json.dumps(
        [{"file": f"{n}.c", "output": f"{n}.o"} for n in range(size)]))
    done = subprocess.run([ROOT / "tests/check-calls", tmp_path], capture_output=True, text=True)
    assert done.returncode == ("7 files call each other" in done.stderr) == (size == 7)
