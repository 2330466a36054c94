"""A certificate authority."""

import ipaddress
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed448, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID


@dataclass
class Identity:
    certificate: Path
    key: Path


def _new_key(kind):
    if kind == "ed448":
        return ed448.Ed448PrivateKey.generate()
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
    def __init__(self, directory, name="lostd test CA", parent=None):
        """With a `parent` it is an intermediate, and what it issues comes with the chain."""
        directory.mkdir()
        self.dir, self.name, self.issued = directory, name, 0
        self.key = _new_key("ec")
        self.chain = b""
        issuer = parent or self
        self.certificate = self._write(name, self.key, issuer.name, issuer.key, 365,
                                       x509.BasicConstraints(ca=True, path_length=None)).certificate
        if parent:
            self.chain = self.certificate.read_bytes()

    def issue(self, name, *, hosts=None, kind="ec", days=30, self_signed=False, use=None):
        """A certificate for servers, clients and signing alike.

        It is good for `name` and for loopback unless `hosts` says otherwise; with [] it has a
        common name alone. Negative `days` make an expired one. `kind` is ec, rsa or ed448. `use`
        confines it to one purpose, such as "SERVER_AUTH".
        """
        key = _new_key(kind)
        hosts = [name, "localhost", "127.0.0.1", "::1"] if hosts is None else hosts
        issuer = (name, key) if self_signed else (self.name, self.key)
        extensions = [x509.SubjectAlternativeName([_host(host) for host in hosts])] if hosts else []
        if use:
            extensions.append(x509.ExtendedKeyUsage([getattr(ExtendedKeyUsageOID, use)]))
        return self._write(name, key, *issuer, days, *extensions)

    def _write(self, name, key, issuer, issuer_key, days, *extensions):
        now = datetime.utcnow()
        builder = (
            x509.CertificateBuilder().subject_name(_subject(name)).issuer_name(_subject(issuer))
            .public_key(key.public_key()).serial_number(x509.random_serial_number())
            .not_valid_before(now + timedelta(min(days, 0) - 2))
            .not_valid_after(now + timedelta(days)))
        for extension in extensions:
            builder = builder.add_extension(extension, critical=False)
        certificate = builder.sign(issuer_key, hashes.SHA256())
        self.issued += 1
        identity = Identity(self.dir / f"{self.issued}.pem", self.dir / f"{self.issued}.key")
        identity.certificate.write_bytes(
            certificate.public_bytes(serialization.Encoding.PEM) + self.chain)
        identity.key.touch(0o600)
        identity.key.write_bytes(key.private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8,
            serialization.NoEncryption()))
        return identity
