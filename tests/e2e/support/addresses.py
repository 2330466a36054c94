"""A small country with two call centres, and addresses in it."""

import re

from .data import box, feature
from .messages import SOS

WEST, EAST = "sip:west@x.example", "sip:east@x.example"
CENTRES = [feature(box(1, 1, 2, 2), WEST, NGUID="west"),
           feature(box(1, 2, 2, 3), EAST, NGUID="east")]
LONGITUDES = {WEST: 1.5, EAST: 2.5, None: 5}


def address(text):
    """Reads "A3=St. Veit RD=Main": a value runs up to the next NAME=. The last of a name wins."""
    parts = re.split(r"(?:^| )(\w+)=", text)
    return dict(zip(parts[1::2], parts[2::2]))


def house(text, centre=WEST, **fields):
    """A CSV row for an address point in that centre's area, or with None outside both."""
    return {**address(text), "Lat": 1.5, "Lon": LONGITUDES[centre], **fields}


def road(text, first, last, start=WEST, end=WEST, **fields):
    """A GeoJSON road with all the numbers from `first` to `last` on its left."""
    line = [[LONGITUDES[start], 1.4], [LONGITUDES[end], 1.6]]
    return {"type": "Feature", "geometry": {"type": "LineString", "coordinates": line},
            "properties": {**address(text), "FromAddr_L": first, "ToAddr_L": last, "Parity_L": "B",
                           **fields}}


def area(text, uri=None, **fields):
    """A CSV row for a civic boundary."""
    return {"ServiceURN": SOS, "ServiceURI": uri, **address(text), **fields}


def authority(lab, houses, name="lost.example", **settings):
    return lab.node(name, CENTRES, **settings).load(houses, dataset="houses")


def answer(node, text, **options):
    return node.find(address(text), **options).answer


def elements(parent):
    return {child.tag.split("}")[1]: child.text or "" for child in parent}


def boundary(node, where, **options):
    """The civic boundary that comes with the answer, or None."""
    reply = node.find(address(where) if isinstance(where, str) else where, boundary="value",
                      **options)
    return next(map(elements, reply.all("//l:serviceBoundary/ca:civicAddress")), None)
