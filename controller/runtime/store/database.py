"""Opens the store, and writes to it without holding up the event loop."""

import asyncio
import fcntl
import logging
import os
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias, TypeVar

from controller.runtime.errors import InputError
from controller.runtime.store import remote
from controller.runtime.store.connection import Connection, InDoubtError, StoreInUseError
from controller.runtime.store.connection import StoreError as StoreError
from controller.runtime.store.places import Place, Remote
from controller.runtime.store.schema import APPLICATION_ID, MIGRATIONS

_log = logging.getLogger(__name__)

Found = TypeVar("Found")
Statement: TypeAlias = tuple[str, Sequence[object]]

CONTROLLER_STORE, MARKET_STORE = "controller.sqlite", "market.sqlite"

_PAGE_BYTES = 1024
"""A commit writes whole pages, and most commits add much less than one."""
_INCREMENTAL_VACUUM = 2
_LOG_SHRINKS_TO_BYTES = 2_000_000
_ASK_AGAIN_S = 0.5


class Database:
    """One store, used from a thread of its own."""

    def __init__(self, path: Place, connection: Connection, thread: ThreadPoolExecutor):
        self.path = path
        self._connection, self._thread = connection, thread
        self._in_doubt = 0

    async def write(self, statements: Sequence[Statement]) -> None:
        """All or nothing. When this returns it is on the disk, and after `StoreError` it is not.

        So if the answer to the commit is lost, this waits until the database can tell.
        """
        if self._in_doubt:  # Or a later order could take effect before an earlier one.
            raise StoreError(f"{self.path} has yet to confirm an earlier write; try again")
        try:
            await self.look(lambda store: write_to(store, statements))
        except InDoubtError as doubt:
            if not await self._was_kept(doubt):
                raise StoreError(f"{self.path} went away during a write, and undid it") from None

    async def _was_kept(self, doubt: InDoubtError) -> bool:
        self._in_doubt += 1
        try:
            while doubt.kept is None:
                await asyncio.sleep(_ASK_AGAIN_S)
                with suppress(StoreError):
                    await self.read("SELECT 1")
            return doubt.kept
        finally:
            self._in_doubt -= 1

    async def read(self, query: str, *values: object) -> list[Any]:
        return await self.look(lambda store: store.execute(query, values).fetchall())

    async def look(self, reading: Callable[[Connection], Found]) -> Found:
        with explained(self.path):
            return await asyncio.wrap_future(self._thread.submit(reading, self._connection))

    def look_at_start(self, reading: Callable[[Connection], Found]) -> Found:
        """Holds up the event loop."""
        with explained(self.path):
            return self._thread.submit(reading, self._connection).result()


def write_to(store: Connection, statements: Sequence[Statement]) -> None:
    """In one transaction."""
    with store:
        store.execute("BEGIN IMMEDIATE")
        if execute_all := getattr(store, "execute_all", None):
            execute_all(statements)
        else:
            for statement, values in statements:
                store.execute(statement, values)


@contextmanager
def open_database(
    path: Place, *, alone: bool = False, guard: Callable[[Any], None] | None = None
) -> Iterator[Database]:
    """Creates or migrates the store. Raises `StoreInUseError`.

    A file is for one process at a time. A store in PostgreSQL is shared, unless `alone`.
    There, `guard` can refuse each write from inside its transaction.
    """
    opening = _open_remote(path, alone, guard) if isinstance(path, Remote) else _open_file(path)
    with opening as connection, ThreadPoolExecutor(1, "store") as thread:
        yield Database(path, connection, thread)


@contextmanager
def _open_remote(
    place: Remote, alone: bool, guard: Callable[[Any], None] | None
) -> Iterator[Connection]:
    with place.connection().closing() as connection:
        remote.prepare(connection)
        connection.claim(alone=alone)
        connection.guard = guard
        yield connection


@contextmanager
def _open_file(path: Path) -> Iterator[Connection]:
    with ExitStack() as stack:
        with explained(path):
            cure = "stop that one, or give this one its own controller.state_dir"
            stack.enter_context(locked(path, cure))
            connection = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
            stack.enter_context(closing(connection))
            version = checked_version(connection, path)
            if version < len(MIGRATIONS):  # Only then, since it reads the whole file.
                check_integrity(connection)
            connection.execute("PRAGMA synchronous = FULL")
            _lay_out(connection, path)
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute(f"PRAGMA journal_size_limit = {_LOG_SHRINKS_TO_BYTES}")
            _migrate(connection, version)
        yield connection


