"""A resolver, a guide and one authoritative server, with a little of everything in it."""

from types import SimpleNamespace

from .data import box, coverage, feature
from .messages import SOS

FIRE, POLICE = f"{SOS}.fire", f"{SOS}.police"
WEST, EAST, GAP, ABROAD = (48.5, 16.25), (48.5, 16.75), (48.5, 17.5), (10, 10)
KLAGENFURT = {"country": "AT", "A1": "Kärnten", "A3": "Klagenfurt"}
WEST_URI, EAST_URI, CIVIC_URI = (f"sip:{name}@psap.example" for name in ("west", "east", "civic"))


def authoritative(lab, **settings):
    """Fire has one area of its own, in the west. Police is declared not to exist in the east."""
    node = lab.node("psap.example", [
        feature(box(48, 16, 49, 16.5), WEST_URI, DsplayName="West & <Co>", ServiceNum="112"),
        feature(box(48, 16.5, 49, 17), EAST_URI),
        feature(box(48, 16, 49, 16.5), "sip:fire@psap.example", FIRE),
        feature(box(48, 16, 49, 16.5), "sip:forest@psap.example", f"{FIRE}.forest"),
        feature(box(48, 16.5, 49, 17), "urn:emergency:servicenotimplemented", POLICE),
        feature(box(48, 16, 49, 17), "sip:help@psap.example", "urn:service:counseling"),
        feature(box(48, 16, 49, 17), "sip:ems@psap.example", "urn:emergency:service:responder"),
        feature(box(48, 16, 49, 17), "sip:nena@psap.example", "urn:nena:service:sos"),
    ], **settings)
    return node.load([{"ServiceURN": SOS, "ServiceURI": CIVIC_URI, **KLAGENFURT}], dataset="civic")


def small_forest(lab):
    """The guide's coverage is wider than the mappings: GAP lies between the two."""
    psap = authoritative(lab).start()
    guide = lab.node("guide.example", [
        coverage(box(48, 16, 49, 18), psap.name, service)
        for service in (SOS, "urn:service:counseling")], recursion=False)
    guide.load([{"ServiceURN": SOS, "Server": psap.name, "country": "AT"}], dataset="civic")
    resolver = lab.node("resolver.example", upstream=[guide], query_timeout_ms=20000).pin(psap)
    return SimpleNamespace(psap=psap, guide=guide.start(), resolver=resolver.start())
