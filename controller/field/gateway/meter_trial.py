"""Measures how often a meter's value changes and, by moving the battery, how late and which way."""

import asyncio
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from itertools import count, pairwise
from statistics import median
from time import monotonic
from typing import Literal, NamedTuple, TypeAlias

from controller.devices.battery import BatteryDevice
from controller.devices.device import Device
from controller.devices.meters import METER, METER_OF
from controller.devices.setpoints import Outcome, Setpoint, Verdict
from controller.field.endpoint.endpoint import Endpoint
from controller.field.gateway.map.plant_map import PlantMap, Plc
from controller.field.gateway.serving import Gateway
from controller.runtime.clock import Clock
from controller.runtime.errors import InputError, ServiceError
from controller.runtime.rpc.server import require_free
from controller.runtime.tasks import in_background

Sign: TypeAlias = Literal["right", "reversed", "unclear"]

_POLL_EVERY = timedelta(milliseconds=100)
_ENOUGH_CHANGES, _MOVES = 6, 6
_LARGEST_STEP_KW, _STEP = 3.0, 0.5
"""The second is a share of the battery's rating."""
_SHOWN = 0.5, 1.5
"""A change between these shares of a move is taken to be that move."""
_SHORTEST_DWELL_S = _RELEASE_EVERY_S = 0.5


@dataclass(frozen=True)
class MeterFindings:
    refresh_s: float | None
    """The usual time between its changes. None if it hardly changed."""
    late_s: float | None = None
    """The longest that it took to show a setpoint, the battery's own delay included."""
    sign: Sign | None = None
    battery_sign: Sign | None = None


class _Shown(NamedTuple):
    after_s: float
    share: float
    """Of the move, with its sign."""


async def measure_meters(
    plant_map: PlantMap, patience: timedelta, *, may_move: bool
) -> dict[Device, MeterFindings]:
    """`patience` is for a meter's changes, and for each move. Writes only if it may move."""
    devices = [device for device, _ in plant_map.tables.devices]
    if not (meters := [meter for meter in METER_OF.values() if meter in devices]):
        raise InputError(f"{plant_map.path}: has no meter to measure")
    battery = _battery_to_move(plant_map) if may_move else None
    async with _polling(plant_map, meters, battery) as gateway:
        watches = {device: _Watch(gateway, device) for device in (*meters, battery) if device}
        async with in_background(*(watch.keep_watching() for watch in watches.values())):
            await _until(
                lambda: all(len(watches[m].changes) > _ENOUGH_CHANGES for m in meters), patience
            )
            for device in (each for each, watch in watches.items() if not watch.changes):
                raise ServiceError(f"the {device} gives no power; see --commission")
            findings = {meter: MeterFindings(watches[meter].refresh_s) for meter in meters}
            if battery:
                trial = _Trial(gateway, plant_map, battery, watches, patience)
                findings[METER] = await trial.run(findings[METER])
    return findings


def _battery_to_move(plant_map: PlantMap) -> Device:
    drives = (device for plc in plant_map.plcs for device in plc.drives)
    battery = next((device for device in drives if isinstance(device, BatteryDevice)), None)
    if battery is None or all(device != METER for device, _ in plant_map.tables.devices):
        raise InputError(
            f"--may-move: {plant_map.path} needs a meter, and a battery that it can write to"
        )
    try:
        require_free(plant_map.tables.listen)
    except ServiceError:
        raise ServiceError(
            f"--may-move: stop the gateway on {plant_map.tables.listen} first"
        ) from None
    return battery


@asynccontextmanager
async def _polling(
    plant_map: PlantMap, meters: Sequence[Device], battery: Device | None
) -> AsyncIterator[Gateway]:
    def narrowed(plc: Plc) -> Plc:
        """A heartbeat vouches for all of its PLC's setpoints, so those devices come along."""
        kept = [*meters, *(plc.drives if plc.heartbeat and battery in plc.drives else [battery])]
        return replace(plc, devices=[each for each in plc.devices if each.device in kept])

    plcs = map(narrowed, plant_map.plcs)
    tables = plant_map.tables.model_copy(update={"poll_every": _POLL_EVERY})
    gateway = Gateway(PlantMap(plant_map.path, tables, [p for p in plcs if p.devices]), Clock())
    try:
        await gateway.begin()
        async with in_background(*(poller.keep_polling() for poller in gateway.pollers)):
            yield gateway
    finally:
        await gateway.close()


class _Watch:
    def __init__(self, gateway: Gateway, device: Device) -> None:
        self.changes: list[tuple[float, float]] = []
        """Each new power, with when it was first seen."""
        self._gateway, self._device = gateway, device

    async def keep_watching(self) -> None:
        while True:
            power_kw = getattr(self._gateway.read(self._device), "power_kw", None)
            if power_kw is not None and (not self.changes or power_kw != self.changes[-1][1]):
                self.changes.append((monotonic(), power_kw))
            await asyncio.sleep(0.02)

    @property
    def refresh_s(self) -> float | None:
        gaps_s = [later - earlier for (earlier, _), (later, _) in pairwise(self.changes[1:])]
        return round(median(gaps_s), 1) if gaps_s else None

    def showing(self, move_kw: float, since_s: float) -> _Shown | None:
        before_kw = [kw for time_s, kw in self.changes if time_s <= since_s][-1]
        after = (
            _Shown(s - since_s, (kw - before_kw) / move_kw) for s, kw in self.changes if s > since_s
        )
        return next((each for each in after if _SHOWN[0] < abs(each.share) < _SHOWN[1]), None)


