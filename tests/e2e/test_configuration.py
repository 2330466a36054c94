"""The examples load, --check finds what is wrong, and the manual covers every key and verb."""

import re

import pytest
from support import ROOT, run
from support.examples import check_example

# ecrf.conf needs its certificates; test_ecrf_suite.py runs it.
EXAMPLES = sorted(set((ROOT / "etc").glob("*.conf")) - {ROOT / "etc/ecrf.conf"})
OPTIONS = "".join(path.read_text() for path in sorted((ROOT / "config").glob("*.c")))


def manual(name):
    return (ROOT / "docs/man" / name).read_text()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_an_example_loads_also_with_all_that_is_commented_out(example, lab):
    check_example(lab, example)


def test_the_example_resolver_is_not_open():
    assert 'allow-query = {"127.0.0.0/8", "::1"}' in (
        ROOT / "etc/resolver.conf").read_text().splitlines()


@pytest.mark.parametrize("text, place", [
    ('tls {\n certificate = "absent.pem"\n key = "1.key" }', "4: tls: certificate"),
    ('tls {\n certificate = "1.pem"\n key = "2.key" }', "[45]: tls: (certificate|key)"),
    ('tls {\n ca = "lostd.conf" }', "4: tls: ca"),
    ('peer "p.example" {\n certificate = "1.key" }', '4: peer "p.example": certificate'),
    ('signing {\n certificate = "1.pem"\n key = "absent.key" }', "5: signing: key"),
    ('signer "s.example" {\n region = "lostd.conf" }', '4: signer "s.example": region'),
    ('user = "no such user"', "3: user"),
])
def test_check_names_the_line_of_a_bad_file(lab, text, place):
    for number in (1, 2):
        identity = lab.ca.issue("a.example")
        identity.certificate.rename(lab.dir / f"{number}.pem")
        identity.key.rename(lab.dir / f"{number}.key")
    config = lab.dir / "lostd.conf"
    config.write_text(f'# a comment\nname = "a.example"  data-dir = "data"\n{text}\n')
    done = run("lostd", "-c", config, "--check", check=False)
    assert done.returncode == 1
    assert re.search(f"^{re.escape(str(config))}:{place}: ", done.stderr, re.M), done.stderr
    assert not (lab.dir / "data").exists()


def test_check_names_every_mistake_with_the_file_that_has_it(lab):
    (lab.dir / "peers.d").mkdir()
    config = lab.dir / "lostd.conf"
    config.write_text('name = "a.example"\ninclude("peers.d/*.conf")\n')
    assert "ok" in run("lostd", "-c", config, "--check").stdout
    (lab.dir / "peers.d/1.conf").write_text('# one\nuser = "${LOSTD_UNSET}"\n')
    (lab.dir / "peers.d/2.conf").write_text('peer "p.example" {\n\n push = perhaps }\n')
    lines = run("lostd", "-c", config, "--check", check=False).stderr.splitlines()
    assert [line.split(": ")[0].split("peers.d/")[1] for line in lines] == ["1.conf:2", "2.conf:3"]
    (lab.dir / "peers.d/2.conf").write_text('include("peers.d/2.conf")')
    assert "include each other" in run("lostd", "-c", config, "--check", check=False).stderr


def test_every_key_is_in_the_manual_with_its_default():
    page = manual("lostd.conf.5")
    keys = re.findall(r'\{"([\w-]+)", &config_\w+, (?:AT|LIST|ARRAY)\([^)]*\)(?:,\s+"([^"]*)")?',
                      OPTIONS)
    items = re.findall(r"^\.It Ic ([\w-]+) (.*)", page, re.M)
    assert len(keys) > 70
    assert sorted(key for key, _ in keys) == sorted(key for key, _ in items)
    for key, default in keys:
        default = default.replace("0.0.0.0/0 ::/0", "everyone")
        assert not default or re.search(
            rf"Pq (Pa )?{re.escape(default)}(,|$)", dict(items)[key]), key
    sections = re.findall(r'\{\s*"([\w-]+)",\s+\S+,\s+\w+_options\b', OPTIONS)
    assert len(sections) > 7
    for section in sections:
        assert re.search(rf"section\n\.Ic {section}\b", page), section


def test_every_verb_is_in_the_manual():
    verbs = re.findall(r"^  ([a-z][\w-]+) ", run("lostctl", "--help").stdout.split("Examples")[0],
                       re.M)
    assert set(verbs) == set(re.findall(r"^\.It Cm ([\w-]+)", manual("lostctl.8"), re.M))
    assert "lookup" in verbs
