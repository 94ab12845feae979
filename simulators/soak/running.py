"""A soak is a series of episodes that share nothing, so they can run side by side."""

import asyncio
import logging
import os
from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from controller.runtime.tasks import result_of
from controller.runtime.workers import WorkerError, Workers
from simulators.soak.episode import Episode, Violation

_FAULTS_AN_EPISODE = 50
_EPISODE_WITHIN = timedelta(minutes=10)
_IN_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


def episodes_of(faults: int, seed: int) -> list[tuple[int, int]]:
    """Each one's seed and faults. The first has the soak's own seed, so any can be run alone."""
    random, episodes = Random(f"episodes {seed}"), []
    for done in range(0, faults, _FAULTS_AN_EPISODE):
        episodes.append((seed, min(faults - done, _FAULTS_AN_EPISODE)))
        seed = random.getrandbits(32)
    return episodes


async def play_episode(seed: int, faults: int) -> list[Violation]:
    """In this process."""
    with TemporaryDirectory(prefix="sorc-soak-", dir=_IN_MEMORY) as folder:
        return await Episode(seed, faults, Path(folder)).play()


async def run_soak(faults: int, seed: int, on_episode: Callable[[], None]) -> list[Violation]:
    """In a process for each core. An episode that hangs or crashes is a violation."""
    async with Workers() as workers:
        turns = asyncio.Semaphore(workers.count)

        async def play(seed: int, faults: int) -> list[Violation]:
            async with turns:  # One at a time for each worker, so that they end together.
                try:
                    return await workers.run(_EPISODE_WITHIN, _play_in_worker, seed, faults)
                except WorkerError as error:
                    return [Violation("exception", "", str(error), seed, faults)]
                finally:
                    on_episode()

        found = await asyncio.gather(*(play(*each) for each in episodes_of(faults, seed)))
    return [violation for violations in found for violation in violations]


def _play_in_worker(seed: int, faults: int) -> list[Violation]:
    logging.disable()
    return result_of(play_episode(seed, faults))
