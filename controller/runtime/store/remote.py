"""Makes a store in PostgreSQL, and carries one between there and a SQLite file."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from typing import TYPE_CHECKING, Any

from controller.runtime.store.connection import StoreError, StoreInUseError
from controller.runtime.store.dialect import (
    MIXED,
    Table,
    definition,
    is_plain,
    listed,
    tables,
    to_postgres,
)
from controller.runtime.store.schema import APPLICATION_ID, MIGRATIONS

if TYPE_CHECKING:
    from controller.runtime.store.postgres import PostgresConnection

LONG_PATIENCE_S = 120.0
"""For commands, which no plant waits for."""

_WITHOUT_HASTE = (
    "SET LOCAL statement_timeout = 0; SET LOCAL idle_in_transaction_session_timeout = 0"
)
_BOOKKEEPING = """
    CREATE TABLE version (number int8 PRIMARY KEY);
    CREATE TABLE writers (id text PRIMARY KEY, commits int8 NOT NULL);
    CREATE FUNCTION append_only() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        RAISE integrity_constraint_violation USING MESSAGE = 'the ledger is append-only';
    END $$
"""


def checked_version(store: "PostgresConnection") -> int:
    if (version := store.version()) > len(MIGRATIONS):
        raise StoreError(
            f"{store.place} has schema version {version}, and this sorc knows up to "
            f"{len(MIGRATIONS)}; upgrade sorc"
        )
    return version


def prepare(store: "PostgresConnection") -> None:
    """Makes or migrates the store. Of two processes that start at once, the second waits."""
    if checked_version(store) == len(MIGRATIONS):
        return
    with store:
        store.execute("BEGIN IMMEDIATE")
        version, place = checked_version(store), store.place
        if version == len(MIGRATIONS):
            return
        if not version and place.state_dir and (file := place.state_dir / place.name).exists():
            raise StoreError(
                f"{place} is empty, and would lack the pauses and the ledger in {file}; move them "
                "with `sorc backup` and `sorc restore`, or move that file away to start afresh"
            )
        # The migrations are in SQLite's words, so the store goes there for them.
        with closing(sqlite3.connect("")) as copy:
            if version:
                _check_unused(store)
                copy_out(store, copy)
            copy.executescript(";".join(MIGRATIONS[version:]))
            copy_in(store, copy, len(MIGRATIONS))


def copy_out(store: "PostgresConnection", file: sqlite3.Connection) -> None:
    """Into an empty file, in the store's own version. Call this inside a transaction."""
    store.send(_WITHOUT_HASTE)
    migrations = MIGRATIONS[: (version := checked_version(store))]
    file.executescript(
        f"BEGIN; {';'.join(migrations)}; PRAGMA application_id = {APPLICATION_ID}; "
        f"PRAGMA user_version = {version}; COMMIT"
    )
    with file, store.session() as session:
        for table in tables(migrations).values():
            columns, types = _all_columns(table)
            query = f"COPY (SELECT {columns} FROM {table.name}) TO STDOUT"
            adding = f"INSERT INTO {table.name} ({columns}) VALUES ({', '.join('?' * len(types))})"
            with session.cursor().copy(query) as copy:
                copy.set_types(types)
                file.executemany(adding, _for_sqlite(table, copy.rows()))


def copy_in(store: "PostgresConnection", file: sqlite3.Connection, version: int) -> None:
    """In the place of what the store holds. Call this inside a transaction that may write."""
    store.send(_WITHOUT_HASTE)
    if before := checked_version(store):
        store.send(f"DROP TABLE {', '.join(tables(MIGRATIONS[:before]))}; DELETE FROM version")
    else:
        _found(store)
    store.send(f"INSERT INTO version VALUES ({version})")
    for table in tables(MIGRATIONS[:version]).values():
        store.send(";".join(definition(table)))
        columns, _ = _all_columns(table)
        adding = f"COPY {table.name} ({columns}) FROM STDIN"
        with store.session() as session, session.cursor().copy(adding) as copy:
            for row in _for_postgres(table, file.execute(f"SELECT {columns} FROM {table.name}")):
                copy.write_row(row)
        if table.has_rowid:
            counter = f"pg_get_serial_sequence('{table.name}', 'rowid')"
            store.send(f"SELECT setval({counter}, max(rowid)) FROM {table.name}")


def _all_columns(table: Table) -> tuple[str, list[str]]:
    """And their types. The rowid is the order in which rows were added."""
    names = table.names + ["rowid"] * table.has_rowid
    return listed(names), [column.type for column in table.columns] + ["int8"] * table.has_rowid


def _for_postgres(table: Table, rows: Iterable[Sequence[Any]]) -> Iterator[list[object]]:
    mixed = _mixed(table)
    for row in map(list, rows):
        if mixed and isinstance(row[mixed], str):
            row[mixed] = row[mixed].encode()
        yield list(map(to_postgres, row))


def _for_sqlite(table: Table, rows: Iterable[Sequence[Any]]) -> Iterator[list[object]]:
    mixed = _mixed(table)
    for row in map(list, rows):
        if mixed and is_plain(row[mixed]):
            row[mixed] = row[mixed].decode()
        yield row


def _mixed(table: Table) -> int | None:
    return next((n for n, name in enumerate(table.names) if (table.name, name) == MIXED), None)


def _check_unused(store: "PostgresConnection") -> None:
    query = "SELECT pg_try_advisory_xact_lock(hashtext(%s), 1)"
    if store.send(query, (store.place.schema,)).fetchall() != [(True,)]:
        raise StoreInUseError(
            f"{store.place} must be migrated, and an older sorc has it open; stop that one first"
        )


def _found(store: "PostgresConnection") -> None:
    schema = store.place.schema
    [(encoding,)] = store.send("SELECT current_setting('server_encoding')").fetchall()
    if encoding != "UTF8":
        raise StoreError(f"{store.place} has the encoding {encoding}; make the database with UTF8")
    # IF NOT EXISTS would need the right to make one, even where that has been done for the user.
    if not store.send("SELECT FROM pg_namespace WHERE nspname = %s", (schema,)).rowcount:
        store.send(f"CREATE SCHEMA {schema}")
    store.send(_BOOKKEEPING)
