"""The GIS guide's commands work as printed, and give the output that it shows."""

import pytest

from support import shared
from support.manual import follow


@pytest.mark.netns
def test_a_first_load_and_a_weekly_update(lab):
    (lab.dir / "addresses.zip").write_bytes(
        shared("data/as-found/baltimore-addresses.zip").read_bytes())
    (lab.dir / "districts.geojson").write_bytes(
        shared("data/baltimore-districts.geojson").read_bytes())
    follow("docs/gis-data.md", lab.dir, TMPDIR=str(lab.dir))
