"""The certificate by which an OPC UA application is known."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

from asyncua.crypto import cert_gen
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding, load_pem_private_key
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller.runtime.errors import InputError, read_bytes

_DAYS = 3650


@dataclass(frozen=True)
class Application:
    certificate: bytes
    key: bytes
    uri: str

    @classmethod
    def at(cls, certificate: Path, key: Path, role: str) -> "Application":
        """Makes a self-signed pair if neither file is there. It never replaces one."""
        if not (certificate.exists() or key.exists()):
            _make(certificate, key, role)
        der = read_certificate(certificate, "opcua.certificate")
        pem = read_bytes(key, 1 << 20)
        try:
            load_pem_private_key(pem, None)
            extensions = x509.load_der_x509_certificate(der).extensions
            names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            return cls(der, pem, names.get_values_for_type(x509.UniformResourceIdentifier)[0])
        except (ValueError, TypeError, IndexError, x509.ExtensionNotFound):
            raise InputError(
                f"{certificate} needs an application URI, and {key} must be PEM with no password"
            ) from None


def read_certificate(path: Path, key: str) -> bytes:
    """As DER, from a file in DER or PEM."""
    if not os.path.lexists(path):
        raise InputError(
            f"{key}: {path} is not there; export it from its owner, or for a simulated PLC start "
            "that first"
        )
    try:
        content = read_bytes(path, 1 << 20)
        is_pem = b"-----BEGIN" in content
        load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
        return load(content).public_bytes(Encoding.DER)
    except (InputError, ValueError):
        raise InputError(f"{key}: {path} is not a certificate; export one from its owner") from None


def _make(certificate: Path, key: Path, role: str) -> None:
    private = cert_gen.generate_private_key()
    names = [x509.UniformResourceIdentifier(f"urn:sorc:{role}"), x509.DNSName(socket.gethostname())]
    uses = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
    made = cert_gen.generate_self_signed_app_certificate(
        private, f"sorc {role}", {}, names, uses, _DAYS
    )
    try:
        for path in (certificate, key):
            path.parent.mkdir(parents=True, exist_ok=True)
        key.touch(mode=0o600)
        key.write_bytes(cert_gen.dump_private_key_as_pem(private))
        certificate.write_bytes(made.public_bytes(Encoding.DER))
    except OSError as error:
        raise InputError(f"{certificate}: cannot be made ({error.strerror})") from None
