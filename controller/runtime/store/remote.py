"""Makes a store in PostgreSQL, and carries one between there and a SQLite file."""

from typing import TYPE_CHECKING

from controller.runtime.store.connection import StoreError
from controller.runtime.store.dialect import definition, tables
from controller.runtime.store.schema import MIGRATIONS

if TYPE_CHECKING:
    from controller.runtime.store.postgres import PostgresConnection

_BOOKKEEPING = """
    CREATE TABLE version (number int8 PRIMARY KEY);
    CREATE TABLE writers (id text PRIMARY KEY, commits int8 NOT NULL, time timestamptz NOT NULL);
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
    """Of two processes that start at once, one makes the store and the other waits for that."""
    if checked_version(store) == len(MIGRATIONS):
        return
    with store:
        store.execute("BEGIN IMMEDIATE")
        if not checked_version(store):
            _found(store)
            _make_tables(store)


def _found(store: "PostgresConnection") -> None:
    schema = store.place.schema
    [(encoding,)] = store.send("SELECT current_setting('server_encoding')").fetchall()
    if encoding != "UTF8":
        raise StoreError(f"{store.place} has the encoding {encoding}; make the database with UTF8")
    # IF NOT EXISTS would need the right to make one, even where that has been done for the user.
    if not store.send("SELECT FROM pg_namespace WHERE nspname = %s", (schema,)).rowcount:
        store.send(f"CREATE SCHEMA {schema}")
    store.send(_BOOKKEEPING)


def _make_tables(store: "PostgresConnection") -> None:
    store.send(";".join(line for table in tables().values() for line in definition(table)))
    store.send(f"DELETE FROM version; INSERT INTO version VALUES ({len(MIGRATIONS)})")
