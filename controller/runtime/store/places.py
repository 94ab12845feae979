"""Where a store is: in a file, or in a PostgreSQL database."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias
from urllib.parse import unquote

from controller.runtime.errors import InputError
from controller.runtime.store.connection import Location

if TYPE_CHECKING:
    from controller.runtime.store.postgres import PostgresConnection

_URL = re.compile(r"postgres(?:ql)?://(?P<rest>[!-~]*)")
_SECRET_OPTION = re.compile(r"(password|secret|_key)\s*=", re.IGNORECASE)


class Remote(Location):
    """One store in a PostgreSQL database."""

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
