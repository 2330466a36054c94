"""Random forests with prefill and outages: a guess needs a failure, and ends with it."""

import itertools
import random
from collections import Counter

import pytest
from test_random_forests import PAST_THE_CACHE, plant

from support import SOS, box, program
from support import random_forest as model
from support.prefill import add_prefill, fallbacks, progress

EDGE = 32 * model.UNIT


def outcome(node, query, **options):
    reply = node.find(query.location(), query.service, **options)
    return (reply.answer, not reply.error and reply.service, set(reply.warnings)), reply


def check_while_up(nodes, queries):
    """Every answer is upstream's, and no server in the forest falls back."""
    before = [fallbacks(node) for node in nodes]
    for query in queries:
        assert outcome(nodes[0], query)[0] == outcome(nodes[0], query, extra=PAST_THE_CACHE)[0], (
            query)
    assert [fallbacks(node) for node in nodes] == before


def check_while_down(resolver, truths, tally):
    """An answer that differs from upstream's must say that it is not to be kept."""
    for query, truth in truths:
        got, reply = outcome(resolver, query)
        unsure = reply.error or reply.mapping.get("expires") == "NO-CACHE"
        assert unsure or got == truth, query
        assert not unsure or "serviceBoundary" not in reply.text, query
        if truth[1] and "defaultMappingReturned" not in truth[2] and not query.address:
            kind = "sos" if query.service == SOS else "other services"
            routed = not reply.error and "defaultMappingReturned" not in got[2]
            tally[f"{kind}: " + ("right" if got[0] == truth[0] else
                                 "elsewhere" if routed else "unrouted")] += 1


def try_forest(lab, seed, count):
    rng = random.Random(seed)
    forest = model.Grower(rng).forest()
    nodes = plant(lab, forest, program("lostimport"))
    resolver = add_prefill(nodes[0], box(-EDGE, -EDGE, EDGE, EDGE), resolution=700,
                           services=[SOS, f"{SOS}.police"]).reload()
    queries, tally = model.queries(rng, forest), Counter()
    check_while_up(nodes, itertools.islice(queries, count))
    progress(resolver, "wait")
    for victims in rng.sample(nodes[1:], len(nodes) // 3), nodes[1:]:
        new = list(itertools.islice(queries, count))
        truths = [(query, outcome(resolver, query, extra=PAST_THE_CACHE)[0]) for query in new]
        for node in victims:
            node.stop()
        check_while_down(resolver, truths, tally)
        for node in victims:
            node.start()
        check_while_up(nodes, new)
    return tally, fallbacks(resolver)


@pytest.mark.parametrize("seed", [4, 10])  # a guide that redirects, and one that recurses
def test_no_guess_comes_before_an_outage_or_outlives_it(lab, seed):
    tally, steps = try_forest(lab, seed, 150)
    assert steps["overlap"] and steps["substitution"]
    assert tally["sos: right"] > 9 * (tally["sos: elsewhere"] + tally["sos: unrouted"])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(1, 31))
def test_many_forests(lab, seed):
    print(f"forest {seed}:", *map(dict, try_forest(lab, seed, 400)))
