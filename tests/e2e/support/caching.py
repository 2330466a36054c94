"""Watching a resolver's cache, which is written a moment after each reply."""

from .env import PATIENCE, wait_for


def cached(node, kind=None):
    """How many entries it has; `kind` is "boundary" or "exact"."""
    return node.metric("lostd_cache_entries", **({"kind": kind} if kind else {}))


def wait_cached(node, where, **options):
    """Asks until the answer comes from the cache, and returns that reply."""
    def hit():
        before = node.metric("lostd_cache_hits_total")
        reply = node.find(where, **options)
        return node.metric("lostd_cache_hits_total") > before and reply

    return wait_for(hit, f"the answer for {where} to be cached")


def settle(node, timeout=PATIENCE):
    """Waits until every boundary on its way has come or failed, and the cache is written."""
    wait_for(lambda: node.metric("lostd_answers_awaiting_boundary") == 0, "boundaries", timeout)
    wait_for(lambda: node.metric("lostd_cache_pending_writes") == 0, "the cache's writer")


def is_hit(node, where, uri, **options):
    """Asks once, checks the answer, and tells whether the cache gave it."""
    before = node.metric("lostd_cache_hits_total")
    assert node.find(where, **options).answer == uri
    return node.metric("lostd_cache_hits_total") > before
