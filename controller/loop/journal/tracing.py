"""Follows commands back to their plans and readings."""

import json
import lzma
import re
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from typing import Any, NamedTuple

from controller.loop.journal.packing import holds_command, unpack
from controller.loop.journal.records import Record, commands_in, readings_in
from controller.loop.journal.streams import UNPACKED, inflate
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.store.connection import Connection
from controller.runtime.store.dialect import is_plain

_OLD_COLUMNS = (
    *("id", "time", "site", "device", "power_kw", "mode", "reason", "plan_id", "inputs_json"),
    *("outcome", "outcome_reason", "target_kw"),
)
_OLD_COMMANDS = f"SELECT {', '.join(_OLD_COLUMNS)} FROM commands"


class _Place(NamedTuple):
    """Where one site's records of one batch are."""

    batch: int
    last_command: int | None
    site: str
    pack: int | None


def recent_commands(store: Connection, site: str, most: int) -> list[dict[str, Any]]:
    """Oldest first. An empty `site` is all of them."""
    found: list[tuple[tuple[int, int], dict[str, Any]]] = []
    for place in _places(store, "? IN ('', site) AND run IS NOT NULL", site):
        if len(found) == most and found[0][0] > (place.batch, place.last_command):
            break
        commands = commands_in(place.site, _records(store, place))
        found += (((place.batch, number), command) for number, command in commands.items())
        found = sorted(found, key=lambda each: each[0])[-most:]
    query = f"{_OLD_COMMANDS} WHERE ? IN ('', site) ORDER BY rowid DESC LIMIT ?"
    old = [_old_command(row) for row in store.execute(query, (site, most - len(found)))]
    return old[::-1] + [command for _, command in found]


def recent_readings(store: Connection, site: str, most: int) -> list[dict[str, Any]]:
    """Oldest first. One that was pushed twice is listed once."""
    found: dict[tuple[float, str, str], dict[str, Any]] = {}
    for _, places in groupby(_places(store, "? IN ('', site)", site), lambda place: place.batch):
        for place in places:
            for each in readings_in(place.site, _records(store, place)):
                found.setdefault((each["time"], each["site"], each["device"]), each)
            if len(found) > most:
                found = dict(sorted(found.items())[-most:])
        if len(found) == most:
            break
    query = "SELECT * FROM readings WHERE ? IN ('', site) ORDER BY 1 DESC, 2 DESC, 3 DESC LIMIT ?"
    for time_s, name, device, measured in store.execute(query, (site, most - len(found))):
        what = {"time": time_s, "site": name, "device": device}
        found.setdefault((time_s, name, device), what | json.loads(measured))
    return [reading | {"time": iso(reading["time"])} for _, reading in sorted(found.items())]


def trace_command(store: Connection, command_id: str) -> dict[str, Any]:
    row = store.execute(f"{_OLD_COMMANDS} WHERE id = ?", (command_id,)).fetchone()
    command = _old_command(row) if row else _find_command(store, command_id)
    if command is None:
        raise InputError(
            f"--command: there is none with the id {command_id!r}; `sorc trace` lists the ids"
        )
    query = "SELECT time, plan FROM plans WHERE id = ?"
    for time_s, plan in store.execute(query, (command["plan_id"],)):
        with _decoding():
            document = json.loads(plan if is_plain(plan) else zlib.decompress(plan))
        return command | {"plan": {"time": iso(time_s), **document}}
    return command | {"plan": None}


def _find_command(store: Connection, command_id: str) -> dict[str, Any] | None:
    if not re.fullmatch(r"[0-9]{1,18}-[0-9]{1,18}", command_id):
        return None
    run, number = map(int, command_id.split("-"))
    for place in _places(
        store, "run = ? AND ? BETWEEN first_command AND last_command", run, number
    ):
        with _decoding():
            if place.pack is not None and not holds_command(_pack(store, place.pack), number):
                continue
        if command := commands_in(place.site, _records(store, place)).get(number):
            return command
    return None


def _places(store: Connection, condition: str, *values: object) -> Iterator[_Place]:
    """Newest first. Streams are packed in the order of their batches."""
    unpacked = (
        f"SELECT batch, max(last_command), site, NULL FROM recent WHERE {condition} AND {UNPACKED} "
        "GROUP BY batch, site ORDER BY 1 DESC"
    )
    packed = f"SELECT batch, last_command, site, rowid FROM packs WHERE {condition} ORDER BY 1 DESC"
    places = (_Place(*row) for query in (unpacked, packed) for row in store.execute(query, values))
    for _, batch in groupby(places, lambda place: place.batch):
        yield from sorted(batch, key=lambda place: place.last_command or 0, reverse=True)


def _records(store: Connection, place: _Place) -> list[Record]:
    with _decoding():
        if place.pack is not None:
            return list(unpack(_pack(store, place.pack)))
        query = "SELECT records FROM recent WHERE batch = ? AND site = ? ORDER BY rowid"
        return inflate(b"".join(row[0] for row in store.execute(query, (place.batch, place.site))))


def _pack(store: Connection, rowid: int) -> bytes:
    return bytes(store.execute("SELECT records FROM packs WHERE rowid = ?", (rowid,)).fetchone()[0])


@contextmanager
def _decoding() -> Iterator[None]:
    try:
        yield
    except (lzma.LZMAError, zlib.error, ValueError, TypeError) as error:
        raise sqlite3.DatabaseError(f"a record cannot be decoded: {error}") from None


def _old_command(row: Sequence[Any]) -> dict[str, Any]:
    """As version 1 of the store kept it."""
    command = dict(zip(_OLD_COLUMNS, row, strict=True)) | {"time": iso(row[1])}
    command["readings"] = json.loads(command.pop("inputs_json"))
    return command
