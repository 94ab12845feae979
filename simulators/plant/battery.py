"""A simulated battery."""

from datetime import datetime
from math import exp
from typing import Any

from controller.devices.battery import BatteryReading
from controller.devices.device import Device
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from simulators.faults.faults import FaultKind, Faults
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import INSTANT_H, Ambient
from solver.assets import Battery


class SimulatedBattery(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        battery, traits = device.unit_in(setting.member.site, Battery), self._traits
        self.dead_time = traits.battery_dead_time
        self.rating = Rating(
            -battery.charge_kw,
            battery.discharge_kw,
            ramp_kw_per_s=traits.battery_ramp_kw_per_s,
            safe_kw=traits.battery_safe_kw,
        )
        self.reversed = False
        """Wired so that it does the opposite of what it is told."""
        self.level_kwh = battery.level_in(setting.member.initial)
        self.discharged_kwh = 0.0
        self.lost_kwh = 0.0
        self._battery = battery
        self._standby_kw = traits.battery_standby_kw or battery.standby_kw
        self._taper_kwh = (traits.battery_derating or battery.taper) * battery.capacity_kwh
        self._low_kwh = traits.battery_derating * battery.capacity_kwh

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        kwh = table.capacity_kwh or 2 * table.max_kw
        powers = {"charge_kw": table.charge_kw, "discharge_kw": table.max_kw}
        add_unit(site, "battery", table, capacity_kwh=kwh, initial_kwh=kwh / 2, **powers)

    def suffer(self, faults: Faults) -> None:
        self.reversed = bool(faults.on(FaultKind.SIGN_FLIP, self._device))

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(self._deliverable_kw(INSTANT_H))

    def unhindered_kw(self, hours: float, ambient: Ambient) -> float:
        return self._deliverable_kw(hours)

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        battery, power_kw = self._battery, self._deliverable_kw(hours)
        drawn_per_kwh = (
            1 / battery.discharge_efficiency if power_kw > 0 else battery.charge_efficiency
        )
        self.level_kwh = max(self.level_kwh - power_kw * drawn_per_kwh * hours, 0.0)
        standby_kwh = min(self._standby_kw * hours, self.level_kwh)
        self.level_kwh -= standby_kwh
        self.lost_kwh += power_kw * (drawn_per_kwh - 1) * hours + standby_kwh
        self.discharged_kwh += max(power_kw, 0.0) * hours
        self.running_cost += battery.wear_per_kwh * abs(power_kw) * hours
        self._count(hours, charge_kw=max(-power_kw, 0.0), discharge_kw=max(power_kw, 0.0))
        return Flow(power_kw)

    def levels(self) -> dict[str, float]:
        return {"battery_kwh": self.level_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> BatteryReading:
        health = (
            self._usable_kwh / self._battery.capacity_kwh if self._battery.fade_per_kwh else None
        )
        charge_kw, discharge_kw = self._limits_kw() if self._taper_kwh else (None, None)
        power_kw = self.flow(ambient).power_kw
        return BatteryReading(now, power_kw, self.level_kwh, charge_kw, discharge_kw, health)

    def _limits_kw(self) -> tuple[float, float]:
        """The most charging and discharging. Near full and near empty they taper off."""
        battery, taper_kwh = self._battery, self._taper_kwh
        if not taper_kwh:
            return battery.charge_kw, battery.discharge_kw
        room = (self._usable_kwh - self.level_kwh) / taper_kwh
        stock = self.level_kwh / self._low_kwh if self._low_kwh else 1.0
        return battery.charge_kw * min(max(room, 0), 1), battery.discharge_kw * min(stock, 1)

    @property
    def _usable_kwh(self) -> float:
        return max(self._battery.capacity_kwh - self._battery.fade_per_kwh * self.discharged_kwh, 0)

    def _deliverable_kw(self, hours: float) -> float:
        """The setpoint, as far as the cells have the energy or the room for that long."""
        battery = self._battery
        stock_kw = self.level_kwh * battery.discharge_efficiency / hours
        room_kw = max(self._usable_kwh - self.level_kwh, 0) / (battery.charge_efficiency * hours)
        charge_kw, discharge_kw = self._limits_kw()
        told_kw = -self.setpoint_kw if self.reversed else self.setpoint_kw
        told_kw *= abs(told_kw) >= self._traits.battery_deadband_kw
        power_kw = min(
            max(told_kw, -charge_kw, -room_kw, self.passage_kw[0]),
            discharge_kw,
            stock_kw,
            self.passage_kw[1],
        )
        if power_kw < 0 and self._taper_kwh:
            return -self._tapering_kw(-power_kw, hours)
        return power_kw + 0.0

    def _tapering_kw(self, charge_kw: float, hours: float) -> float:
        """The mean of a charge that holds until it meets the taper, and then dies away."""
        battery, room_kwh = self._battery, self._usable_kwh - self.level_kwh
        knee_kwh = self._taper_kwh * charge_kw / battery.charge_kw
        steady_h = (room_kwh - knee_kwh) / (charge_kw * battery.charge_efficiency)
        if steady_h >= hours or hours <= INSTANT_H:
            return charge_kw
        rate_per_h = battery.charge_kw * battery.charge_efficiency / self._taper_kwh
        left_kwh = knee_kwh * exp(-rate_per_h * (hours - steady_h))
        return (room_kwh - left_kwh) / (battery.charge_efficiency * hours)
