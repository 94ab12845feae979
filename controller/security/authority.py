"""A small certificate authority for one community."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID

from controller.config.values import split_address
from controller.errors import InputError
from controller.scenario import Scenario
from controller.security.callers import Role, role_uri
from controller.security.transport import AUTHORITY, CERTIFICATE, KEY

_AUTHORITY_LASTS = timedelta(days=3650)
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Holder:
    name: str
    role: Role | None = None
    """Without one, the certificate cannot call anything."""
    site: str | None = None
    hosts: Sequence[str] = ()
    """Without any, the certificate cannot serve."""

    @property
    def folder(self) -> str:
        return quote(self.name, safe="")[:250]


def holders(scenario: Scenario, hosts: Sequence[str], own: Sequence[str]) -> Iterator[Holder]:
    """Everyone who needs a certificate. `own` are the sites that run their own controllers."""

    def at(*addresses: str | None) -> list[str]:
        named = {split_address(address)[0] for address in addresses if address}
        return sorted({*named, *hosts, "localhost", "127.0.0.1"} - {"0.0.0.0", "::"})

    settings, members = scenario.controller, scenario.members
    yield Holder("controller", Role.CONTROLLER, hosts=at(settings.listen, settings.metrics))
    yield Holder("market", hosts=at(scenario.market.address))
    commands_real_devices = any(member.simulator.real for member in members)
    yield Holder(
        "plant",
        Role.CONTROLLER if commands_real_devices else None,
        hosts=at(*(member.endpoint for member in members)),
    )
    yield Holder("operator", Role.OPERATOR)
    yield Holder("reader", Role.READER)
    for member in members:
        yield Holder(f"site-{member.name}", Role.SITE, member.name)
        if member.endpoint:
            yield Holder(f"gateway-{member.name}", hosts=[split_address(member.endpoint)[0]])
        if member.name in own:
            yield Holder(f"controller-{member.name}", Role.CONTROLLER, member.name, at())


class Authority:
    """Made in a folder if none is there. It never overwrites a file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        home = folder / "authority"
        if not home.exists():
            self._key = ec.generate_private_key(ec.SECP256R1())
            name = _name(f"sorc authority {os.urandom(4).hex()}")
            building = _begin(name, name, self._key, self._key, _AUTHORITY_LASTS)
            building = building.add_extension(x509.BasicConstraints(True, 0), critical=True)
            signing = x509.KeyUsage(*[False] * 5, True, True, False, False)  # type: ignore[call-arg]
            made = building.add_extension(signing, critical=True).sign(self._key, hashes.SHA256())
            _write(home, {AUTHORITY: made.public_bytes(_PEM), KEY: _key_pem(self._key)})
        try:
            self._certificate = x509.load_pem_x509_certificate((home / AUTHORITY).read_bytes())
            key = serialization.load_pem_private_key((home / KEY).read_bytes(), None)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(f"{home}: the authority cannot be read ({error})") from None
        if not isinstance(key, ec.EllipticCurvePrivateKey):
            raise InputError(f"{home}: was not made by `sorc certs`; choose another folder")
        self._key = key

    def issue(self, holder: Holder, lasts: timedelta) -> bool:
        """False if the holder has a folder already."""
        if (self._folder / holder.folder).exists():
            return False
        key, uses = ec.generate_private_key(ec.SECP256R1()), []
        names: list[x509.GeneralName] = [_host(host) for host in holder.hosts]
        if holder.hosts:
            uses.append(ExtendedKeyUsageOID.SERVER_AUTH)
        if holder.role:
            uses.append(ExtendedKeyUsageOID.CLIENT_AUTH)
            names.append(x509.UniformResourceIdentifier(role_uri(holder.role, holder.site)))
        certificate = (
            _begin(_name(holder.name), self._certificate.subject, key, self._key, lasts)
            .add_extension(x509.BasicConstraints(False, None), critical=True)
            .add_extension(x509.ExtendedKeyUsage(uses), critical=False)
            .add_extension(x509.SubjectAlternativeName(names), critical=False)
            .sign(self._key, hashes.SHA256())
        )
        files = {AUTHORITY: self._certificate, CERTIFICATE: certificate}
        contents = {name: each.public_bytes(_PEM) for name, each in files.items()}
        _write(self._folder / holder.folder, contents | {KEY: _key_pem(key)})
        return True


def _begin(
    subject: x509.Name,
    issuer: x509.Name,
    key: ec.EllipticCurvePrivateKey,
    signer: ec.EllipticCurvePrivateKey,
    lasts: timedelta,
) -> x509.CertificateBuilder:
    now, public = datetime.now(UTC), key.public_key()
    serial, begins = x509.random_serial_number(), now - timedelta(days=1)
    return (
        x509.CertificateBuilder(issuer, subject, public, serial, begins, now + lasts)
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


def _key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _write(folder: Path, files: dict[str, bytes]) -> None:
    try:
        folder.mkdir(mode=0o700, parents=True)
        for name, content in files.items():
            (folder / name).touch(mode=0o600 if name == KEY else 0o644, exist_ok=False)
            (folder / name).write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written ({error.strerror})") from None
