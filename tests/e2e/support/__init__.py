"""What the end-to-end tests are written with; docs/testing.md shows its use."""

from .client import Client, Reply
from .data import box, coverage, feature, polygon, write_csv, write_geojson
from .env import BUILD, ROOT, SHARED, program, run, shared, wait_for
from .lab import Lab
from .messages import (
    NS, SOS, arc_band, circle, civic, ellipse, find_service, get_service_boundary, list_services,
    list_services_by_location, location, point, polygon_location,
)
from .mock import HANG, RESET, Http, errors, found, mapping, redirect

__all__ = [
    "BUILD", "Client", "HANG", "Http", "Lab", "NS", "RESET", "ROOT", "Reply", "SHARED", "SOS",
    "arc_band", "box", "circle", "civic", "coverage", "ellipse", "errors", "feature",
    "find_service", "found", "get_service_boundary", "list_services", "list_services_by_location",
    "location", "mapping", "point", "polygon", "polygon_location", "program", "redirect", "run",
    "shared", "wait_for", "write_csv", "write_geojson",
]
