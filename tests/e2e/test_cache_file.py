"""A cache that is full, damaged or unwritable never fails a query."""

import contextlib
import math
import os
import random
import resource
from pathlib import Path

import pytest

from support import feature, wait_for
from support.caching import settle

LIMIT = 2 << 20
TOWNS = 200
SOME = range(0, TOWNS, 20)


def centre(n):
    return (float(n // 40), float(n % 40))


def uri(n):
    return f"sip:{n}@psap.example"


def outline(n):
    lat, lon = centre(n)
    return [(round(lat + 0.4 * math.sin(i * math.pi / 250), 9),
             round(lon + 0.4 * math.cos(i * math.pi / 250), 9)) for i in range(500)]


@pytest.fixture(scope="module")
def authority(module_lab):
    towns = [feature(outline(n), uri(n)) for n in range(TOWNS)]
    return module_lab.node("ecrf.example", towns).start()


@pytest.fixture
def resolver(lab, authority):
    return lab.node(upstream=[authority], cache_size=str(LIMIT), query_timeout_ms=30000)


def ask(resolver, towns):
    for n in towns:
        assert resolver.find(centre(n), boundary="reference").answer == uri(n)


def assert_caches(resolver):
    def all_hit():
        before = resolver.metric("lostd_cache_hits_total")
        ask(resolver, SOME)
        return resolver.metric("lostd_cache_hits_total") - before == len(SOME)

    wait_for(all_hit, "answers from the cache")


def test_ten_times_the_limit_leaves_the_file_within_it_and_every_answer_right(resolver):
    resolver.start()
    ask(resolver, [0])
    settle(resolver)
    empty = resolver.metric("lostd_cache_bytes")
    ask(resolver, range(1, 21))
    settle(resolver)
    each = (resolver.metric("lostd_cache_bytes") - empty) / 20
    for _ in range(10):
        ask(resolver, range(TOWNS))
        settle(resolver)
        assert (resolver.data_dir / "cache.mdb").stat().st_size <= LIMIT
    # A town is two entries: its answer, and its boundary under the server's key.
    assert resolver.metric("lostd_cache_evictions_total") / 2 * each > 10 * LIMIT
    assert resolver.metric("lostd_cache_rebuilds_total") == 0
    assert_caches(resolver)


def overwrite(path, start, length):
    with open(path, "r+b") as file:
        file.seek(start)
        file.write(random.Random(start).randbytes(length))


DAMAGE = {
    "header": lambda path: overwrite(path, 0, 8192),
    "middle": lambda path: overwrite(path, path.stat().st_size // 4, path.stat().st_size // 2),
    "truncated": lambda path: os.truncate(path, path.stat().st_size // 2),
    "directory": lambda path: (path.unlink(), path.mkdir()),
}


@pytest.mark.parametrize("damage, running", [*((damage, False) for damage in DAMAGE),
                                             ("directory", True)])
def test_a_damaged_cache_is_rebuilt(resolver, damage, running):
    assert_caches(resolver.start())
    settle(resolver)
    if not running:
        resolver.stop()
    DAMAGE[damage](resolver.data_dir / "cache.mdb")
    if not running:
        resolver.start()
    ask(resolver, SOME)
    wait_for(lambda: resolver.metric("lostd_cache_rebuilds_total") > 0, "a rebuild")
    assert "starts afresh" in resolver.log
    assert_caches(resolver)


def test_a_cache_that_cannot_be_written_keeps_answering_and_recovers(resolver):
    resolver.start()
    ask(resolver, [1, 2])
    settle(resolver)
    pid = resolver.pid
    unlimited = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    size = (resolver.data_dir / "cache.mdb").stat().st_size
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (size, unlimited[1]))
    ask(resolver, SOME)
    resolver.wait_log("new answers are not being cached")
    hits = resolver.metric("lostd_cache_hits_total")
    ask(resolver, [1, 2])
    assert resolver.metric("lostd_cache_hits_total") == hits + 2
    resource.prlimit(pid, resource.RLIMIT_FSIZE, unlimited)
    assert_caches(resolver)


def damage_at_random(path, draw):
    with open(path, "r+b") as file:
        pages = max(1, file.seek(0, os.SEEK_END) // 4096)
        if draw.randrange(10) == 0:
            file.truncate(draw.randrange(pages * 4096))
            return
        for _ in range(draw.choice([1, 10, 300])):
            # Most of it near the start of a page, where LMDB keeps its sizes and offsets.
            file.seek(draw.randrange(pages) * 4096 + draw.randrange(draw.choice([16, 64, 4096])))
            file.write(draw.randbytes(draw.choice([1, 1, 2, 8, 500])))


@pytest.mark.parametrize("rounds", [6, pytest.param(1000, marks=pytest.mark.slow)])
def test_random_damage_costs_no_answer_and_no_descriptor(resolver, rounds):
    def open_cache_files():
        links = []
        for descriptor in Path(f"/proc/{resolver.pid}/fd").iterdir():
            with contextlib.suppress(FileNotFoundError):
                links.append(os.readlink(descriptor))
        return sum("cache.mdb" in link for link in links)

    assert_caches(resolver.start())
    usual = open_cache_files()
    for seed in range(rounds):
        draw = random.Random(seed)
        resolver.stop()
        damage_at_random(resolver.data_dir / "cache.mdb", draw)
        resolver.start()
        ask(resolver, draw.sample(range(60), 20))
    assert_caches(resolver)
    assert "starts afresh" in resolver.log
    wait_for(lambda: assert_caches(resolver) or open_cache_files() <= usual, "closed descriptors")
