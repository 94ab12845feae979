"""A simulated load, like a car that is plugged in for each window and stops when it is full."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.load import LoadReading
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import Ambient
from solver.assets import Load


class SimulatedLoad(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        self._load = load = device.unit_in(setting.member.site, Load)
        self.setpoint_kw = -load.max_kw
        self.rating = Rating(-load.max_kw, 0.0, safe_kw=-load.max_kw)
        self.is_away = False
        self._time_s = setting.time_s
        self._window = load.windows.at(self._time_s())
        self._taken_kwh = load.level_in(setting.member.initial) * self._is_connected

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        """It is never full."""
        add_unit(site, "load", table, max_kw=table.charge_kw, energy_kwh=25 * table.charge_kw)

    def flow(self, ambient: Ambient) -> Flow:
        runs = self._is_connected and self._needed_kwh > 1e-9
        return Flow(0.0 - self._allowed_kw * runs)

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        until_s, taken_kwh = self._time_s(), 0.0
        while True:
            open_h = self._window.hours_within(until_s - 3600 * hours, until_s) * (not self.is_away)
            more_kwh = min(self._allowed_kw * open_h, self._needed_kwh)
            taken_kwh, self._taken_kwh = taken_kwh + more_kwh, self._taken_kwh + more_kwh
            if self._window.due_s > until_s:
                break
            self._count(1.0, load_short_kw=self._needed_kwh * (not self.is_away))
            self._window, self._taken_kwh = self._load.windows.at(self._window.due_s), 0.0
        self._count(1.0, load_kw=taken_kwh, load_short_kw=0.0)
        return Flow(-taken_kwh / hours)

    def levels(self) -> dict[str, float]:
        return {"load_kwh": self._taken_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> LoadReading:
        needed_kwh = self._needed_kwh if self._is_connected else None
        power_kw, total_kwh = self.flow(ambient).power_kw, self.energy_kwh["load_kw"]
        return LoadReading(now, power_kw, total_kwh, needed_kwh, self._is_connected)

    @property
    def _is_connected(self) -> bool:
        return self._window.opens_s <= self._time_s() and not self.is_away

    @property
    def _needed_kwh(self) -> float:
        return max(self._load.energy_kwh - self._taken_kwh, 0.0)

    @property
    def _allowed_kw(self) -> float:
        return -self.setpoint_kw if -self.setpoint_kw >= self._load.min_kw - 1e-6 else 0.0
