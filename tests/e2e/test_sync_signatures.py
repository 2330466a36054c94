"""The forms of XML signatures. The xmlsec1 command makes them, and says which are valid."""

import itertools
import random
import re

import pytest
from lxml import etree

from support import box, mapping
from support.messages import NS
from support.peering import DSIG, SYNC, Stand, peer, push_of, sync_node, trust
from support.signatures import ENVELOPED, FORMS, is_valid, sign

_numbers = itertools.count()


@pytest.fixture(scope="module")
def source(module_lab):
    return Stand(module_lab)


@pytest.fixture(scope="module")
def node(module_lab, source):
    return trust(peer(sync_node(module_lab, "fg.example"), source), source).start()


def record(source):
    """A mapping as a document of its own, and a point that only it covers."""
    row, column = divmod(number := next(_numbers), 70)
    text = mapping("sip:a@x.example", box(row, column, row + 1, column + 1), source=source.name,
                   source_id=number, expires="NO-EXPIRATION")
    return text.replace("<mapping ", f'<mapping xmlns="{NS["l"]}" '), (row + 0.5, column + 0.5)


def relayed(node, source, signed):
    """The bytes that the node passes on."""
    source_id = etree.fromstring(signed).get("sourceId")
    pull = source.clients[node.name].post(f'<getMappingsRequest xmlns="{SYNC}"/>').text
    return re.search(f'<mapping [^>]*sourceId="{source_id}".*?</mapping>', pull, re.S)[0]


CONTENTS = {
    "plain": ("", ""),
    "CRLF in CDATA": ("Mock", "<![CDATA[one\ntwo\n]]><![CDATA[\n<three>]]>"),
    "an instruction": ("<service>", "<?editor saved='yes' ?><?empty?><service>"),
    "an instruction in a value": ("sip:a@", "sip:<?split?>a<!-- too -->@"),
}


@pytest.mark.parametrize("content", CONTENTS)
@pytest.mark.parametrize("form", FORMS)
def test_a_valid_signature_is_accepted_relayed_and_judged_again(node, source, form, content):
    document, spot = record(source)
    signed = sign(source, document.replace(*CONTENTS[content]), form).replace("\n", "\r\n")
    assert is_valid(source, signed)
    assert source.push(node, signed).kind == "pushMappingsResponse"
    assert node.find(spot).uri == "sip:a@x.example"
    assert is_valid(source, relayed(node, source, signed))
    trust(node, source, box(-80, -80, 80, 80 + next(_numbers) / 1000)).reload()
    source.clients.clear()
    assert node.metric("lostd_sync_suspended_records") == 0


def wrapped(source, form, wrap):
    document, spot = record(source)
    genuine = sign(source, document.replace("<mapping ", '<mapping xml:id="m" '), form, "#m")
    signature = re.search("<Signature.*</Signature>", genuine, re.S)[0]
    forged = document.replace("sip:a@", "sip:forged@")
    return wrap(forged.removesuffix("</mapping>"), genuine.replace(signature, ""),
                signature) + "</mapping>", spot


def changed(source, form, old, new):
    document, spot = record(source)
    signed = sign(source, document.replace("<service>", "<?note a?><service>"), form)
    assert old in signed
    return signed.replace(old, new, 1), spot


def filtered(source, form):
    """The signature leaves out the URI."""
    document, spot = record(source)
    xpath = ('<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><XPath>'
             "not(ancestor-or-self::*[local-name()='uri'])</XPath></Transform>")
    signed = sign(source, document, (FORMS[form][0], [ENVELOPED, xpath]))
    return signed.replace("sip:a@", "sip:forged@"), spot


def inside(tag):
    return lambda forged, genuine, signature: forged + signature.replace(tag, genuine + tag)


