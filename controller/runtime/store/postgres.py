"""A connection to one store in PostgreSQL. It outlives the database's restarts and silences."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from decimal import Decimal
from itertools import islice
from typing import Any, Self
from uuid import uuid4

import psycopg
from psycopg.abc import Buffer
from psycopg.adapt import Loader
from psycopg.conninfo import conninfo_to_dict

from controller.runtime.errors import InputError
from controller.runtime.store.connection import InDoubtError, Location, StoreError, StoreInUseError
from controller.runtime.store.dialect import from_postgres, to_postgres, translated

_log = logging.getLogger(__name__)

PATIENCE_S = 10.0
"""For the answer to a statement."""
_REST_S = 0.5
"""After a failure to connect, so that calls which queued behind it do not each wait as long."""
_STATEMENTS_AT_ONCE = 500
_UNLESS_GIVEN: dict[str, Any] = {
    "application_name": "sorc",
    "connect_timeout": 3,
    "keepalives_idle": 5,
    "keepalives_interval": 2,
    "keepalives_count": 3,
    "target_session_attrs": "read-write",
}
# The server, too, must notice a vanished host, or its locks would stay.
_SESSION = """
    SET search_path = {schema}; SET extra_float_digits = 3; SET statement_timeout = {patience_ms};
    SET idle_in_transaction_session_timeout = 0; SET tcp_user_timeout = 15000;
    SET tcp_keepalives_idle = 5; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3;
    SET default_transaction_isolation = 'read committed';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'
"""
_BEGIN_READING = "BEGIN; SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
# One writer at a time, as in SQLite. One that freezes loses its turn.
_BEGIN_WRITING = """
    BEGIN; SET LOCAL idle_in_transaction_session_timeout = 5000;
    SELECT pg_advisory_xact_lock(hashtext('{schema}'), 0)
"""
_COUNT_COMMIT = """
    INSERT INTO writers VALUES ('{writer}', {number})
    ON CONFLICT (id) DO UPDATE SET commits = excluded.commits
"""


class _Session(psycopg.Connection[Any]):
    """Keepalives cannot tell that a server hangs, since its kernel still answers them."""

    patience_s = PATIENCE_S

    def wait(self, gen: Any, interval: float = 0.1, timeout: float | None = None) -> Any:
        return super().wait(gen, interval, timeout or self.patience_s)


class _TextLoader(Loader):
    def load(self, data: Buffer) -> str:
        return from_postgres(str(data, "utf-8"))


class _SumLoader(Loader):
    """PostgreSQL's sum of integers is a decimal."""

    def load(self, data: Buffer) -> float:
        number = Decimal(str(data, "ascii"))
        return int(number) if number.as_tuple().exponent == 0 else float(number)


