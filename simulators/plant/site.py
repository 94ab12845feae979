"""A simulated site: its devices on one bus, behind one meter."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np

from controller.clock import Clock
from controller.devices.readings import Device, MeterReading, Reading, WeatherReading, devices_of
from controller.scenario import Member
from controller.series.series import Constant, Repeating, Timeline
from simulators.plant.battery import SimulatedBattery
from simulators.plant.orc import SimulatedOrc
from simulators.plant.pv import SimulatedPv
from simulators.plant.surroundings import Surroundings


@dataclass
class Counters:
    """Energy since the simulation began."""

    demand_kwh: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0


class SimulatedSite:
    """The back end of a simulated endpoint. It catches up with the clock whenever it is touched."""

    def __init__(self, member: Member, surroundings: Surroundings, clock: Clock) -> None:
        site, initial, traits = member.site, member.initial, member.simulator
        self.member = member
        self.orc = site.orc and SimulatedOrc(site, site.orc, initial.tank_kwh, traits)
        self.battery = site.battery and SimulatedBattery(site.battery, initial.battery_kwh, traits)
        self.pv = site.pv and SimulatedPv(_peak_kw(member), traits)
        parts = {Device.ORC: self.orc, Device.BATTERY: self.battery, Device.PV: self.pv}
        self.parts = {device: part for device, part in parts.items() if part}
        self.devices = devices_of(site)
        self.ratings = {device: part.rating for device, part in self.parts.items()}
        self.counters = Counters()
        self.delivered_kwh = dict.fromkeys(self.parts, 0.0)
        self._surroundings, self._clock = surroundings, clock
        self._advanced_s = clock.monotonic()
        surroundings.at(clock.now().timestamp())

    @property
    def running_cost(self) -> float:
        return sum(part.running_cost for part in self.parts.values())

    def read(self, device: Device) -> Reading | None:
        now = self.catch_up()
        ambient = self._surroundings.at(now.timestamp())
        if device == Device.METER:
            supply_kw = sum(part.power_kw(ambient) for part in self.parts.values())
            counters = self.counters
            return MeterReading(
                now, ambient.demand_kw - supply_kw, counters.import_kwh, counters.export_kwh
            )
        if device == Device.WEATHER:
            return WeatherReading(now, ambient.irradiance_w_m2)
        return self.parts[device].reading(now, ambient)

    async def write(self, device: Device, power_kw: float, lease_s: float | None) -> None:
        self.catch_up()
        self.parts[device].setpoint_kw = power_kw

    def catch_up(self) -> datetime:
        """Run the physics up to the present, which is returned."""
        now, now_s = self._clock.now(), self._clock.monotonic()
        seconds, self._advanced_s = now_s - self._advanced_s, now_s
        if seconds > 0:
            hours, ambient = seconds / 3600, self._surroundings.at(now.timestamp() - seconds / 2)
            net_kwh = ambient.demand_kw * hours
            self.counters.demand_kwh += net_kwh
            for device, part in self.parts.items():
                delivered_kwh = part.advance(hours, ambient) * hours
                self.delivered_kwh[device] += delivered_kwh
                net_kwh -= delivered_kwh
            self.counters.import_kwh += max(net_kwh, 0.0)
            self.counters.export_kwh += max(-net_kwh, 0.0)
        return now


def _peak_kw(member: Member) -> float:
    """The inverter is rated for the most that the array ever gives."""
    series = member.pv_available_kw.required
    assert isinstance(series, Constant | Repeating | Timeline)
    return series.value if isinstance(series, Constant) else float(np.nanmax(series.values))