def _lay_out(connection: sqlite3.Connection, path: Path) -> None:
    """Rewrites the file, once, with small pages that can be given back to the disk."""
    if connection.execute("PRAGMA auto_vacuum").fetchone()[0] == _INCREMENTAL_VACUUM:
        return
    try:
        connection.executescript(
            f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {_PAGE_BYTES}; "
            f"PRAGMA auto_vacuum = {_INCREMENTAL_VACUUM}; VACUUM;"
        )
    except sqlite3.OperationalError as error:
        _log.warning(
            "%s could not be rewritten (%s), so it cannot shrink; the next start tries again, "
            "and needs room for two more copies",
            path,
            error,
        )


def _migrate(connection: sqlite3.Connection, version: int) -> None:
    for number, migration in enumerate(MIGRATIONS[version:], start=version + 1):
        connection.executescript(
            f"BEGIN; {migration}; PRAGMA application_id = {APPLICATION_ID}; "
            f"PRAGMA user_version = {number}; COMMIT;"
        )


def reading_database(path: Place) -> AbstractContextManager[Connection]:
    """A read-only look, in today's schema."""
    return _reading_remote(path) if isinstance(path, Remote) else reading_file(path)


@contextmanager
def _reading_remote(place: Remote) -> Iterator[Connection]:
    with explained(place), place.connection(remote.LONG_PATIENCE_S).closing() as connection:
        if not (version := remote.checked_version(connection)):
            raise InputError(f"{place}: there is no store yet; check controller.store")
        if version < len(MIGRATIONS):
            raise StoreError(f"{place} is from an older sorc; start its service once to migrate it")
        connection.send("SET default_transaction_read_only = on")
        yield connection


@contextmanager
def reading_file(path: Path) -> Iterator[sqlite3.Connection]:
    """An older store is migrated in a temporary copy."""
    with reading_unmigrated(path) as original, ExitStack() as stack:
        connection = original
        if (version := checked_version(original, path)) < len(MIGRATIONS):
            connection = stack.enter_context(closing(sqlite3.connect("", isolation_level=None)))
            original.backup(connection)
            _migrate(connection, version)
            connection.execute("PRAGMA query_only = ON")
        connection.row_factory = sqlite3.Row
        yield connection


@contextmanager
def reading_unmigrated(path: Path) -> Iterator[sqlite3.Connection]:
    """A look that a running service does not mind, and that needs no right to write."""
    with explained(path), ExitStack() as stack:
        try:
            if not path.is_file():
                raise InputError(f"{path}: there is no store yet; check controller.state_dir")
            if not os.access(path, os.R_OK):
                raise PermissionError
        except PermissionError:
            raise InputError(f"{path}: you may not read it; ask its owner for the right") from None
        connection = stack.enter_context(_connected(path, "mode=ro"))
        try:
            checked_version(connection, path)
        except sqlite3.OperationalError as error:
            if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                raise
            connection = stack.enter_context(_reading_at_rest(path.resolve()))
            checked_version(connection, path)
        yield connection


@contextmanager
def _reading_at_rest(path: Path) -> Iterator[sqlite3.Connection]:
    """For a reader who cannot make the files that SQLite wants beside a store that nobody has open.

    This takes no lock, so it is checked afterwards that no service has changed the file.
    """
    changed_ns = path.stat().st_mtime_ns
    logs = [log for end in ("-wal", "-journal") if (log := Path(f"{path}{end}")).exists()]
    with ExitStack() as stack:
        if logs:
            folder = Path(stack.enter_context(TemporaryDirectory()))
            for file in (path, *logs):
                shutil.copyfile(file, folder / file.name)
            connection = stack.enter_context(_connected(folder / path.name, "mode=rw"))
        else:
            connection = stack.enter_context(_connected(path, "immutable=1"))
        try:
            yield connection
        finally:
            if path.stat().st_mtime_ns != changed_ns:
                raise StoreError(f"{path} changed while it was read; run the command again")


def _connected(path: Path, options: str) -> AbstractContextManager[sqlite3.Connection]:
    return closing(sqlite3.connect(f"{path.resolve().as_uri()}?{options}", uri=True))


@contextmanager
def locked(path: Path, cure: str) -> Iterator[None]:
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.with_suffix(".lock").open("a") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            message = f"{path.parent} is in use by another {path.stem}; {cure}"
            raise StoreInUseError(message) from None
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
def explained(path: Place) -> Iterator[None]:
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
