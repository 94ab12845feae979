"""Writes one device's setpoints to its PLC, and makes sure that they are there."""

import asyncio
from math import inf, isclose

from controller.field.endpoint.backend import DeviceError
from controller.field.gateway.links.link import Link, LinkError
from controller.field.gateway.map.plant_map import Drive
from controller.field.gateway.map.points import Place, Point, Samples
from controller.field.gateway.session import Session
from controller.runtime.clock import Clock

_ATTEMPTS = 3
_SETTLING_S = 0.05
_RESERVE = 6
"""Writes beyond the budget that are kept for going safe."""


class WriteBudget:
    """Spares registers that a PLC keeps in flash memory, which each write wears."""

    def __init__(self) -> None:
        self._credit: dict[Point, tuple[float, float]] = {}

    def spend(self, points: list[Point], now_s: float, *, going_safe: bool) -> None:
        """One write for each persistent point, or for none. Raises `DeviceError`."""
        spent = {}
        for point in points:
            if per_day := point.writes_per_day:
                credit, then_s = self._credit.get(point, (per_day, now_s))
                credit = min(credit + (now_s - then_s) * per_day / 86_400, per_day) - 1
                if credit < (-_RESERVE if going_safe else 0):
                    raise DeviceError(f"{point.key} has had its {per_day} writes for a day")
                spent[point] = credit, now_s
        self._credit |= spent


class Driver:
    """Writes all of a device's points at each command, reads them back, and keeps them there."""

    def __init__(self, drive: Drive, session: Session, clock: Clock, grace_s: float) -> None:
        self.drive = drive
        self.held: dict[Point, float] | None = None
        """The raw numbers that the PLC is known to have."""
        self.safe_by_s = clock.monotonic() + grace_s
        """When the device is overdue, unless it is written to again."""
        self._session, self._clock = session, clock
        self._budget = WriteBudget()
        self._power_kw, self._expires_s, self._written_s = 0.0, -inf, -inf

    async def write(self, power_kw: float, lease_s: float | None) -> None:
        """Raises `DeviceError`. A write that its lease outlasts is cut off with its connection."""
        expires_s = inf if lease_s is None else self._clock.monotonic() + lease_s
        try:
            async with asyncio.timeout(lease_s), self._session.turn() as link:
                self.safe_by_s = min(self.safe_by_s, expires_s)
                await self._write(link, power_kw, expires_s)
        except TimeoutError:
            raise DeviceError("the lease ended before the PLC took it") from None
        except DeviceError:
            if lease_s is None:
                self.safe_by_s = min(self.safe_by_s, self._clock.monotonic())
            raise
        self.safe_by_s = expires_s

    def excuse(self) -> None:
        """The device is not overdue for now."""
        self.safe_by_s = max(self.safe_by_s, self._clock.monotonic())

    async def keep(self, link: Link, samples: Samples) -> None:
        """After each poll: notice a setpoint that was lost, and stay ahead of a revert timer."""
        now_s = self._clock.monotonic()
        reverts_after = self.drive.reverts_after
        if self.held is None or _differing(self.held, samples):
            self.held = None
        elif reverts_after and now_s < self._expires_s < inf:
            if now_s - self._written_s >= reverts_after.total_seconds() / 3:
                async with asyncio.timeout(self._expires_s - now_s):
                    await self._write(link, self._power_kw, self._expires_s)

    async def _write(self, link: Link, power_kw: float, expires_s: float) -> None:
        held, self.held, going_safe = self.held or {}, None, expires_s == inf
        points = self.drive.points
        scales = {place for point in points for place in point.scaled_by}
        spared = {point.place for point in points if point.writes_per_day and point.read_back}
        unsure = {p.place for p in self.drive.magnitudes if p.read_back and p not in held}
        samples = await link.read(scales | spared | unsure)
        released = going_safe and power_kw == self.drive.rating.safe_kw
        raws = await self._encode(link, power_kw, samples, released)
        raws = raws if released else _in_safe_order(self.drive, raws, held, samples)
        for attempt in range(_ATTEMPTS):
            due = [point for point in raws if _is_due(point, raws[point], held, samples)]
            if self._clock.monotonic() >= expires_s:
                raise DeviceError("the lease ended before the PLC took it")
            self._budget.spend(due, self._clock.monotonic(), going_safe=going_safe)
            if due:
                await _send(link, {point.place: raws[point] for point in due}, released)
            await asyncio.sleep(_SETTLING_S * attempt)
            samples = await link.read([point.place for point in raws if point.read_back])
            if not (wrong := _differing(raws, samples)):
                self.held, self._written_s = raws, self._clock.monotonic()
                self._power_kw, self._expires_s = power_kw, expires_s
                return
        found = samples[wrong[0].place]
        raise DeviceError(
            f"{wrong[0].key} was set to {raws[wrong[0]]:g} {_ATTEMPTS} times, but "
            + (f"cannot be read ({found.problem})" if found.raw is None else f"holds {found.raw:g}")
        )

    async def _encode(
        self, link: Link, power_kw: float, samples: Samples, released: bool
    ) -> dict[Point, float]:
        """All points first, so that a number that does not fit leaves none half written."""
        raws = {}
        for point, value in self.drive.values(power_kw, released=released).items():
            try:
                kind = await link.writable_type(point.place)
                raws[point] = point.encode(value, kind, samples, released=released)
            except ValueError as error:
                raise DeviceError(f"{point.key}: {error}") from None
        return raws


async def _send(link: Link, raws: dict[Place, float], released: bool) -> None:
    """A refusal ends a command, so that no mode goes on over an old power. A release goes on."""
    try:
        await link.write(raws)
    except DeviceError as error:
        for place, raw in raws.items() if released and not isinstance(error, LinkError) else ():
            try:
                await link.write({place: raw})
            except LinkError:
                raise
            except DeviceError:
                continue
        raise


def _in_safe_order(
    drive: Drive, raws: dict[Point, float], held: dict[Point, float], samples: Samples
) -> dict[Point, float]:
    """A magnitude that grows waits for its direction, or a battery could surge the wrong way."""
    for point in drive.magnitudes:
        was = samples[point.place].raw if point.place in samples else held.get(point)
        if was and abs(was) < abs(raws[point]):
            order = [each for each in raws if each not in drive.magnitudes]
            after = next(index for index, each in enumerate(order, 1) if each is drive.mode)
            order[after:after] = drive.magnitudes
            return {each: raws[each] for each in order}
    return raws


def _is_due(point: Point, raw: float, held: dict[Point, float], samples: Samples) -> bool:
    if not point.writes_per_day:
        return True
    if not point.read_back:
        return held.get(point) != raw
    # One that cannot be read, as on an inverter that sleeps, would only use up its budget.
    return samples[point.place].raw is not None and bool(_differing({point: raw}, samples))


def _differing(raws: dict[Point, float], samples: Samples) -> list[Point]:
    found = {point: samples[point.place].raw for point in raws if point.read_back}
    return [p for p, raw in found.items() if raw is None or not isclose(raw, raws[p], rel_tol=1e-6)]
