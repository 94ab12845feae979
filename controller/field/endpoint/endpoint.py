"""Leases and ownership: which commands a site's devices obey, and for how long."""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import timedelta
from math import inf, isfinite

from controller.devices.device import Device
from controller.devices.meters import METER
from controller.devices.setpoints import (
    LONGEST_LEASE,
    Control,
    Outcome,
    Rating,
    Refusal,
    Setpoint,
    Verdict,
)
from controller.field.endpoint.backend import Backend, DeviceError
from controller.field.endpoint.fence import Fence
from controller.field.endpoint.limits import clamp, ramp
from controller.runtime.clock import Clock

_log = logging.getLogger(__name__)

_SUPERVISE_EVERY_S = 0.25
_RETRY_AFTER_S = 1.0


@dataclass
class _Driven:
    """One device that takes setpoints."""

    rating: Rating
    commanded_kw: float
    moved_s: float
    left_until_s: float
    """Until then only a command moves it: just after a start, and just after a failed write."""
    last: Setpoint | None = None
    """The last setpoint taken, whose lease may have lapsed."""
    expires_s: float = -inf
    written: tuple[float, bool] | None = None
    """The power or grid target that the device is known to have, and whether under a lease."""
    net_kw: float = 0.0
    """For a grid target: what the meter would show without this device, as of the last setpoint."""
    taking: Setpoint | None = None
    """One on its way to the device, which keeps other controllers off as a lease does."""
    busy: asyncio.Lock = field(default_factory=asyncio.Lock)


