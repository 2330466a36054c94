#!/usr/bin/python3
"""Writes the C source of the spelling tables, from the files given and the iso-codes package.

usage: compile.py ISO_CODES_PREFIX TABLE...
"""

import gettext
import hashlib
import json
import re
import sys
import unicodedata
from collections import defaultdict
from pathlib import Path

Sections = dict[str, list[list[str]]]

ROLES: dict[str, list[str]] = {
    "directions": ["ROLE_DIRECTION"], "types after": ["ROLE_AFTER"],
    "types before": ["ROLE_BEFORE"], "types joined": ["ROLE_AFTER"],
    "types before a number": ["ROLE_BEFORE_NUMBER"], "words": []}
TITLES = {"counties": "TITLE_COUNTY", "cities": "TITLE_CITY", "towns": "TITLE_TOWN"}
# How far a name is from the standard: 0 is a code, 1 a name and 2 a translation.
SUBDIVISION_RANKS = {"short subdivisions": 1, "subdivisions": 2}
LISTS = ["ordinals", "articles", "number words"]
TRANSLATIONS = ["da", "de", "en", "es", "fi", "fr", "it", "nb_NO", "nl", "sv",
                "cs", "pl", "pt", "sk"]
# The letters that Unicode does not take apart.
PLAIN = {"æ": "ae", "œ": "oe", "ø": "o", "đ": "d", "ð": "d", "þ": "th", "ł": "l", "ı": "i",
         "ħ": "h"}


def letters(text: str, digraphs: list[str]) -> str:
    """What civic_letters makes of a text, without its separators."""
    out = ""
    for char in unicodedata.normalize("NFKD", text.casefold()):
        for plain in PLAIN.get(char, char):
            if plain.isalnum() and plain not in "ʻʼ" and out[-1:] + plain not in digraphs:
                out += plain
    return out


def read_table(path: Path) -> tuple[list[str], Sections]:
    countries: list[str] = []
    sections: Sections = defaultdict(list)
    heading = ""
    for number, line in enumerate(path.read_text("utf-8").splitlines(), 1):
        if line.startswith("countries "):
            countries = line.lower().split()[1:]
        elif line.startswith("["):
            heading = line.strip("[]")
        elif line and not line.startswith("#"):
            if heading not in (*ROLES, *TITLES, *SUBDIVISION_RANKS, *LISTS, "letters", "rules",
                               "postcode area"):
                sys.exit(f"{path}:{number}: [{heading}] is no known heading")
            sections[heading].append([word.strip() for word in line.split(",")])
    return countries, sections


def quote(text: str) -> str:
    return '"' + "".join(chr(byte) if 32 <= byte < 127 and byte not in b'"?\\' else f"\\{byte:03o}"
                         for byte in text.encode()) + '"'


def word_rows(sections: Sections, digraphs: list[str]) -> list[str]:
    """Lines that share a spelling are merged: "st" makes one word of "saint" and "street"."""
    meaning: dict[str, str] = {}
    roles: dict[str, set[str]] = defaultdict(set)
    directions = {letters(word, digraphs) for line in sections["directions"] for word in line}
    for heading, role in ROLES.items():
        for line in sections[heading]:
            words = [plain for word in line if (plain := letters(word, digraphs)) not in directions
                     or heading == "directions"]
            merged = [meaning[word] for word in words if word in meaning]
            first = (merged or words)[0]
            words += [word for word, other in meaning.items() if other in merged]
            meaning.update((word, first) for word in words)
            roles[first].update(role, *(roles[other] for other in merged))
    return [f"{{{quote(word)}, {quote(meant)}, {' | '.join(sorted(roles[meant])) or 0}}}"
            for word, meant in sorted(meaning.items())]


def write_spelling(number: int, sections: Sections) -> tuple[str, str]:
    """The arrays of one set of languages, and its entry in the list of all."""
    digraphs = sorted({line[0] for line in sections["letters"]})
    endings = sorted({letters(word, digraphs) + "." * word.endswith(".")
                      for line in sections["types joined"] for word in line},
                     key=lambda ending: (-len(ending), ending))
    lists = [sorted({letters(word, digraphs) for line in sections[heading] for word in line})
             for heading in LISTS]
    rules = sorted("CIVIC_" + line[0].upper().replace(" ", "_") for line in sections["rules"])
    area = ", ".join((sections["postcode area"] or [["0", "0"]])[0])
    titles = [(" ".join(letters(word, digraphs) for word in form.replace("*", "").split()),
               int(form.endswith("*")), level, kind)
              for heading, level in TITLES.items()
              for kind, line in enumerate(sections[heading], 1) for form in line]
    titles.sort(key=lambda title: -len(title[0]))
    words = word_rows(sections, digraphs)
    arrays = [("struct spelling_word", "words", words),
              ("char *const", "endings", list(map(quote, endings))),
              *(("char *const", heading.replace(" ", "_"), list(map(quote, listed)))
                for heading, listed in zip(LISTS, lists)),
              ("struct spelling_title", "titles",
               [f"{{{quote(text)}, {leads}, {level}, {kind}}}"
                for text, leads, level, kind in titles])]
    source = "".join(f"static const {kind} {name}{number}[] = {{\n" +
                     "".join(row + ",\n" for row in rows) +
                     ("{0}" if "struct" in kind else "0") + "};\n" for kind, name, rows in arrays)
    return source, (f"{{{quote(''.join(digraphs))}, words{number}, {len(words)}, endings{number}, "
                    f"ordinals{number}, articles{number}, number_words{number}, titles{number}, "
                    f"{' | '.join(rules) or 0}, {area}}}")