class PostgresConnection:
    """A `Connection`, for one thread at a time. It raises `StoreError`.

    Statements are sent whole, with their values, and many at a time. In a pipeline, a writer that
    froze halfway would keep its lock for good.
    """

    def __init__(self, place: Location, patience_s: float | None = None) -> None:
        self.place, self._patience_s = place, patience_s or PATIENCE_S
        self.guard: Callable[[PostgresConnection], None] | None = None
        """Runs first in each writing transaction, which it can refuse with `StoreError`."""
        self._session: _Session | None = None
        self._in_transaction = self._writing = False
        self._claim: str | None = None
        self._writer, self._commits = uuid4().hex, 0
        self._doubt: InDoubtError | None = None
        self._failure, self._rest_until_s = "", 0.0

    def execute(self, query: str, values: Any = (), /) -> Any:
        if query == "BEGIN IMMEDIATE":
            return self._begin_writing()
        if query == "BEGIN":
            return self._begin(_BEGIN_READING)
        if query == "ROLLBACK":
            return self._roll_back()
        return self.send(translated(query), _adapted(values))

    def executemany(self, query: str, rows: Iterable[Any], /) -> None:
        self.execute_all((query, row) for row in rows)

    def execute_all(self, statements: Iterable[tuple[str, Any]]) -> None:
        """In few round trips."""
        with self.session() as session:
            cursor = psycopg.ClientCursor(session)
            whole = (cursor.mogrify(translated(query), _adapted(row)) for query, row in statements)
            while some := list(islice(whole, _STATEMENTS_AT_ONCE)):
                cursor.execute(";".join(some))

    def send(self, text: str, values: Any = None) -> psycopg.Cursor[Any]:
        """In PostgreSQL's own words."""
        if self._session and not self._in_transaction and text.split()[0] in ("SELECT", "BEGIN;"):
            # The server may have restarted since the last statement. These are safe to repeat.
            began_s = time.monotonic()
            try:
                with self.session() as session:
                    return session.execute(text, values)
            except StoreError:
                if self._session or time.monotonic() - began_s >= self._patience_s:
                    raise
        with self.session() as session:
            return session.execute(text, values)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object, /) -> None:
        if kind is None and self._writing:
            self._commit()
        else:
            self._roll_back()

    def version(self) -> int:
        """0 if there is no store yet."""
        query = "SELECT FROM pg_tables WHERE schemaname = %s AND tablename = 'version'"
        if not self.send(query, (self.place.schema,)).rowcount:
            return 0
        return int(self.send(f"SELECT number FROM {self.place.schema}.version").fetchall()[0][0])

    def claim(self, *, alone: bool) -> None:
        """Marks the store as in use until this is closed. Raises `StoreInUseError`."""
        self._claim = "pg_try_advisory_lock" if alone else "pg_try_advisory_lock_shared"
        with self.session() as session:
            self._stake_claim(session)

    def is_claimed(self) -> bool:
        query = """
            SELECT FROM pg_locks JOIN pg_database ON pg_database.oid = database
            WHERE datname = current_database() AND locktype = 'advisory'
            AND (classid, objid) = (hashtext(%s)::oid, 1::oid)
        """
        return self.send(query, (self.place.schema,)).rowcount > 0

    def closing(self) -> AbstractContextManager[Self]:
        return closing(self)

    def close(self) -> None:
        session, self._session = self._session, None
        if session:
            session.close()

    @contextmanager
    def session(self) -> Iterator[psycopg.Connection[Any]]:
        """Connects if need be, though never within a transaction, and explains what fails."""
        if self._session is None:
            if self._in_transaction or time.monotonic() < self._rest_until_s:
                raise StoreError(self._failure)
            try:
                self._session = self._connect()
            except psycopg.Error as error:
                self._rest_until_s = time.monotonic() + _REST_S
                raise self._explained(error) from None
        try:
            yield self._session
        except psycopg.Error as error:
            if error.sqlstate is None or self._session.closed:
                self.close()
            raise self._explained(error) from None

    def _connect(self) -> _Session:
        try:
            options: dict[str, Any] = _UNLESS_GIVEN | conninfo_to_dict(self.place.url)
        except psycopg.Error as error:
            raise InputError(f"controller.store: {_in_brief(error)}") from None
        options["client_encoding"] = "UTF8"
        session = _Session.connect(autocommit=True, cursor_factory=psycopg.ClientCursor, **options)
        try:
            session.patience_s = self._patience_s
            session.adapters.register_loader("text", _TextLoader)
            session.adapters.register_loader("numeric", _SumLoader)
            patience_ms = int(1000 * self._patience_s)
            session.execute(_SESSION.format(schema=self.place.schema, patience_ms=patience_ms))
            self._stake_claim(session)
            self._settle_doubt(session)
        except BaseException:
            session.close()
            raise
        return session

    def _stake_claim(self, session: psycopg.Connection[Any]) -> None:
        query = f"SELECT {self._claim}(hashtext('{self.place.schema}'), 1)"
        if self._claim and session.execute(query).fetchall() != [(True,)]:
            raise StoreInUseError(f"{self.place} is in use by another sorc; stop it first")

    def _begin(self, text: str) -> psycopg.Cursor[Any]:
        try:
            rows = self.send(text)
        except StoreError:
            self._roll_back()
            raise
        self._in_transaction = True
        return rows

    def _begin_writing(self) -> psycopg.Cursor[Any]:
        rows = self._begin(_BEGIN_WRITING.format(schema=self.place.schema))
        try:
            if self.guard:
                self.guard(self)
        except StoreError:
            self._roll_back()
            raise
        self._writing = True
        return rows

    def _roll_back(self) -> None:
        self._in_transaction = self._writing = False
        if self._session:
            with suppress(StoreError):  # The server rolls back when it loses a connection.
                self.send("ROLLBACK")

    def _commit(self) -> None:
        """Each commit counts itself in the store, where it can be looked for afterwards."""
        self._commits += 1
        try:
            self.send(_COUNT_COMMIT.format(writer=self._writer, number=self._commits))
        except StoreError:
            self._roll_back()
            raise
        try:
            self.send("COMMIT")
            return
        except StoreError as error:
            self.close()
            failure = error
        finally:
            self._in_transaction = self._writing = False
        self._doubt = doubt = InDoubtError(
            f"{self.place} went away before it confirmed a write, which may have been kept"
        )
        with suppress(StoreError), self.session():
            pass
        if not doubt.kept:
            raise doubt if doubt.kept is None else failure

    def _settle_doubt(self, session: _Session) -> None:
        """Once the turn to write has come, the lost transaction is over, one way or the other."""
        if self._doubt:
            session.execute(_BEGIN_WRITING.format(schema=self.place.schema))
            found = session.execute("SELECT commits FROM writers WHERE id = %s", (self._writer,))
            kept = found.fetchall() == [(self._commits,)]
            session.execute("ROLLBACK")
            self._doubt.kept, self._doubt = kept, None
            _log.info("%s: the unconfirmed write was %s", self.place, "kept" if kept else "undone")

    def _explained(self, error: psycopg.Error) -> StoreError:
        cause = _in_brief(error)
        if isinstance(error, psycopg.IntegrityError | psycopg.DataError):
            self._failure = f"{self.place} refused a record ({cause})"
        else:
            cure = "check the database and controller.store"
            if "password" in cause:
                cure = "set the environment variable PGPASSWORD to the user's password"
            self._failure = f"{self.place} cannot be used ({cause}); {cure}. Nothing was deleted"
        return StoreError(self._failure)


def _adapted(values: Any) -> Any:
    if isinstance(values, Mapping):
        return {name: to_postgres(value) for name, value in values.items()}
    return tuple(map(to_postgres, values))


def _in_brief(error: psycopg.Error) -> str:
    """The first line. Later ones quote statements and rows."""
    return " ".join(str(error).strip().partition("\n")[0].split())
