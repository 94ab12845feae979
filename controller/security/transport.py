"""How a process protects its links: with a certificate, or by staying on loopback."""

import ssl
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import grpc

from controller.clock import iso
from controller.config.tables import read_bytes
from controller.config.values import is_loopback
from controller.errors import InputError

AUTHORITY, CERTIFICATE, KEY = "ca.pem", "cert.pem", "key.pem"


@dataclass(frozen=True)
class Tls:
    """A folder with the authority's certificate, and this process's own with its key."""

    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes

    @classmethod
    def load(cls, folder: Path) -> "Tls":
        from cryptography import x509

        try:
            files = (read_bytes(folder / name, 1 << 20) for name in (AUTHORITY, CERTIFICATE, KEY))
            tls = cls(folder, *files)
            tls.server_context()
            ends = x509.load_pem_x509_certificate(tls.certificate).not_valid_after_utc
        except (InputError, ssl.SSLError, ValueError) as error:
            raise InputError(
                f"--tls: {folder} needs {AUTHORITY}, {CERTIFICATE} and a matching {KEY}, as "
                f"`sorc certs` makes them ({error})"
            ) from None
        if ends < datetime.now(UTC):
            raise InputError(f"--tls: {folder / CERTIFICATE} expired at {iso(ends)}; renew it")
        return tls

    def server_credentials(self) -> grpc.ServerCredentials:
        pair = (self.key, self.certificate)
        return grpc.ssl_server_credentials([pair], self.authority, require_client_auth=True)

    def channel_credentials(self) -> grpc.ChannelCredentials:
        return grpc.ssl_channel_credentials(self.authority, self.key, self.certificate)

    def server_context(self) -> ssl.SSLContext:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.folder / AUTHORITY)
        context.load_cert_chain(self.folder / CERTIFICATE, self.folder / KEY, password="")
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
