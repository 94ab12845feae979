"""The authority's signed list of certificates that are shut out."""

import logging
import threading
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cryptography import x509

from controller.runtime.errors import InputError, read_bytes

_log = logging.getLogger(__name__)

_CURE = "copy it again from the authority's folder"


def read_revoked(path: Path, authorities: Sequence[x509.Certificate]) -> set[int]:
    """Serial numbers. There are none without the file."""
    if not path.exists():
        return set()
    try:
        listed = x509.load_pem_x509_crl(read_bytes(path, 16 << 20))
    except ValueError:
        raise InputError(f"{path}: is not a revocation list; {_CURE}") from None
    keys: list[Any] = [each.public_key() for each in authorities if each.subject == listed.issuer]
    if not any(map(listed.is_signature_valid, keys)):
        raise InputError(f"{path}: is not signed by this authority; {_CURE}")
    return {entry.serial_number for entry in listed}


class Revoked:
    """Follows the file. One that is damaged, older or gone lets nobody back in."""

    def __init__(self, path: Path, authorities: Sequence[x509.Certificate]) -> None:
        self._path, self._authorities = path, authorities
        self._version = self._look()
        self._serials = read_revoked(path, authorities)
        self._reading = threading.Lock()

    def __contains__(self, serial: int) -> bool:
        with self._reading:
            if (version := self._look()) != self._version:
                self._version = version
                self._read_again()
            return serial in self._serials

    def _read_again(self) -> None:
        try:
            self._serials |= read_revoked(self._path, self._authorities)
        except (InputError, OSError) as error:
            _log.warning("the last revocation list still holds: %s", error)
        else:
            _log.info("%s: revoked certificates: %d", self._path, len(self._serials))

    def _look(self) -> tuple[int, ...] | None:
        try:
            status = self._path.stat()
        except OSError:
            return None
        return status.st_ino, status.st_size, status.st_ctime_ns
