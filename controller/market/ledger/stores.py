"""Finds a scenario's ledger on this machine, and settles in it while no service has it open."""

import asyncio
import time
from collections.abc import Callable
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from controller.inputs.scenario import Scenario
from controller.market.ledger.meter_data import MeterData, Outcome
from controller.market.ledger.rebooking import Rebooking, rebooking_of
from controller.market.ledger.steps import steps_within
from controller.runtime.clock import iso
from controller.runtime.errors import InputError
from controller.runtime.store.connection import Connection
from controller.runtime.store.database import (
    CONTROLLER_STORE,
    MARKET_STORE,
    StoreError,
    locked,
    open_database,
    reading_database,
)
from controller.runtime.store.places import Place, Remote


def stores_of(scenario: Scenario) -> list[Place]:
    """A market that has moved in or out of the controller has left its earlier steps behind."""
    paths = map(scenario.store, (CONTROLLER_STORE, MARKET_STORE))
    return [path for path in paths if path.exists()]


def check_one_ledger(scenario: Scenario, data: MeterData) -> None:
    """Statements add up both stores, so a step in both would be billed twice."""
    for path in (path for path in stores_of(scenario) if path != _present_store(scenario)):
        with reading_database(path) as store:
            if steps := steps_within(store, data.start.timestamp(), data.end.timestamp()):
                raise InputError(
                    f"{path}, where the market was before, has the steps from "
                    f"{iso(steps[0].start)} to {iso(steps[-1].end)}; settle those apart, with "
                    "market.address as it was then"
                )


def settle_in_the_store(scenario: Scenario, data: MeterData, *, book: bool) -> Outcome | None:
    """None if the ledger is on another machine, or its service is running.

    A store is made or migrated only once there is something to book.
    """
    path = _present_store(scenario)
    if (scenario.market.address and not path.exists()) or _is_in_use(path):
        return None
    for feed in scenario.price_feeds:
        feed.cover(data.start.timestamp(), data.end.timestamp(), time.time())
    with ExitStack() as stack:
        if not (source := path).exists():
            source = Path(stack.enter_context(TemporaryDirectory())) / path.name
            stack.enter_context(open_database(source))
        store = stack.enter_context(reading_database(source))
        rebooking = asyncio.run(_rebooking(data, scenario, store))
    if book and rebooking.outcome.changes:
        with open_database(path, alone=True) as database:
            if not database.look_at_start(rebooking.write):
                raise StoreError(f"{path} changed while it was read; run the command again")
    return rebooking.outcome


def _present_store(scenario: Scenario) -> Place:
    market = scenario.store(MARKET_STORE)
    is_apart = scenario.market.address or stores_of(scenario) == [market]
    return market if is_apart else scenario.store(CONTROLLER_STORE)


def _is_in_use(path: Place) -> bool:
    """Someone who may only read cannot tell, and is shown the store as it stands."""
    if isinstance(path, Remote):
        return path.is_in_use()
    try:
        if path.exists():
            with locked(path, ""):
                pass
    except (StoreError, OSError) as error:
        return isinstance(error, StoreError)
    return False


async def _rebooking(data: MeterData, scenario: Scenario, store: Connection) -> Rebooking:
    async def run(function: Callable[..., Any], *arguments: object) -> Any:
        return function(*arguments)

    now = datetime.now(UTC)
    return await rebooking_of(data, scenario, now, lambda reading: run(reading, store), run)