FORGERIES = {
    "in an Object": lambda s, f: wrapped(s, f, lambda forged, genuine, signature: (
        forged + signature.replace("</Signature>", f"<Object>{genuine}</Object></Signature>"))),
    "in the KeyInfo": lambda s, f: wrapped(s, f, inside("</KeyInfo>")),
    "in an extension": lambda s, f: wrapped(s, f, lambda forged, genuine, signature: (
        f'{forged}<x:x xmlns:x="urn:example:x">{genuine}</x:x>{signature}')),
    "under the same identifier": lambda s, f: wrapped(s, f, lambda forged, *rest: inside(
        "</KeyInfo>")(forged.replace("<mapping ", '<mapping id="m" '), *rest)),
    "a filter": filtered,
    "a URI": lambda s, f: changed(s, f, "sip:a@", "sip:forged@"),
    "a URI after the signature": lambda s, f: changed(
        s, f, "</mapping>", "<uri>sips:forged@x.example</uri></mapping>"),
    "a second signature": lambda s, f: changed(
        s, f, "</mapping>", f'<Signature xmlns="{DSIG}"/></mapping>'),
    "an instruction changed": lambda s, f: changed(s, f, "<?note a?>", "<?note b?>"),
    "an instruction dropped": lambda s, f: changed(s, f, "<?note a?>", ""),
    "an instruction made text": lambda s, f: changed(s, f, "<?note a?>", "&lt;?note a?&gt;"),
    "a value hidden": lambda s, f: changed(s, f, "x.example<", "x<?hide .example?><"),
}


@pytest.mark.parametrize("forgery", FORGERIES)
@pytest.mark.parametrize("form", list(FORMS)[:3])
def test_a_forgery_is_refused_in_every_form(node, source, form, forgery):
    forged, spot = FORGERIES[forgery](source, form)
    assert source.push(node, forged).error == "forbidden"
    assert node.find(spot).uri is None


def test_what_a_signature_holds_is_never_read(node, source):
    document, spot = record(source)
    signed = sign(source, document, "as lostd signs").replace(
        "</KeyInfo>", f'<uri xmlns="{NS["l"]}">sips:forged@x.example</uri></KeyInfo>')
    assert source.push(node, signed).kind == "pushMappingsResponse"
    assert node.find(spot).uri == "sip:a@x.example" and "forged" not in node.find(spot).text


def test_an_inclusive_signature_may_cover_the_namespaces_of_its_message(node, source):
    document, spot = record(source)
    declaration = f' xmlns:s="{SYNC}"'
    signed = sign(source, document.replace("<mapping", "<mapping" + declaration), "inclusive")
    assert source.post(node, push_of(signed.replace(declaration, ""))).error is None
    assert node.find(spot).uri == "sip:a@x.example"


# What canonicalisation has rules for. Some pairs have the same canonical form, and most do not.
PIECES = [
    "", " ", "\n", "\r\n", "\r", "&#13;", "&#10;", "\t", "&lt;", "&gt;", ">", "ä", "&#228;",
    "<![CDATA[<]]>", "<![CDATA[\r]]>\n", "<![CDATA[\r]]><![CDATA[\n]]>", "<![CDATA[\r\n]]>",
    "<!-- -->", "<?p?>", "<?p ?>", "<?p a\r\nb?>", "<?p a\nb?>", "<x:e/>", "<x:e></x:e>", "<y:e/>",
    "<e xmlns=''/>", "<e/>", "<e xmlns='urn:x'/>", "<x:e xmlns:x='urn:y'/>",
    "<x:e xmlns:z='urn:z'/>", "<e a='1' b='2'/>", "<e b='2' a='1'/>", "<e y:a='1' x:a='2'/>",
    "<e x:a='2' y:a='1'/>", "<e a='\t'/>", "<e a=' '/>", "<e a='&#9;'/>", "<e a='\"&amp;'/>",
    "<e xml:lang='en'/>",
]


def test_the_verdict_on_random_content_is_that_of_xmlsec1(node, source):
    chance, verdicts = random.Random(1), set()
    for piece in PIECES:
        document, _ = record(source)
        start = '<x:x xmlns:x="urn:x" xmlns:y="urn:a">'
        around = "".join(chance.choices(PIECES, k=4))
        signed = sign(source, document.replace(
            "</mapping>", f"{start}{around}{piece}</x:x></mapping>"), "as lostd signs")
        head, tail = signed[:signed.index(start)], signed[signed.rindex("</x:x>"):]
        for other in (PIECES[PIECES.index(piece) - 1], piece):
            sent = head + start + around + other + tail
            verdicts.add((other == piece, valid := is_valid(source, sent)))
            assert (source.push(node, sent).error is None) == valid, (around, piece, other)
    assert verdicts == {(True, True), (False, True), (False, False)}
