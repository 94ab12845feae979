"""Copies of the stores, and putting them back."""

import os
import sqlite3
from collections.abc import Collection, Iterable
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from controller.runtime.errors import InputError
from controller.runtime.store import remote
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    check_integrity,
    checked_version,
    explained,
    locked,
    reading_file,
    reading_unmigrated,
)
from controller.runtime.store.places import Place, Remote
from controller.runtime.store.schema import MIGRATIONS

_STORES = (CONTROLLER_STORE, MARKET_STORE)
_NAME_A_BACKUP = "name a folder that `sorc backup` wrote"
_ORDERS_LOST = "any pause or override given since the backup is lost; give it again"


def back_up(state_dir: Path, folder: Path, url: str | None = None) -> list[Path]:
    """Each store as it stands at one instant, also while its service runs.

    It keeps its version, so a backup from before an upgrade still suits the older sorc. The copies
    are SQLite files, also of stores that are in the PostgreSQL database at `url`.
    """
    names = _stores_at(url) if url else _stores_in(state_dir, "check controller.state_dir")
    for name in (name for name in names if os.path.lexists(folder / name)):
        raise InputError(f"{folder / name}: is there already; choose a new folder for each backup")
    with explained(folder), _staging(folder) as staging:
        for name in names:
            if url:
                _download(Remote(url, name), Path(staging, name))
            else:
                _copy(state_dir / name, Path(staging, name))
        return [Path(staging, name).replace(folder / name) for name in names]


class Restored(NamedTuple):
    stores: list[Place]
    replaced: Path | None
    """The folder that now holds what was there."""
    warnings: list[str]


def restore(
    folder: Path, state_dir: Path, sites: Collection[str], now: datetime, url: str | None = None
) -> Restored:
    """Into `state_dir`, or into the PostgreSQL database at `url`."""
    names = _stores_in(folder, _NAME_A_BACKUP)
    aside = state_dir / f"replaced-{now:%Y%m%dT%H%M%S.%fZ}"
    if url:
        return _restore_remote(folder, [Remote(url, name) for name in names], sites, aside)
    if folder.resolve() == state_dir.resolve():
        raise InputError(f"{folder}: is the state_dir itself; {_NAME_A_BACKUP}")
    with explained(state_dir), ExitStack() as stack:
        staging = Path(stack.enter_context(_staging(state_dir)))
        for name in names:
            stack.enter_context(locked(state_dir / name, cure="stop it first"))
            _copy_backup(folder / name, staging / name, sites)
        warnings = _left_alone(state_dir / name for name in _STORES if name not in names)
        if CONTROLLER_STORE in names and not _carry_orders(state_dir, staging):
            warnings.append(_ORDERS_LOST)
        # A write-ahead log that stayed behind would be played into the restored file.
        for old in [path for name in names for path in state_dir.glob(f"{name}*")]:
            aside.mkdir(exist_ok=True)
            old.replace(aside / old.name)
        stores: list[Place] = [(staging / name).replace(state_dir / name) for name in names]
    return Restored(stores, aside if aside.exists() else None, warnings)


def _restore_remote(
    folder: Path, places: list[Remote], sites: Collection[str], aside: Path
) -> Restored:
    """No store is changed until all have been sent."""
    names = [place.name for place in places]
    warnings = _left_alone(Remote(places[0].url, name) for name in _STORES if name not in names)
    with explained(aside.parent), ExitStack() as stack:
        staging, old = (Path(stack.enter_context(_staging(aside.parent))) for _ in range(2))
        stores = [
            stack.enter_context(place.connection(remote.LONG_PATIENCE_S).closing())
            for place in places
        ]
        for store in stores:
            store.claim(alone=True)
            _copy_backup(folder / store.place.name, staging / store.place.name, sites)
        for place in (place for place in places if place.exists()):
            _download(place, old / place.name)
        if CONTROLLER_STORE in names and not _carry_orders(old, staging):
            warnings.append(_ORDERS_LOST)
        for store in stores:
            with reading_file(staging / store.place.name) as backup:
                stack.enter_context(store).execute("BEGIN IMMEDIATE")
                remote.copy_in(store, backup, len(MIGRATIONS))
        for file in old.iterdir():
            aside.mkdir(exist_ok=True)
            file.replace(aside / file.name)
    return Restored([*places], aside if aside.exists() else None, warnings)


def _left_alone(others: Iterable[Place]) -> list[str]:
    return [f"{each} is not in the backup, and stays as it is" for each in others if each.exists()]


def _download(place: Remote, target: Path) -> None:
    with (
        place.connection(remote.LONG_PATIENCE_S).closing() as store,
        closing(sqlite3.connect(target)) as copy,
    ):
        store.execute("BEGIN")
        remote.copy_out(store, copy)
        check_integrity(copy)


def _copy_backup(source: Path, target: Path, sites: Collection[str]) -> None:
    try:
        _copy(source, target)
    except StoreError as error:
        cause = str(error).partition("; ")[0]
        raise InputError(f"{cause}; use another backup. Nothing was changed") from None
    with reading_unmigrated(target) as copy:
        query = "SELECT site FROM usage UNION SELECT site FROM meter_totals"
        known = {site for (site,) in copy.execute(query)}
    if known and known.isdisjoint(sites):
        raise InputError(
            f"{source}: is of another community, with sites such as {min(known)!r}; "
            "name its scenario, or another backup"
        )


def _carry_orders(state_dir: Path, staging: Path) -> bool:
    """Someone may be working on a plant that was paused after the backup was taken."""
    try:
        with reading_unmigrated(state_dir / CONTROLLER_STORE) as old:
            orders = [tuple(row) for row in old.execute("SELECT * FROM orders ORDER BY rowid")]
    except (InputError, StoreError):
        return False
    with closing(sqlite3.connect(staging / CONTROLLER_STORE)) as new, new:
        kept = set(new.execute("SELECT * FROM orders"))
        # An older limit that the backup lacks has been pruned, and would replace the present one.
        newest_s = max((order[0] for order in kept), default=0)
        later = (
            order
            for order in orders
            if order not in kept and (order[3] != "limit" or order[0] >= newest_s)
        )
        new.executemany("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)", later)
    return True


def _stores_in(folder: Path, cure: str) -> list[str]:
    names = [name for name in _STORES if os.path.isfile(folder / name)]  # noqa: PTH113
    if not names:
        raise InputError(f"{folder}: holds no store; {cure}")
    return names


def _stores_at(url: str) -> list[str]:
    names = [name for name in _STORES if Remote(url, name).exists()]
    if not names:
        raise InputError(
            "controller.store: that database holds no store; to back up the one in state_dir, "
            "take the key out"
        )
    return names


def _staging(folder: Path) -> TemporaryDirectory[str]:
    """On the same disk, so that a store appears whole or not at all."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        return TemporaryDirectory(prefix=".partial-", dir=folder)
    except OSError as error:
        raise InputError(f"{folder}: is no folder that can be written ({error.strerror})") from None


def _copy(source: Path, target: Path) -> None:
    with reading_unmigrated(source) as original:
        if not checked_version(original, source):
            raise StoreError(f"{source} is empty")
        with closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # So that the copy is one file.
            check_integrity(copy)
