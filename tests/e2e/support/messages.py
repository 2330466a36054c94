"""LoST requests and their locations, as text."""

from xml.sax.saxutils import escape

SOS = "urn:service:sos"
NS = {
    "l": "urn:ietf:params:xml:ns:lost1",
    "gml": "http://www.opengis.net/gml",
    "gs": "http://www.opengis.net/pidflo/1.0",
    "ca": "urn:ietf:params:xml:ns:pidf:geopriv10:civicAddr",
}
_SHAPE = f'xmlns:gml="{NS["gml"]}" srsName="urn:ogc:def:crs:EPSG::4326"'
_METRES, _DEGREES = 9001, 9102


def _centred(kind, lat, lon, **measures):
    parts = "".join(f'<gs:{name} uom="urn:ogc:def:uom:EPSG::{unit}">{value}</gs:{name}>'
                    for name, (value, unit) in measures.items())
    return (f'<gs:{kind} xmlns:gs="{NS["gs"]}" {_SHAPE}>'
            f"<gml:pos>{lat} {lon}</gml:pos>{parts}</gs:{kind}>")


def point(lat, lon):
    return f"<gml:Point {_SHAPE}><gml:pos>{lat} {lon}</gml:pos></gml:Point>"


def circle(lat, lon, radius):
    return _centred("Circle", lat, lon, radius=(radius, _METRES))


def ellipse(lat, lon, major, minor, orientation):
    return _centred("Ellipse", lat, lon, semiMajorAxis=(major, _METRES),
                    semiMinorAxis=(minor, _METRES), orientation=(orientation, _DEGREES))


def arc_band(lat, lon, inner, outer, start, opening):
    return _centred("ArcBand", lat, lon, innerRadius=(inner, _METRES),
                    outerRadius=(outer, _METRES), startAngle=(start, _DEGREES),
                    openingAngle=(opening, _DEGREES))


def polygon_location(ring, *holes):
    """A GML polygon from unclosed rings of (latitude, longitude)."""
    def write(side, vertices):
        positions = "".join(f"<gml:pos>{a} {b}</gml:pos>" for a, b in [*vertices, vertices[0]])
        return f"<gml:{side}><gml:LinearRing>{positions}</gml:LinearRing></gml:{side}>"

    inner = "".join(write("interior", hole) for hole in holes)
    return f"<gml:Polygon {_SHAPE}>{write('exterior', ring)}{inner}</gml:Polygon>"


def civic(extra="", **elements):
    parts = "".join(f"<{k}>{escape(str(v))}</{k}>" for k, v in elements.items())
    return f'<civicAddress xmlns="{NS["ca"]}">{parts}{extra}</civicAddress>'


def shape(where):
    """Makes (latitude, longitude) a point, a list a polygon and a dict a civic address."""
    if isinstance(where, tuple):
        return point(*where)
    if isinstance(where, list):
        return polygon_location(where)
    return civic(**where) if isinstance(where, dict) else where


def profile_of(text):
    return "civic" if text.startswith("<civicAddress") else "geodetic-2d"


def location(where, id="loc", profile=None):
    """A <location>. Text that holds one or more already is left as it is."""
    text = shape(where)
    if text.startswith("<location"):
        return text
    return f'<location id="{id}" profile="{profile or profile_of(text)}">{text}</location>'


def path_of(names):
    return "<path>" + "".join(f'<via source="{n}"/>' for n in names) + "</path>" if names else ""


def document(root, content="", **attributes):
    """A LoST message. Attributes that are None are left out."""
    written = "".join(f' {k}="{str(v).lower() if isinstance(v, bool) else v}"'
                      for k, v in attributes.items() if v is not None)
    return f'<{root} xmlns="{NS["l"]}"{written}>{content}</{root}>'


def _service(urn):
    return f"<service>{escape(urn)}</service>" if urn else ""


def find_service(where, service=SOS, *, recursive=True, boundary=None, validate=None, path=(),
                 id="loc", extra=""):
    """`boundary` is "value" or "reference"; `extra` is XML to end the request with."""
    return document("findService", location(where, id) + _service(service) + path_of(path) + extra,
                    recursive=recursive, serviceBoundary=boundary, validateLocation=validate)


def list_services(service=None, *, path=(), extra=""):
    return document("listServices", _service(service) + path_of(path) + extra)


def list_services_by_location(where, service=None, *, recursive=None, path=(), id="loc", extra=""):
    return document("listServicesByLocation",
                    location(where, id) + _service(service) + path_of(path) + extra,
                    recursive=recursive)


def get_service_boundary(key):
    return document("getServiceBoundary", key=key)
