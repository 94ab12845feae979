"""Opens the store, and writes to it without holding up the event loop."""

import asyncio
import fcntl
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from controller.errors import InputError, ServiceError
from controller.store.schema import APPLICATION_ID, MIGRATIONS

Found = TypeVar("Found")
Statement: TypeAlias = tuple[str, Sequence[object]]

CONTROLLER_STORE, MARKET_STORE = "controller.sqlite", "market.sqlite"


class StoreError(ServiceError):
    """The store cannot be opened, read or written. Nothing in it was changed."""


class Database:
    def __init__(self, path: Path, connection: sqlite3.Connection, thread: ThreadPoolExecutor):
        self.path = path
        self._connection, self._thread = connection, thread

    async def write(self, statements: Sequence[Statement]) -> None:
        """All or nothing. When this returns it is on the disk."""
        await asyncio.wrap_future(self._thread.submit(self._write, statements))

    async def read(self, query: str, *values: object) -> list[Any]:
        return await self.look(lambda store: store.execute(query, values).fetchall())

    async def look(self, reading: Callable[[sqlite3.Connection], Found]) -> Found:
        with explained(self.path):
            return await asyncio.wrap_future(self._thread.submit(reading, self._connection))

    def _write(self, statements: Sequence[Statement]) -> None:
        with explained(self.path), self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            for statement, values in statements:
                self._connection.execute(statement, values)


@contextmanager
def open_database(path: Path) -> Iterator[Database]:
    """Creates or migrates the store, and keeps any other process from opening it this way."""
    with ExitStack() as stack:
        with explained(path):
            cure = "stop that one, or give this one its own controller.state_dir"
            stack.enter_context(locked(path, cure))
            connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            stack.enter_context(closing(connection))
            version = checked_version(connection, path)
            check_integrity(connection)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            for number, migration in enumerate(MIGRATIONS[version:], start=version + 1):
                connection.executescript(
                    f"BEGIN; {migration}; PRAGMA application_id = {APPLICATION_ID}; "
                    f"PRAGMA user_version = {number}; COMMIT;"
                )
        yield Database(path, connection, stack.enter_context(ThreadPoolExecutor(1, "store")))


@contextmanager
def reading_database(path: Path) -> Iterator[sqlite3.Connection]:
    """A read-only look, which a running service does not mind."""
    if not path.is_file():
        raise InputError(f"{path}: there is no store yet; check controller.state_dir")
    with (
        explained(path),
        closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as connection,
    ):
        checked_version(connection, path)
        connection.row_factory = sqlite3.Row
        yield connection


@contextmanager
def locked(path: Path, cure: str) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise StoreError(f"{path.parent} is in use by another {path.stem}; {cure}") from None
        yield


def checked_version(connection: sqlite3.Connection, path: Path) -> int:
    application, version, tables = connection.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise StoreError(f"{path} belongs to another program; choose another controller.state_dir")
    if version > len(MIGRATIONS):
        raise StoreError(
            f"{path} has schema version {version}, and this sorc knows up to {len(MIGRATIONS)}; "
            "upgrade sorc"
        )
    return int(version)


def check_integrity(connection: sqlite3.Connection) -> None:
    (verdict,) = connection.execute("PRAGMA quick_check(1)").fetchone()
    if verdict != "ok":
        raise sqlite3.DatabaseError(" ".join(verdict.split()))


@contextmanager
def explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise StoreError(
            f"{path} cannot be used ({error}); check that its disk has room and can be written. "
            "Nothing was deleted"
        ) from None
    except sqlite3.IntegrityError as error:
        raise StoreError(f"{path} refused a record ({error})") from None
    except sqlite3.DatabaseError as error:
        raise StoreError(
            f"{path} is damaged ({error}); restore a backup, or move it away to start afresh. "
            "Nothing was deleted"
        ) from None
