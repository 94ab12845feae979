"""What the queries need of either kind of store, and how a store fails."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Protocol, Self

from controller.runtime.errors import ServiceError


class StoreError(ServiceError):
    """The store cannot be opened, read or written. Nothing in it was changed."""


class StoreInUseError(StoreError):
    """A service has the store open."""


class InDoubtError(StoreError):
    """The one exception: a commit was sent, and the database went away before it answered."""

    kept: bool | None = None
    """Whether it took effect. This is set before the connection does anything else."""


@dataclass(frozen=True)
class Location:
    """Where in PostgreSQL a store is. Each has a schema to itself."""

    url: str
    """It holds no password."""
    name: str
    """Of the file that it stands in for."""
    state_dir: Path | None = None
    """Where that file would be."""

    @property
    def schema(self) -> str:
        return f"sorc_{Path(self.name).stem}"

    def __str__(self) -> str:
        return f"{self.schema} at {self.url.partition('?')[0]}"


class Rows(Protocol):
    """The answer to a statement."""

    @property
    def rowcount(self) -> int: ...
    def fetchone(self) -> Any: ...
    def fetchall(self) -> list[Any]: ...
    def __iter__(self) -> Iterator[Any]: ...


class Connection(Protocol):
    """The part of `sqlite3.Connection` that PostgreSQL offers too. `dialect.py` has the rules.

    `BEGIN` gives one view of the store, and `BEGIN IMMEDIATE` the sole right to write. Leaving a
    `with` block commits, or rolls back after an exception.
    """

    def execute(self, query: str, values: Any = ..., /) -> Rows: ...
    def executemany(self, query: str, rows: Iterable[Any], /) -> object: ...
    def __enter__(self) -> Self: ...
    def __exit__(self, kind: Any, error: Any, traceback: Any, /) -> Literal[False] | None: ...