class Endpoint:
    """Takes or refuses each setpoint, and makes a device safe when its lease ends."""

    def __init__(
        self,
        site: str,
        backend: Backend,
        clock: Clock,
        longest_lease: timedelta = LONGEST_LEASE,
        start_grace: timedelta = timedelta(),
        fence: Fence | None = None,
    ) -> None:
        """For `start_grace` a device is left as it was found, so that a restart stops no ORC."""
        self.site = site
        self.backend = backend
        self.clock = clock
        self._longest_lease = longest_lease
        self._fence = fence or Fence()
        now_s = clock.monotonic()
        self._driven = {
            device: _Driven(rating, rating.safe_kw, now_s, now_s + start_grace.total_seconds())
            for device, rating in backend.ratings.items()
            if not rating.read_only
        }

    def control(self, device: Device) -> Control | None:
        driven = self._driven.get(device)
        if driven is None:
            return None
        told_kw, fault = driven.commanded_kw, self.backend.fault(device)
        if driven.rating.grid_target and driven.written:
            if (net_kw := self._net_kw(device)) is not None:
                told_kw, _ = clamp(net_kw - driven.written[0], driven.rating, None)
        if lease := self._lease(driven):
            return Control(True, lease.controller_id, lease.id, told_kw, fault)
        if driven.last is None and self.clock.monotonic() < driven.left_until_s:
            # It is left as it was found, so what it does is all that is known of its setpoint.
            found_kw = getattr(self.backend.read(device), "power_kw", None)
            if found_kw is not None and isfinite(found_kw) and not device.takes_a_limit:
                told_kw = found_kw
        return Control(False, "", "", told_kw, fault)

    async def command(self, device: Device, setpoint: Setpoint) -> Outcome:
        if device not in self._driven:
            return Outcome.refused(Refusal.DEVICE, f"the {device} is only read")
        async with (driven := self._driven[device]).busy:
            # Shielded from the caller hanging up: a write that was begun must be accounted for.
            taking = asyncio.ensure_future(self._take(device, driven, setpoint))
            try:
                return await asyncio.shield(taking)
            except asyncio.CancelledError:
                await taking
                raise

    async def supervise(self) -> None:
        """Move each device on: along its ramp, inside its live limits, or to its safe state."""
        for device, driven in self._driven.items():
            if not driven.busy.locked():
                await self._supervise(device, driven)

    async def keep_supervising(self, every_s: float = _SUPERVISE_EVERY_S) -> None:
        """Each device on its own, so that a slow one keeps no other from going safe."""

        async def watch(device: Device, driven: _Driven) -> None:
            while True:
                await self._supervise(device, driven)
                left_s = driven.expires_s - self.clock.monotonic()
                await self.clock.sleep(min(every_s, left_s) if left_s > 0 else every_s)

        await asyncio.gather(*(watch(*each) for each in self._driven.items()))

    async def _supervise(self, device: Device, driven: _Driven) -> None:
        async with driven.busy:
            if self.clock.monotonic() < driven.left_until_s:
                driven.moved_s = self.clock.monotonic()
                return
            lease = self._lease(driven)
            if not lease and driven.written and driven.written[1]:
                _log.warning("%s: the %s's lease lapsed; going safe", self.site, device)
            try:
                await self._drive(
                    device, driven, lease.power_kw if lease else None, driven.expires_s
                )
            except DeviceError as error:
                _log.debug("%s: the %s is tried again: %s", self.site, device, error)
                driven.left_until_s = self.clock.monotonic() + _RETRY_AFTER_S

    def _lease(self, driven: _Driven) -> Setpoint | None:
        return driven.last if self.clock.monotonic() < driven.expires_s else None

    async def _take(self, device: Device, driven: _Driven, setpoint: Setpoint) -> Outcome:
        delay = max(self.clock.now() - setpoint.issued_at, timedelta())
        left_s = (min(setpoint.lease, self._longest_lease) - delay).total_seconds()
        if refusal := self._refusal(driven, setpoint, left_s):
            return refusal
        expires_s = self.clock.monotonic() + (0.0 if setpoint.power_kw is None else left_s)
        driven.taking, net_kw = setpoint, driven.net_kw
        try:
            await self._fence.advance(setpoint)
            if driven.rating.grid_target and setpoint.power_kw is not None:
                driven.net_kw = self._expected_net_kw(device, setpoint.power_kw, setpoint.grid_kw)
            outcome = await self._drive(device, driven, setpoint.power_kw, expires_s, renew=True)
        except DeviceError as error:
            driven.net_kw = net_kw
            return Outcome.refused(Refusal.DEVICE, str(error))
        finally:
            driven.taking = None
        driven.last, driven.expires_s, driven.left_until_s = setpoint, expires_s, -inf
        return outcome

    def _net_kw(self, device: Device) -> float | None:
        powers_kw = [getattr(self.backend.read(each), "power_kw", None) for each in (METER, device)]
        return None if None in powers_kw else sum(filter(None, powers_kw))

    def _expected_net_kw(self, device: Device, power_kw: float, grid_kw: float | None) -> float:
        net_kw = self._net_kw(device) if grid_kw is None else grid_kw + power_kw
        if net_kw is None:
            raise DeviceError(f"the meter cannot be read, so the {device} has no grid target")
        return net_kw

    def _refusal(self, driven: _Driven, setpoint: Setpoint, left_s: float) -> Outcome | None:
        if setpoint.site not in ("", self.site):
            reason = f"it is for site {setpoint.site!r:.70}, but this endpoint serves {self.site!r}"
            return Outcome.refused(Refusal.OTHER_SITE, reason)
        if replaced := self._fence.refusal(setpoint):
            return replaced
        if left_s <= 0:
            reason = f"its lease ended {-left_s:.1f} s before it arrived; check both clocks"
            return Outcome.refused(Refusal.LATE, reason)
        for lease in filter(None, (d.taking or self._lease(d) for d in self._driven.values())):
            if lease.controller_id != setpoint.controller_id:
                reason = f"controller {lease.controller_id!r} holds this endpoint"
                return Outcome.refused(Refusal.OTHER_CONTROLLER, reason)
        last = driven.last
        if last is None or last.controller_id != setpoint.controller_id:
            return None
        if setpoint.epoch > last.epoch:
            return None
        if last.id == setpoint.id or (self._lease(driven) and last.sequence == setpoint.sequence):
            return Outcome.refused(Refusal.REPEATED, f"command {last.sequence} was taken before")
        overtaken = self._lease(driven) or setpoint.issued_at <= last.issued_at <= self.clock.now()
        if setpoint.sequence < last.sequence and overtaken:
            return Outcome.refused(Refusal.OUT_OF_ORDER, f"command {last.sequence} came first")
        return None

    async def _drive(
        self,
        device: Device,
        driven: _Driven,
        asked_kw: float | None,
        expires_s: float,
        *,
        renew: bool = False,
    ) -> Outcome:
        """One move towards `asked_kw`, or towards the safe state if that is None."""
        rating = driven.rating
        reading = self.backend.read(device)
        now_s = self.clock.monotonic()
        leased = asked_kw is not None
        if not (driven.written and self.backend.holds(device)):
            # What the device has been told is not known, so the ramp starts from what it does.
            measured_kw = getattr(reading, "power_kw", None)
            driven.written = None
            if measured_kw is not None and isfinite(measured_kw):
                driven.commanded_kw = measured_kw
        target_kw, reason = clamp(rating.safe_kw if asked_kw is None else asked_kw, rating, reading)
        moved_kw = ramp(driven.commanded_kw, target_kw, rating, now_s - driven.moved_s)
        power_kw, _ = clamp(moved_kw, rating, reading)  # A live limit does not wait for the ramp.
        driven.moved_s = now_s
        told_kw = driven.net_kw - power_kw if rating.grid_target and leased else power_kw
        if renew or driven.written != (told_kw, leased):
            driven.written = None
            await self.backend.write(device, told_kw, expires_s - now_s if leased else None)
            driven.commanded_kw, driven.written = power_kw, (told_kw, leased)
        if power_kw != target_kw:
            reason = reason or f"ramping there at {rating.ramp_kw_per_s:g} kW/s"
        return Outcome(Verdict.CLAMPED if reason else Verdict.ACCEPTED, reason, target_kw)
