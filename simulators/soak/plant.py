"""A simulated site whose load and sun are set by hand, and which notes what is done to it."""

from collections import deque
from dataclasses import dataclass, replace
from datetime import datetime
from math import inf

from controller.devices.battery import BATTERY
from controller.devices.device import Device, Reading
from controller.devices.meters import METER, MeterReading
from controller.inputs.scenario import Member
from controller.runtime.clock import Clock
from simulators.faults.faults import Fault, FaultKind
from simulators.plant.site import Counters, SimulatedSite
from simulators.plant.surroundings import Ambient, Surroundings
from solver.assets import Battery

_GLITCH_KWH = 6553.6
_GLITCH_S = 5.0


@dataclass(frozen=True)
class Switch:
    """The ORC started or stopped."""

    at_s: float
    running: bool
    by_itself: bool
    """It stopped though its setpoint said run."""


class _Steady(Surroundings):
    """They stay as they are set, whatever the wall clock does."""

    ambient: Ambient

    def at(self, time_s: float) -> Ambient:
        return self.ambient


class SoakPlant(SimulatedSite):
    def __init__(self, member: Member, clock: Clock) -> None:
        self.usual = Surroundings(member, 1.0).at(clock.now().timestamp())
        self.switches: list[Switch] = []
        self.faulty_until_s: dict[tuple[FaultKind, str], float] = {}
        self.reset_s = -inf
        self._steady = _Steady(member, 1.0)
        self._steady.ambient = self.usual
        self._delayed: dict[Device, deque[tuple[float, float]]] = {}
        self._counted_from = Counters()
        self._glitch_until_s = -inf
        super().__init__(member, self._steady, clock)

    @property
    def ambient(self) -> Ambient:
        """With any clouds."""
        return self._ambient(0.0)

    def set_demand(self, demand_kw: float) -> None:
        self.catch_up()
        self._steady.ambient = self._steady.ambient._replace(demand_kw=demand_kw)

    def set_sun(self, share: float) -> None:
        self.catch_up()
        self._steady.ambient = self._steady.ambient._replace(
            irradiance_w_m2=share * self.usual.irradiance_w_m2,
            own={key: share * value for key, value in self.usual.own.items()},
        )

    def strike(self, fault: Fault) -> None:
        assert fault.device
        self.catch_up()
        self.faults.inject(fault)
        until_s = self._clock.monotonic() + fault.lasts.total_seconds()
        self.faulty_until_s[fault.kind, fault.device] = until_s

    def last_fault_s(self, *devices: Device, kind: FaultKind | None = None) -> float:
        """When the faults of these devices, or of all, end or ended. A cloud is only weather."""
        ends_s = (
            until_s
            for (its_kind, device), until_s in self.faulty_until_s.items()
            if its_kind != FaultKind.CLOUD
            and kind in (None, its_kind)
            and (device in devices or not devices)
        )
        return max(ends_s, default=-inf)

    def correct_level(self, share: float) -> None:
        """As a battery does when it estimates its state of charge anew."""
        self.catch_up()
        assert self.battery
        capacity_kwh = BATTERY.unit_in(self.member.site, Battery).capacity_kwh
        level_kwh = self.battery.level_kwh + share * capacity_kwh
        self.battery.level_kwh = min(max(level_kwh, 0.0), capacity_kwh)

    def reset_counters(self) -> None:
        """Those that the meter shows. `counters` stay true."""
        self.catch_up()
        self._counted_from, self.reset_s = replace(self.counters), self._advanced_s

    def glitch_counter(self) -> None:
        self.catch_up()
        self._glitch_until_s = self._clock.monotonic() + _GLITCH_S

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        """A slow write lands later, for nobody can wait on a clock that they have to move."""
        if latency := self.faults.on(FaultKind.LATENCY, device):
            due_s = self._clock.monotonic() + latency.delay.total_seconds()
            self._delayed.setdefault(device, deque()).append((due_s, power_kw))
        else:
            await super().write(device, power_kw, lease_s)
            self._delayed.pop(device, None)

    def land_writes(self) -> None:
        for device, writes in self._delayed.items():
            while writes and writes[0][0] <= self._clock.monotonic():
                self.set_power(device, writes.popleft()[1])

    def _advance(self, hours: float, ambient: Ambient) -> None:
        orc = self.orc
        was_running = orc and orc.running
        super()._advance(hours, ambient)
        if orc and orc.running != was_running:
            by_itself = not orc.running and orc.setpoint_kw > 0
            self.switches.append(Switch(self._advanced_s - hours * 3600, orc.running, by_itself))

    def _measure(self, device: Device, now: datetime) -> Reading | None:
        true = super()._measure(device, now)
        if device != METER:
            return true
        assert isinstance(true, MeterReading)
        glitch_kwh = _GLITCH_KWH * (self._advanced_s < self._glitch_until_s)
        return MeterReading(
            now,
            true.power_kw,
            import_kwh=self.counters.import_kwh - self._counted_from.import_kwh + glitch_kwh,
            export_kwh=self.counters.export_kwh - self._counted_from.export_kwh,
        )
