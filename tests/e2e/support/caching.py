"""Watching a resolver's cache, which is written a moment after each reply."""

from .env import wait_for


def cached(node, kind=None):
    """How many entries it has; `kind` is "boundary" or "exact"."""
    return node.metric("lostd_cache_entries", **({"kind": kind} if kind else {}))


def wait_cached(node, where):
    """Asks until the answer comes from the cache, and returns that reply."""
    def hit():
        before = node.metric("lostd_cache_hits_total")
        reply = node.find(where)
        return node.metric("lostd_cache_hits_total") > before and reply

    return wait_for(hit, f"the answer for {where} to be cached")
