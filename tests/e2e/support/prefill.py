"""Resolvers with a prefill section, and what they report."""

import json

from .data import polygon, write_csv, write_geojson
from .messages import SOS
from .mock import Mock


def prefilled(lab, upstream, region=None, addresses=None, *, section=None, **settings):
    """A resolver, not yet started. `region` is a ring or a file; `addresses` is rows or a file."""
    node = lab.node("resolver.example", upstream=upstream, **settings)
    # Otherwise other software is asked for its list of services too, which few mocks expect.
    only_sos = {"services": [SOS]} if any(isinstance(server, Mock) for server in upstream) else {}
    return add_prefill(node, region, addresses, **{**only_sos, **(section or {})})


def add_prefill(node, region=None, addresses=None, **section):
    if isinstance(region, list):
        outline = {"type": "Feature", "properties": {}, "geometry": polygon(region)}
        region = write_geojson(node.dir / "region.geojson", [outline])
    if isinstance(addresses, list):
        addresses = write_csv(node.dir / "subscribers.csv", addresses)
    return node.configure(
        prefill={"home": {"region": region, "addresses": addresses, "rate": 5000, **section}})


def progress(node, *words, **options):
    """The rows of `lostctl prefill`."""
    return json.loads(node.ctl("--json", "prefill", *words, **options).stdout)["prefill"]


def fallbacks(node):
    """How often each step has stood in for upstream, leaving out those that never have."""
    steps = "stale", "overlap", "substitution", "building", "standby", "default", "ended"
    counts = {step: node.metric("lostd_fallback_answers_total", step=step) for step in steps}
    return {step: count for step, count in counts.items() if count}
