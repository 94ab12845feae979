"""Copies of the stores, and putting them back."""

import os
import sqlite3
from collections.abc import Collection
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from controller.runtime.errors import InputError
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    check_integrity,
    checked_version,
    explained,
    locked,
    reading_unmigrated,
)

_STORES = (CONTROLLER_STORE, MARKET_STORE)
_NAME_A_BACKUP = "name a folder that `sorc backup` wrote"


def back_up(state_dir: Path, folder: Path) -> list[Path]:
    """Each store as it stands at one instant, also while its service runs.

    It keeps its version, so a backup from before an upgrade still suits the older sorc.
    """
    names = _stores_in(state_dir, "check controller.state_dir")
    for name in (name for name in names if os.path.lexists(folder / name)):
        raise InputError(f"{folder / name}: is there already; choose a new folder for each backup")
    with explained(folder), _staging(folder) as staging:
        for name in names:
            _copy(state_dir / name, Path(staging, name))
        return [Path(staging, name).replace(folder / name) for name in names]


class Restored(NamedTuple):
    stores: list[Path]
    replaced: Path | None
    """The folder that now holds what was there."""
    warnings: list[str]


def restore(folder: Path, state_dir: Path, sites: Collection[str], now: datetime) -> Restored:
    names = _stores_in(folder, _NAME_A_BACKUP)
    if folder.resolve() == state_dir.resolve():
        raise InputError(f"{folder}: is the state_dir itself; {_NAME_A_BACKUP}")
    with explained(state_dir), ExitStack() as stack:
        staging = Path(stack.enter_context(_staging(state_dir)))
        for name in names:
            stack.enter_context(locked(state_dir / name, cure="stop it first"))
            _copy_backup(folder / name, staging / name, sites)
        warnings = [
            f"{state_dir / name} is not in the backup, and stays as it is"
            for name in _STORES
            if name not in names and (state_dir / name).exists()
        ]
        if CONTROLLER_STORE in names and not _carry_orders(state_dir, staging):
            warnings.append("any pause or override given since the backup is lost; give it again")
        aside = state_dir / f"replaced-{now:%Y%m%dT%H%M%S.%fZ}"
        # A write-ahead log that stayed behind would be played into the restored file.
        for old in [path for name in names for path in state_dir.glob(f"{name}*")]:
            aside.mkdir(exist_ok=True)
            old.replace(aside / old.name)
        stores = [(staging / name).replace(state_dir / name) for name in names]
    return Restored(stores, aside if aside.exists() else None, warnings)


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
        later = (order for order in orders if order not in kept)
        new.executemany("INSERT INTO orders VALUES (?, ?, ?, ?, ?, ?, ?)", later)
    return True


def _stores_in(folder: Path, cure: str) -> list[str]:
    names = [name for name in _STORES if os.path.isfile(folder / name)]  # noqa: PTH113
    if not names:
        raise InputError(f"{folder}: holds no store; {cure}")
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
