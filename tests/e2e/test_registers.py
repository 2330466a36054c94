"""National address registers, as they are published."""

import csv

import pytest

from support import box, feature, run, shared
from support.gis import exported

URIS = "sip:west@x.example", "sip:east@x.example"
ELEMENTS = dict(A3="A3", PCN="PCN", PC="PC", RD="RD", HNO="HNO")


@pytest.mark.parametrize("name, country, border, respell", [
    ("pl-prg.zip", "PL", 17.5, lambda street: street.replace("Ulica ", "ul. ")),
    ("be-brussels.zip", "BE", 4.36, str.upper),
    ("dk-addresses.csv", "DK", 11, str.lower),
])
def test_a_register_loads_as_suggested_and_routes(lab, name, country, border, respell):
    path, recipe = shared(f"data/as-found/{name}"), lab.dir / "suggested.recipe"
    recipe.write_text(run("lostimport", "--suggest", path).stdout)
    node = lab.node(data=[feature(box(45, 0, 60, border), URIS[0]),
                          feature(box(45, border, 60, 25), URIS[1])])
    node.lostimport("--recipe", recipe, "--set", f"country={country}", "--dataset", "points", path)
    print(list(exported(node, "points").values())[:2], csv)
