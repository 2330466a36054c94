"""Text from a client, a server or a data file stays text, wherever it is shown."""

import json
import re
from xml.sax.saxutils import escape, quoteattr

import pytest

from support import Http, box, civic, feature, find_service, found, mapping, run

# Markup, quotes, a format, a line of a log and of metrics, a header, and a terminal's CSI.
TEXT = '</a><b c="d">&amp;\'\\%s%n\nforged_total 1\r\nX-Forged: 1\u009b31m]]>'
CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")
URI = "sip:psap@town.example"


def as_content(text):
    return escape(text, {"\r": "&#13;"})


def from_upstream(request):
    row = request.point[0] if request.all("//gml:pos") else 5
    if row == 6:
        return ('<errors xmlns="urn:ietf:params:xml:ns:lost1" source="mock.example">'
                f'<notFound message={quoteattr(TEXT)} xml:lang="en"/></errors>')
    if row == 7:
        return Http(307, headers={"Location": '/\x1b[31m"<b>\xff'})
    if row == 8:
        return request.socket.sendall(b"\x1b[31m\xff" + TEXT.encode())
    text = mapping("sip:far@town.example", box(5, 5, 5.9, 6), source_id="ID")
    return found(request, text.replace("Mock", as_content(TEXT)).replace('"ID"', quoteattr(TEXT)))


def start_and_ask(lab, log_format):
    town = [feature(box(0, 0, 1, 1), URI, DsplayName=TEXT)]
    node = lab.node(data=town, upstream=[lab.mock(reply=from_upstream)], query_log=True,
                    log_level="debug", log_format=log_format).start()
    node.replies = [node.post(query) for query in [
        find_service((0.5, 0.5)), find_service((5.5, 5.5)), find_service((6, 6)),
        find_service((0.5, 0.5)).replace('"loc"', quoteattr(TEXT)),
        find_service((0.5, 0.5), TEXT), find_service(civic(country="AT", A1=TEXT)),
        find_service((0.5, 0.5)).replace("0.5 0.5", as_content(TEXT)),
        b"<\x1b[31m\xff" + TEXT.encode(), find_service((7, 7)), find_service((8, 8))]]
    return node


@pytest.fixture(scope="module")
def node(module_lab):
    return start_and_ask(module_lab, "text")


def words(text):
    return text.replace("\x9b", " ").split()


def test_in_xml_and_http_headers(node):
    own, far, error, echoed = node.replies[:4]
    for text in [own.one("//l:displayName/text()"), far.one("//l:displayName/text()"),
                 far.mapping["sourceId"], error.message, echoed.location_used]:
        assert words(text) == words(TEXT)
    for reply in node.replies:
        assert reply.kind in ("findServiceResponse", "errors") and not reply.all("//*[@c]")
        assert b"\n" not in reply.body and "X-Forged" not in reply.headers


def checked_log(node):
    node.wait_log("forged_total")
    log = node.log_path.read_bytes().decode()
    assert not CONTROLS.search(log) and not re.search("^(forged|X-Forged)", log, re.M)
    return log.split("\n")[:-1]


def test_in_the_log(lab, node):
    checked_log(node)
    lines = checked_log(start_and_ask(lab, "json"))
    assert all(isinstance(json.loads(line), dict) for line in lines)


def test_in_metrics(node):
    metrics = node.admin("/metrics")
    run("promtool", "check", "metrics", input=metrics)
    assert "forged" not in metrics


def strings(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list):
        return [text for item in value for text in strings(item)]
    return [value] if isinstance(value, str) else []


def test_on_a_terminal_and_in_json(node):
    def lostdig(*args):
        return run("lostdig", f"@{node.url}", *args, check=False)

    for tool, args in [(lostdig, ["0.5,0.5"]), (lostdig, ["5.5,5.5"]), (lostdig, ["6,6"]),
                       (node.ctl, ["lookup", "0.5,0.5"]), (node.ctl, ["lookup", "5.5,5.5"]),
                       (node.ctl, ["dump"]), (node.ctl, ["upstreams"])]:
        done = tool(*args)
        shown = done.stdout + done.stderr
        assert not CONTROLS.search(shown) and not re.search(r"^\s*(forged|X-Forged)", shown, re.M)
        texts = strings(json.loads(tool("--json", *args).stdout))
        if "forged" in shown and args != ["upstreams"]:
            assert any(" ".join(words(TEXT)) in " ".join(words(text)) for text in texts)
        else:
            assert tool is not lostdig
