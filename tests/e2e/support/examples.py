"""The example configurations."""

import re

from .data import box, coverage, write_geojson
from .env import run


def check_example(lab, example):
    """It must load as it is, and with all that is commented out."""
    assert run("lostd", "-c", example, "--check").stdout == f"{example}: ok\n"
    text = re.sub(r"^#(?! \S|$)", "", example.read_text(), flags=re.M)
    assert text != example.read_text()
    for name in set(re.findall(r'"(\w+)\.pem"', text)):
        identity = lab.ca.issue(name)
        identity.certificate.rename(lab.dir / f"{name}.pem")
        identity.key.rename(lab.dir / f"{name}.key")
        write_geojson(lab.dir / f"{name}.geojson", [coverage(box(0, 0, 1, 1), name)])
    write_geojson(lab.dir / "region.geojson", [coverage(box(0, 0, 1, 1), "a.example")])
    (lab.dir / "subscribers.csv").write_text("country,A3\nAT,Graz\n")
    (lab.dir / "whole.conf").write_text(text)
    run("lostd", "-c", lab.dir / "whole.conf", "--check")
