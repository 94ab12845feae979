"""A simulated phase-change store with its heater and engine."""

from datetime import datetime

from controller.devices.readings import PhaseChangeReading
from controller.devices.setpoints import Rating
from simulators.plant.part import INSTANT_H, Flow, Part
from simulators.plant.surroundings import Ambient
from solver.assets import PhaseChange


class SimulatedPhaseChange(Part):
    def __init__(self, store: PhaseChange, level_kwh: float, *, on_a_heat_bus: bool) -> None:
        super().__init__()
        self.rating = Rating(-store.heater_kw, store.max_kw, store.min_kw)
        self.level_kwh = level_kwh
        self._store, self._on_a_heat_bus = store, on_a_heat_bus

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
