"""Whom a certificate names, and what it is for."""

from collections.abc import Sequence
from dataclasses import dataclass
from urllib.parse import quote

from controller.runtime.security.callers import Role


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
