"""National address registers, as they are published."""

import json

import pytest

from support import SOS, box, civic, feature, run, shared
from support.pipeline import ask_all, request

URIS = "sip:west@x.example", "sip:east@x.example"
ELEMENTS = "country", "A1", "A3", "A4", "PCN", "PC", "RD", "HNO"


@pytest.mark.parametrize("name, border, respell", [
    ("pl-prg.zip", 17.5, lambda street: street.replace("Ulica ", "ul. ")),
    ("be-brussels.zip", 4.345, str.upper),
    ("dk-addresses.csv", 11, str.lower),
])
def test_a_register_loads_as_suggested_and_routes(lab, name, border, respell):
    path, recipe = shared(f"data/as-found/{name}"), lab.dir / "suggested.recipe"
    recipe.write_text(run("lostimport", "--suggest", path).stdout)
    node = lab.node(data=[feature(box(45, 0, 60, border), URIS[0]),
                          feature(box(45, border, 60, 25), URIS[1])])
    node.lostimport("--recipe", recipe,  "--dataset", "points", path)
    points = json.loads(node.start().lostimport("--export", "points").stdout)["features"]
    for spell in str, respell:
        calls = [{name: spell(value) if name == "RD" else value
                  for name, value in point["properties"].items() if name in ELEMENTS}
                 for point in points[::len(points) // 500 + 1]]
        replies = ask_all(node.port, [request(civic(**call), SOS, "reference") for call in calls])
        due = [URIS[point["geometry"]["coordinates"][0] > border]
               for point in points[::len(points) // 500 + 1]]
        wrong = [(call, reply.answer.uri) for call, reply, uri in zip(calls, replies, due)
                 if reply.answer.uri != uri]
        assert len(set(due)) == 2 and len(wrong) <= len(calls) / 100, wrong[:5]
        assert [call for call, uri in wrong if uri] == []
