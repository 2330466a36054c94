"""A certificate authority."""

import ipaddress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import NameOID


@dataclass
class Identity:
    certificate: Path
    key: Path


def _new_key(kind):
    if kind == "rsa":
        return rsa.generate_private_key(65537, 2048)
    return ec.generate_private_key(ec.SECP256R1())


def _subject(name):
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])


def _host(name):
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


class Authority:
    def __init__(self, directory, name="lostd test CA"):
        directory.mkdir()
        self.dir, self.name, self.issued = directory, name, 0
        self.key = _new_key("ec")
        self.certificate = self._write(name, self.key, name, self.key, 365,
                                       x509.BasicConstraints(ca=True, path_length=None)).certificate

    def issue(self, name, *, hosts=None, kind="ec", days=30, self_signed=False):
        """A certificate for servers, clients and signing alike.

        It is good for `name` and for loopback unless `hosts` says otherwise. Negative `days`
        make an expired one. `kind` is "ec" or "rsa".
        """
        key = _new_key(kind)
        hosts = hosts or [name, "localhost", "127.0.0.1", "::1"]
        issuer = (name, key) if self_signed else (self.name, self.key)
        return self._write(name, key, *issuer, days,
                           x509.SubjectAlternativeName([_host(host) for host in hosts]))

    def _write(self, name, key, issuer, issuer_key, days, extension):
        now = datetime.utcnow()
        certificate = (
            x509.CertificateBuilder().subject_name(_subject(name)).issuer_name(_subject(issuer))
            .public_key(key.public_key()).serial_number(x509.random_serial_number())
            .not_valid_before(now + timedelta(min(days, 0) - 2))
            .not_valid_after(now + timedelta(days))
            .add_extension(extension, critical=False).sign(issuer_key, hashes.SHA256()))
        self.issued += 1
        identity = Identity(self.dir / f"{self.issued}.pem", self.dir / f"{self.issued}.key")
        identity.certificate.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        identity.key.touch(0o600)
        identity.key.write_bytes(key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        return identity