class _Trial:
    """The battery is stepped there and back three times, so that a passing load cannot mislead."""

    def __init__(
        self,
        gateway: Gateway,
        plant_map: PlantMap,
        battery: Device,
        watches: dict[Device, _Watch],
        patience: timedelta,
    ) -> None:
        self._endpoint = Endpoint(plant_map.tables.site, gateway, Clock(), start_grace=patience)
        self._battery, self._patience, self._numbers = battery, patience, count(1)
        self._others = [device for device in gateway.ratings if device != battery]
        self._meter, self._own = watches[METER], watches[battery]
        rating, table = gateway.ratings[battery], dict(plant_map.tables.devices)[battery]
        level_kwh = getattr(gateway.read(battery), "level_kwh", None) or 0.0
        is_low = level_kwh < (getattr(table, "capacity_kwh", None) or rating.highest_kw) / 2
        step_kw = _STEP * (rating.lowest_kw if is_low else rating.highest_kw)
        self._step_kw = min(max(step_kw, -_LARGEST_STEP_KW), _LARGEST_STEP_KW)

    async def run(self, findings: MeterFindings) -> MeterFindings:
        refresh_s = findings.refresh_s or 0.0
        async with in_background(self._endpoint.keep_supervising()):
            await asyncio.gather(*map(self._release, self._others))
            try:
                await self._tell(0.0)
                await self._dwell(refresh_s, settling=True)
                moves = [await self._move(number, refresh_s) for number in range(_MOVES)]
            finally:
                await self._release(self._battery)
        metered, own = ([each for each in seen if each] for seen in zip(*moves, strict=True))
        late_s = max((round(each.after_s, 1) for each in metered), default=None)
        return replace(findings, late_s=late_s, sign=_sign(metered), battery_sign=_sign(own))

    async def _move(self, number: int, refresh_s: float) -> tuple[_Shown | None, _Shown | None]:
        move_kw, since_s = self._step_kw * (-1) ** number, monotonic()
        await self._tell(0.0 if number % 2 else self._step_kw)

        def shown() -> tuple[_Shown | None, _Shown | None]:
            return self._meter.showing(-move_kw, since_s), self._own.showing(move_kw, since_s)

        await _until(lambda: all(shown()), self._patience)
        # The next move comes at another point between two of the meter's values.
        await self._dwell(refresh_s * (1 + number / _MOVES))
        return shown()

    async def _dwell(self, seconds: float, *, settling: bool = False) -> None:
        """Leaving its own control, the battery may move by any amount, and take long to show it."""
        least_s = self._patience.total_seconds() / 2 if settling else _SHORTEST_DWELL_S
        await asyncio.sleep(max(seconds, least_s))

    async def _tell(self, power_kw: float) -> None:
        outcome = await self._command(self._battery, power_kw)
        if outcome.verdict == Verdict.REFUSED:
            raise ServiceError(f"the {self._battery} refuses a setpoint: {outcome.reason}")

    async def _release(self, device: Device) -> None:
        """To the end of its ramp. PV that sleeps is let be, since an old limit does no harm."""
        taken_s = monotonic()
        while True:
            outcome = await self._command(device, None)
            if outcome.verdict != Verdict.REFUSED:
                if self._is_there(device, outcome):
                    return
                taken_s = monotonic()
            elif device.takes_a_limit:
                return
            elif monotonic() - taken_s > self._patience.total_seconds():
                raise ServiceError(
                    f"the {device} could not be released, and may keep its last setpoint; "
                    f"check it now: {outcome.reason}"
                )
            await asyncio.sleep(_RELEASE_EVERY_S)

    def _is_there(self, device: Device, outcome: Outcome) -> bool:
        control, rating = self._endpoint.control(device), self._endpoint.backend.ratings[device]
        return rating.grid_target or (
            control is not None and control.commanded_kw == outcome.target_kw
        )

    async def _command(self, device: Device, power_kw: float | None) -> Outcome:
        """One that holds the meter by itself is given the opposite, which moves both alike."""
        number, now, lease = next(self._numbers), Clock().now(), 3 * self._patience
        grid_kw = None if power_kw is None else -power_kw
        setpoint = Setpoint(str(number), "commissioning", number, now, lease, power_kw, "", grid_kw)
        return await self._endpoint.command(device, setpoint)


def _sign(seen: Sequence[_Shown]) -> Sign:
    """One move may be lost to a load that switches."""
    right = sum(each.share > 0 for each in seen)
    if max(right, len(seen) - right) < _MOVES - 1:
        return "unclear"
    return "right" if 2 * right > len(seen) else "reversed"


async def _until(holds: Callable[[], object], patience: timedelta) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(patience.total_seconds()):
            while not holds():
                await asyncio.sleep(0.02)
