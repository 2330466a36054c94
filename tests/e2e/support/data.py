"""Boundary data to import. A vertex is (latitude, longitude) here, as in LoST."""

import csv
import json

from .messages import SOS


def box(south, west, north, east):
    """A ring: the four corners."""
    return [(south, west), (south, east), (north, east), (north, west)]


def polygon(ring, *holes):
    """A GeoJSON polygon."""
    return {"type": "Polygon",
            "coordinates": [[[lon, lat] for lat, lon in [*r, r[0]]] for r in (ring, *holes)]}


def feature(shape, uri, service=SOS, **fields):
    """A mapping. The shape is a ring or a GeoJSON geometry; fields are NENA's, such as NGUID."""
    fields = {"ServiceURN": service, "ServiceURI": uri, **fields}
    return {"type": "Feature",
            "properties": {k: v for k, v in fields.items() if v is not None},
            "geometry": polygon(shape) if isinstance(shape, list) else shape}


def coverage(shape, server, service=SOS, **fields):
    return feature(shape, None, service, Server=server, **fields)


def write_geojson(path, features):
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}), "utf-8")
    return path


def write_csv(path, rows):
    with open(path, "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(k for row in rows for k in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path
