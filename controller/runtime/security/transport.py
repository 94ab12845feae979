"""How a process protects its links: with a certificate, or by staying on loopback."""

import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import grpc

from controller.runtime.addresses import is_loopback
from controller.runtime.clock import iso
from controller.runtime.errors import InputError, read_bytes
from controller.runtime.security.callers import Caller, Certificate, DeniedError, read_certificate

if TYPE_CHECKING:
    from controller.runtime.security.revocation import Revoked

AUTHORITY, CERTIFICATE, KEY, REVOKED = "ca.pem", "cert.pem", "key.pem", "crl.pem"


@dataclass(frozen=True)
class Tls:
    """A folder with the authority's certificate, and this process's own with its key."""

    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes = field(repr=False)
    authority_ends: datetime
    revoked: "Revoked"
    callers: dict[str, Certificate] = field(default_factory=dict)
    """The certificate that each was last admitted with, by name."""

    @classmethod
    def load(cls, folder: Path) -> "Tls":
        from cryptography import x509

        from controller.runtime.security.revocation import Revoked

        try:
            authority, certificate, key = (
                read_bytes(folder / name, 1 << 20) for name in (AUTHORITY, CERTIFICATE, KEY)
            )
            _context(folder, ssl.PROTOCOL_TLS_SERVER)
            authorities = x509.load_pem_x509_certificates(authority)
            issuer = x509.load_pem_x509_certificate(certificate).issuer
        except (InputError, ssl.SSLError, ValueError) as error:
            raise InputError(
                f"--tls: {folder} needs {AUTHORITY}, {CERTIFICATE} and a matching {KEY}, as "
                f"`sorc certs` makes them ({error})"
            ) from None
        ours = [each for each in authorities if each.subject == issuer] or authorities
        ends = max(each.not_valid_after_utc for each in ours)
        tls = cls(folder, authority, certificate, key, ends, Revoked(folder / REVOKED, authorities))
        tls._require_current()
        return tls

    def _require_current(self) -> None:
        own = read_certificate(self.certificate)
        for name, ends, cure in (
            (AUTHORITY, self.authority_ends, "--renew authority --renew all"),
            (CERTIFICATE, own.ends, f"--renew {own.holder.name}"),
        ):
            if ends < datetime.now(UTC):
                raise InputError(
                    f"--tls: {self.folder / name} expired at {iso(ends)}; "
                    f"renew it with `sorc certs {cure}`"
                )
        if own.serial in self.revoked:
            raise InputError(f"--tls: {self.folder / CERTIFICATE} is revoked; use its replacement")

    def admit(self, certificate_pem: bytes) -> Caller:
        """The holder of a certificate that TLS has verified, unless it has been revoked."""
        certificate = read_certificate(certificate_pem)
        caller = certificate.holder
        if certificate.serial in self.revoked:
            raise DeniedError(f"this certificate of {caller.name!r} is revoked; ask for a new one")
        self.callers[caller.name] = certificate
        return caller

    def server_credentials(self) -> grpc.ServerCredentials:
        pair = (self.key, self.certificate)
        return grpc.ssl_server_credentials([pair], self.authority, require_client_auth=True)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.authority, self.key, self.certificate)

    def server_context(self) -> ssl.SSLContext:
        return _context(self.folder, ssl.PROTOCOL_TLS_SERVER)

    def client_context(self) -> ssl.SSLContext:
        return _context(self.folder, ssl.PROTOCOL_TLS_CLIENT)


def _context(folder: Path, side: int) -> ssl.SSLContext:
    context = ssl.SSLContext(side)
    context.verify_mode = ssl.CERT_REQUIRED
    context.load_verify_locations(folder / AUTHORITY)
    context.load_cert_chain(folder / CERTIFICATE, folder / KEY, password="")
    return context


@dataclass(frozen=True)
class Transport:
    tls: Tls | None = None
    allow_plaintext: bool = False

    @classmethod
    def of(cls, folder: Path | None, allow_plaintext: bool = False) -> "Transport":
        return cls(Tls.load(folder) if folder else None, allow_plaintext)

    def check_exposure(self, address: str) -> None:
        if not (self.tls or self.allow_plaintext or is_loopback(address)):
            raise InputError(
                f"{address} can be reached from other machines, and anyone there would be obeyed; "
                "add --tls with a folder from `sorc certs`, or accept that with --allow-plaintext"
            )


LOOPBACK_ONLY = Transport()
