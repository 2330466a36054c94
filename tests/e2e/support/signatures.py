"""Signing any element in a chosen form, and verifying it, with the xmlsec1 command."""

import re
import subprocess

from .peering import DSIG, EXCLUSIVE, MORE, SHA256

INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
ENVELOPED = DSIG + "enveloped-signature"
# The canonicalisation of the SignedInfo, and the transforms of the mapping.
FORMS = {
    "as lostd signs": (EXCLUSIVE, [ENVELOPED, EXCLUSIVE]),
    "enveloped alone": (EXCLUSIVE, [ENVELOPED]),
    "inclusive": (INCLUSIVE, [ENVELOPED, INCLUSIVE]),
    "inclusive 1.1": ("http://www.w3.org/2006/12/xml-c14n11", [ENVELOPED]),
}


def xmlsec1(document, *arguments):
    return subprocess.run(["xmlsec1", *arguments, "/dev/stdin"], input=document.encode(),
                          capture_output=True)


def is_valid(source, document):
    return xmlsec1(document, "--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem",
                   source.identity.certificate).returncode == 0


def sign(source, document, form, uri=""):
    method, transforms = FORMS.get(form) if isinstance(form, str) else form
    steps = "".join(t if t[0] == "<" else f'<Transform Algorithm="{t}"/>' for t in transforms)
    template = (
        f'<Signature xmlns="{DSIG}"><SignedInfo><CanonicalizationMethod Algorithm="{method}"/>'
        f'<SignatureMethod Algorithm="{MORE}ecdsa-sha256"/><Reference URI="{uri}">'
        f'<Transforms>{steps}</Transforms><DigestMethod Algorithm="{SHA256}"/><DigestValue/>'
        "</Reference></SignedInfo><SignatureValue/><KeyInfo><X509Data/></KeyInfo></Signature>")
    head, _, name = document.rpartition("</")
    result = xmlsec1(f"{head}{template}</{name}", "--sign",
                     "--privkey-pem", f"{source.identity.key},{source.identity.certificate}")
    assert result.returncode == 0, result.stderr
    signed = result.stdout.decode().split("?>", 1)[1].strip()
    # On one line, as lostd writes it, so that its own verifier does not pass it on to xmlsec.
    return re.sub("(?<=<SignatureValue>)[^<]*", lambda value: "".join(value[0].split()), signed)
