"""The cache never changes an answer: random queries to random forests of real servers."""

import pytest

from support import BUILD
from support.planted_forest import PlantedForest
from support.random_forest import DetailedGrower

HITS = "hits in the resolver's cache"


def beyond_the_limits(lab, seed):
    """With these settings a cache keeps some 6,500 vertices, and a reply holds 3,000 to 10,000."""
    forest = PlantedForest(lab, seed, DetailedGrower)
    for node in forest.nodes:
        node.configure(cache_size=forest.rng.choice(["1M", "64M"]),
                       max_reply_size=forest.rng.choice(["160K", "512K", "64M"]),
                       boundary_wait_ms=forest.rng.choice([0, 50]))
    return forest.start()


def report(forest):
    print(f"forest {forest.seed}: {len(forest.differences)} differences, {dict(forest.tally)}",
          *forest.differences, sep="\n")


@pytest.mark.parametrize("seed", [4, 10])  # a guide that redirects, and one that recurses
def test_the_cache_changes_no_answer(lab, seed):
    forest = PlantedForest(lab, seed).start().compare(1200)
    assert forest.differences == []
    assert forest.tally[HITS] > 100 and forest.tally["judged by the model"] > 900


def test_nor_does_it_with_boundaries_beyond_every_limit(lab):
    forest = beyond_the_limits(lab, 4).compare(600, judge_every=3)
    assert forest.differences == []
    assert forest.tally[HITS] > 20
    assert forest.total("lostd_boundary_fetches_total", outcome="fetched") > 0
    assert forest.total("lostd_boundaries_too_large_total") > 0


def test_it_would_without_boundary_subtraction(lab):
    importer = BUILD / "tests/unit/store/lostimport-no-subtraction"
    forest = PlantedForest(lab, 8, importer=importer).start().compare(800, judge_every=0)
    assert any(not query.address and not query.radius for _, query, _, _ in forest.differences)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 101))
def test_a_million_queries(lab, seed):
    forest = PlantedForest(lab, seed).start().compare(10000, judge_every=10)
    report(forest)
    assert not forest.differences


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 21))
def test_many_forests_beyond_every_limit(lab, seed):
    forest = beyond_the_limits(lab, seed).compare(2000, judge_every=10)
    for metric in ("lostd_boundary_fetches_total", "lostd_boundaries_too_large_total"):
        forest.tally[metric] = int(forest.total(metric))
    report(forest)
    assert not forest.differences
