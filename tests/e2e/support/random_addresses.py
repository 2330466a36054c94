"""Real names in many spellings, address points and road ranges for a random forest.

A forest is grown with the values AA, BB and CC. Here each becomes a name. Some spellings belong to
two names on purpose, such as Baltimore and Main, because that is where a boundary can be untrue.
"""

import itertools

from .random_forest import ELEMENTS, UNIT, VALUES, WORLD, any_address

COUNTRIES = {"AA": "US", "BB": "AT", "CC": "DE", "DD": "FI"}
GERMAN = {
    "A2": ["Bezirk Baden|Baden|Politischer Bezirk Baden", "Stadt Baden|Baden|Baden Stadt",
           "Mödling|Moedling|Modling", "Tulln"],
    "A3": ["Münster|Muenster|Munster", "Munster|MUNSTER|Stadt Munster",
           "St. Veit|Sankt Veit|St.Veit|PCN=St. Veit|A4=Sankt Veit", "Gößnitz"],
    "RD": ["Hauptstraße|Hauptstr.|Haupt-Strasse|RD=Haupt,STS=Straße|A6=Hauptstrasse|Haupt",
           "Hauptplatz|Hauptpl.|RD=Haupt,STS=Platz|Haupt",
           "Doktor-Bär-Gasse|Dr. Baer Gasse|Dr.-Bär-G.", "Neuer Weg"],
    "PC": ["1010", "2500|A-2500", "48143|D-48143", "9999"],
}
# For each of AA to DD: its spellings, of which the first is the usual one.
NAMES = {
    "US": {
        "A1": ["MD|Maryland|US-MD", "VA|Virginia|va", "WV|West Virginia|US-WV", "PA"],
        "A2": ["Baltimore County|Baltimore|BALTIMORE COUNTY",
               "Baltimore City|Baltimore|City of Baltimore",
               "St. Mary's County|Saint Marys|St Marys County", "Kent"],
        "A3": ["Mount Airy|Mt. Airy|MT AIRY|PCN=Mount Airy", "Towson|Town of Towson|A4=Towson",
               "St. Michaels|Saint Michaels", "Essex"],
        "RD": ["RD=Main,STS=St|RD=Main,STS=Street|Main Street|Main|A6=Main St.",
               "PRD=N,RD=Main,STS=St|North Main Street|PRD=North,RD=Main|N Main|Main",
               "RD=1st,STS=Ave|First Avenue|RD=First,STS=Av|1st", "RD=Main,STS=Rd|New Road"],
        "PC": ["21120|21120-4410", "21121|21121-0001", "21204", "99999"],
    },
    "AT": {"A1": ["Wien|AT-9|Vienna", "Kärnten|Kaernten|AT-2", "Tirol|AT-7", "Salzburg"], **GERMAN},
    "DE": {"A1": ["Bayern|DE-BY|BY", "Thüringen|DE-TH|Thueringen", "Hessen|HE", "Bremen"],
           **GERMAN},
}
NUMBERS = ["HNO={}"] * 6 + ["HNO={}A", "HNO={},HNS=A", "HNO={}/2/15", "HNO=0{}", "HNO={},FLR=2"]
PARTS = [{"A1"}, {"A2"}, {"A3"}, {"A4", "PCN"}, {"PC"}, {"HNO", "HNS"}, {"HNO", "HNS"}, {"PRD"},
         {"STS"}, {"RD", "STS", "PRD", "A6"}]
ROAD_FIELDS = {"RD": "St_Name", "STS": "St_PosTyp", "PRD": "St_PreDir"}
SIDE_FIELDS = {"country": "Country", "A1": "A1", "A2": "A2", "A3": "A3", "PC": "PostCode"}


def elements_of(spelling, element=None):
    pairs = spelling if "=" in spelling else f"{element}={spelling}"
    return dict(pair.split("=") for pair in pairs.split(","))


def spell(rng, place, unusual, in_data=False):
    """`unusual` is the chance of each element to be spelt at random. Data keeps to its columns."""
    country = COUNTRIES[place.get("country", "AA")]
    spelt = {"country": country} if "country" in place else {}
    for element in filter(place.get, ELEMENTS[1:]):
        spellings = NAMES.get(country, NAMES["US"])[element]["ABCD".index(place[element][0])]
        forms = [form for spelling in spellings.split("|")
                 if element in (form := elements_of(spelling, element)) or not in_data]
        spelt.update(rng.choice(forms) if rng.random() < unusual else forms[0])
    return spelt


