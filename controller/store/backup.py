"""Copies of the stores, and putting them back."""

import os
import sqlite3
from contextlib import ExitStack, closing
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory

from controller.errors import InputError
from controller.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    check_integrity,
    checked_version,
    explained,
    locked,
    reading_database,
)


def back_up(state_dir: Path, folder: Path) -> list[Path]:
    """Each store as it stands at one instant, also while its service runs."""
    names = _stores_in(state_dir, "check controller.state_dir")
    for name in (name for name in names if (folder / name).exists()):
        raise InputError(f"{folder / name}: is there already; choose a new folder for each backup")
    with explained(folder), _staging(folder) as staging:
        for name in names:
            _copy(state_dir / name, Path(staging, name))
        return [Path(staging, name).replace(folder / name) for name in names]


def restore(folder: Path, state_dir: Path, now: datetime) -> tuple[list[Path], Path | None]:
    """Returns the restored stores, and the folder that now holds those that they replaced."""
    names = _stores_in(folder, "name a folder that `sorc backup` wrote")
    if folder.resolve() == state_dir.resolve():
        raise InputError(
            f"{folder}: is the state_dir itself; name a folder that `sorc backup` wrote"
        )
    with explained(state_dir), ExitStack() as stack:
        staging = stack.enter_context(_staging(state_dir))
        for name in names:
            stack.enter_context(locked(state_dir / name))
            _copy(folder / name, Path(staging, name))
        aside = state_dir / f"replaced-{now:%Y%m%dT%H%M%S.%fZ}"
        # A write-ahead log that stayed behind would be played into the restored file.
        for old in [path for name in names for path in state_dir.glob(f"{name}*")]:
            aside.mkdir(exist_ok=True)
            old.replace(aside / old.name)
        restored = [Path(staging, name).replace(state_dir / name) for name in names]
    return restored, aside if aside.exists() else None


def _stores_in(folder: Path, cure: str) -> list[str]:
    names = [name for name in (CONTROLLER_STORE, MARKET_STORE) if os.path.isfile(folder / name)]  # noqa: PTH113
    if not names:
        raise InputError(f"{folder}: holds no store; {cure}")
    return names


def _staging(folder: Path) -> TemporaryDirectory[str]:
    """On the same disk, so that a store appears whole or not at all."""
    folder.mkdir(parents=True, exist_ok=True)
    return TemporaryDirectory(prefix=".partial-", dir=folder)


def _copy(source: Path, target: Path) -> None:
    with reading_database(source) as original:
        if not checked_version(original, source):
            raise StoreError(f"{source} is empty")
        with closing(sqlite3.connect(target)) as copy:
            original.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")  # So that the copy is one file.
            check_integrity(copy)
