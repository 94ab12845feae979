"""A simulated site: its devices on one bus, behind one meter."""

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.clock import Clock
from controller.devices.readings import Device, MeterReading, Reading, WeatherReading, devices_of
from controller.endpoint.backend import DeviceError
from controller.scenario import Member
from controller.series.series import Constant
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.battery import SimulatedBattery
from simulators.plant.orc import SimulatedOrc
from simulators.plant.pv import SimulatedPv
from simulators.plant.sensors import Sensors
from simulators.plant.surroundings import Ambient, Surroundings


@dataclass
class Counters:
    """Energy since the simulation began."""

    demand_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0


class SimulatedSite:
    """The back end of a simulated endpoint. It catches up with the clock whenever it is touched."""

    def __init__(
        self,
        member: Member,
        surroundings: Surroundings,
        clock: Clock,
        real: Collection[Device] = (),
    ) -> None:
        """`real` are the devices that are left to a subclass."""
        site, initial, traits = member.site, member.initial, member.simulator
        self.member = member
        self.orc = site.orc and SimulatedOrc(site, site.orc, initial.tank_kwh, traits)
        self.battery = site.battery and SimulatedBattery(site.battery, initial.battery_kwh, traits)
        self.pv = site.pv and SimulatedPv(_peak_kw(member), traits)
        parts = {Device.ORC: self.orc, Device.BATTERY: self.battery, Device.PV: self.pv}
        self.parts = {device: part for device, part in parts.items() if part and device not in real}
        self.devices = devices_of(site)
        self.ratings = {device: part.rating for device, part in self.parts.items()}
        self.faults = Faults(self.devices, real, clock)
        self.counters = Counters()
        self.delivered_kwh = dict.fromkeys(self.parts, 0.0)
        self._sensors = Sensors(member, self.faults)
        self._surroundings, self._clock = surroundings, clock
        self._advanced_s = clock.monotonic()
        surroundings.at(clock.now().timestamp())

    def totals(self) -> dict[str, float]:
        """By a schedule's columns: each level, and each power's energy so far."""
        self.catch_up()
        totals = {"import_kw": self.counters.import_kwh, "export_kw": self.counters.export_kwh}
        for device, part in self.parts.items():
            totals |= part.totals(self.delivered_kwh[device])
        return totals | {"running_cost": sum(part.running_cost for part in self.parts.values())}

    def read(self, device: Device) -> Reading | None:
        true = self._measure(device, self.catch_up())
        return true and self._sensors.show(true)

    def holds(self, device: Device) -> bool:
        return True

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        if latency := self.faults.on(FaultKind.LATENCY, device):
            delay_s = latency.delay.total_seconds()
            await self._clock.sleep(delay_s if lease_s is None else min(delay_s, lease_s))
            if lease_s is not None and (lease_s := lease_s - delay_s) <= 0:
                raise DeviceError(f"the lease ended before the {device} took it")
        for kind in (FaultKind.DROPOUT, FaultKind.REFUSAL):
            if self.faults.on(kind, device):
                raise DeviceError(f"the {device} does not take it (a simulated {kind})")
        await self._apply(device, power_kw, lease_s)

    def set_power(self, device: Device, power_kw: float) -> None:
        self.catch_up()
        self.parts[device].setpoint_kw = power_kw

    def catch_up(self) -> datetime:
        """Run the physics up to the present, which is returned."""
        now, now_s = self._clock.now(), self._clock.monotonic()
        seconds, self._advanced_s = now_s - self._advanced_s, now_s
        if seconds > 0:
            hours, ambient = seconds / 3600, self._ambient(now.timestamp() - seconds / 2)
            net_kwh = ambient.demand_kw * hours
            self.counters.demand_kwh += net_kwh
            for device, part in self.parts.items():
                delivered_kwh = part.advance(hours, ambient) * hours
                self.delivered_kwh[device] += delivered_kwh
                net_kwh -= delivered_kwh
            self.counters.import_kwh += max(net_kwh, 0.0)
            self.counters.export_kwh += max(-net_kwh, 0.0)
        if self.faults and self.orc:
            self.orc.faulted = bool(self.faults.on(FaultKind.TRIP, Device.ORC))
        if self.faults and self.battery:
            self.battery.reversed = bool(self.faults.on(FaultKind.SIGN_FLIP, Device.BATTERY))
        return now

    def _ambient(self, time_s: float) -> Ambient:
        ambient = self._surroundings.at(time_s)
        if self.faults:
            on_field, on_array = (
                self.faults.on(FaultKind.CLOUD, d) for d in (Device.WEATHER, Device.PV)
            )
            return ambient._replace(
                irradiance_w_m2=ambient.irradiance_w_m2 * (1 - on_field.shade if on_field else 1),
                pv_available_kw=ambient.pv_available_kw * (1 - on_array.shade if on_array else 1),
            )
        return ambient

    def _measure(self, device: Device, now: datetime) -> Reading | None:
        ambient, counters = self._ambient(now.timestamp()), self.counters
        if device == Device.METER:
            net_kw = ambient.demand_kw - sum(part.power_kw(ambient) for part in self.parts.values())
            return MeterReading(now, net_kw, counters.import_kwh, counters.export_kwh)
        if device == Device.WEATHER:
            return WeatherReading(now, ambient.irradiance_w_m2)
        return self.parts[device].reading(now, ambient)

    async def _apply(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        self.set_power(device, power_kw)


def _peak_kw(member: Member) -> float:
    """The inverter is rated for the most that the array ever gives."""
    series = member.pv_available_kw.required
    if isinstance(series, Constant):
        return series.value
    return float(np.nanmax(series.values))  # type: ignore[attr-defined]
