"""Where a store is: in a file, or in a PostgreSQL database."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote

from controller.runtime.errors import InputError

if TYPE_CHECKING:
    from controller.runtime.store.postgres import PostgresConnection

_URL = re.compile(r"postgres(?:ql)?://(?P<rest>[!-~]*)")
_SECRET_OPTION = re.compile(r"(password|secret|_key)\s*=", re.IGNORECASE)


@dataclass(frozen=True)
class Remote:
    """One store in a PostgreSQL database, in which each store has a schema to itself."""

    url: str
    """It holds no password."""
    name: str
    """Of the file that it stands in for."""
    state_dir: Path | None = None
    """Where that file would be."""

    @property
    def schema(self) -> str:
        return f"sorc_{Path(self.name).stem}"

    def connection(self, patience_s: float | None = None) -> "PostgresConnection":
        """A new one, which connects when it is first used, and again after each loss."""
        try:
            from controller.runtime.store.postgres import PostgresConnection
        except ImportError:
            raise InputError(
                "controller.store: PostgreSQL needs psycopg, which is not installed; "
                "install sorc with its postgres extra, as sorc[postgres]"
            ) from None
        return PostgresConnection(self, patience_s)

    def exists(self) -> bool:
        """Asks the database."""
        with self.connection().closing() as store:
            return store.version() > 0

    def is_in_use(self) -> bool:
        """Whether a service has it open."""
        with self.connection().closing() as store:
            return store.is_claimed()

    def __str__(self) -> str:
        return f"{self.schema} at {self.url.partition('?')[0]}"


Place: TypeAlias = Path | Remote


def place_of(url: str | None, state_dir: Path, name: str) -> Place:
    """`name` is `CONTROLLER_STORE` or `MARKET_STORE`."""
    return Remote(url, name, state_dir) if url else state_dir / name


def check_url(url: str) -> str:
    """No error repeats any of it, since it may hold a password."""
    match = _URL.fullmatch(url)
    # Looser than a URL's grammar, so as to catch a password with a "/" or "?" in it too.
    login = url.partition("://")[2].rpartition("@")[0]
    if ":" in login or _SECRET_OPTION.search(unquote(url)):
        raise ValueError(
            "must not hold a password; take it out, and set the environment variable PGPASSWORD"
        )
    if not match:
        raise ValueError(
            'must be a URL such as "postgresql://sorc@db.example.org/sorc"; '
            "leave it out to keep the store in state_dir"
        )
    return url
