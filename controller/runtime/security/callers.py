"""Who is calling, by their certificate, and what they may do."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from enum import StrEnum, auto
from functools import lru_cache
from urllib.parse import quote, unquote

from controller.runtime.errors import ServiceError

_SCHEME = "urn:sorc:"


class Role(StrEnum):
    CONTROLLER = auto()
    OPERATOR = auto()
    READER = auto()
    SITE = auto()
    """One site's feed, or its owner as a member of the market."""


ANY_ROLE = frozenset(Role)


class DeniedError(ServiceError):
    """The caller's certificate does not allow this."""


@dataclass(frozen=True)
class Caller:
    name: str
    """Empty without TLS, where nobody is told apart and all is allowed."""
    role: Role | None = None
    site: str | None = None
    """The only site that the caller may deal with, if it is bound to one."""

    def require_role(self, roles: Collection[Role]) -> None:
        if self.name and self.role not in roles:
            has = f"the role {self.role}" if self.role else "no role"
            raise DeniedError(f"{self.name!r} has {has}; this needs {' or '.join(sorted(roles))}")

    def require_site(self, site: str) -> None:
        """An empty `site` is all of them."""
        if self.site is not None and site != self.site:
            raise DeniedError(f"{self.name!r} may act for site {self.site!r} only")


ANYONE = Caller("")


def role_uri(role: Role, site: str | None) -> str:
    """How a certificate states its holder's role, as a subject alternative name."""
    return f"{_SCHEME}{role}" + (f":{quote(site, safe='')}" if site else "")


@dataclass(frozen=True)
class Certificate:
    holder: Caller
    serial: int
    ends: datetime


@lru_cache(maxsize=4096)
def read_certificate(pem: bytes) -> Certificate:
    """It is not verified here; TLS does that."""
    from cryptography import x509

    certificate = x509.load_pem_x509_certificate(pem)
    common_names = certificate.subject.get_attributes_for_oid(x509.NameOID.COMMON_NAME)
    name = str(common_names[0].value) if common_names else f"serial {certificate.serial_number:x}"
    uris = (
        uri
        for extension in certificate.extensions
        if isinstance(extension.value, x509.SubjectAlternativeName)
        for uri in extension.value.get_values_for_type(x509.UniformResourceIdentifier)
    )
    holder = _holder(name, uris)
    return Certificate(holder, certificate.serial_number, certificate.not_valid_after_utc)


def _holder(name: str, uris: Iterable[str]) -> Caller:
    for uri in uris:
        role, _, site = uri.removeprefix(_SCHEME).partition(":")
        if uri.startswith(_SCHEME) and role in ANY_ROLE and (site or role != Role.SITE):
            return Caller(name, Role(role), unquote(site) or None)
    return Caller(name)


@dataclass(frozen=True)
class Holder:
    """Whom a certificate names, and what it is for."""

    name: str
    role: Role | None = None
    """Without one, the certificate cannot call anything."""
    site: str | None = None
    hosts: Sequence[str] = ()
    """Without any, the certificate cannot serve."""

    @property
    def folder(self) -> str:
        return quote(self.name, safe="")[:250]