def number(rng):
    return elements_of(rng.choice(NUMBERS).format(rng.randint(1, 11))) if rng.random() < 0.9 else {}


def road(address, start, end):
    fields = {name: address[element] for element, name in ROAD_FIELDS.items() if element in address}
    for side, first, parity in ("L", 1, "O"), ("R", 2, "E"):
        fields.update({f"{name}_{side}": address[element]
                       for element, name in SIDE_FIELDS.items() if element in address})
        fields.update({f"FromAddr_{side}": first, f"ToAddr_{side}": first + 8,
                       f"Parity_{side}": parity})
    return {"type": "Feature", "properties": fields,
            "geometry": {"type": "LineString", "coordinates": [start, end]}}


class Gazetteer:
    """Gives a forest its names and address data, and then makes up callers' addresses."""

    def __init__(self, rng, resolver):
        self.rng, self.streets, self.places, self.recent = rng, [], [], []
        self._settle(resolver, {})

    def _settle(self, server, prefix):
        """`prefix` holds the elements that lead a query to this server."""
        rng = self.rng
        records = [record for record in server.records if record.is_civic]
        for child in server.children + [server.upstream] * bool(server.upstream):
            coverage = next((r.place for r in records if r.child is child), {})
            self._settle(child, {**prefix, **coverage})
        if rng.random() < (0.25 if server.children or server.upstream else 0.85):
            self._add_streets(server, prefix)
        for record in records:
            self.places.append({**prefix, **record.place})
            record.place = spell(rng, record.place, 0.2, in_data=True)
            # Address data decides only where no boundary names as much, so thin those out.
            if server.houses and not record.child and rng.random() < 0.5:
                server.records.remove(record)

    def _add_streets(self, server, prefix):
        rng = self.rng
        unfilled = rng.choice([None, None, "A2", "A3", "PC"])
        home = {element: rng.choice(VALUES) for element in ELEMENTS}
        areas = [record.place for record in server.records if not record.is_civic] or [WORLD]
        for _ in range(rng.randint(2, 8)):
            street = {e: v if rng.random() < 0.7 and e != "RD" else rng.choice(VALUES)
                      for e, v in home.items()} | {"country": home["country"]} | prefix
            self.streets.append(street)
            address = spell(rng, {**street, unfilled: None}, 0.15, in_data=True)
            start, step = rng.choice(areas).representative_point(), rng.choice([0.01, 0.01, 1.7])
            spots = [[(start.x + 0.013 + n * step) * UNIT, (start.y + 0.017) * UNIT]
                     for n in range(rng.randint(2, 5))]
            if rng.random() < 0.2:
                server.roads.append(road(address, spots[0], spots[-1]))
                continue
            for house, (lon, lat) in zip(itertools.count(rng.randint(1, 4), 2), spots):
                suffix = {"HNS": "A"} if rng.random() < 0.15 else {}
                server.houses.append(
                    {**address, "HNO": house, **suffix, "Latitude": lat, "Longitude": lon})

    def address(self, rng):
        """Half are an earlier one, spelt as it was, with a part or two of a like address. Those
        fall into the boundary that it has brought, and show whether that is true."""
        if self.recent and rng.random() < 0.5:
            place, address = rng.choice(self.recent)
            other = spell(rng, any_address(rng) | {"country": place["country"]}, 0.5) | number(rng)
            changed = set().union(*rng.sample(PARTS, rng.choice([1, 1, 2])))
            return ({e: v for e, v in address.items() if e not in changed}
                    | {e: v for e, v in other.items() if e in changed})
        place = self._place(rng)
        address = spell(rng, place, rng.choice([0, 0.2, 0.6])) | number(rng)
        self.recent = self.recent[-200:] + [(place, address)]
        return address

    def _place(self, rng):
        """Mostly a known street or place, with some elements left out or changed."""
        known = rng.choice(rng.choice([self.streets, self.streets, self.places]) or [{}])
        other = any_address(rng)
        place = other | {e: v for e, v in known.items() if rng.random() < 0.92}
        return {e: v for e, v in place.items() if e == "country" or rng.random() < 0.9}
