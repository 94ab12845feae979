"""A simulated PV array."""

from datetime import datetime

from controller.devices.readings import PvReading
from controller.devices.setpoints import Rating
from controller.inputs.scenario.tables import SimulatorTable
from simulators.plant.part import Flow, Part
from simulators.plant.surroundings import Ambient
from solver.assets import Pv


class SimulatedPv(Part):
    def __init__(self, pv: Pv, peak_kw: float, traits: SimulatorTable) -> None:
        super().__init__()
        self.setpoint_kw = peak_kw if traits.pv_safe_kw is None else traits.pv_safe_kw
        self.rating = Rating(0.0, peak_kw, safe_kw=self.setpoint_kw)
        self._pv, self._traits = pv, traits

    def flow(self, ambient: Ambient) -> Flow:
        return Flow(min(self.setpoint_kw, ambient.pv_available_kw))

    def advance(self, hours: float, ambient: Ambient) -> Flow:
        flow = self.flow(ambient)
        self._count(hours, pv_kw=flow.power_kw)
        self.running_cost += (
            self._pv.curtailment_per_kwh * (ambient.pv_available_kw - flow.power_kw) * hours
        )
        return flow

    def reading(self, now: datetime, ambient: Ambient) -> PvReading:
        available_kw = ambient.pv_available_kw if self._traits.pv_reports_available else None
        return PvReading(now, self.flow(ambient).power_kw, available_kw)

    def answers(self, ambient: Ambient) -> bool:
        return ambient.pv_available_kw > 0 or not self._traits.pv_sleeps
