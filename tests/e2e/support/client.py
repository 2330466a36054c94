"""A LoST client that keeps its connection alive and validates every reply."""

import http.client
import select
import ssl
import threading
from urllib.parse import urlsplit

from lxml import etree

from .env import PATIENCE, SHARED
from .messages import NS, SOS, find_service

SCHEMA = SHARED / "schema/lost.rng"
_local = threading.local()  # a validator serves one thread


def validate(root):
    """Checks a LoST message against the RFC's schema, where that is at hand."""
    if not hasattr(_local, "schema"):
        _local.schema = etree.RelaxNG(file=str(SCHEMA)) if SCHEMA.exists() else None
    if _local.schema is not None and not _local.schema.validate(root):
        raise AssertionError(f"{_local.schema.error_log}\n{etree.tostring(root)[:4000]}")


class Message:
    """A parsed message. XPath knows the prefixes l, gml, gs and ca."""

    def __init__(self, body):
        self.body = body
        try:
            self.root = etree.fromstring(body, etree.XMLParser(huge_tree=True))
        except etree.XMLSyntaxError:
            self.root = None

    def __repr__(self):
        return self.text[:2000]

    @property
    def text(self):
        return self.body.decode("utf-8", "replace")

    @property
    def kind(self):
        """The name of the root element."""
        return None if self.root is None else etree.QName(self.root).localname

    def all(self, xpath):
        assert self.root is not None, f"not XML: {self!r}"
        return self.root.xpath(xpath, namespaces=NS, smart_strings=False)

    def one(self, xpath):
        """The first match, or None."""
        return next(iter(self.all(xpath)), None)

    def names(self, xpath):
        return [etree.QName(element).localname for element in self.all(xpath)]

    @property
    def path(self):
        return self.all("l:path/l:via/@source")

    @property
    def service(self):
        return self.one("l:service/text() | l:mapping/l:service/text()")


class Reply(Message):
    def __init__(self, body, status=200, headers=None):
        super().__init__(body)
        self.status = status
        self.headers = headers or {}
        if self.root is not None and etree.QName(self.root).namespace == NS["l"]:
            validate(self.root)

    @property
    def uris(self):
        return self.all("l:mapping/l:uri/text()")

    @property
    def uri(self):
        return self.one("l:mapping/l:uri/text()")

    @property
    def error(self):
        """The name of the error, such as "notFound"; None in any other reply."""
        return next(iter(self.names("/l:errors/*")), None)

    @property
    def message(self):
        return self.one("/l:errors/*/@message | l:warnings/*/@message")

    @property
    def redirect(self):
        return self.one("/l:redirect/@target")

    @property
    def answer(self):
        """The URI, the error's name or the redirect's target, whichever there is."""
        return self.uri or self.error or self.redirect

    @property
    def warnings(self):
        return self.names("l:warnings/*")

    @property
    def mapping(self):
        """The attributes of the first mapping: source, sourceId, expires, lastUpdated."""
        return dict(self.all("l:mapping")[0].attrib)

    @property
    def location_used(self):
        return self.one("l:locationUsed/@id")

    @property
    def boundary_key(self):
        return self.one("l:mapping/l:serviceBoundaryReference/@key")

    @property
    def services(self):
        return (self.one("l:serviceList/text()") or "").split()


class Client:
    """For one thread. HTTPS trusts `ca` (a Lab's, or a path) and presents `identity`."""

    def __init__(self, url, ca=None, identity=None, timeout=PATIENCE, source=None):
        parts = urlsplit(url)
        self.target = parts.path or "/"
        options = dict(timeout=timeout, source_address=source and (source, 0))
        if parts.scheme == "https":
            context = ssl.create_default_context(cafile=getattr(ca, "certificate", ca))
            if identity:
                context.load_cert_chain(identity.certificate, identity.key)
            self.connection = http.client.HTTPSConnection(parts.netloc, context=context, **options)
        else:
            self.connection = http.client.HTTPConnection(parts.netloc, **options)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        self.connection.close()

    def _closed_by_server(self):
        poller = select.poll()
        poller.register(self.connection.sock, select.POLLRDHUP)
        return bool(poller.poll(0))

    def send(self, body, headers=None, method="POST", target=None):
        """Sends a request without waiting; `receive` reads its reply."""
        if self.connection.sock and self._closed_by_server():
            self.close()
        self.connection.request(
            method, target or self.target, body.encode() if isinstance(body, str) else body,
            {"Content-Type": "application/lost+xml", **(headers or {})})

    def receive(self):
        response = self.connection.getresponse()
        return Reply(response.read(), response.status, response.headers)

    def post(self, body, **options):
        try:
            self.send(body, **options)
            return self.receive()
        except (OSError, http.client.HTTPException):
            self.close()
            raise

    def find(self, where, service=SOS, **options):
        return self.post(find_service(where, service, **options))
