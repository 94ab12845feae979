"""Keeps a leader that has been replaced from commanding an endpoint ever again."""

import asyncio
import json
import logging
import os
from pathlib import Path
from urllib.parse import quote

from pydantic import NonNegativeInt, TypeAdapter, ValidationError

from controller.devices.setpoints import Outcome, Refusal, Setpoint, Verdict

_log = logging.getLogger(__name__)

_CONTROLLERS_REMEMBERED = 1000
_SAVE_WITHIN_S = 1.0


class Fence:
    """The highest epoch that each controller was obeyed with.

    A file that fails is logged and done without, as refusing every setpoint would stop the plant.
    """

    def __init__(self, path: Path | None = None) -> None:
        """With a path it outlasts a restart. Nothing is written until a setpoint has an epoch."""
        self._path = path
        self._epochs = _read(path) if path else {}
        self._saving = asyncio.Lock()

    @classmethod
    def kept_in(cls, folder: Path, site: str) -> "Fence":
        """With a file of the site's own in that folder."""
        return cls(folder / f"{quote(site, safe='')[:200]}.epochs.json")

    def refusal(self, setpoint: Setpoint) -> Outcome | None:
        """None unless a newer leader of the setpoint's controller has been obeyed."""
        highest = self._epochs.get(setpoint.controller_id, 0)
        if not 0 < setpoint.epoch < highest:
            return None
        reason = f"it is of epoch {setpoint.epoch}, and the leader of {highest} has been obeyed"
        return Outcome(Verdict.REFUSED, reason, refusal=Refusal.OLD_EPOCH, epoch=highest)

    async def advance(self, setpoint: Setpoint) -> None:
        """Call this before the setpoint is obeyed."""
        if setpoint.epoch <= self._epochs.get(setpoint.controller_id, 0):
            return
        self._epochs.pop(setpoint.controller_id, None)
        newest = [*self._epochs.items(), (setpoint.controller_id, setpoint.epoch)]
        self._epochs = dict(newest[-_CONTROLLERS_REMEMBERED:])
        if self._path:  # A disk that stalls must not keep the new leader from the device.
            await asyncio.wait(
                [asyncio.create_task(self._save(self._path))], timeout=_SAVE_WITHIN_S
            )

    async def _save(self, path: Path) -> None:
        async with self._saving:
            try:
                await asyncio.to_thread(_write, path, json.dumps(self._epochs))
            except OSError as error:
                _log.warning(
                    "%s cannot be written (%s), so a restart would forget which leader is newest",
                    path,
                    error.strerror,
                )


def _read(path: Path) -> dict[str, int]:
    try:
        text = path.read_bytes().decode("utf-8-sig")
        return TypeAdapter(dict[str, NonNegativeInt]).validate_json(text)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, UnicodeError, ValidationError):
        _log.warning("%s cannot be read, so the first leader to call is taken for the newest", path)
        return {}


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with (partial := path.with_suffix(".partial")).open("w") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
