"""lostdig --batch, and the choice among the locations of a PIDF-LO document."""

import contextlib
import csv
import io
import os
import pty
import subprocess
import threading
import time

import pytest

from support import (
    RESET, SOS, Http, box, circle, civic, coverage, feature, found, mapping, point, program, run,
)

WEST, EAST = "sip:psap@west.example", "sip:psap@east.example"


@pytest.fixture(scope="module")
def town(module_lab):
    node = module_lab.node(data=[feature(box(0, -1, 1, 0), WEST), feature(box(0, 0, 1, 1), EAST)])
    return node.load([
        dict(country="US", A1="MA", A3="Ayer", RD=street, HNO=5, PC="01432", Lon=lon, Lat=0.5)
        for street, lon in (("Bäcker", -0.5), ("Main", 0.5))], dataset="points").start()


def dig(server, *args, **options):
    return run("lostdig", f"@{server.url}", "--dns=127.0.0.1:9", "--timeout=30", *args,
               check=False, **options)


def batch(server, text, *args, status=0):
    done = dig(server, "--batch", "-", *args, input=text)
    assert done.returncode == status, done.stderr
    return list(csv.reader(io.StringIO(done.stdout)))


def test_rows_come_back_in_order_and_failures_stay_in_their_rows(town):
    rows = batch(town, "who,country,A3,RD,HNO,lat,lon\n"
                       "a,US,Ayer,Main,5,,\nb,,,,,0.5,-0.5\nc,,,,,50,50\nd,,,,,north,1\n"
                       'e,,,,,0,5,0,5\n"f"f,,,,,0.5,0.5\ng,,,,,,\nh,US,Ayer,Bäcker,5,0.5,0.5\n',
                 status=1)
    assert rows[0] == "who country A3 RD HNO lat lon uri error".split()
    assert [row[-2] for row in rows[1:]] == [EAST, WEST, "", "", "", "", "", WEST]
    causes = ["", "", "notFound", 'line 5: Latitude: "north" is not', "line 6: 9 cells",
              "line 7: text follows a closing quote", "line 8: has no address", ""]
    for row, cause in zip(rows[1:], causes, strict=True):
        assert len(row) == 9 and row[-1].startswith(cause) and bool(row[-1]) == bool(cause)


@pytest.mark.parametrize("encoding, separator", [("cp1252", ";"), ("utf-16", "\t"),
                                                 ("utf-8-sig", ",")])
def test_a_table_is_read_however_it_was_saved(town, tmp_path, encoding, separator):
    text = "Clients\r\n\r\nCountry|Ort|St_Name|Add_Number|Zip_Code\r\nus|Ayer|Bäcker|5.0|1432\r\n"
    (tmp_path / "t.csv").write_bytes(text.replace("|", separator).encode(encoding))
    done = dig(town, "--batch", tmp_path / "t.csv", "--set", "A3={Ort}", "+validate",
               "--encoding", "windows-1252")
    assert done.stdout.splitlines()[1].startswith(
        f"us,Ayer,Bäcker,5.0,1432,{WEST},,country A3 RD HNO PC,,,")


def test_verdicts(town):
    head, row = batch(town, "country,A3,RD,HNO,PC\nUS,Ayer,Main,5,99999\n", "+validate")
    assert head[5:] == ["uri", "error", "valid", "invalid", "unchecked", "suggestions"]
    assert row[5:10] == [EAST, "", "country A3 RD HNO", "PC", ""]


def test_suggestions(town):
    rows = batch(town, "country,A3,RD,HNO\nUS,Ayer,Main,5\nUS,Ayer,Mian,5\nUS,Ayer,Xyzzy,5\n",
                 "+validate", status=1)
    whole = "country=US A1=MA A3=Ayer RD=Main HNO=5 PC=01432"
    assert [row[-1] for row in rows[1:]] == [whole, whole, ""]


def test_formulas_stay_text_and_numbers_stay_numbers(town):
    formulas = ["=1+1", "+1 555", "-2+3", "@SUM(A1)", '=HYPERLINK("x","y")', "-"]
    harmless = ["-7", "+4,5", "-1E-3", 'say "a"', "a;=b", "two\nlines"]
    text = io.StringIO()
    csv.writer(text).writerows([["=note", "lat", "lon"],
                                *([note, "0.5", "-0.5"] for note in formulas + harmless)])
    rows = batch(town, text.getvalue())
    assert [row[0] for row in rows] == ["'=note", *("'" + note for note in formulas), *harmless]
    assert {row[2] for row in rows[1:]} == {"-0.5"}


def test_more_rows_than_are_held_at_once(town):
    sides = [0.5 if index % 7 else -0.5 for index in range(4500)]
    rows = batch(town, "n,lat,lon\n" + "".join(f"{n},0.5,{lon}\n" for n, lon in enumerate(sides)))
    assert [(row[0], row[3]) for row in rows[1:]] == [
        (str(n), EAST if lon > 0 else WEST) for n, lon in enumerate(sides)]


def streets(count):
    return "country,RD\n" + "".join(f"US,s{n}e\n" for n in range(count))


