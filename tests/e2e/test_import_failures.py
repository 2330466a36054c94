"""An import that is killed, or runs out of disk, leaves the old data or the new."""

import fcntl
import os
import pty
import resource
import subprocess
import time

import pytest

from support import SOS, box, feature, program, wait_for, write_geojson


def dataset(directory, version, points):
    """Arguments for a version whose first and last address lie in its one boundary."""
    psap = write_geojson(directory / f"psap{version}.geojson", [
        feature(box(version, 0, version + 1, 1), f"sip:v{version}@x.example", NGUID="psap")])
    table = directory / f"points{version}.csv"
    table.write_text("A3,RD,HNO,LOC,Lon,Lat\n" + "".join(
        f"Ashby,Street {n // 50},{n % 50},{'x' * 500},0.5,{version + 0.5}\n"
        for n in range(points)))
    return "--max-stranded", "1", "--dataset", "town", psap, table


def version_of(node, points):
    """Boundaries of one version and addresses of another would give notFound."""
    answers = {node.find({"A3": "Ashby", "RD": f"Street {n // 50}", "HNO": n % 50}, SOS).answer
               for n in range(0, points, points // 20)}
    assert len(answers) == 1 and "notFound" not in answers, answers
    return int(answers.pop()[5])


def start(node, args, **options):
    return subprocess.Popen([program("lostimport"), "-q", "-c", node.config, *args], **options)


def bytes_written(process):
    with open(f"/proc/{process.pid}/io") as file:
        return next(int(line.split()[1]) for line in file if line.startswith("wchar"))


def kill_rounds(lab, tmp_path, points, rounds):
    versions = [dataset(tmp_path, version, points) for version in (0, 1)]
    node = lab.node().start()
    node.lostimport(*versions[0])
    size = (node.data_dir / "store.mdb").stat().st_size
    current, interrupted = 0, 0
    for step in range(1, rounds + 1):
        # An import writes everything twice: to sort it, and to store it.
        with start(node, versions[1 - current]) as process:
            while process.poll() is None and bytes_written(process) < 2 * size * step / rounds:
                time.sleep(0.001)
            process.kill()
        found = version_of(node, points)
        assert found != current or process.returncode != 0
        interrupted += found == current
        current = found
    assert interrupted >= rounds // 2
    node.lostimport(*versions[1 - current])
    assert version_of(node.restart(), points) == 1 - current
    assert (node.data_dir / "store.mdb").stat().st_size < 4 * size, "leftovers are reused"
    assert not list(node.data_dir.glob("sort*"))


def test_kill_9(lab, tmp_path):
    kill_rounds(lab, tmp_path, 20_000, 4)


@pytest.mark.slow
def test_kill_9_many_times(lab, tmp_path):
    kill_rounds(lab, tmp_path, 60_000, 100)


def test_a_file_size_limit(lab, tmp_path):
    node = lab.node().start()
    node.lostimport(*dataset(tmp_path, 0, 2000))
    size = (node.data_dir / "store.mdb").stat().st_size
    new = dataset(tmp_path, 1, 2000)
    for limit in (size // 4, size + 65536):  # while sorting, and while storing
        done = node.lostimport(*new, check=False, preexec_fn=lambda: resource.setrlimit(
            resource.RLIMIT_FSIZE, (limit, limit)))
        assert done.returncode == 1 and "the store is unchanged" in done.stderr
        assert version_of(node, 2000) == 0
    node.lostimport(*new)
    assert version_of(node, 2000) == 1


@pytest.mark.netns
def test_a_full_disk(lab, tmp_path):
    node = lab.node()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", node.data_dir], check=True)
    node.lostimport(*dataset(tmp_path, 0, 2000))
    node.start()
    new = dataset(tmp_path, 1, 2000)
    ballast = node.data_dir / "ballast"
    for spare, cause in ((0, "cannot sort addresses"), (1_600_000, "store.mdb")):
        with pytest.raises(OSError, match="No space"):
            ballast.write_bytes(bytes(8 << 20))
        os.truncate(ballast, ballast.stat().st_size - spare)
        done = node.lostimport(*new, check=False)
        assert done.returncode == 1 and cause in done.stderr, done.stderr
        assert version_of(node, 2000) == 0
        ballast.unlink()
    node.lostimport(*new)
    assert version_of(node, 2000) == 1


def test_a_second_import_waits_and_a_terminal_shows_progress(lab, tmp_path):
    node = lab.node()
    reader, terminal = pty.openpty()
    with open(node.data_dir / "import.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        process = subprocess.Popen(
            [program("lostimport"), "-c", node.config, *dataset(tmp_path, 0, 2000)],
            stdout=subprocess.DEVNULL, stderr=terminal)
        shown = b""
        while b"waiting for another lostimport" not in shown:
            shown += os.read(reader, 4096)
        since = time.monotonic()
        wait_for(lambda: time.monotonic() > since + 0.5, "the import to count as long")
        assert not (node.data_dir / "store.mdb").exists()
    os.close(terminal)
    assert process.wait() == 0
    assert b"\rcomparing addresses: 256" in os.read(reader, 4096)
    os.close(reader)
