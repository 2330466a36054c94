"""The parts of an NG9-1-1 network that surround an ECRF."""

from datetime import datetime

PLANNED_NS = "urn:ietf:params:xml:ns:lostPlannedChange1"


def as_of(time):
    return f'<asOf xmlns="{PLANNED_NS}">{time}</asOf>'


def as_of_in(message):
    return message.root.findtext(f"{{{PLANNED_NS}}}asOf")


def revalidate_after(reply):
    return reply.one("l:locationValidation").findtext(f"{{{PLANNED_NS}}}revalidateAfter")


def parse_time(text):
    return datetime.fromisoformat(text).timestamp()


def point_row(street, number, lat, lon, town="Bryan", **fields):
    """An address point, for Node.load."""
    return dict(country="US", A1="TX", A3=town, RD=street, HNO=number, Latitude=lat,
                Longitude=lon, **fields)