def subdivisions(prefix: Path, tables: list[Sections]) -> dict[str, tuple[str, str]]:
    """For each country followed by a name: the ISO 3166-2 code, and what the name translates.

    Names in doubt are left out.
    """
    catalogs = [gettext.translation("iso_3166-2", prefix / "share/locale", [name], fallback=True)
                for name in TRANSLATIONS]
    claims: dict[str, set[tuple[int, bool, str, str]]] = defaultdict(set)
    more = [(line[0], rank, name) for sections in tables
            for heading, rank in SUBDIVISION_RANKS.items()
            for line in sections[heading] for name in line[1:]]
    listing = json.loads((prefix / "share/iso-codes/json/iso_3166-2.json").read_text("utf-8"))
    for item in listing["3166-2"]:
        country, code = item["code"].lower().split("-")
        names = [(0, code), (0, item["code"]), (1, item["name"])]
        names += [(2, catalog.gettext(item["name"])) for catalog in catalogs]
        names += [(rank, name) for named, rank, name in more if named == item["code"]]
        own = re.split(r"[\[/]", item["name"])[0].strip().casefold()
        for rank, name in names:
            for form in re.split(r"[\[\]/]", name):
                if plain := letters(form, ["ae", "oe", "ue"] if rank else []):
                    claims[country + plain].add((rank, "parent" in item, code, own * (rank == 2)))
    ranked = {name: sorted(claim) for name, claim in claims.items()}
    return {name: claim[0][2:] for name, claim in ranked.items()
            if len(claim) == 1 or claim[0][:2] != claim[1][:2]}


def write_subdivisions(codes: dict[str, tuple[str, str]]) -> str:
    rows = [f"{name}\0{code}\0{own}\0" for name, (code, own) in sorted(codes.items())]
    offsets, size = [], 0
    for row in rows:
        offsets.append(size)
        size += len(row.encode())
    return ("const char spelling_subdivision_text[] =\n" + "\n".join(map(quote, rows)) + ";\n"
            "const uint32_t spelling_subdivisions[] = {" + ",".join(map(str, offsets)) + "};\n"
            f"const size_t spelling_subdivision_count = {len(rows)};\n")


def write_countries(prefix: Path) -> str:
    listing = json.loads((prefix / "share/iso-codes/json/iso_3166-1.json").read_text("utf-8"))
    rows = sorted(f'{{"{item["alpha_3"].lower()}", "{item["alpha_2"].lower()}"}}'
                  for item in listing["3166-1"])
    return ("const struct spelling_country spelling_countries[] = {" + ",\n".join(rows) + "};\n"
            f"const size_t spelling_country_count = {len(rows)};\n")


def main() -> None:
    tables = [read_table(Path(name)) for name in sorted(sys.argv[2:])]
    spoken: dict[str, tuple[int, ...]] = defaultdict(tuple)
    for index, (countries, _) in enumerate(tables):
        for country in countries:
            spoken[country] += (index,)
    sets = [(), *sorted(set(spoken.values()))]
    source, entries = '#include "proto/civic/words.h"\n', []
    for number, languages in enumerate(sets):
        merged: Sections = defaultdict(list)
        for index in languages:
            for heading, lines in tables[index][1].items():
                merged[heading] += lines
        arrays, entry = write_spelling(number, merged)
        source += arrays
        entries.append(entry)
    source += (f'_Static_assert({len(sets)} <= CIVIC_SPELLINGS_MAX, "too many languages");\n'
               "const struct spelling spellings[] = {\n" + ",\n".join(entries) + "};\n"
               f"unsigned civic_spelling_count(void) {{ return {len(sets)}; }}\n"
               "const uint8_t spelling_of_country[26][26] = {\n" +
               "".join(f"['{code[0]}' - 'a']['{code[1]}' - 'a'] = {sets.index(languages)},\n"
                       for code, languages in sorted(spoken.items())) + "};\n" +
               write_countries(Path(sys.argv[1])) +
               write_subdivisions(subdivisions(Path(sys.argv[1]), [table[1] for table in tables])))
    digest = hashlib.sha256(source.encode()).hexdigest()[:32]
    print(f'{source}const char civic_spelling_version[] = "{digest}";')


if __name__ == "__main__":
    main()
