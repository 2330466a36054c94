"""Requests of any size, one kind for each limit. Each is answered from a mapping at TOWN."""

import math

from . import wire
from .data import box
from .messages import find_service, location, point

TOWN = box(0, 0, 1, 1)
QUERY = find_service((0.5, 0.5))
X = 'xmlns="urn:example:x"'


def _extended(xml):
    return wire.post(find_service((0.5, 0.5), extra=xml))


def _repeat(template, count):
    return "".join(template.replace("#", str(i)) for i in range(count))


def body(size):
    return _extended(" " * (size - len(QUERY)))


def chunked(size, piece=4096):
    text = find_service((0.5, 0.5), extra=" " * (size - len(QUERY))).encode()
    pieces = (text[i:i + piece] for i in range(0, len(text), piece))
    chunks = b"".join(b"%x\r\n%s\r\n" % (len(part), part) for part in pieces)
    return wire.head("Transfer-Encoding: chunked") + chunks + b"0\r\n\r\n"


def header(size):
    used = len(wire.post(QUERY, "X: ")) - len(QUERY)
    return wire.post(QUERY, "X: " + "a" * (size - used))


def headers(count):
    return wire.post(QUERY, *["X: a"] * count)


def chunk_extension(size):
    return (wire.head("Transfer-Encoding: chunked")
            + f"{len(QUERY):x};{'a' * size}\r\n{QUERY}\r\n0\r\n\r\n".encode())


def depth(levels):
    return _extended(f"<x {X}>" + "<x>" * (levels - 2) + "</x>" * (levels - 1))


def attributes(count):
    return _extended(f"<x {X}" + _repeat(' a#=""', count) + "/>")


def namespaces(count):
    return _extended(f"<x {X}" + _repeat(' xmlns:n#="u:#"', count - 2) + "/>")


def elements(count):
    return _extended(f"<x {X}>" + _repeat("<e#/>", count) + "</x>")


def children(count):
    return _extended(f"<x {X}>" + "<e/>" * count + "</x>")


def extensions(count):
    return _extended(f"<x {X}/>" * count)


def references(count):
    return _extended(f"<x {X}>" + "&amp;" * count + "</x>")


def locations(count):
    unknown = _repeat('<location id="l#" profile="p#"/>', count - 1)
    return wire.post(find_service(unknown + location(point(0.5, 0.5))))


def vertices(count):
    """The count includes the one that closes the ring."""
    angles = [2 * math.pi * (i % (count - 1)) / (count - 1) for i in range(count)]
    ring = " ".join(f"{.5 + .4 * math.sin(a):.7f} {.5 + .4 * math.cos(a):.7f}" for a in angles)
    return wire.post(find_service(
        '<Polygon xmlns="http://www.opengis.net/gml" srsName="urn:ogc:def:crs:EPSG::4326">'
        f"<exterior><LinearRing><posList>{ring}</posList></LinearRing></exterior></Polygon>"))


def path(length):
    return wire.post(find_service((0.5, 0.5), path=[f"s{i}.example" for i in range(length)]))
