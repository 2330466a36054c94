"""What the tests of discovery and of upstream servers share."""

import json

from .env import run
from .mock import found, mapping

# Long enough that a loaded machine causes neither a time-out nor a second try.
PATIENT = dict(query_timeout_ms=20000, hedge_delay_ms=10000)


def uri_of(mock):
    return f"sip:psap@{mock.name}"


def answer(request):
    """Names the mock that got the request, and is never cached."""
    return found(request, mapping(f"sip:psap@{request.server}", expires="NO-CACHE"))


def answering(lab, label, **options):
    return lab.mock(f"{label}.example", answer, **options)


def lostdig(dns, *args, **options):
    """Runs lostdig with this DNS server. It may fail."""
    return run("lostdig", "--dns", dns.address, *args, check=False, **options)


def dig(dns, server, *args):
    """lostdig's JSON for a point; "answer" is added, and is the URI or the cause of failure."""
    done = lostdig(dns, "--json", "--timeout", 20, f"@{server}", "1,1", *args)
    assert done.stdout, done.stderr
    result = json.loads(done.stdout)
    result["answer"] = result.get("failure") or result["mappings"][0]["uris"][0]
    return result


def pinned(lab, *urls, **settings):
    """A running resolver whose upstream, up.example, has these URLs."""
    return lab.node(upstream=["up.example"], server={"up.example": {"url": list(urls)}},
                    **{**PATIENT, **settings}).start()


def discovering(lab, *dns_servers, **settings):
    """A running resolver that finds its upstream, up.example, through these DNS servers."""
    return lab.node(upstream=["up.example"], dns_servers=[dns.address for dns in dns_servers],
                    **{**PATIENT, **settings}).start()
