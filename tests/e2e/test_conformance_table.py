"""docs/conformance.md stays true to the tests."""

import re

from support import ROOT

PAGE = (ROOT / "docs/conformance.md").read_text("utf-8")


def test_each_requirement_names_a_test_or_a_reason():
    rows = re.findall(r"^\|.*\| (?:MUST|SHOULD) \|.*", PAGE, re.M)
    assert rows and [row for row in rows if not re.search("`test_|Not applicable: ", row)] == []


def test_the_tests_that_it_names_exist():
    sources = "".join(path.read_text("utf-8") for path in ROOT.glob("tests/e2e/test_*.py"))
    defined = set(re.findall(r"^def (test_\w+)", sources, re.M))
    assert set(re.findall(r"(?<![\w/])test_\w+", PAGE)) - defined == set()


def test_every_variation_of_the_suite_is_listed_and_a_pass_names_its_test():
    rows = re.findall(r"^\| (0\d\d) \| (\d) \|[^|]*\| (Pass|Not met) \| (.*)", PAGE, re.M)
    passes = [(test, proof) for test, _, result, proof in rows if result == "Pass"]
    assert len({row[:2] for row in rows}) == 39 and f"passes {len(passes)} variations" in PAGE
    assert all(proof.startswith(f"`test_{test}_") for test, proof in passes)
