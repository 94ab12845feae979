"""What the loop puts on record."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from controller.devices.device import Device, Reading, Usage
from controller.devices.setpoints import Outcome
from controller.inputs.series.series import Timeline
from controller.loop.commander import Command
from controller.loop.orders import Order
from controller.loop.planner import SitePlan
from controller.loop.site_loop import Decision
from controller.loop.telemetry.snapshot import Snapshot
from controller.loop.telemetry.step_meter import MeterState
from controller.market.ledger.records import MeterTotal
from solver.inputs import Commodity


@dataclass(frozen=True)
class PushedSeries:
    time: datetime
    site: str
    """Empty: each site without a price of its own."""
    quantity: str
    timeline: Timeline


class TrackedStep(NamedTuple):
    """One step of one site on the live page, as a row of the store's `tracks`."""

    place: int
    site: str
    start_s: float
    step_s: float
    samples: int
    columns: str
    numbers: bytes


class Recorder:
    """Keeps nothing, as suits a simulation. The live controller's writes to its store.

    Commands, plans, totals and the urgent part of a usage are written at the next `commit`, the
    last two along with the newest state of the meters. Other notes may wait for a minute. What is
    kept is on the disk when the call returns, or else `ServiceError` is raised; only then may it
    be acknowledged.
    """

    def note_reading(self, site: str, reading: Reading) -> None: ...

    def note_plan(self, plan: SitePlan) -> None: ...

    def note_command(self, command: Command, decision: Decision, snapshot: Snapshot) -> None: ...

    def note_outcome(self, command: Command, outcome: Outcome | str) -> None: ...

    def note_usage(self, site: str, usages: Mapping[Device, Usage]) -> None: ...

    def note_history(self, site: str, quantity: str, slot_s: float, mean: float) -> None: ...

    def note_track(self, step: TrackedStep) -> None: ...

    def note_meter(self, site: str, commodity: Commodity, state: MeterState | None) -> None: ...

    def note_total(self, total: MeterTotal, *, sent: bool) -> None: ...

    async def commit(self, now: datetime) -> None: ...

    async def keep_readings(self, site: str, readings: Sequence[Reading]) -> None: ...

    async def keep_series(self, series: Sequence[PushedSeries]) -> None: ...

    async def forget_prices(self) -> None: ...

    async def keep_order(self, order: Order) -> None: ...
