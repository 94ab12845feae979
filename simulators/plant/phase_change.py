"""A simulated phase-change store with its heater and engine."""

from datetime import datetime
from typing import Any

from controller.devices.device import Device
from controller.devices.phase_change import PhaseChangeReading
from controller.devices.setpoints import Rating
from controller.field.gateway.map.tables import DrivenTable
from simulators.plant.part import Flow, Part, Setting, add_unit
from simulators.plant.surroundings import INSTANT_H, Ambient
from solver.assets import PhaseChange


class SimulatedPhaseChange(Part):
    def __init__(self, device: Device, setting: Setting) -> None:
        super().__init__(device, setting)
        store = device.unit_in(setting.member.site, PhaseChange)
        self.rating = Rating(-store.heater_kw, store.max_kw, store.min_kw)
        self.level_kwh = store.level_in(setting.member.initial)
        self._store, self._on_a_heat_bus = store, bool(setting.member.site.heat)

    @staticmethod
    def stand_in(table: DrivenTable, site: dict[str, Any]) -> None:
        ratings = {"heater_kw": table.charge_kw, "max_kw": table.max_kw, "min_kw": table.min_kw}
        loss_kw = table.charge_kw / 40
        add_unit(site, "phase_change", table, initial_kwh=250, idle_loss_kw=loss_kw, **ratings)

    def flow(self, ambient: Ambient, hours: float = INSTANT_H) -> Flow:
        store = self._store
        left_kw = self.level_kwh / hours - store.idle_loss_kw
        engine_kw = min(self.setpoint_kw, store.max_kw, left_kw * store.engine_efficiency)
        if engine_kw > 0 and engine_kw >= store.min_kw - 1e-5:
            return Flow(engine_kw, store.residual_kw(engine_kw) * self._on_a_heat_bus)
        room_kw = max(store.capacity_kwh / hours - left_kw, 0.0)
        heat_kw = max(min(-self.setpoint_kw * store.heater_efficiency, room_kw), -left_kw, 0.0)
        return Flow(0.0 - min(heat_kw / store.heater_efficiency, store.heater_kw))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        store, flow = self._store, self.flow(ambient, hours)
        heater_kw = max(-flow.power_kw, 0.0)
        engine_kw = max(flow.power_kw, 0.0)
        stored_kw = heater_kw * store.heater_efficiency - engine_kw / store.engine_efficiency
        self.level_kwh = max(self.level_kwh + (stored_kw - store.idle_loss_kw) * hours, 0.0)
        self._count(hours, heater_kw=heater_kw, engine_kw=engine_kw, recovered_kw=flow.heat_kw)
        return flow

    def levels(self) -> dict[str, float]:
        return {"phase_change_kwh": self.level_kwh}

    def reading(self, now: datetime, ambient: Ambient) -> PhaseChangeReading:
        flow = self.flow(ambient)
        temperature_c = float(self._store.temperature_c(self.level_kwh))
        return PhaseChangeReading(now, flow.power_kw, self.level_kwh, flow.heat_kw, temperature_c)
