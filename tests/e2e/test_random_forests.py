"""The cache never changes an answer: random queries to random forests of real servers.

The long run, with --slow -s, asks LOSTD_FOREST_QUERIES (1,000,000) queries both through the caches
and past them, besides their variants, and prints its totals.
Its forests are numbered from LOSTD_FOREST_SEED (1), so that one of them can be run again alone.
"""

import os
import random
import shutil
import time
from collections import Counter

import pytest

from support import BUILD, Lab
from support.changing_forest import ChangingForest
from support.planted_forest import PlantedForest

LIMIT_METRICS = {"boundaries fetched": 'lostd_boundary_fetches_total{outcome="fetched"}',
                 "boundaries too large": "lostd_boundaries_too_large_total"}


def put_through_everything(forest, count, variants, judge_every):
    """Four rounds of `count` queries and their variants: cold, after two outages, cold again."""
    upstream, rng = forest.nodes[1:], forest.rng
    forest.compare(count, variants, judge_every)
    if "prefill" in forest.traits:
        forest.await_prefill()
    for name, metric in LIMIT_METRICS.items():
        forest.tally[name] = forest.total(metric)
    for victims, restart in (rng.sample(upstream, len(upstream) // 3), False), (upstream, True):
        forest.outage(victims, count // 2, restart).compare(count, variants, judge_every)
    if isinstance(forest, ChangingForest):
        forest.change(at_once=3).compare(count, variants).outage(upstream, count // 2)
    for node in forest.nodes:
        node.ctl("flush", "all")
    return forest.compare(count, variants, judge_every)


@pytest.mark.parametrize("seed", [4, 10])  # a guide that redirects, and one that recurses
def test_the_cache_changes_no_answer(lab, seed):
    forest = PlantedForest(lab, seed).start().compare(1000, variants=2)
    assert forest.faults == [] and forest.bypasses_the_caches()
    assert forest.tally["hits"] > 1000 and forest.tally["answers judged by the model"] > 750


def test_no_guess_comes_before_an_outage_or_outlives_it(lab):
    forest = PlantedForest(lab, 10, {"prefill"}).start().compare(150).await_prefill()
    forest.outage(forest.nodes[1:], 400).compare(150)
    tally = forest.tally
    assert forest.faults == [] and tally["guesses"] > 20 and tally["forests wholly prefilled"]
    right, *others = (tally[f"prefilled sos in an outage: {outcome}"]
                      for outcome in ("right", "elsewhere", "unrouted"))
    assert right > 9 * sum(others)


def test_limits_addresses_gaps_prefill_and_outages_together(lab):
    forest = PlantedForest(lab, 4, {"limits", "addresses", "gaps", "prefill"}).start()
    put_through_everything(forest, 250, 2, 5)
    assert forest.faults == []
    for name in "hits", "guesses", "addresses routed", *LIMIT_METRICS:
        assert forest.tally[name] > 0, name


def test_other_rules_and_other_software_change_no_answer(lab):
    forest = PlantedForest(lab, 4, {"others", "prefill"}).start().await_prefill().compare(600, 2)
    assert forest.faults == [] and forest.tally["hits"] > 500


@pytest.mark.parametrize("seed", [4, 10])
def test_every_change_is_followed_and_a_diversion_holds_in_an_outage(lab, seed):
    forest = ChangingForest(lab, seed, {"addresses", "sync"}).start().compare(400).change()
    forest.compare(100).outage(forest.nodes[1:], 200)
    assert forest.faults == [] and forest.tally["answers that a change altered"] > 10


def test_a_boundary_that_is_not_true_is_noticed(lab):
    importer = BUILD / "tests/unit/store/lostimport-no-subtraction"
    forest = PlantedForest(lab, 8, importer=importer).start().compare(800, judge_every=0)
    assert any(fault.what == "changed by a cache" and not fault.query.address
               and not fault.query.radius for fault in forest.faults)


def traits_of(seed):
    """Every fifth forest has most. The others have some, as one trait hides what another shows."""
    rng = random.Random(f"traits {seed}")
    chances = {"limits": 0.05, "addresses": 0.6, "gaps": 0.4, "prefill": 0.6, "sync": 0.4}
    traits = {trait for trait in chances if seed % 5 == 0 or rng.random() < chances[trait]}
    return traits | {"others"} if seed % 4 == 3 else traits


@pytest.mark.slow
def test_a_million_queries(tmp_path):
    wanted = int(os.environ.get("LOSTD_FOREST_QUERIES", 1_000_000))
    seed = int(os.environ.get("LOSTD_FOREST_SEED", 1))
    totals, began = Counter(), time.monotonic()
    while totals["addresses"] + totals["points and circles"] < wanted:
        with Lab(tmp_path / str(seed)) as lab:
            # Other software is polled, so its changes are not followed.
            traits = traits_of(seed)
            forest = (PlantedForest(lab, seed, traits) if "others" in traits
                      else ChangingForest(lab, seed, traits, promptness=2)).start()
            put_through_everything(forest, 2000, variants=2, judge_every=10)
        totals.update(forest.tally, forests=1, faults=len(forest.faults))
        print(f"\nforest {seed}: {len(forest.nodes)} servers, {sorted(forest.traits)}, "
              f"{len(forest.faults)} faults, "
              f"{time.monotonic() - began:.0f} s and {sum(os.times()[:4]):.0f} s of CPU so far",
              *forest.faults[:5], sep="\n    ", end="", flush=True)
        if not forest.faults:
            shutil.rmtree(lab.dir)
        seed += 1
    print("\n", *(f"{count:>12,} {name}" for name, count in sorted(totals.items())), sep="\n")
    assert totals["faults"] == 0
