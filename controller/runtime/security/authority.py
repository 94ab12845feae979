"""A small certificate authority for one community, and the folders that it fills."""

from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import serialization

from controller.runtime.clock import iso
from controller.runtime.errors import InputError, read_bytes
from controller.runtime.security import signing
from controller.runtime.security.callers import Holder
from controller.runtime.security.revocation import read_revoked
from controller.runtime.security.transport import AUTHORITY, CERTIFICATE, KEY, REVOKED

_PEM = serialization.Encoding.PEM


class Authority:
    """`home` has its key, its revocation list, and a copy of each certificate that it issued.

    `folder` has a folder for each holder. Holders go by the names of those.
    """

    def __init__(self, folder: Path, home: Path) -> None:
        self._folder, self._home = folder, home
        try:
            self._certificate = x509.load_pem_x509_certificate((home / AUTHORITY).read_bytes())
            key = serialization.load_pem_private_key((home / KEY).read_bytes(), None)
        except (OSError, ValueError, TypeError) as error:
            raise InputError(
                f"{home}: the authority cannot be read ({error}); "
                "bring it back, or say where it is with --authority"
            ) from None
        if not isinstance(key, signing.Key) or key.public_key() != self._certificate.public_key():
            raise InputError(f"{home}: was not made by `sorc certs`; choose another folder")
        self._key = key
        # Earlier releases kept no copies, so what is found in the holders' folders is added.
        for holder, certificate in {h: self._ours(folder / h) for h in _filled(folder)}.items():
            self._record(holder, certificate)

    @classmethod
    def found(cls, folder: Path, home: Path) -> "Authority":
        """A new one. Never beside certificates, whose holders would refuse all that it issued."""
        if holders := _filled(folder):
            raise InputError(
                f"{home}: there is no authority, but {folder / holders[0]} was made by one; bring "
                "it back, or say where it is with --authority. If it is lost, begin again in an "
                "empty folder, and replace every certificate"
            )
        key = signing.new_key()
        _write(home / KEY, _key_pem(key))
        _write(home / AUTHORITY, signing.authority_certificate(key).public_bytes(_PEM))
        return cls(folder, home)

    @property
    def ends(self) -> datetime:
        return self._certificate.not_valid_after_utc

    def renew(self) -> None:
        """With the same key and name, so that old and new folders work together."""
        self._certificate = signing.authority_certificate(self._key, self._certificate.subject)
        _write(self._home / AUTHORITY, self._certificate.public_bytes(_PEM))

    def require_current(self) -> None:
        if self.ends <= datetime.now(UTC):
            raise InputError(
                f"{self._home}: the authority ended at {iso(self.ends)}; "
                "add --renew authority --renew all"
            )

    def issued_to(self, holder: str) -> list[x509.Certificate]:
        """The oldest first."""
        copies = (self._home / "issued" / holder).glob("*-*.pem")
        return [_read(path) for path in sorted(copies)]

    def issue(self, holder: Holder, lasts: timedelta, *, keep_hosts: bool) -> None:
        """A new key and certificate, in place of any in the holder's folder."""
        self.require_current()
        if keep_hosts and (earlier := self.issued_to(holder.folder)):
            holder = replace(holder, hosts=sorted({*holder.hosts, *signing.hosts_of(earlier[-1])}))
        key, ends = signing.new_key(), min(datetime.now(UTC) + lasts, self.ends)
        made = signing.holder_certificate(holder, key, self._certificate.subject, self._key, ends)
        self._record(holder.folder, made)  # First, so that none exists that cannot be revoked.
        _write(self._folder / holder.folder / KEY, _key_pem(key))
        _write(self._folder / holder.folder / CERTIFICATE, made.public_bytes(_PEM))

    def revoke(self, holders: Collection[str]) -> None:
        """All that was ever issued to them, on top of every list in sight.

        An old copy of the authority must not take anything off the holders' lists.
        """
        own = self._revoked(self._home)
        serials = own.union(*(self._revoked(self._folder / each) for each in _filled(self._folder)))
        serials |= {each.serial_number for holder in holders for each in self.issued_to(holder)}
        if serials != own:
            signed = signing.revocation_list(serials, self._certificate, self._key)
            _write(self._home / REVOKED, signed.public_bytes(_PEM))

    def publish(self) -> None:
        """Brings the authority's certificate and list up to date in each holder's folder."""
        for name in (AUTHORITY, REVOKED):
            if (self._home / name).exists():
                content = read_bytes(self._home / name, 16 << 20)
                for holder in _filled(self._folder):
                    _write(self._folder / holder / name, content)

    def _revoked(self, folder: Path) -> set[int]:
        return read_revoked(folder / REVOKED, [self._certificate])

    def _ours(self, folder: Path) -> x509.Certificate:
        certificate = _read(folder / CERTIFICATE)
        try:
            certificate.verify_directly_issued_by(self._certificate)
        except (ValueError, TypeError, InvalidSignature):
            raise InputError(
                f"{folder}: was made by another authority than {self._home}; "
                "name the right one with --authority, or move that folder away"
            ) from None
        return certificate

    def _record(self, holder: str, certificate: x509.Certificate) -> None:
        if certificate not in (earlier := self.issued_to(holder)):
            name = f"{len(earlier):04}-{certificate.serial_number:x}.pem"
            _write(self._home / "issued" / holder / name, certificate.public_bytes(_PEM))


def _filled(folder: Path) -> list[str]:
    return sorted(path.parent.name for path in folder.glob(f"*/{CERTIFICATE}"))


def _read(path: Path) -> x509.Certificate:
    try:
        return x509.load_pem_x509_certificate(read_bytes(path, 1 << 20))
    except ValueError:
        raise InputError(f"{path}: is not a certificate; restore it or move it away") from None


def _key_pem(key: signing.Key) -> bytes:
    return key.private_bytes(_PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())


def _write(path: Path, content: bytes) -> None:
    """Whole or not at all, as a server may be reading it."""
    draft = path.with_suffix(".new")
    try:
        if path.exists() and path.read_bytes() == content:
            return
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        draft.unlink(missing_ok=True)
        draft.touch(mode=0o600 if path.name == KEY else 0o644, exist_ok=False)
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None