def test_rows_are_asked_together_over_connections_that_are_kept(lab, tmp_path):
    last = threading.Event()

    def reply(request):
        number = int(request.one("//ca:RD/text()")[1:-1])
        if number == 0:
            assert last.wait(30), "the first row held up the others"
        if number == 59:
            last.set()
        answer = found(request, mapping(f"sip:{number}@x.example"))
        return {20: Http(500), 30: RESET}.get(number, answer)

    mock = lab.mock(reply=reply)
    rows = batch(mock, streets(60), "--concurrency=4", status=3)[1:]
    assert [row[2] for row in rows] == [
        "" if n in (20, 30) else f"sip:{n}@x.example" for n in range(60)]
    assert "HTTP status 500" in rows[20][3] and rows[30][3]
    assert mock.connections < 20


def test_the_rate_is_kept_and_a_busy_server_is_asked_again(lab):
    mock = lab.mock(reply=lambda request: Http(429) if len(mock.requests) in (2, 3)
                    else found(request, mapping(EAST)))
    start = time.monotonic()
    assert [row[2] for row in batch(mock, streets(11), "--rate=20")[1:]] == [EAST] * 11
    assert time.monotonic() - start >= 0.5 and len(mock.requests) >= 13


def test_redirects_are_followed(lab, town):
    guide = lab.node("fg.example", [coverage(box(0, -1, 1, 1), town.name)], recursion=False).start()
    text, pin = "lat,lon\n0.5,0.5\n", f"--pin={town.name}={town.url}"
    assert batch(guide, text, pin)[1][2:] == [EAST, ""]
    assert batch(guide, text, "+norecurse", status=1)[1][2:] == ["", f"redirect to {town.name}"]


def test_a_default_mapping_is_marked(lab):
    node = lab.node(default_mapping={SOS: {"uri": [EAST]}}).start()
    assert batch(node, "lat,lon\n5,5\n", status=1)[1][2:] == [EAST, "defaultMappingReturned"]


def test_progress_shows_on_a_terminal(town):
    ours, theirs = pty.openpty()
    done = subprocess.run([program("lostdig"), f"@{town.url}", "--dns=127.0.0.1:9", "--batch=-"],
                          input=b"lat,lon\n0.5,0.5\n", stdout=subprocess.PIPE, stderr=theirs)
    os.close(theirs)
    with contextlib.closing(os.fdopen(ours, "rb", 0)) as terminal:
        assert b"rows done" in terminal.read(4096) and b"rows done" not in done.stdout


@pytest.mark.parametrize("text, args, cause", [
    ("a,b\n1,2\n", [], "no header row that names columns such as"),
    ("PK\3\4...", [], "save the table as CSV"),
    ('lat,lon\n"1,2\n', [], "line 2: a quote is never closed"),
    ("lat,lon\n", ["--set=RD={x}"], "there is no column x"),
    ("lat,lon\n", ["--rate=0"], "--rate 0"),
    ("lat,lon\n", ["--json"], "--batch writes CSV"),
])
def test_what_cannot_be_a_batch_is_refused_with_its_cause(town, text, args, cause):
    done = dig(town, "--batch=-", *args, input=text)
    assert done.returncode == 2 and cause in done.stderr


def test_a_future_time(lab):
    node = lab.node(data=[feature(box(0, 0, 1, 1), WEST, Expire="2090-01-01"),
                          feature(box(0, 0, 1, 1), EAST, Effective="2090-01-01")]).start()
    later = "+asof=2091-01-01T00:00:00Z"
    text = dig(node, "0.5,0.5", later).stdout
    assert EAST in text and "As of       2091-01-01T00:00:00Z" in text
    plain = lab.mock(reply=lambda request: found(request, mapping(WEST)))
    assert '"as_of":null' in dig(plain, "1,1", later, "--json").stdout


STREET = dict(country="US", A3="Ayer", RD="Bäcker", HNO="5")


@pytest.mark.parametrize("holders, uri", [
    ([[civic(country="US"), circle(0.5, 0.5, 20)]], EAST),
    ([[civic(country="US", A3="")], [circle(0.5, 0.5, 20)]], EAST),
    ([[civic(country="US", A3="Ayer")], [circle(0.5, 0.5, 5000)]], EAST),
    ([[circle(0.5, 0.5, 30000)], [civic(**STREET)]], WEST),
    ([[civic(**STREET), point(0.5, 0.5)]], WEST),
    ([[circle(0.5, 0.5, 500)], [point(0.5, -0.5)]], EAST),
    ([[circle(95, 0.5, 20)], [civic(**STREET)]], WEST),
], ids=["Android", "empty town", "town", "cell", "street first", "shape first", "unreadable"])
def test_the_location_that_says_most_is_taken(town, holders, uri):
    document = ('<presence xmlns="urn:ietf:params:xml:ns:pidf" '
                'xmlns:gp="urn:ietf:params:xml:ns:pidf:geopriv10">' + "".join(
                    f"<tuple><status><gp:geopriv><gp:location-info>{''.join(parts)}"
                    "</gp:location-info></gp:geopriv></status></tuple>" for parts in holders)
                + "</presence>")
    assert dig(town, "--pidf=-", "+short", input=document).stdout == uri + "\n"
