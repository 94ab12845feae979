"""Keeps the live page's past in the store, so that it outlasts a restart or a failover."""

import logging
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager

from controller.inputs.horizon import Horizon
from controller.loop.recorder import Recorder, TrackedStep
from controller.runtime.store.database import Database, Statement, StoreError
from controller.runtime.tasks import in_background
from controller.service.monitoring.track import Track

_log = logging.getLogger(__name__)

_FORGET = "DELETE FROM tracks WHERE place = ? AND site = ? AND start = ? AND step_s = ?"


@asynccontextmanager
async def keeping_past(
    tracks: Mapping[str, Track],
    horizon: Horizon,
    database: Database,
    journal: Recorder,
    on_recalled: Callable[[], None],
) -> AsyncIterator[None]:
    """Only the step in progress is read before the block, so no first dispatch waits for a day."""

    async def recall(place: int) -> None:
        useless: list[Statement] = []
        try:
            rows = await database.read("SELECT * FROM tracks WHERE place = ?", place)
            for kept in map(TrackedStep._make, rows):
                if kept.site not in tracks or not tracks[kept.site].recall(kept, horizon):
                    useless.append((_FORGET, kept[:4]))
            if useless:
                await database.write(useless)
        except (StoreError, ValueError, IndexError) as error:  # A chart is not worth a plant.
            _log.warning("the live page lacks a step of its past: %s", error)

    async def recall_others() -> None:
        try:
            places = await database.read("SELECT DISTINCT place FROM tracks")
        except StoreError as error:
            _log.warning("the live page lacks its past: %s", error)
            return
        for (place,) in places:
            if place != present:
                await recall(place)
        on_recalled()

    await recall(present := next(iter(tracks.values())).place_of(horizon))
    try:
        async with in_background(recall_others()):
            yield
    finally:
        for step in filter(None, (track.so_far({}) for track in tracks.values())):
            journal.note_track(step)
