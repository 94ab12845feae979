"""The X.509 documents that an authority signs."""

import os
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from typing import TypeAlias

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller.runtime.security.callers import Holder, role_uri

Key: TypeAlias = ec.EllipticCurvePrivateKey

_AUTHORITY_LASTS = timedelta(days=3650)


def new_key() -> Key:
    return ec.generate_private_key(ec.SECP256R1())


def authority_certificate(key: Key, name: x509.Name | None = None) -> x509.Certificate:
    """One with the key and name of an earlier one vouches for all that the earlier one did."""
    name = name or _name(f"sorc authority {os.urandom(4).hex()}")
    signing = x509.KeyUsage(*[False] * 5, True, True, False, False)  # type: ignore[call-arg]
    return (
        _begin(name, name, key, key, datetime.now(UTC) + _AUTHORITY_LASTS)
        .add_extension(x509.BasicConstraints(True, 0), critical=True)
        .add_extension(signing, critical=True)
        .sign(key, hashes.SHA256())
    )


def holder_certificate(
    holder: Holder, key: Key, issuer: x509.Name, signer: Key, ends: datetime
) -> x509.Certificate:
    uses = [ExtendedKeyUsageOID.SERVER_AUTH] if holder.hosts else []
    names = [_host(host) for host in holder.hosts]
    if holder.role:
        uses.append(ExtendedKeyUsageOID.CLIENT_AUTH)
        names.append(x509.UniformResourceIdentifier(role_uri(holder.role, holder.site)))
    return (
        _begin(_name(holder.name), issuer, key, signer, ends)
        .add_extension(x509.BasicConstraints(False, None), critical=True)
        .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .sign(signer, hashes.SHA256())
    )


def revocation_list(
    serials: Iterable[int], authority: x509.Certificate, signer: Key
) -> x509.CertificateRevocationList:
    """It lasts as long as the authority, which is offline and cannot refresh it."""
    now = datetime.now(UTC)
    entries = [x509.RevokedCertificateBuilder(serial, now).build() for serial in sorted(serials)]
    return (
        x509.CertificateRevocationListBuilder(revoked_certificates=entries)
        .issuer_name(authority.subject)
        .last_update(now)
        .next_update(authority.not_valid_after_utc)
        .sign(signer, hashes.SHA256())
    )


def hosts_of(certificate: x509.Certificate) -> set[str]:
    names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    return {str(name.value) for name in names if isinstance(name, x509.DNSName | x509.IPAddress)}


def _begin(
    subject: x509.Name,
    issuer: x509.Name,
    key: Key,
    signer: Key,
    ends: datetime,
) -> x509.CertificateBuilder:
    now, public = datetime.now(UTC), key.public_key()
    serial, begins = x509.random_serial_number(), now - timedelta(days=1)
    return (
        x509.CertificateBuilder(issuer, subject, public, serial, begins, ends)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )


def _name(text: str) -> x509.Name:
    short = text.encode()[:64].decode(errors="ignore")  # The most that X.509 allows.
    return x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, short)])


def _host(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ip_address(host))
    except ValueError:
        return x509.DNSName(host)
