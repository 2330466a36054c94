"""Sync peers: nodes that peer with each other, and a peer that the test plays itself."""

import copy
import json
import subprocess

from lxml import etree

from .client import Message
from .data import box, polygon
from .env import SHARED, wait_for
from .messages import NS, SOS

SYNC = "urn:ietf:params:xml:ns:lostsync1"
DSIG = "http://www.w3.org/2000/09/xmldsig#"
EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
MORE = "http://www.w3.org/2001/04/xmldsig-more#"
SHA256 = "http://www.w3.org/2001/04/xmlenc#sha256"
EVERYWHERE = box(-80, -80, 80, 80)


def sync_node(lab, name, data=None, **settings):
    """A node with HTTPS that signs with its TLS key."""
    node = lab.node(name, data, **{"https": True, **settings})
    return node.configure(
        signing=dict(certificate=node.identity.certificate, key=node.identity.key))


def peer(node, other, **settings):
    """Makes `other` a peer of `node`."""
    section = dict(url=getattr(other, "tls_url", None), certificate=other.identity.certificate)
    return node.configure(peer={other.name: {**section, **settings}})


def trust(node, signer, region=EVERYWHERE, **settings):
    """Lets `signer` speak for a ring or a GeoJSON geometry."""
    path = node.dir / f"{signer.name}.region.json"
    path.write_text(json.dumps(polygon(region) if isinstance(region, list) else region))
    section = dict(certificate=signer.identity.certificate, region=path, services=[SOS])
    return node.configure(signer={signer.name: {**section, **settings}})


def peer_status(node, name):
    return next(p for p in json.loads(node.ctl("--json", "peers").stdout)["peers"]
                if p["name"] == name)


def wait_answer(node, where, answer, **options):
    wait_for(lambda: node.find(where, **options).answer == answer, f"{answer} from {node.name}")


def deletion(source, source_id, updated):
    return (f'<mapping source="{source}" sourceId="{source_id}" lastUpdated="{updated}" '
            f'expires="{updated}"></mapping>')


def standalone(element):
    """A received element as a document of its own."""
    element = copy.deepcopy(element)
    element.tail = None
    return etree.tostring(element, encoding="unicode")


def mappings_of(message):
    return {(m.get("source"), m.get("sourceId")): m for m in message.all("l:mapping")}


def check_schema(message):
    schema = SHARED / "schema/lostsync.rng"
    if schema.exists():
        etree.RelaxNG(file=str(schema)).assertValid(message.root)
    return message


def push_of(*mappings, name="pushMappings"):
    return f'<s:{name} xmlns:s="{SYNC}" xmlns="{NS["l"]}">{"".join(mappings)}</s:{name}>'


class Stand:
    """A peer and signer played by the test, which signs with the xmlsec1 command."""

    def __init__(self, lab, name="source.example", kind="ec", identity=None):
        self.lab, self.name, self.kind = lab, name, kind
        self.identity = identity or lab.ca.issue(name, kind=kind, self_signed=True)
        self.clients = {}

    def sign(self, mapping, *, uri="", method=None, digest=SHA256, transform=EXCLUSIVE, inside="",
             options=()):
        method = method or MORE + ("rsa-sha256" if self.kind == "rsa" else "ecdsa-sha256")
        template = (
            f'<Signature xmlns="{DSIG}"><SignedInfo>'
            f'<CanonicalizationMethod Algorithm="{EXCLUSIVE}"/>'
            f'<SignatureMethod Algorithm="{method}"/><Reference URI="{uri}"><Transforms>'
            f'<Transform Algorithm="{DSIG}enveloped-signature"/>'
            f'<Transform Algorithm="{transform}"/></Transforms>'
            f'<DigestMethod Algorithm="{digest}"/><DigestValue/></Reference></SignedInfo>'
            f'<SignatureValue/>{inside}</Signature>')
        head, _, _ = mapping.rpartition("</mapping>")
        document = head.replace("<mapping ", f'<mapping xmlns="{NS["l"]}" ', 1)
        signed = subprocess.run(
            ["xmlsec1", "--sign", *options, "--privkey-pem",
             f"{self.identity.key},{self.identity.certificate}", "/dev/stdin"],
            input=document + template + "</mapping>", text=True, capture_output=True, check=True)
        return signed.stdout.split("?>", 1)[1].strip()

    def post(self, node, body):
        if node.name not in self.clients:
            self.clients[node.name] = self.lab.client(node.tls_url, identity=self.identity)
        reply = self.clients[node.name].post(body)
        assert reply.status == 200
        return check_schema(reply)

    def push(self, node, *mappings):
        return self.post(node, push_of(*mappings))

    def pull(self, node, *fingerprints):
        """Fingerprints are (source, sourceId, lastUpdated)."""
        listed = "".join(f'<mapping-fingerprint source="{s}" sourceId="{i}" lastUpdated="{u}"/>'
                         for s, i, u in fingerprints)
        exists = f"<exists>{listed}</exists>" if listed else ""
        reply = self.post(node, f'<getMappingsRequest xmlns="{SYNC}">{exists}</getMappingsRequest>')
        assert reply.kind == "getMappingsResponse", reply
        return reply


def verifies(element, identity):
    """What the xmlsec1 command makes of a received mapping."""
    return subprocess.run(
        ["xmlsec1", "--verify", "--enabled-key-data", "key-name", "--pubkey-cert-pem",
         identity.certificate, "/dev/stdin"],
        input=standalone(element), text=True, capture_output=True).returncode == 0


ACKNOWLEDGEMENT = f'<pushMappingsResponse xmlns="{SYNC}"/>'


def pushed_to(mock):
    """The pushes that a mock has received."""
    return [check_schema(Message(r.body)) for r in mock.requests if r.kind == "pushMappings"]
